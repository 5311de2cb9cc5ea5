"""``plan(order=2)`` against exact times, and against finer grids where there are none."""

import numpy as np
import pytest
import shapely
from scipy.spatial import ConvexHull

import crowdlib as cl


def square(cells):
    x = np.linspace(0, 1, cells + 1)
    return x + 1j * x[:, None]


def stream(k, heading, density=1.0):
    return {"penalty": cl.LinearPenalty(k), "other_density": density, "other_heading": heading}


def worst(time, exact, counted):
    return abs(time[counted] / exact[counted] - 1).max()


@pytest.mark.parametrize("method", ["march", "sweep"])
@pytest.mark.parametrize("place", [(50, 50), (0, 0), (100, 30), (23, 71)])
@pytest.mark.parametrize("slope", [0.5, 1, -0.5])
def test_a_point_in_a_linear_speed(slope, place, method):
    z = square(100)
    speed, distance = 1 + slope * z.imag, abs(z - z[place])
    exact = np.arccosh(1 + (slope * distance) ** 2 / (2 * speed * speed[place])) / abs(slope)
    # The true paths are arcs that bulge towards the quicker side, and must stay on the floor.
    top = np.maximum(speed, speed[place]) + (slope * distance) ** 2 / (8 * speed.min())
    counted = (distance > 0.1) & (top < speed.max())
    counted |= (distance > 0.1) & (abs((z - z[place]).real) < 0.1)
    first, second = (
        worst(cl.plan(speed, distance == 0, 0.01, order=n, method=method).time, exact, counted)
        for n in (1, 2)
    )
    assert second < 1e-3 and first > 0.05


def check_a_uniform_stream(cells, k, heading, **changes):
    z = square(cells) - 0.5 - 0.5j
    exact = abs(z) * np.exp(k * (1 - np.cos(np.angle(-z) - heading)))
    route = cl.plan(np.ones(z.shape), z == 0, 1 / cells, **stream(k, heading) | changes, order=2)
    assert worst(route.time, exact, z != 0) < 1e-3
    assert abs(np.angle(-z * np.exp(-1j * route.heading)))[z != 0].max() < 0.02


@pytest.mark.parametrize("heading", [0, 0.5, 2.3, -np.pi / 2])
@pytest.mark.parametrize("k", [0.5, 0.9])
@pytest.mark.parametrize("own", [False, True], ids=["named", "function"])
def test_a_point_in_a_uniform_stream(k, heading, own):
    penalty = cl.LinearPenalty(k)
    check_a_uniform_stream(60, k, heading, penalty=penalty.__call__ if own else penalty)


@pytest.mark.parametrize(("cells", "k"), [(60, 0.7), (60, 0.8), (60, 0.97), (200, 0.97)])
def test_a_strong_stream_is_settled_whichever_way_it_flows(cells, k):
    for heading in np.linspace(0, 6.2, 2400 // cells):
        check_a_uniform_stream(cells, k, heading)


@pytest.mark.parametrize("heading", [0, 0.4, 0.7])
@pytest.mark.parametrize("k", [1.2, 2, 3, 6])
def test_it_is_no_worse_where_people_tack(k, heading):
    """By tacking they reach any velocity in the profile's convex hull."""
    z, angles = square(40) - 0.5 - 0.5j, np.linspace(0, 2 * np.pi, 2000)
    profile = np.exp(1j * angles - k * (1 - np.cos(angles - heading)))
    x, y, offset = ConvexHull(np.column_stack([profile.real, profile.imag])).equations.T
    exact = ((z.real[..., None] * x + z.imag[..., None] * y) / offset).max(axis=-1)
    first, second = (
        abs(cl.plan(np.ones(z.shape), z == 0, 1 / 40, **stream(k, heading), order=n).time - exact)
        for n in (1, 2)
    )
    assert second.mean() < first.mean() and second.max() < first.max() * (1 + 1e-9)


def manufactured(cells, point):
    """A time, and the stream and the speed that make it the solution."""
    z = square(cells) - 0.5 - 0.5j
    density, heading = 0.4 + 0.3 * np.sin(2 * z.real + z.imag), 1 + z.real - 2 * z.imag**2

    def time(z):
        if point:
            cone = abs(z) * np.exp(0.4 * (1 - np.cos(np.angle(-z) - 1)))
            return cone * (1 + 0.3 * z.real + 0.2 * np.sin(2 * z.imag))
        return (z.real + 0.5) * (1 + 0.2 * np.cos(2 * np.pi * z.imag) * (z.real + 0.5))

    slope = sum((time(z + 1e-6 * d) - time(z - 1e-6 * d)) / 2e-6 * d for d in (1, 1j))
    slope[z == 0] += point * 1e-9
    best = np.angle(-slope)
    for _ in range(100):  # the best heading gives way by arctan(k sin ψ)
        best = np.angle(-slope) - np.arctan(density * np.sin(best - heading))
    gain = (-slope * np.exp(-1j * best)).real * np.exp(-density * (1 - np.cos(best - heading)))
    speed = np.where(point & (z == 0), 1, 1 / gain)
    return time(z), speed, stream(1, heading, density)


@pytest.mark.parametrize("point", [True, False], ids=["point", "line"])
def test_the_order_in_a_smooth_anisotropic_medium(point):
    errors = []
    for cells in 40, 80, 160:
        exact, speed, other = manufactured(cells, point)
        time = cl.plan(speed, exact == 0, 1 / cells, **other, order=2).time
        z = square(cells) - 0.5 - 0.5j
        clear = abs(z) < 0.25 if point else abs(z + 0.35) < 0.12  # whose paths meet no edge
        errors.append(abs(time - exact)[clear].mean())
    # A point costs a logarithm: its error is h² log(1/h).
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > (1.7 if point else 1.9)).all()


def test_a_flat_front_stays_exact_with_oblique_headings():
    z = square(60)
    route = cl.plan(np.ones(z.shape), z.imag == 1, 1 / 60, **stream(0.6, 0), order=2)
    angle = np.linspace(0.1, 1.6, 100_000)
    exact = (1 - z.imag) / (np.exp(-0.6 * (1 - np.cos(angle))) * np.sin(angle)).max()
    np.testing.assert_allclose(route.time[30:, :10], exact[30:, :10], atol=1e-5)


def test_several_points_each_get_their_cone():
    z, places = square(80), [(10, 12), (60, 25), (40, 70)]
    exact = np.min([abs(z - z[place]) for place in places], axis=0)
    speed = np.where(exact == 0, 0, 1.0)  # a target need have no speed
    time = cl.plan(speed, exact == 0, 1 / 80, order=2).time
    assert abs(time - exact).mean() < 1e-4 and abs(time - exact).max() < 0.3 / 80


@pytest.mark.parametrize("k", [0, 0.5])
@pytest.mark.parametrize("beyond", [0.3, 0.6, 2])
def test_paths_refract_at_a_jump(beyond, k):
    """Beyond the jump, the exact time is the least over all points at which to cross it."""
    y, x = np.mgrid[:41, :41]
    z, crossings = x + 1j * y, np.linspace(0, 40, 4001) + 20.5j

    def walk(step):
        return abs(step) * np.exp(k * (1 - np.cos(np.angle(step) - 1)))

    exact = (walk(crossings - z[21:, :, None]) / beyond + walk(z[5, 12] - crossings)).min(axis=-1)
    speed = np.where(y > 20, beyond, 1.0)
    first, second = (
        abs(cl.plan(speed, z == z[5, 12], 1, **stream(k, 1), order=n).time[21:] - exact).mean()
        for n in (1, 2)
    )
    assert second < 0.2 * first


@pytest.mark.parametrize("k", [0.8, 0.9, 0.97])
@pytest.mark.parametrize(("speed", "depth"), [(0.12, 3), (0.12, 6), (0.3, 5)])
def test_ways_along_a_jump_settle_in_a_strong_stream(speed, depth, k):
    """From the quick side people follow the jump, and cross it where that is quickest."""
    y, x = np.mgrid[:120, :60]
    z, target, crossings = x + 1j * y, 30 - depth + 15j, 29.5 + 1j * np.linspace(0, 40, 801)
    beside = np.s_[:, 30:34]
    for heading in np.linspace(0, 2 * np.pi, 24, endpoint=False):
        steps = crossings - z[beside][..., None], target - crossings
        along, across = (abs(s) * np.exp(k * (1 - np.cos(np.angle(s) - heading))) for s in steps)
        exact = (along + across / speed).min(axis=-1)
        route = cl.plan(np.where(x < 30, speed, 1), z == target, 1, **stream(k, heading), order=2)
        assert abs(route.time[beside] - exact).max() < 0.5 / speed, "Half a slow cell."


@pytest.mark.parametrize(("seed", "kind"), [(56, "zones"), (96, "patches"), (167, "patches")])
def test_no_cell_is_left_unsettled_among_patches_in_a_strong_stream(seed, kind):
    speed, target = rough_floor(seed, kind)
    truth = on_finer_cells(11, speed, target, 0.9, 1)
    for parts in 3, 5:
        error = on_finer_cells(parts, speed, target, 0.9, 1, order=2) - truth
        assert abs(error).max() < 0.08 * truth.mean()


def on_finer_cells(parts, speed, target, k, heading, order=1):
    """The times at the cells' centres, with each cell of side 1 split ``parts`` times each way."""
    block, centres = np.ones((parts, parts)), np.s_[parts // 2 :: parts, parts // 2 :: parts]
    fine = np.kron(np.where(target & (speed == 0), speed.max(), speed), block)
    points = np.zeros(fine.shape, bool)
    points[centres] = target
    other = stream(k, np.kron(np.broadcast_to(heading, speed.shape), block))
    return cl.plan(fine, points, 1 / parts, **other, order=order).time[centres]


def rough_floor(seed, kind):
    rng = np.random.default_rng(seed)
    speed = np.ones((30, 30))
    if kind == "blocks":
        for row, column, rows, columns in rng.integers((0, 0, 1, 1), (30, 30, 9, 9), (9, 4)):
            speed[row : row + rows, column : column + columns] = 0
    elif kind == "patches":
        speed = np.kron(rng.uniform(0.1, 1, (6, 6)), np.ones((5, 5)))
    elif kind == "zones":
        speed = np.kron(rng.uniform(0.1, 1, (3, 3)), np.ones((10, 10)))
    else:
        speed = rng.uniform(0.2 if kind == "noise" else 0.9, 1, (30, 30))
    target = np.zeros(speed.shape, bool)
    target[tuple(rng.permutation(np.argwhere(speed > 0))[0])] = True
    return speed, target


@pytest.mark.parametrize("k", [0, 0.5, 1.3])
@pytest.mark.parametrize("kind", ["blocks", "patches", "zones", "noise", "ripples"])
@pytest.mark.parametrize("seed", range(4))
def test_it_is_no_worse_than_first_order_on_rough_floors(seed, kind, k):
    speed, target = rough_floor(seed, kind)
    truth, first, second = (
        on_finer_cells(parts, speed, target, k, 1, order)
        for parts, order in [(11, 1), (1, 1), (1, 2)]
    )
    reached = np.isfinite(first)
    assert (np.isfinite(second) == reached).all()
    first, second = (abs(own[reached] - truth[reached]) for own in (first, second))
    assert second.mean() < first.mean() + 1e-4 and second.max() < first.max() + 1e-4


@pytest.mark.parametrize("seed", [*range(20), 39, 204, 213, 583])  # the last four are extreme
def test_it_stays_near_the_first_order_on_any_floor(seed):
    """Steep ramps, jumps and walls, with targets anywhere, also on an edge between them."""
    rng = np.random.default_rng(seed)
    z = square(39)
    speed = np.exp(rng.uniform(-5, 5) * z.real) * np.kron(
        rng.choice([0, 0.05, 1, 1, 1], (8, 8)), np.ones((5, 5))
    )
    target = rng.random(z.shape) < 0.002
    target[20, 20] = True
    k, heading = rng.uniform(0, 1.5), rng.uniform(0, 7) + 3 * z.imag
    first, second = (cl.plan(speed, target, 1, **stream(k, heading), order=n).time for n in (1, 2))
    counted = np.isfinite(first) & ~target
    assert (np.isfinite(second) == np.isfinite(first)).all()
    assert (second > 0.3 * first)[counted].all()
    # Beside a target in a slow patch, the first order is itself many times too early.
    later = np.maximum(first, on_finer_cells(5, speed, target, k, heading))
    assert (second < 4 * later)[counted].all()


def test_nothing_leaks_through_a_thin_wall():
    speed, target = np.ones((41, 41)), np.zeros((41, 41), bool)
    speed[:36, 20], target[5, 19] = 0, True
    route = cl.plan(speed, target, 1, order=2)
    y, x = np.mgrid[:30, 21:41]
    taut = np.hypot(0.5, 30.5) + 1 + np.hypot(x - 20.5, 35.5 - y)
    assert (route.time[:30, 21:] > taut).all()
    points, times = route.path((25.0, 3.0))
    assert not shapely.LineString(points).crosses(shapely.box(19.51, -1, 20.49, 35.49))
    assert times[-1] == pytest.approx(route.time[3, 25], rel=0.03)


def test_gradient_planning_keeps_its_loss():
    z = square(40) - 0.5 - 0.5j
    times = {
        (planning, order): cl.plan(
            np.ones(z.shape), z == 0, 1, **stream(0.6, 1), planning=planning, order=order
        ).time
        for planning in ("optimal", "gradient")
        for order in (1, 2)
    }
    first, second = (times["gradient", n] - times["optimal", n] for n in (1, 2))
    np.testing.assert_allclose(second, first, atol=1e-9)
    assert first.max() > 0.1


@pytest.mark.parametrize("order", [0, 3, "2", True, None, [2]])
def test_other_orders_are_refused(order):
    with pytest.raises(cl.InputError, match="order must be 1 or 2"):
        cl.plan(np.ones((2, 2)), np.eye(2), 1, order=order)


@pytest.mark.parametrize("seed", [22, 28, 32, 33, 41, 44, 45, 62, 82])
def test_it_is_no_worse_with_the_target_in_a_slow_patch(seed):
    """Floors that need the cone at a patch's edge, or the half step to a face."""
    test_it_is_no_worse_than_first_order_on_rough_floors(seed, "patches", 0)
