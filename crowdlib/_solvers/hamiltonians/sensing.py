"""The Hamiltonian of the non-local model: who sees whom, their push, and the profiles it makes.

The profiles are polygons. ``profile[c]`` holds the x and y velocities of cell ``c`` at a finite set
of headings, as shares of the free speed, and then four more: where the polygon through them crosses
the half-axes. People can mix neighbouring headings, and need to in order to walk along a wall. Any
other mixture is no better than one of these corners.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.sector import SensorySector, moments
from crowdlib._solvers.grid import EAST, NORTH, SOUTH, WEST, Bytes, Cells, Flags
from crowdlib._solvers.hjb import update
from crowdlib._solvers.hjb.update import INF, NO_WAY, Around, Choice, consider
from crowdlib._solvers.jit import allocating_kernel, inlined, kernel

_RAYS = 2880  # a multiple of 8, so that the weights have the grid's symmetries
_FAINT = 1e-14  # people/m², whose push is lost in rounding
_BLOCK = 8  # cells that use a part of the pushes while it is in the processor's cache
_FAR = 1e200  # stands for an infinite time, so that a zero weight on it gives zero
_ROUNDING = 1e-12  # as a share of a speed
NOT_CONVEX, PUSHED_BACK = 1, 2  # the faults of a profile


def quadrature_weights(
    sector: SensorySector, cell_size: float, angles: Floats
) -> tuple[Cells, Floats, Floats]:
    """The cells within reach as offsets (x, y), the push of each, and the size of its kernel.

    The push, ``[offset, axis, heading]``, is that of a density of 1 filling the cell. It is exact
    along each ray, and a midpoint sum over the rays.
    """
    reach, width = sector.radius / cell_size, 2 * np.pi / _RAYS
    bearing = (np.arange(_RAYS) + 0.5) * width
    towards = np.stack([np.cos(bearing), np.sin(bearing)], axis=1)
    walls = np.arange(0.5, reach)
    crossings = (walls / abs(towards)[:, :, None]).reshape(_RAYS, -1)
    stops = np.sort(np.pad(crossings, ((0, 0), (1, 1)), constant_values=(0, reach)).clip(0, reach))
    ray, piece = np.nonzero(np.diff(stops) > 0)
    near, far = stops[ray, piece], stops[ray, piece + 1]
    cells = np.rint(towards[ray] * ((near + far) / 2)[:, None]).astype(np.intp)
    offsets, slot = np.unique(cells, axis=0, return_inverse=True)
    mass = np.zeros((len(offsets), _RAYS))
    mass[slot, ray] = moments(sector, far * cell_size)[0] - moments(sector, near * cell_size)[0]
    off_centre = abs((bearing[:, None] - angles + np.pi) % (2 * np.pi) - np.pi)
    seen = sum(  # the angle of each ray that lies in each sector; a full circle meets itself
        ((sector.angle / 2 - apart) / width + 0.5).clip(0, 1) * width
        for apart in (off_centre, 2 * np.pi - off_centre)
    )
    push = np.stack([-(mass * part) @ seen for part in towards.T], axis=1)
    return offsets, push, mass.sum(axis=1)


def linear_response(sector: SensorySector, angles: Floats) -> Floats:
    """The closed-form push, ``[term, axis, heading]``, per unit of ρ₀, ∂ρ/∂x and ∂ρ/∂y."""
    level = sector.linear_interaction(1.0, (0.0, 0.0), angles)
    base = sector.radius  # enough to keep a unit slope non-negative within reach
    slopes = [sector.linear_interaction(base, g, angles) - base * level for g in np.eye(2)]
    return np.ascontiguousarray(np.swapaxes([level, *slopes], 1, 2))


def plane_fit(offsets: Floats, weight: Floats) -> Floats:
    """The matrix ``[offset, term]`` that takes densities to their weighted least-squares plane."""
    terms = np.column_stack([np.ones(len(offsets)), offsets])
    weighted = terms * weight[:, None]
    return weighted @ np.linalg.pinv(terms.T @ weighted)


def lines_of_sight(offsets: Cells, links: Bytes, stride: int) -> Flags:
    """``[cell, offset]``: whether the line between two centres crosses open links only."""
    visible = np.ones((len(offsets), links.size), bool)
    for clear, (x, y) in zip(visible, offsets.tolist(), strict=True):
        along_x = (1, EAST) if x > 0 else (-1, WEST)
        along_y = (stride, NORTH) if y > 0 else (-stride, SOUTH)
        at = i = j = 0
        while (i, j) != (abs(x), abs(y)):
            lead = (2 * i + 1) * abs(y) - (2 * j + 1) * abs(x)  # which face comes first
            moves = [along_x] * (lead <= 0) + [along_y] * (lead >= 0)
            for order in (moves, moves[::-1]):  # through a corner, both ways round must be open
                here = at
                for step, direction in order:
                    clear &= np.roll(links, -here) >> direction & 1 > 0
                    here += step
            at, i, j = here, i + (lead <= 0), j + (lead >= 0)
    return np.ascontiguousarray(visible.T)


class Quadrature(NamedTuple):
    """For adding up the push of every cell in sight."""

    offsets: Cells  # to the cells within reach, in a flat field
    visible: Flags
    push: Floats


class Shortcut(NamedTuple):
    """For taking the density within reach as a plane."""

    offsets: Cells
    fit: Floats
    response: Floats


@allocating_kernel
def sense(
    profile: Floats, density: Floats, cells: Cells, tables: Quadrature, compass: Floats
) -> None:
    """u + w by quadrature: add up the push of every visible cell, at every heading."""
    offsets, visible, push = tables
    last, rho = offsets.size - 1, np.zeros(4)
    for start in range(0, cells.size, _BLOCK):
        block = cells[start : start + _BLOCK]
        for c in block:
            for n in range(len(compass)):
                profile[c, 0, n], profile[c, 1, n] = compass[n, 0], compass[n, 1]
        for o in range(0, offsets.size, 4):  # four at a time spares most loads and stores
            p, q, r = min(o + 1, last), min(o + 2, last), min(o + 3, last)
            for c in block:
                for i in range(4):
                    seen = o + i <= last and visible[c, o + i]
                    rho[i] = density[c + offsets[o + i]] if seen else 0.0
                a, b, d, e = rho[0], rho[1], rho[2], rho[3]
                for axis in range(2 if a + b + d + e > _FAINT else 0):
                    for n in range(len(compass)):
                        first = a * push[o, axis, n] + b * push[p, axis, n]
                        profile[c, axis, n] += first + (d * push[q, axis, n] + e * push[r, axis, n])


@kernel
def sense_linear(
    profile: Floats, density: Floats, cells: Cells, tables: Shortcut, compass: Floats
) -> None:
    """u + w by the paper's closed form, for the plane that best fits the density within reach."""
    offsets, fit, response = tables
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


class Polygons(NamedTuple):
    cost: Floats  # at the free speed
    profile: Floats  # [cell, axis, corner]
    reach: Floats  # [cell, direction]; see update.reach
    options: Floats  # working memory: the time by each corner of one cell

    @classmethod
    def empty(cls, size: int, headings: int) -> "Polygons":
        profile, options = np.zeros((size, 2, headings + 4)), np.empty(headings + 4)
        return cls(np.empty(size), profile, np.zeros((size, 4)), options)


@kernel
def complete(
    hamiltonian: Polygons, faults: Bytes, cells: Cells, compass: Floats, slowest: float
) -> None:
    """Add the crossings of the half-axes, at least ``slowest``, and find each profile's faults."""
    size = len(compass)
    for c in cells:
        x, y = hamiltonian.profile[c, 0], hamiltonian.profile[c, 1]
        east = west = north = south = slowest
        fault, x0, y0 = 0, x[size - 1], y[size - 1]
        dx0, dy0 = x0 - x[size - 2], y0 - y[size - 2]
        for n in range(size):
            dx, dy = x[n] - x0, y[n] - y0
            fault |= NOT_CONVEX if dx0 * dy <= dy0 * dx else 0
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
        _find_reach(hamiltonian.reach[c], x[:size], y[:size], Around(east, west, north, south))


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


@update.is_round.register
def _is_round(hamiltonian: Polygons, c: int) -> bool:
    return False


@update.reach.register
def _reach(hamiltonian: Polygons, c: int, direction: int) -> float:
    return hamiltonian.reach[c, direction]


@update.search.register
def _search(
    hamiltonian: Polygons, c: int, times: Around, guess: float, tie: float
) -> tuple[Choice, float]:
    east, west = min(times.east, _FAR), min(times.west, _FAR)
    north, south = min(times.north, _FAR), min(times.south, _FAR)
    options, xs, ys, cost = (
        hamiltonian.options,
        hamiltonian.profile[c, 0],
        hamiltonian.profile[c, 1],
        hamiltonian.cost[c],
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
