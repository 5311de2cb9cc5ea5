"""The paper's more careful coupling: a finite game in every cell, whose equilibria are counted."""

import math
from dataclasses import replace

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Outcome
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._solvers.grid import compass, parts
from crowdlib._solvers.hamiltonians import bimatrix
from crowdlib._solvers.transport.totals import People


class Pointwise(Coupled):
    """Both crowds' times and headings are updated together, cell by cell."""

    slides = restricts = False

    def __init__(self, setup: Setup, exits: Exits) -> None:
        self._compass = compass(setup.numerics.headings)
        self._choice = np.full((2, setup.lattice.size), -1)
        self._counts = np.zeros(setup.lattice.size, np.intp)
        super().__init__(setup, exits)

    def redirect(self, exits: Exits) -> None:
        super().redirect(exits)
        self._choice[:] = -1
        for crowd, (east, west, north, south) in enumerate(exits.outward):
            nearest = (self._compass @ [east - west, north - south]).argmax(axis=0)
            has_heading = east + west + north + south > 0
            self._choice[crowd, exits.targets[crowd]] = np.where(has_heading, nearest, -1)

    def agree(self, people: People, saving: bool, rounds: int) -> Outcome:
        setup, time, depth = self.setup, self.time, self.interaction.depth()
        time[:] = np.inf
        for crowd in range(2):
            time[crowd, self.exits.targets[crowd]] = 0.0
        problem = bimatrix.Problem(
            penalties=self.interaction.penalties,
            depth=depth,
            top_factor=self.interaction.top_factor,
            cost=self.cost,
            current=self.drift,
            links=self.exits.links,
            stride=setup.lattice.stride,
            compass=self._compass,
            time=time,
            choice=self._choice,
        )
        stale = setup.links > 0
        for turn in range(60 + min(rounds, 200)):  # a winding floor takes many sweeps to cross
            if not bimatrix.settle(problem, stale, turn):
                break
        self.solves += 2
        table = parts(*np.vstack([self._compass, (0, 0)]).T)
        for policy, choice in zip(self.policy, self._choice, strict=True):
            policy[:] = table[:, choice]
        if saving:
            self._counts[:] = setup.links > 0
            bimatrix.count(self._counts, np.flatnonzero((depth > 0).all(axis=0)), problem)

        # The gap is measured against continuous headings, so it includes what the compass costs.
        outcome = self.largest_gap(people)
        longest = time.max(where=(people.density > 0) & (time < np.inf), initial=0.0)
        compass_loss = 2 * longest * (1 / math.cos(math.pi / len(self._compass)) - 1)
        return replace(outcome, converged=outcome.gap < self.tolerance + compass_loss)

    def extras(self) -> dict[str, np.ndarray]:
        return {"equilibria": self.setup.lattice.view(self._counts)}
