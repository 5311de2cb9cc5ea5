"""The exchange of places between crowds. ``_simulation/passing.py`` has its equation.

Over a face, a crowd that presses forwards more than another takes that one's places, and gives it
its own. The crowds' fluxes add up to zero, so no volume's total changes.
"""

from typing import NamedTuple

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Gates, Indices, Seams, exact
from crowdlib._solvers.jit import helper, inlined, kernel
from crowdlib._solvers.transport.fluxes import EMPTY
from crowdlib._solvers.transport.totals import People

_NEGLIGIBLE = 1e-15  # people/m²; the swaps of a thinner crowd are below the last digit of ``exact``


class Urge(NamedTuple):
    """What makes people change places, in cells a step."""

    passing: Floats  # e, in each cell
    routes: Floats  # [crowd, direction, cell]: the parts of n
    mixing: float


class Ledger(NamedTuple):
    """Working memory."""

    busy: Indices  # the faces over which anyone may swap
    flux: Floats  # [crowd, face]
    passes: Floats  # [face]: the share of its fluxes
    mix: Floats  # [crowd, cell]: the share of the total
    summed: Floats  # one crowd's fluxes of each volume

    @classmethod
    def empty(cls, people: People, faces: Seams) -> "Ledger":
        count, mix, summed = (
            faces.low.size,
            np.empty_like(people.density),
            np.empty_like(people.total),
        )
        flux = np.empty((len(mix), count))
        return cls(np.empty(count, np.uint32), flux, np.empty(count), mix, summed)


@helper
def _add_pair(
    ledger: Ledger, busy: Indices, i: int, j: int, total: Floats, urge: Urge, faces: Seams
) -> None:
    """Add the swaps between two crowds to the fluxes."""
    mine, theirs, routes = ledger.mix[i], ledger.mix[j], urge.routes
    for f in busy:
        low, high = np.uint64(faces.low[f]), np.uint64(faces.high[f])
        a, b = np.uint64(faces.low_guide[f]), np.uint64(faces.high_guide[f])
        forward, backward = np.uint64(2 * faces.axis[f]), np.uint64(2 * faces.axis[f] + 1)
        mixed = urge.mixing * min(total[low], total[high])
        pressed = min(urge.passing[low] * total[low], urge.passing[high] * total[high])
        keenness = (routes[i, forward, a] - routes[j, forward, a]) - (
            routes[i, backward, b] - routes[j, backward, b]
        )
        one, other = (mine[low], theirs[high]), (theirs[low], mine[high])
        both = (one[0] + one[1] + (other[0] + other[1])) / 2
        net = exact(faces.width[f] * _pairs(one, both, pressed * max(keenness, 0.0), mixed))
        net -= exact(faces.width[f] * _pairs(other, both, pressed * max(-keenness, 0.0), mixed))
        ledger.flux[i, f] += net
        ledger.flux[j, f] -= net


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
            for crowd in range(len(flux)):
                people += doorways.counted[doorways.first[g] + i] * abs(flux[crowd, f])
        for f in faces:
            if people > spare[g]:
                shares[f] = min(shares[f], spare[g] / people)


@kernel
def swap(
    people: People,
    ledger: Ledger,
    urge: Urge,
    faces: Seams,
    area: Floats,
    doorways: Gates,
    spare: Floats,
) -> None:
    """Change ``people.density``. The ``fluxes`` of the doorways are places among the faces."""
    density, total, found = people.density, people.total, 0
    for f in range(faces.low.size):
        low, high = np.uint64(faces.low[f]), np.uint64(faces.high[f])
        urged = (urge.mixing > 0) | (min(urge.passing[low], urge.passing[high]) > 0)
        ledger.busy[np.uint64(found)] = f
        found += urged & (min(total[low], total[high]) > _NEGLIGIBLE)
    busy, flux, passes = ledger.busy[:found], ledger.flux, ledger.passes
    flux.fill(0.0)
    for i in range(len(density)):
        for c in range(area.size):
            ledger.mix[i, c] = density[i, c] / max(total[c], EMPTY)
        for j in range(i):
            _add_pair(ledger, busy, i, j, total, urge, faces)

    passes.fill(1.0)
    _throttle(passes, flux, doorways, spare)
    for i in range(len(density)):
        _hold_back(passes, ledger.summed, busy, flux[i], density[i], area, faces)
    for i in range(len(density)):
        own, gained = density[i], ledger.summed
        gained.fill(0.0)
        for f in busy:
            gained[np.uint64(faces.low[f])] -= exact(passes[f] * flux[i, f])
            gained[np.uint64(faces.high[f])] += exact(passes[f] * flux[i, f])
        for c in range(area.size):
            own[c] = max(own[c] + gained[c] / area[c], 0.0) if gained[c] else own[c]  # rounding


@helper
def _hold_back(
    passes: Floats,
    leaving: Floats,
    busy: Indices,
    flux: Floats,
    own: Floats,
    area: Floats,
    faces: Seams,
) -> None:
    """Lower what each face ``passes`` until no volume gives more of one crowd than it has."""
    leaving.fill(0.0)
    for f in busy:
        leaving[np.uint64(faces.low[f])] += max(flux[f], 0.0)
        leaving[np.uint64(faces.high[f])] += max(-flux[f], 0.0)
    any_short = False
    for c in range(area.size):
        any_short |= leaving[c] > own[c] * area[c]
    for f in busy[: busy.size if any_short else 0]:
        c = faces.low[f] if flux[f] > 0 else faces.high[f]
        if flux[f] and leaving[c] > own[c] * area[c]:
            passes[f] = min(passes[f], own[c] * area[c] / leaving[c])
