"""``model.door_flow``: what exits and doorways pass, and what is not a door."""

import numpy as np
import pytest
from rooms import moved, room
from shapely import LineString, affinity, box

import crowdlib as cl


def hall(width, depth=None, **changes):
    """A full room with a door: its exit, or a gap in a wall of some depth before a wide exit."""
    low, high = 5 - width / 2, 5 + width / 2
    keys = {
        "walkable": box(0, 0, 10, 10),
        "exits__door": LineString([(10, low), (10, high)]),
        "crowds__A__start": {"area": box(2, 0, 10, 10), "density": 3.5},
        "model__speed": {"law": "weidmann"},
        "duration": 40,
    }
    if depth is not None:
        sides = (0, low), (high, 10)
        walls = [
            box(10, a, 10 + depth, b) if depth else LineString([(10, a), (10, b)]) for a, b in sides
        ]
        far = LineString([(18, 0), (18, 10)])
        keys |= {"walkable": box(0, 0, 18, 10), "obstacles": walls, "exits__door": far}
    return room(**keys | changes)


def flow(scenario):
    gone = cl.simulate(scenario).exited.sum(["crowd", "exit"])
    return float(gone.sel(time=40) - gone.sel(time=25)) / 15


@pytest.mark.parametrize("depth", [None, 0, 0.3, 1.1])
@pytest.mark.parametrize("door_flow", [0.7, 2.3])
@pytest.mark.parametrize(("width", "degrees"), [(0.5, 0), (1, 30), (2, 45)])
def test_a_saturated_door_passes_its_flow(width, degrees, door_flow, depth):
    scenario = hall(width, depth, model__door_flow=door_flow)
    turned = moved(scenario, lambda shape: affinity.rotate(shape, degrees, (0, 0)))
    assert flow(turned) == pytest.approx(door_flow * width, rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"numerics__transport": "godunov"},
        {"numerics__transport": "lax_friedrichs"},
        {"numerics__cell_size": 1},
        {"numerics__cell_size": 0.25},
        {"model__speed": {"law": "drake"}},
        {"crowds__A__free_speed": 0.9},
    ],
)
def test_whatever_the_scheme_the_grid_and_the_crowd(changes):
    assert flow(hall(1, 0.2, model__door_flow=2, **changes)) == pytest.approx(2, rel=0.01)


@pytest.mark.filterwarnings("ignore:The run left Region 1")  # in the queue
def test_it_limits_a_crowd_that_looks_ahead():
    sensing = {"strength": 0.05, "radius": 1, "angle": 2}
    assert flow(hall(1, model={"sensing": sensing, "door_flow": 0.5})) == pytest.approx(
        0.5, rel=0.01
    )


@pytest.mark.parametrize("door_flow", [0.7, 2.3])
def test_a_corridor_and_its_bend_are_no_doors(door_flow):
    assert flow(hall(1, 5, model__door_flow=door_flow)) == pytest.approx(flow(hall(1, 5)), rel=0.02)
    bend = cl.load_scenario("rimea_6").replace({"crowds.A.start.0.people": 50, "duration": 9})
    plain, with_doors = cl.simulate(bend), cl.simulate(bend.replace({"model.door_flow": door_flow}))
    np.testing.assert_allclose(
        with_doors.density[..., :16, :], plain.density[..., :16, :], atol=0.01
    )


def test_a_lone_walker_does_not_hurry_through_a_door():
    alone = hall(1, 0.2, crowds__A__start={"area": box(2, 0, 10, 10), "density": 1e-3})
    plain, quick = (cl.simulate(s) for s in (alone, alone.replace({"model.door_flow": 2.2})))
    assert cl.evacuation_time(quick) == pytest.approx(cl.evacuation_time(plain), rel=1e-3)


@pytest.mark.parametrize("degrees", [0, 10, 30, 45])
@pytest.mark.parametrize(("post", "door_flow"), [(0.1, None), (0.3, None), (0.3, 2.2)])
def test_two_doors_with_a_post_between_them_pass_both_widths(post, door_flow, degrees):
    ends = (0, 3.8), (4.8, 4.8 + post), (5.8 + post, 10)
    walls = [LineString([(10, low), (10, high)]) for low, high in ends]
    scenario = hall(1, 0, obstacles=walls, model__door_flow=door_flow)
    turned = moved(scenario, lambda shape: affinity.rotate(shape, degrees, (0, 0)))
    expected = 2 * (door_flow or cl.WeidmannSpeed().capacity)
    assert flow(turned) == pytest.approx(expected, rel=0.04)
