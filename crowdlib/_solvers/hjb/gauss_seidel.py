"""Gauss–Seidel iteration, for any Hamiltonian: in the orders of fast sweeping, or in a given one.

Times start infinite, except on the target, and only ever fall, so the order of the updates decides
only how many are needed. ``sweep`` is the plain solver. ``in_order`` needs about one update a cell,
given a good order, which comes from the solve before, or from ``marching.py``.
"""

from typing import Any, NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes, Flags, Indices, beside
from crowdlib._solvers.hjb.update import INF, Problem, could_use, latest_of_use, neighbours, relax
from crowdlib._solvers.jit import inlined, kernel, per_class

OVER_BUDGET = -1


class FirstOrder(NamedTuple):
    """The scheme of ``update.py``. ``second_order.py`` has the other."""

    log: Indices  # takes each update in turn, and is as long as the budget allows


class Queue(NamedTuple):
    """Working memory for the cells that are to be updated again."""

    heap: Indices  # of their places
    place: Indices  # of each cell in the order
    bar: Floats  # the time below which a neighbour can be of use to a cell

    @classmethod
    def empty(cls, size: int) -> "Queue":
        return cls(np.empty(size, np.uint32), np.empty(size, np.uint32), np.empty(size))


@per_class
def revise(scheme: Any, p: Problem, c: int, count: int) -> tuple[float, bool]:
    """Make update number ``count``. Returns a time to judge the cell by, and whether it changed."""
    new, gain = relax(p, c)
    p.time[c], scheme.log[np.uint32(count)] = new if gain else p.time[c], c if gain else 0
    return new, gain


@per_class
def admits(scheme: Any, c: int, cause: int) -> bool:
    """Whether a cell may be updated again, on account of the one at some place in the order."""
    return True


@kernel
def sweep(p: Problem, stale: Flags, turn: int) -> bool:
    """Fast sweeping, the plain solver: cross the grid in the ``turn``-th of four orders.

    Updates the cells that are ``stale``, since a neighbour has changed. Returns whether any gained.
    """
    stride, rows, gained = p.stride, p.time.size // p.stride, False
    for j in range(1, rows - 1):
        row = (rows - 1 - j if turn & 2 else j) * stride
        for i in range(1, stride - 1):
            c = np.uint32(row + (stride - 1 - i if (turn + 1) & 2 else i))
            if stale[c] and p.links[c]:
                stale[c] = False
                new, gain = relax(p, c)
                if gain:
                    p.time[c], gained = new, True
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return gained


@kernel
def in_order(scheme: Any, p: Problem, order: Indices, queue: Queue, budget: int) -> int:
    """Update the cells in order, and after each one, those before it that it affects.

    Of these the first in the order always goes first, before its error spreads. Returns the number
    of updates, or ``OVER_BUDGET``.
    """
    (heap, places, bar), count = queue, 0
    bar.fill(-INF)  # until a cell is visited, and while it waits in the heap
    for place, first in enumerate(order):
        c, places[first], waiting = first, place, 0
        while True:
            if count == budget:
                return OVER_BUDGET
            new, changed = revise(scheme, p, c, count)
            count, bar[c] = count + 1, latest_of_use(p, c)
            if changed and new < max(neighbours(bar, 15, c, p.stride)):
                for direction in range(4):
                    n = beside(c, direction ^ 1, p.stride)
                    affected = (new < bar[n]) & could_use(p, n, direction, new)
                    if affected and admits(scheme, n, place):
                        push(heap, waiting, places[n])
                        waiting, bar[n] = waiting + 1, -INF
            if not waiting:
                break
            c, waiting = order[pop(heap, waiting)], waiting - 1
    return count


@kernel
def by_last_update(ranked: Indices, log: Indices, waiting: Bytes) -> int:
    """Write the ``waiting`` cells at the end of ``ranked``, by their last entry in a log.

    Returns where they start.
    """
    first = ranked.size
    for i in range(log.size - 1, -1, -1):
        c = log[np.uint32(i)]
        if waiting[c]:
            first -= 1
            ranked[np.uint32(first)], waiting[c] = c, 0
    return first


@inlined
def push(heap: Indices, size: int, item: int) -> None:
    """Add to a binary heap in the first ``size`` places. That of ``heapq`` would allocate."""
    place = size
    while place and item < heap[(place - 1) >> 1]:
        heap[place], place = heap[(place - 1) >> 1], (place - 1) >> 1
    heap[place] = item


@inlined
def pop(heap: Indices, size: int) -> int:
    """Take out the least item."""
    least, last, place, child = heap[0], heap[size - 1], 0, 1
    while child < size - 1:
        child += heap[child + 1] < heap[child]
        if last <= heap[child]:
            break
        heap[place], place, child = heap[child], child, 2 * child + 1
    heap[place] = last
    return least
