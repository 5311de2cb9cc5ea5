"""Read a file as people save it: any Unicode encoding, any line ending."""

import math
import re
from pathlib import Path

from charset_normalizer import from_bytes

from crowdlib._errors import InputError, report

MAX_BYTES = 50_000_000
_BY_FIRST_ZERO = {0: ["utf_16_be", "utf_32_be"], 1: ["utf_16_le", "utf_32_le"]}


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


def decode(data: bytes, code_page: str) -> tuple[str, bool]:
    """Text with plain line ends, and whether it is Unicode. If not, it is read in ``code_page``."""
    # The library ranks readings by their likeness to prose, which our files lack. So it refuses
    # none for that, and is offered no rivals: a code page or a wrong byte order would at times win.
    choices = ["utf_16", "utf_32", *_BY_FIRST_ZERO.get(data[:2].find(0), ["utf_8"])]
    match = from_bytes(data, cp_isolation=choices, threshold=math.inf).best()
    text = str(match) if match else data.decode(code_page, errors="replace")
    return re.sub(r"\r{1,2}\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a")), bool(match)


def read_text(file: Path) -> str:
    """A file's text, with plain line ends and spaces."""
    text, is_unicode = decode(read_bytes(file), "cp1252")
    if not is_unicode:
        if re.search("[\x00-\x08\ufffd]", text):
            raise InputError(
                f"{file} is not a text file, is damaged, or is in an unknown code page. "
                "Save it as UTF-8."
            )
        first = len(re.split("[^\x00-\x7f]", text, maxsplit=1)[0])
        line = text.count("\n", 0, first) + 1
        report(
            f"{file}, line {line}: not UTF-8, so read as Windows-1252: "
            f"{text[max(first - 15, 0) : first + 15]!r}. If that is wrong, save it as UTF-8."
        )
    return re.sub("[\u00a0\u202f]", " ", text)
