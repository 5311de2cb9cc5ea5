"""Densities on the floor plan: one time, several side by side, or the frames of a film."""

from collections.abc import Callable, Iterable
from numbers import Integral

import matplotlib.pyplot as plt
import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import BboxTransformTo, ScaledTranslation

from crowdlib._checks import Floats, positive
from crowdlib._errors import InputError
from crowdlib._results.selection import check_result, crowd_names, grid_aspect, time_index
from crowdlib._scenario.loading import load_scenario
from crowdlib._scenario.schema import Scenario
from crowdlib.plot._plans import draw_plan, outline, plan_axes
from crowdlib.plot._style import crowd_colours

_OVERLAP_INK = np.array([2.2, 4.2, 3.6])  # how fast overlap absorbs red, green and blue
_KEY_INCHES = 0.85


def density(
    result: xarray.Dataset,
    time: float,
    *,
    crowd: str | None = None,
    ax: Axes | None = None,
    vmax: float | None = None,
    colourbar: bool = True,
) -> Axes:
    """Draw the density at a time in s, of one crowd or of all.

    Among several crowds, each runs from white to its own colour, and only overlap is darker: it
    runs through plum to black. Two crowds get a square key, with one density along each side.
    The scale ends at ``vmax`` in people/m², by default the highest saved density of a crowd shown.

    >>> import crowdlib as cl
    >>> result = cl.simulate(cl.load_scenario("one_crowd").replace({"duration": 5}))
    >>> density(result, 5).get_title()
    't = 5 s'
    """
    check_result(result, "density")
    index, names = time_index(result, time), crowd_names(result, crowd)
    vmax = highest(result, names) if vmax is None else positive("vmax", vmax)
    scenario = load_scenario(result)
    ax = ax or plan_axes(grid_aspect(result))
    paint(ax, result, scenario, index, names, vmax)
    if colourbar and len(names) == 2:
        beside = ax.figure.dpi_scale_trans + ScaledTranslation(1, 0.5, BboxTransformTo(ax.bbox))
        square = (0.25, -_KEY_INCHES / 2, _KEY_INCHES, _KEY_INCHES)
        _draw_key(ax.inset_axes(square, transform=beside), scenario, names, vmax)
    elif colourbar:
        tall, wide = max(1.0, 0.25 / grid_aspect(result)), max(1.0, grid_aspect(result))
        box = (1 + 0.03 * wide, 0.5 - tall / 2, 0.04 * wide * len(names), tall)
        _draw_key(ax.inset_axes(box), scenario, names, vmax)
    return ax


def snapshots(
    result: xarray.Dataset, times: Iterable[float], *, crowd: str | None = None
) -> Figure:
    """Draw the density at several times in s, at most two across, on one colour scale.

    >>> import crowdlib as cl
    >>> result = cl.simulate(cl.load_scenario("one_crowd").replace({"duration": 5}))
    >>> [ax.get_title() for ax in snapshots(result, [0, 5]).axes[:2]]
    ['t = 0 s', 't = 5 s']
    """
    check_result(result, "density")
    indices = [time_index(result, time) for time in times] if np.iterable(times) else []
    if not indices:
        raise InputError(f"times must list at least one time in seconds, not {times!r}.")
    names, scenario = crowd_names(result, crowd), load_scenario(result)
    vmax = highest(result, names, indices)

    columns = 2 if len(indices) > 1 and grid_aspect(result) > 0.4 else 1
    rows = -(-len(indices) // columns)
    plans, key = (4.1, _KEY_INCHES) if len(names) == 2 else (4.9, 0.15 * len(names))
    height = rows * (min(plans / columns * grid_aspect(result), 3.6) + 0.4) + 0.5
    figure = plt.figure(figsize=(6.4, max(height, 2.2)), layout="constrained")
    grid = figure.add_gridspec(rows, columns + 1, width_ratios=[plans / columns] * columns + [key])
    for place, index in enumerate(indices):
        ax = figure.add_subplot(grid[divmod(place, columns)])
        paint(ax, result, scenario, index, names, vmax)
        if place % columns:
            ax.set(ylabel="", yticklabels=[])
        if place + columns < len(indices):
            ax.set(xlabel="", xticklabels=[])
    _draw_key(figure.add_subplot(grid[:, -1]), scenario, names, vmax)
    return figure


def film(result: xarray.Dataset, frames: int) -> tuple[Callable[..., Figure], list[float]]:
    """Evenly spread saved times, and a function that draws any of them on their common scale."""
    check_result(result, "density")
    if not isinstance(frames, Integral) or frames < 2:
        raise InputError(f"frames must be a whole number, 2 or more, not {frames!r}.")
    saved = result["time"].values
    indices = np.linspace(0, len(saved) - 1, min(frames, len(saved))).round().astype(int).tolist()
    vmax = highest(result, crowd_names(result, None), indices)

    def draw(time: float, ax: Axes | None = None) -> Figure:
        figure = density(result, time, ax=ax, vmax=vmax).figure
        assert isinstance(figure, Figure)
        return figure

    return draw, saved[indices].tolist()


def highest(result: xarray.Dataset, names: list[str], indices: list[int] | None = None) -> float:
    """The top of the colour scale. One time is read at once, since a result may be on disk."""
    peaks = (
        _on_floor(result, index, names).max() for index in indices or range(result.sizes["time"])
    )
    return float(max(peaks)) or 1.0


def _on_floor(result: xarray.Dataset, index: int, names: list[str]) -> Floats:
    """People per m² of floor, ``[crowd, y, x]``, so that nothing fades beside a wall.

    A cell without floor of its own takes the mean of its neighbours; the walls are drawn over it.
    """
    people = result["density"].isel(time=index).sel(crowd=names).transpose("crowd", "y", "x").values
    if "floor_area" not in result:
        return people
    area = result["floor_area"].transpose("y", "x").values[None] / result.attrs["cell_size"] ** 2
    if area.all():
        return people / area
    people, area = (np.where(area > 0, field, _beside(field)) for field in (people, area))
    return people / np.maximum(area, 1e-12)


def _beside(field: Floats) -> Floats:
    padded = np.pad(field, ((0, 0), (1, 1), (1, 1)))
    return padded[:, 1:-1, 2:] + padded[:, 1:-1, :-2] + padded[:, 2:, 1:-1] + padded[:, :-2, 1:-1]


def paint(
    ax: Axes, result: xarray.Dataset, scenario: Scenario, index: int, names: list[str], vmax: float
) -> None:
    """The densities at one saved time, under the plan."""
    colours = crowd_colours(scenario.crowds)
    shades = _shades([colours[name] for name in names], _on_floor(result, index, names) / vmax)
    x, y, half = result["x"].values, result["y"].values, result.attrs["cell_size"] / 2
    extent = (x[0] - half, x[-1] + half, y[0] - half, y[-1] + half)
    # Smoothing would blend neighbouring lanes into colours that are not in the key.
    smoothing = "nearest" if len(names) > 1 else None
    image = ax.imshow(shades, extent=extent, origin="lower", interpolation=smoothing)
    image.set_clip_path(outline(scenario.walkable), ax.transData)
    draw_plan(ax, scenario)
    # A part cut from a result is framed by its own cells.
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    margin = 0.02 * max(extent[1] - extent[0], extent[3] - extent[2])
    ax.set_xlim(max(west, extent[0] - margin), min(east, extent[1] + margin))
    ax.set_ylim(max(south, extent[2] - margin), min(north, extent[3] + margin))
    ax.set_title(f"t = {float(result['time'][index]):g} s", y=1)


def _shades(colours: list[str], shares: Floats) -> Floats:
    """RGB for ``shares[crowd, ...]`` of the scale. Overlap is the second largest share.

    Overlap differs from a pure crowd in lightness as well as hue, so it needs no colour vision.
    """
    if len(colours) == 1:
        return _ink(colours[0], shares[0])
    shares = shares.clip(0, 1)[..., None]
    tints = [
        1 - share * (1 - np.array(to_rgb(colour)))
        for colour, share in zip(colours, shares, strict=True)
    ]
    return np.prod(tints, axis=0) * np.exp(-_OVERLAP_INK * np.sort(shares, axis=0)[-2])


def _ink(colour: str, share: Floats) -> Floats:
    """RGB from white through the colour to a dark shade, with lightness falling evenly."""
    stops = np.array([(1, 1, 1), to_rgb(colour), 0.42 * np.array(to_rgb(colour))])
    darkness = 1 - np.cbrt(stops**2.2 @ (0.2126, 0.7152, 0.0722))
    places = [0.0, darkness[1] / darkness[2], 1.0]
    return LinearSegmentedColormap.from_list("", list(zip(places, stops, strict=True)))(share)[
        ..., :3
    ]


def _draw_key(ax: Axes, scenario: Scenario, names: list[str], vmax: float) -> None:
    colours = crowd_colours(scenario.crowds)
    shown = [colours[name] for name in names]
    if len(names) == 2:
        _draw_square(ax, shown, names, vmax)
    else:
        _draw_strips(ax, shown, names if len(colours) > 1 else [], vmax)
    ax.tick_params(left=False, labelleft=False, right=True, labelright=True)
    ax.yaxis.set_label_position("right")
    ax.spines[:].set(visible=True, linewidth=0.5)


def _draw_square(ax: Axes, colours: list[str], names: list[str], vmax: float) -> None:
    """Every pair of densities: the first crowd's across, and the second's up."""
    ramp = np.linspace(0, 1, 128)
    pairs = np.array(np.meshgrid(ramp, ramp))
    ax.imshow(_shades(colours, pairs), extent=(0, vmax, 0, vmax), origin="lower")
    ax.locator_params(nbins=3, steps=[1, 2, 5, 10])
    ax.set_title("people/m²", fontsize="small")
    ax.set_xlabel(names[0], parse_math=False, labelpad=1)
    ax.set_ylabel(names[1], parse_math=False, rotation=90 * (len(names[1]) > 1), va="center")
    ax.yaxis.labelpad = 8


def _draw_strips(ax: Axes, colours: list[str], names: list[str], vmax: float) -> None:
    """A strip for each crowd alone, and among several, one for the first two in equal parts."""
    mixtures = np.eye(len(colours))
    if len(colours) > 1:
        mixtures, names = np.column_stack([mixtures, mixtures[0] + mixtures[1]]), [*names, "mixed"]
    strips = _shades(colours, mixtures[:, None] * np.linspace(0, 1, 256)[:, None])
    extent = (-0.5, strips.shape[1] - 0.5, 0, vmax)
    ax.imshow(strips, extent=extent, origin="lower", aspect="auto", interpolation="nearest")
    ax.set_xticks(range(len(names)), names, parse_math=False)
    for label in ax.get_xticklabels():
        label.set_rotation(90 * (len(label.get_text()) > 1))
    ax.tick_params(bottom=False)
    ax.set_ylabel("density (people/m²)")
