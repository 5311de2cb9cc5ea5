"""What a floor-plan file holds, and the readers of WKT and GeoJSON."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, brief, report, suggest
from crowdlib._files.text import read_text
from crowdlib._floor_plans import shapes


@dataclass(frozen=True)
class Mark:
    """A shape in the file's own units, or the point at which a text stands."""

    shape: Geometry
    text: str | None = None
    filled: bool = False  # an area that is known to be one, and not just a closed line
    levels: tuple[str, ...] = ()  # the storeys that the file puts it on
    height: float | None = None  # if it is flat
    is_band: bool = False  # what a polyline covers by its width; its centre line is a mark too


@dataclass(frozen=True)
class Fault:
    """Something that is drawn but cannot be read. It matters only if its layer is used."""

    why: str


@dataclass
class Layer:
    """What is drawn on a layer, and what was not read."""

    marks: list[Mark] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)
    hidden: bool = False  # frozen, or switched off
    fault: Fault | None = None

    @property
    def is_empty(self) -> bool:
        return not (self.shapes or self.skipped or self.fault)

    @property
    def shapes(self) -> list[Geometry]:
        return [mark.shape for mark in self.marks if mark.text is None]


@dataclass
class Drawing:
    """The layers of a file by name, with the units and reference system that it declares."""

    layers: dict[str, Layer] = field(default_factory=dict)
    units: str | None = None
    reference_system: str = ""
    is_geojson: bool = False  # whose standard is longitude and latitude
    by_name: bool = False  # its layers are merely the names of its features
    outlines_only: bool = False  # as in CAD, where an area or a hole is just a closed line
    attachments: list[str] = field(default_factory=list)  # other files, which CAD shows in it

    def layer(self, name: str) -> Layer:
        """The layer of that name, new if need be."""
        return self.layers.setdefault(name, Layer())

    @property
    def shapes(self) -> list[Geometry]:
        return [shape for layer in self.layers.values() for shape in layer.shapes]


def flat_height(heights: Iterable[float]) -> float | None:
    """The height that all the points of a shape share, if they do."""
    known = np.fromiter(heights, float)
    return float(known[0]) if len(known) and known.max() - known.min() < 1e-3 else None


def read_wkt(file: Path) -> Drawing:
    """One shape, or several in a row. Lines that start with # are comments."""
    text = re.sub(r"(?m)^[ \t]*#.*$", "", read_text(file))
    systems = {f"EPSG:{code}" for code in re.findall(r"(?i)SRID=([1-9]\d*);", text)}
    if len(systems) > 1:
        raise InputError(f"{file} mixes {' and '.join(sorted(systems))}. Export it in one of them.")
    drawing = Drawing(reference_system="".join(systems))
    text = re.sub(r"(?i)SRID=\d+;", "", text)
    start = depth = 0
    for bracket in re.finditer(r"[()]|\Z", text):
        depth += {"(": 1, ")": -1}.get(bracket[0], 0)
        if bracket[0] == "(" or (depth > 0 and bracket[0]):
            continue
        if item := text[start : bracket.end()].lstrip(' \t\n,;"').rstrip():
            try:
                for part in shapes.pieces(shapes.from_wkt(item)):
                    heights = shapely.get_coordinates(part, include_z=True)[:, 2]
                    mark = Mark(part, filled=True, height=flat_height(heights))
                    drawing.layer("").marks.append(mark)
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
_LEVEL_KEYS = "level", "storey", "story", "floor", "level_id", "floor_id", "ordinal"
_KEYS_READ = "layer", "name", *_LEVEL_KEYS, "geometry", "coordinates", *_MEMBERS.values()
_TYPES = {kind.lower(): kind for kind in [*_DEPTHS, *_MEMBERS, "Feature"]}


def _json_object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Keys in any letter case. Of two spellings the one with a value counts, or else the plain."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise InputError(f"the key {key!r} is repeated in one object. Remove one of them.")
    members: dict[str, Any] = {}
    for key, value in sorted(pairs, key=lambda pair: pair[0] != pair[0].strip().lower()):
        plain = key.strip().lower()
        if plain not in members or not _text(members[plain]):
            members[plain] = value
        elif plain in _KEYS_READ and _text(value) not in ("", _text(members[plain])):
            report(
                f"A GeoJSON object spells {plain!r} in two ways. Took {brief(members[plain])}, "
                f"and not {key!r}: {brief(value)}. Remove the one that is wrong."
            )
    return members


def _take_heights(value: Any, depth: int) -> list[float]:
    """Check coordinates, since shapely takes some faults silently, and move their heights out."""
    if isinstance(value, list) and value and depth:
        return [height for item in value for height in _take_heights(item, depth - 1)]
    is_position = isinstance(value, list) and not depth and 2 <= len(value) <= 3
    if not (is_position and all(type(number) is float for number in value)):
        wanted = "a list of positions" if depth else "a position such as [2.5, 4]"
        raise InputError(
            f"expected {wanted}, not {brief(value)}. Write plain numbers with a point."
        )
    if not all(abs(number) < 1e12 for number in value[:2]):
        raise InputError(f"the position {value} is NaN, infinite or beyond 1e12.")
    return [value.pop()] if len(value) == 3 else []


def _geometry(kind: str, coordinates: Any) -> Mark:
    height = flat_height(_take_heights(coordinates, _DEPTHS[kind]))
    try:
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape({"type": kind, "coordinates": coordinates})
    except (ValueError, shapely.errors.ShapelyError):
        raise InputError(f"the {kind} {brief(coordinates)} has too few positions.") from None
    polygons = {"Polygon": [coordinates], "MultiPolygon": coordinates}.get(kind, [])
    if any(ring[0] != ring[-1] for polygon in polygons for ring in polygon):
        report(f"Closed an open outline in the shape that starts at {shapes.place(shape)}.")
    return Mark(shape, filled=True, height=height)


def _features(item: Any, properties: dict[str, Any], depth: int) -> Iterator[tuple[Any, Any]]:
    """Each geometry (None if it is empty, or its fault) with the properties of its feature."""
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
        try:
            yield from [(None, own)] if empty else _features(item["geometry"], own, depth + 1)
        except InputError as error:
            yield Fault(str(error)), own
    elif kind in _MEMBERS:
        if not isinstance(members := item.get(_MEMBERS[kind]), list):
            raise InputError(f"a {kind} needs a list of {_MEMBERS[kind]}.")
        for member in members:
            yield from _features(member, properties, depth + 1)
    elif item.get("coordinates") == []:
        yield None, properties
    else:
        yield _geometry(kind, item.get("coordinates")), properties


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ";".join(map(_text, value))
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
    drawing = Drawing(reference_system=_reference_system(root.get("crs")), is_geojson=True)
    drawing.by_name = all(
        _text(own.get("layer")) in ("", _text(own.get("name"))) for _, own in features
    )
    for number, (mark, properties) in enumerate(features, 1):
        label = _text(properties.get("name"))
        layer = drawing.layer(_text(properties.get("layer")) or label)
        if mark is None:
            layer.skipped["feature without geometry"] += 1
            continue
        if isinstance(mark, Fault):
            layer.fault = layer.fault or Fault(f"in shape {number} of the file, {mark.why}")
            continue
        mark = replace(mark, levels=_levels(properties))
        layer.marks.append(mark)
        if label:
            points = map(_point_on, shapes.pieces(mark.shape))
            layer.marks += [replace(mark, shape=point, text=label) for point in points]
    return drawing


def _reference_system(crs: Any) -> str:
    if not isinstance(crs, dict):
        return str(crs or "")
    own = crs["properties"] if isinstance(crs.get("properties"), dict) else {}
    return f"EPSG:{_text(own['code'])}" if "code" in own else _text(own.get("name")) or str(crs)


def _levels(properties: dict[str, Any]) -> tuple[str, ...]:
    """A staircase is on several, which OpenStreetMap writes as 0;1 or 0-1, or with repeat_on."""
    for key in _LEVEL_KEYS:
        if text := _text(properties.get(key)):
            levels = f"{text};{_text(properties.get('repeat_on'))}".split(";")
            return tuple(filter(None, map(str.strip, levels)))
    return ()


def _point_on(part: Geometry) -> Geometry:
    with np.errstate(invalid="ignore"):
        if part.geom_type == "LineString":
            return part.interpolate(0.5, normalized=True)
        return shapely.point_on_surface(part)
