"""Drawings as architects save them: walls, blocks, hatches, doors, levels and map projections."""

import itertools
import json
import re
import sys

import ezdxf
import numpy as np
import pyproj
import pytest
import shapely
from ezdxf.enums import TextEntityAlignment
from ezdxf.xclip import XClip
from shapely import LineString, affinity, box

import crowdlib as cl
from crowdlib._cli.main import main
from crowdlib._floor_plans.layers import FloorPlan
from crowdlib._grid.building import build_grid

DOOR = LineString([(12, 3), (12, 4)])
# A building of 12 × 8 m with walls of 0.3 m, a partition with a doorway, a column and a door.
ROOMS = box(0.3, 0.3, 11.7, 7.7) - box(6, 0, 6.2, 3) - box(6, 4, 6.2, 8) - box(9, 5, 9.4, 5.4)
FLOOR = ROOMS | box(11.7, 3, 12, 4)
WALLS = box(0, 0, 12, 8) - FLOOR


def on(layer):
    return {"layer": layer}


@pytest.fixture
def document():
    return ezdxf.new(units=ezdxf.units.M)


@pytest.fixture
def saved(document, tmp_path):
    def save():
        document.saveas(tmp_path / "plan.dxf")
        return tmp_path / "plan.dxf"

    return save


def rings(shape):
    return [ring.coords[:-1] for ring in shapely.get_rings(shapely.get_parts(shape))]


def outline(space, shape, layer):
    for ring in rings(shape):
        space.add_lwpolyline(ring, close=True, dxfattribs=on(layer))


def loose(space, shape, layer, short=0.0, ends=True):
    for ring in rings(shape):
        for a, b in zip(np.array(ring), np.roll(ring, -1, axis=0), strict=True):
            length = np.hypot(*(b - a))
            if ends or length > 0.35:
                space.add_line(a, b - (b - a) * short / length, on(layer))


def hatched(space, shape, layer):
    hatch = space.add_hatch(dxfattribs=on(layer))
    for ring in rings(shape):
        hatch.paths.add_polyline_path(ring, flags=0)
    hatch.dxf.hatch_style = 0
    return hatch


def scenario(walkable, exits=None, **keys):
    crowds = {"A": {"start": {"people": 50}}}
    defaults = {"duration": 200, "exits": exits or {"door": DOOR}, "crowds": crowds}
    return cl.Scenario(walkable=walkable, **defaults | keys)


HABITS = {
    "outlines": outline,
    "loose lines": loose,
    "lines that fall short": lambda *given: loose(*given, short=0.03),
    "open ends": lambda *given: loose(*given, ends=False),
    "hatches": hatched,
    "hatches and outlines": lambda *given: (hatched(*given), outline(*given)),
}


@pytest.mark.parametrize("angle", [0, 27])
@pytest.mark.parametrize("habit", HABITS)
def test_walls_enclose_the_same_floor_however_they_are_drawn(document, saved, habit, angle):
    def turn(shape):
        return affinity.translate(affinity.rotate(shape, angle, origin=(0, 0)), 5e5, 4e6)

    HABITS[habit](document.modelspace(), turn(WALLS), "A-WALL")
    room = scenario({"file": saved(), "walls": "a-wall"}, {"door": turn(DOOR)})
    exact = habit != "lines that fall short"
    assert (room.walkable ^ turn(FLOOR)).area < (0.005 if exact else 0.4)
    assert build_grid(room).doors["door"].width == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "door",
    [
        LineString([(11.7, 3), (11.7, 4)]),
        LineString([(11.85, 2.9), (11.85, 4.1)]),
        LineString([(11.85, 3.003), (11.85, 3.997)]),
        box(11.7, 3, 12, 4),
        box(11.3, 3, 12.4, 4),
    ],
)
@pytest.mark.parametrize("habit", ["outlines", "open ends"])
def test_an_exit_may_close_its_opening_in_any_way(document, saved, door, habit, recwarn):
    HABITS[habit](document.modelspace(), WALLS, "A-WALL")
    room = scenario({"file": saved(), "walls": "A-WALL"}, {"door": door})
    assert room.walkable.buffer(1e-3).covers(ROOMS) and FLOOR.buffer(1e-3).covers(room.walkable)
    assert build_grid(room).doors["door"].width == pytest.approx(1, abs=0.05)


def test_a_run_from_walls_equals_the_run_from_its_floor_and_reruns(document, saved):
    hatched(document.modelspace(), WALLS, "A-WALL")
    result = cl.simulate(scenario({"file": (file := saved()), "walls": "A-WALL"}))
    file.unlink()
    expected = cl.evacuation_time(cl.simulate(scenario(FLOOR)))
    assert cl.evacuation_time(result) == pytest.approx(expected, rel=0.01)
    assert cl.simulate(result).identical(result)


def test_multilines_single_lines_windows_and_entrances(document, saved):
    space = document.modelspace()
    corners = (
        [(12, 4), (12, 8), (0, 8), (0, 5)],
        [(0, 3), (0, 0), (4, 0)],
        [(6, 0), (12, 0), (12, 3)],
    )
    for points in corners:
        wall = space.add_mline(points, dxfattribs=on("walls"))
        wall.set_justification(wall.ZERO)
        wall.set_scale_factor(0.2)
    space.add_line((8, 0), (8, 5), on("walls"))
    space.add_line((4, 0), (6, 0), on("windows"))
    crowds = {"A": {"inflows": {"line": LineString([(0, 3), (0, 5)]), "rate": 0.1}}}
    with pytest.raises(cl.InputError, match=r"opening to the outside near \(5, "):
        scenario({"file": saved(), "walls": "walls"}, crowds=crowds)
    room = scenario({"file": saved(), "walls": ["walls", "windows"]}, crowds=crowds)
    assert room.walkable.area == pytest.approx(11.8 * 7.8 + 0.5, abs=0.15)
    assert shapely.union_all(room.obstacles).covers(LineString([(8, 0.2), (8, 5)]))


def test_a_thick_wall_holds_nobody_and_a_sealed_room_is_reported(document, saved):
    space = document.modelspace()
    outline(space, box(-0.8, -0.8, 12.8, 8.8) - box(0, 0, 12, 8) - box(12, 3, 13, 4), "walls")
    assert scenario({"file": saved(), "walls": "walls"}).walkable.area == pytest.approx(
        96, abs=0.01
    )
    outline(space, box(2, 2, 5, 5), "walls")
    with pytest.warns(cl.InputWarning, match="1 closed space"):
        room = scenario({"file": saved(), "walls": "walls"})
    assert room.walkable.area == pytest.approx(87, abs=0.01)


def test_two_faces_of_a_wall_are_neither_the_floor_nor_a_block(document, saved):
    for layer in "faces", "blocks":
        outline(document.modelspace(), box(0, 0, 12, 8) - box(0.25, 0.25, 11.75, 7.75), layer)
    with pytest.warns(cl.InputWarning, match="thin ring of 9.75 m².*as walls"):
        scenario({"file": saved(), "layer": "faces"}, crowds={"A": {"start": {"people": 5}}})
    with pytest.warns(cl.InputWarning, match="face of a wall"):
        room = scenario(box(0, 0, 12, 8), obstacles={"file": saved(), "layer": "blocks"})
    assert (room.walkable - shapely.union_all(room.obstacles)).area == pytest.approx(86.25)


def test_the_cavity_of_a_partition_holds_nobody():
    partition = "LINESTRING (6.1 0, 6.1 3.5, 6.4 3.5, 6.4 0)"
    result = cl.simulate(scenario(box(0, 0, 12, 8), obstacles=[partition]))
    assert result.exited[-1].sum() == pytest.approx(50, abs=0.01)


def test_walkable_takes_a_list():
    room = scenario([box(0, 0, 6, 8), "POLYGON ((6 2, 12 2, 12 5, 6 5, 6 2))"])
    assert room.walkable.equals(box(0, 0, 6, 8) | box(6, 2, 12, 5))


def hall(document):
    outline(document.modelspace(), box(0, 0, 12, 8), "walkable")
    return document.modelspace()


def solid_area(file):
    return sum(obstacle.area for obstacle in scenario({"file": file}).obstacles)


@pytest.mark.parametrize(("state", "area"), [("freeze", 0), ("off", 2)])
def test_a_frozen_layer_hides_all_of_its_blocks(document, saved, state, area):
    outline(document.blocks.new("option"), box(4, 4, 6, 5), "obstacles")
    hall(document).add_blockref("option", (0, 0), on("variant"))
    getattr(document.layers.add("variant"), state)()
    assert solid_area(saved()) == area


def test_a_hidden_layer_is_read_only_if_it_is_named(document, saved):
    outline(hall(document), box(4, 4, 6, 5), "obstacles")
    document.layers.add("obstacles").freeze()
    with pytest.warns(cl.InputWarning, match="skipped, as it is frozen"):
        assert solid_area(saved()) == 0
    with pytest.warns(cl.InputWarning, match="although it is frozen"):
        assert cl.read_shape(saved(), layer="obstacles").area == 2


def test_a_block_counts_for_the_layer_on_which_it_is_placed(document, saved):
    outline(block := document.blocks.new("column"), box(0, 0, 2, 1), "A-COLS")
    hall(document).add_blockref("column", (4, 4), on("obstacles"))
    assert solid_area(saved()) == 2
    outline(block, box(0, 2, 1, 3), "0")
    with pytest.warns(cl.InputWarning, match="block part on layer A-COLS"):
        assert solid_area(saved()) == 1


@pytest.mark.parametrize("window", [[(-1, -1), (1, 2)], [(-1, -1), (1, -1), (1, 2), (-1, 2)]])
def test_a_clipped_block_shows_only_its_window(document, saved, window):
    outline(document.blocks.new("pair"), box(0, 0, 2, 1) | box(3, 0, 4, 1), "0")
    insert = hall(document).add_blockref("pair", (4, 2), on("obstacles") | {"rotation": 90})
    XClip(insert).set_block_clipping_path(window)
    assert (cl.read_shape(saved(), layer="obstacles") ^ box(3, 2, 4, 3)).area < 1e-9


def test_an_attached_drawing_is_reported_on_any_layer(document, saved):
    document.add_xref_def("columns.dxf", "columns")
    hall(document).add_blockref("columns", (0, 0))
    with pytest.warns(cl.InputWarning, match="columns.dxf was not read"):
        scenario({"file": saved()})


def test_the_frame_of_a_spline_fit_polyline_is_not_drawn(document, saved):
    wall = document.modelspace().add_polyline2d([], dxfattribs={"flags": 4})
    wall.append_vertices([(0, 0), (4, 6), (8, 0)], {"flags": 16})
    wall.append_vertices([(0, 0), (2, 2), (4, 3), (6, 2), (8, 0)], {"flags": 8})
    assert cl.read_shape(saved()).equals(LineString([(0, 0), (2, 2), (4, 3), (6, 2), (8, 0)]))


@pytest.mark.parametrize("kind", ["fit points", "periodic", "clamped"])
def test_a_closed_spline_is_an_area(document, saved, kind):
    angle = np.arange(12) * np.pi / 6
    points = np.column_stack([3 * np.cos(angle), 3 * np.sin(angle), 0 * angle]).tolist()
    spline = document.modelspace().add_spline(points if kind == "fit points" else None)
    radius = 3
    if kind == "periodic":
        spline.set_closed(points)
        radius = 3 * (2 + np.cos(np.pi / 6)) / 3
    elif kind == "clamped":
        spline.apply_construction_tool(ezdxf.math.rational_bspline_from_arc(radius=3))
    spline.closed = True
    assert cl.read_shape(saved()).area == pytest.approx(np.pi * radius**2, rel=0.003)


@pytest.mark.parametrize(("style", "area"), [(0, 36 - 16 + 4), (1, 36 - 16), (2, 36)])
def test_a_hatch_keeps_its_islands_by_its_style(document, saved, style, area):
    shape = (box(0, 0, 6, 6) - box(1, 1, 5, 5)) | box(2, 2, 4, 4)
    hatched(document.modelspace(), shape, "obstacles").dxf.hatch_style = style
    assert cl.read_shape(saved(), layer="obstacles").area == pytest.approx(area)
    if not style:
        outline(document.modelspace(), shape, "obstacles")
        assert cl.read_shape(saved(), layer="obstacles").area == pytest.approx(area)


def test_a_hatch_on_the_floor_is_no_hole(document, saved):
    hatched(hall(document), box(1, 1, 3, 3), "walkable")
    with pytest.warns(cl.InputWarning, match="Skipped the hatch"):
        assert cl.read_shape(saved()).area == 96


@pytest.mark.parametrize("how", ["MIDDLE_CENTER", "RIGHT", "attribute"])
def test_an_exit_takes_the_name_that_cad_shows_beside_it(document, saved, how):
    space = hall(document)
    space.add_line((0, 3), (0, 4), on("exits"))
    if how == "attribute":
        document.blocks.new("door").add_line((0, 0), (0, 2))
        insert = space.add_blockref("door", (12, 3), on("exits"))
        insert.add_attrib("WIDTH", "2000", (11, 3))
        insert.add_attrib("NAME", "east", (1, 3))
    else:
        space.add_line((12, 3), (12, 5), on("exits"))
        text = space.add_text("east", dxfattribs=on("exits"))
        text.set_placement((11.5, 4), align=TextEntityAlignment[how]).dxf.insert = (0, 0)
    exits = scenario(box(0, 0, 12, 8), {"file": saved()}).exits
    assert {name: shape.length for name, shape in exits.items()} == {"exit_1": 1, "east": 2}


@pytest.mark.parametrize("kind", ["inwards", "outwards", "thick leaf", "double"])
def test_a_door_symbol_is_as_wide_as_its_opening(document, saved, kind):
    space, exits = hall(document), on("exits")
    side, angles = (1, (0, 90)) if kind == "outwards" else (-1, (90, 180))
    space.add_arc((12, 3), 1, *angles, dxfattribs=exits)
    if kind == "thick leaf":
        outline(space, box(11, 3, 12, 3.04), "exits")
    else:
        space.add_line((12, 3), (12 + side, 3), exits)
    if kind == "double":
        space.add_arc((12, 5), 1, 180, 270, dxfattribs=exits)
        space.add_line((12, 5), (11, 5), exits)
    (door,) = scenario(box(0, 0, 12, 8), {"file": saved()}).exits.values()
    opening = LineString([(12, 3), (12, 5 if kind == "double" else 4)])
    assert door.hausdorff_distance(opening) < 0.01


def test_a_swing_with_no_leaf_is_reported(document, saved):
    hall(document).add_arc((12, 3), 1, 90, 180, dxfattribs=on("exits"))
    with pytest.warns(cl.InputWarning, match="swing of a door 1 m wide"):
        scenario(box(0, 0, 12, 8), {"file": saved()})


@pytest.mark.parametrize("angle", [0, 33])
@pytest.mark.parametrize(("gap", "door"), [(0.05, 0), (0.25, 0), (0.2, 1)])
def test_a_slit_is_reported_only_where_people_would_use_it(gap, door, angle):
    def room(start):
        walls = [LineString([(5, door), (5, 5.1)]), LineString([(5, 5.1 + gap), (5, 8)])]
        floor, way_out, area, *walls = (
            affinity.rotate(shape, angle, origin=(0, 0))
            for shape in (box(0, 0, 12, 8), DOOR, start, *walls)
        )
        crowds = {"A": {"start": {"area": area, "people": 5}}}
        return scenario(floor, {"door": way_out}, obstacles=walls, crowds=crowds)

    with pytest.warns(cl.InputWarning, match=f"gap of {gap:g} m .* too narrow for a person"):
        build_grid(room(box(1, 4, 4, 7)))
    build_grid(room(box(7, 4, 10, 7)))


@pytest.mark.parametrize("thickness", [1e-5, 1e-7, 1e-12, 0])
@pytest.mark.parametrize("as_hole", [False, True])
def test_no_wall_is_too_thin_to_hold(thickness, as_hole, recwarn):
    wall, floor = box(6.1, 0, 6.1 + thickness, 7), box(0, 0, 12, 8)
    as_hole = as_hole and thickness > 1e-9
    room = scenario(floor - wall if as_hole else floor, obstacles=[] if as_hole else [wall])
    time = cl.simulate(
        room.replace({"duration": 0.1, "crowds.A.start.0.people": 0.01})
    ).time_to_exit
    assert time[0, 0].sel(x=5.75, y=0.25) > 6.7 + np.hypot(5.9, 3)


def test_the_real_cause_of_being_trapped_is_named():
    closed = [LineString([(6, 0), (6, 8)]), box(8.1, 0.1, 11.9, 0.4)]
    with pytest.raises(cl.InputError, match=r"wall at \(6, 4\)") as error:
        build_grid(scenario(box(0, 0, 12, 8), obstacles=closed))
    assert "cell_size" not in str(error.value)
    exits = {"door": DOOR, "back": LineString([(0, 3), (0, 4)])}
    room = scenario(box(0, 0, 12, 8), exits, obstacles=closed).replace({"crowds.A.exits": "door"})
    with pytest.raises(cl.InputError, match="could reach back"):
        build_grid(room)


def geojson(folder, features, crs=None):
    items = [
        {"type": "Feature", "properties": own, "geometry": shapely.geometry.mapping(shape)}
        for shape, own in features
    ]
    declared = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    file = folder / "plan.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": items, **declared}))
    return file


@pytest.mark.parametrize(
    "crs",
    ["EPSG:2263", "urn:ogc:def:crs:EPSG::3857", "EPSG:3395", "ESRI:102100", "EPSG:4326", None],
)
def test_a_coordinate_system_gives_true_metres(tmp_path, monkeypatch, crs):
    local = "+proj=aeqd +lat_0=40.75 +lon_0=-73.98 +datum=WGS84"
    to_map = pyproj.Transformer.from_crs(local, crs or "EPSG:4326", always_xy=True).transform
    parts = {"walkable": box(0, 0, 12, 8), "exits": DOOR}
    mapped = [
        (shapely.transform(s, to_map, interleaved=False), {"layer": n}) for n, s in parts.items()
    ]
    file = geojson(tmp_path, mapped, crs)
    room = scenario({"file": file}, {"file": file})
    assert room.walkable.area == pytest.approx(96, rel=0.002)
    assert build_grid(room).doors["exit_1"].width == pytest.approx(1, rel=0.002)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(cl.InputError, match="not known to be in metres.*pip install pyproj"):
        cl.read_shape(file)


def test_a_map_in_metres_keeps_its_coordinates_and_needs_no_pyproj(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    floor = box(500_000, 5_600_000, 500_012, 5_600_008)
    assert cl.read_shape(geojson(tmp_path, [(floor, {})], "urn:ogc:def:crs:EPSG::25832")) == floor


@pytest.mark.parametrize("by", ["property", "height", "elevation"])
def test_the_user_picks_a_level(tmp_path, document, saved, by):
    storeys = {0: box(0, 0, 10, 6), 3: box(5, 0, 20, 8)}
    if by == "elevation":
        for z, floor in storeys.items():
            document.modelspace().add_lwpolyline(*rings(floor), close=True).dxf.elevation = z
        file = saved()
    elif by == "height":
        file = geojson(tmp_path, [(shapely.force_3d(s, z), {}) for z, s in storeys.items()])
    else:
        file = geojson(tmp_path, [(s, {"level": z}) for z, s in storeys.items()])
    with pytest.raises(cl.InputError, match="levels 0, 3"):
        cl.read_shape(file)
    assert [cl.read_shape(file, level=z).area for z in storeys] == [60, 120]
    with pytest.raises(cl.InputError, match="Choose from: 0, 3"):
        cl.read_shape(file, level=1)


def test_a_level_holds_for_the_other_layers_and_names_make_exits(tmp_path):
    doors = [
        (DOOR, {"name": "east", "level": 1}),
        (affinity.translate(DOOR, -12), {"name": "west"}),
    ]
    assert list(scenario(box(0, 0, 12, 8), {"file": geojson(tmp_path, doors)}).exits) == [
        "west",
        "east",
    ]
    features = [(box(0, 0, 12, 8), {"layer": "walkable", "level": n}) for n in (0, 1)]
    features += [(DOOR, {"layer": "exits", "name": f"door {n}", "level": n}) for n in (0, 1)]
    file = geojson(tmp_path, features)
    assert list(scenario({"file": file, "level": 1}, {"file": file}).exits) == ["door 1"]


def test_advice_on_units_knows_inches(document, saved):
    outline(document.modelspace(), box(0, 0, 600, 360), "walkable")
    document.units = ezdxf.units.MM
    with pytest.raises(cl.InputError, match=r"units: in \(15.24 m across\)"):
        cl.read_shape(saved())
    document.units = 0
    with pytest.warns(cl.InputWarning, match="in inches it is 15.24 × 9.14 m, with a door of 0.91"):
        scenario({"file": saved()}, {"door": LineString([(600, 160), (600, 196)])})


def test_settings_are_applied_before_validation(document, saved, tmp_path, monkeypatch, capsys):
    for x in 0, 12:
        hall(document).add_line((x, 3), (x, 4), on("exits"))
    document.units = ezdxf.units.MM
    saved()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.yml").write_text(
        "Duration: -1\nwalkable: {file: plan.dxf}\nexits: {file: plan.dxf}\n"
        "crowds: {A: {start: {people: many}}}"
    )
    mends = ["walkable.units=m", "duration=5", "crowds.A.start.0.people=7", "exits.exit_1=none"]
    assert main(["check", "s.yml", "--json", "--set", *mends]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["exit_widths"], facts["at_start"]) == ({"exit_2": 1}, {"A": pytest.approx(7)})


def test_check_lists_and_draws_a_bare_drawing(document, saved, tmp_path, capsys):
    hatched(document.modelspace(), WALLS, "A-WALL")
    document.modelspace().add_line(*DOOR.coords, on("$x_$ Tür"))
    picture = tmp_path / "layers.png"
    assert main(["check", str(saved()), "--json", "--out", str(picture)]) == 0
    layers = json.loads(capsys.readouterr().out)["layers"]
    assert (layers["A-WALL"]["size"], layers["$x_$ Tür"]["lines"]) == ([12, 8], 1)
    assert picture.stat().st_size > 5000


def obstacles_of(file, **source):
    return shapely.union_all(
        scenario(box(0, 0, 12, 8), obstacles={"file": file, **source}).obstacles
    )


# The points as x, y, the widths at the start and the end, and the bulge; closed or not; the area.
WIDE = {
    "corner": ([(2, 2, 0.4, 0.4, 0), (6, 2, 0.4, 0.4, 0), (6, 5, 0, 0, 0)], False, 7 * 0.4),
    "repeated point": ([(2, 2, 1, 1, 0), (2, 2, 1, 1, 0), (6, 2, 1, 1, 0)], False, 4),
    "taper": ([(2, 2, 1, 0, 0), (6, 2, 0, 0, 0)], False, 2),
    "step": ([(2, 2, 0.2, 0.2, 0), (4, 2, 1, 1, 0), (7, 2, 0, 0, 0)], False, 3.4),
    "there and back": ([(2, 2, 1, 1, 0), (6, 2, 1, 1, 0), (4, 2, 1, 1, 0)], False, 4),
    "arc": ([(2, 4, 0.4, 0.4, 1), (6, 4, 0, 0, 0)], False, 2 * np.pi * 0.4),
    "line and arc": ([(0.5, 4, 1, 1, 0), (3, 4, 1, 1, 1), (7, 4, 0, 0, 0)], False, 2.5 + 2 * np.pi),
    "doughnut": ([(3, 4, 1, 1, 1), (4, 4, 1, 1, 1)], True, np.pi),
    "closed": ([(*xy, 0.4, 0.4, 0) for xy in rings(box(2, 2, 5, 4))[0]], True, 3.4 * 2.4),
}


@pytest.mark.parametrize("kind", ["light", "old", "in a block"])
@pytest.mark.parametrize("name", WIDE)
def test_a_wide_polyline_is_solid(document, saved, name, kind):
    points, close, area = WIDE[name]
    space = document.modelspace()
    if kind == "in a block":
        placing = {"xscale": -0.5, "yscale": 1.2, "rotation": 90}
        space.add_blockref("wall", (10, 6), placing)
        space, area = document.blocks.new("wall"), area * 0.6
    add = space.add_polyline2d if kind == "old" else space.add_lwpolyline
    add(points, format="xyseb", close=close)
    solid = obstacles_of(saved())
    assert solid.geom_type == "Polygon" and not solid.interiors
    assert solid.area == pytest.approx(area, rel=0.002)


def test_a_band_covers_its_line_and_has_no_long_spikes(document, saved):
    random = np.random.default_rng(0)
    lines = [LineString(random.uniform(0, 10, (5, 2)) + 5e6 * (n % 2)) for n in range(60)]
    for n, line in enumerate(lines):
        document.modelspace().add_lwpolyline(
            line.coords, dxfattribs=on(f"{n}") | {"const_width": 0.3}
        )
    plan = FloorPlan(saved(), "m")
    for n, line in enumerate(lines):
        (solid,), rest = plan.drawn(f"{n}")
        assert not rest and line.buffer(0.6).covers(solid)
        for ends in itertools.pairwise(line.coords):
            assert solid.buffer(1e-6).covers(LineString(ends).buffer(0.15, cap_style="flat"))


def test_a_part_of_a_polyline_with_no_width_stays_a_thin_wall(document, saved):
    document.modelspace().add_lwpolyline([(2, 2, 1, 1), (4, 2, 0, 0), (4, 7)], format="xyse")
    solid = obstacles_of(saved())
    assert solid.area == pytest.approx(2) and solid.covers(LineString([(4, 2), (4, 7)]))


@pytest.mark.parametrize(("unit", "size", "origin"), [(6, 1, 0), (4, 1000, 0), (6, 1, 5e6)])
def test_wide_polylines_enclose_a_floor(document, saved, unit, size, origin):
    document.units = unit
    points = np.array([(12, 4), (12, 8), (0, 8), (0, 0), (12, 0), (12, 3)]) * size + origin
    document.modelspace().add_lwpolyline(points, dxfattribs={"const_width": 0.6 * size})
    door = affinity.translate(DOOR, origin, origin)
    room = scenario({"file": saved(), "walls": "0"}, {"door": door})
    assert room.walkable.area == pytest.approx(11.4 * 7.4 + 0.3, abs=0.01)
    assert cl.read_shape(saved()).area == pytest.approx(39 * 0.6)


@pytest.mark.parametrize("role", ["walls", "obstacles"])
def test_an_exit_on_the_centre_line_of_a_wide_wall_is_a_doorway(document, saved, role):
    corners, is_ring = [(0, 0), (12, 0), (12, 8), (0, 8)], role == "walls"
    document.modelspace().add_lwpolyline(corners, close=is_ring, dxfattribs={"const_width": 0.3})
    floor = {"walkable": {"file": saved(), "walls": "0"}}
    if role == "obstacles":
        floor = {"walkable": box(0, 0, 12, 8), "obstacles": {"file": saved(), "layer": "0"}}
    crowds = {"A": {"start": {"people": 60}}}
    result = cl.simulate(cl.Scenario(duration=60, exits={"door": DOOR}, crowds=crowds, **floor))
    door_time = 0.99 * 60 / (DOOR.length * cl.DrakeSpeed().capacity)
    assert cl.evacuation_time(result) == pytest.approx(door_time, rel=0.03)
    assert result.floor_area.sum() == pytest.approx((11.85 - 0.15 * is_ring) * 7.7 + 0.15, abs=0.02)


@pytest.mark.parametrize("layer", ["walkable", "exits"])
def test_a_width_that_is_not_solid_is_reported(document, saved, layer):
    hall(document).add_lwpolyline(DOOR.coords, dxfattribs=on("exits"))
    document.modelspace().query(f"*[layer=='{layer}']").first.dxf.const_width = 0.2
    with pytest.warns(cl.InputWarning, match=f"layer {layer}: took wide polylines by their centre"):
        room = scenario({"file": saved()}, {"file": saved()})
    assert room.walkable.area == 96 and room.exits["exit_1"].equals(DOOR)


@pytest.mark.parametrize("flags", [8, 8 + 16])
def test_the_text_box_of_a_hatch_is_no_hole(document, saved, flags):
    hatch = hatched(document.modelspace(), box(1, 1, 7, 7) - box(2, 2, 3, 3), "0")
    hatch.paths.add_polyline_path(*rings(box(4, 4, 6, 5)), flags=flags)
    assert obstacles_of(saved()).area == 35


@pytest.mark.parametrize("knot", [0.001, 0.005, 0.04])
@pytest.mark.parametrize("way", ["outwards", "inwards", "loose lines"])
def test_a_small_knot_in_an_outline_is_untied(document, saved, knot, way, recwarn):
    corner = [(7, 5 + knot), (7 + knot, 5)]
    if way == "inwards":
        corner = [(7, 5), (7 - knot, 5 - knot), (7 - knot / 2, 5 - 2 * knot), (7, 5 + knot / 9)]
    points = [(4, 3), (7, 3), *corner, (4, 5)]
    if way == "loose lines":
        loose(document.modelspace(), shapely.Polygon(points), "0")
    else:
        document.modelspace().add_lwpolyline(points, close=True)
    assert (obstacles_of(saved()) ^ box(4, 3, 7, 5)).area < knot


def test_a_crossing_is_refused_at_its_own_place_and_not_at_a_knot(document, saved):
    points = [(1, 1), (1, 5), (7, 1), (7, 5.005), (7.005, 5), (6.9, 5), (6.8, 4.867)]
    for turn in range(len(points)):
        document.modelspace().delete_all_entities()
        document.modelspace().add_lwpolyline(np.roll(points, turn, axis=0), close=True)
        with pytest.raises(cl.InputError, match=r"crosses itself at \(4, 3\)"):
            obstacles_of(saved())


def looping_block(space, attributes):
    space.doc.blocks.new("loop").add_blockref("loop", (1, 0))
    space.add_blockref("loop", (0, 0), attributes)


def vast_array(space, attributes):
    space.doc.blocks.new("tile").add_line((0, 0), (1, 0))
    space.add_blockref("tile", (0, 0), attributes).grid((1000, 1000), (1, 1))


def spline_with_bad_knots(space, attributes):
    space.add_open_spline([(0, 0), (1, 1), (2, 0), (3, 1)], dxfattribs=attributes).knots = [0, 1]


def fault_in_a_block(space, attributes):
    space.doc.blocks.new("symbol").add_line((0, 0), (np.nan, 1), on("symbols"))
    space.add_blockref("symbol", (0, 0), attributes)


@pytest.mark.parametrize(
    ("draw", "cause"),
    [
        (lambda space, own: space.add_line((0, 0), (np.nan, 1), own), r"LINE with the handle.*NaN"),
        (lambda space, own: space.add_circle((0, 0), 1e300, own), "CIRCLE"),
        (lambda space, own: space.add_spline([(1, 1)] * 3, dxfattribs=own), "SPLINE"),
        (spline_with_bad_knots, "SPLINE"),
        (fault_in_a_block, "LINE"),
        (looping_block, "in a loop"),
        (vast_array, "200,000"),
    ],
)
def test_a_faulty_entity_refuses_only_its_own_layer(document, saved, tmp_path, capsys, draw, cause):
    draw(hall(document), on("notes"))
    assert cl.read_shape(saved()).area == 96
    with pytest.raises(cl.InputError, match=f"layer notes: .*{cause}"):
        cl.read_shape(saved(), layer="notes")
    assert main(["check", str(saved()), "--json", "--out", str(tmp_path / "layers.png")]) == 0
    assert json.loads(capsys.readouterr().out)["layers"]["notes"]["fault"]


def test_a_block_that_is_left_out_refuses_the_layers_on_which_it_draws(document, saved):
    looping_block(hall(document), on("notes"))
    outline(document.blocks["loop"], box(1, 1, 2, 2), "obstacles")
    with pytest.raises(cl.InputError, match="layer obstacles: .*in a loop"):
        cl.read_shape(saved())
    document.layers.add("notes").freeze()
    assert cl.read_shape(saved()).area == 96


def test_a_spline_with_no_points_is_skipped(document, saved):
    hall(document).add_spline([(0, 0), (1, 1), (2, 0)], dxfattribs=on("walkable"))
    text = re.sub(r"(?s)(AcDbSpline\n).*?(  0\n)", r"\1\2", saved().read_text())
    saved().write_text(text)
    with pytest.warns(cl.InputWarning, match="skipped 1 SPLINE"):
        assert cl.read_shape(document.filename).area == 96


@pytest.mark.parametrize("form", ["asc", "bin"])
@pytest.mark.parametrize("add", ["add_text", "add_mtext"])
def test_escapes_in_a_text_are_only_letters(document, tmp_path, add, form):
    space = hall(document)
    space.add_line(*DOOR.coords, on("exits"))
    getattr(space, add)(r"S\U+00FCd\U+000A\U+D83D\U+DEAA", dxfattribs=on("exits"))
    document.saveas(file := tmp_path / "plan.dxf", fmt=form)
    assert list(scenario({"file": file}, {"file": file}).exits) == ["Süd \N{DOOR}"]


@pytest.mark.parametrize("stray", ["line", "circle", "vertex"])
@pytest.mark.parametrize(("unit", "size"), [(6, 1), (4, 1000)])
def test_a_stray_shape_is_named_by_its_place(document, saved, tmp_path, capsys, stray, unit, size):
    document.units, space = unit, document.modelspace()
    corners = np.array(rings(box(4200, 1700, 4212, 1708))[0]) * size
    x, y = 2650 * size, 910 * size
    space.add_lwpolyline([*corners, *[(x, y)] * (stray == "vertex")], close=True)
    if stray == "line":
        space.add_line((x, y), (x + size, y))
    elif stray == "circle":
        space.add_circle((x - size, y), size)
    with pytest.raises(cl.InputError, match=rf"\({x}, {y}\)") as error:
        cl.read_shape(saved())
    assert ("far from the rest" in str(error.value)) == (stray != "vertex")
    assert main(["check", str(saved()), "--out", str(tmp_path / "layers.png")]) == 0
    assert f"to ({4212 * size}, {1708 * size})" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("drawn", "on_levels"),
    [
        ("0-1", [0, 0.5, 1]),
        ("-2--1", [-2, -1]),
        ("-1-1", [-1, 0, 0.5, 1]),
        ("2 \N{EN DASH} 1", [1, 2]),
        ("\N{MINUS SIGN}1 to 0", [-1, 0]),
        ("-2;1-2", [-2, 1, 2]),
        ("0,2", [0, 2]),
        ([0, 2], [0, 2]),
        ("-1", [-1]),
    ],
)
def test_a_shape_is_on_every_level_of_its_range(tmp_path, drawn, on_levels):
    levels = [-2, -1, 0, 0.5, 1, 2]
    features = [(box(0, 0, 12, 8), {"layer": "walkable", "level": n}) for n in levels]
    file = geojson(tmp_path, [*features, (box(5, 2, 8, 6), {"layer": "obstacles", "level": drawn})])
    areas = [cl.read_shape(file, level=n).area for n in levels]
    assert areas == [84 if n in on_levels else 96 for n in levels]


def test_levels_need_no_choice_if_one_holds_every_shape(tmp_path):
    def plan(**core):
        floor = box(0, 0, 12, 8), {"layer": "walkable", "level": 1}
        return geojson(tmp_path, [floor, (box(5, 2, 8, 6), {"layer": "obstacles", **core})])

    assert cl.read_shape(plan(level="0-2")).area == 84
    assert cl.read_shape(plan(level=0, repeat_on="1-3")).area == 84
    with pytest.raises(cl.InputError, match="levels 1, 2, 3"):
        cl.read_shape(plan(level="2;3"))
    with pytest.warns(cl.InputWarning, match="Left out the shapes on the level 'G/1'"):
        assert cl.read_shape(plan(level="G/1"), level=1).area == 96


@pytest.mark.parametrize("order", [1, -1])
def test_a_property_that_is_spelled_in_two_ways_loses_no_shape(tmp_path, order):
    def plan(*pairs):
        floor = box(0, 0, 12, 8), {"Layer": "walkable", "Area": 1, "area": 2}
        return geojson(tmp_path, [floor, (box(5, 2, 8, 6), dict(pairs[::order]))])

    assert cl.read_shape(plan(("layer", None), ("Layer", "obstacles"))).area == 84
    assert cl.read_shape(plan(("layer", "obstacles"), ("Layer", ""))).area == 84
    with pytest.warns(cl.InputWarning, match="Took 'obstacles', and not 'Layer': 'A-COLS'"):
        assert cl.read_shape(plan(("layer", "obstacles"), ("Layer", "A-COLS"))).area == 84


def test_features_that_each_have_a_name_are_read_together(tmp_path):
    rooms = [(box(0, 0, 6, 8), {"name": "Foyer"}), (box(6, 0, 12, 8), {"name": "Hall"})]
    with pytest.warns(cl.InputWarning, match="opened 1 edge"):
        assert scenario({"file": geojson(tmp_path, rooms)}).walkable.area == 96
    assert cl.read_shape(geojson(tmp_path, rooms), layer="hall").area == 48
    things = [(box(n, 1, n + 1, 3), {"name": f"Desk {n}", "level": n // 5}) for n in (1, 3, 5)]
    file = geojson(tmp_path, [*things, (box(8, 1, 9, 2), {})])
    assert [obstacles_of(file, level=n).area for n in (0, 1)] == [5, 3]
    exits = scenario(box(0, 0, 12, 8), {"file": file, "level": 0}).exits
    assert list(exits) == ["Desk 1", "Desk 3", "exit_1"]


@pytest.mark.parametrize("part", [box(2, 2, 3, 3), DOOR])
def test_a_named_floor_is_not_merged_with_what_stands_on_it(tmp_path, part):
    file = geojson(tmp_path, [(box(0, 0, 12, 8), {"name": "hall"}), (part, {"name": "part"})])
    for keys in [{"file": file}], [box(0, 0, 12, 8), {"file": file}]:
        with pytest.raises(cl.InputError, match="one of: 'hall', 'part'"):
            scenario(*keys)


def test_a_faulty_or_distant_feature_refuses_only_its_own_layer(tmp_path):
    features = [
        (box(6.4, 50.9, 6.4004, 50.9002), {"layer": "walkable"}),
        (box(6, 50, 7, 51), {"layer": "county"}),
        (LineString([(0, 0), (1, 1)]), {"layer": "notes"}),
    ]
    file = geojson(tmp_path, features, "EPSG:4258")
    file.write_text(file.read_text().replace("[[0.0, 0.0], [1.0, 1.0]]", "[[0, 0]]"))
    assert cl.read_shape(file).area == pytest.approx(28.14 * 22.25, rel=0.002)
    for layer, cause in ("county", "spans 1 × 1"), ("notes", "shape 3 .*too few positions"):
        with pytest.raises(cl.InputError, match=f"layer {layer}: .*{cause}"):
            cl.read_shape(file, layer=layer)


@pytest.mark.parametrize(
    "crs", ["EPSG:4258", "urn:ogc:def:crs:EPSG::4269", "EPSG:4979", "EPSG:4258+5783", "OGC:CRS83"]
)
def test_metres_are_not_taken_for_degrees_in_any_geographic_system(tmp_path, crs):
    file = geojson(tmp_path, [(box(0, 0, 12, 8), {})], crs)
    with pytest.raises(cl.InputError, match="longitude and latitude, but spans 12 × 8.*units: m"):
        cl.read_shape(file)
    assert cl.read_shape(file, units="m").area == 96


def test_a_stray_on_another_layer_does_not_move_the_plan_to_another_zone(tmp_path):
    floor = box(1e6, 8e6, 1e6 + 24, 8e6 + 16), {"layer": "walkable"}
    alone = cl.read_shape(geojson(tmp_path, [floor], "EPSG:3857"))
    stray = shapely.Point(0, 0), {"layer": "notes"}
    assert cl.read_shape(geojson(tmp_path, [floor, stray], "EPSG:3857")) == alone


def test_a_system_that_is_no_map_is_refused(tmp_path):
    with pytest.raises(cl.InputError, match="neither a map nor"):
        cl.read_shape(geojson(tmp_path, [(box(0, 0, 12, 8), {})], "EPSG:4978"))
