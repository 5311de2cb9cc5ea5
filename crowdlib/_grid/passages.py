"""Name the passages that a grid closes or squeezes, and a cell size that keeps them."""

import numpy as np
import shapely

from crowdlib._checks import Floats
from crowdlib._grid.narrows import find_narrows
from crowdlib._grid.raster import Raster
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Narrow
from crowdlib._solvers.lattice import Lattice

_SQUEEZED = 0.7  # a passage whose links add up to less of its width than this
_NAMED = 3


def lost_passages(scenario: Scenario, raster: Raster, narrows: list[Narrow], limit: int) -> str:
    """A message, or nothing if all is well. The size that it names was tried, within ``limit``."""
    faults = _faults(raster, narrows)
    if not faults:
        return ""
    more = f", and harms {len(faults) - _NAMED} more" if len(faults) > _NAMED else ""
    h = raster.cell_size
    message = f"At {h:g} m the grid {'; '.join(list(faults)[:_NAMED])}{more}."
    places = shapely.multipoints(raster.to_metres(np.array(list(faults.values()))))
    for size in h / 2 ** np.arange(1, 7):
        if Lattice.covering(scenario.walkable.bounds, size).size > limit:
            break
        finer = Raster(scenario.walkable, scenario.obstacles, size, only=places.buffer(5 * h, 2))
        left = [finer.to_metres(point) for point in _faults(finer, find_narrows(finer)).values()]
        if not any(places.distance(shapely.Point(point)) < 2 * h for point in left):
            keeps = "it" if len(faults) == 1 else "them"
            return f"{message} A numerics.cell_size of {size:g} keeps {keeps}."
    return f"{message} Use a smaller numerics.cell_size, or wall up gaps that nobody should use."


def _faults(raster: Raster, narrows: list[Narrow]) -> dict[str, Floats]:
    faults = {f"closes the passage at {raster.name(at)}": at for at in raster.closed_passages()}
    walls, h = raster.outline.boundary, raster.cell_size
    for narrow in narrows:
        at, width, links = narrow.middle, narrow.width, len(narrow.cells)
        # Where a third wall comes nearer, the line runs along a passage and not across it.
        if links < _SQUEEZED * width and walls.distance(shapely.Point(at)) > 0.45 * width:
            faults[
                f"narrows the {width * h:.2g} m passage at {raster.name(at)} to {links * h:g} m"
            ] = at
    return faults
