"""Kernels on given headings: how fast they are, and what following them costs."""

import math

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.grid import SLIDE, Cells, Indices
from crowdlib._solvers.hjb.update import Hamiltonian, Problem, is_round, log_slowness
from crowdlib._solvers.jit import exp, inlined, kernel
from crowdlib._solvers.transport.totals import People

UNMIXED = np.zeros(0)


@inlined
def log_slowness_of(hamiltonian: Hamiltonian, policy: Floats, c: int) -> float:
    """``log_slowness`` at a cell's own heading."""
    return log_slowness(hamiltonian, c, policy[0, c] - policy[1, c], policy[2, c] - policy[3, c])


@kernel
def blend(
    policy: Floats, spread: Floats, reply: Floats, hamiltonian: Hamiltonian, weight: float
) -> None:
    """Mix a reply into a policy.

    People who split between headings are slower, on average, than their mean heading suggests.
    ``spread`` keeps the factor: the mean of their paces, over the pace at their mean heading.
    """
    for c in range(spread.size):
        slowness = (1 - weight) * spread[c] * math.exp(log_slowness_of(hamiltonian, policy, c))
        slowness += weight * math.exp(log_slowness_of(hamiltonian, reply, c))
        for direction in range(4):
            policy[direction, c] += weight * (reply[direction, c] - policy[direction, c])
        spread[c] = slowness * math.exp(-log_slowness_of(hamiltonian, policy, c))


@kernel
def penalised_speed(
    result: Floats, policy: Floats, hamiltonian: Hamiltonian, free_speed: float
) -> None:
    """The free speed times the penalties, for people who follow ``policy``."""
    for c in range(result.size):
        result[c] = (
            log_slowness_of(hamiltonian, policy, c) + hamiltonian.level[c]
            if hamiltonian.level[c]
            else 0.0
        )
    for c in range(result.size):
        result[c] = free_speed * exp(-result[c])


@kernel
def crossing_times(times: Floats, hamiltonian: Hamiltonian, cells: Cells, headings: Floats) -> None:
    """The seconds to walk a cell's length in some cells, given the parts of a heading for each."""
    for i, c in enumerate(cells):
        x, y = headings[0, i] - headings[1, i], headings[2, i] - headings[3, i]
        times[i] = hamiltonian.cost[c] * math.exp(log_slowness(hamiltonian, c, x, y))


@kernel
def regret(result: Floats, policy: Floats, p: Problem, spread: Floats) -> None:
    """The seconds lost by following ``policy`` for one cell, and the solution of ``p`` after it.

    ``spread`` is as in ``blend``, or UNMIXED.
    """
    time, hamiltonian, stride = p.time, p.hamiltonian, p.stride
    for i in range(result.size):
        result[i] = 0.0 if is_round(hamiltonian, i) else log_slowness_of(hamiltonian, policy, i)
    for i in range(result.size):
        result[i] = hamiltonian.cost[i] * exp(result[i])
    for i in range(spread.size):
        result[i] *= spread[i]
    for i in range(result.size - 2 * stride):
        c = np.uint64(i + stride)
        rises, weight, blocked = 0.0, 0.0, 0.0
        for direction, n in enumerate((i + stride + 1, i + stride - 1, i + 2 * stride, i)):
            part, rise = policy[direction, c], time[np.uint64(n)] - time[c]
            shut = 0.0 if p.links[c] >> direction & 1 else part  # when sliding along a wall
            rises += part * rise if part > shut else 0.0
            weight += part - shut
            if shut and p.links[c] & SLIDE:  # on a ridge people slide both ways
                blocked += shut * abs(p.walls[direction >> 1, c])
        lost = result[c] * (1 - blocked) + rises
        planned = (weight > 0) & (p.links[c] != 0) & (abs(lost) < math.inf)
        result[c] = lost / weight if planned else 0.0


@kernel
def accumulate(
    total: Floats, lost: Floats, policy: Floats, p: Problem, order: Indices, precision: float
) -> None:
    """Add up ``lost`` along the routes of ``policy``, from every cell to the target.

    Routes that lead in a circle have no total; the passes are limited, and leave a lower bound.
    """
    total[:], stride = 0.0, p.stride
    for _ in range(100):
        change = 0.0
        for c in order:
            link = p.links[c]
            east, west = policy[0, c] * (link & 1 > 0), policy[1, c] * (link & 2 > 0)
            north, south = policy[2, c] * (link & 4 > 0), policy[3, c] * (link & 8 > 0)
            ahead = east * total[np.uint32(c + 1)] + west * total[np.uint32(c - 1)]
            ahead += north * total[np.uint32(c + stride)] + south * total[np.uint32(c - stride)]
            new = lost[c] + ahead * (1 / max(east + west + north + south, 1e-300))
            change, total[c] = max(change, abs(new - total[c])), new
        if change <= precision:
            break


@kernel
def largest(values: Floats, density: Floats, least: float) -> tuple[float, int]:
    """The largest value, if above zero, where the density is above the ``least``; and its cell."""
    most, cell = 0, values.size
    for c in range(values.size):
        most = max(most, _rank(values[c], density[c] > least))
    for c in range(values.size):
        cell = min(cell, c if _rank(values[c], density[c] > least) == most else values.size)
    return np.int64(most).view(np.float64), cell


@inlined
def _rank(value: float, counts: bool) -> np.int64:
    """Positive floats sort like their bits, and a search among whole numbers is vectorised."""
    return np.float64(value if counts & (value > 0) else 0.0).view(np.int64)


@kernel
def mean_turn(past: NDArray[np.float32], policy: Floats, people: People) -> tuple[float, float]:
    """The mean velocity of turning, over the free speed, and that of swerving back.

    ``past`` holds each crowd's last heading and last turn, as x and y, and is renewed.
    """
    turned = undone = flow = 0.0
    for crowd in range(len(policy)):
        parts, density, own = policy[crowd], people.density[crowd], past[crowd]
        for i in range(people.window.start, people.window.stop):
            c = np.uint64(i)
            x, y = np.float32(parts[0, c] - parts[1, c]), np.float32(parts[2, c] - parts[3, c])
            turn_x, turn_y = x - own[c, 0], y - own[c, 1]
            if density[c] > 1e-9:
                weight = density[c] * people.fraction[c]
                turned += weight * math.sqrt(turn_x**2 + turn_y**2)
                undone += weight * math.sqrt(max(-turn_x * own[c, 2] - turn_y * own[c, 3], 0))
                flow += density[c]
            own[c, 0], own[c, 1], own[c, 2], own[c, 3] = x, y, turn_x, turn_y
    return (turned / flow, undone / flow) if flow else (0.0, 0.0)
