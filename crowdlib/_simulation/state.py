"""What a run knows at one moment, as flat fields. The first axis of a field is the crowd."""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from crowdlib._checks import Floats
from crowdlib._models.speed_laws import speed_fraction
from crowdlib._simulation.setup import Setup
from crowdlib._solvers.fluxes import People
from crowdlib._solvers.hjb import Isotropic, Problem
from crowdlib._solvers.lattice import SLIDE, Bytes, Cells, Lattice, parts
from crowdlib._solvers.solver import Solver

TIE = 1e-7  # ways whose times differ by this share of a cell's crossing time are equally good
_TRACE = 1e-15  # a smaller share of a crowd's highest density so far is nobody
_STEP_ROWS = 5  # how far a step can move anyone, and its stencil beyond that
_SMALL = 2500  # cells; on fewer, looking for the people costs more than it saves


class State:
    """Where the people are. Only the flow changes it."""

    def __init__(self, setup: Setup) -> None:
        grid, self._model = setup.grid, setup.model
        self.lattice = Lattice(*grid.floor.shape)
        self.links = self.lattice.links(grid.open_x, grid.open_y)
        self.free_speed = np.array([crowd.free_speed for crowd in setup.crowds])
        self.count = len(setup.crowds)
        beside_wall = np.flatnonzero(grid.wall_directions.any(axis=0))
        self.links[beside_wall[self.links[beside_wall] > 0]] |= SLIDE
        self.density = grid.start  # people per m² of floor; taken over, so a setup runs once
        self.restricted = setup.method == "march" and self.lattice.size > _SMALL
        self.rows = slice(0, self.lattice.rows + 2)  # of the lattice; nobody is outside them
        self._trace = np.zeros(self.count)
        self._entrances = [
            np.concatenate(
                [np.empty(0, np.intp), *(e.volumes for e in grid.entrances if e.crowd == n)]
            )
            for n in range(self.count)
        ]
        self.refresh()

    def refresh(self) -> None:
        """Bring the rows, the total density and the speed over the free speed up to date."""
        if self.restricted:
            self._find_rows()
        self._hold(self.describe(self.density))

    @contextmanager
    def supposing(self, people: People) -> Iterator[None]:
        """Show other people for a while, so that plans can be made for them."""
        present = self.people
        try:
            self._hold(people)
            yield
        finally:
            self._hold(present)

    def _hold(self, people: People) -> None:
        self.people = people
        self.density, self.total, self.fraction, _ = people

    def describe(self, density: Floats) -> People:
        """People at these densities. The non-local model has its slow-down in the policy."""
        start, stop = self.lattice.stride * self.rows.start, self.lattice.stride * self.rows.stop
        total = density[0].copy() if self.count == 1 else np.add.reduce(density)
        if self._model.sensing:
            fraction = np.ones_like(total)
        elif stop - start == total.size:
            fraction = speed_fraction(self._model.speed, total)
        else:
            fraction = np.ones_like(total)
            fraction[start:stop] = speed_fraction(self._model.speed, total[start:stop])
        return People(density, total, fraction, (start, stop))

    def occupied(self, crowd: int) -> Cells:
        """The cells where a crowd is, or may come in."""
        start, stop = self.people.band
        inside = start + np.flatnonzero(self.density[crowd, start:stop] > self._trace[crowd])
        return np.append(inside, self._entrances[crowd])

    def _find_rows(self) -> None:
        stride = self.lattice.stride
        highest = self.density.reshape(self.count, -1, stride).max(axis=2)
        self._trace = np.maximum(self._trace, _TRACE * highest.max(axis=1))
        used = (highest > self._trace[:, None]).any(axis=0)
        used[np.concatenate(self._entrances) // stride] = True
        first, last = int(used.argmax()), len(used) - int(used[::-1].argmax())
        self.rows = slice(max(first - _STEP_ROWS, 0), min(last + _STEP_ROWS, len(used)))


class Ways:
    """Each crowd's ways out, while some exits are shut."""

    def __init__(self, setup: Setup, state: State, shut: Set[str]) -> None:
        doors = setup.grid.doors
        self.shut, self._setup, self._state = shut, setup, state
        self.users = np.array(  # [exit, crowd]
            [[name in crowd.exits and name not in shut for crowd in setup.crowds] for name in doors]
        )
        self.links: Bytes = np.tile(state.links, (state.count, 1))  # nobody walks on from an exit
        self.targets: list[Cells] = []
        self.outward: list[Floats] = []  # the parts of the heading in each target
        self.areas: list[Cells] = []  # the targets that have no such heading
        self.distance: list[Floats] = []  # from each target's centre to the outside, in cells
        for crowd, uses in enumerate(self.users.T):
            own = [door for door, used in zip(doors.values(), uses, strict=True) if used]
            cells = np.concatenate([np.empty(0, np.intp), *(door.cells for door in own)])
            cells, slot = np.unique(cells, return_inverse=True)
            outward = np.zeros((len(cells), 2))
            np.add.at(outward, slot, np.vstack([outward[:0], *(door.outward for door in own)]))
            self.distance.append(np.full(len(cells), np.inf))
            np.minimum.at(self.distance[-1], slot, np.concatenate([[], *(d.distance for d in own)]))
            self.targets.append(state.lattice.index(cells))
            self.outward.append(parts(*outward.T / np.maximum(np.hypot(*outward.T), 1)))
            self.areas.append(self.targets[-1][~outward.any(axis=1)])
            self.links[crowd, self.targets[-1]] = 0

    def shortest(self, crowd: int) -> tuple[Floats, Floats]:
        """A crowd's times and policy on an empty floor."""
        grid, lattice, targets = self._setup.grid, self._state.lattice, self.targets[crowd]
        cost = np.full(lattice.size, grid.cell_size / self._state.free_speed[crowd])
        time, policy, links = np.empty(cost.size), np.zeros((4, cost.size)), self.links[crowd]
        walls, guess = grid.wall_directions, np.empty(cost.size)
        problem = Problem(Isotropic(cost), links, walls, lattice.stride, TIE, time, policy, guess)
        Solver("march", True).solve(problem, targets, self.distance[crowd] * cost[0], None)
        policy[:, targets] = self.outward[crowd]
        return time, policy

    @cached_property
    def routes(self) -> Floats:
        """Those policies for all crowds."""
        return np.array([self.shortest(crowd)[1] for crowd in range(self._state.count)])


class Plans:
    """Where the people are heading. Only the steering changes it."""

    def __init__(self, state: State) -> None:
        size = state.lattice.size
        self.time = np.empty((state.count, size))
        self.policy = np.zeros((state.count, 4, size))  # see hjb.Problem
        self.speed = np.repeat(state.free_speed[:, None], size, axis=1)  # times the penalties
        self.current = np.zeros((state.count, 4, 0))  # in m/s, if any; see passing.py

    def velocity(self, state: State, axis: int) -> Floats:
        """Along x or y, in m/s."""
        velocity = self.speed * state.fraction
        for own, policy in zip(velocity, self.policy, strict=True):
            own *= policy[2 * axis] - policy[2 * axis + 1]
        if self.current.size:
            velocity += self.current[:, 2 * axis] - self.current[:, 2 * axis + 1]
        return velocity
