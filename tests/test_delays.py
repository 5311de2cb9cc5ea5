"""Starts that wait."""

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room, run_anyway, turned
from shapely import LineString, box

import crowdlib as cl


def delayed(since, until=None, **changes):
    return room(crowds__A__start__0__since=since, crowds__A__start__0__until=until, **changes)


def test_a_common_delay_shifts_the_whole_run():
    at_once, late = (cl.simulate(delayed(s, numerics__time_step=0.125)) for s in (0, 30))
    assert late.time[-1] == at_once.time[-1] + 30
    np.testing.assert_allclose(late.density[30:], at_once.density, atol=1e-12)
    np.testing.assert_allclose(late.inside[:31], 60)


@pytest.mark.parametrize("transport", ["muscl", "godunov", "lax_friedrichs"])
def test_those_who_wait_stay_exactly_put(transport):
    changes = {"crowds.west.start.0.since": 20, "crowds.west.inflows": None, "duration": 23}
    changes |= {"model.mixing": 0.5, "model.passing": 0.3, "numerics.transport": transport}
    result = run_anyway(random_room(1).replace(changes | {"model.reach": 1}))
    waiting = result.density.sel(crowd="west")
    assert (waiting.sel(time=slice(20)) == waiting[0]).all()
    assert abs(waiting[-1] - waiting[0]).max() > 0.1
    assert (waiting.sel(time=10) * result.density.sel(crowd="east", time=10)).max() > 0.01
    balance = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(balance / balance[0], 1, rtol=1e-9)


@pytest.mark.parametrize(("since", "until"), [(0, 40), (7.3, 7.3), (7.3, 21.9)])
def test_people_set_off_evenly(since, until):
    """So few that nobody hinders anyone: each is out later by just their own wait."""
    few = {"crowds__A__start__0__people": 1e-3, "numerics__save_every": 0.25}
    at_once, late = cl.simulate(room(**few)), cl.simulate(delayed(since, until, **few))
    waits = np.linspace(since, until, 2001)[:, None]
    expected = np.interp(late.time.values - waits, at_once.time, at_once.inside[:, 0]).mean(axis=0)
    np.testing.assert_allclose(late.inside[:, 0], expected, atol=4e-6)


@pytest.mark.parametrize("same_crowd", [True, False])
def test_they_are_in_the_others_way(same_crowd):
    """A few walk 10 m through 2.5 people/m² at half their speed, and 8 m freely."""
    standing = {"area": box(6, 0, 16, 2), "density": 2.5, "since": 100}
    few = {"area": box(1, 0, 3, 2), "people": 1e-3}
    crowds = (
        {"A": {"start": [few, standing]}}
        if same_crowd
        else {"A": {"start": few}, "B": {"start": standing}}
    )
    scenario = room(
        duration=60,
        walkable=box(0, 0, 20, 2),
        exits={"door": LineString([(20, 0), (20, 2)])},
        crowds=crowds,
        model__speed={"law": "linear", "max_density": 5},
    )
    result = cl.simulate(scenario)
    still_in = 1 - result.exited.sum(("crowd", "exit")) / 1e-3
    assert still_in[-1] == pytest.approx(0, abs=1e-6)
    assert still_in.integrate("time") == pytest.approx(28, abs=0.6)
    assert result.time_to_exit[0, 0].interp(x=2, y=1) == pytest.approx(28, abs=0.01)
    assert result.peak_density[-1] == pytest.approx(2.5)


def test_nobody_is_packed_in_among_them_beyond_the_maximum():
    inflow = {"area": box(1, 1, 5, 7), "rate": 3}
    scenario = delayed(50, duration=10, crowds__A__inflows=inflow, model__speed={"law": "linear"})
    result = cl.simulate(scenario.replace({"crowds.A.start.0.people": 120}))
    assert 5.3 < result.density.max() <= 5.4 * (1 + 1e-9)


@pytest.mark.parametrize("density", [0.5, 5.4])
def test_waiting_is_no_standstill_even_if_it_blocks_the_way(density):
    crowds = {
        "A": {"start": {"area": box(0, 0, 2, 8), "people": 10}},
        "B": {"start": {"area": box(4, 0, 6, 8), "density": density, "since": 150}},
    }
    result = cl.simulate(room(crowds=crowds, duration=300, model__speed={"law": "linear"}))
    assert 150 < result.time[-1] < 300 and not result.standstill.any()


def test_the_run_waits_for_the_last_few():
    few = {"area": box(1, 1, 2, 2), "people": 1e-6, "since": 90}
    assert cl.simulate(room(crowds__A__start__1=few)).time[-1] >= 90


def test_a_stepped_run_is_the_same():
    scenario = turned(delayed(1.1, 6.2, duration=9), 20)
    run = cl.Simulation(scenario)
    while not run.finished:
        run.advance(0.7)
        assert run.density.sum() > 0
    xr.testing.assert_equal(run.result(), cl.simulate(scenario))


def test_bad_times_are_named():
    with pytest.raises(cl.InputError, match="crowds.A.start.0.until: .*after since"):
        delayed(30, 20)
    with pytest.raises(cl.InputError, match="crowds.A.start.0.since: "):
        delayed(-1)
