"""From trajectories to the model's quantities: each stream's density, speed and heading."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from crowdlib._checks import Floats, finite, positive
from crowdlib._errors import InputError, import_extra, report

# In m/s. The brisker steps of any recording of people fall well inside this range.
_SLOWEST, _FASTEST = 0.05, 10.0
_STANDING = 0.5  # m; who ends up nearer than this to the start has no direction
_WAY = 2.0  # m; over less, a dodge would pass for a change of direction


def measure_streams(
    trajectories: Any,
    area: shapely.Geometry | Sequence[shapely.Geometry],
    directions: Mapping[str, float],
    *,
    window: float = 2.0,
) -> Any:
    r"""Measure the density, speed and heading of each stream in an area, window by window.

    If a stream's people spend :math:`t_i` seconds inside an area :math:`A` during a window of
    length :math:`T`, and move by :math:`\mathbf d_i` meanwhile, then

    .. math:: \rho = \frac{\sum_i t_i}{|A|\,T}, \qquad
              \mathbf v = \frac{\sum_i \mathbf d_i}{\sum_i t_i},

    so that :math:`\rho\mathbf v` is the flow and swaying cancels. A step between two frames
    counts where and when its midpoint falls. Windows start at frame 0, and only those that the
    recording covers in full are measured. Needs the ``data`` extra.

    Args:
        trajectories: A ``pedpy.TrajectoryData``, as from :func:`load_trajectories`.
        area: A shapely polygon in metres, all of it walkable and in view; or a list of them.
        directions: Each stream's name and rough heading in radians. Each step belongs to the
            stream nearest in direction to the 2 m or more of the person's way around it. Those who
            walk against all of them in an area form streams of their own, with a warning.
        window: The length of a window in seconds.

    Returns:
        A ``pandas.DataFrame`` with a row for each stream present in each area and window.
        It holds ``area`` (its place in the list), ``time`` (the window's start, s), ``stream``,
        ``density`` (people/m²), ``speed`` (m/s) and ``heading`` (radians, in [0, 2π)).

    >>> import pandas, pedpy, shapely
    >>> walk = pandas.DataFrame({"id": 1, "frame": range(5), "x": [0, 0.6, 1.2, 1.8, 2.4], "y": 1})
    >>> recording = pedpy.TrajectoryData(data=walk, frame_rate=2)
    >>> measure_streams(recording, shapely.box(0, 0, 5, 2), {"east": 0})
       area  time stream  density  speed  heading
    0     0   0.0   east      0.1    1.2      0.0
    """
    if not isinstance(trajectories, import_extra("pedpy", "data").TrajectoryData):
        raise InputError(
            f"trajectories must be a pedpy.TrajectoryData, not {type(trajectories).__name__}. "
            "Read a file with load_trajectories first."
        )
    window = positive("window", window)
    areas = _areas(area)
    angles = _angles(directions)
    steps = _steps(trajectories, window)
    measured = shapely.intersects_xy(shapely.union_all(areas), steps.x, steps.y)
    steps.loc[measured, "stream"] = _streams(steps[measured], list(directions), angles)

    tables = []
    for index, shape in enumerate(areas):
        inside = steps[shapely.intersects_xy(shape, steps.x, steps.y)]
        sums = inside.groupby(["time", "stream"], as_index=False)[["dt", "dx", "dy"]].sum()
        table = sums[["time", "stream"]].assign(
            density=sums.dt / (shape.area * window),
            speed=np.hypot(sums.dx, sums.dy) / sums.dt,
            heading=np.arctan2(sums.dy, sums.dx) % (2 * np.pi) % (2 * np.pi),  # -1e-17 gives 2π
        )
        table.insert(0, "area", index)
        tables.append(table)
    if all(table.empty for table in tables):
        raise InputError(
            f"Nobody enters the area. The trajectories span x = {steps.x.min():.3g} to "
            f"{steps.x.max():.3g} m and y = {steps.y.min():.3g} to {steps.y.max():.3g} m."
        )
    return import_extra("pandas", "data").concat(tables, ignore_index=True)


def _areas(area: Any) -> list[shapely.Geometry]:
    areas = list(area) if isinstance(area, list | tuple | np.ndarray) else [area]
    polygons = shapely.Polygon | shapely.MultiPolygon
    if not areas or not all(isinstance(a, polygons) and a.is_valid and a.area for a in areas):
        raise InputError(
            "area must be a valid shapely polygon, such as shapely.box(0, -2, 3, 2), "
            "or a list of them."
        )
    return areas


def _angles(directions: Mapping[str, float]) -> Floats:
    if not isinstance(directions, Mapping) or not directions:
        raise InputError("directions must name each stream and its heading, as in {'east': 0}.")
    angles = np.array([finite(f"The direction of {name!r}", a) for name, a in directions.items()])
    if np.abs(angles).max() > 2 * np.pi:
        raise InputError(f"directions are in radians, but one is {np.abs(angles).max():g}.")
    return angles


def _steps(trajectories: Any, window: float) -> Any:
    """A row for each step: its midpoint, displacement, duration, window and way."""
    rate = positive("The frame rate", trajectories.frame_rate)
    data = trajectories.data[["id", "frame", "x", "y"]].sort_values(["id", "frame"])
    data = data.reset_index(drop=True)
    _refuse(data, ~np.isfinite(data.x + data.y), "has no position", "Remove that row.")
    _refuse(data, data.duplicated(["id", "frame"]), "is recorded twice", "Keep runs apart.")

    people = data.groupby("id")
    data["dt"] = people.frame.diff() / rate
    data[["dx", "dy"]] = people[["x", "y"]].diff()
    _refuse(
        data,
        data.dt > window * (1 + 1e-9),
        f"is back after more than a window of {window:g} s",
        "Lengthen the window, or give the rest of that path a new id.",
    )
    data[["way_x", "way_y"]] = _ways(data.id.to_numpy(), data[["x", "y"]].to_numpy())
    steps = data.assign(
        x=data.x - data.dx / 2,
        y=data.y - data.dy / 2,
        time=(data.frame / rate - data.dt / 2) // window * window,
        stream="",
    ).dropna()

    first, last = data.frame.min() / rate, data.frame.max() / rate
    steps = steps[steps.time.between(first - 1e-9, last - window + 1e-9)]
    if steps.empty:
        raise InputError(f"The recording holds no whole window of {window:g} s. Shorten it.")
    brisk = (np.hypot(steps.dx, steps.dy) / steps.dt).quantile(0.9)
    if not _SLOWEST < brisk < _FASTEST:
        raise InputError(
            f"The brisker people in this recording move at {brisk:.3g} m/s, which is no walking "
            "pace. Check its units, its frame rate and the order of its columns."
        )
    return steps


def _ways(ids: Any, places: Floats) -> Floats:
    """The displacement over ever more of a person's rows around each, until it is long enough."""
    first, last = np.searchsorted(ids, ids), np.searchsorted(ids, ids, "right") - 1
    ways, rows, span = np.zeros(places.shape), np.arange(len(ids)), 1
    while len(rows):
        start, end = np.maximum(rows - span, first[rows]), np.minimum(rows + span - 1, last[rows])
        ways[rows] = places[end] - places[start]
        is_short = np.hypot(*ways[rows].T) < _WAY
        rows, span = rows[is_short & (end - start < last[rows] - first[rows])], span + 1 + span // 4
    return ways


def _streams(steps: Any, names: list[str], angles: Floats) -> Any:
    """Each step's stream."""
    ids, net = steps.id.to_numpy(), steps[["way_x", "way_y"]].to_numpy()
    progress, distance = net @ [np.cos(angles), np.sin(angles)], np.hypot(*net.T)
    streams = np.array(names, object)[progress.argmax(axis=1)]
    astray = (distance > _STANDING) & (progress.max(axis=1) < 0.05 * distance)
    if astray.any():
        quarters = np.round(np.arctan2(*net[astray].T[::-1]) / (np.pi / 2)).astype(int) % 4
        streams[astray] = [f"other {90 * quarter}°" for quarter in quarters]
        people = np.unique(ids[astray])
        report(
            f"Person {people[0]}{f' (and {len(people) - 1} more)' * (len(people) > 1)} walks "
            "against or across every direction given, and is measured apart, in the stream "
            f"{streams[astray & (ids == people[0])][0]!r}. Add that heading to directions."
        )
    return streams


def _refuse(data: Any, faulty: Any, fault: str, mend: str) -> None:
    if faulty.any():
        person, frame = data.id[faulty].iloc[0], data.frame[faulty].iloc[0]
        raise InputError(f"Person {person} {fault} at frame {frame}. {mend}")
