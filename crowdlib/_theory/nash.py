"""The game that two crowds play at one point: best replies and every pure Nash equilibrium."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import finite, real_array
from crowdlib._errors import ConsistencyWarning, InputError
from crowdlib._models.penalties import Cost, PenaltyFunction, Separable
from crowdlib._theory.balance import (
    ROUNDING,
    Balance,
    corner,
    cost_of,
    turn,
    turn_rate,
    wrap,
)

_TIE = 1e-12  # logarithms of payoffs that agree to this, relatively, are equal


@dataclass(frozen=True, kw_only=True)
class Equilibrium:
    """Two headings, each a best reply to the other, as :func:`nash_equilibria` returns them.

    >>> from crowdlib import TeardropPenalty
    >>> (shared,) = nash_equilibria((0, -1), (0, -1), 1, 1, TeardropPenalty(c=0.1))
    >>> [round(math.degrees(end), 2) for end in shared.interval]
    [57.86, 122.14]
    """

    heading_a: float
    """Crowd A's absolute heading in radians, in [0, 2π). In a continuum, the middle one."""
    heading_b: float
    """Crowd B's absolute heading, likewise."""
    payoff_a: float
    """The share of A's unhindered progress that is left, f cos a, where a is the angle from −p to
    A's heading. It is a pure number, whatever the length of p."""
    payoff_b: float
    """The same for crowd B and −q."""
    stable: bool
    """Whether alternating best replies return here from any start nearby. False on a fold, in a
    continuum, and where a crowd has a second best reply."""
    slope: float
    """The derivative of A's best reply to B's best reply, by A's heading. Each round of replies
    multiplies a small error by this."""
    interval: tuple[float, float] | None = None
    """None for a single point. For a continuum, A's first and last heading, anticlockwise. The
    first is in [0, 2π) and the last is larger, so it may pass 2π. B's heading turns with A's.

    :meta hide-value:
    """


def _goal(name: str, gradient: ArrayLike) -> float:
    """The direction of steepest descent, in radians."""
    vector = real_array(name, gradient)
    if vector.shape != (2,) or not np.isfinite(vector).all():
        raise InputError(f"{name} must be a gradient (x, y) of two finite numbers, not {vector}.")
    if not vector.any():
        raise InputError(f"{name} is zero, so no heading beats another. Give a non-zero gradient.")
    return math.atan2(-vector[1], -vector[0])


def _heading(angle: float) -> float:
    """The same direction in [0, 2π), where a rounding error below zero is zero."""
    angle %= math.tau
    return 0.0 if angle > math.tau - ROUNDING else angle


class _Player:
    """One crowd's choice. All its angles are measured from the other crowd's heading."""

    def __init__(self, cost: Cost) -> None:
        self.cost = cost
        self.balance = Balance(cost)

    def score(self, angle: float, goal: float) -> float:
        """The logarithm of the payoff at a stationary heading, which cannot underflow."""
        value, slope, _ = self.cost(abs(angle))
        if angle in (0, math.pi):
            return math.log(max(math.cos(goal - angle), 1e-300)) - float(value)
        return -math.log(math.hypot(1, slope)) - float(value)

    def replies(self, goal: float) -> list[float]:
        """The stationary headings that no other beats."""
        scores = {angle: self.score(angle, goal) for angle in self.balance.roots(goal)}
        best = max(scores.values())
        best -= _TIE * (1 + abs(best))
        return [angle for angle, score in scores.items() if score >= best]

    def accepts(self, angle: float, goal: float) -> bool:
        """Whether a stationary heading is a global best reply."""
        score = self.score(angle, goal) + _TIE
        return any(
            abs(wrap(reply - angle)) < 1e-9 or self.score(reply, goal) <= score
            for reply in self.replies(goal)
        )

    def reach(self, end: float) -> float:
        """How far the goal may lie from ψ = 0 or π while that stays best; −inf if it never is."""
        low, high = 0.0, corner(self.cost, end)
        if self.accepts(end, end + high):
            return high
        if not self.accepts(end, end):
            return -math.inf
        while high - low > ROUNDING:  # a bulge elsewhere takes over part of the corner's range
            middle = (low + high) / 2
            low, high = (middle, high) if self.accepts(end, end + middle) else (low, middle)
        return low

    def follows(self, angle: float) -> float:
        """The slope of the best reply by the other crowd's heading, off any corner."""
        rate = float(turn_rate(self.cost, angle))
        return rate / (1 + rate) if rate != -1 else -math.inf


def best_reply(
    gradient: ArrayLike, other_heading: float, other_density: float, penalty: PenaltyFunction
) -> tuple[float, ...]:
    """Every heading θ that maximises −gradient · (cos θ, sin θ) f(ρ, θ − other_heading).

    ``gradient`` is that of the crowd's time to exit, as (x, y) in s/m. ``other_density`` is ρ in
    people/m², and ``penalty`` is as in :func:`nash_equilibria`. Headings are absolute, in radians;
    those returned are in [0, 2π) and in rising order. There is one, unless the velocity profile
    has a dent that faces the goal squarely.

    >>> from crowdlib import SquaredPenalty
    >>> (heading,) = best_reply((0, -1), 0.0, 1.0, SquaredPenalty(beta=0.347))
    >>> round(math.degrees(heading), 2)
    71.76
    """
    other = wrap(finite("other_heading", other_heading))
    player = _Player(cost_of(penalty, "other_density", other_density))
    replies = player.replies(_goal("gradient", gradient) - other)
    return tuple(sorted(_heading(other + angle) for angle in replies))


def nash_equilibria(
    p: ArrayLike, q: ArrayLike, density_a: float, density_b: float, penalty: PenaltyFunction
) -> list[Equilibrium]:
    """Every pure Nash equilibrium of two crowds at one point, in order of A's heading.

    ``p`` and ``q`` are the gradients of A's and B's time to exit, as (x, y) in s/m; only their
    directions matter. The densities are in people/m², and each crowd is hindered by the other's.
    With ψ = heading A − heading B and K = −ln f, an equilibrium is a root of

        ψ + arctan Kᴬ′(ψ) + arctan Kᴮ′(ψ) = angle(p) − angle(q)  (mod 2π)

    at which both headings are global best replies. Equilibria that iteration cannot reach are
    included, and a continuum is one item with an :attr:`~Equilibrium.interval`.

    ``penalty`` is one of crowdlib's, or any function ``f(density, angle)``. As in the paper, the
    angle is the unsigned one, from 0 to π. The function must be positive and smooth there, with
    corners at 0 and π allowed; a wiggle narrower than 0.003 radians may go unseen.

    crowdlib's own penalties always have an equilibrium. If a function has none, the list is empty
    and a :class:`ConsistencyWarning` says so.

    >>> from crowdlib import SquaredPenalty
    >>> for e in nash_equilibria((1, 0), (-1, 0), 1.68, 0.72, SquaredPenalty(beta=0.347)):
    ...     print(f"{e.heading_a:.4f} {e.heading_b:.4f} {e.payoff_a:.3f} {e.stable}")
    3.0366 0.5208 0.718 True
    3.1416 0.0000 0.698 False
    3.2466 5.7623 0.718 True
    """
    goals = _goal("p", p), _goal("q", q)
    a = _Player(cost_of(penalty, "density_b", density_b))
    b = _Player(cost_of(penalty, "density_a", density_a))
    roots = Balance(a.cost, b.cost).roots(goals[0] - goals[1])
    found = [e for root in roots if (e := _equilibrium(a, b, goals, root))]
    if not found:
        warnings.warn(
            "This game has no pure Nash equilibrium: at every pair of headings, a crowd gains by "
            "turning. At least one velocity profile is not convex at these densities.",
            ConsistencyWarning,
            stacklevel=2,
        )
    return sorted(found, key=lambda e: (e.heading_a, e.heading_b))


def _equilibrium(
    a: _Player, b: _Player, goals: tuple[float, float], angle: float
) -> Equilibrium | None:
    """The equilibrium at a root ψ, or None if either crowd does better far from it."""
    slope_a, slope_b = a.follows(angle), b.follows(angle)
    slope = slope_a * slope_b if slope_a and slope_b else 0.0
    # A slope below 1 is the same as F′ above 0, which rounding does not blur when k is huge.
    stable = slope > -1 and float(1 + turn_rate(a.cost, angle) + turn_rate(b.cost, angle)) > 1e-10
    interval = None
    if angle in (0, math.pi):
        # Either crowd may be off its goal by up to its reach, and ψ ties the two offsets together.
        reach_a, reach_b = a.reach(angle), b.reach(angle)
        gap = wrap(angle - goals[0] + goals[1])
        low, high = max(-reach_a, gap - reach_b), min(reach_a, gap + reach_b)
        if high < low - ROUNDING:
            return None
        off_a = (low + high) / 2
        off_b = off_a - gap
        if high > low + ROUNDING:
            first = _heading(goals[0] + low)
            interval, slope, stable = (first, first + high - low), 1.0, False
        elif reach_a or reach_b:  # a crowd on its corner copies the other's turn: its slope is 1
            slope = max(slope_a if reach_b else 0.0, slope_b if reach_a else 0.0, key=abs)
            stable = abs(slope) < 1
    else:
        off_a, off_b = -turn(a.cost, angle), turn(b.cost, angle)
        if not (a.accepts(angle, angle - off_a) and b.accepts(-angle, -angle - off_b)):
            return None
    tied = len(a.replies(angle - off_a)) > 1 or len(b.replies(-angle - off_b)) > 1
    return Equilibrium(
        heading_a=_heading(goals[0] + off_a),
        heading_b=_heading(goals[1] + off_b),
        payoff_a=math.exp(a.score(angle, angle - off_a)),
        payoff_b=math.exp(b.score(angle, angle + off_b)),
        stable=stable and not tied,
        slope=slope,
        interval=interval,
    )


def threshold_angle(density_a: float, density_b: float, penalty: PenaltyFunction) -> float:
    """The angle between p and q, in radians, above which there are several separate equilibria.

    It is 2π less the largest value of ψ + arctan Kᴬ′(ψ) + arctan Kᴮ′(ψ), over the angles ψ that
    can be best replies (see :func:`nash_equilibria`). The result is inf if no goals give more
    than one, as in Region 1. A continuum counts as one. Densities are in people/m², and
    ``penalty`` is one of crowdlib's three.

    >>> from crowdlib import SquaredPenalty
    >>> round(math.degrees(threshold_angle(1.2, 1.2, SquaredPenalty(beta=0.5))), 2)
    170.12
    """
    if not isinstance(penalty, Separable):
        raise InputError(
            f"Only crowdlib's own penalties are known to have a single threshold, not {penalty!r}. "
            "Count equilibria over a range of angles with nash_equilibria."
        )
    costs = cost_of(penalty, "density_b", density_b), cost_of(penalty, "density_a", density_a)
    balance = Balance(*costs)
    if balance.slope(math.pi) >= -ROUNDING:
        return math.inf
    # The widest angle that a crowd ever chooses is its reply to a crowd that comes head on.
    widest = min(abs(_Player(cost).replies(math.pi)[0]) for cost in costs)
    return min(math.tau - balance(min(balance.knots[1], widest)), math.pi)
