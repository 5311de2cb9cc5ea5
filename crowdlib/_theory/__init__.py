"""Velocity profiles, regions and Nash equilibria, at a single point."""
