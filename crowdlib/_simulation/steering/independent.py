"""Crowds that slow each other only through the total density: one solve each."""

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._simulation.steering.base import Outcome, Steering
from crowdlib._solvers.hjb import Isotropic


class Independent(Steering):
    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        super().__init__(setup, state, ways)
        self._medium = Isotropic(cost=np.empty(state.lattice.size))

    def steer(self, saving: bool) -> Outcome:
        cost = self._medium.cost
        for crowd, policy in enumerate(self.plans.policy):
            self.reckon(crowd, cost)
            self.solve(crowd, self._medium, cost[self.ways.targets[crowd]], policy)
        return Outcome()
