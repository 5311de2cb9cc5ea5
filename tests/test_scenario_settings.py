"""What ``--set`` makes of a scenario, whether or not its file is valid without the changes."""

import json
from pathlib import Path

import pytest
import shapely
from shapely import LineString, box

import crowdlib as cl
from crowdlib._cli.main import main

pytestmark = pytest.mark.filterwarnings("always::crowdlib.InputWarning")

RESULT = str(Path(__file__).parent / "format_1" / "result.nc")
HALL = box(0, 0, 12, 8)
COLUMNS = [box(3, 3, 4, 4), box(8, 3, 9, 4)]
RAIL = LineString([(1, 1), (1, 2)])
EAST, WEST = "LINESTRING (12 3, 12 4)", "LINESTRING (0 3, 0 4)"
NORTH = "LINESTRING (5 8, 6 8)"
# The walls have gaps at the east and west exits, and at an entrance in the south.
PLAN = [
    ("walls", "", LineString([(0, 4), (0, 8), (12, 8), (12, 4)])),
    ("walls", "", LineString([(0, 3), (0, 0), (5, 0)])),
    ("walls", "", LineString([(6, 0), (12, 0), (12, 3)])),
    ("doors", "east", shapely.from_wkt(EAST)),
    ("doors", "west", shapely.from_wkt(WEST)),
    ("stands", "", COLUMNS[0]),
    ("stands", "", RAIL),
    ("two rooms", "", LineString(HALL.exterior.coords)),
    ("two rooms", "", LineString([(6, 0), (6, 8)])),
    ("yard", "", LineString([(0, 0), (-5, 0), (-5, 8), (-2, 8)])),
]
PLAIN = f"""\
duration: 60
walkable: {HALL.wkt}
exits: {{east: "{EAST}", west: "{WEST}"}}
crowds:
  A: {{start: {{people: 10}}, exits: [east]}}
  B: {{inflows: {{line: "LINESTRING (5 0, 6 0)", rate: 1}}}}
"""
WALLED = PLAIN.replace(HALL.wkt, "{file: plan.geojson, walls: walls, units: m}")
DRAWN = WALLED.replace(PLAIN.splitlines()[2], "exits: {file: plan.geojson, layer: doors}")
STANDS = PLAIN + "obstacles: {file: plan.geojson, layer: stands, units: m}\n"
DIVIDED = WALLED.replace("walls: walls", "walls: two rooms").partition("  B:")[0]
TWO_ROOMS = DIVIDED.replace(f', west: "{WEST}"', "")


@pytest.fixture
def changed(tmp_path, monkeypatch, capsys):
    """The scenario that ``check`` is handed, or its errors. Files are not in the working folder."""
    features = [
        {
            "type": "Feature",
            "properties": {"layer": layer, "name": name},
            "geometry": shapely.geometry.mapping(shape),
        }
        for layer, name, shape in PLAN
    ]
    (tmp_path / "site").mkdir()
    monkeypatch.chdir(tmp_path)
    Path("site/plan.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features}), encoding="utf-8"
    )
    seen = []
    monkeypatch.setattr("crowdlib._cli.check.check", lambda s, out: seen.append(s) or {})

    def run(source, *settings, status=0):
        if "\n" in source:
            Path("site/s.yml").write_text(source, encoding="cp1252")
            source = "site/s.yml"
        assert main(["check", source, "--json", "--set", *settings]) == status
        run.errors = capsys.readouterr().err
        return run.errors if status else seen.pop()

    return run


def unfinished(text):
    return text.replace("duration: 60\n", "")


@pytest.mark.parametrize(
    ("valid", "fault", "mend"),
    [
        (PLAIN, ("duration: 60\n", ""), "duration=60"),
        (DRAWN, (", units: m", ", units: mm"), "walkable.units=m"),
        (
            PLAIN + "model: {speed: {law: linear}}",
            ("people: 10", "people: 9000"),
            "crowds.A.start.0.people=10",
        ),
        (WALLED, (f', west: "{WEST}"', ""), f"exits.west={WEST}"),
        (WALLED, (WEST, "LINESTRING (0 3)"), f"exits.west={WEST}"),
        (WALLED, (WEST, NORTH), f"exits.west={WEST}"),
        (WALLED, ("  B:", "  C: {inflows: {line: x}}\n  B:"), "crowds.C=none"),
        (DRAWN, ("layer: doors", "layer: stands"), "exits.layer=doors"),
        (STANDS, ("layer: stands", "layer: seats"), "obstacles.0.layer=stands"),
        (PLAIN, ("crowds:", "obstacles: {file: lost.dxf}\ncrowds:"), "obstacles.0=none"),
        (PLAIN, ("crowds:", "obstacles: {layer: x}\ncrowds:"), "obstacles=none"),
        (PLAIN, (HALL.wkt, "{file: lost.dxf}"), f"walkable={HALL.wkt}"),
        (
            PLAIN + "model: {speed: {law: weidmann, gamma: 2}}",
            ("law: weidmann, ", ""),
            "model.speed.law=weidmann",
        ),
    ],
    ids=range(13),
)
def test_a_setting_mends_a_file(changed, valid, fault, mend):
    changed(valid.replace(*fault), "format=1", status=2)
    assert changed(valid.replace(*fault), mend) == changed(valid, "format=1")


@pytest.mark.parametrize("text", [WALLED, DRAWN], ids=["typed exits", "drawn exits"])
@pytest.mark.parametrize(
    ("settings", "exits"),
    [
        (["exits.west=none"], {"east": EAST}),
        ([f"exits.west={NORTH}"], {"east": EAST, "west": NORTH}),
        ([f"exits.new={NORTH}"], {"east": EAST, "west": WEST, "new": NORTH}),
        (["crowds.B=none"], {"east": EAST, "west": WEST}),
    ],
    ids=["remove", "move", "add", "no entrance"],
)
def test_walls_stay_closed_when_a_door_changes(changed, text, settings, exits):
    scenario = changed(text, *settings)
    assert scenario.walkable.equals(HALL)
    assert {name: line.wkt for name, line in scenario.exits.items()} == exits
    assert ("B" in scenario.crowds) == (settings != ["crowds.B=none"])


@pytest.mark.parametrize("text", [WALLED, DRAWN], ids=["typed exits", "drawn exits"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_crowd_takes_a_new_exit_in_either_order(changed, text, order):
    settings = ["exits.east=none", f"exits.new={NORTH}", "crowds.A.exits=[new]"]
    scenario = changed(text, *settings[::order])
    assert (list(scenario.exits), scenario.crowds["A"].exits) == (["west", "new"], ("new",))
    assert scenario.walkable.equals(HALL)


def test_a_drawn_exit_is_removed_from_a_mended_file(changed):
    mended = changed(unfinished(DRAWN), "exits.west=none", "duration=60")
    assert mended == changed(DRAWN, "exits.west=none")


def test_obstacles_count_as_read(changed):
    for text in STANDS, unfinished(STANDS):
        (left,) = changed(text, "duration=5", "obstacles.0=none").obstacles
        assert left.equals(RAIL)


def test_a_new_exit_opens_a_closed_room(changed):
    for text in TWO_ROOMS, unfinished(TWO_ROOMS):
        assert changed(text, "duration=5").walkable.equals(box(6, 0, 12, 8))
        assert changed(text, "duration=5", f"exits.west={WEST}").walkable.equals(HALL)


def test_removing_the_exit_of_an_open_yard_mends_a_file(changed):
    text = DIVIDED.replace("walls: two rooms", "walls: [two rooms, yard]")
    text = text.replace(WEST, "LINESTRING (-5 3, -5 4)")
    assert "opening to the outside" in changed(text, "format=1", status=2)
    assert changed(text, "exits.west=none").walkable.equals(box(6, 0, 12, 8))


def test_a_setting_reaches_into_an_earlier_one(changed):
    settings = "obstacles=[{file: site/plan.geojson, units: m}]", "obstacles.0.layer=stands"
    assert changed(PLAIN, *settings) == changed(STANDS, "format=1")


def test_a_new_law_keeps_shared_defaults(changed):
    for text in PLAIN, unfinished(PLAIN):
        scenario = changed(text, "duration=5", "model.speed.law=weidmann")
        assert scenario.model.speed == cl.WeidmannSpeed(free_speed=1)


TABLE = "model: {speed: {law: table, density: [0, 5], speed: [1, 0], free_speed: 2}}"
LIKE_REPLACE = [
    (PLAIN + TABLE, {"model.speed.law": "linear"}),
    (PLAIN + TABLE, {"model.speed.speed": [1.5, 0]}),
    (PLAIN + "model: {penalty: None}", {"model.penalty.beta": 0.1}),
    (PLAIN.replace("[east]", "east"), {"crowds.A.exits.1": "west"}),
    (PLAIN.replace("[east]", "none"), {"crowds.A.exits.0": "west"}),
    (PLAIN.replace("west:", '"Su\\u0308d":'), {"exits.Süd": NORTH}),
    (PLAIN, {"exits.file": NORTH}),
    (STANDS, {"obstacles.2": COLUMNS[1].wkt}),
    (DIVIDED, {"obstacles": None}),
    (DIVIDED, {"obstacles.0": COLUMNS[1].wkt}),
    (DIVIDED, {"exits.west": None}),
    (WALLED, {"exits.west": NORTH}),
    (WALLED, {"exits": {"east": EAST}}),
    (DRAWN, {"exits": {"east": EAST}}),
    (WALLED, {"crowds.B.inflows.0.line": NORTH}),
    (WALLED, {"crowds.B.inflows": None, "crowds.B.start.0.people": 3}),
]


@pytest.mark.parametrize(("text", "changes"), LIKE_REPLACE, ids=range(len(LIKE_REPLACE)))
def test_valid_and_mended_files_change_as_by_replace(changed, text, changes):
    expected = changed(text, "format=1").replace(changes)
    settings = [
        f"{key}={json.dumps(value) if isinstance(value, dict) else value or 'none'}"
        for key, value in changes.items()
    ]
    assert changed(text, *settings) == expected
    assert changed(unfinished(text), "duration=60", *settings) == expected


@pytest.mark.parametrize("source", ["lanes", RESULT], ids=["example", "result"])
def test_an_example_or_a_result_changes_as_by_replace(changed, source):
    changes = {"duration": 7, "model.speed.law": "weidmann"}
    scenario = changed(source, *(f"{key}={value}" for key, value in changes.items()))
    assert scenario == cl.load_scenario(source).replace(changes)
    assert "more than zero" in changed(source, "duration=-1", status=2)


@pytest.mark.parametrize("text", [PLAIN, unfinished(PLAIN)], ids=["valid", "mended"])
def test_a_file_in_a_setting_is_found_from_the_working_folder(changed, text):
    Path("column.wkt").write_text(COLUMNS[0].wkt, encoding="utf-8")
    Path("site/column.wkt").write_text(COLUMNS[1].wkt, encoding="utf-8")
    (obstacle,) = changed(text, "duration=5", "obstacles=[{file: column.wkt}]").obstacles
    assert obstacle.equals(COLUMNS[0])


@pytest.mark.parametrize("text", [PLAIN, unfinished(PLAIN)], ids=["valid", "mended"])
def test_each_warning_is_said_once(changed, text):
    changed(text.replace("people: 10", "people: 9000") + "# Süd", "duration=5")
    guess, density = changed.errors.splitlines()
    assert "Windows-1252" in guess and "more than any real crowd" in density


def test_errors_give_the_line(changed):
    assert "s.yml, line 1: duration: " in changed(PLAIN, "duration=-1", status=2)
    faulty = PLAIN.replace("rate: 1", "rate: fast")
    assert "line 6: crowds.B.inflows.0.rate: " in changed(faulty, "duration=5", status=2)
    assert "line 5: crowds.A.exits: " in changed(DRAWN, "exits.east=none", status=2)
    lost = PLAIN + "obstacles: {file: lost.dxf}"
    assert "line 7: obstacles.0: " in changed(lost, f"obstacles.1={RAIL.wkt}", status=2)
