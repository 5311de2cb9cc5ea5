"""How crowds agree on their headings, and what the monitor says when they may not."""

import numpy as np
import pytest
from rooms import SIDES, moved, run_anyway, uniform
from scipy import sparse
from scipy.sparse.linalg import spsolve
from shapely import LineString, affinity, box

import crowdlib as cl
from crowdlib._simulation.steering import best_reply, coupled


def headings(frame):
    return np.arctan2(frame.velocity_y, frame.velocity_x).values % (2 * np.pi)


@pytest.mark.parametrize(("coupling", "error"), [("best_reply", 1e-3), ("pointwise", 0.03)])
def test_crossing_streams_take_the_nash_equilibrium(coupling, error):
    numerics = {"coupling": coupling, "headings": 128, "gap_tolerance": 1e-8, "cell_size": 0.25}
    frame = cl.simulate(uniform({"east": 1.0, "north": 0.8}, numerics=numerics)).isel(time=0)
    p, q = (np.array(np.gradient(time))[::-1, 8, 10] for time in frame.time_to_exit.values)
    (exact,) = cl.nash_equilibria(p, q, 1.0, 0.8, cl.SquaredPenalty(0.347))
    assert headings(frame)[:, 8, 10] == pytest.approx([exact.heading_a, exact.heading_b], abs=error)


def test_three_crowds_slow_each_other_by_the_product_of_their_penalties():
    density = np.array([0.9, 0.5, 0.7])
    scenario = uniform(dict(zip(SIDES, density, strict=False)), model__penalty__law="linear")
    frame = cl.simulate(scenario).isel(time=0)
    angle = headings(frame)[:, 4, 9]
    factors = cl.LinearPenalty(0.347)(density, angle[:, None] - angle).prod(axis=1)
    speed = np.hypot(frame.velocity_x, frame.velocity_y)[:, 4, 9]
    np.testing.assert_allclose(speed, cl.DrakeSpeed()(density.sum()) * factors, rtol=1e-9)


def times_when_following(frame, crowd, h):
    """The time to the exit at the saved velocities, by a sparse solve of the upwind equations."""
    vx, vy, best = (frame[v].values[crowd] for v in ("velocity_x", "velocity_y", "time_to_exit"))
    cell, n = np.arange(vx.size), vx.shape[1]
    vx, vy, best = vx.ravel(), vy.ravel(), best.ravel()
    to_x, to_y = cell + np.sign(vx).astype(int), cell + n * np.sign(vy).astype(int)
    walks = (to_x // n == cell // n) & (to_y >= 0) & (to_y < vx.size)  # the rest are in the exit
    matrix = sparse.diags(np.where(walks, abs(vx) + abs(vy), 1.0))
    for to, v in (to_x, vx), (to_y, vy):
        matrix -= sparse.coo_matrix((abs(v)[walks], (cell[walks], to[walks])), matrix.shape)
    return spsolve(matrix.tocsc(), np.where(walks, h, best)) - best


@pytest.mark.parametrize(("coupling", "tolerance"), [("lagged", 1e-3), ("best_reply", 0.05)])
def test_the_recorded_gap_is_what_people_could_gain(coupling, tolerance):
    doors = {"east": LineString([(10, 6), (10, 8)]), "south": LineString([(0, 0), (2, 0)])}
    numerics = {"coupling": coupling, "gap_tolerance": tolerance}
    scenario = uniform({"east": 1.0, "south": 0.9}, exits=doors, numerics=numerics)
    frame = cl.simulate(scenario).isel(time=0)
    gain = max(times_when_following(frame, crowd, 0.5).max() for crowd in (0, 1))
    assert gain > 1e-4
    assert frame.nash_gap == pytest.approx(gain, rel=0.01)


def test_without_averaging_best_replies_cycle_and_the_run_says_so(monkeypatch):
    monkeypatch.setattr(best_reply, "_PURE_ROUNDS", 30)
    monkeypatch.setattr(coupled, "_PATIENCE", 1)
    monkeypatch.setattr(coupled, "_MAX_ROUNDS", (30, 30))
    with pytest.warns(
        cl.ConsistencyWarning, match=r"not converge at t = 0 s, at \(.*1 for A"
    ) as said:
        result = cl.simulate("counterflow")
    assert len(said) == 1 and result.region.max() == 1 and result.nash_gap[0] > 0.01


@pytest.mark.parametrize("coupling", ["lagged", "pointwise"])
def test_the_couplings_give_nearly_the_same_crowds(coupling):
    scenario = cl.load_scenario("intersection").replace({"numerics.cell_size": 4})
    usual = cl.simulate(scenario).density[-1]
    other = cl.simulate(scenario.replace({"numerics.coupling": coupling})).density[-1]
    assert 0 < abs(other - usual).sum() / usual.sum() < 0.03


@pytest.mark.parametrize(("density", "expected"), [(1.0, 1), (1.5, 2)])
@pytest.mark.parametrize("size", [64, 128])
def test_pointwise_counts_the_stable_equilibria_of_opposed_streams(density, expected, size):
    numerics = {"coupling": "pointwise", "headings": size, "cell_size": 1}
    result = run_anyway(uniform({"east": density, "west": density}, numerics=numerics))
    exact = cl.nash_equilibria((-1, 0), (1, 0), density, density, cl.SquaredPenalty(0.347))
    assert np.median(result.equilibria[0, 2:-2, 2:-2]) == sum(e.stable for e in exact) == expected


@pytest.mark.parametrize(("a", "b", "region"), [(1.3, 1.3, 2), (1.8, 0.2, 3)])
def test_leaving_region_1_warns_once_or_stops(a, b, region):
    scenario = uniform({"east": a, "west": b}, duration=2)
    message = rf"Region {region} at t = 0 s, at \(0.25, 0.25\) m.* {a} for east and {b} for west"
    with pytest.warns(cl.ConsistencyWarning, match=message) as said:
        result = cl.simulate(scenario)
    assert len(said) == 1 and said[0].filename == __file__
    assert result.region[0] == region
    with pytest.raises(cl.ConsistencyError, match=message) as stopped:
        cl.simulate(scenario.replace({"numerics.on_inconsistency": "stop"}))
    assert str(said[0].message).endswith("unique. The run goes on with one choice of headings.")
    assert str(stopped.value).endswith("unique. Set numerics.on_inconsistency to warn to run on.")


def test_a_saved_time_holds_the_worst_since_the_one_before():
    numerics = {"time_step": 0.125, "save_every": 0.25}  # so both runs make the same plans
    scenario = uniform({"east": 1.25, "north": 1.25}, duration=40, numerics=numerics)
    often, seldom = run_anyway(scenario), run_anyway(scenario.replace({"numerics.save_every": 40}))
    assert often.region[-1] == 1 < seldom.region[-1]
    for name in "region", "nash_gap", "peak_density":
        assert seldom[name][-1] == often[name][1:].max()


def test_gradient_planners_walk_down_the_gradient_and_optimal_ones_do_not():
    scenario = uniform({"east": 1.0, "north": 1.0})
    for planning, least, most in ("gradient", 0, 0.01), ("optimal", 0.2, 0.4):
        frame = cl.simulate(scenario.replace({"model.planning": planning})).isel(time=0)
        slope_y, slope_x = np.gradient(frame.time_to_exit[0])
        downhill = np.arctan2(-slope_y[4, 8], -slope_x[4, 8])
        assert least <= abs(np.sin(headings(frame)[0, 4, 8] - downhill)) < most


def test_a_gridlock_is_planned_with_a_floor_but_walked_at_its_true_speed():
    frame = run_anyway(uniform({"east": 4.0, "west": 4.0})).isel(time=0)
    angle = headings(frame)[:, 8, 10]
    exact = cl.DrakeSpeed()(8.0) * cl.SquaredPenalty(0.347)(4.0, angle[0] - angle[1])
    speed = np.hypot(frame.velocity_x, frame.velocity_y)[:, 8, 10]
    assert frame.region == 3 and np.isfinite(frame.time_to_exit).all()
    np.testing.assert_allclose(speed, exact, rtol=1e-9)


def test_people_who_split_between_two_ways_each_pay_their_own_penalty():
    """They walk at their mean pace. The penalty at their mean heading would flatter them."""
    frame = cl.simulate(cl.load_scenario("counterflow").replace({"duration": 0.01})).isel(time=0)
    velocity = (frame.velocity_x + 1j * frame.velocity_y).values

    def pace(heading, other):
        return 1 / (cl.DrakeSpeed()(2.0) * cl.SquaredPenalty(0.347)(1.0, heading - other))

    angle, shared = np.angle(velocity), frame.density.min("crowd").values == 1
    split = np.argwhere(shared & (abs(velocity) * pace(angle, angle[::-1]) < 0.99))
    assert len(split)
    u = np.exp(2j * np.pi * np.arange(36_000) / 36_000)
    for crowd, j, i in split:
        time, paces = frame.time_to_exit.values[crowd], pace(np.angle(u), angle[1 - crowd, j, i])
        ahead = abs(u.real) * time[j, i + np.where(u.real > 0, 1, -1)]
        ahead += abs(u.imag) * time[j + np.where(u.imag > 0, 1, -1), i]
        seconds = (paces + ahead) / (abs(u.real) + abs(u.imag))
        dips = np.flatnonzero((seconds < np.roll(seconds, 1)) & (seconds < np.roll(seconds, -1)))
        ways = dips[np.argsort(seconds[dips])[:2]]
        # Velocity = Σ share · way / Σ share · pace, so its parts along the ways weigh up to 1.
        found = velocity[crowd, j, i]
        parts = np.linalg.solve([u[ways].real, u[ways].imag], [found.real, found.imag])
        assert parts @ paces[ways] == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize("side", SIDES)
def test_the_last_half_cell_is_walked_against_the_oncoming_crowd(side):
    opposite = {"east": "west", "west": "east", "north": "south", "south": "north"}[side]
    frame = cl.simulate(uniform({side: 0.5, opposite: 0.8})).isel(time=0)
    head_on = cl.DrakeSpeed()(1.3) * cl.SquaredPenalty(0.347)(0.8, np.pi)
    assert frame.time_to_exit.sel(crowd=side).min() == pytest.approx(0.25 / head_on, rel=1e-3)


def test_people_who_have_reached_their_exit_area_inflict_no_penalty():
    """They have no heading to disagree with, but they still take room."""
    scenario = uniform({"east": 0.5, "north": 0.8}, exits__north=box(2, 2, 8, 6))
    frame = cl.simulate(scenario).isel(time=0).sel(x=slice(3, 7), y=slice(3, 5))
    assert (frame.density.sel(crowd="north") > 0.79).all()
    speed = np.hypot(frame.velocity_x, frame.velocity_y).sel(crowd="east")
    np.testing.assert_allclose(speed, cl.DrakeSpeed()(1.3), rtol=1e-9)


def test_people_who_split_along_an_oblique_wall_have_no_gap():
    changes = {"numerics.cell_size": 0.25, "duration": 0.01}
    turned = moved(
        cl.load_scenario("imo_8").replace(changes), lambda s: affinity.rotate(s, 45, (0, 0))
    )
    assert cl.simulate(turned).nash_gap.max() < 1e-5
