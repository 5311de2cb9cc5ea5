"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State, Ways
from crowdlib._solvers import fluxes, transport
from crowdlib._solvers.fluxes import BOUNDLESS, Motion, Peak, People
from crowdlib._solvers.transport import Bounds


class Flow:
    """Transport, and the count of people in and out."""

    def __init__(self, setup: Setup, state: State) -> None:
        self._grid, self._state, self._scheme = setup.grid, state, setup.numerics.transport
        grid, law = setup.grid, setup.model.speed
        peak, most = Peak(BOUNDLESS, BOUNDLESS), math.inf
        if not setup.model.sensing:
            peak = Peak(law.capacity_density, law.capacity / law.free_speed)
            most = law.max_density or math.inf
        self._bounds = Bounds(grid.mesh, grid.drains, grid.gates, peak, most, state.free_speed)
        faces = 2 * state.lattice.size + len(grid.mesh.seams.low) + len(grid.drains.exit)
        self._flux = np.zeros((state.count, faces))
        # People are counted as densities in one whole cell.
        self.exited = np.zeros((len(grid.doors), state.count))
        self.entered = np.zeros(state.count)

        feeds = [
            (entrance.crowd, volume, length / grid.cell_size**2, number)
            for number, entrance in enumerate(grid.entrances)
            for volume, length in zip(entrance.volumes, entrance.lengths, strict=True)
        ]
        table = np.array(sorted(feeds, key=lambda feed: feed[1])).reshape(-1, 4)
        self._feeds, self._feed_length = table[:, :2].astype(np.intp), table[:, 2]
        self._feed_entrance = table[:, 3].astype(np.intp)
        self._queue = np.zeros(len(table))

    def inside(self) -> Floats:
        return (self._state.density * self._grid.mesh.area).sum(axis=1)

    def waiting(self) -> Floats:
        """Those held back at each crowd's entrances."""
        return np.bincount(self._feeds[:, 0], self._queue, self._state.count).astype(float)

    def more_to_come(self, now: float) -> bool:
        return any(
            entrance.rate and now < entrance.period.until for entrance in self._grid.entrances
        )

    def advance(self, plans: Plans, ways: Ways, now: float, step: float, nominal: float) -> None:
        """Take one step along the headings. Lax–Friedrichs diffuses as for a ``nominal`` one."""
        state, bounds, flux, h = self._state, self._bounds, self._flux, self._grid.cell_size
        motion, people = Motion(plans.policy, self._eased(plans.speed), ways.links), state.people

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
            self._admit(halfway, self.entered.copy(), self._queue.copy(), now, step / 2)
            people = state.describe(halfway)
            fluxes.godunov(flux, bounds.mesh, people, motion, bounds.peak, True)
        carry(state.density, self.exited, people, step)
        self._admit(state.density, self.entered, self._queue, now, step)
        state.refresh()

    def _eased(self, speed: Floats) -> Floats:
        """The speeds, with the slack that a jam has beside a narrow place; see ``narrows.py``."""
        cells, most = self._grid.slack
        if not len(cells) or self._scheme == "lax_friedrichs":
            return speed
        speed = speed.copy()
        speed[:, cells] *= np.minimum(
            np.maximum(self._state.total[cells] / self._bounds.peak.density, 1), 1 + most
        )
        return speed

    def _admit(
        self, density: Floats, entered: Floats, queue: Floats, now: float, step: float
    ) -> None:
        if not len(queue):
            return
        state, mesh = self._state, self._grid.mesh
        arrivals = [
            entrance.rate
            * max(min(now + step, entrance.period.until) - max(now, entrance.period.since), 0)
            for entrance in self._grid.entrances
        ]
        queue += np.array(arrivals)[self._feed_entrance] * self._feed_length
        reach = self._feed_length * state.free_speed[self._feeds[:, 0]] * step
        people = People(density, state.total, state.fraction)
        transport.admit(
            entered,
            queue,
            self._feeds,
            reach,
            people,
            mesh.area,
            self._bounds.peak,
            self._bounds.most,
        )
        transport.fill_ghosts(density, mesh.ghosts)
