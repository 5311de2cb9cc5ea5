"""The time loop: plan, check, save, move."""

import math
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from crowdlib._grid.building import Grid, build_grid
from crowdlib._runs.progress import progress_bar
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.couplings import BestReply, Lagged
from crowdlib._simulation.flow import Flow, time_step
from crowdlib._simulation.looking_ahead import LookingAhead
from crowdlib._simulation.monitor import Monitor
from crowdlib._simulation.planners import Independent
from crowdlib._simulation.pointwise import Pointwise
from crowdlib._simulation.results import FileRecorder, Frame, Recorder, output_path
from crowdlib._simulation.state import State

if TYPE_CHECKING:
    import xarray

EVERYONE = 1 - 1e-6  # a density thins out but never ends, so this share counts as everyone


def simulate(
    scenario: "Scenario | str | os.PathLike[str] | xarray.Dataset",
    *,
    out: "str | os.PathLike[str] | None" = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Run a scenario: at every step each crowd replans its quickest routes, then walks.

    The run ends at the scenario's ``duration``, or at the first saved time when everyone has left
    and nobody is still to come. Leaving Region 1, or failing to converge, gives a
    :class:`ConsistencyWarning`.

    Args:
        scenario: A :class:`Scenario`, or anything that :func:`load_scenario` reads.
        out: A netCDF file to stream the frames to, so that memory does not grow with the duration.
            An existing file is replaced only by a complete result.
        progress: Whether to show a progress bar. The default shows one in terminals and live
            notebooks.

    Returns:
        The densities, velocities and counts at the saved times, each with its ``units``. With
        ``out`` they are read from the file when they are used.

    >>> result = simulate("intersection", progress=False)
    >>> result.inside.isel(time=0).round().values.tolist(), int(result.region.max())
    ([750.0, 750.0], 1)
    """
    scenario = load_scenario(scenario)
    path = None if out is None else output_path(out)
    grid = build_grid(scenario)
    run = Run(scenario, grid)
    layout = scenario, grid, run.saves + 1, run.time_step
    recorder = Recorder(*layout) if path is None else FileRecorder(path, *layout)
    del grid, layout  # the starting densities, which the run has copied
    try:
        with progress_bar(
            progress,
            total=scenario.duration,
            bar_format="{l_bar}{bar}| {n:.0f} of {total:g} s [{elapsed}<{remaining}]",
        ) as bar:
            for now, frame in run:
                bar.update(now - bar.n)
                if frame is not None:
                    recorder.add(frame)
            bar.total = bar.n  # a notebook would show an early end as a failure
    except BaseException as error:
        if kept := recorder.abandon(run.tally):
            error.add_note(f"The frames saved so far are in {kept}, marked as incomplete.")
        raise
    return recorder.finish(run.tally)


class Run:
    """Yields the time at every step, with a frame, good until the next, at the saved times."""

    def __init__(self, scenario: Scenario, grid: Grid, method: str = "march") -> None:
        self.scenario, self.time_step, self.steps = scenario, time_step(scenario), 0
        self.saves = math.ceil(scenario.duration / scenario.numerics.save_every * (1 - 1e-12))
        self.state = State(scenario, grid, method)
        self.flow = Flow(scenario, grid, self.state)
        self.planner = _planner(scenario, self.state)
        self.monitor = Monitor(scenario, grid, self.state)

    @property
    def tally(self) -> dict[str, int]:
        return {"steps": self.steps, "solves": self.planner.solves}

    def __iter__(self) -> Iterator[tuple[float, Frame | None]]:
        duration, save_every = self.scenario.duration, self.scenario.numerics.save_every
        now = next_save = 0.0
        saved = 0
        self.state.refresh()
        while True:
            saving = now == next_save
            outcome = self.planner.plan(saving)
            self.monitor.observe(now, outcome)
            frame = self._frame(now) if saving else None
            yield now, frame
            if frame is not None:
                if saved == self.saves or self._is_empty(now, frame):
                    return
                saved += 1
                next_save = duration if saved == self.saves else float(f"{saved * save_every:.15g}")
            step = self.time_step * outcome.shorten
            arrives = next_save - now < step * (1 + 1e-9)
            self.flow.advance(now, min(step, next_save - now), step)
            now = next_save if arrives else now + step
            self.steps += 1

    def _is_empty(self, now: float, frame: Frame) -> bool:
        left, gone = frame["inside"] + frame["waiting"], frame["exited"].sum(axis=1)
        return bool((gone >= EVERYONE * (gone + left)).all()) and not self.flow.more_to_come(now)

    def _frame(self, now: float) -> Frame:
        state, flow, view = self.state, self.flow, self.state.lattice.view
        area, velocity = state.cell_size**2, view(state.velocity())
        return {
            "time": now,
            "density": view(state.density),
            "time_to_exit": view(state.time),
            "velocity_x": velocity[:, 0],
            "velocity_y": velocity[:, 1],
            "inside": area * state.density.sum(axis=1),
            "entered": area * flow.entered,
            "waiting": area * flow.waiting(),
            "exited": area * flow.exited.T,
            **self.monitor.take_worst(),
            **self.planner.extras(),
        }


def _planner(scenario: Scenario, state: State) -> Independent:
    if scenario.model.sensing:
        return LookingAhead(state, scenario.numerics, scenario.model.sensing)
    if scenario.numerics.coupling == "pointwise":
        return Pointwise(state, scenario.numerics)
    if state.penalty is None:
        return Independent(state, scenario.numerics)
    kinds = {"best_reply": BestReply, "lagged": Lagged}
    return kinds[scenario.numerics.coupling](state, scenario.numerics)
