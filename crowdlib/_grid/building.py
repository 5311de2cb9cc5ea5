"""Put a scenario on the grid: its floor, exits, entrances and starting crowds."""

import math
from dataclasses import astuple

import numpy as np
import shapely
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError, report
from crowdlib._floor_plans.shapes import pieces
from crowdlib._grid.narrows import find_narrows
from crowdlib._grid.passages import lost_passages
from crowdlib._grid.raster import CRACK, SLIVER, Raster
from crowdlib._grid.starts import start_density
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Closure, Crowd, Door, Entrance, Grid, Period, Setup
from crowdlib._solvers.lattice import Cells, Lattice

MAX_CELLS = 25_000_000  # counted once for each crowd


def build_setup(scenario: Scenario) -> Setup:
    """A scenario as the simulation takes it."""
    crowds = tuple(
        Crowd(
            name,
            crowd.free_speed or scenario.model.speed.free_speed,
            crowd.exits or tuple(scenario.exits),
        )
        for name, crowd in scenario.crowds.items()
    )
    closures = tuple(
        Closure(c.exit, Period(c.since, c.until or math.inf)) for c in scenario.closures
    )
    grid = build_grid(scenario)
    return Setup(grid, crowds, scenario.model, scenario.numerics, scenario.duration, closures)


def build_grid(scenario: Scenario) -> Grid:
    """The grid of a scenario in which everybody has a way out."""
    h = scenario.numerics.cell_size
    rows, columns = astuple(Lattice.covering(scenario.walkable.bounds, h))
    if (count := rows * columns * len(scenario.crowds)) > MAX_CELLS:
        enough = 1.1 * h * (count / MAX_CELLS) ** 0.5
        raise InputError(
            f"numerics.cell_size: {h:g} m gives {columns:,} × {rows:,} cells for each crowd; the "
            f"limit is {MAX_CELLS:,} in all. Use at least {enough:.2g}"
            " m. If the plan is drawn in cm or mm, give its units."
        )
    raster = Raster(scenario.walkable, scenario.obstacles, h)
    if not raster.floor.any():
        raise InputError(
            "No cell lies on the floor. Check that the obstacles leave some of walkable free, "
            "and that numerics.cell_size is smaller than the room."
        )
    narrows = find_narrows(raster)
    lost = lost_passages(scenario, raster, narrows, MAX_CELLS // len(scenario.crowds))
    doors = {name: _door(raster, f"exits.{name}", shape) for name, shape in scenario.exits.items()}

    rooms = _rooms(raster)
    start = np.zeros((len(scenario.crowds), rows, columns))
    entrances = []
    for index, (name, crowd) in enumerate(scenario.crowds.items()):
        names = crowd.exits or tuple(doors)
        served = np.isin(rooms, rooms[np.concatenate([doors[name].cells for name in names])])
        sources = []
        for number, part in enumerate(crowd.start):
            key = f"crowds.{name}.start.{number}" + (".area" if part.area else "")
            density = start_density(raster, key, part, served.reshape(rows, columns))
            start[index] += density
            sources.append((key, np.flatnonzero(density)))
        for number, inflow in enumerate(crowd.inflows):
            key = f"crowds.{name}.inflows.{number}.line"
            cells, lengths = _along(raster, key, inflow.line)
            period = Period(inflow.since, inflow.until or math.inf)
            entrances.append(Entrance(index, inflow.rate, period, cells, lengths))
            sources.append((key, cells))
        for key, cells in sources:
            if len(trapped := cells[~served[cells]]):
                raise InputError(
                    f"{key}: people at {raster.name(_centres(raster, trapped)[0])} cannot reach "
                    f"an exit ({', '.join(names)}). {lost or 'Open a door, or move them.'}"
                )
    _check_room(scenario, raster, start.sum(axis=0))
    if lost:
        report(lost)
    x, y = (raster.to_metres(np.arange(0.5, n, dtype=float)[:, None]) for n in (columns, rows))
    links = raster.open_x, raster.open_y
    return Grid(x[:, 0], y[:, 1], h, raster.floor, *links, narrows, doors, entrances, start)


def _centres(raster: Raster, cells: Cells) -> Floats:
    return np.stack(np.divmod(cells, raster.shape[1])[::-1], axis=1) + 0.5


def _rooms(raster: Raster) -> Cells:
    """A label for each cell, shared by those that are linked by any route."""
    from scipy.ndimage import label

    rows, columns = raster.shape
    image = np.zeros((2 * rows - 1, 2 * columns - 1), bool)  # cells, with their links between them
    image[::2, ::2], image[::2, 1::2], image[1::2, ::2] = raster.floor, raster.open_x, raster.open_y
    return label(image)[0][::2, ::2].ravel()


def _spread(raster: Raster, line: Geometry) -> tuple[Cells, Floats, float]:
    """The cells along a line in grid units, their shares of it, and its metres on the floor."""
    reach = CRACK / raster.cell_size
    cover = raster.cover(line.buffer(reach, cap_style="flat")).ravel()
    cells = np.flatnonzero(cover > SLIVER * cover.max())
    around = raster.outline.intersection(line.buffer(3 * reach)).buffer(reach, join_style="mitre")
    length = line.intersection(around).length * raster.cell_size
    return cells, cover[cells] / math.fsum(cover[cells]), round(length, 9)


def _along(raster: Raster, key: str, line: Geometry) -> tuple[Cells, Floats]:
    """The cells along a line in metres, and the metres of it that fall to each."""
    cells, shares, length = _spread(raster, raster.to_cells(line))
    if not len(cells) or length < min(3 * CRACK, line.length / 2):
        raise raster.off_floor(key, line)
    if length < 0.95 * line.length:
        report(
            f"{key}: only {length:.3g} m of its {line.length:.3g} m lie on the floor, and count."
        )
    return cells, shares * length


def _door(raster: Raster, key: str, shape: Geometry) -> Door:
    line, reach = raster.to_cells(shape), CRACK / raster.cell_size
    if not shape.area:
        cells, lengths = _along(raster, key, shape)
        return Door(cells, _outward(raster, cells, line), round(lengths.sum(), 9))
    # An area is as wide as the part of its edge that people can walk up to.
    grown = line.buffer(reach, join_style="mitre")
    rest = raster.outline.difference(grown).buffer(1.01 * reach, join_style="mitre")
    edge = line.boundary.intersection(rest) if rest.area else line.boundary
    cover = raster.cover(grown).ravel()
    inner = np.flatnonzero(cover > min(0.5, 0.9 * cover.max()))
    if not len(inner):
        raise raster.off_floor(key, shape)
    rim = _spread(raster, edge)[0]
    cells = np.union1d(inner, rim[cover[rim] > 1.5 * reach])
    width = round((edge.length or line.length) * raster.cell_size, 9)
    return Door(cells, np.zeros((len(cells), 2)), width)


def _outward(raster: Raster, cells: Cells, line: Geometry) -> Floats:
    """For each cell, the normal of the nearest part of a line, pointing towards the line."""
    corners = [shapely.get_coordinates(part) for part in pieces(line)]
    sides = np.concatenate([np.stack([points[:-1], points[1:]], axis=1) for points in corners])
    sides = sides[(sides[:, 0] != sides[:, 1]).any(axis=1)]
    sites = shapely.centroid(raster.pieces(cells))
    cell, side = shapely.STRtree(shapely.linestrings(sides)).query_nearest(sites)
    normal = (sides[side, 1] - sides[side, 0])[:, ::-1] * (1, -1)
    normal /= np.hypot(*normal.T)[:, None]
    ahead = np.vecdot(sides[side, 0] - shapely.get_coordinates(sites)[cell], normal)
    outward = np.zeros((len(cells), 2))
    np.add.at(outward, cell, normal * np.sign(ahead.round(6))[:, None])
    return (outward / np.maximum(np.hypot(*outward.T), 1)[:, None]).round(10)


def _check_room(scenario: Scenario, raster: Raster, density: Floats) -> None:
    limit = scenario.model.speed.max_density
    if limit is not None and density.max() > limit * (1 + 1e-9):
        at = raster.name(_centres(raster, np.array([density.argmax()]))[0])
        raise InputError(
            f"On this grid the start density at {at} is {density.max():.4g} people/m², above "
            f"model.speed.max_density ({limit:g}). Place fewer people, or widen their area."
        )
