"""The currents of ``passing.py``, and what planners make of them. See ``update.Current``."""

import math

from crowdlib._checks import Floats
from crowdlib._solvers.grid import DRIFT, Bytes, Cells
from crowdlib._solvers.hjb.policies import log_slowness_of
from crowdlib._solvers.hjb.update import Problem
from crowdlib._solvers.jit import kernel
from crowdlib._solvers.transport.totals import People


@kernel
def find(current: Floats, pace: Floats, routes: Floats, people: People) -> None:
    """Fill in the parts of each crowd's E, from σ and the parts of each crowd's n."""
    current.fill(0.0)
    for c in range(pace.size):
        for i in range(len(routes) if pace[c] * people.total[c] else 0):
            for forward in 0, 2:
                own, along = routes[i, forward, c] - routes[i, forward + 1, c], 0.0
                for j in range(len(routes)):
                    other = routes[j, forward, c] - routes[j, forward + 1, c]
                    along += people.density[j, c] / people.total[c] * (own - other)
                current[i, forward, c] = max(pace[c] * along, 0.0)
                current[i, forward + 1, c] = max(-pace[c] * along, 0.0)


@kernel
def reckon(drift: Floats, links: Bytes, current: Floats, length: Floats) -> None:
    """A current's rate along each open link, and DRIFT in the ``links`` of cells that have one.

    ``length`` is that of each cell, as each crowd reckons it.
    """
    for i in range(len(links)):
        for c in range(length.shape[1]):
            link = links[i, c] & (255 - DRIFT)
            for direction in range(4):
                drift[i, direction, c] = 0.0
                if current[i, direction, c] and link >> direction & 1:
                    drift[i, direction, c] = current[i, direction, c] / length[i, c]
                    link |= DRIFT
            links[i, c] = link


@kernel
def hasten(
    crossings: Floats, cells: Cells, outward: Floats, current: Floats, length: Floats
) -> None:
    """Lower the seconds to cross the cells of an exit, where one crowd's current helps it out."""
    for i, c in enumerate(cells):
        speed = 0.0
        for direction in range(4):
            speed += current[direction, c] * (outward[direction, i] - outward[direction ^ 1, i])
        crossings[i] /= 1 + crossings[i] * max(speed, 0.0) / length[c]


@kernel
def add_to_routes(routes: Floats, regret: Floats, policy: Floats, p: Problem) -> None:
    """Add the current to a copy of ``policy``, and lower ``regret`` to the share people walk."""
    for c in range(regret.size):
        if p.hamiltonian.cost[c] < p.current.cost[c]:
            seconds = p.current.cost[c] * math.exp(log_slowness_of(p.hamiltonian, policy, c))
            for direction in range(4):
                routes[direction, c] += seconds * p.current.rate[direction, c]
            regret[c] *= policy[:, c].sum() / routes[:, c].sum()
