"""Sharpen a first-order solution of the HJB equation to second order.

The first-order update takes the time to be linear between a cell and a neighbour. Three terms mend
that, and all leave the search for a heading to the Hamiltonian.

1. Round a *tip*, a point or corner of the target, the time is nearly a cone, whose curvature is
   infinite there. That cone is known exactly, so it is *factored out*: each neighbour's time is
   lowered by what the cone rises above its own tangent.
2. What is left is smooth. Half its second difference along the way ahead is taken off too.
3. At a jump in the speed neither holds. A neighbour's time is carried along its own slope to the
   face between the two, and the cell plans only the half step to that face. So paths refract.

A patch too small to hold smooth cells keeps the first order. Its times are mostly late, so on ways
through it they are never raised. Nor are those through a dented profile, where people tack: there
the cells lean on each other in circles, which a few updates do not settle.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import EAST, NORTH, SOUTH, WEST, Cells, Flags, Indices, step_towards
from crowdlib._solvers.hjb import gauss_seidel
from crowdlib._solvers.hjb.gauss_seidel import Queue
from crowdlib._solvers.hjb.policies import accumulate
from crowdlib._solvers.hjb.update import (
    INF,
    Around,
    Choice,
    Problem,
    best_heading,
    is_round,
    log_slowness,
    neighbours,
    reach,
    record,
    surcharges,
)
from crowdlib._solvers.jit import helper, inlined, kernel

_JUMP = 1.15  # a larger ratio between the paces of two neighbours is a jump
_MOST = 0.3  # the largest second difference that counts, as a share of the cell's pace
_STEEPEST = 2  # a cone that is so many times steeper than a cell's own time would swamp it
_SETTLED = 1e-5  # a smaller change, as a share of a cell's cost, is not passed on
_BUDGET = 16  # updates of one cell on account of another, or in all at a dent. Some never settle
_HALVINGS = 6  # of the error in a half step's time
_FAINT = 0.01  # a way that passes fewer doubtful cells is clear of them
_TURN = 1e-6  # radians


class Terrain(NamedTuple):
    """The second-order scheme's own fields."""

    smooth: Flags  # no jump to any neighbour
    edge: Flags  # at a jump, but beside a smooth cell like itself
    dented: Flags
    tip: Indices  # the tip whose cone is factored out; 0 for none
    like: Indices  # for each tip, the cell whose Hamiltonian its cone has
    height: Floats  # of the cone
    spent: Indices  # how often a cell has been asked for since its ``cause`` last changed
    cause: Indices  # the place of the cell whose first update led to that; 0 at a dent


def sharpen(problem: Problem, target: Cells, order: Indices) -> None:
    """Replace the times and the optimal headings of a solved problem, whose target is at 0."""
    size, rough = problem.time.size, problem.time.copy()
    tip, like, spent, cause = np.zeros((4, size), np.uint32)
    edge, dented = np.zeros((2, size), bool)
    terrain = Terrain(np.ones(size, bool), edge, dented, tip, like, np.zeros(size), spent, cause)
    _find_jumps(problem, target, order, terrain)
    _find_tips(problem, target, terrain)
    problem.time[~dented] = np.inf
    problem.time[target] = 0.0
    gauss_seidel.in_order(terrain, problem, order, Queue.empty(size), sys.maxsize)
    if (doubtful := dented | ~(terrain.smooth | edge)).any():
        passed = np.empty(size)
        accumulate(passed, 1.0 * doubtful, problem.policy, problem, order, _FAINT / 10)
        np.minimum(problem.time, rough, out=problem.time, where=passed > _FAINT)


@kernel
def _find_jumps(p: Problem, target: Cells, order: Indices, t: Terrain) -> None:
    """Find the smooth cells, their edges, and the dents.

    A target's speed may be anything, so it counts only if a neighbour has the same.
    """
    steps = (1, -1, p.stride, -p.stride)
    for i in range(p.time.size - p.stride):
        for n in (i + 1, i + p.stride):
            jump = (p.links[i] != 0) & (p.links[n] != 0) & ~_alike(p, i, n)
            if jump:
                t.smooth[i] = t.smooth[n] = False
    for c in target:
        like = unlike = False
        for step in steps:
            if p.links[c + step]:
                like, unlike = (True, unlike) if _alike(p, c, c + step) else (like, True)
        if like and unlike:
            t.smooth[c], t.edge[c] = False, True
            for step in steps:
                t.smooth[c + step] &= p.links[c + step] == 0 or _alike(p, c, c + step)
    for cell in order:  # a smooth cell on its own is an accident
        company = False
        for step in steps:
            company |= t.smooth[np.int64(cell) + step] & (p.links[np.int64(cell) + step] != 0)
        t.smooth[cell] &= company
    for cell in order:
        c = np.int64(cell)
        t.dented[c] = _is_dented(p, c)
        for i in range(0 if t.smooth[c] else 9):
            near = c + i % 3 - 1 + (i // 3 - 1) * p.stride
            t.edge[c] |= p.links[near] != 0 and t.smooth[near] and _alike(p, c, near)


@kernel
def _find_tips(p: Problem, target: Cells, t: Terrain) -> None:
    """A cone has its tip's speeds if a neighbour shares them, and else those of all neighbours."""
    for c in target:
        first, kin, even = 0, False, True
        for direction in range(4):
            n = c + step_towards(direction, p.stride)
            if p.links[n]:
                first = first or n
                kin |= _alike(p, c, n) and (t.smooth[n] or t.edge[n])
                even &= t.smooth[n] and _alike(p, first, n)
        if (p.links[c + 1] or p.links[c - 1]) and (p.links[c + p.stride] or p.links[c - p.stride]):
            like = c if kin else first
            t.tip[c], t.like[c] = c * ((kin or even) and not _is_dented(p, like)), like


@inlined
def _is_dented(p: Problem, c: int) -> bool:
    return not is_round(p.hamiltonian, c) and reach(p.hamiltonian, c, 0) == INF


@inlined
def _paces(p: Problem, c: int) -> Around:
    """The time of a step to each side."""
    cost = p.hamiltonian.cost[c]
    if is_round(p.hamiltonian, c):
        return Around(cost, cost, cost, cost)
    east, west, north, south = surcharges(p.hamiltonian, c)
    return Around(cost + east, cost + west, cost + north, cost + south)


@inlined
def _alike(p: Problem, c: int, n: int) -> bool:
    own, other, alike = _paces(p, c), _paces(p, n), True
    for side in range(4):
        alike &= (own[side] < _JUMP * other[side]) & (other[side] < _JUMP * own[side])
    return alike


@gauss_seidel.revise.register
def _revise(scheme: Terrain, p: Problem, c: int, count: int) -> tuple[float, bool]:
    """Times may rise, and that matters to those who used the old one."""
    old, new = p.time[c], _update(p, np.int64(c), scheme)
    p.time[c] = new
    return min(new, old), abs(new - old) > _SETTLED * p.hamiltonian.cost[c]


@gauss_seidel.admits.register
def _admits(scheme: Terrain, c: int, cause: int) -> bool:
    cause = 0 if scheme.dented[c] else cause
    scheme.spent[c] = 1 + (scheme.spent[c] if scheme.cause[c] == cause else 0)
    scheme.cause[c] = cause
    return scheme.spent[c] < _BUDGET


@inlined
def _update(p: Problem, c: int, t: Terrain) -> float:
    tip, factored = _choose_tip(p, c, t)
    tip *= p.hamiltonian.cost[t.like[tip]] < _STEEPEST * p.hamiltonian.cost[c]
    distance, height, slope_x, slope_y = _cone(p, t, tip, c) if tip else (INF, 0.0, 0.0, 0.0)
    t.tip[c], t.height[c] = tip, height
    tip = tip if factored else 0
    excess = Around(
        _excess(p, t, c, EAST, tip, height + slope_x),
        _excess(p, t, c, WEST, tip, height - slope_x),
        _excess(p, t, c, NORTH, tip, height + slope_y),
        _excess(p, t, c, SOUTH, tip, height - slope_y),
    )
    east, west, north, south = neighbours(p.time, p.links[c], c, p.stride)
    east, west = east - excess.east, west - excess.west
    times = Around(east, west, north - excess.north, south - excess.south)
    best = _best_to_faces(p, c, times, _faces(p, t, c, tip) if t.edge[c] else 0)
    if not best.time < INF:
        return INF
    record(p.policy, c, best)
    x, y = best.east - best.west, best.north - best.south
    pace = _pace(p, c, x, y)
    if tip and distance < 1.5 and (distance == 1 or x * y):  # there is no second cell ahead
        return 0.5 * (height + distance * pace)

    # Each term is a T + b in the cell's own time T, and counts by the heading's part that way.
    factor, rest = abs(x) + abs(y), best.time * (abs(x) + abs(y))
    for direction, part in enumerate((x, -x, y, -y)):
        if part > 0:
            a, b = _term(p, c, t, tip, direction, excess[direction])
            factor, rest = factor + part * a, rest - part * b
    return min(max(rest / factor, best.time - _MOST * pace), best.time + _MOST * pace)


@inlined
def _faces(p: Problem, t: Terrain, c: int, tip: int) -> int:
    """A bit for each side on which a cell at an edge walks only to the face.

    A cell of a small patch has no slope to go by, so its own time stands for that on the face.
    """
    sides = 0
    for direction in range(4):
        n = np.uint64(c + step_towards(direction, p.stride))
        if not (t.smooth[n] or (tip != 0 and t.tip[n] == tip)):
            sides |= 1 << direction
    return sides


@inlined
def _best_to_faces(p: Problem, c: int, near: Around, faces: int) -> Choice:
    """The search takes whole steps, so the slope to each face is continued for another half."""
    far = near
    for _ in range(_HALVINGS if faces else 1):
        best = best_heading(p, c, far)
        if not (faces and best.time < INF):
            break
        far = Around(
            near.east - 0.5 * (best.time - far.east) if faces & 1 else near.east,
            near.west - 0.5 * (best.time - far.west) if faces & 2 else near.west,
            near.north - 0.5 * (best.time - far.north) if faces & 4 else near.north,
            near.south - 0.5 * (best.time - far.south) if faces & 8 else near.south,
        )
    return best


@inlined
def _pace(p: Problem, c: int, x: float, y: float) -> float:
    """The time to walk a cell's length with the heading (x, y)."""
    cost = p.hamiltonian.cost[c]
    return (
        cost
        if is_round(p.hamiltonian, c)
        else cost * math.exp(log_slowness(p.hamiltonian, c, x, y))
    )


@inlined
def _choose_tip(p: Problem, c: int, t: Terrain) -> tuple[int, bool]:
    """The nearer of the tips of the two neighbours ahead, and whether they have the same one."""
    x, y = p.policy[0, c] - p.policy[1, c], p.policy[2, c] - p.policy[3, c]  # as last found
    ahead_x = np.uint64(c + (1 if x > 0 else -1))
    ahead_y = np.uint64(c + (p.stride if y > 0 else -p.stride))
    along_x = (abs(x) > 1e-6) & (p.time[ahead_x] < INF)
    along_y = (abs(y) > 1e-6) & (p.time[ahead_y] < INF)
    one, other = np.int64(t.tip[ahead_x]) * along_x, np.int64(t.tip[ahead_y]) * along_y
    if not t.smooth[c]:  # a cone reaches to the edge of its patch
        one *= t.edge[c] and _alike(p, c, t.like[one])
        other *= t.edge[c] and _alike(p, c, t.like[other])
    if one == other or not (one and other):
        return max(one, other), one == other or along_x != along_y
    return (one if _cone(p, t, one, c)[1] <= _cone(p, t, other, c)[1] else other), False


@inlined
def _cone(p: Problem, t: Terrain, tip: int, c: int) -> tuple[float, float, float, float]:
    """The distance to a tip, and the time and its slopes for speeds like the tip's."""
    row, tip_row = np.uint32(c) // np.uint32(p.stride), np.uint32(tip) // np.uint32(p.stride)
    y = np.int64(row) - np.int64(tip_row)
    x = c - tip - y * p.stride
    distance, like = math.sqrt(x * x + y * y), np.int64(t.like[tip])
    pace, slope_x, slope_y = _slopes(p, like, x * (1 / distance), y * (1 / distance))
    return distance, pace * distance, slope_x, slope_y


@inlined
def _slopes(p: Problem, c: int, out_x: float, out_y: float) -> tuple[float, float, float]:
    """The pace, and the time's slopes, where the best heading is against a unit vector."""
    pace, log_slope = _pace(p, c, -out_x, -out_y), 0.0
    if not is_round(p.hamiltonian, c):
        left = log_slowness(p.hamiltonian, c, _TURN * out_y - out_x, -_TURN * out_x - out_y)
        right = log_slowness(p.hamiltonian, c, -_TURN * out_y - out_x, _TURN * out_x - out_y)
        log_slope = (left - right) / (2 * _TURN)
    return pace, pace * (out_x - log_slope * out_y), pace * (out_y + log_slope * out_x)


@inlined
def _excess(p: Problem, t: Terrain, c: int, direction: int, tip: int, tangent: float) -> float:
    """What comes off a neighbour's time before the search: the first term, or the third."""
    n = np.uint64(c + step_towards(direction, p.stride))
    if (tip != 0) & (t.tip[n] == tip):
        return t.height[n] - tangent
    return _above_face(p, np.int64(n), direction) if t.edge[n] and not t.smooth[c] else 0.0


@helper
def _above_face(p: Problem, n: int, direction: int) -> float:
    """A cell's time, less that on the face through which one enters it in a direction.

    No face counts as earlier than its cell: that cell's time may rest on the caller's.
    """
    x, y = p.policy[1, n] - p.policy[0, n], p.policy[3, n] - p.policy[2, n]
    length = math.sqrt(x * x + y * y)
    if length == 0:  # a target
        return -0.5 * _paces(p, n)[direction]
    _, slope_x, slope_y = _slopes(p, n, x / length, y / length)
    above = 0.5 * (slope_y if direction & 2 else slope_x) * (-1 if direction & 1 else 1)
    return min(above, 0.0)


@inlined
def _term(
    p: Problem, c: int, t: Terrain, tip: int, direction: int, excess: float
) -> tuple[float, float]:
    """The a and b of what must still come off a neighbour's time, after its ``excess``."""
    step = step_towards(direction, p.stride)
    near = np.uint64(c + step)
    if not (p.links[near] >> direction & 1 and t.smooth[near] and p.policy[direction, near]):
        return 0.0, 0.0
    far = np.uint64(c + 2 * step)
    if p.time[near] + p.time[far] == INF:
        return 0.0, 0.0
    if (tip != 0) & (t.tip[near] == tip) & (t.tip[far] == tip):
        excess = 0.5 * (t.height[c] + t.height[far]) - t.height[near]
    return 0.5, 0.5 * p.time[far] - p.time[near] - excess
