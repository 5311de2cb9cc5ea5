"""Fit the model to recorded crowds: load trajectories, measure their streams, fit the speeds."""

from crowdlib.calibration._fitting import Fit, fit
from crowdlib.calibration._streams import measure_streams
from crowdlib.calibration._trajectories import load_trajectories

__all__ = ["Fit", "fit", "load_trajectories", "measure_streams"]
