"""Counting lines, held to head counts that are known without them."""

import json

import numpy as np
import pytest
import shapely
import xarray as xr
from rooms import random_room, room, run_anyway, turned
from shapely import LineString, box

import crowdlib as cl

ANGLES = [0, 17, 45, 71, 90, 203]


def two_rooms(wall=0.0, **changes):
    """40 people fill the west room, and leave through an inner door and the east room."""
    jambs = [LineString([(5.2, 0), (5.2, 3.1)]), LineString([(5.2, 4.4), (5.2, 8)])]
    keys = {
        "obstacles": [j.buffer(wall / 2, cap_style="flat") if wall else j for j in jambs],
        "crowds__A__start": {"area": box(0, 0, 5.2, 8), "people": 40},
        "lines": {"inner": LineString([(5.2, 3.1), (5.2, 4.4)])},
    }
    return room(**keys | changes)


def final(result, line):
    return result.crossed.isel(time=-1).sel(line=line).values


@pytest.mark.parametrize("wall", [0, 0.2])
@pytest.mark.parametrize("degrees", ANGLES)
def test_everyone_is_counted_once_at_any_angle(degrees, wall):
    lines = {
        "inner": LineString([(5.2, 3.1), (5.2, 4.4)]),
        "backwards": LineString([(5.2, 4.4), (5.2, 3.1)]),
        "over the jambs": LineString([(5.2, -1), (5.2, 9)]),
        "a little short": LineString([(7, 0.01), (7, 7.99)]),
        "slanting": LineString([(6, 0), (9.3, 8)]),
        "bent": LineString([(6, 0), (9, 3), (6.5, 5), (8, 8)]),
        "on the exit": LineString([(10, 3), (10, 5)]),
        "before the exit": LineString([(9.9, 0), (9.9, 8)]),
    }
    result = cl.simulate(turned(two_rooms(wall, lines=lines), degrees))
    assert result.crossed.dims == ("time", "crowd", "line") and list(result.line) == list(lines)
    assert not result.crossed[0].any()
    for name in lines:
        assert final(result, name) == pytest.approx(-40 if name == "backwards" else 40, abs=1e-4)
    np.testing.assert_allclose(
        result.crossed.sel(line="on the exit"), result.exited.sum("exit"), atol=1e-9
    )


@pytest.mark.parametrize("seed", range(12))
def test_doors_anywhere_on_the_grid(seed):
    rng = np.random.default_rng(seed)
    x, low, width, wall = (
        rng.uniform(4.5, 5.5),
        rng.uniform(1, 4),
        rng.uniform(1, 2.5),
        seed % 3 / 2,
    )
    jambs = [LineString([(x, 0), (x, low)]), LineString([(x, low + width), (x, 8)])]
    face = x + rng.choice([-0.5, 0, 0.5]) * wall
    scenario = room(
        obstacles=[j.buffer(wall / 2, cap_style="flat") if wall else j for j in jambs],
        lines={"door": LineString([(face, low), (face, low + width)])},
        crowds__A__start={"area": box(0, 0, face, 8), "people": 20},
        numerics__cell_size=rng.choice([0.5, 1]),
    )
    result = cl.simulate(turned(scenario, seed % 2 * rng.uniform(0, 360)))
    assert final(result, "door") == pytest.approx(20, abs=1e-4)


@pytest.mark.parametrize(
    ("x", "low", "high", "wall"),
    [(4.749736, 3.161143, 5.003449, 0), (4.798491, 3.442677, 4.308126, 1)],
    ids=["a wall ends just within a cell", "a sliver joins cells far apart"],
)
def test_awkward_jambs(x, low, high, wall):
    jambs = [LineString([(x, 0), (x, low)]), LineString([(x, high), (x, 8)])]
    scenario = room(
        obstacles=[j.buffer(wall / 2, cap_style="flat") if wall else j for j in jambs],
        lines={"door": LineString([(x - wall / 2, low), (x - wall / 2, high)])},
        crowds__A__start={"area": box(0, 0, 3, 8), "people": 20},
    )
    assert final(cl.simulate(scenario), "door") == pytest.approx(20, abs=1e-4)


@pytest.mark.parametrize("degrees", ANGLES)
def test_a_line_from_the_tip_of_a_wall_counts_only_its_own_passage(degrees):
    """People go east below a thin wall, round its tip, and west above it."""
    scenario = room(
        obstacles=[LineString([(0, 4.1), (7.3, 4.1)])],
        exits={"door": LineString([(0, 5), (0, 7)])},
        crowds__A__start={"area": box(0, 0, 4, 4.1), "people": 20},
        lines={
            "below": LineString([(7.3, 0), (7.3, 4.1)]),
            "above": LineString([(7.3, 4.1), (7.3, 8)]),
            "both": LineString([(5, 0), (5, 8)]),
        },
    )
    counts = cl.simulate(turned(scenario, degrees)).crossed.isel(time=-1, crowd=0)
    np.testing.assert_allclose(counts, [20, -20, 0], atol=1e-4)


def test_a_line_through_a_crowd_counts_those_behind_it():
    lines = {"line": LineString([(2.1, 0), (3.7, 8)])}
    result = cl.simulate(room(crowds__A__start={"density": 0.5}, lines=lines))
    assert final(result, "line") == pytest.approx(0.5 * 8 * 2.9, abs=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"model.passing": 0.3, "model.mixing": 0.5, "model.door_flow": 1.5},
        {"numerics.transport": "lax_friedrichs"},
        {"numerics.transport": "godunov", "model.reach": 1},
    ],
    ids=["plain", "swaps", "lax_friedrichs", "reach"],
)
def test_the_count_balances_the_people_beyond_the_line(changes):
    """An upright line on the cells' edges, with exits and entrances on both sides."""
    scenario = random_room(4).replace(changes | {"obstacles": None})
    x = scenario.walkable.centroid.x + 0.25 * (np.ceil(scenario.walkable.bounds[2] / 0.5) % 2)
    doors = {name: scenario.exits[name] for name in ("east", "west")}
    result = run_anyway(
        scenario.replace({"lines": {"middle": LineString([(x, -1), (x, 12)])} | doors})
    )
    beyond = result.density.where(result.x > x).sum(("x", "y")) * 0.25
    comes_from_the_east = xr.DataArray([0, 1], dims="crowd")
    gain = (
        beyond - beyond[0] + result.exited.sel(exit="east") - comes_from_the_east * result.entered
    )
    assert abs(gain[-1]).min() > 1
    np.testing.assert_allclose(result.crossed.sel(line="middle"), gain, atol=1e-9)
    for name, sign in ("east", 1), ("west", -1):
        out = result.exited.sel(exit=name, drop=True) - result.entered * (result.crowd != name)
        np.testing.assert_allclose(result.crossed.sel(line=name), sign * out, atol=1e-9)


def test_a_ring_counts_those_who_leave_it():
    ring = LineString(shapely.Point(3, 4).buffer(1.7).exterior.coords[::-1])  # anticlockwise
    scenario = room(lines={"ring": ring}, crowds__A__start={"density": 0.4})
    assert final(cl.simulate(scenario), "ring") == pytest.approx(
        0.4 * shapely.Polygon(ring).area, abs=1e-4
    )


def test_lines_that_share_a_passage_add_up():
    ends = [(7, 0), (7.4, 3.7), (7.9, 8)]
    result = cl.simulate(room(lines={"south": LineString(ends[:2]), "north": LineString(ends[1:])}))
    assert 20 < final(result, "south") < 30
    assert final(result, "south") + final(result, "north") == pytest.approx(60, abs=1e-4)


def test_an_exit_area_and_a_source_beside_the_line():
    scenario = room(
        exits={"out": box(8.3, 0, 10, 8)},
        crowds={"A": {"inflows": {"area": box(0, 0, 2.2, 8), "rate": 0.1, "until": 10}}},
        lines={x: LineString([(float(x), 0), (float(x), 8)]) for x in ("1.1", "2.2", "8.3")},
    )
    counts = cl.simulate(scenario).crossed.isel(time=-1, crowd=0)
    np.testing.assert_allclose(counts, [8.8, 17.6, 17.6], atol=1e-4)


def test_the_count_depends_on_no_saving_and_changes_nothing(tmp_path):
    often = two_rooms(duration=20, numerics__save_every=1)
    result = cl.simulate(often)
    with cl.simulate(often.replace({"numerics.save_every": 10}), out=tmp_path / "r.nc") as rarely:
        np.testing.assert_allclose(rarely.crossed, result.crossed.sel(time=rarely.time), atol=1e-9)
    without = cl.simulate(often.replace({"lines.inner": None}))
    assert "crossed" not in without and "lines" not in without.attrs["scenario"]
    xr.testing.assert_equal(without, result.drop_dims("line"))
    stepped = cl.Simulation(often)
    for _ in range(3):
        stepped.advance(3.3)
        so_far = stepped.result().crossed
        xr.testing.assert_equal(so_far, result.crossed.sel(time=so_far.time))


def test_lines_from_a_drawing_keep_their_names_and_directions(tmp_path):
    import ezdxf

    drawing = ezdxf.new()
    space = drawing.modelspace()
    space.add_line((7, 8), (7, 0), dxfattribs={"layer": "Lines"})
    space.add_lwpolyline([(7, 0), (9, 8)], dxfattribs={"layer": "Lines"})
    space.add_text("Süd", dxfattribs={"layer": "Lines", "insert": (6.5, 6)})
    space.add_lwpolyline(
        [(5, 0), (7, 0), (7, 8), (5, 8)], close=True, dxfattribs={"layer": "zones"}
    )
    drawing.header["$INSUNITS"] = 6
    drawing.saveas(tmp_path / "plan.dxf")
    file = {"file": str(tmp_path / "plan.dxf")}
    scenario = room(lines=file, zones={"area": file, "speed_factor": 0.5})
    assert scenario.zones[0].area.equals(box(5, 0, 7, 8))
    assert cl.Scenario(**dict(scenario)) == scenario
    result = cl.simulate(scenario)
    assert list(result.line) == ["Süd", "line_1"]
    np.testing.assert_allclose(result.crossed[-1, 0], [-60, 60], atol=1e-4)


def test_a_files_only_layer_may_still_be_called_lines(tmp_path):
    feature = {"type": "Feature", "properties": {"layer": "lines"}}
    feature["geometry"] = box(0, 0, 10, 8).__geo_interface__
    (file := tmp_path / "plan.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [feature]})
    )
    assert room(walkable={"file": str(file)}).walkable.area == 80


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LineString([(-2, 0), (-2, 8)]), r"lines.gate: .*2 m off the floor"),
        (LineString([(700, 0), (700, 800)]), "lines.gate: .*centimetres"),
        (box(1, 1, 2, 2), "lines.gate: .*must be a line"),
    ],
)
def test_a_bad_line_is_named(line, message):
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(room(lines={"gate": line}))


def test_a_line_on_an_exit_within_the_floor_is_warned_of():
    door = LineString([(8.1, 3), (8.1, 5)])
    with pytest.warns(cl.InputWarning, match="lines.door: .*floor on both sides"):
        cl.simulate(room(exits={"door": door}, lines={"door": door}, duration=1))
