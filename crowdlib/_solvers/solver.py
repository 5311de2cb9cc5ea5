"""Solve the HJB equation on a whole grid, in whichever order is quickest."""

from collections.abc import Callable

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import hjb, ordering
from crowdlib._solvers.lattice import Cells, Indices

_BUDGET = 4  # updates a cell. Strong anisotropy can need more; then sweeping is quicker.


class Solver:
    """With the method ``"sweep"`` it only sweeps. Otherwise that is its last resort."""

    def __init__(self, method: str, optimal: bool) -> None:
        self._method, self._optimal = method, optimal

    def solve(
        self, problem: hjb.Problem, target: Cells, times: Floats | float, order: Indices | None
    ) -> Indices:
        """Fill in the times, and the headings: optimal, or down the gradient.

        Returns an order of the cells in which each comes after those that it walks to, nearly.
        The next solve for the same target is quickest if it is given that order.
        """

        def attempt(kernel: Callable[..., int], *cells: Indices) -> Indices | None:
            restart()
            log = np.empty(_BUDGET * problem.time.size, np.uint32)
            logged = kernel(problem, *cells, log)
            return ordering.rank(log[:logged], problem.links) if logged >= 0 else None

        def restart() -> None:
            problem.time.fill(np.inf)
            problem.time[target] = times

        if self._method == "sweep":
            order = None
        elif order is None or (order := attempt(ordering.replay, order)) is None:
            order = attempt(ordering.march)
            if order is not None and not isinstance(problem.medium, hjb.Isotropic):
                order = attempt(ordering.replay, order)
        if order is None:
            restart()
            stale, turn = np.ones(problem.time.size, bool), 1
            while ordering.sweep(problem, stale, turn):  # not compiled, so that Ctrl-C is heard
                turn += 1
            cells = np.flatnonzero(np.isfinite(problem.time) & (problem.links > 0))
            order = cells[np.argsort(problem.time[cells])].astype(np.uint32)
        hjb.descend(problem, not self._optimal)
        return order
