"""One step of the transport in one call: fluxes, boundaries, limits and the new totals."""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Cells, Fields, Slack, Window, end, exact, share_hosts, strips
from crowdlib._solvers.jit import helper, kernel
from crowdlib._solvers.transport.boundaries import (
    Counts,
    InflowFaces,
    InflowRates,
    arrive,
    let_in,
    let_out,
    offer,
)
from crowdlib._solvers.transport.fluxes import EMPTY, SIDES, Motion, godunov, lax_friedrichs
from crowdlib._solvers.transport.limiters import Bounds, Tallies, ease, limit, throttle
from crowdlib._solvers.transport.totals import Law, People, add_up, next_window


class Rules(NamedTuple):
    """All that stays the same for a whole run."""

    bounds: Bounds
    slack: Slack
    at_doors: Cells
    inflow: InflowFaces
    rates: InflowRates
    law: Law
    trace: float  # a density up to this is nobody
    kept: Window  # where people may appear; it ends before it starts if nowhere
    cell_size: float


class Scratch(NamedTuple):
    """Working memory. Only the fluxes are read after the call."""

    flux: Floats  # [crowd, face]
    eased: Floats  # [crowd, cell]: the speeds
    counts: Counts  # of a prediction
    sides: Floats
    tallies: Tallies
    offers: Floats

    @classmethod
    def empty(cls, bounds: Bounds, counts: Counts) -> "Scratch":
        crowds, size = counts.exited.shape[1], bounds.mesh.area.size
        return cls(
            np.empty((crowds, 2 * size + len(bounds.mesh.seams.low) + len(bounds.outflow.exit))),
            np.empty((crowds, size)),
            Counts(*map(np.zeros_like, counts)),
            np.empty((SIDES, size)),
            Tallies.empty(bounds),
            np.empty((3, counts.queue.size)),
        )


class Step(NamedTuple):
    """A step has two stages. The first predicts the people of halfway, and the second moves."""

    now: float
    seconds: float
    predicts: bool
    moves: bool
    from_halfway: bool  # whether the second stage takes the fluxes of those people, as MUSCL does
    viscosity: float  # of Lax–Friedrichs; zero for the other schemes


@kernel
def move(
    people: People,
    halfway: People,
    counts: Counts,
    scratch: Scratch,
    motion: Motion,
    rules: Rules,
    step: Step,
) -> Fields:
    """The first stage fills in ``halfway``, and the second changes ``people`` and ``counts``.

    Returns the window for the next step.
    """
    bounds, mesh, flux, eased = rules.bounds, rules.bounds.mesh, scratch.flux, motion
    if rules.slack.cells.size or rules.at_doors.size:
        ease(scratch.eased, motion.speed, people, rules.slack, rules.at_doors, bounds)
        eased = Motion(motion.policy, scratch.eased, motion.links, motion.time, motion.users)
    for stage in range(0 if step.predicts else 1, 2 if step.moves else 1):
        if stage == 0:  # if it is to be planned for, it needs slopes too
            source, new, seconds, sharp = people, halfway, step.seconds / 2, not step.moves
            own = scratch.counts
            for f in range(counts.queue.size):
                own.queue[f] = counts.queue[f]
        else:
            source = halfway if step.from_halfway else people
            new, seconds, sharp, own = people, step.seconds, step.from_halfway, counts
        flux.fill(0.0)
        if step.viscosity:
            lax_friedrichs(flux, mesh, source, eased, step.viscosity)
        else:
            godunov(flux, scratch.sides, mesh, source, eased, bounds.peak, rules.trace, sharp)
        let_out(flux, source, eased.speed, motion.users, bounds)
        for shared in (True, False):
            throttle(flux, scratch.tallies, bounds, shared)
        ratio = seconds / rules.cell_size
        limit(flux, scratch.tallies, people, bounds, ratio)
        _apply(new.density, own.exited, scratch, people, bounds, ratio)
        if own.queue.size:
            arrive(own.queue, rules.inflow, rules.rates, step.now, seconds)
            offer(scratch.offers, own.queue, rules.inflow, people, motion, bounds, seconds)
            let_in(new.density, own, rules.inflow, scratch.offers[0], people, bounds)
        share_hosts(new.density, mesh.merged)
        add_up(new, rules.law)
    return next_window(people, rules.trace, rules.kept)


@helper
def _apply(
    new: Floats, exited: Floats, scratch: Scratch, old: People, bounds: Bounds, ratio: float
) -> None:
    """One Euler step."""
    mesh, outflow, flux, lost = bounds.mesh, bounds.outflow, scratch.flux, scratch.tallies.summed
    size, stride, seams, window = mesh.area.size, mesh.stride, mesh.seams, old.window
    for crowd in range(len(flux)):
        own, east, north = flux[crowd], flux[crowd, :size], flux[crowd, size:]
        lost.fill(0.0)
        for s in range(seams.low.size):
            lost[seams.low[s]] += exact(own[2 * size + s])
            lost[seams.high[s]] -= exact(own[2 * size + s])
        for d in range(outflow.volume.size):
            leaving = exact(own[2 * size + seams.low.size + d])
            lost[outflow.volume[d]] += leaving
            exited[outflow.exit[d], crowd] += ratio * leaving
        before, after = old.density[crowd], new[crowd]
        for first in strips(window):
            for i in range(max(first - stride, 0), end(window, first) - stride):
                c = np.uint64(i + stride)
                net = lost[c] + (
                    (east[c] - east[np.uint64(i + stride - 1)]) + (north[c] - north[np.uint64(i)])
                )
                density = before[c] - ratio * net / max(mesh.area[c], EMPTY)
                rounding = abs(density) < EMPTY or -1e-12 < density < 0
                after[c] = 0.0 if rounding else density
