"""Tiny runs that between them call every kernel. As a script, it saves their results."""

import sys

import numpy as np
from rooms import random_room, run_anyway

import crowdlib as cl

BRIEF = {"duration": 0.6, "numerics.cell_size": 1}
SECTOR = {"strength": 1.0, "radius": 1.2, "angle": 3}
SWAPS = {"model.passing": 0.75, "model.mixing": 0.1, "model.discomfort": 0.1}
TABLES = {
    "model.speed": {"law": "table", "density": [0, 2, 5], "speed": [1.2, 0.8, 0]},
    "model.penalty": cl.TeardropPenalty(0.1),
}
RUNS = [
    random_room(2, crowds=1).replace({"crowds.east.inflows.0.spread": "quickest"}),
    random_room(0, transport="lax_friedrichs").replace({"model.planning": "gradient"}),
    random_room(1, crowds=3).replace(SWAPS | {"model.door_flow": 2, "model.reach": 1.5}),
    random_room(3, coupling="lagged", order=2).replace(TABLES),
    random_room(3, coupling="pointwise", headings=8),
    random_room(1, max_rounds=2).replace({"model.planning": "anticipating"}),
    random_room(0, crowds=1, headings=8).replace(
        {"model": {"sensing": SECTOR | {"method": "linear"}}}
    ),
]


def results():
    fields = [run_anyway(run.replace(BRIEF)).density.values for run in RUNS]
    speed = np.kron([[1, 0.5], [0.8, 1]], np.ones((6, 6)))
    target = np.arange(speed.size).reshape(speed.shape) == 40
    for k, options in (0.5, {"order": 2}), (3, {}), (0.5, {"method": "sweep"}):
        other = {"penalty": cl.LinearPenalty(k), "other_density": 1, "other_heading": 1}
        fields.append(cl.plan(speed, target, 1, **other, **options).time)
    return fields


if __name__ == "__main__":
    np.savez(sys.argv[1], *results())
