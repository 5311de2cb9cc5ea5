"""Hold an exit to the opening that it lies in, and cut one where the wall shows none."""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry, LineString

from crowdlib._errors import report
from crowdlib._floor_plans.shapes import (
    CAVITY,
    CRACK,
    JOIN,
    PERSON,
    merge_lines,
    pieces,
    place,
    smooth_runs,
)


def with_doorways(wall: Geometry, doors: Sequence[Geometry]) -> Geometry:
    """A solid wall, less a doorway for each door that is drawn as a line along its inside."""
    for line in (part for door in doors for part in pieces(door) if wall.area and not part.area):
        middle = line.interpolate(0.5, normalized=True)
        if wall.covers(line) and CRACK < (depth := wall.boundary.distance(middle)) < CAVITY:
            wall -= line.buffer(depth + CRACK, cap_style="flat")
    return wall


def straightened(key: str, door: Geometry, walls: shapely.STRtree) -> Geometry:
    """An exit with a straight line in the place of each that bends away from jamb to jamb."""
    if door.area:
        return door
    parts = list(pieces(shapely.line_merge(door)))
    for index, part in enumerate(parts):
        chord = LineString([part.coords[0], part.coords[-1]])
        if not PERSON < chord.length < 0.95 * part.length:
            continue
        middle = shapely.affinity.scale(chord, 0.6, 0.6).buffer(CAVITY / 2, cap_style="flat")
        jambs = walls.query_nearest(shapely.get_parts(chord.boundary), CAVITY / 2)[0]
        if len(set(jambs)) == 2 and not len(walls.query(middle, "intersects")):
            parts[index] = chord
    return _narrowed(key, door, parts, door.length)


def within_opening(key: str, door: Geometry, walls: shapely.STRtree, floor: Geometry) -> Geometry:
    """An exit without the parts that lie along its jambs. The walls are lines.

    One that lies along a wall from end to end is a door that the wall does not show, and stays.
    An area counts by the edge of the floor that it covers.
    """
    near = (floor & door.buffer(CAVITY, 2)).buffer(JOIN / 4)
    kept, drawn = [], 0.0
    for part in pieces(door):
        line = floor.boundary & part.buffer(JOIN / 4) if part.area else part
        rest = shapely.union_all([_clear_of(walls, own) for own in pieces(line) if own.length])
        open_floor = shapely.MultiLineString([own for own in pieces(rest & near) if own.length])
        gaps = [gap for gap in pieces(shapely.line_merge(open_floor)) if gap.length > PERSON]
        is_wider = gaps and shapely.length(gaps).sum() < line.length - CRACK
        kept += gaps if is_wider else [part]
        drawn += line.length if is_wider else part.length
    return door if any(part.area for part in kept) else _narrowed(key, door, kept, drawn)


def _clear_of(walls: shapely.STRtree, line: LineString) -> Geometry:
    """What is left of a line without the stretches that have a wall alongside."""
    _, gaps = walls.query_nearest(shapely.get_parts(line.boundary), CAVITY, return_distance=True)
    depth, points, rests = gaps.max(initial=0) + CRACK, shapely.get_coordinates(line), []
    for side in shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1)):
        strip, close = (side.buffer(d, cap_style="flat") for d in (CAVITY + CRACK, depth))
        nearby = shapely.union_all(
            shapely.intersection(walls.geometries[walls.query(strip)], strip)
        )
        shadows = []
        for wall in (wall for wall in pieces(shapely.line_merge(nearby)) if wall.length):
            for run in map(LineString, smooth_runs(wall)):
                beside = [own for own in pieces(run & close) if own.length]
                if any(_shadow(own, side).length > 0.98 * own.length for own in beside):
                    shadows.append(_shadow(run, side).buffer(CRACK, cap_style="flat"))
        rests.append(side - shapely.union_all(shadows) if shadows else side)
    return shapely.union_all(rests)


def _shadow(wall: LineString, side: LineString) -> LineString:
    along = shapely.line_locate_point(side, shapely.points(wall.coords))
    return LineString(shapely.line_interpolate_point(side, [along.min(), along.max()]))


def _narrowed(key: str, door: Geometry, parts: list[LineString], drawn: float) -> Geometry:
    opening = merge_lines(parts)
    if opening.length < 0.95 * drawn:
        report(
            f"{key}: only {opening.length:.3g} m of its {drawn:.3g} m count: the opening in the "
            f"wall at {place(parts[0].centroid)}. Draw it from jamb to jamb, or widen the opening."
        )
    return opening if opening.length < drawn - CRACK else door
