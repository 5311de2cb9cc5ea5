"""Take shapes from a floor-plan file: choose the layer, and bring it to metres."""

import os
import re
import unicodedata
from collections import Counter
from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, brief, report, suggest
from crowdlib._floor_plans import shapes
from crowdlib._floor_plans.drawings import Drawing, read_geojson, read_wkt
from crowdlib._floor_plans.dxf import read_dxf
from crowdlib._floor_plans.outlines import enclose, nest
from crowdlib._floor_plans.units import metres_per_unit

_READERS = {
    ".dxf": read_dxf,
    ".geojson": read_geojson,
    ".json": read_geojson,
    ".wkt": read_wkt,
    ".txt": read_wkt,
}
# The layers that a key takes when it names none, written without JuPedSim's "jps-".
_USUAL_LAYERS = {
    "walkable": ("walkablearea", "walkable"),
    "obstacles": ("obstacles",),
    "exits": ("exits",),
    "start": ("distributions", "start"),
    "inflows": ("entrances", "inflows"),
}


def _comparable(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def role_of(layer: str) -> str | None:
    """The scenario key that a layer's name points to, if any."""
    word = re.sub(r"[-_\s]", "", layer.lower()).removeprefix("jps")
    return next((role for role, words in _USUAL_LAYERS.items() if word in words), None)


class FloorPlan:
    """A file whose layers can be read in metres."""

    def __init__(self, file: Path, units: str | None) -> None:
        self.file = Path(os.path.expanduser(file))
        self._units = units
        if (suffix := file.suffix.lower()) not in _READERS:
            raise InputError(
                f"{file} is not a floor plan that can be read. Export it as DXF, GeoJSON or WKT, "
                f"with one of the endings {', '.join(_READERS)}."
            )
        self._drawing: Drawing = _READERS[suffix](self.file)
        self._names = [
            name for name, layer in self._drawing.layers.items() if layer.shapes or layer.skipped
        ]
        if not self._names:
            raise InputError(f"{file} holds no shapes. In DXF they must be in the model space.")

    def usual_layer(self, role: str) -> str | None:
        """The layer whose name says that it is meant for a scenario key."""
        found = [name for name in self._names if role_of(name) == role]
        if len(found) > 1:
            raise InputError(
                f"{self.file} has the layers {' and '.join(found)}. Name one as layer."
            )
        return found[0] if found else None

    def choose(self, layer: str | None, role: str) -> str:
        """The layer that was asked for, or else the usual one, or else the only one."""
        names = self._names
        if layer is None:
            if (usual := self.usual_layer(role)) is not None:
                return usual
            if len(names) == 1 and role_of(names[0]) is None:
                return names[0]
            raise InputError(
                f"{self.file} has no layer named for {role}. "
                f"Give layer as one of: {', '.join(map(repr, names))}."
            )
        for name in [*(name for name in names if name == layer), *names]:
            if _comparable(name) == _comparable(layer):
                return name
        if (meant := role_of(layer)) and (usual := self.usual_layer(meant)):
            return usual
        if names == [""]:
            raise InputError(f"{self.file} has no layers. Leave out layer.")
        raise InputError(f"{self.file} has nothing on a layer {layer!r}. {suggest(layer, names)}")

    def read(self, name: str, *, holes: bool) -> list[Geometry]:
        """The valid areas and lines of a layer. With ``holes``, inner CAD outlines are cut out."""
        layer = self._drawing.layers[name]
        self._report(name, layer.skipped)
        try:
            drawn = self._in_metres(name, shapely.GeometryCollection(layer.shapes))
            areas, lines = shapes.areas_and_lines(drawn)
            if self._drawing.outlines_only:
                closed, lines = enclose(lines)
                areas = nest(areas + closed) if holes else areas + closed
            if not areas and not lines:
                raise InputError("nothing here is a line or an area. Draw outlines as polylines.")
        except InputError as error:
            raise InputError(f"{self._where(name)}: {error}") from None
        return areas + lines

    def read_unnamed(self, name: str, *, holes: bool) -> list[Geometry]:
        """The same, for a key that has no use for the text on a layer."""
        if self._drawing.outlines_only:
            self._report(name, Counter("TEXT" for _ in self._drawing.layers[name].labels))
        return self.read(name, holes=holes)

    def read_named(self, name: str) -> dict[str, Geometry]:
        """Each shape of a layer, named by the text nearest to it or else numbered from the west."""
        found = sorted(self.read(name, holes=False), key=lambda part: part.centroid.coords[0])
        labels = [label for label in self._drawing.layers[name].labels if label[0]]
        points = self._in_metres(name, shapely.MultiPoint([point for _, point in labels]))
        names: dict[int, str] = {}
        distances = [shapely.distance(point, found) for point in points.geoms]
        for index in np.argsort([row.min() for row in distances], kind="stable"):
            text = labels[index][0]
            if names.setdefault(int(distances[index].argmin()), text) != text:
                report(f"{self._where(name)}: skipped the text {text!r}, a second name.")
        groups: dict[str, list[Geometry]] = {}
        numbered = (f"exit_{n}" for n in range(1, 2 * len(found) + 1))
        unused = (label for label in numbered if label not in names.values())
        for number, part in enumerate(found):
            groups.setdefault(names.get(number) or next(unused), []).append(part)
        return {label: shapely.GeometryCollection(parts) for label, parts in groups.items()}

    def _in_metres(self, name: str, shape: Geometry) -> Geometry:
        scale = metres_per_unit(self._drawing, name, self._units)
        # Dividing keeps 350 cm at exactly 3.5 m, which multiplying by 0.01 does not.
        return shapely.transform(shape, lambda points: points / (1 / scale))

    def _where(self, name: str) -> str:
        return f"{self.file}, layer {name}" if name else str(self.file)

    def _report(self, name: str, skipped: Counter[str]) -> None:
        if skipped:
            kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(skipped.items()))
            report(f"{self._where(name)}: skipped {kinds}. Only lines and areas are read.")


def read_shape(
    file: "str | os.PathLike[str]", *, layer: str | None = None, units: str | None = None
) -> Geometry:
    """Read one layer of a DXF, GeoJSON or WKT floor plan as a shapely shape in metres.

    ``layer`` is a DXF layer, or the ``layer`` (or else ``name``) property of GeoJSON features.
    Without it, the file's only layer is read, or its walkable layer less its obstacles layer;
    JuPedSim's layer names are recognised. In DXF, lines that close become areas. ``units`` is
    ``"m"``, ``"cm"``, ``"mm"``, ``"dm"``, ``"in"``, ``"ft"``, ``"us-ft"`` or ``"yd"``, and
    overrides what the file declares. Longitude and latitude are refused. Whatever is mended or
    skipped is reported by an :class:`InputWarning`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "room.wkt")
    ...     _ = file.write_text("POLYGON ((0 0, 800 0, 800 500, 0 500, 0 0))")
    ...     read_shape(file, units="cm").area
    40.0
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {brief(file)}.")
    plan = FloorPlan(Path(file), units)
    name = plan.choose(None if layer is None else str(layer), "walkable")
    parts = plan.read_unnamed(name, holes=role_of(name) in ("walkable", "start", None))
    areas = [part for part in parts if part.area]
    lines = [part for part in parts if not part.area]
    if layer is None and areas and (obstacles := plan.usual_layer("obstacles")):
        blocks = plan.read_unnamed(obstacles, holes=False)
        solid = shapely.union_all([block for block in blocks if block.area])
        areas = shapes.polygons(shapely.union_all(areas).difference(solid))
        lines += [block for block in blocks if not block.area]
    kinds = shapes.by_kind(shapely.GeometryCollection(areas + lines))
    return kinds[0] if len(kinds) == 1 else shapely.GeometryCollection(kinds)
