"""Each crowd replies once, to the others' headings of the step before.

Nothing is meant to converge. Measuring the gap would double the cost, so it is measured at the
saved times only.
"""

from dataclasses import replace

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Outcome
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._solvers.transport.totals import People


class Lagged(Coupled):
    def __init__(self, setup: Setup, exits: Exits) -> None:
        super().__init__(setup, exits)
        self._next = np.zeros_like(self.policy)

    def agree(self, people: People, saving: bool, rounds: int) -> Outcome:
        for _ in range(1 if self.solves else 2):  # the first step needs a step before it
            for crowd, policy in enumerate(self._next):
                self.reply(people, crowd, policy)
            self.policy, self._next = self._next, self.policy
        return replace(self.largest_gap(people), converged=True) if saving else Outcome()
