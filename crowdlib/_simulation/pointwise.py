"""The paper's more careful coupling: a finite game in every cell, whose equilibria are counted."""

import math
from dataclasses import replace

import numpy as np

from crowdlib._scenario.parts import Numerics
from crowdlib._simulation.couplings import Opposed
from crowdlib._simulation.planners import Outcome
from crowdlib._simulation.state import State
from crowdlib._solvers import bimatrix
from crowdlib._solvers.lattice import compass, parts


class Pointwise(Opposed):
    """Both crowds' times and headings are updated together, cell by cell."""

    def __init__(self, state: State, numerics: Numerics) -> None:
        super().__init__(state, numerics)
        self.compass = compass(numerics.headings)
        self.choice = np.full((2, state.lattice.size), -1)
        for crowd, (east, west, north, south) in enumerate(state.outward):
            nearest = (self.compass @ [east - west, north - south]).argmax(axis=0)
            self.choice[crowd, state.targets[crowd]] = np.where(
                east + west + north + south, nearest, -1
            )
        self.cost = np.empty_like(state.time)
        self.problem = state.time, state.links, self.cost, state.strength, state.lattice.stride
        self.counts = np.zeros(state.lattice.size, np.intp)

    def _agree(self, saving: bool, rounds: int) -> Outcome:
        state = self.state
        state.time[:] = np.inf
        for crowd in range(2):
            state.crossing_time(crowd, self.cost[crowd])
            state.time[crowd, state.targets[crowd]] = 0.0
        stale = state.walls > 0
        for turn in range(60 + rounds):  # a winding floor takes many sweeps to cross
            if not bimatrix.settle(self.choice, stale, self.problem, self.compass, turn):
                break
        self.solves += 2
        table = parts(*np.vstack([self.compass, (0, 0)]).T)
        for crowd, policy in enumerate(state.policy):
            policy[:] = table[:, self.choice[crowd]]
        if saving:
            self.counts[:] = state.walls > 0
            shared = np.flatnonzero((state.strength > 0).all(axis=0))
            bimatrix.count(self.counts, shared, self.choice, self.problem, self.compass)

        # The gap is measured against continuous headings, so it includes what the compass costs.
        outcome = self._largest_gap()
        longest = state.time.max(where=state.density > 0, initial=0.0)
        compass_loss = 2 * longest * (1 / math.cos(math.pi / len(self.compass)) - 1)
        return replace(outcome, converged=outcome.gap < self.tolerance + compass_loss)

    def extras(self) -> dict[str, np.ndarray]:
        return {"equilibria": self.state.lattice.view(self.counts)}
