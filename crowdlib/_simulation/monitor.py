"""The paper's run-time check: are the headings well defined, and did the crowds agree on them?"""

import math

import numpy as np

from crowdlib._errors import ConsistencyError, ConsistencyWarning, report
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import State
from crowdlib._simulation.steering.base import Outcome
from crowdlib._solvers.felt import FeltDensity

UNLOCKING = (
    "In the paper's model opposed crowds lock, where real people walk on. Set or raise "
    "model.passing to let them change places. Set spread: quickest on an entrance that is also an "
    "exit, and model.door_flow for what a door passes."
)


class Monitor:
    """Keeps the worst of a run, and speaks up the first time it matters, unless it is ``quiet``."""

    def __init__(self, setup: Setup, state: State, quiet: bool) -> None:
        self._setup, self._state, self.quiet = setup, state, quiet
        self.worst = {"region": 1, "nash_gap": 0.0, "peak_density": 0.0, "standstill": 0}
        self._recent = dict(self.worst)  # since the last saved time
        self.left_region_1 = self.stood_still = math.inf  # the first times
        floor_area = setup.grid.floor_area.reshape(-1, state.lattice.stride)
        self._felt = FeltDensity(floor_area, setup.grid.cell_size)
        self._said: set[str] = set()

    def check_plans(self, now: float, outcome: Outcome) -> None:
        """Take in how the planning ended."""
        self._keep("region", outcome.region)
        self._keep("nash_gap", outcome.gap)
        if outcome.region > 1 and "region" not in self._said:
            self.left_region_1 = now
            self._speak(
                "region",
                f"The run left Region 1 for Region {outcome.region} "
                f"{self._where(now, outcome.region_cell)}: {outcome.fault}.",
            )
        if not outcome.converged and not self._said:
            self._speak(
                "gap",
                f"The crowds' headings did not converge {self._where(now, outcome.gap_cell)}: "
                f"people there could still gain {outcome.gap:.2g} s by replanning. "
                "The result's nash_gap has the gap at every saved time.",
            )

    def check_people(self, now: float, standstill: int | None) -> None:
        """Take in the density, and the cell of a standstill if there is one."""
        peak = self._felt.highest(self._state.people, above=self._recent["peak_density"])
        self._keep("peak_density", peak)
        self._keep("standstill", standstill is not None)
        if standstill is not None and self.stood_still == math.inf:
            self.stood_still = now
            if not self.quiet:
                where = self._where(now, standstill)
                report(
                    f"People have all but stopped leaving {where}. {UNLOCKING}", ConsistencyWarning
                )

    def _keep(self, key: str, value: float) -> None:
        if value > self._recent[key]:
            self._recent[key], self.worst[key] = value, max(value, self.worst[key])

    def take_recent(self) -> dict[str, float]:
        """The worst since this was last called."""
        recent, self._recent = self._recent, dict.fromkeys(self._recent, 0)
        return recent

    def _where(self, now: float, cell: int) -> str:
        grid, crowds = self._setup.grid, self._setup.crowds
        row, column = np.subtract(divmod(cell, self._state.lattice.stride), 1)
        densities = zip(crowds, self._state.density[:, cell], strict=True)
        return (
            f"at t = {now:g} s, at ({grid.x[column]:.10g}, {grid.y[row]:.10g}) m, where the "
            f"density is {' and '.join(f'{rho:.3g} for {crowd.name}' for crowd, rho in densities)} "
            "(people/m²)"
        )

    def _speak(self, topic: str, message: str) -> None:
        if self._setup.numerics.on_inconsistency == "stop":
            raise ConsistencyError(f"{message} Set numerics.on_inconsistency to warn to run on.")
        self._said.add(topic)
        if not self.quiet:
            report(message, ConsistencyWarning)
