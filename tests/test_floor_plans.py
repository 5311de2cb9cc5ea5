"""Floor plans in DXF, GeoJSON and WKT, checked against shapes of known area."""

import json
import math
import sys
import warnings
from pathlib import Path

import ezdxf
import pytest
import shapely
from shapely import LineString, box
from shapely.geometry import mapping

import crowdlib as cl

CORNERS = [(0, 0), (20, 0), (20, 10), (0, 10)]
HALL = box(0, 0, 20, 10)
PUBLIC_PLANS = Path(__file__).parents[2] / "shared" / "data" / "floorplans"


@pytest.fixture
def document():
    return ezdxf.new(units=ezdxf.units.M)


@pytest.fixture
def save(tmp_path):
    def save(content, name="plan.dxf", **options):
        file = tmp_path / name
        if isinstance(content, str):
            file.write_text(content, encoding="utf-8")
        else:
            content.saveas(file, **options)
        return file

    return save


def outline(space, points, layer="0", close=True):
    space.add_lwpolyline(points, close=close, dxfattribs={"layer": layer})


def scenario_from(file, **keys):
    plan = {"file": file}
    crowds = {"A": {"start": {"area": plan, "density": 1}}}
    defaults = {"duration": 600, "walkable": plan, "exits": plan, "crowds": crowds}
    return cl.Scenario(**defaults | keys)


def collection(*features, **members):
    features = [
        {"type": "Feature", "properties": properties, "geometry": shape and mapping(shape)}
        for properties, shape in features
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def test_jupedsim_layers_need_no_naming(document, save):
    space = document.modelspace()
    outline(space, CORNERS, "JPS-WalkableArea")
    outline(space, box(9, 4, 11, 6).exterior.coords, "jps-obstacles")
    outline(space, box(9.5, 4.5, 10, 5).exterior.coords, "jps-obstacles")
    space.add_line((14, 0), (14, 3), {"layer": "jps-obstacles"})
    outline(space, box(1, 1, 5, 5).exterior.coords, "jps-distributions")
    for ends in [((20, 4), (20, 6)), ((0, 8), (0, 9)), ((7, 0), (8, 0))]:
        space.add_line(*ends, {"layer": "jps-exits"})
    space.add_text("main door", dxfattribs={"layer": "jps-exits", "insert": (21, 5)})
    space.add_circle((3, 3), 1, {"layer": "furniture"})
    file = save(document)
    scenario = scenario_from(file)
    assert scenario.walkable.equals(HALL)
    assert [(shape.area, shape.length) for shape in scenario.obstacles] == [(4, 8), (0, 3)]
    assert {name: door.bounds for name, door in scenario.exits.items()} == {
        "exit_1": (0, 8, 0, 9),
        "exit_2": (7, 0, 8, 0),
        "main door": (20, 4, 20, 6),
    }
    assert scenario.crowds["A"].start[0].area.area == 16
    assert scenario_from(file, obstacles={"file": file}) == scenario
    assert scenario_from(file, walkable={"file": file, "layer": "walkablearea"}).obstacles == ()
    assert cl.read_shape(file).area == 196
    with pytest.raises(cl.InputError, match="Did you mean 'furniture'"):
        cl.read_shape(file, layer="furnture")


def test_loose_lines_an_arc_and_a_column(document, save):
    space = document.modelspace()
    space.add_line((0, 0), (20, 0.0002))
    space.add_line((0, 10), (20, 10))
    space.add_line((0, 10), (0, 0))
    space.add_arc((20, 5), 5, -90, 90)
    space.add_circle((5, 5), 1)
    shape = cl.read_shape(save(document))
    assert shape.area == pytest.approx(200 + 12.5 * math.pi - math.pi, abs=0.03)
    assert len(shape.interiors) == 1


def test_bulges_ellipses_old_polylines_and_islands(document, save):
    space = document.modelspace()
    space.add_lwpolyline([(0, 0, 0), (20, 0, 1), (20, 10, 0), (0, 10, 0)], "xyb", close=True)
    space.add_ellipse((10, 5), (4, 0), 0.5)
    for _ in range(2):
        space.add_polyline2d([(9, 4), (11, 4), (11, 6), (9, 6)], close=True)
    area = cl.read_shape(save(document)).area
    assert area == pytest.approx(200 + 12.5 * math.pi - 8 * math.pi + 4, abs=0.05)


def test_blocks_are_moved_turned_mirrored_and_repeated(document, save):
    outline(document.blocks.new("seat", base_point=(7, 7)), [(7, 7), (9, 7), (9, 8), (7, 8)])
    document.blocks.new("row").add_blockref("seat", (1, 0), {"rotation": 90})
    space = document.modelspace()
    space.add_blockref("row", (10, 0), {"layer": "seats", "xscale": -2})
    space.add_blockref("seat", (0, 5), {"layer": "seats"}).grid((1, 2), (1, 3))
    expected = box(8, 0, 10, 2) | box(0, 5, 2, 6) | box(3, 5, 5, 6)
    shape = cl.read_shape(save(document), layer="SEATS")
    assert shape.symmetric_difference(expected).area < 1e-9


def test_blocks_that_loop_or_multiply_are_refused(document, save):
    document.blocks.new("b0").add_line((0, 0), (1, 0))
    for level in range(1, 10):
        block = document.blocks.new(f"b{level}")
        for _ in range(10):
            block.add_blockref(f"b{level - 1}", (0, 0))
    document.modelspace().add_blockref("b9", (0, 0))
    with pytest.raises(cl.InputError, match="200,000 entities"):
        cl.read_shape(save(document))
    document.blocks["b0"].add_blockref("b9", (0, 0))
    with pytest.raises(cl.InputError, match="in a loop"):
        cl.read_shape(save(document))


def test_skipped_entities_are_reported(document, save):
    space = document.modelspace()
    outline(space, CORNERS)
    space.add_hatch()
    space.add_point((1, 1))
    space.add_blockref("elsewhere", (0, 0))
    space.add_text("hall")
    with pytest.warns(cl.InputWarning, match="skipped") as caught:
        assert cl.read_shape(save(document)).equals(HALL)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(kind in said for kind in ("1 HATCH", "1 POINT", "external block", "1 TEXT"))


@pytest.mark.parametrize(
    ("declared", "size", "units", "outcome"),
    [
        (4, 1000, None, 200),
        (5, 100, None, 200),
        (2, 1, None, 200 * 0.3048**2),
        (0, 1, None, 200),
        (4, 1, "metres", 200),
        (6, 100, "CM", 200),
        (4, 1, None, "declares mm.*units: m \\(20 m across"),
        (0, 100, None, "declares no units.*units: cm"),
        (6, 1000, None, "declares m,.*units: mm"),
        (3, 1, None, "unit code 3"),
        (6, 1, "furlong", "not a unit"),
    ],
)
def test_units(document, save, declared, size, units, outcome):
    document.units = declared
    outline(document.modelspace(), [(x * size, y * size) for x, y in CORNERS])
    if isinstance(outcome, str):
        with pytest.raises(cl.InputError, match=outcome):
            cl.read_shape(save(document), units=units)
    else:
        assert cl.read_shape(save(document), units=units).area == pytest.approx(outcome)


def test_survey_coordinates_give_the_same_run(document, save):
    times = []
    for east, north in [(0, 0), (32_412_345.25, 5_642_123.5)]:
        space = document.modelspace()
        space.delete_all_entities()
        for shape, layer in [(HALL, "walkable"), (box(1, 1, 5, 5), "start")]:
            outline(space, [(x + east, y + north) for x, y in shape.exterior.coords], layer)
        space.add_circle((10 + east, 5 + north), 1, {"layer": "obstacles"})
        space.add_line((20 + east, 4 + north), (20 + east, 6 + north), {"layer": "exits"})
        scenario = scenario_from(save(document))
        assert scenario.obstacles[0].area == pytest.approx(math.pi, rel=1e-3)
        times.append(cl.evacuation_time(cl.simulate(scenario)))
    assert times[1] == pytest.approx(times[0], rel=1e-3)


def test_a_layer_of_walls_may_repeat_the_outline(document, save):
    space = document.modelspace()
    outline(space, CORNERS, "walls")
    space.add_line((9, 0), (9, 8), {"layer": "walls"})
    walls = {"file": save(document), "layer": "walls"}
    crowds = {"A": {"start": {"area": box(1, 1, 2, 2), "people": 1}}}
    rest = {"walkable": HALL, "exits": {"door": "LINESTRING (20 4, 20 6)"}, "crowds": crowds}
    with pytest.warns(cl.InputWarning, match="outline around the floor"):
        scenario = scenario_from(None, obstacles=walls, **rest)
    assert shapely.union_all(scenario.obstacles).equals(LineString([(9, 0), (9, 8)]))


@pytest.mark.parametrize(("version", "form"), [("R12", "asc"), ("R2000", "asc"), ("R2018", "bin")])
def test_old_and_binary_dxf_keep_their_accents(save, version, form):
    with warnings.catch_warnings(action="ignore"):
        document = ezdxf.new(version)
    document.encoding = "cp1251"
    document.modelspace().add_polyline2d(CORNERS, close=True, dxfattribs={"layer": "Зал 北"})
    assert cl.read_shape(save(document, fmt=form), layer="зал 北").equals(HALL)


def test_a_stray_byte_leaves_a_dxf_in_its_code_page(save):
    document = ezdxf.new("R2000", units=ezdxf.units.M)
    document.encoding = "cp1251"
    document.modelspace().add_lwpolyline(CORNERS, close=True, dxfattribs={"layer": "Зал"})
    file = save(document)
    file.write_bytes(b"999\n\x98\n" + file.read_bytes())  # a comment, with no letter of cp1251
    assert cl.read_shape(file, layer="Зал").equals(HALL)


def test_damaged_dxf_is_never_read_in_part(document, save):
    outline(document.modelspace(), [(0, 0), (20.5, 0), (20.5, 10), (0, 10)])
    text = save(document).read_text(encoding="utf-8")
    for damaged in (text[: text.index("20.5")], text.replace("20.5", "20,5"), "hello", ""):
        with pytest.raises(cl.InputError, match="not readable DXF|no shapes"):
            cl.read_shape(save(damaged))


def test_dxf_as_text_editors_save_it(document, save):
    outline(document.modelspace(), CORNERS)
    file = save(document)
    text = file.read_text(encoding="utf-8")
    for line_end, encoding in [("\r", "utf-8-sig"), ("  \r\n", "utf-16")]:
        file.write_bytes(text.replace("\n", line_end).encode(encoding))
        assert cl.read_shape(file).equals(HALL)


def test_a_missing_extra_names_the_command(save, monkeypatch):
    monkeypatch.setitem(sys.modules, "ezdxf", None)
    with pytest.raises(cl.InputError, match="pip install ezdxf"):
        cl.read_shape(save("0\nEOF\n"))


def test_geojson_layers_and_names(save):
    text = collection(
        ({"Layer": "walkable"}, HALL),
        ({"layer": "exits", "name": 1}, LineString([(0, 4), (0, 6)])),
        ({"layer": "exits", "name": "east"}, LineString([(20, 1), (20, 2)])),
        ({"layer": "exits", "name": "east"}, LineString([(20, 8), (20, 9)])),
        ({"name": "start"}, box(1, 1, 5, 5)),
        ({"name": "start"}, None),
    )
    with pytest.warns(cl.InputWarning, match="1 feature without geometry"):
        scenario = scenario_from(save(text, "plan.GeoJSON"))
    assert scenario.walkable == HALL
    assert {name: door.length for name, door in scenario.exits.items()} == {"1": 2, "east": 2}


def test_wkt_files_with_several_shapes(save):
    text = f"# two rooms\n{HALL.wkt}\n\nSRID=25832;polygon ((20 0, 30 0,\n 30 10, 20 10, 20 0))\n"
    assert cl.read_shape(save(text, "plan.wkt")).equals(box(0, 0, 30, 10))


DEGREES = box(6.4, 50.9, 6.4004, 50.9002)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.wkt", DEGREES.wkt, "longitude and latitude"),
        ("a.wkt", "SRID=4326;" + HALL.wkt, "longitude and latitude"),
        ("a.json", collection(({}, HALL), crs={"properties": {"name": "EPSG:9"}}), "unknown"),
        ("a.json", collection(({"layer": "a"}, HALL), ({"layer": "b"}, HALL)), "one of: 'a', 'b'"),
        ("a.json", '{"type": "Polygon",\n"coordinates": [[0, 0],]}', "line 2: not valid JSON"),
        ("a.json", '{"type": "LineString", "coordinates": [[0, 0], [2,5, 3,5]]}', "position"),
        ("a.json", '{"type": "LineString", "coordinates": [[0, 0], [NaN, 3]]}', "NaN"),
        ("a.json", '{"type": "LineString", "type": "Point"}', "repeated"),
        ("a.json", '{"type": "Polgon"}', "Did you mean 'Polygon'"),
        ("a.json", "[" * 10**5, "nested"),
        ("a.wkt", HALL.wkt + "\nPOLYGON ((0 0, 1 1", "line 2: .*not WKT"),
        ("a.wkt", "POLYGON ((0 0, 4 2, 4 0, 0 2, 0 0))", r"crosses itself at \(2, 1\)"),
        ("a.wkt", "POINT (1 2)\nLINESTRING (0 0, 1e999 1)", "infinite"),
        ("a.wkt", "", "no shapes"),
        ("a.dwg", "", "Export it as DXF"),
    ],
    ids=lambda text: text[:10],
)
def test_plans_that_are_refused(save, name, text, message):
    with pytest.raises(cl.InputError, match=f"{name}.*{message}"):
        cl.read_shape(save(text, name))


def public_plan(name):
    if not (PUBLIC_PLANS / name).exists():
        pytest.skip(f"JuPedSim's example plan {name} is not in {PUBLIC_PLANS}")
    return PUBLIC_PLANS / name


def assert_empties(scenario):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At 0.5 m the grid")  # slits behind furniture close
        result = cl.simulate(scenario.replace({"numerics.save_every": 20}))
    inside = result.inside.sum("crowd")
    assert inside[0] > 1
    assert inside[-1] < 0.01
    assert result.time[-1] < scenario.duration


def test_the_gallery_empties():
    with pytest.warns(cl.InputWarning, match="Skipped"):
        scenario = scenario_from(public_plan("Gallery.dxf"))
    assert len(scenario.exits) == 2
    assert_empties(scenario)


def test_turns_empties_once_its_units_are_given():
    file = public_plan("turns.dxf")
    with pytest.raises(cl.InputError, match="declares mm.*units: m"):
        scenario_from(file)
    assert_empties(scenario_from(file, walkable={"file": file, "units": "m"}))


def test_the_university_building_empties():
    scenario = scenario_from(
        public_plan("BUW.wkt"),
        exits={
            "south": "LINESTRING (30.01 8.27, 32.07 8.27)",
            "east": "LINESTRING (58.73 26.8, 58.73 28.85)",
        },
        crowds={"A": {"start": {"area": box(12, 23, 26, 37), "people": 200}}},
    )
    assert len(scenario.walkable.interiors) == 40
    assert_empties(scenario)
