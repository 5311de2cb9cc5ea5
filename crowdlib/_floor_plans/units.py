"""The units of a floor plan, and the sizes that show them to be wrong."""

import re

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, suggest
from crowdlib._floor_plans.drawings import Drawing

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
_REPROJECT = "Reproject the plan to metres, such as its UTM zone, with QGIS or ogr2ogr -t_srs."
_SMALLEST, _LARGEST = 2.0, 1000.0  # m; a plan outside these must state its units


def _extent(drawn: list[Geometry]) -> tuple[float, float]:
    points = shapely.get_coordinates(drawn)
    points = points[np.isfinite(points).all(axis=1)]
    width, height = np.ptp(points, axis=0) if len(points) else (0, 0)
    return float(width), float(height)


def refuse_degrees(drawn: list[Geometry], *, declared: bool = False) -> None:
    """Refuse coordinates that are longitude and latitude: in their range, and very close."""
    width, height = _extent(drawn)
    in_range = (np.abs(shapely.get_coordinates(drawn)) <= 360).all()
    if in_range and (declared or 0 < max(width, height) < 0.25):
        raise InputError(
            f"the coordinates span {width:.3g} × {height:.3g} and look like longitude and "
            f"latitude, which cannot be read as metres. {_REPROJECT}"
            + (" If they are metres already, give units: m." if declared else "")
        )


def metres_per_unit(drawing: Drawing, layer: str, units: str | None) -> float:
    """The scale of a drawing: as given, as declared, or else 1."""
    everything = [shape for each in drawing.layers.values() for shape in each.shapes]
    system = drawing.reference_system
    refuse_degrees(everything, declared=not units and bool(re.search(r"CRS84|\b4326\b", system)))
    if units is not None:
        word = str(units).strip().lower()
        word = next((key for key, long in _SPELLINGS.items() if re.fullmatch(long, word)), word)
        if word not in METRES:
            raise InputError(f"{units!r} is not a unit. {suggest(word, METRES)}")
        return METRES[word]
    if re.search(r"\b(3857|900913)\b", system):
        raise InputError(f"Web Mercator stretches lengths away from the equator. {_REPROJECT}")
    if drawing.units not in (*METRES, None):
        raise InputError(f"the file declares {drawing.units}. Give units: {', '.join(METRES)}.")
    scale = METRES[drawing.units or "m"]
    claim = f"the file declares {drawing.units}" if drawing.units else "the file declares no units"
    width, height = _extent(everything)
    if scale < 1 and 0 < max(width, height) * scale < _SMALLEST:
        raise InputError(
            f"{claim}, but it measures {width:.6g} × {height:.6g}, which would be only "
            f"{max(width, height) * scale:.2g} m across. If it is drawn in metres, give units: m."
        )
    width, height = _extent(drawing.layers[layer].shapes)
    if max(width, height) * scale >= _LARGEST:
        raise InputError(
            f"{claim}, so it would measure {width * scale:.6g} × {height * scale:.6g} m. If it is "
            "in centimetres or millimetres, give units: cm or units: mm; "
            f"if the size is right, units: {drawing.units or 'm'}."
        )
    return scale
