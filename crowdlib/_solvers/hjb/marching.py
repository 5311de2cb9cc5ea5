"""A fast marching method, which finds a first order of the cells from cheap estimates.

In the most promising quadrant an estimate solves ((T − a) / α)² + ((T − b) / β)² = 1. Here a and b
are the two neighbours' times, shifted so that T and its slopes are right for both headings along
the axes. So it is exact in a round cell, and elsewhere nearly tells which neighbours it walks to.
"""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._solvers.grid import DRIFT, EAST, NORTH, SOUTH, WEST, Bytes, Flags, Indices, beside
from crowdlib._solvers.hjb.gauss_seidel import OVER_BUDGET
from crowdlib._solvers.hjb.update import (
    INF,
    Problem,
    is_round,
    log_slope,
    neighbours,
    relax_in_current,
    relax_round,
    surcharges,
)
from crowdlib._solvers.jit import inlined, kernel

_ROUGHLY = 1e-2  # a smaller gain, as a share of the cell's cost, is not passed on
_NEARLY = 1e-3  # a neighbour that misses by this share counts as walked to
_ADVANCE = 0.8  # how far the front moves in a round, in cells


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


class _Ellipse(NamedTuple):
    a: float
    b: float
    alpha: float
    beta: float
    along_x: int  # the directions of the two neighbours
    along_y: int


@inlined
def _ellipse(p: Problem, c: int) -> _Ellipse:
    times, extra = neighbours(p.time, p.links[c], c, p.stride), surcharges(p.hamiltonian, c)
    west = times.west + extra.west < times.east + extra.east
    south = times.south + extra.south < times.north + extra.north
    a, walk_x, x = (times.west, extra.west, WEST) if west else (times.east, extra.east, EAST)
    b, walk_y, y = (times.south, extra.south, SOUTH) if south else (times.north, extra.north, NORTH)
    cost = p.hamiltonian.cost[c]  # under a strong penalty, a surcharge can cancel it by rounding
    walk_x, walk_y = max(cost + walk_x, 1e-9 * cost), max(cost + walk_y, 1e-9 * cost)
    turn = 1.0 if west == south else -1.0  # from x to y
    # Only a strong penalty reaches the bounds. They keep it an ellipse.
    shift_a = min(max(-turn * walk_y * log_slope(p.hamiltonian, c, y), -2 * walk_x), 0.9 * walk_x)
    shift_b = min(max(turn * walk_x * log_slope(p.hamiltonian, c, x), -2 * walk_y), 0.9 * walk_y)
    return _Ellipse(a + shift_a, b + shift_b, walk_x - shift_a, walk_y - shift_b, x, y)


@inlined
def _estimate(p: Problem, c: int) -> tuple[float, bool]:
    """Like ``update.relax``. It leaves a guess for that one's search."""
    if p.links[c] & DRIFT:
        return relax_in_current(p, c)
    if is_round(p.hamiltonian, c):
        return relax_round(p, c)
    a, b, alpha, beta, _, _ = _ellipse(p, c)
    apart, scale = min(max(b - a, -beta), alpha), 1 / (alpha * alpha + beta * beta)
    a, b = min(a, b + beta), min(b, a + alpha)
    root = math.sqrt(alpha * alpha + beta * beta - apart * apart)
    new = a + alpha * ((alpha * apart + beta * root) * scale)
    x, y = max(new - a, 0.0) * (beta * beta * scale), max(new - b, 0.0) * (alpha * alpha * scale)
    p.guess[c] = x / (x + y) if x + y > 0 else 0.5
    return new, new < p.time[c] - _ROUGHLY * p.hamiltonian.cost[c]


@inlined
def _upwind_sides(p: Problem, c: int) -> int:
    """A bit for each direction that a cell walks in by its estimate, unless it is round."""
    if is_round(p.hamiltonian, c):
        return 0
    own, time = _ellipse(p, c), p.time[c] + _NEARLY * p.hamiltonian.cost[c]
    return (own.a < time) << own.along_x | (own.b < time) << own.along_y


@kernel
def march(log: Indices, p: Problem, frontier: Front) -> int:
    """Move a front of estimates outwards from the target; exact if all is round and still.

    Each round takes the nearly earliest cells off the front and updates their neighbours; a cell
    that gains joins the front, even for a second time. The loops count with flags and do not
    branch, so that the processor can overlap the updates of a round.

    The ``log`` takes the cells as they leave the front. Returns their number, or ``OVER_BUDGET``.
    """
    front, on_front, touched, is_touched = frontier
    n_front, tail, deadline = 0, 0, 0.0
    for c in range(p.time.size):
        front[np.uint32(n_front)], on_front[c] = c, p.time[c] < INF
        n_front += on_front[c]
        is_touched[c] = p.links[c] == 0  # so walls and the target are never updated
    while n_front:
        if tail + n_front >= log.size:
            return OVER_BUDGET
        head, n_left, n_touched, next_deadline = tail, 0, 0, INF
        for i in range(n_front):
            c = front[i]
            due = p.time[c] <= deadline
            log[np.uint32(tail)] = front[np.uint32(n_left)] = c
            tail, n_left = tail + due, n_left + (not due)
            next_deadline = min(
                next_deadline, INF if due else p.time[c] + _ADVANCE * p.hamiltonian.cost[c]
            )
        for i in range(head, tail):
            c = log[np.uint32(i)]
            on_front[c] = False
            for direction in range(4):
                n = beside(c, direction ^ 1, p.stride)
                useful = (p.time[c] < p.time[n]) & ~is_touched[n]
                touched[np.uint32(n_touched)] = n
                n_touched += useful
                is_touched[n] |= useful
        for i in range(n_touched):
            c = touched[i]
            new, gain = _estimate(p, c)
            p.time[c], is_touched[c] = new if gain else p.time[c], False
            front[np.uint32(n_left)] = c
            n_left += gain & ~on_front[c]
            on_front[c] |= gain
            next_deadline = min(
                next_deadline, new + _ADVANCE * p.hamiltonian.cost[c] if gain else INF
            )
        n_front, deadline = n_left, next_deadline
    return tail


@kernel
def topological_sort(
    ordered: Indices, p: Problem, order: Indices, marks: Bytes, path: Indices
) -> None:
    """Put each cell after those that it walks to. With anisotropy some have later times.

    Two fields of zeros, ``marks``, and ``path``, which is as long as the order, are working memory.
    """
    sides, waiting, done = marks[0], marks[1], 0
    for c in range(p.stride, p.time.size - p.stride):
        sides[c] = _upwind_sides(p, np.uint32(c))
    for c in order:
        waiting[c] = 1
    for first in order:  # a search in depth
        path[0], depth, waiting[first] = first, np.int64(waiting[first]), 0
        while depth:
            c, ahead = path[np.uint32(depth - 1)], np.uint32(0)
            for direction in range(4):
                n = beside(c, direction, p.stride)
                ahead = n if sides[c] >> direction & waiting[n] else ahead
            if ahead:
                path[np.uint32(depth)], waiting[ahead], depth = ahead, 0, depth + 1
            else:
                ordered[np.uint32(done)], done, depth = c, done + 1, depth - 1
