"""The Hamiltonian of any tabulated penalty.

Each other crowd adds a cost c(ψ) = −ln f, a cubic spline in the angle to its heading. The mean of
that cost over the angles goes into the cell's ``level``, and the rest is its ``log_slowness``.
Where a crowd splits between ways, that is scaled by the length of its mean heading, which is what
the exponential penalties do of themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes, Cells
from crowdlib._solvers.hamiltonians import bimatrix
from crowdlib._solvers.hjb import update
from crowdlib._solvers.hjb.update import (
    CONVEX,
    INF,
    NO_WAY,
    ROUND,
    Around,
    Choice,
    consider,
    consider_axes,
)
from crowdlib._solvers.jit import helper, inlined, kernel

_QUARTER = math.pi / 2
_AXES = 0.0, math.pi, _QUARTER, -_QUARTER  # east, west, north, south
_HAIR = 1e-9  # radians


class Tables(NamedTuple):
    """The penalty that each crowd inflicts: at each cell, a weighted sum of a table's rows."""

    knots: Floats  # angles from 0 to π
    pieces: Floats  # [piece, row, power from the highest], less the row's mean
    means: Floats  # [row]
    has_corners: bool
    first_row: Cells  # [crowd, cell]
    weights: Floats  # [crowd, cell, rows from the first]; zero where there is no penalty
    bend: Floats  # [crowd, cell]; the profile is convex if these add up to less than 1


class Tabulated(NamedTuple):
    cost: Floats  # with the factor exp(level)
    level: Floats
    tables: Tables
    heading: Floats  # [crowd, cell], in radians
    pull: Floats  # [crowd, cell]: the length of the mean heading; zero for the crowd that plans
    axis_factor: Floats  # [cell, direction]: exp(log slowness) along each axis
    axis_slope: Floats  # the log slowness's derivative there, anticlockwise
    shape: Bytes

    @classmethod
    def empty(cls, cost: Floats, tables: Tables) -> "Tabulated":
        heading, pull = np.zeros((2, *tables.bend.shape))
        factor, slope = np.zeros((2, cost.size, 4))
        shape = np.zeros(cost.size, np.uint8)
        return cls(cost, np.zeros(cost.size), tables, heading, pull, factor, slope, shape)


@inlined
def _spline(tables: Tables, crowd: int, c: int, angle: float) -> tuple[float, float, float]:
    """One crowd's cost less its mean, and two derivatives, at an angle from 0 to π."""
    knots, last = tables.knots, tables.knots.size - 2
    piece = min(int(angle / math.pi * (last + 1)), last)  # right at once if the knots are even
    while angle < knots[piece]:
        piece -= 1
    while piece < last and angle > knots[piece + 1]:
        piece += 1
    cubic = square = linear = constant = 0.0
    for n in range(tables.weights.shape[2]):
        weight, row = (
            tables.weights[crowd, c, n],
            tables.pieces[piece, tables.first_row[crowd, c] + n],
        )
        cubic, square = cubic + weight * row[0], square + weight * row[1]
        linear, constant = linear + weight * row[2], constant + weight * row[3]
    t = angle - knots[piece]
    value = ((cubic * t + square) * t + linear) * t + constant
    return value, (3 * cubic * t + 2 * square) * t + linear, 6 * cubic * t + 2 * square


@inlined
def _mean(tables: Tables, crowd: int, c: int) -> float:
    mean = 0.0
    for n in range(tables.weights.shape[2]):
        mean += tables.weights[crowd, c, n] * tables.means[tables.first_row[crowd, c] + n]
    return mean


@inlined
def _wrap(angle: float) -> float:
    return angle - 2 * math.pi * np.rint(angle / (2 * math.pi))


@inlined
def _log_slowness_at(hamiltonian: Tabulated, c: int, heading: float) -> tuple[float, float, float]:
    """The log slowness and two derivatives. On a corner, the slope is the mean of both sides."""
    value = slope = bend = 0.0
    for crowd in range(len(hamiltonian.pull)):
        pull = hamiltonian.pull[crowd, c]
        if pull > 0:
            apart = _wrap(heading - hamiltonian.heading[crowd, c])
            own, first, second = _spline(hamiltonian.tables, crowd, c, min(abs(apart), math.pi))
            side = math.copysign(1.0, apart) if 1e-12 < abs(apart) < math.pi - 1e-12 else 0.0
            value, slope, bend = (
                value + pull * own,
                slope + pull * side * first,
                bend + pull * second,
            )
    return value, slope, bend


@kernel
def oppose(hamiltonian: Tabulated, crowd: int, policy: Floats) -> None:
    """Add one crowd to a Hamiltonian whose ``level`` and ``pull`` started at zero."""
    for c in range(hamiltonian.level.size):
        if hamiltonian.tables.weights[crowd, c].any():
            x, y = policy[0, c] - policy[1, c], policy[2, c] - policy[3, c]
            hamiltonian.heading[crowd, c], hamiltonian.pull[crowd, c] = (
                math.atan2(y, x),
                math.hypot(x, y),
            )
            hamiltonian.level[c] += (
                _mean(hamiltonian.tables, crowd, c) or 1e-300
            )  # zero means no penalty


@kernel
def complete(hamiltonian: Tabulated) -> None:
    """Fill in the rest, given the other crowds, and the cost without a penalty."""
    for c in range(hamiltonian.level.size):
        pull = bend = 0.0
        for crowd in range(len(hamiltonian.pull)):
            pull += hamiltonian.pull[crowd, c]
            bend += hamiltonian.pull[crowd, c] * hamiltonian.tables.bend[crowd, c]
        hamiltonian.shape[c] = (pull > 0) + (bend >= 1)
        hamiltonian.cost[c] *= math.exp(hamiltonian.level[c])
        for direction in range(4 if pull else 0):
            value, hamiltonian.axis_slope[c, direction], _ = _log_slowness_at(
                hamiltonian, c, _AXES[direction]
            )
            hamiltonian.axis_factor[c, direction] = math.exp(value)


@bimatrix.cost_at_angle.register
def _cost_at_angle(penalties: Tables, crowd: int, c: int, cosine: float) -> float:
    return _mean(penalties, crowd, c) + _spline(penalties, crowd, c, math.acos(cosine))[0]


@update.is_round.register
def _is_round(hamiltonian: Tabulated, c: int) -> bool:
    return hamiltonian.shape[c] == ROUND


@update.log_slowness.register
def _log_slowness(hamiltonian: Tabulated, c: int, x: float, y: float) -> float:
    return math.hypot(x, y) * _log_slowness_at(hamiltonian, c, math.atan2(y, x))[0]


@update.reach.register
def _reach(hamiltonian: Tabulated, c: int, direction: int) -> float:
    # The axes a quarter turn clockwise and anticlockwise from this one.
    right, left = (3, 2, 0, 1)[direction], (2, 3, 1, 0)[direction]
    factor, slope = hamiltonian.axis_factor[c], hamiltonian.axis_slope[c]
    reach = max(-factor[right] * slope[right], factor[left] * slope[left], 0.0)
    return reach if hamiltonian.shape[c] == CONVEX else INF


@update.surcharges.register
def _surcharges(hamiltonian: Tabulated, c: int) -> Around:
    cost, factor = hamiltonian.cost[c], hamiltonian.axis_factor[c]
    east, west, north, south = factor[0], factor[1], factor[2], factor[3]
    return Around(cost * (east - 1), cost * (west - 1), cost * (north - 1), cost * (south - 1))


@update.log_slope.register
def _log_slope(hamiltonian: Tabulated, c: int, direction: int) -> float:
    return hamiltonian.axis_slope[c, direction]


@update.search.register
def _search(
    hamiltonian: Tabulated, c: int, times: Around, guess: float, tie: float
) -> tuple[Choice, float]:
    cost, factor, slope = hamiltonian.cost[c], hamiltonian.axis_factor[c], hamiltonian.axis_slope[c]
    walks = Around(cost * factor[0], cost * factor[1], cost * factor[2], cost * factor[3])
    best, beaten = NO_WAY, 0
    for first, second in ((0, 2), (2, 1), (1, 3), (3, 0)):  # the quadrants, anticlockwise
        a, b, start = times[first], times[second], _AXES[first]
        if max(a, b) == INF or min(a, b) > best.time:
            continue
        if hamiltonian.shape[c] != CONVEX:
            time, turn = _scan(hamiltonian, c, start, a, b)
        elif walks[first] * (slope[first] - 1) < a - b < walks[second] * (slope[second] + 1):
            # The time falls from both ends, and has one minimum, which beats both axes.
            trial = _QUARTER * (1 - guess if first < 2 else guess)
            time, turn = _minimise(hamiltonian, c, start, a, b, trial, 0.0, _QUARTER)
            beaten |= (1 << first) | (1 << second)
        else:
            continue
        if time < best.time:
            guess = 1 - turn / _QUARTER if first < 2 else turn / _QUARTER
        if time < INF:
            best = consider(best, time, math.cos(start + turn), math.sin(start + turn), tie)
    return consider_axes(best, times, walks, beaten, tie), guess


@inlined
def _option(
    hamiltonian: Tabulated, c: int, start: float, a: float, b: float, turn: float
) -> tuple[float, float, float]:
    """The time at a turn from one axis to the next, a multiple of its slope, and that one's."""
    value, slope, bend = _log_slowness_at(hamiltonian, c, start + turn)
    walk, along, across = hamiltonian.cost[c] * math.exp(value), math.cos(turn), math.sin(turn)
    time = (walk + a * along + b * across) / (along + across)
    rise = walk * (slope * (along + across) - (along - across)) + (b - a)
    return time, rise, walk * (along + across) * (1 + slope * slope + bend)


@helper
def _minimise(
    hamiltonian: Tabulated,
    c: int,
    start: float,
    a: float,
    b: float,
    turn: float,
    low: float,
    high: float,
) -> tuple[float, float]:
    """The least time between ``low`` and ``high``, and its turn: Newton's method in a bracket."""
    for crowd in range(len(hamiltonian.pull) if hamiltonian.tables.has_corners else 0):
        tip = (hamiltonian.heading[crowd, c] - start + _HAIR) % math.pi - _HAIR
        if hamiltonian.pull[crowd, c] and low - _HAIR <= tip <= high + _HAIR:
            if _option(hamiltonian, c, start, a, b, tip - _HAIR)[1] > 0:
                high = tip
            elif _option(hamiltonian, c, start, a, b, tip + _HAIR)[1] < 0:
                low = tip
            else:
                low = high = tip
    time, turn = INF, min(max(turn, low + _HAIR), high - _HAIR) if high > low else low
    for _ in range(60):
        turn = min(max(turn, 1e-14), _QUARTER - 1e-14)  # rounding must not leave the quadrant
        time, rise, curve = _option(hamiltonian, c, start, a, b, turn)
        step = -rise / curve
        low, high = (low, turn) if rise > 0 else (turn, high)
        newton = curve > 0 and low <= turn + step <= high
        if high - low < _HAIR or (newton and abs(step) < 1e-6):
            return time, min(max(turn + step, 1e-14), _QUARTER - 1e-14) if newton else turn
        turn = turn + step if newton else 0.5 * (low + high)
    return time, turn


@helper
def _scan(hamiltonian: Tabulated, c: int, start: float, a: float, b: float) -> tuple[float, float]:
    """The same for a whole quadrant of a profile that may be dented, and so hold several minima."""
    least, where, falling, width = INF, 0.0, False, (_QUARTER - 2 * _HAIR) / 24
    for i in range(25):
        turn = _HAIR + i * width
        rising = _option(hamiltonian, c, start, a, b, turn)[1] >= 0
        if falling and rising:
            time, found = _minimise(
                hamiltonian, c, start, a, b, turn - width / 2, turn - width, turn
            )
            least, where = (time, found) if time < least else (least, where)
        falling = not rising
    return least, where
