"""The paper's coupling: the crowds reply to each other in turn, from the last step's headings.

On a ridge, where two routes are nearly equal, a best reply jumps, and the other crowd's answer to
the jump can make the abandoned route the better one. Then only a mixed equilibrium is left: the
people in that cell split. So after some rounds each reply is averaged into those before.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.state import Outcome
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._solvers.hjb import policies
from crowdlib._solvers.transport.totals import People

_PURE_ROUNDS = 6


class BestReply(Coupled):
    def agree(self, people: People, saving: bool, rounds: int) -> Outcome:
        count, policy = len(self.policy), self.policy
        self.spread.clear()
        for crowd in range(count):
            self.reply(people, crowd, policy[crowd])
        best = np.zeros(policy.shape[1:])
        content = [Outcome()]  # the crowd that replied last has nothing to gain
        for turn in range(rounds * count):
            done, crowd = divmod(turn, count)
            outcome = self.gap(people, crowd, best, exact=False)
            if outcome.converged:
                content.append(outcome)
            elif done < _PURE_ROUNDS:
                policy[crowd] = best
                content = [Outcome()]
            else:
                self._blend(crowd, best, weight=4 / (5 + done - _PURE_ROUNDS))
                content = []
            if len(content) == count:
                return max(content, key=lambda outcome: outcome.gap)
        return self.largest_gap(people)

    def _blend(self, crowd: int, best: Floats, weight: float) -> None:
        """Send a share of each cell's people along the best reply."""
        if crowd not in self.spread:
            self.spread[crowd] = np.ones(self.setup.lattice.size)
        policy, hamiltonian = self.policy[crowd], self.interaction.hamiltonian
        policies.blend(policy, self.spread[crowd], best, hamiltonian, weight)
