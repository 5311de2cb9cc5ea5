"""The keys of a scenario that hold shapes: shapely objects, WKT, or a layer of a file."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo
from shapely import Geometry

from crowdlib._errors import InputError
from crowdlib._scenario import shapes
from crowdlib._scenario.values import KeyProblem, Name, Part, brief, listed, named


class FileShape(Part):
    """Where in a floor plan a shape is drawn."""

    file: Path
    layer: Name | None = None
    units: Name | None = None


def _shape(value: object, info: ValidationInfo) -> Geometry:
    if isinstance(value, Geometry):
        return value
    if isinstance(value, str):
        return shapes.from_wkt(value)
    if isinstance(value, Mapping):
        from crowdlib._scenario.floor_plans import read_shape

        source = FileShape.model_validate(value)
        file = (info.context or {}).get("folder", Path()) / source.file
        return read_shape(file, layer=source.layer, units=source.units)
    raise InputError(
        f"expected WKT, a shapely shape or {{file: plan.dxf, layer: walls}}, not {brief(value)}."
    )


def _read_as(convert: Callable[[Geometry], Any]) -> BeforeValidator:
    return BeforeValidator(lambda value, info: convert(_shape(value, info)))


def _obstacles(value: object, info: ValidationInfo) -> tuple[Geometry, ...]:
    found = []
    for index, item in enumerate(listed(value)):
        try:
            found += shapes.by_kind(_shape(item, info))
        except InputError as error:
            raise KeyProblem(str(error), index) from None
    return tuple(found)


Area = Annotated[Geometry, _read_as(shapes.as_area)]
Line = Annotated[Geometry, _read_as(shapes.as_line)]
Obstacles = Annotated[tuple[Geometry, ...], BeforeValidator(_obstacles)]
Exits = Annotated[dict[str, Annotated[Geometry, _read_as(shapes.as_exit)]], BeforeValidator(named)]
