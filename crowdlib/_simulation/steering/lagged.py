"""Each crowd replies once, to the others' headings of the step before.

Nothing is meant to converge. Measuring the gap would double the cost, so it is measured at the
saved times only.
"""

from dataclasses import replace

import numpy as np

from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State, Ways
from crowdlib._simulation.steering.base import Outcome
from crowdlib._simulation.steering.coupled import Coupled


class Lagged(Coupled):
    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        super().__init__(setup, state, ways)
        self._next = np.zeros_like(self.plans.policy)

    def agree(self, saving: bool, rounds: int) -> Outcome:
        for _ in range(1 if self.solves else 2):  # the first step needs a step before it
            for crowd, policy in enumerate(self._next):
                self.reply(crowd, policy)
            self.plans.policy, self._next = self._next, self.plans.policy
        return replace(self.largest_gap(), converged=True) if saving else Outcome()
