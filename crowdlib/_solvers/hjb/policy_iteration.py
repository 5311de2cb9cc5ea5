"""Policy iteration, for floors on which the ways lead round in circles.

Where people tack, or are pushed back or carried by a current, a cell's time depends on a
neighbour's and that on the cell's own. A pass over the cells then goes round each circle just once.
But for fixed headings the times obey linear equations. Their solution belongs to a way that can be
walked, so it is never below the least time. Howard's method is to ``improve`` the headings and to
``evaluate`` them by turns.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import DRIFT, Cells, Flags, Indices, beside
from crowdlib._solvers.hjb.update import INF, Problem, choose, is_round, neighbours, relax
from crowdlib._solvers.jit import allocating_kernel, inlined, kernel, subkernel

_LEAST = 1e-8  # a smaller fall, as a share of the time, is left to ``improve``
_ROUNDING = 1e-15  # as such a share. Every step is taken to be that much longer, to be safe
_WIDTH = 32  # later unknowns that one equation keeps
_FAINT = 1e-12  # a smaller weight is left out
_SUM_ROUNDING = 1e-14  # in a sum of weights


class Steps(NamedTuple):
    """Each cell's time is its ``seconds``, plus the mean time of where it steps to."""

    seconds: Floats
    shares: Floats  # [cell, direction]: how often it steps that way, on foot or with the current


@kernel
def improve(steps: Steps, p: Problem, order: Indices, stale: Flags) -> bool:
    """Update the cells that are ``stale``, and note their steps. Returns whether any gained."""
    gained, stride = False, p.stride
    for c in order:
        if stale[c]:
            stale[c] = False
            new, gain = relax(p, c)
            if new < INF:
                _note(steps, p, c, new)
            if gain:
                p.time[c], gained = new, True
                stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return gained


@inlined
def _note(steps: Steps, p: Problem, c: int, time: float) -> None:
    """The step by which a cell has just been given this time."""
    times, shares = neighbours(p.time, p.links[c], c, p.stride), steps.shares[c]
    parts = p.policy[0, c], p.policy[1, c], p.policy[2, c], p.policy[3, c]
    if is_round(p.hamiltonian, c):  # its heading is not recorded
        best = choose(p, c, times)
        parts = best.east, best.west, best.north, best.south
    walk = total = seconds = 0.0
    for side in range(4):
        shares[side] = parts[side] if times[side] < INF else 0.0
        walk += shares[side] * (time - times[side]) if shares[side] else 0.0
    if p.links[c] & DRIFT and p.hamiltonian.cost[c] < p.current.cost[c]:  # see update.ride
        for side in range(4):
            shares[side] += (
                p.current.rate[side, c] * walk * p.current.cost[c] / p.hamiltonian.cost[c]
            )
    for side in range(4):
        if shares[side]:
            total, seconds = total + shares[side], seconds + shares[side] * (time - times[side])
    for side in range(4):
        shares[side] /= total
    steps.seconds[c] = seconds / total


@allocating_kernel
def evaluate(time: Floats, steps: Steps, order: Indices, stride: int) -> bool:
    """Lower the times to those of keeping these steps; say if any fell.

    A cell falls by what its own step gains, plus the mean fall of the cells that it steps to.
    """
    place, falls = np.full(time.size, -1), np.zeros(order.size)
    others, shares = np.full((order.size, 4), -1), np.zeros((order.size, 4))
    for row, c in enumerate(order):
        place[c] = row
    for row, c in enumerate(order):
        drop = 0.0
        for side in range(4):
            if steps.shares[c, side] > 0:
                drop += steps.shares[c, side] * (time[c] - time[beside(c, side, stride)])
        if drop > _ROUNDING * time[c]:  # with a drop in every row, no circle is closed
            falls[row] = drop - steps.seconds[c] - _ROUNDING * time[c]
            for side in range(4):
                others[row, side] = place[beside(c, side, stride)]
                shares[row, side] = steps.shares[c, side]
    eliminate(falls, others, shares)
    worthwhile = False
    for row, c in enumerate(order):
        worthwhile |= falls[row] > _LEAST * time[c]
    if worthwhile:
        for row, c in enumerate(order):  # not quite all the way, lest rounding overshoot
            time[c] -= max(falls[row], 0.0) * (1 - _LEAST)
    return worthwhile


class _Terms(NamedTuple):
    """What is left of the right-hand side of one equation."""

    unknowns: Cells  # a stack, with the earliest on top
    weight: Floats  # [unknown]; zero unless it is on the stack


@subkernel
def eliminate(x: Floats, others: Cells, shares: Floats) -> None:
    """Solve x = b + Σ ``shares`` x[``others``] in place of b. An unknown of −1 counts as zero.

    No share is negative, those of a row add up to 1 at most, and from every row a chain of them
    leads out of the system. So no pivots are needed, and a term that is left out of a large knot
    only leaves out a part of what b contributes. This is Gaussian elimination; since nearly all
    ``others`` are earlier, it takes a fraction of the time of SciPy's sparse LU.
    """
    size, count = x.size, np.zeros(x.size, np.intp)
    later, weights = np.empty((size, _WIDTH), np.int32), np.empty((size, _WIDTH))
    terms = _Terms(np.empty(size, np.intp), np.zeros(size))
    for row in range(size):  # express each unknown by later ones alone
        height, scale = 0, 1.0
        for i in range(others.shape[1]):
            height = _add(terms, height, others[row, i], shares[row, i])
        while height:
            height -= 1
            other = terms.unknowns[height]
            weight, terms.weight[other] = terms.weight[other], 0.0
            if other < row:
                x[row] += weight * x[other]
                for i in range(count[other]):
                    height = _add(terms, height, later[other, i], weight * weights[other, i])
            elif other == row:
                scale = 1 / (1 - weight + _SUM_ROUNDING)
            elif count[row] < _WIDTH:
                later[row, count[row]], weights[row, count[row]] = other, weight * scale
                count[row] += 1
        x[row] *= scale
    for row in range(size - 1, -1, -1):
        for i in range(count[row]):
            x[row] += weights[row, i] * x[later[row, i]]


@inlined
def _add(terms: _Terms, height: int, unknown: int, weight: float) -> int:
    """Add a term, and return the new height of the stack."""
    if unknown < 0 or weight < _FAINT:
        return height
    if terms.weight[unknown] == 0:
        i, height = height, height + 1
        while i and terms.unknowns[i - 1] < unknown:
            terms.unknowns[i], i = terms.unknowns[i - 1], i - 1
        terms.unknowns[i] = unknown
    terms.weight[unknown] += weight
    return height
