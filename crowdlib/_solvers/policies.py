"""Kernels on given headings: how they weigh on other crowds, and what following them costs."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.hjb import Problem
from crowdlib._solvers.lattice import Indices, inlined, kernel


@kernel
def oppose(medium: Floats, others: Floats, strength: Floats, policy: Floats, first: bool) -> None:
    """Add one crowd's k u to the medium's K, and its k to ``others``."""
    for c in range(others.size):
        k = strength[c]
        others[c] = k + (0.0 if first else others[c])
        medium[1, c] = k * (policy[0, c] - policy[1, c]) + (0.0 if first else medium[1, c])
        medium[2, c] = k * (policy[2, c] - policy[3, c]) + (0.0 if first else medium[2, c])


@inlined
def _along(policy: Floats, medium: Floats, c: int) -> float:
    """u·K, for the mean heading u."""
    x, y = policy[0, c] - policy[1, c], policy[2, c] - policy[3, c]
    return x * medium[1, c] + y * medium[2, c]


@kernel
def blend(policy: Floats, spread: Floats, reply: Floats, medium: Floats, weight: float) -> None:
    """Mix a reply into a policy.

    People who split between headings are slower, on average, than their mean heading suggests.
    ``spread`` keeps the factor: the mean of exp(−u·K), over exp(−u·K) at the mean u.
    """
    for c in range(spread.size):
        slowness = (1 - weight) * spread[c] * math.exp(-_along(policy, medium, c))
        slowness += weight * math.exp(-_along(reply, medium, c))
        for direction in range(4):
            policy[direction, c] += weight * (reply[direction, c] - policy[direction, c])
        spread[c] = slowness * math.exp(_along(policy, medium, c))


@kernel
def pace(result: Floats, policy: Floats, medium: Floats, others: Floats, free: float) -> None:
    """The free speed times the penalties, exp(u·K − Σk), for people who follow ``policy``."""
    for c in range(result.size):
        result[c] = free
        if others[c] > 0:
            result[c] *= math.exp(_along(policy, medium, c) - others[c])


@kernel
def regret(result: Floats, policy: Floats, p: Problem) -> None:
    """The seconds lost by following ``policy`` for one cell, and the solution of ``p`` after it."""
    time, _, _, links, medium, shape, stride, _ = p
    for i in range(result.size):
        result[i] = medium[0, i] * (math.exp(-_along(policy, medium, i)) if shape[i] else 1.0)
    for i in range(result.size - 2 * stride):
        c = np.uint64(i + stride)
        lost, weight = result[c], 0.0
        for direction, n in enumerate((i + stride + 1, i + stride - 1, i + 2 * stride, i)):
            part, rise = policy[direction, c], time[np.uint64(n)] - time[c]
            lost, weight = lost + (part * rise if part > 0 else 0.0), weight + part
        result[c] = lost / weight if (weight > 0) & (links[c] != 0) else 0.0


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
