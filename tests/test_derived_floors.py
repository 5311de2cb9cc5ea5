"""Floors and exits that are derived from a drawing, in any position, unit and format."""

import json
import re

import ezdxf
import numpy as np
import pytest
import shapely
from shapely import LineString, Point, affinity, box

import crowdlib as cl
from crowdlib._grid.building import build_grid

ROOM, WEST = box(0, 0, 12, 8), box(1, 1, 5, 7)
DOORWAY, WINDOW = box(12, 3.5, 14, 4.5), box(5.5, 8, 7, 10)
DOOR = LineString([(12, 3.5), (12, 4.5)])


def line(*numbers):
    return LineString(np.reshape(numbers, (-1, 2)))


def walls(thickness, *gaps, partition=None):
    """The lines of the walls round the room, and of a partition with a doorway from y = 3 to 4."""
    solid = ROOM.buffer(thickness, join_style="mitre") - ROOM if thickness else ROOM.boundary
    if partition is not None:
        parts = shapely.MultiLineString([[(6, 0), (6, 3)], [(6, 4), (6, 8)]])
        solid |= parts.buffer(partition / 2, cap_style="flat") if partition else parts
    solid -= shapely.union_all(gaps)
    return list(shapely.get_parts(solid.boundary if thickness else shapely.line_merge(solid)))


def swing(x, y, width, start, leaf):
    """A quarter circle from one angle, and a leaf at another."""
    turns = np.radians([*np.linspace(start, start + 90, 17), leaf])
    points = np.column_stack([x + width * np.cos(turns), y + width * np.sin(turns)])
    return [LineString(points[:-1]), LineString([(x, y), points[-1]])]


class Site:
    """Draws a plan turned and moved, and reads it back."""

    def __init__(self, folder, suffix, angle, origin):
        self.file, self.angle, self.origin = folder / f"plan.{suffix}", angle, origin

    def put(self, shape):
        return affinity.translate(affinity.rotate(shape, self.angle, origin=(0, 0)), *self.origin)

    def save(self, **layers):
        drawn = [(name, self.put(shape)) for name, own in layers.items() for shape in own]
        if self.file.suffix == ".dxf":
            document = ezdxf.new(units=ezdxf.units.MM)
            for name, shape in drawn:
                points = 1000 * shapely.get_coordinates(shape)
                document.modelspace().add_lwpolyline(points, dxfattribs={"layer": name})
            document.saveas(self.file)
        else:
            features = [
                {"type": "Feature", "properties": {"layer": name}, "geometry": s.__geo_interface__}
                for name, s in drawn
            ]
            self.file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    def read(self, start=None, exits=(DOOR,), **layers):
        self.save(exits=exits, **layers)
        return cl.Scenario(
            duration=200,
            walkable={"file": self.file} | ({"walls": "walls"} if "walls" in layers else {}),
            exits={"file": self.file},
            crowds={"A": {"start": {"people": 30, "area": start and self.put(start)}}},
        )

    def names(self, message, x, y, within=0.35):
        """Whether a message gives a place of the plan."""
        places = re.findall(r"\((-?[\d.]+), (-?[\d.]+)\)", str(message))
        spot = self.put(Point(x, y))
        return any(spot.dwithin(Point(float(a), float(b)), within) for a, b in places)


@pytest.fixture(
    params=[("dxf", 0, (0, 0)), ("dxf", 27, (5e5, 4e6)), ("geojson", 131, (-40.13, 7.7))], ids=str
)
def site(request, tmp_path):
    return Site(tmp_path, *request.param)


def width(scenario):
    return sum(door.width for door in build_grid(scenario).doors.values())


@pytest.mark.parametrize("thickness", [0, 0.2, 0.6])
@pytest.mark.parametrize(
    "door",
    [
        line(12, 3, 12, 5),
        line(12, 3.5, 12, 6),
        line(11.9, 3, 11.9, 5),
        line(11.97, 3, 12.03, 5),
        box(11.9, 3, 12.7, 5),
        box(11, 2.5, 13, 5),
    ],
)
def test_an_exit_over_its_jambs_is_as_wide_as_the_opening(site, door, thickness):
    with pytest.warns(cl.InputWarning, match="only 1(.0.)? m of its") as caught:
        room = site.read(walls=walls(thickness, DOORWAY), exits=[door])
    assert site.names(caught[0].message, 12, 4)
    assert width(room) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("depth", [0.5, 1])
@pytest.mark.parametrize("thickness", [0.2, 0.6])
def test_an_exit_within_or_behind_its_wall_is_as_wide_as_the_opening(site, depth, thickness):
    x = 12 + depth * thickness
    with pytest.warns(cl.InputWarning, match="only 1 m of its 2 m"):
        room = site.read(walls=walls(thickness, DOORWAY), exits=[line(x, 3, x, 5)])
    assert width(room) == pytest.approx(1, abs=0.01)


def test_a_box_behind_the_wall_closes_its_opening(site):
    room = site.read(walls=walls(0.2, DOORWAY), exits=[box(12.2, 3, 13, 5)])
    assert width(room) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("door", [line(12, 3, 12, 5), box(11.9, 3, 13.6, 5)])
@pytest.mark.filterwarnings("ignore:.*of its 2 m count")
def test_an_exit_does_not_lead_into_a_wall_as_thick_as_a_room(site, door):
    with pytest.warns(cl.InputWarning, match="1 closed space"):
        room = site.read(walls=walls(1.5, DOORWAY), exits=[door])
    assert room.walkable.area == pytest.approx(96, abs=0.02)


def test_an_exit_over_its_jambs_passes_the_flow_of_the_opening(site):
    expected = cl.evacuation_time(cl.simulate(site.read(walls=walls(0.2, DOORWAY))))
    with pytest.warns(cl.InputWarning):
        room = site.read(walls=walls(0.2, DOORWAY), exits=[line(12, 3, 12, 5)])
    assert cl.evacuation_time(cl.simulate(room)) == pytest.approx(expected, rel=0.01)


def test_an_exit_over_two_doorways_leaves_out_the_pier(site):
    with pytest.warns(cl.InputWarning, match="only 2 m of its 3 m"):
        gaps = DOORWAY, box(12, 5.5, 13, 6.5)
        room = site.read(walls=walls(0.2, *gaps), exits=[line(12, 3.5, 12, 6.5)])
    assert width(room) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "layers",
    [
        {"walkable": [ROOM | box(12, 3.5, 12.2, 4.5)]},
        {"walkable": [ROOM], "obstacles": walls(0, DOORWAY)},
        {
            "walkable": [box(0, 0, 15, 8)],
            "obstacles": [box(12, 0, 12.2, 3.5), box(12, 4.5, 12.2, 8)],
        },
    ],
)
@pytest.mark.parametrize("door", [line(12, 3, 12, 5), box(11.9, 3, 12.3, 5)])
def test_an_exit_on_a_drawn_floor_is_held_to_its_opening(site, layers, door):
    room = site.read(WEST, [door], **layers)
    with pytest.warns(cl.InputWarning, match="only 1 m of its 2 m"):
        assert width(room) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("radius", [4, 17])
def test_an_exit_across_a_curved_wall_keeps_its_width(site, radius):
    x = np.sqrt(radius**2 - 1.2**2) - 0.005
    room = site.read(exits=[line(x, -1.2, x, 1.2)], walkable=[Point(0, 0).buffer(radius, 64)])
    assert width(room) == pytest.approx(2.4)


@pytest.mark.parametrize("leaf", [0.8, 2.2, 3.5])
@pytest.mark.parametrize(("start", "angle"), [(0, 0), (90, 180)])
def test_a_swing_of_any_size_counts_as_its_opening(site, leaf, start, angle):
    drawn = walls(0, box(11, 2, 13, 2 + leaf))
    room = site.read(walls=drawn, exits=swing(12, 2, leaf, start, angle))
    assert width(room) == pytest.approx(leaf, abs=0.01)
    assert room.walkable.area == pytest.approx(96, abs=0.02)


@pytest.mark.parametrize("tip", [11, 13])
def test_an_exit_that_bends_from_jamb_to_jamb_counts_as_its_opening(site, tip):
    with pytest.warns(cl.InputWarning, match="only 1 m of its 2.41 m"):
        room = site.read(walls=walls(0, DOORWAY), exits=[line(12, 3.5, tip, 3.5, 12, 4.5)])
    assert width(room) == pytest.approx(1, abs=0.01)


PORCH = line(12, 2.5, 14.5, 2.5, 14.5, 5.5, 12, 5.5)


@pytest.mark.parametrize(
    ("thickness", "door", "more"),
    [
        (0.6, box(11.9, 3.4, 12.7, 4.6), []),
        (1.0, box(11.9, 3.4, 13.1, 4.6), []),
        (1.5, box(11.9, 3.4, 13.6, 4.6), []),
        (0, DOOR, [PORCH]),
        (0.2, DOOR, [PORCH]),
    ],
)
def test_neither_a_porch_nor_a_wall_stands_in_for_a_room_that_leaks(site, thickness, door, more):
    with pytest.raises(cl.InputError, match="opening to the outside") as caught:
        site.read(walls=walls(thickness, DOORWAY, WINDOW) + more, exits=[door])
    assert site.names(caught.value, 6.25, 8 + thickness / 2)


def test_a_missing_wall_is_reported_behind_a_porch(site):
    with pytest.warns(cl.InputWarning, match="most of the walls enclose no floor"):
        site.read(walls=[*walls(0, DOORWAY, box(0.1, 7, 11.9, 9)), PORCH])


def test_a_start_in_a_room_that_leaks_is_refused_with_the_gap(site):
    drawn = [*walls(0, DOORWAY, box(2, 7, 3.5, 9)), line(6, 0, 6, 8)]
    with pytest.raises(cl.InputError, match="opening to the outside") as caught:
        site.read(WEST, walls=drawn)
    assert site.names(caught.value, 2.75, 8)


def test_an_open_yard_is_only_reported_if_people_start_indoors(site):
    yard = line(12, 0, 30, 0, 30, 3), line(30, 5, 30, 8, 12, 8)
    with pytest.warns(cl.InputWarning, match="opening to the outside"):
        room = site.read(WEST, walls=[*walls(0, DOORWAY), *yard])
    assert room.walkable.area == pytest.approx(96, abs=0.02)


FRAME = [box(-8, -8, 21, 13).boundary, box(13, -8, 21, -7).boundary]


@pytest.mark.parametrize("thickness", [0, 0.2])
@pytest.mark.parametrize("margin", [[], [box(-10, -10, 23, 15).boundary]])
def test_the_frame_of_the_sheet_encloses_no_floor(site, thickness, margin):
    with pytest.warns(cl.InputWarning, match="left out the space around the building"):
        room = site.read(walls=walls(thickness, DOORWAY) + FRAME + margin)
    assert room.walkable.area == pytest.approx(96, abs=0.02)


@pytest.mark.parametrize(
    "drawn",
    [
        walls(0.2, DOORWAY, WINDOW) + FRAME,
        [*walls(0.2, DOORWAY), box(-2, -0.5, 14, 10).boundary],
        [*walls(0.2, DOORWAY), box(-0.5, -0.5, 20, 14).boundary],
    ],
    ids=["the building leaks", "it touches the frame", "it is in a corner"],
)
def test_a_frame_that_cannot_be_told_from_a_wall_is_reported(site, drawn):
    with pytest.warns(cl.InputWarning, match="took the space around .* sheet's frame"):
        site.read(walls=drawn)


def test_the_floor_round_a_stair_is_kept(site):
    drawn, door = [*walls(0.2), line(8, 4, 8, 3, 11, 3, 11, 6, 8, 6, 8, 5)], line(8, 4, 8, 5)
    assert site.read(WEST, [door], walls=drawn).walkable.area == pytest.approx(96, abs=0.02)
    with pytest.warns(cl.InputWarning, match="took the space around"):
        assert site.read(None, [door], walls=drawn).walkable.area == pytest.approx(96, abs=0.02)


ROOMS = [box(0, 0, 6, 8), box(6, 0, 12, 5), box(6, 5, 12, 8)]


@pytest.mark.parametrize(
    "door", [[line(6, 0.5, 6, 1.5)], [box(5.9, 0.5, 6.1, 1.5)], swing(6, 0.5, 1, 0, 0)]
)
def test_rooms_keep_the_walls_that_they_share(site, door):
    wide, inner = [line(12, 1, 12, 4)], [line(6, 0, 6, 0.5), line(6, 1.5, 6, 8), line(6, 5, 12, 5)]
    times = [
        cl.evacuation_time(cl.simulate(site.read(WEST, wide, **layers)))
        for layers in ({"walkable": ROOMS, "doors": door}, {"walkable": [ROOM], "obstacles": inner})
    ]
    assert times[0] == pytest.approx(times[1], rel=0.02)


def test_shared_edges_with_no_doors_are_opened_with_a_warning(site):
    with pytest.warns(cl.InputWarning, match="opened 1 edge") as caught:
        room = site.read(walkable=[box(0, 0, 6, 8), box(6, 0, 12, 8)])
    assert site.names(caught[0].message, 6, 4) and not room.obstacles


@pytest.mark.parametrize("named", ["walls", True])
@pytest.mark.parametrize("suffix", ["wkt", "geojson"])
def test_walls_are_read_from_a_file_with_no_layers(tmp_path, suffix, named):
    drawn, file = shapely.MultiLineString(walls(0.2, DOORWAY)), tmp_path / f"walls.{suffix}"
    file.write_text(drawn.wkt if suffix == "wkt" else shapely.to_geojson(drawn))
    room = cl.Scenario(
        duration=1,
        walkable={"file": file, "walls": named},
        exits={"door": DOOR},
        crowds={"A": {"start": {"people": 5}}},
    )
    assert room.walkable.area == pytest.approx(96, abs=0.01)


@pytest.mark.parametrize(
    "door",
    [
        swing(6.1, 3, 1, 0, 0),
        swing(6, 4, 1, 180, 180),
        [swing(6.02, 3, 1, 0, 0)[0], box(5.98, 3, 6.02, 4).boundary],
        [*swing(6.1, 3, 0.5, 0, 0), *swing(6.1, 4, 0.5, 270, 0)],
        [LineString(swing(6.1, 3, 1, 0, 0)[0].coords[8:]), swing(6.1, 3, 1, 0, 45)[1]],
        [*swing(6.1, 3, 1, 0, 0), line(5.9, 3, 5.9, 4), line(6.1, 3, 6.1, 4)],
    ],
    ids=["open", "the other way", "shut", "double", "ajar", "with sills"],
)
def test_doors_among_the_walls_stand_open_and_windows_do_not(site, door):
    window = [line(5.5, 8, 7, 8), line(5.5, 8.2, 7, 8.2)]
    drawn = walls(0.2, DOORWAY, WINDOW, partition=0.2) + window + swing(12.2, 3.5, 1, 0, 0)
    room = site.read(WEST, walls=drawn + door)
    assert room.walkable.area == pytest.approx(96 - 7 * 0.2, abs=0.02) and not room.obstacles
    assert width(room) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("start", "leaf"), [(0, 0), (90, 180), (0, 90)])
def test_an_outer_door_that_is_no_exit_stays_shut(site, start, leaf):
    drawn = walls(0.2, DOORWAY, box(-1, 2, 0, 3)) + swing(0, 2, 1, start, leaf)
    with pytest.warns(cl.InputWarning, match="no exit and stay shut") as caught:
        room = site.read(walls=drawn)
    assert site.names(caught[0].message, 0, 2.5)
    assert room.walkable.area == pytest.approx(96, abs=0.02)


@pytest.mark.parametrize(
    ("thickness", "leaf"),
    [(0, [line(6, 3, 6, 4)]), (0.2, [box(5.98, 3, 6.02, 4).boundary]), (0.4, [line(6, 3, 6, 4)])],
)
def test_a_leaf_that_shuts_a_room_is_named(site, thickness, leaf):
    drawn = walls(thickness, DOORWAY, partition=thickness) + leaf
    with pytest.raises(cl.InputError, match="people start in the closed space.*a door") as error:
        site.read(WEST, walls=drawn)
    with pytest.warns(cl.InputWarning, match="1 closed space") as caught:
        site.read(walls=drawn)
    assert site.names(error.value, 6, 3.5) and site.names(caught[0].message, 6, 3.5)


@pytest.mark.parametrize("thickness", [0.1, 0.15, 0.24, 0.36, 0.45])
@pytest.mark.parametrize(("x", "low"), [(6.3, 1.5), (6.05, 1.3), (6.4, 0)])
def test_the_inside_of_a_partition_is_no_passage(site, thickness, x, low):
    faces = [line(at, low, at, 6.5) for at in (x, x + thickness)]
    result = cl.simulate(site.read(walkable=[ROOM], obstacles=faces))
    assert result.exited[-1].sum() == pytest.approx(30, abs=0.01)


def test_two_rails_between_two_rooms_are_no_partition(site):
    fence = [line(6, 0, 6, 4.03), line(6, 4.48, 6, 8)]
    rails = [line(5, y, 7, y) for y in (4.03, 4.48)]
    room = site.read(WEST, walkable=[ROOM], obstacles=fence + rails)
    assert np.isfinite(cl.evacuation_time(cl.simulate(room.replace({"numerics.cell_size": 0.2}))))
