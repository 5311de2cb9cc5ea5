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
from crowdlib._floor_plans.shapes import CRACK, pieces, polygons
from crowdlib._grid.detours import way_round
from crowdlib._grid.fragments import PRECISION, boxes
from crowdlib._grid.raster import Raster
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Crossings, Entrance, Lines
from crowdlib._solvers.grid import Cells, Mesh, Outflow, open_faces

_NEAR = 4.0  # no walk from a site that is farther off meets a line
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
        shape, floor = raster.to_cells(drawn), raster.outline
        nearby = floor & shape.buffer(3 * _NEAR)
        if (shape & nearby.buffer(self._crack)).length < min(3 * self._crack, shape.length / 2):
            raise raster.off_floor(key, drawn)
        self._floor = shapely.MultiPolygon(polygons(nearby))
        shapely.prepare(self._floor)
        corners = [self._to_the_walls(np.array(part.coords)) for part in pieces(shape)]
        self._shape = shapely.MultiLineString(corners)
        self._sides = np.concatenate([np.stack([c[:-1], c[1:]], axis=1) for c in corners])

        cells = np.flatnonzero(raster.lattice.view(mesh.area))
        around = self._shape.buffer(_NEAR + 1)
        cells = cells[shapely.contains_xy(around, *raster.centres(cells).T)]
        own = raster.pieces(cells)
        sites = shapely.centroid(own)
        sites = np.where(shapely.contains(own, sites), sites, shapely.point_on_surface(own))
        points = shapely.get_coordinates(sites) + _JIGGLE
        self._sites = dict(zip(raster.lattice.index(cells).tolist(), points, strict=True))
        self._near = np.zeros(mesh.area.size, bool)
        self._near[list(self._sites)] = True
        self._parts = self._cut(cells[raster.whole.ravel()[cells]])

    def _to_the_walls(self, corners: Floats) -> Floats:
        """A line's corners, with an end that stops just short of a wall led on to it."""
        for _ in range(2):
            corners, end = corners[::-1], shapely.Point(corners[0])
            step = shapely.shortest_line(end, self._floor.boundary)
            if self._floor.contains(end) and step.length < self._crack:
                corners = np.vstack([corners, step.coords[1]])
        return corners

    def _cut(self, whole: Cells) -> list[tuple[int, Geometry, float, float]]:
        """The parts of the volumes: each one's volume, shape, share in it, and crossings to it."""
        raster, index = self._raster, self._raster.lattice.index
        squares = boxes(whole, raster.shape[1])
        owned = [(cell, square, 1.0) for cell, square in zip(index(whole), squares, strict=True)]
        hosts = raster.hosts.tocoo()
        owned += zip(
            index(raster.cell[hosts.col]), raster.fragments[hosts.row], hosts.data, strict=True
        )
        blade = self._shape.buffer(8 * PRECISION, cap_style="square")
        return [
            (volume, part, share, self._count(self._sites[volume], _inside(part)))
            for volume, shape, share in owned
            if self._near[volume]
            for part in polygons(shape - blade)
        ]

    def _count(self, start: Floats, end: Floats, *further: Floats) -> float:
        """The crossings to the right, less those to the left, of a walk on the floor and beyond."""
        way, goal = [start, end, *further], shapely.Point(end)
        if not self._floor.covers(shapely.LineString(way[:2])):
            reach = 0.01 + self._floor.distance(goal)
            way[1:1] = way_round(self._floor, start, goal.buffer(reach))
        walk = np.array(way)
        a, b, p, q = walk[:-1, None], walk[1:, None], self._sides[:, 0], self._sides[:, 1]
        turns = _is_left(p, q, a).astype(int) - _is_left(p, q, b)
        return float((turns * (_is_left(a, b, p) != _is_left(a, b, q))).sum())

    def between(self, low: Cells, high: Cells) -> Floats:
        """The count of the walk over each face."""
        counts, near = np.zeros(len(low)), np.flatnonzero(self._near[low] & self._near[high])
        counts[near] = [self._count(self._sites[low[f]], self._sites[high[f]]) for f in near]
        return counts

    def beyond(self, home: Geometry) -> Floats:
        """The mean count from each site to its volume's people, who keep to their ``home``."""
        volume, part, share, count = map(np.array, zip(*self._parts, strict=True))
        size, at_home = self._near.size, share * shapely.area(shapely.intersection(part, home))
        is_home = np.bincount(volume, at_home)[volume] > 1e-6
        weight = np.where(is_home, at_home, share * shapely.area(part))
        return np.bincount(volume, weight * count, size) / np.bincount(volume, weight, size).clip(
            1e-99
        )

    def out_through(self, door: Geometry, volumes: Cells) -> Floats:
        """The count of the walk from each of its volumes to just beyond an exit or an entrance."""
        counts, near = np.zeros(len(volumes)), np.flatnonzero(self._near[volumes])
        if not len(near):
            return counts
        door, crack = self._raster.to_cells(door), self._crack
        if door.area:
            inner = door.buffer(-2 * crack) or door.centroid
        else:  # clear of the jambs
            on_floor = door & self._floor.buffer(crack)
            inner = (on_floor - on_floor.boundary.buffer(3 * crack)) or on_floor or door
        for i in near:
            site = self._sites[volumes[i]]
            gap = np.array(shapely.shortest_line(inner, shapely.Point(site)).coords[0])
            counts[i] = self._count(site, gap, *([] if door.area else self._outside(door, gap)))
        return counts

    def _outside(self, door: Geometry, gap: Floats) -> list[Floats]:
        """A point just off the floor from a place in a door, if the floor ends there."""
        point, crack = shapely.Point(gap), self._crack
        first, *_, last = shapely.get_coordinates(door & point.buffer(crack / 2))
        normal = (last - first)[::-1] * (1, -1) * (2 * crack / np.hypot(*(last - first)))
        ends = [
            end
            for end in (gap + normal, gap - normal)
            if not self._floor.covers(shapely.Point(end))
        ]
        if not ends and self._count(gap - normal, gap + normal):
            report(
                f"{self._key}: at {self._raster.name(gap)} it lies on an exit or entrance with "
                "floor on both sides, where a count has no direction. Move it a cell's length off."
            )
        return ends[:1]


def _inside(area: Geometry) -> Floats:
    return np.array(area.point_on_surface().coords[0])


def _is_left(start: Floats, end: Floats, point: Floats) -> Any:
    along, off = end - start, point - start
    return along[..., 0] * off[..., 1] > along[..., 1] * off[..., 0]
