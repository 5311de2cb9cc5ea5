"""The crowdlib command, used as from a terminal."""

import csv
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import matplotlib
import numpy as np
import page_checks
import pytest
import xarray as xr
from PIL import Image

import crowdlib as cl
from crowdlib._cli import main as cli
from crowdlib._cli.check import blocked_edges
from crowdlib._grid.building import build_grid
from crowdlib._reports import page as report

ROOM = """\
duration: 60
walkable: POLYGON ((0 0, 8 0, 8 4, 0 4, 0 0))
obstacles: ["LINESTRING (5 0, 5 2)"]
exits:
  "=1+1": LINESTRING (8 1, 8 3)
  "$x_$ Süd": LINESTRING (0 3, 0 4)
crowds:
  "<b>":
    start: {area: "POLYGON ((1 1, 3 1, 3 3, 1 3, 1 1))", people: 6}
  "$y_$":
    exits: ["=1+1"]
    inflows: {line: "LINESTRING (2 0, 3 0)", rate: 0.5, until: 4}
model:
  penalty: {beta: 0.019}
numerics: {cell_size: 1}
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    (folder / "room.yml").write_text(ROOM, encoding="utf-8")
    cl.simulate(folder / "room.yml", out=folder / "room.nc").close()
    return folder


@pytest.fixture
def crowdlib(saved, tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds room.yml and room.nc; give its output or its errors."""
    shutil.copytree(saved, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        with matplotlib.rc_context():
            assert cli.main(arguments) == status
        out, errors = capsys.readouterr()
        assert out == "" or status == 0
        run.errors = errors
        return errors if status else out

    return run


def test_run_reports_people_times_exits_and_the_verdict(crowdlib):
    facts = json.loads(crowdlib("run", "room.yml", "--json"))
    result = xr.load_dataset("room.nc")
    assert (facts["at_start"], facts["entered"], facts["exited"]) == pytest.approx((6, 2, 8), 1e-5)
    assert sum(facts["exits"].values()) == pytest.approx(8, 1e-5)
    assert facts["crowds"]["$y_$"]["exits"] == pytest.approx({"=1+1": 2, "$x_$ Süd": 0}, 1e-5)
    assert facts["evacuation_time"]["99%"] == cl.evacuation_time(result)
    assert facts["peak_density"] >= result.density.sum("crowd").max()
    assert facts["complete"] and facts["consistency"]["consistent"]
    text = crowdlib("run", "room.nc")
    assert "6.0 at the start, 2.0 entered" in text
    assert f"99% by {cl.evacuation_time(result):.1f} s" in text
    assert "Exit =1+1" in text and "Region 1 throughout" in text


def test_set_changes_keys_and_json_has_no_infinity(crowdlib):
    settings = ["--set", "duration=2", "model.penalty=none", "--set", "crowds.<b>.exits=[=1+1]"]
    settings += ["crowds.<b>.start.0.density=0,5", "numerics.save_every=5e-1"]
    facts = json.loads(crowdlib("run", "room.yml", "--json", "--out", "short.nc", *settings))
    assert (facts["time"], facts["at_start"]) == pytest.approx((2, 2))
    assert facts["evacuation_time"]["99%"] is None
    scenario = cl.load_scenario("short.nc")
    assert (scenario.model.penalty, scenario.crowds["<b>"].exits) == (None, ("=1+1",))


@pytest.mark.filterwarnings("default::crowdlib.ConsistencyWarning")
def test_an_inconsistent_run_says_so_or_stops(crowdlib):
    dense = ["run", "room.yml", "--set", "model.penalty.beta=3", "duration=4"]
    verdict = json.loads(crowdlib(*dense, "--json"))["consistency"]
    assert not verdict["consistent"] and verdict["worst_region"] > 1
    assert crowdlib.errors.startswith("warning: ")
    assert "Region 1" in crowdlib(*dense, "numerics.on_inconsistency=stop", status=3)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run nowhere.yml", "neither a file nor"),
        ("run room.yml --set duration", "not KEY=VALUE"),
        ("run room.yml --set duration=1 duration=2", "set twice"),
        ("run room.yml --set duraton=1", "Did you mean 'duration'"),
        ("run room.yml --set duration=-1 --out room.nc", "more than zero"),
        ("run room.yml --out room.yml", "not a result"),
        ("run room.yml --out no/such.nc", "folder"),
        ("check room.yml --set numerics.time_step=5", "numerics.time_step"),
        ("check room.yml --out room.yml", "must end in .png"),
        ("report room.yml", "not a result file"),
        ("report nowhere.nc", "Cannot read"),
        ("report room.nc --out room.nc", "must end in .html"),
        ("counts room.nc --out no/such.csv", "does not exist"),
        ("movie room.nc --out room.avi", ".gif or .mp4"),
        ("examples lane", "Did you mean 'lanes'"),
        ("examples lanes --out room.yml", "exists already"),
    ],
)
def test_errors_go_to_standard_error_and_damage_nothing(crowdlib, command, message):
    before = {file: file.read_bytes() for file in Path().iterdir()}
    errors = crowdlib(*command.split(), status=2)
    assert errors.startswith("error: ") and message in errors
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


WRITERS = [
    "examples lanes --out x.yml",
    "check room.yml --out x.png",
    "run room.yml --out x.nc",
    "report room.nc --frames 2 --out x.html",
    "movie room.nc --frames 2 --out x.gif",
    "counts room.nc --out x.csv",
]


@pytest.mark.parametrize("command", WRITERS)
def test_a_full_disk_is_reported_with_the_file_and_the_mend(crowdlib, command):
    resource = pytest.importorskip("resource")
    crowdlib(*command.split())  # which also fills the caches
    Path(out := command.split()[-1]).unlink()
    before, usual = set(Path().iterdir()), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, usual[1]))
    try:
        errors = crowdlib(*command.split(), status=2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert f"{out}: {os.strerror(errno.EFBIG)}. Free some space" in errors
    assert set(Path().iterdir()) == before


@pytest.mark.skipif(sys.platform == "win32", reason="has other limits, and no named pipes")
@pytest.mark.parametrize("command", WRITERS[1:])
def test_a_name_that_cannot_be_a_file_is_reported(crowdlib, command):
    *words, out = command.split()
    assert f"{out}: File name too long. Give it a" in crowdlib(*words, "x" * 300 + out, status=2)
    os.mkfifo(out)
    assert f"Cannot write {out}: it is not a file" in crowdlib(*words, out, status=2)
    assert Path(out).is_fifo()


def test_a_sweep_prints_its_table_although_it_cannot_be_saved(crowdlib, monkeypatch, capsys):
    def refuse(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "write_bytes", refuse)
    words = "sweep room.yml --vary duration=1,2 --workers 1 --out study.nc"
    assert cli.main(words.split()) == 2
    out, errors = capsys.readouterr()
    assert "evacuation (s)" in out and "Cases: 2" in out and "Saved" not in out
    assert "Cannot write study.nc: Permission denied. Close it" in errors


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
def test_a_standard_output_that_is_full_is_named(tmp_path):
    program = (
        "import resource, sys; from crowdlib._cli.main import main; "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9, 9)); sys.exit(main(['examples']))"
    )
    with (tmp_path / "list.txt").open("w") as out:
        done = subprocess.run([sys.executable, "-Bc", program], stdout=out, stderr=subprocess.PIPE)
    assert done.returncode == 2 and len(done.stderr.splitlines()) == 1
    assert b"Cannot write the standard output" in done.stderr


def test_the_report_draws_noise_flat_and_equal_flows_apart(saved, monkeypatch):
    figures = []
    monkeypatch.setattr(report, "picture", lambda figure: figures.append(figure) or "")
    result = xr.load_dataset(saved / "room.nc")
    result["exited"] = 0 * result.exited + 1e-6 * (result.time > 3)
    with matplotlib.rc_context():
        report.report_html(result, "room", 2)
    (ax,) = (ax for f in figures for ax in f.axes if ax.get_ylabel() == "flow (people/s)")
    assert ax.get_ylim() == (0, 0.1)
    assert [line.get_marker() for line in ax.lines] == ["o", "s"]


def test_examples_are_listed_and_copied_with_their_comments(crowdlib):
    assert "form lanes" in crowdlib("examples")
    crowdlib("examples", "lanes")
    assert Path("lanes.yml").read_text(encoding="utf-8").startswith("# ")
    assert cl.load_scenario("lanes.yml") == cl.load_scenario("lanes")


@pytest.mark.parametrize(("law", "each", "alone"), [("squared", 1.2, 1.7), ("linear", 1.44, 2.88)])
def test_check_states_the_safe_densities_and_draws(crowdlib, law, each, alone):
    penalty = f"model.penalty={{law: {law}, beta: 0.347}}"
    text = " ".join(crowdlib("check", "room.yml", "--set", penalty).split())
    assert "8 × 4 cells" in text and "Exit =1+1 2.00 m wide" in text
    assert f"up to {each:.2f} people/m² each, or one of up to {alone:.2f}" in text
    with Image.open("room-grid.png") as picture:
        assert picture.format == "PNG"


def test_check_finds_where_a_sensing_crowd_halts(crowdlib):
    file = Path(__file__).parent / "format_1" / "sensing.yml"
    facts = json.loads(crowdlib("check", str(file), "--json", "--set", "model.sensing.cutoff=none"))
    assert facts["critical_density"] == pytest.approx(1 / (2 * 0.2 * 2 * np.sin(2.9 / 2)))


def test_check_draws_the_shapes_when_there_can_be_no_grid(crowdlib):
    wall = "obstacles.0=LINESTRING (5 0, 5 4)"
    assert "cannot reach" in crowdlib("check", "room.yml", "--set", wall, status=2)
    assert Path("room-grid.png").exists()


def test_the_blocked_edges_are_the_outline_and_the_wall(saved):
    import shapely

    scenario = cl.load_scenario(saved / "room.yml")
    drawn = shapely.MultiLineString(list(blocked_edges(build_grid(scenario))))
    assert drawn.equals(scenario.walkable.boundary | scenario.obstacles[0])


def test_counts_keep_every_digit_and_start_no_formula(crowdlib):
    crowdlib("counts", "room.nc")
    with open("room.csv", encoding="utf-8-sig", newline="") as stream:
        headings, *rows = csv.reader(stream)
    assert all(heading[0].isalpha() for heading in headings)
    table = dict(zip(headings, np.array(rows, float).T, strict=True))
    expected = xr.load_dataset("room.nc").exited.sel(crowd="<b>", exit="$x_$ Süd")
    assert table["exited [<b>] [$x_$ Süd]"].tolist() == expected.values.tolist()


def test_the_report_stands_alone_and_keeps_names_as_text(crowdlib, chromium, tmp_path):
    crowdlib("report", "room.nc", "--frames", "3")
    with page_checks.serve(tmp_path) as site:
        for width in page_checks.WIDTHS:
            with page_checks.visit(chromium, site, "room.html", width) as (page, problems):
                text = page.inner_text("body")
                assert "Crowd <b>" in text and "Exit $x_$ Süd" in text
                assert "not a certified egress tool" in text
                assert page.locator("b").count() == 0
                figure = page.locator(".crowdlib-slider")
                assert page_checks.slider_works(figure, figure.locator("input[type=range]"))
                assert page.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 8
                assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert problems == []


def test_a_gif_has_the_frames_asked_for(crowdlib):
    crowdlib("movie", "room.nc", "--frames", "3", "--fps", "5")
    with Image.open("room.gif") as gif:
        assert (gif.n_frames, gif.info["duration"]) == (3, 200)


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="ffmpeg is not installed")
def test_an_mp4_has_the_frames_asked_for(crowdlib):
    crowdlib("movie", "room.nc", "--frames", "2", "--out", "a: b.mp4")
    probe = ["ffprobe", "-v", "error", "-show_entries", "stream=nb_frames", "-of", "csv=p=0"]
    assert int(subprocess.check_output([*probe, "file:a: b.mp4"])) == 2


def test_an_mp4_without_ffmpeg_leaves_the_old_film(crowdlib, monkeypatch):
    monkeypatch.setenv("PATH", "")
    Path("room.mp4").write_text("old")
    assert "install ffmpeg" in crowdlib("movie", "room.nc", "--out", "room.mp4", status=2)
    assert Path("room.mp4").read_text() == "old"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_failure_of_ffmpeg_names_the_film(crowdlib, monkeypatch, tmp_path):
    Path("ffmpeg").write_text("#!/bin/sh\necho No space left >&2\nexit 1\n")
    Path("ffmpeg").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    errors = crowdlib("movie", "room.nc", "--frames", "2", "--out", "room.mp4", status=2)
    assert "Cannot write room.mp4: ffmpeg failed (No space left)" in errors


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_keeps_the_old_result_and_a_readable_new_one(crowdlib):
    before = Path("room.nc").read_bytes()
    # A test run started in the background would hand down an ignored SIGINT.
    program = (
        "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "runpy.run_module('crowdlib', run_name='__main__')"
    )
    command = [sys.executable, "-c", program, "run", "room.yml", "--out", "room.nc", "--set"]
    command += ["duration=1e6", "crowds.$y_$.inflows.0.until=none"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not any(
                part.stat().st_size > len(before) for part in Path().glob("*.part")
            ):
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert "Traceback" not in errors and "room.incomplete.nc" in errors
    assert Path("room.nc").read_bytes() == before
    crowdlib("report", "room.incomplete.nc", "--frames", "2")
    assert "INCOMPLETE" in Path("room.incomplete.html").read_text(encoding="utf-8")


def test_help_loads_no_numerical_library():
    program = "import sys, crowdlib._cli.main as c; c.build_parser(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "False"


def test_the_reference_page_has_every_command_and_option():
    page = Path(__file__).parents[1] / "chapters" / "reference" / "command_line.md"
    sections = page.read_text(encoding="utf-8").split("\n## ")
    commands = next(action.choices for action in cli.build_parser()._actions if action.choices)
    for name, command in commands.items():
        (section,) = (text for text in sections if text.startswith(f"`{name}`"))
        options = {word for action in command._actions for word in action.option_strings}
        assert {word for word in options - {"-h", "--help"} if word not in section} == set()
