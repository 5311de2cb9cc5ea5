"""One person's best reply to the history of a run, by dynamic programming from its end."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._errors import heed_interrupt
from crowdlib._simulation.flow import Flow
from crowdlib._simulation.setup import INSTANT
from crowdlib._simulation.state import Exits, Plans
from crowdlib._simulation.steering.base import ANYONE
from crowdlib._simulation.steering.replay import Cue, Forecast, Replay, Script
from crowdlib._solvers.grid import Window
from crowdlib._solvers.hjb.backward import Outlook, Stage, WaysOut, step_back
from crowdlib._solvers.transport.totals import Law, People, refresh

# A walk counts for this share more than its time, and for twice that at the end of the run. So
# nobody walks for nothing, and whoever has time to spare walks first and waits afterwards.
_TOLL = 1e-6


class Moment(NamedTuple):
    """The start of a step, or the end of the last."""

    now: float
    exits: Exits
    density: NDArray[np.float32]  # of those who have set off
    saved: bool


class BackwardPass:
    """Judges the script of a ``steering``, once a ``flow`` has run on it."""

    def __init__(self, steering: Replay, flow: Flow) -> None:
        self._steering, self._flow, self._setup = steering, flow, steering.setup
        crowds, size = self._setup.grid.start.shape
        self._law, whole = Law.of(self._setup.model.speed), Window.whole(self._setup.lattice)
        self._people = People(np.empty((crowds, size)), np.empty(size), np.empty(size), whole)
        self._outlook, self._earlier = (Outlook(*own) for own in np.zeros((2, 3, crowds, size)))
        self._reply, self._weariness = np.zeros((crowds, 4, size)), np.ones(size)
        self._lost, self._spent = np.zeros((2, crowds))  # in s, summed over the people

    @property
    def gap(self) -> float:
        """What the worst placed crowd could gain, as a share of the time of its best reply."""
        best = np.maximum(self._spent - self._lost, 1e-3 * self._spent)
        return float(np.divide(self._lost, best, out=np.zeros_like(best), where=best > 0).max())

    def run(self, history: list[Moment], weight: float) -> Script:
        """Write the script's forecasts, and return it with a share of the best reply mixed in.

        The history is used up on the way, which frees as much memory as the new script takes.
        """
        script, last = self._steering.script, history.pop()
        self._start(last, last.now - history[-1].now if history else 1.0)
        self._steering.script = script
        ahead = script.forecasts[last.now] = self._forecast(last.now)
        people = self._people.density * self._setup.grid.mesh.area  # whose walk is not over
        self._spent += (people * np.nan_to_num(ahead.time, posinf=0.0)).sum(axis=1)
        cues: list[Cue] = []
        later, replies, hold = last.now, 0, self._steering.hold
        self._reply.fill(0.0)
        while history:
            moment = history.pop()
            self._step(moment, later - moment.now)
            self._count(later - moment.now)
            later, replies = moment.now, replies + 1
            if moment.saved:
                script.forecasts[moment.now] = self._forecast(moment.now)
            if len(history) % hold == 0:
                reply = Cue.of(self._reply / replies, self._outlook.time[:, self._steering.pools])
                cues.append(script.cues[len(history) // hold].towards(reply, weight))
                self._reply.fill(0.0)
                replies = 0
        return Script(cues[::-1], script.steps)

    def _start(self, last: Moment, seconds: float) -> None:
        """Find the outlook at the run's end. After it everyone stands still, but doors go on."""
        setup, time = self._setup, self._frozen_times(last)
        walk = min(time.max(where=setup.links > 0, initial=0.0), setup.duration)
        changes = {t for _, period in setup.closures for t in period if 0 < t - last.now <= walk}
        moments = [last]
        for now in sorted(changes):
            shut = {name for name, period in setup.closures if period.holds(now)}
            moments.append(Moment(now, Exits(setup, shut), last.density, False))
        if changes:
            time = self._frozen_times(moments[-1])
        # To be left with no way out is worse than any way, but no more. Were it infinitely bad,
        # the least chance of it would outweigh all else.
        self._end, self._stranded = moments[-1].now, np.isinf(time)
        self._forfeit = setup.duration + time.max(where=~self._stranded, initial=0.0)
        self._outlook.time[:] = np.minimum(time, self._forfeit)
        longest = max(seconds, 0.25 * setup.grid.cell_size / setup.top_speed)
        for moment, following in zip(moments[-2::-1], moments[:0:-1], strict=True):
            self._steering.script, span = Script(), following.now - moment.now  # frozen plans
            steps = math.ceil(span / longest - INSTANT) or 1
            for _ in range(steps):
                self._step(moment, span / steps)
        self._outlook.loss.fill(0.0)

    def _frozen_times(self, moment: Moment) -> Floats:
        """The times to the exit, if all stayed for ever as it is at a moment."""
        self._steering.script = Script()
        return self._plans(moment).time

    def _plans(self, moment: Moment) -> Plans:
        """Recall a moment's people, and their plans."""
        people = self._people = People(*self._people[:4], self._flow.delays.held_at(moment.now))
        people.density[:] = moment.density
        refresh(people, self._law, 0.0, people.window)
        current = self._flow.recall(people, moment.exits)
        return self._steering.plan(people, moment.now, moment.exits, current, saving=False)

    def _step(self, moment: Moment, seconds: float) -> None:
        """Take the outlook back to a moment, from some seconds after it."""
        heed_interrupt()
        setup, plans, exits = self._setup, self._plans(moment), moment.exits
        paces, h = self._flow.paces(self._people, plans, seconds), setup.grid.cell_size
        if setup.model.discomfort:
            self._weariness = 1 + setup.model.discomfort * self._people.total**2
        for n, free_speed in enumerate(setup.free_speed.tolist()):
            stage = Stage(
                self._steering.hamiltonian(n),
                exits.links[n],
                setup.grid.wall_directions,
                setup.lattice.stride,
                plans.policy[n],
                plans.speed[n] / h,
                paces.sides[n],
                plans.current[n] / h if plans.current.size else np.empty((4, 0)),
                self._weariness,
                seconds,
                toll=_TOLL * (1 + moment.now / self._end) * h / free_speed,
            )
            out = _ways_out(exits, n, paces.out[n])
            step_back(self._earlier.of(n), self._outlook.of(n), self._reply[n], stage, out)
        self._outlook, self._earlier = self._earlier, self._outlook

    def _count(self, seconds: float) -> None:
        people = self._people.density * self._setup.grid.mesh.area
        self._lost += (people * self._outlook.regret).sum(axis=1)
        self._spent += (people * self._weariness).sum(axis=1) * seconds

    def _forecast(self, now: float) -> Forecast:
        """The time is infinite for those who are more likely than not to be stranded."""
        time, loss, _ = self._outlook
        never = self._stranded & (time > (self._end - now + self._forfeit) / 2)
        gap = loss.max(where=self._people.density > ANYONE, initial=0.0)
        return Forecast(np.where(never, np.inf, time).astype(np.float32), float(gap))


def _ways_out(exits: Exits, crowd: int, pace: Floats) -> WaysOut:
    """A jam in a door's cell delays people all through it, and not only from its centre on.

    The move to that centre is made at the pace of the cell before, so the delay is added here.
    """
    cells, distance = exits.targets[crowd], exits.distance[crowd]
    delay = np.minimum(distance, 0.5) * np.maximum(1 - pace[cells], 0.0)
    return WaysOut(cells, distance + delay, exits.outward[crowd], pace)
