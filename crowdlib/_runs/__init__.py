"""A scenario in motion: `Simulation`, `simulate` and `trace`."""
