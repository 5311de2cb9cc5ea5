"""The queues outside the entrances, and where people step in; see ``feeds.py``."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._solvers import feeds


class Entrances:
    def __init__(self, setup: Setup) -> None:
        entrances = setup.grid.entrances
        rows = [
            (entrance.crowd, volume, number, length / setup.grid.cell_size**2)
            for number, entrance in enumerate(entrances)
            for volume, length in zip(entrance.volumes, entrance.lengths, strict=True)
        ]
        table = np.reshape(sorted(rows, key=lambda row: row[1]), (-1, 4)).T.copy()
        crowd, volume, number = table[:3].astype(np.intp)
        pooled = np.flatnonzero([entrance.spread == "quickest" for entrance in entrances])
        self.feeds = feeds.Feeds(crowd, volume, number, table[3], pooled)
        inflows = [
            (number, rate, *period)
            for number, entrance in enumerate(entrances)
            for rate, period in entrance.inflows
        ]
        source, rate, since, until = np.reshape(inflows, (-1, 4)).T.copy()
        self.inflows = feeds.Inflows(source.astype(np.intp), rate, since, until)
        self.queue, self.entered = np.zeros(len(rows)), np.zeros(len(setup.crowds))

    def waiting(self) -> Floats:
        """Those held back at each crowd's entrances."""
        return np.bincount(self.feeds.crowd, self.queue, len(self.entered)).astype(float)

    def more_to_come(self, now: float) -> bool:
        return bool(self.inflows.rate[now < self.inflows.until].any())
