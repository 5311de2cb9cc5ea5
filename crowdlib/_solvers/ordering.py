"""Three orders in which to update the cells, for any medium.

Times start infinite, except on the target, and only ever fall, so the order of the updates decides
only how many are needed. ``sweep`` is the plain solver. ``replay`` needs about one update a cell,
given a good order, which comes from the solve before, or from ``march`` and ``untangle``.

``march`` and ``replay`` each write an order at the end of ``ranked``, which is as long as a field.
They return where it starts, or ``OVER_BUDGET``.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper, inlined, kernel
from crowdlib._solvers.estimates import estimate, leanings
from crowdlib._solvers.hjb import (
    INF,
    Goal,
    Problem,
    could_use,
    latest_of_use,
    neighbours,
    relax,
)
from crowdlib._solvers.lattice import Bytes, Flags, Indices

OVER_BUDGET = -1
_BAND = 0.8  # how far the front moves in a round, in cells
_BUDGET = 4  # updates a cell. Strong anisotropy can need more; then see circles.py.


class Front(NamedTuple):
    """Working memory for ``march``."""

    cells: Indices
    holds: Flags
    touched: Indices  # the cells to update in this round
    is_touched: Flags

    @classmethod
    def empty(cls, size: int) -> "Front":
        (cells, touched), (holds, is_touched) = (
            np.empty((2, size), np.uint32),
            np.empty((2, size), bool),
        )
        return cls(cells, holds, touched, is_touched)


class Log(NamedTuple):
    """Working memory for the updates of a solve, from which its order is found."""

    cells: Indices  # as many as the budget allows
    unranked: Bytes

    @classmethod
    def empty(cls, size: int) -> "Log":
        return cls(np.empty(_BUDGET * size, np.uint32), np.empty(size, np.uint8))


@inlined
def step_towards(direction: int, stride: int) -> int:
    return (stride if direction & 2 else 1) * (-1 if direction & 1 else 1)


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
def march(ranked: Indices, memory: Log, p: Problem, goal: Goal, frontier: Front) -> int:
    """Move a front of estimates outwards from the target; exact if all is round and still.

    Each round takes the nearly earliest cells off the front and updates their neighbours; a cell
    that gains joins the front, even for a second time. The loops count with flags and do not
    branch, so that the processor can overlap the updates of a round.

    The order is that in which the cells last left the front.
    """
    restart(p.time, goal)
    log, (front, on_front, touched, is_touched) = memory.cells, frontier
    n_front, tail, horizon = 0, 0, 0.0
    for c in range(p.time.size):
        front[np.uint32(n_front)], on_front[c] = c, p.time[c] < INF
        n_front += on_front[c]
        is_touched[c] = p.links[c] == 0  # so walls and the target are never updated
    while n_front:
        if tail + n_front >= log.size:
            return OVER_BUDGET
        head, n_left, n_touched, next_horizon = tail, 0, 0, INF
        for i in range(n_front):
            c = front[i]
            due = p.time[c] <= horizon
            log[np.uint32(tail)] = front[np.uint32(n_left)] = c
            tail, n_left = tail + due, n_left + (not due)
            next_horizon = min(next_horizon, INF if due else p.time[c] + _BAND * p.medium.cost[c])
        for i in range(head, tail):
            c = log[np.uint32(i)]
            on_front[c] = False
            for direction in range(4):
                n = np.uint32(c - step_towards(direction, p.stride))
                useful = (p.time[c] < p.time[n]) & ~is_touched[n]
                touched[np.uint32(n_touched)] = n
                n_touched += useful
                is_touched[n] |= useful
        for i in range(n_touched):
            c = touched[i]
            new, gain = estimate(p, c)
            p.time[c], is_touched[c] = new if gain else p.time[c], False
            front[np.uint32(n_left)] = c
            n_left += gain & ~on_front[c]
            on_front[c] |= gain
            next_horizon = min(next_horizon, new + _BAND * p.medium.cost[c] if gain else INF)
        n_front, horizon = n_left, next_horizon
    return _rank(ranked, log[:tail], memory.unranked, p.links)


@kernel
def untangle(untangled: Indices, p: Problem, order: Indices, marks: Bytes, path: Indices) -> None:
    """Put each cell after those that it walks to. With anisotropy some have later times.

    Two fields of zeros, ``marks``, and ``path``, which is as long as the order, are working memory.
    """
    sides, waiting, done = marks[0], marks[1], 0
    for c in range(p.stride, p.time.size - p.stride):
        sides[c] = leanings(p, np.uint32(c))
    for c in order:
        waiting[c] = 1
    for first in order:  # a search in depth
        path[0], depth, waiting[first] = first, waiting[first], 0
        while depth:
            c, ahead = path[np.uint32(depth - 1)], np.uint32(0)
            for direction in range(4):
                n = np.uint32(c + step_towards(direction, p.stride))
                ahead = n if sides[c] >> direction & waiting[n] else ahead
            if ahead:
                path[np.uint32(depth)], waiting[ahead], depth = ahead, 0, depth + 1
            else:
                untangled[np.uint32(done)], done, depth = c, done + 1, depth - 1


@kernel
def replay(
    ranked: Indices, memory: Log, p: Problem, goal: Goal, order: Indices, bar: Floats
) -> int:
    """Update the cells in a given order, and find a better one as ``march`` does.

    A visited cell that could use a later one is updated again at once, before its error spreads.
    The field ``bar`` is working memory, for the time below which a neighbour may have that effect.
    """
    restart(p.time, goal)
    bar.fill(-INF)  # until a cell is visited, and while it waits in the log
    log, head, tail = memory.cells, 0, 0
    for first in order:
        log[np.uint32(tail)] = first
        tail += 1
        while head < tail:
            if tail + 5 > log.size:
                return OVER_BUDGET
            c = log[np.uint32(head)]
            new, gain = relax(p, c)
            if gain:
                p.time[c] = new
            else:
                log[np.uint32(head)] = 0  # struck out, so that the cell keeps its earlier rank
            head, bar[c] = head + 1, latest_of_use(p, c)
            if gain and new < max(neighbours(bar, 15, c, p.stride)):
                for direction in range(4):
                    n = np.uint32(c - step_towards(direction, p.stride))
                    if (new < bar[n]) & could_use(p, n, direction, new):
                        log[np.uint32(tail)], bar[n] = n, -INF
                        tail += 1
    if tail > order.size:
        return _rank(ranked, log[:tail], memory.unranked, p.links)
    same = ranked[ranked.size - order.size :]
    for i in range(same.size):
        same[i] = order[i]
    return ranked.size - order.size


@kernel
def restart(time: Floats, goal: Goal) -> None:
    """Leave only the target's times."""
    time.fill(INF)
    for i, c in enumerate(goal.cells):
        time[c] = goal.times[i]


@helper
def _rank(ranked: Indices, log: Indices, waiting: Bytes, links: Bytes) -> int:
    """Order the cells off the target by their last entry in a log."""
    first = ranked.size
    for c in range(links.size):
        waiting[c] = links[c]
    for i in range(log.size - 1, -1, -1):
        c = log[np.uint32(i)]
        if waiting[c]:
            first -= 1
            ranked[np.uint32(first)], waiting[c] = c, 0
    return first
