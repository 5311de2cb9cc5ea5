"""What follows from the densities: their total, the speed, and how far the people reach."""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.bands import Band, Fields, end, strip, strips
from crowdlib._solvers.compiling import helper, kernel
from crowdlib._solvers.fluxes import People
from crowdlib._solvers.lattice import Cells
from crowdlib._solvers.speeds import Law, slow_down

_REACH = 5  # in cells: how far a step can move anyone, and its stencil beyond that


class Census(NamedTuple):
    """How people are counted, for a whole run."""

    law: Law
    trace: float  # a density up to this is nobody
    expected: Band  # where people may appear; it ends before it starts if nowhere


@helper
def add_up(people: People, law: Law) -> None:
    """Bring the total and the fraction up to date within the band."""
    for first in strips(people.band):
        stop = end(people.band, first)
        total = people.total[first:stop]
        for crowd in range(len(people.density)):
            own = people.density[crowd, first:stop]
            for c in range(total.size):
                total[c] = own[c] + (total[c] if crowd else 0.0)
        slow_down(people.fraction[first:stop], total, law)


@helper
def _is_empty(total: Floats, trace: float, first: int, stop: int, step: int) -> bool:
    """Of the cells in a range."""
    anyone = False
    for c in range(first, stop, step):
        anyone |= total[np.uint64(c)] > trace
    return not anyone


@helper
def next_band(people: People, census: Census) -> Fields:
    """The cells that the next step can change."""
    start, left, stop, right, stride = people.band
    total, trace, kept = people.total, census.trace, census.expected
    while start < min(stop - stride, kept.start) and _is_empty(
        total, trace, start + left, start + right, 1
    ):
        start += stride
    while stop > max(start + stride, kept.stop) and _is_empty(
        total, trace, stop - stride + left, stop - stride + right, 1
    ):
        stop -= stride
    while left < min(right - 1, kept.left) and _is_empty(total, trace, start + left, stop, stride):
        left += 1
    while right > max(left + 1, kept.right) and _is_empty(
        total, trace, start + right - 1, stop, stride
    ):
        right -= 1
    start, stop = max(start - _REACH * stride, 0), min(stop + _REACH * stride, total.size)
    return (start, max(left - _REACH, 0), stop, min(right + _REACH, stride), stride)


@kernel
def take(people: People, census: Census) -> Fields:
    """Add up, and return the next band."""
    add_up(people, census.law)
    return next_band(people, census)


@kernel
def reckon(cost: Floats, people: People, free: Floats, slowest: float, discomfort: float) -> None:
    """Fill in each crowd's seconds for each cell, from those that it takes when ``free``."""
    total, fraction = people.total, people.fraction
    for crowd, seconds in enumerate(free):
        own = cost[crowd]
        for c in range(own.size):
            own[c] = seconds / max(fraction[c], slowest) * (1 + discomfort * (total[c] * total[c]))


@kernel
def latest(time: Floats, density: Floats, trace: float, band: Band, entrances: Cells) -> float:
    """The latest time where one crowd is, or may come in."""
    last = 0.0
    for first in strips(band):
        for c in strip(band, first):
            if density[c] > trace and time[c] > last:
                last = time[c]
    for c in entrances:
        last = max(last, time[c])
    return last


@kernel
def earliest(time: Floats, cost: Floats, cells: Cells, margin: int) -> float:
    """The earliest time in some cells, less a ``margin`` of so many crossings of each."""
    first = np.inf
    for c in cells:
        first = min(first, time[c] - margin * cost[c])
    return first
