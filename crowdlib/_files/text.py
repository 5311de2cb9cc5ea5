"""Read a file as people save it: any Unicode encoding, any line ending."""

import codecs
import re
from pathlib import Path

from crowdlib._errors import InputError, report

MAX_BYTES = 50_000_000
_MARKS = {  # the mark of UTF-32 begins with that of UTF-16, so it goes first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(file: Path) -> bytes:
    """A file's content, if it is within the limit on size."""
    try:
        with file.open("rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{file} is larger than the limit of {MAX_BYTES // 10**6} MB. "
            "Save only the layers or shapes that the run needs."
        )
    return data


def unicode_encoding(data: bytes) -> str:
    """UTF-16 or UTF-32 where a mark or the zero bytes say so; otherwise UTF-8."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if data[1:2] == data[3:4] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[0:1] == data[2:3] == b"\0" else "utf-8"


def read_text(file: Path) -> str:
    """A file's text, with plain line ends and spaces."""
    data = read_bytes(file)
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or re.search(rb"[\x00-\x08]", data):
            message = f"{file} is not a text file, or is damaged. Save it as UTF-8."
            raise InputError(message) from None
        text = _western(file, data, error.start)
    return re.sub("[\u00a0\u202f]", " ", plain_lines(text))


def plain_lines(text: str) -> str:
    """Text without byte-order and end-of-file marks, and with one kind of line end."""
    return re.sub(r"\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _western(file: Path, data: bytes, first: int) -> str:
    """Text that is not UTF-8, if its accents stand one or two together as in Windows-1252."""
    line = data.count(b"\n", 0, first) + 1
    text = data.decode("cp1252", errors="replace")
    mixed = not data.decode("utf-8", errors="ignore").isascii()
    if mixed or "\ufffd" in text or re.search(rb"[\x80-\xff]{3}", data):
        raise InputError(
            f"{file}, line {line}: not UTF-8, and the code page cannot be told. Save it as UTF-8."
        )
    report(
        f"{file}, line {line}: not UTF-8, so read as Windows-1252: "
        f"{text[max(first - 15, 0) : first + 15]!r}. If the accents are wrong, save it as UTF-8."
    )
    return text
