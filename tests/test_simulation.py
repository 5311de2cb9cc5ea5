"""Whole runs: conservation, symmetry, inflows, the monitor and the measures."""

from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from rooms import maze, mirror, moved, random_room, room, run_anyway, transpose
from shapely import LineString, box

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._simulation.stepper import Stepper

SCHEMES = ["godunov", "lax_friedrichs", "muscl"]


@pytest.mark.parametrize("transport", SCHEMES)
@pytest.mark.parametrize("seed", range(9))
def test_people_are_conserved_and_density_is_never_negative(seed, transport):
    result = run_anyway(random_room(seed, crowds=1 + seed // 3, transport=transport))
    balance = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(balance / balance[0], 1, rtol=1e-12)
    np.testing.assert_allclose(result.density.sum(("y", "x")) * 0.25, result.inside, rtol=1e-12)
    assert result.density.min() >= 0 and result.waiting.min() >= 0
    assert result.exited.sum() > 0 and result.entered.sum() > 0
    assert not result.density.where(~result.floor, 0).any()


@pytest.mark.parametrize("transport", SCHEMES)
@pytest.mark.parametrize("seed", range(4))
def test_a_mirrored_or_transposed_room_gives_the_mirrored_result(seed, transport):
    scenario = random_room(seed, crowds=1 + seed % 2, transport=transport)
    result, mirrored, transposed = (
        run_anyway(s) for s in (scenario, moved(scenario, mirror), moved(scenario, transpose))
    )
    np.testing.assert_allclose(mirrored.density[..., ::-1], result.density, atol=1e-6)
    np.testing.assert_allclose(mirrored.velocity_x[..., ::-1], -result.velocity_x, atol=1e-4)
    np.testing.assert_allclose(transposed.density.values.swapaxes(2, 3), result.density, atol=1e-6)


@pytest.mark.parametrize("transport", SCHEMES)
@pytest.mark.parametrize("law", ["drake", "linear"])
def test_a_jam_is_mirrored_to_the_last_bit(law, transport):
    """A jam amplifies any difference, so nothing less would last a whole run."""
    scenario = maze(model__speed={"law": law}, numerics={"transport": transport, "cell_size": 0.3})
    result = cl.simulate(scenario).density.values
    np.testing.assert_array_equal(cl.simulate(moved(scenario, mirror)).density[..., ::-1], result)
    transposed = cl.simulate(moved(scenario, transpose)).density.values
    np.testing.assert_array_equal(transposed.swapaxes(2, 3), result)


def test_a_uniform_jam_in_a_corridor_stays_uniform_across_it():
    corridor, door = box(0, 0, 60, 2), LineString([(60, 0), (60, 2)])
    start = [{"area": corridor, "density": 3.5}]
    scenario = room(walkable=corridor, exits__door=door, crowds__A__start=start, duration=30)
    assert np.ptp(cl.simulate(scenario).density.values, axis=2).max() == 0


@pytest.mark.parametrize("rivals", [False, True])
def test_people_on_a_ridge_split_evenly(rivals):
    scenario = room(obstacles=[box(6, 3, 7, 5)], numerics__cell_size=8 / 17, duration=12)
    if rivals:
        rival = {"exits": ["back"], "start": [{"area": box(7, 1, 9, 7), "people": 12}]}
        changes = {"exits.back": LineString([(0, 2), (0, 6)]), "crowds.A.exits": ["door"]}
        scenario = scenario.replace(changes | {"crowds.B": rival, "model.penalty.beta": 0.02})
    density = cl.simulate(scenario).density.values
    np.testing.assert_allclose(density[:, :, ::-1], density, atol=1e-7)


RIVAL = {"exits": ["back"], "start": [{"area": box(6, 0, 10, 8), "density": 0.7}]}
TWO_WAY = {"exits__back": LineString([(0, 0), (0, 2)]), "crowds__A__exits": ["door"]}


@pytest.mark.parametrize(
    "scenario",
    [
        maze(),
        maze(model__speed={"law": "linear"}, numerics__transport="muscl"),
        maze(**TWO_WAY, crowds__B=RIVAL, model__penalty={"beta": 0.01}, duration=15),
        random_room(1, crowds=3),
        cl.load_scenario("lanes").replace({"numerics.cell_size": 4}),
    ],
    ids=["maze", "jammed maze", "two-way maze", "three crowds", "lanes"],
)
def test_marching_equals_the_plain_solver_over_whole_runs(scenario):
    def frames(method):
        stepper, saved = Stepper(replace(build_setup(scenario), method=method)), []
        while stepper.step(scenario.duration, lambda frame: saved.append(deepcopy(frame))):
            pass
        return saved

    for fast, plain in zip(frames("march"), frames("sweep"), strict=True):
        for name in "density", "time_to_exit":
            np.testing.assert_allclose(fast[name], plain[name], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize(
    "changes", [{}, {"model.passing": 0.7, "closures": {"exit": "east", "since": 1, "until": 2}}]
)
def test_a_setup_runs_again_and_beside_itself(changes):
    def finish(stepper):
        while stepper.step(np.inf, lambda frame: None):
            pass
        return stepper.density()

    setup = build_setup(random_room(1).replace(changes))
    waiting = Stepper(setup)
    first = finish(Stepper(setup))
    for again in waiting, Stepper(setup):
        np.testing.assert_array_equal(finish(again), first)


def test_two_threads_do_not_disturb_each_other():
    scenarios = [random_room(1), maze(), random_room(1), random_room(3, transport="muscl")]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(cl.simulate, scenarios))
    for scenario, result in zip(scenarios, together, strict=True):
        xr.testing.assert_identical(result, cl.simulate(scenario))


def test_the_papers_scheme_is_the_textbook_one_at_its_step():
    result = cl.simulate(
        cl.load_scenario("direction_fields").replace({"obstacles": [], "numerics.time_step": 0.5})
    )
    rho, vx, vy = (result[name].values[1] for name in ("density", "velocity_x", "velocity_y"))
    mean = sum(np.roll(rho, shift, axis) for shift in (1, -1) for axis in (1, 2)) / 4
    change = sum(np.roll(f, -1, a) - np.roll(f, 1, a) for f, a in ((rho * vx, 2), (rho * vy, 1)))
    np.testing.assert_allclose(result.density[2], mean - 0.5 / 2 * change, atol=1e-13)


def test_each_crowd_walks_at_its_own_free_speed():
    start = [{"area": box(0, 0, 1, 2), "people": 1e-3}]
    result = cl.simulate(
        room(
            walkable=box(0, 0, 40, 2),
            exits__door=LineString([(40, 0), (40, 2)]),
            crowds={"A": {"start": start}, "B": {"start": start, "free_speed": 2}},
            numerics__cell_size=0.25,
        )
    )
    for crowd, speed in ("A", 1), ("B", 2):
        assert cl.evacuation_time(result, 0.5, crowd=crowd) == pytest.approx(39.5 / speed, rel=0.01)
        assert result.time_to_exit.sel(crowd=crowd)[0, 0, 0] == pytest.approx(39.875 / speed)
    assert result.time[-1] < 60  # the run ends once everyone has left


def test_discomfort_weighs_on_the_plan_and_not_on_the_speed():
    start = [{"area": box(0, 0, 10, 8), "density": 2}]
    plain = room(crowds__A__start=start, duration=1)
    usual, shy = (
        cl.simulate(s).isel(time=0) for s in (plain, plain.replace({"model.discomfort": 0.1}))
    )
    np.testing.assert_allclose(shy.time_to_exit, 1.4 * usual.time_to_exit)
    np.testing.assert_allclose(shy.velocity_x, usual.velocity_x, atol=1e-12)


def test_a_blocked_entrance_makes_people_wait_and_drops_nobody():
    inflow = {"line": LineString([(0, 2.1), (0, 5.1)]), "rate": 3, "since": 2.1, "until": 22.1}
    result = cl.simulate(room(crowds__A={"inflows": [inflow]}, duration=300)).sel(crowd="A")
    arrived = 9 * np.clip(result.time - 2.1, 0, 20)
    np.testing.assert_allclose(result.entered + result.waiting, arrived, atol=1e-9)
    assert result.waiting.max() > 80
    assert result.entered.diff("time").max() <= 3 * cl.DrakeSpeed().capacity * (1 + 1e-9)
    assert result.exited[-1].sum() == pytest.approx(180, rel=1e-5)


def test_saved_times_are_exact_whatever_the_step():
    result = cl.simulate(room(duration=1, numerics__save_every=0.3, numerics__time_step=0.2))
    assert result.time.values.tolist() == [0, 0.3, 0.6, 0.9, 1]
    assert result.steps == 7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"numerics__time_step": 0.26}, "numerics.time_step.*unstable.*0.25 s"),
        ({"numerics__time_step": 0.2, "crowds__A__free_speed": 2}, "numerics.time_step"),
        ({"duration": 1e9, "numerics__save_every": 1e8}, "duration.*steps"),
        ({"duration": 1e5, "numerics__cell_size": 0.05}, "numerics.save_every.*GB"),
    ],
)
def test_impossible_numerics_are_refused(changes, message):
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(room(**changes))


def test_the_overlap_of_known_blocks():
    blocks = {"A": (box(0, 0, 4, 8), 1), "B": (box(3, 0, 5, 8), 0.1), "C": (box(8, 0, 9, 8), 0)}
    crowds = {name: {"start": [{"area": a, "density": d}]} for name, (a, d) in blocks.items()}
    result = cl.simulate(room(crowds=crowds, duration=1))
    assert cl.overlapping_coefficient(result, crowds=("A", "B"))[0] == pytest.approx(0.25)
    assert cl.overlapping_coefficient(result, crowds=("A", "C")).isnull().all()
    with pytest.raises(cl.InputError, match="two crowds"):
        cl.overlapping_coefficient(result)
    with pytest.raises(cl.InputError, match="No crowd is named 'D'"):
        cl.evacuation_time(result, crowd="D")


def test_the_evacuation_time_is_interpolated_and_honest():
    result = cl.simulate(room())
    half = cl.evacuation_time(result, 0.5)
    assert np.interp(half, result.time, result.inside[:, 0]) == pytest.approx(30)
    assert half < cl.evacuation_time(result) < cl.evacuation_time(result, 1) <= result.time[-1]
    assert cl.evacuation_time(cl.simulate(room(duration=5))) == np.inf
    with pytest.raises(cl.InputError, match="0.99"):
        cl.evacuation_time(result, 99)


def test_a_progress_bar_shows_on_request_and_not_in_a_pipe(capsys):
    cl.simulate(room(duration=2))
    assert not capsys.readouterr().err
    cl.simulate(room(duration=2), progress=True)
    assert "of 2 s" in capsys.readouterr().err
