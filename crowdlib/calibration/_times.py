"""Fit a model to what it is meant to predict: how long the people of whole runs take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from crowdlib._checks import Floats, positive
from crowdlib._errors import InputError, report
from crowdlib._grid.building import Layouts
from crowdlib._results.measures import evacuation_time
from crowdlib._results.variables import Recorder
from crowdlib._runs.progress import progress_bar
from crowdlib._runs.simulation import WholeRun
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario

if TYPE_CHECKING:
    import xarray

# The fit works on the logarithms of the values, so these two are shares.
_NUDGE, _LONGEST_STEP = 0.03, 0.3
_WORTHWHILE = 0.03  # the share of the summed squared error that a step must promise to remove
_MOST_STEPS = 12
_NO_EFFECT = 1e-3  # a smaller change in every time, for a change of a value by a factor e


def crossing_time(result: "xarray.Dataset") -> float:
    """The mean seconds from arriving to leaving, waits at an entrance included.

    It is the area under the count of people who are under way, over the number of people. If the
    run ends before 99% have left, it is infinite. ``save_every`` must be under half of it.

    >>> from crowdlib import simulate
    >>> round(crossing_time(simulate("rimea_1", progress=False)))  # 40 m at 1.33 m/s
    30
    """
    return _seconds_so_far(result) if evacuation_time(result) < math.inf else math.inf


def _seconds_so_far(result: "xarray.Dataset") -> float:
    under_way = (result["inside"] + result["waiting"]).sum("crowd")
    people = float(under_way[-1] + result["exited"].isel(time=-1).sum())
    if not people:
        raise InputError("Nobody takes part in this run. Give it a start or an inflow.")
    seconds = float(under_way.integrate("time")) / people
    interval = np.diff(result["time"]).max(initial=0)
    if interval > seconds / 2 and evacuation_time(result) < math.inf:  # else seconds is too low
        raise InputError(
            f"numerics.save_every: counts every {interval:g} s are too few to time these people. "
            "Make it less than half of their crossing time."
        )
    return seconds


@dataclass(frozen=True, kw_only=True)
class TimeFit:
    """What :func:`fit_times` found. Values are given by key, ready for ``Scenario.replace``.

    >>> from crowdlib import load_scenario
    >>> key = "model.speed.free_speed"
    >>> walks = {name: load_scenario("rimea_1") for name in ("first", "second")}
    >>> found = fit_times(walks, {"first": 25, "second": 30}, {key: 1.3})
    >>> found.held_out["first"][key] < found.values[key] < found.held_out["second"][key]
    True
    """

    values: Mapping[str, float]
    """The values that fit all runs best."""
    intervals: Mapping[str, tuple[float, float]]
    """The 95% interval of each, from the scatter between runs. It is approximate."""
    errors: Mapping[Any, float]
    """For each run, the simulated time over the measured one, less 1."""
    held_out: Mapping[Any, Mapping[str, float]]
    """For each run, the values that the other runs alone lead to, in one Gauss–Newton step from the
    best ones. Simulate it with those to cross-validate."""


def fit_times(
    runs: Mapping[Any, Any],
    times: Mapping[Any, float],
    start: Mapping[str, float] | None = None,
    *,
    progress: bool | None = None,
) -> TimeFit:
    """Find the values of some keys with which simulated runs take as long as measured ones.

    The sum of the squared relative errors in :func:`crossing_time` is minimised by Gauss–Newton
    steps. Each simulates every run once for each key, so start with coarse cells, and give a
    ``time_step`` to keep the times smooth. A queue at a door then speaks for ``door_flow``, and a
    crush for ``passing``, and neither drags the speed law down.

    Args:
        runs: A scenario for each run's name, with its floor and the people who really came.
        times: The measured mean crossing time of each run, in s.
        start: The keys to fit, named as in ``Scenario.replace``, with a first guess above zero for
            each. By default those of the first run's free speed, α, ``max_density``, β,
            ``passing`` and ``door_flow`` that it has.
        progress: Whether to show a progress bar, as in ``simulate``.

    >>> from crowdlib import load_scenario
    >>> room = load_scenario("imo_4")  # a 1 m door
    >>> runs = {n: room.replace({"crowds.A.start.0.people": n}) for n in (50, 100)}
    >>> found = fit_times(runs, {50: 18, 100: 35}, {"model.door_flow": 1.2})
    >>> round(found.values["model.door_flow"], 1)
    1.4
    """
    study = _Study(runs, times, start, progress)
    count, logs = len(study.runs), np.log(list(study.start.values()))
    errors = study.errors(logs)
    for attempt in range(_MOST_STEPS + 1):
        slopes = study.slopes(logs, errors)
        step = _step(slopes, errors)
        gain = errors @ errors - np.sum((errors + slopes @ step) ** 2)
        if gain < _WORTHWHILE * (errors @ errors) + 1e-6 * count:
            break
        if attempt == _MOST_STEPS:
            report(f"The fit had not settled after {attempt} steps. Start again from its values.")
            break
        trials = (
            (logs + share * step, study.errors(logs + share * step)) for share in (1, 0.5, 0.2)
        )
        if not (better := next((t for t in trials if t[1] @ t[1] < errors @ errors), None)):
            break
        logs, errors = better

    study.warn(logs, slopes)
    others = ~np.eye(count, dtype=bool)
    steps = np.array([_step(slopes[rows], errors[rows]) for rows in others])
    shown = np.all([_telling(slopes[rows]) for rows in others], axis=0)
    low, high = (
        study.named(logs + sign * np.where(shown, _margins(steps), np.inf)) for sign in (-1, 1)
    )
    return TimeFit(
        values=study.named(logs),
        intervals={key: (low[key], high[key]) for key in low},
        errors=dict(zip(study.runs, errors.tolist(), strict=True)),
        held_out={
            name: study.named(logs + own) for name, own in zip(study.runs, steps, strict=True)
        },
    )


def _step(slopes: Floats, errors: Floats) -> Floats:
    """The Gauss–Newton step. A value that has no effect stays as it is."""
    step = np.linalg.lstsq(slopes * _telling(slopes), -errors)[0]
    return step / max(abs(step).max() / _LONGEST_STEP, 1)


def _telling(slopes: Floats) -> np.ndarray:
    return abs(slopes).max(axis=0) > _NO_EFFECT


def _margins(steps: Floats) -> Floats:
    """Half of each interval, from the steps that leave out one run each: a jackknife."""
    from scipy.special import stdtrit

    return stdtrit(len(steps) - 1, 0.975) * np.std(steps, axis=0) * math.sqrt(len(steps) - 1)


class _Study:
    """The runs, and their errors for any values, which are given as logarithms."""

    def __init__(self, runs: Any, times: Any, start: Any, progress: bool | None) -> None:
        if not isinstance(runs, Mapping) or not hasattr(times, "keys"):
            raise InputError("runs and times must each be a dict, with an item for each run.")
        if odd := [name for name in runs if name not in times]:
            raise InputError(f"times has nothing for the run {odd[0]!r}. Add it, or drop the run.")
        self.runs = {name: load_scenario(scenario) for name, scenario in runs.items()}
        self._times = np.array([positive(f"The time of {name!r}", times[name]) for name in runs])
        if start is None and runs:
            start = _own_values(next(iter(self.runs.values())))
        if not isinstance(start, Mapping) or not start:
            raise InputError("Give some runs, and start as a dict like {'model.door_flow': 2}.")
        if len(start) >= len(runs):
            raise InputError(
                f"Fitting {', '.join(map(str, start))} takes more than {len(start)} runs. "
                "Add runs, or name in start fewer keys than there are runs."
            )
        self.start = {key: positive(key, value) for key, value in start.items()}
        self._layouts, self._unsettled = Layouts(), dict[bytes, list[Any]]()
        self._progress, self._unfinished = progress, dict[bytes, list[Any]]()

    def named(self, logs: Floats) -> dict[str, float]:
        return dict(zip(self.start, np.exp(logs).tolist(), strict=True))

    def errors(self, logs: Floats) -> Floats:
        """A run that ends with people inside counts their time so far."""
        seconds, unfinished = [], self._unfinished.setdefault(logs.tobytes(), [])
        unsettled = self._unsettled.setdefault(logs.tobytes(), [])
        with progress_bar(self._progress, total=len(self.runs)) as bar:
            for name, scenario in self.runs.items():
                try:
                    trial = scenario.replace(self.named(logs))
                    run = WholeRun(trial, Recorder, quiet=True, layouts=self._layouts)
                except InputError as error:
                    raise InputError(
                        f"The run {name!r}, with {self.named(logs)}: {error}"
                    ) from None
                run.to_the_end()
                result = run.recorder.finish({})
                seconds.append(_seconds_so_far(result))
                unfinished += [name] * (evacuation_time(result) == math.inf)
                unsettled += [name] * (
                    run.tally.get("game_gap", 0) >= trial.numerics.game_tolerance
                )
                bar.update()
        return seconds / self._times - 1

    def slopes(self, logs: Floats, errors: Floats) -> Floats:
        """Of each run's error, by each value: ``[run, key]``."""
        nudged = [self.errors(logs + nudge) for nudge in _NUDGE * np.eye(len(logs))]
        return np.transpose(nudged - errors) / _NUDGE

    def warn(self, logs: Floats, slopes: Floats) -> None:
        for key in np.array(list(self.start))[~_telling(slopes)]:
            report(f"{key} has no effect on these runs, and is not fitted. Add runs that show it.")
        if names := self._unfinished[logs.tobytes()]:
            report(
                f"People remain at the end of {', '.join(map(str, names))}, so the fitted times "
                "of those runs are too short. Lengthen the duration."
            )
        if names := self._unsettled[logs.tobytes()]:
            report(
                f"The game of {', '.join(map(str, names))} did not converge at the fitted values. "
                "Raise numerics.max_rounds."
            )


def _own_values(scenario: Scenario) -> dict[str, float]:
    """Those of the usual keys that a scenario's model uses."""
    model = scenario.model
    values = {
        "model.speed.free_speed": model.speed.free_speed,
        "model.speed.alpha": model.speed.alpha,
        "model.speed.max_density": model.speed.law != "table" and model.speed.max_density,
        "model.penalty.beta": getattr(model.penalty, "beta", None),
        "model.passing": model.passing,
        "model.door_flow": model.door_flow,
    }
    return {key: value for key, value in values.items() if value}
