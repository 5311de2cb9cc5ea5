"""The working memory of the HJB kernels, and the choice among them."""

from collections.abc import Callable

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import hjb
from crowdlib._solvers.lattice import Bytes, Cells, Indices, Lattice

_BUDGET = 4  # updates a cell. Strong anisotropy can need more; then sweeping is quicker.


def sweep_until_settled(sweep: Callable[..., bool], problem: tuple) -> None:
    """Repeat a sweep until no time falls. The loop is not compiled, so that Ctrl-C is heard."""
    stale, turn = np.ones(problem[0].size, bool), 1
    while sweep(problem, stale, turn):
        turn += 1


class Planner:
    """Solves for one crowd at a time, in buffers that every solve reuses."""

    def __init__(self, lattice: Lattice, method: str, tie: float, rows: int = 0) -> None:
        self.stride, self.method, self.tie = lattice.stride, method, tie
        self.scratch = np.zeros((max(rows, 5), lattice.size))  # free for others between solves
        self.medium = self.scratch[:5]
        self.cost = self.medium[0]  # the time to cross each cell, for the caller to fill in
        self.others = np.zeros(lattice.size)
        self.shape = np.zeros(lattice.size, np.uint8)
        self._lists = self.others.view(np.uint32).reshape(2, -1)  # needed only once it is spent
        self._log = np.empty(_BUDGET * lattice.size, np.uint32)

    def penalise(self) -> None:
        """Turn an isotropic ``cost`` into the full medium, once K and ``others`` are filled in."""
        hjb.describe(self.medium, self.shape, self.others)

    def pose(self, time: Floats, policy: Floats, guess: Floats, links: Bytes) -> hjb.Problem:
        return hjb.Problem(
            time, policy, guess, links, self.medium, self.shape, self.stride, self.tie
        )

    def solve(
        self,
        problem: hjb.Problem,
        target: Cells,
        times: Floats | float,
        optimal: bool,
        order: Indices | None = None,
    ) -> Indices:
        """Fill in the times, and the headings: optimal, or down the gradient.

        Returns an order of the cells in which each comes after those that it walks to, nearly.
        The next solve for the same crowd is quickest if it is given that order.
        """

        def attempt(kernel: Callable[..., int], cells: Indices) -> Indices | None:
            restart()
            logged = kernel(problem, cells, self._log)
            return hjb.rank(self._log[:logged], problem.links) if logged >= 0 else None

        def restart() -> None:
            problem.time.fill(np.inf)
            problem.time[target] = times

        if self.method == "sweep":
            order = None
        elif order is None or (order := attempt(hjb.replay, order)) is None:
            order = attempt(hjb.march, self._lists)
            if order is not None and self.shape.any():
                order = attempt(hjb.replay, order)
        if order is None:
            restart()
            sweep_until_settled(hjb.sweep, problem)
            cells = np.flatnonzero(np.isfinite(problem.time) & (problem.links > 0))
            order = cells[np.argsort(problem.time[cells])].astype(np.uint32)
        hjb.descend(problem, not optimal)
        return order
