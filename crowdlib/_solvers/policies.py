"""Kernels on given headings: how fast they are, and what following them costs."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import inlined, kernel
from crowdlib._solvers.hjb import Medium, Problem, is_round, lean
from crowdlib._solvers.lattice import Cells, Indices


@inlined
def _lean(medium: Medium, policy: Floats, c: int) -> float:
    return lean(medium, c, policy[0, c] - policy[1, c], policy[2, c] - policy[3, c])


@kernel
def blend(policy: Floats, spread: Floats, reply: Floats, medium: Medium, weight: float) -> None:
    """Mix a reply into a policy.

    People who split between headings are slower, on average, than their mean heading suggests.
    ``spread`` keeps the factor: the mean of their paces, over the pace at their mean heading.
    """
    for c in range(spread.size):
        slowness = (1 - weight) * spread[c] * math.exp(_lean(medium, policy, c))
        slowness += weight * math.exp(_lean(medium, reply, c))
        for direction in range(4):
            policy[direction, c] += weight * (reply[direction, c] - policy[direction, c])
        spread[c] = slowness * math.exp(-_lean(medium, policy, c))


@kernel
def penalised_speed(result: Floats, policy: Floats, medium: Medium, free_speed: float) -> None:
    """The free speed times the penalties, for people who follow ``policy``."""
    for c in range(result.size):
        result[c] = free_speed
        if medium.level[c]:
            result[c] *= math.exp(-_lean(medium, policy, c) - medium.level[c])


@kernel
def crossing_times(medium: Medium, cells: Cells, headings: Floats) -> Floats:
    """The seconds to walk a cell's length in some cells, given the parts of a heading for each."""
    times = np.empty(cells.size)
    for i, c in enumerate(cells):
        x, y = headings[0, i] - headings[1, i], headings[2, i] - headings[3, i]
        times[i] = medium.cost[c] * math.exp(lean(medium, c, x, y))
    return times


@kernel
def regret(result: Floats, policy: Floats, p: Problem, spread: Floats | None) -> None:
    """The seconds lost by following ``policy`` for one cell, and the solution of ``p`` after it."""
    time, medium, stride = p.time, p.medium, p.stride
    for i in range(result.size):
        factor = 1.0 if is_round(medium, i) else math.exp(_lean(medium, policy, i))
        result[i] = medium.cost[i] * (1.0 if spread is None else spread[i]) * factor
    for i in range(result.size - 2 * stride):
        c = np.uint64(i + stride)
        lost, weight = result[c], 0.0
        for direction, n in enumerate((i + stride + 1, i + stride - 1, i + 2 * stride, i)):
            part, rise = policy[direction, c], time[np.uint64(n)] - time[c]
            lost, weight = lost + (part * rise if part > 0 else 0.0), weight + part
        result[c] = lost / weight if (weight > 0) & (p.links[c] != 0) else 0.0


@kernel
def accumulate(
    total: Floats, lost: Floats, policy: Floats, stride: int, order: Indices, precision: float
) -> None:
    """Add up ``lost`` along the routes of ``policy``, from every cell to the target.

    Routes that lead in a circle have no total; the passes are limited, and leave a lower bound.
    """
    total[:] = 0.0
    for _ in range(100):
        change = 0.0
        for c in order:
            east, west, north, south = policy[0, c], policy[1, c], policy[2, c], policy[3, c]
            ahead = east * total[np.uint32(c + 1)] + west * total[np.uint32(c - 1)]
            ahead += north * total[np.uint32(c + stride)] + south * total[np.uint32(c - stride)]
            new = lost[c] + ahead / max(east + west + north + south, 1e-300)
            change, total[c] = max(change, abs(new - total[c])), new
        if change <= precision:
            break
