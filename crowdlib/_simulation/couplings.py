"""Choose the headings of one step, when each crowd's speed depends on the others' headings."""

from dataclasses import replace

import numpy as np

from crowdlib._checks import Floats
from crowdlib._scenario.parts import Numerics
from crowdlib._simulation.planners import ANYONE, Independent, Outcome
from crowdlib._simulation.state import STRONGEST, State
from crowdlib._solvers import policies
from crowdlib._theory.regions import _region

_MAX_ROUNDS = 200, 10  # in Region 1, and beyond it, where nothing promises an equilibrium
_PURE_ROUNDS = 6
_FAULTS = {
    2: "the crowds may have several equilibria there, and the run follows one of them",
    3: "a velocity profile may not be convex there, so the quickest heading may not be unique",
}


class Opposed(Independent):
    """What the three couplings share: penalties between crowds, and the measure of the gap."""

    def __init__(self, state: State, numerics: Numerics) -> None:
        super().__init__(state, numerics)
        self._best = np.zeros_like(state.policy[0])
        self._lost = np.empty(state.lattice.size)
        self._spread: dict[int, Floats] = {}  # of mixed policies; see policies.blend

    def plan(self, saving: bool) -> Outcome:
        state, planner = self.state, self.state.planner
        state.weigh(STRONGEST)
        region, cell = self._worst_region()
        gridlock = region == 3 and state.strength.max() == STRONGEST
        outcome = self._agree(saving, 1 if gridlock else _MAX_ROUNDS[region > 1])
        if gridlock:
            state.weigh(np.inf)  # the floor is for planning only
        for crowd, policy in enumerate(state.policy):
            self._oppose(crowd)
            free = state.free_speed[crowd]
            policies.pace(state.speed[crowd], policy, planner.medium, planner.others, free)
            if crowd in self._spread:
                state.speed[crowd] /= self._spread[crowd]
        return replace(outcome, region=region, region_cell=cell, fault=_FAULTS.get(region, ""))

    def _agree(self, saving: bool, rounds: int) -> Outcome:
        """Set every crowd's policy."""
        raise NotImplementedError

    def _worst_region(self) -> tuple[int, int]:
        """With more than two crowds, the weakest is set against all the others together."""
        summed = self.state.strength.sum(axis=0, out=self._lost)
        if _region(summed.max(), 0.0) == 1:
            return 1, 0
        weakest = self.state.strength.min(axis=0)
        regions = _region(weakest, summed - weakest)
        return int(regions.max()), int(np.argmax(summed * (regions == regions.max())))

    def _largest_gap(self) -> Outcome:
        return max(map(self._gap, range(self.state.count)), key=lambda outcome: outcome.gap)

    def _oppose(self, crowd: int) -> None:
        state, planner = self.state, self.state.planner
        for number, other in enumerate(c for c in range(state.count) if c != crowd):
            against = state.strength[other], state.policy[other]
            policies.oppose(planner.medium, planner.others, *against, number == 0)

    def _describe(self, crowd: int) -> None:
        super()._describe(crowd)
        self._oppose(crowd)
        self.state.planner.penalise()

    def _exit_times(self, crowd: int) -> Floats:
        east, west, north, south = self.state.outward[crowd]
        kx, ky = self.state.planner.medium[1:3, self.state.targets[crowd]]
        return super()._exit_times(crowd) * np.exp((west - east) * kx + (south - north) * ky)

    def _gap(self, crowd: int, exact: bool = True) -> Outcome:
        """Replan for one crowd, and measure what its present headings lose against the new ones.

        Unless ``exact`` is set, a gap that is plainly too large is only bounded from below.
        """
        state, planner, lost = self.state, self.state.planner, self._lost
        policy, problem = state.policy[crowd], self._reply(crowd, self._best)
        scratch, by_gradient = planner.others, state.model.planning == "gradient"
        if by_gradient:  # these people replan by their own rule, which has a regret of its own
            policies.regret(scratch, self._best, problem)
        if crowd in self._spread:
            planner.cost *= self._spread[crowd]
        policies.regret(lost, policy, problem)
        if by_gradient:
            np.abs(lost - scratch, out=lost)
        present = state.density[crowd] > ANYONE
        if exact or np.multiply(lost, present, out=scratch).max() < self.tolerance:
            route = policy, planner.stride, self._orders[crowd]
            policies.accumulate(scratch, lost, *route, 1e-3 * self.tolerance)
            lost = scratch
        lost *= present
        cell = int(lost.argmax())
        return Outcome(float(lost[cell]), cell, bool(lost[cell] < self.tolerance))


class BestReply(Opposed):
    """The crowds reply to each other in turn, starting from the last step's headings.

    On a ridge, where two routes are nearly equal, a best reply jumps, and the other crowd's answer
    to the jump can make the abandoned route the better one. Then only a mixed equilibrium is left:
    the people in that cell split. So after some rounds each reply is averaged into those before.
    """

    def _agree(self, saving: bool, rounds: int) -> Outcome:
        state = self.state
        self._spread.clear()
        for crowd in range(state.count):
            self._reply(crowd, state.policy[crowd])
        content = [Outcome()]  # the crowd that replied last has nothing to gain
        for turn in range(rounds * state.count):
            done, crowd = divmod(turn, state.count)
            outcome = self._gap(crowd, exact=False)
            if outcome.converged:
                content.append(outcome)
            elif done < _PURE_ROUNDS:
                state.policy[crowd], self._best = self._best, state.policy[crowd]
                content = [Outcome()]
            else:
                self._blend(crowd, weight=4 / (5 + done - _PURE_ROUNDS))
                content = []
            if len(content) == state.count:
                return max(content, key=lambda outcome: outcome.gap)
        return self._largest_gap()

    def _blend(self, crowd: int, weight: float) -> None:
        """Send a share of each cell's people along the best reply."""
        if crowd not in self._spread:
            self._spread[crowd] = np.ones_like(self._lost)
        policy, medium = self.state.policy[crowd], self.state.planner.medium
        policies.blend(policy, self._spread[crowd], self._best, medium, weight)


class Lagged(Opposed):
    """Each crowd replies once, to the others' headings of the step before.

    Nothing is meant to converge. Measuring the gap would double the cost, so it is measured at the
    saved times only.
    """

    def __init__(self, state: State, numerics: Numerics) -> None:
        super().__init__(state, numerics)
        self._next = [np.zeros_like(policy) for policy in state.policy]

    def _agree(self, saving: bool, rounds: int) -> Outcome:
        for _ in range(1 if self.solves else 2):  # the first step needs a step before it
            for crowd, policy in enumerate(self._next):
                self._reply(crowd, policy)
            self.state.policy, self._next = self._next, self.state.policy
        return replace(self._largest_gap(), converged=True) if saving else Outcome()
