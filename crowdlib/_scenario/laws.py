"""The keys that hold a speed law, a penalty or a sector: as keys, objects or functions.

Whatever is given, a scenario holds one of the library's own objects.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Annotated, Any, cast

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from crowdlib._checks import positive
from crowdlib._errors import InputError
from crowdlib._models.penalties import (
    LinearPenalty,
    Penalty,
    SquaredPenalty,
    TeardropPenalty,
    check_penalty,
)
from crowdlib._models.penalty_tables import TabulatedPenalty, as_table
from crowdlib._models.sector import SensorySector
from crowdlib._models.speed_laws import (
    DrakeSpeed,
    LinearSpeed,
    SpeedLaw,
    TabulatedSpeed,
    WeidmannSpeed,
    tabulate_speed,
    warn_of_shape,
)
from crowdlib._models.tables import PACKED, Row
from crowdlib._scenario.values import (
    KeyProblem,
    NonNegative,
    NumberRows,
    Numbers,
    Part,
    Positive,
    fold,
    one_of,
)

Laws = Mapping[str, Any]
SPEED_LAWS: Laws = {
    kind.law: kind for kind in (DrakeSpeed, LinearSpeed, WeidmannSpeed, TabulatedSpeed)
}
PENALTIES: Laws = {
    kind.law: kind for kind in (SquaredPenalty, LinearPenalty, TeardropPenalty, TabulatedPenalty)
}


class SpeedKeys(Part):
    """The keys of all speed laws together."""

    law: Annotated[str, one_of(*SPEED_LAWS)] = "drake"
    free_speed: Positive | None = None
    alpha: Positive | None = None
    max_density: Positive | None = None
    gamma: Positive | None = None
    density: Numbers | None = None
    speed: Numbers | None = None


class PenaltyKeys(Part):
    """The keys of all penalties together."""

    law: Annotated[str, one_of(*PENALTIES)] = "squared"
    beta: NonNegative | None = None
    c: NonNegative | None = None
    density: Numbers | None = None
    angle: Numbers | None = None
    factor: NumberRows | None = None


class SectorKeys(Part):
    """The sector in which people see, and shy away from, those ahead of them."""

    strength: NonNegative
    radius: Positive
    angle: Positive
    cutoff: Positive | None = None
    method: Annotated[str, one_of("linear", "quadrature")] = "quadrature"


def parameters(laws: Laws, name: object) -> list[str]:
    """The keys of one law; none for an unknown one."""
    kind = laws.get(fold(name))
    return [field.name for field in dataclasses.fields(kind)] if kind else []


def as_keys(value: Any) -> dict[str, Any]:
    """The keys that stand for one of the library's objects in a file; none for anything else."""
    if type(value) not in (*SPEED_LAWS.values(), *PENALTIES.values(), SensorySector):
        return {}
    return {key: item for key, item in value if item is not None}


def _build(laws: Laws, keys: dict[str, Any]) -> Any:
    name = keys.pop("law")
    given, own = (
        {key: item for key, item in keys.items() if item is not None},
        parameters(laws, name),
    )
    for key in given:
        if key not in own:
            owners = " or ".join(law for law in laws if key in parameters(laws, law))
            raise KeyProblem(
                f"this belongs to the {owners} law, but the law is {name}, which takes "
                f"{', '.join(own)}. Remove it or change the law.",
                key,
            )
    for field in dataclasses.fields(laws[name]):
        if field.name not in given and field.default is dataclasses.MISSING:
            raise KeyProblem("this key is required. Add it.", field.name)
    return laws[name](**given)


def speed_law(value: object) -> SpeedLaw:
    if isinstance(value, type):
        raise InputError(f"this is a class. Give it its parameters: {value.__name__}().")
    if type(value) in SPEED_LAWS.values():
        return cast(SpeedLaw, value)
    if callable(value):
        law: Any = tabulate_speed(value)
    else:
        keys = dict(SpeedKeys.model_validate(value))
        if keys["law"] == "table" and keys["speed"] and (free_speed := keys.pop("free_speed")):
            scale = free_speed / positive("the speed on an empty floor", keys["speed"][0])
            keys["speed"] = Row(np.multiply(keys["speed"], scale))
        law = _build(SPEED_LAWS, keys)
    if isinstance(law, TabulatedSpeed):
        warn_of_shape(law)
    return law


def _penalty(value: Any, info: Any) -> Penalty:
    if type(value) in PENALTIES.values():
        return value
    if not callable(value):
        return _build(PENALTIES, dict(PenaltyKeys.model_validate(value)))
    check_penalty(value)
    jam = getattr(info.data.get("speed"), "max_density", None)
    return as_table(lambda density, angle: value(density, angle), min(jam or PACKED, PACKED))


def _sector(value: object) -> SensorySector:
    if isinstance(value, SensorySector):
        value = dict(value)
    keys = SectorKeys.model_validate(value)
    if keys.angle > math.tau:
        raise KeyProblem(
            f"the angle is in radians, at most 2π. For {keys.angle:g} degrees, "
            f"write {math.radians(keys.angle):.4f}.",
            "angle",
        )
    return SensorySector(**dict(keys))


AnySpeed = Annotated[SpeedLaw, PlainValidator(speed_law), PlainSerializer(as_keys)]
AnyPenalty = Annotated[Penalty, PlainValidator(_penalty), PlainSerializer(as_keys)]
AnySector = Annotated[SensorySector, PlainValidator(_sector), PlainSerializer(as_keys)]
