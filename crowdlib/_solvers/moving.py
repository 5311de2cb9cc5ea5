"""One step of the transport in one call: fluxes, exits, limits, entrances and the census."""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.bands import Fields
from crowdlib._solvers.census import Census, add_up, next_band
from crowdlib._solvers.compiling import kernel
from crowdlib._solvers.feeds import Feeds, Inflows, Offers, admit
from crowdlib._solvers.fluxes import Motion, People, Sides, godunov, lax_friedrichs
from crowdlib._solvers.lattice import Cells, Flags
from crowdlib._solvers.mesh import Slack
from crowdlib._solvers.transport import Bounds, Tallies, carry, ease


class Rules(NamedTuple):
    """All that stays the same for a whole run."""

    bounds: Bounds
    slack: Slack
    at_doors: Cells
    feeds: Feeds
    inflows: Inflows
    census: Census
    cell_size: float


class Counts(NamedTuple):
    """People who are not on the floor, as densities in one whole cell."""

    exited: Floats  # [exit, crowd]
    entered: Floats  # [crowd]
    queue: Floats  # [feed]


class Scratch(NamedTuple):
    """Working memory. Nothing in it lasts from one call to the next."""

    eased: Floats  # [crowd, cell]: the speeds
    counts: Counts  # of a prediction, which nobody reads
    sides: Sides
    tallies: Tallies
    offers: Offers

    @classmethod
    def empty(cls, rules: Rules, counts: Counts) -> "Scratch":
        crowds, size = counts.entered.size, rules.bounds.mesh.area.size
        return cls(
            np.empty((crowds, size)),
            Counts(*map(np.zeros_like, counts)),
            Sides.empty(size),
            Tallies.empty(rules.bounds),
            Offers.empty(rules.feeds, rules.inflows),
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
    flux: Floats,
    scratch: Scratch,
    motion: Motion,
    time: Floats,
    users: Flags,
    rules: Rules,
    step: Step,
) -> Fields:
    """The first stage fills in ``halfway``, and the second changes ``people`` and ``counts``.

    ``time`` is each crowd's to the exit. Returns the band for the next step.
    """
    bounds, speed = rules.bounds, motion.speed
    if rules.slack.cells.size or rules.at_doors.size:
        ease(scratch.eased, speed, people, rules.slack, rules.at_doors, bounds)
        motion = Motion(motion.policy, scratch.eased, motion.links)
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
            lax_friedrichs(flux, bounds.mesh, source, motion, step.viscosity)
        else:
            godunov(
                flux,
                scratch.sides,
                bounds.mesh,
                source,
                motion,
                bounds.peak,
                rules.census.trace,
                sharp,
            )
        ratio = seconds / rules.cell_size
        carry(
            new.density,
            own.exited,
            flux,
            scratch.tallies,
            people,
            source,
            motion.speed,
            users,
            bounds,
            ratio,
        )
        if own.queue.size:
            admit(
                new.density,
                own.entered,
                own.queue,
                scratch.offers,
                rules.feeds,
                rules.inflows,
                people,
                time,
                speed,
                bounds,
                step.now,
                seconds,
            )
        add_up(new, rules.census.law)
    return next_band(people, rules.census)
