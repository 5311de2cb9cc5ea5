"""Gaussian elimination for unknowns that depend on a few others, nearly all of them earlier.

On such systems SciPy's sparse LU takes several times as long as the search for all headings.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import inlined, subkernel
from crowdlib._solvers.lattice import Cells

_WIDTH = 32  # later unknowns that one equation keeps
_FAINT = 1e-12  # a smaller weight is left out
_ROUNDING = 1e-14  # in a sum of weights


class _Terms(NamedTuple):
    """What is left of the right-hand side of one equation."""

    unknowns: Cells  # a stack, with the earliest on top
    weight: Floats  # [unknown]; zero unless it is on the stack


@subkernel
def eliminate(x: Floats, others: Cells, shares: Floats) -> None:
    """Solve x = b + Σ ``shares`` x[``others``] in place of b. An unknown of −1 counts as zero.

    No share is negative, those of a row add up to 1 at most, and from every row a chain of them
    leads out of the system. So no pivots are needed, and a term that is left out of a large knot
    only leaves out a part of what b contributes.
    """
    size, count = x.size, np.zeros(x.size, np.intp)
    later, weights = np.empty((size, _WIDTH), np.int32), np.empty((size, _WIDTH))
    terms = _Terms(np.empty(size, np.intp), np.zeros(size))
    for row in range(size):  # express each unknown by later ones alone
        height, scale = 0, 1.0
        for i in range(others.shape[1]):
            height = _add(terms, height, others[row, i], shares[row, i])
        while height:
            height -= 1
            other = terms.unknowns[height]
            weight, terms.weight[other] = terms.weight[other], 0.0
            if other < row:
                x[row] += weight * x[other]
                for i in range(count[other]):
                    height = _add(terms, height, later[other, i], weight * weights[other, i])
            elif other == row:
                scale = 1 / (1 - weight + _ROUNDING)
            elif count[row] < _WIDTH:
                later[row, count[row]], weights[row, count[row]] = other, weight * scale
                count[row] += 1
        x[row] *= scale
    for row in range(size - 1, -1, -1):
        for i in range(count[row]):
            x[row] += weights[row, i] * x[later[row, i]]


@inlined
def _add(terms: _Terms, height: int, unknown: int, weight: float) -> int:
    """Add a term, and return the new height of the stack."""
    if unknown < 0 or weight < _FAINT:
        return height
    if terms.weight[unknown] == 0:
        i, height = height, height + 1
        while i and terms.unknowns[i - 1] < unknown:
            terms.unknowns[i], i = terms.unknowns[i - 1], i - 1
        terms.unknowns[i] = unknown
    terms.weight[unknown] += weight
    return height
