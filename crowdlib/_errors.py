"""What crowdlib raises and warns of."""

from importlib import import_module
from types import ModuleType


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
    """The headings may not be unique, or did not converge, or have no equilibrium.

    A run goes on, and its ``region`` and ``nash_gap`` record what happened. If you read those:

    >>> import warnings
    >>> warnings.simplefilter("ignore", ConsistencyWarning)
    """


class ConsistencyError(RuntimeError):
    """The same event as a :class:`ConsistencyWarning`, in a run that was told to stop.

    >>> from crowdlib import load_scenario, simulate
    >>> changes = {"model.penalty.beta": 0.6, "numerics.on_inconsistency": "stop"}
    >>> try:
    ...     simulate(load_scenario("counterflow").replace(changes))
    ... except ConsistencyError as error:
    ...     print(str(error).partition(",")[0])
    The run left Region 1 for Region 2 at t = 0 s
    """


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. Run: python -m pip install {module} "
            f'(or, in a clone of crowdlib: python -m pip install ".[{extra}]")'
        ) from error
