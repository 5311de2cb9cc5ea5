"""Head counts over time."""

import matplotlib.pyplot as plt
import xarray
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from crowdlib._results.selection import check_result, crowd_names
from crowdlib.plot._style import crowd_colours, legend_above, show_curves


def counts(result: xarray.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw how many people of each crowd are inside, have left, and wait to enter, over time in s.

    >>> import crowdlib as cl
    >>> result = cl.simulate(cl.load_scenario("one_crowd").replace({"duration": 5}))
    >>> [line.get_label() for line in counts(result).lines]
    ['inside', 'exited']
    """
    check_result(result, "inside", "exited", "waiting")
    ax = ax or plt.subplots(figsize=(6.4, 3.6), layout="constrained")[1]
    colours = crowd_colours(crowd_names(result, None))
    entries: dict[str, Line2D] = {}
    for name, colour in colours.items():
        crowd = result[["inside", "exited", "waiting"]].sel(crowd=name)
        curves = {"inside": ("-", crowd["inside"]), "exited": ("--", crowd["exited"].sum("exit"))}
        if crowd["waiting"].max() > 1e-6:
            curves["waiting"] = (":", crowd["waiting"])
        for what, (style, people) in curves.items():
            label = f"{what}, {name}" if len(colours) > 1 else what
            (entries[label],) = ax.plot(result["time"], people, style, color=colour, label=label)
    ax.set(xlabel="time (s)", ylabel="people")
    show_curves(ax, entries.values(), least_top=1)
    ax.margins(x=0)
    legend_above(ax, entries)
    return ax
