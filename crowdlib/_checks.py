"""Turn arguments into floats and float arrays, or say what is wrong with them."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crowdlib._errors import InputError

Floats = NDArray[np.float64]


def finite(name: str, value: object) -> float:
    """One real, finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """One finite number above zero, or at it where ``or_zero`` is set."""
    number = finite(name, value)
    if number < 0 or (number == 0 and not or_zero):
        bound = "zero or more" if or_zero else "more than zero"
        raise InputError(f"{name} must be {bound}, not {number:g}.")
    return number


def real_array(name: str, values: ArrayLike) -> Floats:
    """An array of float64, from any real dtype and memory order."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Give them a value with .filled(...).")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be an array with rows of equal length.") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    return np.asarray(array, dtype=np.float64, order="C")


def non_negative_array(name: str, values: ArrayLike) -> Floats:
    """An array of finite float64, none below zero."""
    array = real_array(name, values)
    if array.size and not (array.min() >= 0 and array.max() < np.inf):
        index = tuple(np.argwhere(~(np.isfinite(array) & (array >= 0)))[0].tolist())
        place = f" at index {index}" if index else ""
        raise InputError(f"{name} must be finite and zero or more, but is {array[index]}{place}.")
    return array
