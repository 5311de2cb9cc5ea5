"""A run on a grid: its state, steering, flow, monitor and results."""
