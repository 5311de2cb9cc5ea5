"""Error against time: the planner beside its peers."""

from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from timing import seconds, table

import crowdlib as cl

CURVES = {}  # for each solver: (seconds, error) pairs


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
    for side in 50, 100, 200, 400, 800:
        solvers, error = to_a_point(side)
        times = seconds(*solvers.values(), repeats=4000 // side)
        for (name, solve), took in zip(solvers.items(), times, strict=True):
            CURVES.setdefault(name, []).append((took, error(solve())))
    unit = CURVES["eikonalfm, first order"][1][0]
    rows = [[name, f"{own[1][1]:.3%}", f"{own[1][0] / unit:.2f}"] for name, own in CURVES.items()]

    z = np.linspace(-0.5, 0.5, 101) + 1j * np.linspace(-0.5, 0.5, 101)[:, None]
    exact, counted = abs(z) * np.exp(0.5 * (1 - np.cos(np.angle(-z) - 0.5))), abs(z) > 0.1
    stream = {"penalty": cl.LinearPenalty(0.5), "other_density": 1, "other_heading": 0.5}
    plans = [partial(cl.plan, np.ones(z.shape), z == 0, 0.01, **stream, order=n) for n in (1, 2)]
    unit, *times = seconds(to_a_point(100)[0]["eikonalfm, first order"], *plans, repeats=30)
    for order, plan, took in zip((1, 2), plans, times, strict=True):
        worst = abs(plan().time[counted] / exact[counted] - 1).max()
        rows.append([f"crowdlib in a stream, order={order}", f"{worst:.3%}", f"{took / unit:.2f}"])
    table(["To a point, on 101² cells", "Worst error", "Time, in E"], rows)


def figure(file):
    cl.plot.use_style()
    fig, ax = plt.subplots(figsize=(5, 4.4))
    looks = [("A", "o--"), ("A", "o-"), ("B", "s--"), ("B", "s-"), ("neutral", "^-")]
    for (name, points), (colour, style) in zip(CURVES.items(), looks, strict=True):
        times, errors = np.transpose(points)
        ax.loglog(times, 100 * errors, style, color=cl.plot.COLOURS[colour], ms=5, label=name)
    ax.set(title="a plan to a point", xlabel="time (s)", ylabel="worst error (%)")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.legend(loc="center right", handlelength=2.6, labelspacing=0.25)
    fig.savefig(file, dpi=150)
