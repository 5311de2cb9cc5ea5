"""What the three couplings share: penalties between crowds, and the measure of the gap."""

import math
from abc import abstractmethod

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import report
from crowdlib._models.penalties import SquaredPenalty
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._simulation.steering.base import ANYONE, SLOWEST, Outcome, Steering
from crowdlib._solvers import currents, policies
from crowdlib._solvers.hindrance import hindrance
from crowdlib._solvers.hjb import Problem

_DEEPEST = -math.log(SLOWEST)  # the cost of a penalty at the planners' floor: a gridlock
_MAX_ROUNDS = 200, 10  # in Region 1, and beyond it, where nothing promises an equilibrium
_PATIENCE = 25  # times as many in Region 1, on a small grid and until they first fail
_FAULTS = {
    2: "the crowds may have several equilibria there, and the run follows one of them",
    3: "a velocity profile may not be convex there, so the quickest heading may not be unique",
}


class Coupled(Steering):
    """Each crowd's speed depends on the others' headings. A subclass says how they ``agree``."""

    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        super().__init__(setup, state, ways)
        size, penalty = state.lattice.size, setup.model.penalty or SquaredPenalty(0)
        self.hindrance = hindrance(penalty, state.count, np.empty(size))
        self.tolerance = setup.numerics.gap_tolerance
        self.spread: dict[int, Floats] = {}  # of mixed policies; see policies.blend
        self._patience = min(max(50_000 // size, 1), _PATIENCE)
        self._known_up_to = self.hindrance.last_density

    @abstractmethod
    def agree(self, saving: bool, rounds: int) -> Outcome:
        """Set every crowd's policy, in at most so many rounds."""

    def steer(self, saving: bool) -> Outcome:
        state, plans, hindrance = self.state, self.plans, self.hindrance
        self._check_range()
        density = self._in_the_way()
        gridlock = hindrance.weigh(density, _DEEPEST)
        region, cell = hindrance.worst_region()
        rounds = _MAX_ROUNDS[0] * self._patience if region == 1 else _MAX_ROUNDS[1]
        outcome = self.agree(saving, 1 if gridlock and region == 3 else rounds)
        self._patience = self._patience if outcome.converged else 1
        if gridlock:
            hindrance.weigh(density, np.inf)  # the floor is for planning only
        for crowd, free_speed in enumerate(state.free_speed.tolist()):
            hindrance.oppose(plans.policy, crowd)
            speed, policy = plans.speed[crowd], plans.policy[crowd]
            self.call(policies.penalised_speed, speed, policy, hindrance.medium, free_speed)
            if crowd in self.spread:
                speed /= self.spread[crowd]
        outcome.region, outcome.region_cell, outcome.fault = region, cell, _FAULTS.get(region, "")
        outcome.shorten = hindrance.top_factor ** (1 - state.count)
        return outcome

    def reply(self, crowd: int, policy: Floats) -> Problem:
        """Solve for one crowd's times, with the others' headings fixed, and fill in ``policy``."""
        medium = self.hindrance.medium
        medium.cost[:] = self.cost[crowd]
        self.hindrance.oppose(self.plans.policy, crowd)
        self.hindrance.complete()
        targets, outward = self.ways.targets[crowd], self.ways.outward[crowd]
        crossings = np.empty(targets.size)
        self.call(policies.crossing_times, crossings, medium, targets, outward)
        return self.solve(crowd, medium, crossings, policy)

    def gap(self, crowd: int, best: Floats, exact: bool = True) -> Outcome:
        """Replan for one crowd, and measure what its present headings lose against the new ones.

        ``best`` receives the new ones. Unless ``exact`` is set, a gap that is plainly too large is
        only bounded from below.
        """
        policy, problem, call = self.plans.policy[crowd], self.reply(crowd, best), self.call
        regret, loss = np.empty(problem.time.size), np.empty(problem.time.size)  # here, and in all
        call(policies.regret, regret, policy, problem, self.spread.get(crowd, policies.UNMIXED))
        if self.setup.model.planning == "gradient":  # their own rule has a regret of its own
            call(policies.regret, loss, best, problem, policies.UNMIXED)
            np.abs(regret - loss, out=regret)
        if self.drift.size:
            walked, policy = policy, policy.copy()
            call(currents.add_to_routes, policy, regret, walked, problem)
        gap, cell = call(policies.largest, regret, self.state.density[crowd], ANYONE)
        if exact or gap < self.tolerance:
            order = self.horizons[crowd].order
            call(policies.accumulate, loss, regret, policy, problem, order, 1e-3 * self.tolerance)
            gap, cell = call(policies.largest, loss, self.state.density[crowd], ANYONE)
        return Outcome(gap, cell, gap < self.tolerance)

    def largest_gap(self) -> Outcome:
        best = np.zeros_like(self.plans.policy[0])
        gaps = [self.gap(crowd, best) for crowd in range(self.state.count)]
        return max(gaps, key=lambda outcome: outcome.gap)

    def _in_the_way(self) -> Floats:
        """The densities, without those in an exit area: they have no heading to disagree with."""
        arrived, density = self.ways.areas, self.state.density
        if any(map(len, arrived)):
            density = density.copy()
            for own, cells in zip(density, arrived, strict=True):
                own[cells] = 0.0
        return density

    def _check_range(self) -> None:
        if self._known_up_to < np.inf and self.state.density.max() > self._known_up_to * (1 + 1e-9):
            last, self._known_up_to = self._known_up_to, np.inf
            report(
                f"model.penalty: a crowd is denser than {last:g} people/m², where the penalty's "
                "table ends. Its last row is used there. Extend the table to say otherwise."
            )
