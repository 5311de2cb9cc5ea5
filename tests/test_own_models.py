"""The library's objects, and a reader's functions and tables, as the model of a run."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rooms import mirror, moved, random_room, room, run_anyway, uniform

import crowdlib as cl

TABLES = Path(__file__).parent / "format_1" / "tables.yml"


def squared(rho, psi):
    return np.exp(-0.178 * rho**2 * (1 - np.cos(psi)))


def sideways(rho, psi):
    """Crossing is worse than meeting head on."""
    return np.exp(-rho * (0.1 * (1 - np.cos(psi)) + 0.15 * np.sin(psi) ** 2))


def notched(rho, psi):
    return 1 / (1 + 0.2 * rho * psi**2)


def test_the_same_objects_go_into_a_scenario_and_come_out_for_the_theory():
    law, penalty = cl.DrakeSpeed(alpha=0.1), cl.SquaredPenalty(0.2)
    by_object = room(model={"speed": law, "penalty": penalty})
    assert by_object == room(model={"speed": {"alpha": 0.1}, "penalty": {"beta": 0.2}})
    assert (by_object.model.speed, by_object.model.penalty) == (law, penalty)
    assert (law.law, law.max_density, law.gamma, penalty.law) == ("drake", None, None, "squared")
    assert by_object.replace({"model.penalty.beta": 0.3}).model.penalty == cl.SquaredPenalty(0.3)
    teardrop = by_object.replace({"model.penalty.law": "teardrop", "model.penalty.c": 0.1})
    assert teardrop.model.penalty == cl.TeardropPenalty(0.1)
    sector = cl.SensorySector(strength=0.1, radius=1, angle=3)
    assert room(model__sensing=sector).model.sensing == sector


def test_a_scenarios_table_serves_the_theory_as_its_function_does():
    table = room(model__penalty=sideways).model.penalty
    rho, psi = np.random.default_rng(0).uniform(0, (6, np.pi), (200, 2)).T
    np.testing.assert_allclose(table(rho, psi), sideways(rho, psi), atol=1e-6)
    assert cl.critical_density(table) == pytest.approx(cl.critical_density(sideways), rel=2e-3)
    ours, theirs = (cl.nash_equilibria((1, 0), (-1, 0.1), 3, 3, f) for f in (table, sideways))
    assert [e.heading_a for e in ours] == pytest.approx([e.heading_a for e in theirs], abs=1e-4)


@pytest.mark.parametrize(
    ("law", "copy"),
    [
        (cl.DrakeSpeed(), lambda rho: math.exp(-0.075 * rho**2)),
        (cl.LinearSpeed(free_speed=1.2), lambda rho: 1.2 * max(1 - rho / 5.4, 0)),
        (cl.WeidmannSpeed(), lambda r: np.maximum(1.34 * -np.expm1(-1.913 * (1 / r - 1 / 5.4)), 0)),
    ],
)
def test_a_copy_of_a_speed_law_gives_its_result(law, copy):
    ours, theirs = (
        cl.simulate(room(model__speed=speed, numerics__time_step=0.1)) for speed in (law, copy)
    )
    table = cl.load_scenario(theirs).model.speed
    assert table.capacity == pytest.approx(law.capacity, rel=1e-5)
    assert table.max_density == pytest.approx(law.max_density or 20, rel=1e-12)
    np.testing.assert_allclose(theirs.inside, ours.inside, atol=1e-3)
    np.testing.assert_allclose(theirs.density, ours.density, atol=5e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"numerics.coupling": "lagged"},
        {"numerics.coupling": "pointwise", "duration": 30},
        {"model.planning": "gradient"},
    ],
)
def test_a_copy_of_a_penalty_gives_its_result(changes):
    scenario = cl.load_scenario("intersection").replace({"numerics.cell_size": 4} | changes)
    ours, theirs = cl.simulate(scenario), cl.simulate(scenario.replace({"model.penalty": squared}))
    np.testing.assert_allclose(theirs.density, ours.density, atol=1e-4)
    np.testing.assert_allclose(theirs.time_to_exit, ours.time_to_exit, atol=2e-3)


def test_a_copy_of_a_penalty_serves_three_crowds_and_mixed_equilibria():
    for scenario in random_room(0, crowds=3), cl.load_scenario("counterflow"):
        copy = scenario.replace({"model.penalty": scenario.model.penalty.__call__})
        np.testing.assert_allclose(
            run_anyway(copy).density, run_anyway(scenario).density, atol=5e-3
        )


@pytest.mark.parametrize("penalty", [cl.TeardropPenalty(0.15), sideways, notched])
@pytest.mark.parametrize("densest", [1, 6])
def test_the_planner_agrees_with_a_dense_search_for_any_penalty(penalty, densest):
    rng = np.random.default_rng(densest)
    speed, density, heading = rng.uniform((0.5, 0, 0), (1, densest, 7), (12, 14, 3)).transpose(
        2, 0, 1
    )
    heading[::2] = np.pi / 2 * rng.integers(4, size=(6, 14))  # corners on the axes
    target = np.arange(12 * 14).reshape(12, 14) == 60
    other = {"penalty": penalty, "other_density": density, "other_heading": heading}
    route = cl.plan(speed, target, 1, **other)
    np.testing.assert_allclose(
        cl.plan(speed, target, 1, **other, method="sweep").time, route.time, rtol=1e-7
    )
    time = np.pad(route.time, 1, constant_values=1e9)
    for j, i in np.argwhere(~target):
        angles = np.append(np.arange(8000) * np.pi / 4000, heading[j, i])
        x, y = np.round([np.cos(angles), np.sin(angles)], 14)
        apart = abs(np.angle(np.exp(1j * (angles - heading[j, i]))))
        ahead = abs(x) * time[j + 1, i + 1 + np.sign(x).astype(int)]
        ahead += abs(y) * time[j + 1 + np.sign(y).astype(int), i + 1]
        seconds = (1 / (speed[j, i] * penalty(density[j, i], apart)) + ahead) / (abs(x) + abs(y))
        assert route.time[j, i] == pytest.approx(seconds.min(), rel=3e-5)


@pytest.mark.parametrize("penalty", [sideways, cl.TeardropPenalty(0.1)])
def test_crossing_streams_take_an_equilibrium_of_their_own_penalty(penalty):
    numerics = {"gap_tolerance": 1e-8, "cell_size": 0.25}
    scenario = uniform({"east": 1.0, "north": 0.8}, model__penalty=penalty, numerics=numerics)
    frame = run_anyway(scenario).isel(time=0)
    p, q = (np.array(np.gradient(time))[::-1, 8, 10] for time in frame.time_to_exit.values)
    (exact,) = cl.nash_equilibria(p, q, 1.0, 0.8, penalty)
    velocity = (frame.velocity_x + 1j * frame.velocity_y).values[:, 8, 10]
    headings = np.array([exact.heading_a, exact.heading_b])
    if exact.interval:  # the teardrop's continuum, in which both crowds share any heading
        headings[:] = np.clip(np.angle(velocity[0]), *exact.interval)
    speeds = cl.DrakeSpeed()(1.8) * penalty(np.array([0.8, 1.0]), abs(np.ptp(headings)))
    np.testing.assert_allclose(velocity, speeds * np.exp(1j * headings), atol=3e-3)


def test_the_regions_of_a_copy_are_the_papers():
    pairs = np.random.default_rng(0).uniform(0, 3, (2, 500))
    pairs = pairs.round(1)  # none within the table's error, 0.03%, of a boundary
    exact = cl.density_region(cl.SquaredPenalty(0.178), *pairs)
    assert set(exact) == {1, 2, 3}
    np.testing.assert_array_equal(cl.density_region(squared, *pairs), exact)


@pytest.mark.parametrize("penalty", [sideways, notched, cl.TeardropPenalty(0.2)])
def test_the_regions_of_any_penalty_claim_only_what_holds(penalty):
    pairs = np.random.default_rng(0).uniform(0.1, 5, (12, 2))
    for pair, region in zip(pairs, cl.density_region(penalty, *pairs.T), strict=True):
        convex = [cl.VelocityProfile.from_penalty(penalty, rho).is_strictly_convex for rho in pair]
        assert (region == 3) == (not all(convex))
        for angle in np.linspace(0, np.pi, 13) if region == 1 else ():
            (only,) = cl.nash_equilibria((1, 0), (np.cos(angle), np.sin(angle)), *pair, penalty)
            assert only.interval is None


@pytest.mark.parametrize(
    ("penalty", "density", "region"),
    [
        (cl.TeardropPenalty(0.1), 0.1, 2),
        (cl.TeardropPenalty(0.4), 1.3, 3),
        (squared, 1.8, 2),
        (notched, 0.1, 3),
    ],
)
def test_the_monitor_tests_a_readers_penalty(penalty, density, region):
    with pytest.warns(cl.ConsistencyWarning, match=f"Region {region}"):
        result = cl.simulate(uniform({"east": density, "west": density}, model__penalty=penalty))
    assert result.region[0] == region


@pytest.mark.parametrize(
    "penalty", [sideways, lambda rho, psi: 1 + np.tanh(rho) * 0.6 * np.cos(psi)]
)
def test_people_are_conserved_and_mirrored_even_in_a_slipstream(penalty):
    scenario = random_room(1).replace({"model.penalty": penalty, "duration": 4})
    result = run_anyway(scenario)
    balance = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(balance / balance[0], 1, rtol=1e-12)
    assert result.density.min() >= 0
    mirrored = run_anyway(moved(scenario, mirror))
    np.testing.assert_allclose(mirrored.density[..., ::-1], result.density, atol=1e-4)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("speed", lambda rho: np.sqrt(2 - rho), "nan"),
        ("speed", lambda rho: 1 - rho / 5, "np.maximum"),
        ("speed", lambda rho: 1 / rho, r"at \(0\)"),
        ("speed", lambda rho: [1, 1], "one number"),
        ("speed", lambda rho: np.ones(321), "one number"),
        ("speed", lambda rho: None, "real numbers"),
        ("speed", lambda rho: 0 * rho, "empty floor"),
        ("speed", lambda rho: 1.0 * (rho < 3), "abruptly"),
        ("speed", lambda rho, psi: 1, "1 number"),
        ("speed", cl.DrakeSpeed, "class"),
        ("speed", cl.SquaredPenalty(0.1), "1 number"),
        ("speed", {"law": "table", "density": [0, 5], "speed": [1]}, "one speed for each"),
        ("speed", {"law": "table", "density": [1, 5], "speed": [1, 0]}, "start at 0"),
        ("speed", {"law": "table", "density": [0, 5]}, "speed: this key is required"),
        ("speed", {"law": "table", "density": [0, 1, 2], "speed": [1, 0, 1]}, "not beyond"),
        ("speed", {"law": "table", "density": "0 nan", "speed": "1 0"}, "finite"),
        ("penalty", lambda rho, psi: np.where(psi > 3, np.nan, 1), "nan"),
        ("penalty", lambda rho, psi: np.cos(psi), "not negative"),
        ("penalty", lambda rho, psi: np.ones(2), "one number"),
        ("penalty", cl.DrakeSpeed(), "2 number"),
        ("penalty", cl.SquaredPenalty, "class"),
        (
            "penalty",
            {"law": "table", "density": "0 1", "angle": "0 180", "factor": "1 1\n1 1"},
            "radians",
        ),
        (
            "penalty",
            {"law": "table", "density": "0 1", "angle": "0 3.14", "factor": ["1 1"]},
            "a row",
        ),
    ],
)
def test_a_faulty_function_or_table_is_refused(key, value, message):
    with pytest.raises(cl.InputError, match=f"model.{key}.*{message}"):
        room(model={key: value})


def test_what_a_table_cannot_hold_is_said():
    with pytest.warns(cl.InputWarning, match="jump"):
        room(model__penalty=lambda rho, psi: np.where(psi > 1, 0.5, 1))
    with pytest.warns(cl.InputWarning, match="single peak"):
        law = room(model__speed=lambda rho: np.maximum(1 - rho / 5, 0.1)).model.speed
    assert law.capacity == pytest.approx(1.25)
    short = {"law": "table", "density": [0, 1], "angle": [0, np.pi], "factor": [[1, 1], [1, 0.9]]}
    with pytest.warns(cl.InputWarning, match="table ends"):
        cl.simulate(uniform({"east": 1.2, "north": 0.2}, model__penalty=short))


def test_tables_written_by_hand():
    scenario = cl.load_scenario(TABLES)
    law, penalty = scenario.model.speed, scenario.model.penalty
    assert (law(3), law.max_density, law.free_speed) == pytest.approx((0.55, 5, 1.2))
    assert law.capacity == pytest.approx(2.5 * 1.1 * 2.5 / 4)
    assert penalty(3, np.pi) == pytest.approx(0.7)
    assert scenario.replace({"model.speed.free_speed": 2.4}).model.speed(3) == pytest.approx(1.1)
    np.testing.assert_allclose(cl.simulate(scenario).inside[0], [30, 10])


def test_a_result_with_functions_reruns_from_its_file_alone(tmp_path):
    scenario = random_room(1).replace(
        {
            "model": {"speed": lambda rho: 1.3 / (1 + (rho / 2) ** 3), "penalty": sideways},
            "crowds.east.start": {"density": lambda x, y: 0.3 * np.exp(-((x - 2) ** 2) / 8)},
            "duration": 3,
        }
    )
    assert pickle.loads(pickle.dumps(scenario)) == scenario
    with cl.simulate(scenario, out=tmp_path / "r.nc") as first:
        assert cl.load_scenario(first) == scenario
        xr.testing.assert_identical(cl.simulate(tmp_path / "r.nc"), first)
