"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.entrances import Entrances
from crowdlib._simulation.passing import Passing
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State, Ways
from crowdlib._solvers import fluxes, transport
from crowdlib._solvers.fluxes import BOUNDLESS, Motion, Peak, People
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
        motion, people = Motion(plans.policy, self._eased(plans.speed), ways.links), state.people
        if people.band != self._band:
            self._band = people.band
            flux.fill(0.0)

        def carry(new: Floats, exited: Floats, moving: People, seconds: float) -> None:
            transport.carry(
                new,
                exited,
                flux,
                state.people,
                moving,
                motion.speed,
                ways.users,
                bounds,
                seconds / h,
            )

        if self._scheme == "lax_friedrichs":
            fluxes.lax_friedrichs(flux, bounds.mesh, people, motion, h / (4 * nominal))
        else:
            fluxes.godunov(flux, bounds.mesh, people, motion, bounds.peak, False)
        if self._scheme == "muscl":  # its fluxes are those of halfway through the step
            halfway = np.zeros_like(state.density)
            carry(halfway, self.exited.copy(), people, step / 2)
            self.entrances.admit(halfway, plans, now, step / 2, trial=True)
            people = state.describe(halfway)
            fluxes.godunov(flux, bounds.mesh, people, motion, bounds.peak, True)
        carry(state.density, self.exited, people, step)
        self.entrances.admit(state.density, plans, now, step)
        state.refresh()
        if self.passing:
            self.passing.swap(ways, flux, step)
            transport.fill_ghosts(state.density, bounds.mesh.ghosts)
            state.refresh()

    def _eased(self, speed: Floats) -> Floats:
        """The speeds, with what a jam gains at a door and beside a narrow place; see narrows.py."""
        state, bounds, (cells, most) = self._state, self._bounds, self._grid.slack
        if len(cells) and self._scheme != "lax_friedrichs":
            speed = speed.copy()
            speed[:, cells] *= np.clip(state.total[cells] / bounds.peak.density, 1, 1 + most)
        if len(cells := self._grid.at_doors):
            speed, free_speed = speed.copy(), state.free_speed[:, None]
            gain = np.maximum(bounds.door_flow / (bounds.peak.flow * free_speed), 1)
            # Nobody exceeds their free speed, unless the door's flow cannot be had otherwise.
            top = np.maximum(bounds.door_flow / (bounds.peak.density * free_speed), 1)
            speed[:, cells] *= np.minimum(gain, top / np.maximum(state.fraction[cells], 1e-9))
        return speed
