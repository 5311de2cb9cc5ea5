"""Anisotropic pedestrian flow: crowds as densities that follow their quickest routes."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

__version__ = version("crowdlib")

_HOMES = {
    "_errors": "InputError InputWarning ConsistencyError ConsistencyWarning",
    "_theory.speed_laws": "DrakeSpeed LinearSpeed WeidmannSpeed",
    "_theory.penalties": "SquaredPenalty LinearPenalty TeardropPenalty",
    "_theory.profiles": "VelocityProfile critical_density",
    "_theory.sensing": "SensorySector",
    "_theory.nash": "Equilibrium nash_equilibria best_reply threshold_angle",
    "_theory.regions": "density_region",
    "_solvers.planning": "Route plan",
    "_scenario.schema": "Scenario",
    "_scenario.loading": "load_scenario",
    "_scenario.floor_plans": "read_shape",
    "_simulation.run": "simulate",
    "_simulation.measures": "evacuation_time overlapping_coefficient",
    "_front.sweeps": "sweep",
}
__all__ = [name for names in _HOMES.values() for name in names.split()]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"crowdlib.{module}"), name)
    raise AttributeError(f"module 'crowdlib' has no attribute {name!r}")
