"""The semi-Lagrangian update of the HJB equation at one cell.

A walker leaves a cell's centre for a point on the line between two of its four neighbours. A cell's
time is the least, over all headings, of that walk plus the time interpolated at its end.

A *Hamiltonian* says how long the walk takes. It is a named tuple of fields, with the seconds to
cross each cell in ``cost``, and it registers its own bodies for the ``per_class`` helpers here.
Their defaults describe a cell that is *round*, where every heading is as quick as any other.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.grid import DRIFT, SLIDE, Bytes, Cells
from crowdlib._solvers.jit import helper, inlined, kernel, per_class

INF = math.inf
ROUND, CONVEX, DENTED = range(3)  # the shapes of a cell's velocity profile
SETTLED = 1e-9  # unless a cell is round, a smaller gain, as a share of its cost, is not passed on
_DRIFTING = 1e-6  # the same in a current, where cells can depend on each other in a circle
_LEVEL = 1e-7  # a smaller drop to a neighbour, as such a share, is rounding and not a slope

Hamiltonian = Any


class Isotropic(NamedTuple):
    """The Hamiltonian for which every cell is round."""

    cost: Floats


class Current(NamedTuple):
    """What carries people whichever way they head, in the cells whose link has DRIFT."""

    rate: Floats  # [direction, cell], in cells a second
    cost: Floats  # the Hamiltonian's own, which the solver replaces there; see ``ride``


NO_CURRENT = Current(np.zeros((4, 0)), np.zeros(0))


class Problem(NamedTuple):
    """One crowd's equation, and the arrays that take its solution."""

    hamiltonian: Hamiltonian
    links: Bytes
    walls: NDArray[np.float32]  # [axis, cell]: the wall's direction, where the link has SLIDE
    stride: int
    tie: float  # people split evenly between ways within this share of the cell's cost
    time: Floats
    policy: Floats  # the eastward, westward, northward and southward parts of each heading
    guess: Floats  # where each cell's search for a heading starts, from 0 to 1
    current: Current = NO_CURRENT


class Goal(NamedTuple):
    """The target of an equation."""

    cells: Cells
    times: Floats
    outward: Floats  # [direction, cell of the target]: the parts of the heading there


class Around(NamedTuple):
    """A number for each of a cell's four sides."""

    east: float
    west: float
    north: float
    south: float


class Choice(NamedTuple):
    """The least time from a cell, the number of ways that tie for it, and their summed parts."""

    time: float
    ways: float
    east: float
    west: float
    north: float
    south: float


NO_WALLS = np.zeros((2, 0), np.float32)
NO_WAY = Choice(INF, 1.0, 0.0, 0.0, 0.0, 0.0)


@per_class
def is_round(hamiltonian: Hamiltonian, c: int) -> bool:
    return True


@per_class
def search(
    hamiltonian: Hamiltonian, c: int, times: Around, guess: float, tie: float
) -> tuple[Choice, float]:
    """The best headings of a cell that is not round, and the guess for its next search."""
    return NO_WAY, guess


@per_class
def log_slowness(hamiltonian: Hamiltonian, c: int, x: float, y: float) -> float:
    """The logarithm of the factor on ``cost``, for people whose mean heading is (x, y)."""
    return 0.0


@per_class
def reach(hamiltonian: Hamiltonian, c: int, direction: int) -> float:
    """How much later than the cell, over its cost, a neighbour can be and still be walked to."""
    return 0.0


@per_class
def surcharges(hamiltonian: Hamiltonian, c: int) -> Around:
    """The seconds that a step to each side takes beyond the cell's cost, if they are known."""
    return Around(0.0, 0.0, 0.0, 0.0)


@per_class
def log_slope(hamiltonian: Hamiltonian, c: int, direction: int) -> float:
    """The derivative of ``log_slowness`` for people who head this way and turn anticlockwise."""
    return 0.0


@inlined
def neighbours(time: Floats, link: int, c: int, stride: int) -> Around:
    """The times east, west, north and south; infinite behind a wall."""
    at, one, row = np.uint64(c), np.uint64(1), np.uint64(stride)  # unsigned: no wrap-around test
    east, west, north, south = time[at + one], time[at - one], time[at + row], time[at - row]
    return Around(
        east if link & 1 else INF,
        west if link & 2 else INF,
        north if link & 4 else INF,
        south if link & 8 else INF,
    )


@inlined
def round_update(times: Around, cost: float) -> float:
    """The closed form in a round cell."""
    a, b = min(times.east, times.west), min(times.north, times.south)
    spread = abs(a - b)
    spread = spread if spread < cost * (1 - _LEVEL) else cost  # also where both are infinite
    return min(a, b) + 0.5 * (spread + math.sqrt(2 * cost * cost - spread * spread))


@inlined
def round_choice(times: Around, cost: float, tie: float) -> Choice:
    """The same with its heading."""
    time, scale = round_update(times, cost), 1 / cost
    x = max(time - min(times.east, times.west), 0.0) * scale
    y = max(time - min(times.north, times.south), 0.0) * scale
    east, west = _split(times.east, times.west, x, tie)
    north, south = _split(times.north, times.south, y, tie)
    return Choice(time, 1.0, east, west, north, south)


@inlined
def consider(best: Choice, time: float, x: float, y: float, tie: float) -> Choice:
    """Add the heading (x, y) to the best ones, or put it in their place, or leave it out."""
    east, west, north, south = max(x, 0.0), max(-x, 0.0), max(y, 0.0), max(-y, 0.0)
    if time < best.time - tie:
        return Choice(time, 1.0, east, west, north, south)
    if time < best.time + tie:
        east, west = east + best.east, west + best.west
        north, south = north + best.north, south + best.south
        return Choice(min(time, best.time), best.ways + 1, east, west, north, south)
    return best


@inlined
def consider_axes(best: Choice, times: Around, walks: Around, beaten: int, tie: float) -> Choice:
    """Consider the four axes, except those whose bit is set in ``beaten``."""
    east = INF if beaten & 1 else times.east + walks.east
    west = INF if beaten & 2 else times.west + walks.west
    north = INF if beaten & 4 else times.north + walks.north
    south = INF if beaten & 8 else times.south + walks.south
    if min(east, west, north, south) < best.time + tie:
        best = consider(consider(best, east, 1.0, 0.0, tie), west, -1.0, 0.0, tie)
        best = consider(consider(best, north, 0.0, 1.0, tie), south, 0.0, -1.0, tie)
    return best


@helper
def _slide(p: Problem, c: int, times: Around, best: Choice, tie: float) -> Choice:
    """Consider walking along an oblique wall, either way, where that blocks one of two sides.

    The times of a stream along the wall fall by the wall's own part along the open side. A step
    along the axis would cost more, and turn the stream away from the wall.
    """
    for sign in (1.0, -1.0):
        x, y = sign * p.walls[0, c], sign * p.walls[1, c]
        open_x, open_y = p.links[c] & (1 if x > 0 else 2) > 0, p.links[c] & (4 if y > 0 else 8) > 0
        if open_x != open_y:
            ahead = times[int(x < 0)] if open_x else times[2 + int(y < 0)]
            walk = (
                p.hamiltonian.cost[c]
                * math.exp(log_slowness(p.hamiltonian, c, x, y))
                * abs(x if open_x else y)
            )
            best = consider(best, ahead + walk, x, y, tie)
    return best


@inlined
def record(policy: Floats, c: int, best: Choice) -> None:
    share = 1 / best.ways
    policy[0, c], policy[1, c] = best.east * share, best.west * share
    policy[2, c], policy[3, c] = best.north * share, best.south * share


@inlined
def best_heading(p: Problem, c: int, times: Around) -> Choice:
    """One best heading of a cell, at its present cost."""
    if is_round(p.hamiltonian, c):
        return round_choice(times, p.hamiltonian.cost[c], 0.0)
    best, p.guess[c] = search(p.hamiltonian, c, times, p.guess[c], 0.0)
    return best


@inlined
def choose(p: Problem, c: int, times: Around) -> Choice:
    """The same, or the way along an oblique wall if that is quicker."""
    best = best_heading(p, c, times)
    return _slide(p, c, times, best, 0.0) if p.links[c] & SLIDE else best


@inlined
def _first_step(p: Problem, c: int, times: Around) -> tuple[float, float]:
    """A cell's time at its present cost, and the time where its first step ends."""
    best, ahead, weight = choose(p, c, times), 0.0, 0.0
    for direction, part in enumerate((best.east, best.west, best.north, best.south)):
        if part and times[direction] < INF:
            ahead, weight = ahead + part * times[direction], weight + part
    return best.time, ahead / weight


@inlined
def ride(p: Problem, c: int) -> None:
    """Lower a cell's cost by what its current E does for the walker, if that helps.

    The equation is H(∇T) = 1 + E·∇T, with H the walker's own. So she walks as without a current,
    at a ``share`` of the cost, which is the right-hand side. Newton's method finds it: for a fixed
    heading, her time is linear in the share. It starts from the cell's last share.
    """
    times, whole = neighbours(p.time, p.links[c], c, p.stride), p.current.cost[c]
    pull = ahead = 0.0
    for direction in range(4):
        rate = p.current.rate[direction, c]
        if rate:
            pull, ahead = pull + rate, ahead + rate * times[direction]
    if ahead == INF:
        p.hamiltonian.cost[c] = whole
        return
    share = p.hamiltonian.cost[c] / whole
    for _ in range(40):
        time, rest = _first_step(p, c, times)
        if not time < INF:
            break
        error = share - 1 + pull * time - ahead
        step = min(max(error / (1 + pull * (time - rest) / share), share - 1), 0.9 * share)
        share -= step
        p.hamiltonian.cost[c] = share * whole
        if abs(step) < 1e-5 * share:
            break


@inlined
def relax(p: Problem, c: int) -> tuple[float, bool]:
    """A cell's time from its neighbours' present ones, and whether that is a gain.

    Unless the cell is round, its heading is recorded on the way.
    """
    return relax_in_current(p, c) if p.links[c] & DRIFT else _relax(p, c)


@helper
def relax_in_current(p: Problem, c: int) -> tuple[float, bool]:
    """The same where the link has DRIFT."""
    ride(p, c)
    new, _ = _relax(p, c)
    return new, new < p.time[c] - _DRIFTING * p.hamiltonian.cost[c]


@inlined
def relax_round(p: Problem, c: int) -> tuple[float, bool]:
    """The same in a round cell. Even a rise by rounding counts, so the order leaves no trace."""
    times = neighbours(p.time, p.links[c], c, p.stride)
    new = round_update(times, p.hamiltonian.cost[c])
    if p.links[c] & SLIDE:
        new = min(new, _slide(p, c, times, NO_WAY, 0.0).time)
    return new, new != p.time[c]


@inlined
def _relax(p: Problem, c: int) -> tuple[float, bool]:
    if is_round(p.hamiltonian, c):
        return relax_round(p, c)
    times, cost = neighbours(p.time, p.links[c], c, p.stride), p.hamiltonian.cost[c]
    best, p.guess[c] = search(p.hamiltonian, c, times, p.guess[c], p.tie * cost)
    if p.links[c] & SLIDE:
        best = _slide(p, c, times, best, p.tie * cost)
    record(p.policy, c, best)
    return best.time, best.time < p.time[c] - SETTLED * min(cost, best.time)


@inlined
def could_use(p: Problem, c: int, direction: int, neighbour: float) -> bool:
    """Whether a neighbour with this time could be part of the cell's best heading."""
    bar = INF if p.links[c] & DRIFT and p.current.rate[direction, c] else p.time[c]
    if not is_round(p.hamiltonian, c):
        bar += p.hamiltonian.cost[c] * (reach(p.hamiltonian, c, direction) + 2 * p.tie + 1e-6)
    return neighbour < bar


@inlined
def latest_of_use(p: Problem, c: int) -> float:
    """A time from which on ``could_use`` is false in every direction."""
    if p.links[c] & DRIFT:
        return INF
    if is_round(p.hamiltonian, c):
        return p.time[c]
    along_x = max(reach(p.hamiltonian, c, 0), reach(p.hamiltonian, c, 1))
    most = max(along_x, reach(p.hamiltonian, c, 2), reach(p.hamiltonian, c, 3))
    return p.time[c] + p.hamiltonian.cost[c] * (most + 2 * p.tie + 1e-6)


@inlined
def _split(forward: float, backward: float, part: float, tie: float) -> tuple[float, float]:
    """Give ``part`` to the side with the earlier time, or half to each on a ridge."""
    share = 0.5 if abs(forward - backward) < tie else 1.0 if forward <= backward else 0.0
    return share * part, (1 - share) * part


@kernel
def descend(p: Problem, goal: Goal, everywhere: bool, span: tuple[int, int]) -> None:
    """Point the headings down the gradient: in a span's round cells, or ``everywhere`` in it."""
    time, policy, stride = p.time, p.policy, p.stride
    for i in range(max(span[0] - stride, 0), min(span[1], time.size - stride) - stride):
        c = np.uint64(i + stride)
        east, west, north, south = neighbours(time, p.links[c], c, stride)
        own = time[c] if time[c] < INF else -INF
        x, y = max(own - min(east, west), 0.0), max(own - min(north, south), 0.0)
        x, y = x if x > _LEVEL * y else 0.0, y if y > _LEVEL * x else 0.0
        scale = 1 / math.sqrt(x * x + y * y + 1e-300)
        if everywhere | is_round(p.hamiltonian, c) | (x + y == 0):
            policy[0, c], policy[1, c] = _split(
                east, west, x * scale, p.tie * p.hamiltonian.cost[c]
            )
            policy[2, c], policy[3, c] = _split(
                north, south, y * scale, p.tie * p.hamiltonian.cost[c]
            )
    for i in range(span[0], span[1] if p.walls.size else 0):
        near_wall = np.uint32(i)
        if p.links[near_wall] & SLIDE and (everywhere or is_round(p.hamiltonian, near_wall)):
            tie = p.tie * p.hamiltonian.cost[near_wall]
            times = neighbours(time, p.links[near_wall], near_wall, stride)
            best = _slide(p, near_wall, times, NO_WAY, tie)
            if best.time < time[near_wall] + tie:
                record(policy, near_wall, best)
    for i, cell in enumerate(goal.cells):
        for direction in range(4):
            policy[direction, cell] = goal.outward[direction, i]
