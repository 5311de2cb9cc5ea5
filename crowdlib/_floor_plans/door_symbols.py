"""Replace a door that is drawn with its leaf and its swing by the line across its opening."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from shapely import Geometry, LineString, Point

from crowdlib._checks import Floats
from crowdlib._errors import report
from crowdlib._floor_plans.shapes import pieces, place

_LEAVES = 0.3, 2.0  # m, the narrowest and the widest
_NEAR = 0.08  # m, a little more than a leaf is thick
_CORNER = np.radians(25)  # a sharper turn ends a curve


class _Swing(NamedTuple):
    arc: LineString
    hinge: Floats


def with_openings(parts: list[Geometry], where: str) -> list[Geometry]:
    """The shapes of a layer of exits, with a line in the place of each door symbol."""
    edges = [ring for part in parts for ring in pieces(part.boundary if part.area else part)]
    drawn = shapely.MultiLineString(edges)
    openings, symbols = [], []
    for swing in (swing for edge in edges for swing in _swings(shapely.get_coordinates(edge))):
        radii = [LineString([swing.hinge, swing.arc.coords[end]]) for end in (0, -1)]
        bare = [radius for radius in radii if not drawn.dwithin(radius.centroid, _NEAR)]
        if len(bare) == 1:
            openings += bare
            symbols.append(shapely.GeometryCollection([swing.arc, *radii]).convex_hull)
        else:
            report(
                f"{where}: the curve at {place(swing.arc)} looks like the swing of a door "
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


def _swings(points: Floats) -> Iterator[_Swing]:
    """The runs of a line that are arcs of up to a right angle, with a door's radius."""
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    corners = np.flatnonzero(abs(np.angle(steps[1:] * steps[:-1].conj())) > _CORNER) + 1
    for first, last in zip([0, *corners], [*corners, len(steps)], strict=True):
        run = points[first : last + 1]
        if len(run) < 5:
            continue
        offsets = run - run[0]
        hinge = run[0] + np.linalg.lstsq(2 * offsets, np.vecdot(offsets, offsets))[0]
        arc, radii = LineString(run), shapely.distance(shapely.points(run), Point(hinge))
        is_leaf = _LEAVES[0] < radii[0] < _LEAVES[1] and np.ptp(radii) < 0.02 * radii[0]
        if is_leaf and 25 < np.degrees(arc.length / radii[0]) < 115:
            yield _Swing(arc, hinge)
