"""A result as one HTML page that needs no other file and no network."""

from html import escape
from itertools import cycle, product

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from crowdlib import __version__
from crowdlib._reports.summary import NOTICE, summarise, summary_rows
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib.plot._counts import counts
from crowdlib.plot._densities import film
from crowdlib.plot._frames import Knob, picture, slider_html
from crowdlib.plot._plans import floor_plan
from crowdlib.plot._style import COLOURS, legend_above, show_curves, use_style

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: white;
       max-width: 46rem; margin: 0 auto; padding: 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; line-height: 1.2 } h2 { font-size: 1.2rem; margin: 2rem 0 .3rem }
img { max-width: 100% } figure { margin: .5rem 0 } figcaption, footer { color: #555 }
table { border-collapse: collapse; width: 100% } th { width: 7.5rem; text-align: left }
th, td { padding: .3rem .6rem .3rem 0; border-bottom: 1px solid #ddd; vertical-align: top }
.notice { border-left: 4px solid #E69F00; background: #FFF6E3; padding: .5rem .8rem }
pre { white-space: pre-wrap; background: #F5F5F5; padding: .8rem; font-size: .8rem }
details, footer { margin-top: 1.5rem } summary { cursor: pointer }
"""
_LOOKS = [
    (COLOURS[key], line)
    for line in ("-", "--", ":", "-.")
    for key in ("exit", "gradient", "accent", "wall")
]


def _time_axes(label: str, result: xr.Dataset, height: float = 3.0) -> Axes:
    ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.set(xlabel="time (s)", ylabel=label, xlim=(0, float(result["time"][-1]) or 1))
    return ax


def _flow_by_exit(result: xr.Dataset) -> Axes:
    ax = _time_axes("flow (people/s)", result, 3.2 + 0.12 * result.sizes["exit"])
    times, exited = result["time"].values, result["exited"].sum("crowd")
    entries: dict[str, Line2D] = {}
    for name, (colour, line) in zip(result["exit"].values, cycle(_LOOKS)):
        flow = np.diff(exited.sel(exit=name)) / np.diff(times)
        middles = (times[:-1] + times[1:]) / 2
        marker = "o" if len(flow) < 3 else None
        (entries[str(name)],) = ax.plot(middles, flow, color=colour, linestyle=line, marker=marker)
    show_curves(ax, entries.values(), least_top=0.1)
    legend_above(ax, entries)
    return ax


def _crossings(result: xr.Dataset) -> Axes:
    """A curve for each line and crowd, since opposite streams would cancel in a sum."""
    pairs = list(product(result["line"].values, result["crowd"].values))
    ax = _time_axes("net count (people)", result, 3.2 + 0.12 * len(pairs))
    entries: dict[str, Line2D] = {}
    for (name, crowd), (colour, line) in zip(pairs, cycle(_LOOKS)):
        label = f"{name}, {crowd}" if result.sizes["crowd"] > 1 else str(name)
        count = result["crossed"].sel(line=name, crowd=crowd)
        (entries[label],) = ax.plot(result["time"], count, color=colour, linestyle=line)
    show_curves(ax, entries.values(), least_top=1)
    legend_above(ax, entries)
    return ax


def _peak_density(result: xr.Dataset, scenario: Scenario) -> Axes:
    ax = _time_axes("density (people/m²)", result)
    entries: dict[str, Artist] = {}
    (entries["peak"],) = ax.plot(result["time"], result["peak_density"], color=COLOURS["wall"])
    if scenario.model.sensing is None:
        level = scenario.model.speed.capacity_density
        entries["density at capacity"] = ax.axhline(level, color=COLOURS["accent"], linestyle="--")
    ax.set_ylim(0, max(ax.get_ylim()[1], 0.1))
    legend_above(ax, entries)
    return ax


def _region(result: xr.Dataset) -> Axes:
    ax = _time_axes("region", result, 2.0)
    ax.step(result["time"], result["region"], where="pre", color=COLOURS["wall"])
    ax.axhspan(1.5, 3.5, color=COLOURS["accent"], alpha=0.15, linewidth=0)
    ax.set(yticks=[1, 2, 3], ylim=(0.5, 3.5))
    return ax


def _section(title: str, ax: Axes, alt: str, caption: str) -> str:
    return (
        f'<h2>{title}</h2><figure><img src="{picture(ax.figure)}" alt="{alt}">'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _line_sections(result: xr.Dataset) -> list[str]:
    if "crossed" not in result:
        return []
    alt = "The people who have crossed each counting line, over time"
    caption = "Those who crossed along the line's arrow on the plan, less those who came back."
    return [_section("Counting lines", _crossings(result), alt, caption)]


def _sections(result: xr.Dataset, scenario: Scenario, frames: int) -> list[str]:
    draw, times = film(result, frames)
    animation = slider_html(
        [picture(draw(time)) for time in times],
        [Knob("time", [f"{time:g} s" for time in times])],
        alt="The density of people on the floor plan",
        caption="All frames share one colour scale.",
        play=True,
    )
    return [
        f"<h2>The crowd over time</h2>{animation}",
        _section(
            "Floor plan",
            floor_plan(scenario),
            "The walls, the named exits and where people start",
            "Where people start, enter and leave.",
        ),
        _section(
            "Evacuation curve",
            counts(result),
            "The number of people inside and the number who have left, over time",
            "The crowd is a density, so a count need not be a whole number.",
        ),
        _section(
            "Flow by exit",
            _flow_by_exit(result),
            "One curve for each exit: the people who leave by it in a second",
            "The mean flow between saved times. A flat top is usually an exit, or a door on the "
            "way to it, working at capacity.",
        ),
        *_line_sections(result),
        _section(
            "Peak density",
            _peak_density(result, scenario),
            "The highest density on the floor, over time",
            "The density in the fullest square metre of floor, since the last saved time.",
        ),
        _section(
            "Region",
            _region(result),
            "The worst region on the floor, over time",
            "In Region 1 the model gives each crowd one best heading. In Region 2 two crowds may "
            "have several equilibria. In Region 3 even one crowd's best heading may not be unique.",
        ),
    ]


def report_html(result: xr.Dataset, title: str, frames: int) -> str:
    """The page, with up to ``frames`` pictures in its animation."""
    use_style()
    scenario = load_scenario(result)
    rows = "".join(
        f'<tr><th scope="row">{escape(heading)}</th><td>{escape(phrase)}</td></tr>'
        for heading, phrase in summary_rows(summarise(result, scenario))
    )
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<link rel="icon" href="data:,"><title>{escape(title)}: crowdlib report</title>',
            f"<style>{_STYLE}</style></head><body><main><h1>{escape(title)}</h1>",
            f'<p class="notice">{NOTICE}</p><table>{rows}</table>',
            *_sections(result, scenario, frames),
            "<details><summary>The scenario, complete enough to run again</summary>",
            f"<pre>{escape(scenario.to_yaml())}</pre></details></main>",
            f"<footer>Report by crowdlib {__version__}</footer></body></html>\n",
        ]
    )
