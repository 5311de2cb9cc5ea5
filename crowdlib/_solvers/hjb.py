"""The semi-Lagrangian update of the HJB equation, and two ways to reach its fixed point.

A walker leaves a cell's centre for a point on the line between two of its four neighbours, a share
``w`` of the way to the one along x. With heading u that takes ``cost * exp(-u·K)`` seconds per cell
of distance; ``cost`` and the vector K describe the cell. A cell's time is the least, over the four
quadrants and all ``w``, of that walk plus the time interpolated at its end.

A *medium* holds the rows cost, Kx, Ky, exp(Kx) and exp(Ky), and ``shape`` says which update a cell
needs. A *policy* holds the eastward, westward, northward and southward parts of each heading.
"""

import math

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, inlined, kernel

ROUND, CONVEX, DENTED = range(3)  # K = 0, |K| < 1, |K| ≥ 1
SETTLED = 1e-9  # a smaller gain, as a share of the cell's cost, is not passed on
INF = math.inf

Four = tuple[float, float, float, float]


@kernel
def describe(medium: Floats, shape: Bytes, others: Floats) -> None:
    """Complete a medium that holds the isotropic cost and K, given the others' summed k."""
    for c in range(shape.size):
        shape[c] = ROUND
        if others[c] > 0:
            kx, ky = medium[1, c], medium[2, c]
            medium[0, c] *= math.exp(others[c])
            medium[3, c], medium[4, c] = math.exp(kx), math.exp(ky)
            shape[c] = CONVEX if kx * kx + ky * ky < 1 else DENTED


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
    spread = spread if spread < cost else cost  # also where both are infinite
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
        if abs(first) < 1e-3 * second and abs(step * third) < 1e-2 * second:
            time += step * (first + step * (second / 2 + step * third / 6))
            return time, min(max(w + step, 0.0), 1.0)
        low, high = (low, w) if first > 0 else (w, high)
        w = w + step if second > 0 and low < w + step < high else 0.5 * (low + high)
    return time, w


@kernel
def _search(a: float, b: float, cost: float, kx: float, ky: float) -> tuple[float, float]:
    """The same for a dented profile, where a quadrant can hold two minima."""
    best, falling = (INF, 0.0), False
    for i in range(33):
        w = i / 32
        rising = _walk(w, cost, kx, ky)[1] + (a - b) >= 0
        if falling and rising:
            found = _minimise(a, b, cost, kx, ky, w - 1 / 64, w - 1 / 32, w)
            best = found if found[0] < best[0] else best
        falling = not rising
    return best


@inlined
def _quadrant(q: int, around: Four, walks: Four, cell: Four, guess: float) -> tuple[float, float]:
    """The best time and ``w`` strictly inside a quadrant; infinite if the best is on an axis."""
    cost, kx, ky, shape = cell
    a, walk_x, kx = (around[1], walks[1], -kx) if q & 1 else (around[0], walks[0], kx)
    b, walk_y, ky = (around[3], walks[3], -ky) if q & 2 else (around[2], walks[2], ky)
    if shape == DENTED:
        if max(a, b) < INF:
            return _search(a, b, cost, kx, ky)
    elif (b < a + walk_x * (1 + ky)) & (a < b + walk_y * (1 + kx)):  # downhill from both ends
        return _minimise(a, b, cost, kx, ky, guess, 0.0, 1.0)
    return INF, guess


@inlined
def _cell(medium: Floats, shape: int, c: int) -> tuple[Four, Four]:
    """A cell's cost, K and shape, and the times of its four walks along the axes."""
    cost, ex, ey = medium[0, c], medium[3, c], medium[4, c]
    walks = cost / ex, cost * ex, cost / ey, cost * ey
    return (cost, medium[1, c], medium[2, c], float(shape)), walks


@inlined
def _along_axes(around: Four, walks: Four) -> Four:
    return around[0] + walks[0], around[1] + walks[1], around[2] + walks[2], around[3] + walks[3]


@kernel
def _update(around: Four, walks: Four, cell: Four, guess: float) -> tuple[float, float]:
    """The time of a cell where K is not zero, and the ``w`` to start from next time."""
    best, share = min(_along_axes(around, walks)), guess
    for q in range(4):
        time, w = _quadrant(q, around, walks, cell, guess)
        if time < best:
            best, share = time, w
    return best, share


@kernel
def sweep(
    time: Floats, guess: Floats, links: Bytes, stride: int, medium: Floats, shape: Bytes
) -> None:
    """Fast sweeping, the plain solver: cross the grid in four orders until nothing improves."""
    rows = time.size // stride
    stale = np.ones(time.size, np.bool_)
    turn, quiet = 0, False
    while not quiet:
        turn, quiet = turn + 1, True
        for j in range(1, rows - 1):
            row = (rows - 1 - j if turn & 2 else j) * stride
            for i in range(1, stride - 1):
                c = row + (stride - 1 - i if (turn + 1) & 2 else i)
                if not (stale[c] and links[c]):
                    continue
                stale[c] = False
                around = _neighbours(time, links[c], c, stride)
                if shape[c] == ROUND:
                    new, enough = _round_update(around, medium[0, c]), 0.0
                else:
                    cell, walks = _cell(medium, shape[c], c)
                    new, guess[c] = _update(around, walks, cell, guess[c])
                    enough = SETTLED * cell[0]
                if new < time[c] - enough:
                    time[c], quiet = new, False
                    stale[c + 1] = stale[c - 1] = stale[c + stride] = stale[c - stride] = True


@inlined
def _uphill_reach(medium: Floats, shape: int, c: int, direction: int) -> float:
    """By how much a neighbour's time may exceed the cell's own and still be of use to it."""
    if shape == DENTED:
        return INF
    kx, ky = medium[1, c], medium[2, c]
    toward, other = (ky, abs(kx)) if direction & 2 else (kx, abs(ky))
    return medium[0, c] * max(-toward if direction & 1 else toward, 0.0) * (1 + other + other**2)


@kernel
def march(
    time: Floats,
    guess: Floats,
    links: Bytes,
    stride: int,
    medium: Floats,
    shape: Bytes,
    offer: Floats,
    lists: NDArray[np.uint32],
) -> int:
    """The same fixed point as ``sweep``, reached by moving a front outwards from the target.

    Each round accepts the offers on the front that are nearly the earliest, then updates their
    neighbours. A cell that improves after it was accepted rejoins the front, so the order affects
    only the work. The loops count with flags and do not branch, and the updates of one round are
    independent, so the processor overlaps them.

    Returns the number of cells reached, which ``lists[0]`` holds in the order of their arrival.
    """
    order, front, ready, touched = lists[0], lists[1], lists[2], lists[3]
    on_front, is_touched = np.zeros(time.size, np.bool_), np.zeros(time.size, np.bool_)
    reached = n_front = 0
    for c in range(time.size):
        offer[c], time[c] = time[c], INF
        if offer[c] < INF:
            front[n_front], on_front[c] = c, True
            n_front += 1
    horizon = 0.0
    while n_front:
        n_ready = n_left = n_touched = 0
        next_horizon = INF
        for i in range(n_front):
            c = front[i]
            due = offer[c] <= horizon
            ready[n_ready] = front[n_left] = c
            n_ready, n_left = n_ready + due, n_left + (not due)
            next_horizon = min(next_horizon, INF if due else offer[c] + 0.5 * medium[0, c])
        n_front = n_left
        for i in range(n_ready):
            c = ready[i]
            order[reached] = c
            reached += time[c] == INF
            time[c], on_front[c] = offer[c], False
            for direction, step in enumerate((-1, 1, -stride, stride)):
                n = np.uint32(c + step)
                bar = offer[n]
                if shape[n] != ROUND:
                    bar += _uphill_reach(medium, shape[n], n, direction)
                useful = (time[c] < bar) & (links[n] >> direction & 1 != 0) & ~is_touched[n]
                touched[n_touched] = n
                n_touched += useful
                is_touched[n] |= useful
        for i in range(n_touched):
            c = touched[i]
            is_touched[c] = False
            around = _neighbours(time, links[c], c, stride)
            if shape[c] == ROUND:
                new, enough = _round_update(around, medium[0, c]), 0.0
            else:
                cell, walks = _cell(medium, shape[c], c)
                new, guess[c] = _update(around, walks, cell, guess[c])
                enough = SETTLED * cell[0]
            better = new < offer[c] - enough
            offer[c] = new if better else offer[c]
            front[n_front] = c
            n_front += better & ~on_front[c]
            on_front[c] |= better
            next_horizon = min(next_horizon, new + 0.5 * medium[0, c] if better else INF)
        horizon = next_horizon
    return reached


@inlined
def _split(forward: float, backward: float, part: float, tie: float) -> tuple[float, float]:
    """Give ``part`` to the side with the earlier time, or half to each on a ridge."""
    share = 0.5 if abs(forward - backward) < tie else 1.0 if forward <= backward else 0.0
    return share * part, (1 - share) * part


@kernel
def descend(
    policy: Floats, time: Floats, links: Bytes, stride: int, cost: Floats, tie: float
) -> None:
    """Point every heading down the gradient, which is optimal where K = 0.

    People split evenly between ways whose times differ by less than ``tie`` times the cell's cost.
    """
    for i in range(time.size - 2 * stride):
        c = np.uint64(i + stride)
        east, west, north, south = _neighbours(time, links[c], c, stride)
        own = time[c] if time[c] < INF else -INF
        x, y = max(own - min(east, west), 0.0), max(own - min(north, south), 0.0)
        scale = 1 / math.sqrt(x * x + y * y + 1e-300)
        policy[0, c], policy[1, c] = _split(east, west, x * scale, tie * cost[c])
        policy[2, c], policy[3, c] = _split(north, south, y * scale, tie * cost[c])


@kernel
def choose(
    policy: Floats,
    time: Floats,
    guess: Floats,
    links: Bytes,
    stride: int,
    medium: Floats,
    shape: Bytes,
    tie: float,
) -> None:
    """Set the optimal heading wherever K is not zero. ``tie`` is as in ``descend``."""
    times, shares = np.empty(8), np.array([0.0, 0, 0, 0, 1, 1, 0, 0])  # quadrants, then axes
    for c in range(time.size):
        if shape[c] == ROUND or not links[c] or time[c] == INF:
            continue
        around = _neighbours(time, links[c], c, stride)
        cell, walks = _cell(medium, shape[c], c)
        times[4], times[5], times[6], times[7] = _along_axes(around, walks)
        for q in range(4):
            times[q], shares[q] = _quadrant(q, around, walks, cell, guess[c])
            if shape[c] == CONVEX and times[q] < INF:  # it beats both of its ends
                times[4 + (q & 1)] = times[6 + (q >> 1)] = INF
        limit = times.min() + tie * cell[0]
        ways = 0
        policy[0, c] = policy[1, c] = policy[2, c] = policy[3, c] = 0.0
        for way, q in enumerate((0, 1, 2, 3, 0, 1, 0, 2)):
            if times[way] <= limit and (tie > 0 or ways == 0):
                w = shares[way]
                scale = 1 / math.sqrt(w * w + (1 - w) * (1 - w))
                policy[q & 1, c] += w * scale
                policy[2 + (q >> 1), c] += (1 - w) * scale
                ways += 1
        if ways > 1:
            for direction in range(4):
                policy[direction, c] /= ways
