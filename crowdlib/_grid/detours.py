"""The shortest way round the walls within a few cells. Lengths are in cells."""

import numpy as np
import shapely
from scipy.sparse.csgraph import dijkstra
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import polygons

_CLEARANCE = 0.002  # from walls


def way_round(floor: Geometry, start: Floats, goal: Geometry, reach: float = 3.0) -> list[Floats]:
    """The corners of a way from a point into an area; none if there is no way within reach."""
    point = shapely.Point(start)
    nearby = polygons(floor & shapely.box(*(start - reach), *(start + reach)))
    room = min(nearby, key=point.distance)
    clear = room.buffer(-_CLEARANCE, join_style="mitre")
    if (within := goal.buffer(-_CLEARANCE) & clear).is_empty:
        return []
    end = np.array(shapely.shortest_line(within, point).coords[0])
    shapely.prepare(room)
    if room.covers(shapely.LineString([start, end])):
        return [end]
    corners = np.vstack([start, end, np.unique(shapely.get_coordinates(clear), axis=0)])
    one, other = np.triu_indices(len(corners), 1)
    lines = shapely.linestrings(np.stack([corners[one], corners[other]], axis=1))
    lengths = np.zeros((len(corners), len(corners)))  # zero is no edge
    lengths[one, other] = shapely.length(lines) * shapely.covers(room, lines)
    _, following = dijkstra(lengths, directed=False, indices=1, return_predecessors=True)
    way, corner = [], 0
    while (corner := following[corner]) >= 0:
        way.append(corners[corner])
    return way
