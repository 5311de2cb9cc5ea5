"""How long a step takes with each heading, in each of the anisotropic models."""
