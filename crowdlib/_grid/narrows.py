"""Find the doors and other narrow places of a floor, and the fluxes that cross each.

The faces of the mesh know their true widths, but a door in a wall that is thinner than a cell lies
between them. So transport also holds the total flow over each narrow place to the capacity of its
true width.

The opposite can happen too. People fan round a jamb, but a cell has one heading, and in a place
only two or three cells wide that can choke the flow by an amount that depends on how the plan is
turned. So a jam there has some slack, and the true width decides. Finer grids have none,
except round an exit area, whose corners choke on any grid. A door in the side of a narrow passage
has slack too.

Lengths in this module are in cells.
"""

from collections.abc import Iterable

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import Delaunay

from crowdlib._checks import Floats
from crowdlib._grid.fragments import spans
from crowdlib._grid.raster import Raster
from crowdlib._grid.zones import Zones
from crowdlib._simulation.setup import Door
from crowdlib._solvers.grid import Cells, Gates, Mesh, Slack

_WIDEST = 24  # beyond this, a cell more or less matters little
_RESOLVED, _SLACK = 4.5, 0.5  # a narrower place has slack, of at most this share
_DEPTHS, _TURNING = np.arange(4.1, 8), 1.0  # the same for an exit, by the floor in front of it


def find_narrows(
    raster: Raster, mesh: Mesh, doors: Iterable[Door], doorways: Floats, zones: Zones
) -> tuple[Gates, Slack]:
    """The doorways, other places whose faces could pass more than their width, and the slack."""
    lines = np.concatenate([throats(raster.outline, _WIDEST), zones.thresholds(doorways)])
    if len(doorways):
        known = shapely.STRtree(shapely.linestrings(doorways))
        lines = np.delete(lines, known.query(shapely.linestrings(lines), "covers")[0], axis=0)
    is_door = np.tile(np.arange(len(lines) + len(doorways)) >= len(lines), 2)
    lines = np.concatenate([lines, doorways])
    factor = np.tile([zones.along(line) for line in shapely.linestrings(lines)], 2)
    widths = np.hypot(*(lines[:, 1] - lines[:, 0]).T)
    tangent = (lines[:, 1] - lines[:, 0]) / widths[:, None]
    normal = tangent[:, ::-1] * (-1, 1)
    # Each is tried on both sides, so that a line through the middle of a volume favours neither.
    lines = lines + 1e-7 * np.stack([tangent, -tangent], axis=1)
    lines = np.concatenate([lines + shift * normal[:, None] for shift in (-1e-4, 1e-4)])
    line, flux, width, ends = _crossings(raster, mesh, lines)
    widths = np.tile(widths, 2).round(5)
    slack = _SLACK * np.clip((_RESOLVED - widths) / 3, 0, 1)
    needed = is_door | (np.bincount(line, width, len(lines)) * (1 + slack) > widths + 1e-3)
    needed |= factor < 1
    sizes = np.bincount(line, minlength=len(lines))[needed]
    axis = np.append(np.repeat([0, 1], mesh.area.size), mesh.seams.axis)[flux]
    counted = np.where(_shared(lines, line, flux), 0.5, 1.0)
    span = np.bincount(
        line, counted * width * abs(np.tile(normal, (2, 1))[line, axis]), len(lines)
    ).round(5)
    first = np.append(0, sizes.cumsum())
    gates = Gates(
        flux[needed[line]],
        first,
        (widths * factor)[needed],
        (span * factor)[needed],
        is_door[needed],
        counted[needed[line]],
    )

    by_gap, by_exit = np.zeros((2, mesh.area.size))
    np.maximum.at(by_gap, ends, np.broadcast_to(slack[line], ends.shape))
    for door in doors:
        np.maximum.at(by_exit, raster.lattice.index(door.cells), _turning_slack(raster, door))
    # The fan begins about two cells before the jamb, and an exit's own cell may be a sliver.
    near = np.maximum(_widened(raster, by_gap, 2), _widened(raster, by_exit, 3))
    return gates, Slack(np.flatnonzero(near), near[near > 0])


def _shared(lines: Floats, line: Cells, flux: Cells) -> np.ndarray:
    """Which of the lines' faces also belong to an opening alongside, past a slim post."""
    if not len(line):
        return np.zeros(0, bool)
    faces = sparse.csr_array((np.ones(len(line)), (line, flux)), (len(lines), flux.max() + 1))
    one, other = (faces @ faces.T).nonzero()
    span, middle = lines[:, 1] - lines[:, 0], lines.mean(axis=1)
    width = np.hypot(*span.T)
    parallel = abs(np.vecdot(span[one], span[other])) > 0.9 * width[one] * width[other]
    apart = abs(np.vecdot(middle[one] - middle[other], span[one])) / width[one]
    beside = parallel & (apart > (width[one] + width[other]) / 2 - 1e-3)
    pairs = sparse.csr_array(
        (np.ones(beside.sum()), (one[beside], other[beside])), (len(lines),) * 2
    )
    return (pairs @ faces)[line, flux] > 0


def _widened(raster: Raster, field: Floats, cells: int) -> Floats:
    """The largest value within so many steps of each cell."""
    links, stride = raster.lattice.links(raster.open_x, raster.open_y), raster.lattice.stride
    for _ in range(cells if field.any() else 0):
        steps = enumerate((1, -1, stride, -stride))
        beside = (np.roll(field, -step) * (links >> bit & 1) for bit, step in steps)
        field = np.max([field, *beside], axis=0)
    return field


def _turning_slack(raster: Raster, door: Door) -> Floats:
    """For each cell of an exit that people turn into: an area, or a door in a passage's side."""
    sites = shapely.get_coordinates(shapely.point_on_surface(raster.pieces(door.cells)))
    ends = sites - _DEPTHS[:, None, None] * door.outward
    rays = shapely.linestrings(np.stack(np.broadcast_arrays(sites, ends), axis=2))
    shapely.prepare(raster.outline)
    cramped = 1 - shapely.covers(raster.outline, rays).mean(axis=0)
    return _TURNING * np.where(door.outward.any(axis=1), cramped, 1.0)


def _distinct(first: Cells, second: Cells) -> tuple[Cells, Cells]:
    """Pairs of indices in rising order, each once."""
    count = second.max(initial=0) + 1
    keys = np.sort(first * count + second)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)


def throats(outline: shapely.Geometry, widest: float) -> Floats:
    """The lines from a jutting corner to a wall that no small move of either end can shorten.

    Only walls that are next to the corner in a Delaunay triangulation are tried. That finds every
    such line with no third wall in the circle on it, and keeps the work in proportion.
    """
    areas = shapely.get_parts(shapely.orient_polygons(outline.simplify(1e-5)))
    points, ring = shapely.get_coordinates(shapely.get_rings(areas), return_index=True)
    corner, ring = points[:-1][ring[1:] == ring[:-1]], ring[:-1][ring[1:] == ring[:-1]]
    first, last = (np.searchsorted(ring, ring, end) for end in ("left", "right"))
    preceding, following = (
        (np.arange(len(ring)) + n - first) % (last - first) + first for n in (-1, 1)
    )
    before, after = corner[preceding] - corner, corner[following] - corner
    juts = before[:, 0] * after[:, 1] > before[:, 1] * after[:, 0]  # the floor is on the left
    if not juts.any():
        return np.empty((0, 2, 2))

    tip, edge = _neighbouring_edges(corner, after, preceding, juts)
    offset = corner[tip] - corner[edge]
    along = (np.vecdot(offset, after[edge]) / np.vecdot(after[edge], after[edge])).clip(0, 1)
    foot = corner[edge] + along[:, None] * after[edge]
    span = foot - corner[tip]

    def leaves_squarely(at: Cells, line: Floats) -> Floats:
        slack = 0.01 * np.hypot(*line.T)
        sides = (np.vecdot(line, side[at]) / np.hypot(*side[at].T) for side in (before, after))
        return np.maximum(*sides) < slack

    shortest = leaves_squarely(tip, span) & (
        abs(np.hypot(*span.T) - widest / 2) < widest / 2 - 1e-3
    )
    shortest &= (along > 0) | leaves_squarely(edge, -span)
    shortest &= (along < 1) | leaves_squarely(following[edge], -span)
    lines = np.stack([corner[tip], foot], axis=1)[shortest]
    inner = lines + 0.01 * (lines[:, ::-1] - lines)
    clear = outline.buffer(-4e-6, join_style="mitre")  # a line along a wall's face is no throat
    shapely.prepare(clear)
    return lines[shapely.contains_properly(clear, shapely.linestrings(inner))]


def _neighbouring_edges(
    corner: Floats, after: Floats, preceding: Cells, juts: np.ndarray
) -> tuple[Cells, Cells]:
    """Pairs of a jutting corner and an edge, among points at most a cell apart along the walls."""
    parts = np.ceil(np.hypot(*after.T)).astype(np.intp)
    edge, step = np.repeat(np.arange(len(corner)), parts), spans(0 * parts, parts)
    samples = corner[edge] + after[edge] * (step / parts[edge])[:, None]
    # Rows of pillars put many points on one circle. A jiggle settles those ties, and is quick.
    jiggle = np.random.default_rng(0).uniform(-1e-6, 1e-6, samples.shape)
    starts, others = Delaunay(samples - samples.mean(axis=0) + jiggle).vertex_neighbor_vertices
    tips = np.flatnonzero((step == 0) & juts[edge])
    seen = others[spans(starts[tips], starts[tips + 1])]
    tip = np.tile(np.repeat(edge[tips], starts[tips + 1] - starts[tips]), 2)
    edges = np.append(edge[seen], np.where(step[seen] == 0, preceding[edge[seen]], edge[seen]))
    return _distinct(tip, edges)


def _crossings(raster: Raster, mesh: Mesh, lines: Floats) -> tuple[Cells, Cells, Floats, Cells]:
    """The faces of the volumes on each line whose other volume is on the line's other side.

    Gives the line, the place of the face's flux and its width and its two volumes, in order of
    the lines.
    """
    lattice, size, seams = raster.lattice, raster.lattice.size, mesh.seams
    shapes = shapely.linestrings(lines)
    line, fragment = shapely.STRtree(raster.fragments).query(shapes, "intersects")
    hosts = raster.hosts[fragment].tocoo()
    line, volume = line[hosts.row], raster.cell[hosts.col]
    points, on = shapely.get_coordinates(shapely.segmentize(shapes, 0.25), return_index=True)
    for offset in np.ndindex(2, 2):  # whole cells are far from walls, so a near miss does no harm
        x, y = (
            (points + 0.25 * np.array(offset) - 0.125)
            .astype(int)
            .clip(0, np.subtract(raster.shape[::-1], 1))
            .T
        )
        whole = raster.whole[y, x]
        line, volume = (
            np.append(line, on[whole]),
            np.append(volume, (y * lattice.columns + x)[whole]),
        )
    line, volume = _distinct(line, lattice.index(volume))

    ends = np.append(seams.low, seams.high)
    order = np.argsort(ends, kind="stable")
    first, last = (np.searchsorted(ends[order], volume, end) for end in ("left", "right"))
    flux = [volume, volume - 1, size + volume, size + volume - lattice.stride]
    flux.append(2 * size + order[spans(first, last)] % max(len(seams.low), 1))
    line = np.append(np.tile(line, 4), np.repeat(line, last - first))
    line, fluxes = _distinct(line, np.concatenate(flux))

    axis, low = np.divmod(fluxes, size)
    high, is_seam = low + np.where(axis, lattice.stride, 1), fluxes >= 2 * size
    width, seam = mesh.width[axis % 2, low].astype(float), fluxes[is_seam] - 2 * size
    low[is_seam], high[is_seam], width[is_seam] = (
        seams.low[seam],
        seams.high[seam],
        seams.width[seam],
    )
    line, fluxes, low, high, width = (a[width > 0] for a in (line, fluxes, low, high, width))

    volumes, slot = np.unique([low, high], return_inverse=True)
    row, column = np.subtract(np.divmod(volumes, lattice.stride), 1)
    middles = shapely.get_coordinates(
        shapely.centroid(raster.pieces(row * lattice.columns + column))
    )
    offset, span = middles[slot] - lines[line, 0], lines[line, 1] - lines[line, 0]
    left = span[:, 0] * offset[..., 1] > span[:, 1] * offset[..., 0]
    across = left[0] != left[1]
    return line[across], fluxes[across], width[across], np.stack([low, high])[:, across]
