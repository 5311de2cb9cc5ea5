"""What the commands put out: files, written whole or not at all, and text in columns."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of ``path`` once it has been written."""
    path = path.resolve()
    draft = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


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
