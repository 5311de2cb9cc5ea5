"""From walls to the floor that they enclose.

One rule tells a wall from a room: nobody fits where the lines are less than ``CAVITY`` apart. That
fills double lines, whether or not their ends are closed, and seals corners that do not quite meet.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from crowdlib._errors import report
from crowdlib._floor_plans.door_symbols import without_doors
from crowdlib._floor_plans.openings import straightened, with_doorways, within_opening
from crowdlib._floor_plans.shapes import CAVITY, CRACK, JOIN, narrower_than, pieces, place, polygons
from crowdlib._floor_plans.spaces import Spaces

_PEN = 1e-4  # m, half the width of a line
_MITRE = {"join_style": "mitre", "cap_style": "square"}


def enclosed_floor(
    walls: Sequence[Geometry],
    exits: Mapping[str, Geometry],
    entrances: Sequence[Geometry],
    others: Sequence[Geometry],
    starts: Sequence[Geometry],
    is_draft: bool,
) -> tuple[Geometry, list[LineString], dict[str, Geometry]]:
    """The rooms that the doors lead into, the thin walls in them, and the exits as they count.

    Walls are lines, or areas that are solid. Doors are the exits and entrances. ``others`` count
    as doors too, but need not lead into a room, and nor need the start areas of a draft be in one.
    """
    walls = [with_doorways(wall, [*exits.values(), *entrances, *others]) for wall in walls]
    drawn, hinged = without_doors([part for wall in walls for part in pieces(wall)])
    lines = shapely.union_all([part for part in drawn if not part.area])
    tree = shapely.STRtree([*drawn, *caps(shapely.get_parts(lines))])
    exits = {name: straightened(f"exits.{name}", door, tree) for name, door in exits.items()}
    needed = [part for door in (*exits.values(), *entrances) for part in pieces(door)]
    doors = needed + [part for door in others for part in pieces(door)]
    plugs = [_across(door, tree) for door in doors]
    barrier = [*tree.geometries, *_outer_doors(hinged, tree, plugs, doors, starts)]
    spaces = Spaces(barrier, plugs)
    rooms = spaces.served(doors, starts)
    spaces.check(rooms, needed, [] if is_draft else starts, drawn)

    free = spaces.frame - shapely.union_all(shapely.buffer(barrier + plugs, _PEN, **_MITRE))
    floor = shapely.union_all([_regrown(core, free) for core in rooms])
    floor = floor.buffer(2 * _PEN, **_MITRE).buffer(-_PEN, **_MITRE)
    floor = shapely.set_precision(shapely.set_precision(floor.simplify(_PEN), 1e-6), 0)
    within = shapely.line_merge(lines & floor)
    inner = floor.buffer(-JOIN)
    shapely.prepare(inner)
    faces = shapely.STRtree([part.boundary if part.area else part for part in tree.geometries])
    return (
        floor,
        [line for line in pieces(within) if line.length and inner.intersects(line)],
        {name: within_opening(f"exits.{name}", door, faces, floor) for name, door in exits.items()},
    )


def caps(lines: Sequence[LineString]) -> list[LineString]:
    """Straight ends for double lines that are left open, so that a door's jambs are square."""
    ends = shapely.get_coordinates([shapely.get_point(lines, end) for end in (0, -1)])
    ends, counts = np.unique(ends, axis=0, return_counts=True)
    loose = shapely.points(ends[counts == 1])
    one, other = shapely.STRtree(loose).query_nearest(loose, CAVITY, exclusive=True)
    return list(shapely.shortest_line(loose[one], loose[other]))


def _outer_doors(
    hinged: list[LineString],
    walls: shapely.STRtree,
    plugs: list[Geometry],
    doors: list[Geometry],
    starts: Sequence[Geometry],
) -> list[Geometry]:
    """What shuts the drawn doors that lead outdoors and are no exit. The others stand open."""
    hinged = [line for line in hinged if not shapely.dwithin(line.centroid, doors, CAVITY).any()]
    if not hinged:
        return []
    leaves = [_across(line, walls) for line in hinged]
    spaces = Spaces([*walls.geometries, *leaves], plugs)
    outdoors = shapely.MultiPolygon([spaces.outside, *spaces.yards(doors, starts)[0]])
    shut = [leaf for leaf in leaves if outdoors.dwithin(leaf, CAVITY / 2 + CRACK)]
    if shut:
        report(
            f"walkable: {len(shut)} door(s) that lead outside are no exit and stay shut, the first "
            f"at {place(shut[0].centroid)}. Draw an exit across any that people may use."
        )
    return shut


def _across(door: Geometry, walls: shapely.STRtree) -> Geometry:
    """What closes a door's opening: its line, or the piece of wall that its box stands in for."""
    if not door.area:
        ends = shapely.get_parts(door.boundary)
        end, jamb = walls.query_nearest(ends, CAVITY)
        joints = shapely.shortest_line(ends[end], walls.geometries[jamb])
        return shapely.MultiLineString([door, *joints[shapely.length(joints) > 0]])
    near = door.buffer(CAVITY / 2, join_style="mitre")
    jambs = shapely.intersection(walls.geometries[walls.query(near)], near)
    return shapely.GeometryCollection([*jambs]).convex_hull & door.buffer(1e-7, **_MITRE)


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


def wall_faces(area: Polygon, floor: Geometry) -> bool:
    """Whether an outline would leave nothing of a floor but walls, and so is no solid block."""
    return area.area > floor.area / 2 and narrower_than(floor - area, CAVITY)


def is_only_wall(floor: Geometry) -> bool:
    """Whether a floor is a thin ring round an empty middle, as between the faces of a wall."""
    thin = narrower_than(floor, 0.65) and floor.convex_hull.area > 3 * floor.area
    return thin and floor.length > 1.6 * floor.convex_hull.length
