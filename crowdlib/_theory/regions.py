"""The paper's Regions 1 to 3: which pairs of densities leave two crowds' headings well defined."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._checks import Floats, non_negative_array
from crowdlib._errors import InputError
from crowdlib._models.penalties import ExponentialPenalty


def _region(k_a: Floats | float, k_b: Floats | float) -> NDArray[np.int8]:
    """The region for two strengths that are known to be valid."""
    return np.asarray(np.add(k_a + k_b >= 1, np.maximum(k_a, k_b) >= 1, dtype=np.int8) + 1)


def density_region(
    penalty: ExponentialPenalty, density_a: ArrayLike, density_b: ArrayLike
) -> NDArray[np.int8]:
    """The region, 1, 2 or 3, of each pair of densities in people/m².

    With kᴬ and kᴮ the strengths of the penalty that the two crowds suffer:

    1. kᴬ + kᴮ < 1. The Nash equilibrium is unique, whatever the crowds' goals.
    2. kᴬ + kᴮ ≥ 1 with both below 1. Both velocity profiles are strictly convex, but beyond the
       boundary nearly opposite goals give several equilibria.
    3. kᴬ ≥ 1 or kᴮ ≥ 1. Beyond the boundary a velocity profile is not convex.

    ``penalty`` is a :class:`SquaredPenalty` or a :class:`LinearPenalty`. The densities are
    numbers, or arrays that broadcast together.

    >>> from crowdlib import SquaredPenalty
    >>> density_region(SquaredPenalty(beta=0.347), [1.0, 1.5, 2.0], 1.0).tolist()
    [1, 2, 3]
    """
    if not isinstance(penalty, ExponentialPenalty):
        raise InputError(
            f"The regions are defined for a SquaredPenalty or a LinearPenalty, not {penalty!r}. "
            "For another penalty, count its equilibria with nash_equilibria."
        )
    a, b = non_negative_array("density_a", density_a), non_negative_array("density_b", density_b)
    try:
        np.broadcast_shapes(a.shape, b.shape)
    except ValueError as error:
        raise InputError(
            f"density_a has shape {a.shape} and density_b {b.shape}. Give them the same shape."
        ) from error
    return _region(penalty._strength(b), penalty._strength(a))[()]
