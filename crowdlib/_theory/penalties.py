"""Disagreement penalties: the share of their speed that people keep against another crowd."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, non_negative_array, positive, real_array


@dataclass(frozen=True)
class ExponentialPenalty:
    """f(ρ, ψ) = exp(−k (1 − cos ψ)), where k is beta times a power of the other's density."""

    beta: float
    _power: ClassVar[int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", positive("beta", self.beta, or_zero=True))

    def _strength(self, density: Floats) -> Floats:
        return self.beta * density**self._power

    def strength(self, density: ArrayLike) -> Floats:
        """The pure number k at the other crowd's density in people/m²."""
        return self._strength(non_negative_array("density", density))

    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""
        return np.exp(-self.strength(density) * (1 - np.cos(real_array("angle", angle))))

    @property
    def critical_density(self) -> float:
        """The density in people/m² at which k = 1 and the profile stops being convex."""
        return self.beta ** (-1 / self._power) if self.beta else math.inf


class SquaredPenalty(ExponentialPenalty):
    """The penalty of Jiang and others, with k = beta ρ² and ``beta`` in m⁴.

    >>> round(SquaredPenalty(beta=0.347).critical_density, 2)
    1.7
    """

    _power = 2


class LinearPenalty(ExponentialPenalty):
    """The penalty of Hänseler and others, with k = beta ρ and ``beta`` in m².

    >>> round(LinearPenalty(beta=0.347).critical_density, 2)
    2.88
    """

    _power = 1
