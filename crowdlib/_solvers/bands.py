"""The part of the lattice that holds anyone. A kernel goes through it strip by strip."""

from typing import NamedTuple

import numpy as np

from crowdlib._solvers.compiling import inlined
from crowdlib._solvers.lattice import Cells, Lattice

Fields = tuple[int, int, int, int, int]  # of a band, as a kernel returns them


class Band(NamedTuple):
    """A rectangle of cells. ``stop`` and ``right`` lie just beyond it."""

    start: int  # the first cell of its first row
    left: int  # a column
    stop: int
    right: int
    stride: int

    @classmethod
    def whole(cls, lattice: Lattice) -> "Band":
        return cls(0, 0, lattice.size, lattice.stride, lattice.stride)

    @classmethod
    def round(cls, cells: Cells, lattice: Lattice) -> "Band":
        """The least that holds some cells. Without any, it ends before it starts."""
        stride = lattice.stride
        if not len(cells):
            return cls(lattice.size, stride, 0, 0, stride)
        rows, columns = (part.tolist() for part in np.divmod(cells, stride))
        start, stop = min(rows) * stride, (max(rows) + 1) * stride
        return cls(start, min(columns), stop, max(columns) + 1, stride)


@inlined
def _is_narrow(band: Band) -> bool:
    """Otherwise one long strip of whole rows is quicker than many short ones."""
    return 2 * (band.right - band.left) < band.stride


@inlined
def strips(band: Band) -> range:
    """The first cells of some strips that cover the band."""
    if _is_narrow(band):
        return range(band.start + band.left, band.stop, band.stride)
    return range(band.start, band.start + 1, 1)


@inlined
def end(band: Band, first: int) -> int:
    """The cell after a strip."""
    return first + band.right - band.left if _is_narrow(band) else band.stop


@inlined
def strip(band: Band, first: int) -> range:
    """A strip's cells, unsigned, which spares numba its test for a negative index."""
    return range(np.uint64(first), np.uint64(end(band, first)))


@inlined
def short_strip(band: Band, first: int, axis: int, count: int) -> range:
    """Those that have ``count`` more cells of the band beyond them, along an axis."""
    if axis == 0:
        return range(first, end(band, first) - count)
    return range(first, min(end(band, first), band.stop - count * band.stride))
