"""Notice when people remain but have all but stopped leaving.

Speeds do not tell: a queue at a door stands nearly still, and locked crowds may mill about. So we
ask whether people are overdue, and whether the way out could carry ten times as many as leave.
"""

from collections import deque
from typing import Any

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._solvers.mesh import all_faces

_LITTLE = 0.1  # of those overdue, and of what the way out could carry
_EVERY, _LOOKS = 5.0, 4  # the seconds between looks, and the looks over which leavers are counted
_NEVER = 50_000  # looks
_FINENESS = 100  # the parts of a cell in which widths are counted


class Standstill:
    """Watches one run while its open exits stay the same. People are overdue once they have had
    twice their walk on an empty floor, at the slowest crowd's pace, and the time of the count."""

    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        self._setup, self._state, self._ways = setup, state, ways
        self._can_lock = state.count > 1 or setup.model.sensing
        self._allowed = [self._looks_allowed(n) for n in range(state.count * bool(self._can_lock))]
        longest = max(
            (int(own.max(where=own < _NEVER, initial=0)) for own in self._allowed), default=0
        )
        self._due = np.zeros((state.count, longest + 2))  # who should have left, by looks from now
        self._left: deque[Floats] = deque(maxlen=_LOOKS + 1)
        self._stuck, self._capacity = np.zeros(state.count, bool), np.inf  # as last measured
        self._next_look = 0.0
        self._cell: int | None = None

    def _looks_allowed(self, crowd: int) -> np.ndarray:
        speeds = self._state.free_speed
        walk = self._ways.shortest(crowd)[0] * (speeds[crowd] / speeds.min())
        return (2 * walk / _EVERY + _LOOKS).astype(np.float32)

    def find(self, now: float, exited: Floats) -> int | None:
        """A cell in the thick of a standstill, if any. ``exited`` is ``[exit, crowd]``."""
        if self._can_lock and now >= self._next_look:
            self._next_look, self._cell = now + _EVERY, None
            if self._is_locked(exited.sum(axis=0) * self._setup.grid.cell_size**2):
                mixed = (1 + 1e-6) * self._state.total - self._state.density.max(axis=0)
                self._cell = int(mixed.argmax())
        return self._cell

    def _is_locked(self, left: Floats) -> bool:
        grid, overdue = self._setup.grid, self._due[:, 0] - left
        self._left.append(left)
        people, last = (
            self._state.density * (grid.mesh.area * grid.cell_size**2),
            self._due.shape[1],
        )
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
                self._way_out(n, people[n]) for n in np.flatnonzero(stuck).tolist()
            )
        return bool(many < self._capacity * _EVERY * _LOOKS)

    def _way_out(self, crowd: int, people: Floats) -> float:
        """The people a second that the floor could carry from a crowd's rear half to its exits."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import maximum_flow

        grid, model, ways = self._setup.grid, self._setup.model, self._ways
        faces, drains = all_faces(grid.mesh, grid.gates), grid.drains
        allowed, used = self._allowed[crowd], ways.users[drains.exit, crowd]
        people = people * (allowed < _NEVER)
        middle = np.quantile(allowed, 0.5, weights=people, method="inverted_cdf")
        starts = np.flatnonzero((allowed >= middle) & (people > 1e-3 * people.max()))
        source, sink = people.size, people.size + 1
        edges: list[tuple[Any, ...]] = [
            (faces.low, faces.high, faces.width),
            (faces.high, faces.low, faces.width),
            (drains.volume[used], sink, drains.width[used]),
            (source, starts, 10.0),
        ]
        start, end, width = np.hstack([np.broadcast_arrays(*edge) for edge in edges])
        ends = start.astype(np.int32), end.astype(np.int32)
        graph = coo_array((np.ceil(_FINENESS * width).astype(np.int32), ends), (sink + 1,) * 2)
        narrowest = (
            maximum_flow(graph.tocsr(), source, sink).flow_value / _FINENESS * grid.cell_size
        )
        doors = np.array([door.width for door in grid.doors.values()])[ways.users[:, crowd]].sum()
        capacity = model.speed.capacity / model.speed.free_speed * self._state.free_speed[crowd]
        return float(min(narrowest, doors) * min(capacity, model.door_flow or np.inf))
