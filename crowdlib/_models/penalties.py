"""Disagreement penalties: the share of their speed that people keep against another crowd."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, non_negative_array, positive, real_array
from crowdlib._errors import InputError
from crowdlib._models.parameters import Parameters

PenaltyFunction = Callable[[Any, Any], Any]  # f(density, angle): one of ours, or the reader's
Cost = Callable[[Any], tuple[Floats, Floats, Floats]]  # ψ in [0, π] → c = −ln f, c′, c″


def check_penalty(penalty: object) -> None:
    """Refuse what is no function of density and angle."""
    if isinstance(penalty, type):
        raise InputError(
            f"penalty must be an object, but is a class. Write {penalty.__name__}(0.1), say."
        )
    if not callable(penalty):
        raise InputError(
            "penalty must be a function of density and angle, such as "
            f"SquaredPenalty(beta=0.347), not {penalty!r}."
        )


class Penalty(Parameters, ABC):
    """A factor f(ρ, ψ) whose logarithm has known derivatives by ψ."""

    law: ClassVar[str]  # its name in a scenario

    @abstractmethod
    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""

    @abstractmethod
    def _cost(self, density: float) -> Cost:
        """See :func:`cost_at`."""


def cost_at(penalty: Penalty, density: float) -> Cost:
    """The cost −ln f at one density, and its first two derivatives, as a function of ψ."""
    return penalty._cost(density)


class Separable(Penalty):
    """f(ρ, ψ) = exp(−k(ρ) g(ψ)): one shape of cost, at a strength that grows with density."""

    @abstractmethod
    def _strength(self, density: Floats) -> Floats:
        """k, for densities that are known to be valid."""

    @staticmethod
    @abstractmethod
    def _shape(angle: Floats) -> tuple[Floats, Floats, Floats]:
        """g and its first two derivatives."""

    def strength(self, density: ArrayLike) -> Floats:
        """The pure number k at the other crowd's density in people/m²."""
        return self._strength(non_negative_array("density", density))

    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""
        return np.exp(-self.strength(density) * self._shape(real_array("angle", angle))[0])

    def _cost(self, density: float) -> Cost:
        k = float(self.strength(density))

        def cost(angle: Any) -> tuple[Floats, Floats, Floats]:
            value, slope, bend = self._shape(angle)
            return k * value, k * slope, k * bend

        return cost


def strength_of(penalty: Separable, density: Floats) -> Floats:
    """k, without checking the densities."""
    return penalty._strength(density)


def head_on(penalty: Penalty, density: Floats) -> Floats:
    """f against an oncoming crowd, without checking the densities where that can be spared."""
    if isinstance(penalty, ExponentialPenalty):
        return np.exp(-2 * penalty._strength(density))
    return penalty(density, np.pi)


@dataclass(frozen=True)
class ExponentialPenalty(Separable):
    """f(ρ, ψ) = exp(−k (1 − cos ψ)), where k is beta times a power of the other's density."""

    beta: float
    _power: ClassVar[int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", positive("beta", self.beta, or_zero=True))

    def _strength(self, density: Floats) -> Floats:
        return self.beta * density**self._power

    @staticmethod
    def _shape(angle: Floats) -> tuple[Floats, Floats, Floats]:
        sine = np.sin(np.minimum(angle, np.pi - angle))  # exactly zero at π, however large k is
        return 2 * np.sin(angle / 2) ** 2, sine, np.cos(angle)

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

    law = "squared"
    _power = 2


class LinearPenalty(ExponentialPenalty):
    """The penalty of Hänseler and others: f(ρ, ψ) = exp(−k (1 − cos ψ)), with k = beta ρ.

    ``beta`` is in m². Call it with the other crowd's density ρ in people/m² and the angle ψ
    between the two headings in radians.

    >>> round(LinearPenalty(beta=0.347).critical_density, 2)
    2.88
    """

    law = "linear"
    _power = 1


@dataclass(frozen=True)
class TeardropPenalty(Separable):
    """The paper's penalty with a corner: f(ρ, ψ) = exp(−k ψ (2π − ψ)) for ψ in [0, 2π].

    Here k = c ρ, with ``c`` in m². The velocity profile has a tip at ψ = 0, so two crowds with
    similar goals have a continuum of equilibria at any density.

    >>> TeardropPenalty(c=0.1).critical_density
    5.0
    """

    law = "teardrop"
    c: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "c", positive("c", self.c, or_zero=True))

    def _strength(self, density: Floats) -> Floats:
        return self.c * density

    @staticmethod
    def _shape(angle: Floats) -> tuple[Floats, Floats, Floats]:
        angle = np.mod(angle, 2 * np.pi)  # at the tip, the derivatives are those from above
        return angle * (2 * np.pi - angle), 2 * (np.pi - angle), np.full_like(angle, -2.0)

    @property
    def critical_density(self) -> float:
        """The density in people/m² at which k = 1/2 and the profile stops being convex.

        The curvature has the sign of 1 − 2k + 4k² (ψ − π)², which is least at ψ = π.
        """
        return 0.5 / self.c if self.c else math.inf
