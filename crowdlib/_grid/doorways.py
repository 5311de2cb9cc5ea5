"""Where a model's ``door_flow`` holds: at exits, and in short gaps between walls."""

from collections.abc import Iterable

import numpy as np
import shapely

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import pieces
from crowdlib._grid.narrows import throats
from crowdlib._grid.raster import Raster
from crowdlib._solvers.grid import Cells

_WIDEST, _LONGEST = 6.01, 1.5  # m; a wider gap is open floor, and a longer one a corridor
_WIDER = 0.1  # the share by which the floor must widen


def find_doorways(raster: Raster) -> Floats:
    """The gaps on both sides of which the floor soon widens or ends, ``[gap, end, axis]``."""
    lines = throats(raster.outline, _WIDEST / raster.cell_size)
    middle, span = lines.mean(axis=1), lines[:, 1] - lines[:, 0]
    normal = span[:, ::-1] * (-1, 1) / np.hypot(*span.T)[:, None]
    depths = np.outer((-1, 1), np.arange(1, 7) / 6) * (_LONGEST + 0.01) / raster.cell_size
    centres = middle + depths[..., None, None] * normal  # [side, depth, gap, axis]
    shapely.prepare(raster.outline)
    is_open = ~shapely.intersects(raster.outline, shapely.points(centres))
    for reach in -0.5 - _WIDER, 0.5 + _WIDER:
        rays = shapely.linestrings(np.stack([centres, centres + reach * span], axis=-2))
        is_open |= shapely.covers(raster.outline, rays)
    return lines[is_open.any(axis=1).all(axis=0)]


def cells_at_doors(
    raster: Raster, doorways: Floats, exits: Iterable[shapely.Geometry], gain: float
) -> Cells:
    """The cells that must carry more than the law's capacity, if doors pass ``gain`` times that.

    They reach through the longest doorway, and out to where the stream is wide enough.
    """
    parts = [part for shape in exits for part in pieces(raster.to_cells(shape))]
    doors = np.array([*shapely.linestrings(doorways), *parts])
    reach = 0.5 + np.maximum(_LONGEST / raster.cell_size, (gain - 1) * shapely.length(doors)) / 2
    zone = shapely.union_all(shapely.buffer(doors, reach + 0.25))
    cells = np.flatnonzero(raster.floor)
    return raster.lattice.index(cells[shapely.contains_xy(zone, *raster.centres(cells).T)])
