"""The walls between rooms that are drawn side by side, each as an area of floor."""

import shapely
from shapely import Geometry, LineString

from crowdlib._errors import report
from crowdlib._floor_plans.shapes import CAVITY, CRACK, PERSON, narrower_than, pieces, place


def shared_edges(areas: list[Geometry], floor: Geometry) -> list[LineString]:
    """The lines on a floor along which two areas meet without overlapping."""
    if len(areas) < 2:
        return []
    rooms = shapely.make_valid(shapely.force_2d(areas), method="structure", keep_collapsed=False)
    pairs = shapely.STRtree(rooms).query(rooms, "dwithin", CRACK).T
    edges = [
        edge
        for one, other in rooms[pairs[pairs[:, 0] < pairs[:, 1]]]
        if narrower_than(one & other, 2 * CRACK)
        for edge in pieces(shapely.line_merge(one.boundary & other.buffer(CRACK)))
    ]
    return [e for e in edges if e.length > PERSON and floor.dwithin(_middle(e), CRACK)]


def _middle(edge: LineString) -> Geometry:
    return edge.interpolate(0.5, normalized=True)


def with_doors(
    floor: Geometry, edges: list[LineString], doors: list[Geometry]
) -> tuple[Geometry, list[LineString]]:
    """The floor and its thin walls: the shared edges, if doors are drawn in them."""
    shared = shapely.MultiLineString(edges)
    zones = [door if door.area else door.buffer(CAVITY / 2, cap_style="flat") for door in doors]
    ways = shapely.union_all([zone for zone in zones if (zone & shared).length > PERSON])
    if ways.is_empty:
        report(
            f"walkable: opened {len(edges)} edge(s) that two areas share, the longest at "
            f"{place(_middle(max(edges, key=lambda edge: edge.length)))}. If they are walls, draw "
            "the doors in them on a layer named doors. If not, merge the areas."
        )
        return floor, []
    sills = (shared & ways).buffer(2 * CRACK, cap_style="flat")  # over any crack between the rooms
    return floor | sills, list(pieces(shapely.line_merge(shared - ways)))
