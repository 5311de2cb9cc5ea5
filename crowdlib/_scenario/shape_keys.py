"""The keys of a scenario that hold shapes: shapely objects, WKT, or a layer of a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import shapely
from pydantic import BeforeValidator, ValidationInfo
from shapely import Geometry

from crowdlib._errors import InputError, brief, report
from crowdlib._floor_plans import shapes
from crowdlib._floor_plans.layers import FloorPlan
from crowdlib._floor_plans.outlines import areas_and_walls
from crowdlib._floor_plans.units import refuse_degrees
from crowdlib._scenario.values import KeyProblem, Name, Part, fold, listed, named


@dataclass
class Reading:
    """What the keys of one scenario share while they are read, in the order of the schema."""

    folder: Path = Path()
    units: dict[Path, str] = field(default_factory=dict)  # given once, they hold for the file
    walls: list[Geometry] = field(default_factory=list)  # obstacles that came with the floor


def _file(value: object) -> Path:
    if not isinstance(value, str | Path) or "\0" in str(value):
        raise InputError(f"expected the path of a floor plan, not {brief(value)}.")
    return Path(value.strip().replace("\\", "/") if isinstance(value, str) else value)


class FileShape(Part):
    """Where in a floor plan a shape is drawn."""

    file: Annotated[Path, BeforeValidator(_file)]
    layer: Name | None = None
    units: Name | None = None


def _reading(info: ValidationInfo) -> Reading:
    return info.context or Reading()


def _open(value: object, role: str, info: ValidationInfo) -> tuple[FloorPlan, str, bool]:
    """The plan and the layer that a key refers to, and whether the key named the layer."""
    source, reading = FileShape.model_validate(value), _reading(info)
    file = reading.folder / source.file
    if source.units:
        reading.units.setdefault(file, source.units)
    plan = FloorPlan(file, source.units or reading.units.get(file))
    return plan, plan.choose(source.layer, role), source.layer is not None


def _shape(value: object, role: str, info: ValidationInfo) -> Geometry:
    if isinstance(value, Geometry):
        return value
    if isinstance(value, str):
        return shapes.from_wkt(value)
    if isinstance(value, Mapping):
        plan, layer, was_named = _open(value, role, info)
        parts = plan.read_unnamed(layer, holes=role in ("walkable", "start"))
        if role == "walkable" and not was_named and (walls := plan.usual_layer("obstacles")):
            _reading(info).walls.append(
                shapely.GeometryCollection(plan.read_unnamed(walls, holes=False))
            )
        return shapely.GeometryCollection(parts)
    raise InputError(
        f"expected WKT, a shapely shape or {{file: plan.dxf, layer: walls}}, not {brief(value)}."
    )


def _floor(value: object, info: ValidationInfo) -> Geometry:
    area, lines = areas_and_walls(_shape(value, "walkable", info))
    refuse_degrees([area])
    walls = [line for line in lines if area.relate_pattern(line, "T********")]
    if walls:
        _reading(info).walls.append(shapes.merge_lines(walls))
        report(
            f"walkable: took {len(walls)} line(s) that bound no area as thin walls, "
            f"the first at {shapes.place(walls[0])}."
        )
    _report_stray([line for line in lines if line not in walls], "walkable")
    return area


def _start_area(value: object, info: ValidationInfo) -> Geometry:
    area, lines = areas_and_walls(_shape(value, "start", info))
    _report_stray(lines, "start")
    return area


def _report_stray(lines: list[Geometry], key: str) -> None:
    if lines:
        report(
            f"{key}: skipped {len(lines)} line(s) that bound no area, "
            f"the first at {shapes.place(lines[0])}."
        )


def _without_outline(drawn: Geometry, floor: Geometry | None) -> Geometry:
    """A layer of walls often repeats the building's outline, which is not a solid block."""
    parts = []
    for part in shapes.pieces(drawn):
        if floor and part.area > floor.area / 2 and floor.difference(part).area < floor.area / 1e3:
            where = shapes.place(part)
            report(f"obstacles: skipped the outline around the floor at {where}.")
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
            found += shapes.by_kind(_without_outline(drawn, floor) if from_file else drawn)
        except InputError as error:
            raise KeyProblem(str(error), index) from None
    for drawn in _reading(info).walls:
        found += [
            wall for wall in shapes.by_kind(_without_outline(drawn, floor)) if wall not in found
        ]
    return tuple(found)


def _exits(value: object, info: ValidationInfo) -> dict[str, Any]:
    """Named exits, or a file's layer that holds them all. An exit may be called "file"."""
    for key, item in named(value).items():
        is_path = isinstance(item, str | Path) and not shapes.WKT_START.match(str(item))
        if fold(key) == "file" and is_path:
            plan, layer, _ = _open(value, "exits", info)
            return named(plan.read_named(layer))
    return named(value)


Floor = Annotated[Geometry, BeforeValidator(_floor)]
Area = Annotated[Geometry, BeforeValidator(_start_area)]
Line = Annotated[Geometry, BeforeValidator(lambda v, i: shapes.as_line(_shape(v, "inflows", i)))]
Exit = Annotated[Geometry, BeforeValidator(lambda v, i: shapes.as_exit(_shape(v, "exits", i)))]
Obstacles = Annotated[tuple[Geometry, ...], BeforeValidator(_obstacles)]
Exits = Annotated[dict[str, Exit], BeforeValidator(_exits)]
