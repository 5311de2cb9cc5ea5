"""The validated description of a run."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from crowdlib._errors import InputError, brief, suggest
from crowdlib._floor_plans.openings import with_doorways
from crowdlib._scenario import yaml_text
from crowdlib._scenario.editing import change, plain, retyped
from crowdlib._scenario.fields import sample_density
from crowdlib._scenario.parts import Closure, Crowd, Model, Numerics, Zone
from crowdlib._scenario.plausibility import (
    check_densities,
    check_placement,
    check_speeds,
    free_floor,
)
from crowdlib._scenario.shape_keys import (
    CountingLines,
    Exits,
    Floor,
    Obstacles,
    Reading,
    close_walls,
)
from crowdlib._scenario.values import (
    NUMBER,
    KeyPath,
    KeyProblem,
    Part,
    Positive,
    Whole,
    dotted,
    fold,
    listed,
    named,
    problems,
)

FORMAT = 1
_MAX_REPORTED = 8


class Scenario(Part):
    """A floor plan, its crowds, their model and the numerics: all that a run needs.

    The keywords are the keys of a scenario file, with nested parts as dicts. ``walkable``,
    ``exits``, ``crowds`` and ``duration`` (in s) are required. A shape, in metres, is a shapely
    object, WKT, or ``{"file": ..., "layer": ..., "units": ...}``. ``walkable`` may be a list of
    shapes, and may name a file's ``"walls"`` in place of a layer. Each key becomes a read-only
    attribute, with its default filled in. Bad input raises :class:`InputError`.

    Under ``model``, ``speed``, ``penalty`` and ``sensing`` may be the library's own objects, and
    as attributes they always are. ``speed`` may also be a function of density that gives m/s, and
    ``penalty`` a function of density and angle that gives the factor on it. A start's ``density``
    may be a function of x and y, or a DataArray. A function is sampled into a table at once.

    >>> room = Scenario(
    ...     duration=60,
    ...     walkable="POLYGON ((0 0, 10 0, 10 6, 0 6, 0 0))",
    ...     exits={"door": "LINESTRING (10 2, 10 4)"},
    ...     crowds={"A": {"start": [{"area": "POLYGON ((1 1, 5 1, 5 5, 1 1))", "people": 12}]}},
    ... )
    >>> room.walkable.area, room.model.speed.law
    (60.0, 'drake')
    """

    format: Whole = FORMAT
    duration: Positive
    walkable: Floor
    obstacles: Obstacles = Field((), validate_default=True)
    exits: Exits
    crowds: Annotated[dict[str, Crowd], BeforeValidator(named)]
    closures: Annotated[tuple[Closure, ...], BeforeValidator(listed)] = ()
    zones: Annotated[tuple[Zone, ...], BeforeValidator(listed)] = ()
    lines: CountingLines = Field(default_factory=dict)
    model: Model = Field(default_factory=Model)
    numerics: Numerics = Field(default_factory=Numerics)

    def __init__(self, /, **keys: Any) -> None:
        _fill(self, keys, Reading(), lambda path: "")

    @classmethod
    def _admit(cls, keys: dict[Any, Any]) -> dict[Any, Any]:
        for key, value in keys.items():
            if fold(key) == "format" and NUMBER.fullmatch(str(value)) and float(value) > FORMAT:
                raise KeyProblem(
                    f"this scenario has format {value}, but this crowdlib reads only up to "
                    f"{FORMAT}. Install a newer crowdlib.",
                    "format",
                )
        return keys

    @model_validator(mode="after")
    def _parts_agree(self, info: ValidationInfo) -> Self:
        if info.context and info.context.walls:
            self._close_walls(info)
        if info.context and info.context.is_draft:
            return self
        if info.context and info.context.plans:
            doors = [*self.exits.values(), *self._of_crowds("line")]
            vars(self).update(obstacles=tuple(with_doorways(o, doors) for o in self.obstacles))
        for name, crowd in self.crowds.items():
            for wanted in crowd.exits or ():
                if wanted not in self.exits:
                    message = f"no exit is named {wanted!r}. {suggest(wanted, self.exits)}"
                    raise KeyProblem(message, "crowds", name, "exits")
        for index, closure in enumerate(self.closures):
            if closure.exit not in self.exits:
                message = f"no exit is named {closure.exit!r}. {suggest(closure.exit, self.exits)}"
                raise KeyProblem(message, "closures", index, "exit")
        count = len(self.crowds)
        if self.model.sensing and count != 1:
            message = f"sensing is a model of one crowd, not {count}. Merge them or use a penalty."
            raise KeyProblem(message, "model", "sensing")
        if self.model.planning == "anticipating":
            self._check_game()
        if self.numerics.coupling == "pointwise" and count != 2:
            message = f"pointwise needs exactly two crowds, not {count}. Use best_reply."
            raise KeyProblem(message, "numerics", "coupling")
        if self.numerics.coupling == "pointwise" and self.model.planning != "optimal":
            message = "pointwise needs optimal planning. Use best_reply or lagged with gradient."
            raise KeyProblem(message, "numerics", "coupling")
        speeds = (crowd.free_speed or self.model.speed.free_speed for crowd in self.crowds.values())
        if self.model.passing >= (slowest := min(speeds)) and count > 1:
            message = (
                f"{self.model.passing:g} m/s is the speed in a crush, so it must be below every "
                f"crowd's free speed, and the least is {slowest:g} m/s. Lower it."
            )
            raise KeyProblem(message, "model", "passing")
        check_speeds(self.model, self.crowds)
        check_placement(self.walkable, dict(self._placed()), self.numerics.cell_size)
        self._sample_functions()
        check_densities(self.walkable, self.obstacles, self.crowds, self.model.speed.max_density)
        return self

    def _placed(self) -> Iterator[tuple[KeyPath, Any]]:
        """The shapes that belong on the floor."""
        for key in "exits", "lines":
            yield from (((key, name), shape) for name, shape in getattr(self, key).items())
        yield from ((("zones", index, "area"), zone.area) for index, zone in enumerate(self.zones))
        for name, crowd in self.crowds.items():
            for key, kind in ("start", "area"), ("inflows", "area"), ("inflows", "line"):
                for index, item in enumerate(getattr(crowd, key)):
                    if shape := getattr(item, kind):
                        yield ("crowds", name, key, index, kind), shape

    def _of_crowds(self, kind: str) -> list[Any]:
        """The lines or the areas where people come in or start."""
        return [shape for path, shape in self._placed() if path[::4] == ("crowds", kind)]

    def _check_game(self) -> None:
        if self.numerics.transport == "lax_friedrichs":
            message = (
                "lax_friedrichs spreads people whichever way they head, which anticipating "
                "planners cannot foresee. Use muscl or godunov."
            )
            raise KeyProblem(message, "numerics", "transport")
        if self.numerics.coupling != "best_reply":
            message = (
                f"{self.numerics.coupling} settles the headings of one moment, and anticipating "
                "settles those of the whole run. Use best_reply."
            )
            raise KeyProblem(message, "numerics", "coupling")
        if self.numerics.order != 1:
            raise KeyProblem("anticipating plans are of first order. Write 1.", "numerics", "order")

    def _close_walls(self, info: ValidationInfo) -> None:
        entrances, starts = self._of_crowds("line"), self._of_crowds("area")
        floor, thin_walls, exits = close_walls(info, self.exits, entrances, starts)
        vars(self).update(walkable=floor, obstacles=(*self.obstacles, *thin_walls), exits=exits)

    def _sample_functions(self) -> None:
        """Put a table in the place of each start density that was given as a function."""
        for name, crowd in self.crowds.items():
            starts = list(crowd.start)
            for index, start in enumerate(starts):
                if callable(start.density):
                    area = free_floor(self.walkable, self.obstacles) & (start.area or self.walkable)
                    try:
                        table = sample_density(
                            start.density, self.walkable.bounds, area, self.numerics.cell_size
                        )
                    except InputError as error:
                        raise KeyProblem(
                            str(error), "crowds", name, "start", index, "density"
                        ) from error
                    starts[index] = start.model_copy(update={"density": table})
            self.crowds[name] = crowd.model_copy(update={"start": tuple(starts)})

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A validated copy with some keys changed, each named by its dotted path.

        List items are counted from 0. Missing optional parts are created. ``None`` restores a
        key's default, or removes an exit, a line, a crowd or a list item. A new speed law keeps
        the parameters that it shares with the old one, and ``people`` displaces ``density``.

        >>> from crowdlib import load_scenario
        >>> load_scenario("lanes").replace({"model.penalty.beta": 0.3}).model.penalty.beta
        0.3
        """
        if not isinstance(changes, Mapping):
            raise InputError(f"replace takes a dict like {{'duration': 60}}, not {brief(changes)}.")
        keys = plain(self)
        change(keys, changes)
        return Scenario(**keys)

    def to_yaml(self) -> str:
        """The text of a scenario file that loads as an equal scenario and needs no other file.

        >>> from crowdlib import load_scenario
        >>> load_scenario("lanes").to_yaml().splitlines()[0]
        'format: 1'
        """
        return yaml_text.write(plain(self))


def _fill(
    scenario: Scenario, keys: object, reading: Reading, where: Callable[[KeyPath], str]
) -> None:
    try:
        Scenario.__pydantic_validator__.validate_python(
            keys, self_instance=scenario, context=reading
        )
    except ValidationError as error:
        lines = [
            f"{where(path)}{dotted(path)}: {message}"
            + (f" The same goes for {', '.join(map(dotted, others[:5]))}." if others else "")
            for message, (path, *others) in problems(error).items()
        ]
        if len(lines) > _MAX_REPORTED:
            lines[_MAX_REPORTED:] = [f"... and {len(lines) - _MAX_REPORTED} more."]
        raise InputError("\n".join(lines)) from None


def from_yaml(
    text: str, origin: str, folder: Path, changes: Mapping[str, Any] | None = None
) -> Scenario:
    """The scenario in a text, with any changes made. Paths start at ``folder``.

    Errors name ``origin`` and the line.
    """
    document = yaml_text.Document(text, origin)
    keys, later, doors = retyped(document.content, changes or {})
    scenario = Scenario.__new__(Scenario)
    _fill(scenario, keys, Reading(folder, doors, is_draft=bool(later)), document.where)
    if later:
        change(keys := plain(scenario), later)
        _fill(scenario, keys, Reading(folder), document.where)
    return scenario
