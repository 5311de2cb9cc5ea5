"""The short cuts of the compiled code, against the plain ways."""

import ast
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numba
import numpy as np
import pytest
import small_runs
from rooms import random_room, room

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._simulation.stepper import Stepper
from crowdlib._solvers.grid import compass
from crowdlib._solvers.hamiltonians import sensing
from crowdlib._solvers.hjb import gauss_seidel, marching, policies, policy_iteration
from crowdlib._solvers.jit import SOURCES, exp

PACKAGE = Path(cl.__file__).parent


def decorated(*decorators):
    """The package's functions that have one of some decorators, with their files."""
    return [
        (file, node)
        for file in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.FunctionDef)
        if any(ast.unparse(own).endswith(decorators) for own in node.decorator_list)
    ]


def test_exp_is_right_to_rounding():
    ours = numba.njit(lambda values: np.array([exp(x) for x in values]))
    x = np.append(np.random.default_rng(0).uniform(-1, 1, (2, 5000)) * [[1], [708]], 0)
    np.testing.assert_allclose(ours(x), np.exp(x), rtol=5e-16)
    assert ours(np.array([0.0, -np.inf])).tolist() == [1, pytest.approx(0, abs=1e-300)]


def test_kernels_return_only_numbers():
    """Anything else is put together by Python code, in which a Ctrl-C can crash the process."""
    kernels = decorated("kernel")
    assert len(kernels) > 30
    for _, kernel in kernels:
        names = {node.id for node in ast.walk(kernel.returns) if isinstance(node, ast.Name)}
        if "subkernel" not in map(ast.unparse, kernel.decorator_list):
            assert names <= {"bool", "int", "float", "tuple", "Fields"}, kernel.name


def test_the_cache_is_keyed_on_the_files_with_compiled_code_and_no_others():
    compiled = decorated("kernel", "helper", "inlined", "fused", "per_class", ".register")
    assert set(SOURCES) == {file for file, _ in compiled} | {PACKAGE / "_models" / "speed_laws.py"}


def test_without_the_compiler_the_results_are_the_same(tmp_path):
    command = [sys.executable, "-W", "error", small_runs.__file__, tmp_path / "plain.npz"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    with np.load(tmp_path / "plain.npz") as plain:
        for ours, theirs in zip(plain.values(), small_runs.results(), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_largest_value_is_numpys_among_those_that_count(seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([-np.inf, -2, -0.0, 0, 1e-320, 0.5, 3, np.inf, np.nan], 1 + 3 * seed)
    density = rng.random(values.size)
    counted = np.where((density > 0.6) & (values > 0), values, 0)
    assert policies.largest(values, density, 0.6) == (counted.max(), counted.argmax())


def test_a_pickled_simulation_goes_on_as_the_first_does():
    first = cl.Simulation("corridor")
    first.advance(8)
    second = pickle.loads(pickle.dumps(first))
    for run in first, second:
        run.advance(8)
    assert second.density.equals(first.density) and first.density.max() > 0


@pytest.mark.parametrize("seed", range(100))
def test_marching_agrees_with_sweeping_up_to_the_strongest_penalty(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(3, 18, 2)
    speed = 10 ** rng.uniform(-rng.choice([0.1, 3, 12]), 0, shape) * (rng.random(shape) > 0.15)
    target = rng.random(shape) < 0.02
    target[1, 1] = True
    other = {
        "penalty": cl.LinearPenalty(rng.choice([0.3, 0.99, 3, 20, 99])),
        "other_density": rng.random(shape) * (rng.random(shape) > 0.2),
        "other_heading": rng.uniform(0, 7, shape) * rng.integers(2) + rng.uniform(0, 7),
    }
    marched, swept = (cl.plan(speed, target, 1, method=m, **other).time for m in ("march", "sweep"))
    np.testing.assert_allclose(marched, swept, rtol=1e-5)


def test_sweeps_give_the_first_order_when_marching_gives_up(monkeypatch):
    rng = np.random.default_rng(0)
    speed = rng.uniform(0.5, 1, (20, 24)) * (rng.random((20, 24)) > 0.3)  # with closed pockets
    target = np.zeros(speed.shape, bool)
    target[10, 10:13] = True
    other = {"penalty": cl.LinearPenalty(3), "other_density": 1, "other_heading": 2}
    swept = cl.plan(speed, target, 1, method="sweep", **other).time
    monkeypatch.setattr(marching, "march", lambda *_: gauss_seidel.OVER_BUDGET)
    np.testing.assert_allclose(cl.plan(speed, target, 1, **other).time, swept, rtol=1e-7)
    assert np.isinf(swept[speed > 0]).any() and np.isfinite(swept).mean() > 0.5


@numba.njit
def take_turns(places, items, popped):
    """Push each item, or pop for a negative one."""
    size = 0
    for i, item in enumerate(items):
        if item >= 0:
            gauss_seidel.push(places, size, item)
            size += 1
        elif size:
            popped[i], size = gauss_seidel.pop(places, size), size - 1


def test_the_heap_always_gives_its_least_item():
    items = np.append(np.random.default_rng(0).integers(-150, 200, 2000), [-1] * 500)
    popped, expected, held = np.full(items.size, -1), np.full(items.size, -1), []
    take_turns(np.empty(items.size, np.uint32), items, popped)
    for i, item in enumerate(items):
        if item >= 0:
            held = sorted([*held, item])
        elif held:
            expected[i] = held.pop(0)
    assert not held and (popped == expected).all()


@numba.njit
def solve_in_place(x, others, shares):
    policy_iteration.eliminate(x, others, shares)


@pytest.mark.parametrize(("size", "reach"), [(1, 1), (30, 30), (300, 8), (300, 300)])
def test_elimination_agrees_with_numpy_or_falls_short_in_a_wide_knot(size, reach):
    rng, rows = np.random.default_rng(size), np.arange(size)[:, None]
    others = (rows + rng.integers(-reach, reach + 1, (size, 4))).clip(-1, size - 1)
    shares, known = rng.dirichlet(np.ones(4), size) * 0.99, rng.random(size)
    matrix = np.eye(size)
    np.subtract.at(matrix, (rows, others), shares * (others >= 0))
    exact, ours = np.linalg.solve(matrix, known), known.copy()
    solve_in_place(ours, others, shares)
    if reach < 300:
        np.testing.assert_allclose(ours, exact, rtol=1e-8)
    else:
        assert (known <= ours).all() and (ours <= exact * (1 + 1e-12)).all()
        assert not np.allclose(ours, exact)


@pytest.mark.parametrize("roughness", [0.0, 0.05, 1.5])
def test_a_polygons_reach_is_the_latest_neighbour_that_it_can_use(roughness):
    rng, size, headings = np.random.default_rng(0), 200, compass(16)
    hamiltonian = sensing.Polygons.empty(size, 16)
    pushes = rng.uniform(-0.5, 0.5, (size, 2, 1)) + roughness * rng.normal(size=(size, 2, 16))
    hamiltonian.profile[..., :16] = headings.T + pushes
    sensing.complete(hamiltonian, np.zeros(size, np.uint8), np.arange(size), headings, 1e-3)
    x, y = hamiltonian.profile.swapaxes(0, 1)
    parts = np.stack([x, -x, y, -y]).clip(min=0)  # [direction, cell, corner]

    def least_time(times):
        return ((1 + np.einsum("dcn,dc->cn", parts, times)) / parts.sum(axis=0)).min(axis=1)

    for direction, reach in enumerate(hamiltonian.reach.T):
        helps = {0.999: np.zeros(size, bool), 1.001: np.zeros(size, bool)}
        for share, across in product(helps, (2, 3) if direction < 2 else (0, 1)):
            times = np.full((4, size), 1e30)
            times[across] = 0.0
            alone = least_time(times)
            times[direction] = alone + share * reach
            helps[share] |= least_time(times) < alone * (1 - 1e-12)
        assert not helps[1.001].any() and helps[0.999][reach > 1e-3].all()
        assert (reach > 1e-3).sum() > 10


PUSHING = {"strength": 2.0, "radius": 2, "angle": 6.0}
CRUSH = {f"crowds.{name}.start": {"density": 2.65} for name in ("east", "west")}


@pytest.mark.parametrize(
    ("scenario", "saving"),
    [
        (room(model__sensing=PUSHING), 2),
        (random_room(1).replace(CRUSH | {"model.passing": 0.6, "model.penalty.beta": 0.02}), 1.3),
    ],
    ids=["pushed back", "carried"],
)
def test_policy_iteration_saves_sweeps_and_keeps_the_times(scenario, saving, monkeypatch):
    sweeps = []

    def counted(kernel, *arguments):
        sweeps[-1] += 1
        return kernel(*arguments)

    def times(method):
        sweeps.append(0)
        stepper = Stepper(replace(build_setup(scenario), method=method), quiet=True)
        while stepper.step(0.5, lambda frame: None):
            pass
        return stepper.plans.time

    for module, name in (gauss_seidel, "sweep"), (policy_iteration, "improve"):
        monkeypatch.setattr(module, name, partial(counted, getattr(module, name)))
    np.testing.assert_allclose(times("march"), times("sweep"), rtol=1e-5)
    assert 0 < saving * sweeps[0] < sweeps[1], sweeps
