"""Find the doors and other narrow places of a floor, and the links that cross each.

The grid opens every cell that a door touches, so a door looks too wide by up to two cells.
Transport holds the total flow over its links to the capacity of its true width. Lengths in this
module are in cells.
"""

import numpy as np
import shapely

from crowdlib._checks import Floats
from crowdlib._grid.raster import Raster
from crowdlib._simulation.setup import Narrow
from crowdlib._solvers.lattice import Cells

_WIDEST = 24  # beyond this, a cell more or less matters little


def find_narrows(raster: Raster) -> list[Narrow]:
    """The narrow places, one for each set of links."""
    found: dict[bytes, Narrow] = {}
    for start, end in _throats(raster.outline):
        width = float(np.hypot(*(end - start)))
        for shift in (-1e-4, 1e-4):  # both ways, so that a line through cell centres favours none
            axes, cells = _crossing(raster, start, end, shift)
            key = (2 * cells + axes).tobytes()
            if len(cells) and (key not in found or width < found[key].width):
                found[key] = Narrow((start + end) / 2, round(width, 5), axes, cells)
    return list(found.values())


def _throats(outline: shapely.Geometry) -> Floats:
    """The lines from a jutting corner to a wall that no small move of either end can shorten."""
    areas = shapely.get_parts(shapely.orient_polygons(outline.simplify(1e-5)))
    rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(areas)]
    if not rings:
        return np.empty((0, 2, 2))
    corner = np.concatenate(rings)
    before = np.concatenate([np.roll(ring, 1, axis=0) for ring in rings]) - corner
    after = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings]) - corner
    first = np.cumsum([0] + [len(ring) for ring in rings])
    following = np.concatenate(
        [np.roll(np.arange(*first[i : i + 2]), -1) for i in range(len(rings))]
    )

    jutting = np.flatnonzero(_cross(before, after) > 0)  # the floor is on the left of every edge
    edges = shapely.STRtree(shapely.linestrings(np.stack([corner, corner + after], axis=1)))
    tip, edge = edges.query(shapely.points(corner[jutting]), "dwithin", _WIDEST)
    tip = jutting[tip]
    offset = corner[tip] - corner[edge]
    along = (np.vecdot(offset, after[edge]) / np.vecdot(after[edge], after[edge])).clip(0, 1)
    foot = corner[edge] + along[:, None] * after[edge]
    span = foot - corner[tip]

    def leaves_squarely(at: Cells, line: Floats) -> Floats:
        slack = 0.01 * np.hypot(*line.T)
        sides = (np.vecdot(line, side[at]) / np.hypot(*side[at].T) for side in (before, after))
        return np.maximum(*sides) < slack

    shortest = leaves_squarely(tip, span) & (np.hypot(*span.T) > 1e-3)
    shortest &= (along > 0) | leaves_squarely(edge, -span)
    shortest &= (along < 1) | leaves_squarely(following[edge], -span)
    lines = np.stack([corner[tip], foot], axis=1)[shortest]
    inner = lines + 0.01 * (lines[:, ::-1] - lines)
    clear = outline.buffer(-4e-6, join_style="mitre")  # a line along a wall's face is no throat
    shapely.prepare(clear)
    return lines[shapely.covers(clear, shapely.linestrings(inner))]


def _crossing(raster: Raster, start: Floats, end: Floats, shift: float) -> tuple[Cells, Cells]:
    """The open links of the cells on a line whose other end is on the line's other side."""
    rows, columns = raster.shape
    tangent = (end - start) / np.hypot(*(end - start))
    normal = np.array([-tangent[1], tangent[0]])
    start, end = start + shift * normal + 1e-7 * tangent, end + shift * normal - 1e-7 * tangent
    low, high = np.sort([start, end], axis=0).astype(int).clip(0, (columns - 1, rows - 1))
    y, x = np.mgrid[low[1] : high[1] + 1, low[0] : high[0] + 1].reshape(2, -1)
    near = raster.floor[y, x] & (abs((np.stack([x, y], axis=1) + 0.5 - start) @ normal) < 0.71)
    cells = (y * columns + x)[near]
    cells = cells[shapely.intersects(raster.pieces(cells), shapely.LineString([start, end]))]

    y, x = np.divmod(cells, columns)
    lower_x, lower_y = (
        np.union1d(cells, cells[x > 0] - 1),
        np.union1d(cells, cells[y > 0] - columns),
    )
    lower_x, lower_y = (
        lower_x[lower_x % columns < columns - 1],
        lower_y[lower_y // columns < rows - 1],
    )
    lower_x = lower_x[raster.open_x[np.divmod(lower_x, columns)]]
    lower_y = lower_y[raster.open_y[np.divmod(lower_y, columns)]]
    axes = np.repeat([0, 1], [len(lower_x), len(lower_y)])
    lower = np.concatenate([lower_x, lower_y])
    ends = np.concatenate([lower, lower + np.where(axes, columns, 1)])
    side = (shapely.get_coordinates(shapely.centroid(raster.pieces(ends))) - start) @ normal > 0
    across = side[: len(lower)] != side[len(lower) :]
    return axes[across], lower[across]


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
