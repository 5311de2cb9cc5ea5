"""Solve the HJB equation on a grid, in whichever order is quickest."""

from itertools import count
from typing import Any

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import circles, hjb, ordering
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.lattice import Indices

_RETRY = 8  # while a jam lasts, only one solve in so many tries to replay


class Solver:
    """Solves one crowd's problems, in one type of medium.

    With the method ``"sweep"`` it only sweeps. Otherwise it replays an order of the cells, and
    turns to policy iteration where that takes too many repairs.
    """

    def __init__(self, method: str, optimal: bool) -> None:
        self._method, self._optimal, self._call = method, optimal, Caller()
        self._jammed = 0  # how many solves in a row have needed policy iteration

    def solve(
        self,
        problem: hjb.Problem,
        goal: hjb.Goal,
        order: Indices | None,
        span: tuple[int, int] | None = None,
    ) -> Indices:
        """Fill in the times, and the headings: optimal, or down the gradient.

        Returns an order of the cells in which each comes after those that it walks to, nearly.
        The next solve for the same target is quickest if it is given that order. Or it may be
        given a part, with the ``span`` of the lattice that holds it, and then solves only that.
        """
        if self._method == "sweep":
            order = self._sweep(problem, goal, settle=True)
        elif order is None:
            order = self._start(problem, goal)
        else:
            order = self._follow(problem, goal, order)
        self._call(hjb.descend, problem, goal, not self._optimal, span or (0, problem.time.size))
        return order

    def _start(self, problem: hjb.Problem, goal: hjb.Goal) -> Indices:
        order = self._reorder(ordering.march, problem, goal)
        if order is None:
            order = self._sweep(problem, goal, settle=False)
        elif isinstance(problem.medium, hjb.Isotropic) and not problem.current.rate.size:
            return order  # the estimates are exact
        untangled = np.empty_like(order)
        self._call(ordering.untangle, untangled, problem, order)
        return self._follow(problem, goal, untangled)

    def _follow(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices) -> Indices:
        if self._jammed < 2 or self._jammed % _RETRY == 0:
            better = self._reorder(ordering.replay, problem, goal, order)
            if better is not None:
                self._jammed = 0
                return better
        self._jammed += 1
        self._iterate(problem, goal, order)
        return order[np.argsort(problem.time[order])]  # keeps the cells of each circle together

    def _iterate(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices) -> None:
        time = _afresh(problem, goal)
        steps = circles.Steps(np.zeros(time.size), np.zeros((time.size, 4)))
        stale, turn, due = np.ones(time.size, bool), 1, 1
        while self._call(circles.improve, steps, problem, order, stale):
            if turn == due:
                if self._call(circles.evaluate, time, steps, order, problem.stride):
                    stale.fill(True)
                due += 1 + due // 16  # ever rarer, so that its rounding cannot keep the loop going
            turn += 1

    def _sweep(self, problem: hjb.Problem, goal: hjb.Goal, settle: bool) -> Indices:
        """Until the times ``settle``, or only until no more cells are reached."""
        time, reached = _afresh(problem, goal), 0
        stale = np.ones(time.size, bool)
        for turn in count(1):  # in Python, so that Ctrl-C is heard
            if not self._call(ordering.sweep, problem, stale, turn):
                break
            if not settle and reached == (reached := np.isfinite(time).sum()):
                break
        cells = np.flatnonzero(np.isfinite(time) & (problem.links > 0))
        return cells[np.argsort(time[cells])].astype(np.uint32)

    def _reorder(self, kernel: Any, problem: hjb.Problem, *arguments: Any) -> Indices | None:
        ranked = np.empty(problem.time.size, np.uint32)
        first = self._call(kernel, ranked, problem, *arguments)
        return None if first == ordering.OVER_BUDGET else ranked[first:]


def _afresh(problem: hjb.Problem, goal: hjb.Goal) -> Floats:
    problem.time.fill(np.inf)
    problem.time[goal.cells] = goal.times
    return problem.time
