"""From walls to the floor that they enclose.

One rule tells a wall from a room: nobody fits where the lines are less than ``CAVITY`` apart. That
fills double lines, whether or not their ends are closed, and seals corners that do not quite meet.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from crowdlib._errors import InputError, report
from crowdlib._floor_plans.shapes import CRACK, JOIN, narrower_than, pieces, place, polygons

CAVITY = 0.49  # m; just under the narrowest gate, and over most walls
_ROOM = 1.2  # m; a closed space that is narrower is taken for a thick wall or a column
_PEN = 1e-4  # m, half the width of a line
_MITRE = {"join_style": "mitre", "cap_style": "square"}


def enclosed_floor(
    walls: Sequence[Geometry], doors: Sequence[Geometry], others: Sequence[Geometry] = ()
) -> tuple[Geometry, list[LineString]]:
    """The rooms that the doors lead into, and the walls of no thickness that stand in them.

    Walls are lines, or areas that are solid. Doors are the exits and entrances. ``others`` count
    as doors too, but need not lead into a room.
    """
    drawn = np.array([part for wall in walls for part in pieces(wall)])
    needed = [part for door in doors for part in pieces(door)]
    openings = needed + [part for door in others for part in pieces(door)]
    lines = shapely.union_all([part for part in drawn if not part.area])
    tree = shapely.STRtree([*drawn, *_caps(lines)])
    barrier = [*tree.geometries, *(_across(door, tree) for door in openings)]
    frame = shapely.GeometryCollection(barrier).envelope.buffer(20, join_style="mitre")
    _, cores = _cores(frame, barrier, CAVITY)

    served: set[int] = set()
    for door in openings:
        if not (own := _cores_at(door, cores)) and door in needed:
            _refuse_leak(frame, barrier, door, cores)
        served |= own
    if not cores:
        raise InputError(
            "the walls and the exits enclose no floor. Add the layers of the windows and of the "
            "other doors to walls, or check the units."
        )
    served = served or {int(shapely.area(cores).argmax())}
    shut = [
        c for n, c in enumerate(cores) if n not in served and not narrower_than(c, _ROOM - CAVITY)
    ]
    if shut:
        report(
            f"walkable: left out {len(shut)} closed space(s) that no exit serves, the largest at "
            f"{place(max(shut, key=lambda core: core.area).point_on_surface())}. If people are "
            "there, leave a gap in the wall, or take the doors' layer out of walls."
        )

    free = frame - shapely.union_all(shapely.buffer(barrier, _PEN, **_MITRE))
    rooms = [_regrown(cores[number], free) for number in sorted(served)]
    floor = shapely.union_all(rooms).buffer(2 * _PEN, **_MITRE).buffer(-_PEN, **_MITRE)
    floor = shapely.set_precision(shapely.set_precision(floor.simplify(_PEN), 1e-6), 0)
    within = shapely.line_merge(lines & floor)
    inner = floor.buffer(-JOIN)
    shapely.prepare(inner)
    return floor, [line for line in pieces(within) if line.length and inner.intersects(line)]


def _caps(lines: Geometry) -> list[LineString]:
    """Straight ends for double lines that are left open, so that a door's jambs are square."""
    parts = shapely.get_parts(lines)
    ends = shapely.get_coordinates([shapely.get_point(parts, end) for end in (0, -1)])
    ends, counts = np.unique(ends, axis=0, return_counts=True)
    loose = shapely.points(ends[counts == 1])
    one, other = shapely.STRtree(loose).query_nearest(loose, CAVITY, exclusive=True)
    return list(shapely.shortest_line(loose[one], loose[other]))


def _across(door: Geometry, walls: shapely.STRtree) -> Geometry:
    """What closes a door's opening: its line, or the piece of wall that its box stands in for."""
    if not door.area:
        ends = shapely.get_parts(door.boundary)
        end, jamb = walls.query_nearest(ends, CAVITY)
        joints = shapely.shortest_line(ends[end], walls.geometries[jamb])
        return shapely.MultiLineString([door, *joints[shapely.length(joints) > 0]])
    near = door.buffer(CAVITY / 2, join_style="mitre")
    jambs = shapely.intersection(walls.geometries[walls.query(near)], near)
    return shapely.GeometryCollection([*jambs]).convex_hull & door


def _cores(frame: Polygon, barrier: list[Geometry], width: float) -> tuple[Polygon, list[Polygon]]:
    """Where the middle of a disc of some width can be: outside, and in each enclosed space."""
    spaces = polygons(frame - shapely.union_all(shapely.buffer(barrier, width / 2, quad_segs=4)))
    outside = max(spaces, key=lambda space: space.exterior.envelope.area)
    return outside, [space for space in spaces if space is not outside]


def _cores_at(door: Geometry, cores: list[Polygon]) -> set[int]:
    """The spaces that a door leads into. A thick wall's cavity only touches its end."""
    reach = door.buffer(CAVITY / 2 + CRACK, cap_style="flat")
    near = np.flatnonzero(shapely.intersects(cores, reach)).tolist()
    rooms = {n for n in near if not narrower_than(cores[n], _ROOM - CAVITY)}
    return rooms or set(sorted(near, key=lambda n: cores[n].area)[-1:])


def _regrown(core: Polygon, free: Geometry) -> Geometry:
    """The whole of the space that a core lies in, out to its walls."""
    (space,) = (part for part in polygons(free) if part.intersects(core))
    grown = core.buffer(CAVITY / 2 + CRACK / 2, **_MITRE) & space
    # What has grown past a line, into a cavity, is only a film.
    parts = polygons(grown.buffer(-CRACK / 2, **_MITRE))
    room = shapely.union_all([part for part in parts if part.intersects(core)])
    room = room.buffer(CRACK / 2 + _PEN / 2, **_MITRE)
    niches = [part for part in polygons(space - room) if part.area < CAVITY**2]
    return shapely.union_all([room & space, *niches])


def _refuse_leak(
    frame: Polygon, barrier: list[Geometry], door: Geometry, cores: list[Polygon]
) -> None:
    """Name the opening through which the room behind a door runs out into the open, if any."""
    known = shapely.MultiPolygon(cores)
    for width in 0.75, 1.1, 1.6, 2.5, 4, 6.5, 10:
        outside, found = _cores(frame, barrier, width)
        rooms = [core for core in found if not core.intersects(known)]
        if rooms := [core for core in rooms if core.dwithin(door, 3 * width)]:
            gap = shapely.shortest_line(shapely.MultiPolygon(rooms), outside).centroid
            raise InputError(
                f"the walls have an opening to the outside near {place(gap)}, so they enclose no "
                "floor there. Draw an exit across it, or add the layer that closes it to walls."
            )


def wall_faces(area: Polygon, floor: Geometry) -> bool:
    """Whether an outline would leave nothing of a floor but walls, and so is no solid block."""
    return area.area > floor.area / 2 and narrower_than(floor - area, CAVITY)


def is_only_wall(floor: Geometry) -> bool:
    """Whether a floor is a thin ring round an empty middle, as between the faces of a wall."""
    thin = narrower_than(floor, 0.65) and floor.convex_hull.area > 3 * floor.area
    return thin and floor.length > 1.6 * floor.convex_hull.length
