"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math
from functools import cached_property

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.counter import Counter
from crowdlib._simulation.delays import Delays
from crowdlib._simulation.passing import Passing
from crowdlib._simulation.setup import Grid, Setup
from crowdlib._simulation.state import Exits, Plans
from crowdlib._solvers.grid import Cells, Fields, Slack, Window
from crowdlib._solvers.transport.boundaries import Counts, InflowFaces, InflowRates
from crowdlib._solvers.transport.fluxes import BOUNDLESS, Motion, Peak
from crowdlib._solvers.transport.limiters import Bounds
from crowdlib._solvers.transport.paces import Paces, find_paces
from crowdlib._solvers.transport.step import Rules, Scratch, Step, move
from crowdlib._solvers.transport.totals import Law, People, refresh


class Flow:
    """The people on the floor, in the queues outside it, and gone."""

    def __init__(self, setup: Setup) -> None:
        grid, model, law, lattice = setup.grid, setup.model, setup.model.speed, setup.lattice
        self._grid, self._scheme = grid, setup.numerics.transport
        peak, most, speeds = Peak(BOUNDLESS, BOUNDLESS), math.inf, Law()
        if not model.sensing:  # which slows people through their policy
            peak = Peak(law.capacity_density, law.capacity / law.free_speed)
            most, speeds = law.max_density or math.inf, Law.of(law)
        door_flow = model.door_flow or 0.0
        bounds = Bounds(
            grid.mesh, grid.outflow, grid.gates, peak, most, setup.free_speed, door_flow
        )
        slack = grid.slack
        if self._scheme == "lax_friedrichs":
            slack = Slack(slack.cells[:0], slack.most[:0])
        kept = whole = Window.whole(lattice)
        if setup.method == "march":
            kept = Window.round(np.concatenate(setup.inflow_cells), lattice)
        inflow, rates, order = _inflow(grid)
        self._rules = Rules(
            bounds, slack, grid.at_doors, inflow, rates, speeds, setup.trace, kept, grid.cell_size
        )
        crowds, faces = len(setup.crowds), len(inflow.crowd)
        self.counts = Counts(np.zeros((len(grid.doors), crowds)), np.zeros(faces), np.zeros(faces))
        self._scratch = Scratch.empty(bounds, self.counts)
        self.counter = Counter(grid.lines, grid.mesh, order) if grid.lines else None
        self.delays = Delays(grid)
        self.people = self._halfway = _people(self.delays.walking(), whole, self.delays.held)
        self._refresh()
        if self._scheme == "muscl":
            self._halfway = _people(np.zeros(grid.start.shape), *self.people[3:])
        swaps = crowds > 1 and (model.passing or model.mixing)
        self._passing = Passing(setup, self.people) if swaps else None

    def density(self) -> Floats:
        """With those who have not set off."""
        return self.delays.add_to(self.people.density)

    def inside(self) -> Floats:
        return (self.density() * self._grid.mesh.area).sum(axis=1)

    def entered(self) -> Floats:
        return self._by_crowd(self.counts.entered)

    def waiting(self) -> Floats:
        """Those held back at each crowd's entrances."""
        return self._by_crowd(self.counts.queue)

    def _by_crowd(self, counts: Floats) -> Floats:
        return np.bincount(self._rules.inflow.crowd, counts, len(self._grid.start)).astype(float)

    def more_to_come(self, now: float) -> bool:
        return bool((now < self._rules.rates.until).any() or self.delays.pending(now))

    def current(self, people: People, exits: Exits) -> Floats:
        """What carries these people whichever way they head; empty if nothing does."""
        return self._passing.current(people, exits) if self._passing else np.empty(0)

    def recall(self, people: People, exits: Exits) -> Floats:
        """The same for the people of an earlier time, once the run is over."""
        if self._passing:
            self._passing.recall(people)
        return self.current(people, exits)

    def paces(self, people: People, plans: Plans, seconds: float) -> Paces:
        """How fast some people could go each way. Nobody moves. They last until the next call."""
        motion = Motion(plans.policy, plans.speed, plans.exits.links, plans.time, plans.exits.users)
        step = Step(plans.now, seconds, False, False, self._scheme == "muscl", 0.0)
        find_paces(self._paces, people, self._scratch, motion, self._rules, step)
        return self._paces

    @cached_property
    def _paces(self) -> Paces:
        return Paces.empty(self._scratch)

    def predict(self, plans: Plans, now: float, seconds: float) -> People:
        """Where people will be halfway through a step of MUSCL. Nobody moves."""
        self._move(plans, Step(now, seconds, True, False, True, 0.0))
        return self._halfway

    def advance(
        self, plans: Plans, now: float, seconds: float, nominal: float, predicted: bool
    ) -> None:
        """Take a step. Lax–Friedrichs diffuses as for a ``nominal`` one."""
        muscl, diffuses = self._scheme == "muscl", self._scheme == "lax_friedrichs"
        viscosity = self._grid.cell_size / (4 * nominal) if diffuses else 0.0
        window = self._move(
            plans, Step(now, seconds, muscl and not predicted, True, muscl, viscosity)
        )
        self.people = People(*self.people[:3], Window(*window), self.delays.held)
        if self.counter:
            self.counter.walked(self._scratch.flux, seconds / self._grid.cell_size)
        if self._passing:
            self._passing.swap(self.people, plans.exits, self._scratch.flux, seconds, self.counter)
            self._refresh()
        self.delays.release(self.people.density, now + seconds)

    def _refresh(self) -> None:
        window = refresh(self.people, self._rules.law, self._rules.trace, self._rules.kept)
        self.people = People(*self.people[:3], Window(*window), self.delays.held)

    def _move(self, plans: Plans, step: Step) -> Fields:
        people, exits = self.people, plans.exits
        self.delays.release(people.density, step.now + step.seconds / 2)
        if step.predicts and self._halfway.window != people.window:
            self._halfway = _people(np.zeros(people.density.shape), *people[3:])
        motion = Motion(plans.policy, plans.speed, exits.links, plans.time, exits.users)
        return move(people, self._halfway, self.counts, self._scratch, motion, self._rules, step)


def _people(density: Floats, window: Window, held: Floats) -> People:
    """With the totals of an empty floor, until they are added up."""
    return People(density, np.zeros(density.shape[1]), np.ones(density.shape[1]), window, held)


def _inflow(grid: Grid) -> tuple[InflowFaces, InflowRates, Cells]:
    """The entrances as arrays, and the place of each face among their volumes, end to end."""
    entrances = list(enumerate(grid.entrances))
    faces = [
        (entrance.crowd, volume, number, length / grid.cell_size**2)
        for number, entrance in entrances
        for volume, length in zip(entrance.volumes, entrance.lengths, strict=True)
    ]
    order = np.argsort([face[1] for face in faces], kind="stable")
    table = np.reshape(faces, (-1, 4))[order].T.copy()
    crowd, volume, owner = table[:3].astype(np.intp)
    pools = [np.flatnonzero(owner == n) for n, own in entrances if own.spread == "quickest"]
    pooled, first = np.concatenate([owner[:0], *pools]), np.cumsum([0, *map(len, pools)])
    rates = [(n, *period, *rest) for n, own in entrances for period, *rest in own.inflows]
    source, *columns = np.reshape(rates, (-1, 5)).T.copy()
    return (
        InflowFaces(crowd, volume, owner, table[3], pooled, first),
        InflowRates(source.astype(np.intp), *columns),
        order,
    )
