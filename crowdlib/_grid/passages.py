"""Why people cannot get out: a wall, or a passage that the grid closes."""

from collections.abc import Iterable, Mapping

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import CAVITY, CRACK, JOIN, narrower_than, pieces, polygons
from crowdlib._floor_plans.walls import caps
from crowdlib._grid.raster import Raster
from crowdlib._scenario.plausibility import free_floor
from crowdlib._scenario.schema import Scenario
from crowdlib._solvers.grid import Lattice

_NAMED = 3
_THICKEST = 0.65  # m, of a wall that is drawn as two lines


def lost_passages(scenario: Scenario, raster: Raster, limit: int) -> str:
    """A message, or nothing if all is well. The size that it names was tried, within ``limit``."""
    faults = _faults(raster)
    if not faults:
        return ""
    more = f", and closes {len(faults) - _NAMED} more" if len(faults) > _NAMED else ""
    h = raster.cell_size
    message = f"At {h:g} m the grid {'; '.join(list(faults)[:_NAMED])}{more}."
    places = shapely.multipoints(raster.to_metres(np.array(list(faults.values()))))
    obstacles = filled_obstacles(scenario)
    for size in h / 2 ** np.arange(1, 7):
        if Lattice.covering(scenario.walkable.bounds, size).size > limit:
            break
        finer = Raster(scenario.walkable, obstacles, size, only=places.buffer(5 * h, 2))
        left = [finer.to_metres(point) for point in _faults(finer).values()]
        if not any(places.distance(shapely.Point(point)) < 2 * h for point in left):
            keeps = "it" if len(faults) == 1 else "them"
            return f"{message} A numerics.cell_size of {size:g} keeps {keeps}."
    return f"{message} Use a smaller numerics.cell_size, or wall up gaps that nobody should use."


def filled_obstacles(scenario: Scenario) -> list[Geometry]:
    """The obstacles, and the inside of each wall among them that is two lines with open ends.

    Two rails that lead from one space to another, or to an exit, are no wall.
    """
    lines = [line for wall in scenario.obstacles if not wall.area for line in pieces(wall)]
    if not lines or not (ends := caps(lines)):
        return [*scenario.obstacles]
    drawn = shapely.MultiLineString([*lines, *ends]).buffer(JOIN, cap_style="square")
    spaces = np.array(polygons(free_floor(scenario.walkable, scenario.obstacles) - drawn), object)
    end, space = shapely.STRtree(spaces).query(shapely.centroid(ends), "dwithin", 2 * JOIN)
    entrances = [i.line for crowd in scenario.crowds.values() for i in crowd.inflows if i.line]
    doors = shapely.buffer([*scenario.exits.values(), *entrances], CRACK, cap_style="flat")
    insides = [
        spaces[number].buffer(JOIN, join_style="mitre")
        for number in np.unique(space)
        if narrower_than(spaces[number], CAVITY)
        and len(np.unique(space[np.isin(end, end[space == number])])) <= 2
        and not shapely.intersects(spaces[number], doors).any()
    ]
    return [*scenario.obstacles, *insides]


def cavities(raster: Raster, exits: Iterable[Geometry]) -> Geometry:
    """The thin, closed spaces between walls, which hold nobody."""
    reach, width = CRACK / raster.cell_size, _THICKEST / raster.cell_size
    doors = raster.to_cells(shapely.GeometryCollection([*exits])).buffer(reach, cap_style="flat")
    spaces = polygons(raster.outline)
    thin = [
        s for s in spaces if len(spaces) > 1 and narrower_than(s, width) and not s.intersects(doors)
    ]
    return shapely.MultiPolygon(thin)


def why_trapped(
    raster: Raster, cell: int, exits: Mapping[str, Geometry], own: Iterable[str]
) -> str:
    """What shuts a cell off from a crowd's own exits, if it is the drawing and not the grid."""
    spaces = np.array(polygons(raster.outline))
    here = spaces[
        shapely.distance(spaces, raster.pieces(np.array([cell]))[0].point_on_surface()).argmin()
    ]
    reach = CRACK / raster.cell_size
    doors = {
        name: raster.to_cells(shape).buffer(reach, cap_style="flat")
        for name, shape in exits.items()
    }
    at_hand = [name for name, door in doors.items() if here.intersects(door)]
    if set(at_hand) & set(own):
        return ""
    if at_hand:
        return (
            f"They could reach {', '.join(at_hand)}. Add that to the crowd's exits, or move them."
        )
    served = shapely.union_all(
        spaces[shapely.intersects(spaces, shapely.union_all([doors[n] for n in own]))]
    )
    wall = shapely.line_merge(here.boundary & served.buffer(here.distance(served) + reach))
    middle = max(pieces(wall), key=lambda line: line.length).interpolate(0.5, normalized=True)
    return (
        f"The wall at {raster.name(np.array(middle.coords[0]))} shuts them in. Open a door in it, "
        "or move them."
    )


def _faults(raster: Raster) -> dict[str, Floats]:
    return {f"closes the passage at {raster.name(at)}": at for at in raster.closed_passages()}
