"""The medium whose velocity profiles are polygons, as in the non-local model.

``profile[c]`` holds the x and y velocities of cell ``c`` at a finite set of headings, as shares of
the free speed, and then four more: where the polygon through them crosses the half-axes. People can
mix neighbouring headings, and need to in order to walk along a wall. Any other mixture is no better
than one of these corners.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import hjb
from crowdlib._solvers.compiling import inlined, kernel
from crowdlib._solvers.hjb import INF, NO_WAY, Around, Choice, consider
from crowdlib._solvers.lattice import Bytes, Cells

DENTED, PUSHED_BACK = 1, 2  # the faults of a profile
_FAR = 1e200  # stands for an infinite time, so that a zero weight on it gives zero
_ROUNDING = 1e-12  # as a share of a speed


class Polygons(NamedTuple):
    cost: Floats  # at the free speed
    profile: Floats  # [cell, axis, corner]
    reach: Floats  # [cell, direction]; see hjb.reach
    options: Floats  # working memory: the time by each corner of one cell

    @classmethod
    def empty(cls, size: int, headings: int) -> "Polygons":
        profile, options = np.zeros((size, 2, headings + 4)), np.empty(headings + 4)
        return cls(np.empty(size), profile, np.zeros((size, 4)), options)


@kernel
def complete(
    medium: Polygons, faults: Bytes, cells: Cells, compass: Floats, slowest: float
) -> None:
    """Add the crossings of the half-axes, at least ``slowest``, and find each profile's faults."""
    size = len(compass)
    for c in cells:
        x, y = medium.profile[c, 0], medium.profile[c, 1]
        east = west = north = south = slowest
        fault, x0, y0 = 0, x[size - 1], y[size - 1]
        dx0, dy0 = x0 - x[size - 2], y0 - y[size - 2]
        for n in range(size):
            dx, dy = x[n] - x0, y[n] - y0
            fault |= DENTED if dx0 * dy <= dy0 * dx else 0
            fault |= PUSHED_BACK if x[n] * compass[n, 0] + y[n] * compass[n, 1] <= 0 else 0
            if y0 * y[n] <= 0 and dy:
                crossing = x0 - y0 * dx / dy
                east, west = max(east, crossing), max(west, -crossing)
            if x0 * x[n] <= 0 and dx:
                crossing = y0 - x0 * dy / dx
                north, south = max(north, crossing), max(south, -crossing)
            x0, y0, dx0, dy0 = x[n], y[n], dx, dy
        x[size], x[size + 1], x[size + 2], x[size + 3] = east, -west, 0.0, 0.0
        y[size], y[size + 1], y[size + 2], y[size + 3] = 0.0, 0.0, north, -south
        faults[c] = fault
        _find_reach(medium.reach[c], x[:size], y[:size], Around(east, west, north, south))


@inlined
def _find_reach(reach: Floats, xs: Floats, ys: Floats, straight: Around) -> None:
    """A later neighbour is of use only to a corner that outruns walking ``straight`` along an axis.

    If it covers 1 + g times as much along that axis, it can afford g / p towards the other, where p
    is its speed that way.
    """
    reach[0] = reach[1] = reach[2] = reach[3] = 0.0
    for n in range(xs.size):
        x, y = xs[n], ys[n]
        along_x, along_y = straight[int(x < 0)], straight[2 + int(y < 0)]
        if abs(y) > along_y * (1 + _ROUNDING):
            reach[int(x < 0)] = max(reach[int(x < 0)], (abs(y) / along_y - 1) / abs(x))
        if abs(x) > along_x * (1 + _ROUNDING):
            reach[2 + int(y < 0)] = max(reach[2 + int(y < 0)], (abs(x) / along_x - 1) / abs(y))


@hjb.is_round.register
def _is_round(medium: Polygons, c: int) -> bool:
    return False


@hjb.reach.register
def _reach(medium: Polygons, c: int, direction: int) -> float:
    return medium.reach[c, direction]


@hjb.search.register
def _search(
    medium: Polygons, c: int, times: Around, guess: float, tie: float
) -> tuple[Choice, float]:
    east, west = min(times.east, _FAR), min(times.west, _FAR)
    north, south = min(times.north, _FAR), min(times.south, _FAR)
    options, xs, ys, cost = (
        medium.options,
        medium.profile[c, 0],
        medium.profile[c, 1],
        medium.cost[c],
    )
    for n in range(options.size):
        x, y = xs[n], ys[n]
        ahead = abs(x) * (east if x > 0 else west) + abs(y) * (north if y > 0 else south)
        options[n] = (cost + ahead) / (abs(x) + abs(y))
    bits = np.float64(INF).view(np.int64)
    for n in range(options.size):  # positive floats sort like their bits, and that vectorises
        bits = min(bits, np.float64(options[n]).view(np.int64))
    least, best = np.int64(bits).view(np.float64), NO_WAY
    for n in range(options.size if least < 1e100 else 0):
        if options[n] <= least + tie:
            best = consider(best, least, xs[n], ys[n], tie)
    return best, guess
