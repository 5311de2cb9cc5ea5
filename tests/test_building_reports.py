"""Counting lines, zones, delays and sources in plans, summaries, tables, pages and sweeps."""

import csv
import json

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb
from rooms import room
from shapely import LineString, box

import crowdlib as cl
from crowdlib._cli.check import draw_grid
from crowdlib._cli.main import main
from crowdlib._grid.building import build_grid
from crowdlib._reports import page

# Crowd A is 8 people and 8 m² × ½ × 20 s × 0.1 more. Crowd B is 4 m × 5 s × 0.1, the other way.
HALL = """\
duration: 90
walkable: POLYGON ((0 0, 20 0, 20 4, 0 4, 0 0))
exits: {east: "LINESTRING (20 0, 20 4)", west: "LINESTRING (0 0, 0 4)"}
zones: {area: "POLYGON ((10 -1, 16 -1, 16 5, 10 5, 10 -1))", speed_factor: 0.6}
lines:
  "=$x_$ <i>": LINESTRING (8 -1, 8 9)
  back: LINESTRING (17 4, 17 0)
crowds:
  A:
    exits: [east]
    start:
      - {area: "POLYGON ((0 0, 2 0, 2 4, 0 4, 0 0))", people: 5, since: 3, until: 9}
      - {area: "POLYGON ((2 0, 4 0, 4 4, 2 4, 2 0))", people: 3, since: 4}
    inflows:
      area: POLYGON ((4 0, 6 0, 6 4, 4 4, 4 0))
      rate: {time: [0, 10, 20], value: [0, 0.1, 0]}
  B:
    exits: [west]
    inflows: {line: "LINESTRING (20 0, 20 4)", rate: 0.1, until: 5}
numerics: {cell_size: 1}
"""
ODD, PEOPLE = "=$x_$ <i>", "crowds.A.start.0.people"


@pytest.fixture
def crowdlib(tmp_path, monkeypatch, capsys):
    """Run a command in a folder that holds hall.yml, and give its output."""
    (tmp_path / "hall.yml").write_text(HALL, encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with matplotlib.rc_context():
            assert main(arguments) == 0
        return capsys.readouterr().out

    return run


def test_check_accounts_for_everyone_and_everything(crowdlib):
    text = " ".join(crowdlib("check", "hall.yml").split())  # long rows are wrapped
    for phrase in (
        "8.0 people at the start; 5.0 of them set off from 3 to 9 s; 3.0 of them set off at 4 s; "
        "8.0 arrive during the run",
        "0.0 people at the start; 2.0 arrive during the run",
        "24.0 m² of floor, at 0.6 times the speed",
        f"Line {ODD}",
    ):
        assert phrase in text
    facts = json.loads(crowdlib("check", "hall.yml", "--json", "--set", "duration=15"))
    assert facts["arrivals"] == pytest.approx({"A": 7, "B": 2})  # the last 5 s would bring one
    assert facts["line_lengths"] == pytest.approx({ODD: 4, "back": 4})


def test_a_scenario_without_them_reports_none(crowdlib):
    facts = json.loads(crowdlib("check", "lanes", "--json"))
    assert not {"arrivals", "delays", "zones", "line_lengths"} & set(facts)
    assert "lines" not in json.loads(crowdlib("run", "imo_4", "--json", "--set", "duration=1"))
    study = cl.sweep(room(), {"duration": [1]}, workers=1)
    assert not {"crossed", "line"} & set(study.variables)


def test_the_summary_and_the_counts_hold_each_crowds_net_count(crowdlib):
    facts = json.loads(crowdlib("run", "hall.yml", "--json", "--out", "hall.nc"))
    assert facts["lines"] == pytest.approx({ODD: 14, "back": -14}, abs=1e-3)
    assert facts["crowds"]["B"]["lines"] == pytest.approx({ODD: -2, "back": 2}, abs=1e-3)
    assert "-14.0 people to its right, net (A: -16.0, B: 2.0)" in crowdlib("run", "hall.yml")
    crowdlib("counts", "hall.nc")
    with open("hall.csv", encoding="utf-8-sig") as stream:
        rows = list(csv.DictReader(stream))
    assert float(rows[-1][f"crossed [A] [{ODD}]"]) == pytest.approx(16, abs=1e-3)
    assert float(rows[-1]["crossed [B] [back]"]) == pytest.approx(2, abs=1e-3)
    assert all(heading[0].isalpha() for heading in rows[0])


def test_the_report_shows_counts_of_either_sign_and_names_as_text(crowdlib, monkeypatch, tmp_path):
    shown, picture = {}, page.picture

    def look(figure):
        shown[figure.axes[0].get_ylabel()] = figure.axes[0]
        return picture(figure)

    monkeypatch.setattr(page, "picture", look)
    crowdlib("run", "hall.yml", "--out", "hall.nc")
    crowdlib("report", "hall.nc", "--frames", "2")
    html = (tmp_path / "hall.html").read_text(encoding="utf-8")
    assert "<h2>Counting lines</h2>" in html and "Line =$x_$ &lt;i&gt;" in html
    assert "<i>" not in html
    ax = shown["net count (people)"]
    assert [line.get_ydata()[-1] for line in ax.lines] == pytest.approx([16, -2, -16, 2], abs=1e-3)
    assert ax.get_ylim()[0] < -16 and ax.get_ylim()[1] > 16


def test_a_sweep_keeps_the_counts_in_its_table_its_file_and_its_store(crowdlib):
    command = f"sweep hall.yml --vary {PEOPLE}=5,10 --workers 1 --store kept --out study.nc".split()
    for reused in 0, 2:
        text = crowdlib(*command)
        heading, *rows = text.splitlines()[:3]
        assert heading.endswith(f"crossed [{ODD}]  crossed [back]") and f"Reused: {reused}" in text
        assert [row.split()[-2:] for row in rows] == [["14.0", "-14.0"], ["19.0", "-19.0"]]
        crossed = xr.load_dataset("study.nc").crossed.sel(line=ODD)
        np.testing.assert_allclose(crossed, [[16, -2], [21, -2]], atol=1e-3)


def test_the_cases_of_a_sweep_may_differ_in_their_lines(crowdlib):
    rate = "crowds.A.inflows.0.rate"
    scenario = cl.load_scenario("hall.yml").replace({"crowds.A.inflows.0.until": 10})
    lines = [None, {"gate": "LINESTRING (9 0, 9 4)"}, {"door": "LINESTRING (18 4, 18 0)"}]
    study = cl.sweep(scenario, {"lines": lines, rate: [0.05]}, workers=1)
    expected = [[np.nan, np.nan], [12, np.nan], [np.nan, -12]]
    np.testing.assert_allclose(study.crossed.sel(crowd="A").squeeze(rate), expected, atol=1e-3)
    assert study[rate].units == "people/(m^2 s)"


@pytest.mark.parametrize(
    "corners", [[(7, 0), (7, 8)], [(9, 8), (6, 0)], [(8, -30), (8, -1), (6, 9), (6, 9)]]
)
def test_a_lines_arrow_points_the_way_that_counts_as_positive(corners):
    scenario = room(lines={ODD: LineString(corners)})
    eastward = np.sign(cl.simulate(scenario).crossed[-1].item())
    for ax in cl.plot.floor_plan(scenario), draw_grid(scenario, build_grid(scenario)).axes[0]:
        ax.figure.canvas.draw()  # which fails if the name is taken for mathematics
        (arrow,) = (text for text in ax.texts if text.arrow_patch)
        assert np.sign(arrow.xyann[0]) == eastward and 0 < arrow.xy[1] < 8
        assert ODD in [text.get_text() for text in ax.texts]


def test_a_plan_shows_zones_and_sources_where_they_meet_the_floor():
    zone = {"area": box(6, -3, 8, 5), "speed_factor": 0.5}
    scenario = room(zones=zone, crowds__A__inflows={"area": box(-1, 7, 2, 9), "rate": 0.1})
    ax = cl.plot.floor_plan(scenario)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["exit", "source", "start of A", "zone"]
    assert "×0.5" in [text.get_text() for text in ax.texts]
    (hatched,) = (patch for patch in ax.patches if patch.get_hatch())
    yellow = to_rgb(cl.plot.COLOURS["entrance"])
    (source,) = (patch for patch in ax.patches if patch.get_edgecolor()[:3] == yellow)
    assert hatched.get_path().get_extents().extents.tolist() == [6, 0, 8, 5]
    assert source.get_path().get_extents().extents.tolist() == [0, 7, 2, 8]
