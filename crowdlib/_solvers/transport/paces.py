"""How fast the transport lets one person go from each cell to its neighbours.

Her *pace* towards a side is the share of her heading's speed that she makes good. It is the lesser
of demand and supply, over the density, times the share that the gates and limiters then pass.
Under MUSCL the supply has its slope, which sets the speed of a queue. The demand has none: its
slope sharpens the edges of a crowd, and makes nobody in it faster or slower.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Gates, Mesh
from crowdlib._solvers.jit import helper, inlined, kernel
from crowdlib._solvers.transport.boundaries import let_out
from crowdlib._solvers.transport.fluxes import Motion, demand, godunov, half_slopes, supply
from crowdlib._solvers.transport.limiters import ease, limit, throttle
from crowdlib._solvers.transport.step import Rules, Scratch, Step
from crowdlib._solvers.transport.totals import People


class Paces(NamedTuple):
    sides: Floats  # [crowd, direction, cell]
    out: Floats  # [crowd, cell]: into an exit, in the cells of one
    passed: Floats  # [crowd, face]: the share of each flux that the gates and limiters pass

    @classmethod
    def empty(cls, scratch: Scratch) -> "Paces":
        crowds, size = scratch.eased.shape
        return cls(np.zeros((crowds, 4, size)), np.zeros((crowds, size)), scratch.flux.copy())


@kernel
def find_paces(
    paces: Paces, people: People, scratch: Scratch, motion: Motion, rules: Rules, step: Step
) -> None:
    """Fill in the paces of a step. The window must be the whole floor."""
    bounds, flux, passed = rules.bounds, scratch.flux, paces.passed
    ease(scratch.eased, motion.speed, people, rules.slack, rules.at_doors, bounds)
    eased = Motion(motion.policy, scratch.eased, motion.links, motion.time, motion.users)
    flux.fill(0.0)
    godunov(flux, scratch.sides, bounds.mesh, people, eased, bounds.peak, rules.trace, False)
    let_out(flux, people, eased.speed, motion.users, bounds)
    for crowd in range(len(flux)):
        for f in range(flux.shape[1]):
            passed[crowd, f] = flux[crowd, f]
    for shared in (True, False):
        throttle(flux, scratch.tallies, bounds, shared)
    limit(flux, scratch.tallies, people, bounds, step.seconds / rules.cell_size)

    wanted, room, free = scratch.sides[0], scratch.sides[1], scratch.sides[2]
    slopes = scratch.sides[3:5]
    for c in range(free.size):
        wanted[c] = demand(people.total[c], people.fraction[c], bounds.peak)
        room[c] = supply(people.total[c], people.fraction[c], bounds.peak)
    slopes.fill(0.0)
    if step.from_halfway:
        half_slopes(slopes, room, bounds.mesh, people.window)
    outflow, first = bounds.outflow, flux.shape[1] - bounds.outflow.exit.size
    for crowd in range(len(flux)):
        _to_shares(passed[crowd], flux[crowd], scratch.tallies.allowed, bounds.gates)
        for c in range(free.size):  # the pace towards an empty cell
            free[c] = wanted[c] / people.total[c] if people.total[c] > rules.trace else 1.0
            free[c] *= eased.speed[crowd, c] / motion.speed[crowd, c]
            paces.out[crowd, c] = free[c]
        _across_faces(paces.sides[crowd], free, wanted, room, slopes, passed[crowd], bounds.mesh)
        for d, c in enumerate(outflow.guide):
            if motion.users[outflow.exit[d], crowd]:
                paces.out[crowd, c] = min(paces.out[crowd, c], free[c] * passed[crowd, first + d])


@helper
def _to_shares(wanted: Floats, flux: Floats, allowed: Floats, gates: Gates) -> None:
    """Turn the wanted fluxes into the shares that pass. A full gate's unused faces are no freer."""
    for f in range(wanted.size):
        wanted[f] = flux[f] / wanted[f] if wanted[f] else 1.0
    for g in range(allowed.size):
        for f in gates.fluxes[gates.first[g] : gates.first[g + 1]]:
            wanted[f] = min(wanted[f], allowed[g])


@inlined
def _admitted(wanted: float, room: float) -> float:
    return room / wanted if wanted > room else 1.0


@helper
def _across_faces(
    sides: Floats,
    free: Floats,
    wanted: Floats,
    room: Floats,
    slopes: Floats,
    passed: Floats,
    mesh: Mesh,
) -> None:
    """One crowd's paces. A seam that is held back slows the cells that guide it."""
    size, seams = free.size, mesh.seams
    for axis, step in enumerate((1, mesh.stride)):
        forward, backward, shares = sides[2 * axis], sides[2 * axis + 1], passed[axis * size :]
        for i in range(size - step):
            c, n = np.uint64(i), np.uint64(i + step)
            forward[c] = free[c] * _admitted(wanted[c], room[n] - slopes[axis, n]) * shares[c]
            backward[n] = free[n] * _admitted(wanted[n], room[c] + slopes[axis, c]) * shares[c]
    for s in range(seams.low.size):
        held, direction = passed[2 * size + s], 2 * seams.axis[s]
        a, b = seams.low_guide[s], seams.high_guide[s]
        if held < 1:
            forth, back = _admitted(wanted[a], room[b]), _admitted(wanted[b], room[a])
            sides[direction, a] = min(sides[direction, a], free[a] * forth * held)
            sides[direction + 1, b] = min(sides[direction + 1, b], free[b] * back * held)
