"""The non-local crowd on the grid, against the theory's own quadrature and profiles."""

import numpy as np
import pytest
from rooms import mirror, moved, random_room, room, run_anyway
from shapely import LineString, box

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._simulation.stepper import Stepper

SECTOR = {"strength": 0.2, "radius": 1.0, "angle": np.radians(170), "cutoff": 4.0}
METHODS = ["quadrature", "linear"]


def profiles(density, cell_size=0.2, obstacles=(), **sensing):
    """The grid and its tables ``[y, x, heading, axis]``, for a density function."""
    keys = {"numerics__cell_size": cell_size, "obstacles": list(obstacles)}
    scenario = room(model__sensing=SECTOR | sensing, **keys)
    setup = build_setup(scenario)
    grid, view = setup.grid, setup.lattice.view
    view(grid.start)[0] = density(*np.meshgrid(grid.x, grid.y))
    stepper = Stepper(setup, quiet=True)
    stepper.plan(lambda frame: None)
    return grid, view(stepper.steering.hamiltonian.profile.T)[:64].transpose(2, 3, 0, 1)


@pytest.mark.parametrize("angle", [20, 170, 360])
@pytest.mark.parametrize(
    ("method", "density", "error"),
    [
        ("quadrature", lambda x, y: 1 + 0.5 * np.sin(x) * np.cos(y), 2e-3),
        ("quadrature", lambda x, y: np.where(x > 5, 1.5, 0.2), 1e-5),
        ("linear", lambda x, y: 1 + 0.3 * x - 0.1 * y, 1e-12),
    ],
)
def test_the_tables_match_the_integral(method, density, error, angle):
    grid, table = profiles(density, method=method, angle=np.radians(angle))
    sector = cl.SensorySector(**SECTOR | {"angle": np.radians(angle)})
    exact = sector.profile(density, position=(grid.x[23], grid.y[17]))
    np.testing.assert_allclose(table[17, 23], exact(np.arange(64) * np.pi / 32), atol=error)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("slope", [0, 0.37, 1])
def test_nobody_senses_through_a_wall(method, slope):
    wall = LineString([(6 + slope * (y - 4), y) for y in (0, 7)])

    def beyond(x, y):
        return x - 6 - slope * (y - 4)

    for obstacles, felt in ([wall], False), ([], True):
        grid, table = profiles(lambda x, y: beyond(x, y) > 0.01, 0.2, obstacles, method=method)
        x, y = np.meshgrid(grid.x, grid.y)
        before = table[(beyond(x, y) < -0.01) & (y < 5.5) & grid.floor]
        assert (abs(np.linalg.norm(before, axis=-1) - 1).max() > 1e-12) == felt


@pytest.mark.parametrize("method", METHODS)
def test_a_uniform_crowd_walks_at_the_closed_forms_speed(method):
    scenario = room(
        model__sensing=SECTOR | {"method": method, "cutoff": None, "strength": 0.05},
        model__speed={"free_speed": 1.3},
        exits__door=LineString([(10, 0), (10, 8)]),
        crowds__A__start=[{"area": box(0, 0, 10, 8), "density": 1}],
        duration=0.1,
    )
    frame = cl.simulate(scenario).isel(time=0, crowd=0, y=8, x=14)
    exact = 1.3 * (1 - 2 * 0.05 * np.sin(SECTOR["angle"] / 2))
    assert (frame.velocity_x, frame.velocity_y) == pytest.approx((exact, 0), abs=1e-5)


@pytest.mark.parametrize("transport", ["godunov", "lax_friedrichs", "muscl"])
@pytest.mark.parametrize("angle", [3.0, 6.0])
def test_people_are_conserved_and_mirrored(transport, angle):
    changes = {"model.penalty": None, "model.sensing": SECTOR | {"angle": angle}, "duration": 4}
    scenario = random_room(0, crowds=1, transport=transport).replace(changes)
    result = run_anyway(scenario)
    balance = result.inside + result.exited.sum("exit") - result.entered
    np.testing.assert_allclose(balance / balance[0], 1, rtol=1e-12)
    assert result.density.min() >= 0
    mirrored = run_anyway(moved(scenario, mirror))
    np.testing.assert_allclose(mirrored.density[..., ::-1], result.density, atol=1e-6)


@pytest.mark.parametrize(
    ("sensing", "message"),
    [({"strength": 0.4, "angle": 0.35}, "not convex"), ({"strength": 0.5}, "pushed backwards")],
)
def test_the_monitor_finds_a_faulty_profile(sensing, message):
    with pytest.warns(cl.ConsistencyWarning, match=message) as said:
        result = cl.simulate(room(model__sensing=SECTOR | sensing, duration=1))
    assert len(said) == 1 and result.region.max() == 3


def test_a_radius_of_too_many_cells_is_refused():
    with pytest.raises(cl.InputError, match="model.sensing.radius"):
        cl.simulate(room(model__sensing=SECTOR | {"radius": 100}))


@pytest.mark.parametrize("transport", ["godunov", "lax_friedrichs", "muscl"])
def test_a_push_beyond_the_free_speed_shortens_the_step(transport):
    strong = SECTOR | {"strength": 2.0, "angle": 6.0}
    result = run_anyway(room(model__sensing=strong, numerics__transport=transport, duration=5))
    fastest = float(np.hypot(result.velocity_x, result.velocity_y).max())
    assert fastest > 2 and result.steps > 5 / result.time_step
    assert result.density.min() >= 0
    np.testing.assert_allclose(result.inside + result.exited.sum("exit"), 60, rtol=1e-12)
