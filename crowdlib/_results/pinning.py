"""Keep a lazily read result true to the run that made it, when its file is replaced."""

import io
import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import IO, Any

from crowdlib._errors import InputError

_IN_USE: "weakref.WeakSet[PinnedFile]" = weakref.WeakSet()


def _identity(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns


class PinnedFile(io.RawIOBase):
    """Reads the file that a path named at first, and never one that has taken its place."""

    def __init__(self, path: Path, identity: tuple[int, ...] | None = None) -> None:
        self._stream: IO[bytes] | None = None
        self.path, self._position, self._is_copy = path.resolve(), 0, False
        self._identity = identity or _identity(path.stat())
        _IN_USE.add(self)

    def __reduce__(self) -> Any:
        return PinnedFile, (self.path, self._identity)

    def __deepcopy__(self, memo: object) -> "PinnedFile":
        return self

    def _open(self) -> IO[bytes]:
        if self._stream is None:
            if not self.path.exists() or _identity(self.path.stat()) != self._identity:
                raise InputError(
                    f"{self.path} has changed since this result was read from it. Open it again."
                )
            self._stream = self.path.open("rb", buffering=0)
        return self._stream

    def readable(self) -> bool:
        return True

    seekable = readable

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._identity[1])[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        stream: Any = self._open()
        stream.seek(self._position)
        self._position += (count := stream.readinto(buffer))
        return count

    def rest(self) -> None:
        """Let go of the file until it is next read."""
        if self._stream and not self._is_copy:
            self._stream.close()
            self._stream = None

    def close(self) -> None:
        self._is_copy = False
        self.rest()

    def take_copy(self) -> None:
        """Go on with a private copy, which vanishes with this object."""
        if self._stream and not self._is_copy:
            copy = tempfile.TemporaryFile(dir=self.path.parent)  # noqa: SIM115
            self._stream.seek(0)
            try:
                shutil.copyfileobj(self._stream, copy)
                copy.flush()
            except OSError:  # with no room for it, a later read says that the file has changed
                self.rest()
                copy.raw.close()
                return
            self.rest()
            self._stream, self._is_copy = copy, True


def release(path: Path) -> None:
    """Free a file from the results that are open on it, which Windows needs to replace it."""
    for pinned in list(_IN_USE):
        if pinned.path == path:
            pinned.take_copy()
