"""The groups of keys inside a scenario: crowds, model and numerics."""

from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from crowdlib._checks import positive
from crowdlib._errors import InputError
from crowdlib._models.speed_laws import DrakeSpeed
from crowdlib._scenario.fields import Density
from crowdlib._scenario.laws import AnyPenalty, AnySector, AnySpeed
from crowdlib._scenario.shape_keys import Area, Line, SourceArea, ZoneArea
from crowdlib._scenario.values import (
    KeyProblem,
    Name,
    NonNegative,
    Numbers,
    Part,
    Positive,
    Whole,
    listed,
    number,
    one_of,
)

MAX_HEADINGS = 1024
MAX_REACH = 20.0  # m
MAX_DOOR_FLOW = 10.0  # people/(m s)
MAX_SPEED_FACTOR = 5.0


class Start(Part):
    """People on an area, by default the floor: a head count, or a density in people/m².

    They set off at ``since``, or evenly from then to ``until``, in s.
    """

    area: Area | None = None
    people: NonNegative | None = None
    density: Density | None = None
    since: NonNegative = 0.0
    until: NonNegative | None = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.people is None) == (self.density is None):
            fault = "neither is given" if self.people is None else "both are given"
            raise InputError(f"give either people (a head count) or density (people/m²); {fault}.")
        return self

    @model_validator(mode="after")
    def _times(self) -> Self:
        if self.until != self.since:
            _in_order(self.since, self.until)
        return self


def _in_order(since: float, until: float | None) -> None:
    if until is not None and until <= since:
        raise KeyProblem(f"{until:g} s must be after since ({since:g} s).", "until")


class RateTable(Part):
    """A rate at some times in s: straight between them, and zero outside them."""

    time: Numbers
    value: Numbers

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if len(self.time) < 2:
            raise KeyProblem("give two or more times, or write the rate as one number.", "time")
        if len(late := np.flatnonzero(np.diff(self.time) <= 0)):
            raise KeyProblem(
                f"the times must rise, but {self.time[late[0] + 1]:g} s follows "
                f"{self.time[late[0]]:g} s. For a jump, put its two times a moment apart.",
                "time",
            )
        if len(self.value) != len(self.time):
            message = f"give one for each of the {len(self.time)} times, not {len(self.value)}."
            raise KeyProblem(message, "value")
        for key, numbers in ("time", self.time), ("value", self.value):
            if min(numbers) < 0:
                raise KeyProblem(f"each must be zero or more, not {min(numbers):g}.", key)
        return self


def _rate(value: object) -> float | RateTable:
    if isinstance(value, Mapping | RateTable):
        return RateTable.model_validate(value)
    if callable(value) or isinstance(value, list | tuple):
        raise InputError("give a number, or a table such as {time: [0, 10], value: [0, 0.5]}.")
    return positive("the value", number(value), or_zero=True)


class Inflow(Part):
    """People who enter across a line or over an area, per m or m² and second, between two times."""

    line: Line | None = None
    area: SourceArea | None = None
    rate: Annotated[float | RateTable, PlainValidator(_rate)]
    since: NonNegative = 0.0
    until: NonNegative | None = None
    spread: Annotated[str, one_of("even", "quickest")] = "even"

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.line is None) == (self.area is None):
            fault = "neither is given" if self.line is None else "both are given"
            raise InputError(f"give either line (an entrance) or area (a source); {fault}.")
        return self

    @model_validator(mode="after")
    def _times(self) -> Self:
        _in_order(self.since, self.until)
        if isinstance(self.rate, RateTable):
            first, last = self.rate.time[0], self.rate.time[-1]
            if self.since >= last or (self.until or last) <= first:
                raise KeyProblem(
                    f"the table runs from {first:g} to {last:g} s, and since and until leave none "
                    "of it. Count its times from the start of the run.",
                    "rate",
                )
        return self


class Zone(Part):
    """An area in which every speed, and so the capacity, is multiplied by a factor."""

    area: ZoneArea
    speed_factor: Positive

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if self.speed_factor > MAX_SPEED_FACTOR:
            raise KeyProblem(
                f"no floor makes people {self.speed_factor:g} times as fast; the limit is "
                f"{MAX_SPEED_FACTOR:g}. If that is in per cent, write {self.speed_factor / 100:g}.",
                "speed_factor",
            )
        return self


class Closure(Part):
    """An exit that is shut between two times in s."""

    exit: Name
    since: NonNegative = 0.0
    until: NonNegative | None = None

    @model_validator(mode="after")
    def _times(self) -> Self:
        _in_order(self.since, self.until)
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


class Model(Part):
    """How people walk and plan."""

    speed: AnySpeed = Field(default_factory=DrakeSpeed)
    penalty: AnyPenalty | None = None
    planning: Annotated[str, one_of("optimal", "gradient", "anticipating")] = "optimal"
    discomfort: NonNegative = 0.0
    sensing: AnySector | None = None
    passing: NonNegative = 0.0
    mixing: NonNegative = 0.0
    door_flow: Positive | None = None
    reach: NonNegative = 0.0

    @model_validator(mode="after")
    def _is_plausible(self) -> Self:
        if self.door_flow and self.door_flow > MAX_DOOR_FLOW:
            raise KeyProblem(
                f"no door passes {self.door_flow:g} people per metre and second; the limit is "
                f"{MAX_DOOR_FLOW:g}. If that is per minute, as in the building codes, write "
                f"{self.door_flow / 60:.3g}.",
                "door_flow",
            )
        if self.reach > MAX_REACH:
            raise KeyProblem(
                f"{self.reach:g} m is farther than anyone minds another crowd; the limit is "
                f"{MAX_REACH:g} m. Give it in metres, such as 1.",
                "reach",
            )
        return self

    @model_validator(mode="after")
    def _sensing_stands_alone(self) -> Self:
        if self.sensing and self.penalty:
            raise KeyProblem("sensing and penalty are separate models. Remove one.", "sensing")
        if self.sensing and self.planning != "optimal":
            raise KeyProblem("sensing needs optimal planning. Write optimal.", "planning")
        if self.sensing and self.reach:
            message = "reach is for other crowds, and sensing has one. Use sensing.radius instead."
            raise KeyProblem(message, "reach")
        return self


class Numerics(Part):
    """The grid, the schemes and what is saved."""

    cell_size: Positive = 0.5
    transport: Annotated[str, one_of("godunov", "lax_friedrichs", "muscl")] = "muscl"
    order: Whole = 1
    coupling: Annotated[str, one_of("best_reply", "pointwise", "lagged")] = "best_reply"
    headings: Whole = 64
    save_every: Positive = 1.0
    time_step: Positive | None = None
    gap_tolerance: Positive = 1e-3
    game_tolerance: Positive = 0.01
    max_rounds: Whole = 200
    on_inconsistency: Annotated[str, one_of("warn", "stop")] = "warn"

    @model_validator(mode="after")
    def _known_order(self) -> Self:
        if self.order > 2:
            raise KeyProblem(f"plans are of order 1 or 2, not {self.order}.", "order")
        return self

    @model_validator(mode="after")
    def _enough_headings(self) -> Self:
        if self.headings % 4 or self.headings > MAX_HEADINGS:
            message = f"use a multiple of 4, at most {MAX_HEADINGS}, not {self.headings}."
            raise KeyProblem(message, "headings")
        return self

    @model_validator(mode="after")
    def _tolerance_is_a_share(self) -> Self:
        if self.game_tolerance >= 1:
            message = f"this is a share, so it must be below 1. For {self.game_tolerance:g}%, write"
            raise KeyProblem(f"{message} {self.game_tolerance / 100:g}.", "game_tolerance")
        return self
