"""How the benchmarks take times and print them."""

import time

import numpy as np


def seconds(*works, repeats):
    """The least wall-clock time of each. They take turns, so a slow spell falls on all alike.

    A first turn warms up, and counts only if there are no repeats.
    """
    times = np.empty((1 + repeats, len(works)))
    for index in np.ndindex(times.shape):
        start = time.perf_counter()
        works[index[1]]()
        times[index] = time.perf_counter() - start
    return times[1:].min(axis=0) if repeats else times[0]


def table(head, rows):
    for row in [head, ["---"] * len(head), *rows]:
        print("| " + " | ".join(row) + " |")
    print(flush=True)
