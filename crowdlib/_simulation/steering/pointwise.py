"""The paper's more careful coupling: a finite game in every cell, whose equilibria are counted."""

import math
from dataclasses import replace

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._simulation.steering.base import Outcome
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._solvers import bimatrix
from crowdlib._solvers.lattice import compass, parts


class Pointwise(Coupled):
    """Both crowds' times and headings are updated together, cell by cell."""

    slides = has_horizon = False

    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        self._compass = compass(setup.numerics.headings)
        self._choice = np.full((2, state.lattice.size), -1)
        self._counts = np.zeros(state.lattice.size, np.intp)
        super().__init__(setup, state, ways)

    def redirect(self, ways: Ways) -> None:
        super().redirect(ways)
        self._choice[:] = -1
        for crowd, (east, west, north, south) in enumerate(ways.outward):
            nearest = (self._compass @ [east - west, north - south]).argmax(axis=0)
            has_heading = east + west + north + south > 0
            self._choice[crowd, ways.targets[crowd]] = np.where(has_heading, nearest, -1)

    def agree(self, saving: bool, rounds: int) -> Outcome:
        state, time, depth = self.state, self.plans.time, self.hindrance.depth()
        time[:] = np.inf
        for crowd in range(2):
            time[crowd, self.ways.targets[crowd]] = 0.0
        problem = bimatrix.Problem(
            penalties=self.hindrance.penalties,
            depth=depth,
            top_factor=self.hindrance.top_factor,
            cost=self.cost,
            current=self.drift,
            links=self.ways.links,
            stride=state.lattice.stride,
            compass=self._compass,
            time=time,
            choice=self._choice,
        )
        stale = state.links > 0
        for turn in range(60 + min(rounds, 200)):  # a winding floor takes many sweeps to cross
            if not bimatrix.settle(problem, stale, turn):
                break
        self.solves += 2
        table = parts(*np.vstack([self._compass, (0, 0)]).T)
        for policy, choice in zip(self.plans.policy, self._choice, strict=True):
            policy[:] = table[:, choice]
        if saving:
            self._counts[:] = state.links > 0
            bimatrix.count(self._counts, np.flatnonzero((depth > 0).all(axis=0)), problem)

        # The gap is measured against continuous headings, so it includes what the compass costs.
        outcome = self.largest_gap()
        longest = time.max(where=(state.density > 0) & (time < np.inf), initial=0.0)
        compass_loss = 2 * longest * (1 / math.cos(math.pi / len(self._compass)) - 1)
        return replace(outcome, converged=outcome.gap < self.tolerance + compass_loss)

    def extras(self) -> dict[str, np.ndarray]:
        return {"equilibria": self.state.lattice.view(self._counts)}
