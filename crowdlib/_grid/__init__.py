"""Shapes to cells, links, doors and starting densities."""
