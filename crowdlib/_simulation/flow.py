"""Move the crowds one step along their headings, out of the exits and in at the entrances."""

import math

import numpy as np

from crowdlib._checks import Floats
from crowdlib._simulation.entrances import Entrances
from crowdlib._simulation.passing import Passing
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Plans, State, Ways
from crowdlib._solvers.bands import Fields
from crowdlib._solvers.compiling import Caller
from crowdlib._solvers.fluxes import BOUNDLESS, Motion, Peak, People
from crowdlib._solvers.mesh import Slack
from crowdlib._solvers.moving import Counts, Rules, Scratch, Step, move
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
        bounds = Bounds(grid.mesh, grid.drains, grid.gates, peak, most, state.free_speed, door_flow)
        slack = grid.slack
        if self._scheme == "lax_friedrichs":
            slack = Slack(slack.cells[:0], slack.most[:0])
        self.entrances = entrances = Entrances(setup)
        feeds = entrances.feeds, entrances.inflows
        self._rules = Rules(bounds, slack, grid.at_doors, *feeds, state.census, grid.cell_size)
        self.exited = np.zeros((len(grid.doors), state.count))
        self._counts = Counts(self.exited, entrances.entered, entrances.queue)
        faces = 2 * state.lattice.size + len(grid.mesh.seams.low) + len(grid.drains.exit)
        self._flux = np.empty((state.count, faces))
        self._scratch = Scratch.empty(self._rules, self._counts)
        self._call, self._muscl = Caller(), self._scheme == "muscl"
        self._halfway = state.vacant() if self._muscl else state.people
        swaps = state.count > 1 and (setup.model.passing or setup.model.mixing)
        self.passing = Passing(setup, state) if swaps else None

    def inside(self) -> Floats:
        return (self._state.density * self._grid.mesh.area).sum(axis=1)

    def predict(self, plans: Plans, ways: Ways, now: float, seconds: float) -> People:
        """Where people will be halfway through a step of MUSCL. Nobody moves."""
        self._move(plans, ways, Step(now, seconds, True, False, True, 0.0))
        return self._halfway

    def advance(
        self, plans: Plans, ways: Ways, now: float, seconds: float, nominal: float, predicted: bool
    ) -> None:
        """Take a step. Lax–Friedrichs diffuses as for a ``nominal`` one."""
        viscosity = (
            self._grid.cell_size / (4 * nominal) if self._scheme == "lax_friedrichs" else 0.0
        )
        step = Step(now, seconds, self._muscl and not predicted, True, self._muscl, viscosity)
        self._state.narrow(self._move(plans, ways, step))
        if self.passing:
            self.passing.swap(ways, self._flux, seconds)
            self._state.refresh()

    def _move(self, plans: Plans, ways: Ways, step: Step) -> Fields:
        people, motion = self._state.people, Motion(plans.policy, plans.speed, ways.links)
        if step.predicts and self._halfway.band != people.band:
            self._halfway = self._state.vacant()
        changed = people, self._halfway, self._counts, self._flux, self._scratch
        return self._call(move, *changed, motion, plans.time, ways.users, self._rules, step)
