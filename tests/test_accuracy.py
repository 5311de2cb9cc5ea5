"""At the default numerics, answers belong to the model and not to the grid or the time step."""

import tracemalloc

import numpy as np
import pytest
import shapely
from rooms import moved, room, run_anyway
from scipy.ndimage import uniform_filter
from shapely import LineString, MultiLineString, Point, affinity, box

import crowdlib as cl
from crowdlib._grid.building import build_grid

WEIDMANN = cl.WeidmannSpeed()
ROOM, SQUARE = box(0, 0, 8, 8), box(0, 0, 10, 10)


def plan(floor, door, start, people, obstacles=(), law=WEIDMANN, **changes):
    keys = {"walkable": floor, "obstacles": list(obstacles), "duration": 400, "model__speed": law}
    door = door if isinstance(door, shapely.Geometry) else LineString(door)
    return room(
        **keys | changes, exits__door=door, crowds__A__start={"area": start, "people": people}
    )


def t99(scenario):
    return cl.evacuation_time(run_anyway(scenario))


def turned(scenario, angle, shift=(0, 0)):
    """The grid is centred on the floor, so an empty closet far off shifts it."""
    scenario = moved(scenario, lambda shape: affinity.rotate(shape, angle, origin=(0, 0)))
    x, y = scenario.walkable.bounds[2:]
    closet = box(x + 1, y + 1, x + 2 + 2 * shift[0], y + 2 + 2 * shift[1])
    return scenario.replace({"walkable": scenario.walkable | closet})


def passage(width, *points):
    return LineString(points).buffer(width / 2, cap_style="flat", join_style="mitre")


def places(w):
    """Plans whose narrowest place has the width w."""
    low, high = 4 - w / 2, 4 + w / 2
    end, top = [(16, low), (16, high)], [(13 - w / 2, 10), (13 + w / 2, 10)]
    partitions = [
        LineString([(8, 0), (8, low), (16, low)]),
        LineString([(8, 8), (8, high), (16, high)]),
    ]
    jambs = [LineString([(8, 0), (8, low)]), LineString([(8, 8), (8, high)])]
    wings = ROOM | box(18, 0, 26, 8)
    return {
        "room": plan(ROOM, [(8, low), (8, high)], ROOM, 80),
        "corridor": plan(ROOM | box(8, low, 16, high), end, ROOM, 80),
        "thin-walled corridor": plan(box(0, 0, 16, 8), end, ROOM, 80, partitions),
        "inner door": plan(box(0, 0, 12, 8), [(12, 0), (12, 8)], ROOM, 80, jambs),
        "neck": plan(ROOM | box(8, low, 9, high) | box(9, 0, 12, 8), [(12, 0), (12, 8)], ROOM, 80),
        "bend": plan(ROOM | passage(w, (8, 4), (13, 4), (13, 10)), top, ROOM, 80),
        "junction": plan(
            wings | box(8, low, 18, high) | passage(w, (13, 4), (13, 10)), top, wings, 80
        ),
        "side door": plan(ROOM | box(8, low, 16, high), [(15.5 - w, high), (15.5, high)], ROOM, 80),
        "long walk": plan(box(0, low, 16, high), end, box(0, low, 2, high), 0.01),
    }


@pytest.mark.parametrize("width", [0.75, 0.9, 1.3, 2])
@pytest.mark.parametrize("name", places(1))
def test_turning_or_shifting_a_plan_moves_its_time_by_under_4_percent(name, width):
    scenario, rng = places(width)[name], np.random.default_rng(round(100 * width))
    times = [
        t99(turned(scenario, angle, rng.uniform(0, 0.5, 2)))
        for angle in (0, 45, rng.uniform(0, 90))
    ]
    assert times == pytest.approx([t99(scenario)] * 3, rel=0.04)


@pytest.mark.parametrize("angle", [0, 35])
def test_a_corridor_passes_its_true_width_at_any_angle(angle):
    scenario = plan(
        box(0, 0, 30, 0.9), [(30, 0), (30, 0.9)], box(0, 0, 30, 0.9), 27 * WEIDMANN.capacity_density
    )
    gone = cl.simulate(turned(scenario.replace({"duration": 20}), angle)).exited[-1].sum()
    assert gone == pytest.approx(20 * 0.9 * WEIDMANN.capacity, rel=0.01)


@pytest.mark.parametrize("angle", [0, 20, 45])
@pytest.mark.parametrize("width", [0.8, 1.1])
def test_a_queue_is_as_long_as_its_density_makes_it(width, angle):
    door = [(30, width / 2 - 0.25), (30, width / 2 + 0.25)]
    scenario = plan(box(0, 0, 30, width), door, box(5, 0, 30, width), 65 * width, duration=40)
    last = cl.simulate(turned(scenario, angle)).isel(time=-1, crowd=0)
    rho = np.linspace(WEIDMANN.capacity_density, 5.4, 1000)
    jam = rho[abs(rho * WEIDMANN(rho) * width - 0.5 * WEIDMANN.capacity).argmin()]
    along = last.x * np.cos(np.radians(angle)) + last.y * np.sin(np.radians(angle))
    mean_distance = float((30 - along).weighted(last.density).mean())
    assert 2 * mean_distance == pytest.approx(float(last.inside) / (jam * width), rel=0.03)


DOOR = LineString([(10, 4.5), (10, 5.5)])


@pytest.mark.parametrize(
    "exits",
    [
        {"a": DOOR, "b": DOOR},
        {"a": MultiLineString([DOOR, DOOR.reverse()])},
        {"a": LineString([(10, 4.5), (10, 5.5), (10, 4.5)])},
        {"a": LineString([(10, 4.5), (10, 5.2)]), "b": LineString([(10, 4.8), (10, 5.5)])},
        {"a": LineString([(10, 4.5), (10, 4.9)]), "b": LineString([(10, 4.9), (10, 5.5)])},
        {"a": DOOR, "b": affinity.translate(DOOR, -0.1)},
        {"a": box(9.5, 4.5, 10.5, 5.5)},
        {"a": box(9.9, 4.5, 11, 5.5), "b": box(9.9, 4.5, 11, 5.5)},
        {"a": DOOR, "b": box(10, 4.5, 11, 5.5)},
        {"a": MultiLineString([DOOR, [(15, 4), (15, 6)]])},  # the second is in a sealed room
        {"a": box(10, 4.5, 11, 5.5) | box(13, 4, 14, 6)},
    ],
)
def test_capacity_belongs_to_the_opening(exits):
    scenario = plan(SQUARE | box(12, 0, 15, 10), DOOR, SQUARE, 100).replace({"exits": exits})
    assert t99(scenario) == pytest.approx(99 / WEIDMANN.capacity, rel=0.02)


@pytest.mark.parametrize("h", [0.5, 0.25])
@pytest.mark.parametrize(
    ("area", "edge"),
    [
        (box(4.5, 4.5, 5.5, 5.5), 4),
        (box(4.7, 4.3, 5.7, 5.3), 4),
        (affinity.rotate(box(4.5, 4.5, 5.5, 5.5), 30), 4),
        (box(9, 4, 10, 5), 3),
        (box(9, 9, 10, 10), 2),
    ],
)
def test_an_exit_area_passes_the_capacity_of_its_open_edge(area, edge, h):
    scenario = plan(SQUARE, area, SQUARE, 200, numerics__cell_size=h)
    assert t99(scenario) == pytest.approx(198 / (edge * WEIDMANN.capacity), rel=0.03)


@pytest.mark.parametrize("angle", [0, 20, 45])
@pytest.mark.parametrize(
    "area", [box(9.9, 4.5, 10.1, 5.5), box(10, 4.5, 11, 5.5), box(9.9, 4.3, 10.1, 5.7)]
)
@pytest.mark.filterwarnings("ignore:exits.door. only 1 m of its 1.4 m count")
def test_an_exit_area_in_a_doorway_passes_what_the_doorway_can(area, angle):
    jambs = box(9.9, 0, 10.1, 4.5), box(9.9, 5.5, 10.1, 10)
    scenario = plan(box(0, 0, 13, 10), area, box(0, 0, 9.9, 10), 100, jambs)
    assert t99(turned(scenario, angle)) == pytest.approx(99 / WEIDMANN.capacity, rel=0.04)


def test_two_crowds_share_an_opening_that_each_knows_by_another_name():
    crowds = {name: {"exits": name, "start": {"people": 50}} for name in "ab"}
    scenario = plan(SQUARE, DOOR, SQUARE, 1).replace(
        {"exits": {"a": DOOR, "b": DOOR}, "crowds": crowds}
    )
    assert t99(scenario) == pytest.approx(99 / WEIDMANN.capacity, rel=0.02)


def test_doors_on_the_two_faces_of_a_wall_are_two_openings():
    floor = SQUARE | box(10.2, 0, 20.2, 10)
    doors = MultiLineString([DOOR, affinity.translate(DOOR, 0.2)])
    assert t99(plan(floor, doors, floor, 200)) == pytest.approx(99 / WEIDMANN.capacity, rel=0.02)


@pytest.mark.parametrize(
    "door", [box(9, 4, 10, 5), Point(5, 5).buffer(0.7), LineString([(5.25, 4), (5.25, 6)])]
)
def test_renaming_half_of_a_crowd_changes_nothing(door):
    one = plan(SQUARE, door, SQUARE, 100, law=cl.DrakeSpeed(), model__penalty={"beta": 0.178})
    two = one.replace({"crowds": {name: {"start": {"people": 50}} for name in "AB"}})
    assert t99(two) == pytest.approx(t99(one), rel=0.01)


def test_a_sensing_crowd_is_quicker_through_a_wider_door():
    sector = cl.SensorySector(strength=0.1, radius=1, angle=3, cutoff=5)
    for name in "room", "inner door":
        changes = {"model.sensing": sector, "crowds.A.start.0.people": 15, "numerics.headings": 16}
        times = [t99(places(width)[name].replace(changes)) for width in (0.3, 0.6, 1)]
        assert times[0] > 1.05 * times[1] > 1.05**2 * times[2]


def test_the_peak_density_is_that_of_a_square_metre_on_every_grid():
    hall = plan(box(0, 0, 20, 20), [(20, 9), (20, 11)], box(0, 0, 20, 20), 20, law=cl.DrakeSpeed())
    for h in 1, 0.5, 0.25, 0.125:
        result = cl.simulate(
            hall.replace({"numerics.cell_size": h, "duration": 16, "numerics.save_every": 0.25})
        )
        squares = uniform_filter(
            result.density[:, 0], (1, round(1 / h), round(1 / h)), mode="constant"
        )
        assert result.peak_density.max() == pytest.approx(squares.max(), rel=0.02)
        assert result.peak_density.max() == pytest.approx(0.7, rel=0.1)


@pytest.mark.parametrize("angle", [0, 30])
@pytest.mark.parametrize("floor", [box(0, 0, 6.2, 0.7), box(0, 0, 6.2, 4.3)])
def test_a_uniform_crowd_reads_and_looks_uniform_up_to_the_walls(floor, angle):
    scenario = plan(floor, [(0, 0), (0, 0.7)], floor, 1, duration=0.1)
    result = cl.simulate(turned(scenario.replace({"crowds.A.start.0.density": 5.4}), angle))
    assert result.peak_density[0] == pytest.approx(5.4, rel=1e-4)
    image = cl.plot.density(result, 0).images[0].get_array()[result.density.values[0, 0] > 0]
    assert np.ptp(image, axis=0).max() < 0.01


def queue(law, **changes):
    hall = box(0, 0, 20, 20)
    return plan(hall, [(20, 9.5), (20, 10.5)], hall, 600, law=law, duration=60, **changes)


@pytest.mark.parametrize(
    "scenario",
    [
        *(
            queue(law, model__discomfort=c)
            for law in (cl.LinearSpeed(), cl.DrakeSpeed(), WEIDMANN)
            for c in (0, 0.5)
        ),
        cl.load_scenario("intersection").replace({"numerics": {"cell_size": 2}}),
        room(
            exits__back=LineString([(0, 2), (0, 6)]),
            crowds__A__exits="door",
            crowds__B={"exits": "back", "start": {"area": box(6, 2, 9, 8), "people": 15}},
            model__penalty={"beta": 0.03},
            duration=10,
        ),
    ],
)
def test_people_stand_where_a_step_16_times_shorter_puts_them(scenario):
    result = run_anyway(scenario)
    finer = run_anyway(scenario.replace({"numerics.time_step": result.time_step / 16}))
    misplaced = abs(result.density[-1] - finer.density[-1]).sum() / (2 * finer.density[-1].sum())
    assert misplaced < 0.03
    assert result.time_to_exit[-1].max() == pytest.approx(
        float(finer.time_to_exit[-1].max()), rel=0.05
    )


@pytest.mark.parametrize("transport", [None, "lax_friedrichs"])
def test_a_20_m_walk_takes_the_same_time_however_often_it_is_saved(transport):
    walk = plan(box(0, 0, 20, 2), [(20, 0), (20, 2)], box(0, 0, 2, 2), 1e-3, law=cl.DrakeSpeed())
    times = [
        t99(walk.replace({"numerics": {"save_every": s, "transport": transport}}))
        for s in (1, 0.25, 7, 400)
    ]
    assert times == pytest.approx([times[0]] * 4, rel=0.01)
    if transport is None:
        assert 19.98 < t99(walk.replace({"numerics.save_every": 0.1})) < min(22.5, 1.01 * times[0])


def test_the_memory_of_the_set_up_grows_in_proportion_to_the_drawing():
    def peak(side):
        columns = [
            Point(p).buffer(0.3, quad_segs=32)
            for p in np.mgrid[1:side:2.1, 1:side:2.1].reshape(2, -1).T
        ]
        hall = box(0, 0, side + 1, side + 1)
        scenario = plan(hall, [(0, 1), (0, 2)], hall, 10, columns)
        tracemalloc.start()
        build_grid(scenario)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size / len(columns)

    peak(3)
    assert peak(24) < 1.5 * peak(8)
