"""Find the doors that are drawn with a leaf and a swing, and the lines across their openings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, LineString, Point

from crowdlib._errors import report
from crowdlib._floor_plans.shapes import CAVITY, pieces, place, smooth_runs

_LEAVES = 0.3, 3.0  # m; a wider curve is a swing only among exits, and with its leaf
_NEAR = 0.08  # m, a little more than a leaf is thick


class _Swing(NamedTuple):
    arc: LineString
    radii: list[LineString]  # from the hinge to each of its ends


def with_openings(parts: list[Geometry], where: str) -> list[Geometry]:
    """The shapes of a layer of exits, with a line in the place of each door symbol."""
    edges = [ring for part in parts for ring in pieces(part.boundary if part.area else part)]
    drawn = shapely.MultiLineString(edges)
    openings, symbols = [], []
    for arc, radii in (swing for edge in edges for swing in _swings(edge)):
        along = (radius.interpolate([0.25, 0.5, 0.75], normalized=True) for radius in radii)
        bare = [r for r, at in zip(radii, along, strict=True) if not drawn.dwithin(at, _NEAR).all()]
        if len(bare) == 1:
            openings += bare
            symbols.append(shapely.GeometryCollection([arc, *radii]).convex_hull)
        elif not bare or radii[0].length < _LEAVES[1]:
            report(
                f"{where}: the curve at {place(arc)} looks like the swing of a door "
                f"{radii[0].length:.2g} m wide, but all of it counts as exit. Draw a line across "
                "the opening instead."
            )
    if not openings:
        return parts
    rests = (part - shapely.union_all(symbols).buffer(_NEAR) for part in parts)
    others = [part for part, rest in zip(parts, rests, strict=True) if not rest.is_empty]
    for index in range(1, len(openings)):  # the two halves of a double door are one exit
        earlier = shapely.MultiLineString(openings[:index])
        openings[index] = shapely.snap(openings[index], earlier, _NEAR)
    return others + list(pieces(shapely.line_merge(shapely.MultiLineString(openings))))


def without_doors(walls: list[Geometry]) -> tuple[list[Geometry], list[LineString]]:
    """The shapes of some layers of walls less their door symbols, and those doors' openings."""
    tree, swings, symbols = shapely.STRtree(walls), [], set()
    for number in np.flatnonzero(shapely.area(walls) == 0):
        for swing in _swings(walls[number]):
            width, radii = swing.radii[0].length, shapely.MultiLineString(swing.radii)
            own = tree.query((swing.arc | radii).buffer(_NEAR), "covers")
            lengths = shapely.length(tree.geometries[own])
            own = own[(own == number) | (lengths > 0.8 * width) | (lengths < _NEAR)]  # no jambs
            symbol = shapely.union_all(tree.geometries[own]).buffer(_NEAR)
            if width < _LEAVES[1] and number in own and shapely.covers(symbol, swing.radii).any():
                swings.append(swing)
                symbols |= set(own)
    if not 0 < len(symbols) < len(walls):
        return walls, []
    jambs = shapely.STRtree(np.delete(tree.geometries, [*symbols]))
    arcs = shapely.STRtree([swing.arc for swing in swings])
    openings = [_opening(swing, jambs, arcs) for swing in swings]
    for opening in openings:  # a sill lies beside its door, and is as long
        own = tree.query(opening.buffer(CAVITY), "covers")
        across = shapely.intersects(opening.centroid.buffer(CAVITY / 2), tree.geometries[own])
        symbols |= set(own[across & (shapely.length(tree.geometries[own]) > 0.9 * opening.length)])
    return list(np.delete(tree.geometries, [*symbols])), openings


def _opening(swing: _Swing, walls: shapely.STRtree, arcs: shapely.STRtree) -> LineString:
    """The radius that is clear of walls, and ends at a jamb or at the other half of its door."""
    tips, middles = shapely.get_point(swing.radii, 1), shapely.centroid(swing.radii)
    to_jamb, clearance = (
        walls.query_nearest(points, return_distance=True, all_matches=False)[1]
        for points in (tips, middles)
    )
    meets = np.bincount(arcs.query(tips, "dwithin", _NEAR)[0], minlength=2) > 1
    return swing.radii[np.argmin(np.where(meets, 0, to_jamb) - clearance)]


def _swings(line: LineString) -> Iterator[_Swing]:
    """The runs of a line that are arcs of up to a right angle, and wide enough for a door."""
    if shapely.get_num_points(line) < 5:
        return
    for run in (run for run in smooth_runs(line) if len(run) >= 5):
        offsets = run - run[0]
        hinge = run[0] + np.linalg.lstsq(2 * offsets, np.vecdot(offsets, offsets))[0]
        arc, radii = LineString(run), shapely.distance(shapely.points(run), Point(hinge))
        is_leaf = radii[0] > _LEAVES[0] and np.ptp(radii) < 0.02 * radii[0]
        if is_leaf and 25 < np.degrees(arc.length / radii[0]) < 115:
            yield _Swing(arc, [LineString([hinge, run[end]]) for end in (0, -1)])
