"""Entrances whose people choose where to step in, and the warning of a standstill."""

import math

import numpy as np
import pytest
from rooms import random_room, room, run_anyway
from shapely import LineString, box

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._reports.summary import summarise, summary_rows
from crowdlib._simulation.state import Exits
from crowdlib._simulation.steering import steering_for
from crowdlib._simulation.steering.coupled import Coupled


def side_entrance(rate, **changes):
    """The south wall is an entrance. Its east end is 10 m nearer to the exit than its west end."""
    inflow = {"line": LineString([(0, 0), (10, 0)]), "rate": rate, "spread": "quickest"}
    return room(**{"crowds__A": {"inflows": inflow}, "duration": 3} | changes)


def test_people_step_in_where_the_way_is_quickest():
    quickest = cl.simulate(side_entrance(0.1, duration=0.25))
    row = quickest.density[-1, 0].sum("y")
    assert row.sel(x=slice(7, 10)).sum() > 0.95 * row.sum()
    assert quickest.entered[-1] == pytest.approx(0.25) and quickest.waiting.max() < 1e-12


@pytest.mark.parametrize("share", [0.9, 1.5])
def test_nobody_waits_while_there_is_room(share):
    capacity = cl.DrakeSpeed().capacity
    north = LineString([(8, 8), (10, 8)])
    result = cl.simulate(side_entrance(share * capacity, exits__door=north, duration=1))
    assert result.entered[-1] == pytest.approx(10 * min(share, 1) * capacity, rel=0.01)


def test_inflows_on_one_line_share_one_queue():
    whole = side_entrance(2.0)
    inflow = dict(whole.crowds["A"].inflows[0])
    parts = [
        inflow | {"until": 1.3},
        inflow | {"since": 1.3, "rate": 0.5},
        inflow | {"since": 1.3, "rate": 1.5},
    ]
    split = cl.simulate(whole.replace({"crowds.A.inflows": parts}))
    np.testing.assert_allclose(split.density, cl.simulate(whole).density, atol=1e-9)


def test_with_no_open_exit_people_still_come_in():
    result = cl.simulate(side_entrance(0.1, closures={"exit": "door"}))
    np.testing.assert_allclose(result.density[-1, 0, 0], 0.1 * 3 / 0.5)


def test_the_lanes_flow_for_ten_minutes():
    changes = {f"crowds.{name}.inflows.0.spread": "quickest" for name in "AB"}
    changes |= {"numerics.transport": "godunov", "duration": 600, "numerics.save_every": 50}
    result = run_anyway(cl.load_scenario("lanes").replace(changes))
    flow = result.exited.sum("exit").diff("time")[-2:] / 50
    assert (flow > 0.9 * 40 * np.array([0.8, 0.4])).all() and not result.standstill.any()


def test_with_even_entry_the_lanes_lock_and_say_so():
    changes = {"numerics.transport": "godunov", "numerics.cell_size": 4, "numerics.time_step": 2}
    lanes = cl.load_scenario("lanes").replace(
        changes | {"duration": 300, "numerics.save_every": 10}
    )
    with pytest.warns(cl.ConsistencyWarning) as caught:
        result = cl.simulate(lanes)
    assert "spread: quickest" in str(caught[-1].message) and result.standstill[-1]


def locking(**changes):
    return cl.load_scenario("imo_8").replace(
        {"crowds.B.start.0.people": 100, "model.passing": 0, "model.penalty": None, "duration": 120}
        | changes
    )


@pytest.mark.parametrize("choice", ["warn", "stop"])
def test_a_lock_is_reported_with_its_time_its_place_and_the_options(choice):
    scenario = locking(**{"numerics.on_inconsistency": choice})
    message = r"all but stopped leaving at t = \d+.* s, at \(1\d.*passing.*quickest.*door_flow"
    with pytest.warns(cl.ConsistencyWarning, match=message) as caught:
        result = cl.simulate(scenario)
    assert len(caught) == 1 and result.complete and result.standstill[-1]
    facts = summarise(result, scenario)
    assert 10 < facts["standstill"]["x"] < 20 and 4 < facts["standstill"]["y"] < 6
    assert "model.passing" in dict(summary_rows(facts))["Standstill"]


def test_a_sweep_gives_the_time_of_a_standstill():
    study = cl.sweep(locking(), {"model.passing": [0, 0.3]}, workers=1)
    assert study.standstill[0] < 120 and study.standstill[1] == math.inf


NECK = [box(10, 0, 10.2, 3.85), box(10, 4.15, 10.2, 8)]
FAR = {"walkable": box(0, 0, 70, 8), "exits__door": LineString([(70, 0), (70, 8)])}


@pytest.mark.parametrize(
    "changes",
    [
        {"exits__door": LineString([(10, 3.85), (10, 4.15)])},
        {"obstacles": NECK, **FAR},
        {"obstacles": NECK, "numerics__cell_size": 1, **FAR},
        {"model__door_flow": 0.05},
        {"closures": {"exit": "door", "since": 10, "until": 70}},
    ],
)
def test_a_queue_or_a_shut_door_is_no_standstill(changes):
    crowds = {
        name: {"start": {"area": box(x, 0, x + 5, 8), "density": 4}}
        for name, x in (("A", 0), ("B", 5))
    }
    keys = {"crowds": crowds, "duration": 200}
    keys |= {"model__speed": {"law": "weidmann"}, "numerics__time_step": 0.15}
    result = cl.simulate(room(**keys | changes))
    assert result.peak_density.max() > 4.5 and not result.standstill.any()


def test_following_a_slow_crowd_is_no_standstill():
    crowds = {
        "quick": {"start": {"area": box(0, 0, 5, 2), "density": 2}},
        "slow": {"start": {"area": box(5, 0, 15, 2), "density": 4}, "free_speed": 0.3},
    }
    keys = {"walkable": box(0, 0, 60, 2), "exits__door": LineString([(60, 0), (60, 2)])}
    result = cl.simulate(room(**keys, crowds=crowds, model__speed={"law": "weidmann"}))
    assert not result.standstill.any()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.filterwarnings("ignore:The gap of")
def test_the_walk_on_an_empty_floor_is_the_same_in_the_planners_own_hamiltonian(seed):
    setup = build_setup(random_room(seed))
    steering = steering_for(setup, exits := Exits(setup, set()))
    assert isinstance(steering, Coupled)
    np.testing.assert_allclose(exits.shortest(0, steering.unhindered)[0], exits.shortest(0)[0])
