"""All that a run needs, as plain values and arrays. The set-up folders make it from a scenario."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._models.penalties import Penalty
from crowdlib._models.sector import SensorySector
from crowdlib._models.speed_laws import SpeedLaw
from crowdlib._solvers.grid import SLIDE, Bytes, Cells, Flags, Gates, Lattice, Mesh, Outflow, Slack

INSTANT = 1e-9  # s; times this close are the same time
EVERYONE = 1 - 1e-6  # a density thins out but never ends, so this share counts as everyone
_TRACE = 1e-15  # a smaller share of the density at which any crowd starts or comes in is nobody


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


class Arrivals(NamedTuple):
    """People a second on each m or m² of an entrance: a ``rate`` at first, with a ``slope``."""

    period: Period
    rate: float
    slope: float = 0.0

    @property
    def highest(self) -> float:
        since, until = self.period
        return self.rate + (self.slope * (until - since) if self.slope > 0 else 0.0)


class Delay(NamedTuple):
    """People of a start who set off evenly over a period, which may have no length."""

    crowd: int
    cells: Cells
    density: Floats
    period: Period


class Crossings(NamedTuple):
    """What one crowd's moves add to the counting lines: sparse matrices with a row for each."""

    faces: Any  # [line, place]: for the fluxes at ``Lines.places``
    entrances: Any  # [line, volume of an entrance], with the entrances end to end


class Lines(NamedTuple):
    """The counting lines."""

    names: tuple[str, ...]
    places: Cells  # among the fluxes, rising: those that matter to any line
    crossings: list[Crossings]


@dataclass(frozen=True)
class Entrance:
    """A line or an area where one crowd enters: its volumes, and the m or m² that feed each."""

    crowd: int
    spread: str
    volumes: Cells
    lengths: Floats
    inflows: list[Arrivals]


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
    outflow: Outflow
    gates: Gates
    slack: Slack
    at_doors: Cells  # where a jam flows at the model's ``door_flow``
    entrances: list[Entrance]
    start: Floats  # people per m² of floor
    delays: list[Delay]  # those among them who wait
    speed_factor: Floats | None  # of the zones, if there are any
    lines: Lines | None


class Model(Protocol):
    """The keys under a scenario's ``model``."""

    speed: SpeedLaw
    penalty: Penalty | None
    sensing: SensorySector | None
    planning: str
    discomfort: float
    reach: float
    passing: float
    mixing: float
    door_flow: float | None


class Numerics(Protocol):
    """The keys under a scenario's ``numerics``."""

    cell_size: float
    transport: str
    order: int
    coupling: str
    headings: int
    save_every: float
    time_step: float | None
    gap_tolerance: float
    game_tolerance: float
    max_rounds: int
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
    """No run changes it, so it can run any number of times."""

    grid: Grid
    crowds: tuple[Crowd, ...]
    model: Model
    numerics: Numerics
    duration: float
    closures: tuple[Closure, ...]
    method: str = "march"  # of the HJB solver; with "sweep", every step also covers the whole floor

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(*self.grid.floor.shape)

    @cached_property
    def links(self) -> Bytes:
        links = self.lattice.links(self.grid.open_x, self.grid.open_y)
        beside_wall = np.flatnonzero(self.grid.wall_directions.any(axis=0))
        links[beside_wall[links[beside_wall] > 0]] |= SLIDE
        return links

    @cached_property
    def free_speed(self) -> Floats:
        return np.array([crowd.free_speed for crowd in self.crowds])

    @cached_property
    def top_speed(self) -> float:
        """The highest free speed, in the quickest zone."""
        speeds = self.zoned(np.full(self.lattice.size, self.free_speed.max()))
        return float(speeds[self.grid.floor_area > 0].max())

    def zoned(self, speeds: Floats) -> Floats:
        """Flat fields of speeds, as the zones change them."""
        return speeds if self.grid.speed_factor is None else speeds * self.grid.speed_factor

    @cached_property
    def trace(self) -> float:
        """A density up to this is nobody."""
        usual = self.grid.start.max(axis=1)
        for entrance in self.grid.entrances:
            crowd, rate = entrance.crowd, max((a.highest for a in entrance.inflows), default=0.0)
            usual[crowd] = max(usual[crowd], min(rate / self.free_speed[crowd], 1))
        return _TRACE * float(usual.min(where=usual > 0, initial=1.0))

    @cached_property
    def inflow_cells(self) -> list[Cells]:
        """Where each crowd comes in, or sets off later."""
        cells = [np.empty(0, np.intp)] * len(self.crowds)
        for entrance in self.grid.entrances:
            cells[entrance.crowd] = np.append(cells[entrance.crowd], entrance.volumes)
        for delay in self.grid.delays:
            cells[delay.crowd] = np.append(cells[delay.crowd], delay.cells)
        return cells

    @cached_property
    def lags(self) -> Floats:
        """The seconds before each saved time at which those who have left are counted as well."""
        interval = min(self.numerics.save_every, self.duration)
        return np.linspace(0, interval, min(math.ceil(interval / 0.25), 100_000), endpoint=False)


def frame_count(duration: float, save_every: float) -> int:
    return 1 + math.ceil(duration / save_every * (1 - 1e-12))
