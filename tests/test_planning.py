"""The planner against exact solutions, a dense search and scikit-fmm."""

import numpy as np
import pytest

import crowdlib as cl
from crowdlib._solvers.hamiltonians import exponential
from crowdlib._solvers.hamiltonians.interaction import _FAINT
from crowdlib._solvers.hjb import gauss_seidel, update

UNIT = cl.LinearPenalty(beta=1.0)  # so that the other crowd's density is k itself


def against(k, heading):
    return {"penalty": UNIT, "other_density": k, "other_heading": heading}


def rough_medium(seed, strongest, shape=(23, 31)):
    rng = np.random.default_rng(seed)
    speed = rng.uniform(0.05, 1.5, shape) * (rng.random(shape) > 0.2)
    target = np.zeros(shape, bool)
    target[3, 4:7] = target[-1, -2] = True
    k = rng.uniform(0, strongest, shape) * (rng.random(shape) > 0.2)
    return speed, target, against(k, rng.uniform(0, 2 * np.pi, shape))


@pytest.mark.parametrize(("planning", "exact"), [("optimal", 1.176172), ("gradient", 1.210003)])
def test_the_river_on_the_grid(planning, exact):
    y = np.linspace(0, 1, 201)[:, None] * np.ones(201)
    river = 1.0 * ((y > 0.3) & (y < 0.7 + 1e-9))
    route = cl.plan(
        cl.DrakeSpeed()(river),
        y == 1,
        0.005,
        penalty=cl.SquaredPenalty(0.347),
        other_density=river,
        other_heading=0.0,
        planning=planning,
    )
    points, times = route.path((0.3, 0.0))
    assert times[-1] == pytest.approx(exact, abs=2e-3)
    assert route.time[0, 60] == pytest.approx(exact, abs=2e-3)
    assert points[-1] == pytest.approx((0.3 + 0.131826 * (planning == "optimal"), 1), abs=2e-3)


@pytest.mark.parametrize("k", [0, 0.35, 0.64, 0.95])
def test_times_converge_in_a_uniform_medium(k):
    errors = []
    for n in (15, 30, 60, 120):
        y, x = np.mgrid[-1 : 1 : (2 * n + 1) * 1j, -1 : 1 : (2 * n + 1) * 1j]
        exact = np.hypot(x, y) * np.exp(k * (1 - np.cos(np.arctan2(-y, -x) - 0.7)))
        route = cl.plan(np.ones_like(x), np.hypot(x, y) < 1e-9, 1 / n, **against(k, 0.7))
        errors.append(abs(route.time - exact).max() / exact.max())
    assert errors[-1] < 0.015
    assert all(fine < 0.66 * coarse for coarse, fine in zip(errors, errors[1:], strict=False))


def dense_search(around, cost, k, angle):
    """The semi-Lagrangian time at 200,000 headings."""
    heading = np.linspace(0, 2 * np.pi, 200_000, endpoint=False)
    x, y = np.cos(heading).round(12), np.sin(heading).round(12)
    east, west, north, south = np.minimum(around, 1e200)
    ahead = abs(x) * np.where(x > 0, east, west) + abs(y) * np.where(y > 0, north, south)
    return (cost * np.exp(-k * np.cos(heading - angle)) + ahead) / (abs(x) + abs(y))


@pytest.mark.parametrize(
    ("k", "faint"),
    [(k, 0.0) for k in (1e-6, 0.35, 0.64, 0.9, 0.999, 1.0, 1.05, 1.5, 3.0, 6.0)]
    + [(k, _FAINT) for k in (1e-6, 0.99 * _FAINT, 0.35)],
)
def test_the_local_update_equals_a_dense_search(k, faint):
    rng = np.random.default_rng(1)
    for _ in range(60):
        angle, guess = rng.uniform(0, 2 * np.pi), rng.choice([0, 1, rng.random()])
        slope = rng.uniform(0, 2 * np.pi) if rng.random() < 0.5 else angle + rng.normal(0, 0.1)
        size = np.exp(k * rng.uniform(0.3, 1))  # steep enough to force a walk against the crowd
        around = size * (
            2 + np.array([1, -1, 1, -1]) * np.repeat([np.cos(slope), np.sin(slope)], 2)
        )
        around = np.where(rng.random(4) < 0.1, np.inf, around + rng.normal(0, 0.05, 4))
        time = np.full(9, np.inf)
        time[[5, 3, 7, 1]] = around
        stream = exponential.Exponential.empty(np.ones(9), faint)
        stream.level[:], stream.kx[:], stream.ky[:] = 1e-300, k * np.cos(angle), k * np.sin(angle)
        exponential.complete(stream)
        links = np.where(np.arange(9) == 4, 15, 0).astype(np.uint8)
        policy = np.zeros((4, 9))
        problem = update.Problem(
            stream, links, update.NO_WALLS, 3, 0.0, time, policy, np.full(9, guess)
        )
        gauss_seidel.sweep(problem, np.ones(9, bool), 0)
        times = dense_search(around, 1.0, k, angle)
        assert time[4] == pytest.approx(times.min(), rel=1e-8)
        heading = np.arctan2(policy[2, 4] - policy[3, 4], policy[0, 4] - policy[1, 4])
        best = 2 * np.pi * times.argmin() / times.size
        assert abs(np.exp(1j * heading) - np.exp(1j * best)) < 1e-4


@pytest.mark.parametrize("strongest", [0.6, 2.5])
def test_each_heading_achieves_its_cells_time(strongest):
    speed, target, other = rough_medium(2, strongest)
    route = cl.plan(speed, target, 0.5, **other)
    time = np.pad(route.time, 1, constant_values=np.inf)
    for j, i in np.argwhere(np.isfinite(route.heading)):
        angle, k = route.heading[j, i], other["other_density"][j, i]
        x, y = np.round([np.cos(angle), np.sin(angle)], 14)
        ahead = abs(x) * time[j + 1, i + 1 + int(np.sign(x))]
        ahead += abs(y) * time[j + 1 + int(np.sign(y)), i + 1]
        walk = 0.5 / (speed[j, i] * UNIT(k, angle - other["other_heading"][j, i]))
        assert (walk + ahead) / (abs(x) + abs(y)) == pytest.approx(route.time[j, i], rel=1e-7)


def test_isotropic_times_converge_to_scikit_fmm():
    skfmm = pytest.importorskip("skfmm")
    errors = []
    for n in (50, 100, 200):
        y, x = np.mgrid[0 : 100 : (n + 1) * 1j, 0 : 100 : (n + 1) * 1j]
        speed = cl.DrakeSpeed()(1.5 * (1 + np.sin(np.pi * x / 25) * np.cos(np.pi * y / 25)))
        wall, door = (abs(x - 65) <= 5) & (abs(y - 50) <= 20), (x == 100) & (abs(y - 50) <= 6)
        ours = cl.plan(speed * ~wall, door, 100 / n).time
        level = np.ma.masked_array(1.0 - door, wall)
        first, second = (skfmm.travel_time(level, speed, 100 / n, order=k) for k in (1, 2))
        np.testing.assert_allclose(ours, first.filled(np.inf), rtol=1e-9)
        errors.append(abs(ours - second).max())
    assert errors[2] < 0.7 * errors[1] < 0.7**2 * errors[0]


@pytest.mark.parametrize("strongest", [0, 0.3, 0.95, 3])
@pytest.mark.parametrize("seed", range(5))
def test_marching_equals_sweeping(seed, strongest):
    speed, target, other = rough_medium(seed, strongest)
    fast, plain = (cl.plan(speed, target, 0.5, **other, method=m) for m in ("march", "sweep"))
    np.testing.assert_allclose(fast.time, plain.time, rtol=1e-7)
    np.testing.assert_allclose(np.exp(1j * fast.heading), np.exp(1j * plain.heading), atol=1e-3)


@pytest.mark.parametrize("strongest", [0, 0.9, 3])
def test_paths_reach_the_target_and_never_enter_a_wall(strongest):
    speed, target, other = rough_medium(4, strongest)
    route = cl.plan(speed, target, 0.5, **other)
    rng = np.random.default_rng(0)
    for j, i in np.argwhere(np.isfinite(route.heading))[::3]:
        points, times = route.path(0.5 * (np.array([i, j]) + rng.uniform(-0.49, 0.49, 2)))
        middles = points[1:] + points[:-1]  # in cells; a path may run along a wall's face
        x, y = np.rint([middles + 1e-6 * np.array(d) for d in np.ndindex(2, 2)] - np.array(5e-7)).T
        assert np.pad((speed > 0) | target, 1)[y.astype(int) + 1, x.astype(int) + 1].any(1).all()
        assert abs(np.argwhere(target)[:, ::-1] - 2 * points[-1]).max(axis=1).min() < 0.5 + 1e-9
        assert (np.diff(times) >= 0).all()


def test_walls_and_closed_rooms_have_no_way():
    speed, target = np.ones((3, 5)), np.arange(15).reshape(3, 5) == 9
    speed[:, 1] = 0
    route = cl.plan(speed, target, 1.0)
    assert np.isinf(route.time[:, :2]).all() and np.isnan(route.heading[:, :2]).all()
    assert route.time[1, 2] == 2 and route.heading[0, 4] == np.pi / 2
    with pytest.raises(cl.InputError, match="no way"):
        route.path((0, 0))
    with pytest.raises(cl.InputError, match="off the grid"):
        route.path((9, 0))


def test_a_jam_is_slow_but_never_a_wall():
    speed = np.array([[1, 1, 1e-300, 1, 1]])
    route = cl.plan(speed, np.arange(5)[None] == 4, 1.0)
    assert route.time[0, 0] - route.time[0, 1] == pytest.approx(1)
    assert (route.heading[0, :4] == 0).all()


@pytest.mark.parametrize(
    "convert",
    [
        np.asfortranarray,
        lambda a: a[::-1].copy()[::-1],
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.tolist(),
        *(lambda a, t=t: a.astype(t) for t in ("f2", "f4", ">f8", "g", "u1", "i8")),
    ],
)
def test_memory_order_and_dtype_do_not_matter(convert):
    speed, density, heading = np.random.default_rng(0).integers(0, 4, (3, 9, 12)).astype(float)
    target = np.eye(9, 12, 7)

    def solve(form):
        other = {"other_density": form(density), "other_heading": form(heading)}
        return cl.plan(form(speed), form(target), 1, penalty=cl.SquaredPenalty(0.1), **other)

    np.testing.assert_array_equal(solve(convert).time, solve(np.array).time)
    np.testing.assert_array_equal(solve(convert).heading, solve(np.array).heading)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"speed": [[1, np.nan]]}, r"speed .* nan at index \(0, 1\)"),
        ({"speed": [[1, -1]]}, "speed must be finite and zero or more"),
        ({"speed": [1, 1]}, r"\[y, x\] array"),
        ({"target": [[1], [0]]}, "target has shape"),
        ({"target": [[0, 0]]}, "False everywhere"),
        ({"target": [[0, np.nan]]}, "only True and False"),
        ({"cell_size": 0}, "cell_size"),
        ({"other_density": [[1, -1]]}, "other_density"),
        ({"other_density": np.ones((2, 2))}, "other_density has shape"),
        ({"other_density": 1e4}, "people/m²"),
        ({"other_heading": [[np.nan, 0]]}, "other_heading is not finite"),
        ({"penalty": None}, "together"),
        ({"penalty": lambda density, angle: -angle}, "not negative"),
        ({"planning": "best"}, "planning"),
    ],
)
def test_bad_input_is_refused(change, message):
    good = {"speed": [[1, 1]], "target": [[0, 1]], "cell_size": 1, **against(0.5, 0.0)}
    with pytest.raises(cl.InputError, match=message):
        cl.plan(**good | change)
