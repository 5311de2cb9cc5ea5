"""Plan for the non-local crowd, whose velocity is u + w[ρ](x, u)."""

import numpy as np

from crowdlib._errors import InputError
from crowdlib._scenario.parts import Numerics, Sensing
from crowdlib._simulation.planners import ANYONE, Independent, Outcome
from crowdlib._simulation.state import SLOWEST, TIE, State
from crowdlib._solvers import sight, tabulated
from crowdlib._solvers.lattice import compass
from crowdlib._solvers.planner import sweep_until_settled

MAX_REACH, MAX_BYTES = 40, 8e9  # cells; the tables of profiles and of lines of sight


class LookingAhead(Independent):
    """Tabulates every cell's velocity profile from the people in sight, then solves the HJB."""

    def __init__(self, state: State, numerics: Numerics, sensing: Sensing) -> None:
        super().__init__(state, numerics)
        h, lattice, sector = state.cell_size, state.lattice, sensing.build()
        reach = sector.radius / h
        table_bytes = lattice.size * (16 * numerics.headings + 2 * np.pi * (reach + 1) ** 2)
        if reach > MAX_REACH or table_bytes > MAX_BYTES:
            raise InputError(
                f"model.sensing.radius: it spans {reach:.3g} cells and its tables take "
                f"{table_bytes / 1e9:.2g} GB; the limits are {MAX_REACH} cells and "
                f"{MAX_BYTES / 1e9:g} GB. Raise numerics.cell_size, or shorten the radius."
            )
        self.compass = compass(numerics.headings)
        angles = np.arctan2(self.compass[:, 1], self.compass[:, 0])
        offsets, push, weight = sight.quadrature_weights(sector, h, angles)
        visible = sight.lines_of_sight(offsets, state.walls, lattice.stride)
        flat = offsets @ (1, lattice.stride)
        self.cells = np.union1d(np.flatnonzero(state.walls), state.targets[0])
        # The closed form holds where no wall cuts the sector. Elsewhere the sum is taken.
        clear = visible[self.cells].all(axis=1) & (sensing.method == "linear")
        self.summed = self.cells[~clear], flat, visible, push
        fit, response = (
            sight.plane_fit(offsets.astype(float) * h, weight),
            sight.linear_response(sector, angles),
        )
        self.fitted = self.cells[clear], flat, fit, response
        self.profile = np.zeros((lattice.size, 2, numerics.headings + 4))
        self.faults = np.zeros(lattice.size, np.uint8)

    def sense(self) -> None:
        tabulated.sense(self.profile, self.state.total, *self.summed, self.compass)
        tabulated.sense_linear(self.profile, self.state.total, *self.fitted, self.compass)

    def plan(self, saving: bool) -> Outcome:
        state = self.state
        time, policy, exits = state.time[0], state.policy[0], state.targets[0]
        self.sense()
        tabulated.complete(self.profile, self.faults, self.cells, self.compass, SLOWEST)

        east, west, north, south = state.outward[0]
        outward = np.stack([east - west, north - south], axis=1)
        leaving = np.einsum("ca,can->cn", outward, self.profile[exits]).max(axis=1)
        leaving = np.where(outward.any(axis=1), leaving, 1.0)
        state.speed[0, exits] = state.free_speed[0] * leaving

        cost = state.crossing_time(0, state.planner.cost)
        time[:] = np.inf
        time[exits] = 0.5 * cost[exits] / leaving
        problem = time, state.links[0], state.lattice.stride, self.profile, cost
        sweep_until_settled(tabulated.sweep, problem)
        tabulated.choose(policy, *problem, TIE)
        policy[:, exits] = state.outward[0]
        self.solves += 1

        # A push from behind can carry people faster than the free speed that set the time step.
        fastest = max(policy.max(), policy.sum(axis=0).max() / 1.5, leaving.max())
        shorten = 1 / fastest if fastest > 1 + 1e-14 else 1.0
        faults = self.faults * (state.total > ANYONE)
        if not faults.any():
            return Outcome(shorten=shorten)
        cell = int(np.argmax(faults * state.total))
        fault = (
            "a velocity profile there may not hold the origin, since people are pushed backwards"
            if faults[cell] & tabulated.PUSHED_BACK
            else "a velocity profile there is not convex, so the quickest heading may not be unique"
        )
        return Outcome(region=3, region_cell=cell, fault=fault, shorten=shorten)
