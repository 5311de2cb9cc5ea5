"""The gain of a sweep on two cores, and its overhead per case."""

import tempfile
from functools import partial

import numpy as np
from timing import seconds, table

import crowdlib as cl


def sweep(scenario, grid, **options):
    """With a new store each time, so that writing it is counted and nothing is skipped."""
    with tempfile.TemporaryDirectory() as store:
        study = cl.sweep(scenario, grid, store=store, progress=False, **options)
    assert (study.error == "").all()


def measure(name, **options):
    lanes = partial(sweep, "lanes", {"model.penalty.beta": np.linspace(0.1, 0.178, 8)})
    one, two = seconds(partial(lanes, workers=1), partial(lanes, **options), repeats=4)
    instant = cl.load_scenario("imo_4").replace({"duration": 0.1})
    speeds = {"model.speed.free_speed": np.linspace(1, 1.4, 100)}
    (hundred,) = seconds(partial(sweep, instant, speeds, **options), repeats=2)
    return [name, f"{one / two:.2f}", f"{10 * hundred:.1f}"]


def main():
    from distributed import Client, LocalCluster

    rows = [measure("Two local processes", workers=2)]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        rows.append(measure("Two Dask workers", client=client))
    table(["`sweep`", "Gain over one process", "A case of one step, in ms"], rows)
