"""Notice gaps that the model's people would flow through, and no real person could pass."""

from collections.abc import Mapping

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from crowdlib._errors import report
from crowdlib._floor_plans.shapes import PERSON
from crowdlib._grid.narrows import throats
from crowdlib._grid.raster import Raster
from crowdlib._simulation.setup import Door
from crowdlib._solvers.grid import Cells

_MEND = "The model lets people through all the same. Close it or widen it."


def report_slits(
    raster: Raster, doors: Mapping[str, Door], journeys: list[tuple[Cells, Cells]]
) -> None:
    """Warn of a slit on anyone's shortest way. A journey is some cells, and their exits' cells."""
    for name, door in doors.items():
        if door.width < PERSON:
            report(f"exits.{name}: at {door.width:.2g} m it is too narrow for a person. {_MEND}")
    lines = throats(raster.outline, PERSON / raster.cell_size)
    if not len(lines):
        return
    one, other, slit = _links(raster, shapely.linestrings(lines))

    def graph(kept: np.ndarray) -> sparse.csr_array:
        pairs = one[kept].astype(np.int32), other[kept].astype(np.int32)
        return sparse.csr_array((np.ones(kept.sum()), pairs), (raster.floor.size,) * 2)

    for people, exits in journeys:
        way = {"directed": False, "indices": exits, "min_only": True}
        steps, onward, _ = dijkstra(graph(one >= 0), return_predecessors=True, **way)
        helped = people[dijkstra(graph(slit < 0), **way)[people] > steps[people]]
        if not len(helped):
            continue
        cell = helped[0]
        slits = {
            frozenset(pair): n
            for *pair, n in zip(one[slit >= 0], other[slit >= 0], slit[slit >= 0], strict=True)
        }
        while (step := frozenset([cell, onward[cell]])) not in slits:
            cell = onward[cell]
        line = lines[slits[step]]
        width = np.hypot(*(line[1] - line[0])) * raster.cell_size
        report(
            f"The gap of {width:.2g} m at {raster.name(line.mean(axis=0))} is too narrow for a "
            f"person, but lies on the crowd's way. {_MEND}"
        )
        return


def _links(raster: Raster, slits: np.ndarray) -> tuple[Cells, Cells, Cells]:
    """The two cells of each link, and the slit that it passes, or -1."""
    index = np.arange(raster.floor.size).reshape(raster.shape)
    one = np.append(index[:, :-1][raster.open_x], index[:-1][raster.open_y])
    other = np.append(index[:, 1:][raster.open_x], index[1:][raster.open_y])
    near = np.zeros(raster.shape, bool)
    for x, y in shapely.get_coordinates(shapely.segmentize(slits, 1)).astype(int):
        near[max(y - 1, 0) : y + 2, max(x - 1, 0) : x + 2] = True
    close = np.flatnonzero(near.flat[one] & near.flat[other])
    a, b = raster.pieces(one[close]), raster.pieces(other[close])
    sites = [shapely.point_on_surface(piece) for piece in (a, b)]
    # A link passes a slit if closing the slit parts the two cells' own points.
    both = shapely.union(a, b)
    slit = np.full(len(one), -1)
    walls = shapely.buffer(slits, 1e-3)
    for link, number in shapely.STRtree(walls).query(both, "intersects").T:
        sides = shapely.get_parts(both[link].buffer(1e-6) - walls[number])
        ends = [shapely.distance(sides, site[link]).argmin() for site in sites if len(sides)]
        if len(set(ends)) > 1:
            slit[close[link]] = number
    return one, other, slit
