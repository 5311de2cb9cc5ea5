"""Starting from a density field: a function, a DataArray, or a frame of a result."""

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room
from shapely import LineString, box

import crowdlib as cl


def bump(x, y):
    return 2 * np.exp(-((x - 4) ** 2 + (y - 3.5) ** 2) / 0.72)


def first_frame(density, area=None, **changes):
    result = cl.simulate(
        room(crowds__A__start={"density": density, "area": area}, duration=0.01, **changes)
    )
    return result.isel(time=0, crowd=0)


def array(function, step):
    x, y = np.arange(step / 2, 10, step), np.arange(step / 2, 8, step)
    return xr.DataArray(
        function(x, y[:, None]) + np.zeros((len(y), len(x))), {"y": y, "x": x}, ("y", "x")
    )


@pytest.mark.parametrize("cell_size", [0.25, 0.3, 1])
@pytest.mark.parametrize("field", [bump, array(bump, 0.1), array(bump, 0.1).T[::-1, ::-1]])
def test_a_gaussian_has_its_people_in_its_place(field, cell_size):
    frame = first_frame(field, numerics__cell_size=cell_size)
    assert frame.inside == pytest.approx(2 * np.pi * 0.72, rel=1e-5)
    centre = [float(frame[axis].weighted(frame.density).mean()) for axis in "xy"]
    assert centre == pytest.approx([4, 3.5], abs=2e-3)


@pytest.mark.parametrize("field", [1.5, lambda x, y: 1.5, array(lambda x, y: 1.5, 1)])
def test_a_field_counts_the_floor_only_and_stays_within_its_area(field):
    walls = [box(2, 2, 3.3, 3), LineString([(6.1, 0), (7, 5)])]
    assert first_frame(field, obstacles=walls).inside == pytest.approx(1.5 * 78.7, rel=1e-4)
    assert first_frame(field, area=box(0, 0, 1.2, 8)).inside == pytest.approx(14.4)


def test_a_function_need_not_hold_off_the_floor():
    frame = first_frame(
        lambda x, y: np.sqrt(6 - x),
        obstacles=[box(6, 0, 10, 8)],
        exits__door=LineString([(0, 0), (0, 2)]),
    )
    assert frame.inside == pytest.approx(8 * 2 / 3 * 6**1.5, rel=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.filterwarnings("ignore:.*too narrow for a person")  # between random shapes
def test_a_run_goes_on_from_one_of_its_frames(seed):
    scenario = random_room(seed, crowds=1).replace({"crowds.east.inflows": []})
    whole = cl.simulate(scenario)
    again = scenario.replace(
        {"crowds.east.start": {"density": whole.density.sel(time=3)}, "duration": 5}
    )
    np.testing.assert_allclose(cl.simulate(again).density[0], whole.density[3], atol=1e-12)
    assert (
        abs(cl.simulate(again).density[-1] - whole.density[-1]).sum()
        < 0.01 * whole.density[-1].sum()
    )
    for cell_size in 0.2, 0.7:
        other = cl.simulate(again.replace({"numerics.cell_size": cell_size, "duration": 0.01}))
        assert other.inside[0] == pytest.approx(whole.inside[3], rel=1e-9)


def test_people_of_a_frame_who_lose_their_floor_are_reported():
    with pytest.warns(cl.InputWarning, match="40 people"):
        frame = first_frame(first_frame(1).density, obstacles=[box(0, 0, 5, 8)])
    assert frame.inside == pytest.approx(80)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda x, y: np.sqrt(x - 1), "nan"),
        (lambda x, y: x - 1, "not negative"),
        (lambda x, y: (x, y), "one number"),
        (lambda x: x, "2 number"),
        (np.ones((16, 20)), "DataArray"),
        (xr.DataArray(np.ones((16, 20)), dims=("y", "x")), "coordinates"),
        (array(bump, 1).expand_dims(time=[0, 1]), "one frame"),
        (array(bump, 1).where(lambda a: a.x > 2), "nan"),
        (array(bump, 1).assign_coords(x=np.arange(10) + 100), "zero all over the floor"),
        (lambda x, y: 6, "max_density"),
    ],
)
def test_a_faulty_field_is_refused(field, message):
    with pytest.raises(cl.InputError, match=message):
        first_frame(field, model__speed=cl.LinearSpeed())


def test_the_plan_shows_where_a_field_starts():
    ax = cl.plot.floor_plan(room(crowds__A__start={"density": bump}))
    radius = np.sqrt(0.72 * np.log(20))
    extent = ax.patches[0].get_path().get_extents().extents
    assert extent == pytest.approx([4 - radius, 3.5 - radius, 4 + radius, 3.5 + radius], abs=0.13)


@pytest.mark.parametrize("cell_size", [0.3, 0.4, 0.5, 1])
def test_a_jam_restarts_on_a_grid_whose_cells_are_cut_elsewhere(cell_size):
    scenario = room(
        walkable=box(0, 0, 9.2, 7.2),
        exits__door="LINESTRING (9.2 3, 9.2 3.6)",
        crowds__A__start={"people": 150},
        model__speed=cl.WeidmannSpeed(),
        duration=30,
    )
    last = cl.simulate(scenario).isel(time=-1, crowd=0)
    changes = {"crowds.A.start": {"density": last.density}, "numerics.cell_size": cell_size}
    first = cl.simulate(scenario.replace(changes | {"duration": 0.1})).isel(time=0, crowd=0)
    assert float(first.inside) == pytest.approx(float(last.inside), rel=1e-12)
    assert (first.density * cell_size**2 <= 5.4001 * first.floor_area).all()
