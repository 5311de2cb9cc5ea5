"""A run's checks: whether headings are unique and agreed, the peak density, and standstills."""

import math
from collections import deque
from typing import Any

import numpy as np
from scipy.ndimage import correlate1d, maximum_filter

from crowdlib._checks import Floats
from crowdlib._errors import ConsistencyError, ConsistencyWarning, report
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Plans, Unhindered
from crowdlib._solvers.grid import all_faces
from crowdlib._solvers.transport.totals import People

UNLOCKING = (
    "In the paper's model opposed crowds lock, where real people walk on. Set or raise "
    "model.passing to let them change places. Set spread: quickest on an entrance that is also an "
    "exit, and model.door_flow for what a door passes."
)
_EVERY, _LOOKS = 5.0, 4  # the seconds between looks, and the looks over which leavers are counted
_LITTLE = 0.1  # of those overdue, and of what the way out could carry
_NEVER = 50_000  # looks
_FINENESS = 100  # the parts of a cell in which widths are counted


class Monitor:
    """Keeps the worst of a run, and speaks up the first time it matters, unless it is ``quiet``."""

    def __init__(self, setup: Setup, quiet: bool) -> None:
        self._setup, self.quiet = setup, quiet
        self.worst = {"region": 1, "nash_gap": 0.0, "peak_density": 0.0, "standstill": 0}
        self._recent = dict(self.worst)  # since the last saved time
        self.left_region_1 = self.stood_still = math.inf  # the first times
        self._average = WindowAverage(setup)
        self._said: set[str] = set()

    def check_plans(self, plans: Plans) -> None:
        """Take in how the planning ended."""
        now, outcome = plans.now, plans.outcome
        seen = "perceived density" if self._setup.model.reach else "density"
        self._keep("region", outcome.region)
        self._keep("nash_gap", outcome.gap)
        if outcome.region > 1 and "region" not in self._said:
            self.left_region_1 = now
            self._speak(
                "region",
                f"The run left Region 1 for Region {outcome.region} "
                f"{self._where(plans.seen, now, outcome.region_cell, seen)}: {outcome.fault}.",
                going_on=" The run goes on with one choice of headings.",
            )
        if not outcome.converged and not self._said:
            where = self._where(plans.seen, now, outcome.gap_cell, seen)
            self._speak(
                "gap",
                f"The crowds' headings did not converge {where}: "
                f"people there could still gain {outcome.gap:.2g} s by replanning. "
                "The result's nash_gap has the gap at every saved time.",
            )

    def check_game(self, unsettled: str, unfinished: str, may_stop: bool) -> None:
        """Take in what is wrong with the round of a game that this run replays, if anything."""
        if unfinished and not self.quiet:
            report(unfinished, ConsistencyWarning)
        if unsettled and may_stop:
            self._speak("game", unsettled)
        elif unsettled:
            report(unsettled, ConsistencyWarning)

    def check_people(self, people: People, now: float, standstill: int | None) -> None:
        """Take in the density, and the cell of a standstill if there is one."""
        peak = self._average.highest(people, above=self._recent["peak_density"])
        self._keep("peak_density", peak)
        self._keep("standstill", standstill is not None)
        if standstill is not None and self.stood_still == math.inf:
            self.stood_still = now
            if not self.quiet:
                where = self._where(people.density, now, standstill, "density")
                report(
                    f"People have all but stopped leaving {where}. {UNLOCKING}", ConsistencyWarning
                )

    def _keep(self, key: str, value: float) -> None:
        if value > self._recent[key]:
            self._recent[key], self.worst[key] = value, max(value, self.worst[key])

    def take_recent(self) -> dict[str, float]:
        """The worst since this was last called."""
        recent, self._recent = self._recent, dict.fromkeys(self._recent, 0)
        return recent

    def _where(self, density: Floats, now: float, cell: int, kind: str) -> str:
        grid, crowds = self._setup.grid, self._setup.crowds
        row, column = np.subtract(divmod(cell, self._setup.lattice.stride), 1)
        densities = zip(crowds, density[:, cell], strict=True)
        return (
            f"at t = {now:g} s, at ({grid.x[column]:.10g}, {grid.y[row]:.10g}) m, where the "
            f"{kind} is {' and '.join(f'{rho:.3g} for {crowd.name}' for crowd, rho in densities)} "
            "(people/m²)"
        )

    def _speak(self, topic: str, message: str, going_on: str = "") -> None:
        if self._setup.numerics.on_inconsistency == "stop":
            raise ConsistencyError(f"{message} Set numerics.on_inconsistency to warn to run on.")
        self._said.add(topic)
        if not self.quiet:
            report(message + going_on, ConsistencyWarning)


class WindowAverage:
    """The density over a sliding square of 1 m, or over a cell if that is larger.

    At a door's jamb the model's density has a spike, which grows as the cells shrink. This mean
    settles. A square that a wall cuts still counts as much floor as one nearby holds: all of it in
    a room, and less in a narrow passage.
    """

    def __init__(self, setup: Setup) -> None:
        side = max(round(1 / setup.grid.cell_size, 9), 1.0)
        whole, ends = math.floor(side), [(side % 1) / 2] if side % 1 else []
        self._weights = np.array(ends + [1.0] * whole + ends)
        self._area = setup.grid.floor_area.reshape(-1, setup.lattice.stride)
        floor = self._sums(self._area)
        nearby = np.minimum(maximum_filter(floor, 2 * whole + 1), side**2)
        self._floor = np.maximum(floor, nearby).clip(min=1e-9)

    def highest(self, people: People, above: float) -> float:
        """In people/m². Squares with no cell ``above`` some density are left out."""
        dense, stride = (people.total > above * (1 + 1e-12)).nonzero()[0], people.window.stride
        if not dense.size:
            return 0.0
        columns, reach = dense % stride, self._weights.size
        spans = (dense[0] // stride, dense[-1] // stride), (columns.min(), columns.max())
        near = tuple(slice(max(low - reach, 0), high + reach + 1) for low, high in spans)
        on_floor = people.total.reshape(-1, stride)[near] * self._area[near]
        return float((self._sums(on_floor) / self._floor[near]).max())

    def _sums(self, field: Floats) -> Floats:
        for axis in 0, 1:
            field = correlate1d(field, self._weights, axis, np.empty(field.shape), "constant")
        return field


class Standstill:
    """Notices when people remain but have all but stopped leaving, while the same exits are open.

    Speeds do not tell: a queue at a door stands nearly still, and locked crowds may mill about. So
    we ask whether people are overdue, and whether the way out could carry ten times as many as
    leave. People are overdue once they have had twice their walk on an empty floor, at the slowest
    crowd's pace, and the time of the count. Those who have not set off only narrow the way out.
    """

    def __init__(self, setup: Setup, exits: Exits, unhindered: Unhindered) -> None:
        self._setup, self._exits, count = setup, exits, len(setup.crowds)
        self._can_lock = count > 1 or setup.model.sensing
        self._allowed = [
            self._looks_allowed(n, unhindered) for n in range(count * bool(self._can_lock))
        ]
        longest = max(
            (int(own.max(where=own < _NEVER, initial=0)) for own in self._allowed), default=0
        )
        self._due = np.zeros((count, longest + 2))  # who should have left, by looks from now
        self._left: deque[Floats] = deque(maxlen=_LOOKS + 1)
        self._stuck, self._capacity = np.zeros(count, bool), np.inf  # as last measured
        self._next_look = 0.0
        self._cell: int | None = None

    def _looks_allowed(self, crowd: int, unhindered: Unhindered) -> np.ndarray:
        speeds = self._setup.free_speed
        walk = self._exits.shortest(crowd, unhindered)[0] * (speeds[crowd] / speeds.min())
        return (2 * walk / _EVERY + _LOOKS).astype(np.float32)

    def find(self, people: People, now: float, exited: Floats) -> int | None:
        """A cell in the thick of a standstill, if any. ``exited`` is ``[exit, crowd]``."""
        if self._can_lock and now >= self._next_look:
            self._next_look, self._cell = now + _EVERY, None
            left = exited.sum(axis=0) * self._setup.grid.cell_size**2
            if self._is_locked(people.density, people.held, left):
                mixed = (1 + 1e-6) * people.total - people.density.max(axis=0)
                self._cell = int(mixed.argmax())
        return self._cell

    def _is_locked(self, density: Floats, held: Floats, left: Floats) -> bool:
        grid, overdue = self._setup.grid, self._due[:, 0] - left
        self._left.append(left)
        people, last = density * (grid.mesh.area * grid.cell_size**2), self._due.shape[1]
        for due, allowed, own, gone in zip(self._due, self._allowed, people, left, strict=True):
            coming = np.bincount(np.ceil(np.minimum(allowed, last)).astype(int), own, last + 1)
            due[:-1] = np.maximum(due, gone + coming[:last].cumsum())[1:]

        stuck, leavers = overdue > 1, left - self._left[0]
        if (stuck != self._stuck).any():
            self._stuck, self._capacity = stuck, np.inf
        many = leavers[stuck].sum() / _LITTLE
        if many >= overdue[stuck].sum():
            return False
        if self._capacity == np.inf:
            self._capacity = min(
                self._way_out(n, people[n], held) for n in np.flatnonzero(stuck).tolist()
            )
        return bool(many < self._capacity * _EVERY * _LOOKS)

    def _way_out(self, crowd: int, people: Floats, held: Floats) -> float:
        """The people a second that the floor could carry from a crowd's rear half to its exits."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import maximum_flow

        grid, model, exits = self._setup.grid, self._setup.model, self._exits
        faces, outflow = all_faces(grid.mesh, grid.gates), grid.outflow
        allowed, used = self._allowed[crowd], exits.users[outflow.exit, crowd]
        people = people * (allowed < _NEVER)
        middle = np.quantile(allowed, 0.5, weights=people, method="inverted_cdf")
        starts = np.flatnonzero((allowed >= middle) & (people > 1e-3 * people.max()))
        source, sink = people.size, people.size + 1
        pace = self._setup.zoned(np.ones(people.size))
        pace[: held.size] *= model.speed(held) / model.speed.free_speed
        edges: list[tuple[Any, ...]] = [
            (faces.low, faces.high, faces.width * pace[faces.high]),
            (faces.high, faces.low, faces.width * pace[faces.low]),
            (outflow.volume[used], sink, (outflow.width * pace[outflow.volume])[used]),
            (source, starts, 10.0),
        ]
        start, end, width = np.hstack([np.broadcast_arrays(*edge) for edge in edges])
        ends = start.astype(np.int32), end.astype(np.int32)
        graph = coo_array((np.ceil(_FINENESS * width).astype(np.int32), ends), (sink + 1,) * 2)
        narrowest = (
            maximum_flow(graph.tocsr(), source, sink).flow_value / _FINENESS * grid.cell_size
        )
        doors = np.array([door.width for door in grid.doors.values()])[exits.users[:, crowd]].sum()
        capacity = model.speed.capacity / model.speed.free_speed * self._setup.free_speed[crowd]
        return float(min(narrowest, doors) * min(capacity, model.door_flow or np.inf))
