"""Runs that plan and move only where people are, against runs over the whole floor."""

from dataclasses import replace

import numpy as np
import pytest
from rooms import random_room
from shapely import LineString, Point, affinity, box

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._simulation.stepper import Stepper

NEAR = {"area": box(32, 16, 39, 24), "density": 0.8}
SECOND = {"exits": ["side"], "start": {"area": box(30, 14, 36, 20), "density": 0.5}}
CASES = {
    "one crowd": {},
    "godunov": {"numerics.transport": "godunov"},
    "lax_friedrichs": {"numerics.transport": "lax_friedrichs", "duration": 5},
    "a jam, with discomfort": {"crowds.A.start.0.density": 3, "model.discomfort": 0.3},
    "oblique walls": {
        "obstacles": [affinity.rotate(box(39.2, 12, 39.5, 19.4), 20), Point(37, 22).buffer(0.8)]
    },
    "a way that leads away first": {"obstacles": ["LINESTRING (39.5 8, 39.5 32)"]},
    "a late entrance": {
        "crowds.A.inflows": [{"line": "LINESTRING (28 27, 30 27)", "rate": 1, "since": 4}]
    },
    "a door that shuts": {
        "crowds.A.exits": ["door", "side"],
        "closures": [{"exit": "door", "since": 3, "until": 7}],
    },
    "two crowds": {"crowds.B": SECOND, "model.penalty.beta": 0.1},
    "lagged": {"crowds.B": SECOND, "model.penalty.beta": 0.1, "numerics.coupling": "lagged"},
    "reach": {"crowds.B": SECOND, "model.penalty.beta": 0.1, "model.reach": 0.5},
    "mixing": {"crowds.B": SECOND, "model.passing": 0.9, "model.mixing": 0.1, "duration": 4},
    "looking ahead": {
        "model.sensing": {"strength": 0.05, "radius": 1.0, "angle": 2.9},
        "duration": 3,
    },
    "the shortcut, and a late entrance": {
        "model.sensing": {"strength": 0.05, "radius": 1.0, "angle": 2.9, "method": "linear"},
        "crowds.A.inflows": [{"line": "LINESTRING (28 27, 30 27)", "rate": 1, "since": 1}],
        "duration": 3,
    },
}


def hall(changes):
    return cl.Scenario(
        duration=10,
        walkable=box(0, 0, 40, 40),
        exits={"door": "LINESTRING (40 18, 40 22)", "side": "LINESTRING (40 25, 40 29)"},
        crowds={"A": {"exits": ["door"], "start": [NEAR]}},
        numerics={"save_every": 5, "time_step": 0.125, "gap_tolerance": 1e-6},
    ).replace(changes)


def run(scenario, method):
    """The saved frames, and the least shares of the floor planned, and of its sides moved."""
    stepper, frames, planned, moved = (
        Stepper(replace(build_setup(scenario), method=method), quiet=True),
        [],
        1,
        1,
    )
    while stepper.step(
        np.inf, lambda frame: frames.append({k: np.copy(v) for k, v in frame.items()})
    ):
        size, window = stepper.setup.lattice.size, stepper.flow.people.window
        planned = min(planned, np.isfinite(stepper.plans.time[0]).sum() / size)
        height, width = (
            (window.stop - window.start) / size,
            (window.right - window.left) / window.stride,
        )
        moved = min(moved, max(height, width))
    return frames, planned, moved


@pytest.mark.parametrize("name", CASES)
def test_a_restricted_run_equals_one_over_the_whole_floor(name):
    scenario = hall(CASES[name])
    (near, planned, moved), (whole, *shares) = run(scenario, "march"), run(scenario, "sweep")
    assert min(shares) > 0.9 and moved < 0.7
    assert planned < 0.7 or name == "a way that leads away first"
    for ours, theirs in zip(near, whole, strict=True):
        for key in "density", "exited", "peak_density", "time_to_exit":
            np.testing.assert_allclose(ours[key], theirs[key], atol=1e-5, err_msg=key)
    people = [frame["inside"] + frame["exited"].sum(axis=1) - frame["entered"] for frame in near]
    np.testing.assert_allclose(people[-1], people[0], rtol=1e-12)


@pytest.mark.parametrize("transport", ["muscl", "godunov", "lax_friedrichs"])
@pytest.mark.parametrize("seed", range(4))
def test_so_does_one_in_a_small_room_whose_crowd_enters_and_leaves(seed, transport):
    scenario = random_room(seed, crowds=1).replace(
        {"numerics.transport": transport, "numerics.time_step": 0.02, "duration": 20}
    )
    (near, *_), (whole, *_) = run(scenario, "march"), run(scenario, "sweep")
    for ours, theirs in zip(near, whole, strict=True):
        np.testing.assert_allclose(ours["density"], theirs["density"], atol=1e-5)


@pytest.mark.parametrize("transport", ["muscl", "godunov", "lax_friedrichs"])
@pytest.mark.parametrize("angle", [0, 90, 180, 270, 20])
def test_so_does_one_whose_crowd_walks_down_a_long_corridor(angle, transport):
    def turned(shape):
        return affinity.rotate(shape, angle, origin=(0, 0))

    scenario = cl.Scenario(
        duration=24,
        walkable=turned(box(0, 0, 40, 3.2).difference(Point(22, 1).buffer(0.6))),
        exits={"end": turned(LineString([(40, 0.5), (40, 2)]))},
        crowds={"A": {"start": {"area": turned(box(17, 0, 19, 3)), "density": 2}}},
        numerics={"transport": transport, "time_step": 0.125, "save_every": 6},
    )
    (near, *_), (whole, *_) = run(scenario, "march"), run(scenario, "sweep")
    assert near[-1]["exited"].sum() > 0
    for ours, theirs in zip(near, whole, strict=True):
        np.testing.assert_allclose(ours["density"], theirs["density"], atol=1e-9)


def test_the_domain_grows_when_a_jam_makes_people_later_than_its_edge():
    """The domain is drawn round a light crowd. An entrance then jams its door within seconds, and
    the quickest way is round a wall to the other door, over floor that was left out."""
    scenario = cl.Scenario(
        duration=14,
        walkable=box(0, 0, 40, 40),
        obstacles=["LINESTRING (40 22, 26 22)"],
        exits={"door": "LINESTRING (40 20, 40 20.5)", "side": "LINESTRING (40 23, 40 29)"},
        crowds={"A": {"inflows": {"line": "LINESTRING (38.5 18, 38.5 21.5)", "rate": 3}}},
        model={"speed": {"law": "linear"}, "discomfort": 2},
        numerics={"save_every": 14, "time_step": 0.25},
    )
    (near, planned, _), (whole, *_) = run(scenario, "march"), run(scenario, "sweep")
    assert planned < 0.7
    np.testing.assert_allclose(near[-1]["density"], whole[-1]["density"], atol=1e-5)


def test_saved_frames_have_times_and_velocities_everywhere():
    result = cl.simulate(hall({"numerics.save_every": 1}))
    assert np.isfinite(result.time_to_exit).all()
    np.testing.assert_allclose(np.hypot(result.velocity_x, result.velocity_y)[..., 0, 0], 1)
