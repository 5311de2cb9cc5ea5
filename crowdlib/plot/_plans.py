"""Walls, obstacles, exits, entrances, zones and counting lines, drawn from a scenario's shapes."""

from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from crowdlib._checks import Floats
from crowdlib._floor_plans.shapes import CRACK, pieces, polygons
from crowdlib._scenario.fields import DensityTable
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.parts import Start
from crowdlib._scenario.schema import Scenario
from crowdlib.plot._style import COLOURS, crowd_colours, legend_above

_SOLID = "#B8B8B8"
_EXIT: dict[str, Any] = {"color": COLOURS["exit"], "linewidth": 4.5}
_ENTRANCE: dict[str, Any] = {
    "color": COLOURS["entrance"],
    "linewidth": 4.5,
    "linestyle": (0, (0.8, 0.8)),
}
_SOURCE: dict[str, Any] = {
    "facecolor": to_rgba(COLOURS["entrance"], 0.25),
    "edgecolor": COLOURS["entrance"],
    "linestyle": "--",
}
_ZONE: dict[str, Any] = {
    "fill": False,
    "edgecolor": to_rgba(COLOURS["neutral"], 0.6),
    "hatch": "///",
    "linewidth": 0.6,
}
_LINE: dict[str, Any] = {"color": "#332288", "linewidth": 1.6}
_NAME: dict[str, Any] = {
    "fontsize": 10,
    "bbox": {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
    "parse_math": False,
    "zorder": 5,
}
_ARROW = 14  # points


def floor_plan(
    scenario_or_result: Scenario | xarray.Dataset | str, *, ax: Axes | None = None
) -> Axes:
    """Draw the walls, the named exits, the entrances and where each crowd starts, in metres.

    Zones are hatched, and show their factor. A counting line has its name, and an arrow in the
    direction that counts as positive. The first argument is anything that
    :func:`crowdlib.load_scenario` takes.

    >>> floor_plan("one_crowd").get_xlabel()
    'x (m)'
    """
    scenario = load_scenario(scenario_or_result)
    ax = ax or plan_axes(aspect(scenario))
    entries: dict[str, Artist] = {"exit": Line2D([], [], **_EXIT)}
    inflows = [inflow for crowd in scenario.crowds.values() for inflow in crowd.inflows]
    if any(inflow.line for inflow in inflows):
        entries["entrance"] = Line2D([], [], **_ENTRANCE)
    if any(inflow.area for inflow in inflows):
        entries["source"] = Patch(**_SOURCE)
    for name, colour in crowd_colours(scenario.crowds).items():
        for start in scenario.crowds[name].start:
            fill = to_rgba(colour, 0.35)
            ax.add_patch(
                PathPatch(outline(_occupied(start, scenario.walkable)), facecolor=fill, linewidth=0)
            )
            entries[f"start of {name}"] = Patch(facecolor=fill)
    draw_plan(ax, scenario)
    for name, shape in scenario.exits.items():
        name_exit(ax, name, next(pieces(shape)).centroid, scenario.walkable.bounds)
    legend_above(ax, entries | name_zones_and_lines(ax, scenario))
    return ax


def _occupied(start: Start, floor: shapely.Geometry) -> shapely.Geometry:
    """A start's area, less where its density field is under a twentieth of its peak."""
    if not isinstance(start.density, DensityTable):
        return start.area or floor
    (x, y), values = start.density.edges(), np.array(start.density.values)
    occupied = np.pad(values > values.max() / 20, ((0, 0), (1, 1)))
    row, ends = (index.reshape(-1, 2).T for index in np.nonzero(np.diff(occupied)))
    strips = shapely.box(x[ends[0]], y[row[0]], x[ends[1]], y[row[0] + 1])
    return shapely.MultiPolygon(polygons(shapely.union_all(strips) & (start.area or floor)))


def plan_axes(ratio: float) -> Axes:
    """A new figure for a floor whose height is ``ratio`` times its width."""
    height = min(max(4.8 * ratio + 1.1, 2.6), 4.6)
    return plt.subplots(figsize=(6.4, height), layout="constrained")[1]


def aspect(scenario: Scenario) -> float:
    """The floor's height over its width."""
    west, south, east, north = scenario.walkable.bounds
    return float((north - south) / (east - west))


def outline(shape: shapely.Geometry) -> Path:
    """Lines, or areas with their holes, as one matplotlib path."""
    paths = []
    for piece in pieces(shapely.orient_polygons(shape)):
        if isinstance(piece, shapely.Polygon):
            paths += [Path(ring.coords, closed=True) for ring in shapely.get_rings(piece)]
        else:
            paths.append(Path(piece.coords))
    return Path.make_compound_path(*paths)


def draw_plan(ax: Axes, scenario: Scenario) -> None:
    """Lay the plan over whatever the axes hold, and frame it at equal aspect."""

    def add(shape: shapely.Geometry, fill: Any, color: str, **style: Any) -> None:
        face = fill if shape.area else "none"
        ax.add_patch(PathPatch(outline(shape), facecolor=face, edgecolor=color, zorder=3, **style))

    shells = shapely.union_all([shapely.Polygon(p.exterior) for p in pieces(scenario.walkable)])
    if (holes := shells - scenario.walkable).area:
        add(holes, _SOLID, "none")
    add(scenario.walkable, "none", COLOURS["wall"], linewidth=1.1)
    for obstacle in scenario.obstacles:
        add(obstacle, _SOLID, COLOURS["wall"], linewidth=1.1 if obstacle.area else 1.6)
    for shape in scenario.exits.values():
        width = 1.5 if shape.area else _EXIT["linewidth"]
        add(shape, to_rgba(COLOURS["exit"], 0.35), COLOURS["exit"], linewidth=width)
    for crowd in scenario.crowds.values():
        for inflow in crowd.inflows:
            if inflow.line:
                add(inflow.line, "none", **_ENTRANCE)
        for area in dict.fromkeys(inflow.area for inflow in crowd.inflows if inflow.area):
            # Over a picture of densities, a fill would change their colours.
            source = PathPatch(outline(_on_floor(area, scenario)), fill=not ax.images, **_SOURCE)
            ax.add_patch(source).set_zorder(2)
    draw_zones_and_lines(ax, scenario)

    west, south, east, north = scenario.walkable.bounds
    margin = 0.02 * max(east - west, north - south)
    ax.set(xlim=(west - margin, east + margin), ylim=(south - margin, north + margin))
    ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
    ax.spines[:].set_visible(False)
    ax.grid(False)
    if max(map(abs, scenario.walkable.bounds)) > 1e4:  # survey coordinates, written out in full
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(axis="x", nbins=2, min_n_ticks=1)


def _on_floor(area: shapely.Geometry, scenario: Scenario) -> shapely.Geometry:
    """An area's part of the floor. One that misses it is shown whole, so that it can be mended."""
    return shapely.MultiPolygon(polygons(area & scenario.walkable)) or area


def draw_zones_and_lines(ax: Axes, scenario: Scenario) -> None:
    """Hatch the zones, and give each counting line an arrow to its right."""
    for zone in scenario.zones:
        ax.add_patch(PathPatch(outline(_on_floor(zone.area, scenario)), zorder=2, **_ZONE))
    for shape in scenario.lines.values():
        ax.add_patch(PathPatch(outline(shape), fill=False, zorder=4, **_LINE))
        for line in pieces(shape):
            middle, right = _crossing(line, scenario.walkable)
            arrow = {"arrowstyle": "<|-", "shrinkA": 0, "shrinkB": 0, "mutation_scale": 10, **_LINE}
            tip = tuple(_ARROW * right)
            ax.annotate("", middle, tip, textcoords="offset points", arrowprops=arrow, zorder=4)


def name_zones_and_lines(ax: Axes, scenario: Scenario) -> dict[str, Artist]:
    """Write each zone's factor and each line's name, and give their entries for a legend."""
    entries: dict[str, Artist] = {}
    for zone in scenario.zones:
        inner = _on_floor(zone.area, scenario).point_on_surface()
        ax.annotate(f"×{zone.speed_factor:g}", inner.coords[0], ha="center", va="center", **_NAME)
        entries["zone"] = Patch(**_ZONE)
    for name, shape in scenario.lines.items():
        middle, right = _crossing(next(pieces(shape)), scenario.walkable)
        # Behind the arrow, clear of a zone that begins there, unless an exit's name is in the way.
        on_exit = shapely.dwithin(shapely.Point(middle), [*scenario.exits.values()], CRACK).any()
        side, points = (right, _ARROW + 2) if on_exit else (-right, 4)
        across, up = side.round().astype(int)
        ax.annotate(
            name,
            middle,
            tuple(points * side),
            textcoords="offset points",
            ha=("right", "center", "left")[across + 1],
            va=("top", "center", "bottom")[up + 1],
            color=_LINE["color"],
            **_NAME,
        )
        entries["counting line"] = Line2D([], [], **_LINE)
    return entries


def _crossing(line: Any, floor: shapely.Geometry) -> tuple[tuple[float, float], Floats]:
    """The middle of a line's longest side on the floor, and the unit vector to its right there."""
    sides = shapely.linestrings(list(pairwise(line.coords)))
    parts = shapely.intersection(sides, floor.buffer(CRACK))
    best = max(range(len(sides)), key=lambda i: (parts[i].length, sides[i].length))
    middle = (parts[best] or sides[best]).centroid
    ((dx, dy),) = np.diff(sides[best].coords, axis=0)
    return (middle.x, middle.y), np.array([dy, -dx]) / np.hypot(dx, dy)


def name_exit(ax: Axes, name: str, place: shapely.Point, bounds: tuple[float, ...]) -> None:
    """Write the name beside the exit, away from the nearest side of the floor."""
    west, south, east, north = bounds
    _, offset, horizontal, vertical = min(
        (place.x - west, (7, 0), "left", "center"),
        (east - place.x, (-7, 0), "right", "center"),
        (place.y - south, (0, 7), "center", "bottom"),
        (north - place.y, (0, -7), "center", "top"),
    )
    ax.annotate(
        name,
        (place.x, place.y),
        xytext=offset,
        textcoords="offset points",
        ha=horizontal,
        va=vertical,
        color=COLOURS["exit"],
        **_NAME,
    )
