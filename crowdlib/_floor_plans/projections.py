"""From a declared coordinate system to true metres."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import InputError, import_extra

ToMetres = Callable[[Floats], Floats]
_TRUE = 0.005  # a map whose scale is this near to 1 keeps its own coordinates
# Known without pyproj: UTM on three datums, and the British, Swiss, Dutch and French grids.
_IN_METRES = re.compile(
    r"(?i).*EPSG\W+(?:[\d.]+\W+)?(32[67](0[1-9]|[1-5]\d|60)|258[23]\d|269(0[1-9]|1\d|2[0-3])"
    r"|27700|2056|28992|2154)"
)


def is_geographic(system: str) -> bool:
    """Whether a system is longitude and latitude. Without pyproj, only the usual one is known."""
    if not system or _IN_METRES.fullmatch(system):
        return False
    with suppress(InputError):
        pyproj = import_extra("pyproj", "geo")
        with suppress(pyproj.exceptions.CRSError):
            return bool(pyproj.CRS(system).is_geographic)
    return bool(re.search(r"CRS84|\b4326\b", system))


def projection(system: str, centre: Floats) -> tuple[ToMetres, str]:
    """The function that gives metres around a point, and its system if that is another."""
    if _IN_METRES.fullmatch(system):
        return lambda points: points, ""
    try:
        pyproj = import_extra("pyproj", "geo")
    except InputError as error:
        what = "longitude and latitude" if is_geographic(system) else system
        raise InputError(
            f"the file is in {what}, which is not known to be in metres. {error}. "
            "Or reproject the plan to its UTM zone, or give its units if its scale is true."
        ) from None
    try:
        source = pyproj.CRS(system)
        to_degrees = pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"the file declares the unknown coordinate system {system[:80]!r}. Give its units."
        ) from None
    if not (source.is_projected or source.is_geographic):
        raise InputError(
            f"the file declares {system[:80]}, which is neither a map nor longitude and latitude. "
            "Reproject the plan to its UTM zone, or give its units if its scale is true."
        )
    longitude, latitude = to_degrees.transform(*centre)
    if source.is_projected:
        unit = source.axis_info[0].unit_conversion_factor
        ahead = to_degrees.transform(*(centre + np.eye(2)).T)
        lengths = pyproj.Geod(ellps="WGS84").inv([longitude] * 2, [latitude] * 2, *ahead)[2]
        # Far outside a map's own region, the numbers are a local plan in the map's units.
        west, south, east, north = getattr(source.area_of_use, "bounds", (-180, -90, 180, 90))
        at_home = south - 5 < latitude < north + 5 and (
            west > east or west - 9 < longitude < east + 9
        )
        if not at_home or np.allclose(lengths, unit, rtol=_TRUE, atol=0):
            return lambda points: points * unit, ""
    if not (np.isfinite(longitude) and abs(latitude) <= 90):
        raise InputError(
            f"the plan lies off the Earth in {system}. Write longitude, then latitude."
        )
    zone = f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"
    to_zone = pyproj.Transformer.from_crs(source, zone, always_xy=True)
    return lambda points: np.column_stack(to_zone.transform(*points.T)), zone
