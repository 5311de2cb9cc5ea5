"""From a penalty and the crowds' densities and headings to the medium that one crowd plans in."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.penalties import ExponentialPenalty, PenaltyFunction, strength_of
from crowdlib._models.penalty_tables import TabulatedPenalty, as_table, nearest_rows, splines
from crowdlib._solvers import bimatrix, exponential, tabulated
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.hjb import Medium
from crowdlib._theory.regions import TraitTable, exponential_region, sure_bend, tabulated_region

_SHALLOWEST = 2e-9  # a smaller cost −ln f counts as zero


class Hindrance(ABC):
    """What some crowds inflict on each other. The first axis of a field is the crowd."""

    medium: Medium
    penalties: Any  # the same for the pointwise game
    top_factor = 1.0  # the most that one crowd can speed another up
    last_density = math.inf  # beyond this, the penalty is not known and stays as it is

    @abstractmethod
    def weigh(self, density: Floats, deepest: float) -> bool:
        """Take in new densities. Scale costs down to the ``deepest``; say if any reaches it."""

    @abstractmethod
    def depth(self) -> Floats:
        """The largest cost that each crowd inflicts in each cell."""

    @abstractmethod
    def worst_region(self) -> tuple[int, int]:
        """The worst region, and a cell that is in it."""

    @abstractmethod
    def oppose(self, policies: Floats, planner: int) -> None:
        """Put all crowds but one into the medium, which then gives the speed of any heading."""

    @abstractmethod
    def complete(self) -> None:
        """Make the medium ready for planning. Its ``cost`` must hold that without a penalty."""


def hindrance(penalty: PenaltyFunction, crowds: int, cost: Floats) -> Hindrance:
    """The hindrance whose medium takes over the array ``cost``."""
    if isinstance(penalty, ExponentialPenalty):
        return _ExponentialHindrance(penalty, crowds, cost)
    return _TabulatedHindrance(as_table(penalty), crowds, cost)


class _ExponentialHindrance(Hindrance):
    def __init__(self, penalty: ExponentialPenalty, crowds: int, cost: Floats) -> None:
        self._penalty, self._call = penalty, Caller()
        self.penalties = bimatrix.Strengths(k=np.zeros((crowds, cost.size)))
        self.medium, self._summed = exponential.Exponential.empty(cost), np.empty(cost.size)

    def weigh(self, density: Floats, deepest: float) -> bool:
        k, strength = self.penalties.k, strength_of(self._penalty, density)
        floored, self._mild = self._call(
            exponential.bound, k, self._summed, strength, _SHALLOWEST / 2, deepest / 2
        )
        return floored

    def depth(self) -> Floats:
        return 2 * self.penalties.k

    def worst_region(self) -> tuple[int, int]:
        """With more than two crowds, the weakest is set against all the others together."""
        if self._mild:
            return 1, 0
        summed, weakest = self._summed, self.penalties.k.min(axis=0)
        return _worst(exponential_region(weakest, summed - weakest), summed)

    def oppose(self, policies: Floats, planner: int) -> None:
        self._call(exponential.oppose, self.medium, self.penalties.k, policies, planner)

    def complete(self) -> None:
        self._call(exponential.complete, self.medium)


class _TabulatedHindrance(Hindrance):
    def __init__(self, table: TabulatedPenalty, crowds: int, cost: Floats) -> None:
        self._table, self._trait_table, self._call = table, TraitTable(table), Caller()
        self.top_factor, self.last_density = self._trait_table.top_factor, table.density[-1]
        spline = splines(table)
        means = spline.integrate(0, np.pi) / np.pi
        pieces = np.moveaxis(spline.c, 0, -1).copy()
        pieces[..., -1] -= means
        self.penalties = tabulated.Tables(
            knots=spline.x,
            pieces=pieces,
            means=means,
            has_corners=bool(self._trait_table.traits.corner.max() > 1e-9),
            first_row=np.zeros((crowds, cost.size), np.intp),
            weights=np.zeros((crowds, cost.size, min(len(means), 4))),
            bend=np.zeros((crowds, cost.size)),
        )
        self.medium = tabulated.Tabulated.empty(cost, self.penalties)

    def weigh(self, density: Floats, deepest: float) -> bool:
        self._traits = traits = self._trait_table(density)
        self._depth = np.minimum(traits.depth, deepest)
        scale = (traits.depth >= _SHALLOWEST) * self._depth / np.maximum(traits.depth, _SHALLOWEST)
        rows, weights = nearest_rows(self._table, density)
        self.penalties.first_row[:] = rows[..., 0]
        self.penalties.weights[:] = weights * scale[..., None]
        self.penalties.bend[:] = sure_bend(traits) * scale
        return bool(self._depth.max() == deepest)

    def depth(self) -> Floats:
        return self._depth

    def worst_region(self) -> tuple[int, int]:
        return _worst(tabulated_region(self._traits), self._traits.depth.sum(axis=0))

    def oppose(self, policies: Floats, planner: int) -> None:
        self.medium.level[:] = self.medium.pull[:] = 0.0
        for crowd, policy in enumerate(policies):
            if crowd != planner:
                self._call(tabulated.oppose, self.medium, crowd, policy)

    def complete(self) -> None:
        self._call(tabulated.complete, self.medium)


def _worst(regions: np.ndarray, weight: Floats) -> tuple[int, int]:
    return int(regions.max()), int(np.argmax(np.where(regions == regions.max(), weight, -1)))
