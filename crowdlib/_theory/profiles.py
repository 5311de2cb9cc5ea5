"""Velocity profiles: all the velocities open to one person, and the best of them."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, finite, positive
from crowdlib._errors import InputError, InputWarning
from crowdlib._models.functions import check_function, evaluate
from crowdlib._models.penalties import PenaltyFunction, check_penalty
from crowdlib._models.vectors import as_complex, as_pairs, finite_array, one_vector
from crowdlib._theory import curves


class VelocityProfile:
    """The closed curve of the velocities v(θ) that a person gets by choosing a heading θ.

    ``velocity`` takes a heading in radians, from 0 to 2π, and returns (x, y) in m/s. It may be
    written for arrays or for single numbers. It can be a speed times the heading's unit vector
    u, or u plus a push from other people, or anything else. Calling the profile with headings
    gives their velocities, with a last axis (x, y).

    The verdicts come from 2048 even samples, refined where the curve bends least or has a corner.
    They do not depend on the scale of speed, and place the onset of a dent to about one part in a
    million. A feature narrower than 0.2° of heading can fall between the samples.

    >>> from math import cos, sin
    >>> swimmer = VelocityProfile(lambda heading: (cos(heading) + 0.5, sin(heading)))
    >>> swimmer.is_strictly_convex, swimmer.is_smooth, swimmer.holds_origin
    (True, True, True)
    >>> swimmer.optimal_headings((0, -1)).round(4).tolist()
    [1.5708]
    """

    def __init__(self, velocity: Callable[[Any], ArrayLike]) -> None:
        check_function("velocity", velocity, "lambda heading: (cos(heading), sin(heading))")
        self._velocity = velocity
        lap = evaluate("velocity", velocity, np.linspace(0, 2 * np.pi, 9), shape=(2,))
        if np.abs(lap[-1] - lap[0]).max() > 1e-5 * np.abs(lap).max():
            raise InputError(
                f"velocity must be the same at headings 0 and 2π, but is {lap[0]} and {lap[-1]}. "
                "Headings are in radians."
            )

    @classmethod
    def from_penalty(
        cls,
        penalty: PenaltyFunction,
        density: float,
        *,
        other_heading: float = 0.0,
        speed: float = 1.0,
    ) -> "VelocityProfile":
        """The profile v(θ) = speed · f(ρ, ψ) (cos θ, sin θ) of a person who meets another crowd.

        ``penalty`` is any function f(density, angle), ``density`` is the other crowd's in
        people/m², and ``speed`` is in m/s. The angle ψ between θ and ``other_heading`` runs from
        0 to π, so left and right are alike. For a rule that tells them apart, give
        :class:`VelocityProfile` the velocity itself.

        >>> from crowdlib import SquaredPenalty
        >>> dented = VelocityProfile.from_penalty(SquaredPenalty(beta=0.347), 2.4)
        >>> dented.optimal_headings((1, 0)).round(3).tolist()
        [2.095, 4.188]
        """
        check_penalty(penalty)
        density = positive("density", density, or_zero=True)
        other_heading, speed = finite("other_heading", other_heading), positive("speed", speed)

        def velocity(heading: ArrayLike) -> Floats:
            angle = np.abs(np.angle(np.exp(1j * np.subtract(heading, other_heading))))
            factor = _factor(penalty, density, np.asarray(angle))
            if factor.min() < 0:
                raise _NegativeSpeed(
                    f"penalty must be zero or more, but falls to {factor.min():g} at density "
                    f"{density:g}. Use a lower density, or a penalty that stays positive."
                )
            return as_pairs(speed * factor * np.exp(1j * np.asarray(heading)))

        return cls(velocity)

    def __call__(self, heading: ArrayLike) -> Floats:
        """The velocities in m/s at headings in radians, with a last axis (x, y)."""
        heading = np.asarray(finite_array("heading", heading) % (2 * np.pi))
        return evaluate("velocity", self._velocity, heading, shape=(2,))

    @property
    def is_strictly_convex(self) -> bool:
        """True with no dent, loop or straight edge, so each gradient has one best heading."""
        return self._survey.strictly_convex

    @property
    def is_smooth(self) -> bool:
        """True if the curve has a tangent everywhere, with no corner, cusp or jump."""
        return self._survey.smooth

    @cached_property
    def holds_origin(self) -> bool:
        """True if the curve goes round zero velocity, so that one can move in every direction."""
        return curves.encloses_origin(self._curve, self._survey)

    @property
    def hull(self) -> Floats:
        """The convex hull in m/s, as a closed anticlockwise polygon of shape (n, 2).

        These are the mean velocities that a person can reach by zigzagging.
        """
        import shapely

        return shapely.get_coordinates(self._outline)[::-1] * self._survey.size

    @cached_property
    def dent_depth(self) -> float:
        """The greatest distance from the curve to the edge of its hull, in m/s; 0 if convex."""
        import shapely

        if self.is_strictly_convex:
            return 0.0
        inner = np.setdiff1d(
            self._survey.points, as_complex(shapely.get_coordinates(self._outline))
        )
        depths = shapely.distance(shapely.points(as_pairs(inner)), self._outline)
        return float(depths.max(initial=0.0)) * self._survey.size

    def optimal_headings(self, gradient: ArrayLike, *, tolerance: float = 1e-9) -> Floats:
        """All headings that maximise −gradient · v(θ), in radians, rising within [0, 2π).

        ``gradient`` is that of the time to exit, as (x, y); only its direction matters. A strictly
        convex profile gives one heading. A dent that faces down the gradient gives two. Where a
        whole straight edge is best, its two ends are returned. Separate maxima count as tied if
        they differ by less than ``tolerance`` times the speed there.
        """
        downhill = -one_vector("gradient", gradient)
        if downhill == 0:
            raise InputError("gradient is zero, so no heading is best. Give it a direction.")
        tolerance = positive("tolerance", tolerance, or_zero=True)
        direction = complex(np.exp(1j * np.angle(downhill)))
        laps = np.array(curves.farthest(self._curve, self._survey, direction, tolerance))
        if not laps.size:
            raise InputError(
                "Every heading makes the same progress along this gradient, so none is best. "
                "The profile has shrunk to a point or a line; try a lower density."
            )
        return np.sort(2 * np.pi * np.where(laps > 1 - 1e-8, 0.0, laps))  # 2π within rounding is 0

    def _curve(self, laps: Floats) -> curves.Points:
        return as_complex(self(2 * np.pi * laps))

    @cached_property
    def _survey(self) -> curves.Survey:
        return curves.survey(self._curve)

    @cached_property
    def _outline(self) -> Any:
        import shapely

        hull = shapely.linestrings(as_pairs(self._survey.points)).convex_hull
        return getattr(hull, "exterior", hull)


def critical_density(penalty: PenaltyFunction, *, max_density: float = 100.0) -> float:
    """The lowest density, in people/m², at which a penalty's profile stops being strictly convex.

    ``penalty`` is any function f(density, angle), for arrays or for single numbers, with the angle
    between the two headings running from 0 to π. Where f is smooth, this finds the density at
    which f² + 2 f′² − f f″ first turns negative. A speed that falls to zero also ends the range.

    The search climbs from ``max_density`` / 1000 in steps of 7%, then bisects to about six digits;
    a dent that comes and goes within one step is missed. If the profile is convex all the way to
    ``max_density``, an :class:`InputWarning` says so and the result is ``inf``.

    >>> from math import cos
    >>> round(critical_density(lambda rho, psi: 1 - 0.1 * rho * (1 - cos(psi))), 4)
    3.3333
    """
    check_penalty(penalty)
    max_density = positive("max_density", max_density)

    def is_safe(density: float) -> bool:
        try:
            profile = VelocityProfile.from_penalty(penalty, density)
            return profile.is_strictly_convex and profile.holds_origin
        except _NegativeSpeed:
            return False

    low = 0.0
    for high in np.geomspace(max_density / 1000, max_density, 103).tolist():
        if not is_safe(high):
            break
        low = high
    else:
        warnings.warn(
            f"The profile is strictly convex at every density tried, up to {max_density:g} "
            "people/m². Raise max_density to search further.",
            InputWarning,
            stacklevel=2,
        )
        return math.inf
    while high - low > 1e-8 * high and high > 1e-15 * max_density:
        middle = (low + high) / 2
        low, high = (middle, high) if is_safe(middle) else (low, middle)
    return low


class _NegativeSpeed(InputError):
    """A penalty below zero: an error in a profile, and the end of the range in a search."""


def _factor(penalty: PenaltyFunction, density: float, angle: Floats) -> Floats:
    return evaluate(f"penalty at density {density:g}", lambda psi: penalty(density, psi), angle)
