"""Solve the HJB equation on a whole grid, in whichever order is quickest."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import circles, hjb, ordering
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.lattice import Cells, Indices

_BUDGET = 4  # updates a cell. Strong anisotropy can need more; then sweeping is quicker.
_PATIENCE = 16  # sweeps before circles are first settled


class Solver:
    """Solves problems of one type of medium. With the method ``"sweep"`` it only sweeps.

    Otherwise that is its last resort, and ``circles.py`` shortens it.
    """

    def __init__(self, method: str, optimal: bool) -> None:
        self._method, self._optimal, self._call = method, optimal, Caller()

    def solve(
        self, problem: hjb.Problem, target: Cells, times: Floats | float, order: Indices | None
    ) -> Indices:
        """Fill in the times, and the headings: optimal, or down the gradient.

        Returns an order of the cells in which each comes after those that it walks to, nearly.
        The next solve for the same target is quickest if it is given that order.
        """
        if self._method == "sweep":
            order = None
        elif order is None or (order := self._attempt(problem, target, times, order)) is None:
            order = self._attempt(problem, target, times, None)
            exact = isinstance(problem.medium, hjb.Isotropic) and not problem.current.rate.size
            if order is not None and not exact:
                order = self._attempt(problem, target, times, ordering.untangle(problem, order))
        if order is None:
            order = self._sweep(problem, target, times)
        self._call(hjb.descend, problem, not self._optimal, (0, problem.time.size))
        return order

    def solve_part(
        self,
        problem: hjb.Problem,
        target: Cells,
        times: Floats,
        order: Indices,
        span: tuple[int, int],
    ) -> Indices | None:
        """The same for only the cells of an order, which lie in ``span``. It may give up."""
        found = self._attempt(problem, target, times, order)
        self._call(hjb.descend, problem, not self._optimal, span)
        return found

    def _sweep(self, problem: hjb.Problem, target: Cells, times: Floats | float) -> Indices:
        _restart(problem, target, times)
        stale, turn, due = np.ones(problem.time.size, bool), 1, _PATIENCE
        while self._call(ordering.sweep, problem, stale, turn):  # so that Ctrl-C is heard
            if self._method != "sweep" and turn == due:
                stale |= circles.settle(problem)
                due += due // 4  # ever rarer, so that its rounding cannot keep the sweeps going
            turn += 1
        cells = np.flatnonzero(np.isfinite(problem.time) & (problem.links > 0))
        return cells[np.argsort(problem.time[cells])].astype(np.uint32)

    def _attempt(
        self, problem: hjb.Problem, target: Cells, times: Floats | float, order: Indices | None
    ) -> Indices | None:
        """Replay an order, or march without one. Returns the new order, unless over budget."""
        _restart(problem, target, times)
        log = np.empty(_BUDGET * problem.time.size, np.uint32)
        if order is None:
            logged = self._call(ordering.march, problem, log)
        else:
            logged = self._call(ordering.replay, problem, order, log)
            if logged == len(order):  # no cell had to be repeated
                return order
        return ordering.rank(log[:logged], problem.links) if logged >= 0 else None


def _restart(problem: hjb.Problem, target: Cells, times: Floats | float) -> None:
    problem.time.fill(np.inf)
    problem.time[target] = times
