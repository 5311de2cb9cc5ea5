"""The working memory of the HJB kernels, and the order in which they are called."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import hjb, policies
from crowdlib._solvers.lattice import Bytes, Lattice


class Planner:
    """Solves for one crowd at a time, in buffers that every solve reuses."""

    def __init__(self, lattice: Lattice, method: str = "march") -> None:
        size = lattice.size
        self.stride, self.method = lattice.stride, method
        self.medium = np.empty((5, size))
        self.others = np.empty(size)
        self.shape = np.zeros(size, np.uint8)
        self._offer = np.empty(size)
        self._lists = np.empty((4, size), np.uint32)
        self._order = self._lists[0, :0]

    @property
    def cost(self) -> Floats:
        """The time to cross each cell, for the caller to fill in."""
        return self.medium[0]

    def penalise(self) -> None:
        """Turn an isotropic ``cost`` into the full medium, once K and ``others`` are filled in."""
        hjb.describe(self.medium, self.shape, self.others)

    def solve(self, time: Floats, guess: Floats, links: Bytes) -> None:
        """Fill in ``time``, which is finite on the target and infinite elsewhere on entry."""
        problem = time, guess, links, self.stride, self.medium, self.shape
        if self.method == "march":
            self._order = self._lists[0, : hjb.march(*problem, self._offer, self._lists)]
        else:
            hjb.sweep(*problem)
            self._order = np.argsort(time)[: np.isfinite(time).sum()].astype(np.uint32)

    def headings(
        self, policy: Floats, time: Floats, guess: Floats, links: Bytes, optimal: bool, tie: float
    ) -> None:
        """Fill in the optimal headings, or those down the gradient, of the last solve."""
        hjb.descend(policy, time, links, self.stride, self.medium[0], tie)
        if optimal and self.shape.any():
            hjb.choose(policy, time, guess, links, self.stride, self.medium, self.shape, tie)

    def regret(self, result: Floats, policy: Floats, time: Floats, links: Bytes) -> None:
        """Fill in the seconds that ``policy`` loses in each cell against the last solve."""
        policies.regret(result, policy, time, links, self.stride, self.medium, self.shape)

    def accumulate(self, lost: Floats, policy: Floats, links: Bytes, precision: float) -> Floats:
        """The seconds lost from each cell to the target. The next solve overwrites them."""
        policies.accumulate(self._offer, lost, policy, links, self.stride, self._order, precision)
        return self._offer
