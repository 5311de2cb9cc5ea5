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
        self._flux = np.zeros((state.count, faces))
        self._band = state.people.band  # the fluxes are zero outside it
        # People are counted as densities in one whole cell.
        self.exited = np.zeros((len(grid.doors), state.count))
        self.entrances = Entrances(setup, state, self._bounds)
        swaps = state.count > 1 and (setup.model.passing or setup.model.mixing)
        self.passing = Passing(setup, state) if swaps else None

    def inside(self) -> Floats:
        return (self._state.density * self._grid.mesh.area).sum(axis=1)

    def advance(self, plans: Plans, ways: Ways, now: float, step: float, nominal: float) -> None:
        """Take one step along the headings. Lax–Friedrichs diffuses as for a ``nominal`` one."""
        state, bounds, flux, h = self._state, self._bounds, self._flux, self._grid.cell_size
        call, people, speed = self._call, state.people, plans.speed
        if len(self._slack.cells) or len(self._grid.at_doors):
            speed = call(transport.ease, speed, people, self._slack, self._grid.at_doors, bounds)
        motion = Motion(plans.policy, speed, ways.links)
        if people.band != self._band:
            self._band = people.band
            flux.fill(0.0)

        def carry(new: Floats, exited: Floats, moving: People, seconds: float) -> None:
            old, users = state.people, ways.users
            call(transport.carry, new, exited, flux, old, moving, speed, users, bounds, seconds / h)

        if self._scheme == "lax_friedrichs":
            call(fluxes.lax_friedrichs, flux, bounds.mesh, people, motion, h / (4 * nominal))
        else:
            call(fluxes.godunov, flux, bounds.mesh, people, motion, bounds.peak, False)
        if self._scheme == "muscl":  # its fluxes are those of halfway through the step
            halfway = np.zeros(state.density.shape)
            carry(halfway, self.exited.copy(), people, step / 2)
            self.entrances.admit(halfway, plans, now, step / 2, trial=True)
            people = state.describe(halfway)
            call(fluxes.godunov, flux, bounds.mesh, people, motion, bounds.peak, True)
        carry(state.density, self.exited, people, step)
        self.entrances.admit(state.density, plans, now, step)
        state.refresh()
        if self.passing:
            self.passing.swap(ways, flux, step)
            state.refresh()
