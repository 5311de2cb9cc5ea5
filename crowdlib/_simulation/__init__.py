"""A run on a grid: its set-up, steering, step size, flow and diagnostics."""
