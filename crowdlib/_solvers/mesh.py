"""The volumes that hold people, and the faces between them. Lengths are in cells.

A volume is a cell's true piece of floor. A piece too small to be stable is merged into its
neighbours, in shares. Its cell is then a *ghost*: it still has a time and a heading, but takes its
density from those hosts. Merging leaves faces that do not join two neighbours on the lattice, and
these are listed as *seams*. A uniform stream along a straight wall, at any angle, then passes
through every volume unchanged.

A crowd's fluxes are one flat array, in people/s over the cell size: first across the east face of
every cell, then across the north faces, then the seams, and last the drains into the exits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, Cells, Flags


class Seams(NamedTuple):
    """Faces from a ``low`` volume to a ``high`` one, along x (axis 0) or y (axis 1)."""

    low: Cells
    high: Cells
    low_guide: Cells  # the cell whose heading people follow on that side
    high_guide: Cells
    axis: Cells
    width: Floats


class Ghosts(NamedTuple):
    """Each ``cell`` takes a ``share`` of its density from a ``host``."""

    cell: Cells
    host: Cells
    share: Floats


class Rim(NamedTuple):
    """The volumes that have a seam or an oblique wall, with all their faces.

    Volume ``v`` has those from ``first[v]`` up to ``first[v + 1]``.
    """

    volume: Cells
    first: Cells
    other: Cells  # the volume beyond the face
    direction: Cells  # out through it
    own_guide: Cells
    other_guide: Cells
    width: Floats


class Mesh(NamedTuple):
    stride: int
    area: Floats  # of each volume; zero in ghosts and walls
    width: NDArray[np.float32]  # [axis, cell]: the open part of the east and the north face
    in_line: Bytes  # bit ``axis``: off the rim, and open at both ends of that axis
    rim: Rim
    seams: Seams
    ghosts: Ghosts


class Drains(NamedTuple):
    """Where volumes empty into exits."""

    exit: Cells
    volume: Cells
    guide: Cells  # a cell of the exit, whose speed counts
    width: Floats


class Gates(NamedTuple):
    """Sets of fluxes that share one opening. Gate ``g`` has ``fluxes[first[g]:first[g + 1]]``."""

    fluxes: Cells
    first: Cells
    width: Floats
    span: Floats  # the width that those faces add up to
    door: Flags  # an exit or a doorway
    counted: Floats  # of each flux: half if its face also serves the next opening, else all


class Slack(NamedTuple):
    """Cells out of which a jam may push more than its heading gives, by at ``most`` a share."""

    cells: Cells
    most: Floats


def join_gates(*gates: Gates) -> Gates:
    sizes = np.concatenate([[0], *(np.diff(gate.first) for gate in gates)])
    fluxes, _, *rest = map(np.concatenate, zip(*gates, strict=True))
    return Gates(fluxes, sizes.cumsum().astype(np.intp), *rest)


def open_faces(mesh: Mesh) -> Cells:
    """The places among the fluxes of the faces that ``all_faces`` lists."""
    return np.append(np.flatnonzero(mesh.width), mesh.width.size + np.arange(len(mesh.seams.low)))


def all_faces(mesh: Mesh, gates: Gates) -> Seams:
    """Every open face as a seam. Those in a gate are narrowed to add up to its true width."""
    seams = mesh.seams
    width = np.append(mesh.width, seams.width)
    share = np.ones(max(width.size, gates.fluxes.max() + 1))
    narrowing = gates.width / np.maximum(gates.span, gates.width)
    np.minimum.at(share, gates.fluxes, np.repeat(narrowing, np.diff(gates.first)))
    axis, low = np.nonzero(mesh.width)
    high = low + np.where(axis, mesh.stride, 1)
    is_open = open_faces(mesh)
    ends = map(np.append, (low, high, low, high, axis), seams)
    return Seams(*ends, width[is_open] * share[is_open])  # type: ignore[call-arg, arg-type]
