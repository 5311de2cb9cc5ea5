"""Error against time: the planner beside its peers, and whole runs beside the first release."""

import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import contextmanager
from functools import partial
from itertools import chain, product
from pathlib import Path
from subprocess import PIPE

import numpy as np
from timing import seconds, table

import crowdlib as cl

RELEASE, ROOT = "9ede5d5", Path(__file__).parents[2]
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
    return solvers, lambda found: abs(found[counted] / exact[counted] - 1).max()


def planners():
    curves = CURVES["a plan to a point"] = {}
    for side in 50, 100, 200, 400, 800:
        solvers, error = to_a_point(side)
        times = seconds(*solvers.values(), repeats=4000 // side)
        for (name, solve), took in zip(solvers.items(), times, strict=True):
            curves.setdefault(name, []).append((took, error(solve())))
    unit = curves["eikonalfm, first order"][1][0]
    rows = [[name, f"{own[1][1]:.3%}", f"{own[1][0] / unit:.2f}"] for name, own in curves.items()]

    z = np.linspace(-0.5, 0.5, 101) + 1j * np.linspace(-0.5, 0.5, 101)[:, None]
    exact, counted = abs(z) * np.exp(0.5 * (1 - np.cos(np.angle(-z) - 0.5))), abs(z) > 0.1
    stream = {"penalty": cl.LinearPenalty(0.5), "other_density": 1, "other_heading": 0.5}
    plans = [partial(cl.plan, np.ones(z.shape), z == 0, 0.01, **stream, order=n) for n in (1, 2)]
    unit, *times = seconds(to_a_point(100)[0]["eikonalfm, first order"], *plans, repeats=30)
    for order, plan, took in zip((1, 2), plans, times, strict=True):
        worst = abs(plan().time[counted] / exact[counted] - 1).max()
        rows.append([f"crowdlib in a stream, order={order}", f"{worst:.3%}", f"{took / unit:.2f}"])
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


def run(room, numerics, only_in_region_1=False):
    """The people in each square metre, every 4 s. Any release can run this."""
    scenario = cl.Scenario(**ROOMS[room], numerics=numerics | {"save_every": 4})
    with warnings.catch_warnings(action="ignore"):
        result = cl.simulate(scenario, progress=False)
    cells, frames = round(1 / numerics["cell_size"]), (result.region.cumprod() == 1).sum().item()
    people = result.density.values[: frames if only_in_region_1 else None]
    return people.reshape(*people.shape[:2], -1, cells, people.shape[3] // cells, cells).mean(
        (3, 5)
    )


@contextmanager
def release(folder):
    """The same function in a process that has the code in a folder."""
    command, environment = [sys.executable, __file__], os.environ | {"PYTHONPATH": folder}
    with subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE) as process:

        def ask(*arguments):
            process.stdin.write(json.dumps(arguments).encode() + b"\n")
            process.stdin.flush()
            return pickle.load(process.stdout)

        assert pickle.load(process.stdout).startswith(folder)
        yield ask


def misplaced(people, truth):
    """The largest share of the people who stand in another square metre, at any saved time."""
    frames = min(len(people), len(truth))
    return abs(people[:frames] - truth[:frames]).sum(axis=(1, 2, 3)).max() / (2 * truth[0].sum())


def unbeaten(points):
    """Of (time, error, ...) tuples, those that no quicker one is as good as."""
    return [p for p in sorted(points) if p[1] <= min(q[1] for q in points if q[0] <= p[0])]


def for_error(error, curve):
    """The least time for an error, between any two (time, error) pairs on either side of it."""
    pairs = [np.log([a, b]).T for a, b in product(curve, curve) if a[1] <= error < b[1]]
    logs = [np.interp(np.log(error), errors, times) for times, errors in pairs]
    return np.exp(min(logs, default=np.nan)), error


def compare(room, first_release):
    truth = run(room, {"cell_size": 0.125}, only_in_region_1=True)
    settings = [
        {"cell_size": h, "transport": scheme, "time_step": h / longest / parts}
        for scheme, longest in (("godunov", 2), ("muscl", 3))
        for h, parts in product((1, 0.5, 0.25), (1, 2, 4, 16))
    ]
    for scheme in "godunov", "muscl":  # compiles
        first_release(room, {"cell_size": 1, "transport": scheme})
    trials = []
    for numerics in settings:
        start = time.perf_counter()
        error = misplaced(first_release(room, numerics), truth)
        trials.append((time.perf_counter() - start, error, numerics))
    # Rough times rule out the settings that a far quicker one beats. The rest take turns with ours.
    theirs = [n for t, e, n in trials if not any(3 * s < t and f < 1.02 * e for s, f, _ in trials)]
    grids = [{"cell_size": h} for h in (1, 0.5, 0.25, 0.125)]
    ours = [*grids[:3], {"cell_size": 0.5, "time_step": 0.25}]
    works = [partial(run, room, numerics) for numerics in ours]
    works += [partial(first_release, room, numerics) for numerics in grids + theirs]
    errors = [misplaced(work(), truth) for work in works]
    points = list(zip(seconds(*works, repeats=6), errors, strict=True))
    (coarse, default, fine, longest), untuned, best = points[:4], points[4:8], unbeaten(points[4:])
    CURVES[room] = {
        "crowdlib": [coarse, default, fine],
        f"{RELEASE}, its defaults": untuned,
        f"{RELEASE} at its best": best,
    }
    rows = {
        f"{room}, to {4 * (len(truth) - 1)} s: today's default": default,
        "today, with the longest step": longest,
        f"`{RELEASE}`, its default": untuned[1],
        f"`{RELEASE}` on finer cells, for today's error": for_error(default[1], untuned),
        f"`{RELEASE}` at its best, for today's error": for_error(default[1], best),
    }
    return [[name, f"{e:.1%}", f"{t / default[0]:.2f}"] for name, (t, e) in rows.items()]


def has_release():
    """Whether git has the first release. If not, this says so."""
    lookup = subprocess.run(["git", "cat-file", "-e", RELEASE], cwd=ROOT, capture_output=True)
    if lookup.returncode:
        print(f"Skipped: this needs a clone that holds the commit {RELEASE}.\n")
    return not lookup.returncode


def releases():
    if not has_release():
        return
    archive = subprocess.check_output(["git", "archive", RELEASE, "crowdlib"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        with release(folder) as first_release:
            rows = [row for room in ROOMS for row in compare(room, first_release)]
    table(["Whole run", "Misplaced", "Relative time"], rows)


def figure(file):
    import matplotlib.pyplot as plt

    cl.plot.use_style()
    fig, axes = plt.subplot_mosaic("aa;bc", figsize=(5, 7.2), height_ratios=(2, 1))
    colours = cl.plot.COLOURS
    looks = [("A", "o--"), ("A", "o-"), ("B", "s--"), ("B", "s-"), ("neutral", "^-")]
    for ax, (title, curves) in zip(axes.values(), CURVES.items(), strict=False):
        own = looks if len(curves) > 3 else [looks[1], ("gradient", "v--"), looks[4]]
        for (name, points), (colour, style) in zip(curves.items(), own, strict=True):
            times, errors = np.transpose(points)
            ax.loglog(times, 100 * errors, style, color=colours[colour], ms=5, label=name)
        ax.set(title=title, xlabel="time (s)", ylabel="people misplaced (%)")
        ax.yaxis.set_major_formatter("{x:g}")
        if len(curves) == 3:
            ax.yaxis.set_major_locator(plt.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_locator(plt.LogLocator(subs=(1, 3)))
            ax.xaxis.set_major_formatter("{x:g}")
            ax.tick_params(which="minor", labelleft=False, labelbottom=False)
    axes["a"].set_ylabel("worst error (%)")
    axes["c"].set_ylabel("")
    axes["a"].legend(loc="center right", handlelength=2.6, labelspacing=0.25)
    fig.legend(*axes["b"].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    fig.savefig(file, dpi=150)


if __name__ == "__main__":
    for answer in chain([cl.__file__], (run(*json.loads(line)) for line in sys.stdin)):
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.flush()
