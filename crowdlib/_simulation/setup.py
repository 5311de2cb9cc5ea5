"""All that a run needs, as plain values and arrays. The set-up folders make it from a scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._models.penalties import Penalty
from crowdlib._models.sector import SensorySector
from crowdlib._models.speed_laws import SpeedLaw
from crowdlib._solvers.lattice import Cells, Flags
from crowdlib._solvers.mesh import Drains, Gates, Mesh, Slack

INSTANT = 1e-9  # s; times this close are the same time


class Door(NamedTuple):
    """An exit. Its cells are numbered ``row * columns + column``."""

    cells: Cells
    outward: Floats  # the way out of each, as (x, y); zero in an area
    distance: Floats  # from each centre to the outside, in cells
    width: float  # in m


class Period(NamedTuple):
    """From one time in s until just before another."""

    since: float
    until: float = math.inf

    def holds(self, time: float) -> bool:
        return self.since <= time + INSTANT < self.until


@dataclass(frozen=True)
class Entrance:
    """A line across which one crowd enters: its volumes, and the metres of it that feed each."""

    crowd: int
    spread: str
    volumes: Cells
    lengths: Floats
    inflows: list[tuple[float, Period]]  # in people/(m s)


@dataclass(frozen=True)
class Grid:
    """A scenario's shapes as arrays. The fields from ``floor_area`` on are flat."""

    x: Floats
    y: Floats
    cell_size: float
    floor: Flags
    open_x: Flags
    open_y: Flags
    floor_area: Floats  # that each cell shows in a result, in cells
    wall_directions: NDArray[np.float32]
    mesh: Mesh
    doors: dict[str, Door]
    drains: Drains
    gates: Gates
    slack: Slack
    at_doors: Cells  # where a jam flows at the model's ``door_flow``
    entrances: list[Entrance]
    start: Floats  # people per m² of floor


class Model(Protocol):
    """The keys under a scenario's ``model``."""

    speed: SpeedLaw
    penalty: Penalty | None
    sensing: SensorySector | None
    planning: str
    discomfort: float
    passing: float
    mixing: float
    door_flow: float | None


class Numerics(Protocol):
    """The keys under a scenario's ``numerics``."""

    cell_size: float
    transport: str
    coupling: str
    headings: int
    save_every: float
    time_step: float | None
    gap_tolerance: float
    on_inconsistency: str


class Crowd(NamedTuple):
    name: str
    free_speed: float
    exits: tuple[str, ...]


class Closure(NamedTuple):
    exit: str
    period: Period


@dataclass(frozen=True)
class Setup:
    grid: Grid
    crowds: tuple[Crowd, ...]
    model: Model
    numerics: Numerics
    duration: float
    closures: tuple[Closure, ...]
    method: str = "march"  # of the HJB solver
