"""``numerics.order: 2``: a run's plans against exact times, and with every other option."""

import numpy as np
import pytest
from rooms import SIDES, maze, mirror, moved, random_room, room, run_anyway, turned, uniform
from scipy.integrate import cumulative_trapezoid
from shapely import LineString, box

import crowdlib as cl

SECOND = {"numerics.order": 2}
CELLS = 0.5, 0.25, 0.125


def gains(error):
    """The factors by which two halvings cut an error, at the first order and at the second."""
    errors = np.array([[error(h, order) for h in CELLS] for order in (1, 2)])
    return errors[:, :-1] / errors[:, 1:]


@pytest.mark.parametrize("moment", [0, -1])
def test_curved_ways_converge_to_second_order(moment):
    """The speed rises evenly northwards, so the ways to the east wall are arcs of circles."""
    start = {"density": lambda x, y: 3 - 0.3 * y + 0 * x}
    speed = {"law": "linear", "free_speed": 1, "max_density": 5}
    hall = room(exits={"east": SIDES["east"]}, crowds__A__start=start, model__speed=speed)

    def error(h, order):
        keys = {"duration": 1e-5, "numerics.time_step": 1e-6, "numerics.cell_size": h}
        result = cl.simulate(hall.replace(keys | {"numerics.order": order}))
        time = result.time_to_exit[moment, 0].sel(y=slice(1, 3))
        exact = np.arcsinh(0.06 * (10 - time.x) / (0.4 + 0.06 * time.y)) / 0.06
        return abs(time - exact).mean().item()

    first, second = gains(error)
    assert first.max() < 2.2 and second.min() > 3


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"numerics.coupling": "lagged"},
        {"numerics.coupling": "pointwise"},
        {"model.penalty": lambda density, angle: np.exp(-0.3 * density**2 * (1 - np.cos(angle)))},
    ],
    ids=range(4),
)
def test_times_against_another_crowd_converge_to_second_order(changes):
    x = np.linspace(10, 0, 10_001)
    slowness = np.exp(0.075 * (0.1 + 0.1 * x) ** 2 + 2 * 0.3 * (0.1 * x) ** 2)
    exact = cumulative_trapezoid(slowness, dx=0.001, initial=0)
    hall = uniform({"east": 0.1, "west": 1}, 0.3, duration=1e-6)
    hall = hall.replace({"crowds.west.start.0.density": lambda x, y: 0.1 * x + 0 * y} | changes)

    def error(h, order):
        result = cl.simulate(hall.replace({"numerics.cell_size": h, "numerics.order": order}))
        time = result.time_to_exit[0, 0]
        return abs(time - np.interp(-time.x, -x, exact)).mean().item()

    first, second = gains(error)
    assert first.max() < 2.2 and second.min() > 3


def test_an_exit_that_opens_gets_sharp_plans_at_once():
    """They are closer to the straight distances, though the door's corners keep an error."""
    empty = room(crowds__A__start={"area": box(1, 1, 2, 2), "density": 1e-6}, duration=1)
    late = empty.replace({"closures": [{"exit": "door", "since": 0, "until": 1}]} | SECOND)
    opened = cl.simulate(late).time_to_exit[-1, 0]
    first, second = (cl.simulate(own).time_to_exit[0, 0] for own in (empty, empty.replace(SECOND)))
    exact = np.hypot(10 - first.x, np.maximum(abs(first.y - 4) - 1, 0))
    assert abs(second - exact).mean() < 0.8 * abs(first - exact).mean()
    np.testing.assert_allclose(opened, second, atol=1e-6)


@pytest.mark.parametrize("degrees", [0, 20, 45])
def test_a_straight_corridor_keeps_its_time_at_any_angle(degrees):
    corridor = room(
        walkable=box(0, 0, 30, 3),
        exits={"door": LineString([(30, 0), (30, 3)])},
        crowds__A__start={"area": box(0, 0, 4, 3), "density": 1e-3},
    )
    result = cl.simulate(turned(corridor, degrees).replace(SECOND))
    assert cl.evacuation_time(result, 0.5) == pytest.approx(28, rel=0.015)


@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
@pytest.mark.parametrize(
    ("west", "east", "factor"), [(4.25, 8, 0.1), (4, 8.25, 2), (4.2, 5.1, 0.2)]
)
def test_a_zone_that_cuts_cells_takes_its_true_time(west, east, factor, degrees):
    hall = room(exits={"east": SIDES["east"]}, crowds__A__start__0__people=1e-6, duration=1)
    zone = {"area": box(west, 0, east, 8), "speed_factor": factor}
    plain, zoned = (
        cl.simulate(turned(hall.replace(SECOND | {"zones": zones}), degrees)).time_to_exit.max()
        for zones in ([], [zone])
    )
    assert (zoned - plain).item() == pytest.approx((east - west) * (1 / factor - 1), abs=1e-4)


def test_a_jam_in_a_maze_drains_as_at_the_first_order():
    first, second = (run_anyway(maze(duration=400, numerics__order=order)) for order in (1, 2))
    assert cl.evacuation_time(second) == pytest.approx(cl.evacuation_time(first), rel=0.03)
    assert second.steps < 1.25 * first.steps


@pytest.mark.parametrize(
    "changes",
    [
        {"model.reach": 1},
        {"numerics.coupling": "lagged", "numerics.transport": "lax_friedrichs"},
        {"numerics.coupling": "pointwise"},
        {"model.penalty": cl.TeardropPenalty(0.1)},
        {"model.planning": "gradient"},
        {"model.passing": 0.5, "model.mixing": 0.1, "model.discomfort": 0.1},
        {"zones": [{"area": box(4, 0, 6, 8), "speed_factor": 0.1}]},
        {"crowds": random_room(1, crowds=3).crowds},
        {
            "crowds": random_room(1, crowds=1).crowds,
            "model": {"sensing": {"strength": 0.2, "radius": 1.2, "angle": 3}},
        },
    ],
    ids=range(9),
)
def test_it_works_with_every_option_and_comes_closer_to_finer_cells(changes):
    scenario = random_room(1).replace({"duration": 4} | changes)
    first, second = run_anyway(scenario), run_anyway(scenario.replace(SECOND))
    assert abs(second.density - first.density).max() > 1e-3 and second.density.min() >= 0
    assert (np.isfinite(second.time_to_exit) == np.isfinite(first.time_to_exit)).all()
    everyone = second.inside + second.exited.sum("exit") - second.entered
    np.testing.assert_allclose(everyone - everyone[0], 0, atol=1e-8)

    fine = run_anyway(scenario.replace({"duration": 1e-6, "numerics.cell_size": 0.125}))
    times = fine.time_to_exit[0].coarsen(x=4, y=4, boundary="pad").mean().values
    rough, sharp = (abs(own.time_to_exit[0] - times).median() for own in (first, second))
    assert sharp < 0.9 * rough


def test_a_mirrored_room_gives_the_mirrored_result():
    scenario = room(duration=6, obstacles=[box(6, 2, 7, 4.5)], numerics__order=2)
    straight, mirrored = cl.simulate(scenario), cl.simulate(moved(scenario, mirror))
    np.testing.assert_allclose(mirrored.density[..., ::-1], straight.density, atol=1e-6)


def test_a_paused_run_equals_a_whole_one():
    scenario = room(duration=6, numerics__order=2)
    run = cl.Simulation(scenario)
    for _ in range(8):
        run.advance(0.75)
        run.result()
    assert run.result().density.equals(cl.simulate(scenario).density)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"numerics.order": 3}, "numerics.order.*1 or 2"),
        ({"numerics.order": 0}, "numerics.order"),
        ({"numerics.order": 1.5}, "numerics.order"),
        ({"numerics.order": True}, "numerics.order"),
        (SECOND | {"model.planning": "anticipating"}, "numerics.order.*anticipating.*Write 1"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cl.InputError, match=message):
        room().replace(changes)
