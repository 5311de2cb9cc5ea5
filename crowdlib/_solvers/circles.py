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
from crowdlib._solvers import hjb
from crowdlib._solvers.compiling import allocating_kernel, inlined, kernel
from crowdlib._solvers.elimination import eliminate
from crowdlib._solvers.hjb import INF, Problem
from crowdlib._solvers.lattice import DRIFT, Flags, Indices
from crowdlib._solvers.ordering import step_towards

_LEAST = 1e-8  # a smaller fall, as a share of the time, is left to ``improve``
_ROUNDING = 1e-15  # as such a share. Every step is taken to be that much longer, to be safe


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
            new, gain = hjb.relax(p, c)
            if new < INF:
                _note(steps, p, c, new)
            if gain:
                p.time[c], gained = new, True
                stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return gained


@inlined
def _note(steps: Steps, p: Problem, c: int, time: float) -> None:
    """The step by which a cell has just been given this time."""
    times, shares = hjb.neighbours(p.time, p.links[c], c, p.stride), steps.shares[c]
    parts = p.policy[0, c], p.policy[1, c], p.policy[2, c], p.policy[3, c]
    if hjb.is_round(p.medium, c):  # its heading is not recorded
        best = hjb.choose(p, c, times)
        parts = best.east, best.west, best.north, best.south
    walk = total = seconds = 0.0
    for side in range(4):
        shares[side] = parts[side] if times[side] < INF else 0.0
        walk += shares[side] * (time - times[side]) if shares[side] else 0.0
    if p.links[c] & DRIFT and p.medium.cost[c] < p.current.cost[c]:  # see hjb.ride
        for side in range(4):
            shares[side] += p.current.rate[side, c] * walk * p.current.cost[c] / p.medium.cost[c]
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
                drop += steps.shares[c, side] * (time[c] - time[c + step_towards(side, stride)])
        if drop > _ROUNDING * time[c]:  # with a drop in every row, no circle is closed
            falls[row] = drop - steps.seconds[c] - _ROUNDING * time[c]
            for side in range(4):
                others[row, side] = place[c + step_towards(side, stride)]
                shares[row, side] = steps.shares[c, side]
    eliminate(falls, others, shares)
    worthwhile = False
    for row, c in enumerate(order):
        worthwhile |= falls[row] > _LEAST * time[c]
    if worthwhile:
        for row, c in enumerate(order):  # not quite all the way, lest rounding overshoot
            time[c] -= max(falls[row], 0.0) * (1 - _LEAST)
    return worthwhile
