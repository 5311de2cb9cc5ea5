"""What a step hands from stage to stage, beside the people.

The first axis of a field is the crowd.
"""

from collections.abc import Callable, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._solvers.grid import Bytes, Cells, parts
from crowdlib._solvers.hjb.solver import Solver
from crowdlib._solvers.hjb.update import Goal, Hamiltonian, Isotropic, Problem
from crowdlib._solvers.transport.totals import People

TIE = 1e-7  # ways whose times differ by this share of a cell's crossing time are equally good
Frame = dict[str, Any]  # what is saved of one moment
Unhindered = Callable[[Floats], Hamiltonian]  # from the cells' costs, which all headings share


class Exits:
    """Each crowd's ways out, while some exits are shut."""

    def __init__(self, setup: Setup, shut: Set[str]) -> None:
        doors = setup.grid.doors
        self.shut, self._setup = shut, setup
        self.users = np.array(  # [exit, crowd]
            [[name in crowd.exits and name not in shut for crowd in setup.crowds] for name in doors]
        )
        self.links: Bytes = np.tile(setup.links, (len(setup.crowds), 1))  # none lead out of an exit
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
            self.targets.append(setup.lattice.index(cells))
            self.outward.append(parts(*outward.T / np.maximum(np.hypot(*outward.T), 1)))
            self.areas.append(self.targets[-1][~outward.any(axis=1)])
            self.links[crowd, self.targets[-1]] = 0

    def shortest(self, crowd: int, unhindered: Unhindered = Isotropic) -> tuple[Floats, Floats]:
        """A crowd's times and policy on an empty floor."""
        grid, lattice, targets = self._setup.grid, self._setup.lattice, self.targets[crowd]
        free_speed = self._setup.free_speed[crowd]
        cost = grid.cell_size / self._setup.zoned(np.full(lattice.size, free_speed))
        time, policy, links = np.empty(cost.size), np.zeros((4, cost.size)), self.links[crowd]
        walls, guess = grid.wall_directions, np.empty(cost.size)
        problem = Problem(unhindered(cost), links, walls, lattice.stride, TIE, time, policy, guess)
        goal = Goal(targets, self.distance[crowd] * cost[targets], self.outward[crowd])
        Solver("march", True).solve(problem, goal, None)
        return time, policy

    @cached_property
    def routes(self) -> Floats:
        """Those policies for all crowds."""
        return np.array([self.shortest(crowd)[1] for crowd in range(len(self.links))])


@dataclass
class Outcome:
    """How a step's planning ended."""

    gap: float = 0.0  # the most seconds that anyone could still gain by replanning
    gap_cell: int = 0
    converged: bool = True
    region: int = 1
    region_cell: int = 0
    fault: str = ""  # what being outside Region 1 means
    shorten: float = 1.0  # the share of the usual time step that is stable


class Plans(NamedTuple):
    """Where the people are heading. The arrays are the steering's, and last until it next plans."""

    now: float  # the time for which they were made
    exits: Exits
    seen: Floats  # the densities as the other crowds perceive them
    time: Floats  # to the exit
    policy: Floats  # see update.Problem
    speed: Floats  # the free speed times the penalties and the zones' factor
    current: Floats  # in m/s, or empty; see passing.py
    outcome: Outcome

    def velocity(self, people: People, axis: int) -> Floats:
        """Along x or y, in m/s."""
        velocity = self.speed * people.fraction
        for own, policy in zip(velocity, self.policy, strict=True):
            own *= policy[2 * axis] - policy[2 * axis + 1]
        if self.current.size:
            velocity += self.current[:, 2 * axis] - self.current[:, 2 * axis + 1]
        return velocity
