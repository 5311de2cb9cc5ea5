"""What follows from the densities: their total, the speed, and how far the people reach."""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper, inlined, kernel
from crowdlib._solvers.fluxes import Band, People
from crowdlib._solvers.lattice import Cells
from crowdlib._solvers.speeds import Law, slow_down

_STEP_ROWS = 5  # how far a step can move anyone, and its stencil beyond that


class Census(NamedTuple):
    """How people are counted, for a whole run."""

    law: Law
    trace: float  # a density up to this is nobody
    expected: Band  # whole rows in which people may appear; it ends before it starts if none
    stride: int


@helper
def add_up(people: People, law: Law) -> None:
    """Bring the total and the fraction up to date within the band."""
    start, stop = people.band
    total = people.total[start:stop]
    for crowd in range(len(people.density)):
        own = people.density[crowd, start:stop]
        for c in range(total.size):
            total[c] = own[c] + (total[c] if crowd else 0.0)
    slow_down(people.fraction[start:stop], total, law)


@inlined
def _is_empty(people: People, census: Census, first: int) -> bool:
    """Of the row that starts at a cell."""
    anyone = False
    for c in range(np.uint64(first), np.uint64(first + census.stride)):
        anyone |= people.total[c] > census.trace
    return not anyone


@helper
def next_band(people: People, census: Census) -> Band:
    """The rows that the next step can change."""
    (start, stop), (low, high), stride = people.band, census.expected, census.stride
    while start < min(stop - stride, low) and _is_empty(people, census, start):
        start += stride
    while stop > max(start + stride, high) and _is_empty(people, census, stop - stride):
        stop -= stride
    return max(start - _STEP_ROWS * stride, 0), min(stop + _STEP_ROWS * stride, people.total.size)


@kernel
def take(people: People, census: Census) -> Band:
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
    for c in range(np.uint64(band[0]), np.uint64(band[1])):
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
