"""People who anticipate follow a script, which the rounds of ``game.py`` improve."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from crowdlib._checks import Floats
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits, Outcome, Plans
from crowdlib._simulation.steering.base import Independent, Steering
from crowdlib._simulation.steering.coupled import Coupled
from crowdlib._solvers.hjb.update import Hamiltonian, Isotropic
from crowdlib._solvers.transport.totals import People

_ONE = 2**16 - 1  # a whole part of a heading, as it is stored
_LATEST = 1e9  # s; stands for never, in times that are averaged
Guess = Callable[[Exits], Floats]  # gives all crowds' policies, while some exits are open


class Cue(NamedTuple):
    """What all crowds do for ``Replay.hold`` steps."""

    parts: NDArray[np.uint16]  # of the headings, [crowd, direction, cell]
    times: Floats  # to the exit from the pools: entrances whose people choose where to step in

    @classmethod
    def of(cls, policy: Floats, times: Floats) -> "Cue":
        return cls((policy * _ONE + 0.5).astype(np.uint16), np.minimum(times, _LATEST))

    def towards(self, other: "Cue", weight: float) -> "Cue":
        """With a share of the people sent along another."""
        parts = (1 - weight) * self.parts + weight * other.parts + 0.5
        return Cue(parts.astype(np.uint16), (1 - weight) * self.times + weight * other.times)


class Forecast(NamedTuple):
    """What lies ahead at a saved time."""

    time: NDArray[np.float32]  # to the exit, [crowd, cell]
    gap: float  # the most seconds that anyone could gain


@dataclass
class Script:
    """One round's policies. Once it has been played and judged, nothing changes it."""

    cues: list[Cue] = field(default_factory=list)
    steps: dict[float, int] = field(default_factory=dict)  # the number of the one at each time
    forecasts: dict[float, Forecast] = field(default_factory=dict)

    def towards(self, other: "Script", weight: float) -> "Script":
        """With a share of the people sent along another, for as long as both last."""
        pairs = zip(self.cues, other.cues, strict=False)
        return Script([own.towards(cue, weight) for own, cue in pairs], self.steps)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class Replay(Steering):
    """Follows its script. Where that ends it plans as if everyone stood still, and writes it on."""

    restricts = False

    def __init__(self, setup: Setup, exits: Exits) -> None:
        super().__init__(setup, exits)
        self.script = Script()
        self.guess: Guess | None = None  # in place of those frozen plans
        self.rehearsing = True  # so the regions are not reported
        # To keep each policy for two steps halves the memory. But whoever races a door that shuts
        # turns back from one step to the next, and the mean of the two would keep the gap open.
        self.hold = 1 if any(period.since > 0 for _, period in setup.closures) else 2
        pools = [own.volumes for own in setup.grid.entrances if own.spread == "quickest"]
        self.pools = np.concatenate([np.empty(0, np.intp), *pools])
        self._now = 0.0

    def plan(
        self, people: People, now: float, exits: Exits, current: Floats, saving: bool
    ) -> Plans:
        self._now = now
        plans = super().plan(people, now, exits, current, saving)
        plans.outcome.shorten = self.shorten
        if self.rehearsing:
            plans.outcome.region = 1
        elif saving:
            plans.outcome.gap = self.script.forecasts[now].gap
        return plans

    @property
    def shorten(self) -> float:
        """The share of the usual time step that is stable, whatever the script."""
        return 1.0

    def follow(self, improvise: Callable[[], object]) -> Outcome:
        """Set every crowd's policy. ``improvise`` sets the frozen plans."""
        cues, steps = self.script.cues, self.script.steps
        number = steps.setdefault(self._now, len(steps)) // self.hold
        if number == len(cues):
            improvise()
            policy = self.guess(self.exits) if self.guess else self.policy
            cues.append(Cue.of(policy, self.time[:, self.pools]))
        else:
            self.time[:, self.pools] = cues[number].times
        np.multiply(cues[number].parts, 1 / _ONE, out=self.policy)
        return Outcome()

    def hamiltonian(self, crowd: int) -> Hamiltonian:
        """A crowd's, among the people last planned for. It lasts until the next call."""
        return Isotropic(self.cost[crowd])

    def extras(self) -> dict[str, np.ndarray]:
        if self.rehearsing:
            return {}
        return {"time_to_exit": self.setup.lattice.view(self.script.forecasts[self._now].time)}


class IndependentReplay(Replay, Independent):
    def steer(self, people: People, saving: bool) -> Outcome:
        return self.follow(lambda: Independent.steer(self, people, saving))


class CoupledReplay(Replay, Coupled):
    def agree(self, people: People, saving: bool, rounds: int) -> Outcome:
        return self.follow(lambda: self._reply_in_turn(people))

    def _reply_in_turn(self, people: People) -> None:
        for crowd in [*range(len(self.policy))] * 2:
            self.reply(people, crowd, self.policy[crowd])

    @property
    def shorten(self) -> float:
        return float(max(self.interaction.top_factor, 1.0) ** (1 - len(self.policy)))

    def hamiltonian(self, crowd: int) -> Hamiltonian:
        self.interaction.hamiltonian.cost[:] = 1.0
        self.interaction.oppose(self.policy, crowd)
        self.interaction.complete()
        return self.interaction.hamiltonian
