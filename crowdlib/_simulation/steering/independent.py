"""Crowds that slow each other only through the total density: one solve each."""

from crowdlib._simulation.steering.base import Outcome, Steering
from crowdlib._solvers.hjb import Isotropic


class Independent(Steering):
    def steer(self, saving: bool) -> Outcome:
        for crowd, targets in enumerate(self.ways.targets):
            cost = self.cost[crowd]
            self.solve(crowd, Isotropic(cost), cost[targets], self.plans.policy[crowd])
        return Outcome()
