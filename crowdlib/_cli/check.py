"""Look a scenario over before it runs: its grid, its doors and its safe densities."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from shapely import Geometry

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._files.writing import replacing
from crowdlib._floor_plans.shapes import CRACK, pieces
from crowdlib._grid.building import build_setup
from crowdlib._models.penalties import ExponentialPenalty
from crowdlib._models.penalty_tables import as_table
from crowdlib._scenario.parts import RateTable
from crowdlib._scenario.plausibility import free_floor
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.game import Game
from crowdlib._simulation.perception import Perception
from crowdlib._simulation.setup import Grid
from crowdlib._simulation.step_size import longest_step
from crowdlib._solvers.grid import Lattice
from crowdlib._theory.regions import density_region
from crowdlib.plot._plans import (
    aspect,
    draw_zones_and_lines,
    floor_plan,
    name_exit,
    name_zones_and_lines,
    outline,
)
from crowdlib.plot._style import COLOURS, crowd_colours, legend_above, use_style

_NO_FLOOR = "#C8C8C8"
_MOST_RULED = 300  # cells across; on finer grids the cell edges would hide the picture


def check(scenario: Scenario, picture: Path) -> dict[str, Any]:
    """Draw the grid and give its facts. If there can be no grid, draw the shapes and say why."""
    use_style()
    law = scenario.model.speed
    try:
        setup = build_setup(scenario)
    except InputError as error:
        _save(floor_plan(scenario).figure, picture)
        raise InputError(f"{error}\nThe shapes as they were read are in {picture}.") from None
    grid = setup.grid
    step = longest_step(scenario.model, scenario.numerics, scenario.duration, setup.top_speed)
    if scenario.model.planning == "anticipating":
        Game(setup)  # which refuses one that is too large
    _save(draw_grid(scenario, grid), picture)
    local = scenario.model.sensing is None  # the non-local model has no speed law, so no capacity
    people = grid.start @ grid.mesh.area * grid.cell_size**2
    return {
        "cell_size": grid.cell_size,
        "columns": len(grid.x),
        "rows": len(grid.y),
        "floor_cells": int(grid.floor.sum()),
        "time_step": step,
        "exit_widths": {name: door.width for name, door in grid.doors.items()},
        "at_start": dict(zip(scenario.crowds, people.tolist(), strict=True)),
        **_later(scenario, grid),
        **_zones_and_lines(scenario),
        "start_density": float(grid.start.sum(axis=0).max()),
        "capacity": law.capacity if local else None,
        "capacity_density": law.capacity_density if local else None,
        **_safe_densities(scenario, Perception(setup).seen(grid.start)),
        "picture": str(picture),
    }


def _later(scenario: Scenario, grid: Grid) -> dict[str, Any]:
    """Those who wait to set off, and the arrivals, unless all are steady ones across lines."""
    names, facts = list(scenario.crowds), dict[str, Any]()
    for delay in grid.delays:
        people = float(delay.density @ grid.mesh.area[delay.cells]) * grid.cell_size**2
        group = {"people": people, "since": delay.period.since, "until": delay.period.until}
        facts.setdefault("delays", {}).setdefault(names[delay.crowd], []).append(group)
    inflows = [inflow for crowd in scenario.crowds.values() for inflow in crowd.inflows]
    if any(inflow.area or isinstance(inflow.rate, RateTable) for inflow in inflows):
        facts["arrivals"] = dict.fromkeys(names, 0.0)
        for entrance in grid.entrances:
            for (since, until), rate, slope in entrance.inflows:
                seconds = max(min(until, scenario.duration) - since, 0)
                people = float(entrance.lengths.sum()) * seconds * (rate + slope * seconds / 2)
                facts["arrivals"][names[entrance.crowd]] += people
    return facts


def _zones_and_lines(scenario: Scenario) -> dict[str, Any]:
    """How much of each lies on the floor, if there are any."""
    if not scenario.zones and not scenario.lines:
        return {}
    floor = free_floor(scenario.walkable, scenario.obstacles)
    facts = {
        "zones": [
            {"area": (zone.area & floor).area, "speed_factor": zone.speed_factor}
            for zone in scenario.zones
        ],
        "line_lengths": {name: _length_on(floor, line) for name, line in scenario.lines.items()},
    }
    return {key: fact for key, fact in facts.items() if fact}


def _length_on(floor: Geometry, line: Geometry) -> float:
    """A line along the floor's edge, as on an exit, may miss it by a crack."""
    exact, near = ((line & area).length for area in (floor, floor.buffer(CRACK)))
    return float(exact if exact > near / 2 else near)


def _safe_densities(scenario: Scenario, start: Floats) -> dict[str, Any]:
    model, count = scenario.model, len(scenario.crowds)
    critical: float | None = None
    words = "all, since speed does not depend on heading"
    if model.sensing:
        drag = -float(model.sensing.linear_interaction(1.0, (0.0, 0.0), 0.0)[0])
        critical = 1 / drag if drag > 1e-12 else None
        words = (
            f"below {critical:.2f} people/m², where a uniform crowd comes to a halt"
            if critical
            else "all, in a uniform crowd"
        ) + ". Steep changes of density can dent the velocity profile; the run checks for that"
    elif model.penalty and getattr(model.penalty, "beta", True) and count > 1:
        penalty: Any = model.penalty
        if not isinstance(penalty, ExponentialPenalty):
            penalty = as_table(penalty)
        critical = _onset(lambda density: density_region(penalty, density, 0) == 3)
        each = _onset(lambda density: density_region(penalty, density, density) > 1)
        if isinstance(penalty, ExponentialPenalty):
            critical = penalty.critical_density
        words = (
            f"Region 1 holds two crowds of {_up_to(each)} each, or one of {_up_to(critical)} "
            "(the critical density) where the other is sparse"
        )
        if count == 2:
            words += f". The start is in Region {density_region(penalty, *start).max()}"
        else:
            words += ". Where three or more crowds meet, uniqueness is not proven"
    return {"critical_density": critical, "safe_densities": words}


def _onset(fails: Callable[[Floats], Any]) -> float | None:
    """The last density before a test first fails, to 0.001 people/m²; None if it holds to 100."""
    densities = np.arange(100_000) / 1000
    failed = np.flatnonzero(fails(densities))
    return float(densities[max(failed[0] - 1, 0)]) if len(failed) else None


def _up_to(density: float | None) -> str:
    return "any density" if density is None else f"up to {density:.2f} people/m²"


def check_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """A heading and a phrase for each fact."""
    size = f"{facts['columns']} × {facts['rows']} cells of {facts['cell_size']:g} m"
    rows = [("Grid", f"{size}, {facts['floor_cells']:,} on the floor")]
    rows.append(("Time step", f"{facts['time_step']:.3g} s"))
    rows += [
        (f"Exit {name}", f"{width:.2f} m wide") for name, width in facts["exit_widths"].items()
    ]
    for name, length in facts.get("line_lengths", {}).items():
        rows.append((f"Line {name}", f"{length:.2f} m long on the floor"))
    for number, zone in enumerate(facts.get("zones", [])):
        phrase = f"{zone['area']:.1f} m² of floor, at {zone['speed_factor']:g} times the speed"
        rows.append((f"Zone {number}", phrase))
    rows += [(f"Crowd {name}", _crowd_phrase(facts, name)) for name in facts["at_start"]]
    rows.append(("Densest start", f"{facts['start_density']:.2f} people/m²"))
    if facts["capacity"]:
        peak = f"{facts['capacity']:.2f} people/(m s), at {facts['capacity_density']:.2f} people/m²"
        rows.append(("Capacity", peak))
    return [*rows, ("Safe densities", facts["safe_densities"]), ("Picture", facts["picture"])]


def _crowd_phrase(facts: dict[str, Any], name: str) -> str:
    phrases = [f"{facts['at_start'][name]:.1f} people at the start"]
    for group in facts.get("delays", {}).get(name, []):
        since, until = group["since"], group["until"]
        when = f"at {since:g} s" if since == until else f"from {since:g} to {until:g} s"
        phrases.append(f"{group['people']:.1f} of them set off {when}")
    if arrivals := facts.get("arrivals", {}).get(name):
        phrases.append(f"{arrivals:.1f} arrive during the run")
    return "; ".join(phrases)


def blocked_edges(grid: Grid) -> Floats:
    """The cell edges that nobody crosses although there is floor beside them, ``[n, end, xy]``."""
    floor, half = np.pad(grid.floor, 1), grid.cell_size / 2
    x, y = (np.append(centres - half, centres[-1] + half) for centres in (grid.x, grid.y))
    j, i = np.nonzero((floor[1:-1, :-1] | floor[1:-1, 1:]) & ~np.pad(grid.open_x, [(0, 0), (1, 1)]))
    upright = np.stack([x[i], y[j], x[i], y[j + 1]], axis=1)
    j, i = np.nonzero((floor[:-1, 1:-1] | floor[1:, 1:-1]) & ~np.pad(grid.open_y, [(1, 1), (0, 0)]))
    level = np.stack([x[i], y[j], x[i + 1], y[j]], axis=1)
    return np.concatenate([upright, level]).reshape(-1, 2, 2)


def draw_grid(scenario: Scenario, grid: Grid) -> Figure:
    """The cells coloured by what they are, with the blocked links and the drawing over them."""
    lattice = Lattice(*grid.floor.shape)
    image = np.where(grid.floor[..., None], 1.0, to_rgb(_NO_FLOOR))
    entries: dict[str, Any] = {
        "wall on the grid": Line2D([], [], color="black", linewidth=1.6),
        "as drawn": Line2D([], [], color=COLOURS["gradient"], linewidth=0.8),
        "no floor": Patch(color=_NO_FLOOR),
        "exit": Patch(color=COLOURS["exit"]),
    }
    for (name, colour), start in zip(
        crowd_colours(scenario.crowds).items(), lattice.view(grid.start), strict=True
    ):
        if start.any():
            tint = 1 - 0.35 * (1 - np.array(to_rgb(colour)))
            image[start > 0] *= tint
            entries[f"start of {name}"] = Patch(color=tuple(tint))
    for entrance in grid.entrances:
        image[lattice.view(np.isin(np.arange(lattice.size), entrance.volumes))] = to_rgb(
            COLOURS["entrance"]
        )
        entries["entrance"] = Patch(color=COLOURS["entrance"])
    for door in grid.doors.values():
        image.reshape(-1, 3)[door.cells] = to_rgb(COLOURS["exit"])

    height = float(np.clip(5 * aspect(scenario) + 1.4, 2.6, 9))
    figure, ax = plt.subplots(figsize=(5.8, height), layout="constrained")
    h = grid.cell_size
    west, east = grid.x[0] - h / 2, grid.x[-1] + h / 2
    south, north = grid.y[0] - h / 2, grid.y[-1] + h / 2
    ax.imshow(image, extent=(west, east, south, north), origin="lower", interpolation="nearest")
    if max(grid.floor.shape) <= _MOST_RULED:
        ax.vlines(grid.x + h / 2, south, north, color="black", alpha=0.15, linewidth=0.3)
        ax.hlines(grid.y + h / 2, west, east, color="black", alpha=0.15, linewidth=0.3)
    ax.add_collection(LineCollection(list(blocked_edges(grid)), color="black", linewidth=1.4))
    sources = [i.area for crowd in scenario.crowds.values() for i in crowd.inflows if i.area]
    for shape in (scenario.walkable, *scenario.obstacles, *scenario.exits.values(), *sources):
        drawn = PathPatch(outline(shape), fill=False, color=COLOURS["gradient"], linewidth=0.6)
        ax.add_patch(drawn).set_zorder(3)
    for name, shape in scenario.exits.items():
        name_exit(ax, name, next(pieces(shape)).centroid, scenario.walkable.bounds)
    draw_zones_and_lines(ax, scenario)
    entries |= name_zones_and_lines(ax, scenario)
    margin = 0.02 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    ax.set(xlabel="x (m)", ylabel="y (m)")
    ax.spines[:].set_visible(False)
    legend_above(ax, entries)
    return figure


def _save(figure: Any, picture: Path) -> None:
    with replacing(picture) as draft:
        figure.savefig(draft, dpi=280)
    plt.close(figure)
