"""What the non-local model needs of the grid: who sees whom, and what each cell's crowd weighs."""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.sector import SensorySector, moments
from crowdlib._solvers.compiling import allocating_kernel, kernel
from crowdlib._solvers.lattice import EAST, NORTH, SOUTH, WEST, Bytes, Cells, Flags

_RAYS = 2880  # a multiple of 8, so that the weights have the grid's symmetries
_FAINT = 1e-14  # people/m², whose push is lost in rounding
_BLOCK = 8  # cells that use a part of the pushes while it is in the processor's cache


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
