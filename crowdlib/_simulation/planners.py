"""Choose the headings of one step, for crowds that do not mind each other's."""

from dataclasses import dataclass

import numpy as np

from crowdlib._checks import Floats
from crowdlib._scenario.parts import Numerics
from crowdlib._simulation.state import State
from crowdlib._solvers.hjb import Problem
from crowdlib._solvers.lattice import Indices

ANYONE = 1e-9  # people/m²; the checks look at every cell that holds more


@dataclass(frozen=True)
class Outcome:
    """How a step's planning ended."""

    gap: float = 0.0  # the most seconds that anyone could still gain by replanning
    gap_cell: int = 0
    converged: bool = True
    region: int = 1
    region_cell: int = 0
    fault: str = ""  # what being outside Region 1 means
    shorten: float = 1.0  # the share of the usual time step that is stable


class Independent:
    """Crowds that slow each other only through the total density: one solve each."""

    def __init__(self, state: State, numerics: Numerics) -> None:
        self.state, self.tolerance = state, numerics.gap_tolerance
        self.solves = 0
        self._orders: dict[int, Indices] = {}  # in which each crowd's cells were last updated

    def plan(self, saving: bool) -> Outcome:
        for crowd, policy in enumerate(self.state.policy):
            self._reply(crowd, policy)
        return Outcome()

    def extras(self) -> dict[str, np.ndarray]:
        """Further variables for the result."""
        return {}

    def _describe(self, crowd: int) -> None:
        """Give the planner the floor as one crowd finds it."""
        self.state.crossing_time(crowd, self.state.planner.cost)

    def _exit_times(self, crowd: int) -> Floats:
        """From the centre of an exit's cell it is half a cell to the outside."""
        return 0.5 * self.state.planner.cost[self.state.targets[crowd]]

    def _reply(self, crowd: int, policy: Floats) -> Problem:
        """Solve for one crowd's times, with the others' headings fixed, and fill in ``policy``."""
        state, target = self.state, self.state.targets[crowd]
        self._describe(crowd)
        problem = state.planner.pose(
            state.time[crowd], policy, state.guess[crowd], state.links[crowd]
        )
        optimal, order = state.model.planning == "optimal", self._orders.get(crowd)
        times = self._exit_times(crowd)
        self._orders[crowd] = state.planner.solve(problem, target, times, optimal, order)
        policy[:, target] = state.outward[crowd]
        self.solves += 1
        return problem
