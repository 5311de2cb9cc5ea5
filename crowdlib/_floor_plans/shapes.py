"""Read and write WKT, and turn a drawn shape into valid areas and lines."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import shapely
from shapely import Geometry, LineString, Polygon

from crowdlib._checks import Floats
from crowdlib._errors import InputError, brief, report

MAX_DEPTH = 20  # levels of nesting, in any file
PERSON = 0.299  # m, sideways
CAVITY = 0.49  # m between the faces of a wall; just under the narrowest gate, and over most walls
_CORNER = np.radians(25)  # a sharper turn ends a curve
JOIN = 1e-3  # m; line ends this close are one point
CRACK = 0.02  # m; a narrower gap is a slip of the pen, and is sealed
KNOT = 0.05  # m; a narrower loop in an outline is a slip of the pen too
SLIVER = 1e-9  # m²; an area this small is a leftover
WKT_START = re.compile(
    r"\s*(MULTI|GEOMETRY)?(POINT|LINESTRING|LINEARRING|POLYGON|COLLECTION)"
    r"\s*[ZM]*\s*(\(|EMPTY)",
    re.IGNORECASE,
)


def place(shape: Geometry) -> str:
    """The first point of a shape, for messages."""
    x, y = shapely.get_coordinates(shape)[0]
    return f"({round(x, 3):z.12g}, {round(y, 3):z.12g})"


def from_wkt(text: str) -> Geometry:
    """Parse WKT, closing any outline that was left open."""
    text = re.sub(r"\s+", " ", text).replace("\N{MINUS SIGN}", "-").strip()
    steps = (1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", text))
    if max(accumulate(steps), default=0) > MAX_DEPTH:
        raise InputError(f"the WKT is nested more than {MAX_DEPTH} deep. Flatten its collections.")
    with np.errstate(invalid="ignore", over="ignore"):
        try:
            return shapely.from_wkt(text)
        except NotImplementedError:
            raise InputError("curved WKT is not read. Export curves as short lines.") from None
        except shapely.errors.GEOSException as error:
            if "closed" in str(error) and (shape := shapely.from_wkt(text, on_invalid="fix")):
                report(f"Closed an open outline in the shape that starts at {place(shape)}.")
                return shape
            reason = str(error).split(": ", 1)[-1].strip()
    mend = "Write, for example, LINESTRING (0 0, 2.5 0) or POLYGON ((0 0, 4 0, 4 3, 0 0))."
    if re.search(r"\d,\d", text):
        mend = "In WKT a comma separates points, so write a decimal comma as a point: 2.5."
    if re.search(r"\.(wkt|dxf|geojson|json)$", text, re.IGNORECASE):
        mend = f"To read a file, write {{file: {text}}}."
    raise InputError(f"{brief(text)} is not WKT ({reason}). {mend}")


def to_wkt(shape: Geometry) -> str:
    """WKT with every digit kept; shapely's writer can round the last one."""

    def write(item: Any) -> str:
        if isinstance(item[0], float):
            return " ".join(repr(value).removesuffix(".0") for value in item)
        return f"({', '.join(map(write, item))})"

    return f"{shape.geom_type.upper()} {write(shape.__geo_interface__['coordinates'])}"


def pieces(shape: Geometry) -> Iterator[Geometry]:
    """The single points, lines and polygons of a shape."""
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from pieces(part)
    elif not shape.is_empty:
        yield shape


def polygons(shape: Geometry) -> list[Polygon]:
    """The polygons of a shape that have an area."""
    return [part for part in pieces(shape) if part.area > SLIVER]


def sides_of(line: Geometry) -> Floats:
    """The straight pieces of some lines, ``[side, end, axis]``."""
    corners = [np.empty((0, 2)), *map(shapely.get_coordinates, pieces(line))]
    sides = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for points in corners])
    return sides[(sides[:, 0] != sides[:, 1]).any(axis=1)]


def smooth_runs(line: LineString) -> list[Floats]:
    """The points of a line, from each sharp corner to the next."""
    points = shapely.get_coordinates(line)
    steps = np.diff(points[:, 0] + 1j * points[:, 1])
    corners = np.flatnonzero(abs(np.angle(steps[1:] * steps[:-1].conj())) > _CORNER) + 1
    return [points[first : last + 1] for first, last in pairwise([0, *corners, len(steps)])]


def narrower_than(area: Geometry, width: float) -> bool:
    """Whether no circle of that diameter fits into an area."""
    return bool(area.buffer(-width / 2, 2).is_empty)


def merge_areas(areas: list[Polygon]) -> Geometry:
    """One valid shape. Areas that do not meet keep their points and their order."""
    together = areas[0] if len(areas) == 1 else shapely.MultiPolygon(areas)
    return together if together.is_valid else shapely.union_all(areas)


def merge_lines(lines: list[LineString]) -> Geometry:
    """One shape that holds the lines as they are."""
    return lines[0] if len(lines) == 1 else shapely.MultiLineString(lines)


def inside(ring: LineString) -> Geometry:
    """What a ring encloses. It may touch itself or run back, but cross only in a small knot."""
    drawn = Polygon(ring)
    if drawn.is_valid:
        return drawn
    mended = shapely.MultiPolygon(polygons(shapely.make_valid(drawn)))
    # A loop beyond a crossing counts negatively, or twice, in the drawn ring's signed area.
    noded = shapely.node(ring)
    loops = polygons(shapely.polygonize([noded]))
    knots = [loop for loop in loops if narrower_than(loop, KNOT)]
    if abs(mended.area - drawn.area) > JOIN**2 + 2 * shapely.area(knots).sum():
        large = [loop for loop in loops if loop not in knots]
        nodes = [shapely.Point(line.coords[0]) for line in pieces(noded)]
        where = max(nodes, key=lambda at: (shapely.touches(large, at).sum(), nodes.count(at)))
        raise InputError(
            f"the outline crosses itself at {place(where)}. "
            "List its corners in order around the edge."
        )
    return shapely.MultiPolygon([part for part in mended.geoms if part.area > KNOT**2] or mended)


def _mend(polygon: Polygon) -> list[Geometry]:
    if polygon.is_valid and polygon.area > SLIVER:
        return [polygon]
    holes = shapely.union_all([inside(ring) for ring in polygon.interiors])
    mended = polygons(inside(polygon.exterior).difference(holes))
    if mended:
        reason = shapely.is_valid_reason(polygon)
        report(f"Mended the area at {place(polygon)}, whose edges touch or overlap: {reason}.")
    elif polygon.length > 2 * JOIN and len(set(polygon.exterior.coords)) > 1:
        report(f"Took a polygon of no area at {place(polygon)} as a line.")
        return list(pieces(shapely.line_merge(shapely.unary_union(polygon.exterior))))
    else:
        report(f"Skipped a polygon of no area at {place(polygon)}.")
    return mended


def areas_and_lines(shape: Geometry) -> tuple[list[Polygon], list[LineString]]:
    """The valid areas and the lines of a shape, seen from above, without its leftovers."""
    if not (np.abs(shapely.get_coordinates(shape)) < 1e12).all():
        raise InputError("a coordinate is NaN, infinite or beyond 1e12. Give each in metres.")
    areas: list[Polygon] = []
    lines: list[LineString] = []
    for part in pieces(shapely.force_2d(shape)):
        if isinstance(part, Polygon):
            for mended in _mend(part):
                (areas if mended.area else lines).append(mended)
        elif part.length > 0:
            lines.append(LineString(part.coords))
        else:
            report(f"Skipped a point, or a line of no length, at {place(part)}.")
    return areas, lines


def as_line(shape: Geometry) -> Geometry:
    """A line or several."""
    areas, lines = areas_and_lines(shape)
    if areas or not lines:
        raise InputError("the shape must be a line, such as LINESTRING (0 0, 0 2).")
    return merge_lines(lines)


def by_kind(shape: Geometry) -> list[Geometry]:
    """A shape's areas as one shape and its lines as another, where it has them."""
    areas, lines = areas_and_lines(shape)
    return ([merge_areas(areas)] if areas else []) + ([merge_lines(lines)] if lines else [])


def as_exit(shape: Geometry) -> Geometry:
    """Lines or areas, but not both."""
    kinds = by_kind(shape)
    if len(kinds) != 1:
        raise InputError(
            "an exit is either lines, such as LINESTRING (0 0, 0 2), or areas. "
            + ("Split this one into two exits." if kinds else "This one has no length.")
        )
    return kinds[0]
