"""The queues outside the entrances, and where people step in; see ``feeds.py``."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State
from crowdlib._solvers import feeds
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.transport import Bounds


class Entrances:
    def __init__(self, setup: Setup, state: State, bounds: Bounds) -> None:
        self._state, self._bounds, entrances = state, bounds, setup.grid.entrances
        rows = [
            (entrance.crowd, volume, number, length / setup.grid.cell_size**2)
            for number, entrance in enumerate(entrances)
            for volume, length in zip(entrance.volumes, entrance.lengths, strict=True)
        ]
        table = np.reshape(sorted(rows, key=lambda row: row[1]), (-1, 4)).T.copy()
        crowd, volume, number = table[:3].astype(np.intp)
        pooled = np.flatnonzero([entrance.spread == "quickest" for entrance in entrances])
        self._feeds = feeds.Feeds(crowd, volume, number, table[3], pooled)
        inflows = [
            (number, rate, *period)
            for number, entrance in enumerate(entrances)
            for rate, period in entrance.inflows
        ]
        source, rate, since, until = np.reshape(inflows, (-1, 4)).T.copy()
        self._inflows = feeds.Inflows(source.astype(np.intp), rate, since, until)
        self._queue, self.entered = np.zeros(len(rows)), np.zeros(state.count)
        self._call = Caller()

    def waiting(self) -> Floats:
        """Those held back at each crowd's entrances."""
        return np.bincount(self._feeds.crowd, self._queue, self._state.count).astype(float)

    def more_to_come(self, now: float) -> bool:
        return bool(self._inflows.rate[now < self._inflows.until].any())

    def admit(
        self, density: Floats, plans: Plans, now: float, step: float, trial: bool = False
    ) -> None:
        """Add those who come in during a step to ``density``. A ``trial`` changes nothing else."""
        if len(self._queue):
            self._call(
                feeds.admit,
                density,
                self.entered.copy() if trial else self.entered,
                self._queue.copy() if trial else self._queue,
                self._feeds,
                self._inflows,
                self._state.people,
                plans.time,
                plans.speed,
                self._bounds,
                now,
                step,
            )
