"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._models.speed_laws import wave_speed
from crowdlib._simulation.setup import Model, Numerics, Setup
from crowdlib._simulation.state import Plans, State, Ways
from crowdlib._solvers import transport
from crowdlib._solvers.transport import Axis, Motion, Narrows, Outlet, Peak, Side

MAX_STEPS = 10_000_000
_COURANT = {"godunov": 1 / 2, "lax_friedrichs": 1 / 2, "muscl": 1 / 3}  # keeps density ≥ 0


def time_step(model: Model, numerics: Numerics, duration: float, top_speed: float) -> float:
    """The step that was asked for, or the longest stable one that divides ``save_every``."""
    fastest = top_speed * (1 if model.sensing else wave_speed(model.speed))
    limit = _COURANT[numerics.transport] * numerics.cell_size / fastest
    interval = min(numerics.save_every, duration)
    step = numerics.time_step or interval / math.ceil(min(interval / limit, 1e300) * (1 - 1e-12))
    if step > limit * (1 + 1e-12):
        raise InputError(
            f"numerics.time_step: {step:g} s is unstable. With {numerics.transport} transport, "
            f"{numerics.cell_size:g} m cells and speeds up to {fastest:.3g} m/s the limit is "
            f"{limit:.4g} s. Shorten it, or leave it out to have it chosen."
        )
    if (steps := duration / min(step, interval)) > MAX_STEPS:
        raise InputError(
            f"duration: {duration:g} s takes {steps:.3g} "
            f"steps; the limit is {MAX_STEPS:,}. Shorten duration, or raise numerics.cell_size, "
            "numerics.time_step or numerics.save_every."
        )
    return step


class Flow:
    """Transport, and the count of people in and out."""

    def __init__(self, setup: Setup, state: State) -> None:
        grid, law, lattice = setup.grid, setup.model.speed, state.lattice
        self.state, self.scheme, self.cell_size = state, setup.numerics.transport, grid.cell_size
        self.peak, self.most = Peak(math.inf, math.inf), math.inf  # the non-local model's
        if not setup.model.sensing:
            self.peak = Peak(law.capacity_density, law.capacity / law.free_speed)
            self.most = law.max_density or math.inf
        self.axes = Axis(step=1, bit=1), Axis(step=lattice.stride, bit=4)
        self.flux = np.zeros((state.count, 2, lattice.size))
        h, capacity = grid.cell_size, self.peak.flow

        narrows = [narrow for narrow in grid.narrows if len(narrow.cells) > narrow.width + 1e-3]
        faces = [np.stack([narrow.axes, lattice.index(narrow.cells)], axis=1) for narrow in narrows]
        self.narrows = narrows and Narrows(
            np.concatenate(faces),
            np.cumsum([0, *map(len, faces)]),
            np.array([capacity * narrow.width for narrow in narrows]),
        )
        self.outlets = [
            Outlet(
                cells=lattice.index(door.cells),
                # Along an oblique door, one row of cells drains a length of up to √2 h each.
                widths=1 / abs(door.outward).max(axis=1, initial=0.5**0.5),
                limit=capacity * door.width / h,
            )
            for door in grid.doors.values()
        ]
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
        self.inflows = grid.entrances
        self.queue = np.zeros(len(table))

    def waiting(self) -> Floats:
        """The sum of densities held back at each crowd's entrances."""
        return np.bincount(self.feeds[:, 0], self.queue, self.state.count).astype(float)

    def more_to_come(self, now: float) -> bool:
        return any(inflow.rate and now < inflow.period.until for inflow in self.inflows)

    def advance(self, plans: Plans, ways: Ways, now: float, step: float, full_step: float) -> None:
        """Take one step with the present headings; it may be cut short by a saved time."""
        viscosity = self.cell_size / (4 * full_step)
        if self.scheme == "muscl":  # Heun's method, a mean of Euler steps, stays non-negative
            evolving = self.state.density, self.exited, self.entered, self.queue
            before = [array.copy() for array in evolving]
            for _ in range(2):
                self._euler(plans, ways, now, step, viscosity)
            for array, old in zip(evolving, before, strict=True):
                array += old
                array *= 0.5
            self.state.refresh()
        else:
            self._euler(plans, ways, now, step, viscosity)

    def _euler(self, plans: Plans, ways: Ways, now: float, step: float, viscosity: float) -> None:
        state, ratio, stride = self.state, step / self.cell_size, self.state.lattice.stride
        centre = Side(state.density, state.total, state.fraction)
        for number, axis in enumerate(self.axes):
            front, back = self._sides(axis) if self.scheme == "muscl" else (centre, centre)
            for crowd, policy in enumerate(plans.policy):
                flux = self.flux[crowd, number]
                forward, backward = policy[2 * number : 2 * number + 2]
                if self.scheme == "lax_friedrichs":
                    motion = Motion(crowd, state.links, forward, backward, plans.speed[crowd])
                    transport.lax_friedrichs(flux, axis, motion, centre, viscosity)
                else:
                    motion = Motion(crowd, ways.links[crowd], forward, backward, plans.speed[crowd])
                    transport.godunov(flux, axis, motion, front, back, self.peak)
        if self.narrows:
            transport.throttle(self.flux, state.free_speed, self.narrows)
        if self.most < math.inf:
            transport.leave_room(self.flux, state.total, stride, ratio, self.most)
        outflows = [
            transport.outflow(outlet, uses, centre, self.peak, plans.speed, state.free_speed)
            for outlet, uses in zip(self.outlets, ways.users, strict=True)
        ]
        supply = transport.supply(centre, self.peak, self.feeds) if self.inflows else None
        for density, flux in zip(state.density, self.flux, strict=True):
            transport.apply(density, flux, stride, ratio)
        for exited, outlet, outflow in zip(self.exited, self.outlets, outflows, strict=True):
            transport.drain(exited, state.density, outlet.cells, outflow, ratio)
        if supply is not None:
            self._admit(now, step, supply)
        state.refresh()

    def _sides(self, axis: Axis) -> tuple[Side, Side]:
        """MUSCL's people at the front and the back face of each cell."""
        state = self.state
        front, back = np.empty((2, *state.density.shape))
        for crowd, density in enumerate(state.density):
            transport.reconstruct(front[crowd], back[crowd], density, axis, state.links)
        ahead, behind = front.sum(axis=0), back.sum(axis=0)
        return Side(front, ahead, state.slow_down(ahead)), Side(
            back, behind, state.slow_down(behind)
        )

    def _admit(self, now: float, step: float, supply: Floats) -> None:
        state, crowd = self.state, self.feeds[:, 0]
        arrivals = [
            inflow.rate
            * max(min(now + step, inflow.period.until) - max(now, inflow.period.since), 0)
            for inflow in self.inflows
        ]
        self.queue += np.array(arrivals)[self.feed_entrance] * self.feed_length
        intake = supply * self.feed_length * state.free_speed[crowd] * step
        transport.admit(self.entered, self.queue, state.density, self.feeds, intake, self.most)
