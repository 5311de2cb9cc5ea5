"""The scalar equation behind best replies and Nash equilibria, and all of its roots.

Write c(ψ) = −ln f for a crowd's cost at an angle ψ to the other crowd. Its payoff is stationary
when it turns away from its goal, towards the other crowd, by arctan c′(ψ). So the angle between
the two goals is F(ψ) = ψ + Σ arctan c′(ψ), summed over the crowds that are free to turn: one for
a best reply, two for an equilibrium. Costs are even in ψ, so all work is done on [0, π].
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from crowdlib._checks import Floats, positive
from crowdlib._errors import InputError
from crowdlib._models.penalties import (
    Cost,
    Penalty,
    PenaltyFunction,
    Separable,
    check_penalty,
    cost_at,
)

ROUNDING = 1e-14  # radians: a few units in the last place of π
_MAX_STRENGTH = 1e12  # headings differ by about 1/k, which must exceed ROUNDING
_ANGLES = np.linspace(0, np.pi, 1025)


def wrap(angle: float) -> float:
    """The same direction, in [−π, π]."""
    return math.remainder(angle, math.tau)


def cost_of(penalty: PenaltyFunction, name: str, density: float) -> Cost:
    """The cost of walking among another crowd, whose density is the argument called ``name``."""
    density = positive(name, density, or_zero=True)
    check_penalty(penalty)
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(penalty, Separable) and not penalty.strength(density) <= _MAX_STRENGTH:
            raise InputError(
                f"{name} = {density:g} gives a strength k above {_MAX_STRENGTH:g}, where rounding "
                "hides the headings. Give the density in people/m²."
            )
    if isinstance(penalty, Penalty):
        return cost_at(penalty, density)
    return _fitted_cost(penalty, density)


def _fitted_cost(penalty: PenaltyFunction, density: float) -> Cost:
    """A plain function's cost as a Chebyshev series, whose derivatives are accurate too."""

    def sample(angles: Floats) -> Floats:
        factors = [positive(f"penalty({density:g}, {a:g})", penalty(density, a)) for a in angles]
        return -np.log(factors)

    exact = sample(_ANGLES)
    scale = 1 + np.abs(exact).max()
    for degree in (24, 48, 96, 192, 384):
        series = Chebyshev.interpolate(sample, degree, domain=[0, np.pi]).trim(2e-14 * scale)
        if np.abs(series(_ANGLES) - exact).max() < 1e-11 * scale:
            break
    else:
        raise InputError(
            f"At density {density:g} the penalty has a corner, a jump or a very sharp bend, so "
            "equilibria could be missed. Make it smooth for angles from 0 to π; corners at 0 and "
            "at π themselves are fine."
        )
    first, second = series.deriv(), series.deriv(2)

    def cost(angle: Any) -> tuple[Floats, Floats, Floats]:
        slope = first(angle)
        # What the fit leaves of a zero slope at an end must not pass for a corner.
        level = ((angle == 0) | (angle == np.pi)) & (np.abs(slope) < 1e-7 * scale)
        return series(angle), np.where(level, 0.0, slope), second(angle)

    return cost


def turn(cost: Cost, angle: float) -> float:
    """How far from its goal a crowd turns, arctan c′(ψ), for ψ in [−π, π]."""
    return math.copysign(1, angle) * math.atan(cost(abs(angle))[1])


def turn_rate(cost: Cost, angle: Any) -> Floats:
    """The derivative of :func:`turn` by ψ."""
    _, slope, bend = cost(np.abs(angle))
    return bend / (1 + slope**2)


def corner(cost: Cost, end: float) -> float:
    """Half the range of goals that ψ = 0 or π serves: zero where smooth, negative in a notch."""
    return -turn(cost, end) if end else turn(cost, end)


def _root(function: Callable[..., Any], low: float, high: float, *args: float) -> float:
    """A bracketed root to full *relative* precision, since ψ can be as small as 1/k."""
    from scipy.optimize import brentq

    return float(brentq(function, low, high, args, xtol=1e-300, rtol=1e-15, maxiter=2000))


class Balance:
    """F(ψ) for the given costs, cut at its turning points into pieces with one root at most.

    For the built-in penalties F′ falls all the way from 0 to π, so no turning point can hide
    between two samples.
    """

    def __init__(self, *costs: Cost) -> None:
        self.costs = costs
        rising = self.slope(_ANGLES) > 0
        changes = np.flatnonzero(rising[1:] != rising[:-1])
        turns = [_root(self.slope, _ANGLES[i], _ANGLES[i + 1]) for i in changes]
        self.knots = [0.0, *turns, math.pi]

    def __call__(self, angle: float) -> float:
        return angle + sum(turn(cost, angle) for cost in self.costs)

    def slope(self, angle: Any) -> Any:
        return 1 + sum(turn_rate(cost, angle) for cost in self.costs)

    def roots(self, goals: float) -> list[float]:
        """Every ψ in (−π, π] with F(ψ) = ``goals`` (mod 2π), corners included."""
        found = []
        for end in (0.0, math.pi):
            widths = [corner(cost, end) for cost in self.costs]
            if min(widths) >= 0 and abs(wrap(goals - end)) <= sum(widths) + ROUNDING:
                found.append(end)
        for sign in (1, -1):  # F is odd, and lies between −π and 2π on [0, π]
            for level in (sign * wrap(goals), sign * wrap(goals) + math.tau):
                found += [sign * root for root in self._inner_roots(level)]
        return found

    def _inner_roots(self, level: float) -> list[float]:
        excess = [self(knot) - level for knot in self.knots]
        sides = [0 if abs(e) <= ROUNDING else math.copysign(1, e) for e in excess]
        crossings = [
            _root(lambda angle: self(angle) - level, low, high)
            for (low, high), (left, right) in zip(
                pairwise(self.knots), pairwise(sides), strict=True
            )
            if left * right < 0
        ]
        # On a fold two roots are one. Next to another root at the same level, it is that root.
        folds = [
            self.knots[i]
            for i in range(1, len(sides) - 1)
            if sides[i] == 0 and sides[i + 1] != 0 and (i > 1 or sides[0] != 0)
        ]
        return crossings + folds
