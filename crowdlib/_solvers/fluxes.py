"""What crosses each face, under each of the three schemes. See ``mesh.py`` for the layout.

A crowd's *demand* is the flow that it could send out of a cell, and a cell's *supply* is the flow
that it could take in, both at a free speed of 1.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper, inlined, kernel
from crowdlib._solvers.lattice import Bytes
from crowdlib._solvers.mesh import Mesh

EMPTY = 1e-100  # a thinner crowd becomes zero, before it underflows
BOUNDLESS = 1e100  # the capacity of the non-local model, which has none

Band = tuple[int, int]  # a first cell, and the one after the last


class Peak(NamedTuple):
    """The top of the speed law's flow, at a free speed of 1."""

    density: float
    flow: float


class People(NamedTuple):
    density: Floats  # [crowd, cell]
    total: Floats
    fraction: Floats  # speed over free speed
    band: Band  # whole rows of cells, outside which there is nobody to move


class Motion(NamedTuple):
    policy: Floats  # [crowd, direction, cell]
    speed: Floats  # [crowd, cell]: the free speed times the penalties
    links: Bytes  # [crowd, cell]; zero in a crowd's own exits


@inlined
def demand(total: float, fraction: float, peak: Peak) -> float:
    return total * fraction if total < peak.density else peak.flow


@inlined
def supply(total: float, fraction: float, peak: Peak) -> float:
    return peak.flow if total < peak.density else total * fraction


@inlined
def exact(flux: float) -> float:
    """A flux cut to so few digits that sums are exact, and the same in a mirrored room."""
    return np.trunc(flux * 2.0**44) * 2.0**-44


@inlined
def _half_slope(behind: float, here: float, ahead: float) -> float:
    """Half the monotonised central slope: from a cell's mean to the value at its front face."""
    back, front = here - behind, ahead - here
    half = min(abs(front), abs(back), 0.25 * abs(front + back))
    return (half if front > 0 else -half) if front * back > 0 else 0.0


@inlined
def _at_face(
    field: Floats, cells: tuple[int, int, int, int], sloped: tuple[float, float]
) -> tuple[float, float]:
    """The values on both sides of the face between the middle two of four cells in a row."""
    before, low, high, beyond = field[cells[0]], field[cells[1]], field[cells[2]], field[cells[3]]
    return (
        low + sloped[0] * _half_slope(before, low, high),
        high - sloped[1] * _half_slope(low, high, beyond),
    )


@inlined
def _sent(own: float, everyone: float, room: float) -> float:
    """One crowd's part of the lesser of demand and supply."""
    return own * (room / everyone if everyone > room else 1.0)


@inlined
def _net(out: float, back: float, low_links: int, high_links: int) -> float:
    """From one cell of their exit people may walk on to another, but not back onto the floor."""
    out = 0.0 if (low_links == 0) & (high_links != 0) else out
    return out - (0.0 if (high_links == 0) & (low_links != 0) else back)


@helper
def _rises(rise: Floats, own: Floats, policy: Floats, mesh: Mesh) -> None:
    """Half a limited slope along the stream, in each volume that is out of line with the lattice.

    Behind and ahead are the means over its faces, weighted by what the headings carry across each.
    """
    rim = mesh.rim
    for v, c in enumerate(rim.volume):
        behind = ahead = inward = outward = 0.0
        for f in range(rim.first[v], rim.first[v + 1]):
            direction, width = rim.direction[f], rim.width[f]
            leaving = exact(width * policy[direction, rim.own_guide[f]])
            coming = exact(width * policy[direction ^ 1, rim.other_guide[f]])
            ahead, outward = ahead + exact(leaving * own[rim.other[f]]), outward + leaving
            behind, inward = behind + exact(coming * own[rim.other[f]]), inward + coming
        rise[c] = _half_slope(behind / inward, own[c], ahead / outward) if inward * outward else 0.0


@kernel
def godunov(
    flux: Floats, mesh: Mesh, people: People, motion: Motion, peak: Peak, sharp: bool
) -> None:
    """The lesser of demand and supply, shared among the crowds and directed by their headings.

    With ``sharp`` it is MUSCL: demand and supply have a limited slope within each cell.
    """
    size, total, seams = mesh.area.size, people.total, mesh.seams
    wanted, room, own, rise = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    start, stop = people.band
    for i in range(np.uint64(start), np.uint64(stop)):
        wanted[i] = demand(total[i], people.fraction[i], peak)
        room[i] = supply(total[i], people.fraction[i], peak)
    for crowd in range(len(flux)):
        policy, speed, links = motion.policy[crowd], motion.speed[crowd], motion.links[crowd]
        for i in range(np.uint64(start), np.uint64(stop)):
            own[i] = wanted[i] * (people.density[crowd, i] / max(total[i], EMPTY))
        if sharp:
            _rises(rise, own, policy, mesh)
        for axis, step in enumerate((1, mesh.stride)):
            across, width = flux[crowd, axis * size : (axis + 1) * size], mesh.width[axis]
            forward, backward = policy[2 * axis], policy[2 * axis + 1]
            for i in range(start, stop - 3 * step):
                cells = (
                    np.uint64(i),
                    np.uint64(i + step),
                    np.uint64(i + 2 * step),
                    np.uint64(i + 3 * step),
                )
                c, n = cells[1], cells[2]
                if sharp:
                    sloped = (
                        1.0 * (mesh.in_line[c] >> axis & 1),
                        1.0 * (mesh.in_line[n] >> axis & 1),
                    )
                    own_c, own_n = _at_face(own, cells, sloped)
                    wanted_c, wanted_n = _at_face(wanted, cells, sloped)
                    room_c, room_n = _at_face(room, cells, sloped)
                    own_c, wanted_c = own_c + rise[c], wanted_c + rise[c]
                    own_n, wanted_n = own_n + rise[n], wanted_n + rise[n]
                else:
                    own_c, wanted_c, room_c = own[c], wanted[c], room[c]
                    own_n, wanted_n, room_n = own[n], wanted[n], room[n]
                out = _sent(own_c, wanted_c, room_n) * forward[c] * speed[c]
                back = _sent(own_n, wanted_n, room_c) * backward[n] * speed[n]
                across[c] = width[c] * _net(out, back, links[c], links[n])
        for s in range(seams.low.size):
            c, n, a, b = seams.low[s], seams.high[s], seams.low_guide[s], seams.high_guide[s]
            out = (
                _sent(own[c] + rise[c], wanted[c] + rise[c], room[n])
                * policy[2 * seams.axis[s], a]
                * speed[a]
            )
            back = (
                _sent(own[n] + rise[n], wanted[n] + rise[n], room[c])
                * policy[2 * seams.axis[s] + 1, b]
                * speed[b]
            )
            flux[crowd, 2 * size + s] = seams.width[s] * _net(out, back, links[a], links[b])


@kernel
def lax_friedrichs(
    flux: Floats, mesh: Mesh, people: People, motion: Motion, viscosity: float
) -> None:
    """The mean of the two cells' flows, plus diffusion; ``viscosity`` is h / (4 Δt)."""
    size, fraction, seams = mesh.area.size, people.fraction, mesh.seams
    for crowd in range(len(flux)):
        own, policy, speed = people.density[crowd], motion.policy[crowd], motion.speed[crowd]
        for axis, step in enumerate((1, mesh.stride)):
            across, width = flux[crowd, axis * size : (axis + 1) * size], mesh.width[axis]
            forward, backward = policy[2 * axis], policy[2 * axis + 1]
            for i in range(people.band[0], people.band[1] - step):
                c, n = np.uint64(i), np.uint64(i + step)
                here = own[c] * fraction[c] * speed[c] * (forward[c] - backward[c])
                there = own[n] * fraction[n] * speed[n] * (forward[n] - backward[n])
                across[c] = width[c] * (0.5 * (here + there) + viscosity * (own[c] - own[n]))
        for s in range(seams.low.size):
            low, high, a, b = seams.low[s], seams.high[s], seams.low_guide[s], seams.high_guide[s]
            forward, backward = policy[2 * seams.axis[s]], policy[2 * seams.axis[s] + 1]
            here = own[low] * fraction[low] * speed[a] * (forward[a] - backward[a])
            there = own[high] * fraction[high] * speed[b] * (forward[b] - backward[b])
            mean = 0.5 * (here + there) + viscosity * (own[low] - own[high])
            flux[crowd, 2 * size + s] = seams.width[s] * mean
