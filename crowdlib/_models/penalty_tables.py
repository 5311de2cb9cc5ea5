"""Any penalty as a table over density and angle.

What is interpolated is the cost c = −ln f: by a cubic spline in the angle, and by the cubic through
the four nearest rows in the density. That is exact for the paper's three penalties.

A cubic can overshoot. It cannot if its two inner Bézier points lie between its ends, and is then
monotone too. So the spline's slopes are limited to that (Hyman's filter), and two rows whose cubic
fails the test are joined by a straight line.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._checks import Floats, non_negative_array, real_array
from crowdlib._errors import InputError, report
from crowdlib._models import tables
from crowdlib._models.penalties import Cost, Penalty, PenaltyFunction, Separable
from crowdlib._models.tables import Row

SMALLEST = 1e-6  # a smaller factor counts as this, so that the cost is finite
_DENSITIES = np.append(np.arange(40) / 4, np.arange(10.0, 21))
_ANGLES = np.linspace(0, np.pi, 65)


@dataclass(frozen=True, kw_only=True, repr=False)
class TabulatedPenalty(Penalty):
    """Factors ``[density, angle]``. Beyond the last density, the last row holds."""

    law = "table"
    density: Row
    angle: Row
    factor: tuple[Row, ...]

    def __post_init__(self) -> None:
        tables.check_axis("density", self.density)
        tables.check_axis("angle", self.angle)
        if abs(self.angle[-1] - math.pi) > 0.005:
            raise InputError(
                f"angle must run from 0 to π (3.1416) in radians, but ends at {self.angle[-1]:g}."
            )
        if [len(row) for row in self.factor] != [len(self.angle)] * len(self.density):
            raise InputError(
                f"factor must have a row for each of the {len(self.density)} densities, with a "
                f"number for each of the {len(self.angle)} angles."
            )
        non_negative_array("factor", self.factor)

    def __repr__(self) -> str:
        return tables.label("penalty", self.density, self.angle, self.factor)

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline

        angle = np.append(self.angle[:-1], np.pi)
        cost = -np.log(np.maximum(self.factor, SMALLEST)).T
        chords = np.diff(cost, axis=0) / np.diff(angle)[:, None]
        sides = 3 * np.stack([np.vstack([chords[:1], chords]), np.vstack([chords, chords[-1:]])])
        least, most = np.minimum(sides, 0).max(axis=0), np.maximum(sides, 0).min(axis=0)
        return CubicHermiteSpline(angle, cost, _smooth(angle, cost)(angle, 1).clip(least, most))

    @cached_property
    def _keeps_shape(self) -> NDArray[np.bool_]:
        """For each two neighbouring rows, whether the cubic between them does, at every angle."""
        from scipy.interpolate import BPoly

        points = BPoly.from_power_basis(self._spline).c.reshape(-1, len(self.density)).T
        knots = np.array(self.density)
        rows, weights = _lagrange(knots, np.linspace(knots[:-1], knots[1:], 4)[1:3])
        one, two = np.einsum("tin,tinp->tip", weights, points[rows])  # at the thirds
        low, high = points[:-1], points[1:]
        inner = (
            np.array(
                [18 * one - 9 * two - 5 * low + 2 * high, 18 * two - 9 * one - 5 * high + 2 * low]
            )
            / 6
        )
        beyond = np.maximum(inner - np.maximum(low, high), np.minimum(low, high) - inner)
        return beyond.max(axis=(0, 2)) < 1e-11

    def __call__(self, density: ArrayLike, angle: ArrayLike) -> Floats:
        """The factor on the speed, at an angle in radians to the other crowd's heading."""
        angle = abs((real_array("angle", angle) + np.pi) % (2 * np.pi) - np.pi)
        density, angle = np.broadcast_arrays(non_negative_array("density", density), angle)
        knots = self._spline.x
        piece = np.searchsorted(knots[1:-1], angle)[..., None]
        rows, weights = nearest_rows(self, density)
        offset = angle[..., None] - knots[piece]
        costs = np.polynomial.polynomial.polyval(offset, self._spline.c[::-1, piece, rows], False)
        return np.exp(-np.vecdot(costs, weights))

    def _cost(self, density: float) -> Cost:
        from scipy.interpolate import PPoly

        rows, weights = nearest_rows(self, np.asarray(density))
        curve = PPoly(self._spline.c[..., rows] @ weights, self._spline.x)

        def cost(angle: Any) -> tuple[Floats, Floats, Floats]:
            slope = curve(angle, 1)  # rounding at a level end must not pass for a corner
            level = (angle == np.pi) & (abs(slope) < 1e-10)
            return curve(angle), np.where(level, 0.0, slope), curve(angle, 2)

        return cost


def splines(table: TabulatedPenalty) -> Any:
    """The costs of all rows as one SciPy spline in the angle."""
    return table._spline


def nearest_rows(table: TabulatedPenalty, density: Floats) -> tuple[NDArray[np.intp], Floats]:
    """For each density, up to four rows of the table and their weights, in a last axis."""
    knots = np.array(table.density)
    density = np.minimum(density, knots[-1])
    rows, weights = _lagrange(knots, density)
    if table._keeps_shape.all():
        return rows, weights
    place = np.interp(density, knots, np.arange(len(knots)))[..., None]
    straight = np.maximum(1 - abs(rows - place), 0)
    is_cubic = table._keeps_shape[np.searchsorted(knots[1:-1], density)]
    return rows, np.where(is_cubic[..., None], weights, straight)


def _lagrange(knots: Floats, density: Floats) -> tuple[NDArray[np.intp], Floats]:
    count = min(len(knots), 4)
    first = np.clip(np.searchsorted(knots, density) - 2, 0, len(knots) - count)
    nodes = [knots[first + n] for n in range(count)]
    weights = [
        math.prod((density - other) / (own - other) for m, other in enumerate(nodes) if m != n)
        for n, own in enumerate(nodes)
    ]
    return first[..., None] + np.arange(count), np.stack(weights, axis=-1)


def _smooth(angle: Floats, cost: Floats) -> Any:
    """The cubic spline through costs ``[angle, ...]``, which may overshoot."""
    from scipy.interpolate import CubicSpline

    ends = _end_slopes(angle, cost), -_end_slopes(np.pi - angle[::-1], cost[::-1])
    return CubicSpline(angle, cost, bc_type=[(1, slopes) for slopes in ends])


def _angles_for(function: PenaltyFunction, density: float) -> Floats:
    """Even angles, but with one on each peak or trough, which a table would otherwise flatten."""
    factors = tables.sample("penalty", function, np.full(_ANGLES.shape, density), _ANGLES)
    cost, angles = -np.log(np.maximum(factors, SMALLEST)), _ANGLES.copy()
    rises = np.diff(cost)
    turns = _smooth(_ANGLES, cost).derivative().roots(extrapolate=False)
    for n in 1 + np.flatnonzero(rises[:-1] * rises[1:] < -1e-20):
        near = turns[abs(turns - _ANGLES[n]) < _ANGLES[1] * 0.501]
        angles[n] = near[0] if len(near) and near[0] > angles[n - 1] + 1e-3 else angles[n]
    return angles


def _end_slopes(angle: Floats, cost: Floats) -> Floats:
    """Each row's slope at its first angle: zero, unless the row shows a corner there.

    Left and right are alike, so a smooth penalty is level at 0 and π. Its slope, as estimated from
    the first points, is then no larger than what the last of those points changed.
    """
    rough, fine = (
        np.polynomial.polynomial.polyfit(angle[:n], cost[:n] - cost[0], n - 1)[1]
        for n in np.minimum((3, 4), len(angle))
    )
    doubt = abs(fine - rough) + 1e-4 * np.ptp(cost, axis=0) + 1e-12
    return np.where((abs(fine) > doubt) & (len(angle) > 3), fine, 0.0)


def as_table(penalty: PenaltyFunction, needed: float = tables.PACKED) -> TabulatedPenalty:
    """A penalty as a table. A function must hold up to the ``needed`` density."""
    if isinstance(penalty, TabulatedPenalty):
        return penalty
    return (_tabulate_ours if isinstance(penalty, Separable) else _tabulate)(penalty, needed)


def _tabulate(function: PenaltyFunction, needed: float) -> TabulatedPenalty:
    tried = np.union1d(_DENSITIES[abs(_DENSITIES - needed) > 0.1], [0, needed])
    density = tables.usable_densities("penalty", function, tried, needed, _ANGLES)
    angles = _angles_for(function, min(needed, 1.5))

    def factors(density: Floats, angle: Floats = angles) -> Floats:
        return tables.sample("penalty", function, *np.meshgrid(density, angle, indexing="ij"))

    def table(density: Floats) -> TabulatedPenalty:
        rows = tuple(map(Row, factors(density)))
        return TabulatedPenalty(density=Row(density), angle=Row(angles), factor=rows)

    def errors(density: Floats, middles: Floats, angle: Floats = angles) -> Floats:
        return abs(table(density)(middles[:, None], angle) - factors(middles, angle)).max(axis=1)

    density = tables.refine(density, errors, tolerance=1e-5, most=400)
    middles = (density[1:] + density[:-1]) / 2
    misses = errors(density, middles, (angles[1:] + angles[:-1]) / 2) * (middles < needed)
    if misses.max() > 0.01:
        report(
            f"The penalty has a jump or a sharp bend, first at density "
            f"{middles[np.argmax(misses > 0.01)]:.3g}, so its table strays from it by up to "
            f"{misses.max():.2g}. Smooth it between the angles 0 and π."
        )
    return table(density)


_tabulate_ours = lru_cache(16)(_tabulate)  # unlike a reader's function, these never change
