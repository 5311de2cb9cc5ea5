"""The semi-Lagrangian update of the HJB equation, and three orders in which to apply it.

A walker leaves a cell's centre for a point on the line between two of its four neighbours, a share
``w`` of the way to the one along x. With heading u that takes ``cost * exp(-u·K)`` seconds per cell
of distance; ``cost`` and the vector K describe the cell. A cell's time is the least, over the four
quadrants and all ``w``, of that walk plus the time interpolated at its end.

Times start infinite, except on the target, and only ever fall, so the order of the updates decides
only how many are needed. ``sweep`` is the plain solver. ``replay`` needs about one update a cell,
given a good order, which comes from the solve before or from ``march``.
"""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, Flags, Indices, inlined, kernel

ROUND, CONVEX, DENTED = range(3)  # the shape of a cell's profile: K = 0, |K| < 1, |K| ≥ 1
SETTLED = 1e-9  # where K ≠ 0, a smaller gain, as a share of the cell's cost, is not passed on
_ROUGHLY = 1e-5  # the same for an estimate
_LEVEL = 1e-7  # a smaller drop to a neighbour, as such a share, is rounding and not a slope
_BAND = 0.8  # how far the front moves in a round, in cells
INF = math.inf
_VISITED, _QUEUED = 1, 2

Four = tuple[float, float, float, float]
Cell = tuple[float, float, float, float, float]  # a column of the medium
Choice = tuple[float, float, float, float, float, float]  # time, ways that tie, their summed parts


class Problem(NamedTuple):
    """One crowd's equation, and the arrays that take its solution."""

    time: Floats
    policy: Floats  # the eastward, westward, northward and southward parts of each heading
    guess: Floats  # the w that each cell's search starts from
    links: Bytes
    medium: Floats  # the rows cost, Kx, Ky, exp(Kx) and exp(Ky)
    shape: Bytes
    stride: int
    tie: float  # people split evenly between ways within this share of the cell's cost


@kernel
def describe(medium: Floats, shape: Bytes, others: Floats) -> None:
    """Complete a medium that holds the isotropic cost and K, given the others' summed k."""
    for c in range(shape.size):
        kx, ky = medium[1, c], medium[2, c]
        shape[c] = (others[c] > 0) + (kx * kx + ky * ky >= 1)
    for c in range(shape.size):
        if shape[c] != ROUND:
            medium[0, c] *= math.exp(others[c])
            medium[3, c], medium[4, c] = math.exp(medium[1, c]), math.exp(medium[2, c])


@inlined
def _step(direction: int, stride: int) -> int:
    return (stride if direction & 2 else 1) * (-1 if direction & 1 else 1)


@inlined
def _neighbours(time: Floats, link: int, c: int, stride: int) -> Four:
    """The times east, west, north and south; infinite behind a wall."""
    at, one, row = np.uint64(c), np.uint64(1), np.uint64(stride)  # unsigned: no wrap-around test
    east, west, north, south = time[at + one], time[at - one], time[at + row], time[at - row]
    return (
        east if link & 1 else INF,
        west if link & 2 else INF,
        north if link & 4 else INF,
        south if link & 8 else INF,
    )


@inlined
def _round_update(around: Four, cost: float) -> float:
    """The closed form where K = 0."""
    a, b = min(around[0], around[1]), min(around[2], around[3])
    spread = abs(a - b)
    spread = spread if spread < cost * (1 - _LEVEL) else cost  # also where both are infinite
    return min(a, b) + 0.5 * (spread + math.sqrt(2 * cost * cost - spread * spread))


@inlined
def _walk(w: float, cost: float, kx: float, ky: float) -> Four:
    """The time of the walk to the point ``w``, and its first three derivatives in ``w``."""
    length = math.sqrt(w * w + (1 - w) * (1 - w))
    r = 1 / length
    ux, uy = w * r, (1 - w) * r
    along, across = ux * kx + uy * ky, uy * kx - ux * ky
    pace = cost * math.exp(-along)
    convexity = 1 + along + across * across  # the paper's 1 + k cos ψ + k² sin² ψ
    third = across * r * (1 - 2 * along - convexity) - 3 * (ux - uy) * convexity
    scale = pace * r * r * r
    return pace * length, pace * (ux - uy - across * r), scale * convexity, scale * r * third


@kernel
def _minimise(
    a: float, b: float, cost: float, kx: float, ky: float, w: float, low: float, high: float
) -> tuple[float, float]:
    """The least time between ``low`` and ``high``, and its ``w``: Halley's method in a bracket."""
    time = INF
    for _ in range(60):
        walk, first, second, third = _walk(w, cost, kx, ky)
        time, first = b + w * (a - b) + walk, first + (a - b)
        step = -first * second / (second * second - 0.5 * first * third)
        if abs(first) < 4e-3 * second and abs(step * third) < 1e-2 * second:
            time += step * (first + step * (second / 2 + step * third / 6))
            return time, min(max(w + step, 0.0), 1.0)
        low, high = (low, w) if first > 0 else (w, high)
        w = w + step if second > 0 and low < w + step < high else 0.5 * (low + high)
    return time, w


@kernel
def _search(a: float, b: float, cost: float, kx: float, ky: float) -> tuple[float, float]:
    """The same for a quadrant where the profile is dented, which can hold two minima."""
    best, falling = (INF, 0.5), False
    for i in range(25):
        w = i / 24
        rising = _walk(w, cost, kx, ky)[1] + (a - b) >= 0
        if falling and rising:
            found = _minimise(a, b, cost, kx, ky, w - 1 / 48, w - 1 / 24, w)
            best = found if found[0] < best[0] else best
        falling = not rising
    return best


@inlined
def _consider(best: Choice, time: float, x: float, y: float, tie: float) -> Choice:
    """Add the heading (x, y) to the best ones, or put it in their place, or leave it out."""
    least, ways, east, west, north, south = best
    if time < least - tie:
        return time, 1.0, max(x, 0.0), max(-x, 0.0), max(y, 0.0), max(-y, 0.0)
    if time < least + tie:
        east, west = east + max(x, 0.0), west + max(-x, 0.0)
        return min(time, least), ways + 1, east, west, north + max(y, 0.0), south + max(-y, 0.0)
    return best


@kernel
def _update(around: Four, cell: Cell, guess: float, tie: float) -> tuple[Choice, float]:
    """The best headings of a cell where K is not zero, and the ``w`` to start from next time."""
    cost, kx, ky, ex, ey = cell
    walks = cost / ex, cost * ex, cost / ey, cost * ey
    best, beaten = (INF, 1.0, 0.0, 0.0, 0.0, 0.0), 0
    for q in range(4):
        a, walk_x, sx = (around[1], walks[1], -1.0) if q & 1 else (around[0], walks[0], 1.0)
        b, walk_y, sy = (around[3], walks[3], -1.0) if q & 2 else (around[2], walks[2], 1.0)
        if min(sx * kx, 0.0) ** 2 + min(sy * ky, 0.0) ** 2 >= 1 and max(a, b) < INF:
            time, w = _search(a, b, cost, sx * kx, sy * ky)
        elif (b < a + walk_x * (1 + sy * ky)) & (a < b + walk_y * (1 + sx * kx)):
            # The time is convex in w and falls from both ends, so it beats both axes.
            time, w = _minimise(a, b, cost, sx * kx, sy * ky, guess, 0.0, 1.0)
            beaten |= (2 if q & 1 else 1) | (8 if q & 2 else 4)
        else:
            continue
        scale, guess = 1 / math.sqrt(w * w + (1 - w) * (1 - w)), w if time < best[0] else guess
        best = _consider(best, time, sx * w * scale, sy * (1 - w) * scale, tie)
    best = _consider(best, INF if beaten & 1 else around[0] + walks[0], 1.0, 0.0, tie)
    best = _consider(best, INF if beaten & 2 else around[1] + walks[1], -1.0, 0.0, tie)
    best = _consider(best, INF if beaten & 4 else around[2] + walks[2], 0.0, 1.0, tie)
    return _consider(best, INF if beaten & 8 else around[3] + walks[3], 0.0, -1.0, tie), guess


@inlined
def _relax(p: Problem, c: int) -> tuple[float, bool]:
    """A cell's time from its neighbours' present ones, and whether that is a gain.

    Where K is not zero, the heading is recorded on the way.
    """
    around, cost = _neighbours(p.time, p.links[c], c, p.stride), p.medium[0, c]
    if p.shape[c] == ROUND:
        new = _round_update(around, cost)
        return new, new != p.time[c]  # even a rise by rounding, so that the order leaves no trace
    cell = cost, p.medium[1, c], p.medium[2, c], p.medium[3, c], p.medium[4, c]
    choice, p.guess[c] = _update(around, cell, p.guess[c], p.tie * cost)
    new, share = choice[0], 1 / choice[1]
    p.policy[0, c], p.policy[1, c] = choice[2] * share, choice[3] * share
    p.policy[2, c], p.policy[3, c] = choice[4] * share, choice[5] * share
    return new, new < p.time[c] - SETTLED * cost


@inlined
def _estimate(p: Problem, c: int) -> tuple[float, bool]:
    """Like ``_relax``, but cheap, and exact only where K = 0: the closed form, shifted by K."""
    east, west, north, south = around = _neighbours(p.time, p.links[c], c, p.stride)
    cost = p.medium[0, c]
    if p.shape[c] == ROUND:
        new = _round_update(around, cost)
        return new, new != p.time[c]
    ex, ey = p.medium[3, c], p.medium[4, c]
    a = min(east + cost * (1 / ex - 1), west + cost * (ex - 1))
    b = min(north + cost * (1 / ey - 1), south + cost * (ey - 1))
    new = _round_update((a, a, b, b), cost)
    x, y = max(new - a, 0.0), max(new - b, 0.0)
    p.guess[c] = x / (x + y) if x + y > 0 else 0.5
    return new, new < p.time[c] - _ROUGHLY * cost


@inlined
def _could_use(p: Problem, c: int, direction: int, neighbour: float) -> bool:
    """Whether a neighbour with this time could be part of the cell's best heading.

    If K leans towards the neighbour it can be, even with a later time than the cell's own.
    """
    bar = p.time[c]
    if p.shape[c] != ROUND:
        lean, exp_across = p.medium[1 + direction // 2, c], p.medium[4 - direction // 2, c]
        reach = max(-lean if direction & 1 else lean, 0.0) * max(exp_across, 1 / exp_across)
        bar += p.medium[0, c] * (reach + 2 * p.tie + 1e-6) if p.shape[c] == CONVEX else INF
    return neighbour < bar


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
                new, gain = _relax(p, c)
                if gain:
                    p.time[c], gained = new, True
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True
    return gained


@kernel
def march(p: Problem, lists: Indices, log: Indices) -> int:
    """Move a front of estimates outwards from the target; this solves the isotropic equation.

    Each round takes the nearly earliest cells off the front and updates their neighbours; a cell
    that gains joins the front, even for a second time. The loops count with flags and do not
    branch, so that the processor can overlap the updates of a round.

    Logs the cells as they leave the front. Returns their number, or −1 if ``log`` is too short.
    """
    front, touched = lists[0], lists[1]
    on_front, is_touched = np.zeros(p.time.size, np.bool_), np.zeros(p.time.size, np.bool_)
    n_front, tail, horizon = 0, 0, 0.0
    for c in range(p.time.size):
        front[np.uint32(n_front)], on_front[c] = c, p.time[c] < INF
        n_front += on_front[c]
        is_touched[c] = p.links[c] == 0  # so walls and the target are never updated
    while n_front:
        if tail + n_front >= log.size:
            return -1
        head, n_left, n_touched, next_horizon = tail, 0, 0, INF
        for i in range(n_front):
            c = front[i]
            due = p.time[c] <= horizon
            log[np.uint32(tail)] = front[np.uint32(n_left)] = c
            tail, n_left = tail + due, n_left + (not due)
            next_horizon = min(next_horizon, INF if due else p.time[c] + _BAND * p.medium[0, c])
        for i in range(head, tail):
            c = log[np.uint32(i)]
            on_front[c] = False
            for direction in range(4):
                n = np.uint32(c - _step(direction, p.stride))
                useful = _could_use(p, n, direction, p.time[c]) & ~is_touched[n]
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
            next_horizon = min(next_horizon, new + _BAND * p.medium[0, c] if gain else INF)
        n_front, horizon = n_left, next_horizon
    return tail


@kernel
def replay(p: Problem, order: Indices, log: Indices) -> int:
    """Update the cells in a given order, and log and return as ``march`` does.

    A visited cell that could use a later one is updated again at once, before its error spreads.
    """
    status = np.zeros(p.time.size, np.uint8)
    head = tail = 0
    for first in order:
        log[np.uint32(tail)] = first
        tail += 1
        while head < tail:
            if tail + 5 > log.size:
                return -1
            c = log[np.uint32(head)]
            head, status[c] = head + 1, _VISITED
            new, gain = _relax(p, c)
            if not gain:
                log[np.uint32(head - 1)] = 0  # struck out, so that the cell keeps its earlier rank
            else:
                p.time[c] = new
                for direction in range(4):
                    n = np.uint32(c - _step(direction, p.stride))
                    if (status[n] == _VISITED) & _could_use(p, n, direction, new):
                        log[np.uint32(tail)], status[n] = n, _QUEUED
                        tail += 1
    return tail


@kernel
def rank(log: Indices, links: Bytes) -> Indices:
    """Order the cells off the target by their last entry in a log."""
    order, waiting, first = np.empty(links.size, np.uint32), links.copy(), links.size
    for i in range(log.size - 1, -1, -1):
        c = log[np.uint32(i)]
        if waiting[c]:
            first -= 1
            order[np.uint32(first)], waiting[c] = c, 0
    return order[first:]


@inlined
def _split(forward: float, backward: float, part: float, tie: float) -> tuple[float, float]:
    """Give ``part`` to the side with the earlier time, or half to each on a ridge."""
    share = 0.5 if abs(forward - backward) < tie else 1.0 if forward <= backward else 0.0
    return share * part, (1 - share) * part


@kernel
def descend(p: Problem, everywhere: bool) -> None:
    """Point the headings down the gradient: where K = 0, and it is optimal, or ``everywhere``."""
    time, policy, _, links, medium, shape, stride, tie = p
    for i in range(time.size - 2 * stride):
        c = np.uint64(i + stride)
        east, west, north, south = _neighbours(time, links[c], c, stride)
        own = time[c] if time[c] < INF else -INF
        x, y = max(own - min(east, west), 0.0), max(own - min(north, south), 0.0)
        x, y = x if x > _LEVEL * y else 0.0, y if y > _LEVEL * x else 0.0
        scale = 1 / math.sqrt(x * x + y * y + 1e-300)
        if everywhere | (shape[c] == ROUND) | (x + y == 0):
            policy[0, c], policy[1, c] = _split(east, west, x * scale, tie * medium[0, c])
            policy[2, c], policy[3, c] = _split(north, south, y * scale, tie * medium[0, c])
