"""Hold the fluxes to what an opening passes, and to what a volume has or can take.

Each flux leaves one volume and enters another, so people are conserved however it is limited.
``ratio`` is Δt / h.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import (
    Cells,
    Gates,
    Mesh,
    Outflow,
    Slack,
    Window,
    end,
    exact,
    short_strip,
    strip,
    strips,
)
from crowdlib._solvers.jit import helper
from crowdlib._solvers.transport.fluxes import BOUNDLESS, Peak
from crowdlib._solvers.transport.totals import People


class Bounds(NamedTuple):
    """What holds the fluxes in, for a whole run."""

    mesh: Mesh
    outflow: Outflow
    gates: Gates
    peak: Peak
    most: float  # the law's maximum density
    free_speed: Floats  # [crowd]
    door_flow: float  # zero if doors have the law's capacity


class Tallies(NamedTuple):
    """Working memory for limiting the fluxes and adding them up."""

    allowed: Floats  # [gate]: the share of its fluxes that passes
    wanted: Floats  # each flux of the gates, before that
    summed: Floats  # the fluxes of each volume
    room: Floats  # the density that each volume can still take

    @classmethod
    def empty(cls, bounds: Bounds) -> "Tallies":
        gates, size = bounds.gates, bounds.mesh.area.size
        return cls(*map(np.empty, (gates.width.size, gates.fluxes.size, size, size)))


@helper
def throttle(flux: Floats, tallies: Tallies, bounds: Bounds, shared: bool) -> None:
    """Hold the flow through each gate to its capacity. Of two gates on a flux, the tighter counts.

    Faces that are ``shared`` by two openings go first, and the others then get what is left.
    A model without a capacity passes the share of each flux that the true width allows.
    """
    gates, allowed, wanted = bounds.gates, tallies.allowed, tallies.wanted
    for g in range(allowed.size):
        allowed[g] = min(gates.width[g] / gates.span[g], 1) if bounds.peak.flow == BOUNDLESS else 1
        own_limit = bounds.door_flow > 0 and gates.door[g]
        flow, taken = 0.0, 0.0
        for i in range(gates.first[g], gates.first[g + 1]):
            for crowd in range(len(flux)):
                pace = 1.0 if own_limit else bounds.free_speed[crowd]
                part = exact(gates.counted[i] * abs(flux[crowd, gates.fluxes[i]]) / pace)
                if shared or gates.counted[i] == 1:
                    flow += part
                else:
                    taken += part
        left = max(
            gates.width[g] * (bounds.door_flow if own_limit else bounds.peak.flow) - taken, 0
        )
        if flow > left:
            allowed[g] = min(allowed[g], left / flow)
    for own in flux:
        for i in range(wanted.size):
            wanted[i] = own[gates.fluxes[i]]
        for g in range(allowed.size):
            for i in range(gates.first[g], gates.first[g + 1] if allowed[g] < 1 else 0):
                due = shared == (gates.counted[i] < 1)
                if due and abs(wanted[i]) * allowed[g] < abs(own[gates.fluxes[i]]):
                    own[gates.fluxes[i]] = wanted[i] * allowed[g]


@helper
def _add_gross(
    gross: Floats, flux: Floats, mesh: Mesh, outflow: Outflow, window: Window, sign: float
) -> None:
    """Add up what leaves each volume, or with ``sign`` −1 what enters it. Nothing cancels."""
    size, stride, seams = mesh.area.size, mesh.stride, mesh.seams
    for s in range(seams.low.size):
        gross[seams.low[s]] += max(sign * exact(flux[2 * size + s]), 0.0)
        gross[seams.high[s]] += max(-sign * exact(flux[2 * size + s]), 0.0)
    for d in range(outflow.volume.size):
        gross[outflow.volume[d]] += max(sign * exact(flux[2 * size + seams.low.size + d]), 0.0)
    east, north = flux[:size], flux[size:]
    for first in strips(window):
        for i in range(max(first - stride, 0), end(window, first) - stride):
            c, west = np.uint64(i + stride), np.uint64(i + stride - 1)
            along_x = max(sign * east[c], 0.0) - min(sign * east[west], 0.0)
            gross[c] += along_x + (max(sign * north[c], 0.0) - min(sign * north[np.uint64(i)], 0.0))


@helper
def _scale(
    flux: Floats, shares: Floats, mesh: Mesh, outflow: Outflow, window: Window, sign: float
) -> None:
    """Scale each flux by the share of the volume that it leaves, or with ``sign`` −1 enters."""
    size, seams = mesh.area.size, mesh.seams
    for axis, step in enumerate((1, mesh.stride)):
        across = flux[axis * size : (axis + 1) * size]
        for first in strips(window):
            for i in short_strip(window, first, axis, 1):
                c = np.uint64(i)
                low, high = shares[c], shares[np.uint64(i + step)]
                across[c] *= low if sign * across[c] > 0 else high
    for s in range(seams.low.size):
        flux[2 * size + s] *= shares[
            seams.low[s] if sign * flux[2 * size + s] > 0 else seams.high[s]
        ]
    for d in range(outflow.volume.size if sign > 0 else 0):
        flux[2 * size + seams.low.size + d] *= shares[outflow.volume[d]]


@helper
def _to_shares(gross: Floats, most: Floats, area: Floats, window: Window, ratio: float) -> bool:
    """Turn each gross flux into the share that moves at ``most`` a density. Is any below 1?"""
    any_short = False
    for first in strips(window):
        for c in strip(window, first):
            allowed, asked = max(most[c], 0.0) * area[c], ratio * gross[c]
            any_short |= asked > allowed
            gross[c] = allowed / asked if asked > allowed else 1.0
    return any_short


@helper
def limit(flux: Floats, tallies: Tallies, people: People, bounds: Bounds, ratio: float) -> None:
    """Let no volume give more people than it has, or take more than the law's maximum density."""
    mesh, outflow, most = bounds.mesh, bounds.outflow, bounds.most
    gross, room, window = tallies.summed, tallies.room, people.window
    for crowd in range(len(flux)):
        gross.fill(0.0)
        _add_gross(gross, flux[crowd], mesh, outflow, window, 1.0)
        if _to_shares(gross, people.density[crowd], mesh.area, window, ratio):
            _scale(flux[crowd], gross, mesh, outflow, window, 1.0)
    if most < np.inf:
        gross.fill(0.0)
        for first in strips(window):
            for c in strip(window, first):
                room[c] = most - people.total[c]
        for crowd in range(len(flux)):
            _add_gross(gross, flux[crowd], mesh, outflow, window, -1.0)
        if _to_shares(gross, room, mesh.area, window, ratio):
            for crowd in range(len(flux)):
                _scale(flux[crowd], gross, mesh, outflow, window, -1.0)


@helper
def ease(
    eased: Floats, speed: Floats, people: People, slack: Slack, at_doors: Cells, bounds: Bounds
) -> None:
    """The speeds, with what a jam gains at a door and beside a narrow place; see narrows.py."""
    peak = bounds.peak
    for crowd, free_speed in enumerate(bounds.free_speed):
        own = eased[crowd]
        for c in range(own.size):
            own[c] = speed[crowd, c]
        for i, c in enumerate(slack.cells):
            own[c] *= min(max(people.total[c] / peak.density, 1.0), 1 + slack.most[i])
        gain = max(bounds.door_flow / (peak.flow * free_speed), 1.0)
        for c in at_doors:  # nobody exceeds their free speed
            own[c] *= min(gain, 1 / max(people.fraction[c], 1e-9))
