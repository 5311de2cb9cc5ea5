"""A sweep or a fit builds a grid once for all the models that it puts on it."""

import dataclasses
import warnings

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room
from scipy.sparse import issparse
from shapely import LineString, box

import crowdlib as cl
from crowdlib._grid import building
from crowdlib._grid.building import Layouts, build_grid
from crowdlib.calibration import crossing_time, fit_times

SPEED = "model.speed.free_speed"


@pytest.fixture
def built(monkeypatch):
    scenarios, build = [], building.build_layout
    monkeypatch.setattr(building, "build_layout", lambda s: scenarios.append(s) or build(s))
    return scenarios


def plain(value):
    """Nested lists and dictionaries of arrays, which numpy can compare."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if issparse(value):
        return value.toarray()
    if isinstance(value, dict):
        return {key: plain(own) for key, own in value.items()}
    return [plain(own) for own in value] if isinstance(value, tuple | list) else value


def test_a_sweep_builds_one_grid_for_each_floor_and_gives_the_results_of_single_runs(built):
    speeds, sizes = [0.8, 1.0, 1.3], [0.5, 1.0]
    study = cl.sweep(room(), {SPEED: speeds, "numerics.cell_size": sizes}, workers=1)
    assert sorted(scenario.numerics.cell_size for scenario in built) == sizes
    for speed in speeds:
        alone = cl.simulate(room().replace({SPEED: speed}))
        case = study.sel({SPEED: speed, "numerics.cell_size": 0.5})
        assert case.peak_density == alone.peak_density.max()
        assert case.exited.item() == alone.exited[-1].item()


def test_a_fit_builds_one_grid_for_each_run(built):
    runs = {f"{n} people": room(crowds__A__start__0__people=n) for n in (20, 40, 60)}
    truth = {n: crossing_time(cl.simulate(run.replace({SPEED: 1.2}))) for n, run in runs.items()}
    built.clear()
    fit = fit_times(runs, truth, {SPEED: 1.0})
    assert len(built) == len(runs)
    assert fit.values[SPEED] == pytest.approx(1.2, rel=0.01)


PATCH = xr.DataArray(
    np.full((16, 20), 0.5), coords={"y": np.arange(0.25, 8, 0.5), "x": np.arange(0.25, 10, 0.5)}
)


@pytest.mark.parametrize(
    "changes",
    [
        {"model.door_flow": 2.0},
        {"model.door_flow": 3.0, "crowds.east.free_speed": 0.7},
        {"model.speed": {"law": "linear", "max_density": 7}},
        {"numerics.cell_size": 0.4},
        {"obstacles": []},
        {"walkable": box(-1, -1, 15, 11)},
        {"exits.east": LineString([(9, 1), (10, 1)])},
        {"zones": [{"area": box(2, 2, 5, 5), "speed_factor": 0.5}]},
        {"lines": {"across": LineString([(7, -1), (7, 11)])}},
        {"crowds.east.start.0.since": 2},
        {"crowds.east.start": {"density": PATCH}},
        {"crowds.west.inflows": [{"area": box(1, 7, 2, 8), "rate": 0.1}]},
    ],
    ids=lambda changes: " ".join(changes),
)
@pytest.mark.filterwarnings("ignore::crowdlib.InputWarning")
def test_a_kept_layout_is_never_taken_for_another(changes):
    layouts, first = Layouts(), random_room(0)
    build_grid(first, layouts)
    fresh = plain(build_grid(first.replace(changes)))
    for _ in range(2):
        np.testing.assert_equal(plain(build_grid(first.replace(changes), layouts)), fresh)


def test_a_kept_layout_warns_again_and_still_refuses_a_model_without_room(built):
    slit = room(obstacles=[LineString([(7, 0), (7, 3)]), LineString([(7, 3.1), (7, 7)])])
    layouts, said = Layouts(), []
    for _ in range(2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            build_grid(slit, layouts)
        said.append([str(warning.message) for warning in caught])
    assert said[0] == said[1] != [] and len(built) == 1
    crowded = room(crowds__A__start=[{"area": box(1, 1, 5, 7), "people": 48}] * 2)
    build_grid(crowded, layouts)
    with pytest.raises(cl.InputError, match="max_density"):
        build_grid(crowded.replace({"model.speed": {"law": "linear", "max_density": 3}}), layouts)
