"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._grid.building import Grid
from crowdlib._scenario.schema import Scenario
from crowdlib._simulation.state import State
from crowdlib._solvers import transport

MAX_STEPS = 10_000_000
_COURANT = {"godunov": 1 / 2, "lax_friedrichs": 1 / 2, "muscl": 1 / 3}  # keeps density ≥ 0


def time_step(scenario: Scenario) -> float:
    """The step that was asked for, or the longest stable one that divides ``save_every``."""
    numerics, law = scenario.numerics, scenario.model.speed.build()
    fastest = max(crowd.free_speed or law.free_speed for crowd in scenario.crowds.values())
    fastest *= 1 if scenario.model.sensing else law._wave_speed
    limit = _COURANT[numerics.transport] * numerics.cell_size / fastest
    interval = min(numerics.save_every, scenario.duration)
    step = numerics.time_step or interval / math.ceil(min(interval / limit, 1e300) * (1 - 1e-12))
    if step > limit * (1 + 1e-12):
        raise InputError(
            f"numerics.time_step: {step:g} s is unstable. With {numerics.transport} transport, "
            f"{numerics.cell_size:g} m cells and speeds up to {fastest:.3g} m/s the limit is "
            f"{limit:.4g} s. Shorten it, or leave it out to have it chosen."
        )
    if (steps := scenario.duration / min(step, interval)) > MAX_STEPS:
        raise InputError(
            f"duration: {scenario.duration:g} s takes {steps:.3g} "
            f"steps; the limit is {MAX_STEPS:,}. Shorten duration, or raise numerics.cell_size, "
            "numerics.time_step or numerics.save_every."
        )
    return step


class Flow:
    """Transport, and the count of people in and out."""

    def __init__(self, scenario: Scenario, grid: Grid, state: State) -> None:
        self.state, self.scheme, self.law = state, scenario.numerics.transport, state.peak
        h, lattice, capacity = grid.cell_size, state.lattice, self.law[1]
        self.viscosity = 0.0
        limit = None if scenario.model.sensing else scenario.model.speed.max_density
        self.most = limit or math.inf
        self.flux = state.vectors
        self.axes = (1, 1), (lattice.stride, 4)  # the step to the next cell, and its link bit

        narrows = [narrow for narrow in grid.narrows if len(narrow.cells) > narrow.width + 1e-3]
        faces = [np.stack([narrow.axes, lattice.index(narrow.cells)], axis=1) for narrow in narrows]
        self.narrows = narrows and (
            np.concatenate(faces),
            np.cumsum([0, *map(len, faces)]),
            np.array([capacity * narrow.width for narrow in narrows]),
        )
        self.doors = []
        for cells, door, users in zip(state.doors, grid.doors.values(), state.users, strict=True):
            # Along an oblique door, one row of cells drains a length of up to √2 h each.
            widths = 1 / abs(door.outward).max(axis=1, initial=0.5**0.5)
            self.doors.append((cells, widths, users, capacity * door.width / h))
        self.exited = np.zeros((len(grid.doors), state.count))  # as sums of densities, like these:
        self.entered = np.zeros(state.count)

        feeds = [
            (entrance.crowd, cell, length / h**2, number)
            for number, entrance in enumerate(grid.entrances)
            for cell, length in zip(lattice.index(entrance.cells), entrance.lengths, strict=True)
        ]
        table = np.array(sorted(feeds, key=lambda feed: feed[1])).reshape(-1, 4)
        self.feeds, self.feed_length = table[:, :2].astype(np.intp), table[:, 2]
        self.feed_entrance = table[:, 3].astype(np.intp)
        self.inflows = [entrance.inflow for entrance in grid.entrances]
        self.queue = np.zeros(len(table))

    def waiting(self) -> Floats:
        """The sum of densities held back at each crowd's entrances."""
        return np.bincount(self.feeds[:, 0], self.queue, self.state.count).astype(float)

    def more_to_come(self, now: float) -> bool:
        return any(inflow.rate and now < (inflow.until or math.inf) for inflow in self.inflows)

    def advance(self, now: float, step: float, full_step: float) -> None:
        """Take one step with the present headings; it may be cut short by a saved time."""
        state = self.state
        self.viscosity = state.cell_size / (4 * full_step)
        if self.scheme == "muscl":  # Heun's method, a mean of Euler steps, stays non-negative
            before = [(array, array.copy()) for array in self._evolving()]
            for _ in range(2):
                self._euler(now, step)
            for array, old in before:
                array += old
                array *= 0.5
            state.refresh()
        else:
            self._euler(now, step)

    def _evolving(self) -> tuple[Floats, ...]:
        return self.state.density, self.exited, self.entered, self.queue

    def _euler(self, now: float, step: float) -> None:
        state, ratio = self.state, step / self.state.cell_size
        for axis in range(2):
            self._fluxes(axis)
        if self.narrows:
            transport.throttle(self.flux, state.free_speed, *self.narrows)
        if self.most < math.inf:
            scratch, stride = state.planner.others, state.lattice.stride
            transport.leave_room(self.flux, scratch, state.total, stride, ratio, self.most)
        local = state.total, state.fraction, self.law
        outflows = [
            transport.outflow(state.density, *local, state.speed, state.free_speed, *door)
            for door in self.doors
        ]
        supply = transport.supply(*local, self.feeds) if self.inflows else None
        for density, flux in zip(state.density, self.flux, strict=True):
            transport.apply(density, flux, state.lattice.stride, ratio)
        for exited, cells, outflow in zip(self.exited, state.doors, outflows, strict=True):
            transport.drain(exited, state.density, cells, outflow, ratio)
        if supply is not None:
            self._admit(now, step, supply)
        state.refresh()

    def _fluxes(self, axis: int) -> None:
        state, along = self.state, self.axes[axis]
        front = back = state.density, state.total, state.fraction
        if self.scheme == "muscl":
            faces = np.empty((2, *state.density.shape))
            for crowd, density in enumerate(state.density):
                transport.reconstruct(
                    faces[0, crowd], faces[1, crowd], density, *along, state.walls
                )
            totals = faces.sum(axis=1)
            front, back = ((faces[i], totals[i], state.slow_down(totals[i])) for i in range(2))
        for crowd, policy in enumerate(state.policy):
            flux, motion = (
                self.flux[crowd, axis],
                (policy[2 * axis : 2 * axis + 2], state.speed[crowd]),
            )
            sides = (front[0][crowd], *front[1:]), (back[0][crowd], *back[1:])
            if self.scheme == "lax_friedrichs":
                transport.lax_friedrichs(
                    flux, *along, state.walls, *motion, sides[0], self.viscosity
                )
            else:
                transport.godunov(flux, *along, state.links[crowd], *motion, *sides, self.law)

    def _admit(self, now: float, step: float, supply: Floats) -> None:
        state, crowd = self.state, self.feeds[:, 0]
        arrivals = [
            inflow.rate * max(min(now + step, inflow.until or math.inf) - max(now, inflow.since), 0)
            for inflow in self.inflows
        ]
        self.queue += np.array(arrivals)[self.feed_entrance] * self.feed_length
        intake = supply * self.feed_length * state.free_speed[crowd] * step
        transport.admit(self.entered, self.queue, state.density, self.feeds, intake, self.most)
