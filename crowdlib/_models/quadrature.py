"""Adaptive quadrature of many integrands at once, for integrands that may jump.

Each panel is fitted by a Chebyshev series and halved until the series' tail is negligible. The
nodes include the panel's ends, so a jump cannot hide beside an end as it can from a Gauss rule.
SciPy's `quad_vec` halves a panel for all integrands together, which is a hundred times slower
when each line of sight meets a jump at its own distance.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from crowdlib._checks import Floats

_NODES = chebyshev.chebpts2(9)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, 8)).T


@dataclass(frozen=True)
class Panels:
    """Piecewise polynomial antiderivatives, each zero at the start of its panel."""

    owner: NDArray[np.intp]  # which integrand
    start: Floats
    width: Floats
    series: NDArray[Any]  # [panel, degree]

    def totals(self) -> Floats:
        """The whole integral of each real integrand."""
        return np.bincount(self.owner, self.series.sum(axis=1)).astype(np.float64)

    def running_total(self) -> Callable[[Floats], NDArray[Any]]:
        """The integral of a single periodic integrand, from 0 up to any point."""
        order = np.argsort(self.start)
        start, width, series = self.start[order], self.width[order], self.series[order]
        before = np.concatenate([[0], np.cumsum(series.sum(axis=1))])

        def integral(upto: Floats) -> NDArray[Any]:
            periods, rest = np.divmod(upto, start[-1] + width[-1])
            panel = np.searchsorted(start, rest, side="right") - 1
            local = 2 * (rest - start[panel]) / width[panel] - 1
            part = chebyshev.chebval(local, np.moveaxis(series[panel], -1, 0), tensor=False)
            return periods * before[-1] + before[panel] + part

        return integral


def fit_panels(
    integrand: Callable[[NDArray[np.intp], Floats], NDArray[Any]],
    count: int,
    edges: Floats,
    tolerance: float,
) -> Panels:
    """Fit integrand(i, x) for each i below count, from first panels with the given edges.

    A panel's error is held below the tolerance times the largest value times the whole length.
    """
    owner = np.repeat(np.arange(count), len(edges) - 1)
    start, width = np.tile(edges[:-1], count), np.tile(np.diff(edges), count)
    finished, largest = [], 0.0
    while owner.size:
        values = integrand(owner[:, None], start[:, None] + width[:, None] * (_NODES + 1) / 2)
        largest = max(largest, np.abs(values).max())
        series = values @ _FIT * width[:, None] / 2
        done = np.abs(series[:, -3:]).sum(axis=1) <= tolerance * largest * (edges[-1] - edges[0])
        finished.append((owner[done], start[done], width[done], series[done]))
        owner, start, half = owner[~done], start[~done], width[~done] / 2
        owner, start, width = np.tile(owner, 2), np.append(start, start + half), np.tile(half, 2)
    owner, start, width, series = (np.concatenate(part) for part in zip(*finished, strict=True))
    return Panels(owner, start, width, chebyshev.chebint(series, lbnd=-1, axis=1))
