"""Time ``make book`` and ``make test`` in fresh clones, where nothing is compiled yet."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial

from accuracy import RELEASE, ROOT, has_release
from timing import seconds, table

# `make bench` would hand its own arguments down, and a cache elsewhere would spare the compiling.
INHERITED = {"MAKEFLAGS", "ARGS", "VENV", "NUMBA_CACHE_DIR"}


@contextmanager
def clone(commit):
    """A function that times ``make`` in a clone, whose environment is already installed."""
    # With CI set, a missing browser fails the tests and does not shorten them.
    env = {name: os.environ[name] for name in os.environ.keys() - INHERITED} | {"CI": "true"}
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, env=env, stdout=sys.stderr, check=True)
        run(["git", "clone", "--quiet", "--no-checkout", ROOT, "."])
        run(["git", "checkout", "--quiet", commit])
        extras = ["book", "test"] + ["oracle"] * bool(shutil.which("c++"))
        run(["make", *(f".venv/has-{extra}" for extra in extras)])
        yield lambda *arguments: seconds(partial(run, ["make", *arguments]), repeats=0)[0]


def builds():
    if not has_release():
        return
    with clone(RELEASE) as make:
        released = make("book")
    with clone("HEAD") as make:
        book, rest = make("book"), make("--assume-old=book", "test")
    rows = {
        f"`make book` at `{RELEASE}`, a shorter book": released,
        "`make book`": book,
        "`make test`, which includes that": book + rest,
    }
    table(
        ["In a fresh clone", "Minutes", "Relative time"],
        [[name, f"{took / 60:.1f}", f"{took / released:.2f}"] for name, took in rows.items()],
    )
