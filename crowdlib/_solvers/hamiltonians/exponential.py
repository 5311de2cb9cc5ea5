"""The Hamiltonian of the exponential penalties.

The other crowds' k u add up to one vector K, and with heading u a cell of distance takes
``cost * exp(-u·K)`` seconds. Within a quadrant, the walk ends a share ``w`` of the way from the
neighbour along y to the one along x.

A faint K, such as the fringe of a reach lays on much of the floor, acts like a river. To first
order the walk's time is ``cost * (1 - u·K)``, so a round cell's closed form finds the heading.
It errs by |K|² in that, and by |K|³ in the time.
"""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes
from crowdlib._solvers.hjb import update
from crowdlib._solvers.hjb.update import (
    CONVEX,
    DENTED,
    INF,
    NO_WAY,
    ROUND,
    Around,
    Choice,
    consider,
    consider_axes,
    round_choice,
)
from crowdlib._solvers.jit import exp, helper, inlined, kernel

_W = np.linspace(0, 1, 32)
_POINTS = np.array([_W**0, _W, _W[::-1]]) / np.hypot(_W, _W[::-1])  # 1 / length, and the heading


class Exponential(NamedTuple):
    cost: Floats  # with the factor exp(level)
    level: Floats  # the others' summed k
    kx: Floats
    ky: Floats
    exp_kx: Floats
    exp_ky: Floats
    shape: Bytes
    faint: float  # a shorter K takes the closed form

    @classmethod
    def empty(cls, cost: Floats, faint: float = 0.0) -> "Exponential":
        level, kx, ky, exp_kx, exp_ky = np.zeros((5, cost.size))
        return cls(cost, level, kx, ky, exp_kx, exp_ky, np.zeros(cost.size, np.uint8), faint)


@kernel
def bound(
    k: Floats, summed: Floats, strength: Floats, least: float, most: float
) -> tuple[bool, bool]:
    """Copy each crowd's ``strength``, but make it zero below the least, and stop at the most.

    Returns whether any is at the most, and whether they are ``summed`` to below 1 in every cell.
    """
    at_most, mild = False, True
    summed.fill(0.0)
    for crowd in range(len(k)):
        own, given = k[crowd], strength[crowd]
        for c in range(summed.size):
            own[c] = min(given[c], most) if given[c] >= least else 0.0
            summed[c] += own[c]
            at_most, mild = at_most | (own[c] == most), mild & (summed[c] < 1)
    return at_most, mild


@kernel
def oppose(hamiltonian: Exponential, k: Floats, policies: Floats, planner: int) -> None:
    """Add up k u and k over all crowds but the planner."""
    level, kx, ky, first = hamiltonian.level, hamiltonian.kx, hamiltonian.ky, True
    for crowd in range(len(k)):
        if crowd != planner:
            own, policy = k[crowd], policies[crowd]
            for c in range(own.size):
                level[c] = own[c] + (0.0 if first else level[c])
                kx[c] = own[c] * (policy[0, c] - policy[1, c]) + (0.0 if first else kx[c])
                ky[c] = own[c] * (policy[2, c] - policy[3, c]) + (0.0 if first else ky[c])
            first = False


@kernel
def complete(hamiltonian: Exponential) -> None:
    """Fill in the rest, given K, the level, and the cost without a penalty."""
    cost, level, kx, ky, shape = (
        hamiltonian.cost,
        hamiltonian.level,
        hamiltonian.kx,
        hamiltonian.ky,
        hamiltonian.shape,
    )
    for c in range(shape.size):
        shape[c] = (level[c] > 0) + (kx[c] * kx[c] + ky[c] * ky[c] >= 1)
    for c in range(shape.size):
        cost[c] *= exp(level[c])
    for result, k in (hamiltonian.exp_kx, kx), (hamiltonian.exp_ky, ky):
        for c in range(shape.size):
            result[c] = exp(k[c])


@update.is_round.register
def _is_round(hamiltonian: Exponential, c: int) -> bool:
    return hamiltonian.shape[c] == ROUND


@update.log_slowness.register
def _log_slowness(hamiltonian: Exponential, c: int, x: float, y: float) -> float:
    return -(x * hamiltonian.kx[c] + y * hamiltonian.ky[c])


@update.reach.register
def _reach(hamiltonian: Exponential, c: int, direction: int) -> float:
    towards = hamiltonian.ky[c] if direction & 2 else hamiltonian.kx[c]
    across = hamiltonian.exp_kx[c] if direction & 2 else hamiltonian.exp_ky[c]
    reach = max(-towards if direction & 1 else towards, 0.0) * max(across, 1 / across)
    return reach if hamiltonian.shape[c] == CONVEX else INF


@update.surcharges.register
def _surcharges(hamiltonian: Exponential, c: int) -> Around:
    cost, ex, ey = hamiltonian.cost[c], hamiltonian.exp_kx[c], hamiltonian.exp_ky[c]
    return Around(cost * (1 / ex - 1), cost * (ex - 1), cost * (1 / ey - 1), cost * (ey - 1))


@update.log_slope.register
def _log_slope(hamiltonian: Exponential, c: int, direction: int) -> float:
    across = hamiltonian.kx[c] if direction & 2 else -hamiltonian.ky[c]
    return -across if direction & 1 else across


@update.search.register
def _search(
    hamiltonian: Exponential, c: int, times: Around, guess: float, tie: float
) -> tuple[Choice, float]:
    cost, kx, ky = hamiltonian.cost[c], hamiltonian.kx[c], hamiltonian.ky[c]
    if kx * kx + ky * ky < hamiltonian.faint**2:
        return _in_river(times, cost, kx, ky, tie), guess
    ex, ey = hamiltonian.exp_kx[c], hamiltonian.exp_ky[c]
    walks = Around(cost / ex, cost * ex, cost / ey, cost * ey)
    inside = dented = 0  # with a bit for each quadrant
    for q in range(4):
        a, b, walk_x, walk_y, sx, sy = _quadrant(q, times, walks)
        # Where the time is convex in w and falls from both ends, it beats both axes.
        inside |= ((b < a + walk_x * (1 + sy * ky)) & (a < b + walk_y * (1 + sx * kx))) << q
        if hamiltonian.shape[c] == DENTED:
            against = min(sx * kx, 0.0) ** 2 + min(sy * ky, 0.0) ** 2
            dented |= (against >= 1 and max(a, b) < INF) << q
    best, beaten, left = NO_WAY, 0, inside | dented
    while left:  # nearly always once at most
        bit = left & -left  # the lowest, which is 1 << q
        q, left = (bit >> 1) - (bit >> 3), left - bit
        a, b, _, _, sx, sy = _quadrant(q, times, walks)
        if dented & bit:
            time, w = _scan(a, b, cost, sx * kx, sy * ky)
        else:
            time, w = _minimise(a, b, cost, sx * kx, sy * ky, guess, 0.0, 1.0)
            beaten |= (2 if q & 1 else 1) | (8 if q & 2 else 4)
        scale, guess = 1 / math.sqrt(w * w + (1 - w) * (1 - w)), w if time < best.time else guess
        best = consider(best, time, sx * w * scale, sy * (1 - w) * scale, tie)
    return consider_axes(best, times, walks, beaten, tie), guess


@inlined
def _in_river(times: Around, cost: float, kx: float, ky: float, tie: float) -> Choice:
    """The term u·K shifts the neighbours' times, and the next of the series is added after."""
    x, y = cost * kx, cost * ky
    shifted = Around(times.east - x, times.west + x, times.north - y, times.south + y)
    time, ways, east, west, north, south = round_choice(shifted, cost, tie)
    along = (east - west) * kx + (north - south) * ky
    time += 0.5 * cost * along * along / ((east + west) + (north + south))
    return Choice(time, ways, east, west, north, south) if time < INF else NO_WAY


@inlined
def _quadrant(q: int, times: Around, walks: Around) -> tuple[float, ...]:
    """The times of its two neighbours, the walks to them, and the signs of x and y."""
    a, walk_x, sx = (times.west, walks.west, -1.0) if q & 1 else (times.east, walks.east, 1.0)
    b, walk_y, sy = (times.south, walks.south, -1.0) if q & 2 else (times.north, walks.north, 1.0)
    return a, b, walk_x, walk_y, sx, sy


@inlined
def _walk(w: float, cost: float, kx: float, ky: float) -> tuple[float, float, float, float]:
    """The time of the walk to the point ``w``, and its first three derivatives in ``w``."""
    length = math.sqrt(w * w + (1 - w) * (1 - w))
    r = 1 / length
    ux, uy = w * r, (1 - w) * r
    along, across = ux * kx + uy * ky, uy * kx - ux * ky
    pace = cost * math.exp(-along)
    convexity = 1 + along + across * across  # the paper's 1 + k cos ψ + k² sin² ψ
    third = across * r * (1 - 2 * along - convexity) - 3 * (ux - uy) * convexity
    scale = pace * r * r * r
    return pace * length, pace * (ux - uy - across * r), scale * convexity, scale * r * third


@helper
def _minimise(
    a: float, b: float, cost: float, kx: float, ky: float, w: float, low: float, high: float
) -> tuple[float, float]:
    """The least time between ``low`` and ``high``, and its ``w``: Halley's method in a bracket."""
    time = INF
    for _ in range(60):
        walk, first, second, third = _walk(w, cost, kx, ky)
        time, first = b + w * (a - b) + walk, first + (a - b)
        step = -first * second / (second * second - 0.5 * first * third)
        if (abs(first) < 4e-3 * second) & (abs(step * third) < 1e-2 * second):
            time += step * (first + step * (second / 2 + step * third * (1 / 6)))
            return time, min(max(w + step, 0.0), 1.0)
        low, high = (low, w) if first > 0 else (w, high)
        w = w + step if second > 0 and low < w + step < high else 0.5 * (low + high)
    return time, w


@helper
def _scan(a: float, b: float, cost: float, kx: float, ky: float) -> tuple[float, float]:
    """The same for a quadrant where the profile is dented, which can hold two minima."""
    rising = 0  # a bit for each of 32 points; without branches, this loop is vectorised
    for i in range(32):
        r, ux, uy = _POINTS[0, i], _POINTS[1, i], _POINTS[2, i]
        slope = cost * exp(-(ux * kx + uy * ky)) * (ux - uy - (uy * kx - ux * ky) * r)
        rising |= (slope + (a - b) >= 0) << i
    least, where, turns = INF, 0.5, rising & (~rising << 1)
    for i in range(1, 32 if turns else 0):
        if turns >> i & 1:
            time, found = _minimise(a, b, cost, kx, ky, (i - 0.5) / 31, (i - 1) / 31, i / 31)
            least, where = (time, found) if time < least else (least, where)
    return least, where
