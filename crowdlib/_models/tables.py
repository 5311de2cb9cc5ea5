"""Sample a reader's function into a table, so that a file can hold it and no file holds code."""

import zlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from crowdlib._checks import Floats
from crowdlib._errors import InputError
from crowdlib._models.functions import call

PACKED = 10.0  # people/m²; no real crowd is denser


class Row(tuple[float, ...]):
    """A row of numbers, which a scenario file keeps on one line."""

    def __new__(cls, numbers: ArrayLike) -> Self:
        return super().__new__(cls, np.asarray(numbers, dtype=float).tolist())


def label(kind: str, *columns: Any) -> str:
    """A short text that tells tables apart."""
    return f"<{kind} table {zlib.crc32(repr(columns).encode()):08x}>"


def check_axis(name: str, points: Row) -> None:
    """Refuse points that do not rise from 0."""
    if len(points) < 2 or points[0] != 0 or (np.diff(points) <= 0).any():
        raise InputError(f"{name} must list two or more values that start at 0 and rise.")


def attempt(name: str, function: Any, *arguments: Floats) -> Floats:
    """A function's values, whatever they are. Where its arithmetic fails they are NaN."""

    def guarded(*point: Any) -> Any:
        try:
            return function(*point)
        except ArithmeticError:
            return np.nan

    try:
        with np.errstate(all="ignore"):
            return call(name, guarded, *arguments)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} failed when called with {len(arguments)} number(s) "
            f"({type(error).__name__}: {error}). Mend the function."
        ) from error


def is_valid(values: Floats) -> Any:
    """Where values are finite and zero or more."""
    return (values >= 0) & (values < np.inf)


def sample(name: str, function: Any, *arguments: Floats) -> Floats:
    """A function's values at equally shaped arguments, all finite and zero or more."""
    values = attempt(name, function, *arguments)
    if not is_valid(values).all():
        index = tuple(np.argwhere(~is_valid(values))[0])
        place = ", ".join(f"{argument[index]:g}" for argument in arguments)
        mend = (
            "Stop it at zero, with np.maximum(..., 0)" if values[index] < 0 else "Define it there"
        )
        raise InputError(
            f"{name} must be finite and not negative, but is {values[index]:g} at ({place}). "
            f"{mend}."
        )
    return values


def usable_densities(
    name: str, function: Any, density: Floats, needed: float, *others: Floats
) -> Floats:
    """The densities before a function first fails, which it may do only beyond ``needed``."""
    points = np.meshgrid(density, *others, indexing="ij")
    valid = is_valid(attempt(name, function, *points)).reshape(len(density), -1).all(axis=1)
    if valid.all():
        return density
    first = valid.argmin()
    if density[first] <= needed:
        sample(name, function, *(point[first : first + 1] for point in points))  # raises
    return density[:first]


def refine(
    points: Floats, errors: Callable[[Floats, Floats], Floats], tolerance: float, most: int
) -> Floats:
    """Halve the intervals where ``errors(points, middles)`` is too large, up to ``most`` points."""
    for _ in range(10):
        middles = (points[1:] + points[:-1]) / 2
        needed = middles[errors(points, middles) > tolerance]
        if not 0 < len(needed) <= most - len(points):
            break
        points = np.union1d(points, needed)
    return points
