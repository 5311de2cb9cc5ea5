"""The variables of a result, and their storage in memory."""

import copy
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdlib._errors import InputError
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Frame
from crowdlib._solvers.grid import Lattice

if TYPE_CHECKING:
    import xarray

FORMAT, _VERSION = 1, version("crowdlib")
MAX_BYTES_IN_MEMORY, MAX_BYTES_ON_DISK = 16e9, 1e12
_FIELD = "crowd", "y", "x"

# name: dimensions after time, type, units, meaning
VARIABLES: dict[str, tuple[tuple[str, ...], str, str, str]] = {
    "time": ((), "f8", "s", "time"),
    "density": (_FIELD, "f8", "people/m^2", "density"),
    "time_to_exit": (_FIELD, "f8", "s", "time to the exit as planned"),
    "velocity_x": (_FIELD, "f8", "m/s", "velocity along x"),
    "velocity_y": (_FIELD, "f8", "m/s", "velocity along y"),
    "inside": (("crowd",), "f8", "people", "people on the floor"),
    "entered": (("crowd",), "f8", "people", "people who have entered"),
    "waiting": (("crowd",), "f8", "people", "people held back at entrances"),
    "exited": (("crowd", "exit"), "f8", "people", "people who have left"),
    "exited_before": (("crowd", "lag"), "f8", "people", "people who had left, a lag earlier"),
    "crossed": (("crowd", "line"), "f8", "people", "net count across the line, to its right"),
    "region": ((), "i1", "1", "worst consistency region since the last saved time"),
    "nash_gap": ((), "f8", "s", "largest gain from replanning since the last saved time"),
    "peak_density": (
        (),
        "f8",
        "people/m^2",
        "highest density over 1 m^2 since the last saved time",
    ),
    "standstill": ((), "i1", "1", "people had all but stopped leaving since the last saved time"),
    "equilibria": (("y", "x"), "i2", "1", "number of pure equilibria of the cell's game"),
}


def check_size(frames: int, cells: int, limit: float) -> None:
    """Refuse a result that would be too large. Cells count once for each crowd."""
    if (size := frames * cells * 32) > limit:
        raise InputError(
            f"numerics.save_every: {frames:,} saved times would take {size / 1e9:,.0f} GB; the "
            f"limit is {MAX_BYTES_IN_MEMORY / 1e9:g} GB in memory and "
            f"{MAX_BYTES_ON_DISK / 1e9:,.0f} GB in a file (out=, or --out). "
            "Raise save_every, or shorten duration."
        )


class Recorder:
    """Collects frames in memory."""

    def __init__(self, setup: Setup, frames: int, attrs: dict[str, Any]) -> None:
        grid = setup.grid
        area = Lattice(*grid.floor.shape).view(grid.floor_area) * grid.cell_size**2
        self.capacity, self.frames = frames, 0
        self.arrays: dict[str, Any] = {}
        self.fixed: dict[str, Any] = {
            "x": ("x", grid.x, {"units": "m"}),
            "y": ("y", grid.y, {"units": "m"}),
            "crowd": ("crowd", [crowd.name for crowd in setup.crowds]),
            "exit": ("exit", list(grid.doors)),
            "floor": (("y", "x"), grid.floor, {"units": "1", "long_name": "cell is on the floor"}),
            "floor_area": (
                ("y", "x"),
                area,
                {"units": "m^2", "long_name": "floor that holds the cell's people"},
            ),
            "lag": ("lag", setup.lags, {"units": "s"}),
        }
        if grid.lines:
            self.fixed["line"] = ("line", list(grid.lines.names))
        self.attrs = {
            "format": FORMAT,
            "crowdlib_version": _VERSION,
            "cell_size": grid.cell_size,
            **attrs,
        }

    def add(self, frame: Frame) -> None:
        for name, value in frame.items():
            if name not in self.arrays:
                self.arrays[name] = np.empty((self.capacity, *np.shape(value)), VARIABLES[name][1])
            self.arrays[name][self.frames] = value
        self.frames += 1

    def finish(self, tally: dict[str, Any]) -> "xarray.Dataset":
        """The result of a finished run, which takes over the memory of the frames."""
        arrays = {name: array[: self.frames] for name, array in self.arrays.items()}
        return self._dataset(arrays, tally | {"complete": 1})

    def so_far(self, more: list[Frame], attrs: dict[str, Any]) -> "xarray.Dataset":
        """A copy of the frames so far, with any that are not yet saved."""
        arrays = {}
        for name in self.arrays or more[0]:
            saved = self.arrays[name][: self.frames] if self.arrays else []
            arrays[name] = np.array([*saved, *(frame[name] for frame in more)], VARIABLES[name][1])
        return self._dataset(arrays, attrs)

    def density(self, field: np.ndarray, time: float) -> "xarray.DataArray":
        """A copy of one density field, labelled as in a result."""
        arrays = {"time": np.array([time]), "density": field[None].copy()}
        return self._dataset(arrays, {})["density"].isel(time=0)

    def _dataset(self, arrays: dict[str, Any], attrs: dict[str, Any]) -> "xarray.Dataset":
        import xarray

        variables = {
            name: (("time", *VARIABLES[name][0]), array, described(name))
            for name, array in arrays.items()
        }
        return xarray.Dataset(variables | copy.deepcopy(self.fixed), attrs=self.attrs | attrs)

    def abandon(self, tally: dict[str, Any]) -> Path | None:
        """Keep what an unfinished run has saved, and say where."""
        return None


def described(name: str) -> dict[str, str]:
    return {"units": VARIABLES[name][2], "long_name": VARIABLES[name][3]}
