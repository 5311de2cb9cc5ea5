"""The HJB equation for velocity profiles given as tables, and the non-local model's tables.

``profile[c]`` holds the x and y velocities of cell ``c`` at a finite set of headings, as shares of
the free speed, and then four more: where the polygon through them crosses the half-axes. People can
mix neighbouring headings, and need to in order to walk along a wall. Any other mixture is no better
than one of these corners.
"""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, Cells, Flags, inlined, kernel

INF = math.inf
DENTED, PUSHED_BACK = 1, 2  # the faults of a profile
_FAR = 1e200  # stands for an infinite time, so that a zero weight on it gives zero


@kernel
def sense(
    profile: Floats,
    density: Floats,
    cells: Cells,
    offsets: Cells,
    visible: Flags,
    push: Floats,
    compass: Floats,
) -> None:
    """u + w by quadrature: add up the push of every visible cell, at every heading."""
    for c in cells:
        table = profile[c]
        for n in range(len(compass)):
            table[0, n], table[1, n] = compass[n, 0], compass[n, 1]
        for o in range(offsets.size):
            rho = density[c + offsets[o]] if visible[c, o] else 0.0
            if rho > 0:
                for axis in range(2):
                    for n in range(len(compass)):
                        table[axis, n] += rho * push[o, axis, n]


@kernel
def sense_linear(
    profile: Floats,
    density: Floats,
    cells: Cells,
    offsets: Cells,
    fit: Floats,
    response: Floats,
    compass: Floats,
) -> None:
    """u + w by the paper's closed form, for the plane that best fits the density within reach."""
    for c in cells:
        level = slope_x = slope_y = 0.0
        for o in range(offsets.size):
            rho = density[np.uint64(c + offsets[o])]
            level += rho * fit[o, 0]
            slope_x += rho * fit[o, 1]
            slope_y += rho * fit[o, 2]
        for axis in range(2):
            for n in range(len(compass)):
                push = slope_x * response[1, axis, n] + slope_y * response[2, axis, n]
                profile[c, axis, n] = compass[n, axis] + level * response[0, axis, n] + push


@kernel
def complete(profile: Floats, faults: Bytes, cells: Cells, compass: Floats, slowest: float) -> None:
    """Add the crossings of the half-axes, at least ``slowest``, and find each profile's faults."""
    size = len(compass)
    for c in cells:
        x, y = profile[c, 0], profile[c, 1]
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


@inlined
def _tabulate(
    options: Floats, table: Floats, time: Floats, link: int, c: int, stride: int, cost: float
) -> float:
    """Fill in the semi-Lagrangian time of every velocity, and return the least."""
    east = min(time[c + 1], _FAR) if link & 1 else _FAR
    west = min(time[c - 1], _FAR) if link & 2 else _FAR
    north = min(time[c + stride], _FAR) if link & 4 else _FAR
    south = min(time[c - stride], _FAR) if link & 8 else _FAR
    for n in range(options.size):
        x, y = table[0, n], table[1, n]
        ahead = abs(x) * (east if x > 0 else west) + abs(y) * (north if y > 0 else south)
        options[n] = (cost + ahead) / (abs(x) + abs(y))
    best = np.float64(INF).view(np.int64)
    for n in range(options.size):  # positive floats sort like their bits, and that vectorises
        best = min(best, np.float64(options[n]).view(np.int64))
    return np.int64(best).view(np.float64)


@kernel
def sweep(problem: tuple[Floats, Bytes, int, Floats, Floats], stale: Flags, turn: int) -> bool:
    """Like ``hjb.sweep``; ``cost`` is the time to cross a cell at the free speed."""
    time, links, stride, profile, cost = problem
    rows, options, gained = time.size // stride, np.empty(profile.shape[2]), False
    for j in range(1, rows - 1):
        for i in range(1, stride - 1):
            c = (rows - 1 - j if turn & 2 else j) * stride
            c += stride - 1 - i if (turn + 1) & 2 else i
            if stale[c] and links[c]:
                stale[c] = False
                new = _tabulate(options, profile[c], time, links[c], c, stride, cost[c])
                if new < min(time[c] - 1e-9 * cost[c], 1e100):
                    time[c], gained = new, True
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return gained


@kernel
def choose(
    policy: Floats,
    time: Floats,
    links: Bytes,
    stride: int,
    profile: Floats,
    cost: Floats,
    tie: float,
) -> None:
    """Set the parts of the optimal velocity, averaged over those within ``tie`` of the best."""
    options = np.empty(profile.shape[2])
    for c in range(time.size):
        east = west = north = south = ways = 0.0
        if links[c] and time[c] < INF:
            best = _tabulate(options, profile[c], time, links[c], c, stride, cost[c])
            for n in range(options.size):
                if options[n] <= best + tie * cost[c]:
                    x, y = profile[c, 0, n], profile[c, 1, n]
                    east, west = east + max(x, 0.0), west + max(-x, 0.0)
                    north, south, ways = north + max(y, 0.0), south + max(-y, 0.0), ways + 1
        for direction, part in enumerate((east, west, north, south)):
            policy[direction, c] = part / max(ways, 1.0)
