"""Follow a field of headings from cell to cell."""

import numpy as np

from crowdlib._checks import Floats
from crowdlib._solvers.lattice import Cells


def trace(point: Floats, cell: Cells, heading: Floats, speed: Floats) -> tuple[Floats, Floats]:
    """The corners of a path and their times, with lengths in cells.

    The velocity is constant in each cell, and a heading never has a part that points at a wall, so
    the path crosses open faces only. It ends level with the centre of a cell that has no heading.
    """
    points, times, cell = [point], [0.0], cell.copy()
    velocity, axis = np.zeros(2), 0
    for _ in range(4 * heading.size):
        angle = heading[cell[1], cell[0]]
        if np.isnan(angle):
            if len(points) > 1:
                duration = 0.5 / abs(velocity[axis])
                end = points[-1] + duration * velocity
                points.append(np.clip(end, cell - 0.5, cell + 0.5))
                times.append(times[-1] + duration)
            return np.array(points), np.array(times)
        direction = np.array([np.cos(angle), np.sin(angle)])
        direction[abs(direction) < 1e-12] = 0.0  # cos(π/2) is not quite zero
        before, velocity = velocity, speed[cell[1], cell[0]] * direction
        if before[axis] * velocity[axis] < 0 and velocity[1 - axis]:
            velocity[axis] = 0.0  # both cells lead to the face between them: slide along it
        durations = np.full(2, np.inf)
        ahead = cell + 0.5 * np.sign(velocity) - points[-1]
        np.divide(ahead, velocity, out=durations, where=velocity != 0)
        axis = int(durations.argmin())
        cell[axis] += np.sign(velocity[axis])
        points.append(points[-1] + max(durations[axis], 0.0) * velocity)
        times.append(times[-1] + max(durations[axis], 0.0))
    raise RuntimeError("The headings lead in a circle. Plan again on smaller cells.")
