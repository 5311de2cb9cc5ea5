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

    @staticmethod
    def _cost(angle: Floats) -> tuple[Floats, Floats, Floats]:
        """−ln f over k, which is 1 − cos ψ, and its first two derivatives."""
        sine = np.sin(np.minimum(angle, np.pi - angle))  # exactly zero at π, however large k is
        return 2 * np.sin(angle / 2) ** 2, sine, np.cos(angle)

    def strength(self, density: ArrayLike) -> Floats:
        """The pure number k at the other crowd's density in people/m²."""
        return self._strength(non_negative_array("density", density))

    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""
        return np.exp(-self.strength(density) * self._cost(real_array("angle", angle))[0])

    @property
    def critical_density(self) -> float:
        """The density in people/m² at which k = 1 and the profile stops being convex."""
        return self.beta ** (-1 / self._power) if self.beta else math.inf


class SquaredPenalty(ExponentialPenalty):
    """The penalty of Jiang and others: f(ρ, ψ) = exp(−k (1 − cos ψ)), with k = beta ρ².

    ``beta`` is in m⁴. Call it with the other crowd's density ρ in people/m² and the angle ψ
    between the two headings in radians.

    >>> round(SquaredPenalty(beta=0.347).critical_density, 2)
    1.7
    """

    _power = 2


class LinearPenalty(ExponentialPenalty):
    """The penalty of Hänseler and others: f(ρ, ψ) = exp(−k (1 − cos ψ)), with k = beta ρ.

    ``beta`` is in m². Call it with the other crowd's density ρ in people/m² and the angle ψ
    between the two headings in radians.

    >>> round(LinearPenalty(beta=0.347).critical_density, 2)
    2.88
    """

    _power = 1


@dataclass(frozen=True)
class TeardropPenalty:
    """The paper's penalty with a corner: f(ρ, ψ) = exp(−k ψ (2π − ψ)) for ψ in [0, 2π].

    Here k = c ρ, with ``c`` in m². The velocity profile has a tip at ψ = 0, so two crowds with
    similar goals have a continuum of equilibria at any density. It serves the theory, and no
    simulation uses it.

    >>> TeardropPenalty(c=0.1).critical_density
    5.0
    """

    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", positive("c", self.c, or_zero=True))

    @staticmethod
    def _cost(angle: Floats) -> tuple[Floats, Floats, Floats]:
        """−ln f over k, and its first two derivatives (from above at the tip)."""
        angle = np.mod(angle, 2 * np.pi)
        return angle * (2 * np.pi - angle), 2 * (np.pi - angle), np.full_like(angle, -2.0)

    def strength(self, density: ArrayLike) -> Floats:
        """The pure number k at the other crowd's density in people/m²."""
        return self.c * non_negative_array("density", density)

    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""
        return np.exp(-self.strength(density) * self._cost(real_array("angle", angle))[0])

    @property
    def critical_density(self) -> float:
        """The density in people/m² at which k = 1/2 and the profile stops being convex.

        The curvature has the sign of 1 − 2k + 4k² (ψ − π)², which is least at ψ = π.
        """
        return 0.5 / self.c if self.c else math.inf
