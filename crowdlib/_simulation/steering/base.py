"""What every way of choosing headings shares, and the plainest of them."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.perception import Perception
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import TIE, Exits, Outcome, Plans
from crowdlib._solvers.grid import SLIDE, Cells
from crowdlib._solvers.hjb import currents
from crowdlib._solvers.hjb.causal_domain import CausalDomain, Occupied
from crowdlib._solvers.hjb.deferred_correction import correct, on_edges
from crowdlib._solvers.hjb.solver import Solver
from crowdlib._solvers.hjb.update import NO_CURRENT, Current, Goal, Hamiltonian, Isotropic, Problem
from crowdlib._solvers.transport.totals import People, crossing_costs

ANYONE = 1e-9  # people/m²; the checks look at every cell that holds more
SLOWEST = 1e-3  # planners count on this share of their free speed, so a jam is never a wall
_FIRST_PLANS = 8  # in which the correction of second order settles, for new exits


class Steering(ABC):
    """Makes plans for the people that it is handed. A subclass says how, in ``steer``.

    What it keeps from one plan to the next is where its searches start, and the correction of
    ``numerics.order: 2``.
    """

    slides = True  # whether people can take the direction of an oblique wall; see update.py
    restricts = True  # whether the plans may end beyond the last person; see causal_domain.py
    _correction: Floats | None  # the factors on the costs; see deferred_correction.py

    def __init__(self, setup: Setup, exits: Exits) -> None:
        self.setup, self.solves, shape = setup, 0, (len(setup.crowds), setup.lattice.size)
        self.time, self.policy = np.empty(shape), np.zeros((shape[0], 4, shape[1]))
        self.speed = np.repeat(setup.free_speed[:, None], shape[1], axis=1)
        self.cost = np.empty(shape)  # the seconds for each cell, before any penalty
        self.drift: Floats = np.empty((shape[0], 4, 0))  # the current, in cells a second
        self._guess = np.full(shape, 0.5)
        self._length = np.full(shape, setup.grid.cell_size)  # as planners reckon it
        self.perception = Perception(setup)
        self.redirect(exits)

    def plan(
        self, people: People, now: float, exits: Exits, current: Floats, saving: bool
    ) -> Plans:
        """Plans for the people of some time. A frame that is for ``saving`` has them everywhere."""
        if exits is not self.exits:
            self.redirect(exits)
        h, discomfort = self.setup.grid.cell_size, float(self.setup.model.discomfort)
        self.seen = self.perception.seen(people.density)
        for crowd, free_speed in enumerate(self.setup.free_speed.tolist()):
            view = self.perception.view(people, self.seen, crowd)
            crossing_costs(self.cost[crowd], view, h / free_speed, SLOWEST, discomfort)
            if current.size and discomfort:
                self._length[crowd] = h * (1 + discomfort * view.total**2)
        if (factor := self.setup.grid.speed_factor) is not None:
            self.cost /= factor
        self._current = current
        sharp = self.setup.numerics.order == 2
        self._everywhere = saving or sharp or not (self.restricts and self.setup.method == "march")
        if current.size:
            self.drift = self.drift if self.drift.size else np.empty(current.shape)
            currents.reckon(self.drift, self._links, current, self._length)
        outcome = self._steer_sharply(people, saving) if sharp else self.steer(people, saving)
        speed = self.setup.zoned(self.speed)
        return Plans(now, exits, self.seen, self.time, self.policy, speed, current, outcome)

    @abstractmethod
    def steer(self, people: People, saving: bool) -> Outcome:
        """Set every crowd's times, headings and speeds. ``saving`` says that a frame follows."""

    def _steer_sharply(self, people: People, saving: bool) -> Outcome:
        """``steer`` at costs that the plan before has corrected."""
        plain, plans = self.cost.copy(), 1
        if self._correction is None:
            self._correction, plans = np.ones(plain.shape), _FIRST_PLANS
        for _ in range(plans):
            self._correction[:, self._zone_edges] = 1.0
            np.multiply(plain, self._correction, out=self.cost)
            outcome = self.steer(people, saving)
            for own in zip(self._correction, self.time, self.policy, self._links, strict=True):
                correct(*own, self.setup.lattice.stride)
        return outcome

    @cached_property
    def _zone_edges(self) -> Cells:
        factor = self.setup.grid.speed_factor
        if factor is None:
            return np.empty(0, np.intp)
        return on_edges(factor, self.setup.lattice.stride)

    def redirect(self, exits: Exits) -> None:
        """Take these exits from now on."""
        method, optimal = self.setup.method, self.setup.model.planning != "gradient"
        self._links = exits.links & ~np.uint8(0 if self.slides else SLIDE)
        self.domains = [CausalDomain(Solver(method, optimal)) for _ in exits.links]
        self._correction = None
        self.exits = exits

    def unhindered(self, cost: Floats) -> Hamiltonian:
        """That of an empty floor. If it is of the plans' own type, no second solver is compiled."""
        return Isotropic(cost)

    def extras(self) -> dict[str, np.ndarray]:
        """Further variables for the result."""
        return {}

    def occupied(self, people: People, crowd: int) -> Occupied:
        """Where a crowd needs headings."""
        entrances = self.setup.inflow_cells[crowd]
        return Occupied(people.density[crowd], self.setup.trace, people.window, entrances)

    def solve(
        self, people: People, crowd: int, hamiltonian: Hamiltonian, last: Floats, policy: Floats
    ) -> Problem:
        """Find one crowd's times, and fill in ``policy``.

        ``last`` holds the seconds to cross each cell of its exits. A current lowers them.
        """
        setup, targets, outward = self.setup, self.exits.targets[crowd], self.exits.outward[crowd]
        floor = self._links[crowd], setup.grid.wall_directions, setup.lattice.stride
        current = NO_CURRENT
        if self.drift.size:
            current = Current(self.drift[crowd], hamiltonian.cost.copy())
            currents.hasten(last, targets, outward, self._current[crowd], self._length[crowd])
        time, guess = self.time[crowd], self._guess[crowd]
        problem = Problem(hamiltonian, *floor, TIE, time, policy, guess, current)
        goal = Goal(targets, self.exits.distance[crowd] * last, outward)
        own = None if self._everywhere else self.occupied(people, crowd)
        self.domains[crowd].solve(problem, goal, own)
        self.solves += 1
        return problem


class Independent(Steering):
    """Crowds that slow each other only through the total density: one solve each."""

    def steer(self, people: People, saving: bool) -> Outcome:
        for crowd, (cost, targets) in enumerate(zip(self.cost, self.exits.targets, strict=True)):
            self.solve(people, crowd, Isotropic(cost), cost[targets], self.policy[crowd])
        return Outcome()
