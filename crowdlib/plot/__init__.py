"""Figures in the book's look: floor plans, densities, headings and head counts.

A ``result`` is the dataset that :func:`crowdlib.simulate` returns. A ``time`` is in seconds and
must lie within the run; the nearest saved time is drawn, and the title says which that is.
"""

from crowdlib.plot._counts import counts
from crowdlib.plot._densities import density, snapshots
from crowdlib.plot._headings import headings
from crowdlib.plot._plans import floor_plan
from crowdlib.plot._style import COLOURS, use_style

__all__ = ["COLOURS", "counts", "density", "floor_plan", "headings", "snapshots", "use_style"]
