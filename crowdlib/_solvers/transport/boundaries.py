"""The inflow and outflow boundaries. People are counted as densities in a whole cell."""

import math
from typing import NamedTuple

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Cells, Flags
from crowdlib._solvers.jit import helper
from crowdlib._solvers.transport.fluxes import EMPTY, Motion, demand, supply
from crowdlib._solvers.transport.limiters import Bounds
from crowdlib._solvers.transport.totals import People

_INDIFFERENCE = 0.3  # s; a way that is this much slower is e times less popular


class InflowFaces(NamedTuple):
    """The parts of the entrances that each lead into one volume, sorted by that."""

    crowd: Cells
    volume: Cells
    entrance: Cells
    length: Floats  # in m, or m² for an area, over the area of a cell
    pooled: Cells  # the faces of entrances whose people step in wherever their way is quickest
    first: Cells  # where each such entrance begins among those, and where the last ends


class InflowRates(NamedTuple):
    """The columns of ``setup.Arrivals``."""

    entrance: Cells
    since: Floats
    until: Floats
    rate: Floats
    slope: Floats


class Counts(NamedTuple):
    """People who are not on the floor."""

    exited: Floats  # [exit, crowd]
    entered: Floats  # [inflow face]
    queue: Floats  # [inflow face]


@helper
def let_out(flux: Floats, people: People, speed: Floats, users: Flags, bounds: Bounds) -> None:
    """Fill in the fluxes into the exits, whose ``users`` are ``[exit, crowd]``."""
    outflow, first = bounds.outflow, flux.shape[1] - bounds.outflow.exit.size
    for d, c in enumerate(outflow.volume):
        total = people.total[c]
        sent = demand(total, people.fraction[c], bounds.peak) / max(total, EMPTY)
        for crowd in range(len(flux)):
            own = outflow.width[d] * (
                sent * people.density[crowd, c] * speed[crowd, outflow.guide[d]]
            )
            flux[crowd, first + d] = own if users[outflow.exit[d], crowd] else 0.0


@helper
def arrive(queue: Floats, faces: InflowFaces, rates: InflowRates, now: float, step: float) -> None:
    """Add a step's arrivals to the queues."""
    for i, entrance in enumerate(rates.entrance):
        first, last = max(now, rates.since[i]), min(now + step, rates.until[i])
        seconds = last - first
        rate = rates.rate[i] + rates.slope[i] * ((first + last) / 2 - rates.since[i])
        for f in range(queue.size if seconds > 0 else 0):
            if faces.entrance[f] == entrance:
                queue[f] += rate * seconds * faces.length[f]


@helper
def offer(
    offers: Floats,
    queue: Floats,
    faces: InflowFaces,
    people: People,
    motion: Motion,
    bounds: Bounds,
    step: float,
) -> None:
    """Find each face's reach, its length times the way walked in a step, and deal out the pools.

    ``offers`` has three rows. The first takes the reach, and the others are working memory.
    """
    reach, appeal, room = offers[0], offers[1], offers[2]
    for f in range(queue.size):
        reach[f] = faces.length[f] * bounds.free_speed[faces.crowd[f]] * step
    for pool in range(faces.first.size - 1):
        own, best = faces.pooled[faces.first[pool] : faces.first[pool + 1]], math.inf
        for f in own:
            crowd, c = faces.crowd[f], faces.volume[f]
            best = min(best, motion.time[crowd, c])
            reach[f] = faces.length[f] * motion.speed[crowd, c] * step
            room[f] = reach[f] * supply(people.total[c], people.fraction[c], bounds.peak)
        for f in own:
            late = motion.time[faces.crowd[f], faces.volume[f]] - best if best < math.inf else 0.0
            appeal[f] = faces.length[f] * math.exp(-min(late / _INDIFFERENCE, 300.0))
        _share_out(queue, own, faces.length, appeal, room)


@helper
def _share_out(queue: Floats, own: Cells, length: Floats, appeal: Floats, room: Floats) -> None:
    """Deal one entrance's queue to its faces by their appeal. Who finds one full goes elsewhere."""
    waiting = capacity = width = 0.0
    for f in own:
        waiting, capacity, width = waiting + queue[f], capacity + room[f], width + length[f]
    if waiting >= capacity:
        for f in own:
            queue[f] = room[f] + (waiting - capacity) / width * length[f]
        return
    level, filled = 0.0, -1
    for _ in own:  # the level rises until no further face fills up
        taken, open_appeal, full = 0.0, 0.0, 0
        for f in own:
            if level * appeal[f] >= room[f]:
                taken, full = taken + room[f], full + 1
            else:
                open_appeal += appeal[f]
        if full == filled or full == own.size:
            break
        level, filled = max(level, (waiting - taken) / open_appeal), full
    for f in own:
        queue[f] = min(level * appeal[f], room[f])


@helper
def let_in(
    density: Floats, counts: Counts, faces: InflowFaces, reach: Floats, old: People, bounds: Bounds
) -> None:
    """A face passes at most its ``reach`` times the volume's supply. Those of one volume share."""
    queue, area, most = counts.queue, bounds.mesh.area, bounds.most
    start = 0
    while start < queue.size:
        c, end, coming, room, spare = faces.volume[start], start, 0.0, 0.0, most
        rate = supply(old.total[c], old.fraction[c], bounds.peak)
        while end < queue.size and faces.volume[end] == c:
            coming, room = coming + min(queue[end], rate * reach[end]), max(room, rate * reach[end])
            end += 1
        for crowd in range(len(density)):
            spare -= density[crowd, c]
        spare -= old.held[c] if old.held.size else 0.0
        room = min(room, max(spare, 0.0) * area[c])
        for f in range(start, end):
            passed = min(queue[f], rate * reach[f]) * (room / coming if coming > room else 1.0)
            queue[f] -= passed
            density[faces.crowd[f], c] += passed / area[c]
            counts.entered[f] += passed
        start = end
