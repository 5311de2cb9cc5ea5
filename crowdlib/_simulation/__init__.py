"""Simulation: the time loop, couplings, the consistency monitor, results and measures."""
