"""The plain values of a scenario (numbers, words, names, lists) and its error messages."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from crowdlib._checks import finite, positive
from crowdlib._errors import InputError, brief, suggest
from crowdlib._models.tables import Row

KeyPath = tuple[str | int, ...]
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class KeyProblem(InputError):
    """A fault at ``path``, counted from the part that found it."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path


def fold(word: object) -> str:
    """A key or a choice, whatever its letter case and word separator."""
    return re.sub(r"[-\s]+", "_", str(word).strip().lower())


def number(value: object) -> float:
    """A finite number, which may come as text with a decimal point or comma."""
    if isinstance(value, str):
        text = value.strip().replace("\N{MINUS SIGN}", "-")
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", text):
            raise InputError(
                f"the comma in {text} may mark decimals or thousands. "
                f"Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
        if not NUMBER.fullmatch(text := text.replace(",", ".")):
            raise InputError(
                f"the value must be a finite number with no unit, such as 2, not {brief(value)}."
            )
        value = float(text)
    elif isinstance(value, int) and abs(value) > 1e308:
        value = float("inf")
    return finite("the value", value)


def whole(value: object) -> int:
    """A whole number above zero."""
    if not (result := positive("the value", number(value))).is_integer():
        raise InputError(f"the value must be a whole number, not {result:g}.")
    return int(result)


def name(value: object) -> str:
    """The name of an exit or a crowd, with its accents composed."""
    if isinstance(value, bool) or not isinstance(value, str | Integral):
        raise InputError(f"a name must be text, not {brief(value)}. Put it in quotes.")
    text = unicodedata.normalize("NFC", str(value)).strip()
    if not text or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise InputError(f"a name must be printable text on one line, not {brief(value)}.")
    return text


def named(value: object) -> dict[str, Any]:
    """A mapping with at least one entry and no name twice."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(f"expected one or more entries like 'name: ...', not {brief(value)}.")
    entries = {}
    for key, entry in value.items():
        if name(key) in entries:
            raise KeyProblem("this name is given twice. Rename one of them.", name(key))
        entries[name(key)] = entry
    return entries


def listed(value: object) -> tuple[Any, ...]:
    """A list, for which a single item may stand."""
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        return tuple(value)
    return (value,)


def one_of(*choices: str) -> BeforeValidator:
    """Accept one of a few words."""

    def choose(value: object) -> str:
        if fold(value) not in choices:
            raise InputError(f"{brief(value)} is not a choice. {suggest(value, choices)}")
        return fold(value)

    return BeforeValidator(choose)


def row(value: object) -> Row:
    """Numbers, as a list or as text with spaces between them."""
    if isinstance(value, Row):
        return value
    items: Any = value.split() if isinstance(value, str) else value
    if isinstance(items, Mapping) or not np.iterable(items):
        raise InputError(f"expected a list of numbers, not {brief(value)}.")
    with suppress(ValueError, TypeError):  # the quick way; the slow one names the fault
        array = np.array(items, dtype=float if isinstance(value, str) else None)
        if array.ndim == 1 and array.dtype.kind in "iuf" and np.isfinite(array).all():
            return Row(array)
    return Row([number(item) for item in items])


def rows(value: object) -> tuple[Row, ...]:
    """A list of rows of numbers, or text with one on each line."""
    items: Any = value.strip().splitlines() if isinstance(value, str) else value
    if isinstance(items, Mapping) or not np.iterable(items):
        raise InputError(f"expected a list of rows of numbers, not {brief(value)}.")
    return tuple(map(row, np.asarray(items) if hasattr(items, "__array__") else items))


Numbers = Annotated[Row, PlainValidator(row)]
NumberRows = Annotated[tuple[Row, ...], PlainValidator(rows)]
Positive = Annotated[float, BeforeValidator(lambda v: positive("the value", number(v)))]
NonNegative = Annotated[
    float, BeforeValidator(lambda v: positive("the value", number(v), or_zero=True))
]
Whole = Annotated[int, BeforeValidator(whole)]
Name = Annotated[str, BeforeValidator(name)]


class Part(BaseModel):
    """A frozen group of keys. A key that is left empty takes its default."""

    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _read_keys(cls, given: object) -> dict[str, Any]:
        fields = cls.model_fields
        if not isinstance(given, Mapping | cls):
            raise InputError(f"expected keys ({', '.join(fields)}), not {brief(given)}.")
        keys: dict[str, Any] = {}
        for key, value in cls._admit(dict(given)).items():
            if fold(key) not in fields:
                raise KeyProblem(f"unknown key. {suggest(key, fields)}", str(key))
            if fold(key) in keys:
                raise KeyProblem("this key is given twice. Remove one of them.", str(key))
            says_none = isinstance(value, str) and fold(value) == "none"
            keys[fold(key)] = None if says_none and fields[fold(key)].default is None else value
        return cls._complete({key: value for key, value in keys.items() if value is not None})

    @classmethod
    def _admit(cls, keys: dict[Any, Any]) -> dict[Any, Any]:
        """Look at the keys before unknown ones are refused."""
        return keys

    @classmethod
    def _complete(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Fill in the defaults that depend on other keys."""
        return keys


def problems(error: ValidationError) -> dict[str, list[KeyPath]]:
    """Each fault that pydantic collected, with the paths of the keys that have it."""
    found: dict[str, list[KeyPath]] = {}
    for item in error.errors():
        cause = item.get("ctx", {}).get("error")
        message = str(cause or item["msg"])
        if item["type"] == "missing":
            message = "this key is required. Add it."
        found.setdefault(message, []).append((*item["loc"], *getattr(cause, "path", ())))
    return found


def dotted(path: KeyPath) -> str:
    """A key path as users write it."""
    return ".".join(map(str, path)) or "scenario"
