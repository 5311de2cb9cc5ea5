"""Follow single walkers through a result."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
import xarray
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, finite, real_array
from crowdlib._errors import InputError
from crowdlib._floor_plans.shapes import CRACK
from crowdlib._grid.detours import way_round
from crowdlib._grid.zones import Zones
from crowdlib._results.selection import check_result, crowd_names, time_index
from crowdlib._runs.floors import raster_of
from crowdlib._scenario.loading import load_scenario
from crowdlib._simulation.setup import INSTANT, Period
from crowdlib._solvers.grid import Cells, Flags, Lattice

_STRIDE = 0.25  # cells that the fastest walker covers in one step


def trace(
    result: xarray.Dataset, points: ArrayLike, *, crowd: str | None = None, since: ArrayLike = 0
) -> xarray.Dataset:
    """Follow walkers who move with a crowd, from some points (x, y) in m at a time in s.

    Walkers take the saved velocities, interpolated in time, so a shorter ``save_every`` gives truer
    paths. They do not affect the crowd. Where a cell's velocity would lead into a wall, they go
    round it. ``crowd`` must be named if there are several.

    ``since`` is one time for all, or one for each walker; a single point serves for all the times.
    A walker sets off then, even from among people who still wait for their start's ``since``.

    Walkers miss the tail of a queue. The cell at its back is only partly full, so they cross it
    quickly and pass the people whom it holds. In one small room the last walker is out while
    12% of the crowd is inside, and 6% on cells of half the size. To time the last people, use
    :func:`evacuation_time`.

    Returns:
        ``x`` and ``y`` over ``[walker, time]``, at the earliest ``since`` and the saved times after
        it. They are NaN before a walker sets off and once it is out. ``out_at`` is the time of
        leaving, or infinite, so ``out_at - since`` is the travel time. Straight lines between
        saved times can cut corners; ``track_x`` and ``track_y``, over ``[walker, moment]``, hold
        every step and never do.

    >>> from crowdlib import simulate
    >>> paths = trace(simulate("rimea_6"), [(1, 1), (5, 0.5)])
    >>> paths.x.dims, bool(paths.out_at[1] < paths.out_at[0] < 60)
    (('walker', 'time'), True)
    >>> trace(simulate("rimea_6"), (1, 1), since=[0, 5]).x.sel(time=0).round(1).values.tolist()
    [1.0, nan]
    """
    check_result(result, "density", "velocity_x", "velocity_y", "time_to_exit")
    name, *others = crowd_names(result, crowd)
    if others:
        raise InputError(f"The result has several crowds. Name one: crowd={name!r}.")
    starts, times = _departures(result, points, since)

    walkers = _Walkers(result, name, starts, times)
    saved, first = result["time"].values, float(times.min())
    moments, track = [first], [walkers.seen(first)]
    for index, (start, end) in enumerate(pairwise(saved)):
        if end <= first + INSTANT:
            continue
        frames = walkers.frame(index), walkers.frame(index + 1)
        fastest = max(walkers.free_speed, *(float(abs(frame.velocity).max()) for frame in frames))
        setting_off = np.unique(times[(times > moments[-1] + INSTANT) & (times < end - INSTANT)])
        for begin, stop in pairwise([moments[-1], *setting_off, end]):
            steps = math.ceil((stop - begin) * fastest / _STRIDE)
            steps = steps if walkers.walking(begin).any() else 1
            for now, later in pairwise(np.linspace(begin, stop, steps + 1)):
                walkers.step(now, later, *frames, ((now + later) / 2 - start) / (end - start))
                moments.append(later)
                track.append(walkers.seen(later))

    x, y = np.transpose(track)
    shown = np.isin(moments, [first, *saved])
    metres, seconds = {"units": "m"}, {"units": "s"}
    return xarray.Dataset(
        {
            "x": (("walker", "time"), x[:, shown], metres),
            "y": (("walker", "time"), y[:, shown], metres),
            "out_at": ("walker", walkers.out_at, seconds),
            "track_x": (("walker", "moment"), x, metres),
            "track_y": (("walker", "moment"), y, metres),
        },
        coords={
            "walker": np.arange(len(starts)),
            "time": ("time", np.array(moments)[shown], seconds),
            "moment": ("moment", moments, seconds),
        },
        attrs={"crowd": name, "scenario": result.attrs["scenario"]},
    )


def _departures(
    result: xarray.Dataset, points: ArrayLike, since: ArrayLike
) -> tuple[Floats, Floats]:
    """Each walker's first place, and the time of setting off from it."""
    times = real_array("since", since) if np.iterable(since) else np.array(finite("since", since))
    starts = np.atleast_2d(real_array("points", points))
    if starts.ndim != 2 or starts.shape[1] != 2 or not len(starts) or not np.isfinite(starts).all():
        raise InputError("points must list one or more places (x, y), such as [(3, 3), (9, 2.5)].")
    if times.ndim > 1 or not times.size or (times.ndim and len(starts) not in (1, times.size)):
        raise InputError(
            f"since must be one time, or a list with one for each of the {len(starts)} point(s), "
            f"but its shape is {times.shape}."
        )
    for time in times.min(), times.max():
        time_index(result, finite("since", float(time)), "since")
    count = max(len(starts), times.size)
    return np.broadcast_to(starts, (count, 2)).copy(), np.broadcast_to(times, count)


class _Frame:
    """One crowd at one saved time, as flat fields, with lengths in cells."""

    def __init__(self, frame: xarray.Dataset, crowd: str, lattice: Lattice, links: Any) -> None:
        own = frame.sel(crowd=crowd).transpose("y", "x", ...)
        velocity = own["velocity_x"].values + 1j * own["velocity_y"].values
        self.velocity = lattice.flatten(velocity / frame.attrs["cell_size"])
        self.time = lattice.flatten(own["time_to_exit"].values)
        self.total = lattice.flatten(frame["density"].sum("crowd").transpose("y", "x").values)
        self._links, self._steps = links, np.array([1, -1, lattice.stride, -lattice.stride])

    def around(self, cells: Cells) -> tuple[Cells, Floats]:
        """The four neighbours of some cells, and their times; infinite behind a wall."""
        neighbours, is_open = (
            cells[:, None] + self._steps,
            self._links[cells, None] >> np.arange(4) & 1,
        )
        return neighbours, np.where(is_open, self.time[neighbours], np.inf)

    def at(self, cells: Cells, places: Floats) -> Any:
        """The velocities. On a ridge a cell has the mean of two ways, so a walker takes a side."""
        neighbours, times = self.around(cells)
        velocity, earlier = self.velocity[cells], times < self.time[cells, None]
        for axis, part in enumerate((velocity.real, velocity.imag)):
            ridge = (
                earlier[:, 2 * axis]
                & earlier[:, 2 * axis + 1]
                & (abs(part) < 1e-3 * abs(velocity) + 1e-12)
            )
            side = np.where(places[:, axis] % 1 >= 0.5, *neighbours.T[2 * axis : 2 * axis + 2])
            velocity = np.where(ridge, self.velocity[side], velocity)
        return velocity


class _Walkers:
    """Their places in the grid's coordinates, and the detours that some are on."""

    def __init__(self, result: xarray.Dataset, crowd: str, starts: Floats, since: Floats) -> None:
        self._result, self._crowd, self._since = result, crowd, since
        self._scenario = scenario = load_scenario(result)
        self._foresee = scenario.model.planning == "anticipating"  # so they walk to shut exits
        self._raster = raster = raster_of(result, scenario)
        h, self._lattice = raster.cell_size, raster.lattice
        self._links = self._lattice.links(raster.open_x, raster.open_y)
        self.free_speed = (scenario.crowds[crowd].free_speed or scenario.model.speed.free_speed) / h
        factors = Zones(raster, scenario.zones).factors()
        factors = np.ones(self._lattice.size) if factors is None else factors
        self._zoned = self.free_speed * factors
        self._exits = {
            name: raster.to_cells(scenario.exits[name]).buffer(1.1 * CRACK / h)
            for name in scenario.crowds[crowd].exits or scenario.exits
        }
        shapely.prepare(raster.outline)
        self._places = shapely.get_coordinates(raster.to_cells(shapely.multipoints(starts)))
        for place, start in zip(self._places, starts, strict=True):
            place[:] = self._on_floor(shapely.Point(place), start)
        self._detours: dict[int, list[Floats]] = defaultdict(list)
        self._strides = np.zeros_like(self._places)  # each walker's last
        self.inside, self.out_at = np.ones(len(starts), bool), np.full(len(starts), np.inf)

    def _on_floor(self, point: shapely.Point, given: Floats) -> Any:
        outline = self._raster.outline
        if outline.contains(point):
            return point.coords[0]
        near = (outline & point.buffer(0.01)).buffer(-1e-4)  # a point on a wall steps off it
        if near.is_empty:
            raise InputError(
                f"The point ({given[0]:g}, {given[1]:g}) is not on the floor. Move it."
            )
        return shapely.shortest_line(near, point).coords[0]

    def frame(self, index: int) -> _Frame:
        return _Frame(self._result.isel(time=index), self._crowd, self._lattice, self._links)

    def walking(self, now: float) -> Flags:
        """Who has set off, and is not yet out."""
        return self.inside & (self._since <= now + INSTANT)

    def seen(self, now: float) -> Floats:
        """The places in metres; NaN for those who are not walking."""
        return np.where(self.walking(now)[:, None], self._raster.to_metres(self._places), np.nan)

    def step(self, now: float, later: float, before: _Frame, after: _Frame, weight: float) -> None:
        """Walk from one time to another, a share ``weight`` of the way between two frames."""
        who = np.flatnonzero(self.walking(now))
        shut = {
            c.exit for c in self._scenario.closures if Period(c.since, c.until or np.inf).holds(now)
        }
        exits = shapely.union_all(
            [shape for name, shape in self._exits.items() if name not in shut]
        )
        if not len(who) or (exits.is_empty and not self._foresee):
            return
        here = self._places[who]
        cells = self._lattice.index(self._raster.locate(here))
        # Where the only exit opens or shuts between two frames, one of them has no way out.
        weights = np.where(
            np.isinf(before.time[cells]), 1.0, np.where(np.isinf(after.time[cells]), 0.0, weight)
        )
        velocity = (1 - weights) * before.at(cells, here) + weights * after.at(cells, here)
        there = here + (later - now) * np.stack([velocity.real, velocity.imag], axis=1)
        for i in np.flatnonzero(self._hindered(who, here, there)):
            frame, route = after if weights[i] > 0.5 else before, self._detours[who[i]]
            route += [] if route else self._detour(here[i], cells[i], frame, exits)
            law, cell = self._scenario.model.speed, cells[i]
            speed = abs(velocity[i]) or self._zoned[cell] * law(frame.total[cell]) / law.free_speed
            there[i] = _towards(here[i], route, (later - now) * float(speed))
        steps = shapely.linestrings(np.stack([here, there], axis=1))
        out = who[shapely.intersects(exits, steps) | shapely.contains_xy(exits, *here.T)]
        self._strides[who] = there - here
        self._places[who], self.inside[out], self.out_at[out] = there, False, later

    def _hindered(self, who: Cells, here: Floats, there: Floats) -> Flags:
        """Who needs a detour. Two cells whose headings meet would hand a walker to and fro."""
        steps = shapely.linestrings(np.stack([here, there], axis=1))
        on_detour = [bool(self._detours.get(walker)) for walker in who]
        stuck = (here == there).all(axis=1) | (np.vecdot(there - here, self._strides[who]) < 0)
        return ~shapely.covers(self._raster.outline, steps) | stuck | on_detour

    def _detour(
        self, place: Floats, cell: int, frame: _Frame, exits: shapely.Geometry
    ) -> list[Floats]:
        """The corners of a way to an exit close by, or else to the best neighbouring cell."""
        outline, point = self._raster.outline, shapely.Point(place)
        if exits.dwithin(point, 1.5) and (way := way_round(outline, place, exits)):
            return way
        neighbours, times = (row[0] for row in frame.around(np.array([cell])))
        if times.min() == np.inf:
            return []
        row, column = np.subtract(divmod(neighbours[times.argmin()], self._lattice.stride), 1)
        (piece,) = self._raster.pieces(np.array([row * self._lattice.columns + column]))
        return way_round(outline, place, piece.point_on_surface().buffer(0.1) & piece)


def _towards(place: Floats, route: list[Floats], distance: float) -> Floats:
    """A step along a route. It ends at the next corner, so that the track never cuts one."""
    if not route:
        return place
    if (gap := math.dist(place, route[0])) <= distance:
        return route.pop(0)
    return place + (route[0] - place) * (distance / gap)
