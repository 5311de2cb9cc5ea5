"""Plane vectors, as pairs (x, y) outside and as complex numbers inside."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._checks import Floats, real_array
from crowdlib._errors import InputError


def finite_array(name: str, values: ArrayLike) -> Floats:
    """An array of finite float64."""
    array = real_array(name, values)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}.")
    return array


def one_vector(name: str, value: ArrayLike) -> complex:
    """One finite pair (x, y), as x + iy."""
    array = finite_array(name, value)
    if array.shape != (2,):
        raise InputError(f"{name} must be two numbers, (x, y), not {value!r}.")
    return complex(*array)


def as_complex(pairs: Floats) -> NDArray[np.complex128]:
    """From a last axis (x, y) to x + iy."""
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(points: ArrayLike) -> Floats:
    """From x + iy to a last axis (x, y)."""
    array = np.asarray(points)
    return np.stack([array.real, array.imag], axis=-1)
