"""The mean field game of people who anticipate, solved by fictitious play.

A round has two passes. Forwards, an ordinary run follows a script of policies, and keeps the
densities. Backwards, the time-dependent HJB equation gives one person's best reply to that history.
The next script sends a share of the people along the reply, and the share shrinks with the rounds.

What each step loses against the best reply, summed over the people, is what they could still gain.
The *gap* is that, as a share of the time that the best reply takes them.
"""

import ctypes
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from crowdlib._errors import InputError, heed_interrupt, uninterrupted
from crowdlib._simulation.backward_pass import BackwardPass, Moment
from crowdlib._simulation.diagnostics import Monitor
from crowdlib._simulation.flow import Flow
from crowdlib._simulation.setup import Setup, frame_count
from crowdlib._simulation.state import Exits
from crowdlib._simulation.steering import replay_for
from crowdlib._simulation.steering.replay import Replay, Script
from crowdlib._simulation.step_size import longest_step
from crowdlib._simulation.stepper import Stepper

MAX_BYTES = 8e9
_CUE_BYTES, _FRAME_BYTES = 24, 8  # for each cell and crowd: three scripts, and two forecasts
_STRAGGLERS = 0.01  # the share of a crowd that may be left at the end


class Round(NamedTuple):
    script: Script
    gap: float
    left: float  # the largest share of a crowd that is not out at the end


class Game:
    """The rounds so far, and the best of them, which ``steering`` replays once they are over.

    The first round plays frozen plans, unless the steering has another ``guess``. A game that is
    too large is refused here.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.steering = setup, replay_for(setup, Exits(setup, set()))
        _check_memory(self.steering)
        self.gaps: list[float] = []
        self.best: Round | None = None

    @property
    def tally(self) -> dict[str, Any]:
        """The attributes of a result."""
        if self.best is None:
            return {}
        gaps = np.array(self.gaps)
        return {"game_gap": self.best.gap, "game_rounds": len(gaps), "game_gaps": gaps}

    def play(self, show: Callable[[float], object] = lambda gap: None) -> None:
        """Play until the gap is small enough, and ``show`` it after every round.

        Where people hardly hinder each other, the best reply is the answer. So everyone takes it
        for as long as that halves the gap. Once it does not, that round is taken back.
        """
        numerics, script, bold = self.setup.numerics, Script(), True
        while len(self.gaps) < numerics.max_rounds:
            before, weight = self.best, 2 / (len(self.gaps) + 9)
            following = self._round(script, 1.0 if bold else weight)
            show(self.gaps[-1])
            if self.gaps[-1] < numerics.game_tolerance:
                break
            if bold and before and self.gaps[-1] > before.gap / 2:
                del following  # first, or four scripts would be in memory at once
                following, bold = before.script.towards(script, weight), False
            script = following

    def conclude(self, monitor: Monitor, interrupted: bool = False) -> None:
        """Hand the best round to the steering, and its faults to the monitor of the last run."""
        assert self.best
        (script, gap, left), numerics = self.best, self.setup.numerics
        self.steering.script, self.steering.rehearsing = script, False
        _return_memory()
        unsettled = unfinished = ""
        if gap >= numerics.game_tolerance:
            rounds = f"{len(self.gaps)} round{'s' * (len(self.gaps) > 1)}"
            unsettled = (
                f"The game {'was interrupted after' if interrupted else 'did not converge in'} "
                f"{rounds}. The result is the best of them, in which people take {gap:.2%} "
                "longer than by their best reply; numerics.game_tolerance asks for "
                f"{numerics.game_tolerance:.2%}.{' Raise numerics.max_rounds.' * (not interrupted)}"
            )
        if left > _STRAGGLERS:
            unfinished = (
                f"duration: {self.setup.duration:g} s is too short for the game, since {left:.0%} "
                "of a crowd have not left by then. People plan as if everyone stood still from "
                "then on. Lengthen it, end the inflows sooner, or leave an exit open for them."
            )
        monitor.check_game(unsettled, unfinished, may_stop=not interrupted)

    def _round(self, script: Script, weight: float) -> Script:
        """Play and judge a script, and return it with a share of the best reply mixed in."""
        history, flow = self._forward_pass(script)
        self.steering.guess = None
        backward = BackwardPass(self.steering, flow)
        following, left = backward.run(history, weight), flow.inside() + flow.waiting()
        shares = left / np.maximum(left + flow.counts.exited.sum(axis=0), 1e-300)
        with uninterrupted():
            self.gaps.append(backward.gap)
            if self.best is None or backward.gap < self.best.gap:
                self.best = Round(script, backward.gap, float(shares.max()))
        return following

    def _forward_pass(self, script: Script) -> tuple[list[Moment], Flow]:
        self.steering.script = script
        stepper, history = Stepper(self.setup, True, self.steering), []
        while not stepper.finished:
            saved = stepper.saving
            stepper.plan(None)
            density = stepper.flow.people.density.astype(np.float32)
            history.append(Moment(stepper.now, stepper.plans.exits, density, saved))
            stepper.step(self.setup.duration, None)
            heed_interrupt()
        return history, stepper.flow


def _return_memory() -> None:
    """glibc keeps what the other rounds have freed, but cannot use it for a result's frames."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _check_memory(steering: Replay) -> None:
    """Refuse a game whose history would be too large, if it lasted for its whole duration."""
    setup = steering.setup
    frames = frame_count(setup.duration, setup.numerics.save_every)
    step = longest_step(setup.model, setup.numerics, setup.duration, setup.top_speed)
    steps = max(round(setup.duration / (step * steering.shorten)), frames - 1)
    size = setup.grid.start.size * (_CUE_BYTES * steps / steering.hold + _FRAME_BYTES * frames)
    if size > MAX_BYTES:
        raise InputError(
            f"model.planning: anticipating keeps every step in memory, and {steps:,} steps on this "
            f"grid would take {size / 1e9:,.1f} GB; the limit is {MAX_BYTES / 1e9:g} GB. Shorten "
            "duration, or raise numerics.cell_size: twice the size takes an eighth."
        )
