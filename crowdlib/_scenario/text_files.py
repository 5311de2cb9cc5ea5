"""Read a file as people save it: any Unicode encoding, any line ending."""

import codecs
import re
from pathlib import Path

from crowdlib._errors import InputError
from crowdlib._scenario.shapes import report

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
        text = data.decode("cp1252", errors="replace")
        if encoding != "utf-8" or re.search(r"[\x00-\x08]", text):
            raise InputError(
                f"{file} is not a text file, or is damaged. Save it as UTF-8."
            ) from None
        line = data.count(b"\n", 0, error.start) + 1
        sample = text[max(error.start - 15, 0) : error.start + 15]
        report(
            f"{file}, line {line}: not UTF-8, so read as Windows-1252: {sample!r}. "
            "If the accents are wrong, save the file as UTF-8."
        )
    text = re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    return re.sub("[\u00a0\u202f]", " ", text)
