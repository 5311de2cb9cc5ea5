"""Choose the floor among the spaces that walls enclose, and check it against the drawing.

A space is known by its core: where the middle of a disc can be that is too wide for any cavity.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import shapely
from shapely import Geometry, Polygon

from crowdlib._errors import InputError, report
from crowdlib._floor_plans.shapes import CAVITY, CRACK, narrower_than, pieces, place, polygons

_ROOM = 1.2  # m; a closed space that is narrower is taken for a thick wall or a column
_STAIR = 30.0  # m²; a closed space that is smaller may be a stair, and the floor lie around it
_LEAF = 0.5, 2.6  # m, the narrowest and the widest door
_GAPS = 0.75, 1.1, 1.6, 2.2, 3, 4, 5.2, 6.5, 8, 10  # m, the discs that look for an opening


class Spaces:
    """The cores of the spaces that some shapes enclose, and of the outside."""

    def __init__(self, walls: list[Geometry], doors: list[Geometry], width: float = CAVITY) -> None:
        self._walls, self._doors, barrier = walls, doors, walls + doors
        self.frame = shapely.GeometryCollection(barrier).envelope.buffer(20, join_style="mitre")
        taken = shapely.union_all(shapely.buffer(barrier, width / 2, quad_segs=4))
        spaces = polygons(self.frame - taken)
        self.outside = max(spaces, key=lambda space: space.exterior.envelope.area)
        self.cores = [space for space in spaces if space is not self.outside]
        self._outdoors: list[Polygon] = []

    @cached_property
    def _sealed(self) -> list[Polygon]:
        """The spaces that no door has an opening into, such as the inside of a thick wall."""
        closed, cores = Spaces(self._walls, []).cores, shapely.STRtree(self.cores)
        parts = (cores.query(space, "intersects") for space in closed)
        return [cores.geometries[own[0]] for own in parts if len(own) == 1]

    def _at(self, door: Geometry) -> list[Polygon]:
        """The spaces that a door leads into. It may overlap a thick wall's cavity too."""
        reach = door.buffer(CAVITY / 2 + CRACK, cap_style="flat")
        near = sorted(filter(reach.intersects, self.cores), key=lambda core: core.area)
        if len(near) > 1:
            near = [core for core in near if core not in self._sealed] or near
        return list(filter(_is_room, near)) or near[-1:]

    def yards(
        self, doors: Sequence[Geometry], starts: Sequence[Geometry]
    ) -> tuple[list[Polygon], list[Polygon]]:
        """The spaces that are outdoors, and those that may be, as inside a sheet's frame.

        Such a space lies round the walls that hold its doors, or wraps the rooms behind them
        within a frame, and nobody was placed in it.
        """
        sure: list[Polygon] = []
        doubtful: list[Polygon] = []
        leads = [(door, self._at(door)) for door in doors]
        for core in dict.fromkeys(core for _, near in leads for core in near):
            if any((area & core).area > area.area / 2 for area in starts):
                continue
            own = [(door, near) for door, near in leads if core in near]
            inner = shapely.union_all([c for _, near in own for c in near if c != core])
            is_beyond = all(len(near) > 1 for _, near in own)
            is_framed = is_beyond and self._is_frame(core | inner)
            holes = [Polygon(ring) for ring in core.interiors]
            blocks = [hole for hole in holes if not narrower_than(hole.convex_hull, _ROOM + CAVITY)]
            if all(shapely.intersects(door, blocks).any() for door, _ in own):
                largest = max(shapely.area(polygons(inner)), default=0)
                is_sure = (is_beyond and starts) or (is_framed and largest > _STAIR)
                (sure if is_sure else doubtful).append(core)
            elif is_framed and (inner & core.convex_hull).area > inner.area / 10:
                doubtful.append(core)
        return sure, doubtful

    def _is_frame(self, area: Geometry) -> bool:
        """Whether some spaces are bounded by a rectangle that is drawn as a single line."""
        hull = area.convex_hull
        beyond = [other for other in (self.outside, *self.cores) if not hull.intersects(other)]
        is_bare = shapely.dwithin(area, beyond, CAVITY + CRACK).any()
        return bool(is_bare and hull.area > 0.9 * hull.minimum_rotated_rectangle.area)

    def served(self, doors: Sequence[Geometry], starts: Sequence[Geometry]) -> list[Polygon]:
        """The spaces that are floor. Those that are outdoors are set aside."""
        sure, doubtful = self.yards(doors, starts)
        for core in sure:
            report(
                f"walkable: left out the space around the building, out to {_corner(core)}, as "
                "outdoors. If it is floor, give a start area in it. If the line around it is the "
                "sheet's frame, move that off the layers of walls."
            )
        for core in doubtful:
            report(
                f"walkable: took the space around the exits' walls, out to {_corner(core)}, as "
                "floor. If it is outdoors, as inside the sheet's frame, move the line around it "
                "off the layers of walls. If not, give a start area in it."
            )
        near = {core for door in doors for core in self._at(door)}
        for yard in sure:  # and with it the sheet's margin and title block
            shell = Polygon(yard.exterior)
            beyond = [core for core in self.cores if core not in near and not shell.covers(core)]
            self._outdoors += [yard, *beyond]
        self.cores = [core for core in self.cores if core not in self._outdoors]
        rooms = [core for core in self.cores if core in near]
        return rooms or sorted(self.cores, key=lambda core: core.area)[-1:]

    def check(
        self,
        rooms: list[Polygon],
        doors: Sequence[Geometry],
        starts: Sequence[Geometry],
        drawn: list[Geometry],
    ) -> None:
        """Say what the floor leaves out, and refuse it if a door or a start needs that."""
        floor = shapely.MultiPolygon(rooms)
        stranded = [area for area in starts if not area.dwithin(floor, CAVITY / 2)]
        is_placed = len(starts) > len(stranded)
        served = [sum(core.area for core in filter(_is_room, self._at(door))) for door in doors]
        walls = shapely.GeometryCollection(drawn)
        left = walls.convex_hull.area - shapely.area(self.cores).sum()
        leak = ""
        for room, gap, width in self._leaks() if stranded or left > min(served) / 2 else ():
            message = (
                f"the walls have an opening to the outside near {place(gap)}, so they enclose no "
                "floor there. Draw an exit across it, or add the layer that closes it to walls."
            )
            own = [a for door, a in zip(doors, served, strict=True) if room.dwithin(door, width)]
            is_needed = own and (room.area > min(own) if not is_placed else not min(own))
            if is_needed or shapely.intersects(room, stranded).any():
                raise InputError(message)
            if room.area > min([floor.area, *own]) / 2:
                leak = leak or message
        if not rooms:
            raise InputError(
                "the walls and the exits enclose no floor. Add the layers of the windows and of "
                "the other doors to walls, or check the units."
            )
        if leak:
            report(f"walkable: {leak}")
        else:
            self._report_open_walls(walls)

        shut = [core for core in self.cores if core not in rooms and _is_room(core)]
        for core in shut:
            if shapely.intersects(core, stranded).any():
                raise InputError(
                    f"people start in the closed space at {place(core.point_on_surface())}, which "
                    f"no exit serves. {_what_shuts(core, floor, drawn)}"
                )
        if shut:
            core = max(shut, key=lambda core: core.area)
            report(
                f"walkable: left out {len(shut)} closed space(s) that no exit serves, the largest "
                f"at {place(core.point_on_surface())}. {_what_shuts(core, floor, drawn)}"
            )

    def _leaks(self) -> Iterator[tuple[Geometry, Geometry, float]]:
        """Each space that opens to the outside, with the place and the most width of its gap."""
        known = list(self.cores)
        for width in _GAPS:
            wider = Spaces(self._walls, self._doors, width)
            found = [core for core in wider.cores if not shapely.intersects(core, known).any()]
            for core in found:
                if core.intersects(self.outside):
                    gap = shapely.shortest_line(core, wider.outside).centroid
                    yield core.buffer(width / 2, join_style="mitre"), gap, 2.5 * width
            known += found

    def _report_open_walls(self, walls: Geometry) -> None:
        """Notice an opening that is too wide to be found, by the walls that bound nothing."""
        enclosed = shapely.MultiPolygon(self.cores + self._outdoors).buffer(_ROOM + CAVITY, 2)
        shapely.prepare(enclosed)
        loose = [wall - enclosed for wall in pieces(walls) if not enclosed.covers(wall)]
        if shapely.length(loose).sum() > walls.length / 2:
            wall = max(loose, key=lambda wall: wall.length)
            report(
                f"walkable: most of the walls enclose no floor, as at {place(wall)}. If there are "
                "rooms there, add the layer that closes them to walls."
            )


def _is_room(core: Polygon) -> bool:
    return not narrower_than(core, _ROOM - CAVITY)


def _corner(core: Polygon) -> str:
    return place(Polygon(core.exterior).buffer(CAVITY / 2, join_style="mitre").normalize())


def _what_shuts(core: Polygon, floor: Geometry, drawn: list[Geometry]) -> str:
    """The shape of a door's size between a closed space and the floor, or else the nearest wall."""
    sizes = 2 * shapely.minimum_bounding_radius(drawn)
    middles = shapely.centroid(np.array(drawn)[(_LEAF[0] < sizes) & (sizes < _LEAF[1])])
    gaps = shapely.distance(middles, core) + shapely.distance(middles, floor)
    if gaps.min(initial=np.inf) < min(2 * CAVITY, core.distance(floor) + CAVITY / 4):
        return (
            f"What is drawn at {place(middles[gaps.argmin()])} shuts it. If that is a door, take "
            "it off the layers of walls."
        )
    near = core.boundary & floor.buffer(core.distance(floor) + CRACK)
    side = max(pieces(shapely.line_merge(near)), key=lambda line: line.length)
    wall = shapely.shortest_line(side.interpolate(0.5, normalized=True), floor).centroid
    return f"The wall at {place(wall)} shuts it. If people are there, leave a gap for a door."
