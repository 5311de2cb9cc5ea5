"""Speed laws: how fast people walk at a given total density."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, non_negative_array, positive


@dataclass(frozen=True, kw_only=True)
class SpeedLaw(ABC):
    """A speed that falls with density, so that the flow ρ v(ρ) has a single peak."""

    free_speed: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, positive(field.name, getattr(self, field.name)))

    @abstractmethod
    def _fraction(self, density: Floats) -> Floats:
        """Speed over free speed, for densities that are known to be valid."""

    def __call__(self, density: ArrayLike) -> Floats:
        """The speed in m/s at a density in people/m²."""
        return self.free_speed * self._fraction(non_negative_array("density", density))

    @cached_property
    def capacity_density(self) -> float:
        """The density at which the flow ρ v(ρ) peaks, in people/m²."""
        density = np.geomspace(1e-6, 1e9, 1001)
        for _ in range(4):  # each pass narrows the bracket 500 times
            peak = np.clip(np.argmax(density * self._fraction(density)), 1, 999)
            density = np.linspace(density[peak - 1], density[peak + 1], 1001)
        return float(density[500])

    @cached_property
    def _wave_speed(self) -> float:
        """The fastest wave, forwards or backwards, over the free speed."""
        density = np.linspace(0, 20 * self.capacity_density, 20_001)
        slopes = np.diff(density * self._fraction(density)) / density[1]
        return max(1.0, round(float(-slopes.min()), 6))

    @property
    def capacity(self) -> float:
        """The largest flow, in people/(m s)."""
        return self.capacity_density * float(self(self.capacity_density))


@dataclass(frozen=True, kw_only=True)
class DrakeSpeed(SpeedLaw):
    """Drake's law, the paper's: v = free_speed · exp(−alpha ρ²).

    ``free_speed`` is in m/s and ``alpha`` in m⁴. The speed never reaches zero.

    >>> round(DrakeSpeed(free_speed=1.0, alpha=0.075).capacity, 4)
    1.5661
    """

    alpha: float = 0.075

    def _fraction(self, density: Floats) -> Floats:
        return np.exp(-self.alpha * np.square(density))


@dataclass(frozen=True, kw_only=True)
class LinearSpeed(SpeedLaw):
    """Hughes' law: v = free_speed · (1 − ρ / max_density), and zero beyond.

    ``free_speed`` is in m/s and ``max_density`` in people/m².

    >>> float(LinearSpeed(free_speed=1.2, max_density=5)(2.5))
    0.6
    """

    max_density: float = 5.4

    def _fraction(self, density: Floats) -> Floats:
        return np.maximum(1 - density / self.max_density, 0.0)


@dataclass(frozen=True, kw_only=True)
class WeidmannSpeed(SpeedLaw):
    """Weidmann's law: v = free_speed · (1 − exp(−gamma (1/ρ − 1/max_density))), and zero beyond.

    ``free_speed`` is in m/s, ``gamma`` and ``max_density`` in people/m².

    >>> round(WeidmannSpeed().capacity, 4)
    1.2249
    """

    free_speed: float = 1.34
    max_density: float = 5.4
    gamma: float = 1.913

    def _fraction(self, density: Floats) -> Floats:
        # The bounds change no result: exp(−40) is below rounding.
        spare_area = 1 / np.maximum(density, 1e-300) - 1 / self.max_density
        return -np.expm1(-np.clip(self.gamma * spare_area, 0.0, 40.0))
