"""Crowds that anticipate: exact cases, independent checks, and all that is built on a run."""

import json
import math
import pickle
import signal
import tracemalloc
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import shapely
import xarray as xr
from rooms import mirror, moved, random_room, run_anyway, turned
from scipy.ndimage import map_coordinates
from shapely import LineString, box

import crowdlib as cl
from crowdlib._cli.main import main
from crowdlib._results.variables import Recorder
from crowdlib._runs.simulation import WholeRun
from crowdlib._simulation import game
from crowdlib._simulation.backward_pass import BackwardPass
from crowdlib._simulation.state import Exits
from crowdlib.calibration import crossing_time, fit_times

REFERENCE = Path(__file__).parents[1] / "chapters" / "reference"
# 20 × 1 m, with a door at each end. The free speed is 1 m/s, and the capacity 1 person/s.
CORRIDOR = Path(__file__).parent / "format_1" / "game.yml"
FROZEN = {"model.planning": "optimal"}


def changed(scenario, **changes):
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


def corridor(**changes):
    return changed(cl.load_scenario(CORRIDOR), **changes)


def light(*closures, **changes):
    """Next to nobody, 5 m from the west door and 15 m from the east one."""
    start = [{"area": box(4, 0, 6, 1), "density": 1e-3}]
    return corridor(crowds__A__start=start, closures=closures, numerics__save_every=0.25, **changes)


def hall(**changes):
    """50 people, close to a narrow door and far from a wide one."""
    scenario = cl.Scenario(
        duration=60,
        walkable=box(0, 0, 14, 6),
        exits={"west": LineString([(0, 2.5), (0, 3.5)]), "east": LineString([(14, 1), (14, 5)])},
        crowds={"A": {"start": [{"area": box(2, 1, 7, 5), "density": 2.5}]}},
        model={"speed": {"law": "linear", "free_speed": 1.3}, "planning": "anticipating"},
        numerics={"save_every": 0.5},
    )
    return changed(scenario, **changes)


@cache
def played(cell_size=0.5):
    return cl.simulate(hall(numerics__cell_size=cell_size))


def foreseen(result, time=0):
    """Each crowd's mean ``time_to_exit``."""
    frame = result.sel(time=time)
    times = frame.time_to_exit.where(frame.density > 0, 0)
    return times.weighted(frame.density).mean(("x", "y")).values


def share(result, door):
    gone = result.exited.isel(time=-1).sum("crowd")
    return float(gone.sel(exit=door) / gone.sum())


@pytest.mark.parametrize(
    ("closures", "door", "seconds"),
    [
        ([], "west", 5),
        ([{"exit": "west", "since": 2}], "east", 15),
        ([{"exit": "west", "until": 9}], "west", 9),
        ([{"exit": "west", "until": 9}, {"exit": "east"}], "west", 9),
        ([{"exit": "west", "until": 16}], "east", 15),
    ],
    ids=["free", "shuts too soon", "opens in time", "the only door opens", "opens too late"],
)
@pytest.mark.parametrize("transport", ["muscl", "godunov"])
def test_a_light_crowd_takes_the_quickest_way_there_will_be(closures, door, seconds, transport):
    scenario = light(*closures, numerics__transport=transport, numerics__cell_size=0.125)
    result = cl.simulate(scenario)
    walker = cl.trace(result, (5, 0.5))
    times = crossing_time(result), *foreseen(result), walker.out_at.item()
    assert times == pytest.approx([seconds] * 3, abs=0.25)
    assert share(result, door) > 0.9 and result.game_rounds <= 2
    assert walker.x.sel(time=1).item() == pytest.approx(4 if door == "west" else 6, abs=0.05)


def test_a_race_for_a_door_that_shuts_converges():
    result = cl.simulate(light({"exit": "west", "since": 5}))
    assert result.game_rounds == 2 and result.game_gap < 1e-4 and 0.1 < share(result, "west") < 0.5


def test_a_door_that_opens_after_the_run_is_foreseen():
    scenario = light({"exit": "west", "until": 12}, {"exit": "east"}, duration=8)
    with pytest.warns(cl.ConsistencyWarning, match="too short"):
        assert foreseen(cl.simulate(scenario)) == pytest.approx(12.25, abs=0.05)


def test_a_corridor_splits_as_a_hand_calculation_says():
    """24 people stand at the density of capacity, from the west door to 8 m before the east one.

    By time t the west door has passed t of them, and the fan that runs east (t − 8)² / t. The last
    to leave by either door set off side by side, so they leave together: at t = 10 + √68.
    """
    scenario = corridor(numerics__cell_size=0.25, numerics__game_tolerance=1e-3)
    west = 10 + math.sqrt(68)
    assert 24 * share(cl.simulate(scenario), "west") == pytest.approx(west, abs=0.1)
    assert 24 * share(cl.simulate(scenario.replace(FROZEN)), "west") < west - 2


def best_of_many_routes(result, tries=150, step=0.05):
    """The mean time of the hall's people, if each took the best of some random routes.

    A route runs by a waypoint to a point of a door. Only the densities and the speed law are used.
    """
    scenario, h, rng = cl.load_scenario(result), result.cell_size, np.random.default_rng(0)
    starts = np.add.outer(np.arange(2.25, 7, 0.5), 1j * np.arange(1.25, 5, 0.5)).ravel()
    here, doors = np.repeat(starts, tries), shapely.union_all(list(scenario.exits.values()))
    ends = shapely.line_interpolate_point(doors, rng.random(here.size), normalized=True)
    end = shapely.get_coordinates(ends) @ [1, 1j]
    goal = here + rng.random(here.size) * (end - here) + rng.normal(size=(here.size, 2)) @ [1, 1j]
    goal, out = goal.real.clip(0, 14) + 1j * goal.imag.clip(0, 6), np.full(here.size, np.inf)
    density = result.density.sel(crowd="A").values
    for now in np.arange(step / 2, float(result.time[-1]), step):
        place = np.full(here.size, now / float(result.time[1])), here.imag // h, here.real // h
        met = map_coordinates(density, place, order=1, mode="nearest")
        stride, left = scenario.model.speed(met) * step, abs(goal - here)
        there = left <= stride
        here = np.where(there, goal, here + (goal - here) * stride / np.maximum(left, 1e-9))
        out = np.where(there & (goal == end), np.minimum(out, now), out)
        goal = np.where(there, end, goal)
    return out.reshape(-1, tries).min(axis=1).mean()


def test_walkers_who_try_other_routes_gain_no_more_than_the_gap():
    result, frozen = played(0.25), cl.simulate(hall(numerics__cell_size=0.25).replace(FROZEN))
    assert abs(crossing_time(result) / best_of_many_routes(result) - 1) < result.game_gap < 0.01
    assert crossing_time(frozen) / best_of_many_routes(frozen) - 1 > 0.3


def test_the_answer_settles_as_the_cells_and_steps_shrink():
    results = [played(h) for h in (1, 0.5, 0.25)]
    times = np.array([crossing_time(result) for result in results])
    assert abs(times[2] - times[1]) < min(0.6 * abs(times[1] - times[0]), 0.015 * times[2])
    splits = abs(np.diff([share(result, "west") for result in results]))
    short = 1 - np.concatenate([foreseen(result) for result in results]) / times
    assert splits[1] < min(0.8 * splits[0], 0.03) and short[0] > short[1] > short[2] > 0
    halved = cl.simulate(hall(numerics__time_step=played().time_step / 2))
    assert crossing_time(halved) == pytest.approx(times[1], rel=0.003)
    assert share(halved, "west") == pytest.approx(share(played(), "west"), abs=0.005)
    page = (REFERENCE / "results.md").read_text(encoding="utf-8")
    assert f"{short[1]:.1%} short on cells of 0.5 m, and {short[2]:.1%} on 0.25 m" in page


@pytest.mark.parametrize("avoided", [{"west"}, {"east"}, {"west", "east"}])
def test_different_first_guesses_reach_the_same_game(avoided):
    """At first everyone takes one door, or stands still."""
    run = WholeRun(hall(), Recorder, False)
    run.game.steering.guess = lambda _: Exits(run.game.setup, avoided).routes
    run.to_the_end()
    result = run.recorder.finish(run.tally)
    assert abs(result.game_gaps[0] - played().game_gaps[0]) > 0.05
    assert crossing_time(result) == pytest.approx(crossing_time(played()), rel=0.01)
    assert share(result, "west") == pytest.approx(share(played(), "west"), abs=0.02)


def test_a_large_room_converges_within_80_rounds_and_gains_by_foresight():
    scenario = hall(
        duration=120,
        walkable=box(0, 0, 30, 14),
        exits={"west": LineString([(0, 6.5), (0, 7.5)]), "east": LineString([(30, 5), (30, 9)])},
        crowds__A__start=[{"area": box(4, 1, 13, 13), "density": 2}],
        numerics={"max_rounds": 80},
    )
    times = [crossing_time(cl.simulate(own)) for own in (scenario, scenario.replace(FROZEN))]
    assert times == pytest.approx([24.5, 30], abs=0.5)


def test_mirrored_and_turned_halls_give_the_same_game():
    mirrored, slanted = cl.simulate(moved(hall(), mirror)), cl.simulate(turned(hall(), 27))
    np.testing.assert_allclose(mirrored.density[..., ::-1], played().density, atol=1e-3)
    assert crossing_time(slanted) == pytest.approx(crossing_time(played()), rel=0.03)


def crossing(**changes):
    crowds = {
        "A": {"exits": ["east"], "start": [{"area": box(0, 3, 3, 7), "density": 1.2}]},
        "B": {"exits": ["north"], "start": [{"area": box(3, 0, 7, 3), "density": 1.2}]},
    }
    scenario = hall(
        walkable=box(0, 0, 10, 10),
        exits={"east": LineString([(10, 4), (10, 6)]), "north": LineString([(4, 10), (6, 10)])},
        crowds=crowds,
        model={"penalty": {"beta": 0.178}, "planning": "anticipating"},
        numerics__transport="godunov",
    )
    return changed(scenario, **changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model__reach": 1},
        {"model__passing": 0.9, "model__mixing": 0.1},
        {"model__door_flow": 1},
        {"model__penalty": lambda rho, psi: np.exp(0.02 * np.minimum(rho, 4) * np.cos(psi))},
        {"zones": [{"area": box(7, 0, 9, 10), "speed_factor": 0.5}]},
        {"exits__east": box(8, 4, 9, 6)},
    ],
    ids=lambda changes: " ".join(changes),
)
def test_two_crowds_take_the_times_that_they_foresee(changes):
    """But for the gap, and the half cell that Godunov's scheme adds to a free walk."""
    result = run_anyway(crossing(**changes))
    taken = (result.inside.integrate("time") / result.inside[0]).values
    assert result.game_gap < 0.01
    assert (foreseen(result) < taken).all() and (taken < 1.01 * foreseen(result) + 0.25).all()


def test_people_foresee_those_who_have_yet_to_set_off():
    """A jam fills the way west until t = 30 s, and the way east takes 15 s."""
    jam = {"exits": ["west"], "start": [{"area": box(1, 0, 2, 1), "density": 4, "since": 30}]}
    assert share(cl.simulate(light(crowds__B=jam, duration=60)).sel(crowd=["A"]), "east") > 0.99
    soon = light(crowds__B=jam, crowds__B__start__0__since=0.5)
    assert share(cl.simulate(soon).sel(crowd=["A"]), "west") > 0.99


def test_nobody_is_lost_among_cut_cells_inflows_closures_and_lines():
    scenario = changed(
        random_room(1, crowds=3),
        duration=60,
        model__planning="anticipating",
        crowds__east__inflows__0__spread="quickest",
        crowds__north__start__0__until=3,
        closures=[{"exit": "east", "since": 4.1, "until": 6.3}],
        lines={"middle": LineString([(10.95, -1), (10.95, 11)])},
        numerics__game_tolerance=0.03,
    )
    result = run_anyway(scenario)
    everyone = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(everyone, everyone[0].broadcast_like(everyone), rtol=1e-9)
    assert result.game_gap < 0.03 and result.density.min() >= 0 and result.time[-1] < 60
    east = result.isel(time=-1).sel(crowd="east")
    assert east.crossed.item() == pytest.approx(float(east.exited.sum()), abs=1e-3)


def test_an_empty_floor_needs_one_round():
    result = cl.simulate(corridor(crowds__A__start__0__density=0))
    assert (result.game_gap, result.game_rounds, result.sizes["time"]) == (0, 1, 1)
    assert result.time_to_exit.max() == pytest.approx(9.75)


def test_a_game_that_does_not_converge_returns_its_best_round():
    scenario = hall(numerics__max_rounds=2)
    with pytest.warns(cl.ConsistencyWarning, match="not converge in 2 rounds.*max_rounds"):
        result = cl.simulate(scenario)
    assert result.game_gap == result.game_gaps[0] < result.game_gaps[1]
    assert result.density.equals(run_anyway(hall(numerics__max_rounds=1)).density)
    with pytest.raises(cl.ConsistencyError, match="not converge"):
        cl.simulate(changed(scenario, numerics__on_inconsistency="stop"))


def test_a_game_that_is_too_short_says_so():
    with pytest.warns(cl.ConsistencyWarning, match="duration: 6 s is too short"):
        result = cl.simulate(corridor(duration=6))
    assert result.complete and result.game_gaps.max() < 1
    with pytest.warns(cl.ConsistencyWarning, match="100% of a crowd have not left"):
        result = cl.simulate(light({"exit": "west", "since": 1}, {"exit": "east"}))
    assert np.isinf(foreseen(result)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model__sensing": {"strength": 1, "radius": 1, "angle": 3}}, "sensing needs optimal"),
        ({"numerics__transport": "lax_friedrichs"}, "lax_friedrichs.*Use muscl or godunov"),
        ({"numerics__coupling": "lagged"}, "lagged.*Use best_reply"),
        ({"numerics__coupling": "pointwise"}, "pointwise.*Use best_reply"),
        ({"numerics__game_tolerance": 2}, "For 2%, write 0.02"),
        ({"numerics__game_tolerance": 0}, "game_tolerance"),
        ({"numerics__max_rounds": 0}, "max_rounds"),
        ({"numerics__max_rounds": 2.5}, "max_rounds"),
        ({"duration": 1e5, "numerics__cell_size": 0.1, "numerics__save_every": 100}, "is 8 GB"),
    ],
)
def test_what_cannot_be_played_is_refused_by_name(changes, message):
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(hall(**changes))


@pytest.mark.parametrize("closures", [[], [{"exit": "west", "since": 9}]])
def test_the_limit_of_memory_is_held_against_what_the_rounds_take(closures, monkeypatch):
    scenario = hall(duration=12, closures=closures, numerics={"max_rounds": 4, "cell_size": 0.125})
    run = WholeRun(scenario, Recorder, quiet=True)
    played()  # compiles
    tracemalloc.start()
    run.game.play()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(game, "MAX_BYTES", 1.1 * peak)
    game.Game(run.game.setup)
    monkeypatch.setattr(game, "MAX_BYTES", 0.7 * peak)
    with pytest.raises(cl.InputError, match="keeps every step in memory"):
        game.Game(run.game.setup)


def test_a_simulation_replays_the_game_and_refuses_to_shut_doors():
    run = cl.Simulation(hall())
    run.advance(3.21)
    assert run.density.sum() < played().density.sel(time=3).sum() and not run.result().complete
    with pytest.raises(cl.InputError, match="List it under closures"):
        run.close("west")
    run = pickle.loads(pickle.dumps(run))
    run.advance(60)
    xr.testing.assert_identical(run.result(), played())


def test_plots_and_the_reference_cover_a_game():
    result, page = played(), (REFERENCE / "results.md").read_text(encoding="utf-8")
    assert not [name for name in result.attrs if f"`{name}`" not in page]
    assert cl.plot.headings(result, 2, gradient=True).collections
    assert cl.plot.paths(cl.trace(result, [(3, 3), (6, 3)])).lines
    assert cl.density_in(result, box(2, 1, 7, 5))[0] == pytest.approx(2.5)


def test_a_sweep_compares_frozen_plans_with_foresight():
    study = cl.sweep(hall(), {"model.planning": ["optimal", "anticipating"]}, workers=1)
    np.testing.assert_equal(study.game_gap.values, [np.nan, played().game_gap])
    assert study.evacuation_time[1] == cl.evacuation_time(played())


def test_a_fit_recovers_the_free_speed():
    key = "model.speed.free_speed"
    runs = {"west": light(), "east": light({"exit": "west", "since": 1})}
    found = fit_times(runs, {"west": 5 / 0.8, "east": 15 / 0.8}, {key: 1})
    assert found.values[key] == pytest.approx(0.8, rel=0.02)


def test_the_progress_bar_shows_the_rounds_and_the_gap(capsys, monkeypatch):
    monkeypatch.setattr("tqdm.std.time", iter(range(10**6)).__next__)  # so that it misses no round
    result = cl.simulate(corridor(), progress=True)
    shown = capsys.readouterr().err
    assert f"Gap {result.game_gap:6.2%}" in shown
    assert f"round {result.game_rounds} of at most 50" in shown


@pytest.fixture
def ctrl_c_in_round_5(monkeypatch):
    usual, rounds = BackwardPass.run, iter(range(1, 6))

    def run(*arguments):
        if next(rounds) == 5:
            signal.raise_signal(signal.SIGINT)
        return usual(*arguments)

    expected = run_anyway(corridor(numerics__max_rounds=4))
    monkeypatch.setattr(BackwardPass, "run", run)
    return expected


def test_ctrl_c_keeps_the_best_round(ctrl_c_in_round_5):
    with pytest.warns(cl.ConsistencyWarning, match="interrupted after 4 rounds"):
        result = cl.simulate(corridor(numerics__on_inconsistency="stop"))
    assert result.equals(ctrl_c_in_round_5) and not result.complete


@pytest.fixture
def crowdlib(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with matplotlib.rc_context():
            assert main(list(map(str, arguments))) == status
        return "".join(capsys.readouterr())

    return run


@pytest.mark.filterwarnings("default::crowdlib.ConsistencyWarning")
@pytest.mark.parametrize("out", [[], ["--out", "old.nc"]])
def test_ctrl_c_on_the_command_line_replaces_nothing(ctrl_c_in_round_5, crowdlib, out):
    Path("old.nc").write_text("an earlier result")
    shown = crowdlib("run", CORRIDOR, *out, status=130)
    assert "interrupted after 4 rounds" in shown and "incomplete" in shown.lower()
    assert Path("old.nc").read_text() == "an earlier result"
    if out:
        assert xr.load_dataset("old.incomplete.nc").density.equals(ctrl_c_in_round_5.density)


def test_the_commands_tell_of_the_game(crowdlib):
    result = cl.simulate(CORRIDOR)
    facts = json.loads(crowdlib("run", CORRIDOR, "--out", "game.nc", "--json"))
    assert facts["game"] == {
        "gap": result.game_gap,
        "rounds": result.game_rounds,
        "converged": True,
    }
    assert facts["consistency"]["consistent"]
    xr.testing.assert_identical(xr.load_dataset("game.nc"), result)
    crowdlib("report", "game.nc", "--frames", 2)
    words = f"{result.game_rounds} rounds; people take {result.game_gap:.2%} longer"
    assert words in Path("game.html").read_text(encoding="utf-8")
    table = crowdlib("sweep", CORRIDOR, "--vary", "numerics.max_rounds=1,50", "--workers", 1)
    assert "game's gap" in table and f"{result.game_gap:.4g}" in table
    assert "Picture" in crowdlib("check", CORRIDOR)
    assert "8 GB" in crowdlib("check", CORRIDOR, "--set", "duration=1e6", status=2)


def test_a_fit_warns_of_games_that_did_not_converge():
    runs = {name: corridor(numerics__max_rounds=1, duration=40) for name in ("first", "second")}
    with pytest.warns(cl.InputWarning, match="game of first, second did not converge"):
        fit_times(runs, {"first": 12, "second": 13}, {"model.speed.free_speed": 1})
