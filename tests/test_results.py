"""Results in memory and on disk. Nothing is lost, however a run ends."""

import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from rooms import random_room, room
from shapely import LineString

import crowdlib as cl
from crowdlib._simulation.flow import Flow

ENDLESS = {"crowds__A__inflows": [{"line": LineString([(0, 3), (0, 5)]), "rate": 0.5}]}


def test_a_result_has_the_documented_form_and_reruns_from_its_file(tmp_path):
    scenario = random_room(1).replace({"exits.café <b>": LineString([(1, 0), (2, 0)])})
    result = cl.simulate(scenario)
    for name in "density", "time_to_exit", "velocity_x", "velocity_y":
        assert result[name].dims == ("time", "crowd", "y", "x")
    assert result.exited.dims == ("time", "crowd", "exit")
    assert all("units" in result[name].attrs for name in [*result, "time", "x", "y"])
    assert (result.format, result.complete, result.crowdlib_version) == (1, 1, cl.__version__)
    with cl.simulate(scenario, out=tmp_path / "r.nc") as streamed:
        xr.testing.assert_identical(streamed, result)
    xr.testing.assert_identical(cl.simulate(tmp_path / "r.nc"), result)
    assert [file.name for file in tmp_path.iterdir()] == ["r.nc"]
    result.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "saved.nc"), result)


def test_a_format_1_file_opens_whole():
    file = Path(__file__).parent / "format_1" / "result.nc"
    old, new = xr.load_dataset(file), cl.simulate(file)
    assert {name: old[name].dims for name in old}.items() <= {n: new[n].dims for n in new}.items()
    assert cl.evacuation_time(old) == pytest.approx(cl.evacuation_time(new), rel=0.05)


def test_memory_does_not_grow_with_the_duration(tmp_path):
    def peak(duration):
        scenario = room(**ENDLESS, duration=duration, numerics__cell_size=0.2)
        tracemalloc.start()
        cl.simulate(scenario, out=tmp_path / "r.nc").close()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(1)
    assert peak(60) < peak(6) + 0.1 * 54 * 2000 * 32  # a tenth of the further frames


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("earlier", [False, True])
def test_an_unfinished_run_keeps_its_frames_and_any_earlier_file(
    tmp_path, monkeypatch, error, earlier
):
    out, whole = tmp_path / "r.nc", cl.simulate(room())
    if earlier:
        out.write_bytes(b"an earlier result")
    advance = Flow.advance

    def fail_at_3_s(self, plans, now, *rest):
        if now > 3:
            raise error
        advance(self, plans, now, *rest)

    monkeypatch.setattr(Flow, "advance", fail_at_3_s)
    kept = tmp_path / "r.incomplete.nc" if earlier else out
    with pytest.raises(error, match=kept.name):
        cl.simulate(room(), out=out)
    partial = xr.load_dataset(kept)
    assert partial.complete == 0
    xr.testing.assert_equal(partial, whole.sel(time=slice(0, 3)))
    assert set(tmp_path.iterdir()) == {out, kept}
    assert not earlier or out.read_bytes() == b"an earlier result"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_a_real_signal_loses_nothing(tmp_path, how):
    (tmp_path / "s.yml").write_text(room(**ENDLESS, duration=1e5).to_yaml())
    (tmp_path / "r.nc").write_bytes(b"an earlier result")
    script = (
        "import signal, crowdlib; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "crowdlib.simulate('s.yml', out='r.nc')"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as run:
        while run.poll() is None and sum(f.stat().st_size for f in tmp_path.glob("*.part")) < 3e5:
            time.sleep(0.02)
        run.send_signal(getattr(signal, how))
    assert run.returncode == -getattr(signal, how)
    assert (tmp_path / "r.nc").read_bytes() == b"an earlier result"
    if how == "SIGINT":
        partial = xr.load_dataset(tmp_path / "r.incomplete.nc")
        assert partial.complete == 0 and partial.sizes["time"] > 3
        np.testing.assert_allclose(
            partial.inside + partial.exited.sum("exit") - partial.entered, 60
        )


@pytest.mark.parametrize(
    ("name", "message"), [("no/r.nc", "missing"), (".", "not a file"), ("s.yml", "not a result")]
)
def test_a_bad_destination_is_refused_at_once(tmp_path, name, message):
    (tmp_path / "s.yml").write_text("precious")
    with pytest.raises(cl.InputError, match=message):
        cl.simulate(room(), out=tmp_path / name)
    assert (tmp_path / "s.yml").read_text() == "precious"
