"""What crosses each face, under each of the three schemes. See ``grid.py`` for the layout.

A crowd's *demand* is the flow that it could send out of a cell, and a cell's *supply* is the flow
that it could take in, both at a free speed of 1.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes, Flags, Mesh, Window, exact, short_strip, strip, strips
from crowdlib._solvers.jit import helper, inlined
from crowdlib._solvers.transport.totals import People

EMPTY = 1e-100  # a thinner crowd becomes zero, before it underflows
BOUNDLESS = 1e100  # the capacity of the non-local model, which has none
SIDES = 10


class Peak(NamedTuple):
    """The top of the speed law's flow, at a free speed of 1."""

    density: float
    flow: float


class Motion(NamedTuple):
    policy: Floats  # [crowd, direction, cell]
    speed: Floats  # [crowd, cell]: the free speed times the penalties
    links: Bytes  # [crowd, cell]; zero in a crowd's own exits
    time: Floats  # [crowd, cell]: to the exit
    users: Flags  # [exit, crowd]


@inlined
def demand(total: float, fraction: float, peak: Peak) -> float:
    return total * fraction if total < peak.density else peak.flow


@inlined
def supply(total: float, fraction: float, peak: Peak) -> float:
    return peak.flow if total < peak.density else total * fraction


@inlined
def _half_slope(behind: float, here: float, ahead: float) -> float:
    """Half the monotonised central slope: from a cell's mean to the value at its front face."""
    back, front = here - behind, ahead - here
    half = min(abs(front), abs(back), 0.25 * abs(front + back))
    return (half if front > 0 else -half) if front * back > 0 else 0.0


@helper
def half_slopes(slopes: Floats, field: Floats, mesh: Mesh, window: Window) -> None:
    """Half a limited slope along x and along y, in the cells that are in line with the lattice."""
    for axis, step in enumerate((1, mesh.stride)):
        for first in strips(window):
            for i in short_strip(window, first, axis, 2):
                behind, c, ahead = np.uint64(i), np.uint64(i + step), np.uint64(i + 2 * step)
                slope = _half_slope(field[behind], field[c], field[ahead])
                slopes[axis, c] = slope if mesh.in_line[c] >> axis & 1 else 0.0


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


@helper
def godunov(
    flux: Floats,
    sides: Floats,
    mesh: Mesh,
    people: People,
    motion: Motion,
    peak: Peak,
    trace: float,
    sharp: bool,
) -> None:
    """The lesser of demand and supply, shared among the crowds and directed by their headings.

    With ``sharp`` it is MUSCL: demand and supply have a limited slope within each cell. A mere
    ``trace`` stays where it is, so it makes no difference whether the window holds it.
    ``sides`` is working memory: ``SIDES`` fields.
    """
    size, total, seams, window = mesh.area.size, people.total, mesh.seams, people.window
    wanted, room = sides[0], sides[1]  # everyone's demand, and the supply
    own, rise = sides[2], sides[3]  # one crowd's demand, and its slope along the stream on the rim
    for field in wanted, room, own, rise:
        field.fill(0.0)
    for first in strips(window):
        for i in strip(window, first):
            wanted[i] = demand(total[i] if total[i] > trace else 0.0, people.fraction[i], peak)
            room[i] = supply(total[i], people.fraction[i], peak)
    wanted_slope, room_slope = sides[4:6], sides[6:8]
    alone = len(flux) == 1 and not people.held.size  # then all the demand is one crowd's
    own_slope = wanted_slope if alone else sides[8:10]
    if sharp:
        half_slopes(wanted_slope, wanted, mesh, window)
        half_slopes(room_slope, room, mesh, window)
    for crowd in range(len(flux)):
        policy, speed, links = motion.policy[crowd], motion.speed[crowd], motion.links[crowd]
        for first in strips(window):
            for i in strip(window, first):
                own[i] = wanted[i] * (people.density[crowd, i] / max(total[i], EMPTY))
        if sharp:
            _rises(rise, own, policy, mesh)
            if not alone:
                half_slopes(own_slope, own, mesh, window)
        for axis, step in enumerate((1, mesh.stride)):
            across, width = flux[crowd, axis * size : (axis + 1) * size], mesh.width[axis]
            forward, backward = policy[2 * axis], policy[2 * axis + 1]
            for first in strips(window):
                for i in short_strip(window, first, axis, 3):
                    c, n = np.uint64(i + step), np.uint64(i + 2 * step)
                    own_c, wanted_c, room_c = own[c], wanted[c], room[c]
                    own_n, wanted_n, room_n = own[n], wanted[n], room[n]
                    if sharp:
                        own_c = own_c + own_slope[axis, c] + rise[c]
                        own_n = own_n - own_slope[axis, n] + rise[n]
                        wanted_c = wanted_c + wanted_slope[axis, c] + rise[c]
                        wanted_n = wanted_n - wanted_slope[axis, n] + rise[n]
                        room_c, room_n = room_c + room_slope[axis, c], room_n - room_slope[axis, n]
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


@helper
def lax_friedrichs(
    flux: Floats, mesh: Mesh, people: People, motion: Motion, viscosity: float
) -> None:
    """The mean of the two cells' flows, plus diffusion; ``viscosity`` is h / (4 Δt)."""
    size, fraction, seams, window = mesh.area.size, people.fraction, mesh.seams, people.window
    for crowd in range(len(flux)):
        own, policy, speed = people.density[crowd], motion.policy[crowd], motion.speed[crowd]
        for axis, step in enumerate((1, mesh.stride)):
            across, width = flux[crowd, axis * size : (axis + 1) * size], mesh.width[axis]
            forward, backward = policy[2 * axis], policy[2 * axis + 1]
            for first in strips(window):
                for i in short_strip(window, first, axis, 1):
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
