"""Call a reader's function on arrays, whether it was written for arrays or for single numbers."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from crowdlib._checks import Floats, real_array
from crowdlib._errors import InputError


def check_function(name: str, function: object, example: str) -> None:
    """Refuse what cannot be called."""
    if not callable(function):
        raise InputError(f"{name} must be a function, such as {example}, not {function!r}.")


def evaluate(
    name: str, function: Callable[..., Any], *arguments: Floats, shape: tuple[int, ...] = ()
) -> Floats:
    """Finite values, each of the given shape, at every entry of equally shaped arguments."""
    values = call(name, function, *arguments, shape=shape)
    if not np.isfinite(values).all():
        index = tuple(np.argwhere(~np.isfinite(values))[0, : arguments[0].ndim])
        place = ", ".join(f"{argument[index]:g}" for argument in arguments)
        raise InputError(f"{name} must return finite numbers, but is {values[index]} at ({place}).")
    return values


def call(
    name: str, function: Callable[..., Any], *arguments: Floats, shape: tuple[int, ...] = ()
) -> Floats:
    """Like ``evaluate``, but the values need not be finite."""
    columns = [argument.ravel() for argument in arguments]
    count = columns[0].size
    values = _at_once(function, columns, shape) if count else np.empty((0, *shape))
    if values is None:
        rows = zip(*(column.tolist() for column in columns), strict=True)
        values = real_array(f"What {name} returns", [function(*row) for row in rows])
    if values.shape[1:] != shape:
        wanted = "two numbers, (x, y)" if shape else "one number"
        raise InputError(f"{name} must return {wanted}, not an array of shape {values.shape[1:]}.")
    return values.reshape(arguments[0].shape + shape)


def _at_once(
    function: Callable[..., Any], columns: list[Floats], shape: tuple[int, ...]
) -> Floats | None:
    """The values from one call on whole arrays, or None if the function cannot do that."""
    count = columns[0].size
    padded = max(count, 3)  # so that (n, 2) and (2, n) can be told apart
    try:
        values = real_array("values", function(*(np.resize(c, padded) for c in columns)))
    except Exception:  # a true fault shows again in the calls on single numbers
        return None
    if values.shape == (*shape, padded):
        values = values.T
    if values.shape != (padded, *shape):
        return None
    # A norm or a maximum meant for one point may have run over the whole array.
    for index in {count // 7, count // 2}:
        with suppress(Exception):  # written for arrays only
            single = np.asarray(function(*(float(c[index]) for c in columns)))
            if np.abs(single - values[index]).max() > 1e-6 * np.abs(single).max():
                return None
    return values[:count]
