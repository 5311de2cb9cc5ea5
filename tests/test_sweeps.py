"""Sweeps: on local cores, from the command line, and on a real Dask cluster on loopback."""

import asyncio
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed
import loky
import numpy as np
import pytest
import xarray as xr

import crowdlib as cl
from crowdlib._cli.main import main
from crowdlib._sweeps import cases as sweep_cases
from crowdlib._sweeps import workers as sweep_workers

PEOPLE, SPEED = "crowds.A.start.0.people", "model.speed.free_speed"
NOWHERE = "LINESTRING (50 2, 50 3)"


@pytest.fixture
def room():
    return cl.load_scenario("imo_4").replace({PEOPLE: 10, "numerics.cell_size": 1})


@pytest.fixture
def runs(monkeypatch):
    """The cases that were really run, on what seems a machine with one core."""
    texts = []

    def run_case(text, *rest):
        texts.append(text)
        return sweep_cases.run_case(text, *rest)

    monkeypatch.setattr(sweep_workers, "run_case", run_case)
    monkeypatch.setattr(loky, "cpu_count", lambda: 1)
    return texts


def test_each_label_holds_the_measures_of_its_own_run(room):
    study = cl.sweep(room, {PEOPLE: np.array([30, 10]), SPEED: (0.8, 1.0, 1.5)}, workers=2)
    assert study.exited.dims == (PEOPLE, SPEED, "crowd", "exit")
    for people, speed in [(30, 0.8), (10, 1.0), (30, 1.5)]:
        case = study.sel({PEOPLE: people, SPEED: speed})
        result = cl.simulate(room.replace({PEOPLE: people, SPEED: speed}))
        assert case.evacuation_time == cl.evacuation_time(result)
        assert case.peak_density == result.peak_density.max()
        np.testing.assert_array_equal(case.exited, result.exited[-1])
    assert all(v.attrs["units"] for v in study.variables.values() if v.dtype.kind != "U")
    assert cl.load_scenario(study) == room


def test_two_crowds_and_the_region():
    lanes = cl.load_scenario("lanes").replace({"numerics.cell_size": 10, "duration": 80})
    study = cl.sweep(lanes, {"model.penalty.beta": [0.178, 30.0]})
    assert study.overlap[0] == cl.overlapping_coefficient(cl.simulate(lanes))[-1]
    with pytest.warns(cl.ConsistencyWarning):
        result = cl.simulate(lanes.replace({"model.penalty.beta": 30.0}))
    assert study.region.values.tolist() == [1, result.region.max()]
    assert study.left_region_1[0] == np.inf
    assert np.ceil(study.left_region_1[1]) == result.time[result.region > 1][0]

    strict = lanes.replace({"numerics.on_inconsistency": "stop"})
    early = cl.sweep(strict, {"model.penalty.beta": [0.178, 30.0]})
    xr.testing.assert_equal(early.left_region_1, study.left_region_1)
    assert early.stopped.values.tolist() == early.overlap.isnull().values.tolist() == [False, True]


def test_cases_may_differ_in_their_exits(room, tmp_path):
    room = room.replace({"exits.back": "LINESTRING (0 2, 0 3)"})
    study = cl.sweep(room, {"exits.door": [None, room.exits["door"]]})
    exited = study.exited.sel(crowd="A", exit=["door", "back"])
    np.testing.assert_allclose(exited, [[np.nan, 10], [5, 5]], atol=1e-3)
    study.to_netcdf(tmp_path / "study.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "study.nc"), study)


def test_finished_cases_are_skipped_and_changed_ones_are_not(room, runs, tmp_path, monkeypatch):
    def rerun(scenario, people):
        runs.clear()
        study = cl.sweep(scenario, {PEOPLE: people}, store=tmp_path / "cases")
        assert len(runs) == (~study.reused).sum()
        return study

    first = rerun(room, [5, 10])
    second = rerun(room, [10, 20, 5.0])
    assert second.reused.values.tolist() == [True, False, True]
    xr.testing.assert_equal(
        second.sel({PEOPLE: [5, 10]}).drop_vars("reused"), first.drop_vars("reused")
    )
    for change in {"exits.door": "LINESTRING (8 2, 8 3.000001)"}, {"numerics.save_every": 2}:
        assert not rerun(room.replace(change), [5]).reused.any()
    for file in (tmp_path / "cases").iterdir():
        file.write_bytes(file.read_bytes()[:50])
    assert not rerun(room, [5]).reused.any()
    assert rerun(room, [5]).reused.all()
    monkeypatch.setattr(cl, "__version__", "999")
    assert not rerun(room, [5]).reused.any()


def test_failures_lose_nothing_and_are_tried_again(room, runs, tmp_path):
    grid = {PEOPLE: [5, -1], "exits.door": [room.exits["door"], NOWHERE]}
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="3 of 4 cases failed"):
            study = cl.sweep(room, grid, store=tmp_path)
    assert len(runs) == 3
    assert study.evacuation_time.notnull().values.tolist() == [[True, False], [False, False]]
    assert "door" in study.error[0, 1].item()
    assert "people" in study.error[1, 0].item()


def test_a_case_that_kills_its_process_fails_alone(room, monkeypatch):
    def run_case(text, version):
        return os._exit(1) if "people: 13" in text else sweep_cases.run_case(text, version)

    monkeypatch.setattr(sweep_workers, "run_case", run_case)
    with pytest.warns(RuntimeWarning, match="1 of 4 cases failed"):
        study = cl.sweep(room, {PEOPLE: [12, 13, 14, 15]}, workers=2)
    np.testing.assert_allclose(study.exited.squeeze(), [12, np.nan, 14, 15], atol=1e-3)


def test_warnings_about_a_case_survive_the_store(room, tmp_path):
    inflow = {"line": "LINESTRING (1 3, 1 9)", "rate": 0.1, "until": 5}
    for _ in range(2):
        with pytest.warns(cl.InputWarning, match="lie on the floor"):
            cl.sweep(room, {"crowds.A.inflows": [[inflow]]}, store=tmp_path)


def test_a_worker_with_another_version_refuses(room):
    assert "Install 999" in sweep_cases.run_case(room.to_yaml(), "999")["error"]


@pytest.mark.parametrize(
    ("grid", "options", "message"),
    [
        ({}, {}, "must map keys"),
        ({SPEED: 1.0}, {}, "needs a list"),
        ({"model.planning": "optimal"}, {}, "needs a list"),
        ({SPEED: []}, {}, "no values"),
        ({SPEED: [1, 1.0]}, {}, "twice"),
        ({"model.speed.free_sped": [1, 2]}, {}, "No case.*free_speed"),
        ({SPEED: [1, 2], "model.speed": [None]}, {}, "would overwrite"),
        ({SPEED: range(1, 1000), PEOPLE: range(1000)}, {}, "at most"),
        ({SPEED: [1]}, {"workers": 0}, "workers"),
        ({SPEED: [1]}, {"client": 2}, "client must be"),
        ({SPEED: [1]}, {"store": __file__}, "store must be a folder"),
    ],
)
def test_bad_input_is_refused_before_any_run(room, runs, grid, options, message):
    with pytest.raises(cl.InputError, match=message):
        cl.sweep(room, grid, **options)
    assert not runs


def wait_for_a_case(store, running):
    while not any(store.glob("[!.]*.json")):
        assert running(), "The sweep ended before it kept a case."
        time.sleep(0.01)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_plain_script_and_keeps_its_cases(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.modules['distributed'] = sys.modules['dask'] = None\n"
        "import crowdlib as cl\n"
        "inflow = {'line': 'LINESTRING (0 0, 0 5)', 'rate': 0.1}\n"
        "room = cl.load_scenario('imo_4').replace({'crowds.A.inflows': [inflow]})\n"
        "room = room.replace({'numerics.cell_size': 0.1, 'numerics.save_every': 100})\n"
        "cl.sweep(room, {'duration': [1, 1e5, 2e5]}, store='cases', workers=2)\n"
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path, stderr=subprocess.PIPE) as child:
        try:
            wait_for_a_case(tmp_path / "cases", lambda: child.poll() is None)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=120)[1]  # workers hold it too
        finally:
            child.kill()
    assert len(list((tmp_path / "cases").glob("*.json"))) == 1


def test_the_command(tmp_path, capsys):
    out = tmp_path / "study.nc"
    command = [
        "sweep",
        "imo_4",
        "--set",
        "duration=20",
        "--store",
        str(tmp_path),
        "--out",
        str(out),
    ]
    command += ["--vary", f"{PEOPLE}=5,1e2", "--vary", "model.speed.law=weidmann, drake"]
    assert main(command) == 0
    study = xr.load_dataset(out)
    assert study[PEOPLE].values.tolist() == [5, 100]
    assert study["model.speed.law"].values.tolist() == ["weidmann", "drake"]
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[1:3] == ["weidmann", f"{study.evacuation_time[0, 0].item():.4g}"]
    assert "not reached" in lines[3]
    assert main(command) == 0
    assert "Reused: 4." in capsys.readouterr().out


@pytest.mark.filterwarnings("always::RuntimeWarning")
@pytest.mark.parametrize(
    ("vary", "status", "message"),
    [
        ([f'exits.door=["LINESTRING (8 2, 8 3)", "{NOWHERE}"]'], 1, "1 of 2 cases failed"),
        ([f"exits.door={NOWHERE}"], 2, "square brackets"),
        ([f"{SPEED}=1,2;1,5"], 2, "decimals with a point"),
        ([f"{SPEED}=1,,2"], 2, "empty"),
        ([f"{SPEED}=1", f"{SPEED}=2"], 2, "varied twice"),
    ],
)
def test_the_command_reports_trouble(capsys, vary, status, message):
    assert main(["sweep", "imo_4", "--vary", *vary]) == status
    assert message in capsys.readouterr().err


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


def test_functions_and_closures_reach_the_workers(cluster, room):
    own = {
        "model.speed": lambda rho: 1.3 / (1 + rho**3),
        "crowds.A.start": {"density": lambda x, y: 0.2 * np.exp(-x)},
        "closures": [{"exit": "door", "until": 1}],
    }
    study = cl.sweep(
        room.replace(own), {"closures.0.until": [1, 4]}, client=cluster.scheduler_address
    )
    time = cl.evacuation_time(cl.simulate(room.replace(own)))
    assert study.evacuation_time.values == pytest.approx([time, time + 3], abs=0.02)


def test_workers_need_none_of_our_files(cluster, room, tmp_path):
    (tmp_path / "plan.wkt").write_text(room.walkable.wkt)
    room = room.replace({"walkable": {"file": str(tmp_path / "plan.wkt")}})
    (tmp_path / "plan.wkt").unlink()
    grid = {PEOPLE: [5, 10, 15]}
    study = cl.sweep(room, grid, client=cluster.scheduler_address)
    xr.testing.assert_identical(study, cl.sweep(room, grid))


def test_a_worker_killed_midway_loses_no_case(cluster, room, tmp_path):
    grid = {PEOPLE: range(5, 25)}
    with distributed.Client(cluster) as client, ThreadPoolExecutor(1) as background:
        victim, pid = next(iter(client.run(os.getpid).items()))

        def stall():
            """From now on this worker starts cases but never finishes one."""

            def hang(*_, **__):
                distributed.Event("stalled").set()
                threading.Event().wait()

            from crowdlib._sweeps import cases as sweep_cases

            sweep_cases.WholeRun = hang

        client.run(stall, workers=[victim])
        study = background.submit(cl.sweep, room, grid, client=client, store=tmp_path)
        try:
            assert distributed.Event("stalled", client).wait(timeout=120)
            wait_for_a_case(tmp_path, lambda: not study.done())
            assert not study.done()
        finally:
            os.kill(pid, signal.SIGTERM)
        xr.testing.assert_identical(study.result(timeout=300), cl.sweep(room, grid))
        assert client.status == "running"
    assert len(list(tmp_path.glob("*.json"))) == 20


def test_an_address_where_no_scheduler_answers(room):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(cl.InputError, match="No Dask scheduler answers"):
            cl.sweep(room, {SPEED: [1]}, client=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_lost_connection_ends_the_sweep(cluster, room):
    with distributed.Client(cluster) as client:
        cases = sweep_workers.on_cluster(
            [room.replace({PEOPLE: n}).to_yaml() for n in range(1, 40)], client
        )
        assert "error" not in next(cases)[1]
    errors = [record["error"] for _, record in cases if "error" in record]
    assert errors and all("scheduler closed" in error for error in errors)


def test_a_connection_lost_while_a_result_is_on_its_way_ends_the_sweep(cluster, room):
    fetching = threading.Event()

    async def never_arrives(*_, **__):
        fetching.set()
        await asyncio.Event().wait()

    with ThreadPoolExecutor(1) as background, distributed.Client(cluster) as client:
        client._gather = never_arrives
        records = background.submit(list, sweep_workers.on_cluster([room.to_yaml()], client))
        assert fetching.wait(timeout=120)
    ((_, record),) = records.result()
    assert "scheduler closed" in record["error"]
