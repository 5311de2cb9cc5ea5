"""Figures in the book's look: floor plans, densities, headings and head counts."""

from crowdlib.plot._style import COLOURS, use_style

__all__ = ["COLOURS", "use_style"]
