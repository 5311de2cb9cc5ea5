"""One explicit upwind step, backwards in time, of the time-dependent HJB equation.

In a step, a walker moves on to a neighbouring cell with a chance that is its length times her
*rate* that way: her speed, times that part of her heading, times the pace that the transport gives.
So her time to the exit falls, on average, by a *gain* of the rates times the drops in time to those
neighbours. The best reply is the heading with the largest gain, or to wait if none has any.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._solvers.grid import SLIDE, Bytes, Cells
from crowdlib._solvers.hjb.policies import log_slowness_of
from crowdlib._solvers.hjb.update import INF, Around, Hamiltonian, is_round, log_slowness, search
from crowdlib._solvers.jit import helper, inlined, kernel

_TIE = 1e-9  # gains that differ by this share are equally good


class Outlook(NamedTuple):
    """What lies ahead at one time, in s from each cell."""

    time: Floats  # by the best reply
    loss: Floats  # what following the crowd's policy adds to that
    regret: Floats  # the part of that loss that falls in the next step

    def of(self, crowd: int) -> "Outlook":
        """One crowd's, from that of all."""
        return Outlook(self.time[crowd], self.loss[crowd], self.regret[crowd])


class Stage(NamedTuple):
    """One crowd during one step."""

    hamiltonian: Hamiltonian  # only its shape counts, and not its cost
    links: Bytes
    walls: NDArray[np.float32]
    stride: int
    policy: Floats
    speed: Floats  # of those who follow the policy, in cells a second
    paces: Floats  # [direction, cell]; see transport/paces.py
    drift: Floats  # [direction, cell]: the current in cells a second, or empty
    weariness: Floats  # what a second in each cell counts for
    seconds: float
    toll: float  # the seconds that a walk of one cell counts for, beyond its time


class WaysOut(NamedTuple):
    """The cells of one crowd's open exits."""

    cells: Cells
    distance: Floats  # from each centre to the outside, in cells
    outward: Floats  # [direction, cell of these]
    pace: Floats  # [cell of the floor]


class Reply(NamedTuple):
    """A heading's parts, and its gain at the speed of no penalty."""

    gain: float
    east: float
    west: float
    north: float
    south: float


_WAIT = Reply(0.0, 0.0, 0.0, 0.0, 0.0)


@inlined
def _dot(one: Around, other: Around) -> float:
    along_x = one.east * other.east + one.west * other.west
    return along_x + (one.north * other.north + one.south * other.south)


@inlined
def _times(one: Around, other: Around, factor: float) -> Around:
    east, west = one.east * other.east, one.west * other.west
    north, south = one.north * other.north, one.south * other.south
    return Around(east * factor, west * factor, north * factor, south * factor)


@inlined
def _open(field: Floats, link: int, c: int) -> Around:
    """A cell's four values of a ``[direction, cell]`` field; zero towards a wall."""
    return Around(
        field[0, c] if link & 1 else 0.0,
        field[1, c] if link & 2 else 0.0,
        field[2, c] if link & 4 else 0.0,
        field[3, c] if link & 8 else 0.0,
    )


@inlined
def _drops(field: Floats, c: int, stride: int) -> Around:
    own, one, row = field[c], np.uint64(1), np.uint64(stride)
    return Around(
        own - field[c + one], own - field[c - one], own - field[c + row], own - field[c - row]
    )


@inlined
def _split(forward: float, backward: float, part: float) -> tuple[float, float]:
    """Give ``part`` to the side with the larger gain, or half to each on a ridge."""
    tied = abs(forward - backward) <= _TIE * max(forward, backward)
    share = 0.5 if tied else 1.0 if forward > backward else 0.0
    return share * part, (1 - share) * part


@inlined
def _steepest(gains: Around) -> Reply:
    """The best heading of a round cell, from the gains along the axes."""
    x, y = max(gains.east, gains.west, 0.0), max(gains.north, gains.south, 0.0)
    gain = math.sqrt(x * x + y * y)
    if not gain:
        return _WAIT
    east, west = _split(gains.east, gains.west, x / gain)
    north, south = _split(gains.north, gains.south, y / gain)
    return Reply(gain, east, west, north, south)


@helper
def _search(hamiltonian: Hamiltonian, c: int, link: int, gains: Around, best: Reply) -> Reply:
    """The same in any other cell, from the steepest heading, by Dinkelbach's method.

    A heading beats a gain g just if, with the gains over −g as the neighbours' times, the
    stationary update gives it a time below zero. So that update's search finds a better one.
    """
    x, y, cost = best.east + best.west, best.north + best.south, hamiltonian.cost[c]
    slowness = log_slowness(hamiltonian, c, best.east - best.west, best.north - best.south)
    gain, guess = best.gain * math.exp(-slowness), x / (x + y)
    for _ in range(8):
        scale = -cost / gain
        times = Around(
            gains.east * scale if link & 1 else INF,
            gains.west * scale if link & 2 else INF,
            gains.north * scale if link & 4 else INF,
            gains.south * scale if link & 8 else INF,
        )
        found, guess = search(hamiltonian, c, times, guess, _TIE * cost)
        share = 1 / found.ways
        parts = Around(
            found.east * share, found.west * share, found.north * share, found.south * share
        )
        drop, length = _dot(parts, gains), (parts.east + parts.west) + (parts.north + parts.south)
        last, gain = gain, drop / (found.time * length / cost + drop / gain)
        best = Reply(gain, parts.east, parts.west, parts.north, parts.south)
        if not gain > 1.01 * last:  # the error left is about the square of that
            break
    return best


@helper
def _slide(s: Stage, c: int, gains: Around, best: Reply) -> Reply:
    """Consider walking along an oblique wall, where that blocks one of two sides; see update.py."""
    link = s.links[c]
    for sign in (1.0, -1.0):
        x, y = sign * s.walls[0, c], sign * s.walls[1, c]
        open_x, open_y = link & (1 if x > 0 else 2) > 0, link & (4 if y > 0 else 8) > 0
        if open_x != open_y:
            gain = gains[int(x < 0)] / abs(x) if open_x else gains[2 + int(y < 0)] / abs(y)
            gain *= math.exp(-log_slowness(s.hamiltonian, c, x, y))
            if gain > best.gain:
                best = Reply(gain, max(x, 0.0), max(-x, 0.0), max(y, 0.0), max(-y, 0.0))
    return best


@helper
def _with_slides(s: Stage, c: int, parts: Around) -> Around:
    """The parts of a heading, with what leads into an oblique wall turned to the open side."""
    link, x, y = s.links[c], s.walls[0, c], s.walls[1, c]
    east, west, north, south = parts
    for sign in (1.0, -1.0):
        eastward, northward = sign * x > 0, sign * y > 0
        open_x, open_y = link & (1 if eastward else 2) > 0, link & (4 if northward else 8) > 0
        if open_x and not open_y:
            turned = (parts.north if northward else parts.south) * abs(y / x)
            east, west = (east + turned, west) if eastward else (east, west + turned)
        elif open_y and not open_x:
            turned = (parts.east if eastward else parts.west) * abs(x / y)
            north, south = (north + turned, south) if northward else (north, south + turned)
    return Around(east, west, north, south)


@inlined
def _chances(s: Stage, c: int, parts: Around, paces: Around, speed: float) -> Around:
    """Those of moving on to each side within the step. They add up to 1 at most."""
    link = s.links[c]
    east, west, north, south = _times(
        _with_slides(s, c, parts) if link & SLIDE else parts, paces, speed
    )
    if s.drift.size:
        drift = _open(s.drift, link, c)
        east, west = east + drift.east, west + drift.west
        north, south = north + drift.north, south + drift.south
    rate = (east + west) + (north + south)
    seconds = s.seconds if rate * s.seconds <= 1 else 1 / rate
    return Around(east * seconds, west * seconds, north * seconds, south * seconds)


@kernel
def step_back(now: Outlook, later: Outlook, reply: Floats, s: Stage, exits: WaysOut) -> None:
    """Fill in the outlook at a step's start from that at its end, and add to the ``reply``."""
    hamiltonian, policy = s.hamiltonian, s.policy
    for i in range(s.links.size):
        c, link = np.uint64(i), s.links[i]
        now.time[c], now.loss[c] = later.time[c] + s.seconds * s.weariness[c], later.loss[c]
        if not link:
            continue
        paces, drops = _open(s.paces, link, c), _drops(later.time, c, s.stride)
        gains = _times(paces, drops, 1.0)
        best, speed = _steepest(gains), s.speed[c]
        plain, unpenalised = is_round(hamiltonian, c), speed
        if not plain:
            unpenalised *= math.exp(log_slowness_of(hamiltonian, policy, c))
            best = _search(hamiltonian, c, link, gains, best) if best.gain else best
        if link & SLIDE:
            best = _slide(s, c, gains, best)
        parts = Around(best.east, best.west, best.north, best.south)
        walked = _times(parts, paces, 1.0)
        walk = math.sqrt((walked.east + walked.west) ** 2 + (walked.north + walked.south) ** 2)
        if best.gain <= s.toll * walk:
            parts, walk = Around(0.0, 0.0, 0.0, 0.0), 0.0
        if not plain:
            x, y = parts.east - parts.west, parts.north - parts.south
            speed = unpenalised * math.exp(-log_slowness(hamiltonian, c, x, y))
        gain = _dot(_chances(s, c, parts, paces, speed), drops)
        usual = Around(policy[0, c], policy[1, c], policy[2, c], policy[3, c])
        chances = _chances(s, c, usual, paces, s.speed[c])
        now.time[c] += s.toll * walk * speed * s.seconds - gain
        now.regret[c] = max(gain - _dot(chances, drops), 0.0)
        now.loss[c] += now.regret[c] - _dot(chances, _drops(later.loss, c, s.stride))
        for direction in range(4):
            reply[direction, c] += parts[direction]
    _leave(now, later, reply, s, exits)


@helper
def _leave(now: Outlook, later: Outlook, reply: Floats, s: Stage, exits: WaysOut) -> None:
    """The same in the cells of the exits, where there is nothing to choose."""
    for i, c in enumerate(exits.cells):
        speed, carried = s.speed[c] * exits.pace[c], 0.0
        for direction in range(4):
            reply[direction, c] += exits.outward[direction, i]
            if s.drift.size:
                out = exits.outward[direction, i] - exits.outward[direction ^ 1, i]
                carried += s.drift[direction, c] * out
        way, distance = (speed + max(carried, 0.0)) * s.seconds, exits.distance[i]
        stays = 1 - way / distance if way < distance else 0.0
        spent = s.seconds * (1.0 if stays else distance / way if distance else 0.0)
        now.time[c] = spent * s.weariness[c] + stays * later.time[c]
        now.loss[c], now.regret[c] = stays * later.loss[c], 0.0
