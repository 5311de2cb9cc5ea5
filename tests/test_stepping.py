"""Runs that are advanced by hand, and exits that shut."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room, run_anyway
from shapely import LineString

import crowdlib as cl
from crowdlib._simulation.flow import Flow

BACK = {"exits__back": LineString([(0, 3), (0, 5)])}
SECTOR = cl.SensorySector(strength=0.02, radius=1, angle=3)


@pytest.mark.parametrize("scenario", [room(), random_room(1), random_room(2, coupling="lagged")])
def test_pausing_and_looking_change_nothing(scenario):
    sim, whole = cl.Simulation(scenario), cl.simulate(scenario)
    for seconds in 0, 0.1, 0.2, 0.7, 1, 0.37, 1.63:
        sim.advance(seconds)
        part = sim.result()
        xr.testing.assert_equal(part, whole.sel(time=slice(0, sim.time)))
        assert part.complete == 0 and not sim.finished
        sim.density.values[:] = part.density.values[:] = -1
    assert sim.time == 4
    sim.advance(1e6)
    assert sim.finished and sim.time == scenario.duration
    xr.testing.assert_identical(sim.result(), whole)
    with pytest.raises(cl.InputError, match="longer duration"):
        sim.advance(1)


def test_the_density_between_two_steps_is_that_of_a_run_that_ends_there():
    sim = cl.Simulation(room())
    sim.advance(3.1)
    seen = sim.density
    sim.advance(5)
    xr.testing.assert_equal(seen, cl.simulate(room(duration=3.1)).density[-1])


@pytest.mark.parametrize("times", [(0, 3), (2, 3), (1.37, 2.5)])
@pytest.mark.parametrize("scenario", [room(**BACK, duration=12), random_room(1)])
def test_shutting_by_hand_reruns_from_the_file(scenario, times, tmp_path):
    name, sim = next(iter(scenario.exits)), cl.Simulation(scenario)
    for seconds, act in zip(times, (sim.close, sim.open), strict=True):
        sim.advance(seconds)
        sim.result()
        act(name)
        act(name)
    sim.advance(20)
    sim.result().to_netcdf(tmp_path / "r.nc")
    closure = {"exit": name, "since": times[0], "until": sum(times)}
    assert cl.load_scenario(tmp_path / "r.nc") == scenario.replace({"closures": [closure]})
    xr.testing.assert_identical(cl.simulate(tmp_path / "r.nc"), sim.result())


@pytest.mark.parametrize("time_step", [None, 0.25])
def test_an_exit_passes_people_for_exactly_as_long_as_it_is_open(time_step):
    """A jam leaves at the capacity, and the exit shuts and opens in the middle of steps."""
    jam = {"crowds__A__start": [{"density": 3.5}], "exits__door": LineString([(10, 0), (10, 8)])}
    closure = {"exit": "door", "since": 0.61, "until": 1.93}
    scenario = room(**jam, closures=closure, duration=3, numerics__time_step=time_step)
    gone = cl.simulate(scenario).exited.sum(("crowd", "exit")).values
    seconds_open = np.array([0, 0.61, 0.68, 1.68])
    np.testing.assert_allclose(gone, 8 * cl.DrakeSpeed().capacity * seconds_open, rtol=1e-3)


def test_people_turn_to_the_exit_that_is_open():
    result = cl.simulate(room(**BACK, closures={"exit": "back", "since": 3.4}))
    gone = result.exited.sel(crowd="A")
    assert 0 < gone.sel(exit="back", time=3) < gone.sel(exit="back", time=4) == gone[-1, 1]
    assert gone[-1].sum() == pytest.approx(60, abs=1e-3)


@pytest.mark.parametrize(
    "scenario",
    [
        room(),
        room(model__sensing=SECTOR),
        *(random_room(1, coupling=name) for name in ("best_reply", "lagged", "pointwise")),
        random_room(1, transport="muscl"),
    ],
)
def test_with_no_open_exit_people_wait_and_nobody_is_lost(scenario):
    name, crowd = next(iter(scenario.exits)), next(iter(scenario.crowds))
    closures = [{"exit": name, "since": 6, "until": 8}, {"exit": name, "since": 7, "until": 9}]
    result = run_anyway(scenario.replace({"closures": closures, "duration": 12})).sel(crowd=crowd)
    np.testing.assert_array_equal(result.density.sel(time=9), result.density.sel(time=6))
    assert np.isinf(result.time_to_exit.sel(time=[6, 7, 8])).all()
    assert result.inside.sel(time=12) < result.inside.sel(time=9)
    assert np.isfinite(result.nash_gap).all() and np.isfinite(result.velocity_x).all()
    balance = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(balance, float(balance[0]), rtol=1e-12)


def test_opening_ends_the_present_closure_and_keeps_a_later_one():
    sim = cl.Simulation(
        room(closures=[{"exit": "door"}, {"exit": "door", "since": 20, "until": 25}])
    )
    sim.advance(5)
    sim.open("door")
    closures = cl.load_scenario(sim.result()).closures
    assert sorted((c.since, c.until) for c in closures) == [(0, 5), (20, 25)]


def test_a_run_goes_on_after_ctrl_c(monkeypatch):
    sim, advance, previous = cl.Simulation(room()), Flow.advance, signal.getsignal(signal.SIGINT)

    def interrupted(self, *arguments):
        advance(self, *arguments)
        signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Flow, "advance", interrupted)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sim.advance(10)
    signal.signal(signal.SIGINT, previous)
    assert 0 < sim.time < 1
    sim.advance(1000)
    xr.testing.assert_identical(sim.result(), cl.simulate(room()))


INTERRUPTED_AGAIN_AND_AGAIN = """
import signal, numpy as np, crowdlib as cl

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGINT))
fine = {"numerics.cell_size": 0.5, "numerics.transport": "muscl", "duration": 1000}
runs = [cl.Simulation(cl.load_scenario(n).replace(fine)) for n in ("one_crowd", "intersection")]
speed = np.random.default_rng(0).uniform(1, 2, (150, 150))
stream = {"penalty": cl.LinearPenalty(0.3), "other_density": 1, "other_heading": 1}
works = [lambda: cl.plan(speed, speed == speed.max(), 1, **stream)]
for work in works + [lambda run=run: run.advance(1) for run in runs]:
    work()  # compiles
    for delay in np.linspace(0.001, 0.015, 60):
        try:
            signal.setitimer(signal.ITIMER_REAL, delay)
            while True:
                work()
        except KeyboardInterrupt:
            pass
"""


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="this system has no such timer")
def test_ctrl_c_within_a_kernel_is_a_keyboard_interrupt():
    command = [sys.executable, "-c", INTERRUPTED_AGAIN_AND_AGAIN]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr


def test_bad_input():
    with pytest.raises(cl.InputError, match="Did you mean 'door'"):
        cl.Simulation(room()).close("dor")
    with pytest.raises(cl.InputError, match="seconds"):
        cl.Simulation(room()).advance(-1)
    with pytest.raises(cl.InputError, match="closures.0.exit: .*Did you mean 'door'"):
        room(closures=[{"exit": "dor"}])
    with pytest.raises(cl.InputError, match="closures.0.until: .*after since"):
        room(closures=[{"exit": "door", "since": 5, "until": 5}])
