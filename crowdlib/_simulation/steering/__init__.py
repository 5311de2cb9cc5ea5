"""The ways to choose headings."""

from crowdlib._models.penalties import ExponentialPenalty
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits
from crowdlib._simulation.steering.base import Independent, Steering
from crowdlib._simulation.steering.best_reply import BestReply
from crowdlib._simulation.steering.lagged import Lagged
from crowdlib._simulation.steering.looking_ahead import LookingAhead
from crowdlib._simulation.steering.pointwise import Pointwise
from crowdlib._simulation.steering.replay import CoupledReplay, IndependentReplay, Replay

_COUPLINGS: dict[str, type[Steering]] = {
    "best_reply": BestReply,
    "lagged": Lagged,
    "pointwise": Pointwise,
}


def steering_for(setup: Setup, exits: Exits) -> Steering:
    """The steering that a model and its numerics call for."""
    coupling = setup.numerics.coupling
    if setup.model.sensing:
        return LookingAhead(setup, exits)
    if len(setup.crowds) == 1 or (_is_harmless(setup) and coupling != "pointwise"):
        return Independent(setup, exits)
    return _COUPLINGS[coupling](setup, exits)


def replay_for(setup: Setup, exits: Exits) -> Replay:
    """The same for people who anticipate."""
    alone = len(setup.crowds) == 1 or _is_harmless(setup)
    return (IndependentReplay if alone else CoupledReplay)(setup, exits)


def _is_harmless(setup: Setup) -> bool:
    penalty = setup.model.penalty
    return penalty is None or (isinstance(penalty, ExponentialPenalty) and not penalty.beta)
