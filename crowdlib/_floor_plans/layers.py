"""Take shapes from a floor-plan file: choose the layer, and bring it to metres."""

import os
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import InputError, brief, report, suggest
from crowdlib._floor_plans import shapes
from crowdlib._floor_plans.door_symbols import with_openings
from crowdlib._floor_plans.drawings import Drawing, Layer, Mark, read_geojson, read_wkt
from crowdlib._floor_plans.dxf import read_dxf
from crowdlib._floor_plans.levels import level_names, on_levels, with_levels
from crowdlib._floor_plans.outlines import enclose, floor_areas, solid_areas
from crowdlib._floor_plans.roles import is_for, role_of
from crowdlib._floor_plans.units import Scale

READERS = {
    ".dxf": read_dxf,
    ".geojson": read_geojson,
    ".json": read_geojson,
    ".wkt": read_wkt,
    ".txt": read_wkt,
}
_FLOORS = "walkable", "start", "sources", "zones", None  # where an outline in another is a hole


def _comparable(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def _beyond(bands: list[Geometry], drawn: list[Geometry]) -> list[Geometry]:
    """The shapes that are more than the centre lines of some bands."""
    if not bands:
        return drawn
    solid = shapely.union_all(bands).buffer(shapes.JOIN)
    shapely.prepare(solid)
    return [shape for shape in drawn if not solid.covers(shape.boundary if shape.area else shape)]


def read_drawing(file: Path) -> Drawing:
    if (suffix := file.suffix.lower()) not in READERS:
        raise InputError(
            f"{file} is not a floor plan that can be read. Export it as DXF, GeoJSON or WKT, "
            f"with one of the endings {', '.join(READERS)}."
        )
    drawing = READERS[suffix](file)
    for attached in dict.fromkeys(drawing.attachments):
        report(
            f"{file}: the attached drawing {attached} was not read. Bind it in CAD, or name it "
            "as a file of its own."
        )
    if all(layer.is_empty for layer in drawing.layers.values()):
        raise InputError(f"{file} holds no shapes. In DXF they must be in the model space.")
    return drawing


class FloorPlan:
    """A file whose layers can be read in metres, on one level."""

    def __init__(self, file: Path, units: str | None, levels: Sequence[str] = ()) -> None:
        self.file, self._levels = Path(os.path.expanduser(file)), levels
        self._drawing = read_drawing(self.file)
        self._names = [name for name, layer in self._drawing.layers.items() if not layer.is_empty]
        self._layers = dict(self._drawing.layers)
        self._seen: list[Mark] = []  # the first mark on each named level that has been read
        with self._at(""):
            self._scale = Scale(self._drawing, units)

    def usual_layer(self, role: str) -> str | None:
        """The layer whose name says that it is meant for a scenario key."""
        found = self._shown([name for name in self._names if is_for(name, role)])
        if len(found) > 1:
            raise InputError(
                f"{self.file} has the layers {' and '.join(found)}. Name one as layer."
            )
        return found[0] if found else None

    def _shown(self, names: list[str]) -> list[str]:
        return [name for name in names if not self._layers[name].hidden] or names

    def obstacles(self) -> list[Geometry]:
        """Those that come with the floor."""
        name = self.usual_layer("obstacles")
        if name is not None and self._layers[name].hidden:
            report(f"{self._where(name)}: skipped, as it is frozen or off. To use it, name it.")
        elif name is not None and any(mark.text is None for mark in self._marks(name)):
            return self.read_unnamed(name, "obstacles")
        elif name is not None:
            self._report(name, self._layers[name].skipped)
        return []

    def choose(self, layer: str | None, role: str) -> list[str]:
        """The layer that was asked for, or else the usual one, or else the only one."""
        names = self._names
        if layer is None:
            if (usual := self.usual_layer(role)) is not None:
                return [usual]
            if len(only := self._shown(names)) == 1 and role_of(only[0]) is None:
                return only
            if self._is_one_kind(role):
                return [self._all_features()]
            degrees = " is in longitude and latitude, and" if self._scale.from_degrees else ""
            raise InputError(
                f"{self.file}{degrees} has no layer named for {role}. "
                f"Give layer{' or walls' if role == 'walkable' else ''} as one of: "
                f"{', '.join(map(repr, names))}. To see them, run: crowdlib check {self.file}"
            )
        for name in [*(name for name in names if name == layer), *names]:
            if _comparable(name) == _comparable(layer):
                return [name]
        if (meant := role_of(layer)) and (usual := self.usual_layer(meant)):
            return [usual]
        if names == [""] and role == "walls":
            return names
        if names == [""]:
            raise InputError(f"{self.file} has no layers. Leave out layer.")
        raise InputError(f"{self.file} has nothing on a layer {layer!r}. {suggest(layer, names)}")

    def _is_one_kind(self, role: str) -> bool:
        """Whether the layers are just the names of like things, and not a floor with its parts."""
        if not self._drawing.by_name or any(map(role_of, self._names)):
            return False
        if role == "obstacles":  # one that stands on another is as solid
            return True
        named = [(name, shape) for name in self._names for shape in self._layers[name].shapes]
        drawn = [self._scale(shape) for _, shape in named]
        grown = [shape.buffer(shapes.CRACK) if shape.area else None for shape in drawn]
        pairs = shapely.STRtree(drawn).query(np.array(grown, object), predicate="covers").T
        return all(named[outer][0] == named[inner][0] for outer, inner in pairs)

    def _all_features(self) -> str:
        """Make the layer that has no name hold them all."""
        layers = self._drawing.layers.values()
        self._layers[""] = Layer(
            marks=[mark for layer in layers for mark in layer.marks],
            skipped=sum((layer.skipped for layer in layers), Counter()),
            fault=next((layer.fault for layer in layers if layer.fault), None),
        )
        return ""

    def _marks(self, name: str) -> list[Mark]:
        with self._at(name):
            if fault := self._layers[name].fault:
                raise InputError(fault.why)
            marks = self._layers[name].marks
            self._seen += {mark.levels: mark for mark in marks if mark.levels}.values()
            on_levels(self._seen, self._levels)  # the layers of one file must agree
            return on_levels(with_levels(marks, self._scale.factor), self._levels)

    def drawn(self, name: str) -> tuple[list[Geometry], list[Geometry]]:
        """A layer in metres, just as it is drawn: the filled areas, and the other shapes."""
        filled, bands, rest = self._in_metres(name)
        return filled + bands, _beyond(bands, rest)

    def _in_metres(self, name: str) -> tuple[list[Geometry], list[Geometry], list[Geometry]]:
        """The filled areas, the bands of wide polylines, and the other shapes."""
        layer, marks = self._layers[name], self._marks(name)
        self._report(name, layer.skipped)
        if layer.hidden:
            report(f"{self._where(name)}: read, although it is frozen or off.")
        marks = [mark for mark in marks if mark.text is None]
        with self._at(name):
            if layer.shapes and not marks:
                levels = ", ".join(level_names(with_levels(layer.marks, self._scale.factor)))
                raise InputError(f"nothing is on that level. Choose from: {levels}.")
            self._scale.check_size([mark.shape for mark in marks])
            filled, bands, rest = (
                list(self._scale(shapely.GeometryCollection(kind)).geoms)
                for kind in (
                    [mark.shape for mark in marks if mark.filled and not mark.is_band],
                    [mark.shape for mark in marks if mark.is_band],
                    [mark.shape for mark in marks if not mark.filled],
                )
            )
            return filled, bands, rest

    def read(self, name: str, role: str | None) -> list[Geometry]:
        """The valid areas and lines of a layer, as a scenario's key understands them."""
        filled, bands, rest = self._in_metres(name)
        if role == "lines":  # each keeps its direction, and closes no area
            filled, rest = [], [part.boundary if part.area else part for part in filled + rest]
        with self._at(name):
            areas, lines = shapes.areas_and_lines(shapely.GeometryCollection(filled))
            outlines, strokes = shapes.areas_and_lines(shapely.GeometryCollection(rest))
            if self._drawing.outlines_only and role != "lines":
                closed, strokes = enclose(strokes)
                combine = floor_areas if role in _FLOORS else solid_areas
                areas = combine(outlines + closed, areas)
            if role == "obstacles" or (role is None and not areas):
                areas, strokes = areas + bands, _beyond(bands, strokes)
            elif bands:
                report(
                    f"{self._where(name)}: took wide polylines by their centre lines, the first at "
                    f"{shapes.place(bands[0])}. A width is solid only in obstacles and walls."
                )
            if not (parts := areas + lines + strokes):
                raise InputError("nothing here is a line or an area. Draw outlines as polylines.")
        return with_openings(parts, self._where(name)) if role in ("exits", "inflows") else parts

    @property
    def layers(self) -> list[str]:
        """The names of those that are not empty."""
        return self._shown(self._names)

    def areas(self, name: str) -> list[Geometry]:
        """The closed shapes of a layer in metres, before any are merged."""
        drawn = shapely.GeometryCollection([m.shape for m in self._marks(name) if m.text is None])
        return shapes.polygons(self._scale(drawn))

    def read_unnamed(self, name: str, role: str | None) -> list[Geometry]:
        """The same, for a key that has no use for the text on a layer."""
        if self._drawing.outlines_only:
            self._report(name, Counter("TEXT" for mark in self._marks(name) if mark.text))
        return self.read(name, role)

    def read_named(self, layers: list[str], role: str) -> dict[str, Geometry]:
        """Each shape, named by the text nearest to it or else numbered from the west."""
        once = {part.normalize().wkb: part for name in layers for part in self.read(name, role)}
        found = sorted(once.values(), key=lambda part: part.centroid.coords[0])
        labels = [mark for name in layers for mark in self._marks(name) if mark.text]
        names: dict[int, str] = {}
        distances = [shapely.distance(self._scale(label.shape), found) for label in labels]
        for index in np.argsort([row.min() for row in distances], kind="stable"):
            text = str(labels[index].text)
            if names.setdefault(int(distances[index].argmin()), text) != text:
                report(f"{self._where(layers[0])}: skipped the text {text!r}, a second name.")
        groups: dict[str, list[Geometry]] = {}
        numbered = (f"{role[:-1]}_{n}" for n in range(1, 2 * len(found) + 1))
        unused = (label for label in numbered if label not in names.values())
        for number, part in enumerate(found):
            groups.setdefault(names.get(number) or next(unused), []).append(part)
        return {label: shapely.GeometryCollection(parts) for label, parts in groups.items()}

    def _where(self, name: str) -> str:
        return f"{self.file}, layer {name}" if name else str(self.file)

    @contextmanager
    def _at(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._where(name)}: {error}") from None

    def _report(self, name: str, skipped: Counter[str]) -> None:
        if skipped:
            kinds = ", ".join(f"{count} {kind}" for kind, count in sorted(skipped.items()))
            report(f"{self._where(name)}: skipped {kinds}. Only lines and areas are read.")


def read_shape(
    file: "str | os.PathLike[str]",
    *,
    layer: str | None = None,
    units: str | None = None,
    level: str | float | None = None,
) -> Geometry:
    """Read one layer of a DXF, GeoJSON or WKT floor plan as a shapely shape in metres.

    ``layer`` is a DXF layer, or the ``layer`` (or else ``name``) property of GeoJSON features.
    Without it, the file's only layer is read, or its walkable layer less its obstacles layer;
    JuPedSim's layer names are recognised. In DXF, lines that close become areas. ``units`` is
    ``"m"``, ``"cm"``, ``"mm"``, ``"dm"``, ``"in"``, ``"ft"``, ``"us-ft"`` or ``"yd"``, and
    overrides what the file declares. A declared coordinate system, longitude and latitude included,
    needs the ``geo`` extra. ``level`` chooses among the storeys of a file that has several.
    Whatever is mended or skipped is reported by an :class:`InputWarning`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "room.wkt")
    ...     _ = file.write_text("POLYGON ((0 0, 800 0, 800 500, 0 500, 0 0))")
    ...     read_shape(file, units="cm").area
    40.0
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"file must be a path, not {brief(file)}.")
    plan = FloorPlan(Path(file), units, () if level is None else [str(level)])
    (name,) = plan.choose(None if layer is None else str(layer), "walkable")
    parts = plan.read_unnamed(name, role_of(name))
    areas = [part for part in parts if part.area]
    lines = [part for part in parts if not part.area]
    if layer is None and areas and (blocks := plan.obstacles()):
        solid = shapely.union_all([block for block in blocks if block.area])
        areas = shapes.polygons(shapely.union_all(areas).difference(solid))
        lines += [block for block in blocks if not block.area]
    kinds = shapes.by_kind(shapely.GeometryCollection(areas + lines))
    return kinds[0] if len(kinds) == 1 else shapely.GeometryCollection(kinds)
