"""Results in netCDF files: streaming frames to one, and opening one."""

import errno
import itertools
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdlib._errors import InputError, cannot_write, uninterrupted
from crowdlib._results.pinning import PinnedFile, release
from crowdlib._results.variables import VARIABLES, Recorder, described
from crowdlib._simulation.state import Frame

if TYPE_CHECKING:
    import xarray

_SPARE = 2**16  # bytes that stay claimed beyond the end, for HDF5's own tables


class FileRecorder(Recorder):
    """Streams frames to a new file, which takes the name ``out`` only when it is whole."""

    def __init__(self, out: Path, *args: Any) -> None:
        import h5netcdf
        import h5py
        import xarray

        super().__init__(*args)
        self.out = out
        self.draft = out.with_name(f"{out.name[:50]}.{uuid.uuid4().hex[:8]}.part")
        header = netcdf_bytes(xarray.Dataset(self.fixed, attrs=self.attrs | {"complete": 0}))
        with uninterrupted():
            try:
                self.draft.write_bytes(header + bytes(_SPARE // 4))
            except OSError as error:
                with suppress(OSError):
                    self.draft.unlink()
                raise cannot_write(out, error) from None
            self._hdf = h5py.File(self.draft, "r+")
            self.file = h5netcdf.File(self._hdf, "a")
            self.file.dimensions["time"] = None

    def add(self, frame: Frame) -> None:
        chunks = {name: 1 if np.size(value) > 64 else 256 for name, value in frame.items()}
        size = sum(
            8 * n * np.size(frame[name]) for name, n in chunks.items() if not self.frames % n
        )
        with uninterrupted(), self._room_for(size):
            self.file.resize_dimension("time", self.frames + 1)
            for name, value in frame.items():
                if name not in self.arrays:
                    dimensions, dtype = VARIABLES[name][:2]
                    self.arrays[name] = self.file.create_variable(
                        name, ("time", *dimensions), dtype, chunks=(chunks[name], *np.shape(value))
                    )
                    self.arrays[name].attrs.update(described(name))
                self.arrays[name][self.frames] = value
            self.frames += 1

    @contextmanager
    def _room_for(self, size: int) -> Iterator[None]:
        """Claim the space before a write, since HDF5 cannot recover from a failed one."""
        try:
            if hasattr(os, "posix_fallocate"):
                handle = self._hdf.id.get_vfd_handle()
                os.posix_fallocate(handle, self._hdf.id.get_filesize(), size + _SPARE)
            elif shutil.disk_usage(self.draft.parent).free < size + _SPARE:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):  # the disk cannot reserve
                raise InputError(
                    f"Cannot write more of {self.out}: {error.strerror}. Free some space, or "
                    "raise numerics.save_every."
                ) from None
        yield
        self.file.flush()
        self._hdf.flush()  # which h5netcdf's own flush leaves out

    def finish(self, tally: dict[str, Any]) -> "xarray.Dataset":
        self._close(tally | {"complete": 1})
        try:
            release(self.out)
            os.replace(self.draft, self.out)
        except OSError as error:  # on Windows, another program may hold it open
            kept = self._keep_as("new")
            raise InputError(
                f"{cannot_write(self.out, error)} The whole result is in {kept}."
            ) from None
        return open_result(self.out)

    def abandon(self, tally: dict[str, Any]) -> Path | None:
        self._close(tally)
        if not self.frames:
            self.draft.unlink()
            return None
        return self._keep_as("incomplete")

    def _close(self, attrs: dict[str, Any]) -> None:
        with uninterrupted():
            self.file.resize_dimension("time", self.frames)  # drops a frame that failed halfway
            self.file.attrs.update(attrs)
            self.file.close()
            self._hdf.close()

    def _keep_as(self, word: str) -> Path:
        """Give the draft the first name that is free."""
        numbered = (f".{word}{n if n > 1 else ''}{self.out.suffix}" for n in itertools.count(1))
        names = itertools.chain([self.out], map(self.out.with_suffix, numbered))
        return self.draft.replace(next(name for name in names if not name.exists()))


def netcdf_bytes(dataset: "xarray.Dataset") -> bytes:
    """A small dataset as a file's content, so that a full disk is an ordinary error."""
    return bytes(dataset.to_netcdf(engine="h5netcdf"))


def _read_lazily(file: Path) -> "xarray.Dataset":
    import xarray

    source: Any = PinnedFile(file)
    engine = "h5netcdf" if source.read(4) == b"\x89HDF" else "scipy"
    source.seek(0)
    result = xarray.open_dataset(source, engine=engine, decode_timedelta=False, cache=False)
    result.encoding["source"] = str(file)
    result.set_close(source.rest)
    return result


def is_result_file(file: Path) -> bool:
    """Whether a file begins as netCDF files do."""
    try:
        with file.open("rb") as stream:
            return stream.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None


def open_result(file: Path) -> "xarray.Dataset":
    """A result file, read lazily. The caller closes it."""
    mend = "Make one with: crowdlib run SCENARIO --out result.nc"
    if not is_result_file(file):
        raise InputError(f"{file} is not a result file. {mend}")
    try:
        result = _read_lazily(file)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{file} is damaged or still being written ({error}).") from None
    if "scenario" not in result.attrs or "density" not in result:
        result.close()
        raise InputError(f"{file} does not hold a crowdlib run. {mend}")
    return result


def output_path(out: "str | os.PathLike[str]") -> Path:
    """Where a result may go. It replaces an earlier result, and no other kind of file."""
    if not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be a path such as 'result.nc', not {out!r}.")
    path = Path(os.path.realpath(os.path.expanduser(out)))
    try:
        found = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        if path.parent.is_dir():
            return path
        raise InputError(
            f"Cannot write {out}: the folder {path.parent} is missing. Create it."
        ) from None
    except OSError as error:
        raise cannot_write(out, error) from None
    if not path.is_file():
        raise InputError(f"Cannot write {out}: it is not a file. Give a name such as result.nc.")
    if path.suffix != ".nc" and found.st_size and not is_result_file(path):
        raise InputError(f"{out} exists and is not a result. Choose another name, ending in .nc.")
    return path
