"""Let people in. A *feed* is the part of an entrance that leads into one volume.

People are counted as densities in a whole cell.
"""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper
from crowdlib._solvers.fluxes import Peak, People, supply
from crowdlib._solvers.lattice import Cells
from crowdlib._solvers.transport import Bounds, fill_ghosts

_INDIFFERENCE = 0.3  # s; a way that is this much slower is e times less popular


class Feeds(NamedTuple):
    """All the feeds, sorted by their volumes."""

    crowd: Cells
    volume: Cells
    entrance: Cells
    length: Floats  # in m, over the area of a cell
    pooled: Cells  # the entrances whose people step in wherever their way is quickest


class Inflows(NamedTuple):
    entrance: Cells
    rate: Floats  # in people/(m s)
    since: Floats
    until: Floats


class Offers(NamedTuple):
    """Working memory for sharing out the arrivals. All but the first have a place for each feed."""

    arrivals: Floats  # [entrance], for each metre
    reach: Floats  # the feed's length, times the way that one walks in a step
    own: Cells  # the feeds of one entrance
    appeal: Floats
    room: Floats

    @classmethod
    def empty(cls, feeds: Feeds, inflows: Inflows) -> "Offers":
        reach, appeal, room = np.empty((3, feeds.crowd.size))
        return cls(np.empty(inflows.entrance.size), reach, np.empty_like(feeds.crowd), appeal, room)


@helper
def admit(
    density: Floats,
    entered: Floats,
    queue: Floats,
    offers: Offers,
    feeds: Feeds,
    inflows: Inflows,
    people: People,
    time: Floats,
    speed: Floats,
    bounds: Bounds,
    now: float,
    step: float,
) -> None:
    """Queue a step's arrivals, move those who fit into ``density``, and count them.

    ``people``, and each crowd's ``time`` to the exit and ``speed``, are those before the step.
    """
    arrivals, reach, own, appeal, room = offers
    arrivals.fill(0.0)
    for i, entrance in enumerate(inflows.entrance):
        seconds = min(now + step, inflows.until[i]) - max(now, inflows.since[i])
        arrivals[entrance] += inflows.rate[i] * max(seconds, 0.0)
    for f in range(queue.size):
        queue[f] += arrivals[feeds.entrance[f]] * feeds.length[f]
        reach[f] = feeds.length[f] * bounds.free_speed[feeds.crowd[f]] * step
    for entrance in feeds.pooled:
        count, best = 0, math.inf
        for f in range(queue.size):
            crowd, c = feeds.crowd[f], feeds.volume[f]
            if feeds.entrance[f] == entrance:
                own[count], count, best = f, count + 1, min(best, time[crowd, c])
                reach[f] = feeds.length[f] * speed[crowd, c] * step
                room[f] = reach[f] * supply(people.total[c], people.fraction[c], bounds.peak)
        for f in own[:count]:
            late = time[feeds.crowd[f], feeds.volume[f]] - best if best < math.inf else 0.0
            appeal[f] = feeds.length[f] * math.exp(-min(late / _INDIFFERENCE, 300.0))
        _share_out(queue, own[:count], feeds.length, appeal, room)
    _step_in(
        density, entered, queue, feeds, reach, people, bounds.mesh.area, bounds.peak, bounds.most
    )
    fill_ghosts(density, bounds.mesh.ghosts)


@helper
def _share_out(queue: Floats, own: Cells, length: Floats, appeal: Floats, room: Floats) -> None:
    """Deal one entrance's queue to its feeds by their appeal. Who finds one full goes elsewhere."""
    waiting = capacity = width = 0.0
    for f in own:
        waiting, capacity, width = waiting + queue[f], capacity + room[f], width + length[f]
    if waiting >= capacity:
        for f in own:
            queue[f] = room[f] + (waiting - capacity) / width * length[f]
        return
    level, filled = 0.0, -1
    for _ in own:  # the level rises until no further feed fills up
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
def _step_in(
    density: Floats,
    entered: Floats,
    queue: Floats,
    feeds: Feeds,
    reach: Floats,
    people: People,
    area: Floats,
    peak: Peak,
    most: float,
) -> None:
    """A feed passes at most its ``reach`` times the volume's supply. Those of one volume share."""
    start = 0
    while start < queue.size:
        c, end, coming, room, spare = feeds.volume[start], start, 0.0, 0.0, most
        rate = supply(people.total[c], people.fraction[c], peak)
        while end < queue.size and feeds.volume[end] == c:
            coming, room = coming + min(queue[end], rate * reach[end]), max(room, rate * reach[end])
            end += 1
        for crowd in range(len(density)):
            spare -= density[crowd, c]
        room = min(room, max(spare, 0.0) * area[c])
        for f in range(start, end):
            passed = min(queue[f], rate * reach[f]) * (room / coming if coming > room else 1.0)
            queue[f] -= passed
            density[feeds.crowd[f], c] += passed / area[c]
            entered[feeds.crowd[f]] += passed
        start = end
