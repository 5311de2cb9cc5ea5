"""What the grid makes of walls, doors and passages."""

import re

import numpy as np
import pytest
from rooms import moved, random_room, room
from shapely import LineString, Point, Polygon, affinity, box

import crowdlib as cl
from crowdlib._grid.building import build_grid

CAPACITY = (2 * 0.075) ** -0.5 * np.exp(-0.5)  # of Drake's law, exactly


def saturated_flow(scenario):
    """People a second, between 20 and 30 s."""
    gone = cl.simulate(scenario.replace({"duration": 30})).exited.sum(("crowd", "exit"))
    return float(gone.sel(time=30) - gone.sel(time=20)) / 10


def packed(**changes):
    return room(crowds__A__start=[{"area": box(0, 0, 10, 8), "density": 2.5}], **changes)


@pytest.mark.parametrize("cell_size", [0.2, 0.3, 0.5, 0.75, 1.0])
@pytest.mark.parametrize(("low", "width"), [(3, 1), (3, 2), (3.13, 0.8), (2.97, 1.27), (0, 1.1)])
@pytest.mark.parametrize("turn", [0, 30, 45])
def test_a_saturated_door_passes_its_capacity(cell_size, low, width, turn):
    door = LineString([(10, low), (10, low + width)])
    scenario = packed(exits__door=door, numerics__cell_size=cell_size)
    scenario = moved(scenario, lambda shape: affinity.rotate(shape, turn, origin=(0, 0)))
    assert 0.9 <= saturated_flow(scenario) / (CAPACITY * width) <= 1 + 1e-6


@pytest.mark.parametrize("law", ["linear", "weidmann"])
@pytest.mark.parametrize("transport", ["godunov", "muscl"])
def test_doors_and_jams_respect_each_law(law, transport):
    scenario = packed(model__speed={"law": law}, numerics__transport=transport)
    assert 0.9 <= saturated_flow(scenario) / (scenario.model.speed.build().capacity * 2) <= 1 + 1e-9
    assert cl.simulate(scenario).peak_density.max() <= 5.4 * (1 + 1e-12)


def divided(x, y, thickness, width=0.8):
    """A wall across the room at x, with a door from y upwards, and a wide exit beyond it."""
    walls = [LineString([(x, 0), (x, y)]), LineString([(x, y + width), (x, 8)])]
    if thickness:
        walls = [wall.buffer(thickness / 2, cap_style="flat") for wall in walls]
    return room(obstacles=walls, exits__door=LineString([(10, 0), (10, 8)]))


@pytest.mark.parametrize("thickness", [0, 0.12, 1.0])
def test_an_inner_door_clears_a_room_in_the_same_time_at_any_offset(thickness):
    times = [
        cl.evacuation_time(cl.simulate(divided(6 + dx, 3.5 + dy, thickness)))
        for dx in (0, 0.1, 0.25, 0.4)
        for dy in (0, 0.0001, 0.1, 0.2, 0.25, 0.35, 0.49)
    ]
    assert max(times) < 1.1 * min(times)
    assert 1 < min(times) / (0.99 * 60 / (CAPACITY * 0.8)) < 1.25  # the queue, plus the walk


@pytest.mark.parametrize("turn", [0, 10, 30, 45])
def test_an_oblique_inner_door_passes_its_capacity(turn):
    scenario = divided(6, 3.6, 0.12).replace({"crowds.A.start.0.people": 90})
    scenario = moved(scenario, lambda shape: affinity.rotate(shape, turn, origin=(0, 0)))
    assert 0.9 <= saturated_flow(scenario) / (CAPACITY * 0.8) <= 1.02


@pytest.mark.parametrize("transport", ["godunov", "lax_friedrichs", "muscl"])
@pytest.mark.parametrize("thickness", [0, 0.03, 0.3])
@pytest.mark.parametrize("ends", [(6, 6), (6.25, 6.25), (5.3, 8.9), (5.5, 13.5)])
def test_no_wall_leaks(ends, thickness, transport):
    wall = LineString([(ends[0], 0), (ends[1], 8)])
    scenario = room(
        walkable=box(0, 0, 16, 8),
        obstacles=[wall.buffer(thickness / 2, cap_style="square") if thickness else wall],
        exits={"near": LineString([(0, 3), (0, 4)]), "beyond": LineString([(16, 0), (16, 8)])},
        crowds__A__start__0__area=Polygon([(0, 0), (ends[0], 0), (ends[1], 8), (0, 8)]),
        numerics__transport=transport,
    )
    result = cl.simulate(scenario)
    assert result.exited.sel(exit="beyond").max() == 0
    assert result.exited.sel(exit="near").max() == pytest.approx(60, rel=1e-5)


def test_a_wall_that_stops_a_hair_short_is_still_a_wall():
    with pytest.raises(cl.InputError, match="cannot reach an exit"):
        cl.simulate(room(obstacles=[LineString([(6.1, 0.0001), (6.1, 7.9999)])]))


def test_a_closed_passage_is_named_with_a_cell_size_that_keeps_it():
    corridor = [
        LineString([(6, 0), (6, 4.05), (9, 4.05), (9, 0)]),
        LineString([(6, 8), (6, 4.35), (9, 4.35), (9, 8)]),
    ]
    scenario = room(obstacles=corridor, numerics__cell_size=1)
    with pytest.raises(cl.InputError, match=r"cannot reach.*passage at \([6-9].*, 4\.\d") as caught:
        cl.simulate(scenario)
    with pytest.warns(cl.InputWarning, match="closes the passage"):
        build_grid(scenario.replace({"exits.back": LineString([(0, 3), (0, 4)])}))
    size = float(re.search(r"cell_size of ([\d.]+)", str(caught.value))[1])
    assert np.isfinite(
        cl.evacuation_time(cl.simulate(scenario.replace({"numerics.cell_size": size})))
    )


@pytest.mark.parametrize("shift", [(1e-4, 0), (-1e-4, 0), (0, 1e-4), (0, -1e-4)])
def test_moving_an_exit_by_a_tenth_of_a_millimetre_changes_nothing(shift):
    door = affinity.translate(room().exits["door"], *shift)
    before, after = cl.simulate(room()), cl.simulate(room(exits__door=door))
    np.testing.assert_allclose(after.density, before.density, atol=1e-9)


def test_survey_coordinates_change_nothing():
    scenario = random_room(3, crowds=1)
    far = moved(scenario, lambda shape: affinity.translate(shape, 412_345.6, 5_612_345.7))
    np.testing.assert_allclose(cl.simulate(far).inside, cl.simulate(scenario).inside, rtol=1e-4)


@pytest.mark.parametrize(
    ("area", "width"),
    [(box(10, 3, 11, 4), 1), (box(9.9, 3, 10, 4), 1.2), (Point(8, 4).buffer(0.2), 0.4 * np.pi)],
)
def test_an_exit_area_is_as_wide_as_the_edge_that_people_can_reach(area, width):
    assert saturated_flow(packed(exits__door=area)) == pytest.approx(CAPACITY * width, rel=0.05)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.filterwarnings("ignore:.*too narrow for a person")  # between random shapes
def test_the_head_count_asked_for_is_placed(seed):
    scenario = random_room(seed, crowds=3, cell_size=[0.3, 0.5, 0.7, 1.0][seed % 4])
    asked = [crowd.start[0].people for crowd in scenario.crowds.values()]
    grid = build_grid(scenario)
    np.testing.assert_allclose(grid.start @ grid.mesh.area * grid.cell_size**2, asked, rtol=1e-12)
    assert not grid.start[:, grid.floor_area == 0].any()


def test_a_start_density_counts_the_floor_only():
    start = [{"area": box(-1, 1.1, 5.2, 7), "density": 2}]
    result = cl.simulate(room(crowds__A__start=start, obstacles=[box(2, 2, 3.3, 3)], duration=1))
    assert result.inside[0, 0] == pytest.approx(2 * (5.2 * 5.9 - 1.3), rel=1e-9)


@pytest.mark.parametrize("law", ["linear", "weidmann"])
def test_a_room_can_start_at_the_maximum_density(law):
    start = [{"area": box(0, 0, 10, 8), "density": 5.4}]
    scenario = room(crowds__A__start=start, model__speed={"law": law}, duration=400)
    assert np.isfinite(cl.evacuation_time(cl.simulate(scenario)))


BLOCK, FENCE = box(6, 2, 9, 6), LineString([(5.6, 0), (5.6, 8)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exits__door": LineString([(10.2, 3), (10.2, 5)])}, "exits.door"),
        ({"exits__door": LineString([(10, 3), (12, 3)])}, "exits.door"),
        ({"exits__door": LineString([(7, 3), (7, 5)]), "obstacles": [BLOCK]}, "exits.door"),
        ({"exits__door": box(7, 3, 8, 5), "obstacles": [BLOCK]}, "exits.door"),
        ({"crowds__A__start__0__area": box(7, 3, 8, 5), "obstacles": [BLOCK]}, "crowds.A.start.0"),
        ({"obstacles": [FENCE]}, r"crowds.A.start.0.area: people at \(.*cannot reach"),
        (
            {
                "obstacles": [FENCE],
                "crowds__A": {"inflows": [{"line": LineString([(0, 1), (0, 2)]), "rate": 1}]},
            },
            "crowds.A.inflows.0.line: .*cannot reach",
        ),
        ({"numerics__cell_size": 0.001}, "numerics.cell_size.*limit"),
    ],
)
def test_misplaced_shapes_are_refused_before_the_run(changes, message):
    with pytest.raises(cl.InputError, match=message):
        build_grid(room(**changes))


def test_an_exit_that_overhangs_its_wall_is_reported():
    with pytest.warns(cl.InputWarning, match=r"only 1\.0\d* m of its 2 m"):
        build_grid(room(exits__door=LineString([(10, 7), (10, 9)])))
