"""Cut a floor along the lines of the grid. Lengths are in cells.

Far from any wall a cell is *whole*. The others are cut into *fragments*, several where a wall runs
through. The work grows in proportion to the length of the walls.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import polygons
from crowdlib._solvers.grid import Cells, Flags

PRECISION = 2.0**-20  # coordinates snap to this, so that cell edges meet exactly
_FEW_CORNERS = 200  # an area with no more is cut cell by cell

Shapes = NDArray[np.object_]


class Faces(NamedTuple):
    """The edges that fragments share. ``high`` is east (axis 0) or north (axis 1) of ``low``."""

    low: Cells
    high: Cells
    axis: Cells
    width: Floats


def boxes(cells: Cells, columns: int) -> Shapes:
    """The squares of cells that are numbered ``row * columns + column``."""
    row, column = np.divmod(cells, columns)
    return shapely.box(column, row, column + 1, row + 1)


def classify(area: Geometry, shape: tuple[int, int]) -> tuple[Flags, Flags]:
    """The cells on or beside an area's edge, and the others that lie inside it."""
    rows, columns = shape
    cut, whole = np.zeros(shape, bool), np.zeros(shape, bool)
    if not (frame := shapely.box(-1, -1, columns + 1, rows + 1)).covers(area):
        area = area.intersection(frame)
    area = shapely.MultiPolygon(polygons(area))
    if area.is_empty:
        return cut, whole
    edge = shapely.get_coordinates(area.boundary.segmentize(0.25))
    near = np.floor(edge.T[:, None] + np.arange(4)[:, None] * 0.8 - 1.2).astype(int)
    cut[near[1, :, None].clip(0, rows - 1), near[0].clip(0, columns - 1)] = True
    # No edge comes between neighbours that are both uncut, so one test serves a whole run.
    first = ~cut & np.pad(cut[:, :-1], ((0, 0), (1, 0)), constant_values=True)
    y, x = np.nonzero(first)
    shapely.prepare(area)
    inside = shapely.contains_xy(area, x + 0.5, y + 0.5)
    whole[~cut] = inside[first[~cut].cumsum() - 1]
    return cut, whole


def clip(shapes: Shapes, area: Geometry, grid_size: float | None = None) -> Shapes:
    """The part of each shape within an area. Only those that its edge runs through are cut."""
    clipped = np.full(len(shapes), shapely.Polygon())
    for members, nearby in _tiles(np.arange(len(shapes)), shapely.bounds(shapes), area):
        shapely.prepare(nearby)
        inside = shapely.covers(nearby, shapes[members])
        clipped[members[inside]] = shapes[members[inside]]
        cut = members[~inside & shapely.intersects(nearby, shapes[members])]
        clipped[cut] = shapely.intersection(shapes[cut], nearby, grid_size=grid_size)
    return clipped


def _tiles(members: Cells, bounds: Floats, area: Geometry) -> Iterator[tuple[Cells, Geometry]]:
    """Groups of nearby shapes, each with a small part of the area that holds all it meets."""
    if len(members) <= 16 or shapely.get_num_coordinates(area) <= _FEW_CORNERS:
        yield members, area
        return
    axis = np.ptp(bounds[members, :2], axis=0).argmax()
    for half in np.array_split(members[np.argsort(bounds[members, axis], kind="stable")], 2):
        low, high = bounds[half, :2].min(axis=0) - 0.5, bounds[half, 2:].max(axis=0) + 0.5
        nearby = shapely.MultiPolygon(polygons(area & shapely.box(*low, *high)))
        yield from _tiles(half, bounds, nearby)


def cut(outline: Geometry, cells: Cells, columns: int) -> tuple[Shapes, Cells]:
    """The fragments of the floor in some cells, and the cell of each."""
    fragments, parent = shapely.get_parts(
        clip(boxes(cells, columns), outline, PRECISION), return_index=True
    )
    solid = shapely.area(fragments) > 0
    return shapely.set_precision(fragments[solid], 0), cells[parent[solid]]


def shared_faces(fragments: Shapes, cells: Cells, columns: int) -> Faces:
    """Match the sides of the fragments that lie on the same side of a cell."""
    rings, ring_owner = shapely.get_rings(fragments, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    side = np.flatnonzero(ring[1:] == ring[:-1])
    owner = ring_owner[ring[side]]
    corner = np.stack(np.divmod(cells[owner], columns)[::-1], axis=1)
    ends = np.stack([points[side], points[side + 1]]) - corner  # [end, side, axis], within the cell
    found = []
    for axis, step in enumerate((1, columns)):
        front, back = (np.flatnonzero((ends[..., axis] == at).all(axis=0)) for at in (1, 0))
        back = back[corner[back, axis] > 0]
        back = back[np.argsort(cells[owner[back]], kind="stable")]
        first, last = (
            np.searchsorted(cells[owner[back]], cells[owner[front]] + step, end)
            for end in ("left", "right")
        )
        front, back = np.repeat(front, last - first), back[spans(first, last)]
        one, other = (
            np.sort(ends[:, front, 1 - axis], axis=0),
            np.sort(ends[:, back, 1 - axis], axis=0),
        )
        overlap = (np.minimum(one[1], other[1]) - np.maximum(one[0], other[0])).clip(min=0)
        pairs, slot = np.unique(owner[front] * len(cells) + owner[back], return_inverse=True)
        width = np.bincount(slot, overlap, len(pairs))
        pairs, width = pairs[width > 8 * PRECISION], width[width > 8 * PRECISION]
        found.append((*np.divmod(pairs, max(len(cells), 1)), np.full(len(pairs), axis), width))
    return Faces(*map(np.concatenate, zip(*found, strict=True)))


def spans(first: Cells, last: Cells) -> Cells:
    """All the ranges from ``first`` up to ``last``, one after the other."""
    sizes = last - first
    return np.arange(sizes.sum()) + np.repeat(first - sizes.cumsum() + sizes, sizes)
