"""The rooms that are timed. Most are a 100 m square with one block and a 10 m door."""

import math

import numpy as np
import shapely
from shapely import LineString, box

import crowdlib as cl

WALLS, BLOCK, CROWD = box(0, 0, 100, 100), box(60, 30, 70, 70), box(10, 25, 50, 75)
DOOR = LineString([(100, 45), (100, 55)])


def arrays(side):
    """The speed, the block's cells and the door's cells, for the solves."""
    centres = (np.arange(side) + 0.5) * 100 / side
    x, y = np.meshgrid(centres, centres)
    speed = cl.DrakeSpeed()(1.5 * (1 + np.sin(np.pi * x / 25) * np.cos(np.pi * y / 25)))
    block = (abs(x - 65) < 5) & (abs(y - 50) < 20)
    return speed, block, (x == centres[-1]) & (abs(y - 50) < 5)


def one_crowd(side):
    return cl.Scenario(
        duration=100,
        walkable=WALLS,
        obstacles=[BLOCK],
        exits={"east": DOOR},
        crowds={"A": {"start": [{"area": CROWD, "density": 1}]}},
        numerics={"cell_size": 100 / side, "save_every": 100},
    )


def two_crowds(side):
    """A second crowd, which overlaps the first from the start, crosses it to the north."""
    start = [{"area": box(20, 10, 45, 50), "density": 0.5}]
    return one_crowd(side).replace(
        {
            "obstacles": [],  # its corners would pack the crowds beyond Region 1
            "exits.north": LineString([(20, 100), (40, 100)]),
            "crowds.A.exits": ["east"],
            "crowds.A.start.0.density": 0.5,
            "crowds.B": {"exits": ["north"], "start": start},
            "model.penalty.beta": 0.178,
        }
    )


def big_hall(area):
    """A hall of 120 m on the default cells, with a 2 m door and one person a square metre."""
    return cl.Scenario(
        duration=100,
        walkable=box(0, 0, 120, 120),
        exits={"door": "LINESTRING (120 59, 120 61)"},
        crowds={"A": {"start": {"area": area, "density": 1}}},
        numerics={"cell_size": 0.5, "time_step": 0.25, "save_every": 100},
    )


def concourse():
    """Two calibrated crowds of 700 change ends in a hall of 60 × 40 m."""
    return cl.Scenario(
        duration=200,
        walkable=box(0, 0, 60, 40),
        exits={"west": "LINESTRING (0 17, 0 23)", "east": "LINESTRING (60 17, 60 23)"},
        crowds={
            "A": {"exits": "east", "start": {"area": box(2, 5, 25, 35), "people": 700}},
            "B": {"exits": "west", "start": {"area": box(35, 5, 58, 35), "people": 700}},
        },
        model=cl.load_scenario("corridor").model,
    )


def two_doors():
    """The near door is narrow, and the wide one is far."""
    return cl.Scenario(
        duration=100,
        walkable=box(0, 0, 30, 14),
        exits={"west": "LINESTRING (0 6.5, 0 7.5)", "east": "LINESTRING (30 5, 30 9)"},
        crowds={"A": {"start": {"area": box(4, 1, 13, 13), "density": 2}}},
        model={"speed": {"law": "linear", "free_speed": 1.3}},
    )


def pillars(count, kind):
    """One step in the 100 m square on the default cells, with "square" or "round" pillars."""
    across = math.ceil(math.sqrt(count))
    centres = 5 + 90 * (np.mgrid[:across, :across].reshape(2, -1).T[:count] + 0.5) / across
    shapes = shapely.buffer(shapely.points(centres), 0.3, quad_segs=16, cap_style=kind)
    return cl.Scenario(
        duration=0.01,
        walkable=shapely.box(0, 0, 100, 100),
        obstacles=list(shapes),
        exits={"door": "LINESTRING (100 45, 100 55)"},
        crowds={"A": {"start": {"people": 1000}}},
    )
