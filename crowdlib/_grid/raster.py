"""Cut a floor into cells, with the walls on the links between them.

Walls cut a cell into *fragments*. The cell stands for its largest fragment, and two cells are
linked only if their fragments share an edge. Every walk on the grid is therefore a walk on the
real floor: no wall leaks, however thin or oblique. Lengths in this module are in cells.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._floor_plans.shapes import place, polygons
from crowdlib._solvers.lattice import Cells, Flags, Lattice

CRACK = 0.02  # m; a narrower gap is a slip of the pen, and is sealed
SLIVER = 0.0501  # a smaller fragment is no cell of its own; off 0.05, which round plans hit exactly
_PRECISION = 2.0**-20  # coordinates snap to this, so that cell edges meet exactly
_THIN = 2.0**-12  # half the thickness of a wall drawn as a line

Shapes = NDArray[np.object_]


def _clip(shapes: Shapes, area: Geometry, grid_size: float | None = None) -> Shapes:
    """The part of each shape within an area. Only those that its edge runs through are cut."""
    shapely.prepare(area)
    clipped = np.where(shapely.covers(area, shapes), shapes, np.array(shapely.Polygon()))
    cut = shapely.is_empty(clipped) & shapely.intersects(area, shapes)
    cut[cut] = ~shapely.touches(area, shapes[cut])
    clipped[cut] = shapely.intersection(shapes[cut], area, grid_size=grid_size)
    return clipped


class Raster:
    """A floor on a grid that is centred on it, or ``only`` a part of it on the same grid.

    Cells are numbered ``row * columns + column``.
    """

    def __init__(
        self,
        walkable: Geometry,
        obstacles: Iterable[Geometry],
        cell_size: float,
        lattice: Lattice | None = None,
        only: Geometry | None = None,
    ) -> None:
        self.cell_size = cell_size
        lattice = lattice or Lattice.covering(walkable.bounds, cell_size)
        self.shape = rows, columns = lattice.rows, lattice.columns
        self._centre = np.reshape(walkable.bounds, (2, 2)).mean(axis=0)
        self._half = np.array([columns, rows]) / 2
        walls = [self.to_cells(obstacle) for obstacle in obstacles]
        self.drawn = self.to_cells(
            walkable if only is None else walkable & only
        )  # less the solid obstacles, exactly
        self.drawn = shapely.MultiPolygon(polygons(self.drawn))
        if solids := [wall for wall in walls if wall.area]:
            self.drawn = self.drawn.difference(shapely.union_all(solids))
        self.outline = self._outline([wall for wall in walls if not wall.area])

        cut, self._whole = self._classify(self.outline)
        cells = np.flatnonzero(cut)
        overlaps = _clip(self._boxes(cells), self.outline, _PRECISION)
        fragments, parent = shapely.get_parts(overlaps, return_index=True)
        solid = shapely.area(fragments) > 0
        self._fragments, self._cell = (
            shapely.set_precision(fragments[solid], 0),
            cells[parent[solid]],
        )
        self._tree = shapely.STRtree(self._fragments)
        self._borders = self._find_borders()
        self._kept = self._choose_fragments()
        self._fragment_of = np.full(rows * columns, -1, np.int32)
        self._fragment_of[self._cell[self._kept]] = np.flatnonzero(self._kept)
        self.floor = self._whole | (self._fragment_of >= 0).reshape(self.shape)
        self.open_x, self.open_y = self._find_links()
        self._hosts = self._find_hosts()

    def to_cells(self, shape: Geometry) -> Geometry:
        """A shape in metres, in the grid's coordinates."""
        return shapely.transform(shape, lambda p: (p - self._centre) / self.cell_size + self._half)

    def to_metres(self, points: Floats) -> Floats:
        return (points - self._half) * self.cell_size + self._centre

    def name(self, point: Floats) -> str:
        """A point of the grid in metres, for messages."""
        return place(shapely.Point(self.to_metres(point).round(2)))

    def off_floor(self, key: str, shape: Geometry) -> InputError:
        """The error for a shape in metres that meets no cell."""
        gap = self.to_cells(shape).distance(self.outline) * self.cell_size
        fault = f"lies {gap:.3g} m off the floor" if gap > 0 else "meets no cell of the floor"
        return InputError(
            f"{key}: the shape at {place(shape)} {fault}. Move it onto the walkable area, clear of "
            "the obstacles" + ("." if gap > 0 else ", or use a smaller numerics.cell_size.")
        )

    def pieces(self, cells: Cells) -> Shapes:
        """The part of the floor that each of these floor cells stands for."""
        pieces, fragment = self._boxes(cells), self._fragment_of[cells]
        pieces[fragment >= 0] = self._fragments[fragment[fragment >= 0]]
        return pieces

    def locate(self, points: Floats) -> Cells:
        """The cell that stands for each of some points on the floor."""
        column, row = points.astype(int).clip(0, np.subtract(self.shape[::-1], 1)).T
        cells = row * self.shape[1] + column
        cut = np.flatnonzero(~self._whole[row, column])
        found = self._tree.query_nearest(shapely.points(points[cut]), all_matches=False)
        for point, fragment in found.T.tolist():
            if hosts := self._hosts.get(fragment):
                cells[cut[point]] = max(hosts, key=hosts.__getitem__)
        return cells

    def cover(self, area: Geometry) -> Floats:
        """How much of an area lies on each cell's floor, ``[y, x]``.

        What lies on a fragment without a cell goes to the nearest cells on its side of the wall,
        so a cell can count for more than 1.
        """
        cut, whole = self._classify(area)
        cover = (whole & self._whole).ravel().astype(float)
        cells = np.flatnonzero(cut & self._whole)
        cover[cells] = shapely.area(_clip(self._boxes(cells), area))
        met = self._tree.query(area, predicate="intersects")
        amounts = shapely.area(_clip(self._fragments[met], area))
        for fragment, amount in zip(met.tolist(), amounts, strict=True):
            for cell, share in self._hosts.get(fragment, {}).items():
                cover[cell] += share * amount
        return cover.reshape(self.shape).round(10)  # so that mirror images agree to the last bit

    def closed_passages(self) -> list[Floats]:
        """A point in each passage that the floor has and the grid lacks."""
        places = []
        for lost in self._groups(set(np.flatnonzero(~self._kept).tolist())):
            banks = nearby = {n for f in lost for n in self._borders[f] if self._kept[n]}
            for _ in range(3):
                nearby = nearby | {n for f in nearby for n in self._borders[f] if self._kept[n]}
            sides = sorted((side & banks for side in self._groups(nearby)), key=len)
            if len(sides) > 1:
                mouth = min(f for f in lost if not sides[0].isdisjoint(self._borders[f]))
                places.append(np.array(self._fragments[mouth].point_on_surface().coords[0]))
        return places

    def _outline(self, thin_walls: list[Geometry]) -> Geometry:
        """The floor that people walk on: thin walls cut out, and cracks sealed."""
        walls = shapely.union_all([wall.buffer(_THIN, cap_style="flat") for wall in thin_walls])
        floor = shapely.set_precision(self.drawn.difference(walls), _PRECISION)
        gap = CRACK / 2 / self.cell_size
        sealed = floor.buffer(-gap, join_style="mitre").buffer(gap, join_style="mitre")
        if floor.area - sealed.area > 1e-8:
            floor = shapely.MultiPolygon(polygons(floor)).intersection(sealed, grid_size=_PRECISION)
        return shapely.MultiPolygon(polygons(shapely.set_precision(floor, 0)))

    def _boxes(self, cells: Cells) -> Shapes:
        row, column = np.divmod(cells, self.shape[1])
        return shapely.box(column, row, column + 1, row + 1)

    def _classify(self, area: Geometry) -> tuple[Flags, Flags]:
        """The cells on or beside an area's edge, and the others that lie inside it."""
        rows, columns = self.shape
        cut, whole = np.zeros(self.shape, bool), np.zeros(self.shape, bool)
        area = area.intersection(shapely.box(-1, -1, columns + 1, rows + 1))
        area = shapely.MultiPolygon(polygons(area))
        if area.is_empty:
            return cut, whole
        edge = shapely.get_coordinates(area.boundary.segmentize(0.25))
        for offset in np.ndindex(4, 4):
            x, y = np.floor(edge + np.array(offset) * 0.8 - 1.2).astype(int).T
            cut[y.clip(0, rows - 1), x.clip(0, columns - 1)] = True
        # No edge comes between neighbours that are both uncut, so one test serves a whole run.
        first = ~cut & np.pad(cut[:, :-1], ((0, 0), (1, 0)), constant_values=True)
        y, x = np.nonzero(first)
        shapely.prepare(area)
        inside = shapely.contains_xy(area, x + 0.5, y + 0.5)
        whole[~cut] = inside[first[~cut].cumsum() - 1]
        return cut, whole

    def _find_borders(self) -> list[dict[int, float]]:
        """For each fragment, the length of edge that it shares with each of its neighbours."""
        one, two = self._tree.query(self._fragments)
        beside = np.isin(self._cell[two] - self._cell[one], (1, self.shape[1]))
        one, two = one[beside], two[beside]
        lengths = np.ones(len(one))
        square = shapely.area(self._fragments) == 1
        cut = ~(square[one] & square[two])
        shared = shapely.intersection(self._fragments[one[cut]], self._fragments[two[cut]])
        lengths[cut] = shapely.length(shared)
        borders: list[dict[int, float]] = [{} for _ in self._fragments]
        for a, b, length in zip(one.tolist(), two.tolist(), lengths.tolist(), strict=True):
            if length > 8 * _PRECISION:
                borders[a][b] = borders[b][a] = length
        return borders

    def _choose_fragments(self) -> Flags:
        """Keep each cell's largest fragment. A draw keeps none, which favours no direction."""
        area = shapely.area(self._fragments)
        _, cell = np.unique(self._cell, return_inverse=True)
        largest = np.zeros(len(area))
        np.maximum.at(largest, cell, area)
        kept = (area > largest[cell] - 1e-5) & (area > SLIVER)
        kept &= np.bincount(cell, kept)[cell] == 1
        for group in self._groups(set(np.flatnonzero(kept).tolist())):
            members = list(group)
            if area[members].sum() < 1 and any(self._borders[f].keys() - group for f in group):
                kept[members] = False  # the tip of a sharp corner, cut off from its room
        return kept

    def _groups(self, fragments: set[int]) -> list[set[int]]:
        """Split some fragments into the sets that hang together."""
        left, groups = set(fragments), []
        while left:
            group = edge = {left.pop()}
            while edge := {n for f in edge for n in self._borders[f] if n in left}:
                left -= edge
                group |= edge
            groups.append(group)
        return groups

    def _find_links(self) -> tuple[Flags, Flags]:
        ends = self._fragment_of.reshape(self.shape)
        links = []
        for low, high in (np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:]):
            linked = self.floor[low] & self.floor[high]
            doubtful = (ends[low] >= 0) & (ends[high] >= 0)
            pairs = zip(ends[low][doubtful].tolist(), ends[high][doubtful].tolist(), strict=True)
            linked[doubtful] = [b in self._borders[a] for a, b in pairs]
            links.append(linked)
        return links[0], links[1]

    def _find_hosts(self) -> dict[int, dict[int, float]]:
        """For each fragment, the cells that take its people, and their shares."""
        hosts = {f: {int(self._cell[f]): 1.0} for f in np.flatnonzero(self._kept).tolist()}
        fresh = hosts
        while homeless := {n for f in fresh for n in self._borders[f] if n not in hosts}:
            fresh = {}
            for fragment in homeless:
                borders = {n: edge for n, edge in self._borders[fragment].items() if n in hosts}
                fresh[fragment] = defaultdict(float)
                for neighbour, edge in borders.items():
                    for cell, share in hosts[neighbour].items():
                        fresh[fragment][cell] += share * edge / sum(borders.values())
            hosts |= fresh
        return hosts
