"""The decorators through which all kernels are compiled."""

import gc
import zlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial, singledispatch, wraps
from pathlib import Path
from typing import Any

from numba import njit, typeof
from numba.extending import overload

from crowdlib._errors import heed_interrupt

_SOURCES = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
# Nothing is called from C, and the wrappers for that would take a seventh of the time to compile.
_ALL: Any = {"error_model": "numpy", "no_cfunc_wrapper": True}
# With _nrt, code may allocate, but every call counts the references to its arrays. That triples the
# time of a plan.
_HELPER: Any = _ALL | {"no_cpython_wrapper": True, "_nrt": False}
_SUBKERNEL: Any = _HELPER | {"_nrt": True}
_INLINED: Any = _HELPER | {"forceinline": True}
_SOON, _LATER = 3, 30  # calls after which it pays to look up a kernel's one signature, or to choose


def kernel(function: Callable[..., Any], allocates: bool = False) -> Any:
    """A function that Python calls. It releases the GIL, and is cached on disk.

    numba's cache does not notice an edit to a callee in another file. It names its files after the
    function, so a checksum of this whole folder goes into that name.
    """
    function.__qualname__ += f"_{zlib.crc32(_SOURCES):08x}"
    compiled = njit(**(_ALL | {"_nrt": allocates}), nogil=True)(function)
    with suppress(RuntimeError):  # no folder can be written to, so each process compiles anew
        compiled.enable_caching()
    compiled.compile = partial(_undisturbed, compiled.compile)
    return compiled


def _undisturbed(compile_: Callable[..., Any], signature: Any) -> Any:
    """Compile, or load from the cache, while Python's housekeeping waits."""
    if not gc.isenabled():
        return compile_(signature)
    try:
        gc.disable()
        return compile_(signature)
    finally:
        gc.enable()


# Python keeps its frames in small blocks, and asks the system for another whenever a call crosses
# the end of one, as the compiler's do all the time. A huge frame gets a block that holds them all.
_undisturbed.__code__ = _undisturbed.__code__.replace(co_stacksize=2**16)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes arrays or lists of its own."""
    return kernel(function, allocates=True)


class Caller:
    """Calls kernels for a run, which must pass each the same types every time.

    numba works out the type of every field of every argument at each call, which on a small grid
    takes longer than the kernel. So once the types are known, this goes straight to the compiled
    code, which does not check them.
    """

    def __init__(self) -> None:
        self._calls = Counter[Any]()
        self._compiled: dict[Any, Any] = {}

    def __reduce__(self) -> Any:
        return Caller, ()

    def __call__(self, kernel: Any, *arguments: Any) -> Any:
        if compiled := self._compiled.get(kernel):
            return compiled(*arguments)
        heed_interrupt()  # before a kernel may take seconds to compile
        result = kernel(*arguments)
        self._calls[kernel] += 1
        if self._calls[kernel] == _SOON and len(kernel.signatures) == 1:
            self._compiled[kernel] = kernel.compile(kernel.signatures[0])
        elif self._calls[kernel] == _LATER:
            self._compiled[kernel] = kernel.compile(tuple(map(typeof, arguments)))
        return result


# For functions that only kernels call. Only the first may allocate, in an allocating kernel.
subkernel: Any = njit(**_SUBKERNEL)
helper: Any = njit(**_HELPER)
inlined: Any = njit(**_INLINED)
fused: Any = njit(**_INLINED, fastmath={"contract"})  # a * b + c may be rounded only once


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
