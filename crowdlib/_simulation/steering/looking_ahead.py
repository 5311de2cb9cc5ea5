"""Plan for the non-local crowd, whose velocity is u + w[ρ](x, u)."""

import numpy as np

from crowdlib._errors import InputError
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Outcome
from crowdlib._simulation.steering.base import ANYONE, SLOWEST, Steering
from crowdlib._solvers.grid import compass
from crowdlib._solvers.hamiltonians import sensing
from crowdlib._solvers.transport.totals import People

MAX_REACH, MAX_BYTES = 40, 8e9  # cells; the tables of profiles and of lines of sight


class LookingAhead(Steering):
    """Tabulates every cell's velocity profile from the people in sight, then solves the HJB."""

    slides = False

    def __init__(self, setup: Setup, exits: Exits) -> None:
        super().__init__(setup, exits)
        h, lattice, sector = setup.grid.cell_size, setup.lattice, setup.model.sensing
        assert sector is not None
        reach = sector.radius / h
        table_bytes = lattice.size * (16 * setup.numerics.headings + 2 * np.pi * (reach + 1) ** 2)
        if reach > MAX_REACH or table_bytes > MAX_BYTES:
            raise InputError(
                f"model.sensing.radius: it spans {reach:.3g} cells and its tables take "
                f"{table_bytes / 1e9:.2g} GB; the limits are {MAX_REACH} cells and "
                f"{MAX_BYTES / 1e9:g} GB. Raise numerics.cell_size, or shorten the radius."
            )
        self._compass = compass(setup.numerics.headings)
        angles = np.arctan2(self._compass[:, 1], self._compass[:, 0])
        offsets, push, weight = sensing.quadrature_weights(sector, h, angles)
        visible = sensing.lines_of_sight(offsets, setup.links, lattice.stride)
        flat = offsets @ (1, lattice.stride)
        self._cells = lattice.index(np.flatnonzero(setup.grid.floor))
        # The closed form holds where no wall cuts the sector. Elsewhere the sum is taken.
        clear = visible[self._cells].all(axis=1) & (sector.method == "linear")
        fit = sensing.plane_fit(offsets.astype(float) * h, weight)
        response = sensing.linear_response(sector, angles)
        self._ways_to_sense = [
            (sensing.sense, self._cells[~clear], sensing.Quadrature(flat, visible, push)),
            (sensing.sense_linear, self._cells[clear], sensing.Shortcut(flat, fit, response)),
        ]
        self.hamiltonian = sensing.Polygons.empty(lattice.size, len(angles))
        self._sight = 2 * int(abs(offsets).max()) + 1  # the side of a square that holds it
        self._watching = np.ones(lattice.size, bool)  # who had anyone in that square last time
        self._faults = np.zeros(lattice.size, np.uint8)

    def steer(self, people: People, saving: bool) -> Outcome:
        hamiltonian = self.hamiltonian
        policy, exits = self.policy[0], self.exits.targets[0]
        self._look(people)

        east, west, north, south = self.exits.outward[0]
        outward = np.stack([east - west, north - south], axis=1)
        leaving = np.einsum("ca,can->cn", outward, hamiltonian.profile[exits]).max(axis=1)
        leaving = np.where(outward.any(axis=1), leaving, 1.0)
        self.speed[0] = self.setup.free_speed[0]
        self.speed[0, exits] *= leaving
        hamiltonian.cost[:] = self.cost[0]
        self.solve(people, 0, hamiltonian, hamiltonian.cost[exits] / leaving, policy)

        # A push from behind can carry people faster than the free speed that set the time step.
        fastest = max(policy.max(), policy.sum(axis=0).max() / 1.5, leaving.max(initial=0.0))
        shorten = 1 / fastest if fastest > 1 + 1e-14 else 1.0
        faults = self._faults * (people.total > ANYONE)
        if not faults.any():
            return Outcome(shorten=shorten)
        cell = int(np.argmax(faults * people.total))
        fault = (
            "a velocity profile there may not hold the origin, since people are pushed backwards"
            if faults[cell] & sensing.PUSHED_BACK
            else "a velocity profile there is not convex, so the quickest heading may not be unique"
        )
        return Outcome(region=3, region_cell=cell, fault=fault, shorten=shorten)

    def _look(self, people: People) -> None:
        """Renew the profiles. Those of cells that still see nobody stay as they are."""
        from scipy.ndimage import maximum_filter

        total, profile = people.total, self.hamiltonian.profile
        anyone = (total > self.setup.trace).reshape(-1, self.setup.lattice.stride)
        watching = maximum_filter(anyone, self._sight).ravel() | (self.setup.method == "sweep")
        due, self._watching = watching | self._watching, watching
        for sense, cells, tables in self._ways_to_sense:
            sense(profile, total, cells[due[cells]], tables, self._compass)
        cells = self._cells[due[self._cells]]
        sensing.complete(self.hamiltonian, self._faults, cells, self._compass, SLOWEST)
