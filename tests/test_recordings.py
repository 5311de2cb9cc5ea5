"""Recordings that could be misread without a word: the order of columns, and paths that turn."""

import numpy as np
import pandas as pd
import pedpy
import pytest
from shapely import box

import crowdlib as cl
from crowdlib.calibration import load_trajectories, measure_streams

WALK = pd.DataFrame({"id": 7, "frame": [0, 1, 2], "x": [0.5, 1, 1.5], "y": 4.0, "z": 1.8})


def load(tmp_path, comments, columns, separator=" "):
    rows = WALK[columns.split()].to_csv(sep=separator, header=False, index=False)
    (tmp_path / "t.txt").write_text(f"{comments}\n{rows}", encoding="utf-8")
    return load_trajectories(tmp_path / "t.txt", units="m", frame_rate=5).data


@pytest.mark.parametrize(
    ("comments", "columns", "separator"),
    [
        ("# frame id x/m y/m", "frame id x y", " "),
        ("#FR\tID\tY\tX\tZ\n\n# recorded in a hall", "frame id y x z", "\t"),
        ("## columns: frame, person, z [m], x [m], y [m]", "frame id z x y", ","),
        ("# x (m) y (m) id frame", "x y id frame z", " "),
        ("# frame id x y z", "frame id x y", " "),
        ("# id frame x/m y/m z/m", "id frame x y z", " "),
        ("# id t x y", "id frame x y", " "),
        ("# the x and y of each person in each frame", "id frame x y", " "),
        ("# x, y: the position of a person\n# frame: its number", "id frame x y", " "),
    ],
)
def test_columns_are_read_by_the_names_in_a_comment(tmp_path, comments, columns, separator):
    data, wanted = load(tmp_path, comments, columns, separator), ["id", "frame", "x", "y"]
    np.testing.assert_array_equal(data[wanted], WALK[wanted])


def test_a_comment_that_moves_a_column_and_lacks_another_is_refused(tmp_path):
    with pytest.raises(cl.InputError, match="comment 'step id x y'.*named frame"):
        load(tmp_path, "# step id x y", "frame id x y")


def recording(path, people):
    """People who follow one path at 1 m/s, each from a little further on."""
    tracks = []
    for person in range(people):
        walked = 1.3 * person + np.arange(400) / 10
        x, y = path(walked)
        tracks.append(pd.DataFrame({"id": person, "frame": range(400), "x": x, "y": y}))
    return pedpy.TrajectoryData(data=pd.concat(tracks, ignore_index=True), frame_rate=10)


@pytest.mark.parametrize("length", [0.3, 3])
def test_an_oval_is_no_counterflow(length):
    oval = recording(lambda s: (5 * np.sin(s / 5), -3 * np.cos(s / 5)), people=20)
    sides = [box(0, -4, length, -2), box(0, 2, length, 4)]
    table = measure_streams(oval, sides, {"east": 0, "west": np.pi})
    assert set(zip(table.area, table.stream, strict=True)) == {(0, "east"), (1, "west")}


def test_after_a_bend_people_belong_to_the_stream_that_they_have_joined():
    bend = recording(lambda s: (np.minimum(s, 30), np.maximum(s - 30, 0)), people=3)
    table = measure_streams(bend, box(29, 3, 31, 6), {"east": 0, "north": np.pi / 2})
    assert set(table.stream) == {"north"}


def test_a_dodge_is_no_change_of_stream():
    weaving = recording(lambda s: (s, 0.35 * np.sin(4 * s)), people=3)
    table = measure_streams(weaving, box(9, -1, 10, 1), {"east": 0, "north": np.pi / 2})
    assert set(table.stream) == {"east"}
