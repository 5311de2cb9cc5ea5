"""Walkers' paths through a result."""

from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr
from rooms import maze, moved, random_room, room, run_anyway, turned
from shapely import LineString, Point, affinity, box

import crowdlib as cl

FEW = {"crowds__A__start__0__people": 1e-3}
QUEUE = {
    "crowds__A__start__0__people": 100,
    "model__speed": cl.WeidmannSpeed(),
    "exits__door": LineString([(10, 3.5), (10, 4.5)]),
}


def test_a_lone_walker_goes_straight_to_the_door_at_the_free_speed():
    paths = cl.trace(cl.simulate(room(**FEW)), [(2, 4.2), (7, 3.5)], since=1.5)
    assert paths.time.values[:3].tolist() == [1.5, 2, 3]
    np.testing.assert_allclose(paths.x.sel(time=4), [4.5, 9.5], atol=1e-3)
    np.testing.assert_allclose(paths.out_at, [9.5, 4.5], atol=0.13)
    assert (paths.x.isnull() == (paths.time >= paths.out_at)).all()


def test_each_walker_may_set_off_at_a_time_of_its_own():
    result, since = cl.simulate(room(**FEW)), np.array([6.3, 1.5, 4, 6.3])
    points = np.array([(2, 4.2), (7, 3.5), (9, 4), (5, 4.2)])
    paths = cl.trace(result, points, since=since)
    assert paths.time.values[:3].tolist() == [1.5, 2, 3]
    np.testing.assert_allclose(paths.out_at - since, 10 - points[:, 0], atol=0.13)
    times = paths.time.values
    walking = (times >= since[:, None]) & (times < paths.out_at.values[:, None])
    expected = np.where(walking, points[:, :1] + times - since[:, None], np.nan)
    np.testing.assert_allclose(paths.x, expected, atol=2e-3)
    dots = [line.get_xydata()[line.get_markevery()] for line in cl.plot.paths(paths).lines]
    np.testing.assert_allclose(np.concatenate(dots), points)


def test_walkers_from_one_point_take_as_long_together_as_alone():
    result, since = cl.simulate(room()), [0, 3.3, 9, 20.5]
    alone = [cl.trace(result, (1, 2), since=time).out_at.item() for time in since]
    assert np.ptp(np.subtract(alone, since)) > 5
    np.testing.assert_allclose(cl.trace(result, (1, 2), since=since).out_at, alone, atol=0.3)


def test_the_tail_of_a_queue_is_missed_by_as_much_as_the_results_page_says():
    missed = []
    for h in 0.5, 0.25:
        result = cl.simulate(room(**QUEUE, numerics__cell_size=h))
        last = cl.trace(result, np.mgrid[1:5.1:0.25, 1:7.1:0.25].reshape(2, -1).T).out_at.max()
        missed.append(np.interp(last, result.time, result.inside[:, 0]))
    assert missed == pytest.approx([12, 6], abs=1)


def test_time_to_exit_is_no_travel_time_as_the_results_page_says():
    result = cl.simulate(room(**QUEUE))
    planned = result.time_to_exit.sel(time=0, x=1.25, y=4.25).item()
    assert [planned, cl.trace(result, (1.25, 4.25)).out_at.item()] == pytest.approx([14, 72], abs=1)


def test_walkers_leave_as_the_crowd_does():
    result = cl.simulate(room(numerics__cell_size=0.25))
    paths = cl.trace(result, np.mgrid[1.2:5:0.4, 1.2:7:0.4].reshape(2, -1).T)
    mean_stay = float(result.inside.integrate("time")[0]) / 60
    assert float(paths.out_at.mean()) == pytest.approx(mean_stay, rel=0.04)


@pytest.mark.parametrize(
    "scenario",
    [
        *(random_room(seed, crowds=1 + seed % 2).replace({"duration": 100}) for seed in range(4)),
        maze(duration=300, crowds__A__start__0__density=1, numerics__cell_size=0.7),
        moved(maze(duration=300), lambda shape: affinity.rotate(shape, 20, origin=(0, 0))),
        room(obstacles=[LineString([(6, 1), (6, 7)])], numerics__cell_size=8 / 17),
        room(exits__door=Point(8, 4).buffer(0.6), numerics__transport="lax_friedrichs"),
    ],
)
def test_every_walker_gets_out_and_none_crosses_a_wall(scenario):
    walls = shapely.union_all([scenario.walkable.exterior, *scenario.obstacles])
    bounds = np.reshape(scenario.walkable.bounds, (2, 2))
    points = np.vstack([np.random.default_rng(0).uniform(*bounds, (40, 2)), (1, 4)])
    points = points[shapely.contains_xy(scenario.walkable - walls, *points.T)]
    paths = cl.trace(run_anyway(scenario), points, crowd=next(iter(scenario.crowds)))
    assert np.isfinite(paths.out_at).all()
    for x, y in zip(paths.track_x.values, paths.track_y.values, strict=True):
        track = np.stack([x, y], axis=1)[np.isfinite(x)]
        assert not walls.intersects(LineString([track[0], *track]))


@pytest.mark.parametrize("angle", [0, 30])
def test_a_stretch_at_half_the_speed_takes_a_walker_twice_as_long(angle):
    plain = room(**FEW, exits__door=LineString([(10, 0), (10, 8)]))
    stair = plain.replace({"zones": {"area": box(2.3, 0, 8.3, 8), "speed_factor": 0.5}})
    start = affinity.rotate(Point(1, 4.2), angle, origin=(0, 0)).coords[0]
    times = [cl.trace(cl.simulate(turned(s, angle)), start).out_at.item() for s in (plain, stair)]
    assert times == pytest.approx([9, 15], abs=0.25)


def test_a_zone_holds_in_a_cell_of_an_exit_area_where_the_crowd_has_no_velocity():
    zone = {"area": box(0, 0, 10, 8), "speed_factor": 0.1}
    result = cl.simulate(
        room(**FEW, exits__door=box(8.3, 0, 10, 8), zones=zone, numerics__cell_size=1)
    )
    assert not result.velocity_x.sel(x=8.5).any()
    assert cl.trace(result, (8.01, 4.2)).out_at.item() == pytest.approx(2.7, abs=0.3)


def test_a_walker_sets_off_from_among_people_who_still_wait():
    result = cl.simulate(room(**FEW, crowds__A__start__0__since=20))
    assert cl.trace(result, (2, 4.2), since=1).out_at.item() == pytest.approx(9, abs=0.13)


def test_a_walker_waits_for_a_shut_exit():
    result = cl.simulate(room(**FEW, closures={"exit": "door", "since": 2, "until": 10}))
    paths = cl.trace(result, (6, 4.2))
    np.testing.assert_allclose(paths.x.sel(time=[2, 10]), 8, atol=1e-3)
    assert paths.out_at.item() == pytest.approx(12, abs=0.13)


def test_a_result_of_format_1_can_be_traced_and_drawn():
    result = xr.load_dataset(Path(__file__).parent / "format_1" / "result.nc")
    paths = cl.trace(result, [(0.5, 0.5)], crowd=str(result.crowd.values[0]))
    (line,) = cl.plot.paths(paths.sel(time=slice(0, 4))).lines
    assert line.get_xydata()[-1].tolist() == [paths[axis].sel(time=4).item() for axis in "xy"]
    assert np.ptp(line.get_xydata(), axis=0).max() > 1


def test_bad_input():
    result = cl.simulate(room(obstacles=[box(6, 2, 8, 4)], duration=2))
    for arguments, options, message in [
        ((result, [(7, 3)]), {}, r"\(7, 3\) is not on the floor"),
        ((result, [1, 2, 3]), {}, "places"),
        ((result, [(1, 1)]), {"since": 5}, "within the run"),
        ((result, [(1, 1)]), {"since": [1, -1]}, "since must lie within the run"),
        ((result, [(1, 1)]), {"since": [1, np.nan]}, "since must be a finite number"),
        ((result, [(1, 1)]), {"since": []}, "since must be one time"),
        ((result, [(1, 1)]), {"since": "soon"}, "since must hold real numbers"),
        ((result, [(1, 1), (2, 2)]), {"since": [0, 1, 2]}, "each of the 2 point"),
        ((result, [(1, 1)]), {"crowd": "B"}, "no crowd 'B'"),
        ((result.sel(x=slice(2, 8)), [(3, 1)]), {}, "part of the floor"),
        ((cl.simulate("direction_fields"), [(1, 1)]), {}, "several crowds"),
    ]:
        with pytest.raises(cl.InputError, match=message):
            cl.trace(*arguments, **options)


@pytest.mark.parametrize("angle", [33, 34])
def test_walkers_are_not_handed_to_and_fro_beside_an_oblique_wall(angle):
    walls = (
        "LINESTRING (2.1 0, 2.1 5)",
        "LINESTRING (4.2 6, 4.2 0.7)",
        "LINESTRING (6.3 0, 6.3 5.2)",
    )
    scenario = room(
        walkable=box(0, 0, 8, 6),
        obstacles=list(walls),
        exits__door="LINESTRING (8 0, 8 1)",
        crowds__A__start={"area": box(0, 0, 2, 6), "people": 15},
        model__speed=cl.WeidmannSpeed(),
    )
    scenario = moved(scenario, lambda shape: affinity.rotate(shape, angle, origin=(0, 0)))
    points = np.mgrid[0.3:2:0.7, 0.5:6:0.5].reshape(2, -1).T
    starts = affinity.rotate(shapely.multipoints(points), angle, origin=(0, 0))
    assert np.isfinite(
        cl.trace(cl.simulate(scenario), shapely.get_coordinates(starts)).out_at
    ).all()
