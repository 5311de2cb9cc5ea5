"""Solve the HJB equation on a grid, in whichever order is quickest."""

from itertools import chain, count, cycle

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Indices
from crowdlib._solvers.hjb import gauss_seidel, marching, policy_iteration
from crowdlib._solvers.hjb.gauss_seidel import FirstOrder, Queue
from crowdlib._solvers.hjb.update import Goal, Isotropic, Problem, descend

_BUDGET = 4  # updates a cell. Strong anisotropy can need more; then see policy_iteration.py


class Solver:
    """Solves one crowd's problems, in one type of Hamiltonian.

    With the method ``"sweep"`` it only sweeps. Otherwise it follows the last order of the cells,
    then a new one, and turns to policy iteration if both take too many repairs.
    """

    def __init__(self, method: str, optimal: bool) -> None:
        self._method, self._optimal = method, optimal
        self._jammed = False  # whether the last solve needed policy iteration

    def solve(
        self,
        problem: Problem,
        goal: Goal,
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
        elif (better := self._follow(problem, goal, order)) is not None:
            order = better
        elif span or self._jammed:
            order = self._iterate(problem, goal, order)
        else:
            order = self._start(problem, goal)
        descend(problem, goal, not self._optimal, span or (0, problem.time.size))
        return order

    def _start(self, problem: Problem, goal: Goal) -> Indices:
        size = _afresh(problem.time, goal).size
        log = np.empty(_BUDGET * size, np.uint32)
        order = _ranked(log, marching.march(log, problem, marching.Front.empty(size)), problem)
        if order is None:
            order = self._sweep(problem, goal, settle=False)
        elif isinstance(problem.hamiltonian, Isotropic) and not problem.current.rate.size:
            return order  # the estimates are exact
        order = self._sort(problem, order)
        better = self._follow(problem, goal, order)
        return self._iterate(problem, goal, order) if better is None else better

    def _follow(self, problem: Problem, goal: Goal, order: Indices) -> Indices | None:
        size = _afresh(problem.time, goal).size
        log, queue = np.empty(_BUDGET * size, np.uint32), Queue.empty(size)
        updates = gauss_seidel.in_order(FirstOrder(log), problem, order, queue, log.size)
        self._jammed &= updates == gauss_seidel.OVER_BUDGET
        return order if updates == order.size else _ranked(log, updates, problem)

    def _iterate(self, problem: Problem, goal: Goal, order: Indices) -> Indices:
        self._jammed, time = True, _afresh(problem.time, goal)
        steps = policy_iteration.Steps(np.zeros(time.size), np.zeros((time.size, 4)))
        stale, due = np.ones(time.size, bool), 1
        passes = chain([order], cycle(_four_orders(order, problem.stride)))
        for turn, cells in enumerate(passes, 1):
            if not policy_iteration.improve(steps, problem, cells, stale):
                break
            if turn == due:
                if policy_iteration.evaluate(time, steps, order, problem.stride):
                    stale.fill(True)
                due += 1 + due // 4  # ever rarer, so that its rounding cannot keep the loop going
        by_time = order[np.argsort(time[order])]  # keeps each circle's cells together
        return self._sort(problem, by_time)

    def _sweep(self, problem: Problem, goal: Goal, settle: bool) -> Indices:
        """Until the times ``settle``, or only until no more cells are reached."""
        time = _afresh(problem.time, goal)
        stale, reached = np.ones(time.size, bool), 0
        for turn in count(1):  # in Python, so that Ctrl-C is heard
            if not gauss_seidel.sweep(problem, stale, turn):
                break
            if not settle:
                before, reached = reached, np.isfinite(time).sum()
                if reached == before:
                    break
        cells = np.flatnonzero(np.isfinite(time) & (problem.links > 0))
        return cells[np.argsort(time[cells])].astype(np.uint32)

    def _sort(self, problem: Problem, order: Indices) -> Indices:
        ordered, marks = np.empty_like(order), np.zeros((2, problem.time.size), np.uint8)
        marching.topological_sort(ordered, problem, order, marks, np.empty_like(order))
        return ordered


def _four_orders(cells: Indices, stride: int) -> list[Indices]:
    """The cells in the four orders of fast sweeping. No single order suits a wide circle."""
    eastward = np.sort(cells)
    westward = eastward[np.lexsort((stride - eastward % stride, eastward // stride))]
    return [westward, eastward[::-1].copy(), westward[::-1].copy(), eastward]


def _afresh(time: Floats, goal: Goal) -> Floats:
    time.fill(np.inf)
    time[goal.cells] = goal.times
    return time


def _ranked(log: Indices, count: int, problem: Problem) -> Indices | None:
    """The cells off the target by their last update, if those were within the budget."""
    if count == gauss_seidel.OVER_BUDGET:
        return None
    ranked = np.empty(problem.time.size, np.uint32)
    return ranked[gauss_seidel.by_last_update(ranked, log[:count], problem.links.copy()) :]
