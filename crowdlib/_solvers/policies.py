"""Kernels on given headings: how they weigh on other crowds, and what following them costs."""

import math

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, inlined, kernel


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
def regret(
    result: Floats,
    policy: Floats,
    time: Floats,
    links: Bytes,
    stride: int,
    medium: Floats,
    shape: Bytes,
) -> None:
    """The seconds lost by following ``policy`` for one cell, and the best route after that."""
    for c in range(result.size):
        result[c] = 0.0
        if not links[c] or time[c] == math.inf:
            continue
        lost, weight = medium[0, c], 0.0
        if shape[c]:
            lost *= math.exp(-_along(policy, medium, c))
        for direction, step in enumerate((1, -1, stride, -stride)):
            part = policy[direction, c]
            lost += part * (time[c + step] - time[c]) if part > 0 else 0.0
            weight += part
        result[c] = lost / weight if weight > 0 else 0.0


@kernel
def accumulate(
    total: Floats,
    lost: Floats,
    policy: Floats,
    links: Bytes,
    stride: int,
    order: NDArray[np.uint32],
    precision: float,
) -> None:
    """Add up ``lost`` along the routes of ``policy``, from every cell to the target."""
    total[:] = 0.0
    change = math.inf
    while change > precision:
        change = 0.0
        for c in order:
            if links[c]:
                ahead = weight = 0.0
                for direction, step in enumerate((1, -1, stride, -stride)):
                    ahead += policy[direction, c] * total[np.uint32(c + step)]
                    weight += policy[direction, c]
                new = lost[c] + (ahead / weight if weight > 0 else 0.0)
                change = max(change, abs(new - total[c]))
                total[c] = new
