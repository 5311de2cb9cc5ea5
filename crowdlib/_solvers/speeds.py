"""The speed laws of ``_models/speed_laws.py`` once more, compiled. A test holds the two equal."""

import math
from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.speed_laws import SpeedLaw, TabulatedSpeed
from crowdlib._solvers.arithmetic import exp
from crowdlib._solvers.compiling import helper

_FORMS = "linear", "drake", "weidmann", "table"
_LINEAR, _DRAKE, _WEIDMANN, _TABLE = range(len(_FORMS))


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


@helper
def slow_down(fraction: Floats, total: Floats, law: Law) -> None:
    """Fill in the speed over the free speed, at each ``total`` density."""
    if law.form == _LINEAR:
        for c in range(total.size):
            fraction[c] = max(1 - total[c] / law.most, 0.0)
    elif law.form == _DRAKE:
        for c in range(total.size):
            fraction[c] = exp(-law.rate * (total[c] * total[c]))
    elif law.form == _WEIDMANN:
        for c in range(total.size):
            spare_area = 1 / max(total[c], 1e-300) - 1 / law.most
            fraction[c] = 1 - exp(-law.rate * max(spare_area, 0.0))
    else:
        _interpolate(fraction, total, law.points[0], law.points[1])


@helper
def _interpolate(fraction: Floats, total: Floats, densities: Floats, speeds: Floats) -> None:
    low, high = 0, 1
    for c, density in enumerate(total):
        if not densities[low] <= density < densities[high]:  # neighbours often share a piece
            low, high = 0, densities.size - 1
            while high - low > 1:
                middle = (low + high) // 2
                low, high = (middle, high) if densities[middle] <= density else (low, middle)
        share = min((density - densities[low]) / (densities[high] - densities[low]), 1.0)
        fraction[c] = speeds[low] + share * (speeds[high] - speeds[low])
