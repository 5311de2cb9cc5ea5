"""Plan only as far out as anyone stands: the paper's causal domain restriction.

People walk towards earlier times, so the floor that is later than the last of them cannot affect
their way. Whether enough of it was planned is checked after each solve.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Cells, Indices, Window, strip, strips
from crowdlib._solvers.hjb.solver import Solver
from crowdlib._solvers.hjb.update import Goal, Problem
from crowdlib._solvers.jit import kernel

# In cells beyond the last person. With anisotropy a cell can lean on a later one, but the effect
# dies out quickly. The margin is for the crowd to change in.
_NEEDED, _CHOSEN = 8, 14
_LIFETIME = 64  # solves, after which the domain is drawn anew
_WORTHWHILE = 0.7  # the largest share of the floor


class Occupied(NamedTuple):
    """Where one crowd is, or may come in."""

    density: Floats
    trace: float  # a density up to this is nobody
    window: Window
    entrances: Cells


class CausalDomain:
    """Solves one crowd's equation again and again, while its exits stay the same."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self._age = solver, _LIFETIME
        self.order: Indices = np.empty(0, np.uint32)  # of the last solve
        self._whole_order: Indices | None = None
        self._rim: Cells | None = None  # of the cells within the domain, if there is one
        self._near_order, self._span = np.empty(0, np.uint32), (0, 0)

    def solve(self, problem: Problem, goal: Goal, crowd: Occupied | None) -> None:
        """Solve as far out as a crowd needs, or everywhere. The rest is then infinitely late."""
        self._age += 1
        if crowd is not None and self._whole_order is not None:
            if self._age > _LIFETIME and self.order is self._whole_order:
                self._draw(problem, goal, crowd)
            if self._age <= _LIFETIME and self._solve_within(problem, goal, crowd):
                return
        self.order = self._whole_order = self._solver.solve(problem, goal, self._whole_order)

    def _draw(self, problem: Problem, goal: Goal, crowd: Occupied) -> None:
        """Choose the cells from the times of the last solve, which covered the floor."""
        self._age, self._rim, time = 0, None, problem.time
        within = time - _CHOSEN * problem.hamiltonian.cost <= _latest(time, crowd)
        within[goal.cells] = True
        cells = np.flatnonzero(within)
        if 0 < len(cells) < _WORTHWHILE * len(self.order):
            on_rim = np.zeros(len(cells), bool)
            for direction, step in enumerate((1, -1, problem.stride, -problem.stride)):
                on_rim |= (problem.links[cells] >> direction & 1 > 0) & ~within[cells + step]
            self._rim, self._near_order = cells[on_rim], self.order[within[self.order]]
            self._span = int(cells[0]), int(cells[-1]) + 1

    def _solve_within(self, problem: Problem, goal: Goal, crowd: Occupied) -> bool:
        if self._rim is None:
            return False
        order = self._solver.solve(problem, goal, self._near_order, self._span)
        edge = problem.time[self._rim] - _NEEDED * problem.hamiltonian.cost[self._rim]
        if not _latest(problem.time, crowd) < edge.min(initial=np.inf):
            self._age = _LIFETIME
            return False
        self.order = self._near_order = order
        return True


@kernel
def _latest(time: Floats, crowd: Occupied) -> float:
    last = 0.0
    for first in strips(crowd.window):
        for c in strip(crowd.window, first):
            if crowd.density[c] > crowd.trace and time[c] > last:
                last = time[c]
    for c in crowd.entrances:
        last = max(last, time[c])
    return last
