"""The groups of keys inside a scenario: crowds, model and numerics."""

import dataclasses
import math
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from crowdlib._errors import InputError
from crowdlib._models.penalties import ExponentialPenalty, LinearPenalty, SquaredPenalty
from crowdlib._models.speed_laws import DrakeSpeed, LinearSpeed, SpeedLaw, WeidmannSpeed
from crowdlib._scenario.shape_keys import Area, Line
from crowdlib._scenario.values import (
    KeyProblem,
    Name,
    NonNegative,
    Part,
    Positive,
    Whole,
    fold,
    listed,
    one_of,
)

if TYPE_CHECKING:
    from crowdlib._models.sector import SensorySector

SPEED_LAWS: dict[str, type[SpeedLaw]] = {
    "drake": DrakeSpeed,
    "linear": LinearSpeed,
    "weidmann": WeidmannSpeed,
}
PENALTIES: dict[str, type[ExponentialPenalty]] = {
    "squared": SquaredPenalty,
    "linear": LinearPenalty,
}
MAX_HEADINGS = 1024


def law_defaults(law: object) -> dict[str, Any]:
    """The parameters of a speed law with their defaults; nothing for an unknown law."""
    known = SPEED_LAWS.get(fold(law))
    return dataclasses.asdict(known()) if known else {}


class Start(Part):
    """People spread evenly over an area: a head count, or a density in people/m²."""

    area: Area
    people: NonNegative | None = None
    density: NonNegative | None = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.people is None) == (self.density is None):
            fault = "neither is given" if self.people is None else "both are given"
            raise InputError(f"give either people (a head count) or density (people/m²); {fault}.")
        return self


class Inflow(Part):
    """People who enter across a line, at a rate in people/(m s), between two times in s."""

    line: Line
    rate: NonNegative
    since: NonNegative = 0.0
    until: NonNegative | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.until is not None and self.until <= self.since:
            raise KeyProblem(f"{self.until:g} s must be after since ({self.since:g} s).", "until")
        return self


class Crowd(Part):
    """People who share their exits and their free speed."""

    exits: Annotated[tuple[Name, ...], BeforeValidator(listed)] | None = None
    free_speed: Positive | None = None
    start: Annotated[tuple[Start, ...], BeforeValidator(listed)] = ()
    inflows: Annotated[tuple[Inflow, ...], BeforeValidator(listed)] = ()

    @model_validator(mode="after")
    def _has_people_and_exits(self) -> Self:
        if not self.start and not self.inflows:
            raise InputError("this crowd has nobody in it. Give it start or inflows.")
        if self.exits == ():
            raise KeyProblem("the list is empty. Name an exit, or leave it out for all.", "exits")
        if self.exits and len(set(self.exits)) < len(self.exits):
            raise KeyProblem("an exit is listed twice. Remove the repeat.", "exits")
        return self


class Speed(Part):
    """The speed law and its parameters. Those of the other laws are None."""

    law: Annotated[str, one_of(*SPEED_LAWS)] = "drake"
    free_speed: Positive = 1.0
    alpha: Positive | None = None
    max_density: Positive | None = None
    gamma: Positive | None = None

    @classmethod
    def _complete(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return law_defaults(keys.get("law", "drake")) | keys

    @model_validator(mode="after")
    def _own_parameters(self) -> Self:
        own = law_defaults(self.law)
        for key, value in self:
            if key != "law" and key not in own and value is not None:
                owners = " or ".join(law for law in SPEED_LAWS if key in law_defaults(law))
                raise KeyProblem(
                    f"this belongs to the {owners} law, but the law is {self.law}, which takes "
                    f"{', '.join(own)}. Remove it or change the law.",
                    key,
                )
        return self

    def build(self) -> SpeedLaw:
        """The law as a function of density."""
        return SPEED_LAWS[self.law](**{key: getattr(self, key) for key in law_defaults(self.law)})


class Penalty(Part):
    """The slow-down of people who walk against another crowd."""

    law: Annotated[str, one_of(*PENALTIES)] = "squared"
    beta: NonNegative

    def build(self) -> ExponentialPenalty:
        """The penalty as a function of density and angle."""
        return PENALTIES[self.law](self.beta)


class Sensing(Part):
    """The sector in which people see, and shy away from, those ahead of them."""

    strength: NonNegative
    radius: Positive
    angle: Positive
    cutoff: Positive | None = None
    method: Annotated[str, one_of("linear", "quadrature")] = "quadrature"

    @model_validator(mode="after")
    def _in_radians(self) -> Self:
        if self.angle > math.tau:
            raise KeyProblem(
                f"the angle is in radians, at most 2π. For {self.angle:g} degrees, "
                f"write {math.radians(self.angle):.4f}.",
                "angle",
            )
        return self

    def build(self) -> "SensorySector":
        """The sector, which gives the interaction velocity."""
        from crowdlib._models.sector import SensorySector

        return SensorySector(
            strength=self.strength, radius=self.radius, angle=self.angle, cutoff=self.cutoff
        )


class Model(Part):
    """How people walk and plan."""

    speed: Speed = Field(default_factory=Speed)
    penalty: Penalty | None = None
    planning: Annotated[str, one_of("optimal", "gradient")] = "optimal"
    discomfort: NonNegative = 0.0
    sensing: Sensing | None = None

    @model_validator(mode="after")
    def _sensing_stands_alone(self) -> Self:
        if self.sensing and self.penalty:
            raise KeyProblem("sensing and penalty are separate models. Remove one.", "sensing")
        if self.sensing and self.planning != "optimal":
            raise KeyProblem("sensing needs optimal planning. Write optimal.", "planning")
        return self


class Numerics(Part):
    """The grid, the schemes and what is saved."""

    cell_size: Positive = 0.5
    transport: Annotated[str, one_of("godunov", "lax_friedrichs", "muscl")] = "godunov"
    coupling: Annotated[str, one_of("best_reply", "pointwise", "lagged")] = "best_reply"
    headings: Whole = 64
    save_every: Positive = 1.0
    time_step: Positive | None = None
    gap_tolerance: Positive = 1e-3
    on_inconsistency: Annotated[str, one_of("warn", "stop")] = "warn"

    @model_validator(mode="after")
    def _enough_headings(self) -> Self:
        if self.headings % 4 or self.headings > MAX_HEADINGS:
            message = f"use a multiple of 4, at most {MAX_HEADINGS}, not {self.headings}."
            raise KeyProblem(message, "headings")
        return self
