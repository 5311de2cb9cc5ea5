"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.entrances import Entrances
from crowdlib._simulation.passing import Passing
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State, Ways
from crowdlib._solvers import fluxes, transport
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.fluxes import BOUNDLESS, Motion, Peak, People
from crowdlib._solvers.mesh import Slack
from crowdlib._solvers.transport import Bounds


class Flow:
    """Transport, and the count of people who have left."""

    def __init__(self, setup: Setup, state: State) -> None:
        self._grid, self._state, self._scheme = setup.grid, state, setup.numerics.transport
        grid, law = setup.grid, setup.model.speed
        peak, most = Peak(BOUNDLESS, BOUNDLESS), math.inf
        if not setup.model.sensing:
            peak = Peak(law.capacity_density, law.capacity / law.free_speed)
            most = law.max_density or math.inf
        door_flow = setup.model.door_flow or 0.0
        self._bounds = Bounds(
            grid.mesh, grid.drains, grid.gates, peak, most, state.free_speed, door_flow
        )
        self._call, self._slack = Caller(), grid.slack
        if self._scheme == "lax_friedrichs":
            self._slack = Slack(grid.slack.cells[:0], grid.slack.most[:0])
        faces = 2 * state.lattice.size + len(grid.mesh.seams.low) + len(grid.drains.exit)
        self._fluxes = state.count, faces  # their shape
        # People are counted as densities in one whole cell.
        self.exited = np.zeros((len(grid.doors), state.count))
        self.entrances = Entrances(setup, state, self._bounds)
        swaps = state.count > 1 and (setup.model.passing or setup.model.mixing)
        self.passing = Passing(setup, state) if swaps else None

    def inside(self) -> Floats:
        return (self._state.density * self._grid.mesh.area).sum(axis=1)

    def aim(self, plans: Plans, ways: Ways) -> None:
        """Follow these plans in the coming step."""
        people, speed, at_doors = self._state.people, plans.speed, self._grid.at_doors
        if len(self._slack.cells) or len(at_doors):
            speed = self._call(transport.ease, speed, people, self._slack, at_doors, self._bounds)
        self._plans, self._ways, self._motion = plans, ways, Motion(plans.policy, speed, ways.links)

    def halfway(self, now: float, step: float, sharp: bool) -> People:
        """Where people will be halfway through the step. Nobody moves."""
        people, density = self._state.people, np.zeros(self._state.density.shape)
        flux, mesh, peak = np.zeros(self._fluxes), self._bounds.mesh, self._bounds.peak
        self._call(fluxes.godunov, flux, mesh, people, self._motion, peak, sharp)
        self._carry(density, self.exited.copy(), flux, people, step / 2)
        self.entrances.admit(density, self._plans, now, step / 2, trial=True)
        return self._state.describe(density)

    def advance(self, moving: People, now: float, step: float, nominal: float) -> None:
        """Take the step with the fluxes of ``moving``.

        Lax–Friedrichs diffuses as for a ``nominal`` one.
        """
        state, mesh, motion = self._state, self._bounds.mesh, self._motion
        flux = np.zeros(self._fluxes)
        if self._scheme == "lax_friedrichs":
            viscosity = self._grid.cell_size / (4 * nominal)
            self._call(fluxes.lax_friedrichs, flux, mesh, moving, motion, viscosity)
        else:
            sharp = self._scheme == "muscl"
            self._call(fluxes.godunov, flux, mesh, moving, motion, self._bounds.peak, sharp)
        self._carry(state.density, self.exited, flux, moving, step)
        self.entrances.admit(state.density, self._plans, now, step)
        state.refresh()
        if self.passing:
            self.passing.swap(self._ways, flux, step)
            state.refresh()

    def _carry(
        self, new: Floats, exited: Floats, flux: Floats, moving: People, seconds: float
    ) -> None:
        old, speed, users = self._state.people, self._motion.speed, self._ways.users
        bounds, ratio = self._bounds, seconds / self._grid.cell_size
        self._call(transport.carry, new, exited, flux, old, moving, speed, users, bounds, ratio)
