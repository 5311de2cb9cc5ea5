"""Let people in. A *feed* is a pair (crowd, volume): the part of an entrance into one volume.

People are counted as densities in a whole cell.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import kernel
from crowdlib._solvers.fluxes import Peak, People, supply
from crowdlib._solvers.lattice import Cells

_INDIFFERENCE = 0.3  # s; a way that is this much slower is e times less popular


@kernel
def share_out(
    queue: Floats,
    lengths: Floats,
    time: Floats,
    reach: Floats,
    cells: Cells,
    people: People,
    peak: Peak,
) -> None:
    """Deal one entrance's queue to its feeds by their appeal. Those who find one full go elsewhere.

    ``time`` is the time to the exit from each cell, and ``reach`` is as in ``admit``.
    """
    waiting, best = queue.sum(), time[cells].min()
    appeal, room = lengths.copy(), reach.copy()
    for f, c in enumerate(cells):
        room[f] *= supply(people.total[c], people.fraction[c], peak)
        if best < np.inf:
            appeal[f] *= np.exp(-min((time[c] - best) / _INDIFFERENCE, 300.0))
    if waiting >= room.sum():
        spare = (waiting - room.sum()) / lengths.sum()
        for f in range(cells.size):
            queue[f] = room[f] + spare * lengths[f]
        return
    level, filled = 0.0, -1
    for _ in range(cells.size):  # the level rises until no further feed fills up
        taken, open_appeal, full = 0.0, 0.0, 0
        for f in range(cells.size):
            if level * appeal[f] >= room[f]:
                taken, full = taken + room[f], full + 1
            else:
                open_appeal += appeal[f]
        if full == filled or full == cells.size:
            break
        level, filled = max(level, (waiting - taken) / open_appeal), full
    for f in range(cells.size):
        queue[f] = min(level * appeal[f], room[f])


@kernel
def admit(
    entered: Floats,
    queue: Floats,
    feeds: Cells,
    reach: Floats,
    people: People,
    area: Floats,
    peak: Peak,
    most: float,
) -> None:
    """Move people from the queue of each feed inside, and count them.

    A feed passes at most its ``reach`` times the volume's supply. The feeds of one volume are
    adjacent, and share that intake.
    """
    start, density = 0, people.density
    while start < len(feeds):
        c, end, coming, room, spare = feeds[start, 1], start, 0.0, 0.0, most
        rate = supply(people.total[c], people.fraction[c], peak)
        while end < len(feeds) and feeds[end, 1] == c:
            coming, room = coming + min(queue[end], rate * reach[end]), max(room, rate * reach[end])
            end += 1
        for crowd in range(len(density)):
            spare -= density[crowd, c]
        room = min(room, max(spare, 0.0) * area[c])
        for f in range(start, end):
            passed = min(queue[f], rate * reach[f]) * (room / coming if coming > room else 1.0)
            queue[f] -= passed
            density[feeds[f, 0], c] += passed / area[c]
            entered[feeds[f, 0]] += passed
        start = end
