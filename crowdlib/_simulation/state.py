"""What a run knows at one moment, as flat fields."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._grid.building import Grid
from crowdlib._scenario.schema import Scenario
from crowdlib._solvers.lattice import Lattice, parts
from crowdlib._solvers.planner import Planner

TIE = 1e-7  # ways whose times differ by this share of a cell's crossing time are equally good
SLOWEST = 1e-3  # planners count on this share of their free speed, so a jam is never a wall
STRONGEST = -0.5 * math.log(SLOWEST)  # the k at which a penalty reaches that floor, in Region 3
_WEAKEST = 1e-9  # a smaller k counts as zero


class State:
    """The crowds' densities and plans. The first axis of a field is the crowd."""

    def __init__(self, scenario: Scenario, grid: Grid, method: str = "march") -> None:
        self.model, self.cell_size = scenario.model, grid.cell_size
        self.lattice = lattice = Lattice(*grid.floor.shape)
        self.planner = Planner(lattice, method, TIE, rows=2 * len(scenario.crowds))
        self.law = self.model.speed.build()
        crowds = list(scenario.crowds.values())
        self.count = len(crowds)
        interacting = self.model.penalty and self.model.penalty.beta and self.count > 1
        self.penalty = self.model.penalty.build() if self.model.penalty and interacting else None
        self.free_speed = np.array([crowd.free_speed or self.law.free_speed for crowd in crowds])

        self.walls = lattice.links(grid.open_x, grid.open_y)
        self.doors = [lattice.index(door.cells) for door in grid.doors.values()]
        self.users = np.array([[n in (c.exits or grid.doors) for c in crowds] for n in grid.doors])
        self.links = np.tile(self.walls, (self.count, 1))  # a crowd walks no further than its exits
        self.targets, self.outward = [], []
        for crowd in range(self.count):
            doors = [
                d for d, used in zip(grid.doors.values(), self.users[:, crowd], strict=True) if used
            ]
            cells, slot = np.unique(np.concatenate([d.cells for d in doors]), return_inverse=True)
            outward = np.zeros((len(cells), 2))
            np.add.at(outward, slot, np.concatenate([d.outward for d in doors]))
            x, y = outward.T / np.maximum(np.hypot(*outward.T), 1)
            self.targets.append(lattice.index(cells))
            self.outward.append(parts(x, y))
            self.links[crowd, self.targets[-1]] = 0

        shape = self.count, lattice.size
        self.density = lattice.flatten(grid.start)
        self.total = self.density[0] if self.count == 1 else np.empty(lattice.size)
        self.fraction = np.ones(lattice.size)  # speed over free speed, from the total density
        self.strength = np.zeros(shape)  # the k that each crowd inflicts on the others
        self.time = np.empty(shape)
        self.guess = np.full(shape, 0.5)
        self.policy = [np.zeros((4, lattice.size)) for _ in crowds]
        self.speed = np.empty(shape)  # the free speed times the penalties
        self.speed[:] = self.free_speed[:, None]
        # A vector for each crowd and cell, [crowd, axis, cell], in memory that planning overwrites.
        self.vectors = self.planner.scratch[: 2 * self.count].reshape(self.count, 2, -1)

    @property
    def peak(self) -> tuple[float, float]:
        """The density at the speed law's peak, and the flow there at a free speed of 1."""
        if self.model.sensing:
            return math.inf, math.inf
        return self.law.capacity_density, self.law.capacity / self.law.free_speed

    def slow_down(self, total: Floats) -> Floats:
        """Speed over free speed. The non-local model has its slow-down in the policy."""
        return self.fraction if self.model.sensing else self.law._fraction(total)

    def refresh(self) -> None:
        """Bring the total density and the isotropic speed up to date."""
        if self.count > 1:
            self.density.sum(axis=0, out=self.total)
        self.fraction = self.slow_down(self.total)

    def weigh(self, strongest: float) -> None:
        """Bring the strengths of the penalties up to date, up to a limit."""
        if self.penalty:
            for k, density in zip(self.strength, self.density, strict=True):
                np.minimum(self.penalty._strength(density), strongest, out=k)
                k *= k >= _WEAKEST

    def crossing_time(self, crowd: int, out: Floats) -> Floats:
        """The seconds that a crowd reckons for one cell, before any penalty."""
        np.maximum(self.fraction, SLOWEST, out=out)
        np.divide(self.cell_size / self.free_speed[crowd], out, out=out)
        if self.model.discomfort:
            out *= 1 + self.model.discomfort * np.square(self.total)
        return out

    def velocity(self) -> Floats:
        """The velocities in m/s, in ``vectors``."""
        for velocity, policy, speed in zip(self.vectors, self.policy, self.speed, strict=True):
            np.subtract(policy[::2], policy[1::2], out=velocity)
            velocity *= speed * self.fraction
        return self.vectors
