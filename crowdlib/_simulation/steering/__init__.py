"""The ways to choose headings."""

from crowdlib._models.penalties import ExponentialPenalty
from crowdlib._simulation.setup import Setup
from crowdlib._simulation.state import Exits
from crowdlib._simulation.steering.base import Independent, Steering
from crowdlib._simulation.steering.best_reply import BestReply
from crowdlib._simulation.steering.lagged import Lagged
from crowdlib._simulation.steering.looking_ahead import LookingAhead
from crowdlib._simulation.steering.pointwise import Pointwise

_COUPLINGS: dict[str, type[Steering]] = {
    "best_reply": BestReply,
    "lagged": Lagged,
    "pointwise": Pointwise,
}


def steering_for(setup: Setup, exits: Exits) -> Steering:
    """The steering that a model and its numerics call for."""
    penalty, coupling = setup.model.penalty, setup.numerics.coupling
    harmless = penalty is None or (isinstance(penalty, ExponentialPenalty) and not penalty.beta)
    if setup.model.sensing:
        return LookingAhead(setup, exits)
    if len(setup.crowds) == 1 or (harmless and coupling != "pointwise"):
        return Independent(setup, exits)
    return _COUPLINGS[coupling](setup, exits)
