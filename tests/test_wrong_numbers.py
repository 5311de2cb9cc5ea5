"""Input that could give a wrong number without a word: tables, door flows, speeds and cracks."""

import warnings

import numpy as np
import pytest
from rooms import moved, room, run_anyway, uniform
from shapely import LineString, Point, affinity, box

import crowdlib as cl


def penalty(value):
    return room(model__penalty=value).model.penalty


def between(knots):
    """Points ``[interval, step]`` from each knot to the next."""
    return np.linspace(knots[:-1], knots[1:], 9, axis=1)


@pytest.mark.parametrize("seed", range(40))
def test_a_table_stays_between_its_neighbouring_entries(seed):
    rng = np.random.default_rng(seed)
    density, angle = (np.append(0, rng.lognormal(0, 1, rng.integers(1, 8)).cumsum()) for _ in "da")
    angle *= np.pi / angle[-1]
    factor = rng.uniform(0.05, 1, (len(density), len(angle)))
    factor = [factor, factor.round(1) + 0.1, -np.sort(-np.sort(factor, 0), 1)][seed % 3]
    keys = {"density": density.tolist(), "angle": angle.tolist(), "factor": factor.tolist()}
    table = penalty({"law": "table"} | keys)
    np.testing.assert_allclose(table(density[:, None], angle), factor, rtol=1e-9)

    values = table(between(density)[:, None, :, None], between(angle)[:, None])
    corners = np.lib.stride_tricks.sliding_window_view(factor, (2, 2))
    assert (values.min(axis=(2, 3)) >= corners.min(axis=(2, 3)) - 1e-9).all()
    assert (values.max(axis=(2, 3)) <= corners.max(axis=(2, 3)) + 1e-9).all()
    for edge in values[..., 0], values[..., 0, :]:  # from one entry to the next
        steps = np.diff(edge) * np.sign(edge[..., -1:] - edge[..., :1])
        assert steps.min() > -1e-9


def test_a_level_table_is_level_and_nobody_outruns_the_free_speed():
    table = {"law": "table", "density": [0, 0.5, 1, 6], "angle": [0, 1.5708, 3.1416]}
    table["factor"] = [[1, 1, 1], *[[1, 0.8, 0.6]] * 3]
    np.testing.assert_allclose(penalty(table)(np.linspace(0.5, 6), np.pi), 0.6)
    result = run_anyway(uniform({"east": 1e-3, "west": 3}, model__penalty=table))
    assert np.hypot(result.velocity_x, result.velocity_y).max() <= 1


@pytest.mark.parametrize("worst", [1.0, 1.9, 2.0])
def test_a_function_whose_worst_angle_is_oblique_keeps_its_regions(worst):
    def function(density, angle):
        return np.exp(-0.1 * density**2 * (1 - (np.cos(angle) - np.cos(worst)) ** 2 / 4))

    critical = cl.critical_density(function)
    assert cl.density_region(function, [0.98 * critical, 1.02 * critical], 0).tolist() == [1, 3]


def test_a_door_flow_per_minute_is_refused():
    with pytest.raises(cl.InputError, match=r"model.door_flow.*per minute.*write 1\.33"):
        room(model__door_flow=80)


@pytest.mark.parametrize("law", ["drake", "linear", "weidmann"])
@pytest.mark.parametrize(("door_flow", "free_speed"), [(5, 1), (10, 1), (2, 0.2)])
def test_nobody_outruns_the_free_speed_on_the_way_to_a_generous_door(law, door_flow, free_speed):
    with pytest.warns(cl.InputWarning, match="door_flow.*cannot keep up"):
        scenario = room(
            crowds__A__start=[{"area": box(1, 3, 3, 5), "people": 4}],
            model={"door_flow": door_flow, "speed": {"law": law, "free_speed": free_speed}},
        )
    result = cl.simulate(scenario)
    assert 7.5 < cl.evacuation_time(result, 0.5) * free_speed < 9.5  # 8 m, from the middle
    assert cl.evacuation_time(result) * free_speed < 13


def test_the_warning_gives_what_a_wide_door_then_passes():
    with pytest.warns(cl.InputWarning, match=r"may pass only 3\.9"):
        scenario = room(
            crowds__A__start=[{"density": 4}],
            exits={"door": LineString([(10, 0), (10, 8)])},
            model__door_flow=5,
            duration=5,
        )
    flow = cl.simulate(scenario).exited.sum(("crowd", "exit")).diff("time")[2:].mean()
    assert flow / 8 == pytest.approx(3.9, rel=0.05)


def hurry(beta):
    return lambda density, angle: np.exp(beta * density**2 * (1 - np.cos(angle)))


def test_a_penalty_with_its_sign_forgotten_is_refused_at_once():
    with warnings.catch_warnings(action="ignore"):  # of the table's error
        scenario = uniform({"east": 1, "west": 1}, model__penalty=hurry(0.05), duration=60)
    with pytest.raises(cl.InputError, match="model.penalty.*check the sign"):
        cl.Simulation(scenario)


def test_the_step_follows_the_speeds_that_people_have():
    """The table reaches 2,981 at densities that this run never has."""
    scenario = uniform({"east": 1, "west": 1}, model__penalty=hurry(0.01), duration=2)
    result = run_anyway(scenario.replace({"numerics.time_step": 0.25}))
    assert 8 < result.steps <= 12
    assert result.velocity_x[0, 0].max() == pytest.approx(np.exp(0.02 - 0.3), rel=1e-4)


def test_a_push_that_would_stall_the_steps_is_refused():
    sector = {"strength": 1e9, "radius": 1.5, "angle": 6}
    with pytest.raises(cl.InputError, match="model.sensing.*Lower its strength"):
        run_anyway(room(model__sensing=sector))


@pytest.mark.parametrize(
    "changes",
    [
        {"model.speed": lambda density: 1e-12 + 0 * density},
        {"model.speed.free_speed": 1e-12},
        {"crowds.A.free_speed": 1e-30},
    ],
)
def test_nobody_moves_at_a_tiny_speed(changes):
    with pytest.warns(cl.InputWarning, match="speed: no crowd walks at"):
        scenario = room(duration=5).replace(changes)
    density = cl.simulate(scenario).density
    np.testing.assert_allclose(density[-1], density[0], atol=1e-9)


def test_a_speed_in_other_units_gets_a_warning():
    with pytest.warns(cl.InputWarning, match="crowds.A.free_speed: no crowd walks at 80 m/s"):
        room(crowds__A__free_speed=80)


@pytest.mark.parametrize(
    "law",
    [
        lambda density: 1 + 0.1 * density,
        {"law": "table", "density": [0, 1, 2, 5], "speed": [1, 0.7, 0.9, 0]},
    ],
)
def test_a_speed_that_rises_with_density_gets_a_warning(law):
    with pytest.warns(cl.InputWarning, match="model.speed: the speed rises with the density"):
        room(model__speed=law)


def walled_off(rng, gap):
    """A slanting wall parts the people from the door, but for a gap at its end."""
    end, foot = (rng.uniform(4, 7), 8 - gap), (rng.uniform(3, 9.5), 0)
    kind = rng.integers(4)
    obstacles = [LineString([foot, end])]
    if kind == 1:  # a wedge
        obstacles = [LineString([foot, end, (foot[0] + 0.3, 0)]).convex_hull]
    elif kind == 2:  # end to end
        turn, middle = rng.uniform(0.3, 2.8), np.array([end[0], 4])
        beyond = middle + gap * np.array([np.cos(turn), np.sin(turn)])
        obstacles = [LineString([foot, middle]), LineString([beyond, (rng.uniform(3, 9.5), 8)])]
    elif kind == 3:  # a round column at the end
        column = Point(end[0], 7.5 - gap)
        obstacles = [LineString([foot, column]), column.buffer(0.5, quad_segs=rng.integers(4, 60))]
    scenario = room(
        obstacles=obstacles,
        crowds__A__start=[{"area": box(0, 0, 2, 8), "people": 5}],
        numerics__cell_size=float(rng.choice([0.25, 0.5, 1])),
    )
    angle = rng.choice([0, rng.uniform(0, 360)])
    return moved(scenario, lambda shape: affinity.rotate(shape, angle, (0, 0)))


@pytest.mark.parametrize("seed", range(60))
def test_a_gap_under_two_centimetres_is_sealed_at_any_angle(seed):
    rng = np.random.default_rng(seed)
    scenario = walled_off(rng, rng.choice([1e-5, 1e-3, rng.uniform(0.001, 0.0199)]))
    with pytest.raises(cl.InputError, match="cannot reach an exit"):
        cl.Simulation(scenario)


def test_a_wider_gap_stays_open():
    wall = LineString([(3, 0), (5.2, 7.97)])
    start = [{"area": box(0, 0, 2, 8), "people": 5}]
    with pytest.warns(cl.InputWarning, match="gap of 0.03 m"):
        cl.Simulation(room(obstacles=[wall], crowds__A__start=start))
