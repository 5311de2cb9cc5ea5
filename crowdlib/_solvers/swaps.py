"""One step of the swaps of ``passing.py``, which has their equation.

Over a face, a crowd that presses forwards more than another takes that one's places, and gives it
its own. The crowds' fluxes add up to zero, so no volume's total changes.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.compiling import helper, inlined, kernel
from crowdlib._solvers.fluxes import EMPTY, People, exact
from crowdlib._solvers.mesh import Gates, Seams


class Urge(NamedTuple):
    """What makes people change places, in cells a step."""

    passing: Floats  # e, in each cell
    routes: Floats  # [crowd, direction, cell]: the parts of n
    mixing: float


@inlined
def _flux(flux: Floats, shares: Floats, total: Floats, urge: Urge, faces: Seams, f: int) -> None:
    """Each crowd's people who cross one face. ``shares`` are each crowd's of the ``total``."""
    low, high = np.uint64(faces.low[f]), np.uint64(faces.high[f])
    a, b = np.uint64(faces.low_guide[f]), np.uint64(faces.high_guide[f])
    forward, backward = np.uint64(2 * faces.axis[f]), np.uint64(2 * faces.axis[f] + 1)
    mixed, routes = urge.mixing * min(total[low], total[high]), urge.routes
    pressed = min(urge.passing[low] * total[low], urge.passing[high] * total[high])
    for i in range(np.uint64(len(shares))):
        for j in range(i):
            keenness = (routes[i, forward, a] - routes[j, forward, a]) - (
                routes[i, backward, b] - routes[j, backward, b]
            )
            one, other = (shares[i, low], shares[j, high]), (shares[j, low], shares[i, high])
            both = (one[0] + one[1] + (other[0] + other[1])) / 2
            net = exact(faces.width[f] * _pairs(one, both, pressed * max(keenness, 0.0), mixed))
            net -= exact(faces.width[f] * _pairs(other, both, pressed * max(-keenness, 0.0), mixed))
            flux[f, i], flux[f, j] = flux[f, i] + net, flux[f, j] - net


@inlined
def _pairs(shares: tuple[float, float], both: float, pressing: float, mixed: float) -> float:
    """The swaps between the share of one crowd that goes, and that of another that comes."""
    going, coming = shares
    fewer = min(going, coming, both / 2)  # Godunov's flux for the product of two shares
    return pressing * fewer * (both - fewer) + mixed * (going * coming)


@kernel
def spare_flow(spare: Floats, gates: Gates, walked: Floats, door_flow: float) -> None:
    """What each gate could pass beyond the fluxes ``walked``, if it were a doorway."""
    for g in range(spare.size):
        used = 0.0
        for i in range(gates.first[g], gates.first[g + 1]):
            for own in walked:
                used += gates.counted[i] * abs(own[gates.fluxes[i]])
        spare[g] = max(door_flow * gates.width[g] - used, 0.0)


@helper
def _throttle(shares: Floats, flux: Floats, doorways: Gates, spare: Floats) -> None:
    """Lower each face's share until no doorway passes more people than it has to ``spare``."""
    for g in range(spare.size):
        faces, people = doorways.fluxes[doorways.first[g] : doorways.first[g + 1]], 0.0
        for i, f in enumerate(faces):
            for own in flux[f]:
                people += doorways.counted[doorways.first[g] + i] * abs(own)
        for f in faces:
            if people > spare[g]:
                shares[f] = min(shares[f], spare[g] / people)


@kernel
def swap(
    people: People, urge: Urge, faces: Seams, area: Floats, doorways: Gates, spare: Floats
) -> None:
    """Change ``people.density``. The ``fluxes`` of the doorways are places among the faces."""
    density, count = people.density, len(people.density)
    flux, leaving = np.zeros((faces.low.size, count)), np.zeros(density.shape)
    busy, found = np.empty(faces.low.size, np.uint64), 0
    for f in range(busy.size):
        low, high, busy[found] = faces.low[f], faces.high[f], f
        urged = (urge.mixing > 0) | (min(urge.passing[low], urge.passing[high]) > 0)
        found += urged & (min(people.total[low], people.total[high]) > EMPTY)
    mix = np.empty(density.shape)
    for i in range(count):
        for c in range(area.size):
            mix[i, c] = density[i, c] / max(people.total[c], EMPTY)
    for f in busy[:found]:
        _flux(flux, mix, people.total, urge, faces, f)
        for i in range(count):
            leaving[i, _source(flux, faces, f, i)] += abs(flux[f, i])

    gained, shares = np.zeros(density.shape), np.ones(faces.low.size)
    _throttle(shares, flux, doorways, spare)
    for f in busy[:found]:
        low, high, share = np.uint64(faces.low[f]), np.uint64(faces.high[f]), shares[f]
        for i in range(count):  # no volume gives more people than it has
            c = _source(flux, faces, f, i)
            if leaving[i, c] > density[i, c] * area[c] and flux[f, i]:
                share = min(share, density[i, c] * area[c] / leaving[i, c])
        for i in range(count):
            gained[i, low] -= exact(share * flux[f, i])
            gained[i, high] += exact(share * flux[f, i])
    for i in range(count):
        for c in range(area.size):
            if gained[i, c]:
                density[i, c] = max(density[i, c] + gained[i, c] / area[c], 0.0)  # rounding


@inlined
def _source(flux: Floats, faces: Seams, f: int, crowd: int) -> np.uint64:
    low, high = np.uint64(faces.low[f]), np.uint64(faces.high[f])
    return low if flux[f, crowd] > 0 else high
