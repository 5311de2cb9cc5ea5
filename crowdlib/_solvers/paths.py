"""Follow a field of headings from cell to cell."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Cells

_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


def follow(
    point: Floats, cell: Cells, time: Floats, heading: Floats, speed: Floats
) -> tuple[Floats, Floats]:
    """The corners of a path and their times, with lengths in cells.

    The velocity is constant in each cell, and a heading never has a part that points at a wall, so
    the path crosses open faces only. It ends level with the centre of a cell that has no heading.
    """
    points, times, seen = [point], [0.0], set()
    framed = np.pad(time, 1, constant_values=np.inf)
    while not np.isnan(angle := heading[cell[1], cell[0]]):
        direction = np.array([np.cos(angle), np.sin(angle)])
        direction[abs(direction) < 1e-12] = 0.0  # cos(π/2) is not quite zero
        if tuple(cell) in seen:  # headings that converge on a line led back here: follow the line
            x, y = (cell + 1 + _STEPS).T
            direction = _STEPS[framed[y, x].argmin()]
        seen.add(tuple(cell))
        velocity = speed[cell[1], cell[0]] * direction
        durations = np.full(2, np.inf)
        ahead = cell + 0.5 * np.sign(velocity) - points[-1]
        np.divide(ahead, velocity, out=durations, where=velocity != 0)
        axis = durations.argmin()
        cell[axis] += np.sign(velocity[axis])
        points.append(points[-1] + max(durations[axis], 0.0) * velocity)
        times.append(times[-1] + max(durations[axis], 0.0))
    if seen:
        duration = 0.5 / abs(velocity[axis])
        points.append(np.clip(points[-1] + duration * velocity, cell - 0.5, cell + 0.5))
        times.append(times[-1] + duration)
    return np.array(points), np.array(times)
