"""Seven RiMEA and IMO cases, as JuPedSim's tests and documentation state them.

The set-ups are bundled examples, with Weidmann's law and its usual constants.
"""

import math

import numpy as np
import pytest
import shapely

import crowdlib as cl


def run(name, changes=None):
    return cl.simulate(cl.load_scenario(name).replace(changes or {}))


def gone(result):
    return result.exited.sum(["crowd", "exit"])


def test_rimea_1_one_person_keeps_to_the_free_speed():
    result = run("rimea_1")
    assert 26 <= cl.evacuation_time(result, 0.01) < cl.evacuation_time(result, 0.99) <= 34


def test_rimea_4_speed_falls_with_density():
    densities = np.array([0.5, 1, 2, 3, 4, 5])
    results = [run("rimea_4", {"crowds.A.start.0.density": density}) for density in densities]
    speeds = [result.velocity_x[-1].sel(x=slice(29, 31)).mean().item() for result in results]
    assert (np.diff(speeds) < 0).all()
    weidmann = 1.34 * (1 - np.exp(-1.913 * (1 / densities - 1 / 5.4)))
    np.testing.assert_allclose(speeds, weidmann, rtol=1e-3)


def test_rimea_4_cannot_be_run_at_six_people_a_square_metre():
    with pytest.raises(cl.InputError, match="max_density"):
        run("rimea_4", {"crowds.A.start.0.density": 6})


def test_rimea_6_nobody_crosses_a_wall():
    result = run("rimea_6")
    within = shapely.contains_xy(
        cl.load_scenario(result).walkable, *np.meshgrid(result.x, result.y)
    )
    assert (~within).any()
    assert result.density.values[..., ~within].max() == 0
    assert gone(result)[-1] == pytest.approx(20, abs=1e-3)
    assert result.time_to_exit[0, 0].sel(x=6, y=1, method="nearest") > (4 + 10) / 1.34


@pytest.mark.parametrize("cell_size", [0.5, 0.25])
def test_rimea_6_nobody_arrives_sooner_than_the_way_round_the_corner_allows(cell_size):
    """The front of the crowd is 4 m from the corner and 10 m on from there. Through the wall, it
    would have under 11 m to go."""
    result = run("rimea_6", {"numerics.cell_size": cell_size, "numerics.save_every": 0.25})
    assert gone(result).sel(time=9) < 0.01
    first, last = (cl.evacuation_time(result, share) for share in (0.01, 0.99))
    assert 14 / 1.34 < first < 1.2 * 14 / 1.34
    assert 20 / 1.34 < last < 14 / 1.34 + 20 / (0.5 * 2 * cl.WeidmannSpeed().capacity)


def test_rimea_9_half_the_doors_take_about_twice_as_long():
    four = cl.evacuation_time(run("rimea_9"))
    two = cl.evacuation_time(run("rimea_9", {"exits.north_west": None, "exits.north_east": None}))
    assert 1.6 <= two / four <= 2.4


def test_rimea_12_the_jam_is_at_the_passage_and_not_at_the_exit():
    density = run("rimea_12").density.sel(y=slice(4, 6))
    at_passage, at_exit = (density.sel(x=slice(x - 2, x)).mean(["y", "x"]).max() for x in (10, 25))
    assert at_exit < cl.WeidmannSpeed().capacity_density < at_passage


def test_imo_4_the_door_passes_at_most_its_limit():
    out = gone(run("imo_4"))
    assert out[-1] == pytest.approx(100, abs=1e-3)
    assert (out.diff("time") / out.time.diff("time")).max() <= 1.33


def test_imo_8_the_time_rises_with_the_counterflow():
    results = [run("imo_8", {"crowds.B.start.0.people": people}) for people in (0, 10, 50, 100)]
    times = [cl.evacuation_time(result, crowd="A") for result in results]
    assert (np.diff(times) > 0).all() and cl.evacuation_time(results[-1]) < math.inf


@pytest.mark.filterwarnings("ignore:The crowds' headings did not converge")  # in the crush
@pytest.mark.parametrize("people", [50, 100])
def test_imo_8_locks_in_the_papers_model(people):
    with pytest.warns(cl.ConsistencyWarning, match="all but stopped leaving"):
        result = run("imo_8", {"crowds.B.start.0.people": people, "model.passing": 0})
    assert result.inside[-1].sel(crowd="A") > 50
    flow = (gone(result).sel(time=300) - gone(result).sel(time=240)) / 60
    assert flow < 0.05 * 2 * cl.WeidmannSpeed().capacity, "A trickle, for a corridor 2 m wide."
