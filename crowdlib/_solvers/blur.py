"""A Gaussian average that walls stop: the heat equation, solved by dimensional splitting.

Heat that spreads for the time ℓ²/2 is a Gaussian of width ℓ in the open, and none crosses a wall.
Each implicit Euler step along the rows or the columns is a tridiagonal system, whose cost does not
depend on ℓ. The variance is ℓ² exactly, and a wave ξ along an axis keeps (1 + ξ²ℓ²/2n)⁻ⁿ of its
height after n steps, where a Gaussian leaves exp(−ξ²ℓ²/2).

Thomas's algorithm is written as weighted means, so an even field stays exactly as it is.
"""

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.grid import EAST, NORTH, Bytes
from crowdlib._solvers.jit import helper, inlined, kernel

Shares = NDArray[np.float32]  # [axis, way, row, column]: what a cell takes from its neighbour

_STEPS = 6
_ROWS = 8  # are swept side by side, since each cell must wait for the one before
_FAINT = 1e-100  # keeps the tails above the subnormal numbers, which are slow


def shares_for(width: float, links: Bytes, area: Floats) -> Shares:
    """The factored systems for a Gaussian so many cells wide. Fields are ``[row, column]``."""
    area = np.maximum(area, 1e-6)
    spread = width**2 / (2 * _STEPS)
    along_x = _factor(area.T, spread * (links.T >> EAST & 1)).swapaxes(1, 2)
    return np.array([along_x, _factor(area, spread * (links >> NORTH & 1))], np.float32, order="C")


def _factor(area: Floats, spread: Floats) -> Floats:
    """Along the first axis. ``mass`` is that of a cell and of all that it draws on behind it."""
    forward, backward = shares = np.zeros((2, *area.shape))
    mass = area[0]
    for i in range(len(area) - 1):
        conductance = spread[i] * np.minimum(area[i], area[i + 1])
        backward[i] = conductance / (conductance + mass)
        mass = area[i + 1] + backward[i] * mass
        forward[i + 1] = 1 - area[i + 1] / mass
    return shares


@kernel
def blur(blurred: Floats, field: Floats, shares: Shares) -> None:
    """Fill in the average of a field. Both are ``[row, column]``."""
    for row in range(len(field)):
        for column in range(field.shape[1]):
            blurred[row, column] = field[row, column] + _FAINT
    for _ in range(_STEPS):
        for first in range(0, len(field), _ROWS):
            rows = slice(first, first + _ROWS)
            _sweep(blurred[rows].T, shares[0, 0][rows].T, shares[0, 1][rows].T)
        _sweep(blurred, shares[1, 0], shares[1, 1])


@helper
def _sweep(field: Floats, forward: Floats, backward: Floats) -> None:
    """One implicit step along the first axis."""
    for i in range(1, len(field)):
        _lean(field[i], field[i - 1], forward[i])
    for i in range(len(field) - 2, -1, -1):
        _lean(field[i], field[i + 1], backward[i])


@inlined
def _lean(line: Floats, neighbour: Floats, share: Floats) -> None:
    for c in range(line.size):
        line[c] += share[c] * (neighbour[c] - line[c])
