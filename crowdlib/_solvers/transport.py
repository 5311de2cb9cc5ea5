"""Kernels of the conservation law ρₜ + ∇·(ρ V) = 0.

``flux[c]`` is the flow, in people/(m s), from cell ``c`` to cell ``c + step``; ``step`` is 1 along
x and the stride along y. Each flux leaves one cell and enters the next, so people are conserved.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Bytes, Cells, Flags, inlined, kernel

# At the faces on one side of the cells: a crowd's density, the total, and speed over free speed.
Side = tuple[Floats, Floats, Floats]
EMPTY = 1e-100  # a thinner crowd becomes zero, before it underflows


@inlined
def _demand(total: float, fraction: float, law: tuple[float, float]) -> float:
    """The flow that a cell can send, at a free speed of 1."""
    return total * fraction if total < law[0] else law[1]


@inlined
def _supply(total: float, fraction: float, law: tuple[float, float]) -> float:
    """The flow that a cell can take."""
    return law[1] if total < law[0] else total * fraction


@inlined
def _summand(flow: float) -> float:
    """The size of a flow, rounded up so that sums are exact and the same in a mirrored room."""
    return np.ceil(abs(flow) * 2.0**40) * 2.0**-40


@kernel
def godunov(
    flux: Floats,
    step: int,
    bit: int,
    links: Bytes,
    parts: Floats,
    speed: Floats,
    front: Side,
    back: Side,
    law: tuple[float, float],
) -> None:
    """The lesser of demand and supply, shared among the crowds and directed by their headings.

    ``parts`` holds the forward and backward parts of the headings, ``speed`` the free speed times
    the penalty, and ``law`` the density and the flow at the speed law's peak.
    """
    for i in range(flux.size - step):
        c, n = np.uint64(i), np.uint64(i + step)
        own, total, fraction = front[0][c], front[1][c], front[2][c]
        own_n, total_n, fraction_n = back[0][n], back[1][n], back[2][n]
        out = min(_demand(total, fraction, law), _supply(total_n, fraction_n, law))
        into = min(_demand(total_n, fraction_n, law), _supply(total, fraction, law))
        out *= own / max(total, EMPTY) * parts[0, c] * speed[c]
        into *= own_n / max(total_n, EMPTY) * parts[1, n] * speed[n]
        flux[c] = (out if links[c] & bit else 0.0) - (into if links[n] & (2 * bit) else 0.0)
    flux[flux.size - step :] = 0.0


@kernel
def lax_friedrichs(
    flux: Floats,
    step: int,
    bit: int,
    links: Bytes,
    parts: Floats,
    speed: Floats,
    state: Side,
    viscosity: float,
) -> None:
    """The mean of the two cells' flows, plus diffusion; ``viscosity`` is h / (4 Δt)."""
    own, _, fraction = state
    for i in range(flux.size - step):
        c, n = np.uint64(i), np.uint64(i + step)
        here = own[c] * fraction[c] * speed[c] * (parts[0, c] - parts[1, c])
        there = own[n] * fraction[n] * speed[n] * (parts[0, n] - parts[1, n])
        flux[c] = 0.5 * (here + there) + viscosity * (own[c] - own[n]) if links[c] & bit else 0.0
    flux[flux.size - step :] = 0.0


@kernel
def reconstruct(
    front: Floats, back: Floats, density: Floats, step: int, bit: int, links: Bytes
) -> None:
    """MUSCL: the density at each cell's two faces, from the monotonised central slope."""
    front[:], back[:] = 0.0, 0.0
    for i in range(density.size - 2 * step):
        c = np.uint64(i + step)
        ahead, behind = density[np.uint64(i + 2 * step)] - density[c], density[c] - density[i]
        half = min(abs(ahead), abs(behind), 0.25 * abs(ahead + behind))
        smooth = (ahead * behind > 0) & (links[c] & bit != 0) & (links[c] & (2 * bit) != 0)
        half = (half if ahead > 0 else -half) if smooth else 0.0
        front[c], back[c] = density[c] + half, density[c] - half


@kernel
def throttle(flux: Floats, free_speed: Floats, faces: Cells, first: Cells, limit: Floats) -> None:
    """Hold the flow over each narrow place to its limit.

    ``flux`` is ``[crowd, axis, cell]``. Narrow ``g`` has the (axis, cell) pairs
    ``faces[first[g]:first[g + 1]]``. Where narrows share a face, the tighter one counts.
    """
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
def leave_room(
    flux: Floats, admitted: Floats, total: Floats, stride: int, ratio: float, most: float
) -> None:
    """Where streams merge, hold back what would fill a cell beyond the law's maximum density."""
    admitted[:] = 0.0  # first what is coming, then the share of it that fits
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
    density: Floats,
    total: Floats,
    fraction: Floats,
    law: tuple[float, float],
    speed: Floats,
    free_speed: Floats,
    cells: Cells,
    widths: Floats,
    uses: Flags,
    limit: float,
) -> Floats:
    """The flow out of one exit, ``[crowd, cell of the exit]``: the demand, within its limit."""
    flows, load = np.zeros((len(density), cells.size)), 0.0
    for i, c in enumerate(cells):
        sent = widths[i] * _demand(total[c], fraction[c], law) / max(total[c], EMPTY)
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
def supply(total: Floats, fraction: Floats, law: tuple[float, float], feeds: Cells) -> Floats:
    """The flow that the cell of each feed, a pair (crowd, cell), can take."""
    flows = np.empty(len(feeds))
    for f in range(len(feeds)):
        flows[f] = _supply(total[feeds[f, 1]], fraction[feeds[f, 1]], law)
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
