"""The scenario in Python: its checks, its shapes, replace, and the YAML round trip."""

import math
import pickle

import numpy as np
import pytest
import shapely
from shapely import LineString, Polygon, box

import crowdlib as cl

FLOOR = "POLYGON ((0 0, 20 0, 20 10, 0 10, 0 0))"
SENSING = {"strength": 0.2, "radius": 2, "angle": 3}


def room(**keys):
    defaults = {
        "duration": 60,
        "walkable": FLOOR,
        "exits": {"east": "LINESTRING (20 4, 20 6)"},
        "crowds": {"A": {"start": [{"area": box(1, 1, 5, 5), "people": 16}]}},
    }
    return cl.Scenario(**defaults | keys)


def test_defaults():
    scenario = room()
    assert scenario.model.speed.build() == cl.DrakeSpeed(free_speed=1, alpha=0.075)
    assert scenario.model.penalty is scenario.model.sensing is scenario.crowds["A"].exits is None
    assert (scenario.numerics.cell_size, scenario.numerics.transport) == (0.5, "muscl")
    assert room(model={"speed": {"law": "weidmann"}}).model.speed.build() == cl.WeidmannSpeed()


def test_a_scenario_is_frozen():
    with pytest.raises(ValueError, match="frozen"):
        room().numerics.cell_size = 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"duration": math.nan}, "duration: .*finite"),
        ({"duration": math.inf}, "duration: .*finite"),
        ({"duration": 10**400}, "duration: .*finite"),
        ({"duration": 0}, "duration: .*more than zero"),
        ({"duration": True}, "duration: .*not True"),
        ({"duration": np.True_}, "duration: .*True"),
        ({"duration": "60 s"}, "duration: .*no unit"),
        ({"duration": "1,000"}, "Write 1.000 or 1000"),
        ({"duration": None}, "duration: this key is required"),
        ({"format": 2, "novelty": 1}, "format: .*newer crowdlib"),
        ({"numerics.cel_size": 1}, "numerics.cel_size: unknown key. Did you mean 'cell_size'"),
        ({"numerics.transport": "godunof"}, "Did you mean 'godunov'"),
        ({"numerics.headings": 6.5}, "whole number"),
        ({"numerics.headings": 10**6}, "numerics.headings: .*at most 1024"),
        ({"numerics.headings": 30}, "multiple of 4"),
        (
            {
                "crowds.B": {"start": {"area": box(6, 6, 7, 7), "people": 1}},
                "numerics.coupling": "pointwise",
                "model.planning": "gradient",
            },
            "pointwise needs optimal planning",
        ),
        ({"numerics.coupling": "pointwise"}, "numerics.coupling: .*two crowds"),
        ({"crowds.A.start.0.people": -1}, r"crowds.A.start.0.people: .*zero or more"),
        ({"crowds.A.start.0.people": None}, "neither"),
        ({"crowds.A.start.0.people": 1, "crowds.A.start.0.density": 1}, "both"),
        ({"crowds.A.start": []}, "crowds.A: .*nobody"),
        ({"crowds.A.exits": ["eats"]}, "crowds.A.exits: .*Did you mean 'east'"),
        ({"crowds.A.exits": []}, "empty"),
        ({"crowds.A.exits": ["east", "east"]}, "twice"),
        ({"crowds.A.inflows": [{"line": FLOOR, "rate": 1}]}, "inflows.0.line: .*must be a line"),
        (
            {"crowds.A.inflows": {"line": "LINESTRING (0 1, 0 2)", "rate": 1, "until": 0}},
            "until: .*after since",
        ),
        ({"crowds": {}}, "crowds: expected one or more"),
        ({"exits": {False: "LINESTRING (20 4, 20 6)"}}, "quotes"),
        ({"exits": {1: "LINESTRING (0 4, 0 6)", "1": "LINESTRING (0 1, 0 2)"}}, "twice"),
        ({"exits.east": box(0, 0, 1, 1).union(LineString([(5, 0), (6, 0)]))}, "Split"),
        ({"model.speed.max_density": 5}, "belongs to the linear or weidmann law"),
        ({"model.penalty.law": "linear"}, "model.penalty.beta: this key is required"),
        ({"model.sensing": SENSING | {"angle": 170}}, "radians.*2.9671"),
        ({"model.sensing": SENSING, "model.penalty.beta": 1}, "Remove one"),
        ({"model.sensing": SENSING, "model.planning": "gradient"}, "optimal planning"),
        ({"model": "drake"}, "model: expected keys"),
        ({"walkable": "plan.dxf"}, r"write \{file: plan.dxf\}"),
        ({"walkable": "POLYGON ((0 0, 2,5 0, 2,5 3, 0 0))"}, "decimal comma"),
        ({"walkable": "POLYGON ((0 0, nan 0, 2 3, 0 0))"}, "NaN"),
        ({"walkable": "POLYGON EMPTY"}, "no area"),
        ({"walkable": "LINESTRING (0 0, 9 0)"}, "no area"),
        ({"walkable": "GEOMETRYCOLLECTION (" * 10**5}, "nested"),
        ({"walkable": box(6.4, 50.9, 6.4004, 50.9002)}, "longitude and latitude"),
        ({"obstacles": [box(1, 1, 2, 2), 7]}, "obstacles.1: expected WKT"),
        ({"obstacles": [FLOOR]}, "cover the whole floor"),
        ({"crowds.B.free_speed": 1}, "nothing is named 'B'"),
        ({"crowds.A.start.2.people": 1}, "list of 1"),
        ({"duration.x": 1}, "single value"),
        ({"model..speed": 1}, "not a key path"),
    ],
)
def test_errors_name_the_key_and_the_cause(changes, message):
    with pytest.raises(cl.InputError, match=message):
        room().replace(changes)


def test_all_faults_are_reported_at_once():
    with pytest.raises(cl.InputError, match=r"(?s)duration: .*\nnumerics.cell_size: "):
        room(duration=-1, numerics={"cell_size": "fine"})


def test_a_start_above_the_maximum_is_refused_not_clipped():
    jam = room(model={"speed": {"law": "linear", "max_density": 4}})
    assert jam.replace({"crowds.A.start.0.people": 64}).crowds["A"].start[0].people == 64
    for changes in (
        {"crowds.A.start.0.density": 4.1},
        {"crowds.A.start.0.people": 65},
        {"crowds.A.start.0.people": 40, "obstacles": [box(1, 1, 3, 5)]},
        {"crowds.B": {"start": {"area": box(4, 4, 6, 6), "density": 3.5}}},
    ):
        with pytest.raises(cl.InputError, match="start.0: .* above the speed law's max_density"):
            jam.replace(changes)
    beside = jam.replace({"crowds.B": {"start": {"area": box(5, 1, 6, 5), "density": 3.5}}})
    assert list(beside.crowds) == ["A", "B"]


def test_an_absurd_density_under_drakes_law_is_pointed_out():
    with pytest.warns(cl.InputWarning, match="people was meant"):
        room().replace({"crowds.A.start.0.density": 200})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"exits.east": "LINESTRING (4 20, 6 20)"}, "exits.east: .*x and y swapped"),
        ({"exits.east": "LINESTRING (2000 400, 2000 600)"}, "exits.east: .*centimetres"),
        ({"crowds.A.start.0.area": box(1000, 1000, 5000, 5000)}, "area: .*millimetres"),
        ({"walkable": box(0, 0, 2000, 1000)}, "walkable: .*centimetres"),
    ],
)
def test_mixed_units_and_axes_are_named(changes, message):
    with pytest.raises(cl.InputError, match=message):
        room().replace(changes)


def test_a_whole_scenario_in_centimetres_is_pointed_out():
    with pytest.warns(cl.InputWarning, match="centimetres"):
        room(walkable=box(0, 0, 800, 500), exits={"door": "LINESTRING (800 200, 800 300)"})


@pytest.mark.parametrize(
    "outline",
    [
        "POLYGON ((0 0, 20 10, 20 0, 0 10, 0 0))",
        "LINESTRING (0 0, 20 10, 20 0, 0 10, 0 0)",
        "MULTILINESTRING ((0 0, 20 10), (20 0, 20 10), (20 0, 0 10), (0 10, 0 0))",
    ],
)
def test_a_self_crossing_outline_is_refused_with_the_place(outline):
    with pytest.raises(cl.InputError, match=r"walkable: .*crosses itself at \(10, 5\)"):
        room(walkable=outline)


@pytest.mark.parametrize(
    ("outline", "area", "message"),
    [
        ("POLYGON ((0 0, 20 0, 20 10, 0 10))", 200, "Closed an open outline"),
        ("LINESTRING (0 0, 20 0, 20 10, 0 10)", 200, "gap of 10 m"),
        ("MULTILINESTRING ((0 4, 0 0, 20 0, 20 4), (20 6, 20 10, 0 10, 0 6))", 200, "gap of 2 m"),
        (
            "MULTILINESTRING ((0 4, 0 0, 20 0, 20 10, 0 10, 0 6), (8 8, 9 8, 9 9, 8 8))",
            199.5,
            "gap",
        ),
        ("POLYGON ((0 0, 20 0, 25 0, 20 0, 20 10, 0 10, 0 0))", 200, "Mended"),
        (FLOOR[:-1] + ", (6 6, 8 6, 8 8, 6 8, 6 6), (7 7, 9 7, 9 9, 7 9, 7 7))", 193, "Mended"),
        (FLOOR[:-1] + ", (6 0, 8 0, 8 2, 6 2, 6 0))", 196, "Mended"),
        (f"GEOMETRYCOLLECTION (POLYGON ((1 1, 2 2, 3 3, 1 1)), {FLOOR})", 200, "no area"),
        (f"GEOMETRYCOLLECTION (POINT (1 1), {FLOOR})", 200, "Skipped a point"),
        (f"GEOMETRYCOLLECTION (LINESTRING (30 0, 31 0), {FLOOR})", 200, "skipped 1 line"),
    ],
)
def test_untidy_outlines_are_mended_aloud(outline, area, message):
    with pytest.warns(cl.InputWarning, match=message) as caught:
        scenario = room(walkable=outline)
    assert caught[0].filename == __file__
    assert scenario.walkable.is_valid
    assert scenario.walkable.area == pytest.approx(area)
    assert scenario.replace({}) == scenario  # and is not warned of again


def test_a_partition_drawn_with_the_outline_stays_a_wall():
    with pytest.warns(cl.InputWarning, match="as thin walls"):
        scenario = room(walkable="MULTILINESTRING ((0 0, 20 0, 20 10, 0 10, 0 0), (9 0, 9 8))")
    assert scenario.walkable.equals(box(0, 0, 20, 10))
    assert scenario.obstacles[0].equals(LineString([(9, 0), (9, 8)]))


def test_touching_and_overlapping_obstacles():
    blocks = [box(6, 6, 8, 8), box(8, 6, 9, 8), box(7, 7, 10, 9)]
    for given in (blocks, shapely.MultiPolygon(blocks)):
        obstacles = room(obstacles=given).obstacles
        assert shapely.is_valid(obstacles).all()
        assert shapely.union_all(obstacles).area == 10


def test_heights_are_ignored_and_an_exit_may_be_called_file():
    scenario = room(exits={"file": "LINESTRING Z (20 4 3, 20 6 3)"})
    assert scenario.exits == {"file": LineString([(20, 4), (20, 6)])}


def test_replace_leaves_the_original_and_creates_missing_parts():
    scenario = room()
    line = LineString([(0, 1), (0, 2)])
    changed = scenario.replace(
        {"model.penalty.beta": 0.3, "crowds.A.inflows.0.line": line, "crowds.A.inflows.0.rate": 1}
    )
    assert scenario == room()
    assert changed.model.penalty.build() == cl.SquaredPenalty(0.3)
    assert changed.crowds["A"].inflows[0].line == line
    assert changed.replace({"model.penalty": None, "crowds.A.inflows.0": None}) == scenario
    assert changed.replace({"model.penalty.law": "none"}).model.penalty is None


def test_replace_changes_a_law_or_the_kind_of_amount():
    fast = room(model={"speed": {"free_speed": 1.5, "alpha": 0.1}})
    for changes in (
        {"model.speed.law": "linear", "model.speed.max_density": 4},
        {"model.speed.max_density": 4, "model.speed.law": "linear"},
    ):
        law = fast.replace(changes).model.speed.build()
        assert law == cl.LinearSpeed(free_speed=1.5, max_density=4)
    with pytest.raises(cl.InputError, match="belongs to the drake law"):
        fast.replace({"model.speed.alpha": 0.2, "model.speed.law": "linear"})
    start = fast.replace({"crowds.A.start.0.density": 2}).crowds["A"].start[0]
    assert (start.people, start.density) == (None, 2)


def test_replace_reaches_names_with_dots_and_removes_exits():
    scenario = room(exits={"1.5": "LINESTRING (20 4, 20 6)", "1": "LINESTRING (0 4, 0 6)"})
    assert list(scenario.replace({"exits.1.5": None}).exits) == ["1"]


@pytest.mark.parametrize("seed", range(5))
def test_yaml_and_pickle_lose_nothing(seed, tmp_path):
    random = np.random.default_rng(seed)
    corners = np.array([(0, 0), (20, 0), (20, 10), (0, 10)]) + random.random((4, 2)) / 1e3
    names = ["no", "1", "1e3", "null", "~", "<<", "a: b", "#x", "Süd 北", "=1+1", "<b>", "none"]
    scenario = room(
        duration=np.float32(random.random()),
        walkable=Polygon(corners, [shapely.Point(10, 5).buffer(random.random()).exterior]),
        obstacles=[LineString(random.random((3, 2)) * 1e-7), box(6, 6, 7, 7) | box(8, 8, 9, 9)],
        exits={name: LineString(corners[1:3]) for name in names},
        crowds={
            name: {"exits": [name], "start": {"area": box(1, 1, 5, 5), "people": np.int64(2)}}
            for name in names
        },
        model={"penalty": {"beta": 1e-7 * random.random()}},
        numerics={"headings": np.uint8(16)},
    )
    file = tmp_path / "again.yml"
    file.write_text(scenario.to_yaml(), encoding="utf-8")
    again = cl.load_scenario(file)
    assert again == scenario == pickle.loads(pickle.dumps(scenario))
    assert list(again.exits) == names
    assert again.to_yaml() == scenario.to_yaml()
    assert again != scenario.replace({"duration": 2})


@pytest.mark.parametrize(
    ("key", "keys"),
    [
        ("speed", {"law": "linear", "free_speed": 1.2, "max_density": 5}),
        ("penalty", {"law": "linear", "beta": 0.1}),
        ("sensing", {"strength": 0.1, "radius": 1, "angle": 2, "cutoff": 5, "method": "linear"}),
    ],
)
def test_dict_gives_back_the_keys_of_a_model(key, keys):
    scenario = room(model={key: keys})
    assert dict(getattr(scenario.model, key)) == keys
    assert cl.Scenario(**scenario.model_dump()) == scenario
