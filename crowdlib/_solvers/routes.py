"""Quickest routes on plain arrays."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats, non_negative_array, positive, real_array
from crowdlib._errors import InputError, interruptible, report
from crowdlib._models.penalties import ExponentialPenalty, PenaltyFunction, check_penalty
from crowdlib._models.penalty_tables import as_table
from crowdlib._solvers.grid import EAST, NORTH, SOUTH, WEST, Cells, Flags, Indices, Lattice
from crowdlib._solvers.hamiltonians.interaction import interaction_of
from crowdlib._solvers.hjb import policies
from crowdlib._solvers.hjb.second_order import sharpen
from crowdlib._solvers.hjb.solver import Solver
from crowdlib._solvers.hjb.update import NO_WALLS, Goal, Hamiltonian, Isotropic, Problem, descend

_SLOWEST = 1e-9  # share of the top speed; times behind a slower cell would lose all their digits
_STRONGEST = 100.0  # exp(2k) squared must not overflow
_STEPS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])


@dataclass(frozen=True, eq=False)
class Route:
    """The way to the target from every cell, as :func:`plan` returns it.

    Attributes:
        time (numpy.ndarray): Seconds to the target, ``[y, x]``. Infinite where there is no way.
        heading (numpy.ndarray): Radians in [0, 2π), anticlockwise from the x axis. NaN where
            there is no way, and on the target.

    >>> route = plan(np.ones((1, 5)), np.arange(5).reshape(1, 5) == 4, 0.5)
    >>> points, times = route.path((0.0, 0.0))
    >>> points[-1].tolist(), float(times[-1])
    ([2.0, 0.0], 2.0)
    """

    time: Floats
    heading: Floats
    _speed: Floats = field(repr=False)
    _cell_size: float = field(repr=False)

    def path(self, start: ArrayLike) -> tuple[Floats, Floats]:
        """Follow the headings from ``start``, a point (x, y) in metres.

        Returns the points, shape (n, 2), and the seconds at which they are passed.
        """
        point = real_array("start", start)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise InputError(f"start must be a point (x, y) in metres, not {start!r}.")
        point, last = point / self._cell_size, np.array(self.time.shape[::-1]) - 1
        if (point < -0.5).any() or (point > last + 0.5).any():
            x, y = last * self._cell_size
            raise InputError(f"start is off the grid, whose centres span (0, 0) to ({x:g}, {y:g}).")
        cell = np.clip(np.rint(point), 0, last).astype(int)
        if np.isinf(self.time[cell[1], cell[0]]):
            raise InputError(f"There is no way to the target from {start!r}. Start elsewhere.")
        points, times = _follow(point, cell, self.time, self.heading, self._speed)
        return points * self._cell_size, times * self._cell_size


@interruptible(by_sigterm=False)
def plan(
    speed: ArrayLike,
    target: ArrayLike,
    cell_size: float,
    *,
    penalty: PenaltyFunction | None = None,
    other_density: ArrayLike | None = None,
    other_heading: ArrayLike | None = None,
    planning: Literal["optimal", "gradient"] = "optimal",
    method: Literal["march", "sweep"] = "march",
    order: Literal[1, 2] = 1,
) -> Route:
    """Solve max over u of −∇φ · u v f(ρ, ψ) = 1 for the time φ to a target.

    The scheme is semi-Lagrangian, with a continuous heading. Cell ``[j, i]`` has its
    centre at (i h, j h), and times run from centre to centre.

    Args:
        speed: The isotropic speed v in m/s, ``[y, x]``; 0 in walls. A positive speed counts as
            at least 10⁻⁹ of the largest.
        target: True in the cells where the time is 0.
        cell_size: The side h of a cell, in m.
        penalty: The factor f: one of crowdlib's penalties, or any function f(density, angle).
        other_density: The other crowd's density ρ in people/m²; an array or one number.
        other_heading: Its heading in radians; an array or one number. It may be NaN in walls and
            where that crowd is absent.
        planning: ``"gradient"`` walks down the gradient of φ, and ``time`` is then what that
            walk takes.
        method: ``"sweep"`` is the paper's fast sweeping. ``"march"`` reaches the same solution
            sooner.
        order: With 2, the error falls as h² where the speeds are smooth, round a point target too.
            Paths refract at a jump in the speed, which is over 15% from one cell to the next.
            Corners of walls and of patches, patches under three cells wide, ways on which people
            tack (k > 1), and what gradient planning loses stay of first order. Among patches, 1
            is now and then the closer. A target cell's speed counts for the last half step, if a
            neighbour has the same.

    >>> target = np.zeros((3, 5), bool)
    >>> target[:, -1] = True
    >>> plan(np.full((3, 5), 2.0), target, 1.0).time[0].tolist()
    [2.0, 1.5, 1.0, 0.5, 0.0]
    """
    speed = non_negative_array("speed", speed)
    if speed.ndim != 2:
        raise InputError(f"speed must be a [y, x] array, but has shape {speed.shape}.")
    goal = _target(target, speed.shape)
    cell_size = positive("cell_size", cell_size)
    if planning not in ("optimal", "gradient"):
        raise InputError(f"planning must be 'optimal' or 'gradient', not {planning!r}.")
    if method not in ("march", "sweep"):
        raise InputError(f"method must be 'march' or 'sweep', not {method!r}.")
    if isinstance(order, bool) or not np.isscalar(order) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    floor = speed > 0
    free = floor | goal
    lattice = Lattice(*speed.shape)
    links = lattice.links(free[:, 1:] & free[:, :-1], free[1:] & free[:-1])
    lattice.view(links)[goal] = 0
    top = speed.max() or 1.0
    speed = np.maximum(speed, _SLOWEST * top)
    cost = np.ones(lattice.size)  # in units of cell_size / top
    np.divide(top, speed, out=lattice.view(cost))
    hamiltonian: Hamiltonian = Isotropic(cost)
    if not (penalty is None and other_density is None and other_heading is None):
        hamiltonian = _opposed(cost, floor, penalty, other_density, other_heading)

    time, policy = np.empty(lattice.size), np.zeros((4, lattice.size))
    guess = np.full(lattice.size, 0.5)
    problem = Problem(hamiltonian, links, NO_WALLS, lattice.stride, 0.0, time, policy, guess)
    cells = lattice.index(np.flatnonzero(goal))
    end = Goal(cells, np.zeros(len(cells)), np.zeros((4, len(cells))))
    sequence = Solver(method, optimal=True).solve(problem, end, None)
    if planning == "gradient":
        policy, loss = _steepest(problem, end, sequence)
    if order == 2:
        sharpen(problem, cells, sequence)
    if planning == "gradient":
        time += loss
    if penalty is not None:
        factor = np.empty(lattice.size)
        policies.penalised_speed(factor, policy, hamiltonian, 1.0)
        speed *= lattice.view(factor)

    back, up = (lattice.view(policy[a] - policy[b]) for a, b in ((WEST, EAST), (NORTH, SOUTH)))
    seconds = lattice.view(time) * (cell_size / top)
    heading = np.pi - np.arctan2(up, back)  # measured from the west, so that it needs no wrapping
    heading[heading == 2 * np.pi] = 0.0
    heading[goal | np.isinf(seconds)] = np.nan
    return Route(seconds, heading, speed, cell_size)


def _steepest(problem: Problem, goal: Goal, order: Indices) -> tuple[Floats, Floats]:
    """The headings down the gradient, and the time that they lose on the way from each cell."""
    optimal, (lost, total) = problem.policy.copy(), np.empty((2, problem.time.size))
    descend(problem, goal, True, (0, problem.time.size))
    steepest, problem.policy[:] = problem.policy.copy(), optimal
    policies.regret(lost, steepest, problem, policies.UNMIXED)
    policies.accumulate(total, lost, steepest, problem, order, 1e-9)
    return steepest, total


def _target(target: ArrayLike, shape: tuple[int, ...]) -> Flags:
    if not (type(target) is np.ndarray and target.dtype == bool):
        target = real_array("target", target)
        if not np.isin(target, (0, 1)).all():
            raise InputError("target must hold only True and False (or 1 and 0).")
    if target.shape != shape:
        raise InputError(f"target has shape {target.shape} but speed has {shape}. Make them equal.")
    if not target.any():
        raise InputError("target is False everywhere. Mark at least one cell.")
    return target.astype(bool)


def _opposed(
    cost: Floats,
    floor: Flags,
    penalty: PenaltyFunction | None,
    density: ArrayLike | None,
    heading: ArrayLike | None,
) -> Hamiltonian:
    """The Hamiltonian that another crowd makes."""
    if penalty is None or density is None or heading is None:
        raise InputError("Give penalty, other_density and other_heading together, or none of them.")
    check_penalty(penalty)
    density = non_negative_array("other_density", density)
    heading = real_array("other_heading", heading)
    for name, array in ("other_density", density), ("other_heading", heading):
        if array.shape not in ((), floor.shape):
            raise InputError(
                f"{name} has shape {array.shape} but speed has {floor.shape}. "
                "Make them equal, or give one number."
            )
    known = np.isfinite(heading)
    if not known.all() and len(missing := np.argwhere(floor & (density > 0) & ~known)):
        raise InputError(
            f"other_heading is not finite at index {tuple(missing[0].tolist())}, where "
            "other_density is above zero. Give a heading there."
        )
    lattice, heading = Lattice(*floor.shape), np.where(known, heading, 0.0)
    density = lattice.flatten(density * floor)
    if not isinstance(penalty, ExponentialPenalty):
        penalty = as_table(penalty, needed=max(float(density.max()), 0.25))
    elif (k := penalty.strength(density.max())) > _STRONGEST:
        raise InputError(
            f"The penalty reaches k = {k:.3g}; the limit is {_STRONGEST:g}. "
            "Check that other_density is in people/m²."
        )
    other = interaction_of(penalty, 1, cost)
    if density.max() > other.last_density:
        report(
            f"other_density reaches {density.max():.3g}, but the penalty's table ends at "
            f"{other.last_density:g} people/m². Its last row is used there."
        )
    policy = np.zeros((4, lattice.size))
    lattice.view(policy[EAST])[:], lattice.view(policy[NORTH])[:] = np.cos(heading), np.sin(heading)
    other.weigh(density[None], deepest=np.inf)
    other.oppose(policy[None], planner=-1)  # only the differences of opposite parts count
    other.complete()
    return other.hamiltonian


def _follow(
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
