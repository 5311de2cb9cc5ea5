"""What crowdlib raises and warns of, and the wording that its messages share."""

import errno
import signal
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext
from difflib import get_close_matches
from importlib import import_module
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack
from types import ModuleType
from typing import Any

_THREAD = threading.local()
_NOT_THE_USERS = "crowdlib", "pydantic", "contextlib"  # packages through which we are called


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend.

    >>> from crowdlib import SquaredPenalty
    >>> try:
    ...     SquaredPenalty(beta=-1)
    ... except InputError as error:
    ...     print(error)
    beta must be zero or more, not -1.
    """


class InputWarning(UserWarning):
    """Input that was used, but not wholly as drawn: a skipped entity, a closed passage.

    To refuse such input:

    >>> import warnings
    >>> warnings.simplefilter("error", InputWarning)
    """


class ConsistencyWarning(UserWarning):
    """The headings may not be unique, or did not converge, or the crowds have locked.

    A run goes on, and its ``region``, ``nash_gap`` and ``standstill`` record what happened. If you
    read those:

    >>> import warnings
    >>> warnings.simplefilter("ignore", ConsistencyWarning)
    """


class ConsistencyError(RuntimeError):
    """A :class:`ConsistencyWarning` about the headings, in a run that was told to stop.

    >>> from crowdlib import load_scenario, simulate
    >>> changes = {"model.penalty.beta": 0.6, "numerics.on_inconsistency": "stop"}
    >>> try:
    ...     simulate(load_scenario("counterflow").replace(changes))
    ... except ConsistencyError as error:
    ...     print(str(error).partition(",")[0])
    The run left Region 1 for Region 2 at t = 0 s
    """


def report(message: str, kind: type[Warning] = InputWarning) -> None:
    """Warn, by default of what was mended or skipped, pointing at the user's own line of code."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    ours = takewhile(lambda module: module.split(".")[0] in _NOT_THE_USERS, modules)
    getattr(_THREAD, "reports", []).append(message)
    warnings.warn(message, kind, stacklevel=len(list(ours)) + 1)


@contextmanager
def noting_reports() -> Iterator[list[str]]:
    """Keep a copy of what this thread reports. ``catch_warnings`` would silence all threads."""
    _THREAD.reports = reports = list[str]()
    try:
        yield reports
    finally:
        del _THREAD.reports


def brief(value: object) -> str:
    """A value as it may appear in a one-line message."""
    text = repr(value)
    return text if len(text) <= 70 else text[:67] + "..."


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, and lists them all."""
    by_lower = {name.lower(): name for name in known}
    near = get_close_matches(str(word).lower(), by_lower, n=1, cutoff=0.5)
    offer = f"Did you mean {by_lower[near[0]]!r}? " if near else ""
    return f"{offer}Choose from: {', '.join(by_lower.values())}."


def cannot_write(file: object, error: OSError) -> InputError:
    """The error for a write that failed, with the mend for its cause."""
    mends = {
        (errno.ENOSPC, errno.EDQUOT, errno.EFBIG): "Free some space, or write to another disk",
        (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY): (
            "Close it wherever it is open, or choose a folder in which you may write"
        ),
        (errno.ENAMETOOLONG,): "Give it a shorter name",
    }
    mend = next((text for codes, text in mends.items() if error.errno in codes), None)
    return InputError(
        f"Cannot write {file}: {error.strerror or error}. {mend or 'Write it somewhere else'}."
    )


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. Run: python -m pip install {module} "
            f'(or, in a clone of crowdlib: python -m pip install ".[{extra}]")'
        ) from error


@contextmanager
def _handling(number: int, handler: Any) -> Iterator[None]:
    """Only the main thread hears signals."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(number) is None
    ):
        yield
        return
    usual = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, usual)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until a write, or a change of state, is whole."""
    held: list[int] = []
    kept = vars(_THREAD).pop("interrupted", False)  # by ``interruptible``

    def hold(number: int, frame: object) -> None:
        held.append(number)

    try:
        with _handling(signal.SIGINT, hold), _handling(signal.SIGTERM, hold):
            yield
    finally:
        if kept:
            _THREAD.interrupted = True
        if held:
            signal.raise_signal(held[0])


@contextmanager
def interruptible(by_sigterm: bool = True) -> Iterator[None]:
    """Let no Ctrl-C be lost. SIGTERM, which batch systems send, counts as one if it has no handler.

    Python only prints an interrupt that arrives in a finaliser or in a callback from C, and goes
    on. Here it is kept, for ``heed_interrupt`` or the end of the block to raise.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = sys.unraisablehook

    def keep(lost: "sys.UnraisableHookArgs") -> None:
        if lost.exc_type is KeyboardInterrupt:
            _THREAD.interrupted = True
        else:
            usual(lost)

    free = by_sigterm and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    sys.unraisablehook = keep
    try:
        with _handling(signal.SIGTERM, signal.default_int_handler) if free else nullcontext():
            yield
    finally:
        sys.unraisablehook = usual
        heed_interrupt()


def heed_interrupt() -> None:
    if vars(_THREAD).pop("interrupted", False):
        raise KeyboardInterrupt
