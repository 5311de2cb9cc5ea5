"""The units of a floor plan, and the sizes that show them to be wrong."""

import re

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, suggest
from crowdlib._floor_plans.drawings import Drawing
from crowdlib._floor_plans.projections import ToMetres, is_geographic, projection
from crowdlib._floor_plans.shapes import pieces, place

METRES = {
    "m": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "dm": 0.1,
    "in": 0.0254,
    "ft": 0.3048,
    "us-ft": 1200 / 3937,
    "yd": 0.9144,
}
_SPELLINGS = {
    "m": "met(re|er)s?",
    "cm": "centimet(re|er)s?",
    "mm": "millimet(re|er)s?",
    "in": "inch(es)?",
    "ft": "f(oo|ee)t",
}
_SMALLEST, _LARGEST = 2.0, 1000.0  # m; a plan outside these must state its units
_MOST_DEGREES = 0.25  # that a plan may span


def _extent(drawn: list[Geometry]) -> tuple[float, float]:
    points = shapely.get_coordinates(drawn)
    points = points[np.isfinite(points).all(axis=1)]
    width, height = np.ptp(points, axis=0) if len(points) else (0, 0)
    return float(width), float(height)


def reach(drawn: list[Geometry]) -> str:
    """Where some shapes lie, for messages."""
    corners = shapely.points(shapely.total_bounds(drawn).reshape(2, 2))
    return "from {} to {}".format(*map(place, corners))


def _strays(drawn: list[Geometry], far: float) -> tuple[list[Geometry], list[Geometry]]:
    """The group of shapes that has most of the lines, and those far from it, if there is one."""
    parts = np.array([p for shape in drawn for p in pieces(shape) if np.isfinite(p.length)])
    near = shapely.buffer(shapely.envelope(parts), far / 2, quad_segs=1)
    groups = shapely.get_parts(shapely.union_all(near))
    part, group = shapely.STRtree(groups).query(shapely.centroid(near), predicate="intersects")
    lengths = np.bincount(group, shapely.length(parts[part]))
    is_main = group == lengths.argmax()
    main, others = list(parts[part[is_main]]), list(parts[part[~is_main]])
    return main, others if 2 * lengths.max() > lengths.sum() else []


def _looks_like_degrees(drawn: list[Geometry]) -> bool:
    """Whether coordinates are in the range of longitude and latitude, and very close."""
    in_range = (np.abs(shapely.get_coordinates(drawn)) <= 360).all()
    return in_range and 0 < max(_extent(drawn)) < _MOST_DEGREES


def refuse_degrees(drawn: list[Geometry]) -> None:
    if _looks_like_degrees(drawn):
        width, height = _extent(drawn)
        raise InputError(
            f"the coordinates span {width:.3g} × {height:.3g} and look like longitude and "
            "latitude, which cannot be read as metres. Put them in a GeoJSON file, and give it no "
            "units. Or reproject them to their UTM zone, with QGIS or ogr2ogr -t_srs."
        )


def _too_many_degrees(drawn: list[Geometry]) -> InputError:
    width, height = _extent(drawn)
    return InputError(
        f"the file declares longitude and latitude, but spans {width:.3g} × {height:.3g}, "
        f"{reach(drawn)}, too much for a floor. If these are metres, give units: m."
    )


def other_units(size: float) -> str:
    """The units that would make a plan of this size a building, with its size in each."""
    return " or ".join(
        f"units: {unit} ({size * METRES[unit]:.4g} m across)"
        for unit in ("mm", "cm", "in", "ft", "m")
        if _SMALLEST <= size * METRES[unit] < _LARGEST
    )


class Scale:
    """Brings a drawing to metres: by the units that are given, or else by what it declares."""

    def __init__(self, drawing: Drawing, units: str | None) -> None:
        self._drawing, self._given = drawing, units is not None
        self.factor, self.projected_to = 1.0, ""
        self._project: ToMetres | None = None
        everything, system = drawing.shapes, drawing.reference_system
        if drawing.is_geojson and not system and _looks_like_degrees(everything):
            system = "OGC:CRS84"
        self._geographic = units is None and is_geographic(system)
        if self._geographic and not _looks_like_degrees(everything):
            own = (layer.shapes for layer in drawing.layers.values())
            if (np.abs(shapely.get_coordinates(everything)) > 360).any():
                system, self._geographic = "", False  # it cannot be true
            elif small := next(filter(_looks_like_degrees, own), None):
                everything = small  # what is far from it may be on layers that are not used
            elif everything:
                raise _too_many_degrees(everything)
        self.from_degrees = bool(system) and _looks_like_degrees(everything)
        if system and units is None and everything:
            centre = np.nanmedian(shapely.get_coordinates(everything), axis=0)
            self._project, self.projected_to = projection(system, centre)
            return
        refuse_degrees(everything)
        if units is not None:
            self.factor = METRES[unit_named(units)]
        elif drawing.units in (*METRES, None):
            self.factor = METRES[drawing.units or "m"]
        else:
            raise InputError(f"the file declares {drawing.units}. Give units: {', '.join(METRES)}.")

    def __call__(self, shape: Geometry) -> Geometry:
        # Dividing keeps 350 cm at exactly 3.5 m, which multiplying by 0.01 does not.
        return shapely.transform(shape, self._project or (lambda p: p / (1 / self.factor)))

    def check_size(self, layer: list[Geometry]) -> None:
        """Refuse declared units that make the drawing tiny, or one of its layers vast."""
        if self._given or not layer:
            return
        if self._geographic and max(_extent(layer)) >= _MOST_DEGREES:
            raise _too_many_degrees(layer)
        declared = self._drawing.units or self._drawing.reference_system
        claim = f"the file declares {declared or 'no units'}"
        width, height = _extent(self._drawing.shapes)
        if self.factor < 1 and 0 < (size := max(width, height)) * self.factor < _SMALLEST:
            raise InputError(
                f"{claim}, but it measures {width:.6g} × {height:.6g}, which would be only "
                f"{size * self.factor:.2g} m across. Give {other_units(size) or 'its units'}."
            )
        width, height = _extent([self(shapely.GeometryCollection(layer))])
        if max(width, height) < _LARGEST or self.projected_to:
            return
        if_right = f"if the size is right, units: {self._drawing.units or 'm'}."
        largest = _LARGEST * max(_extent(layer)) / max(width, height)  # in the file's units
        main, strays = _strays(layer, largest / 5)
        if strays and max(_extent(main)) < largest:
            raise InputError(
                f"{len(strays)} shape(s), the first at {place(strays[0])}, lie far from the rest, "
                f"which reaches {reach(main)}. Delete them or move them to another layer. Or give "
                f"the units; {if_right}"
            )
        raise InputError(
            f"{claim}, so it would measure {width:.6g} × {height:.6g} m, {reach(layer)} as drawn. "
            f"If a corner of that is astray, mend it. Or give "
            f"{other_units(max(_extent(layer))) or 'its units'}; or {if_right}"
        )


def unit_named(units: object) -> str:
    """The key of ``METRES`` that a word stands for."""
    word = str(units).strip().lower()
    word = next((key for key, long in _SPELLINGS.items() if re.fullmatch(long, word)), word)
    if word not in METRES:
        raise InputError(f"{units!r} is not a unit. {suggest(word, METRES)}")
    return word
