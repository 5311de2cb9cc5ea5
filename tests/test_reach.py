"""``model.reach``: people perceive the other crowds through a Gaussian that walls stop."""

import warnings

import numpy as np
import pytest
from rooms import SIDES, mirror, moved, random_room, room, run_anyway, uniform
from scipy.ndimage import gaussian_filter
from shapely import LineString, Point, affinity, box

import crowdlib as cl

BETA, ALPHA = 0.178, 0.075


def speeds(result):
    first = result.isel(time=0)
    return np.hypot(first.velocity_x, first.velocity_y).values


def perceived(scenario):
    """B's density as A sees it, read off A's speed: the penalty is exp(−ρ) at every angle."""
    still = {"duration": 1e-6, "model.speed.alpha": 1e-12}
    still["model.penalty"] = lambda density, angle: np.exp(-density) + 0 * angle
    return -np.log(speeds(run_anyway(scenario.replace(still)))[0])


def two_crowds(start, **changes):
    crowds = {
        "A": {"exits": ["east"], "start": {"area": box(8, 0, 9, 1), "density": 0.1}},
        "B": {"exits": ["west"], "start": start},
    }
    return room(exits=SIDES, crowds=crowds, model__reach=1, **changes)


@pytest.mark.parametrize("reach", [0.5, 1, 2])
def test_in_a_plain_room_it_is_a_gaussian_filter(reach):
    scenario = two_crowds({"area": box(1, 2, 5, 5), "density": 1}, numerics__cell_size=0.25)
    scenario = scenario.replace({"model.reach": reach})
    there = cl.simulate(scenario.replace({"duration": 1e-6})).density.values[0, 1]
    expected = gaussian_filter(there, reach / 0.25, mode="reflect")
    assert abs(expected - there).max() > 0.5
    np.testing.assert_allclose(perceived(scenario), expected, atol=0.035)


@pytest.mark.parametrize("angle", [0, 17, 45, 90])
@pytest.mark.parametrize("thickness", [0, 0.3])
def test_nobody_is_perceived_through_a_wall(angle, thickness):
    """Two corridors side by side, with B in only one."""
    wall = LineString([(0, 3), (12, 3)])
    scenario = cl.Scenario(
        duration=4,
        walkable=box(0, 0, 12, 6),
        obstacles=[wall.buffer(thickness / 2, cap_style="flat") if thickness else wall],
        exits={"a": LineString([(12, 0), (12, 2.5)]), "b": LineString([(0, 3.5), (0, 6)])},
        crowds={
            "A": {"exits": ["a"], "start": {"area": box(1, 0, 9, 2.5), "density": 0.8}},
            "B": {"exits": ["b"], "start": {"area": box(3, 3.5, 11, 6), "density": 0.8}},
        },
        model={"penalty": {"law": "linear", "beta": 0.3}},
        numerics={"time_step": 0.2},
    )
    scenario = moved(scenario, lambda shape: affinity.rotate(shape, angle, (0, 0)))
    near, far = (cl.simulate(scenario.replace({"model.reach": reach})) for reach in (0, 3))
    np.testing.assert_allclose(far.density, near.density, atol=1e-9)


def test_people_are_perceived_round_the_end_of_a_wall():
    start = {"area": box(3, 0, 5, 8), "density": 1}
    seen = perceived(two_crowds(start, obstacles=[LineString([(5, 0), (5, 7)])]))
    assert seen[-1, 10] > 0.2 and seen[-4, 10] > 0.02 and seen[0, 10] < 1e-3


@pytest.mark.parametrize("reach", [0.5, 4])
def test_even_crowds_feel_no_difference_beside_any_wall(reach):
    walls = [Point(3, 3).buffer(0.9), LineString([(6, 1), (7.3, 6)])]
    scenario = uniform({"east": 0.5, "north": 0.7}, obstacles=walls, duration=1e-6)
    plain, blurred = (cl.simulate(scenario.replace({"model.reach": r})) for r in (0, reach))
    for name in "time_to_exit", "velocity_x", "velocity_y":
        np.testing.assert_allclose(blurred[name][0], plain[name][0], atol=1e-6)


def test_a_crowds_own_density_and_the_speed_law_stay_local():
    scenario = two_crowds({"area": box(1, 2, 5, 5), "density": 2}, duration=1e-6)
    result = cl.simulate(scenario)
    total = result.density[0].sum("crowd").values
    np.testing.assert_allclose(speeds(result)[0], np.exp(-ALPHA * total**2), rtol=1e-6)
    alone = room(duration=5)
    assert cl.simulate(alone.replace({"model.reach": 2})).density.equals(cl.simulate(alone).density)


@pytest.mark.parametrize("discomfort", [0, 0.2])
def test_planners_reckon_with_what_they_perceive(discomfort):
    """In a corridor the time to the exit is a sum over the cells."""
    scenario = two_crowds({"area": box(4, 0, 6, 8), "density": 2}, duration=1e-6).replace(
        {"crowds.A.start": [{"area": box(5, 0, 8, 8), "density": 0.5}]}
        | {"numerics.cell_size": 0.125, "model.discomfort": discomfort}
    )
    first = cl.simulate(scenario).isel(time=0, y=30)
    own, other = first.density.values
    walks = [
        0.125 * (np.exp(ALPHA * total**2) * (1 + discomfort * total**2)).sum() - 0.0625
        for total in (own + gaussian_filter(other, 8), own + other)
    ]
    assert first.time_to_exit[0, 0] == pytest.approx(walks[0], rel=0.015)
    assert walks[1] > 1.02 * walks[0]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"numerics.coupling": "lagged"},
        {"numerics.coupling": "pointwise", "numerics.headings": 16},
        {"model.penalty": cl.TeardropPenalty(0.1)},
        {"model.penalty": lambda density, angle: 1 / (1 + 0.1 * density * (1 - np.cos(angle)))},
        {"model.penalty": None},
        {"model.planning": "gradient"},
        {"model.passing": 0.5, "model.mixing": 0.1, "model.discomfort": 0.1},
        {"crowds": random_room(1, crowds=3).crowds},
    ],
    ids=range(9),
)
def test_it_works_with_every_option_and_conserves_people(changes):
    scenario = random_room(1).replace({"duration": 4} | changes)
    plain, result = (run_anyway(scenario.replace({"model.reach": reach})) for reach in (0, 1))
    assert abs(result.density - plain.density).max() > 1e-3 and result.density.min() >= 0
    everyone = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(everyone - everyone[0], 0, atol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_the_closed_form_in_the_fringe_changes_nothing(seed, monkeypatch):
    keys = {"duration": 2, "model.reach": 1, "model.penalty.beta": 0.01, "numerics.time_step": 0.1}
    scenario = random_room(seed).replace(keys | {"numerics.gap_tolerance": 1e-7})
    quick = run_anyway(scenario)
    monkeypatch.setattr("crowdlib._solvers.hamiltonians.interaction._FAINT", 0.0)
    searched = run_anyway(scenario)
    assert quick.nash_gap.max() < 1e-7 and not quick.density.equals(searched.density)
    for name in "density", "time_to_exit":
        np.testing.assert_allclose(quick[name], searched[name], atol=1e-5)


def test_a_mirrored_room_gives_the_mirrored_result():
    scenario = two_crowds({"area": box(4, 1, 9, 5), "density": 1}, duration=4).replace(
        {"model.penalty.beta": BETA, "obstacles": [Point(3, 3).buffer(0.8)]}
    )
    straight, mirrored = cl.simulate(scenario), cl.simulate(moved(scenario, mirror))
    np.testing.assert_allclose(mirrored.density[..., ::-1], straight.density, atol=1e-4)


def test_the_monitor_judges_what_the_penalty_sees():
    knot = two_crowds({"area": box(4, 4, 5, 5), "density": 3}, duration=0.01)
    knot = knot.replace({"model.penalty.beta": 0.347})
    assert cl.simulate(knot).region.max() == 1
    assert run_anyway(knot.replace({"model.reach": 0})).region.max() == 3
    with pytest.warns(cl.ConsistencyWarning, match=r"perceived density is .* 2\.\d+ for B"):
        cl.simulate(knot.replace({"crowds.B.start.0.area": box(3, 2, 7, 6)}))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.reach": -1}, "model.reach"),
        ({"model.reach": float("nan")}, "model.reach"),
        ({"model.reach": 100}, "model.reach.*Give it in metres"),
        (
            {"model.reach": 1, "model.sensing": {"strength": 0.1, "radius": 1, "angle": 2}},
            "model.reach.*sensing.radius",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(cl.InputError, match=message):
        room().replace(changes)


def test_a_reach_below_the_cell_size_gets_a_warning():
    scenario = two_crowds({"people": 5}, duration=0.1)
    with pytest.warns(cl.InputWarning, match="model.reach.*cell_size to 0.3 or less"):
        cl.simulate(scenario.replace({"model.reach": 0.3}))
    with warnings.catch_warnings(action="error"):
        cl.simulate(scenario.replace({"model.reach": 0.5}))


@pytest.mark.parametrize(
    ("reach", "mixing", "wavelength"),
    [(0, 0, 8), (0, 0, 4), (0, 0, 2), (0.5, 0, 4), (1, 0, 8), (1, 0, 2), (0, 1.2, 4)],
)
def test_faint_lanes_grow_as_the_linear_theory_says(reach, mixing, wavelength):
    rho, xi = 0.3, 2 * np.pi / wavelength
    speed, kept = np.exp(-(4 * ALPHA + 2 * BETA) * rho**2), np.exp(-((xi * reach) ** 2) / 2)
    expected = (4 * rho**2 * speed * 5 * (BETA * kept - ALPHA * (1 - kept)) - mixing) * xi**2
    scenario = uniform({"east": rho, "west": rho}, BETA, duration=0.02).replace(
        {
            "crowds.east.start.0.density": lambda x, y: rho + 1e-5 * np.cos(xi * y),
            "crowds.west.start.0.density": lambda x, y: rho - 1e-5 * np.cos(xi * y),
            "model.reach": reach,
            "model.mixing": mixing,
            "numerics.cell_size": 0.125,
        }
    )
    middle = cl.simulate(scenario).density.sel(x=slice(3, 7))
    before, after = (middle.diff("crowd") * np.cos(xi * middle.y)).sum(("crowd", "y", "x")).values
    assert np.log(after / before) / 0.02 == pytest.approx(expected, rel=0.12)


def test_crossing_crowds_converge_with_it_and_not_without():
    """The benchmark's crossing, before anyone has left."""
    crowds = {
        "A": {"exits": ["east"], "start": {"area": box(0, 6, 6, 14), "density": 0.6}},
        "B": {"exits": ["north"], "start": {"area": box(6, 0, 14, 6), "density": 0.6}},
    }
    exits = {"east": LineString([(20, 4), (20, 16)]), "north": LineString([(4, 20), (16, 20)])}
    crossing = room(walkable=box(0, 0, 20, 20), exits=exits, crowds=crowds, duration=12)

    def ratios(reach):
        keys = {"model.penalty.beta": BETA, "model.reach": reach, "numerics.save_every": 4}
        ends = [
            run_anyway(crossing.replace(keys | {"numerics.cell_size": h})).density[-1]
            for h in (1, 0.5, 0.25, 0.125)
        ]
        pooled = [end.coarsen(x=2, y=2).mean().values for end in ends[1:]]
        apart = [abs(a - b).mean().item() for a, b in zip(ends, pooled, strict=False)]
        return np.divide(apart[1:], apart[:-1])

    assert ratios(1).max() <= 0.7 and ratios(0).min() > 1
