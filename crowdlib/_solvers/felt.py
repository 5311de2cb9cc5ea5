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
        self._rows = np.empty((2, floor_area.shape[1] + self._weights.size))
        floor, full = np.empty(floor_area.shape), np.ones_like(floor_area)
        for j, row in enumerate(floor):
            _add_windows(row, self._rows[0], j, full, floor_area, self._weights)
        nearby = np.minimum(maximum_filter(floor, 2 * whole + 1), side**2)
        self._floor, self._call = np.maximum(floor, nearby).clip(min=1e-9), Caller()

    def highest(self, people: People, above: float) -> float:
        """In people/m². It is zero if no cell is ``above`` some density, as then no square is."""
        density, fixed = (
            people.total.reshape(self._area.shape),
            (self._area, self._floor, self._weights),
        )
        return self._call(_highest, self._rows, density, people.band, float(above), *fixed)


@kernel
def _highest(
    scratch: Floats,
    density: Floats,
    band: Band,
    above: float,
    area: Floats,
    floor: Floats,
    weights: Floats,
) -> float:
    rows, columns = area.shape
    first, last = rows, -1
    for j in range(band.start // columns, band.stop // columns):
        dense = False
        for i in range(columns):
            dense |= density[j, i] > above
        if dense:
            first, last = min(first, j), j
    people, highest, reach = scratch[1], 0.0, weights.size // 2
    for j in range(max(first - reach, 0), min(last + 1 + reach, rows) if last >= 0 else 0):
        _add_windows(people, scratch[0], j, density, area, weights)
        for i in range(columns):
            if people[i] > highest * floor[j, i]:
                highest = people[i] / floor[j, i]
    return highest


@kernel
def _add_windows(
    sums: Floats, strip: Floats, j: int, density: Floats, area: Floats, weights: Floats
) -> None:
    """The people in each square of row ``j``. ``strip`` is working memory, a square longer."""
    rows, columns = area.shape
    before, size = weights.size // 2, weights.size
    sums.fill(0.0)
    strip.fill(0.0)
    for k in range(max(before - j, 0), min(size, rows + before - j)):
        own, floor, shifted = density[j + k - before], area[j + k - before], strip[before:]
        for i in range(columns):
            shifted[i] += weights[k] * own[i] * floor[i]
    for k in range(size):
        shifted = strip[k:]
        for i in range(columns):
            sums[i] += weights[k] * shifted[i]
