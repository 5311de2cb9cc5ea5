"""Arrows for the way people walk, and for the way the time to exit falls fastest."""

import numpy as np
import shapely
import xarray
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._results.selection import check_result, crowd_names, grid_aspect, time_index
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib.plot._densities import highest, paint
from crowdlib.plot._plans import plan_axes
from crowdlib.plot._style import COLOURS, crowd_colours, legend_above

_ARROWS_ACROSS = 20


def headings(
    result: xarray.Dataset,
    time: float,
    *,
    crowd: str | None = None,
    gradient: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the direction of walking at a time in s, as arrows of one length over a pale density.

    With ``gradient``, a second set of arrows shows −∇φ, down the slope of one crowd's time to
    exit. That is the time it plans by, with everyone frozen in place, and not a travel time.
    To look closer, pass a part, such as ``result.sel(x=slice(40, 60), y=slice(0, 20))``.

    >>> import crowdlib as cl
    >>> result = cl.simulate(cl.load_scenario("one_crowd").replace({"duration": 5}))
    >>> legend = headings(result, 5, gradient=True).get_legend()
    >>> [text.get_text() for text in legend.get_texts()]
    ['gradient', 'walking']
    """
    check_result(result, "density", "velocity_x", "velocity_y", "time_to_exit")
    index, names = time_index(result, time), crowd_names(result, crowd)
    if gradient and len(names) > 1:
        raise InputError(f"The gradient is drawn for one crowd. Name it: crowd={names[0]!r}.")
    scenario = load_scenario(result)
    ax = ax or plan_axes(grid_aspect(result))
    paleness = 4 if len(names) == 1 else 12  # overlap is dark, and would hide the arrows
    paint(ax, result, scenario, index, names, paleness * highest(result, names, [index]))

    stride = -(-max(result.sizes["x"], result.sizes["y"]) // _ARROWS_ACROSS)
    rows, columns = (_spaced(result.sizes[axis], stride) for axis in "yx")
    frame = result.isel(time=index)
    sample = frame.isel(y=rows, x=columns)
    entries: dict[str, Artist] = {}

    def arrows(label: str, colour: str, u: Floats, v: Floats) -> None:
        size = np.ma.masked_equal(np.hypot(u, v), 0)
        length = 0.85 * stride * result.attrs["cell_size"]
        ax.quiver(
            *(sample["x"].values, sample["y"].values, u / size, v / size),
            color=colour,
            angles="xy",
            units="xy",
            scale_units="xy",
            scale=1 / length,
            width=0.085 * length,
            headwidth=4,
            headlength=4.5,
            headaxislength=4,
            pivot="tail" if gradient or len(names) > 1 else "middle",
            zorder=2,
        )
        entries[label] = Line2D([], [], color=colour)

    if gradient:
        downhill = _downhill(frame["time_to_exit"].sel(crowd=names[0]), scenario, rows, columns)
        arrows("gradient", COLOURS["gradient"], *downhill)
    for name in names:
        velocity = (sample[key].sel(crowd=name).values for key in ("velocity_x", "velocity_y"))
        if len(names) > 1:
            arrows(f"crowd {name}", crowd_colours(scenario.crowds)[name], *velocity)
        else:
            arrows("walking", COLOURS.get(scenario.model.planning, COLOURS["optimal"]), *velocity)
    if len(entries) > 1:
        legend_above(ax, entries)
        ax.set_title(ax.get_title(), pad=8 + 16 * -(-len(entries) // 3))
    return ax


def _spaced(cells: int, stride: int) -> np.ndarray:
    """Cells a stride apart, centred. The outermost lack a neighbour for the gradient."""
    if cells < 3:
        return np.arange(cells)
    return np.arange(1 + (cells - 3) % stride // 2, cells - 1, stride)


def _downhill(
    time_to_exit: xarray.DataArray, scenario: Scenario, rows: np.ndarray, columns: np.ndarray
) -> list[Floats]:
    """The fall in time to the lower neighbour along x and along y, never across a wall."""
    times = np.pad(np.nan_to_num(time_to_exit.values, posinf=np.nan), 1, constant_values=np.nan)
    x, y = (np.pad(time_to_exit[axis].values, 1, mode="edge") for axis in "xy")
    i, j = np.meshgrid(columns + 1, rows + 1)
    walls = shapely.union_all([scenario.walkable.boundary, *scenario.obstacles])

    def fall(di: int, dj: int) -> Floats:
        ends = np.stack([x[i], y[j], x[i + di], y[j + dj]], axis=-1).reshape(*i.shape, 2, 2)
        blocked = shapely.intersects(walls, shapely.linestrings(ends))
        return np.where(blocked, 0.0, np.fmax(times[j, i] - times[j + dj, i + di], 0.0))

    pairs = (fall(1, 0), fall(-1, 0)), (fall(0, 1), fall(0, -1))
    return [np.where(ahead >= behind, ahead, -behind) for ahead, behind in pairs]
