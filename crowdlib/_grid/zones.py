"""Put the zones on the grid: a factor on the speed in each cell, and on the width of each gate.

Lengths are in cells.
"""

from collections.abc import Sequence

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import CRACK, narrower_than, polygons, sides_of
from crowdlib._grid.raster import Raster
from crowdlib._scenario.parts import Zone

_RESOLVED = 3.0  # a thinner zone may fill no row of cells


class Zones:
    """The zones as areas that do not overlap, from the slowest to the quickest."""

    def __init__(self, raster: Raster, zones: Sequence[Zone]) -> None:
        self._raster, self._reach = raster, CRACK / raster.cell_size
        self._areas: dict[float, Geometry] = {}
        for number, zone in enumerate(zones):
            if (raster.to_cells(zone.area) & raster.outline).area < 1e-6:
                raise raster.off_floor(f"zones.{number}.area", zone.area)
        slower = shapely.Polygon()
        for factor in sorted({zone.speed_factor for zone in zones}):
            own = [raster.to_cells(zone.area) for zone in zones if zone.speed_factor == factor]
            self._areas[factor] = shapely.union_all(own) - slower
            slower |= self._areas[factor]

    def factors(self) -> Floats | None:
        """A flat field. A cell that an edge cuts has the mean slowness, which keeps the time."""
        if not self._areas:
            return None
        raster, slowness = self._raster, np.ones(self._raster.shape)
        floor = raster.cover(raster.drawn)
        for factor, area in self._areas.items():
            share = np.divide(raster.cover(area), floor, out=0 * floor, where=floor > 0)
            slowness += share.round(6) * (1 / factor - 1)
        return 1 / (1 + raster.lattice.flatten(slowness - 1))

    def along(self, line: Geometry) -> float:
        """The mean factor on a line. Where it is a zone's edge, the zone counts."""
        mean, rest = 1.0, line
        for factor, area in self._areas.items():
            if line.length and area.dwithin(rest, self._reach):
                before = rest.length
                rest -= area.buffer(self._reach, join_style="mitre")
                mean += (factor - 1) * (before - rest.length) / line.length
        return mean

    def thresholds(self, doorways: Floats) -> Floats:
        """The sides of thin, slow zones that run from wall to wall, ``[side, end, axis]``.

        Those in a doorway are left out, since it has a capacity of its own.
        """
        floor = self._raster.outline
        slow = (zone for f, area in self._areas.items() if f < 1 for zone in polygons(area))
        if not (thin := [zone.boundary for zone in slow if narrower_than(zone, _RESOLVED)]):
            return np.empty((0, 2, 2))
        clear = floor.buffer(-self._reach / 100, join_style="mitre")
        edges = shapely.simplify(shapely.line_merge(shapely.intersection(thin, clear)), 1e-6)
        sides = sides_of(shapely.GeometryCollection(list(edges)))
        at_wall = shapely.dwithin(floor.boundary, shapely.points(sides), self._reach)
        doors = shapely.MultiLineString(list(doorways))
        in_a_door = shapely.dwithin(doors, shapely.points(sides.mean(axis=1)), 0.5)
        return sides[at_wall.all(axis=1) & ~in_a_door]
