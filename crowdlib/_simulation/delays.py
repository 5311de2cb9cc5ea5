"""People who wait before they set off. They take room, and no flux moves them."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import INSTANT, Grid, Period


class Delays:
    """Keeps those who wait out of their crowds' densities until their time comes."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._delays = grid, grid.delays
        self._shares = [1.0] * len(grid.delays)  # of each delay's people, who still wait
        self.held = self._add_up(self._shares)  # see People

    def walking(self) -> Floats:
        """The densities of those who set off at time 0."""
        density = self._grid.start - self.add_to(np.zeros(self._grid.start.shape))
        return np.where(density > 1e-14 * self._grid.start, density, 0.0)  # not by rounding

    def add_to(self, density: Floats) -> Floats:
        """Each crowd's density together with those of it who wait."""
        density = density.copy() if self._delays else density
        for delay, share in zip(self._delays, self._shares, strict=True):
            density[delay.crowd, delay.cells] += share * delay.density
        return density

    def pending(self, now: float) -> int:
        """The number of starts of which anyone still waits."""
        return sum(_waiting(delay.period, now) > 0 for delay in self._delays)

    def held_at(self, now: float) -> Floats:
        """What ``held`` is at any time."""
        return self._add_up([_waiting(delay.period, now) for delay in self._delays])

    def release(self, density: Floats, now: float) -> None:
        """Move everyone who has set off by some time from ``held`` to the ``density``."""
        shares = [_waiting(delay.period, now) for delay in self._delays]
        if shares != self._shares:
            for delay, before, share in zip(self._delays, self._shares, shares, strict=True):
                density[delay.crowd, delay.cells] += max(before - share, 0.0) * delay.density
            self._shares = list(map(min, shares, self._shares))
            self.held[:] = self._add_up(self._shares)

    def _add_up(self, shares: list[float]) -> Floats:
        held = np.zeros(self._grid.start.shape[1] if self._delays else 0)
        for delay, share in zip(self._delays, shares, strict=True):
            held[delay.cells] += share * delay.density
        return held


def _waiting(period: Period, now: float) -> float:
    since, until = period
    if now + INSTANT >= until:
        return 0.0
    return 1.0 if now <= since else (until - now) / (until - since)
