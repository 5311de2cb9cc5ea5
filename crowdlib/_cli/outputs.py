"""What the commands put out: the paths of files, and text in columns."""

import os
import sys
from pathlib import Path
from textwrap import fill

from crowdlib._errors import InputError, cannot_write


def output_path(file: str | Path, *endings: str) -> Path:
    """A path that can be written. Insisting on the ending keeps a slip from replacing an input."""
    path = Path(os.path.expanduser(file))
    if path.suffix.lower() not in endings:
        raise InputError(f"--out must end in {' or '.join(endings)}, but is {file}.")
    try:
        if not path.parent.is_dir():
            raise InputError(
                f"Cannot write {path}: the folder {path.parent} does not exist. "
                "Create it, or change --out."
            )
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --out a file's name.")
    except OSError as error:
        raise cannot_write(path, error) from None
    return path


def say(text: str) -> None:
    """Print at once, so that a failure is known to be that of the standard output."""
    try:
        print(text, flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or it fails again at exit
        if isinstance(error, BrokenPipeError):
            raise
        raise cannot_write("the standard output", error) from None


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
