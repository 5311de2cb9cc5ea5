"""Planning midway through a step, against runs whose fixed steps are planned at their start."""

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room, run_anyway
from shapely import LineString, box

import crowdlib as cl
from crowdlib._simulation import step_size
from crowdlib._simulation.steering.best_reply import BestReply

CROSSING = cl.load_scenario("intersection").replace({"numerics": {"cell_size": 2, "save_every": 5}})
SCENARIOS = [CROSSING, random_room(0), random_room(3, crowds=3), random_room(7)]


def with_step(scenario, step):
    return run_anyway(scenario.replace({"numerics.time_step": step}))


def misplaced(result, reference):
    """The largest share of the people, at any time that both saved."""
    apart = abs(result.density - reference.density).sum(("crowd", "y", "x")).max()
    return float(apart / (2 * reference.density.sum(("crowd", "y", "x")).max()))


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_it_is_as_accurate_as_twice_as_many_steps_planned_at_their_start(scenario):
    result = run_anyway(scenario)
    limit = with_step(scenario, result.time_step / 64)
    plain = with_step(scenario, scenario.duration / (2 * result.steps))
    assert misplaced(result, limit) < min(0.01, misplaced(plain, limit))


def test_it_is_of_second_order_until_the_crowds_meet(monkeypatch):
    """From then on some cells' best headings jump, and a jump costs the first order."""
    runs, approach = [], CROSSING.replace({"duration": 20, "numerics.gap_tolerance": 1e-6})
    for parts in 2, 4, 8:
        monkeypatch.setattr(
            step_size.StepSizeControl, "step", lambda control, *_, n=parts: control.longest / n
        )
        runs.append(cl.simulate(approach))
    assert np.log2(misplaced(*runs[:2]) / misplaced(*runs[1:])) > 1.9


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_saving_often_moves_hardly_anyone(scenario):
    often = run_anyway(scenario.replace({"numerics.save_every": 1}))
    seldom = run_anyway(scenario.replace({"numerics.save_every": scenario.duration}))
    assert misplaced(often, seldom) < 0.005


def test_a_queue_is_planned_at_the_start_and_so_takes_fewer_steps(monkeypatch):
    hall = box(0, 0, 16, 16)
    scenario = room(
        duration=30,
        walkable=hall,
        exits={"A": LineString([(16, 7.5), (16, 8.5)]), "B": LineString([(7.5, 16), (8.5, 16)])},
        crowds={name: {"exits": name, "start": {"area": hall, "people": 150}} for name in "AB"},
        model={"speed": {"law": "linear"}, "penalty": {"law": "linear", "beta": 0.05}},
    )
    result = cl.simulate(scenario)
    assert misplaced(result, with_step(scenario, result.time_step / 32)) < 0.02
    monkeypatch.setattr(step_size, "_QUEUE_PARTS", np.inf)
    assert result.steps < 0.85 * cl.simulate(scenario).steps


def test_a_frame_holds_the_plans_of_its_own_moment():
    result = cl.simulate(CROSSING).sel(time=30)
    starts = {f"crowds.{name}.start": {"density": result.density.sel(crowd=name)} for name in "AB"}
    fresh = cl.simulate(CROSSING.replace(starts | {"duration": 0.01})).isel(time=0)
    anyone = result.density.values > 1e-3
    # A fresh start may find another equilibrium in a few cells. A quarter second is worth 0.08 s.
    assert abs(fresh.time_to_exit - result.time_to_exit).values[anyone].mean() < 0.002


def test_a_plan_that_is_interrupted_midway_moves_nobody(monkeypatch):
    sim = cl.Simulation(CROSSING)
    sim.advance(21)
    before = sim.density

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(BestReply, "agree", interrupted)
        sim.advance(1)
    xr.testing.assert_identical(sim.density, before)
    sim.advance(100)
    assert misplaced(sim.result(), cl.simulate(CROSSING)) < 1e-4


def concourse(**numerics):
    """Two calibrated crowds pass through each other, and queue at the far ends."""
    return cl.Scenario(
        duration=90,
        walkable=box(0, 0, 30, 20),
        exits={"B": LineString([(0, 8.5), (0, 11.5)]), "A": LineString([(30, 8.5), (30, 11.5)])},
        crowds={
            name: {"exits": name, "start": {"area": box(x, 2, x + 12, 18), "people": 175}}
            for name, x in (("A", 1), ("B", 17))
        },
        model=cl.load_scenario("corridor").model,
        numerics=numerics,
    )


def test_crowds_that_mix_take_few_steps_whose_error_is_below_that_of_the_cells(monkeypatch):
    def times(result):
        return np.array([cl.evacuation_time(result, share) for share in (0.5, 0.9)])

    def apart(one, other):
        return float(abs(one.exited - other.exited).sum(("crowd", "exit")).max())

    result = cl.simulate(concourse())
    limit = with_step(concourse(), result.time_step / 8)
    coarse = with_step(concourse(cell_size=1), result.time_step / 8)
    assert times(result) == pytest.approx(times(limit), rel=0.01)
    assert apart(result, limit) < apart(coarse, limit) / 2
    monkeypatch.setattr(step_size, "_WELL_MIXED", np.inf)
    assert result.steps < 0.6 * cl.simulate(concourse()).steps


def test_a_queue_of_crowds_that_mix_keeps_its_shape():
    """Once it has formed. While the people close up, twice this share can be misplaced."""
    hall = box(0, 0, 20, 20)
    scenario = concourse().replace(
        {
            "duration": 40,
            "walkable": hall,
            "exits": {"door": LineString([(20, 9.5), (20, 10.5)])},
            "crowds": {name: {"start": {"area": hall, "people": 300}} for name in "AB"},
        }
    )
    result = cl.simulate(scenario)
    limit = with_step(scenario, result.time_step / 8)
    formed = [run.sel(time=slice(32, 40)) for run in (result, limit)]
    longest = with_step(scenario, result.time_step).sel(time=slice(32, 40))
    assert misplaced(*formed) < 0.03 < misplaced(longest, formed[1])
