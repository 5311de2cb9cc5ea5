"""The highest density that people feel: that in the fullest square metre of floor.

At a door's jamb the model's density has a spike, which grows as the cells shrink. Its mean over a
square metre settles.
"""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import kernel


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
        floor = _window_sums(np.ones_like(floor_area), floor_area, self._weights)
        nearby = np.minimum(maximum_filter(floor, 2 * whole + 1), side**2)
        self._floor = np.maximum(floor, nearby).clip(min=1e-9)

    def highest(self, density: Floats, rows: slice) -> float:
        """From a ``[y, x]`` array of people per m² of floor, which is empty outside some rows."""
        rows = slice(max(rows.start - len(self._weights), 0), rows.stop + len(self._weights))
        sums = _window_sums(density[rows], self._area[rows], self._weights)
        return _highest_ratio(sums, self._floor[rows])


@kernel
def _window_sums(density: Floats, area: Floats, weights: Floats) -> Floats:
    rows, columns = area.shape
    before, size = weights.size // 2, weights.size
    people, sums = np.zeros(columns + size), np.zeros((rows, columns))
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
    return sums


@kernel
def _highest_ratio(people: Floats, floor: Floats) -> float:
    highest = 0.0
    for j in range(len(people)):
        for i in range(people.shape[1]):
            if people[j, i] > highest * floor[j, i]:
                highest = people[j, i] / floor[j, i]
    return highest
