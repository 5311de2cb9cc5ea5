"""What a run knows at one moment, as flat fields. The first axis of a field is the crowd."""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._solvers import census
from crowdlib._solvers.bands import Band, Fields
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.fluxes import People
from crowdlib._solvers.hjb import Goal, Isotropic, Problem
from crowdlib._solvers.lattice import SLIDE, Bytes, Cells, Lattice, parts
from crowdlib._solvers.solver import Solver
from crowdlib._solvers.speeds import Law

TIE = 1e-7  # ways whose times differ by this share of a cell's crossing time are equally good
_TRACE = 1e-15  # a smaller share of the density at which any crowd starts or comes in is nobody


class State:
    """Where the people are. Only the flow changes it."""

    people: People
    density: Floats  # people per m² of floor
    total: Floats
    fraction: Floats

    def __init__(self, setup: Setup) -> None:
        grid, model = setup.grid, setup.model
        self.lattice = lattice = Lattice(*grid.floor.shape)
        self.links = lattice.links(grid.open_x, grid.open_y)
        self.free_speed = np.array([crowd.free_speed for crowd in setup.crowds])
        self.count = len(setup.crowds)
        beside_wall = np.flatnonzero(grid.wall_directions.any(axis=0))
        self.links[beside_wall[self.links[beside_wall] > 0]] |= SLIDE
        self.restricted = setup.method == "march"

        usual, self._entrances = grid.start.max(axis=1), [np.empty(0, np.intp)] * self.count
        for entrance in grid.entrances:
            crowd, rate = entrance.crowd, max(rate for rate, _ in entrance.inflows)
            usual[crowd] = max(usual[crowd], min(rate / self.free_speed[crowd], 1))
            self._entrances[crowd] = np.append(self._entrances[crowd], entrance.volumes)
        whole = Band.whole(lattice)
        expected = Band.round(np.concatenate(self._entrances), lattice)
        self.census = census.Census(
            Law() if model.sensing else Law.of(model.speed),  # sensing slows through the policy
            _TRACE * float(usual.min(where=usual > 0, initial=1.0)),
            expected if self.restricted else whole,
        )
        self._call = Caller()
        self._hold(self._with(grid.start, whole))  # taken over, so a setup runs once
        self.refresh()

    def refresh(self) -> None:
        """Bring the total density, the speed over the free speed and the band up to date."""
        self.narrow(self._call(census.take, self.people, self.census))

    def narrow(self, band: Fields) -> None:
        """Look only at these cells from now on."""
        if band != self.people.band:
            self.people = People(self.density, self.total, self.fraction, Band(*band))

    def vacant(self) -> People:
        """An empty floor with the same band, to be filled."""
        return self._with(np.zeros(self.density.shape), self.people.band)

    @contextmanager
    def supposing(self, people: People) -> Iterator[None]:
        """Show other people for a while, so that plans can be made for them."""
        present = self.people
        try:
            self._hold(people)
            yield
        finally:
            self._hold(present)

    def latest(self, time: Floats, crowd: int) -> float:
        """The latest of these times where a crowd is, or may come in."""
        own, trace, band = self.density[crowd], self.census.trace, self.people.band
        return self._call(census.latest, time, own, trace, band, self._entrances[crowd])

    def _with(self, density: Floats, band: Band) -> People:
        return People(density, np.zeros(self.lattice.size), np.ones(self.lattice.size), band)

    def _hold(self, people: People) -> None:
        self.people = people
        self.density, self.total, self.fraction, _ = people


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
        goal = Goal(targets, self.distance[crowd] * cost[0], self.outward[crowd])
        Solver("march", True).solve(problem, goal, None)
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
