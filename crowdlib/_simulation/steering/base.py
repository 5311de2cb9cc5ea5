"""What every way of choosing headings shares."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import TIE, Plans, State, Ways
from crowdlib._simulation.steering.horizon import Horizon
from crowdlib._solvers import census, currents
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.hjb import NO_CURRENT, Current, Goal, Medium, Problem
from crowdlib._solvers.lattice import SLIDE

ANYONE = 1e-9  # people/m²; the checks look at every cell that holds more
SLOWEST = 1e-3  # planners count on this share of their free speed, so a jam is never a wall


@dataclass
class Outcome:
    """How a step's planning ended."""

    gap: float = 0.0  # the most seconds that anyone could still gain by replanning
    gap_cell: int = 0
    converged: bool = True
    region: int = 1
    region_cell: int = 0
    fault: str = ""  # what being outside Region 1 means
    shorten: float = 1.0  # the share of the usual time step that is stable


class Steering(ABC):
    """Keeps the ``plans`` in step with the state. A subclass says how, in ``steer``."""

    slides = True  # whether people can take the direction of an oblique wall; see hjb.py
    has_horizon = True  # whether the plans may end beyond the last person; see horizon.py

    def __init__(self, setup: Setup, state: State, ways: Ways) -> None:
        self.setup, self.state, self.plans = setup, state, Plans(state)
        self.solves, self.call = 0, Caller()
        self._guess = np.full(self.plans.time.shape, 0.5)
        self.drift: Floats = self.plans.current  # as planners reckon it, in cells a second
        self.cost = np.empty(self.plans.time.shape)  # the seconds for each cell, before any penalty
        self._free_cost = setup.grid.cell_size / state.free_speed
        self._length = np.full(state.lattice.size, setup.grid.cell_size)  # as planners reckon it
        self._everywhere = True
        self.redirect(ways)

    def carry(self, current: Floats) -> None:
        """Plan for these currents from now on; see ``passing.py``."""
        self.plans.current = current
        if discomfort := self.setup.model.discomfort:
            self._length = self.setup.grid.cell_size * (1 + discomfort * self.state.total**2)
        self.drift = self.drift if self.drift.size else np.empty(current.shape)
        self.call(currents.reckon, self.drift, self._links, current, self._length)

    def replan(self, saving: bool) -> Outcome:
        """Steer. A saved frame gets plans for the whole floor."""
        self._everywhere = saving or not (self.state.restricted and self.has_horizon)
        people, discomfort = self.state.people, float(self.setup.model.discomfort)
        self.call(census.reckon, self.cost, people, self._free_cost, SLOWEST, discomfort)
        return self.steer(saving)

    @abstractmethod
    def steer(self, saving: bool) -> Outcome:
        """Set every crowd's times, headings and speeds. ``saving`` says that a frame follows."""

    def redirect(self, ways: Ways) -> None:
        """Take these exits from now on."""
        self.ways, self._links = ways, ways.links & ~np.uint8(0 if self.slides else SLIDE)
        self.horizons = [Horizon(self.setup, self.state, n) for n in range(self.state.count)]

    def extras(self) -> dict[str, np.ndarray]:
        """Further variables for the result."""
        return {}

    def solve(self, crowd: int, medium: Medium, crossings: Floats, policy: Floats) -> Problem:
        """Find one crowd's times, and fill in ``policy``.

        ``crossings`` are the seconds to cross each cell of its exits. A current lowers them.
        """
        targets, stride = self.ways.targets[crowd], self.state.lattice.stride
        links, time, outward = self._links[crowd], self.plans.time[crowd], self.ways.outward[crowd]
        walls, guess, current = self.setup.grid.wall_directions, self._guess[crowd], NO_CURRENT
        if self.drift.size:
            current, own = Current(self.drift[crowd], medium.cost.copy()), self.plans.current[crowd]
            self.call(currents.hasten, crossings, targets, outward, own, self._length)
        problem = Problem(medium, links, walls, stride, TIE, time, policy, guess, current)
        goal = Goal(targets, self.ways.distance[crowd] * crossings, outward)
        self.horizons[crowd].solve(problem, goal, self._everywhere)
        self.solves += 1
        return problem
