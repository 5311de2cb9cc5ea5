"""The length of the time step: the longest that is stable, and shorter while people swerve.

Headings are frozen during a step. In a queue everyone sees the same gap and turns to it at once,
so a step that is stable for the transport alone overshoots, and the next plan turns them back.

Crowds with a penalty between them plan *midway*, for the density of halfway through the step. That
is of second order and allows longer steps, but overshoots at half the length. So a queue plans at
the start. So do crowds that mix, since they forget who stood where.
"""

import math

import numpy as np

from crowdlib._errors import InputError
from crowdlib._models.speed_laws import wave_speed
from crowdlib._simulation.setup import INSTANT, Model, Numerics, Setup
from crowdlib._simulation.state import Plans
from crowdlib._solvers.hjb import policies
from crowdlib._solvers.transport.totals import People

MAX_STEPS = 10_000_000
_COURANT = 0.5
# The share of the people that a step may send to another cell than a fresh plan would. A queue
# forgets such errors. Crowds with a penalty between them add them up, so they get less.
_TOLERANCE, _COUPLED_TOLERANCE = 1.5e-3, 5e-4
# Planning midway cancels most of the error of a steady turn, but none of a turn that is undone.
_MIDWAY_TOLERANCE, _SWERVE_TOLERANCE = 1e-2, 3e-4
# Crowds that mix get as much as keeps the step's error under half of the cells'. For that, their
# ``mixing`` must be at least this share of the top speed times the cell size.
_MIXING_TOLERANCE, _WELL_MIXED = 1e-2, 0.1
_QUEUE_PARTS, _MOST_PARTS = 4, 16


def stable_step(model: Model, numerics: Numerics, top_speed: float) -> float:
    """The longest step that the transport allows."""
    fastest = top_speed * (1 if model.sensing else wave_speed(model.speed))
    return _COURANT * numerics.cell_size / fastest


def longest_step(model: Model, numerics: Numerics, duration: float, top_speed: float) -> float:
    """The step that was asked for, or the longest stable one that divides ``save_every``."""
    limit, interval = stable_step(model, numerics, top_speed), min(numerics.save_every, duration)
    step = numerics.time_step or interval / math.ceil(min(interval / limit, 1e300) * (1 - 1e-12))
    if step > limit * (1 + 1e-12):
        raise InputError(
            f"numerics.time_step: {step:g} s is unstable. With {numerics.cell_size:g} m cells and "
            f"speeds up to {_COURANT * numerics.cell_size / limit:.3g} m/s the limit is "
            f"{limit:.4g} s. Shorten it, or leave it out to have it chosen."
        )
    if (steps := duration / min(step, interval)) > MAX_STEPS:
        raise InputError(
            f"duration: {duration:g} s takes {steps:.3g} "
            f"steps; the limit is {MAX_STEPS:,}. Shorten duration, or raise numerics.cell_size, "
            "numerics.time_step or numerics.save_every."
        )
    return step


def check_speed_up(setup: Setup, factor: float, when: str) -> None:
    """Refuse a model that makes people so fast that the steps would all but never end."""
    model, numerics = setup.model, setup.numerics
    step = numerics.time_step or stable_step(model, numerics, setup.top_speed)
    if setup.duration / step * factor > MAX_STEPS:
        key, mend = "penalty", "A penalty should be 1 or less: check the sign of its exponent"
        if model.sensing:
            key, mend = "sensing", "Lower its strength"
        raise InputError(
            f"model.{key}: {when} it makes people {factor:.3g} times as fast as their free speed, "
            f"so the run would need over {MAX_STEPS:,} steps. {mend}."
        )


class StepSizeControl:
    """Divides the longest step into a whole number of parts, so that headings turn little in each.

    A step that was asked for is kept, and so is that of Lax–Friedrichs, whose diffusion grows as
    the step shrinks, and that of a game, whose rounds share their steps. All are planned at their
    start.
    """

    def __init__(self, setup: Setup, coupled: bool) -> None:
        self._setup, model, numerics = setup, setup.model, setup.numerics
        top_speed = setup.top_speed
        self.longest = longest_step(model, numerics, setup.duration, top_speed)
        # Lax–Friedrichs diffuses as for this step, however often the run is saved.
        self.nominal = numerics.time_step or stable_step(model, numerics, top_speed)
        self._adapts = numerics.time_step is None and numerics.transport != "lax_friedrichs"
        self._adapts &= model.planning != "anticipating"
        self._tolerance = _COUPLED_TOLERANCE if coupled else _TOLERANCE
        if len(setup.crowds) > 1 and model.mixing >= _WELL_MIXED * top_speed * numerics.cell_size:
            self._tolerance, coupled = _MIXING_TOLERANCE, False
        self._parts, self._planned_at = 4.0, math.inf
        self._past = np.zeros((len(setup.crowds), setup.lattice.size * self._adapts, 4), np.float32)
        second_order = numerics.transport == "muscl" and numerics.coupling != "lagged"
        self.midway = self._may_be_midway = self._adapts and coupled and second_order

    def next_whole(self, now: float) -> float:
        """When the present longest step ends, if it is divided. Saved times fall on those ends."""
        if not self._adapts:
            return math.inf
        count = math.floor((now + INSTANT) / self.longest) + 1
        return float(f"{count * self.longest:.15g}")

    def learn(self, plans: Plans, people: People) -> None:
        """Adapt to how far these headings have turned from the last ones."""
        if not self._adapts:
            return
        turn, swerve = policies.mean_turn(self._past, plans.policy, people)
        if plans.now > self._planned_at:
            smooth, rough = turn / _MIDWAY_TOLERANCE, swerve / _SWERVE_TOLERANCE
            error = max(smooth, rough) if self.midway else turn / self._tolerance
            last = self.nominal / (
                plans.now - self._planned_at
            )  # the error goes as the step squared
            needed = last * math.sqrt(error * _COURANT / last)
            self._parts = min(max(needed, 0.9 * self._parts, 1), 2 * self._parts, _MOST_PARTS)
            queueing = rough > smooth and self._parts > _QUEUE_PARTS
            self.midway = self._may_be_midway and not queueing
        else:
            self._past[..., 2:] = 0.0  # a first plan is no turn
        self._planned_at = plans.now

    def step(self, now: float, shorten: float) -> float:
        """The length of the next step; see ``Outcome.shorten``."""
        if shorten < 1:
            check_speed_up(self._setup, 1 / shorten, f"at t = {now:g} s")
        if not self._adapts:
            return self.longest * shorten
        remaining = self.next_whole(now) - now
        parts = remaining * self._parts / (self.nominal * shorten)
        return remaining / max(math.ceil(parts - 1e-9), 1)
