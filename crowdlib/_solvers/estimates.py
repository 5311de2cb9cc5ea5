"""A cheap stand-in for the update of ``hjb.py``, from which a first order of the cells is found.

In the most promising quadrant it solves ((T − a) / α)² + ((T − b) / β)² = 1. Here a and b are the
two neighbours' times, shifted so that T and its slopes are right for both headings along the axes.
So it is exact in a round cell, and elsewhere nearly tells which neighbours a cell walks to.
"""

import math
from typing import NamedTuple

from crowdlib._solvers.compiling import inlined
from crowdlib._solvers.hjb import (
    Problem,
    is_round,
    neighbours,
    relax_in_current,
    relax_round,
    surcharges,
    twist,
)
from crowdlib._solvers.lattice import DRIFT, EAST, NORTH, SOUTH, WEST

_ROUGHLY = 1e-2  # a smaller gain, as a share of the cell's cost, is not passed on
_NEARLY = 1e-3  # a neighbour that misses by this share counts as walked to


class _Ellipse(NamedTuple):
    a: float
    b: float
    alpha: float
    beta: float
    along_x: int  # the directions of the two neighbours
    along_y: int


@inlined
def _ellipse(p: Problem, c: int) -> _Ellipse:
    times, extra = neighbours(p.time, p.links[c], c, p.stride), surcharges(p.medium, c)
    west = times.west + extra.west < times.east + extra.east
    south = times.south + extra.south < times.north + extra.north
    a, walk_x, x = (times.west, extra.west, WEST) if west else (times.east, extra.east, EAST)
    b, walk_y, y = (times.south, extra.south, SOUTH) if south else (times.north, extra.north, NORTH)
    cost = p.medium.cost[c]  # under a strong penalty, a surcharge can cancel it by rounding
    walk_x, walk_y = max(cost + walk_x, 1e-9 * cost), max(cost + walk_y, 1e-9 * cost)
    turn = 1.0 if west == south else -1.0  # from x to y
    # Only a strong penalty reaches the bounds. They keep it an ellipse.
    shift_a = min(max(-turn * walk_y * twist(p.medium, c, y), -2 * walk_x), 0.9 * walk_x)
    shift_b = min(max(turn * walk_x * twist(p.medium, c, x), -2 * walk_y), 0.9 * walk_y)
    return _Ellipse(a + shift_a, b + shift_b, walk_x - shift_a, walk_y - shift_b, x, y)


@inlined
def estimate(p: Problem, c: int) -> tuple[float, bool]:
    """Like ``hjb.relax``. It leaves a guess for that one's search."""
    if p.links[c] & DRIFT:
        return relax_in_current(p, c)
    if is_round(p.medium, c):
        return relax_round(p, c)
    a, b, alpha, beta, _, _ = _ellipse(p, c)
    apart, scale = min(max(b - a, -beta), alpha), 1 / (alpha * alpha + beta * beta)
    a, b = min(a, b + beta), min(b, a + alpha)
    root = math.sqrt(alpha * alpha + beta * beta - apart * apart)
    new = a + alpha * ((alpha * apart + beta * root) * scale)
    x, y = max(new - a, 0.0) * (beta * beta * scale), max(new - b, 0.0) * (alpha * alpha * scale)
    p.guess[c] = x / (x + y) if x + y > 0 else 0.5
    return new, new < p.time[c] - _ROUGHLY * p.medium.cost[c]


@inlined
def leanings(p: Problem, c: int) -> int:
    """A bit for each direction that a cell walks in by its estimate, unless it is round."""
    if is_round(p.medium, c):
        return 0
    own, time = _ellipse(p, c), p.time[c] + _NEARLY * p.medium.cost[c]
    return (own.a < time) << own.along_x | (own.b < time) << own.along_y
