"""The decorators through which all kernels are compiled, and an ``exp`` that vectorises."""

import math
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import singledispatch, wraps
from pathlib import Path
from typing import Any

import numpy as np
from numba import config, njit
from numba.extending import overload, register_jitable

from crowdlib._errors import heed_interrupt

# The files whose code is compiled: this one, those that import it, and the speed laws.
SOURCES = [
    *(f for f in sorted(Path(__file__).parent.rglob("*.py")) if b"jit import" in f.read_bytes()),
    Path(__file__).parents[1] / "_models" / "speed_laws.py",
]
_CHECKSUM = zlib.crc32(b"".join(file.read_bytes() for file in SOURCES))
# With _nrt, code may allocate, but every call counts the references to its arrays. That triples the
# time of a plan. The option is private to numba, so pyproject.toml caps numba's version.
_HELPER: Any = {"error_model": "numpy", "_nrt": False}
_INLINED: Any = _HELPER | {"forceinline": True}


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """A function that Python calls. It releases the GIL, and is cached on disk if it can be.

    numba's cache does not notice an edit to a callee in another file. It names its files after the
    function, so a checksum of all compiled sources goes into that name.
    """
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # kernels count on infinities
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    options = _HELPER | {"_nrt": allocates, "nogil": True}
    compiled = uncached = njit(**options)(function)
    with suppress(RuntimeError):  # no folder can be written to
        compiled = njit(**options, cache=True)(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        heed_interrupt()  # before a kernel may take seconds to compile
        try:
            return compiled(*arguments)
        except OSError as error:  # the cache failed, so the kernel has not yet run
            if error.errno is None:  # not the disk, but a signal handler's TimeoutError
                raise
            compiled = uncached
            return compiled(*arguments)

    return call


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes arrays or lists of its own."""
    return kernel(function, allocates=True)


# For functions that only kernels call. Only the first may allocate, in an allocating kernel.
subkernel: Any = register_jitable(**_HELPER | {"_nrt": True})
helper: Any = register_jitable(**_HELPER)
inlined: Any = register_jitable(**_INLINED)
_fused: Any = register_jitable(
    **_INLINED, fastmath={"contract"}
)  # a * b + c may be rounded only once


def per_class(default: Callable[..., Any]) -> Any:
    """An inlined helper whose body depends on the class of its first argument, a named tuple.

    It is used as ``functools.singledispatch`` is, and the choice is made when compiling.
    """
    bodies = singledispatch(default)

    @overload(bodies, jit_options=_INLINED, strict=False)
    @wraps(default)
    def choose(first: Any, *_: Any) -> Callable[..., Any]:
        return bodies.dispatch(first.instance_class)

    return bodies


_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest whole number in a float's last bits
_LN_2 = 0.6931471803691238, 1.9082149292705877e-10  # in two parts, the first of 32 bits
_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))


@_fused
def exp(x: float) -> float:
    """eˣ to rounding, as 2ⁿ eʳ. Beyond ±708 it stays as it is there."""
    x = min(max(x, -708.0), 708.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    n = rounded - _ROUNDER
    rest, series = x - n * _LN_2[0] - n * _LN_2[1], 0.0
    for term in _SERIES:
        series = series * rest + term
    return series * np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
