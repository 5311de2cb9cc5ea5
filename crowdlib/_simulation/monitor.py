"""The paper's run-time check: are the headings well defined, and did the crowds agree on them?"""

import warnings

import numpy as np

from crowdlib._errors import ConsistencyError, ConsistencyWarning
from crowdlib._grid.building import Grid
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.planners import Outcome
from crowdlib._simulation.state import State


class Monitor:
    """Keeps the worst since the last saved time, and speaks up the first time it matters."""

    def __init__(self, scenario: Scenario, grid: Grid, state: State) -> None:
        self.scenario, self.state, self.x, self.y = scenario, state, grid.x, grid.y
        self.worst = {"region": 1, "nash_gap": 0.0, "peak_density": 0.0}
        self._left_region_1 = self._stalled = False

    def observe(self, now: float, outcome: Outcome) -> None:
        seen = outcome.region, outcome.gap, float(self.state.total.max())
        for key, value in zip(self.worst, seen, strict=True):
            self.worst[key] = max(self.worst[key], value)
        if outcome.region > 1 and not self._left_region_1:
            self._left_region_1 = True
            self._speak(
                f"The run left Region 1 for Region {outcome.region} "
                f"{self._where(now, outcome.region_cell)}: {outcome.fault}."
            )
        if not outcome.converged and not (self._stalled or self._left_region_1):
            self._stalled = True
            self._speak(
                f"The crowds' headings did not converge {self._where(now, outcome.gap_cell)}: "
                f"people there could still gain {outcome.gap:.2g} s by replanning. "
                "The result's nash_gap has the gap at every saved time."
            )

    def take_worst(self) -> dict[str, float]:
        worst, self.worst = self.worst, dict.fromkeys(self.worst, 0)
        return worst

    def _where(self, now: float, cell: int) -> str:
        row, column = np.subtract(divmod(cell, self.state.lattice.stride), 1)
        densities = zip(self.scenario.crowds, self.state.density[:, cell], strict=True)
        return (
            f"at t = {now:g} s, at ({self.x[column]:.10g}, {self.y[row]:.10g}) m, where "
            f"the density is {' and '.join(f'{rho:.3g} for {name}' for name, rho in densities)} "
            "(people/m²)"
        )

    def _speak(self, message: str) -> None:
        if self.scenario.numerics.on_inconsistency == "stop":
            raise ConsistencyError(f"{message} Set numerics.on_inconsistency to warn to run on.")
        warnings.warn(message, ConsistencyWarning, stacklevel=5)
