"""Fit the model to recorded crowds: to the speeds of their streams, or to the times they took."""

from crowdlib.calibration._fitting import Fit, fit
from crowdlib.calibration._streams import measure_streams
from crowdlib.calibration._times import TimeFit, crossing_time, fit_times
from crowdlib.calibration._trajectories import load_trajectories

__all__ = [
    "Fit",
    "TimeFit",
    "crossing_time",
    "fit",
    "fit_times",
    "load_trajectories",
    "measure_streams",
]
