"""Figures in the book's look: floor plans, densities, headings, paths and head counts.

A ``result`` is the dataset that :func:`crowdlib.simulate` returns. A ``time`` is in seconds and
must lie within the run; the nearest saved time is drawn, and the title says which that is.
"""

from crowdlib.plot._counts import counts
from crowdlib.plot._densities import density, snapshots
from crowdlib.plot._headings import headings
from crowdlib.plot._paths import paths
from crowdlib.plot._plans import floor_plan
from crowdlib.plot._style import COLOURS as _COLOURS
from crowdlib.plot._style import use_style

#: The book's colours, from palettes that colour-blind readers can tell apart. The keys are
#: ``"A"`` and ``"B"`` (the crowds), ``"optimal"`` and ``"gradient"`` (the ways to plan),
#: ``"wall"``, ``"exit"``, ``"entrance"``, ``"neutral"`` and ``"accent"``.
#:
#: :meta hide-value:
#:
#: >>> COLOURS["B"]
#: '#0072B2'
COLOURS = _COLOURS

__all__ = [
    "COLOURS",
    "counts",
    "density",
    "floor_plan",
    "headings",
    "paths",
    "snapshots",
    "use_style",
]
