"""Single DXF entities as shapes, seen from above. Curves become short lines."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import shapely
from shapely import LineString, Point, Polygon

from crowdlib._errors import InputError
from crowdlib._floor_plans.bands import band
from crowdlib._floor_plans.drawings import Mark, flat_height
from crowdlib._floor_plans.shapes import polygons

_FLATNESS = 2e-4  # the most that a chord strays from its curve, over the size of the entity
_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID", "TRACE"}
_FRAME_POINT = 16  # the flag of a vertex that steers a spline-fit polyline, and is not on it
_TEXT_BOX = 8  # the flag of a hatch's path that only keeps the pattern clear of a text


def marks_of(entity: Any, to_world: Any) -> list[Mark]:
    """What an entity draws. The list is empty for kinds that are not read."""
    kind = entity.dxftype()
    if kind in ("TEXT", "ATTRIB", "MTEXT"):
        return [_label(entity, to_world)]
    if kind in ("HATCH", "MPOLYGON"):
        return _hatch(entity, to_world)
    if kind == "MLINE":
        lines = (part for part in entity.virtual_entities() if part.dxftype() in _CURVES)
        return [mark for line in lines for mark in marks_of(line, to_world)]
    is_mesh = kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh)
    if kind not in _CURVES or is_mesh or not len(path := _path(entity)):
        return []
    mark = replace(_flatten(path.transform(to_world)), filled=kind in ("SOLID", "TRACE"))
    is_flat = kind == "LWPOLYLINE" or (kind == "POLYLINE" and entity.is_2d_polyline)
    bands = _bands(entity, to_world) if is_flat and entity.has_width and mark.shape.length else []
    return [mark, *(replace(mark, shape=area, filled=True, is_band=True) for area in bands)]


def decoded(text: str) -> str:
    """A text with its escapes as letters. Those beyond U+FFFF are written in two halves."""
    from ezdxf import decode_dxf_unicode

    return decode_dxf_unicode(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")


def _bands(polyline: Any, to_world: Any) -> list[Polygon]:
    """The areas that a polyline covers by its width."""
    own = polyline.dxf
    if polyline.dxftype() == "LWPOLYLINE":
        vertices, height = np.array(polyline.get_points("xyseb")), own.elevation
        vertices[:, 2:4] = own.const_width or vertices[:, 2:4]
    else:
        usual = {"start_width": own.default_start_width, "end_width": own.default_end_width}
        rows = [
            [*vertex.location.vec2, *(vertex.get(*item) for item in usual.items()), vertex.bulge]
            for vertex in (vertex.dxf for vertex in polyline.vertices)
        ]
        vertices, height = np.array(rows, float), own.elevation.z
    _refuse_unbounded(vertices)
    x, y = vertices[0, :2]
    vertices[:, :2] -= x, y  # survey coordinates leave few digits for a corner

    def placed(points: Any) -> Any:
        in_space = polyline.ocs().points_to_wcs((x + u, y + v, height) for u, v in points)
        return np.array([point.xyz[:2] for point in to_world.transform_vertices(in_space)]).reshape(
            -1, 2
        )

    areas = shapely.transform(polygons(band(vertices, polyline.is_closed)), placed)
    return [part for area in areas for part in polygons(shapely.make_valid(area))]


def _refuse_unbounded(points: Any) -> None:
    if not (np.abs(points) < 1e12).all():
        raise InputError("one of its numbers is NaN or infinite")


def _label(entity: Any, to_world: Any) -> Mark:
    if entity.dxftype() == "MTEXT":
        anchor = entity.dxf.insert
        entity.text = decoded(entity.text)  # or an escape would pass for formatting
    else:
        _, start, end = entity.get_placement()
        anchor = entity.ocs().to_wcs(start if end is None else start.lerp(end))
    x, y, z = to_world.transform(anchor)
    return Mark(Point(x, y), " ".join(decoded(entity.plain_text()).split()), height=z)


def _path(entity: Any) -> Any:
    from ezdxf.math import Vec3, closed_uniform_bspline
    from ezdxf.path import Path, from_vertices, make_path

    if entity.dxftype() == "POLYLINE":
        on_curve = [v for v in entity.vertices if not v.dxf.flags & _FRAME_POINT]
        if 1 < len(on_curve) < len(entity.vertices):
            entity.vertices[:] = on_curve
    if entity.dxftype() != "SPLINE":
        return make_path(entity)
    if max(len(entity.control_points), len(entity.fit_points)) < 2:
        return Path()
    if not entity.closed and not len(entity.control_points):
        return make_path(entity)
    if not len(entity.control_points):
        return from_vertices(_loop_through(entity.fit_points), close=True)
    if entity.closed and not len(entity.knots):
        corners = Vec3.list(entity.control_points)
        curve = closed_uniform_bspline(corners, entity.dxf.degree + 1)
    else:
        curve = entity.construction_tool()
    # A periodic spline has knots beyond both of its ends.
    first, last = curve.knots()[curve.degree], curve.knots()[curve.count]
    steps = max(24 * curve.count, 160)
    points = [curve.point(first + (last - first) * n / steps) for n in range(steps + 1)]
    return from_vertices(points, close=entity.closed)


def _loop_through(fit_points: Any) -> list[Any]:
    """The smooth closed curve through some points, as CAD draws it: cubic, by chord length."""
    from scipy.interpolate import CubicSpline

    points = np.array(fit_points, float)
    points = points[(points != np.roll(points, 1, axis=0)).any(axis=1)]
    points = np.vstack([points, points[0]])
    along = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    curve = CubicSpline(along, points, bc_type="periodic")
    return curve(np.linspace(0, along[-1], max(24 * len(points), 160), endpoint=False)).tolist()


def _flatten(path: Any) -> Mark:
    _refuse_unbounded([vertex.xyz for vertex in path.control_vertices()])
    size = path.bbox().size.magnitude
    vertices = list(path.flattening(_FLATNESS * size)) if size else [path.start] * 2
    points = [(vertex.x, vertex.y) for vertex in vertices]
    # Not path.is_closed, whose relative tolerance is millimetres at survey coordinates.
    closed = (path.start - path.end).magnitude <= 1e-9 * size and len(points) > 3
    shape = Polygon(points[:-1]) if closed else LineString(points)
    return Mark(shape, height=flat_height(vertex.z for vertex in vertices))


def _hatch(entity: Any, to_world: Any) -> list[Mark]:
    """The hatched area. Its style says how deep islands count: all, the first, or none."""
    from ezdxf.path import from_hatch_boundary_path

    edges = [
        from_hatch_boundary_path(edge, entity.ocs(), entity.dxf.elevation.z)
        for edge in entity.paths
        if not edge.path_type_flags & _TEXT_BOX
    ]
    paths = (path for edge in edges for path in edge.sub_paths() if len(path))
    loops = [_flatten(path.transform(to_world)) for path in paths]
    rings = [shapely.get_coordinates(loop.shape) for loop in loops]
    areas = [shapely.make_valid(Polygon(ring)) for ring in rings if len(ring) > 2]
    areas = [shapely.MultiPolygon(polygons(area)) for area in areas]
    style = entity.dxf.hatch_style if entity.dxf.is_supported("hatch_style") else 0
    if deepest := {1: 2, 2: 1}.get(style):
        areas = [area for area in areas if shapely.covers(areas, area).sum() <= deepest]
    hatched = reduce(shapely.symmetric_difference, areas, Polygon())
    return [Mark(part, filled=True, height=loops[0].height) for part in polygons(hatched)]
