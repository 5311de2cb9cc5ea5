"""One time step: plan, check, save, move."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.flow import Flow
from crowdlib._simulation.monitor import Monitor
from crowdlib._simulation.pacing import Pacer
from crowdlib._simulation.results import Frame, frame_count, lags
from crowdlib._simulation.setup import INSTANT, Setup
from crowdlib._simulation.standstill import Standstill
from crowdlib._simulation.state import State, Ways
from crowdlib._simulation.steering import steering_for
from crowdlib._simulation.steering.coupled import Coupled

EVERYONE = 1 - 1e-6  # a density thins out but never ends, so this share counts as everyone


class Stepper:
    """A run between two steps. Its steps do not depend on when it is looked at."""

    def __init__(self, setup: Setup, quiet: bool = False) -> None:
        self.setup, self.closures = setup, list(setup.closures)
        self.frames = frame_count(setup.duration, setup.numerics.save_every)
        self.now, self.steps, self.finished = 0.0, 0, False
        self.state = State(setup)
        self.flow = Flow(setup, self.state)
        self.steering = steering_for(setup, self.state, Ways(setup, self.state, self._shut()))
        self.pacer = Pacer(setup, self.state, coupled=isinstance(self.steering, Coupled))
        self.monitor = Monitor(setup, self.state, quiet)
        self._standstill = Standstill(setup, self.state, self.steering.ways)
        self.guard: Callable[[], AbstractContextManager[None]] = nullcontext  # round each change
        self._saved, self._next_save = 0, 0.0
        self._shorten, self._lags = 1.0, lags(setup)
        self._moments, self._departed = [0.0], [self.flow.exited.copy()]  # recent
        self._stable_step = 0.0  # until the present moment is planned
        self._steered = False  # since the exits last changed

    @property
    def tally(self) -> dict[str, int]:
        return {"steps": self.steps, "solves": self.steering.solves}

    @property
    def saving(self) -> bool:
        """Whether the present moment has a frame that is still to be saved."""
        return self.now == self._next_save and not self.finished

    def step(self, until: float, save: Callable[[Frame], None]) -> bool:
        """Take one step and return True, unless it would end after ``until``.

        The moment ``until`` itself is not planned, so that an exit can still be shut then.
        """
        if self.finished or (self.now + INSTANT >= until and not self._is_last()):
            return False
        self.plan(save)
        if self.finished or self._end(stop := self._next_stop()) > until + INSTANT:
            return False
        self.move(stop)
        return True

    def plan(self, save: Callable[[Frame], None]) -> None:
        """Steer and check, and hand a saved time's frame to ``save``, which must copy it."""
        if (shut := self._shut()) != self.steering.ways.shut:
            self.steering.redirect(Ways(self.setup, self.state, shut))
            self._standstill = Standstill(self.setup, self.state, self.steering.ways)
            self._stable_step, self._steered = 0.0, False
        if self._stable_step:
            return
        if self.saving or not (self.pacer.midway and self._steered):  # or the last plans will do
            self._steer(self.now, self.saving)
        self.monitor.check_people(self.now, self._standstill.find(self.now, self.flow.exited))
        if self.saving:
            with self.guard():
                save(self._frame())
                self.finished = self._is_last()
                self._saved += 1
                regular = float(f"{self._saved * self.setup.numerics.save_every:.15g}")
                self._next_save = self.setup.duration if self._saved == self.frames - 1 else regular
        if not self.pacer.midway:
            self.pacer.learn(self.steering.plans, self.now)
        self._stable_step = self.pacer.step(self.now, self._shorten)

    def move(self, stop: float) -> None:
        """Walk for one step, or until ``stop`` if that comes first."""
        flow, plans, ways = self.flow, self.steering.plans, self.steering.ways
        step, midway = min(self._stable_step, stop - self.now), self.pacer.midway
        if midway:
            with self.state.supposing(flow.predict(plans, ways, self.now, step)):
                self._steer(self.now + step / 2, saving=False)
        with self.guard():
            if midway:
                self.pacer.learn(plans, self.now + step / 2)
            flow.advance(plans, ways, self.now, step, self.pacer.nominal * self._shorten, midway)
            self.now, self.steps, self._stable_step = self._end(stop), self.steps + 1, 0.0
            self._moments.append(self.now)
            self._departed.append(flow.exited.copy())

    def density(self) -> Floats:
        """People per m² of each whole cell, ``[crowd, y, x]``."""
        return self.state.lattice.view(self.state.density * self.setup.grid.floor_area)

    def twin(self) -> "Stepper":
        """A quiet copy, which can look ahead without disturbing the run."""
        twin = copy.deepcopy(self, {id(self.setup): self.setup})
        twin.monitor.quiet = True
        return twin

    def _steer(self, time: float, saving: bool) -> None:
        if self.flow.passing:
            self.steering.carry(self.flow.passing.current(self.steering.ways))
        outcome = self.steering.replan(saving)
        self.monitor.check_plans(time, outcome)
        self._shorten, self._steered = outcome.shorten, True

    def _shut(self) -> set[str]:
        return {closure.exit for closure in self.closures if closure.period.holds(self.now)}

    def _next_stop(self) -> float:
        """A step is cut short by a saved time, and by an exit that shuts or opens."""
        stop, changes = self._next_save, [self.pacer.next_whole(self.now)]
        for closure in self.closures:
            changes += closure.period
        for time in changes:
            if self.now + INSTANT < time < min(stop, self._next_save - INSTANT):
                stop = time
        return stop

    def _end(self, stop: float) -> float:
        arrives = stop - self.now < self._stable_step * (1 + 1e-9)
        return stop if arrives else self.now + self._stable_step

    def _is_last(self) -> bool:
        """Whether the run ends with the frame of the present moment."""
        if not self.saving or self._saved == self.frames - 1:
            return self.saving
        left, gone = self.flow.inside() + self.flow.entrances.waiting(), self.flow.exited.sum(0)
        everyone = bool((gone >= EVERYONE * (gone + left)).all())
        return everyone and not self.flow.entrances.more_to_come(self.now)

    def _exited_before(self) -> Floats:
        times, counts = np.array(self._moments), np.sum(self._departed, axis=1).T
        old = max(times.searchsorted(self.now - self._lags[-1]) - 1, 0)
        del self._moments[:old], self._departed[:old]
        return np.array([np.interp(self.now - self._lags, times, own) for own in counts])

    def _frame(self) -> Frame:
        state, flow, plans = self.state, self.flow, self.steering.plans
        area, view = self.setup.grid.cell_size**2, state.lattice.view
        return {
            "time": self.now,
            "density": self.density(),
            "time_to_exit": view(plans.time),
            "velocity_x": view(plans.velocity(state, axis=0)),
            "velocity_y": view(plans.velocity(state, axis=1)),
            "inside": area * flow.inside(),
            "entered": area * flow.entrances.entered,
            "waiting": area * flow.entrances.waiting(),
            "exited": area * flow.exited.T,
            "exited_before": area * self._exited_before(),
            **self.monitor.take_recent(),
            **self.steering.extras(),
        }
