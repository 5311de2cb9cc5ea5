"""Put a scenario on the grid: its floor, exits, entrances and starting crowds."""

import math
from dataclasses import astuple
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError, report
from crowdlib._grid.doors import build_exits, entrance_cells, open_exits
from crowdlib._grid.doorways import find_doorways
from crowdlib._grid.gaps import report_slits
from crowdlib._grid.lines import counting_lines
from crowdlib._grid.narrows import find_narrows
from crowdlib._grid.passages import cavities, filled_obstacles, lost_passages, why_trapped
from crowdlib._grid.raster import Raster
from crowdlib._grid.starts import source_cells, start_density
from crowdlib._grid.volumes import build_mesh, onto_volumes, pooled, wall_directions
from crowdlib._grid.zones import Zones
from crowdlib._scenario.fields import DensityTable
from crowdlib._scenario.parts import Inflow, RateTable
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Arrivals, Delay, Entrance, Grid, Period
from crowdlib._solvers.grid import Cells, Lattice, Mesh, fill_merged, join_gates
from crowdlib._solvers.transport.fluxes import BOUNDLESS

MAX_CELLS = 25_000_000  # counted once for each crowd


class Layout(NamedTuple):
    """A grid before a model is put on it, and the shapes that it still needs for that."""

    grid: Grid
    raster: Raster
    doorways: Floats


def layout_key(scenario: Scenario) -> tuple[object, ...]:
    """All that ``build_layout`` reads. Scenarios with equal keys have the same layout."""
    model, crowds = scenario.model, scenario.crowds
    starts = [start for crowd in crowds.values() for start in crowd.start]
    return (
        scenario.numerics.cell_size,
        scenario.walkable,
        scenario.obstacles,
        scenario.zones,
        [*scenario.exits.items()],
        [*scenario.lines.items()],
        [(name, crowd.exits, crowd.start, crowd.inflows) for name, crowd in crowds.items()],
        bool(model.door_flow),
        any(isinstance(start.density, DensityTable) for start in starts)
        and model.speed.max_density,
    )


def grid_shape(scenario: Scenario) -> tuple[int, int]:
    """The rows and columns of a scenario's grid, if it is within the limit."""
    h = scenario.numerics.cell_size
    rows, columns = astuple(Lattice.covering(scenario.walkable.bounds, h))
    if (count := rows * columns * len(scenario.crowds)) > MAX_CELLS:
        enough = 1.1 * h * (count / MAX_CELLS) ** 0.5
        raise InputError(
            f"numerics.cell_size: {h:g} m gives {columns:,} × {rows:,} cells for each crowd; the "
            f"limit is {MAX_CELLS:,} in all. Use at least {enough:.2g}"
            " m. If the plan is drawn in cm or mm, give its units."
        )
    return rows, columns


def build_layout(scenario: Scenario) -> Layout:
    """That of a scenario in which everybody has a way out."""
    h, (rows, columns) = scenario.numerics.cell_size, grid_shape(scenario)
    raster = Raster(scenario.walkable, filled_obstacles(scenario), h)
    if not raster.floor.any():
        raise InputError(
            "No cell lies on the floor. Check that the obstacles leave some of walkable free, "
            "and that numerics.cell_size is smaller than the room."
        )
    lattice, (mesh, floor_area) = raster.lattice, build_mesh(raster)
    lost = lost_passages(scenario, raster, MAX_CELLS // len(scenario.crowds))
    zones, exits = Zones(raster, scenario.zones), open_exits(raster, scenario)
    doors, outflow, exit_gates = build_exits(raster, mesh, exits, zones)
    doorways = find_doorways(raster) if scenario.model.door_flow else np.empty((0, 2, 2))
    narrows, slack = find_narrows(raster, mesh, doors.values(), doorways, zones)

    rooms, most = _rooms(raster), scenario.model.speed.max_density or BOUNDLESS
    start = np.zeros((len(scenario.crowds), rows, columns))
    entrances: dict[tuple[int, Geometry, str], Entrance] = {}
    walking, delays = np.zeros(start.shape), []
    hollow, journeys = cavities(raster, scenario.exits.values()), []
    for index, (name, crowd) in enumerate(scenario.crowds.items()):
        names = crowd.exits or tuple(doors)
        goals = np.concatenate([doors[name].cells for name in names])
        served = np.isin(rooms, rooms[goals])
        sources = []
        for number, part in enumerate(crowd.start):
            key = f"crowds.{name}.start.{number}" + (".area" if part.area else "")
            spare = most * lattice.view(floor_area) - start.sum(axis=0)
            density = start_density(raster, key, part, served.reshape(rows, columns), spare, hollow)
            start[index] += density
            if part.since or part.until:
                (own,) = _density(mesh, floor_area, lattice.flatten(density[None]))
                period = Period(part.since, part.until or part.since)
                delays.append(Delay(index, np.flatnonzero(own), own[own != 0], period))
            else:
                walking[index] += density
            sources.append((key, np.flatnonzero(density)))
        for number, inflow in enumerate(crowd.inflows):
            key = f"crowds.{name}.inflows.{number}.{'line' if inflow.line else 'area'}"
            if (same := (index, inflow.line or inflow.area, inflow.spread)) not in entrances:
                if inflow.line:
                    cells, lengths = entrance_cells(raster, key, inflow.line)
                else:
                    cells, lengths = source_cells(raster, key, inflow.area, hollow)
                volumes, _, lengths = onto_volumes(mesh, lattice.index(cells), lengths)
                volumes, slot = np.unique(volumes, return_inverse=True)
                lengths = np.bincount(slot, lengths).astype(float)
                entrances[same] = Entrance(index, inflow.spread, volumes, lengths, inflows=[])
                sources.append((key, cells))
            entrances[same].inflows.extend(_arrivals(inflow))
        for key, cells in sources:
            if len(trapped := cells[~served[cells]]):
                cause = why_trapped(raster, trapped[0], scenario.exits, names) or lost
                raise InputError(
                    f"{key}: people at {raster.name(raster.centres(trapped)[0])} cannot reach "
                    f"an exit ({', '.join(names)}). {cause or 'Use a smaller numerics.cell_size.'}"
                )
        if sources:
            journeys.append((np.concatenate([cells for _, cells in sources]), goals))
    report_slits(raster, doors, journeys)
    density = _density(mesh, floor_area, lattice.flatten(walking))
    for delay in delays:
        density[delay.crowd, delay.cells] += delay.density
    if lost:
        report(lost)
    x, y = (raster.to_metres(np.arange(0.5, n, dtype=float)[:, None]) for n in (columns, rows))
    grid = Grid(
        x=x[:, 0],
        y=y[:, 1],
        cell_size=h,
        floor=raster.floor,
        open_x=raster.open_x,
        open_y=raster.open_y,
        floor_area=floor_area,
        wall_directions=wall_directions(raster),
        mesh=mesh,
        doors=doors,
        outflow=outflow,
        gates=join_gates(narrows, exit_gates),
        slack=slack,
        at_doors=np.empty(0, np.intp),
        entrances=list(entrances.values()),
        start=density,
        delays=delays,
        speed_factor=zones.factors(),
        lines=counting_lines(scenario, raster, mesh, exits, outflow, entrances),
    )
    return Layout(grid, raster, doorways)


def _arrivals(inflow: Inflow) -> list[Arrivals]:
    """The straight pieces of an inflow's rate in which anyone comes."""
    rate, since, until = inflow.rate, inflow.since, inflow.until or math.inf
    if not isinstance(rate, RateTable):
        return [Arrivals(Period(since, until), rate)] if rate else []
    times = np.unique(np.clip(rate.time, since, until))
    points = zip(times.tolist(), np.interp(times, rate.time, rate.value).tolist(), strict=True)
    return [
        Arrivals(Period(start, end), first, (last - first) / (end - start))
        for (start, first), (end, last) in pairwise(points)
        if first or last
    ]


def _rooms(raster: Raster) -> Cells:
    """A label for each cell, shared by those that are linked by any route."""
    from scipy.ndimage import label

    rows, columns = raster.shape
    image = np.zeros((2 * rows - 1, 2 * columns - 1), bool)  # cells, with their links between them
    image[::2, ::2], image[::2, 1::2], image[1::2, ::2] = raster.floor, raster.open_x, raster.open_y
    return label(image)[0][::2, ::2].ravel()


def _density(mesh: Mesh, floor_area: Floats, people: Floats) -> Floats:
    """Flat fields per m² of floor, from people who are counted by cell."""
    density = np.array([_on_volumes(mesh, floor_area, own) for own in people])
    fill_merged(density, mesh.merged)
    return density


def _on_volumes(mesh: Mesh, floor_area: Floats, people: Floats) -> Floats:
    """Rounded shares lose nobody."""
    as_given = np.divide(people, floor_area, out=np.zeros_like(people), where=floor_area > 0)[None]
    fill_merged(as_given, mesh.merged)
    if len(mesh.merged.cell) and np.allclose(as_given * floor_area, people, 1e-11, 1e-12):
        return as_given[0]  # a frame of this very grid, which pooling again would blur
    held = pooled(mesh.merged, people)
    held *= math.fsum(people[people > 0]) / (math.fsum(held[held > 0]) or 1.0)
    return np.divide(held, mesh.area, out=held, where=mesh.area > 0)
