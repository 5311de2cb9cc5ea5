"""Name the passages that a grid closes, and a cell size that keeps them."""

import numpy as np
import shapely

from crowdlib._checks import Floats
from crowdlib._grid.raster import Raster
from crowdlib._scenario.schema import Scenario
from crowdlib._solvers.lattice import Lattice

_NAMED = 3


def lost_passages(scenario: Scenario, raster: Raster, limit: int) -> str:
    """A message, or nothing if all is well. The size that it names was tried, within ``limit``."""
    faults = _faults(raster)
    if not faults:
        return ""
    more = f", and closes {len(faults) - _NAMED} more" if len(faults) > _NAMED else ""
    h = raster.cell_size
    message = f"At {h:g} m the grid {'; '.join(list(faults)[:_NAMED])}{more}."
    places = shapely.multipoints(raster.to_metres(np.array(list(faults.values()))))
    for size in h / 2 ** np.arange(1, 7):
        if Lattice.covering(scenario.walkable.bounds, size).size > limit:
            break
        finer = Raster(scenario.walkable, scenario.obstacles, size, only=places.buffer(5 * h, 2))
        left = [finer.to_metres(point) for point in _faults(finer).values()]
        if not any(places.distance(shapely.Point(point)) < 2 * h for point in left):
            keeps = "it" if len(faults) == 1 else "them"
            return f"{message} A numerics.cell_size of {size:g} keeps {keeps}."
    return f"{message} Use a smaller numerics.cell_size, or wall up gaps that nobody should use."


def _faults(raster: Raster) -> dict[str, Floats]:
    return {f"closes the passage at {raster.name(at)}": at for at in raster.closed_passages()}
