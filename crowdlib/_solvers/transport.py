"""Kernels of the conservation law ρₜ + ∇·(ρ V) = 0.

``flux[c]`` is the flow, in people/(m s), from cell ``c`` to cell ``c + step``; ``step`` is 1 along
x and the stride along y. Each flux leaves one cell and enters the next, so people are conserved.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import inlined, kernel
from crowdlib._solvers.lattice import Bytes, Cells, Flags

EMPTY = 1e-100  # a thinner crowd becomes zero, before it underflows


class Peak(NamedTuple):
    """The top of the speed law's flow, at a free speed of 1."""

    density: float
    flow: float


class Side(NamedTuple):
    """The people at one face of each cell, or at its centre."""

    density: Floats  # [crowd, cell]
    total: Floats
    fraction: Floats  # speed over free speed


class Axis(NamedTuple):
    step: int  # to the next cell in a flat field
    bit: int  # of the link to it; the link back has twice that


class Motion(NamedTuple):
    """How one crowd moves along one axis."""

    crowd: int
    links: Bytes
    forward: Floats  # the parts of its headings
    backward: Floats
    speed: Floats  # the free speed times the penalty


class Narrows(NamedTuple):
    """Narrow place ``g`` has the (axis, cell) pairs ``faces[first[g]:first[g + 1]]``."""

    faces: Cells
    first: Cells
    limit: Floats


class Outlet(NamedTuple):
    """An exit."""

    cells: Cells
    widths: Floats  # that each cell drains, in cells
    limit: float


@inlined
def _demand(side: Side, c: int, peak: Peak) -> float:
    """The flow that a cell can send, at a free speed of 1."""
    total, fraction = side.total[c], side.fraction[c]
    return total * fraction if total < peak.density else peak.flow


@inlined
def _supply(side: Side, c: int, peak: Peak) -> float:
    """The flow that a cell can take."""
    total, fraction = side.total[c], side.fraction[c]
    return peak.flow if total < peak.density else total * fraction


@inlined
def _summand(flow: float) -> float:
    """The size of a flow, rounded up so that sums are exact and the same in a mirrored room."""
    return np.ceil(abs(flow) * 2.0**40) * 2.0**-40


@kernel
def godunov(flux: Floats, axis: Axis, motion: Motion, front: Side, back: Side, peak: Peak) -> None:
    """The lesser of demand and supply, shared among the crowds and directed by their headings."""
    own_front, own_back, links = (
        front.density[motion.crowd],
        back.density[motion.crowd],
        motion.links,
    )
    for i in range(flux.size - axis.step):
        c, n = np.uint64(i), np.uint64(i + axis.step)
        out = min(_demand(front, c, peak), _supply(back, n, peak))
        into = min(_demand(back, n, peak), _supply(front, c, peak))
        out *= own_front[c] / max(front.total[c], EMPTY) * motion.forward[c] * motion.speed[c]
        into *= own_back[n] / max(back.total[n], EMPTY) * motion.backward[n] * motion.speed[n]
        flux[c] = (out if links[c] & axis.bit else 0.0) - (
            into if links[n] & (2 * axis.bit) else 0.0
        )
    flux[flux.size - axis.step :] = 0.0


@kernel
def lax_friedrichs(
    flux: Floats, axis: Axis, motion: Motion, centre: Side, viscosity: float
) -> None:
    """The mean of the two cells' flows, plus diffusion; ``viscosity`` is h / (4 Δt)."""
    own, fraction, speed = centre.density[motion.crowd], centre.fraction, motion.speed
    for i in range(flux.size - axis.step):
        c, n = np.uint64(i), np.uint64(i + axis.step)
        here = own[c] * fraction[c] * speed[c] * (motion.forward[c] - motion.backward[c])
        there = own[n] * fraction[n] * speed[n] * (motion.forward[n] - motion.backward[n])
        mean = 0.5 * (here + there) + viscosity * (own[c] - own[n])
        flux[c] = mean if motion.links[c] & axis.bit else 0.0
    flux[flux.size - axis.step :] = 0.0


@kernel
def reconstruct(front: Floats, back: Floats, density: Floats, axis: Axis, links: Bytes) -> None:
    """MUSCL: the density at each cell's two faces, from the monotonised central slope."""
    step, bit = axis
    front[:], back[:] = 0.0, 0.0
    for i in range(density.size - 2 * step):
        c = np.uint64(i + step)
        ahead, behind = density[np.uint64(i + 2 * step)] - density[c], density[c] - density[i]
        half = min(abs(ahead), abs(behind), 0.25 * abs(ahead + behind))
        smooth = (ahead * behind > 0) & (links[c] & bit != 0) & (links[c] & (2 * bit) != 0)
        half = (half if ahead > 0 else -half) if smooth else 0.0
        front[c], back[c] = density[c] + half, density[c] - half


@kernel
def throttle(flux: Floats, free_speed: Floats, narrows: Narrows) -> None:
    """Hold the flow over each narrow place to its limit.

    ``flux`` is ``[crowd, axis, cell]``. Where narrows share a face, the tighter one counts.
    """
    faces, first, limit = narrows
    allowed = np.empty(limit.size)
    for g in range(limit.size):
        flow = 0.0
        for f in range(first[g], first[g + 1]):
            for crowd in range(free_speed.size):
                flow += _summand(flux[crowd, faces[f, 0], faces[f, 1]] / free_speed[crowd])
        allowed[g] = limit[g] / flow if flow > limit[g] else 1.0
    for crowd in range(free_speed.size):
        wanted = np.empty(len(faces))
        for f in range(len(faces)):
            wanted[f] = flux[crowd, faces[f, 0], faces[f, 1]]
        for g in range(limit.size):
            for f in range(first[g], first[g + 1] if allowed[g] < 1 else 0):
                if abs(wanted[f]) * allowed[g] < abs(flux[crowd, faces[f, 0], faces[f, 1]]):
                    flux[crowd, faces[f, 0], faces[f, 1]] = wanted[f] * allowed[g]


@kernel
def leave_room(flux: Floats, total: Floats, stride: int, ratio: float, most: float) -> None:
    """Where streams merge, hold back what would fill a cell beyond the law's maximum density."""
    admitted = np.zeros(total.size)  # first what is coming, then the share of it that fits
    for crowd in range(len(flux)):
        for i in range(total.size - stride):
            c, west = np.uint64(i + stride), np.uint64(i + stride - 1)
            along_x = max(flux[crowd, 0, west], 0.0) - min(flux[crowd, 0, c], 0.0)
            along_y = max(flux[crowd, 1, i], 0.0) - min(flux[crowd, 1, c], 0.0)
            admitted[c] += ratio * (along_x + along_y)
    for i in range(total.size):
        room = max(most - total[i], 0.0)
        admitted[i] = room / admitted[i] if admitted[i] > room else 1.0
    for crowd in range(len(flux)):
        for axis, step in enumerate((1, stride)):
            for i in range(total.size - step):
                here, there, flow = admitted[i], admitted[np.uint64(i + step)], flux[crowd, axis, i]
                flux[crowd, axis, i] = flow * (there if flow > 0 else here)


@kernel
def apply(density: Floats, flux: Floats, stride: int, ratio: float) -> None:
    """One Euler step for one crowd; ``ratio`` is Δt / h."""
    for i in range(density.size - stride):
        c = np.uint64(i + stride)
        along_x = flux[0, c] - flux[0, np.uint64(i + stride - 1)]
        new = density[c] - ratio * (along_x + (flux[1, c] - flux[1, i]))
        density[c] = 0.0 if abs(new) < EMPTY or -1e-14 < new < 0 else new  # rounding only


@kernel
def outflow(
    outlet: Outlet, uses: Flags, centre: Side, peak: Peak, speed: Floats, free_speed: Floats
) -> Floats:
    """The flow out of one exit, ``[crowd, cell of the exit]``: the demand, within its limit."""
    density, limit = centre.density, outlet.limit
    flows, load = np.zeros((len(density), outlet.cells.size)), 0.0
    for i, c in enumerate(outlet.cells):
        sent = outlet.widths[i] * _demand(centre, c, peak) / max(centre.total[c], EMPTY)
        for crowd in range(len(density)):
            if uses[crowd]:
                flows[crowd, i] = sent * density[crowd, c] * speed[crowd, c]
                load += _summand(flows[crowd, i] / free_speed[crowd])
    return flows * (limit / load if load > limit else 1.0)


@kernel
def drain(exited: Floats, density: Floats, cells: Cells, flows: Floats, ratio: float) -> None:
    """Take an exit's outflow from its cells, as far as they hold it, and count it."""
    for i, c in enumerate(cells):
        for crowd in range(len(density)):
            leaving = min(ratio * flows[crowd, i], density[crowd, c])
            density[crowd, c] -= leaving
            exited[crowd] += leaving


@kernel
def supply(centre: Side, peak: Peak, feeds: Cells) -> Floats:
    """The flow that the cell of each feed, a pair (crowd, cell), can take."""
    flows = np.empty(len(feeds))
    for f in range(len(feeds)):
        flows[f] = _supply(centre, feeds[f, 1], peak)
    return flows


@kernel
def admit(
    entered: Floats, queue: Floats, density: Floats, feeds: Cells, intake: Floats, most: float
) -> None:
    """Move people from the queue of each feed into its cell, and count them.

    ``queue`` and ``intake``, the most that a feed passes, are densities. The feeds of one cell are
    adjacent, and share the cell's intake.
    """
    start = 0
    while start < len(feeds):
        c, end, coming, room, spare = feeds[start, 1], start, 0.0, 0.0, most
        while end < len(feeds) and feeds[end, 1] == c:
            coming, room = coming + min(queue[end], intake[end]), max(room, intake[end])
            end += 1
        for crowd in range(len(density)):
            spare -= density[crowd, c]
        room = min(room, max(spare, 0.0))
        for f in range(start, end):
            passed = min(queue[f], intake[f]) * (room / coming if coming > room else 1.0)
            queue[f] -= passed
            density[feeds[f, 0], c] += passed
            entered[feeds[f, 0]] += passed
        start = end
