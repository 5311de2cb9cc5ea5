"""Find the areas that a drawing's outlines and loose lines enclose."""

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from crowdlib._errors import InputError, report
from crowdlib._floor_plans import shapes
from crowdlib._floor_plans.shapes import CRACK, JOIN, pieces, place, polygons

_MAX_LOOSE_ENDS = 500  # beyond this, a drawing is not an outline with a few gaps


def nest(areas: list[Polygon]) -> list[Polygon]:
    """Combine outlines, taking one inside another as a hole, and one inside a hole as an island."""
    if len(areas) < 2:
        return areas
    merged = Polygon()
    for depth, level in enumerate(_levels(areas)):
        union = shapely.union_all(level)
        merged = merged.difference(union) if depth % 2 else merged.union(union)
    return polygons(merged)


def floor_areas(outlines: list[Polygon], hatches: list[Polygon]) -> list[Polygon]:
    """Nested outlines, and the hatches beyond them. One within them is only a floor's finish."""
    if not outlines:
        return polygons(shapely.union_all(hatches))
    floor, shell = nest(outlines), shapely.union_all(outlines).buffer(CRACK)
    edges = shapely.union_all(shapely.boundary(outlines)).buffer(CRACK) if hatches else None
    beyond = []
    for hatch in hatches:
        if not shell.covers(hatch):
            beyond.append(hatch)
        elif not shapely.covers(edges, hatch.boundary):
            report(f"Skipped the hatch at {place(hatch)}, which lies within an outline of floor.")
    return polygons(shapely.union_all(floor + beyond)) if beyond else floor


def solid_areas(outlines: list[Polygon], hatches: list[Polygon]) -> list[Polygon]:
    """Hatches, and the outlines that are not just their edges, which would fill their islands."""
    if not hatches:
        return outlines
    edges = shapely.union_all(shapely.boundary(hatches)).buffer(CRACK)
    shapely.prepare(edges)
    return hatches + [outline for outline in outlines if not edges.covers(outline.exterior)]


def _levels(areas: list[Polygon]) -> list[list[Polygon]]:
    """The outermost areas, then those inside them, and so on. A duplicate is not inside."""
    levels = []
    while areas:
        size = shapely.area(areas)
        inner, outer = shapely.STRtree(areas).query(areas, predicate="covered_by")
        covered = set(inner[size[inner] < 0.999 * size[outer]].tolist())
        levels.append([area for index, area in enumerate(areas) if index not in covered])
        areas = [areas[index] for index in sorted(covered)]
    return levels


def _network(lines: list[LineString]) -> list[LineString]:
    """The lines, joined where their ends nearly meet and split where they cross."""
    ends = shapely.points([line.coords[end] for line in lines for end in (0, -1)])
    end, neighbour = shapely.STRtree(ends).query(ends, predicate="dwithin", distance=JOIN)
    first = np.arange(len(ends))
    np.minimum.at(first, end, neighbour)
    pairs = shapely.get_coordinates(ends[first]).reshape(-1, 2, 2)
    joined = shapely.MultiLineString(
        [[a, *line.coords[1:-1], b] for line, (a, b) in zip(lines, pairs, strict=True)]
    )
    for path in pieces(shapely.line_merge(joined)):
        if path.is_closed and len(path.coords) > 3:
            shapes.inside(path)  # refuses a loop that crosses itself
    return list(pieces(shapely.line_merge(shapely.union_all(joined.geoms))))


def enclose(lines: list[LineString]) -> tuple[list[Polygon], list[LineString]]:
    """The outlines that loose lines close, and the lines that are left over."""
    if not lines:
        return [], []
    network = _network(lines)
    faces = [Polygon(face.exterior) for face in polygons(shapely.polygonize(network))]
    outlines = [area for level in _levels(faces) for area in polygons(shapely.union_all(level))]
    edges = shapely.union_all(shapely.boundary(outlines)) if outlines else LineString()
    rest = shapely.MultiLineString(network).difference(edges)
    return outlines, list(pieces(shapely.line_merge(rest)))


def _bridges(lines: list[LineString]) -> list[LineString]:
    """Straight lines that pair off the loose ends, the nearest first."""
    points = np.array([line.coords[end] for line in _network(lines) for end in (0, -1)])
    points, uses = np.unique(points, axis=0, return_counts=True)
    ends = points[uses == 1]
    if len(ends) > _MAX_LOOSE_ENDS:
        return []
    drawn = shapely.MultiLineString(lines)
    one, other = np.triu_indices(len(ends), 1)
    free, bridges = set(range(len(ends))), []
    for pair in np.argsort(np.hypot(*(ends[one] - ends[other]).T), kind="stable"):
        if {one[pair], other[pair]} <= free:
            bridge = LineString(ends[[one[pair], other[pair]]])
            if not drawn.covers(bridge):
                free -= {one[pair], other[pair]}
                bridges.append(bridge)
    return bridges


def _close_gaps(lines: list[LineString]) -> list[Polygon]:
    """The outermost areas that the lines enclose once their gaps are bridged."""
    bridges = _bridges(lines)
    outlines = polygons(shapely.union_all(enclose(lines + bridges)[0]))
    edges = shapely.MultiPolygon(outlines).boundary.buffer(JOIN)
    for bridge in filter(edges.covers, bridges):
        report(f"Closed an open outline across a gap of {bridge.length:.3g} m at {place(bridge)}.")
    return outlines


def areas_and_walls(shape: Geometry) -> tuple[Geometry, list[LineString]]:
    """The area of a shape drawn as areas or as the lines around them, and its other lines."""
    areas, lines = shapes.areas_and_lines(shape)
    outlines, loose = enclose(lines)
    found = shapely.GeometryCollection(areas + outlines)
    if loose and (found.is_empty or shapely.MultiLineString(loose).convex_hull.covers(found)):
        around = _close_gaps(loose)
        areas = nest(around + outlines + areas) if around else areas + nest(outlines)
    else:
        areas = nest(areas + outlines) if outlines else areas
    if not areas:
        raise InputError(
            "the shape encloses no area. Give a POLYGON, or lines whose ends meet"
            + (f"; one ends loose at {place(loose[0])}." if loose else ".")
        )
    area = shapes.merge_areas(areas)
    if loose:
        edges = area.boundary.buffer(JOIN)
        loose = [line for line in loose if not edges.covers(line)]
    return area, loose
