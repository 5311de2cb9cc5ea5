"""The floor as kernels see it: a lattice for planning, a mesh for transport, and a window on both.

**Lattice.** A field is one flat array: the grid, row by row, inside a frame of unused cells. The
neighbours of cell ``c`` are then ``c + 1``, ``c - 1``, ``c + stride`` and ``c - stride``, and no
kernel tests for the edge. Walls live on the links: bit ``d`` of ``links[c]`` says whether people
can step from ``c`` in direction ``d``, counted east, west, north, south.

**Mesh.** A volume is a cut cell's true piece of floor, with lengths in cells. A piece too small to
be stable is *merged* into its neighbours, in shares. Its cell still has a time and a heading, but
takes its density from those hosts. Merging leaves faces that do not join two neighbours on the
lattice, and these are listed as *seams*. A uniform stream along a straight wall, at any angle, then
passes through every volume unchanged.

A crowd's fluxes are one flat array, in people/s over the cell size: first across the east face of
every cell, then across the north faces, then the seams, and last the outflow into the exits.

**Active window.** A rectangle holds everyone, and a kernel goes through it strip by strip.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.jit import helper, inlined, kernel

Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Cells = NDArray[np.intp]
Indices = NDArray[np.uint32]  # unsigned, so that numba skips its test for a negative index
Fields = tuple[int, int, int, int, int]  # of a window, as a kernel returns them

EAST, WEST, NORTH, SOUTH = range(4)
SLIDE, DRIFT = 16, 32  # further bits of ``links``: along an oblique wall, and in a current


@dataclass(frozen=True)
class Lattice:
    """Converts between ``[y, x]`` arrays and flat fields."""

    rows: int
    columns: int

    @classmethod
    def covering(cls, bounds: tuple[float, ...], cell_size: float) -> "Lattice":
        """The rows and columns that cover a box (west, south, east, north), but for slivers."""
        west, south, east, north = bounds
        spans = (min(span / cell_size, 1e15) for span in (north - south, east - west))
        return cls(*(max(math.ceil(span - 0.0101), 1) for span in spans))

    @property
    def stride(self) -> int:
        return self.columns + 2

    @property
    def size(self) -> int:
        return (self.rows + 2) * self.stride

    def view(self, field: NDArray) -> NDArray:
        """The ``[..., y, x]`` view of flat fields."""
        return field.reshape(*field.shape[:-1], self.rows + 2, self.stride)[..., 1:-1, 1:-1]

    def flatten(self, array: NDArray) -> NDArray:
        """Flat copies of ``[..., y, x]`` arrays, with zeros in the frame."""
        field = np.zeros((*array.shape[:-2], self.size), array.dtype)
        self.view(field)[...] = array
        return field

    def index(self, cells: Cells) -> Cells:
        """The flat positions of cells that are numbered ``row * columns + column``."""
        row, column = np.divmod(cells, self.columns)
        return (row + 1) * self.stride + column + 1

    def links(self, open_x: Flags, open_y: Flags) -> Bytes:
        """The link bits, from the open faces between columns and between rows."""
        links = np.zeros(self.size, np.uint8)
        grid = self.view(links)
        grid[:, :-1] |= open_x * np.uint8(1 << EAST)
        grid[:, 1:] |= open_x * np.uint8(1 << WEST)
        grid[:-1] |= open_y * np.uint8(1 << NORTH)
        grid[1:] |= open_y * np.uint8(1 << SOUTH)
        return links


def parts(x: Floats, y: Floats) -> Floats:
    """The eastward, westward, northward and southward parts of vectors."""
    return np.maximum([x, -x, y, -y], 0.0)


def compass(count: int) -> Floats:
    """Evenly spaced unit vectors, a multiple of four, with exact zeros on the axes."""
    angle = np.arange(count) * (2 * np.pi / count)
    return np.stack([np.cos(angle), np.sin(angle)], axis=1).round(14) + 0.0


class Seams(NamedTuple):
    """Faces from a ``low`` volume to a ``high`` one, along x (axis 0) or y (axis 1)."""

    low: Cells
    high: Cells
    low_guide: Cells  # the cell whose heading people follow on that side
    high_guide: Cells
    axis: Cells
    width: Floats


class MergedCells(NamedTuple):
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
    area: Floats  # of each volume; zero in merged cells and walls
    width: NDArray[np.float32]  # [axis, cell]: the open part of the east and the north face
    in_line: Bytes  # bit ``axis``: off the rim, and open at both ends of that axis
    rim: Rim
    seams: Seams
    merged: MergedCells


class Outflow(NamedTuple):
    """The outflow boundary: where volumes empty into exits."""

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


class Window(NamedTuple):
    """A rectangle of cells. ``stop`` and ``right`` lie just beyond it."""

    start: int  # the first cell of its first row
    left: int  # a column
    stop: int
    right: int
    stride: int

    @classmethod
    def whole(cls, lattice: Lattice) -> "Window":
        return cls(0, 0, lattice.size, lattice.stride, lattice.stride)

    @classmethod
    def round(cls, cells: Cells, lattice: Lattice) -> "Window":
        """The least that holds some cells. Without any, it ends before it starts."""
        stride = lattice.stride
        if not len(cells):
            return cls(lattice.size, stride, 0, 0, stride)
        rows, columns = (part.tolist() for part in np.divmod(cells, stride))
        start, stop = min(rows) * stride, (max(rows) + 1) * stride
        return cls(start, min(columns), stop, max(columns) + 1, stride)


@inlined
def _is_narrow(window: Window) -> bool:
    """Otherwise one long strip of whole rows is quicker than many short ones."""
    return 2 * (window.right - window.left) < window.stride


@inlined
def strips(window: Window) -> range:
    """The first cells of some strips that cover the window."""
    if _is_narrow(window):
        return range(window.start + window.left, window.stop, window.stride)
    return range(window.start, window.start + 1, 1)


@inlined
def end(window: Window, first: int) -> int:
    """The cell after a strip."""
    return first + window.right - window.left if _is_narrow(window) else window.stop


@inlined
def strip(window: Window, first: int) -> range:
    """A strip's cells, unsigned, which spares numba its test for a negative index."""
    return range(np.uint64(first), np.uint64(end(window, first)))


@inlined
def short_strip(window: Window, first: int, axis: int, count: int) -> range:
    """Those that have ``count`` more cells of the window beyond them, along an axis."""
    if axis == 0:
        return range(first, end(window, first) - count)
    return range(first, min(end(window, first), window.stop - count * window.stride))


@inlined
def step_towards(direction: int, stride: int) -> int:
    return (stride if direction & 2 else 1) * (-1 if direction & 1 else 1)


@inlined
def beside(c: int, direction: int, stride: int) -> np.uint32:
    """A cell's neighbour. The opposite direction is ``direction ^ 1``."""
    return np.uint32(np.int64(c) + step_towards(direction, stride))


@helper
def share_hosts(density: Floats, merged: MergedCells) -> None:
    """Give each merged cell the density of its hosts."""
    for own in density:
        for c in merged.cell:
            own[c] = 0.0
        for g in range(merged.cell.size):
            own[merged.cell[g]] += exact(merged.share[g] * own[merged.host[g]])


@kernel
def fill_merged(density: Floats, merged: MergedCells) -> None:
    share_hosts(density, merged)


@inlined
def exact(flux: float) -> float:
    """A flux cut to so few digits that sums are exact, and the same in a mirrored room."""
    return np.trunc(flux * 2.0**44) * 2.0**-44
