"""A floor on a grid: which fragment each cell stands for, and which volume holds its people.

A cell stands for its largest fragment, and two cells are linked only if their fragments share an
edge. Every walk on the grid is therefore a walk on the real floor: no wall leaks, however thin or
oblique. Lengths in this module are in cells, which are numbered ``row * columns + column``.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._floor_plans.shapes import CRACK, pieces, place, polygons
from crowdlib._grid import fragments
from crowdlib._grid.fragments import PRECISION, Shapes
from crowdlib._solvers.grid import Cells, Flags, Lattice

# Both are off round numbers, which round plans hit exactly.
SLIVER = 0.0011  # a smaller fragment is no cell of its own
SMALL = 0.4989  # a smaller one is no volume of its own
_THIN = 2.0**-12  # half the thickness of a wall drawn as a line


class Raster:
    """A floor on a grid that is centred on it, or ``only`` a part of it on the same grid."""

    def __init__(
        self,
        walkable: Geometry,
        obstacles: Iterable[Geometry],
        cell_size: float,
        lattice: Lattice | None = None,
        only: Geometry | None = None,
    ) -> None:
        self.cell_size = cell_size
        self.lattice = lattice or Lattice.covering(walkable.bounds, cell_size)
        self.shape = rows, columns = self.lattice.rows, self.lattice.columns
        self._centre = np.reshape(walkable.bounds, (2, 2)).mean(axis=0)
        self._half = np.array([columns, rows]) / 2
        walls = [self.to_cells(obstacle) for obstacle in obstacles]
        floor = self.to_cells(walkable if only is None else walkable & only)
        self.drawn = shapely.MultiPolygon(polygons(floor))  # less the solid obstacles, exactly
        if solids := [wall for wall in walls if wall.area]:
            self.drawn = self.drawn.difference(shapely.union_all(solids))
        self.outline = self._outline([wall for wall in walls if not wall.area])

        cut, self.whole = fragments.classify(self.outline, self.shape)
        self.fragments, self.cell = fragments.cut(self.outline, np.flatnonzero(cut), columns)
        self.areas = shapely.area(self.fragments).round(12)
        self.faces = faces = fragments.shared_faces(self.fragments, self.cell, columns)
        borders = sparse.coo_array((faces.width, (faces.low, faces.high)), (len(self.cell),) * 2)
        self._borders = (borders + borders.T).tocsr()
        self._tree = shapely.STRtree(self.fragments)
        self.kept = self._choose_fragments()
        self._fragment_of = np.full(rows * columns, -1, np.int32)
        self._fragment_of[self.cell[self.kept]] = np.flatnonzero(self.kept)
        self.floor = self.whole | (self._fragment_of >= 0).reshape(self.shape)
        self.open_x, self.open_y = self._find_links()
        self.hosts = (
            self._find_hosts()
        )  # [fragment, fragment]: the shares of those that are volumes

    def to_cells(self, shape: Geometry) -> Geometry:
        """A shape in metres, in the grid's coordinates."""
        return shapely.transform(shape, lambda p: (p - self._centre) / self.cell_size + self._half)

    def to_metres(self, points: Floats) -> Floats:
        return (points - self._half) * self.cell_size + self._centre

    def centres(self, cells: Cells) -> Floats:
        return np.stack(np.divmod(cells, self.shape[1])[::-1], axis=-1) + 0.5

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
        parts, fragment = fragments.boxes(cells, self.shape[1]), self._fragment_of[cells]
        parts[fragment >= 0] = self.fragments[fragment[fragment >= 0]]
        return parts

    def locate(self, points: Floats) -> Cells:
        """The cell that stands for each of some points on the floor."""
        column, row = points.astype(int).clip(0, np.subtract(self.shape[::-1], 1)).T
        cells, cut = row * self.shape[1] + column, np.flatnonzero(~self.whole[row, column])
        point, fragment = self._tree.query_nearest(shapely.points(points[cut]), all_matches=False)
        lost = ~self.kept[fragment] & (np.diff(self.hosts.indptr)[fragment] > 0)
        fragment[lost] = self.hosts.indices[self.hosts.indptr[fragment[lost]]]
        cells[cut[point]] = self.cell[fragment]
        return cells

    def cover(self, area: Geometry) -> Floats:
        """How much of an area lies on each cell's floor, ``[y, x]``.

        What lies on a fragment without a cell goes to the nearest cells on its side of the wall,
        so a cell can count for more than 1.
        """
        cut, whole = fragments.classify(area, self.shape)
        cover = (whole & self.whole).ravel().astype(float)
        cells = np.flatnonzero(cut & self.whole)
        cover[cells] = shapely.area(fragments.clip(fragments.boxes(cells, self.shape[1]), area))
        met, amounts = self._tree.query(area, predicate="intersects"), np.zeros(len(self.cell))
        amounts[met] = shapely.area(fragments.clip(self.fragments[met], area))
        return self.by_cell(cover, amounts)

    def by_cell(self, whole: Floats, amounts: Floats) -> Floats:
        """Amounts in the whole cells and in the fragments, as one ``[y, x]`` array."""
        amounts = amounts * self.kept + (amounts * ~self.kept) @ self.hosts
        summed = whole.ravel() + np.bincount(self.cell, amounts, whole.size)
        return summed.reshape(self.shape).round(10)  # so that mirror images agree to the last bit

    def closed_passages(self) -> list[Floats]:
        """A point in each passage that the floor has and the grid lacks."""
        starts, others, kept = (
            self._borders.indptr,
            self._borders.indices.tolist(),
            self.kept.tolist(),
        )

        def beside(group: Iterable[int]) -> set[int]:
            return {n for f in group for n in others[starts[f] : starts[f + 1]] if kept[n]}

        places, lost = [], np.flatnonzero(~self.kept)
        labels = self._groups(lost)
        for group in np.split(
            lost[np.argsort(labels, kind="stable")], np.bincount(labels).cumsum()[:-1]
        ):
            banks = nearby = beside(group)
            for _ in range(3 if len(banks) > 1 else 0):
                nearby = nearby | beside(nearby)
            reached = edge = set(sorted(banks)[:1])
            while not banks <= reached and (edge := beside(edge) & nearby - reached):
                reached = reached | edge
            if not banks <= reached:
                side = min(banks & reached, banks - reached, key=len)
                mouth = min(f for f in group if beside([f]) & side)
                places.append(np.array(self.fragments[mouth].point_on_surface().coords[0]))
        return places

    def _outline(self, thin_walls: list[Geometry]) -> Geometry:
        """The floor that people walk on: thin walls cut out, and cracks sealed."""
        thin_walls = thin_walls + self._hairlines()
        walls = shapely.union_all([wall.buffer(_THIN, cap_style="flat") for wall in thin_walls])
        floor, gap = self.drawn.difference(walls), CRACK / 2 / self.cell_size
        # Shrinking and growing closes a long crack, but would open a short one again.
        if len(plugs := _across_cracks(floor, 2 * gap)):
            floor -= shapely.union_all(shapely.buffer(plugs, _THIN, cap_style="square"))
        floor = shapely.set_precision(floor, PRECISION)
        sealed = floor.buffer(-gap, join_style="mitre").buffer(gap, join_style="mitre")
        if floor.area - sealed.area > 1e-8:
            floor = shapely.MultiPolygon(polygons(floor)).intersection(sealed, grid_size=PRECISION)
        return shapely.MultiPolygon(polygons(shapely.set_precision(floor, 0)))

    def _hairlines(self) -> list[Geometry]:
        """The edges of solid walls so thin that rounding would lose them."""
        if shapely.minimum_clearance(self.drawn) > _THIN:
            return []
        filled = self.drawn.buffer(_THIN, join_style="mitre").buffer(-2 * _THIN, join_style="mitre")
        return [line for line in pieces(self.drawn.boundary & filled) if line.length > 8 * _THIN]

    def _groups(self, members: Cells) -> Cells:
        """A label for each of some fragments, shared by those that hang together."""
        return connected_components(self._borders[members][:, members], directed=False)[1]

    def _choose_fragments(self) -> Flags:
        """Keep each cell's largest fragment. A draw keeps none, which favours no direction."""
        _, cell = np.unique(self.cell, return_inverse=True)
        largest = np.zeros(len(cell))
        np.maximum.at(largest, cell, self.areas)
        kept = (self.areas > largest[cell] - 1e-5) & (self.areas > SLIVER)
        kept &= np.bincount(cell, kept)[cell] == 1
        # The tip of a sharp corner may be cut off from its room by fragments that are not kept.
        members = np.flatnonzero(kept)
        label = self._groups(members)
        borders_lost = np.bincount(label, (self._borders @ ~kept)[members]) > 0
        kept[members] = ~((np.bincount(label, self.areas[members]) < 1) & borders_lost)[label]
        return kept

    def _find_links(self) -> tuple[Flags, Flags]:
        is_cut, faces = (self._fragment_of >= 0).reshape(self.shape), self.faces
        links = []
        sides: Any = (np.s_[:, :-1], np.s_[:, 1:]), (np.s_[:-1], np.s_[1:])
        for axis, (low, high) in enumerate(sides):
            linked = self.floor[low] & self.floor[high] & ~(is_cut[low] & is_cut[high])
            shared = self.kept[faces.low] & self.kept[faces.high] & (faces.axis == axis)
            linked[np.divmod(self.cell[faces.low[shared]], self.shape[1])] = True
            links.append(linked)
        return links[0], links[1]

    def _find_hosts(self) -> Any:
        """Share each other fragment among its neighbours, by the lengths of their edges.

        A small cell with no large one near it, as in a very narrow passage, stays a volume.
        """
        near = large = self.kept & (self.areas > SMALL)
        for _ in range(2):
            near = near | (self._borders @ (near & self.kept) > 0)
        housed = large | (self.kept & ~near)
        hosts = sparse.diags_array(housed.astype(float)).tocsr()
        # Cells are merged along links first, so that none is merged across a closed passage.
        for allowed in self.kept, np.ones_like(housed):
            while (fresh := allowed & ~housed & ((edges := self._borders @ housed) > 0)).any():
                weights = sparse.diags_array(np.divide(fresh, edges, out=0 * edges, where=fresh))
                hosts, housed = hosts + weights @ self._borders @ hosts, housed | fresh
        hosts.data = hosts.data.round(10)
        hosts.eliminate_zeros()
        return hosts


def _across_cracks(floor: Geometry, width: float) -> Shapes:
    """The shortest lines over the floor from a corner to each wall that is within a width."""
    points, ring = shapely.get_coordinates(shapely.get_rings(polygons(floor)), return_index=True)
    sides = np.stack([points[:-1], points[1:]], axis=1)[ring[:-1] == ring[1:]]
    corners, edges = shapely.points(sides[:, 0]), shapely.linestrings(sides)
    tree = shapely.STRtree(edges)
    corner, edge = tree.query(corners, "dwithin", width - PRECISION)
    others = (sides[corner, :1] != sides[edge]).any(axis=2).all(axis=1)
    lines = shapely.shortest_line(corners[corner[others]], edges[edge[others]])
    shapely.prepare(floor)
    lines = lines[shapely.contains(floor, shapely.centroid(lines))]
    along_a_wall = tree.query(shapely.centroid(lines), "dwithin", shapely.length(lines) / 4)[0]
    return np.delete(lines, along_a_wall)
