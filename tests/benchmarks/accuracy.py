"""Error against time: the planner beside its peers, and whole runs beside the first release."""

import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from timing import seconds, table

import crowdlib as cl

RELEASE = "9ede5d5"
CURVES = {}  # for each panel of the figure and each solver: (seconds, error) pairs


def to_a_point(side):
    """Solvers for a speed of 1 + y and a target in the middle, and their worst relative error."""
    import eikonalfm
    import skfmm

    y, x = np.mgrid[: side + 1, : side + 1] / side
    speed, distance, h = 1 + y, np.hypot(x - 0.5, y - 0.5), 1 / side
    exact, middle = np.arccosh(1 + distance**2 / (3 * speed)), (side // 2, side // 2)
    target, counted = distance == 0, (distance > 0.1) & (y < 0.9)  # whose arcs stay on the floor
    factored = partial(eikonalfm.factored_fast_marching, speed, middle, (h, h), 2)
    solvers = {
        "crowdlib, order=1": lambda: cl.plan(speed, target, h).time,
        "crowdlib, order=2": lambda: cl.plan(speed, target, h, order=2).time,
        "eikonalfm, first order": lambda: eikonalfm.fast_marching(speed, middle, (h, h), 1),
        "eikonalfm, factored": lambda: distance * factored(),
        "scikit-fmm, second order": lambda: skfmm.travel_time(1.0 - target, speed, h, order=2),
    }
    return solvers, lambda time: abs(time[counted] / exact[counted] - 1).max()


def planners():
    curves = CURVES["a plan to a point"] = {}
    for side in 50, 100, 200, 400, 800:
        solvers, error = to_a_point(side)
        times = seconds(*solvers.values(), repeats=4000 // side)
        for (name, solve), time in zip(solvers.items(), times, strict=True):
            curves.setdefault(name, []).append((time, error(solve())))
    unit = curves["eikonalfm, first order"][1][0]
    rows = [[name, f"{own[1][1]:.3%}", f"{own[1][0] / unit:.2f}"] for name, own in curves.items()]

    z = np.linspace(-0.5, 0.5, 101) + 1j * np.linspace(-0.5, 0.5, 101)[:, None]
    exact, counted = abs(z) * np.exp(0.5 * (1 - np.cos(np.angle(-z) - 0.5))), abs(z) > 0.1
    stream = {"penalty": cl.LinearPenalty(0.5), "other_density": 1, "other_heading": 0.5}
    plans = [partial(cl.plan, np.ones(z.shape), z == 0, 0.01, **stream, order=n) for n in (1, 2)]
    unit, *times = seconds(to_a_point(100)[0]["eikonalfm, first order"], *plans, repeats=30)
    for order, plan, time in zip((1, 2), plans, times, strict=True):
        worst = abs(plan().time[counted] / exact[counted] - 1).max()
        rows.append([f"crowdlib in a stream, order={order}", f"{worst:.3%}", f"{time / unit:.2f}"])
    table(["To a point, on 101² cells", "Worst error", "Time, in E"], rows)


def block(west, south, east, north):
    corners = (west, south), (east, south), (east, north), (west, north), (west, south)
    return f"POLYGON (({', '.join(f'{x} {y}' for x, y in corners)}))"


ROOMS = {
    "one door": {
        "duration": 200,
        "walkable": block(0, 0, 16, 16),
        "exits": {"door": "LINESTRING (16 7.5, 16 8.5)"},
        "crowds": {"A": {"start": [{"area": block(2, 2, 12, 14), "people": 120}]}},
    },
    "two crossing crowds": {
        "duration": 16,
        "walkable": block(0, 0, 20, 20),
        "exits": {"east": "LINESTRING (20 4, 20 16)", "north": "LINESTRING (4 20, 16 20)"},
        "crowds": {
            "A": {"exits": ["east"], "start": [{"area": block(0, 6, 6, 14), "density": 0.6}]},
            "B": {"exits": ["north"], "start": [{"area": block(6, 0, 14, 6), "density": 0.6}]},
        },
        "model": {"penalty": {"law": "squared", "beta": 0.178}},
    },
}


def timed_run(room, numerics):
    """A run's time, and the people in each square metre every 4 s while it is in Region 1.

    Any release can run this.
    """
    scenario = cl.Scenario(**ROOMS[room], numerics=numerics | {"save_every": 4})
    results = []
    with warnings.catch_warnings(action="ignore"):
        cl.simulate(scenario.replace({"duration": 0.5}), progress=False)  # compiles
        (time,) = seconds(
            lambda: results.append(cl.simulate(scenario, progress=False)),
            repeats=0 if numerics["cell_size"] < 0.5 else 4,
        )
    cells = round(1 / numerics["cell_size"])
    consistent = results[0].region.values.cumprod(dtype=float) == 1
    return time, results[0].density[consistent].coarsen(x=cells, y=cells).mean().values


def in_release(folder, room, settings):
    command = [sys.executable, __file__, room, json.dumps(settings)]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": folder}, stdout=subprocess.PIPE, check=True
    )
    source, runs = pickle.loads(done.stdout)
    assert source.startswith(folder)
    return runs


def misplaced(people, truth):
    """The largest share of the people who stand in another square metre, at any saved time."""
    frames = min(len(people), len(truth))
    return abs(people[:frames] - truth[:frames]).sum(axis=(1, 2, 3)).max() / (2 * truth[0].sum())


def releases():
    root = Path(__file__).parents[2]
    archive = subprocess.run(["git", "archive", RELEASE, "crowdlib"], cwd=root, capture_output=True)
    if archive.returncode:
        print(f"Skipped: this needs a clone that holds the commit {RELEASE}.\n")
        return
    settings = [
        {"cell_size": h, "transport": scheme, "time_step": h / longest / parts}
        for scheme, longest in (("godunov", 2), ("muscl", 3))
        for h, parts in product((1, 0.5, 0.25), (1, 2, 4, 16))
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for room in ROOMS:
            truth = timed_run(room, {"cell_size": 0.125})[1]
            ours = [timed_run(room, {"cell_size": h}) for h in (1, 0.5, 0.25)]
            ours, theirs = (
                [(time, misplaced(people, truth)) for time, people in runs]
                for runs in (ours, in_release(folder, room, settings))
            )
            best = [(t, e) for t, e in sorted(theirs) if e <= min(f for s, f in theirs if s <= t)]
            CURVES[room] = {"crowdlib": ours, f"crowdlib at {RELEASE}, at its best": best}
            time, error = ours[1]
            default = theirs[
                settings.index({"cell_size": 0.5, "transport": "godunov", "time_step": 0.25})
            ]
            rows.append([f"{room}, today's default", f"{error:.1%}", "1"])
            rows.append(
                [f"`{RELEASE}`, its default", f"{default[1]:.1%}", f"{default[0] / time:.2f}"]
            )
            longest, people = timed_run(room, {"cell_size": 0.5, "time_step": 0.25})
            their_times, their_errors = np.log(best[::-1]).T
            match = np.exp(np.interp(np.log(error), their_errors, their_times, np.nan, np.nan))
            rows += [
                [
                    f"`{RELEASE}` at its best, for today's error",
                    f"{error:.1%}",
                    f"{match / time:.2f}",
                ],
                [
                    "today, with the longest step",
                    f"{misplaced(people, truth):.1%}",
                    f"{longest / time:.2f}",
                ],
            ]
    table(["Whole run", "Misplaced", "Relative time"], rows)


def figure(file):
    import matplotlib.pyplot as plt

    cl.plot.use_style()
    fig, axes = plt.subplot_mosaic("aa;bc", figsize=(6.4, 7.4), height_ratios=(3, 2))
    colours = cl.plot.COLOURS
    looks = [("A", "o--"), ("A", "o-"), ("B", "s--"), ("B", "s-"), ("neutral", "^-")]
    for ax, (title, curves) in zip(axes.values(), CURVES.items(), strict=False):
        own = looks if len(curves) > 2 else [looks[1], looks[4]]
        for (name, points), (colour, style) in zip(curves.items(), own, strict=True):
            times, errors = np.transpose(points)
            ax.loglog(times, 100 * errors, style, color=colours[colour], ms=5, label=name)
        ax.set(title=title, xlabel="time (s)", ylabel="people misplaced (%)")
        ax.yaxis.set_major_formatter("{x:g}")
        if len(curves) == 2:
            ax.set_yticks([1, 2, 5, 10, 20])
            ax.yaxis.set_minor_formatter("")
    axes["a"].set_ylabel("worst error (%)")
    axes["a"].legend(loc="center right", handlelength=3)
    fig.legend(*axes["b"].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    fig.savefig(file)


if __name__ == "__main__":
    runs = [timed_run(sys.argv[1], numerics) for numerics in json.loads(sys.argv[2])]
    pickle.dump((cl.__file__, runs), sys.stdout.buffer)
