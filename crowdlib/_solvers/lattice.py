"""The layout that every kernel shares.

A field is one flat array: the grid, row by row, inside a frame of unused cells. The neighbours of
cell ``c`` are then ``c + 1``, ``c - 1``, ``c + stride`` and ``c - stride``, and no kernel tests
for the edge. Walls live on the links: bit ``d`` of ``links[c]`` says whether people can step from
``c`` in direction ``d``, counted east, west, north, south.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats

Flags = NDArray[np.bool_]
Bytes = NDArray[np.uint8]
Cells = NDArray[np.intp]
Indices = NDArray[np.uint32]  # unsigned, so that numba skips its test for a negative index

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
