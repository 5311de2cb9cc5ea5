"""The highest density that people feel: that in the fullest square metre of floor.

At a door's jamb the model's density has a spike, which grows as the cells shrink. Its mean over a
square metre settles.
"""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.bands import Band
from crowdlib._solvers.compiling import Caller, kernel
from crowdlib._solvers.fluxes import People


class FeltDensity:
    """Slides a square of 1 m, or a larger cell, over ``floor_area``, a ``[y, x]`` array in cells.

    A square that a wall cuts still counts as much floor as one nearby holds: all of it in a room,
    and less in a narrow passage.
    """

    def __init__(self, floor_area: Floats, cell_size: float) -> None:
        from scipy.ndimage import maximum_filter

        side = max(round(1 / cell_size, 9), 1.0)
        whole, ends = math.floor(side), [(side % 1) / 2] if side % 1 else []
        self._area, self._weights = floor_area, np.array(ends + [1.0] * whole + ends)
        floor = np.zeros(floor_area.shape)
        _add_windows(floor, np.ones_like(floor_area), floor_area, self._weights)
        nearby = np.minimum(maximum_filter(floor, 2 * whole + 1), side**2)
        self._floor, self._call = np.maximum(floor, nearby).clip(min=1e-9), Caller()

    def highest(self, people: People, above: float) -> float:
        """In people/m². It is zero if no cell is ``above`` some density, as then no square is."""
        fixed = self._area, self._floor, self._weights
        return self._call(_highest, people.total, people.band, float(above), *fixed)


@kernel
def _highest(
    total: Floats, band: Band, above: float, area: Floats, floor: Floats, weights: Floats
) -> float:
    rows, columns = area.shape
    density, first, last = total.reshape(area.shape), rows, -1
    for j in range(band.start // columns, band.stop // columns):
        dense = False
        for i in range(columns):
            dense |= density[j, i] > above
        if dense:
            first, last = min(first, j), j
    if last < 0:
        return 0.0
    near = slice(max(first - weights.size, 0), last + 1 + weights.size)
    people, floor, highest = np.zeros(area[near].shape), floor[near], 0.0
    _add_windows(people, density[near], area[near], weights)
    for j in range(len(people)):
        for i in range(columns):
            if people[j, i] > highest * floor[j, i]:
                highest = people[j, i] / floor[j, i]
    return highest


@kernel
def _add_windows(sums: Floats, density: Floats, area: Floats, weights: Floats) -> None:
    rows, columns = area.shape
    before, size = weights.size // 2, weights.size
    people = np.zeros(columns + size)
    for j in range(rows):
        people[:] = 0.0
        for k in range(max(before - j, 0), min(size, rows + before - j)):
            own, floor, shifted = density[j + k - before], area[j + k - before], people[before:]
            for i in range(columns):
                shifted[i] += weights[k] * own[i] * floor[i]
        for k in range(size):
            row, shifted = sums[j], people[k:]
            for i in range(columns):
                row[i] += weights[k] * shifted[i]
