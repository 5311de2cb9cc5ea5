"""From a scenario to the core's ``Setup``: put its model on its layout."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import InputError, noting_reports, report
from crowdlib._grid.doorways import cells_at_doors
from crowdlib._grid.layout import Layout, build_layout, layout_key
from crowdlib._grid.raster import Raster
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.setup import Closure, Crowd, Grid, Period, Setup

_KEPT_CELLS = 1_000_000


class Layouts:
    """The latest layouts of a sweep or a fit, whose runs often differ only in their model."""

    def __init__(self) -> None:
        self._kept: deque[tuple[object, Layout, list[str]]] = deque(maxlen=200)

    def of(self, scenario: Scenario) -> Layout:
        """A layout that is used again gives its warnings again."""
        key = layout_key(scenario)
        for known, layout, reports in self._kept:
            if known == key:
                for message in reports:
                    report(message)
                return layout
        while sum(layout.grid.start.size for _, layout, _ in self._kept) > _KEPT_CELLS:
            self._kept.popleft()
        with noting_reports() as reports:
            layout = build_layout(scenario)
        self._kept.append((key, layout, reports))
        return layout

    def clear(self) -> None:
        self._kept.clear()


def build_setup(scenario: Scenario, layouts: Layouts | None = None) -> Setup:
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
    grid, reach = build_grid(scenario, layouts), scenario.model.reach
    if 0 < reach < grid.cell_size and len(crowds) > 1:
        report(
            f"model.reach: cells of {grid.cell_size:g} m cannot resolve {reach:g} m, so the grid "
            f"will set the width of any lanes. Lower numerics.cell_size to {reach:g} or less."
        )
    return Setup(grid, crowds, scenario.model, scenario.numerics, scenario.duration, closures)


def build_grid(scenario: Scenario, layouts: Layouts | None = None) -> Grid:
    """The grid of a scenario's layout, with the cells where its doors pass more than its law."""
    grid, raster, doorways = layouts.of(scenario) if layouts else build_layout(scenario)
    _check_room(scenario, raster, raster.lattice.view(grid.start.sum(axis=0)))
    model, law = scenario.model, scenario.model.speed
    if not model.door_flow or model.sensing:
        return grid
    slowest = min(c.free_speed or law.free_speed for c in scenario.crowds.values()) / law.free_speed
    if (gain := model.door_flow / (slowest * law.capacity)) <= 1:
        return grid
    return replace(grid, at_doors=cells_at_doors(raster, doorways, scenario.exits.values(), gain))


def _check_room(scenario: Scenario, raster: Raster, density: Floats) -> None:
    limit = scenario.model.speed.max_density
    if limit is not None and density.max() > limit * (1 + 1e-4):
        at = raster.name(raster.centres(np.array([density.argmax()]))[0])
        raise InputError(
            f"On this grid the start density at {at} is {density.max():.4g} people/m², above "
            f"model.speed.max_density ({limit:g}). Place fewer people, or widen their area."
        )
