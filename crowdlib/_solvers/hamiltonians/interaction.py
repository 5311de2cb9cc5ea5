"""From a penalty and the crowds' densities and headings to one crowd's Hamiltonian."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.penalties import ExponentialPenalty, PenaltyFunction, strength_of
from crowdlib._models.penalty_tables import TabulatedPenalty, as_table, nearest_rows, splines
from crowdlib._solvers.hamiltonians import bimatrix, exponential, tabulated
from crowdlib._solvers.hjb.update import Hamiltonian
from crowdlib._theory.regions import TraitTable, exponential_region, sure_bend, tabulated_region

_SHALLOWEST = 2e-9  # a smaller cost −ln f counts as zero
_FAINT = 1e-3  # see exponential.py


class Interaction(ABC):
    """What some crowds inflict on each other. The first axis of a field is the crowd."""

    hamiltonian: Hamiltonian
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
        """Put all crowds but one into the Hamiltonian, which then gives any heading its speed."""

    @abstractmethod
    def complete(self) -> None:
        """Make the Hamiltonian ready for planning. Its ``cost`` must be that of no penalty."""


def interaction_of(
    penalty: PenaltyFunction, crowds: int, cost: Floats, blurred: bool = False
) -> Interaction:
    """The interaction whose Hamiltonian takes over the array ``cost``.

    Densities that are ``blurred`` have a wide fringe, in which the penalty is faint.
    """
    if isinstance(penalty, ExponentialPenalty):
        return _ExponentialInteraction(penalty, crowds, cost, _FAINT if blurred else 0.0)
    return _TabulatedInteraction(as_table(penalty), crowds, cost)


class _ExponentialInteraction(Interaction):
    def __init__(
        self, penalty: ExponentialPenalty, crowds: int, cost: Floats, faint: float
    ) -> None:
        self._penalty = penalty
        self.penalties = bimatrix.Strengths(k=np.zeros((crowds, cost.size)))
        self.hamiltonian = exponential.Exponential.empty(cost, faint)
        self._summed = np.empty(cost.size)

    def weigh(self, density: Floats, deepest: float) -> bool:
        k, strength = self.penalties.k, strength_of(self._penalty, density)
        floored, self._mild = exponential.bound(
            k, self._summed, strength, _SHALLOWEST / 2, deepest / 2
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
        exponential.oppose(self.hamiltonian, self.penalties.k, policies, planner)

    def complete(self) -> None:
        exponential.complete(self.hamiltonian)


class _TabulatedInteraction(Interaction):
    def __init__(self, table: TabulatedPenalty, crowds: int, cost: Floats) -> None:
        self._table, self._trait_table = table, TraitTable(table)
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
        self.hamiltonian = tabulated.Tabulated.empty(cost, self.penalties)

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
        self.hamiltonian.level[:] = self.hamiltonian.pull[:] = 0.0
        for crowd, policy in enumerate(policies):
            if crowd != planner:
                tabulated.oppose(self.hamiltonian, crowd, policy)

    def complete(self) -> None:
        tabulated.complete(self.hamiltonian)


def _worst(regions: np.ndarray, weight: Floats) -> tuple[int, int]:
    return int(regions.max()), int(np.argmax(np.where(regions == regions.max(), weight, -1)))
