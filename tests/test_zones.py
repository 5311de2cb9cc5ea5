"""Zones, held to hand calculations of time and capacity."""

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room, run_anyway, turned
from shapely import LineString, box

import crowdlib as cl

ANGLES = [0, 10, 30, 45, 63, 90]


def corridor(width=2, density=1e-3, **changes):
    """A crowd on the first 8 m of a corridor of 24 m."""
    keys = {
        "duration": 120,
        "walkable": box(0, 0, 24, width),
        "exits": {"door": LineString([(24, 0), (24, width)])},
        "crowds__A__start": {"area": box(0, 0, 8, width), "density": density},
    }
    return room(**keys | changes)


def zone(start, end, factor=0.5):
    return {"area": box(start, -1, end, 9), "speed_factor": factor}


def mean_time(result):
    return float((result.inside.sum("crowd") / result.inside[0].sum()).integrate("time"))


def flow(result, since=40, until=55):
    return float(result.exited.sel(time=[since, until]).sum(("crowd", "exit")).diff("time")[0]) / (
        until - since
    )


@pytest.mark.parametrize("degrees", ANGLES)
@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_stretch_adds_its_time(degrees, factor):
    plain, slowed = (
        cl.simulate(turned(corridor(zones=zones), degrees))
        for zones in ([], zone(10.2, 16.2, factor))
    )
    extra = 6 / factor - 6
    assert mean_time(slowed) - mean_time(plain) == pytest.approx(extra, rel=0.02)
    planned = (slowed.time_to_exit - plain.time_to_exit)[0].where(plain.density[0] > 0)
    np.testing.assert_allclose([planned.min(), planned.max()], extra, rtol=0.02)


@pytest.mark.parametrize("degrees", ANGLES)
@pytest.mark.parametrize("depth", [6, 0.3])
def test_a_stretch_passes_its_share_of_the_capacity(degrees, depth):
    scenario = corridor(density=4, zones=zone(10.2, 10.2 + depth), model__speed={"law": "weidmann"})
    scenario = scenario.replace({"duration": 40, "lines.foot": LineString([(10.2, 0), (10.2, 2)])})
    crossed = cl.simulate(turned(scenario, degrees)).crossed.squeeze()
    assert (crossed[40] - crossed[25]) / 15 == pytest.approx(
        0.5 * 2 * scenario.model.speed.capacity, rel=0.03
    )


@pytest.mark.parametrize("door_flow", [1.0, 1.9])
@pytest.mark.parametrize("where", ["exit", "doorway", "reveal"])
def test_a_door_in_a_zone_passes_its_share_of_the_door_flow(where, door_flow):
    door = {"obstacles": [box(7, 0, 7.2, 3), box(7, 4, 7.2, 8)]}
    if where == "exit":
        door = {"exits__door": LineString([(10, 3), (10, 4)])}
    zones = zone(7, 7.2) if where == "reveal" else zone(6, 10)
    scenario = turned(room(duration=50, zones=zones, model__door_flow=door_flow, **door), 20)
    assert flow(cl.simulate(scenario), 35, 50) == pytest.approx(0.5 * door_flow, rel=0.03)


def test_planners_go_round_a_slow_zone():
    """Round a corner of the zone, which nobody enters, against 2 m of it at a twentieth."""
    scenario = room(zones={"area": box(4, 1, 6, 7), "speed_factor": 0.05}, duration=0.1)
    scenario = scenario.replace({"crowds.A.start.0.people": 1e-3, "numerics.cell_size": 0.125})
    here = cl.simulate(scenario).time_to_exit[0, 0].interp(x=2, y=4)
    assert here == pytest.approx(np.hypot(2, 3) + 2 + np.hypot(4, 2), rel=0.04)


def test_the_least_factor_holds():
    zones = [zone(10, 16, 0.5), zone(14, 18, 0.25), zone(9, 12, 2)]
    result = cl.simulate(corridor(zones=zones, duration=1))
    assert result.time_to_exit[0, 0].interp(x=4, y=1) == pytest.approx(
        5 + 1 / 2 + 4 / 0.5 + 4 / 0.25 + 6, rel=1e-6
    )
    speeds = result.velocity_x[0, 0].sel(x=[9.25, 11.25, 15.25, 20.25]).mean("y")
    np.testing.assert_allclose(speeds, [2, 0.5, 0.25, 1])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model.passing": 0.4, "model.door_flow": 1.7, "model.reach": 1, "model.discomfort": 0.1},
        {"numerics.coupling": "pointwise", "numerics.headings": 16},
        {
            "model.penalty": None,
            "crowds.west": None,
            "model.sensing": {"strength": 0.05, "radius": 1, "angle": 3},
        },
    ],
    ids=["penalty", "passing", "pointwise", "sensing"],
)
def test_a_zone_over_everything_is_a_slower_clock(changes):
    changes |= {"crowds.east.inflows": None, "numerics.time_step": 0.1, "duration": 2}
    scenario = random_room(0).replace({"crowds.west.inflows": None}).replace(changes)
    slow = {"zones": {"area": box(-1, -1, 20, 20), "speed_factor": 0.5}, "duration": 4}
    slow |= {"numerics.time_step": 0.2, "numerics.save_every": 2, "numerics.gap_tolerance": 2e-3}
    one, other = run_anyway(scenario), run_anyway(scenario.replace(slow))
    assert abs(one.density[-1] - one.density[0]).max() > 0.1
    np.testing.assert_allclose(other.density, one.density, atol=1e-4)
    np.testing.assert_allclose(other.time_to_exit, 2 * one.time_to_exit, atol=1e-3)


def test_a_factor_of_one_changes_nothing():
    xr.testing.assert_equal(cl.simulate(room(zones=zone(5, 10, 1))), cl.simulate(room()))


def test_a_slow_stair_is_no_standstill():
    crowds = {name: {"start": {"area": box(0, 0, 8, 2), "density": 1}} for name in "AB"}
    result = cl.simulate(corridor(crowds=crowds, zones=zone(9, 11, 0.03), duration=250))
    assert result.inside[-1].sum() > 1 and not result.standstill.any()


@pytest.mark.parametrize(
    ("zones", "message"),
    [
        (zone(1, 2, 0), "zones.0.speed_factor: .*more than zero"),
        (zone(1, 2, -0.5), "zones.0.speed_factor: "),
        (zone(1, 2, 60), "zones.0.speed_factor: .*write 0.6"),
        ({"area": box(1, 1, 2, 2)}, "zones.0.speed_factor: .*required"),
        ([zone(1, 2), zone(11, 12)], "zones.1.area: .*1 m off the floor"),
    ],
)
def test_a_bad_zone_is_named(zones, message):
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(room(zones=zones))
