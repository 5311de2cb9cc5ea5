"""Read a file as people save it: any Unicode encoding, any line ending."""

import re
from pathlib import Path

import chardet

from crowdlib._errors import InputError, report

MAX_BYTES = 50_000_000
_UNICODE = ["utf-8", "utf-8-sig"]
_UNICODE += [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")]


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


def decode(data: bytes, code_page: str, errors: str = "replace") -> tuple[str, bool]:
    """Text with plain line ends, and whether it is Unicode. If not, it is read in ``code_page``."""
    encoding = chardet.detect(
        data,
        max_bytes=len(data) + 1,
        compat_names=False,
        include_encodings=[*_UNICODE, code_page],
        no_match_encoding=code_page,
    )["encoding"]
    text = data.decode(encoding or code_page, errors).lstrip("\ufeff").rstrip("\x1a")
    return re.sub(r"\r{1,2}\n|\r", "\n", text), encoding in _UNICODE


def read_text(file: Path) -> str:
    """A file's text, with plain line ends and spaces."""
    unreadable = InputError(
        f"{file} is not a text file, is damaged, or is in an unknown code page. Save it as UTF-8."
    )
    try:
        text, is_unicode = decode(read_bytes(file), "cp1252", "strict")
    except UnicodeDecodeError:
        raise unreadable from None
    if not is_unicode and re.search("[\x00-\x08]", text):
        raise unreadable
    if not is_unicode and (accent := re.search("[^\x00-\x7f]", text)):
        first = accent.start()
        line = text.count("\n", 0, first) + 1
        report(
            f"{file}, line {line}: not UTF-8, so read as Windows-1252: "
            f"{text[max(first - 15, 0) : first + 15]!r}. If that is wrong, save it as UTF-8."
        )
    return re.sub("[\u00a0\u202f]", " ", text)
