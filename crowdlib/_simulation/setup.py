"""All that a run needs, as plain values and arrays. The set-up folders make it from a scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from crowdlib._checks import Floats
from crowdlib._models.penalties import Penalty
from crowdlib._models.sector import SensorySector
from crowdlib._models.speed_laws import SpeedLaw
from crowdlib._solvers.lattice import Cells, Flags

INSTANT = 1e-9  # s; times this close are the same time


@dataclass(frozen=True)
class Narrow:
    """A shortest line from wall to wall, and the links across it, named by their lower cell."""

    middle: Floats
    width: float  # in cells
    axes: Cells  # 0 for a link along x, 1 for one along y
    cells: Cells


@dataclass(frozen=True)
class Door:
    """An exit: its cells, the way out of each as (x, y), and its true width in m."""

    cells: Cells
    outward: Floats
    width: float


class Period(NamedTuple):
    """From one time in s until just before another."""

    since: float
    until: float = math.inf

    def holds(self, time: float) -> bool:
        return self.since <= time + INSTANT < self.until


@dataclass(frozen=True)
class Entrance:
    """An inflow of one crowd in people/(m s): its cells, and the metres of it that feed each."""

    crowd: int
    rate: float
    period: Period
    cells: Cells
    lengths: Floats


@dataclass(frozen=True)
class Grid:
    """A scenario's shapes as arrays. Cells are numbered ``row * columns + column``."""

    x: Floats
    y: Floats
    cell_size: float
    floor: Flags
    open_x: Flags
    open_y: Flags
    narrows: list[Narrow]
    doors: dict[str, Door]
    entrances: list[Entrance]
    start: Floats


class Model(Protocol):
    """The keys under a scenario's ``model``."""

    speed: SpeedLaw
    penalty: Penalty | None
    sensing: SensorySector | None
    planning: str
    discomfort: float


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
