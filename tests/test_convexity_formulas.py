"""SymPy derives the convexity conditions and both appendices, and crowdlib is held to them."""

import numpy as np
import pytest
import sympy as sp

import crowdlib as cl

t, bearing, r, k, rho, slope, C1, C2, C3 = sp.symbols("t b r k rho g C1 C2 C3", real=True)
F, R, gamma = sp.symbols("F R gamma", positive=True)


def unit(angle):
    return sp.Matrix([sp.cos(angle), sp.sin(angle)])


def bend(velocity):
    return velocity.diff(t).row_join(velocity.diff(t, 2)).det()


def appendix_a(c1, c2, c3):
    return sp.Matrix([-c3 / 4, 0]) + c1 * unit(t) - c2 / 4 * unit(2 * t)


CONSTANTS = (
    1 - 2 * F * rho * R * sp.sin(gamma / 2),
    F * slope * R**2 * sp.sin(gamma),
    F * slope * R**2 * gamma,
)


def test_condition_for_a_polar_curve():
    f = sp.Function("f")(t)
    assert sp.simplify(bend(f * unit(t)) - (f**2 + 2 * f.diff(t) ** 2 - f * f.diff(t, 2))) == 0


def test_exponential_condition_has_k_squared():
    f = sp.exp(-k * (1 - sp.cos(t)))
    assert sp.simplify(bend(f * unit(t)) / f**2 - (1 + k * sp.cos(t) + k**2 * sp.sin(t) ** 2)) == 0


@pytest.mark.parametrize(
    "f",
    [
        sp.exp(-k * (1 - sp.cos(t))),
        sp.exp(-k * t * (2 * sp.pi - t)),
        sp.exp(-k * (1 - sp.cos(t)) ** 2),
        1 / (1 + k * sp.sin(t / 2) ** 6),
    ],
    ids=str,
)
def test_search_stops_where_the_derived_condition_fails(f):
    condition = sp.lambdify((k, t), bend(f * unit(t)))
    found = cl.critical_density(sp.lambdify((k, t), f))
    angles = np.linspace(0, np.pi, 20_001)
    assert condition(found * (1 - 1e-5), angles).min() > 0
    assert condition(found * (1 + 1e-5), angles).min() < 0


def test_appendix_a():
    integrand = -F * unit(bearing) / r * (rho + slope * r * sp.cos(bearing)) * r
    push = integrand.integrate((r, 0, R)).integrate((bearing, t - gamma / 2, t + gamma / 2))
    difference = unit(t) + push - appendix_a(*CONSTANTS)
    assert difference.applyfunc(lambda e: e.rewrite(sp.exp).expand()).is_zero_matrix

    derived = sp.lambdify((F, R, gamma, rho, slope, t), list(push))
    for f, radius, angle, g, heading in np.random.default_rng(0).uniform(0.1, 2, (20, 5)):
        sector = cl.SensorySector(strength=f, radius=radius, angle=3 * angle)
        np.testing.assert_allclose(
            sector.linear_interaction(4, (g, 0), heading),
            derived(f, radius, 3 * angle, 4, g, heading),
            atol=1e-12,
        )


def test_appendix_b():
    velocity = appendix_a(C1, C2, C3)
    assert sp.simplify(velocity.dot(unit(t)) - (C1 - (C2 + C3) / 4 * sp.cos(t))) == 0
    assert sp.simplify(bend(velocity) - (C1**2 + C2**2 / 2 - 3 * C1 * C2 * sp.cos(t) / 2)) == 0
    assert sp.expand(bend(velocity).subs(t, 0) - (C1 - C2) * (2 * C1 - C2) / 2) == 0
    room = (CONSTANTS[1] - (CONSTANTS[1] + CONSTANTS[2]) / 4).subs({F: 1, R: 1, slope: 1})
    assert np.degrees(float(sp.nsolve(room, gamma, 2))) == pytest.approx(130.5692, abs=1e-4)


def test_verdicts_follow_appendix_b():
    constants = sp.lambdify((F, R, gamma, rho, slope), CONSTANTS)
    rng, seen = np.random.default_rng(1), set()
    for _ in range(150):
        angle, density, turn = rng.uniform([0.1, 1, 0], [6.2, 4, 7])
        c1, c2, c3 = constants(0.4, 1, angle, density, 1)
        sector = cl.SensorySector(strength=0.4, radius=1, angle=angle)
        profile = sector.linear_profile(density, (np.cos(turn), np.sin(turn)))
        assert profile.is_strictly_convex == (abs(c1) > abs(c2))
        if abs(c1) > abs(c2) / 2:  # no loop
            assert profile.holds_origin == (abs(c1) > (c2 + c3) / 4)
        seen.add((profile.is_strictly_convex, profile.holds_origin))
    assert len(seen) == 4
