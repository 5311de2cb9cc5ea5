"""The sensory sector against SciPy's quadrature and exact integrals."""

import math

import numpy as np
import pytest
from scipy.integrate import dblquad, quad

import crowdlib as cl
from crowdlib._models import sector as sensing

HEADINGS = np.linspace(-7, 7, 57)


def sector(degrees=20, **options):
    return cl.SensorySector(**{"strength": 1, "radius": 1, "angle": np.radians(degrees)} | options)


def step(x, y):
    return np.where(x > 0, 1.5, 1.0)


@pytest.mark.parametrize("seed", range(12))
def test_quadrature_confirms_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    cutoff = [None, 0.2, 3.0, 1e4][seed % 4]
    eyes = sector(
        rng.uniform(1, 360), strength=rng.random(), radius=rng.uniform(0.5, 3), cutoff=cutoff
    )
    (gx, gy), (x0, y0) = rng.uniform(-1, 1, (2, 2))
    integrated = eyes.interaction(
        lambda x, y: 5 + gx * (x - x0) + gy * (y - y0), HEADINGS, position=(x0, y0)
    )
    np.testing.assert_allclose(
        integrated, eyes.linear_interaction(5, (gx, gy), HEADINGS), atol=1e-11
    )


@pytest.mark.parametrize("cutoff", [None, 2.5])
def test_the_papers_kernel_by_scipy(cutoff):
    def density(x, y):
        return 2 * math.exp(-((x - 0.5) ** 2) - (y + 0.2) ** 2)

    def integrand(r, bearing, axis):
        offset = r * math.cos(bearing), r * math.sin(bearing)
        near = cutoff is not None and r <= 1 / cutoff
        kernel = -0.7 * cutoff * offset[axis] / r if near else -0.7 * offset[axis] / r**2
        return kernel * density(*offset) * r

    exact = [
        sum(dblquad(integrand, -0.5, 1.5, *span, args=(axis,))[0] for span in [(0, 0.4), (0.4, 2)])
        for axis in (0, 1)
    ]
    eyes = cl.SensorySector(strength=0.7, radius=2, angle=2, cutoff=cutoff)
    np.testing.assert_allclose(eyes.interaction(density, 0.5), exact, atol=1e-10)


def test_moments_with_a_cutoff():
    distances = np.array([[0, 0.1], [0.25, 3]])
    for power, moment in enumerate(
        sensing.moments(sector(strength=0.7, cutoff=4), distances), start=1
    ):
        for distance, value in zip(distances.flat, moment.flat, strict=True):
            exact = quad(
                lambda r, n: 0.7 * min(4, 1 / r) * r**n, 0, distance, args=power, points=[0.25]
            )[0]
            assert value == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("distance", [0, 1e-3, 0.37, 0.999])
def test_a_jump_in_density(distance):
    """A half plane of people, turned so that its edge meets no panel's."""
    eyes, turn = sector(130), 0.4321
    limit = math.acos(distance)
    headings = np.array([0, 0.5, 1.5, 2.0])
    found = eyes.interaction(
        lambda x, y: x * math.cos(turn) + y * math.sin(turn) > distance, headings + turn
    )
    low, high = (np.clip(headings + side * eyes.angle / 2, -limit, limit) for side in (-1, 1))

    def antiderivative(bearing):  # of (1 − distance / cos b) exp(ib)
        return -1j * np.exp(1j * bearing) - distance * (bearing - 1j * np.log(np.cos(bearing)))

    exact = (antiderivative(low) - antiderivative(high)) * np.exp(1j * turn)
    np.testing.assert_allclose(found @ [1, 1j], exact, atol=1e-10)


def test_a_disc_pushes_like_its_people_at_its_centre():
    """The kernel is the field of a line charge, so Newton's shell theorem holds."""
    found = sector(360).interaction(lambda x, y: np.hypot(x - 0.3, y - 0.4) < 0.3, [0, 2])
    np.testing.assert_allclose(found, [-np.pi * 0.09 * np.array([0.3, 0.4]) / 0.25] * 2, atol=1e-5)


def test_a_rough_density_warns_or_is_refused(monkeypatch):
    monkeypatch.setattr(sensing, "_MAX_EVALUATIONS", 600_000)
    with pytest.warns(cl.InputWarning, match="only to"):
        found = sector(360).interaction(lambda x, y: np.floor(4 * np.hypot(x, y) + 0.3) + x + 1, 0)
    np.testing.assert_allclose(found, [-np.pi / 2, 0], atol=1e-4)
    with pytest.raises(cl.InputError, match="too quickly"):
        sector().interaction(lambda x, y: 1 + np.sin(1e7 * x), 0)


def test_the_linear_example():
    for profile in (
        sector().linear_profile(2, (-1.5, 0)),
        sector().profile(lambda x, y: 2 - 1.5 * x),
    ):
        np.testing.assert_allclose(profile(0.7), [0.386288, 0.323140], atol=1e-6)
        assert not profile.is_strictly_convex
        assert profile.is_smooth
        assert profile.holds_origin
        assert len(profile.optimal_headings((1, 0))) == 2


@pytest.mark.parametrize(("degrees", "depth"), [(20, 0.0056), (90, 0.0054)])
def test_the_piecewise_constant_examples(degrees, depth):
    profile = sector(degrees, strength=0.4).profile(step)
    assert not profile.is_strictly_convex
    assert not profile.is_smooth
    assert profile.dent_depth == pytest.approx(depth, abs=5e-5)


def test_quadrature_adds_no_false_corner():
    profile = sector(170, strength=0.1, cutoff=3).profile(
        lambda x, y: 2 * np.exp(-((x - 1) ** 2) - y**2)
    )
    assert profile.is_smooth
    assert profile.is_strictly_convex


@pytest.mark.parametrize(
    ("degrees", "can_fail"),
    [(20, True), (130.5, True), (130.6, False), (170, False), (235, False), (236, True)]
    + [(250, True), (270, True), (280, True), (282, False), (350, False)],
)
def test_which_sectors_allow_a_dent_round_the_origin(degrees, can_fail):
    """Raise the density until the origin is about to leave; the dent is deepest then."""
    eyes = sector(degrees, strength=0.1)
    forward = eyes.linear_profile(1, (0, 0.2))(np.pi / 2)[1]
    loss = -eyes.linear_interaction(1, (0, 0), 0)[0]
    profile = eyes.linear_profile(1 + (forward - 1e-9) / loss, (0, 0.2))
    assert profile.holds_origin
    assert profile.is_smooth
    assert profile.is_strictly_convex != can_fail
    assert not eyes.linear_profile(1 + (forward + 1e-9) / loss, (0, 0.2)).holds_origin


def test_no_people_or_no_strength_leaves_the_unit_circle():
    assert not sector().interaction(lambda x, y: 0, HEADINGS).any()
    assert not sector(strength=0).interaction(step, HEADINGS).any()


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: sector(angle=170), "math.radians"),
        (lambda: sector(angle=0), "angle"),
        (lambda: sector(radius=0), "radius"),
        (lambda: sector(strength=-1), "strength"),
        (lambda: sector(cutoff=0), "cutoff"),
        (lambda: sector(radius=math.nan), "radius"),
        (lambda: sector().linear_profile(-1, (0, 0)), "density"),
        (lambda: sector().linear_profile(1, (0, 2)), "turns negative"),
        (lambda: sector().linear_profile(1, 0.5), "two numbers"),
        (lambda: sector().linear_interaction(1, (0, 0), math.nan), "heading"),
        (lambda: sector().profile(2.0), "must be a function"),
        (lambda: sector().profile(lambda x, y: x), "zero or more"),
        (lambda: sector().profile(lambda x, y: np.where(x > 0, np.nan, 1)), "finite"),
        (lambda: sector().profile(step, position=(1, 2, 3)), "position"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(cl.InputError, match=message):
        action()
