"""A scenario in motion: by hand with `Simulation`, or to its end with `simulate`."""

import math
import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from crowdlib._checks import positive
from crowdlib._errors import InputError, heed_interrupt, interruptible, suggest, uninterrupted
from crowdlib._grid.building import Layouts, build_setup
from crowdlib._grid.layout import grid_shape
from crowdlib._results.files import FileRecorder, output_path
from crowdlib._results.variables import MAX_BYTES_IN_MEMORY, MAX_BYTES_ON_DISK, Recorder, check_size
from crowdlib._runs.progress import progress_bar
from crowdlib._scenario import parts, values
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.game import Game
from crowdlib._simulation.setup import INSTANT, Closure, Period, Setup, frame_count
from crowdlib._simulation.state import Frame
from crowdlib._simulation.stepper import Stepper

if TYPE_CHECKING:
    import xarray


class Simulation:
    """A run that you advance by hand, to look at it and to shut or open exits on the way.

    ``scenario`` is a :class:`Scenario`, or anything that :func:`load_scenario` reads. Pausing
    changes nothing: however the time is divided, the result is that of :func:`simulate`. What you
    shut and open becomes the result's ``closures``, so it reruns from its file.

    With ``model.planning: anticipating`` the whole game is solved first, and then replayed. Its
    people have foreseen every closure, so no exit can be shut or opened by hand.

    >>> sim = Simulation("rimea_9")
    >>> sim.advance(10)
    >>> sim.close("north_west")
    >>> sim.advance(5)
    >>> sim.time, sim.density.dims
    (15.0, ('crowd', 'y', 'x'))
    >>> load_scenario(sim.result()).closures[0].since
    10.0
    """

    @interruptible(by_sigterm=False)
    def __init__(self, scenario: "Scenario | str | os.PathLike[str] | xarray.Dataset") -> None:
        scenario = _within(MAX_BYTES_IN_MEMORY, load_scenario(scenario))
        self._begin(scenario, build_setup(scenario), Recorder, quiet=False)
        self._stepper.guard = uninterrupted  # so that a run can go on after Ctrl-C
        if self._game:
            _play(self._game, self._stepper, progress=None)

    def _begin(
        self, scenario: Scenario, setup: Setup, recorder: Callable[..., Recorder], quiet: bool
    ) -> None:
        self._scenario, self._time = scenario, 0.0
        self._game = game = Game(setup) if setup.model.planning == "anticipating" else None
        self._stepper = stepper = Stepper(setup, quiet, game.steering if game else None)
        attrs = {"scenario": scenario.to_yaml(), "time_step": stepper.control.longest}
        self._recorder = recorder(stepper.setup, stepper.frames, attrs)

    @property
    def time(self) -> float:
        """The seconds since the start."""
        return self._time

    @property
    def finished(self) -> bool:
        """Whether the run has reached its ``duration``, or everyone has left."""
        return self._stepper.finished

    @property
    def density(self) -> "xarray.DataArray":
        """The density now, in people/m², ``[crowd, y, x]``. It is a copy, which stays as it is."""
        stepper = self._stepper
        if not stepper.finished and self._time > stepper.now + INSTANT:  # between two steps
            stepper = stepper.twin()
            stepper.move(self._time)
        return self._recorder.density(stepper.density(), self._time)

    def advance(self, seconds: float) -> None:
        """Go on for some seconds, or until the scenario's ``duration`` if that comes first.

        After Ctrl-C, the run stands at its last whole step and can go on from there.
        """
        seconds, duration = positive("seconds", seconds, or_zero=True), self._scenario.duration
        if seconds and self._time == duration and self.finished:
            raise InputError(
                f"The run has reached its duration of {duration:g} s. To go on, start from a "
                "scenario with a longer duration."
            )
        with interruptible(by_sigterm=False):
            self._advance_to(min(float(f"{self._time + seconds:.12g}"), duration), lambda now: None)

    def _advance_to(self, time: float, show: Callable[[float], object]) -> None:
        stepper = self._stepper
        try:
            while stepper.step(time, self._recorder.add):
                show(stepper.now)
                heed_interrupt()
        except BaseException:
            self._time = max(self._time, stepper.now)
            raise
        self._time = time

    def close(self, exit: str) -> None:
        """Shut an exit from now on. People with no open exit stop walking."""
        name, closures = self._known(exit), self._stepper.closures
        if not any(
            c.exit == name and c.period.until == math.inf and c.period.holds(self._time)
            for c in closures
        ):
            closures.append(Closure(name, Period(self._time)))

    def open(self, exit: str) -> None:
        """Open an exit now. A closure that the scenario has for a later time still comes."""
        name, closures = self._known(exit), self._stepper.closures
        for closure in [c for c in closures if c.exit == name and c.period.holds(self._time)]:
            closures.remove(closure)
            if closure.period.since < self._time:
                closures.append(Closure(name, Period(closure.period.since, self._time)))

    def _known(self, exit: str) -> str:
        if self._game:
            raise InputError(
                "model.planning: people who anticipate have foreseen the whole run, so no exit can "
                "be shut or opened on the way. List it under closures, or plan with optimal."
            )
        if (name := values.name(exit)) not in self._scenario.exits:
            raise InputError(f"No exit is named {exit!r}. {suggest(exit, self._scenario.exits)}")
        return name

    def result(self) -> "xarray.Dataset":
        """What :func:`simulate` returns, with the saved times so far.

        Until the run is finished, its attribute ``complete`` is 0.
        """
        stepper, last = self._stepper, list[Frame]()
        if stepper.saving:  # an exit may yet be shut at this moment, so a twin plans it
            stepper = stepper.twin()
            stepper.plan(last.append)
        closures = tuple(
            parts.Closure(exit=name, since=since, until=None if until == math.inf else until)
            for name, (since, until) in stepper.closures
        )
        text = self._scenario.model_copy(update={"closures": closures}).to_yaml()
        attrs = _tally(stepper, self._game) | {"scenario": text, "complete": int(stepper.finished)}
        return self._recorder.so_far(last, attrs)


class WholeRun(Simulation):
    """A simulation for ``simulate`` and ``sweep``, which keep its frames in their own ways."""

    def __init__(
        self,
        scenario: Scenario,
        recorder: Callable[..., Recorder],
        quiet: bool,
        layouts: Layouts | None = None,
    ) -> None:
        self._begin(scenario, build_setup(scenario, layouts), recorder, quiet)
        self.stepper, self.recorder, self.game = self._stepper, self._recorder, self._game

    @property
    def tally(self) -> dict[str, Any]:
        return _tally(self.stepper, self.game)

    def to_the_end(self, show: Callable[[float], object] = lambda now: None) -> None:
        """Advance, and ``show`` the time after every step. A game is played first, if it is not."""
        if self.game and not self.game.gaps:
            self.game.play()
            self.game.conclude(self.stepper.monitor)
        self._advance_to(self._scenario.duration, show)


def _tally(stepper: Stepper, game: Game | None) -> dict[str, Any]:
    return stepper.tally | (game.tally if game else {})


def _play(game: Game, stepper: Stepper, progress: bool | None) -> bool:
    """Play the rounds under a progress bar, and say whether Ctrl-C ended them."""
    layout, interrupted = "{desc}|{bar}| round {n} of at most {total} [{elapsed}]", False
    try:
        with progress_bar(progress, total=game.setup.numerics.max_rounds, bar_format=layout) as bar:

            def show(gap: float) -> None:
                bar.set_description_str(f"Gap {gap:6.2%} ", refresh=False)
                bar.update()

            game.play(show)
            bar.total = bar.n
    except KeyboardInterrupt:
        if not game.gaps:
            raise
        interrupted = True
    game.conclude(stepper.monitor, interrupted)
    return interrupted


def _within(limit: float, scenario: Scenario) -> Scenario:
    """The scenario, if its frames fit into so many bytes. Nothing large is made before this."""
    frames = frame_count(scenario.duration, scenario.numerics.save_every)
    check_size(frames, math.prod(grid_shape(scenario)) * len(scenario.crowds), limit)
    return scenario


def simulate(
    scenario: "Scenario | str | os.PathLike[str] | xarray.Dataset",
    *,
    out: "str | os.PathLike[str] | None" = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Run a scenario: at every step each crowd replans its quickest routes, then walks.

    The run ends at the scenario's ``duration``, or at the first saved time when everyone has left
    and nobody is still to come. Leaving Region 1, failing to converge or locking gives a
    :class:`ConsistencyWarning`.

    With ``model.planning: anticipating`` the run is repeated in rounds until nobody could gain
    much, and the best round is the result. Ctrl-C ends the rounds, and keeps the best so far.

    Args:
        scenario: A :class:`Scenario`, or anything that :func:`load_scenario` reads.
        out: A netCDF file to stream the frames to, so that memory does not grow with the duration.
            An existing file is replaced only by a complete result. After Ctrl-C, SIGTERM or a
            full disk, the frames so far are kept.
        progress: Whether to show a progress bar. The default shows one in terminals and live
            notebooks.

    Returns:
        The densities, velocities and counts at the saved times, each with its ``units``. With
        ``out`` they are read from the file when they are used. ``time_to_exit`` is what people
        plan by: with the crowd frozen as it is, unless they anticipate. For the time that they
        take, see :func:`trace`.

    >>> result = simulate("intersection", progress=False)
    >>> result.inside.isel(time=0).round().values.tolist(), int(result.region.max())
    ([750.0, 750.0], 1)
    """
    limit = MAX_BYTES_IN_MEMORY if out is None else MAX_BYTES_ON_DISK
    scenario = _within(limit, load_scenario(scenario))
    recorder = Recorder if out is None else partial(FileRecorder, output_path(out))
    with interruptible(by_sigterm=out is not None):
        run = WholeRun(scenario, recorder, quiet=False)
        try:
            interrupted = run.game is not None and _play(run.game, run.stepper, progress)
            with progress_bar(
                progress,
                total=scenario.duration,
                bar_format="{l_bar}{bar}| {n:.0f} of {total:g} s [{elapsed}<{remaining}]",
            ) as bar:
                run.to_the_end(lambda now: bar.update(now - bar.n))
                bar.total = bar.n  # a notebook would show an early end as a failure
            if interrupted and out is not None:  # so that it replaces no earlier result
                raise KeyboardInterrupt
        except BaseException as error:
            if kept := run.recorder.abandon(run.tally):
                error.add_note(f"The frames saved so far are in {kept}, marked as incomplete.")
            raise
        with uninterrupted():
            result = run.recorder.finish(run.tally)
        return result.assign_attrs(complete=0) if interrupted else result
