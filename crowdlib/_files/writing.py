"""Write a file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from crowdlib._errors import InputError, cannot_write


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of ``path`` once it has been written."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.stem[:50]}.{os.getpid()}{path.suffix}")
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is not a file. Choose another name.")
        draft.touch()  # fails before the work, if the folder is shut
        yield draft
        draft.replace(target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
