"""The density on the floor within an area, against head counts over areas measured by shapely."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import shapely
import xarray as xr
from rooms import moved, random_room, room, run_anyway
from shapely import LineString, Point, affinity, box

import crowdlib as cl


def evenly(floor, **changes):
    start = {"area": floor, "density": 1.2}
    return room(**{"walkable": floor, "crowds__A__start": start, "duration": 1} | changes)


@pytest.mark.parametrize("angle", [0, 7, 30, 45, 118])
def test_an_even_crowd_in_a_turned_corridor_reads_true(angle):
    def turn(shape):
        return affinity.rotate(shape, angle, origin=(0, 0))

    corridor = evenly(box(0, 0, 12, 1.7), exits__door=LineString([(12, 0), (12, 1.7)]))
    result = cl.simulate(moved(corridor, turn))
    assert result.density[0].where(result.floor).mean() < 1.1
    areas = box(2.1, -5, 4.3, 5), box(3, 1.6, 9, 3), Point(0, 0).buffer(0.2), box(5, 1, 5.01, 1.01)
    for area in None, *map(turn, areas), turn(areas[0]).wkt:
        assert cl.density_in(result, area)[0, 0] == pytest.approx(1.2, rel=1e-4)


@pytest.mark.parametrize("x", [5, 5.1, 5.25, 5.4])
def test_a_thin_wall_keeps_its_two_sides_apart(x):
    west, east = box(0, 0, x, 6), box(x, 0, 10, 6)
    starts = [{"area": box(0, 0, x, 8), "density": 2}, {"area": box(x, 0, 10, 8), "density": 0.5}]
    scenario = room(obstacles=[LineString([(x, 0), (x, 7)])], crowds__A__start=starts, duration=1)
    result, strip = cl.simulate(scenario), box(x - 0.08, 1, x + 0.08, 5)
    for area, expected in (west, 2), (east, 0.5), (west & strip, 2), (east & strip, 0.5):
        assert cl.density_in(result, area)[0, 0] == pytest.approx(expected, rel=1e-4)


def test_pillars_and_the_insides_of_walls_are_no_floor():
    hollow = box(6, 1, 6.3, 7).exterior
    result = cl.simulate(evenly(box(0, 0, 10, 8), obstacles=[Point(3, 3).buffer(1), hollow]))
    for area in None, box(1.7, 1.7, 3.2, 4.4), box(5.8, 2, 6.6, 4):
        assert cl.density_in(result, area)[0, 0] == pytest.approx(1.2, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_parts_of_a_floor_hold_everyone_at_every_time(seed):
    scenario = random_room(seed)  # a wall drawn as a line would have an area only on the grid
    scenario = scenario.replace({"obstacles": [wall.buffer(0.02) for wall in scenario.obstacles]})
    result, floor = run_anyway(scenario), scenario.walkable - shapely.union_all(scenario.obstacles)
    disc = Point(4, 4).buffer(3.3)
    parts = [cl.density_in(result, part) * (part & floor).area for part in (disc, floor - disc)]
    assert parts[0].dims == ("time", "crowd")
    np.testing.assert_allclose(sum(parts), result.inside, rtol=1e-6)
    np.testing.assert_allclose(cl.density_in(result) * floor.area, result.inside, rtol=1e-9)


def test_a_result_of_format_1():
    with xr.open_dataset(Path(__file__).parent / "format_1" / "result.nc") as result:
        np.testing.assert_allclose(cl.density_in(result), result.inside / 24)
        # Six people stand on the first 2 m of a room that is 4 m wide.
        np.testing.assert_allclose(cl.density_in(result, box(1.5, -1, 2.5, 9))[0], [0.375, 0])


def test_people_in_a_cell_that_has_no_floor_today_are_counted():
    result = cl.simulate(room(obstacles=[box(6, 2, 8, 4)], duration=1))
    result.density.loc[{"x": 6.25, "y": 3.25}] = 4  # one more person
    assert cl.density_in(result, box(0, 0, 7, 8))[0, 0] * 54 == pytest.approx(61)


def test_a_result_may_be_cut_in_time_and_by_crowd():
    result, area = run_anyway(random_room(0)), box(1, 1, 6, 5)
    whole = cl.density_in(result, area)
    for cut in {"time": slice(2, 5)}, {"time": 3}, {"crowd": "west"}, {"time": 1, "crowd": "east"}:
        xr.testing.assert_identical(cl.density_in(result.sel(cut), area), whole.sel(cut))
    xr.testing.assert_allclose(cl.density_in(result.transpose(), area), whole.transpose())


def test_a_file_is_read_a_frame_at_a_time(tmp_path):
    scenario = room(duration=6, numerics={"cell_size": 0.125, "save_every": 0.02})
    with cl.simulate(scenario, out=tmp_path / "run.nc") as result:
        cl.density_in(result.isel(time=0), box(1, 1, 4, 4))  # which imports what it needs
        tracemalloc.start()
        means = cl.density_in(result, box(-1, -1, 11, 9))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < result.density.nbytes / 4
        np.testing.assert_allclose(means, result.inside / 80)


def test_bad_input():
    result = cl.simulate(room(obstacles=[box(6, 2, 8, 4)], duration=1))
    for arguments, message in [
        ((result, box(20, 0, 21, 1)), r"area: the shape at \(21, 0\) holds no floor"),
        ((result, box(10, 0, 11, 8)), "holds no floor"),
        ((result, box(6, 2, 8, 4)), "holds no floor"),
        ((result, "LINESTRING (0 0, 3 3)"), "area: the shape must be an area"),
        ((result, "POLYGON EMPTY"), "must be an area"),
        ((result, "POLYGON ((0 0, 4 4, 4 0, 0 4, 0 0))"), "area: the outline crosses itself"),
        ((result, "foyer"), "area: 'foyer' is not WKT"),
        ((result, (0, 0, 4, 4)), "area: expected WKT or a shapely polygon"),
        ((result.density,), "must be a dataset"),
        ((result.sel(x=slice(2, 8)),), "part of the floor"),
        ((result.isel(x=slice(1, None)),), "part of the floor"),
        ((result.isel(y=3),), "part of the floor"),
        ((result.isel(y=slice(None, None, -1)),), "part of the floor"),
    ]:
        with pytest.raises(cl.InputError, match=message):
            cl.density_in(*arguments)
