"""Put the people of a scenario's ``start``, and its areas of inflow, on the grid."""

import math
from typing import Any

import numpy as np
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError, report
from crowdlib._grid.raster import Raster
from crowdlib._scenario.fields import DensityTable
from crowdlib._scenario.parts import Start
from crowdlib._solvers.grid import Cells, Flags


def start_density(
    raster: Raster, key: str, start: Start, served: Flags, spare: Floats, hollow: Geometry
) -> Floats:
    """People/m² of each whole cell.

    ``served`` marks the cells that have a way out, and ``spare`` is how many more each can hold.
    Nobody stands in ``hollow``, the inside of walls.
    """
    area, cover = _covered(raster, key, start.area, hollow)
    weight = cover
    if isinstance(start.density, DensityTable):
        if start.density.per == "cell":
            floor = raster.cover(raster.drawn)
            within = np.divide(cover, floor, out=np.zeros_like(cover), where=floor > 0)
            placed = _counted(raster, key, start.density, floor * served) * within
            return _levelled(raster, key, placed, spare)
        values = np.array(start.density.values)
        along_y, along_x = _overlaps(raster, start.density)
        mean = along_y @ values @ along_x.T
        weight, total = weight * mean, math.fsum((cover * mean).ravel())
        if values.any() and not total:
            raise InputError(f"{key}: the density is zero all over the floor. Check its x and y.")
    elif start.people is not None:
        total = start.people / raster.cell_size**2
    else:
        assert isinstance(start.density, float)
        total = start.density * round(raster.drawn.intersection(area).area, 10)
    return weight * (total / (math.fsum(weight[weight > 0]) or 1.0))


def source_cells(
    raster: Raster, key: str, shape: Geometry, hollow: Geometry
) -> tuple[Cells, Floats]:
    """The cells under an area in metres, and the m² of its free floor that fall to each."""
    area, cover = _covered(raster, key, shape, hollow)
    cells, total = np.flatnonzero(cover), round(raster.drawn.intersection(area).area, 10)
    return cells, cover.ravel()[cells] * (total * raster.cell_size**2 / math.fsum(cover.ravel()))


def _covered(
    raster: Raster, key: str, shape: Geometry | None, hollow: Geometry
) -> tuple[Geometry, Floats]:
    """An area in cells, less the inside of walls, and how much of it lies on each cell's floor."""
    area = raster.drawn if shape is None else raster.to_cells(shape)
    if area.intersects(hollow) and (rest := area - hollow.buffer(1e-3, join_style="mitre")).area:
        area = rest
    cover = raster.cover(area)
    cover[cover < 1e-5 * cover.max()] = 0.0  # rounding, where the area ends at a wall
    if shape is not None and not cover.any():
        raise raster.off_floor(key, shape)
    return area, cover


def _overlaps(raster: Raster, table: DensityTable) -> tuple[Any, Any]:
    """For y and for x, the share of each cell's side that each of the table's cells covers."""
    from scipy import sparse

    matrices = []
    for edges, count, origin in zip(
        table.edges()[::-1], raster.shape, raster.to_metres(np.zeros(2))[::-1], strict=True
    ):
        edges = ((edges - origin) / raster.cell_size).round(6)
        cuts = np.union1d(edges, np.arange(count + 1))
        cuts = cuts[(cuts >= max(edges[0], 0)) & (cuts <= min(edges[-1], count))]
        places = cuts[:-1].astype(int), np.searchsorted(edges, cuts[:-1], side="right") - 1
        matrices.append(sparse.csr_array((np.diff(cuts), places), (count, len(edges) - 1)))
    return matrices[0], matrices[1]


def _counted(raster: Raster, key: str, table: DensityTable, floor: Floats) -> Floats:
    """The people of each of the table's cells, spread over the floor that lies in it."""
    along_y, along_x = _overlaps(raster, table)
    widths, heights = (np.diff(edges) / raster.cell_size for edges in table.edges())
    people, room = np.outer(heights, widths) * table.values, along_y.T @ floor @ along_x
    crowding = np.divide(people, room, out=np.zeros_like(room), where=room > 0)
    placed = floor * (along_y @ crowding @ along_x.T)
    if not people.any():
        return placed
    if not placed.any():
        raise InputError(f"{key}: none of these people stand on floor with a way to an exit.")
    if (lost := people * (room == 0)).sum() > 0.01 * people.sum():
        row, column = np.unravel_index(lost.argmax(), lost.shape)
        report(
            f"{key}: {lost.sum() * raster.cell_size**2:.3g} people, as at ({table.x[column]:g}, "
            f"{table.y[row]:g}), have no floor there with a way to an exit. They were spread "
            "among the others."
        )
    return placed * (people.sum() / placed.sum())


def _levelled(raster: Raster, key: str, placed: Floats, spare: Floats) -> Floats:
    """Move the few who do not fit: a frame does not say where in a cut cell its people stood."""
    excess = (placed - spare * (1 + 1e-9)).clip(min=0)
    kept = placed - excess
    room = np.minimum(spare - kept, kept).clip(min=0)
    if not 0 < excess.sum() < min(0.1 * placed.sum(), room.sum()):
        return placed
    if excess.sum() > 0.01 * placed.sum():
        report(
            f"{key}: {excess.sum() * raster.cell_size**2:.3g} people, as at "
            f"{raster.name(raster.centres(np.array([excess.argmax()]))[0])}, would stand "
            "denser than model.speed.max_density on this grid. They were spread among the others."
        )
    return kept + room * (excess.sum() / room.sum())
