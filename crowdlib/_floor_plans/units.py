"""The units of a floor plan, and the sizes that show them to be wrong."""

import re

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, suggest
from crowdlib._floor_plans.drawings import Drawing
from crowdlib._floor_plans.projections import ToMetres, is_geographic, projection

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


def _extent(drawn: list[Geometry]) -> tuple[float, float]:
    points = shapely.get_coordinates(drawn)
    points = points[np.isfinite(points).all(axis=1)]
    width, height = np.ptp(points, axis=0) if len(points) else (0, 0)
    return float(width), float(height)


def _looks_like_degrees(drawn: list[Geometry]) -> bool:
    """Whether coordinates are in the range of longitude and latitude, and very close."""
    return (np.abs(shapely.get_coordinates(drawn)) <= 360).all() and 0 < max(_extent(drawn)) < 0.25


def refuse_degrees(drawn: list[Geometry]) -> None:
    if _looks_like_degrees(drawn):
        width, height = _extent(drawn)
        raise InputError(
            f"the coordinates span {width:.3g} × {height:.3g} and look like longitude and "
            "latitude, which cannot be read as metres. Put them in a GeoJSON file, and give it no "
            "units. Or reproject them to their UTM zone, with QGIS or ogr2ogr -t_srs."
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
        if is_geographic(system) and units is None and not _looks_like_degrees(everything):
            if (np.abs(shapely.get_coordinates(everything)) <= 360).all():
                raise InputError(
                    "the file declares longitude and latitude, but spans {:.3g} × {:.3g}, too much "
                    "for a floor. If these are metres, give units: m.".format(*_extent(everything))
                )
            system = ""  # it cannot be true
        self.from_degrees = bool(system) and _looks_like_degrees(everything)
        if system and units is None and everything:
            centre = np.nanmean(shapely.total_bounds(everything).reshape(2, 2), axis=0)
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
        declared = self._drawing.units or self._drawing.reference_system
        claim = f"the file declares {declared or 'no units'}"
        width, height = _extent(self._drawing.shapes)
        if self.factor < 1 and 0 < (size := max(width, height)) * self.factor < _SMALLEST:
            raise InputError(
                f"{claim}, but it measures {width:.6g} × {height:.6g}, which would be only "
                f"{size * self.factor:.2g} m across. Give {other_units(size) or 'its units'}."
            )
        width, height = _extent([self(shapely.GeometryCollection(layer))])
        if max(width, height) >= _LARGEST and not self.projected_to:
            raise InputError(
                f"{claim}, so it would measure {width:.6g} × {height:.6g} m. Give "
                f"{other_units(max(_extent(layer))) or 'its units'}; "
                f"or if the size is right, units: {self._drawing.units or 'm'}."
            )


def unit_named(units: object) -> str:
    """The key of ``METRES`` that a word stands for."""
    word = str(units).strip().lower()
    word = next((key for key, long in _SPELLINGS.items() if re.fullmatch(long, word)), word)
    if word not in METRES:
        raise InputError(f"{units!r} is not a unit. {suggest(word, METRES)}")
    return word
