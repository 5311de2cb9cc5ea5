"""Velocity profiles against exact geometry and brute force."""

import math

import numpy as np
import pytest
import shapely
from scipy.optimize import minimize_scalar

import crowdlib as cl

DENSE = np.linspace(0, 2 * np.pi, 200_001)[:-1]


def curve(function):
    """The profile of a complex function of the heading."""
    return cl.VelocityProfile(lambda t: (np.real(function(t)), np.imag(function(t))))


def exponential(k, **options):
    return cl.VelocityProfile.from_penalty(cl.LinearPenalty(beta=k), 1.0, **options)


def square(t):
    return np.exp(1j * t) / np.maximum(np.abs(np.cos(t)), np.abs(np.sin(t)))


def apart(a, b):
    return np.abs(np.angle(np.exp(1j * (np.asarray(a) - b))))


SHAPES = {  # function, strictly convex, smooth, holds the origin
    "circle": (lambda t: np.exp(1j * t), True, True, True),
    "clockwise": (lambda t: np.exp(-1j * t), True, True, True),
    "uneven pace": (lambda t: np.exp(1j * (t + 0.5 * np.abs(np.sin(t)))), True, True, True),
    "thin ellipse": (lambda t: np.cos(t) + 1e-3j * np.sin(t), True, True, True),
    "swept away": (lambda t: np.exp(1j * t) + 40, True, True, False),
    "through the origin": (lambda t: np.exp(1j * t) + np.exp(0.3j), True, True, False),
    "square": (square, False, False, True),
    "bean": (lambda t: np.exp(1j * t) + 0.4 * np.exp(2j * t), False, True, True),
    "cardioid": (lambda t: np.exp(1j * t) + 0.5 * np.exp(2j * t), False, False, True),
    "loop": (lambda t: np.exp(1j * t) + 0.8 * np.exp(2j * t), False, True, True),
    "twice round": (lambda t: np.exp(2j * t), False, True, True),
    "eight": (lambda t: np.cos(t) + 1j * np.sin(2 * t) + 3, False, True, False),
    "astroid": (lambda t: np.cos(t) ** 3 + 1j * np.sin(t) ** 3, False, False, True),
    "step": (lambda t: np.exp(1j * t) * np.where(np.cos(t) > 0.3, 1, 0.7), False, False, True),
    "missing arc": (lambda t: np.exp(0.9j * (t % (2 * np.pi))), False, False, True),
    "line": (lambda t: np.cos(t) + 0j, False, False, False),
    "standstill": (lambda t: 0j * t, False, False, False),
}


@pytest.mark.parametrize(("scale", "shift"), [(1, 0), (1e-200, 1.234), (3e150j, 4.0)])
@pytest.mark.parametrize("name", SHAPES)
def test_verdicts_hold_at_any_scale_and_orientation(name, scale, shift):
    function, *expected = SHAPES[name]
    profile = curve(lambda t: scale * function(t + shift))
    assert [profile.is_strictly_convex, profile.is_smooth, profile.holds_origin] == expected


@pytest.mark.parametrize("other", [0, 0.123, 2.9, -40.0])
@pytest.mark.parametrize("k", [0, 0.5, 1 - 1e-6, 1, 1 + 1e-6, 1.01, 5, 40])
def test_convex_up_to_strength_one(k, other):
    profile = exponential(k, other_heading=other)
    assert profile.is_strictly_convex == (k <= 1)
    assert (profile.dent_depth > 0) == (k > 1)
    assert profile.is_smooth
    assert profile.holds_origin


@pytest.mark.parametrize("other", [0, 0.777])
@pytest.mark.parametrize("c", [1e-6, 0.1, 0.4999, 0.5001, 2])
def test_teardrop_has_a_corner(c, other):
    profile = cl.VelocityProfile.from_penalty(cl.TeardropPenalty(c), 1, other_heading=other)
    assert profile.is_strictly_convex == (c < 0.5)
    assert not profile.is_smooth


def test_tip_is_optimal_for_a_fan_of_gradients():
    profile = cl.VelocityProfile.from_penalty(cl.TeardropPenalty(0.1), 1, other_heading=1)
    half = math.atan(2 * math.pi * 0.1)
    for offset in (-1.01, -0.99, 0, 0.5, 0.99, 1.01):
        (best,) = profile.optimal_headings(
            (-math.cos(1 + offset * half), -math.sin(1 + offset * half))
        )
        assert (abs(best - 1) < 1e-9) == (abs(offset) < 1)


def test_slight_inward_corner_is_a_dent():
    profile = cl.VelocityProfile.from_penalty(lambda r, a: np.exp(-1e-5 * a), 1, other_heading=0.4)
    assert not profile.is_strictly_convex
    assert profile.dent_depth == pytest.approx(1e-10 / 2, rel=0.1)


@pytest.mark.parametrize("margin", [1e-3, 1e-9, -1e-9, -1e-3])
def test_origin_close_to_the_curve(margin):
    assert curve(lambda t: np.exp(1j * t) + (1 - margin) * np.exp(2j)).holds_origin == (margin > 0)


def test_origin_in_the_hull_but_not_in_the_curve():
    profile = curve(lambda t: np.exp(1j * t) + 0.4 * np.exp(2j * t) + 0.65)
    assert shapely.Polygon(profile.hull).contains(shapely.Point(0, 0))
    assert not profile.holds_origin


@pytest.mark.parametrize("k", [1.00001, 1.001, 1.2, 2, 6, 20])
@pytest.mark.parametrize("other", [0, 2.2])
def test_dent_gives_two_headings(k, other):
    """Progress against the stream is −cos ψ exp(−k (1 − cos ψ)), greatest at cos ψ = −1/k."""
    profile = exponential(k, other_heading=other, speed=1.3)
    best = profile.optimal_headings((math.cos(other), math.sin(other)))
    exact = np.sort((other + np.array([1, -1]) * math.acos(-1 / k)) % (2 * np.pi))
    np.testing.assert_allclose(best, exact, atol=1e-5 if k < 1.1 else 1e-7)
    depth = 1.3 * (math.exp(-k - 1) / k - math.exp(-2 * k))
    assert profile.dent_depth == pytest.approx(depth, rel=0.01)


def test_tolerance_decides_what_is_a_tie():
    profile = exponential(2)
    assert len(profile.optimal_headings((1, 1e-6))) == 1
    assert len(profile.optimal_headings((1, 1e-6), tolerance=1e-4)) == 2


@pytest.mark.parametrize("k", [0, 0.5, 0.99999, 1])
def test_one_heading_up_to_the_threshold(k):
    np.testing.assert_allclose(exponential(k).optimal_headings((1, 0)), [np.pi], atol=5e-4)
    assert exponential(k).optimal_headings((-1e-300, 0)) == pytest.approx([0], abs=1e-7)


def test_three_tied_lobes_and_a_straight_edge():
    lobes = curve(lambda t: np.cos(3 * t) + 1j * np.sin(t))
    np.testing.assert_allclose(
        lobes.optimal_headings((1, 0)), np.radians([60, 180, 300]), atol=1e-7
    )
    np.testing.assert_allclose(
        curve(square).optimal_headings((-1, 0)), np.radians([45, 315]), atol=1e-6
    )
    np.testing.assert_allclose(curve(square).optimal_headings((-1, -0.1)), [np.pi / 4], atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_curves_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    orders = np.array([1, 0, -1, 2, -2, 3])
    weights = (rng.normal(size=6) + 1j * rng.normal(size=6)) * [0.03, 0.1, 0.6][seed % 3]
    weights[0] = 1

    def function(t, derivative=0):
        return np.exp(1j * np.multiply.outer(t, orders)) @ (weights * (1j * orders) ** derivative)

    profile, points = curve(function), function(DENSE)
    for direction in np.exp(2j * np.pi * rng.random(6)):
        (best,) = profile.optimal_headings((-direction.real, -direction.imag))
        reach = (points / direction).real
        assert apart(best, DENSE[reach.argmax()]) < 1e-4
        assert (function(best) / direction).real >= reach.max() - 1e-14
        hull_reach = (profile.hull @ [direction.real, direction.imag]).max()
        assert hull_reach == pytest.approx(reach.max(), abs=3e-5)
    ring = shapely.LinearRing(profile(DENSE[::50]))
    bends = (function(DENSE[::50], 2) / function(DENSE[::50], 1)).imag
    assert profile.is_strictly_convex == (ring.is_simple and np.ptp(np.sign(bends)) == 0)
    assert shapely.LinearRing(profile.hull).is_ccw


@pytest.mark.parametrize("k", [0.019, 0.9])
def test_largest_gap_from_the_gradient_is_arctan_k(k):
    profile = exponential(k)
    found = minimize_scalar(
        lambda a: profile.optimal_headings((-math.cos(a), -math.sin(a)))[0] - a, bounds=(0.5, 3)
    )
    assert -found.fun == pytest.approx(math.atan(k), abs=1e-7)


@pytest.mark.parametrize(
    "velocity",
    [
        lambda t: (2 * math.cos(t), math.sin(t)),
        lambda t: [2 * np.cos(t), np.sin(t)],
        lambda t: np.stack([2 * np.cos(t), np.sin(t)], axis=-1),
        lambda t: np.hstack([2 * np.cos(t[:, None]), np.sin(t[:, None])]),
        lambda t: np.array([2 * np.cos(t), np.sin(t)], dtype=np.float32),
        lambda t: np.array([2 * np.cos(t), np.sin(t)]) / np.linalg.norm([np.cos(t), np.sin(t)]),
    ],
)
def test_any_way_of_writing_the_function(velocity):
    profile = cl.VelocityProfile(velocity)
    for t in (0.3, [], [0.3, 9], np.arange(6).reshape(2, 3)):
        np.testing.assert_allclose(profile(t), np.stack([2 * np.cos(t), np.sin(t)], -1), atol=1e-6)
    assert profile.is_strictly_convex
    assert profile.is_smooth


@pytest.mark.parametrize("law", [cl.SquaredPenalty, cl.LinearPenalty, cl.TeardropPenalty])
@pytest.mark.parametrize("parameter", [0.019, 0.347, 900])
def test_search_finds_the_closed_form(law, parameter):
    penalty = law(parameter)
    assert cl.critical_density(penalty) == pytest.approx(penalty.critical_density, rel=2e-6)


@pytest.mark.parametrize(
    ("penalty", "exact"),
    [
        (lambda r, a: math.exp(-0.2 * r**1.5 * (1 - math.cos(a))), 5 ** (2 / 3)),
        (lambda r, a: 1e-30 * (1 - 0.3 * r * (1 - np.cos(a))), 1 / 0.9),
        (lambda r, a: np.exp(-0.1 * r * np.sin(a) ** 2), 5),  # dents at the sides
        (lambda r, a: np.exp(-r * np.exp(1 - r / 2) * (1 - np.cos(a))), 0.46392191),  # heals later
        (lambda r, a: 1 if r < 2 else 1 - 0.1 * a, 2),
        (lambda r, a: 1 - r / 5.4, 5.4),
        (lambda r, a: np.exp(-0.1 * r * a), 0),  # an inward corner at any density
        (lambda r, a: 1.2 + np.cos(a), 0),
    ],
)
def test_search_on_a_readers_penalty(penalty, exact):
    assert cl.critical_density(penalty) == pytest.approx(exact, rel=1e-6, abs=5e-6)


def test_search_says_when_there_is_none():
    with pytest.warns(cl.InputWarning, match="up to 100 people"):
        assert cl.critical_density(lambda r, a: 1 / (1 + 0.3 * r * (1 - np.cos(a)))) == math.inf
    with pytest.warns(cl.InputWarning, match="max_density"):
        assert cl.critical_density(cl.SquaredPenalty(0.019), max_density=7) == math.inf


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: exponential(1).optimal_headings((0, 0)), "gradient is zero"),
        (lambda: exponential(1).optimal_headings((1, np.nan)), "finite"),
        (lambda: exponential(1).optimal_headings(1.0), "two numbers"),
        (lambda: exponential(1)(np.inf), "finite"),
        (lambda: exponential(1, speed=0), "speed"),
        (lambda: curve(lambda t: 0j * t).optimal_headings((1, 0)), "Every heading"),
        (lambda: cl.VelocityProfile([1, 2]), "must be a function"),
        (lambda: cl.VelocityProfile(np.cos), "two numbers"),
        (lambda: cl.VelocityProfile(lambda t: (np.nan, 1)), "finite"),
        (lambda: cl.VelocityProfile(lambda t: None), "real numbers"),
        (lambda: curve(lambda t: np.exp(1j * np.radians(t))), "radians"),
        (lambda: cl.VelocityProfile.from_penalty(lambda r, a: 1, -1), "density"),
        (lambda: cl.VelocityProfile.from_penalty(lambda r, a: 1 - r * a, 1), "zero or more"),
        (lambda: cl.critical_density(cl.SquaredPenalty), "is a class"),
        (lambda: cl.critical_density(lambda r, a: math.nan), "finite"),
        (lambda: cl.critical_density(lambda r, a: 1, max_density=0), "max_density"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(cl.InputError, match=message):
        action()


def test_a_fault_in_the_readers_function_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        cl.critical_density(lambda r, a: 1 / 0)
