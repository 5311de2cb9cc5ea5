"""Equilibria against a brute-force search that only ever calls the penalty, and against SymPy."""

import math

import numpy as np
import pytest
import sympy

import crowdlib as cl

PI = math.pi
UNIT = cl.LinearPenalty(beta=1.0)  # the strength k equals the density


def towards(angle):
    """The gradient whose direction of steepest descent is ``angle``."""
    return -math.cos(angle), -math.sin(angle)


def wrap(angle):
    return (angle + PI) % (2 * PI) - PI


def payoff(penalty, density, goal, own, other):
    return np.cos(own - goal) * penalty(density, np.abs(wrap(own - other)))


def searched_reply(penalty, density, goal, other):
    """The best of 500 headings, then of ever finer fans about it, for each other heading."""
    other = np.atleast_1d(other)[:, None]
    best, width = np.full(other.shape, goal), PI / 2
    for count in (501, 21, 21, 21, 21, 21, 21):
        fan = best + np.linspace(-width, width, count)
        choice = payoff(penalty, density, goal, fan, other).argmax(axis=1, keepdims=True)
        best, width = np.take_along_axis(fan, choice, axis=1), 2 * width / (count - 1)
    return best[:, 0]


def searched_equilibria(penalty, goal_a, goal_b, density_a, density_b, starts=None):
    """B's headings at which a round of replies changes sign without jumping."""

    def drift(heading_b):
        heading_a = searched_reply(penalty, density_b, goal_a, heading_b)
        return searched_reply(penalty, density_a, goal_b, heading_a) - heading_b

    if starts is None:
        starts = goal_b + np.linspace(-PI / 2, PI / 2, 400)
    sign = drift(starts) > 0
    change = np.flatnonzero(sign[1:] != sign[:-1])
    low, high = starts[change], starts[change + 1]
    for _ in range(20):
        middle = (low + high) / 2
        same = (drift(middle) > 0) == sign[change]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low[np.abs(drift(low)) + np.abs(drift(high)) < 1e-4]


def assert_no_gain(penalty, goal_a, goal_b, density_a, density_b, heading_a, heading_b):
    """Neither crowd gains by turning. Returns the two payoffs."""
    kept = []
    for density, goal, own, other in (
        (density_b, goal_a, heading_a, heading_b),
        (density_a, goal_b, heading_b, heading_a),
    ):
        kept.append(payoff(penalty, density, goal, own, other))
        best = payoff(penalty, density, goal, searched_reply(penalty, density, goal, other), other)
        assert kept[-1] >= best[0] * (1 - 1e-9)
    return kept


def assert_matches_search(penalty, goal_a, goal_b, density_a, density_b, starts=None):
    game = penalty, goal_a, goal_b, density_a, density_b
    found = cl.nash_equilibria(towards(goal_a), towards(goal_b), density_a, density_b, penalty)
    for e in found:
        assert 0 <= e.heading_a < 2 * PI and 0 <= e.heading_b < 2 * PI
        kept = assert_no_gain(*game, e.heading_a, e.heading_b)
        assert [e.payoff_a, e.payoff_b] == pytest.approx(kept, rel=1e-8)
    ours = sorted(goal_b + wrap(e.heading_b - goal_b) for e in found)
    assert ours == pytest.approx(searched_equilibria(*game, starts).tolist(), abs=1e-4)
    return found


def crossing(density, angle):
    """A dense stream is harder to cross than to meet: dents on both flanks of the profile."""
    return np.exp(-density * angle**2 / 5 - density**3 * np.sin(angle) ** 2)


@pytest.mark.parametrize("penalty", [cl.SquaredPenalty(0.347), cl.LinearPenalty(0.5)], ids=repr)
def test_random_games_match_brute_force(penalty):
    rng = np.random.default_rng(1)
    counts = set()
    for game in range(45):
        goal = rng.uniform(0, 2 * PI)
        apart = PI + rng.normal(0, 0.05) if game % 3 else rng.uniform(0, 2 * PI)
        densities = rng.uniform(0, 1.6 if game % 2 else 1, 2) * penalty.critical_density
        counts.add(len(assert_matches_search(penalty, goal, goal + apart, *densities)))
    assert counts == {1, 2, 3}


@pytest.mark.parametrize("seed", range(6))
def test_two_equilibria_are_born_on_the_fold(seed):
    densities = np.random.default_rng(seed).uniform(0.6, 0.95, 2)
    fold = cl.threshold_angle(*densities, UNIT)

    def solve(apart):
        return cl.nash_equilibria(towards(apart), towards(0), *densities, UNIT)

    assert [len(solve(fold + step)) for step in (-1e-12, 0, 1e-12)] == [1, 2, 3]
    (double,) = (e for e in solve(fold) if not e.stable)
    assert double.slope == pytest.approx(1)
    close = wrap(double.heading_b) + np.linspace(-0.02, 0.02, 200)
    starts = np.sort(np.concatenate([np.linspace(-PI / 2, PI / 2, 200), close]))
    assert len(assert_matches_search(UNIT, fold - 1e-5, 0.0, *densities, starts)) == 1
    assert len(assert_matches_search(UNIT, fold + 1e-5, 0.0, *densities, starts)) == 3


@pytest.mark.parametrize("densities", [(1.3, 0.2), (3, 0.4), (1.1, 1.2), (4, 4)])
def test_threshold_holds_for_dented_profiles(densities):
    angle = cl.threshold_angle(*densities, UNIT)
    starts = np.linspace(-PI / 2, PI / 2, 3000)
    assert len(assert_matches_search(UNIT, angle - 0.01, 0.0, *densities, starts)) == 1
    assert len(assert_matches_search(UNIT, angle + 0.01, 0.0, *densities, starts)) > 1


@pytest.mark.parametrize("k_a", [0.1, 0.3, 0.5, 0.7, 0.999])
def test_uniqueness_condition_is_sharp(k_a):
    def count(excess):
        return len(cl.nash_equilibria((1, 0), (-1, 0), 1 - k_a + excess, k_a, UNIT))

    assert [count(-1e-7), count(0), count(1e-7)] == [1, 1, 3]
    assert cl.threshold_angle(1 - k_a, k_a, UNIT) == math.inf
    assert cl.threshold_angle(1 - k_a + 1e-4, k_a, UNIT) < PI


def test_example_2_has_a_third_equilibrium():
    found = assert_matches_search(
        cl.SquaredPenalty(0.347), PI / 20 + PI, 39 * PI / 40 + PI, 1.68, 1.68
    )
    assert [e.stable for e in found] == [True, False, True]
    assert (found[1].heading_a, found[1].heading_b) == pytest.approx((3.049374, 0.170759), abs=1e-6)


def test_sympy_derives_the_slope():
    a, b, k = sympy.symbols("a b k")
    condition = sympy.diff(sympy.cos(a) * sympy.exp(-k * (1 - sympy.cos(a - b))), a)
    slope = sympy.lambdify((a, b, k), -condition.diff(b) / condition.diff(a))
    rng = np.random.default_rng(2)
    for _ in range(30):
        goal, (k_a, k_b) = PI + rng.normal(0, 0.3), rng.uniform(0.1, 1.5, 2)
        for e in cl.nash_equilibria(towards(0), towards(goal), k_b, k_a, UNIT):
            of_a = slope(e.heading_a, e.heading_b, k_a)
            of_b = slope(e.heading_b - goal, e.heading_a - goal, k_b)
            assert e.slope == pytest.approx(of_a * of_b, rel=1e-8)
            assert e.stable == (abs(of_a * of_b) < 1)


def test_stable_means_that_iteration_returns():
    p, q = towards(0), towards(3.1)
    found = cl.nash_equilibria(p, q, 0.8, 0.9, UNIT)
    assert len(found) == 3
    for e in found:
        heading_a = e.heading_a + 1e-3
        for _ in range(30):
            (heading_b,) = cl.best_reply(q, heading_a, 0.8, UNIT)
            (heading_a,) = cl.best_reply(p, heading_b, 0.9, UNIT)
        assert (abs(wrap(heading_a - e.heading_a)) < 1e-6) == e.stable


@pytest.mark.parametrize("penalty", [UNIT, cl.TeardropPenalty(0.4), crossing], ids=type)
def test_best_reply_matches_brute_force(penalty):
    for goal, other, density in np.random.default_rng(3).uniform(0, [7, 7, 3], (25, 3)):
        (heading,) = cl.best_reply(towards(goal), other, density, penalty)
        assert abs(wrap(heading - searched_reply(penalty, density, goal, other)[0])) < 1e-6


def test_a_lone_walker_has_two_ways_into_a_dense_stream():
    sides = math.acos(-1 / 2), 2 * PI - math.acos(-1 / 2)  # cos ψ = −1/k
    assert cl.best_reply((1, 0), 0, 2, UNIT) == pytest.approx(sides)
    found = cl.nash_equilibria((1, 0), (-1, 0), 0, 2, UNIT)
    assert [e.heading_a for e in found] == pytest.approx(sides)
    assert [(e.heading_b, e.payoff_b, e.stable) for e in found] == [(0, 1, False)] * 2
    assert cl.threshold_angle(0, 2, UNIT) == pytest.approx(PI)
    assert len(assert_matches_search(UNIT, 3.0, 0.0, 0, 2)) == 1


@pytest.mark.parametrize("penalty", [UNIT, cl.TeardropPenalty(0.1), crossing], ids=type)
def test_empty_crowds_head_for_their_goals(penalty):
    (e,) = cl.nash_equilibria((0, 3e-200), (-4e200, 0), 0, 0, penalty)
    assert (e.heading_a, e.heading_b, e.payoff_a) == pytest.approx((1.5 * PI, 0, 1))
    assert e.stable and e.interval is None


@pytest.mark.parametrize("k", [1e3, 1e6, 1e9, 1e12])
def test_huge_strengths_follow_their_asymptotics(k):
    """Head on, both crowds walk sideways together, with ψ = √(2/k) between them."""
    found = cl.nash_equilibria((1, 0), (-1, 0), k, k, UNIT)
    assert [e.stable for e in found] == [True, True]
    assert found[0].heading_a - found[0].heading_b == pytest.approx(math.sqrt(2 / k), rel=1e-3)
    assert found[0].payoff_a == pytest.approx(math.exp(-1) / math.sqrt(2 * k), rel=2e-3)
    lone = cl.nash_equilibria((1, 0), (-1, 0), 0, k, UNIT)  # the payoff itself underflows
    assert [math.cos(e.heading_a) for e in lone] == pytest.approx([-1 / k] * 2, abs=1e-12)
    agreed = cl.nash_equilibria(towards(1), towards(0), k, k, UNIT)
    assert [(e.heading_a, e.heading_b) for e in agreed] == [
        pytest.approx((0.5, 0.5), abs=1 / k + 1e-12)
    ]


@pytest.mark.parametrize("degrees", [0, 20, 40, 64])
def test_teardrop_continuum_is_one_interval(degrees):
    half, penalty = math.radians(degrees) / 2, cl.TeardropPenalty(0.1)
    (e,) = cl.nash_equilibria(towards(half), towards(-half), 1, 1, penalty)
    spread = math.atan(2 * PI * 0.1) - half
    assert e.interval == pytest.approx((2 * PI - spread, 2 * PI + spread))
    assert (e.heading_a, e.heading_b, e.stable) == (pytest.approx(0), pytest.approx(0), False)
    for shared in np.linspace(*e.interval, 5):
        assert_no_gain(penalty, half, -half, 1, 1, shared, shared)
    for shared in (e.interval[0] - 0.01, e.interval[1] + 0.01):
        with pytest.raises(AssertionError):
            assert_no_gain(penalty, half, -half, 1, 1, shared, shared)


def test_teardrop_is_a_point_from_the_critical_angle_on():
    half, penalty = math.atan(2 * PI * 0.1), cl.TeardropPenalty(0.1)
    (e,) = cl.nash_equilibria(towards(half), towards(-half), 1, 1, penalty)
    assert e.interval is None and e.stable
    (e,) = cl.nash_equilibria(towards(0.3), towards(0), 0, 1, penalty)
    assert e.interval is None and e.stable and e.heading_a == pytest.approx(0)
    rng = np.random.default_rng(4)
    counts = set()
    for densities in rng.uniform(0, 6, (20, 2)):
        apart = PI - 0.5 * rng.uniform() ** 3
        found = assert_matches_search(penalty, apart, 0.0, *densities)
        assert (len(found) > 1) == (apart > cl.threshold_angle(*densities, penalty))
        counts.add(len(found))
    assert counts == {1, 2, 3}


def test_teardrop_critical_density_is_where_its_curvature_vanishes():
    psi, penalty = sympy.symbols("psi"), cl.TeardropPenalty(0.1)
    angles = np.linspace(0, 2 * PI, 1001)
    for share in (0.999, 1.001):
        density = share * penalty.critical_density
        f = sympy.exp(-0.1 * density * (sympy.pi**2 - (psi - sympy.pi) ** 2))
        assert penalty(density, angles - 2 * PI) == pytest.approx(sympy.lambdify(psi, f)(angles))
        curvature = sympy.lambdify(psi, f**2 + 2 * f.diff(psi) ** 2 - f * f.diff(psi, 2))
        assert (curvature(angles).min() > 0) == (share < 1)


@pytest.mark.parametrize("penalty", [cl.SquaredPenalty(0.347), cl.TeardropPenalty(0.2)], ids=repr)
@pytest.mark.parametrize("apart", [0, 0.4, 3.1, PI])
def test_a_plain_function_gets_the_same_answer(penalty, apart):
    game = towards(apart), towards(0), 1.5, 1.6
    plain = cl.nash_equilibria(*game, lambda density, angle: float(penalty(density, angle)))
    for ours, exact in zip(plain, cl.nash_equilibria(*game, penalty), strict=True):
        assert abs(wrap(ours.heading_a - exact.heading_a)) < 1e-8
        assert ours.stable == exact.stable
        assert ours.interval == (exact.interval and pytest.approx(exact.interval))


def test_a_game_without_an_equilibrium_says_so():
    empty = 0
    for apart in np.radians([30, 90, 125, 134, 135, 140, 175]):
        if searched_equilibria(crossing, apart, 0.0, 0.4, 1.0).size:
            assert_matches_search(crossing, apart, 0.0, 0.4, 1.0)
        else:
            empty += 1
            with pytest.warns(cl.ConsistencyWarning, match="no pure Nash equilibrium"):
                assert cl.nash_equilibria(towards(apart), towards(0), 0.4, 1.0, crossing) == []
    assert empty == 2


def test_a_bulge_cuts_a_continuum_short():
    def penalty(density, angle):
        return np.exp(-density * angle * (2.0 - angle) ** 2 / 4)

    (e,) = (e for e in cl.nash_equilibria((-1, 0), (-1, 0), 1, 1, penalty) if e.interval)
    assert e.interval[1] - 2 * PI < math.atan(1.0) - 0.01  # the corner alone would allow arctan 1
    assert_no_gain(penalty, 0.0, 0.0, 1, 1, e.interval[1], e.interval[1])
    with pytest.raises(AssertionError):
        assert_no_gain(penalty, 0.0, 0.0, 1, 1, e.interval[1] + 1e-3, e.interval[1] + 1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"p": (0, 0)}, "p is zero"),
        ({"q": (1, math.nan)}, "q must be a gradient"),
        ({"q": (1, 0, 0)}, "q must be a gradient"),
        ({"p": "east"}, "p must hold real numbers"),
        ({"density_a": -1}, "density_a must be zero or more"),
        ({"density_b": [1, 2]}, "density_b must be a finite number"),
        ({"density_b": 1e200}, "rounding hides"),
        ({"penalty": 0.347}, "penalty must be"),
        ({"penalty": cl.SquaredPenalty}, "penalty must be"),
        ({"penalty": lambda density, angle: math.cos(angle)}, "more than zero"),
        ({"penalty": lambda density, angle: max(1 - angle, 0.5)}, "corner"),
    ],
)
def test_bad_input(change, message):
    game = {"p": (1, 0), "q": (0, 1), "density_a": 1, "density_b": 1, "penalty": UNIT}
    with pytest.raises(cl.InputError, match=message):
        cl.nash_equilibria(**game | change)


def test_bad_input_to_replies_and_thresholds():
    with pytest.raises(cl.InputError, match="other_heading"):
        cl.best_reply((1, 0), math.inf, 1, UNIT)
    with pytest.raises(cl.InputError, match="single threshold"):
        cl.threshold_angle(1, 1, crossing)
    with pytest.raises(cl.InputError, match="c must be"):
        cl.TeardropPenalty(-0.1)
