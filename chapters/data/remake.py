"""Remake the tables of recordings: python remake.py FOLDER [--out FOLDER]."""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pedpy
import shapely

from crowdlib import calibration

TABLES = Path(__file__).resolve().parents[2] / "crowdlib" / "examples" / "recordings"
DIRECTIONS = {"A": 3 * np.pi / 2, "B": np.pi / 2}  # down and up the y axis
STRIP = 0.6  # m; every corridor is a whole number of strips wide
SHOWN = (
    "uo-300-300-160",
    "bot-300-075-075",
    "bot-300-100-100",
)  # runs whose paths are drawn
CROSSINGS = {"light": "crossing_90_a_01.csv", "dense": "crossing_90c03.txt"}
COMPASS = {"east": 0, "north": np.pi / 2, "west": np.pi, "south": 3 * np.pi / 2}
VIEW = shapely.box(-3.5, -0.5, 6, 4.5)  # m; the cameras saw a little more
PILLAR = shapely.Point(2, 2).buffer(0.3)  # in the dense run only
DIGITS = {"density": 4, "speed": 3, "heading": 2}


def describe(file: Path) -> dict:
    """A run's geometry, from its name."""
    run = file.name.split(".")[0]
    family, *sizes = run.split("-")
    width, way_out = (sizes[1], sizes[2]) if family == "uo" else (sizes[0], sizes[0])
    return {
        "run": run,
        "counterflow": family != "uo",
        "width": int(width) / 100,
        "exit_width": int(way_out) / 100,
    }


def passed(
    paths: pd.DataFrame, past: pd.Series, frame_rate: float, times: np.ndarray
) -> np.ndarray:
    """How many people have been past a line by each time."""
    first = paths[past].groupby("id").frame.min() / frame_rate
    return np.searchsorted(np.sort(first), times, side="right")


def corridor_counts(recording: pedpy.TrajectoryData) -> Iterator[pd.DataFrame]:
    """People who have entered and left the 8 m corridor, every 2 s."""
    paths, rate = recording.data, recording.frame_rate
    times = np.arange(0, paths.frame.max() / rate + 2, 2).astype(int)
    y = paths.groupby("id").y
    sense = np.sign(y.transform("last") - y.transform("first"))
    for stream, heading in DIRECTIONS.items():
        own = paths[sense == np.sign(np.sin(heading))]
        along = own.y * np.sin(heading)
        if len(own):
            entered, left = (passed(own, along >= end, rate, times) for end in (-4, 4))
            yield pd.DataFrame(
                {"stream": stream, "time": times, "entered": entered, "left": left}
            )


def last_steps(recording: pedpy.TrajectoryData) -> pd.DataFrame:
    """The last 1.5 s of everyone who is in the corridor halfway through the run."""
    paths = recording.data.sort_values(["id", "frame"])
    y, ago = paths.groupby("id").y, paths.frame.max() // 2 - paths.frame
    paths["stream"] = np.where(y.transform("last") < y.transform("first"), "A", "B")
    present = paths.id[(ago == 0) & (paths.y.abs() < 4)]
    shown = paths.id.isin(present) & ago.isin(range(0, 25, 4))
    return paths[shown][["stream", "id", "x", "y"]].round(2)


def midway(recording: pedpy.TrajectoryData) -> pd.DataFrame:
    """When and where each person first passes the middle of the corridor."""
    paths = recording.data.sort_values(["id", "frame"])
    y = paths.groupby("id").y
    start = y.transform("first")
    first = paths[paths.y * start < 0].groupby("id").first()
    return pd.DataFrame(
        {
            "stream": np.where(first.y < 0, "A", "B"),
            "time": (first.frame / recording.frame_rate).round(1),
            "x": first.x.round(2),
        }
    )


def corridor_tables(folder: Path) -> dict[str, pd.DataFrame]:
    tables = defaultdict(list)
    for part in ("hermes_uni", "hermes_bi"):
        files = sorted((folder / part).glob("*.txt*"))
        if not files:
            raise SystemExit(
                f"No recordings in {folder / part}. README.md says what goes there."
            )
        for file in files:
            about = describe(file)
            recording = calibration.load_trajectories(file, units="cm", frame_rate=16)
            middle = shapely.box(0, -2, about["width"], 2)
            edges = STRIP * np.arange(round(about["width"] / STRIP))
            strips = list(shapely.box(edges, -2, edges + STRIP, 2))
            for name, area, window in [
                ("streams", middle, 2),
                ("streams_10s", middle, 10),
                ("strips_10s", strips, 10),
            ]:
                table = calibration.measure_streams(
                    recording, area, DIRECTIONS, window=window
                )
                tables[name].append(table.round(DIGITS).assign(run=about["run"]))
            tables["counts"] += [
                t.assign(run=about["run"]) for t in corridor_counts(recording)
            ]
            if about["counterflow"]:
                tables["midway"].append(midway(recording).assign(run=about["run"]))
            if about["run"] in SHOWN:
                tables["paths"].append(last_steps(recording).assign(run=about["run"]))
            duration = recording.data.frame.max() / recording.frame_rate
            tables["runs"].append(
                pd.DataFrame([about | {"duration": round(duration, 1)}])
            )
    return {name: pd.concat(parts) for name, parts in tables.items()}


def gate_table(folder: Path) -> pd.DataFrame:
    """People who have entered the gate at y = 0, every second."""
    file = next(folder.glob("040_c_56_h-.txt*"), folder / "040_c_56_h-.txt")
    recording = calibration.load_trajectories(file)
    paths, rate = recording.data, recording.frame_rate
    times = np.arange(0, paths.frame.max() / rate + 1).astype(int)
    return pd.DataFrame(
        {"time": times, "passed": passed(paths, paths.y <= 0, rate, times)}
    )


def load_crossing(folder: Path, run: str) -> pedpy.TrajectoryData:
    name = CROSSINGS[run]
    file = next(folder.glob(f"crossings/{name}*"), folder / "crossings" / name)
    recording = calibration.load_trajectories(file, units="cm", frame_rate=25)
    if run == "light":
        return recording
    # This copy has no header, and its frames come before its ids.
    paths = recording.data.rename(columns={"id": "frame", "frame": "id"})
    return pedpy.TrajectoryData(data=paths[["id", "frame", "x", "y"]], frame_rate=25)


def visits(recording: pedpy.TrajectoryData) -> pd.DataFrame:
    """When each person enters and leaves the view, if both were recorded."""
    paths = recording.data.sort_values(["id", "frame"])
    inside = paths[shapely.intersects_xy(VIEW, paths.x, paths.y)].groupby("id")
    first, last, seen = inside.first(), inside.last(), paths.groupby("id").frame

    def side(places: pd.DataFrame) -> np.ndarray:
        """The nearest side of the view, in the order of COMPASS."""
        west, south, east, north = VIEW.bounds
        x, y = places.x, places.y
        return np.argmin([east - x, north - y, x - west, y - south], axis=0)

    ahead = (side(first) + 2) % 4
    table = pd.DataFrame(
        {
            "stream": np.array(list(COMPASS))[ahead],
            "entered": first.frame / recording.frame_rate,
            "left": (last.frame + 1) / recording.frame_rate,
            "straight": side(last) == ahead,
        }
    )
    whole = (first.frame > seen.min()[first.index]) & (
        last.frame < seen.max()[last.index]
    )
    return table[whole].round(2)


def crossing_tables(folder: Path) -> dict[str, pd.DataFrame]:
    tables = defaultdict(list)
    for run in CROSSINGS:
        recording = load_crossing(folder, run)
        tables["crossing_visits"].append(visits(recording).assign(run=run))
        for side in 4, 2:
            x, y = np.mgrid[0:4:side, 0:4:side].reshape(2, -1)
            squares = shapely.box(x, y, x + side, y + side)
            if run == "dense":
                squares = shapely.difference(squares, PILLAR)
            table = calibration.measure_streams(recording, squares, COMPASS)
            tables[f"crossing_{side}m"].append(table.round(DIGITS).assign(run=run))
    return {name: pd.concat(parts) for name, parts in tables.items()}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--out", type=Path, default=TABLES)
    args = parser.parse_args(arguments)
    tables = corridor_tables(args.recordings) | {"gate": gate_table(args.recordings)}
    tables |= crossing_tables(args.recordings)
    args.out.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        columns = sorted(table, key=lambda column: column != "run")
        table[columns].to_csv(
            args.out / f"{name}.csv",
            index=False,
            float_format="%g",
            lineterminator="\n",
        )


if __name__ == "__main__":
    main()
