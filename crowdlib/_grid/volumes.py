"""From a raster's fragments to the mesh that transport works on; see ``_solvers/grid.py``."""

import numpy as np
import shapely
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._grid.fragments import spans
from crowdlib._grid.raster import SMALL, Raster
from crowdlib._solvers.grid import Cells, MergedCells, Mesh, Rim, Seams
from crowdlib._solvers.hjb.update import NO_WALLS

_STRAIGHT = 0.97  # a wall is straight within a cell if its chord is this share of its length


def build_mesh(raster: Raster) -> tuple[Mesh, Floats]:
    """The mesh, and the floor that each cell shows in a result, as a flat field."""
    lattice, hosts, faces, kept = raster.lattice, raster.hosts, raster.faces, raster.kept
    flat = lattice.index(raster.cell)
    is_volume = hosts.diagonal() > 0
    small = np.flatnonzero(kept & ~is_volume)
    item, host, share = _hosts_of(raster, small)
    merged = MergedCells(flat[small[item]], flat[host], share)
    # In a passage too narrow to merge, a volume is made larger than its floor, to keep it stable.
    added = is_volume * (SMALL - (raster.areas @ hosts).round(10)).clip(min=0)
    shown = lattice.flatten(raster.by_cell(raster.whole.astype(float), raster.areas + added))
    area = pooled(merged, shown)

    width = np.zeros((2, lattice.size), np.float32)
    lattice.view(width[0])[:, :-1], lattice.view(width[1])[:-1] = raster.open_x, raster.open_y
    linked, plain = (mask[faces.low] & mask[faces.high] for mask in (kept, is_volume))
    width[faces.axis[linked], flat[faces.low[linked]]] = (faces.width * plain)[linked]

    # Any other face joins each host of its one side to each host of its other.
    face = np.flatnonzero(~plain)
    item, low, low_share = _hosts_of(raster, faces.low[face])
    pair, high, high_share = _hosts_of(raster, faces.high[face[item]])
    face, low, share = face[item][pair], low[pair], low_share[pair] * high_share
    guides = (
        np.where(kept[side[face]], side[face], host)
        for side, host in [(faces.low, low), (faces.high, high)]
    )
    columns = (
        *(flat[side] for side in (low, high, *guides)),
        faces.axis[face],
        faces.width[face] * share,
    )
    seams = Seams(*(column[low != high] for column in columns))

    is_open = np.array(
        [
            (own > 0) & (np.roll(own, step) > 0)
            for own, step in zip(width, (1, lattice.stride), strict=True)
        ]
    )
    on_rim = np.zeros(lattice.size, bool)
    on_rim[np.append(seams.low, seams.high)] = on_rim[
        np.flatnonzero(wall_directions(raster).any(axis=0))
    ] = True
    on_rim &= area > 0
    in_line = ((is_open[0] + 2 * is_open[1]) * ~on_rim).astype(np.uint8)
    rim = _rim(np.flatnonzero(on_rim), width, seams, lattice.stride)
    return Mesh(lattice.stride, area, width, in_line, rim, seams, merged), shown


def pooled(merged: MergedCells, amounts: Floats) -> Floats:
    """A flat field, once each merged cell has given its amount to its hosts."""
    given = np.rint(amounts[merged.cell] * merged.share * 2.0**44) / 2.0**44  # to sum in any order
    amounts = amounts + np.bincount(merged.host, given, amounts.size)
    amounts[merged.cell] = 0.0
    return amounts


def _rim(volumes: Cells, width: NDArray[np.float32], seams: Seams, stride: int) -> Rim:
    sides = [  # the volume, and then the columns of Rim
        (seams.low, seams.high, 2 * seams.axis, seams.low_guide, seams.high_guide, seams.width),
        (seams.high, seams.low, 2 * seams.axis + 1, seams.high_guide, seams.low_guide, seams.width),
    ]
    for direction, step in enumerate((1, -1, stride, -stride)):
        other, own_width = volumes + step, width[direction // 2, volumes + min(step, 0)]
        sides.append(
            (
                volumes,
                other,
                np.full(len(other), direction),
                volumes,
                other,
                own_width.astype(float),
            )
        )
    volume, *columns = map(np.concatenate, zip(*sides, strict=True))
    order = np.argsort(volume, kind="stable")
    first = np.searchsorted(volume[order], np.append(volumes, width.size))
    return Rim(volumes, first, *(column[order] for column in columns))


def _hosts_of(raster: Raster, fragments: Cells) -> tuple[Cells, Cells, Floats]:
    """Every host of some fragments: the fragment's position among them, the host, and its share."""
    first, last = raster.hosts.indptr[fragments], raster.hosts.indptr[fragments + 1]
    entries = spans(first, last)
    item = np.repeat(np.arange(len(fragments)), last - first)
    return item, raster.hosts.indices[entries], raster.hosts.data[entries]


def onto_volumes(mesh: Mesh, cells: Cells, amounts: Floats) -> tuple[Cells, Cells, Floats]:
    """Pass merged cells' amounts to their hosts. Gives the volume, first cell and amount."""
    merged, real = mesh.merged, mesh.area[cells] > 0
    first, last = (np.searchsorted(merged.cell, cells, end) for end in ("left", "right"))
    entries, item = spans(first, last), np.repeat(np.arange(len(cells)), last - first)
    return (
        np.append(cells[real], merged.host[entries]),
        np.append(cells[real], cells[item]),
        np.append(amounts[real], amounts[item] * merged.share[entries]),
    )


def wall_directions(raster: Raster) -> NDArray[np.float32]:
    """``[axis, cell]``: the direction of the wall beside a cell, if it is straight and oblique."""
    faces, count = raster.faces, len(raster.cell)
    normal, length = np.zeros((count, 2)), shapely.length(raster.fragments)
    for side, sign in (faces.low, 1), (faces.high, -1):
        np.add.at(normal, (side, faces.axis), -sign * faces.width)  # closes the open sides
        np.add.at(length, side, -faces.width)
    walled = np.column_stack([normal, length]) * (raster.areas < 1)[:, None]
    walled += raster.hosts.T @ (walled * ~raster.kept[:, None])
    chord = np.hypot(walled[:, 0], walled[:, 1])
    oblique = abs(walled[:, :2]).min(axis=1) > 1e-3 * chord
    sliding = raster.kept & oblique & (chord > _STRAIGHT * walled[:, 2])
    if not sliding.any():
        return NO_WALLS
    directions = np.zeros((2, raster.lattice.size), np.float32)
    along = np.array([-walled[sliding, 1], walled[sliding, 0]]) / chord[sliding]
    directions[:, raster.lattice.index(raster.cell[sliding])] = along
    return directions
