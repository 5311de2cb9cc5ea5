"""Second-order plans within a run, by deferred correction.

The update of ``update.py`` takes the time to be linear between a cell and its neighbours ahead. It
is therefore late by half the second difference along each axis, weighted by the heading's parts.
On a way that is oblique to the grid this acts as diffusion, and blurs what lies far ahead.

The last plan of a run is nearly the next one. So that error is read off the last plan and taken
off each cell's cost, and the first-order solver does the rest, whatever its Hamiltonian.
``second_order.py`` does more for a single ``plan``, but solves it twice, and knows no current.
"""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.grid import Bytes, Cells, beside
from crowdlib._solvers.hjb.update import INF, neighbours
from crowdlib._solvers.jit import inlined, kernel

_MOST = 0.3  # the largest share of a cell's cost that is added or taken off
_DAMPING = 0.5  # a whole correction makes ripples of two cells change sides at every plan


@kernel
def correct(factor: Floats, time: Floats, policy: Floats, links: Bytes, stride: int) -> None:
    """Renew the ``factor`` on each cell's cost, from the times and headings that it led to."""
    for i in range(stride, time.size - stride):
        c, walk, late = np.uint32(i), 0.0, 0.0
        for direction in range(4):
            part, n = policy[direction, c], beside(c, direction, stride)
            if part and links[c] >> direction & 1:
                here = _second_difference(time, links, c, direction, stride)
                ahead = _second_difference(time, links, n, direction, stride)
                walk += part * (time[c] - time[n])
                late += part * 0.5 * _minmod(here, ahead)
        share = factor[c] * late / walk if 0 < walk < INF else 0.0
        factor[c] += _DAMPING * (1 - min(max(share, -_MOST), _MOST) - factor[c])


def on_edges(speed_factor: Floats, stride: int) -> Cells:
    """The cells that a zone's edge cuts. Their mean slowness is right, but looks like a slope."""
    rises = [
        (speed_factor - np.roll(speed_factor, n)) * (np.roll(speed_factor, -n) - speed_factor)
        for n in (1, stride)
    ]
    return np.flatnonzero(np.maximum(*rises) > 0)


@inlined
def _second_difference(time: Floats, links: Bytes, c: int, direction: int, stride: int) -> float:
    """Along a direction's axis. It is zero beside a wall, and on the target."""
    times = neighbours(time, links[c], c, stride)
    both = times.north + times.south if direction & 2 else times.east + times.west
    return both - 2 * time[c] if both + time[c] < INF else 0.0


@inlined
def _minmod(a: float, b: float) -> float:
    """The smaller, as in ENO schemes, so that no ridge and no jump between cells is differenced."""
    return min(max(a, min(b, 0.0)), max(b, 0.0))
