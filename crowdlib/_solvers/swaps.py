"""One step of the swaps of ``passing.py``, which has their equation.

Over a face, a crowd that presses forwards more than another takes that one's places, and gives it
its own. The crowds' fluxes add up to zero, so no volume's total changes.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper, kernel
from crowdlib._solvers.fluxes import EMPTY, People, exact
from crowdlib._solvers.mesh import Seams


class Urge(NamedTuple):
    """What makes people change places, in cells a step."""

    passing: Floats  # e, in each cell
    routes: Floats  # [crowd, direction, cell]: the parts of n
    mixing: float


@helper
def _flux(flux: Floats, people: People, urge: Urge, faces: Seams, f: int) -> None:
    """Each crowd's people who cross one face."""
    low, high, forward, routes = faces.low[f], faces.high[f], 2 * faces.axis[f], urge.routes
    here, there = people.total[low], people.total[high]
    pressed = min(urge.passing[low] * here, urge.passing[high] * there)
    for i in range(len(flux)):
        for j in range(len(flux)):
            ahead = routes[i, forward, faces.low_guide[f]] - routes[j, forward, faces.low_guide[f]]
            back = routes[:, forward + 1, faces.high_guide[f]]
            rate = pressed * max(ahead - (back[i] - back[j]), 0.0) + urge.mixing * min(here, there)
            meeting = (people.density[i, low] / here) * (people.density[j, high] / there)
            pairs = exact(faces.width[f] * rate * meeting) * (i != j)
            flux[i], flux[j] = flux[i] + pairs, flux[j] - pairs


@kernel
def swap(people: People, urge: Urge, faces: Seams, area: Floats) -> None:
    """Change ``people.density``."""
    density, count = people.density, len(people.density)
    active = (people.total > EMPTY) & ((urge.passing > 0) | (urge.mixing > 0))
    busy = np.flatnonzero(active[faces.low] & active[faces.high])
    flux, leaving = np.zeros((busy.size, count)), np.zeros_like(density)
    for n, f in enumerate(busy):
        _flux(flux[n], people, urge, faces, f)
        for i in range(count):
            leaving[i, faces.low[f] if flux[n, i] > 0 else faces.high[f]] += abs(flux[n, i])

    gained = np.zeros_like(density)
    for n, f in enumerate(busy):
        low, high, share = faces.low[f], faces.high[f], 1.0
        for i in range(count):  # no volume gives more people than it has
            c = low if flux[n, i] > 0 else high
            if flux[n, i]:
                share = min(share, density[i, c] * area[c] / leaving[i, c])
        for i in range(count):
            gained[i, low] -= exact(share * flux[n, i])
            gained[i, high] += exact(share * flux[n, i])
    for i in range(count):
        for c in range(area.size):
            if gained[i, c]:
                density[i, c] = max(density[i, c] + gained[i, c] / area[c], 0.0)  # rounding
