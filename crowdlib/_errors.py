"""What crowdlib raises and warns of."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the mend."""


class InputWarning(UserWarning):
    """Input that was used, but not wholly as drawn: a skipped entity, a closed passage."""


class ConsistencyWarning(UserWarning):
    """A run went on although its headings may not be unique, or did not converge."""


class ConsistencyError(RuntimeError):
    """The same event as a :class:`ConsistencyWarning`, in a run that was told to stop."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which is not installed. Run: python -m pip install {module} "
            f'(or, in a clone of crowdlib: python -m pip install ".[{extra}]")'
        ) from error
