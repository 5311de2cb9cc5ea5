"""The paper's Regions 1 to 3: which pairs of densities leave two crowds' headings well defined."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._checks import Floats, non_negative_array
from crowdlib._errors import InputError
from crowdlib._models.penalties import ExponentialPenalty, PenaltyFunction, check_penalty
from crowdlib._models.penalty_tables import TabulatedPenalty, as_table, nearest_rows, splines

Regions = NDArray[np.int8]
_CORNER = 1e-6  # radians; a narrower corner or notch counts as smooth


def exponential_region(k_a: Floats | float, k_b: Floats | float) -> Regions:
    """The region for two strengths that are known to be valid."""
    return np.asarray(np.add(k_a + k_b >= 1, np.maximum(k_a, k_b) >= 1, dtype=np.int8) + 1)


class Traits(NamedTuple):
    """What a crowd does to the profiles of others, in terms of its cost c(ψ) = −ln f."""

    strength: Floats  # the largest −c″ / (1 + c′²), which is k for the exponential penalties
    bend: Floats  # the largest −c″, which also bounds its effect in a sum of costs
    corner: Floats  # the widest outward corner, at ψ = 0 or π; zero if there is none
    notch: Floats  # the same for an inward one
    depth: Floats  # the largest |c|


class TraitTable:
    """The traits of a tabulated penalty, measured once at closely spaced densities."""

    def __init__(self, table: TabulatedPenalty) -> None:
        spline = splines(table)
        self.density = _subdivided(np.array(table.density), 2000)
        angle = _subdivided(spline.x, 500)
        rows, weights = nearest_rows(table, self.density)
        mix = np.zeros((len(table.density), len(self.density)))
        mix[rows, np.arange(len(self.density))[:, None]] = weights
        cost, slope, bend = (spline(angle, order) @ mix for order in range(3))
        self.traits = Traits(
            strength=(-bend / (1 + slope**2)).max(axis=0, initial=0.0),
            bend=(-bend).max(axis=0, initial=0.0),
            corner=np.maximum(slope[0], -slope[-1]).clip(min=0),
            notch=np.maximum(-slope[0], slope[-1]).clip(min=0),
            depth=abs(cost).max(axis=0),
        )
        self.top_factor = max(round(float(np.exp(-cost.min())), 3), 1.0)

    def __call__(self, density: Floats) -> Traits:
        return Traits(*(np.interp(density, self.density, trait) for trait in self.traits))


def _subdivided(knots: Floats, least: int) -> Floats:
    parts = -(-least // (len(knots) - 1))
    return np.interp(np.arange(parts * (len(knots) - 1) + 1) / parts, range(len(knots)), knots)


def sure_bend(traits: Traits) -> Floats:
    """A profile is convex if these add up to less than 1, over all the crowds that shape it."""
    return np.where(traits.notch > _CORNER, 1e6, traits.bend)


def tabulated_region(traits: Traits) -> Regions:
    """The region at each place, from the traits of each crowd along the first axis.

    An equilibrium is a root of F(ψ) = ψ + Σ arctan c′(ψ), and F′ ≥ 1 − Σ strength. So if that sum
    is below 1, there is one root. It is one equilibrium, unless both crowds have a corner there.
    """
    if len(traits.strength) == 2:
        strength = np.where(traits.notch > _CORNER, 1.0, traits.strength)
    else:
        strength = sure_bend(traits)
    weakest = strength.min(axis=0)
    regions = exponential_region(weakest, strength.sum(axis=0) - weakest)
    return np.maximum(regions, np.int8(1) + ((traits.corner > _CORNER).sum(axis=0) > 1))


def density_region(penalty: PenaltyFunction, density_a: ArrayLike, density_b: ArrayLike) -> Regions:
    """The region, 1, 2 or 3, of each pair of densities in people/m².

    With kᴬ and kᴮ the strengths of the penalty that the two crowds suffer:

    1. kᴬ + kᴮ < 1. The Nash equilibrium is unique, whatever the crowds' goals.
    2. kᴬ + kᴮ ≥ 1 with both below 1. Both velocity profiles are strictly convex, but beyond the
       boundary nearly opposite goals give several equilibria.
    3. kᴬ ≥ 1 or kᴮ ≥ 1. Beyond the boundary a velocity profile is not convex.

    ``penalty`` is one of crowdlib's, or any function f(density, angle). Unless it is exponential,
    it is tabulated, and k stands for the largest −K″ / (1 + K′²) of its cost K = −ln f. Region 3
    still means a profile that is not strictly convex. Region 2 then means only that uniqueness is
    not proved, and includes all pairs at which both profiles have a corner. The densities are
    numbers, or arrays that broadcast together.

    >>> from crowdlib import SquaredPenalty
    >>> density_region(SquaredPenalty(beta=0.347), [1.0, 1.5, 2.0], 1.0).tolist()
    [1, 2, 3]
    """
    check_penalty(penalty)
    a, b = non_negative_array("density_a", density_a), non_negative_array("density_b", density_b)
    try:
        np.broadcast_shapes(a.shape, b.shape)
    except ValueError as error:
        raise InputError(
            f"density_a has shape {a.shape} and density_b {b.shape}. Give them the same shape."
        ) from error
    if isinstance(penalty, ExponentialPenalty):
        return exponential_region(penalty.strength(b), penalty.strength(a))[()]
    pairs = np.stack(np.broadcast_arrays(a, b))
    table = as_table(penalty, needed=float(pairs.max(initial=0.25)))
    return tabulated_region(TraitTable(table)(pairs))[()]
