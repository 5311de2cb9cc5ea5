"""The colours and matplotlib settings that all figures share."""

from collections.abc import Mapping
from types import MappingProxyType

import matplotlib as mpl

#: The book's colours, from palettes that colour-blind readers can tell apart. The keys are
#: ``"A"`` and ``"B"`` (the crowds), ``"optimal"`` and ``"gradient"`` (the ways to plan),
#: ``"wall"``, ``"exit"``, ``"entrance"``, ``"neutral"`` and ``"accent"``.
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

CYCLE = tuple(COLOURS[key] for key in ("A", "B", "optimal", "gradient", "accent", "neutral"))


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
    mpl.rc("axes", prop_cycle=mpl.rcsetup.cycler(color=CYCLE))
    mpl.rc("axes.spines", top=False, right=False)
    mpl.rc(("xtick", "ytick"), labelsize=10, color="#555555", labelcolor="black")
    mpl.rc("grid", color="#E4E4E4")
    mpl.rc("legend", frameon=False, fontsize=10)
    mpl.rc("lines", linewidth=2)
    mpl.rc("image", cmap="viridis", origin="lower")
