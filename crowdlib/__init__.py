"""Anisotropic pedestrian flow: crowds as densities that follow their quickest routes."""

from importlib.metadata import version

import lazy_loader

__version__ = version("crowdlib")

# The public names are listed in __init__.pyi. Each loads its module when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
