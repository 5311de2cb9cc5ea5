"""What follows from the densities: their total, the speed, and the active window."""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.speed_laws import SpeedLaw, TabulatedSpeed, drake, linear, weidmann
from crowdlib._solvers.grid import Fields, Window, end, strips
from crowdlib._solvers.jit import exp, helper, inlined, kernel

_REACH = 5  # in cells: how far a step can move anyone, and its stencil beyond that
_FORMS = "linear", "drake", "weidmann", "table"
_LINEAR, _DRAKE, _WEIDMANN, _TABLE = range(len(_FORMS))
_linear, _drake, _weidmann = map(inlined, (linear, drake, weidmann))


class People(NamedTuple):
    density: Floats  # [crowd, cell]
    total: Floats
    fraction: Floats  # speed over free speed
    window: Window  # outside which there is nobody to move
    held: Floats = np.zeros(0)  # those who have not set off, if any: in the total, but in no crowd


class Law(NamedTuple):
    """A speed law at a free speed of 1. The default never slows anyone."""

    form: int = _LINEAR
    rate: float = 0.0  # alpha or gamma
    most: float = math.inf  # the maximum density
    points: Floats = np.zeros((2, 0))  # a table's densities and speeds

    @classmethod
    def of(cls, law: SpeedLaw) -> "Law":
        points = np.zeros((2, 0))
        if isinstance(law, TabulatedSpeed):
            points = np.array([law.density, np.divide(law.speed, law.free_speed)])
        rate, most = law.alpha or law.gamma or 0.0, law.max_density or math.inf
        return cls(_FORMS.index(law.law), float(rate), float(most), points)


@inlined
def _expm1(x: float) -> float:
    return exp(x) - 1


@helper
def add_up(people: People, law: Law) -> None:
    """Bring the total and the fraction up to date within the window."""
    for first in strips(people.window):
        stop = end(people.window, first)
        total, fraction = people.total[first:stop], people.fraction[first:stop]
        for crowd in range(len(people.density)):
            own = people.density[crowd, first:stop]
            for c in range(total.size):
                total[c] = own[c] + (total[c] if crowd else 0.0)
        held = people.held[first:stop]
        for c in range(held.size):
            total[c] += held[c]
        if law.form == _LINEAR:
            for c in range(total.size):
                fraction[c] = _linear(total[c], law.most)
        elif law.form == _DRAKE:
            for c in range(total.size):
                fraction[c] = _drake(total[c], law.rate, exp)
        elif law.form == _WEIDMANN:
            for c in range(total.size):
                fraction[c] = _weidmann(total[c], law.rate, law.most, _expm1)
        else:
            _interpolate(fraction, total, law.points[0], law.points[1])


@helper
def _interpolate(fraction: Floats, total: Floats, densities: Floats, speeds: Floats) -> None:
    """``np.interp``, which would allocate."""
    low, high = 0, 1
    for c, density in enumerate(total):
        if not densities[low] <= density < densities[high]:  # neighbours often share a piece
            low, high = 0, densities.size - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if densities[middle] <= density else (low, middle)
        share = min((density - densities[low]) / (densities[high] - densities[low]), 1.0)
        fraction[c] = speeds[low] + share * (speeds[high] - speeds[low])


@helper
def _edge(total: Floats, trace: float, line: int, last: int, step: int, cells: range) -> int:
    """Step from a row or column to the first that holds anyone in its ``cells``, or the last."""
    while (last - line) * step > 0:
        for c in cells:
            if total[np.uint64(line + c)] > trace:
                return line
        line += step
    return line


@helper
def next_window(people: People, trace: float, kept: Window) -> Fields:
    """The cells that the next step can change: round all who are over a ``trace``, and ``kept``."""
    (start, left, stop, right, stride), total = people.window, people.total
    row = range(left, right, 1)
    start = _edge(total, trace, start, min(stop - stride, kept.start), stride, row)
    stop = _edge(total, trace, stop - stride, max(start, kept.stop - stride), -stride, row) + stride
    column = range(start, stop, stride)
    left = _edge(total, trace, left, min(right - 1, kept.left), 1, column)
    right = _edge(total, trace, right - 1, max(left, kept.right - 1), -1, column) + 1
    start, stop = max(start - _REACH * stride, 0), min(stop + _REACH * stride, total.size)
    return (start, max(left - _REACH, 0), stop, min(right + _REACH, stride), stride)


@kernel
def refresh(people: People, law: Law, trace: float, kept: Window) -> Fields:
    """Add up, and return the next window."""
    add_up(people, law)
    return next_window(people, trace, kept)


@kernel
def crossing_costs(
    cost: Floats, people: People, free: float, slowest: float, discomfort: float
) -> None:
    """Fill in a crowd's seconds for each cell, from those that it takes when ``free``."""
    total, fraction = people.total, people.fraction
    for c in range(cost.size):
        cost[c] = free / max(fraction[c], slowest) * (1 + discomfort * (total[c] * total[c]))
