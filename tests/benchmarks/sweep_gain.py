"""The gain of a sweep on two cores, and its overhead per case. Run it on an idle machine."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import loky
import numpy as np

import crowdlib as cl


def seconds(work, repeats):
    """The least wall-clock time, after a first run that compiles and loads the kernels."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


def plain_loop(scenario, grid, threads=1):
    ((key, values),) = grid.items()

    def case(value):
        return cl.evacuation_time(cl.simulate(scenario.replace({key: value}), progress=False))

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(case, values))


def sweep(scenario, grid, **options):
    """With a new store each time, so that writing it is counted and nothing is skipped."""
    with tempfile.TemporaryDirectory() as store:
        study = cl.sweep(scenario, grid, store=store, progress=False, **options)
    assert (study.error == "").all()


def cold_sweep(scenario, grid):
    loky.get_reusable_executor(reuse=True).shutdown()
    sweep(scenario, grid, workers=2)


def ways():
    """The cluster starts last, since even an idle one takes some time from the others."""
    from distributed import Client, LocalCluster

    yield "A loop over `simulate`", plain_loop
    yield "The same on two threads", partial(plain_loop, threads=2)
    yield "`sweep`, in this process", partial(sweep, workers=1)
    yield "`sweep`, two processes", partial(sweep, workers=2)
    yield "`sweep`, two processes, with their start", cold_sweep
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield "`sweep`, two Dask workers", partial(sweep, client=client)


def main(repeats=2):
    lanes = cl.load_scenario("lanes")
    studies = [lanes, lanes.replace({"numerics.cell_size": 2.5})]
    betas = {"model.penalty.beta": np.linspace(0.1, 0.178, 8)}
    instant = cl.load_scenario("imo_4").replace({"duration": 0.1})
    speeds = {"model.speed.free_speed": np.linspace(1, 1.4, 100)}

    print("| | 8 lanes cases, 100² cells | The same, 40² cells | A case of one step |")
    print("|---|---|---|---|")
    loop = None
    for name, way in ways():
        times = [seconds(partial(way, scenario, betas), repeats) for scenario in studies]
        loop = loop or times
        cells = [f"{t:.2f} s (gain {t0 / t:.2f})" for t, t0 in zip(times, loop, strict=True)]
        overhead = seconds(partial(way, instant, speeds), repeats) / 100
        print(f"| {name} | {' | '.join(cells)} | {1e3 * overhead:.1f} ms |", flush=True)


if __name__ == "__main__":
    main()
