"""Time crowdlib beside its peers, and print Markdown tables. Run it on an idle machine."""

import argparse
import io
import os
import platform
import signal
import subprocess
import sys
import tempfile
import threading
import time
import tracemalloc
import warnings
from contextlib import nullcontext, redirect_stdout
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

import hall
import matplotlib.pyplot as plt
import numpy as np
import peers
import planners
import psutil
from shapely import box
from timing import seconds, table

import crowdlib as cl
from crowdlib._grid.building import build_setup
from crowdlib._simulation.stepper import Stepper
from crowdlib.plot._densities import film
from crowdlib.plot._frames import picture

CHAPTERS = Path(__file__).parents[2] / "chapters"
SIDES = {100: (30, 80), 400: (5, 60), 1000: (3, 40)}  # cells a side: repeats, steps


def first_steps(scenario, steps):
    """Two runs whose difference is ``steps`` time steps, without set-up or saved frames."""
    step = scenario.numerics.cell_size / 2
    runs = [
        scenario.replace({"duration": n * step, "numerics.time_step": step}) for n in (1, 1 + steps)
    ]
    return [partial(cl.simulate, run, progress=False) for run in runs]


def anisotropic_plans(side):
    """Against a crowd with k = 0.3 everywhere, in four directions."""
    speed, block, door = hall.arrays(side)
    solve = partial(cl.plan, speed * ~block, door, 100 / side, penalty=cl.SquaredPenalty(0.3))
    angles = np.radians([0, 45, 90, 180])
    return [partial(solve, other_density=1.0, other_heading=angle) for angle in angles]


def grids():
    columns = []
    for side, (repeats, steps) in SIDES.items():
        speed, block, door = hall.arrays(side)
        peer = peers.eikonalfm_solve(side)
        cold = [partial(cl.plan, speed * ~block, door, 100 / side), *anisotropic_plans(side)]
        e, fmm, round_, *leaning = seconds(
            peer, peers.scikit_fmm_solve(side), *cold, repeats=repeats
        )
        column = [1e9 * e / side**2, fmm / e, round_ / e, np.mean(leaning) / e, max(leaning) / e]
        for scenario in hall.one_crowd(side), hall.two_crowds(side):
            runs = first_steps(scenario, steps)
            e, short, long = seconds(peer, *runs, repeats=max(2, repeats // 4))
            short_run, long_run = (run() for run in runs)
            assert long_run.region.max() == 1 and long_run.nash_gap.max() < 1e-3
            column += [(long - short) / steps / e, 1e9 * (long - short) / steps / side**2]
        columns.append([*column, (long_run.solves - short_run.solves) / steps])
    lines = [
        ("E, in ns a cell", ".0f"),
        ("scikit-fmm, in E", ".2f"),
        ("Cold isotropic `plan`, in E", ".2f"),
        ("Cold anisotropic `plan`, mean of four headings, in E", ".2f"),
        ("The same, for the worst heading", ".2f"),
        ("One-crowd step, in E", ".2f"),
        ("Its cost a cell, over that at 100²", ".2f"),
        ("Two-crowd step, in E", ".2f"),
        ("Its cost a cell, over that at 100²", ".2f"),
        ("Solves in that step", ".1f"),
    ]
    figures = np.transpose(columns)
    figures[[6, 8]] /= figures[[6, 8], :1]
    table(
        ["Work", *(f"{side}²" for side in SIDES)],
        [
            [name, *(format(value, form) for value in row)]
            for (name, form), row in zip(lines, figures, strict=True)
        ],
    )


def concourse():
    """A calibrated run, and what the step and the cells each cost and buy."""
    cases = {
        "The defaults": {},
        "The longest step": {"numerics.time_step": 1 / 7},
        "A quarter of that step": {"numerics.time_step": 1 / 28},
        "Cells of 1 m": {"numerics.cell_size": 1},
    }
    runs = [partial(cl.simulate, hall.concourse().replace(keys)) for keys in cases.values()]
    solve = peers.eikonalfm_solve(98)  # as many cells as the defaults have
    hundred, *times = seconds(lambda: [solve() for _ in range(100)], *runs, repeats=2)
    rows = []
    for name, run, took in zip(cases, runs, times, strict=True):
        result = run()
        cost = 100 * took / hundred / result.time[-1].item()
        out = (f"{cl.evacuation_time(result, share):.1f}" for share in (0.5, 0.9))
        rows.append([name, f"{cost:.0f}", f"{result.steps:,}", *out])
    table(["Concourse", "E for each simulated s", "Steps", "T50, in s", "T90, in s"], rows)


def game():
    """Rounds of people who anticipate, beside an ordinary run; and the memory of a large game."""
    frozen = hall.two_doors()
    room = frozen.replace({"model.planning": "anticipating"})
    ordinary, whole = seconds(*(partial(cl.simulate, own) for own in (frozen, room)), repeats=2)
    rounds = cl.simulate(room).game_rounds
    script = (
        "import crowdlib as cl, hall\n"
        "keys = {'model.planning': 'anticipating', 'numerics.max_rounds': 3, 'duration': 250}\n"
        "keys |= {'crowds.A.start.0.density': 2, 'numerics.save_every': 5}\n"
        "print(cl.simulate(hall.one_crowd(200).replace(keys)).steps)"
    )
    steps, peak = watched(script)
    table(
        ["People who anticipate", "Measured"],
        [
            ["Rounds to a gap of 1%, in a room with two doors", f"{rounds}"],
            ["A round, over a run with frozen plans", f"{whole / rounds / ordinary:.2f}"],
            [f"Peak memory on 200² cells for {int(steps):,} steps, in MB", f"{peak:.0f}"],
        ],
    )


def step_ratios(side, scenario, *changes):
    """The time of a step after each change, over that of the scenario as it is."""
    cases = [scenario, *map(scenario.replace, changes)]
    runs = [run for case in cases for run in first_steps(case, SIDES[side][1])]
    short, long = seconds(*runs, repeats={100: 10, 400: 4, 1000: 1}[side]).reshape(-1, 2).T
    plain, *changed = long - short
    return [f"{took / plain:.2f}" for took in changed]


def reach():
    """A two-crowd step at reaches of 2 and 8 cells, and at the second order; and the memory."""
    table_of_it = {"model.penalty": lambda rho, psi: np.exp(-0.178 * rho**2 * (1 - np.cos(psi)))}
    rows, tabulated = [], []
    for side in SIDES:
        plain = hall.two_crowds(side)
        near, far = ({"model.reach": cells * 100 / side} for cells in (2, 8))
        # Timing comes first, so that loading the kernels does not count as memory.
        ratios = step_ratios(side, plain, near, far, {"numerics.order": 2})
        sizes = " and ".join(f"{bytes_a_cell(case):.0f}" for case in (plain, plain.replace(far)))
        rows.append([f"{side}²", *ratios, sizes])
        if side < 1000:
            tabulated.append(
                [f"{side}²", *step_ratios(side, plain.replace(table_of_it), near, far)]
            )
    reaches = "A reach of 2 cells", "Of 8 cells"
    memory = "Bytes a cell, without and with a reach"
    table(["A step, over a plain one", *reaches, "`order: 2`", memory], rows)
    table(["The same, if the penalty is your own function", *reaches], tabulated)


def causal_domain():
    """Steps between saved frames, for crowds that take up more or less of a hall."""
    areas = {
        "fills the hall": box(0, 0, 120, 120),
        "20 × 40 m at the door": box(100, 40, 120, 80),
        "15 × 20 m at the door": box(105, 50, 120, 70),
    }
    runs = [cl.Simulation(hall.big_hall(area)) for area in areas.values()]
    times = seconds(*(partial(run.advance, 16) for run in runs), repeats=4)
    table(
        ["A crowd in a 120 m hall", "A step, in ms", "Times cheaper"],
        [
            [name, f"{1e3 * t / 64:.2f}", f"{times[0] / t:.1f}"]
            for name, t in zip(areas, times, strict=True)
        ],
    )


def sliders():
    """A live slider's work for a stop that it has not shown before."""

    def draw_profile(density):
        profile = cl.VelocityProfile.from_penalty(cl.SquaredPenalty(0.347), density)
        fig, axes = plt.subplots(1, 2)
        for ax in axes:
            ax.plot(*profile(np.linspace(0, 2 * np.pi, 721)).T)
            ax.plot(*profile(profile.optimal_headings((1, 0))).T, "o")
            ax.set(aspect="equal", xlabel="x", ylabel="y")
        return fig

    cl.plot.use_style()
    draw_frame, times = film(cl.simulate("lanes", progress=False), 21)
    moves = {
        "Two panels of theory": (draw_profile, 2),
        "A frame of `lanes`": (draw_frame, times[-1]),
    }
    took = seconds(*(lambda d=d, at=at: picture(d(at)) for d, at in moves.values()), repeats=5)
    table(
        ["A slider's move", "In s"],
        [[name, f"{t:.2f}"] for name, t in zip(moves, took, strict=True)],
    )


def examples():
    names = "lanes", "intersection", "one_crowd"
    runs = [partial(cl.simulate, name, progress=False) for name in names]
    e, *times = seconds(peers.eikonalfm_solve(100), *runs, repeats=5)
    table(
        ["Example", "Whole run, in s", "A step, set-up and frames included, in E"],
        [
            [f"`{name}`", f"{t:.2f}", f"{t / run().steps / e:.2f}"]
            for name, run, t in zip(names, runs, times, strict=True)
        ],
    )


def sensing():
    scenario = cl.load_scenario("looking_ahead").replace(
        {"duration": 10, "numerics.save_every": 10}
    )
    methods = "quadrature", "linear"
    runs = [partial(cl.simulate, scenario.replace({"model.sensing.method": m})) for m in methods]
    steps = [run().steps for run in runs]
    times = seconds(*runs, repeats=3) / steps
    gain = times[0] / times[1]
    table(
        ["Non-local step, 100², R = 5 cells", "Measured"],
        [
            ["By quadrature, in ms", f"{1e3 * times[0]:.1f}"],
            ["By the shortcut, in ms", f"{1e3 * times[1]:.1f}"],
            ["The shortcut's gain", f"{gain:.2f}"],
        ],
    )


def jams():
    """Policy iteration beside sweeping alone."""

    def run(scenario, method):
        stepper = Stepper(replace(build_setup(scenario), method=method), quiet=True)
        while stepper.step(scenario.duration, lambda frame: None):
            pass

    jam = cl.Scenario(
        duration=20,
        walkable=box(0, 0, 10, 10),
        exits={"door": "LINESTRING (10 4.5, 10 5.5)"},
        crowds={"A": {"start": {"area": box(2, 0, 10, 10), "density": 3.5}}},
        model={"speed": {"law": "weidmann"}, "door_flow": 0.5},
    ).replace({"model.sensing": {"strength": 0.05, "radius": 1, "angle": 2}})
    settled, swept = seconds(*(partial(run, jam, m) for m in ("march", "sweep")), repeats=2)
    print(f"A jam under `sensing` is {swept / settled:.1f} times quicker than by plain sweeping.\n")


def bytes_a_cell(scenario):
    """The peak memory of two steps, less the result."""
    run = first_steps(scenario, 1)[1]
    tracemalloc.start()
    result = run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / result.floor.size


def watched(script, *arguments):
    """What a script prints in a process of its own, and its peak resident memory in MB."""
    command, peak = [sys.executable, "-c", script, *map(str, arguments)], 0
    with psutil.Popen(command, stdout=subprocess.PIPE, cwd=Path(__file__).parent) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
        assert process.returncode == 0
        return process.stdout.read(), peak / 1e6


def set_up():
    """A hall full of pillars, from its shapes to its first step."""
    script = (
        "import crowdlib as cl, hall, sys, time\n"
        "cl.simulate(hall.pillars(4, sys.argv[2]))\n"
        "start = time.perf_counter()\n"
        "cl.simulate(hall.pillars(int(sys.argv[1]), sys.argv[2]))\n"
        "print(time.perf_counter() - start)"
    )
    rows = []
    for count, kind in (500, "square"), (2000, "square"), (125, "round"), (500, "round"):
        took, size = map(float, watched(script, count, kind))
        cells = f"{took:.1f}", f"{size:.0f}"
        rows.append([f"{count:,} {kind}", *cells])
    table(["Pillars", "Set-up, in s", "Peak memory, MB"], rows)


def streaming():
    """The peak resident memory of a run to a file, at the usual duration and at ten times that."""
    script = (
        "import crowdlib as cl, sys\n"
        "lanes = cl.load_scenario('lanes')\n"
        "lanes = lanes.replace({'duration': sys.argv[1], 'model.penalty': None})\n"
        "cl.simulate(lanes, out=sys.argv[2])"
    )
    with tempfile.TemporaryDirectory() as folder:
        out, rows = Path(folder) / "lanes.nc", []
        for duration in 100, 1000:
            peak = watched(script, duration, out)[1]
            rows.append([f"{duration} s", f"{peak:.0f}", f"{out.stat().st_size / 1e6:.0f}"])
    table(["`lanes` without its penalty, to a file", "Peak memory, MB", "File, MB"], rows)


def interruption():
    """The longest wait for Ctrl-C, over a run of two crowds on 1000² cells."""
    scenario, waits = hall.two_crowds(1000).replace({"duration": 10}), []
    first_steps(hall.two_crowds(100), 1)[1]()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for delay in np.linspace(0.2, 3, 8):
        start = time.perf_counter()
        threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
        try:
            cl.simulate(scenario, progress=False)
        except KeyboardInterrupt:
            waits.append(time.perf_counter() - start - delay)
    print(f"Ctrl-C is answered within {max(waits):.2f} s.\n")


def start_up():
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-m", "crowdlib", "run", "lanes"]
        run = partial(subprocess.run, command, env=env, check=True, capture_output=True)
        start = time.perf_counter()
        run()
        first = time.perf_counter() - start
        (later,) = seconds(run, repeats=3)
    print(f"`crowdlib run lanes` takes {first:.1f} s with compilation,")
    print(f"and {later:.2f} s after that.\n")


def whole_runs():
    """Hughes' model with the linear law, as hughes2d has it; nobody saves frames along the way."""
    scenario = hall.one_crowd(100).replace({"model.speed.law": "linear"})
    plain = scenario.replace({"numerics.transport": "godunov", "numerics.time_step": 0.5})
    others = {"hughes2d": peers.hughes2d_second}
    if find_spec("jupedsim"):
        others["JuPedSim"] = peers.jupedsim_second
    with warnings.catch_warnings(action="ignore"):
        works = [prepare() for prepare in others.values()]
        runs = [partial(cl.simulate, run, progress=False) for run in (scenario, plain)]
        ours, quick, *theirs = seconds(*runs, *works, repeats=4)
    ours, quick = ours / scenario.duration, quick / scenario.duration
    names = "crowdlib", "crowdlib with `godunov` and the longest step", *others
    rows = zip(names, [ours, quick, *theirs], strict=True)
    table(
        ["One crowd", "s per simulated s", "Times crowdlib"],
        [
            [
                name,
                f"{t:.3g}",
                f"{t / ours:,.{int(t < 10 * ours)}f}",
            ]
            for name, t in rows
        ],
    )


def sweeps():
    import sweep_gain

    sweep_gain.main()


def machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.split(": ")[1] for line in lines if "model name" in line), platform.machine()
    )
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "eikonalfm"))
    print(f"{model}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}.\n")


if __name__ == "__main__":
    usual = [planners.planners, grids, concourse, game, reach, causal_domain, examples, sensing]
    usual += [jams, sliders, set_up, streaming, interruption, start_up, sweeps]
    slow = [whole_runs]
    parts = {part.__name__: part for part in usual + slow}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"only these, of: {', '.join(parts)}")
    parser.add_argument("--slow", action="store_true", help="add whole_runs")
    parser.add_argument("--record", action="store_true", help="run all, and renew the book's page")
    args = parser.parse_args()
    if args.record and args.parts:
        parser.error("the page takes all its figures from one run, so name no parts")
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part named {unknown.pop()}")
    with redirect_stdout(io.StringIO()) if args.record else nullcontext() as page:
        machine()
        for part in [parts[name] for name in args.parts] or usual + slow * (
            args.slow or args.record
        ):
            print(f"### {part.__name__.replace('_', ' ').capitalize()}\n")
            part()
            if args.record:
                print(page.getvalue().rpartition("### ")[2], file=sys.stderr)
    if args.record:
        (CHAPTERS / "data" / "benchmarks.md").write_text(page.getvalue(), encoding="utf-8")
        planners.figure(CHAPTERS / "_static" / "performance.png")
