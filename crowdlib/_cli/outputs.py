"""What the commands put out: the paths of files, and text in columns."""

import os
from pathlib import Path
from textwrap import fill

from crowdlib._errors import InputError


def output_path(file: str | Path, *endings: str) -> Path:
    """A path that can be written. Insisting on the ending keeps a slip from replacing an input."""
    path = Path(os.path.expanduser(file))
    if path.suffix.lower() not in endings:
        raise InputError(f"--out must end in {' or '.join(endings)}, but is {file}.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or change --out.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give --out a file's name.")
    return path


def aligned(rows: list[tuple[str, str]]) -> str:
    """Headings and phrases in two columns, for the terminal."""
    width = max(len(heading) for heading, _ in rows) + 2
    return "\n".join(
        fill(
            phrase,
            max(88, width + 40),
            initial_indent=heading.ljust(width),
            subsequent_indent=" " * width,
            break_long_words=False,
            break_on_hyphens=False,
        )
        for heading, phrase in rows
    )
