"""Scenarios that several test files share."""

import warnings

import numpy as np
import shapely
from shapely import LineString, Point, affinity, box

import crowdlib as cl


def room(**changes):
    """A 10 × 8 m room with a 2 m door and 60 people. Keys are dotted paths, with __ for dots."""
    scenario = cl.Scenario(
        duration=200,
        walkable=box(0, 0, 10, 8),
        exits={"door": LineString([(10, 3), (10, 5)])},
        crowds={"A": {"start": [{"area": box(1, 1, 5, 7), "people": 60}]}},
    )
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


def moved(scenario, move):
    """The scenario with a function applied to every shape."""
    changes = {
        "walkable": move(scenario.walkable),
        "obstacles": list(map(move, scenario.obstacles)),
    }
    changes |= {f"exits.{name}": move(shape) for name, shape in scenario.exits.items()}
    for name, crowd in scenario.crowds.items():
        for i, start in enumerate(crowd.start):
            changes[f"crowds.{name}.start.{i}.area"] = move(start.area)
        for i, inflow in enumerate(crowd.inflows):
            kind = "line" if inflow.line else "area"
            changes[f"crowds.{name}.inflows.{i}.{kind}"] = move(getattr(inflow, kind))
    changes |= {f"lines.{name}": move(line) for name, line in scenario.lines.items()}
    changes |= {f"zones.{i}.area": move(zone.area) for i, zone in enumerate(scenario.zones)}
    return scenario.replace(changes)


def random_room(seed, crowds=2, **numerics):
    """Sizes off the grid, a pillar, a tilted block, an oblique thin wall, crowds and inflows."""
    rng = np.random.default_rng(seed)
    width, height = rng.uniform(11, 14), rng.uniform(8, 10)
    x, y, door = rng.uniform(-0.5, 0.5, 3)
    exits = {
        "east": LineString([(width, 3 + door), (width, 4.7 + door)]),
        "west": LineString([(0, 4 - door), (0, 6 - door)]),
        "north": LineString([(5 + door, height), (6.3 + door, height)]),
    }
    areas = box(0.3, 0.4, 4.1, 6.2), box(7.2, 1.1, 10.9, 7.3), box(2.2, 0.2, 9.4, 2.9)
    return cl.Scenario(
        duration=8,
        walkable=box(0, 0, width, height),
        obstacles=[
            Point(3 + x, 3 + y).buffer(0.7),
            affinity.rotate(box(8 + y, 4, 9 + y, 6), rng.uniform(0, 90)),
            LineString([(5 + x, 2), (6.5 - x, 6 + y)]),
        ],
        exits=exits,
        crowds={
            name: {
                "exits": [name],
                "free_speed": rng.uniform(0.8, 1.4),
                "start": [{"area": area, "people": rng.uniform(5, 20)}],
                "inflows": [{"line": exits[entrance], "rate": rng.uniform(0.1, 0.5), "until": 5.1}],
            }
            for name, entrance, area in list(
                zip(exits, ("west", "east", "east"), areas, strict=True)
            )[:crowds]
        },
        model={
            "speed": {"law": ("drake", "linear", "weidmann")[seed % 3]},
            "penalty": {"law": ("squared", "linear")[seed % 2], "beta": 0.05},
        },
        numerics=numerics,
    )


def maze(**changes):
    """A serpentine of thin walls, with a crowd that jams at every turn."""
    walls = [LineString([(x, 0 + i % 2), (x, 7 + i % 2)]) for i, x in enumerate((2, 4, 6, 8))]
    start = {"crowds__A__start": [{"area": box(0, 0, 4, 8), "density": 3}], "duration": 30}
    return room(obstacles=walls, **start | changes)


SIDES = {
    "east": LineString([(10, 0), (10, 8)]),
    "west": LineString([(0, 0), (0, 8)]),
    "north": LineString([(0, 8), (10, 8)]),
    "south": LineString([(0, 0), (10, 0)]),
}


def uniform(densities, beta=0.347, **changes):
    """Crowds that fill the room, each bound for the side that it is named after."""
    crowds = {
        side: {"exits": [side], "start": [{"area": box(0, 0, 10, 8), "density": density}]}
        for side, density in densities.items()
    }
    keys = {"exits": SIDES, "crowds": crowds, "model__penalty": {"beta": beta}, "duration": 0.01}
    return room(**keys | changes)


def run_anyway(scenario):
    """Simulate a scenario that may well leave Region 1, or have slits between random shapes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too narrow for a person")
        warnings.simplefilter("ignore", cl.ConsistencyWarning)
        return cl.simulate(scenario)


def turned(scenario, degrees):
    return moved(scenario, lambda shape: affinity.rotate(shape, degrees, origin=(0, 0)))


def mirror(shape):
    return shapely.transform(shape, lambda points: points * (-1, 1))


def transpose(shape):
    return shapely.transform(shape, lambda points: points[:, ::-1])
