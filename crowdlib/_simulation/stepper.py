"""One time step: density → plans → checks → Δt → fluxes → density."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.diagnostics import Monitor, Standstill
from crowdlib._simulation.flow import Flow
from crowdlib._simulation.setup import EVERYONE, INSTANT, Setup, frame_count
from crowdlib._simulation.state import Exits, Frame
from crowdlib._simulation.steering import steering_for
from crowdlib._simulation.steering.base import Steering
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._simulation.step_size import StepSizeControl
from crowdlib._solvers.transport.totals import People


class Stepper:
    """A run between two steps. Its steps do not depend on when it is looked at."""

    def __init__(self, setup: Setup, quiet: bool = False, steering: Steering | None = None) -> None:
        self.setup, self.closures = setup, list(setup.closures)
        self.frames = frame_count(setup.duration, setup.numerics.save_every)
        self.now, self.steps, self.finished = 0.0, 0, False
        self.flow, self._exits = Flow(setup), Exits(setup, self._shut())
        self.steering = steering or steering_for(setup, self._exits)
        self.control = StepSizeControl(setup, coupled=isinstance(self.steering, Coupled))
        self.monitor = Monitor(setup, quiet)
        self._standstill: Standstill | None = None  # until people are checked
        self.guard: Callable[[], AbstractContextManager[None]] = nullcontext  # round each change
        self._saved, self._next_save = 0, 0.0
        self._moments, self._departed = [0.0], [self.flow.counts.exited.copy()]  # recent
        self._stable_step = 0.0  # until the present moment is planned
        self._steered = False  # since the exits last changed
        self._waiting = self.flow.delays.pending(0.0)  # starts

    @property
    def tally(self) -> dict[str, int]:
        return {"steps": self.steps, "solves": self.steering.solves}

    @property
    def saving(self) -> bool:
        """Whether the present moment has a frame that is still to be saved."""
        return self.now == self._next_save and not self.finished

    def step(self, until: float, save: Callable[[Frame], None] | None) -> bool:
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

    def plan(self, save: Callable[[Frame], None] | None) -> None:
        """Steer and check, and hand a saved time's frame to ``save``, which must copy it.

        A round of a game has no ``save``, and needs neither the frames nor the checks of people.
        """
        if (shut := self._shut()) != self._exits.shut:
            exits = Exits(self.setup, shut)
            self._standstill = None
            self._exits, self._stable_step, self._steered = exits, 0.0, False
        if (waiting := self.flow.delays.pending(self.now)) != self._waiting:
            self._waiting, self._standstill = waiting, None
        if self._stable_step:
            return
        people, exited = self.flow.people, self.flow.counts.exited
        if self.saving or not (self.control.midway and self._steered):  # or the last plans will do
            self._steer(people, self.now, self.saving)
        if save:
            if not self._standstill:
                self._standstill = Standstill(self.setup, self._exits, self.steering.unhindered)
            standstill = self._standstill.find(people, self.now, exited)
            self.monitor.check_people(people, self.now, standstill)
        if self.saving:
            with self.guard():
                if save:
                    save(self._frame())
                self.finished = self._is_last()
                self._saved += 1
                regular = float(f"{self._saved * self.setup.numerics.save_every:.15g}")
                self._next_save = self.setup.duration if self._saved == self.frames - 1 else regular
        if not self.control.midway:
            self.control.learn(self.plans, people)
        self._stable_step = self.control.step(self.now, self.plans.outcome.shorten)

    def move(self, stop: float) -> None:
        """Walk for one step, or until ``stop`` if that comes first."""
        flow, control = self.flow, self.control
        step, midway = min(self._stable_step, stop - self.now), control.midway
        if midway:
            with self.guard():
                halfway = flow.predict(self.plans, self.now, step)
            self._steer(halfway, self.now + step / 2, saving=False)
        with self.guard():
            if midway:
                control.learn(self.plans, flow.people)
            nominal = control.nominal * self.plans.outcome.shorten
            flow.advance(self.plans, self.now, step, nominal, midway)
            self.now, self.steps, self._stable_step = self._end(stop), self.steps + 1, 0.0
            self._moments.append(self.now)
            self._departed.append(flow.counts.exited.copy())

    def density(self) -> Floats:
        """People per m² of each whole cell, ``[crowd, y, x]``."""
        return self.setup.lattice.view(self.flow.density() * self.setup.grid.floor_area)

    def twin(self) -> "Stepper":
        """A quiet copy, which can look ahead without disturbing the run."""
        twin = copy.deepcopy(self, {id(self.setup): self.setup})
        twin.monitor.quiet = True
        return twin

    def _steer(self, people: People, now: float, saving: bool) -> None:
        current = self.flow.current(people, self._exits)
        self.plans = self.steering.plan(people, now, self._exits, current, saving)
        self.monitor.check_plans(self.plans)
        self._steered = True

    def _shut(self) -> set[str]:
        return {closure.exit for closure in self.closures if closure.period.holds(self.now)}

    def _next_stop(self) -> float:
        """A step is cut short by a saved time, an exit that shuts or opens, and a delay."""
        stop, changes = self._next_save, [self.control.next_whole(self.now)]
        for closure in self.closures:
            changes += closure.period
        for delay in self.setup.grid.delays:
            changes += delay.period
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
        left, gone = self.flow.inside() + self.flow.waiting(), self.flow.counts.exited.sum(0)
        everyone = bool((gone >= EVERYONE * (gone + left)).all())
        return everyone and not self.flow.more_to_come(self.now)

    def _exited_before(self) -> Floats:
        times, counts = np.array(self._moments), np.sum(self._departed, axis=1).T
        old = max(times.searchsorted(self.now - self.setup.lags[-1]) - 1, 0)
        del self._moments[:old], self._departed[:old]
        return np.array([np.interp(self.now - self.setup.lags, times, own) for own in counts])

    def _frame(self) -> Frame:
        flow, plans = self.flow, self.plans
        area, view = self.setup.grid.cell_size**2, self.setup.lattice.view
        return {
            "time": self.now,
            "density": self.density(),
            "time_to_exit": view(plans.time),
            "velocity_x": view(plans.velocity(flow.people, axis=0)),
            "velocity_y": view(plans.velocity(flow.people, axis=1)),
            "inside": area * flow.inside(),
            "entered": area * flow.entered(),
            "waiting": area * flow.waiting(),
            "exited": area * flow.counts.exited.T,
            "exited_before": area * self._exited_before(),
            **({"crossed": area * flow.counter.crossed(flow.counts)} if flow.counter else {}),
            **self.monitor.take_recent(),
            **self.steering.extras(),
        }
