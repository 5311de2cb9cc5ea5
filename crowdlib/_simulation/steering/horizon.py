"""Plan only as far out as anyone stands: the paper's causal domain restriction.

People walk towards earlier times, so the floor that is later than the last of them cannot affect
their way. Whether enough of it was planned is checked after each solve.
"""

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State
from crowdlib._solvers import census, hjb
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.lattice import Cells, Indices
from crowdlib._solvers.solver import Solver

# In cells beyond the last person. With anisotropy a cell can lean on a later one, but the effect
# dies out quickly. The margin is for the crowd to change in.
_NEEDED, _CHOSEN = 8, 14
_LIFETIME = 64  # solves, after which the horizon is drawn anew
_WORTHWHILE = 0.7  # the largest share of the floor


class Horizon:
    """Solves one crowd's equation again and again, while its exits stay the same."""

    def __init__(self, setup: Setup, state: State, crowd: int) -> None:
        self._solver = Solver(setup.method, setup.model.planning == "optimal")
        self._state, self._crowd, self._call = state, crowd, Caller()
        self.order: Indices = np.empty(0, np.uint32)  # of the last solve
        self._whole_order: Indices | None = None
        self._rim: Cells | None = None  # of the cells within the horizon, if there is one
        self._near_order, self._span = np.empty(0, np.uint32), (0, 0)
        self._age = _LIFETIME

    def solve(self, problem: hjb.Problem, goal: hjb.Goal, everywhere: bool) -> None:
        """Solve ``everywhere``, or as far out as needed. The rest is then infinitely late."""
        self._age += 1
        if not everywhere and self._whole_order is not None:
            if self._age > _LIFETIME and self.order is self._whole_order:
                self._draw(problem, goal, self._whole_order)
            if self._age <= _LIFETIME and self._solve_within(problem, goal):
                return
        self._whole_order = self._solver.solve(problem, goal, self._whole_order)
        self.order = self._whole_order

    def _last(self, problem: hjb.Problem) -> float:
        return self._state.latest(problem.time, self._crowd)

    def _draw(self, problem: hjb.Problem, goal: hjb.Goal, order: Indices) -> None:
        """Choose the cells from the times of the last solve, which covered the floor."""
        self._age, self._rim = 0, None
        within = problem.time - _CHOSEN * problem.medium.cost <= self._last(problem)
        within[goal.cells] = True
        cells = np.flatnonzero(within)
        if 0 < len(cells) < _WORTHWHILE * len(order):
            on_rim = np.zeros(len(cells), bool)
            for direction, step in enumerate((1, -1, problem.stride, -problem.stride)):
                on_rim |= (problem.links[cells] >> direction & 1 > 0) & ~within[cells + step]
            self._rim, self._near_order = cells[on_rim], order[within[order]]
            self._span = int(cells[0]), int(cells[-1]) + 1

    def _solve_within(self, problem: hjb.Problem, goal: hjb.Goal) -> bool:
        if self._rim is None:
            return False
        order = self._solver.solve(problem, goal, self._near_order, self._span)
        edge = self._call(census.earliest, problem.time, problem.medium.cost, self._rim, _NEEDED)
        if not self._last(problem) < edge:
            self._age = _LIFETIME
            return False
        self.order = self._near_order = order
        return True
