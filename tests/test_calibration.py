"""Calibration: reading recordings, measuring streams, and fitting the model to them."""

import gzip
import lzma
import math
import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pedpy
import pytest
import shapely
from rooms import room

import crowdlib as cl
from crowdlib.calibration import crossing_time, fit, fit_times, load_trajectories, measure_streams

ROOT = Path(__file__).parents[1]
TABLES = ROOT / "crowdlib" / "examples" / "recordings"
REMAKE = ROOT / "chapters" / "data" / "remake.py"
RECORDINGS = Path(__file__).parents[2] / "shared" / "data" / "trajectories"
HEADER = "# Jülich\n# framerate: 25 fps\n# id frame x/cm y/cm z/cm\n"
ROWS = "1 0 100 250.5 170\n1 1 105 250.5 170\n"
SQUARE = shapely.box(0, 0, 4, 4)


def load(tmp_path, content, name="run.txt", **options):
    file = tmp_path / name
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_trajectories(file, **options)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (HEADER + ROWS, "run.txt"),
        ((HEADER + ROWS).encode("utf-8-sig"), "run.txt"),
        ((HEADER + ROWS).encode("utf-16"), "run.txt"),
        ((HEADER + ROWS).encode("cp1252"), "run.txt"),
        (("# 出口、北\n" + ROWS).encode("cp932") + HEADER.encode(), "run.txt"),
        ((HEADER + ROWS).encode("utf-8-sig") + b"# \x85 \x81", "run.txt"),
        ((HEADER + ROWS).replace("\n", "\r\n"), "run.txt"),
        ((HEADER + ROWS).replace(" ", "\t"), "run.txt"),
        (HEADER + ROWS.replace(" ", ","), "run.csv"),
        (HEADER + ROWS.replace(" ", "; ") + ";;;;", "run.csv"),
        (HEADER + '"1.0" "0.0" "100" "250.5"\n1.00e+00 1.00e+00 1.05e+02 2.505e+02', "run.txt"),
        ("\n" + HEADER.upper() + "\n" + ROWS, "run.txt"),
        ("# filmed in March, 2 runs in minutes\n" + HEADER + ROWS, "run.txt"),
        ("#Frame rate: 25,0\n# x [mm]\n1 0 1e3 2505\n1 1 1050 2505", "run.txt"),
        (HEADER.replace("/cm", "/mm") + "1 0 1000 2505\n1 1 1050 2505", "run.txt"),
        (lzma.compress((HEADER + ROWS).encode(), preset=0), "run.txt.xz"),
        (gzip.compress((HEADER + ROWS).encode(), mtime=0), "RUN.TXT.GZ"),
    ],
    ids=range(17),
)
def test_files_as_people_save_them(tmp_path, content, name):
    recording = load(tmp_path, content, name)
    assert recording.frame_rate == 25
    np.testing.assert_allclose(recording.data[["x", "y"]], [[1, 2.505], [1.05, 2.505]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ROWS, {}, "its units or frame rate. Give units=.*frame_rate="),
        (ROWS, {"units": "cm"}, "its frame rate. Give frame_rate="),
        (ROWS, {"frame_rate": 16}, "its units. Give units="),
        (ROWS, {"units": "ft", "frame_rate": 16}, "units must be"),
        (HEADER + ROWS, {"units": "m"}, "as cm, not m"),
        (HEADER + ROWS, {"frame_rate": 16}, "as 25.0, not 16"),
        (HEADER + "# height in m\n" + ROWS, {}, "both cm and m"),
        (HEADER.replace("25", "0") + ROWS, {}, "more than zero"),
        (HEADER + ROWS.replace(".", ","), {}, "line 4.*decimal point"),
        (HEADER + ROWS + "1 2 110 170", {}, "line 6: 4 columns"),
        (HEADER + ROWS + "1 2 nan 3 170", {}, "line 6"),
        (HEADER + ROWS + "1 2.5 110 3 170", {}, "line 6.*whole numbers"),
        (HEADER + "1,0,,250,170", {}, "line 4"),
        (HEADER, {}, "no rows"),
        (b"\x89HDF\r\n\x1a\n\0\0", {}, "not plain text"),
        (ROWS, {"name": "run.xz"}, "Cannot read"),
    ],
)
def test_unclear_files_are_refused(tmp_path, content, options, message):
    with pytest.raises(cl.InputError, match=message):
        load(tmp_path, content, **options)


@pytest.mark.parametrize(
    "content",
    [
        "# in metres\n1, 0, 0.5, 1\n1, 1, 0.75, 1\n",
        "# Units: centimeters\nid,frame,x,y\n1,0,50,100\n1,1,75,100\n",
        '"Frame";"PersID";"Y (cm)";"X (cm)"\n0;1;100;50,0\n1;1;100;75,0\n',
        "id frame x [mm] y [mm] z\n1 0 500 1000 0\n1 1 750 1000 0\n",
        '"","id","frame","x_m","y_m"\n"1",1,0,0.5,1\n"2",1,1,0.75,1\n',
        "# speeds in metres per second\nID\tFR\tx/cm\ty/cm\n1\t0\t50\t100\n1\t1\t75\t100\n",
    ],
)
def test_column_names_separators_and_units_in_words(tmp_path, content):
    (tmp_path / "run.csv").write_text(content)
    data = load_trajectories(tmp_path / "run.csv", frame_rate=10).data
    assert data[["id", "frame", "x", "y"]].values.tolist() == [[1, 0, 0.5, 1], [1, 1, 0.75, 1]]


def test_people_against_every_direction_are_reported_and_measured_apart(tmp_path):
    rows = [
        f"{n} {f} {3 + way * (0.12 * f - 1.2)} {n}"
        for n, way in ((1, 1), (2, -1))
        for f in range(21)
    ]
    (tmp_path / "run.txt").write_text("\n".join(rows))
    walks = load_trajectories(tmp_path / "run.txt", units="m", frame_rate=10)
    with pytest.warns(cl.InputWarning, match="Person 2 walks against"):
        streams = measure_streams(walks, shapely.box(0, 0, 6, 3), {"east": 0})
    assert streams.speed.tolist() == pytest.approx([1.2, 1.2])


def lattice(spacing, speed, heading, first_id=0, rate=10):
    """For 4 s, a square lattice of people slides across SQUARE."""
    x, y = (a.ravel() for a in np.meshgrid(*[np.arange(-6, 10, spacing) + 0.0123] * 2))
    person, frame = (a.ravel() for a in np.meshgrid(range(x.size), range(4 * rate + 1)))
    walked = speed * frame / rate
    x, y = x[person] + walked * np.cos(heading), y[person] + walked * np.sin(heading)
    return pd.DataFrame({"id": person + first_id, "frame": frame, "x": x, "y": y})


def recorded(*paths, rate=10):
    return pedpy.TrajectoryData(data=pd.concat(paths, ignore_index=True), frame_rate=rate)


def test_two_crossing_lattices_are_measured_exactly():
    paths = pd.concat([lattice(1, 1.2, 0.3), lattice(2, 0.7, 4.5, first_id=1000)])
    shuffled = recorded(paths.sample(frac=1, random_state=0))
    table = measure_streams(shuffled, [SQUARE, shapely.box(0, 0, 2, 2)], {"A": 0, "B": -np.pi / 2})
    assert len(table) == 8
    for stream, expected in {"A": (1, 1.2, 0.3), "B": (0.25, 0.7, 4.5)}.items():
        found = table[table.stream == stream][["density", "speed", "heading"]]
        np.testing.assert_allclose(found, [expected] * 4)


def test_density_agrees_with_pedpy_and_part_windows_are_left_out():
    paths = lattice(1, 1.0, 0.0)
    recording = recorded(paths[np.random.default_rng(1).random(256)[paths.id] < 0.5])
    counted = pedpy.compute_classic_density(
        traj_data=recording, measurement_area=pedpy.MeasurementArea(SQUARE)
    )
    table = measure_streams(recording, SQUARE, {"A": 0}, window=3)
    assert table.density.tolist() == pytest.approx([counted.density.iloc[:30].mean()])


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda p: p.assign(x=p.x * 100), {}, "100 m/s.*units"),
        (lambda p: p.assign(x=p.x / 100), {}, "0.01 m/s.*units"),
        (lambda p: pd.concat([p, p[:1]]), {}, "recorded twice"),
        (lambda p: p.assign(y=p.y.where(p.frame != 3)), {}, "no position at frame 3"),
        (lambda p: p[~p.frame.between(5, 35)], {}, "is back after"),
        (lambda p: p, {"window": 60}, "no whole window"),
        (lambda p: p, {"area": shapely.box(100, 0, 200, 1)}, "Nobody enters"),
        (lambda p: p, {"area": (0, 0, 4, 4)}, "polygon"),
        (lambda p: p, {"directions": {"A": 90}}, "radians"),
    ],
)
def test_bad_recordings_are_refused(spoil, options, message):
    recording = recorded(spoil(lattice(4, 1.0, 0.0)))
    with pytest.raises(cl.InputError, match=message):
        measure_streams(recording, **{"area": SQUARE, "directions": {"A": 0}} | options)


def synthetic(beta=0.15, power=2, runs=20, crowds=2, noise=0.0, seed=0, alpha=0.1, shape=None):
    """Speeds from the paper's formula, written out here without crowdlib."""
    rng = np.random.default_rng(seed)
    density = rng.uniform(0.1, 1.2, (runs, 1, crowds)) * rng.uniform(0.8, 1.2, (runs, 6, crowds))
    heading = rng.uniform(0, 2 * np.pi, (runs, 1, crowds)) + 0 * density
    if shape:
        shape(density, heading)
    against = (1 - np.cos(heading[..., None] - heading[..., None, :])) * density[
        ..., None, :
    ] ** power
    speed = 1.3 * np.exp(-alpha * density.sum(-1, keepdims=True) ** 2 - beta * against.sum(-1))
    speed += noise * (rng.normal(size=(runs, 1, 1)) + rng.normal(size=speed.shape))
    run, time, stream = np.indices(speed.shape)
    columns = {"run": run, "time": time, "stream": stream}
    columns |= {"density": density, "speed": speed, "heading": heading}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize("crowds", [2, 3])
@pytest.mark.parametrize(("law", "power"), [("squared", 2), ("linear", 1)])
def test_known_parameters_are_recovered(law, power, crowds):
    found = fit(synthetic(power=power, crowds=crowds), law=law, resamples=100)
    assert (found.free_speed, found.alpha, found.beta) == pytest.approx((1.3, 0.1, 0.15))
    assert found.rms_error < 1e-8
    model = cl.load_scenario("imo_8").replace({"model": found.model}).model
    assert (model.speed.law, model.speed.alpha) == ("drake", found.alpha)
    assert (model.penalty.law, model.penalty.beta) == (law, found.beta)


def test_known_parameters_are_recovered_from_trajectories():
    tables = []
    for run, (a, b, angle) in enumerate(
        [(1, 1, 3), (1, 2, 2), (2, 1, 1), (2, 2, 3), (4, 1, 2), (2, 4, 1.5)]
    ):
        speed_a, speed_b = (
            1.3 * math.exp(-0.1 * (a**-2 + b**-2) ** 2 - 0.15 * (1 - math.cos(angle)) * other**-4)
            for other in (b, a)
        )
        recording = recorded(lattice(a, speed_a, 0), lattice(b, speed_b, angle, first_id=1000))
        tables.append(measure_streams(recording, SQUARE, {"A": 0, "B": angle}).assign(run=run))
    found = fit(pd.concat(tables), resamples=100)
    assert (found.free_speed, found.alpha, found.beta) == pytest.approx((1.3, 0.1, 0.15))


def test_intervals_cover_the_truth_when_each_run_has_its_own_bias():
    fits = [fit(synthetic(noise=0.03, runs=30, seed=seed), resamples=200) for seed in range(100)]
    for name, truth in {"free_speed": 1.3, "alpha": 0.1, "beta": 0.15}.items():
        low, high = np.transpose([found.intervals[name] for found in fits])
        assert np.mean((low < truth) & (truth < high)) >= 0.85
        scatter = np.std([getattr(found, name) for found in fits])
        assert np.mean(high - low) == pytest.approx(2 * 1.96 * scatter, rel=0.3)


def together(density, heading):
    heading[:] = 1.0


def balanced(density, heading):
    density[..., 1] = density[..., 0]
    heading[:] = 0, np.pi


def one_meeting(density, heading):
    heading[1:] = 1.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": together}, "no two streams meet"),
        ({"crowds": 1}, "no two streams meet"),
        ({"shape": balanced}, "alpha can stand in"),
        ({"shape": one_meeting}, "too few of the runs"),
        ({"runs": 3}, "takes 5 runs"),
        ({"beta": 0.0, "noise": 0.03}, "holds zero"),
        ({"beta": -0.05}, "negative beta"),
        ({"alpha": -0.05}, "does not fall"),
    ],
)
def test_doubtful_values_never_reach_a_scenario(options, message):
    found = fit(synthetic(**options), resamples=200)
    assert message in found.problem
    with pytest.raises(cl.InputError, match=message):
        _ = found.model


def test_beta_is_not_clipped_and_can_be_held():
    assert fit(synthetic(beta=-0.05), resamples=100).beta == pytest.approx(-0.05)
    assert math.isnan(fit(synthetic(shape=balanced), resamples=100).beta)
    held = fit(synthetic(shape=balanced), beta=0.15, resamples=100)
    assert held.model["speed"]["alpha"] == pytest.approx(0.1)
    assert held.intervals["beta"] == (0.15, 0.15)


def test_rows_without_weight_do_not_count():
    table = synthetic().assign(trust=lambda t: 1.0 * (t.time > 0))
    table.loc[table.time == 0, "speed"] = 0.1
    assert fit(table, weights="trust", resamples=100).beta == pytest.approx(0.15)
    assert fit(table, resamples=100).free_speed < 1.2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.drop(columns="run"), "lacks the columns"),
        (lambda t: t.assign(run=0), "appears twice"),
        (lambda t: t[:0], "not empty"),
        (lambda t: t.assign(speed=np.nan), "speed must be finite"),
        (lambda t: t.assign(heading=np.degrees(t.heading)), "radians"),
        (lambda t: t.assign(density=100 * t.density), "check the units"),
        (lambda t: t.assign(density=1.0), "different densities"),
    ],
)
def test_bad_tables_are_refused(spoil, message):
    with pytest.raises(cl.InputError, match=message):
        fit(spoil(synthetic()))


@pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the recordings are not on this machine")
def test_the_tables_are_what_the_command_makes(tmp_path):
    """To be quick, on the first four runs of each folder, and one whose paths are drawn."""
    files = [*RECORDINGS.glob("040*"), *RECORDINGS.glob("*/bot-300-075*")]
    files += RECORDINGS.glob("crossings/*")
    (tmp_path / "crossings").mkdir()
    for folder in ("hermes_uni", "hermes_bi"):
        (tmp_path / folder).mkdir()
        files += sorted((RECORDINGS / folder).iterdir())[:4]
    for file in files:
        (tmp_path / file.relative_to(RECORDINGS)).symlink_to(file)
    runpy.run_path(REMAKE)["main"]([str(tmp_path), "--out", str(tmp_path)])
    for file in set(TABLES.glob("*.csv")) - {TABLES / "refits.csv"}:
        kept, made = pd.read_csv(file), pd.read_csv(tmp_path / file.name)
        if "run" in kept:
            kept = kept[kept.run.isin(made.run)].reset_index(drop=True)
        pd.testing.assert_frame_equal(made, kept, atol=1e-3, check_dtype=False)


def test_the_command_that_refits_with_a_reach_runs_on_the_chapter_s_corridors():
    """To be quick, on coarse cells and a few runs, so its values only come near the table's."""
    command = runpy.run_path(REMAKE.with_name("refit.py"))
    with matplotlib.rc_context():
        names = command["set_up"]()
    kept = pd.read_csv(TABLES / "refits.csv", index_col="run")
    covered = {reach: set(rows.index) for reach, rows in kept.groupby("model.reach")}
    assert covered == dict.fromkeys(command["REACHES"], set(names["runs"].index))

    few = ["uo-050-180-180", "uo-240-300-300", "uo-180-180-120", "uo-300-300-160"]
    few += ["bot-300-075-075", "bot-360-200-200", "bot-360-250-250"]
    made = command["refit"](names | {"runs": names["runs"].loc[few], "cell_size": 1}, 1)
    expected = kept[kept["model.reach"] == 1].loc[few]
    pd.testing.assert_series_equal(made.median(), expected.median(), rtol=0.2)


def walker(person, *corners):
    """Someone who walks straight between places (time, x, y), filmed 10 times a second."""
    time, x, y = np.transpose(corners)
    frame = np.arange(10 * time[0], 10 * time[-1] + 1).astype(int)
    x, y = (np.interp(frame / 10, time, place) for place in (x, y))
    return pd.DataFrame({"id": person, "frame": frame, "x": x, "y": y})


def test_people_are_noted_once_where_they_pass_the_middle():
    down = walker(1, (0, 1, 4), (8, 3, -4))
    wavering = walker(2, (2, 0.5, -2), (5, 0.5, 1), (7, 2.5, -1), (12, 2.5, 4))
    short_of_it = walker(3, (0, 1, 4), (3, 1, 1))
    table = runpy.run_path(REMAKE)["midway"](recorded(down, wavering, short_of_it))
    assert table.stream.tolist() == ["A", "B"]
    np.testing.assert_allclose(table[["time", "x"]], [[4, 2], [4, 0.5]], atol=0.11)


def test_only_whole_visits_to_the_crossing_are_timed():
    east = walker(1, (0, -4.5, 1), (12, 7.5, 1))
    turning = walker(2, (3, 2, 5.5), (7, 2, 1.5), (12, 7, 1.5))
    lost, found = walker(3, (0, 3, -1), (3, 3, 2)), walker(4, (0, 3, 2), (4, 3, 6))
    table = runpy.run_path(REMAKE)["visits"](recorded(east, turning, lost, found))
    assert table[["stream", "straight"]].values.tolist() == [["east", True], ["south", False]]
    np.testing.assert_allclose(table[["entered", "left"]], [[1, 10.5], [4, 11]], atol=0.11)


def test_crossing_time_counts_the_wait_and_the_walk():
    """Ten people a second come for 10 s to a door that passes 2. The n-th waits 0.4 n s."""
    inflow = {"line": shapely.LineString([(9, 0), (9, 8)]), "rate": 10 / 8, "until": 10}
    queue = room(crowds__A={"inflows": inflow}, model__door_flow=1, numerics__save_every=0.25)
    assert crossing_time(cl.simulate(queue)) == pytest.approx(20 + 1, rel=0.05)
    assert crossing_time(cl.simulate(queue.replace({"duration": 30}))) == math.inf
    with pytest.raises(cl.InputError, match="save_every"):
        crossing_time(cl.simulate(queue.replace({"numerics.save_every": 30})))


def small_runs():
    """A light run, two with a narrowed exit, and two in a crush."""
    base = cl.load_scenario("corridor").replace(
        {"duration": 120, "numerics": {"cell_size": 1.2, "time_step": 0.25, "save_every": 2}}
    )
    brief = {f"crowds.{name}.inflows.0.until": 20 for name in "AB"}
    base = base.replace(brief)
    one_way = base.replace({"crowds.B": None})
    doors = {w: {"exits.bottom": shapely.LineString([(1.2, 0), (1.2 + w, 0)])} for w in (0.6, 0.8)}
    rates = {r: {f"crowds.{name}.inflows.0.rate": r for name in "AB"} for r in (1, 1.2)}
    return {
        "light": one_way,
        **{f"door {w}": one_way.replace(changes) for w, changes in doors.items()},
        **{f"crush {r}": base.replace(changes) for r, changes in rates.items()},
    }


def test_the_free_speed_the_door_flow_and_the_passing_speed_are_recovered_from_times():
    truth = {"model.speed.free_speed": 1.4, "model.door_flow": 1.8, "model.passing": 0.35}
    runs = small_runs()
    times = {name: crossing_time(cl.simulate(run.replace(truth))) for name, run in runs.items()}
    found = fit_times(runs, times, dict(zip(truth, (1.6, 2.2, 0.5), strict=True)))
    assert found.values == pytest.approx(truth, rel=0.01)
    assert max(map(abs, found.errors.values())) < 0.005


def test_a_held_out_run_has_no_say_in_its_values():
    key, walk = "model.speed.free_speed", cl.load_scenario("rimea_1").replace({"duration": 60})
    found = fit_times(dict.fromkeys("abcd", walk), {"a": 30, "b": 30, "c": 30, "d": 36}, {key: 1.2})
    assert found.held_out["d"][key] == pytest.approx(40 / 30, rel=0.015)
    assert found.intervals[key][0] < found.values[key] < 0.98 * 40 / 30 < found.intervals[key][1]


def test_what_the_runs_cannot_show_is_said():
    runs = dict.fromkeys("ab", small_runs()["light"].replace({"duration": 10}))
    with pytest.warns(cl.InputWarning) as caught:
        found = fit_times(runs, {"a": 5, "b": 6}, {"model.passing": 0.4})
    assert "no effect" in str(caught[0].message) and "People remain" in str(caught[1].message)
    assert found.intervals == {"model.passing": (0, math.inf)}


@pytest.mark.parametrize(
    ("times", "start", "message"),
    [
        ({"a": 5}, None, "nothing for the run 'b'"),
        ([5, 6], None, "must each be a dict"),
        ({"a": 5, "b": math.nan}, None, "The time of 'b'"),
        ({"a": 5, "b": 6}, None, "fewer keys than there are runs"),
        ({"a": 5, "b": 6}, {"model.passing": 0}, "model.passing must be more than zero"),
        ({"a": 5, "b": 6}, {"model.pasing": 0.3}, "Did you mean 'passing'"),
    ],
)
def test_bad_studies_are_refused(times, start, message):
    with pytest.raises(cl.InputError, match=message):
        fit_times({"a": "corridor", "b": "corridor"}, times, start)
