"""What a floor-plan file holds, and the readers of WKT and GeoJSON."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, brief, report, suggest
from crowdlib._files.text import read_text
from crowdlib._floor_plans import shapes


@dataclass
class Layer:
    """Shapes in the file's own units, the names written beside them, and what was not read."""

    shapes: list[Geometry] = field(default_factory=list)
    labels: list[tuple[str, Geometry]] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)


@dataclass
class Drawing:
    """The layers of a file by name, with the units and reference system that it declares."""

    layers: dict[str, Layer] = field(default_factory=dict)
    units: str | None = None
    reference_system: str = ""
    outlines_only: bool = False  # as in CAD, where an area or a hole is just a closed line

    def layer(self, name: str) -> Layer:
        """The layer of that name, new if need be."""
        return self.layers.setdefault(name, Layer())


def read_wkt(file: Path) -> Drawing:
    """One shape, or several in a row. Lines that start with # are comments."""
    text = re.sub(r"(?m)^[ \t]*#.*$", "", read_text(file))
    drawing = Drawing(reference_system=" ".join(re.findall(r"(?i)SRID=(\d+);", text)))
    text = re.sub(r"(?i)SRID=\d+;", "", text)
    start = depth = 0
    for bracket in re.finditer(r"[()]|\Z", text):
        depth += {"(": 1, ")": -1}.get(bracket[0], 0)
        if bracket[0] == "(" or (depth > 0 and bracket[0]):
            continue
        if item := text[start : bracket.end()].lstrip(' \t\n,;"').rstrip():
            try:
                drawing.layer("").shapes.append(shapes.from_wkt(item))
            except InputError as error:
                line = text.count("\n", 0, text.index(item, start)) + 1
                raise InputError(f"{file}, line {line}: {error}") from None
        start = bracket.end()
    return drawing


_DEPTHS = {
    "Point": 0,
    "MultiPoint": 1,
    "LineString": 1,
    "MultiLineString": 2,
    "Polygon": 2,
    "MultiPolygon": 3,
}
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_TYPES = {kind.lower(): kind for kind in [*_DEPTHS, *_MEMBERS, "Feature"]}


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} is repeated in one object. Remove one of them.")
    return {key.strip().lower(): value for key, value in pairs}


def _check_coordinates(value: Any, depth: int) -> None:
    """Shapely would take some faults silently, and name no place for others."""
    if isinstance(value, list) and value and depth:
        for item in value:
            _check_coordinates(item, depth - 1)
        return
    is_position = isinstance(value, list) and not depth and 2 <= len(value) <= 3
    if not (is_position and all(type(number) is float for number in value)):
        wanted = "a list of positions" if depth else "a position such as [2.5, 4]"
        raise InputError(
            f"expected {wanted}, not {brief(value)}. Write plain numbers with a point."
        )
    del value[2:]  # heights are ignored, and may be given for only some positions


def _geometry(kind: str, coordinates: Any) -> Geometry:
    _check_coordinates(coordinates, _DEPTHS[kind])
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape({"type": kind, "coordinates": coordinates})
    except (ValueError, shapely.errors.ShapelyError):
        raise InputError(f"the {kind} {brief(coordinates)} has too few positions.") from None
    polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}.get(kind, [])
    if any(ring[0] != ring[-1] for polygon in polygons for ring in polygon):
        report(f"Closed an open outline in the shape that starts at {shapes.place(shape)}.")
    return shape


def _features(item: Any, properties: dict[str, Any], depth: int) -> Iterator[tuple[Any, Any]]:
    """Each geometry (None if it is empty) with the properties of its feature."""
    if depth > shapes.MAX_DEPTH:
        raise RecursionError
    if not isinstance(item, dict) or "type" not in item:
        raise InputError(f"expected a GeoJSON object with a type, not {brief(item)}.")
    kind = _TYPES.get(str(item["type"]).strip().lower())
    if kind is None:
        raise InputError(f"unknown type {item['type']!r}. {suggest(item['type'], _TYPES.values())}")
    if kind == "Feature":
        own = item["properties"] if isinstance(item.get("properties"), dict) else {}
        empty = item.get("geometry") is None
        yield from [(None, own)] if empty else _features(item["geometry"], own, depth + 1)
    elif kind in _MEMBERS:
        if not isinstance(members := item.get(_MEMBERS[kind]), list):
            raise InputError(f"a {kind} needs a list of {_MEMBERS[kind]}.")
        for member in members:
            yield from _features(member, properties, depth + 1)
    elif item.get("coordinates") == []:
        yield None, properties
    else:
        yield _geometry(kind, item.get("coordinates")), properties


def _property(properties: dict[str, Any], key: str) -> str:
    value = properties.get(key)
    return f"{value:.15g}" if isinstance(value, float) else str(value or "").strip()


def read_geojson(file: Path) -> Drawing:
    """Features are put in layers by their ``layer`` property, or failing that by ``name``."""
    text = read_text(file)
    try:
        root = json.loads(text, object_pairs_hook=_json_object, parse_int=float)
        features = list(_features(root, {}, 0))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{file}, line {error.lineno}: not valid JSON ({error.msg}). "
            "Check the commas, brackets and double quotes."
        ) from None
    except RecursionError:
        raise InputError(
            f"{file} is nested more than {shapes.MAX_DEPTH} deep. Flatten it."
        ) from None
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    drawing = Drawing(reference_system=str(root.get("crs", "")))
    for shape, properties in features:
        label = _property(properties, "name")
        layer = drawing.layer(_property(properties, "layer") or label)
        if shape is None:
            layer.skipped["feature without geometry"] += 1
            continue
        layer.shapes.append(shape)
        if label:
            layer.labels += [(label, _point_on(part)) for part in shapes.pieces(shape)]
    return drawing


def _point_on(part: Geometry) -> Geometry:
    with np.errstate(invalid="ignore"):
        if part.geom_type == "LineString":
            return part.interpolate(0.5, normalized=True)
        return shapely.point_on_surface(part)
