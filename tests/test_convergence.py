"""Measured orders of the planner and of each transport scheme, against exact solutions."""

from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import newton
from shapely import LineString, box

import crowdlib as cl

SCHEMES = "lax_friedrichs", "godunov", "muscl"
CELL_SIZES = 1, 0.5, 0.25
DURATION = 20

pytestmark = pytest.mark.filterwarnings("ignore:.*too narrow for a person")  # one cell wide


def order(sizes, errors):
    assert np.all(np.diff(errors) < 0), f"The errors do not fall: {errors}"
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


def planner_errors(cells, k, stream, patch):
    """Mean errors in time and heading. In a uniform convex medium the best path is straight."""
    x = np.linspace(-1, 1, cells + 1)
    z = x + 1j * x[:, None]
    exact = np.maximum(abs(z) * np.exp(k * (1 - np.cos(np.angle(-z) - stream))) - patch, 0)
    route = cl.plan(
        np.ones(z.shape),
        exact < 1e-12,
        2 / cells,
        penalty=cl.LinearPenalty(beta=k),
        other_density=1,
        other_heading=stream,
        method="sweep",
    )
    turned = abs(np.angle(-z * np.exp(-1j * route.heading)))
    return abs(route.time - exact).mean(), turned[exact > 0.1].mean()


@pytest.mark.parametrize("k", [0, 0.3, 0.64, 0.95])
@pytest.mark.parametrize("stream", [0.5, np.pi])
@pytest.mark.parametrize(("patch", "least"), [(0, 0.7), (0.3, 0.85)], ids=["point", "patch"])
def test_planner_is_of_first_order_in_a_uniform_stream(k, stream, patch, least):
    """A point target costs a logarithm: the error is h log(1/h)."""
    cells = np.array([80, 160, 320])
    times, headings = np.transpose([planner_errors(n, k, stream, patch) for n in cells])
    assert least < order(2 / cells, times) < 1.3
    assert times[-1] < 0.03
    assert order(2 / cells, headings) > 0.4


# Under v = 1 − ρ/5, a density ρ travels at 1 − 0.4 ρ.
def shock(x, t):
    return np.where(x < 60 + 0.2 * t, 1.0, 3.0)


def backward_shock(x, t):
    return np.where(x < 60 - 0.2 * t, 2.0, 4.0)


def rarefaction(x, t):
    """Passes through the density of capacity, where a plain upwind flux leaves a false shock."""
    return np.clip(2.5 * (1 - (x - 60) / max(t, 1e-12)), 1, 4)


def smooth(x, t):
    def hump(x):
        return 1 + 0.8 * np.exp(-(((x - 50) / 10) ** 2))

    return hump(newton(lambda start: start + (1 - 0.4 * hump(start)) * t - x, x - 0.5 * t))


@cache
def corridor(wave, h):
    """A corridor one cell wide that starts from the wave's cell averages, and those at its end."""
    edges = np.arange(0, 120 + h, h)
    samples = edges[:-1, None] + h * (np.arange(32) + 0.5) / 32
    start = wave(samples, 0).mean(axis=1)
    cuts = [0, *np.flatnonzero(abs(np.diff(start)) > 1e-12) + 1, len(start)]
    strips = [
        {"area": box(edges[a], 0, edges[b], h), "density": start[a]} for a, b in pairwise(cuts)
    ]
    scenario = cl.Scenario(
        duration=DURATION,
        walkable=box(0, 0, 120, h),
        exits={"end": LineString([(120, 0), (120, h)])},
        crowds={"A": {"start": strips}},
        model={"speed": {"law": "linear", "free_speed": 1, "max_density": 5}},
        numerics={"cell_size": h, "save_every": DURATION},
    )
    return scenario, wave(samples, DURATION).mean(axis=1)


@cache
def transport(wave, scheme, h):
    """The computed and the exact density, beyond the reach of the corridor's ends."""
    scenario, exact = corridor(wave, h)
    result = cl.simulate(scenario.replace({"numerics.transport": scheme}), progress=False)
    middle = abs(result.x.values - 60) < 30
    return result.density.values[-1, 0][:, middle], exact[middle]


def transport_error(wave, scheme, h):
    return abs(np.subtract(*transport(wave, scheme, h))).mean()


@pytest.mark.parametrize(
    ("wave", "scheme", "low", "high"),
    [
        *((wave, scheme, 0.9, 1.1) for wave in (shock, backward_shock) for scheme in SCHEMES),
        (rarefaction, "lax_friedrichs", 0.6, 1),  # h log(1/h)
        (rarefaction, "godunov", 0.6, 1),
        (rarefaction, "muscl", 0.9, 1.1),
        (smooth, "lax_friedrichs", 0.8, 1.1),
        (smooth, "godunov", 0.9, 1.1),
        (smooth, "muscl", 1.8, 2.2),
    ],
)
def test_order_of_transport(wave, scheme, low, high):
    errors = [transport_error(wave, scheme, h) for h in CELL_SIZES]
    assert low < order(CELL_SIZES, errors) < high


@pytest.mark.parametrize("wave", [shock, backward_shock, rarefaction, smooth])
def test_each_scheme_is_sharper_than_the_one_before(wave):
    blurred, plain, sharp = (transport_error(wave, scheme, 0.25) for scheme in SCHEMES)
    assert blurred > plain > sharp


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("wave", [shock, backward_shock, rarefaction])
def test_no_scheme_overshoots(wave, scheme):
    density, exact = transport(wave, scheme, 0.5)
    assert exact.min() - 1e-9 <= density.min() and density.max() <= exact.max() + 1e-9


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_jam_evens_out_across_a_corridor_when_the_step_is_short(scheme):
    """At longer steps replanning overshoots here; the count at the door must not suffer."""
    start = [
        {"area": box(0, 0, 60, 2), "density": 3.5},
        {"area": box(0, 0, 60, 0.5), "density": 1e-6},
    ]
    jam = cl.Scenario(
        duration=4,
        walkable=box(0, 0, 60, 2),
        exits={"end": LineString([(60, 0), (60, 2)])},
        crowds={"A": {"start": start}},
        numerics={"transport": scheme},
    )
    default, short = (
        cl.simulate(jam.replace({"numerics.time_step": step}), progress=False).sel(time=4)
        for step in (None, 0.01)
    )
    assert (short.density.max("y") - short.density.min("y")).max() < 1e-6
    assert float(default.exited.sum()) == pytest.approx(float(short.exited.sum()), rel=1e-3)
