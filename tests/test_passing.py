"""People who change places: ``model.passing`` and ``model.mixing``."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from rooms import mirror, moved, random_room, room, run_anyway
from scipy.special import erf
from shapely import LineString, affinity, box

import crowdlib as cl

SCHEMES = ["muscl", "godunov", "lax_friedrichs"]
COUPLINGS = ["best_reply", "lagged", "pointwise"]
S, FULL = 0.3, 5.4


def passage(east, west, **changes):
    """A 60 × 3 m corridor. Each crowd is given by its first and last x, and a density."""
    crowds = {
        name: {"exits": [name], "start": {"area": box(low, 0, high, 3), "density": density}}
        for name, (low, high, density) in {"east": east, "west": west}.items()
    }
    keys = {
        "walkable": box(-30, 0, 30, 3),
        "exits": {"east": LineString([(30, 0), (30, 3)]), "west": LineString([(-30, 0), (-30, 3)])},
        "crowds": crowds,
        "model": {"speed": {"law": "linear"}, "passing": S},
        "duration": 10,
    }
    return room(**keys | changes)


def face_to_face(**changes):
    return passage((-30, 0, FULL), (0, 30, FULL), **changes)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("speed", [{"law": "linear"}, {"law": "drake"}])
def test_equal_crowds_in_a_crush_move_and_plan_at_the_passing_speed(speed, coupling):
    model = {"speed": speed, "penalty": {"beta": 0.019}, "passing": S}
    both = (-30, 30, FULL / 2)
    result = cl.simulate(passage(both, both, model=model, numerics__coupling=coupling, duration=2))
    east = result.sel(crowd="east", time=0)
    np.testing.assert_allclose(east.velocity_x, S, rtol=1e-3)
    np.testing.assert_allclose(east.time_to_exit.mean("y"), (30 - east.x) / S, rtol=0.01)
    behind = result.density.sel(crowd="east", x=slice(0)).sum(["x", "y"]) * result.cell_size**2
    assert behind[0] - behind[-1] == pytest.approx(2 * S * FULL / 2 * 3, rel=1e-3)


@pytest.mark.parametrize("degrees", [0, 30, 45])
def test_two_full_crowds_pass_through_each_other_as_the_exact_fan_does(degrees):
    """The share c of one crowd obeys cₜ + (2 s c (1 − c))ₓ = 0."""
    errors, turn = [], np.radians(degrees)
    for h in 0.5, 0.25:
        scenario = face_to_face(numerics__cell_size=h, numerics__save_every=10)
        last = cl.simulate(moved(scenario, lambda s: affinity.rotate(s, degrees, (0, 0)))).isel(
            time=-1
        )
        along = last.x * np.cos(turn) + last.y * np.sin(turn)
        exact = FULL * (0.5 - along / (4 * S * 10)).clip(0, 1) * last.floor_area
        misplaced = abs(last.density.sel(crowd="east") * h * h - exact).where(abs(along) < 12).sum()
        errors.append(float(misplaced) / (FULL * 3 * 4 * S * 10))
    assert errors[0] < 0.07 and errors[1] < 0.7 * errors[0]


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    "penalty", [cl.LinearPenalty(0.15), lambda rho, psi: np.exp(-0.15 * rho * (1 - np.cos(psi)))]
)
def test_planners_in_an_oblique_current_match_a_search_over_headings(penalty, coupling):
    exits = {"east": LineString([(20, 0), (20, 40)]), "north": LineString([(0, 40), (20, 40)])}
    crowds = {
        name: {"exits": [name], "start": {"density": density}}
        for name, density in {"east": 1.5, "north": 2.5}.items()
    }
    model = {"speed": {"law": "linear"}, "penalty": penalty, "passing": 0.4}
    numerics = {"cell_size": 1, "coupling": coupling, "headings": 128}
    keys = {"walkable": box(0, 0, 20, 40), "exits": exits, "crowds": crowds, "duration": 0.01}
    first = run_anyway(room(**keys, model=model, numerics=numerics)).isel(time=0)

    speed, angle, other = 1 - 4 / FULL, np.linspace(-np.pi, np.pi, 100_001), np.pi / 2
    for _ in range(30):  # best replies
        eastwards = speed * penalty(2.5, abs(angle - other)) * np.cos(angle)
        own = angle[eastwards.argmax()]
        other = angle[(penalty(1.5, abs(angle - own)) * np.sin(angle)).argmax()]
    current = (0.4 - speed * penalty(2, np.pi)) * 2.5 / 4
    east = first.sel(crowd="east", y=12.5)
    assert east.time_to_exit.sel(x=slice(10, 16)).diff("x").values == pytest.approx(
        -1 / (eastwards.max() + current), rel=5e-3
    )
    assert east.velocity_x.sel(x=12.5) == pytest.approx(eastwards.max() + current, rel=0.02)


def test_the_regions_are_those_of_the_densities():
    """A current shifts a profile, and cannot mend a dent."""
    penalty = cl.SquaredPenalty(0.12)
    for density, region in (1.9, 1), (2.5, 2), (3.1, 3):
        both, model = (-30, 30, density), {"penalty": penalty, "passing": 0.5}
        result = run_anyway(passage(both, both, model=model, duration=0.01))
        assert result.region[0] == region == cl.density_region(penalty, density, density)
        assert result.velocity_x[0, 0, 2, 60] >= 0.5 - 1e-9


def test_light_traffic_is_left_alone():
    light = passage((-9, 0, 0.5), (0, 9, 0.5), model__penalty={"beta": 0.05})
    without = cl.simulate(light.replace({"model.passing": 0}))
    xr.testing.assert_allclose(cl.simulate(light).density, without.density, atol=1e-9)


def test_a_crowd_does_not_pass_itself_under_another_name():
    halves = {name: {"start": {"area": box(1, 1, 5, 7), "people": 50}} for name in "AB"}
    queue = room(crowds=halves, model={"speed": {"law": "weidmann"}}, duration=15)
    plain, passing = cl.simulate(queue), cl.simulate(queue.replace({"model.passing": S}))
    assert plain.peak_density.max() > 4
    xr.testing.assert_allclose(
        passing[["density", "time_to_exit"]], plain[["density", "time_to_exit"]]
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("transport", SCHEMES)
@pytest.mark.filterwarnings("ignore:model.door_flow.*cannot keep up")  # the slowest random crowd
def test_all_options_together_keep_people_and_bounds(transport, seed):
    count = 2 + seed % 2
    changes = {
        "model.passing": 0.6,
        "model.mixing": 0.7 * (seed > 2),
        "model.door_flow": 0.5 + seed / 2,
    }
    changes |= {"model.penalty.beta": 0.02, "closures": {"exit": "east", "since": 2, "until": 4}}
    for name in ["east", "west", "north"][:count]:
        changes[f"crowds.{name}.start"] = {"density": 5.3 / count}
        changes[f"crowds.{name}.inflows.0.rate"] = 3
        changes[f"crowds.{name}.inflows.0.spread"] = "quickest"
    scenario = random_room(seed, count, transport=transport).replace(changes)
    result = run_anyway(scenario)
    people = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(people - people[0], 0, atol=1e-8)
    lengths = [crowd.inflows[0].line.length for crowd in scenario.crowds.values()]
    np.testing.assert_allclose((result.entered + result.waiting)[-1], np.multiply(lengths, 3 * 5.1))
    assert result.density.min() >= 0 and result.waiting.min() >= 0
    on_floor = result.density.sum("crowd") * result.cell_size**2 / result.floor_area
    assert on_floor.max() <= (scenario.model.speed.max_density or np.inf) * (1 + 1e-9)


def test_a_mirrored_crush_gives_the_mirrored_result():
    changes = {"model.passing": S, "model.mixing": 0.2, "model.penalty": None, "duration": 3}
    changes |= {f"crowds.{name}.start.0.density": 2.6 for name in ("east", "west")}
    changes |= {f"crowds.{name}.start.0.area": box(0, 0, 11, 8) for name in ("east", "west")}
    scenario = random_room(1, time_step=0.1).replace(changes)
    one, other = cl.simulate(scenario), cl.simulate(moved(scenario, mirror))
    np.testing.assert_allclose(one.density, other.density[..., ::-1], atol=1e-3)


def test_a_walker_gets_through_a_crush_at_the_passing_speed():
    both = (-30, 30, FULL / 2)
    path = cl.trace(cl.simulate(passage(both, both)), [(0, 1.4)], crowd="east")
    assert path.x[0, -1] == pytest.approx(10 * S, rel=0.01)


@pytest.mark.parametrize("h", [0.5, 0.25])
def test_mixing_is_a_diffusion_of_the_shares(h):
    shut = [{"exit": "east"}, {"exit": "west"}]
    keys = {"closures": shut, "model": {"mixing": 0.5}, "numerics__cell_size": h, "duration": 4}
    last = cl.simulate(passage((-30, 0, 2), (0, 30, 2), **keys)).density[-1, :, 1]
    np.testing.assert_allclose(last.sum("crowd"), 2)
    np.testing.assert_allclose(last[1], 1 + erf(last.x / np.sqrt(4 * 0.5 * 4)), atol=0.02 * h)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model__passing": -1}, "model.passing"),
        ({"model__passing": 1}, "below every crowd's free speed"),
        ({"crowds__west__free_speed": 0.2}, "the least is 0.2 m/s"),
        ({"model__mixing": 1e6}, "model.mixing.*Lower it"),
    ],
)
def test_impossible_values_are_refused(changes, message):
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(face_to_face(**changes))


def shared_door(**changes):
    """Two crowds that want each other's room, through a 1 m door in a thin wall."""
    walls = [LineString([(0, 0), (0, 2.5)]), LineString([(0, 3.5), (0, 6)])]
    starts = {"east": box(-4, 0, 0, 6), "west": box(0, 0, 4, 6)}
    keys = {
        "walkable": box(-5, 0, 5, 6),
        "obstacles": walls,
        "exits": {"east": LineString([(5, 0), (5, 6)]), "west": LineString([(-5, 0), (-5, 6)])},
        "crowds": {
            n: {"exits": [n], "start": {"area": a, "people": 45}} for n, a in starts.items()
        },
        "model": {"speed": {"law": "weidmann"}, "passing": S},
    }
    return room(**keys | changes)


@pytest.mark.parametrize("door_flow", [0.8, 2.1])
def test_swaps_count_against_a_doorways_flow(door_flow):
    model = cl.load_scenario("corridor").model
    scenario = shared_door(model=model, duration=30).replace({"model.door_flow": door_flow})
    density = cl.simulate(scenario).density * 0.5**2
    behind = density.sel(crowd="east", x=slice(0)).sum(["x", "y"])
    behind += density.sel(crowd="west", x=slice(0, None)).sum(["x", "y"])
    assert (behind[10] - behind[25]) / 15 == pytest.approx(door_flow, rel=0.02)


def test_the_time_through_a_shared_door_belongs_to_the_model():
    times = []
    for h, degrees in (0.5, 0), (0.25, 0), (0.5, 45), (0.25, 20):
        turned = moved(
            shared_door(numerics__cell_size=h),
            partial(affinity.rotate, angle=degrees, origin=(0, 0)),
        )
        times.append(cl.evacuation_time(cl.simulate(turned)))
    assert times == pytest.approx([np.mean(times)] * 4, rel=0.04)
    assert times[1] == pytest.approx(90 / (S * FULL), rel=0.1)
