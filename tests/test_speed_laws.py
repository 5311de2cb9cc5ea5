import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import crowdlib as cl
from crowdlib._scenario.laws import SPEED_LAWS
from crowdlib._solvers.grid import Window
from crowdlib._solvers.transport.totals import Law, People, refresh


@pytest.mark.parametrize(
    ("law", "formula"),
    [
        (cl.DrakeSpeed(free_speed=1.2, alpha=0.1), lambda rho: 1.2 * np.exp(-0.1 * rho**2)),
        (cl.LinearSpeed(free_speed=1.4, max_density=5), lambda rho: 1.4 * (1 - rho / 5)),
        (cl.WeidmannSpeed(), lambda rho: 1.34 * (1 - np.exp(-1.913 * (1 / rho - 1 / 5.4)))),
    ],
)
def test_a_law_and_its_capacity_match_the_formula(law, formula):
    density = np.linspace(0.01, 5, 50)
    np.testing.assert_allclose(law(density), formula(density), atol=1e-14)
    assert law(0) == law.free_speed
    assert 0 <= law(50) < 1e-9
    peak = minimize_scalar(
        lambda rho: -rho * formula(rho), bounds=(0.1, 5), options={"xatol": 1e-9}
    )
    assert law.capacity_density == pytest.approx(peak.x, rel=1e-6)
    assert law.capacity == pytest.approx(-peak.fun, rel=1e-12)


@pytest.mark.parametrize("name", SPEED_LAWS)
def test_each_compiled_law_equals_the_plain_one(name):
    table = {"density": [0, 0.3, 1, 2.5, 4, 6], "speed": [1.3, 1.3, 1.1, 0.5, 0.1, 0]}
    law = SPEED_LAWS[name](**table if name == "table" else {"free_speed": 1.3})
    ends = [0, 1e-310, 1e-100, 1e-9, 0.3, 2.5, law.max_density or 6, 6, 50, 1e6]
    total = np.append(ends, np.random.default_rng(0).uniform(0, 7, 500))
    one_row = Window(0, 0, total.size, total.size, total.size)
    people = People(total[None], np.zeros(total.size), np.zeros(total.size), one_row)
    refresh(people, Law.of(law), 0.0, one_row)
    np.testing.assert_allclose(1.3 * people.fraction, law(total), rtol=1e-13, atol=1e-15)


@pytest.mark.parametrize("bad", [-1, np.nan, np.inf, "1"])
def test_bad_values_are_refused_by_name(bad):
    with pytest.raises(cl.InputError, match="alpha"):
        cl.DrakeSpeed(alpha=bad)
    with pytest.raises(cl.InputError, match="density"):
        cl.DrakeSpeed()([bad])
