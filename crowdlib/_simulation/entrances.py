"""The queues outside the entrances, and where people step in; see ``feeds.py``."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State
from crowdlib._solvers import feeds, transport
from crowdlib._solvers.fluxes import People
from crowdlib._solvers.transport import Bounds


class Entrances:
    def __init__(self, setup: Setup, state: State, bounds: Bounds) -> None:
        self._state, self._bounds, entrances = state, bounds, setup.grid.entrances
        rows = [
            (entrance.crowd, volume, length / setup.grid.cell_size**2, number)
            for number, entrance in enumerate(entrances)
            for volume, length in zip(entrance.volumes, entrance.lengths, strict=True)
        ]
        table = np.array(sorted(rows, key=lambda row: row[1])).reshape(-1, 4)
        self._feeds, self._lengths = table[:, :2].astype(np.intp), table[:, 2]
        self._entrance = table[:, 3].astype(np.intp)
        self._pooled = [
            np.flatnonzero(self._entrance == number)
            for number, entrance in enumerate(entrances)
            if entrance.spread == "quickest"
        ]
        inflows = [
            (number, rate, *period)
            for number, entrance in enumerate(entrances)
            for rate, period in entrance.inflows
        ]
        source, self._rate, self._since, self._until = np.reshape(inflows, (-1, 4)).T
        self._source = source.astype(np.intp)
        self._queue, self.entered = np.zeros(len(table)), np.zeros(state.count)

    def waiting(self) -> Floats:
        """Those held back at each crowd's entrances."""
        return np.bincount(self._feeds[:, 0], self._queue, self._state.count).astype(float)

    def more_to_come(self, now: float) -> bool:
        return bool(self._rate[now < self._until].any())

    def admit(
        self, density: Floats, plans: Plans, now: float, step: float, trial: bool = False
    ) -> None:
        """Add those who come in during a step to ``density``. A ``trial`` changes nothing else."""
        if not len(self._queue):
            return
        state, bounds, (crowd, volume) = self._state, self._bounds, self._feeds.T
        seconds = np.minimum(now + step, self._until) - np.maximum(now, self._since)
        arrivals = np.bincount(self._source, self._rate * np.maximum(seconds, 0))
        queue = self._queue + arrivals[self._entrance] * self._lengths
        reach = self._lengths * state.free_speed[crowd] * step
        people = People(density, state.total, state.fraction, state.people.band)
        entered = self.entered.copy()
        area, peak = bounds.mesh.area, bounds.peak
        for own in self._pooled:
            who, cells, pool = crowd[own[0]], volume[own], queue[own]
            reach[own] = room = self._lengths[own] * plans.speed[who, cells] * step
            feeds.share_out(pool, self._lengths[own], plans.time[who], room, cells, people, peak)
            queue[own] = pool
        feeds.admit(entered, queue, self._feeds, reach, people, area, peak, bounds.most)
        transport.fill_ghosts(density, bounds.mesh.ghosts)
        if not trial:
            self._queue, self.entered = queue, entered
