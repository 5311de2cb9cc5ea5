"""Put the counting lines on the grid: what each flux adds to each count. Lengths are in cells.

Each volume has a *site* on its floor. A flux moves people along a walk from one site to the next,
out through an exit or in from an entrance, and adds the signed number of times that this walk
crosses the line. The walks stay on the floor, so whoever gets past a line from wall to wall is
counted exactly once. A volume that the line cuts has some of its people beyond it, as seen from the
site. Those are counted as they come, and taken off as they go.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import report
from crowdlib._floor_plans.shapes import CRACK, pieces, polygons, sides_of
from crowdlib._grid.detours import way_round
from crowdlib._grid.fragments import PRECISION, Shapes, boxes, clip
from crowdlib._grid.raster import Raster
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Crossings, Entrance, Lines
from crowdlib._solvers.grid import Cells, Mesh, Outflow, open_faces

_NEAR = 6.0  # no walk from a site that is farther off meets a line
_JIGGLE = 1e-6 * np.array([0.6180, 0.3719])  # keeps the sites off the lines of round plans


def counting_lines(
    scenario: Scenario,
    raster: Raster,
    mesh: Mesh,
    exits: Mapping[str, Geometry],
    outflow: Outflow,
    entrances: Mapping[tuple[int, Geometry, str], Entrance],
) -> Lines | None:
    """The scenario's lines. An entrance is known by its crowd, its shape and its spread."""
    if not scenario.lines:
        return None
    size, seams = mesh.area.size, mesh.seams
    axis, low = np.nonzero(mesh.width)
    high = np.append(low + np.where(axis, mesh.stride, 1), seams.high)
    low = np.append(low, seams.low)
    places = np.append(open_faces(mesh), 2 * size + len(seams.low) + np.arange(len(outflow.exit)))
    homes = [  # where each crowd's people are put on the floor
        [part.area or scenario.walkable for part in crowd.start]
        + [inflow.area for inflow in crowd.inflows if inflow.area]
        for crowd in scenario.crowds.values()
    ]
    faces: list[list[Any]] = [[] for _ in homes]
    entering: list[list[Any]] = [[] for _ in homes]
    for name, drawn in scenario.lines.items():
        line = _Line(raster, mesh, f"lines.{name}", drawn)
        between, out = line.between(low, high), np.zeros(len(outflow.exit))
        for number, shape in enumerate(exits.values()):
            own = outflow.exit == number
            out[own] = line.out_through(shape, outflow.volume[own])
        for crowd, areas in enumerate(homes):
            beyond = line.beyond(raster.to_cells(shapely.union_all(areas)))
            row = np.append(between + beyond[high] - beyond[low], out - beyond[outflow.volume])
            faces[crowd].append(sparse.csr_array(row[None]))
            row = np.concatenate(
                [
                    np.zeros(len(entrance.volumes))
                    if entrance.crowd != crowd or shape.area
                    else beyond[entrance.volumes] - line.out_through(shape, entrance.volumes)
                    for (_, shape, _), entrance in entrances.items()
                ]
                or [np.zeros(0)]
            )
            entering[crowd].append(sparse.csr_array(row[None]))
    matrices = [sparse.vstack(rows, "csr") for rows in faces]
    used = np.unique(np.concatenate([matrix.indices for matrix in matrices]))
    crossings = [
        Crossings(matrix[:, used], sparse.vstack(rows, "csr"))
        for matrix, rows in zip(matrices, entering, strict=True)
    ]
    return Lines(tuple(scenario.lines), places[used], crossings)


class _Line:
    """One line, and the sites of the volumes near it. Cells are numbered as on the lattice."""

    def __init__(self, raster: Raster, mesh: Mesh, key: str, drawn: Geometry) -> None:
        self._raster, self._key, self._crack = raster, key, CRACK / raster.cell_size
        shape = raster.to_cells(drawn)
        self._floor = shapely.MultiPolygon(polygons(raster.outline & shape.buffer(3 * _NEAR)))
        shapely.prepare(self._floor)
        on_floor = shape & self._floor.buffer(self._crack)
        if on_floor.length < min(3 * self._crack, shape.length / 2):
            raise raster.off_floor(key, drawn)
        shape = shapely.MultiLineString([self._to_the_walls(part) for part in pieces(shape)])
        self._sides = sides_of(shape)

        cells = np.flatnonzero(raster.lattice.view(mesh.area))
        cells = cells[shapely.contains_xy(shape.buffer(_NEAR), *raster.centres(cells).T)]
        self._cells, self._near = raster.lattice.index(cells), np.zeros(mesh.area.size, bool)
        self._near[self._cells] = True
        self._points = _within(raster.pieces(cells)) + _JIGGLE
        self._parts = self._cut(cells[raster.whole.ravel()[cells]], shape)

    def between(self, low: Cells, high: Cells) -> Floats:
        """The count of the walk over each face."""
        counts, near = np.zeros(len(low)), self._near[low] & self._near[high]
        counts[near] = self._walk(self._sites(low[near]), self._sites(high[near]))
        return counts

    def beyond(self, home: Geometry) -> Floats:
        """The mean count from each site to its volume's people, who keep to their ``home``."""
        (volume, part, share, count), size = self._parts, self._near.size
        at_home = share * shapely.area(clip(part, home))
        is_home = np.bincount(volume, at_home)[volume] > 1e-6
        weight = np.where(is_home, at_home, share * shapely.area(part))
        total = np.bincount(volume, weight, size)
        return np.bincount(volume, weight * count, size) / np.where(total, total, 1)

    def out_through(self, door: Geometry, volumes: Cells) -> Floats:
        """The count of the walk from each of its volumes to just beyond an exit or an entrance."""
        counts, near, crack = np.zeros(len(volumes)), self._near[volumes], self._crack
        if not near.any():
            return counts
        door, sites = self._raster.to_cells(door), self._sites(volumes[near])
        if door.area:
            inner = door.buffer(-2 * crack) or door.centroid
        else:  # clear of the jambs
            on_floor = door & self._floor.buffer(crack)
            inner = (on_floor - on_floor.boundary.buffer(3 * crack)) or on_floor or door
        gaps = shapely.get_coordinates(shapely.shortest_line(inner, shapely.points(sites)))[::2]
        counts[near] = self._walk(sites, gaps)
        if not door.area:
            counts[near] += self._crossings(gaps, self._outside(door, gaps))
        return counts

    def _sites(self, volumes: Cells) -> Floats:
        return self._points[np.searchsorted(self._cells, volumes)]

    def _to_the_walls(self, line: Geometry) -> Floats:
        """A line's corners, with an end that stops just short of a wall led on to it."""
        corners = np.array(line.coords)
        for _ in range(2):
            corners, end = corners[::-1], shapely.Point(corners[0])
            step = shapely.shortest_line(end, self._floor.boundary)
            if self._floor.contains(end) and step.length < self._crack:
                corners = np.vstack([corners, step.coords[1]])
        return corners

    def _cut(self, whole: Cells, line: Geometry) -> tuple[Cells, Shapes, Floats, Floats]:
        """The parts of the volumes: each one's volume, shape, share in it, and count from it."""
        raster, hosts = self._raster, self._raster.hosts.tocoo()
        volume = raster.lattice.index(np.append(whole, raster.cell[hosts.col]))
        shape = np.append(boxes(whole, raster.shape[1]), raster.fragments[hosts.row])
        share, near = np.append(np.ones(len(whole)), hosts.data), np.flatnonzero(self._near[volume])
        blade = line.buffer(8 * PRECISION, cap_style="square")
        parts, owner = shapely.get_parts(shapely.difference(shape[near], blade), return_index=True)
        solid = shapely.area(parts) > 0
        parts, owner = parts[solid], near[owner[solid]]
        counts = self._walk(self._sites(volume[owner]), _within(parts))
        return volume[owner], parts, share[owner], counts

    def _outside(self, door: Geometry, gaps: Floats) -> Floats:
        """The points just off the floor from some in a door, where the floor ends there."""
        sides = sides_of(door)
        _, side = shapely.STRtree(shapely.linestrings(sides)).query_nearest(
            shapely.points(gaps), all_matches=False
        )
        normal = (sides[side, 1] - sides[side, 0])[:, ::-1] * (1, -1)
        normal *= 2 * self._crack / np.hypot(*normal.T)[:, None]
        ahead, behind = (shapely.intersects_xy(self._floor, gaps + n) for n in (normal, -normal))
        if (unsure := ahead & behind & (self._crossings(gaps - normal, gaps + normal) != 0)).any():
            report(
                f"{self._key}: at {self._raster.name(gaps[unsure][0])} it lies on an exit or "
                "entrance with floor on both sides, where a count has no direction. Move it a "
                "cell's length off."
            )
        return gaps + normal * (behind.astype(float) - ahead)[:, None]

    def _walk(self, starts: Floats, ends: Floats) -> Floats:
        """The counts of the shortest walks on the floor between pairs of points."""
        counts = self._crossings(starts, ends)
        straight = shapely.linestrings(np.stack([starts, ends], axis=1))
        for i in np.flatnonzero(~shapely.covers(self._floor, straight)):
            end = shapely.Point(ends[i])
            around = polygons(self._floor & end.buffer(0.02 + self._floor.distance(end)))
            goal = min(around, key=end.distance)  # on the same side of a thin wall
            way = np.array([starts[i], *way_round(self._floor, starts[i], goal, _NEAR), ends[i]])
            counts[i] = self._crossings(way[:-1], way[1:]).sum()
        return counts

    def _crossings(self, starts: Floats, ends: Floats) -> Floats:
        """Those to the right, less those to the left, of some straight steps."""
        counts = np.zeros(len(starts))
        for first, last in self._sides:
            meets = _is_left(starts, ends, first) != _is_left(starts, ends, last)
            counts += meets * (1.0 * _is_left(first, last, starts) - _is_left(first, last, ends))
        return counts


def _within(areas: Shapes) -> Floats:
    """A point of each area, clear of its edge if there is room."""
    inner = shapely.buffer(areas, -0.05, join_style="mitre")
    inner = np.where(shapely.is_empty(inner), areas, inner)
    return shapely.get_coordinates(shapely.point_on_surface(inner))


def _is_left(start: Floats, end: Floats, point: Floats) -> Any:
    along, off = end - start, point - start
    return along[..., 0] * off[..., 1] > along[..., 1] * off[..., 0]
