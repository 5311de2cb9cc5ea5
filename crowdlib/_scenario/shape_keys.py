"""The keys of a scenario that hold shapes: shapely objects, WKT, or a layer of a file."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import shapely
from pydantic import BeforeValidator, PlainValidator, ValidationInfo
from shapely import Geometry

from crowdlib._errors import InputError, brief, report
from crowdlib._floor_plans import shapes
from crowdlib._floor_plans.door_symbols import with_openings
from crowdlib._floor_plans.layers import FloorPlan
from crowdlib._floor_plans.outlines import areas_and_walls
from crowdlib._floor_plans.roles import holds_doors, role_of
from crowdlib._floor_plans.rooms import shared_edges, with_doors
from crowdlib._floor_plans.units import refuse_degrees
from crowdlib._floor_plans.walls import enclosed_floor, is_only_wall, wall_faces
from crowdlib._scenario.values import KeyProblem, Name, Part, fold, listed, named


@dataclass
class Reading:
    """What the keys of one scenario share while they are read, in the order of the schema."""

    folder: Path = Path()
    doors: list[tuple[str, Any]] = field(default_factory=list)  # more to close the walls with
    is_draft: bool = False  # changes are still to come, so the keys need not agree yet
    units: dict[Path, str] = field(default_factory=dict)  # given once, they hold for the file
    levels: dict[Path, tuple[str, ...]] = field(default_factory=dict)  # and so do these
    plans: dict[object, FloorPlan] = field(default_factory=dict)
    obstacles: list[Geometry] = field(default_factory=list)  # those that came with the floor
    floors: list[Geometry] = field(default_factory=list)  # the parts that are drawn as floor
    walls: list[Geometry] = field(default_factory=list)  # which enclose more, with the doors


def as_path(value: object) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise InputError(f"expected the path of a floor plan, not {brief(value)}.")
    return Path(value.strip().replace("\\", "/") if isinstance(value, str) else value)


def _levels(value: object) -> list[object]:
    return [f"{item:g}" if isinstance(item, float) else item for item in listed(value)]


def _wall_layers(value: object) -> tuple[object, ...]:
    """``true`` stands for the only layer that a file has."""
    return (None,) if value is True else listed(value)


class FileShape(Part):
    """Where in a floor plan a shape is drawn."""

    file: Annotated[Path, BeforeValidator(as_path)]
    layer: Name | None = None
    units: Name | None = None
    level: Annotated[tuple[Name, ...], BeforeValidator(_levels)] = ()
    walls: Annotated[tuple[Name | None, ...], BeforeValidator(_wall_layers)] = ()


def _reading(info: ValidationInfo) -> Reading:
    return info.context or Reading()


def _open(value: object, role: str, info: ValidationInfo) -> tuple[FloorPlan, FileShape]:
    source, reading = FileShape.model_validate(value), _reading(info)
    if source.walls and role != "walkable":
        raise KeyProblem("only walkable takes walls. Write layer here.", "walls")
    file = reading.folder / source.file
    if source.units:
        reading.units.setdefault(file, source.units)
    if source.level:
        reading.levels.setdefault(file, source.level)
    key = (
        file,
        source.units or reading.units.get(file),
        source.level or reading.levels.get(file, ()),
    )
    if key not in reading.plans:
        reading.plans[key] = FloorPlan(*key)
    return reading.plans[key], source


def _shape(value: object, role: str, info: ValidationInfo) -> Geometry:
    if isinstance(value, Geometry):
        return value
    if isinstance(value, str):
        return shapes.from_wkt(value)
    if isinstance(value, Mapping):
        plan, source = _open(value, role, info)
        layers = plan.choose(source.layer, role)
        return shapely.GeometryCollection(
            [p for name in layers for p in plan.read_unnamed(name, role)]
        )
    raise InputError(
        f"expected WKT, a shapely shape or {{file: plan.dxf, layer: walls}}, not {brief(value)}."
    )


def _floor(value: object, info: ValidationInfo) -> Geometry:
    """The floor. Where walls enclose it, their hull stands in until ``close_walls``."""
    reading, items = _reading(info), listed(value)
    if not items:
        raise InputError("the list is empty. Give one or more shapes.")
    for item in items:
        plan, source = _open(item, "walkable", info) if isinstance(item, Mapping) else (None, None)
        if plan and source and source.walls:
            for layer in [*source.walls, *filter(None, [source.layer])]:
                reading.walls += _walls(plan, layer)
        else:
            floor = _drawn_floor(_shape(item, "walkable", info), reading)
            reading.floors.append(
                _rooms(plan, source, floor, reading) if plan and source else floor
            )
        if (
            plan
            and source
            and source.layer is None
            and "obstacles" not in map(role_of, filter(None, source.walls))
        ):
            reading.obstacles.append(shapely.GeometryCollection(plan.obstacles()))
    if reading.walls:
        return shapely.GeometryCollection(reading.floors + reading.walls).convex_hull
    return reading.floors[0] if len(items) == 1 else shapely.union_all(reading.floors)


def _walls(plan: FloorPlan, layer: str | None) -> list[Geometry]:
    (name,) = plan.choose(layer, "walls")
    filled, rest = plan.drawn(name)
    edges = [part.boundary if isinstance(part, shapely.Polygon) else part for part in rest]
    solids, lines = shapes.areas_and_lines(shapely.GeometryCollection(filled + edges))
    if not solids and not lines:
        raise InputError(f"{plan.file}, layer {name}: nothing here is a line or an area.")
    return solids + lines


def _rooms(plan: FloorPlan, source: FileShape, floor: Geometry, reading: Reading) -> Geometry:
    """A drawn floor, with the walls between its rooms among the obstacles."""
    areas = [area for name in plan.choose(source.layer, "walkable") for area in plan.areas(name)]
    if not (edges := shared_edges(areas, floor)):
        return floor
    drawn = [
        part for name in plan.layers if holds_doors(name) for part in sum(plan.drawn(name), [])
    ]
    solids, lines = shapes.areas_and_lines(shapely.GeometryCollection(drawn))
    floor, walls = with_doors(floor, edges, with_openings(solids + lines, str(plan.file)))
    reading.obstacles += [shapes.merge_lines(walls)] if walls else []
    return floor


def _drawn_floor(shape: Geometry, reading: Reading) -> Geometry:
    area, lines = areas_and_walls(shape)
    refuse_degrees([area])
    if is_only_wall(area):
        report(
            f"walkable: the floor is only a thin ring of {area.area:.3g} m², as between the two "
            "faces of a wall. If this is a layer of walls, name it as walls and not as layer. "
            "For a file with no layers, write walls: true."
        )
    walls = [line for line in lines if area.relate_pattern(line, "T********")]
    if walls:
        reading.obstacles.append(shapes.merge_lines(walls))
        report(
            f"walkable: took {len(walls)} line(s) that bound no area as thin walls, "
            f"the first at {shapes.place(walls[0])}."
        )
    _report_stray([line for line in lines if line not in walls], "walkable")
    return area


def close_walls(
    info: ValidationInfo,
    exits: dict[str, Geometry],
    entrances: list[Geometry],
    starts: list[Geometry],
) -> tuple[Geometry, list[Geometry], dict[str, Geometry]]:
    """The whole floor, once its doors are known, the thin walls on it, and the exits it has."""
    reading, others = _reading(info), []
    for role, door in reading.doors:
        with suppress(ValueError):  # the fault of a door that is gone no longer matters
            for shape in _named_shapes("exits", door, info).values():
                others += shapes.by_kind(_shape(shape, role, info))
    starts = [area for area in starts if not shapely.intersects(area, reading.floors).any()]
    try:
        floor, thin, exits = enclosed_floor(
            reading.walls, exits, entrances, others, starts, reading.is_draft
        )
    except InputError as error:
        raise KeyProblem(str(error), "walkable") from None
    whole = shapely.union_all([floor, *reading.floors]) if reading.floors else floor
    return whole, [shapes.merge_lines(thin)] if thin else [], exits


def _area(role: str, value: object, info: ValidationInfo) -> Geometry:
    area, lines = areas_and_walls(_shape(value, role, info))
    _report_stray(lines, role)
    return area


def _report_stray(lines: list[Geometry], key: str) -> None:
    if lines:
        report(
            f"{key}: skipped {len(lines)} line(s) that bound no area, "
            f"the first at {shapes.place(lines[0])}."
        )


def _without_faces(drawn: Geometry, floor: Geometry | None) -> Geometry:
    """A layer of obstacles often holds the faces of the outer wall, which are not solid blocks."""
    parts = []
    for part in shapes.pieces(drawn):
        if floor and wall_faces(part, floor):
            report(
                f"obstacles: took the outline around the floor at {shapes.place(part)} as the "
                "face of a wall, and not as a solid block."
            )
            parts += [
                ring for ring in shapes.polygons(floor - part) if ring.area > floor.area / 1e3
            ]
        else:
            parts.append(part)
    return shapely.GeometryCollection(parts)


def _obstacles(value: object, info: ValidationInfo) -> tuple[Geometry, ...]:
    floor = info.data.get("walkable")
    found = []
    for index, item in enumerate(listed(value)):
        try:
            drawn = _shape(item, "obstacles", info)
            from_file = isinstance(item, Mapping)
            found += shapes.by_kind(_without_faces(drawn, floor) if from_file else drawn)
        except ValueError as error:
            if _reading(info).is_draft:
                found.append(item)  # it counts as one, which a change may yet displace
            elif isinstance(error, InputError):
                raise KeyProblem(str(error), index) from None
            else:
                raise
    for drawn in _reading(info).obstacles:
        found += [
            wall for wall in shapes.by_kind(_without_faces(drawn, floor)) if wall not in found
        ]
    return tuple(found)


def _named_shapes(role: str, value: object, info: ValidationInfo) -> dict[str, Any]:
    """Exits or lines by name, or a file's layer that holds them all. One may be called "file"."""
    if not names_a_file(named(value)):
        return named(value)
    plan, source = _open(value, role, info)
    return named(plan.read_named(plan.choose(source.layer, role), role))


def names_a_file(exits: Mapping[str, Any]) -> bool:
    return any(
        fold(key) == "file"
        and isinstance(item, str | Path)
        and not shapes.WKT_START.match(str(item))
        for key, item in exits.items()
    )


Floor = Annotated[Geometry, BeforeValidator(_floor)]
Area = Annotated[Geometry, BeforeValidator(lambda v, i: _area("start", v, i))]
SourceArea = Annotated[Geometry, BeforeValidator(lambda v, i: _area("sources", v, i))]
ZoneArea = Annotated[Geometry, BeforeValidator(lambda v, i: _area("zones", v, i))]
Line = Annotated[Geometry, BeforeValidator(lambda v, i: shapes.as_line(_shape(v, "inflows", i)))]
Exit = Annotated[Geometry, BeforeValidator(lambda v, i: shapes.as_exit(_shape(v, "exits", i)))]
Obstacles = Annotated[tuple[Geometry, ...], PlainValidator(_obstacles)]
Exits = Annotated[dict[str, Exit], BeforeValidator(lambda v, i: _named_shapes("exits", v, i))]
CountingLines = Annotated[
    dict[
        str,
        Annotated[Geometry, BeforeValidator(lambda v, i: shapes.as_line(_shape(v, "lines", i)))],
    ],
    BeforeValidator(lambda v, i: {} if v in ({}, [], ()) else _named_shapes("lines", v, i)),
]
