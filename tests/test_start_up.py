"""The command leaves the interpreter, and the libraries that it loads, as it found them."""

import subprocess
import sys

SCRIPT = """
import gc, sys
from crowdlib._cli.main import main

thresholds = gc.get_threshold()
passes = set()
gc.callbacks.append(lambda *_: passes.add(gc.get_threshold()))
assert main() == 0
assert passes == {thresholds}, passes
import dask.base
"""


def test_a_run_hides_no_library_and_leaves_the_collector_alone(tmp_path):
    """Without arguments, ``main`` acts as the installed command does."""
    command = [sys.executable, "-c", SCRIPT, "run", "imo_4", "--set", "duration=1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
