from . import calibration, plot, widgets
from ._errors import ConsistencyError, ConsistencyWarning, InputError, InputWarning
from ._floor_plans.layers import read_shape
from ._models.penalties import LinearPenalty, SquaredPenalty, TeardropPenalty
from ._models.sector import SensorySector
from ._models.speed_laws import DrakeSpeed, LinearSpeed, WeidmannSpeed
from ._results.measures import evacuation_time, overlapping_coefficient
from ._runs.floors import density_in
from ._runs.simulation import Simulation, simulate
from ._runs.walkers import trace
from ._scenario.loading import load_scenario
from ._scenario.schema import Scenario
from ._solvers.routes import Route, plan
from ._sweeps.study import sweep
from ._theory.nash import Equilibrium, best_reply, nash_equilibria, threshold_angle
from ._theory.profiles import VelocityProfile, critical_density
from ._theory.regions import density_region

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
    "Simulation",
    "SquaredPenalty",
    "TeardropPenalty",
    "VelocityProfile",
    "WeidmannSpeed",
    "best_reply",
    "calibration",
    "critical_density",
    "density_in",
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
    "trace",
    "widgets",
]
