"""Full disks, signals, replaced files and read-only folders."""

import copy
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import crowdlib as cl
from crowdlib._errors import interruptible, uninterrupted
from crowdlib._simulation.flow import Flow
from crowdlib._solvers.grid import Lattice
from crowdlib._solvers.hjb.policies import largest
from crowdlib._sweeps import cases

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
ENDLESS = ["lanes", "--set", "duration=1e5", "numerics.cell_size=2", "numerics.save_every=1"]


def command(*arguments):
    return [sys.executable, "-m", "crowdlib", *arguments]


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.05)


@posix
@pytest.mark.parametrize("room", [5_000, 2_000_000])
def test_a_full_disk_gives_one_message_and_keeps_the_frames_that_fit(tmp_path, room):
    script = (
        "import resource, sys, crowdlib; from crowdlib._cli.main import main; "
        "crowdlib.simulate(crowdlib.load_scenario('lanes').replace({'duration': 1})); "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room})); sys.exit(main())"
    )
    arguments = [sys.executable, "-c", script, "run", *ENDLESS, "--out", "r.nc"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2 and len(done.stderr.splitlines()) <= 2, done.stderr[-2000:]
    assert "Cannot write" in done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["r.nc"] * (room > 5_000)
    if room > 5_000:
        kept = xr.load_dataset(tmp_path / "r.nc")
        assert kept.complete == 0 and kept.sizes["time"] >= 8 and kept.inside[-1].sum() > 0


@posix
def test_a_terminated_run_leaves_readable_frames(tmp_path):
    with subprocess.Popen(command("run", *ENDLESS, "--out", "r.nc"), cwd=tmp_path) as run:
        wait_for(lambda: sum(f.stat().st_size for f in tmp_path.glob("*.part")) > 2e6, run)
        run.terminate()
    (file,) = tmp_path.iterdir()
    assert (run.returncode, file.name) == (130, "r.nc")
    assert xr.load_dataset(file).sizes["time"] > 5


@posix
def test_a_killed_run_leaves_its_frames_in_the_draft(tmp_path):
    script = (
        "import os, crowdlib; from crowdlib._simulation.flow import Flow; advance = Flow.advance\n"
        "Flow.advance = lambda *given: os._exit(9) if given[2] > 3 else advance(*given)\n"
        "crowdlib.simulate('imo_4', out='r.nc')"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    (draft,) = tmp_path.iterdir()
    assert xr.load_dataset(draft, engine="h5netcdf").time[-1] == 3


@posix
def test_a_terminated_sweep_leaves_no_workers(tmp_path):
    arguments = "sweep", *ENDLESS, "--vary", "model.penalty.beta=0.1,0.2", "--workers", "2"
    with subprocess.Popen(command(*arguments), cwd=tmp_path) as run:

        def busy():
            children = psutil.Process(run.pid).children(recursive=True)
            return [child for child in children if child.cpu_times().user > 1]

        wait_for(lambda: len(busy()) == 2, run)
        workers = busy()
        run.terminate()
    assert run.returncode == 130 and psutil.wait_procs(workers, timeout=20)[1] == []


def with_people(people):
    return cl.load_scenario("imo_4").replace({"crowds.A.start.0.people": people, "duration": 3})


class Garbage:
    def __del__(self):
        signal.default_int_handler(signal.SIGINT, None)


def test_ctrl_c_in_a_finaliser_waits_for_a_change_of_state_but_not_for_the_next_kernel():
    called, ones = [], np.ones(1)
    with pytest.raises(KeyboardInterrupt), interruptible():
        Garbage()
        with uninterrupted():
            largest(ones, ones, 0.0)
            called.append("within")
        largest(ones, ones, 0.0)
        called.append("after")
    assert called == ["within"]


@pytest.mark.parametrize(
    "run",
    [
        lambda folder: cl.simulate("imo_4"),
        lambda folder: cl.simulate("imo_4", out=folder / "r.nc"),
        lambda folder: cl.Simulation("imo_4").advance(50),
        lambda folder: cl.sweep("imo_4", {"duration": [50, 60]}, workers=1),
    ],
    ids=["simulate", "to a file", "by hand", "sweep"],
)
def test_ctrl_c_in_a_finaliser_stops_the_run(tmp_path, monkeypatch, run):
    """Python itself would print it and go on. h5py's objects have many finalisers."""
    advance, steps, hook = Flow.advance, [], sys.unraisablehook

    def littering(*arguments):
        advance(*arguments)
        steps.append(arguments)
        if len(steps) == 5:
            Garbage()

    monkeypatch.setattr(Flow, "advance", littering)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    assert len(steps) == 5 and sys.unraisablehook is hook
    assert cl.simulate(with_people(10)).complete


@pytest.mark.parametrize(
    "start",
    [lambda: cl.Simulation("imo_4"), lambda: cl.plan(np.ones((2, 2)), np.eye(2), 1)],
    ids=["Simulation", "plan"],
)
def test_ctrl_c_in_a_finaliser_is_heard_before_any_step(monkeypatch, start):
    """That is when kernels are compiled, which leaves many objects to finalise."""
    links = Lattice.links

    def littering(*arguments):
        Garbage()
        return links(*arguments)

    monkeypatch.setattr(Lattice, "links", littering)
    with pytest.raises(KeyboardInterrupt):
        start()


@pytest.mark.parametrize("closed", [False, True])
def test_a_result_never_shows_the_numbers_of_a_later_run(tmp_path, monkeypatch, closed):
    out, replace = tmp_path / "r.nc", os.replace

    def as_on_windows(source, target):
        if str(target) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    first = cl.simulate(with_people(10), out=out)
    assert pickle.loads(pickle.dumps(first)).identical(copy.deepcopy(first))
    part = first.inside
    if closed:
        first.close()
    second = cl.simulate(with_people(20), out=out)
    assert second.inside[0] == pytest.approx(20) and list(tmp_path.iterdir()) == [out]
    if closed:
        with pytest.raises(cl.InputError, match="has changed"):
            part.load()
    else:
        assert part[0] == pytest.approx(10) and first.equals(cl.simulate(with_people(10)))
    second.close()
    with out.open("rb"), pytest.raises(cl.InputError, match="whole result is in .*r.new.nc"):
        cl.simulate(with_people(30), out=out)
    assert xr.load_dataset(tmp_path / "r.new.nc").complete


@posix
@pytest.mark.parametrize("fault", ["no folder", "a full disk"])
def test_a_cache_that_cannot_be_written_costs_only_the_compiling(tmp_path, fault):
    package, cache = tmp_path / "crowdlib", tmp_path / "cache"
    shutil.copytree(Path(cl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    script = (
        "import numpy, crowdlib\n"
        "route = crowdlib.plan(numpy.ones((1, 3)), numpy.array([[True, False, False]]), 1)\n"
        "print(crowdlib.__file__, route.time)"
    )
    if fault == "no folder":  # a file in a folder's place stops even the administrator
        for place in cache, *(file.with_name("__pycache__") for file in package.rglob("*.py")):
            place.touch()
    else:
        script = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))\n" + script
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(cache))
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        env=os.environ | folders | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert done.returncode == 0 and str(package) in done.stdout, done.stderr
    assert "[[0. 1. 2.]]" in done.stdout and not list(tmp_path.rglob("*.nbc"))


def test_the_store_forgets_results_of_other_code(tmp_path, monkeypatch):
    def reused():
        return cl.sweep("imo_4", {"duration": [1]}, store=tmp_path).reused.item()

    assert [reused(), reused()] == [False, True]
    monkeypatch.setattr(cases, "CODE", "after an edit")
    assert not reused()


def test_too_many_frames_are_refused_before_the_memory_is_taken():
    vast = cl.load_scenario("lanes").replace({"numerics.cell_size": 0.05, "duration": 1e4})
    cl.simulate(with_people(1))
    tracemalloc.start()
    try:
        for start in cl.simulate, cl.Simulation:
            with pytest.raises(cl.InputError, match="save_every"):
                start(vast)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
