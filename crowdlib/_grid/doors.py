"""Put exits and entrances on the grid. Lengths are in cells, unless they are said to be metres.

Capacity belongs to an opening and not to a name. So each separate part of an exit has its own
gate, and parts that lie on one opening share another.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import report
from crowdlib._floor_plans.openings import within_opening
from crowdlib._floor_plans.shapes import (
    CAVITY,
    CRACK,
    JOIN,
    narrower_than,
    pieces,
    polygons,
    sides_of,
)
from crowdlib._grid.fragments import Shapes
from crowdlib._grid.raster import Raster
from crowdlib._grid.volumes import onto_volumes
from crowdlib._grid.zones import Zones
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Door
from crowdlib._solvers.grid import Cells, Gates, Mesh, Outflow

_SAME_OPENING = 0.5  # m; lines side by side and this close are one door, drawn twice


class _Part(NamedTuple):
    """A connected part of an exit."""

    exit: int
    shape: Geometry
    door: Door
    lengths: Floats  # of it, in each of its cells


def open_exits(raster: Raster, scenario: Scenario) -> dict[str, Geometry]:
    """The exits in metres, each held to its opening in the obstacles or in the floor's outline."""
    floor, exits = shapely.transform(raster.drawn, raster.to_metres), dict(scenario.exits)
    for shapes in filter(None, [scenario.obstacles, [*scenario.obstacles, scenario.walkable]]):
        walls = shapely.STRtree([shape.boundary if shape.area else shape for shape in shapes])
        for name, door in exits.items():
            for line in _fronts(door, floor):
                if (opening := within_opening(f"exits.{name}", line, walls, floor)) is not line:
                    exits[name] = opening
                    break
    return exits


def _fronts(door: Geometry, floor: Geometry) -> list[Geometry]:
    """An exit's lines, or the long sides on the floor of a box that is as thin as a wall."""
    if not door.area:
        return [door]
    if (
        not narrower_than(door, 2 * CAVITY)
        or door.area < 0.95 * door.minimum_rotated_rectangle.area
    ):
        return []
    sides = shapely.linestrings(sides_of(door.minimum_rotated_rectangle.exterior))
    longest = sides[np.argsort(-shapely.length(sides))[:2]]
    return [side for side in longest if floor.dwithin(shapely.get_parts(side.boundary), JOIN).all()]


def build_exits(
    raster: Raster, mesh: Mesh, exits: Mapping[str, Geometry], zones: Zones
) -> tuple[dict[str, Door], Outflow, Gates]:
    """Each exit's cells, the outflow faces into them, and the gates that those share."""
    doors, parts = {}, []
    for number, (name, drawn) in enumerate(exits.items()):
        shape = raster.to_cells(drawn)
        own = [_part(raster, number, group) for group in _groups(list(pieces(shape)), raster)[1]]
        own = [part for part in own if len(part.door.cells)]
        if not own:
            raise raster.off_floor(f"exits.{name}", drawn)
        if not drawn.area:
            _check_length(raster, f"exits.{name}", drawn)
        cells, outward, distance, widths = zip(*(part.door for part in own), strict=True)
        doors[name] = Door(
            np.concatenate(cells), np.vstack(outward), np.concatenate(distance), sum(widths)
        )
        parts += own

    each = [_outflow(raster, mesh, part) for part in parts]
    outflow = Outflow(*map(np.concatenate, zip(*each, strict=True)))
    # A volume that holds only the end of a door still empties at full speed, within the gate.
    _, slot = np.unique(outflow.volume, return_inverse=True)
    outflow.width[:] *= np.maximum(
        mesh.area[outflow.volume] / np.bincount(slot, outflow.width)[slot], 1
    ).round(10)
    part_of = np.repeat(np.arange(len(parts)), [len(own.exit) for own in each])
    gates = [(part_of == n, part.door.width / raster.cell_size) for n, part in enumerate(parts)]
    for n in np.flatnonzero([part.shape.area for part in parts]):
        for side, width in _approaches(raster, parts[n]):
            gates.append(((part_of == n) & np.isin(outflow.guide, side), width))
    labels, openings = _groups([part.shape for part in parts], raster)
    gates += [
        (labels[part_of] == label, round(_width(raster, opening), 9))
        for label, opening in enumerate(openings)
        if (labels == label).sum() > 1
    ]
    members, first_face = (
        np.array([gate for gate, _ in gates]),
        2 * mesh.area.size + len(mesh.seams.low),
    )
    fronts = (_edge if part.shape.area else _on_floor for part in parts)
    factors = [zones.along(front(raster, p.shape)) for front, p in zip(fronts, parts, strict=True)]
    span = members @ outflow.width
    factor = members @ (outflow.width * np.take(factors, part_of)) / span
    return (
        doors,
        outflow,
        Gates(
            fluxes=first_face + np.nonzero(members)[1],
            first=np.append(0, members.sum(axis=1).cumsum()),
            width=np.array([width for _, width in gates]) * factor,
            span=span.round(9) * factor,
            door=np.ones(len(gates), bool),
            counted=np.ones(members.sum()),
        ),
    )


def _outflow(raster: Raster, mesh: Mesh, part: _Part) -> Outflow:
    volume, guide, width = onto_volumes(mesh, raster.lattice.index(part.door.cells), part.lengths)
    return Outflow(np.full(len(volume), part.exit), volume, guide, width)


def entrance_cells(raster: Raster, key: str, line: Geometry) -> tuple[Cells, Floats]:
    """The cells along a line in metres, and the metres of it that fall to each."""
    cells, shares = _spread(raster, raster.to_cells(line))
    if not len(cells):
        raise raster.off_floor(key, line)
    return cells, shares * _check_length(raster, key, line)


def _check_length(raster: Raster, key: str, line: Geometry) -> float:
    """The metres of a line that lie on the floor."""
    length = round(_on_floor(raster, raster.to_cells(line)).length * raster.cell_size, 9)
    drawn = shapely.unary_union(line).length
    if length < min(3 * CRACK, drawn / 2):
        raise raster.off_floor(key, line)
    if length < 0.95 * drawn:
        report(f"{key}: only {length:.3g} m of its {drawn:.3g} m lie on the floor, and count.")
    return length


def _on_floor(raster: Raster, line: Geometry) -> Geometry:
    reach = CRACK / raster.cell_size
    return line & (raster.outline & line.buffer(3 * reach)).buffer(reach, join_style="mitre")


def _spread(raster: Raster, line: Geometry) -> tuple[Cells, Floats]:
    """The cells along a line, and their shares of it."""
    cover = raster.cover(line.buffer(CRACK / raster.cell_size, cap_style="flat")).ravel()
    cells = np.flatnonzero(cover > 0.0501 * cover.max())
    return cells, cover[cells] / math.fsum(cover[cells])


def _groups(shapes: list[Geometry], raster: Raster) -> tuple[Cells, list[Geometry]]:
    """A label for each shape, shared by those that may be one opening, and each group whole."""
    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", _SAME_OPENING / raster.cell_size)
    near = _in_sight(raster, shapely.shortest_line(np.take(shapes, one), np.take(shapes, other)))
    graph = sparse.coo_array((np.ones(near.sum()), (one[near], other[near])), (len(shapes),) * 2)
    count, labels = connected_components(graph, directed=False)
    return labels, [
        shapely.GeometryCollection([*np.array(shapes)[labels == n]]) for n in range(count)
    ]


def _in_sight(raster: Raster, lines: Shapes) -> np.ndarray:
    """Whether short lines are free of walls, but for the slack that their ends are allowed."""
    walled = shapely.length(lines) > 2 * CRACK / raster.cell_size
    for index in np.flatnonzero(walled):
        walled[index] = _on_floor(raster, lines[index]).length < 0.999 * lines[index].length
    return ~walled


def _part(raster: Raster, number: int, shape: Geometry) -> _Part:
    reach, width = CRACK / raster.cell_size, _width(raster, shape)
    if shape.area:
        cover = raster.cover(shape.buffer(reach, join_style="mitre")).ravel()
        rim = _spread(raster, _edge(raster, shape))[0]
        inner = np.flatnonzero(cover > min(0.5, 0.9 * cover.max()))
        cells = np.union1d(inner, rim[cover[rim] > 1.5 * reach])
        outward, distance = np.zeros((len(cells), 2)), np.full(len(cells), 0.5)
        lengths = np.minimum(cover[cells], 1) * math.sqrt(2)
    else:
        cells, shares = _spread(raster, shape)
        (outward, distance), lengths = (
            _way_out(raster, cells, shape),
            (shares * width).round(2).clip(min=0.01),
        )
    return _Part(
        number, shape, Door(cells, outward, distance, round(width * raster.cell_size, 9)), lengths
    )


def _open_edges(raster: Raster, area: Geometry) -> list[Geometry]:
    """The parts of an area's edge that people can walk up to, with walls between them."""
    reach, area = CRACK / raster.cell_size, shapely.union_all(list(pieces(area)))
    inner, outer = (area.buffer(n * reach, join_style="mitre") for n in (1, 4))
    sides = polygons((raster.outline & outer) - inner)
    edges = [area.boundary & side.buffer(1.01 * reach, join_style="mitre") for side in sides]
    return [edge for edge in edges if edge.length] or [area.boundary]


def _edge(raster: Raster, area: Geometry) -> Geometry:
    return shapely.union_all(_open_edges(raster, area))


def _approaches(raster: Raster, part: _Part) -> list[tuple[Cells, float]]:
    """The cells and the width of each side of an area, as of one that lies across a doorway."""
    edges = np.array(_open_edges(raster, part.shape))
    widths = shapely.length(edges).round(9)
    gaps = shapely.distance(raster.pieces(part.door.cells)[:, None], edges).round(3)
    nearest = gaps == gaps.min(axis=1, keepdims=True)  # a cell on two sides counts for both
    cells = raster.lattice.index(part.door.cells)
    return [(cells[own], width) for own, width in zip(nearest.T, widths, strict=True) if own.any()]


def _width(raster: Raster, opening: Geometry) -> float:
    """How wide an opening is, however many times it is drawn."""
    reach = CRACK / raster.cell_size
    area = shapely.union_all([part for part in pieces(opening) if part.area])
    lines = [part for part in pieces(opening) if not part.area]
    width = _area_width(raster, area) if area.area else 0.0
    taken = area.buffer(2 * reach, join_style="mitre")
    sides = (
        sides_of(_on_floor(raster, shapely.MultiLineString(lines)))
        if lines
        else np.empty((0, 2, 2))
    )
    shapes, spans = shapely.linestrings(sides), sides[:, 1] - sides[:, 0]
    direction = spans / np.hypot(*spans.T)[:, None]
    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", _SAME_OPENING / raster.cell_size)
    beside = (other < one) & (abs(np.vecdot(direction[one], direction[other])) > 0.98)
    shadows = shapely.buffer(shapes, _SAME_OPENING / raster.cell_size, cap_style="flat")
    for index, side in enumerate(shapes):
        width += (
            side - shapely.union_all([taken, *shadows[other[beside & (one == index)]]])
        ).length
    return width


def _area_width(raster: Raster, area: Geometry) -> float:
    """The edge that people can reach; for a box through an outer wall, the wall it opens."""
    reach, edge = CRACK / raster.cell_size, _edge(raster, area).length or area.length
    shell = shapely.union_all([shapely.Polygon(part.exterior) for part in pieces(raster.drawn)])
    beyond = (area - shell.buffer(reach)).buffer(2 * reach, join_style="mitre")
    touched = area.buffer(reach / 100, join_style="mitre")
    wall = shell.boundary & touched & beyond
    through = wall.length > 0.7 * shapely.minimum_clearance(area.minimum_rotated_rectangle)
    return min(edge, wall.length) if through and len(_open_edges(raster, area)) == 1 else edge


def _way_out(raster: Raster, cells: Cells, line: Geometry) -> tuple[Floats, Floats]:
    """For each cell, the normal towards the nearest part of a line, and its centre's distance."""
    sides, sites = sides_of(line), shapely.centroid(raster.pieces(cells))
    cell, side = shapely.STRtree(shapely.linestrings(sides)).query_nearest(sites)
    normal = (sides[side, 1] - sides[side, 0])[:, ::-1] * (1, -1)
    normal /= np.hypot(*normal.T)[:, None]
    ahead = np.vecdot(sides[side, 0] - shapely.get_coordinates(sites)[cell], normal)
    normal *= np.sign(ahead.round(6))[:, None]
    outward, distance = np.zeros((len(cells), 2)), np.zeros(len(cells))
    np.add.at(outward, cell, normal)
    np.maximum.at(distance, cell, np.vecdot(sides[side, 0] - raster.centres(cells)[cell], normal))
    return (outward / np.maximum(np.hypot(*outward.T), 1)[:, None]).round(10), distance.round(2)
