"""The colours and matplotlib settings that all figures share."""

from collections.abc import Iterable, Mapping
from itertools import cycle
from types import MappingProxyType

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

COLOURS: Mapping[str, str] = MappingProxyType(
    {
        "A": "#D55E00",
        "B": "#0072B2",
        "optimal": "#009E73",
        "gradient": "#AA3377",
        "wall": "#3B3B3B",
        "exit": "#117733",
        "entrance": "#DDAA33",
        "neutral": "#777777",
        "accent": "#E69F00",
    }
)

_CYCLE = tuple(COLOURS[key] for key in ("A", "B", "optimal", "gradient", "accent", "neutral"))
_MORE_CROWDS = ("#999933", "#882255", "#44AA99", "#332288", "#666666")


def use_style() -> None:
    """Give all later matplotlib figures the book's look.

    Figures are 6.4 by 3.8 inches, with a constrained layout and type that a phone can show.

    >>> import matplotlib
    >>> with matplotlib.rc_context():
    ...     use_style()
    ...     matplotlib.rcParams["figure.figsize"]
    [6.4, 3.8]
    """
    mpl.rc("figure", figsize=(6.4, 3.8), dpi=130, facecolor="white", titlesize=12)
    mpl.rc("figure.constrained_layout", use=True)
    mpl.rc("font", size=11)
    mpl.rc("axes", titlesize=11, edgecolor="#555555", axisbelow=True)
    mpl.rc("axes", prop_cycle=cycler(color=_CYCLE))
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc("xtick", labelsize=10)
    mpl.rc("ytick", labelsize=10)
    mpl.rc("grid", color="#E4E4E4")
    mpl.rc("legend", frameon=False, fontsize=10)
    mpl.rc("lines", linewidth=2)
    mpl.rc("image", cmap="viridis", origin="lower")


def crowd_colours(names: Iterable[object]) -> dict[str, str]:
    """A colour for each crowd. Those named A and B keep theirs, whatever their place."""
    crowds = [str(name) for name in names]
    spare = cycle([*(COLOURS[key] for key in "AB" if key not in crowds), *_MORE_CROWDS])
    return {name: COLOURS[name] if name in ("A", "B") else next(spare) for name in crowds}


def show_curves(ax: Axes, curves: Iterable[Line2D], least_top: float) -> None:
    """Make curves over the same times legible, on an axis from zero, or from a negative count.

    The axis reaches at least ``least_top``, so that noise stays flat. Curves that run together
    get markers of their own, which take turns along them.
    """
    lines = list(curves)
    values = np.array([line.get_ydata() for line in lines], float)
    top = max(ax.get_ylim()[1], 1.05 * values.max(initial=0), least_top)
    lowest = values.min(initial=0)
    bottom = 1.05 * lowest if lowest < -1e-3 * top else 0
    ax.set_ylim(bottom, top)
    near = 0.01 * (top - bottom)  # about the width of a line
    hidden = []
    for line, own in zip(lines, values, strict=True):
        telling = abs(own) > near if (abs(own) > near).any() else np.full(len(own), True)
        shared = (abs(values - own) <= near)[:, telling].sum(axis=1)
        if (shared > telling.sum() / 3).sum() > 1:  # one of them is the curve itself
            hidden.append(line)
    stride = max(values.shape[1] // 5, 1)
    for turn, (line, marker) in enumerate(zip(hidden, cycle("os^Dv<>ph"), strict=False)):
        first = turn * stride // len(hidden)
        line.set(marker=marker, markevery=(first, stride), markersize=7, fillstyle="none")
        line.set(markeredgewidth=1.4, clip_on=False)


def legend_above(ax: Axes, entries: Mapping[str, Artist]) -> None:
    """A legend over the axes, which shows names as they are spelt and never as mathematics."""
    legend = ax.legend(
        entries.values(),
        entries.keys(),
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2 if len(entries) == 4 or max(map(len, entries)) > 16 else 3,
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.2,
        handlelength=1.6,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
