"""Solve the HJB equation on a grid, in whichever order is quickest."""

from itertools import chain, count, cycle
from typing import Any

import numpy as np

from crowdlib._solvers import circles, hjb, ordering
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.lattice import Indices

_RETRY = 8  # while a jam lasts, only one solve in so many tries to replay


class Solver:
    """Solves one crowd's problems, in one type of medium.

    With the method ``"sweep"`` it only sweeps. Otherwise it replays the last order of the cells,
    then a new one, and turns to policy iteration if both take too many repairs.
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
        elif (better := self._replay(problem, goal, order)) is not None:
            order = better
        elif span or self._jammed:
            order = self._iterate(problem, goal, order)
        else:
            order = self._start(problem, goal)
        self._call(hjb.descend, problem, goal, not self._optimal, span or (0, problem.time.size))
        return order

    def _start(self, problem: hjb.Problem, goal: hjb.Goal) -> Indices:
        order = self._reorder(
            ordering.march, problem, goal, ordering.Front.empty(problem.time.size)
        )
        if order is None:
            order = self._sweep(problem, goal, settle=False)
        elif isinstance(problem.medium, hjb.Isotropic) and not problem.current.rate.size:
            return order  # the estimates are exact
        order = self._untangle(problem, order)
        better = self._replay(problem, goal, order)
        return self._iterate(problem, goal, order) if better is None else better

    def _replay(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices) -> Indices | None:
        if self._jammed > 1 and self._jammed % _RETRY:
            return None
        better = self._reorder(ordering.replay, problem, goal, order, np.empty(problem.time.size))
        if better is not None:
            self._jammed = 0
        return better

    def _iterate(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices) -> Indices:
        self._jammed += 1
        ordering.restart(time := problem.time, goal)
        steps = circles.Steps(np.zeros(time.size), np.zeros((time.size, 4)))
        stale, due = np.ones(time.size, bool), 1
        passes = chain([order], cycle(_four_orders(order, problem.stride)))
        for turn, cells in enumerate(passes, 1):
            if not self._call(circles.improve, steps, problem, cells, stale):
                break
            if turn == due:
                if self._call(circles.evaluate, time, steps, order, problem.stride):
                    stale.fill(True)
                due += 1 + due // 4  # ever rarer, so that its rounding cannot keep the loop going
        by_time = order[np.argsort(time[order])]  # keeps each circle's cells together
        return self._untangle(problem, by_time)

    def _sweep(self, problem: hjb.Problem, goal: hjb.Goal, settle: bool) -> Indices:
        """Until the times ``settle``, or only until no more cells are reached."""
        ordering.restart(time := problem.time, goal)
        stale, reached = np.ones(time.size, bool), 0
        for turn in count(1):  # in Python, so that Ctrl-C is heard
            if not self._call(ordering.sweep, problem, stale, turn):
                break
            if not settle:
                before, reached = reached, np.isfinite(time).sum()
                if reached == before:
                    break
        cells = np.flatnonzero(np.isfinite(time) & (problem.links > 0))
        return cells[np.argsort(time[cells])].astype(np.uint32)

    def _reorder(self, kernel: Any, problem: hjb.Problem, *arguments: Any) -> Indices | None:
        ranked, log = np.empty(problem.time.size, np.uint32), ordering.Log.empty(problem.time.size)
        first = self._call(kernel, ranked, log, problem, *arguments)
        return None if first == ordering.OVER_BUDGET else ranked[first:]

    def _untangle(self, problem: hjb.Problem, order: Indices) -> Indices:
        untangled, marks = np.empty_like(order), np.zeros((2, problem.time.size), np.uint8)
        self._call(ordering.untangle, untangled, problem, order, marks, np.empty_like(order))
        return untangled


def _four_orders(cells: Indices, stride: int) -> list[Indices]:
    """The cells in the four orders of fast sweeping. No single order suits a wide circle."""
    eastward = np.sort(cells)
    westward = eastward[np.lexsort((stride - eastward % stride, eastward // stride))]
    return [westward, eastward[::-1].copy(), westward[::-1].copy(), eastward]
