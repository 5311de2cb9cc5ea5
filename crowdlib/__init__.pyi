from . import calibration, plot, widgets
from ._errors import ConsistencyError, ConsistencyWarning, InputError, InputWarning
from ._front.sweeps import sweep
from ._scenario.floor_plans import read_shape
from ._scenario.loading import load_scenario
from ._scenario.schema import Scenario
from ._simulation.measures import evacuation_time, overlapping_coefficient
from ._simulation.run import simulate
from ._solvers.planning import Route, plan
from ._theory.nash import Equilibrium, best_reply, nash_equilibria, threshold_angle
from ._theory.penalties import LinearPenalty, SquaredPenalty, TeardropPenalty
from ._theory.profiles import VelocityProfile, critical_density
from ._theory.regions import density_region
from ._theory.sensing import SensorySector
from ._theory.speed_laws import DrakeSpeed, LinearSpeed, WeidmannSpeed

__version__: str
__all__ = [
    "ConsistencyError",
    "ConsistencyWarning",
    "DrakeSpeed",
    "Equilibrium",
    "InputError",
    "InputWarning",
    "LinearPenalty",
    "LinearSpeed",
    "Route",
    "Scenario",
    "SensorySector",
    "SquaredPenalty",
    "TeardropPenalty",
    "VelocityProfile",
    "WeidmannSpeed",
    "best_reply",
    "calibration",
    "critical_density",
    "density_region",
    "evacuation_time",
    "load_scenario",
    "nash_equilibria",
    "overlapping_coefficient",
    "plan",
    "plot",
    "read_shape",
    "simulate",
    "sweep",
    "threshold_angle",
    "widgets",
]
