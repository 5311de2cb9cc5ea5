"""The paths of single walkers."""

import numpy as np
import xarray
from matplotlib.axes import Axes

from crowdlib._errors import InputError
from crowdlib._scenario.loading import load_scenario
from crowdlib.plot._plans import aspect, draw_plan, plan_axes
from crowdlib.plot._style import crowd_colours


def paths(walkers: xarray.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw what :func:`crowdlib.trace` returns, in its crowd's colour, with a dot at each start.

    To draw over a density, or over another crowd's paths, pass those axes. To stop early, pass a
    part, such as ``walkers.sel(time=slice(0, 30))``.

    >>> import crowdlib as cl
    >>> len(paths(cl.trace(cl.simulate("rimea_6"), [(1, 1), (5, 0.5)])).lines)
    2
    """
    if not isinstance(walkers, xarray.Dataset) or "track_x" not in walkers:
        raise InputError("Expected the paths from crowdlib.trace(result, points).")
    scenario = load_scenario(walkers)
    ax = ax or plan_axes(aspect(scenario))
    colour = crowd_colours(scenario.crowds)[walkers.attrs["crowd"]]
    shown = walkers.sel(moment=slice(walkers["time"].min(), walkers["time"].max()))
    x, y = (shown[name].transpose("moment", ...).values for name in ("track_x", "track_y"))
    lines = ax.plot(x, y, "o-", color=colour, linewidth=1.2, markersize=3.5, zorder=4)
    for line in lines:
        line.set_markevery(np.flatnonzero(np.isfinite(line.get_xdata()))[:1].tolist())
    if not ax.patches:
        draw_plan(ax, scenario)
    return ax
