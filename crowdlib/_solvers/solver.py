"""Solve the HJB equation on a whole grid, in whichever order is quickest."""

from typing import Any

import numpy as np

from crowdlib._solvers import circles, hjb, ordering
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.lattice import Indices

_PATIENCE = 16  # sweeps before circles are first settled


class Solver:
    """Solves problems of one type of medium. With the method ``"sweep"`` it only sweeps.

    Otherwise that is its last resort, and ``circles.py`` shortens it.
    """

    def __init__(self, method: str, optimal: bool) -> None:
        self._method, self._optimal, self._call = method, optimal, Caller()

    def solve(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices | None) -> Indices:
        """Fill in the times, and the headings: optimal, or down the gradient.

        Returns an order of the cells in which each comes after those that it walks to, nearly.
        The next solve for the same target is quickest if it is given that order.
        """
        rank = self._rank
        if self._method == "sweep":
            order = None
        elif order is None or (order := rank(ordering.replay, problem, goal, order)) is None:
            order = rank(ordering.march, problem, goal)
            exact = isinstance(problem.medium, hjb.Isotropic) and not problem.current.rate.size
            if order is not None and not exact:
                order = rank(ordering.untangle, problem, order)
                order = rank(ordering.replay, problem, goal, order)
        if order is None:
            order = self._sweep(problem, goal)
        self._call(hjb.descend, problem, goal, not self._optimal, (0, problem.time.size))
        return order

    def solve_part(
        self, problem: hjb.Problem, goal: hjb.Goal, order: Indices, span: tuple[int, int]
    ) -> Indices | None:
        """The same for only the cells of an order, which lie in ``span``. It may give up."""
        found = self._rank(ordering.replay, problem, goal, order)
        self._call(hjb.descend, problem, goal, not self._optimal, span)
        return found

    def _rank(self, kernel: Any, problem: hjb.Problem, *arguments: Any) -> Indices | None:
        ranked = np.empty(problem.time.size, np.uint32)
        first = self._call(kernel, ranked, problem, *arguments)
        return None if first == ordering.OVER_BUDGET else ranked[first:]

    def _sweep(self, problem: hjb.Problem, goal: hjb.Goal) -> Indices:
        problem.time.fill(np.inf)
        problem.time[goal.cells] = goal.times
        stale, turn, due = np.ones(problem.time.size, bool), 1, _PATIENCE
        while self._call(ordering.sweep, problem, stale, turn):  # so that Ctrl-C is heard
            if self._method != "sweep" and turn == due:
                stale |= circles.settle(problem)
                due += due // 4  # ever rarer, so that its rounding cannot keep the sweeps going
            turn += 1
        cells = np.flatnonzero(np.isfinite(problem.time) & (problem.links > 0))
        return cells[np.argsort(problem.time[cells])].astype(np.uint32)
