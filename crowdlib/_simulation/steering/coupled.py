"""What the three couplings share: penalties between crowds, and the measure of the gap."""

import math
from abc import abstractmethod

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import report
from crowdlib._models.penalties import SquaredPenalty
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Outcome
from crowdlib._simulation.steering.base import ANYONE, SLOWEST, Steering
from crowdlib._simulation.step_size import check_speed_up
from crowdlib._solvers.grid import Window
from crowdlib._solvers.hamiltonians.exponential import Exponential
from crowdlib._solvers.hamiltonians.interaction import interaction_of
from crowdlib._solvers.hjb import currents, policies
from crowdlib._solvers.hjb.causal_domain import Occupied
from crowdlib._solvers.hjb.update import Hamiltonian, Problem
from crowdlib._solvers.transport.totals import People

_DEEPEST = -math.log(SLOWEST)  # the cost of a penalty at the planners' floor: a gridlock
_MAX_ROUNDS = 200, 10  # in Region 1, and beyond it, where nothing promises an equilibrium
_PATIENCE = 25  # times as many in Region 1, on a small grid and until they first fail
_FAULTS = {
    2: "the crowds may have several equilibria there, so their headings may not be unique",
    3: "a velocity profile may not be convex there, so the quickest heading may not be unique",
}


class Coupled(Steering):
    """Each crowd's speed depends on the others' headings. A subclass says how they ``agree``."""

    def __init__(self, setup: Setup, exits: Exits) -> None:
        super().__init__(setup, exits)
        size, penalty = setup.lattice.size, setup.model.penalty or SquaredPenalty(0)
        crowds, blurred = len(setup.crowds), self.perception.blurs
        self.interaction = interaction_of(penalty, crowds, np.empty(size), blurred)
        check_speed_up(setup, self.interaction.top_factor, "somewhere in its table")
        self.tolerance = setup.numerics.gap_tolerance
        self.spread: dict[int, Floats] = {}  # of mixed policies; see policies.blend
        self._patience = min(max(50_000 // size, 1), _PATIENCE)
        self._known_up_to = self.interaction.last_density

    @abstractmethod
    def agree(self, people: People, saving: bool, rounds: int) -> Outcome:
        """Set every crowd's policy, in at most so many rounds."""

    def steer(self, people: People, saving: bool) -> Outcome:
        self._check_range(self.seen)
        interaction, density = self.interaction, self._in_the_way(self.seen)
        gridlock = interaction.weigh(density, _DEEPEST)
        if self.perception.blurs:
            self._felt = people.density + interaction.depth()
        region, cell = interaction.worst_region()
        rounds = _MAX_ROUNDS[0] * self._patience if region == 1 else _MAX_ROUNDS[1]
        outcome = self.agree(people, saving, 1 if gridlock and region == 3 else rounds)
        self._patience = self._patience if outcome.converged else 1
        if gridlock:
            interaction.weigh(density, np.inf)  # the floor is for planning only
        for crowd, free_speed in enumerate(self.setup.free_speed.tolist()):
            interaction.oppose(self.policy, crowd)
            speed, policy = self.speed[crowd], self.policy[crowd]
            policies.penalised_speed(speed, policy, interaction.hamiltonian, free_speed)
            if crowd in self.spread:
                speed /= self.spread[crowd]
        outcome.region, outcome.region_cell, outcome.fault = region, cell, _FAULTS.get(region, "")
        if interaction.top_factor > 1:
            outcome.shorten = 1 / max(float(self.speed.max() / self.setup.free_speed.max()), 1.0)
        return outcome

    def unhindered(self, cost: Floats) -> Hamiltonian:
        if isinstance(self.interaction.hamiltonian, Exponential):
            return Exponential.empty(cost)
        return super().unhindered(cost)

    def occupied(self, people: People, crowd: int) -> Occupied:
        """A crowd's headings count wherever it slows the others, also beyond its last person."""
        own = super().occupied(people, crowd)
        if not self.perception.blurs:
            return own
        return Occupied(
            self._felt[crowd], own.trace, Window.whole(self.setup.lattice), own.entrances
        )

    def reply(self, people: People, crowd: int, policy: Floats) -> Problem:
        """Solve for one crowd's times, with the others' headings fixed, and fill in ``policy``."""
        hamiltonian = self.interaction.hamiltonian
        hamiltonian.cost[:] = self.cost[crowd]
        self.interaction.oppose(self.policy, crowd)
        self.interaction.complete()
        targets, outward = self.exits.targets[crowd], self.exits.outward[crowd]
        crossings = np.empty(targets.size)
        policies.crossing_times(crossings, hamiltonian, targets, outward)
        return self.solve(people, crowd, hamiltonian, crossings, policy)

    def gap(self, people: People, crowd: int, best: Floats, exact: bool = True) -> Outcome:
        """Replan for one crowd, and measure what its present headings lose against the new ones.

        ``best`` receives the new ones. Unless ``exact`` is set, a gap that is plainly too large is
        only bounded from below.
        """
        policy, problem = self.policy[crowd], self.reply(people, crowd, best)
        regret, loss = np.empty(problem.time.size), np.empty(problem.time.size)  # here, and in all
        policies.regret(regret, policy, problem, self.spread.get(crowd, policies.UNMIXED))
        if self.setup.model.planning == "gradient":  # their own rule has a regret of its own
            policies.regret(loss, best, problem, policies.UNMIXED)
            np.abs(regret - loss, out=regret)
        if self.drift.size:
            walked, policy = policy, policy.copy()
            currents.add_to_routes(policy, regret, walked, problem)
        gap, cell = policies.largest(regret, people.density[crowd], ANYONE)
        if exact or gap < self.tolerance:
            order = self.domains[crowd].order
            policies.accumulate(loss, regret, policy, problem, order, 1e-3 * self.tolerance)
            gap, cell = policies.largest(loss, people.density[crowd], ANYONE)
        return Outcome(gap, cell, gap < self.tolerance)

    def largest_gap(self, people: People) -> Outcome:
        best = np.zeros_like(self.policy[0])
        gaps = [self.gap(people, crowd, best) for crowd in range(len(self.policy))]
        return max(gaps, key=lambda outcome: outcome.gap)

    def _in_the_way(self, density: Floats) -> Floats:
        """The densities, without those in an exit area: they have no heading to disagree with."""
        arrived = self.exits.areas
        if any(map(len, arrived)):
            density = density.copy()
            for own, cells in zip(density, arrived, strict=True):
                own[cells] = 0.0
        return density

    def _check_range(self, density: Floats) -> None:
        if self._known_up_to < np.inf and density.max() > self._known_up_to * (1 + 1e-9):
            last, self._known_up_to = self._known_up_to, np.inf
            report(
                f"model.penalty: a crowd is denser than {last:g} people/m², where the penalty's "
                "table ends. Its last row is used there. Extend the table to say otherwise."
            )
