"""Solvers: planning and transport on plain arrays."""
