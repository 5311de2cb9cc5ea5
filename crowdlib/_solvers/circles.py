"""Settle at once the cells whose ways lead round in circles.

Where people are pushed back or carried by a current, a cell's time depends on a neighbour's and
that on the cell's own. A sweep then goes round each circle just once. But for fixed headings the
times obey linear equations. Their solution belongs to a way that can be walked, so it is never
below the least time: this is a step of Howard's policy iteration.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers import hjb
from crowdlib._solvers.compiling import kernel
from crowdlib._solvers.hjb import INF, Problem
from crowdlib._solvers.lattice import DRIFT, Cells
from crowdlib._solvers.ordering import step_towards

_LEAST = 1e-8  # a smaller difference, as a share of the time, may be rounding


def settle(problem: Problem) -> bool:
    """Lower the times to those of keeping the headings that are best now; say if any fell."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    time = problem.time
    cells = np.flatnonzero((time < INF) & (problem.links > 0))
    cells = cells[np.argsort(time[cells])]  # so the matrix is triangular, but for the circles
    place = np.full(time.size, -1)
    place[cells] = np.arange(len(cells))
    rows, entries = np.zeros((len(cells), 5), np.intc), np.zeros((len(cells), 5))
    gains = np.empty(len(cells))
    _equations(gains, problem, cells, place, rows, entries)
    used = (entries != 0) & (rows >= 0)
    starts = np.concatenate([[0], used.sum(axis=1).cumsum()])
    transposed = csc_array((entries[used], rows[used], starts), shape=(len(cells), len(cells)))
    factors = splu(transposed, permc_spec="NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)
    falls = factors.solve(gains, trans="T")
    if worthwhile := bool((falls > _LEAST * time[cells]).any()):
        time[cells] -= falls
    return worthwhile


@kernel
def _equations(
    gains: Floats, p: Problem, cells: Cells, place: Cells, others: Cells, entries: Floats
) -> None:
    """A cell falls by what its own update gains, plus the mean fall of the cells it goes to.

    Each row gets its gain, the places of four neighbours and the cell, and their factors.
    """
    for row, c in enumerate(cells):
        times, share = hjb.neighbours(p.time, p.links[c], c, p.stride), 1.0
        if p.links[c] & DRIFT:
            hjb.ride(p, c)
            share = p.medium.cost[c] / p.current.cost[c]
        best = hjb.choose(p, c, times)
        parts, walk = (best.east, best.west, best.north, best.south), 0.0
        for side in range(4):
            walk += parts[side] * (best.time - times[side]) if times[side] < INF else 0.0
        total = drop = 0.0
        for side in range(4):
            others[row, side] = place[c + step_towards(side, p.stride)]
            if times[side] < INF:  # how often she steps that way, on foot or with the current
                carried = p.current.rate[side, c] * walk / share if share < 1 else 0.0
                entries[row, side] = weight = parts[side] + carried
                total, drop = total + weight, drop + weight * (p.time[c] - times[side])
        for side in range(4):  # with a drop in every row, the equations have one solution
            entries[row, side] *= -1 / total if drop > _LEAST * total * p.time[c] else 0.0
        others[row, 4], entries[row, 4] = row, 1.0
        gains[row] = max(p.time[c] - best.time, 0.0)
