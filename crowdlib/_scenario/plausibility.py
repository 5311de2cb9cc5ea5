"""Checks between the keys of a scenario: mixed units, swapped axes, impossible amounts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._errors import report
from crowdlib._floor_plans import shapes
from crowdlib._models.tables import PACKED
from crowdlib._scenario.fields import DensityTable
from crowdlib._scenario.parts import Crowd, Model
from crowdlib._scenario.values import KeyPath, KeyProblem, dotted

_CRAWL, _SPRINT = 0.01, 7.0  # m/s
_MIX_UPS = {
    "x and y swapped. Write each point as x, then y": lambda points: points[:, ::-1],
    "its numbers read as centimetres. Give all shapes in metres": lambda points: points / 100,
    "its numbers read as millimetres. Give all shapes in metres": lambda points: points / 1000,
    "its numbers read as inches. Give all shapes in metres": lambda points: points * 0.0254,
    "its numbers read as feet. Give all shapes in metres": lambda points: points * 0.3048,
}


def _size(shape: Geometry) -> float:
    west, south, east, north = shape.bounds
    return float(max(east - west, north - south))


def check_placement(floor: Geometry, placed: Mapping[KeyPath, Geometry], cell_size: float) -> None:
    """Name the mix-up that has put a shape off the floor. The grid refuses the other misses."""
    for path, shape in placed.items():
        if floor.dwithin(shape, cell_size):
            continue
        for cause, undo in _MIX_UPS.items():
            moved = shapely.transform(shape, undo)
            if _size(moved) > 0.3 and floor.buffer(0.05).covers(moved):
                raise KeyProblem(
                    f"this lies outside the floor, at {shapes.place(shape)}, "
                    f"but would fit with {cause}. If it is only misplaced, move it onto the floor.",
                    *path,
                )
    for unit, factor in [("centimetres", 100), ("millimetres", 1000)]:
        shrunk = shapely.transform(floor, lambda points, factor=factor: points / factor)
        if _size(floor) >= 300 and all(
            shrunk.buffer(0.05).covers(shape) for shape in placed.values()
        ):
            raise KeyProblem(
                f"the floor is {_size(floor):.6g} m across, but the exits and crowds would fit it "
                f"if it were in {unit}. Give all shapes in metres.",
                "walkable",
            )
    narrowest = min(_size(shape) for path, shape in placed.items() if path[0] == "exits")
    if _size(floor) >= 150 and narrowest >= 24 and cell_size < 1:  # the narrowest door, in inches
        west, south, east, north = floor.bounds
        readings = [
            f"in {word} it is {(east - west) * m:.4g} × {(north - south) * m:.3g} m, with a door "
            f"of {narrowest * m:.2g} m"
            for word, m in {"inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001}.items()
            if 0.45 < narrowest * m < 12
        ]
        report(
            f"The floor is {_size(floor):.6g} m across and its narrowest exit {narrowest:.6g} m "
            f"wide. If that is wrong, convert it to metres or give units: {'; '.join(readings)}."
        )


def check_speeds(model: Model, crowds: Mapping[str, Crowd]) -> None:
    """Warn of a free speed that nobody has, and of a door flow that the people cannot keep up."""
    law = model.speed
    speeds = {f"crowds.{name}.free_speed": crowd.free_speed for name, crowd in crowds.items()}
    if not all(speeds.values()):
        speeds["model.speed"] = law.free_speed
    for key, speed in speeds.items():
        if speed and not _CRAWL <= speed <= _SPRINT:
            report(
                f"{key}: no crowd walks at {speed:.3g} m/s. Give the speed in metres a second, not "
                "in centimetres or a minute; about 1.3 is usual."
            )
    if model.door_flow and not model.sensing:
        # A jam at a door gains on the law, but only within its free speed; see limiters.ease.
        density = np.linspace(0, law.max_density or PACKED, 2001)
        slowest = min(speed for speed in speeds.values() if speed)
        walk = np.minimum(law(density) * model.door_flow / law.capacity, slowest)
        if (most := (density * walk).max()) < 0.95 * model.door_flow:
            report(
                f"model.door_flow: people who walk at {slowest:.3g} m/s cannot keep up "
                f"{model.door_flow:g} people/(m s), so a door may pass only {most:.2g}. "
                "Lower it, or raise the free speed."
            )


def free_floor(floor: Geometry, obstacles: tuple[Geometry, ...]) -> Geometry:
    """The floor less its solid obstacles."""
    solid = [obstacle for obstacle in obstacles if obstacle.area]
    return floor.difference(shapely.union_all(solid)) if solid else floor


def check_densities(
    floor: Geometry,
    obstacles: tuple[Geometry, ...],
    crowds: Mapping[str, Crowd],
    limit: float | None,
) -> None:
    """Refuse a start above the speed law's maximum, with overlapping areas added up.

    A density field is checked against the maximum once it is on the grid.
    """
    free = free_floor(floor, obstacles)
    if free.area <= shapes.SLIVER:
        raise KeyProblem("they cover the whole floor. Draw walls as lines.", "obstacles")
    starts: list[tuple[KeyPath, Geometry, Any]] = []
    for name, crowd in crowds.items():
        for index, start in enumerate(crowd.start):
            if isinstance(start.density, DensityTable):
                if not limit and (top := max(map(max, start.density.values))) > 2 * PACKED:
                    report(
                        f"crowds.{name}.start.{index}: the density reaches {top:.4g} people/m², "
                        "more than any real crowd. Check its units."
                    )
                continue
            area = shapely.MultiPolygon(shapes.polygons(free & start.area if start.area else free))
            if not area.is_empty:
                density = start.density if start.people is None else start.people / area.area
                starts.append((("crowds", name, "start", index), area, density))
    most = (limit or PACKED) * (1 + 1e-9)
    if sum(density for _, _, density in starts) <= most:
        return
    edges = shapely.union_all([area.boundary for _, area, _ in starts])
    for patch in shapes.polygons(shapely.polygonize([edges])):
        point = patch.point_on_surface()
        here = [(path, density) for path, area, density in starts if area.contains(point)]
        if (total := sum(density for _, density in here)) <= most:
            continue
        overlap = f", where {len(here)} start areas overlap," if len(here) > 1 else ""
        fact = f"the density at {shapes.place(point)}{overlap} is {total:.4g} people/m²"
        if limit:
            raise KeyProblem(
                f"{fact}, above the speed law's max_density of {limit:g}. "
                "Start with fewer people or a larger area.",
                *here[-1][0],
            )
        report(
            f"{dotted(here[-1][0])}: {fact}, more than any real crowd. "
            "Check the area's units, and whether people was meant instead of density."
        )
        return
