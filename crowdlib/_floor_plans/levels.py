"""Tell the storeys of a drawing apart, and keep those that are wanted."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from crowdlib._errors import InputError, report
from crowdlib._floor_plans.drawings import Mark

_STOREY = 2.0  # m; flat shapes that differ less in height are on one level
_NUMBER = r"\s*([-+]?\d+(?:\.\d+)?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:(?:[-\N{{EN DASH}}]|\.\.|to){_NUMBER})?")


def with_levels(marks: list[Mark], metres: float) -> list[Mark]:
    """Where a file names no levels, each group of heights is one, named by its lowest in m.

    The top and the foot of a wall have the same plan, and are one level.
    """
    flat = [mark for mark in marks if mark.height is not None and mark.text is None]
    heights = np.unique([mark.height * metres for mark in flat if mark.height is not None])
    floors = heights[np.diff(heights, prepend=-np.inf) >= _STOREY]
    if len(floors) < 2 or any(mark.levels for mark in marks):
        return marks

    def level(mark: Mark) -> tuple[str, ...]:
        if mark.height is None:
            return ()
        below = max(int(np.searchsorted(floors, mark.height * metres + 1e-6)) - 1, 0)
        return (f"{round(floors[below], 2) + 0:g}",)

    plans: dict[tuple[str, ...], set[bytes]] = {}
    for mark in flat:
        plans.setdefault(level(mark), set()).add(shapely.force_2d(mark.shape).normalize().wkb)
    if len(set(map(frozenset, plans.values()))) == 1:
        return marks
    return [replace(mark, levels=level(mark)) for mark in marks]


def level_names(marks: list[Mark]) -> list[str]:
    return list(dict.fromkeys(level for mark in marks for level in mark.levels))


def on_levels(marks: list[Mark], wanted: Sequence[str]) -> list[Mark]:
    """The marks on the wanted levels, with those that are on none in particular."""
    found, kinds = level_names(marks), {mark.levels for mark in marks if mark.levels}
    if not wanted:
        if kinds and not any(all(_is_on(kind, [name]) for kind in kinds) for name in found):
            listed = ", ".join(found)
            first = min(found, key=lambda name: isinstance(_key(name), str))
            raise InputError(
                f"it has shapes on the levels {listed}, and a scenario has one floor. Choose with "
                f"level: {first}, or merge them with level: [{listed}]."
            )
        return marks
    kept = {kind for kind in kinds if _is_on(kind, wanted)}
    mentions = re.compile(rf"(?<!\w)({'|'.join(map(re.escape, wanted))})(?!\w)", re.IGNORECASE)
    for name in sorted({name for kind in kinds - kept for name in kind}):
        if not _spans(name) and mentions.search(name):
            report(
                f"Left out the shapes on the level {name!r}, which is no number or range such as "
                "0-2. If they belong to this floor, add it to level."
            )
    return [mark for mark in marks if not mark.levels or mark.levels in kept]


def _is_on(levels: tuple[str, ...], wanted: Sequence[str]) -> bool:
    keys = set(map(_key, wanted))
    numbers = [key for key in keys if isinstance(key, float)]
    spans = [span for level in levels for span in _spans(level)]
    return bool(keys & set(map(_key, levels))) or any(
        low <= number <= high for low, high in spans for number in numbers
    )


def _spans(level: str) -> list[tuple[float, float]]:
    """The lowest and the highest of each range in a name such as -2--1,3. But 1,5 may be a half."""
    parts = [_RANGE.fullmatch(part) for part in level.replace("\N{MINUS SIGN}", "-").split(",")]
    if not all(parts) or re.fullmatch(r"-?\d+,5", level):
        return []
    ends = [(float(part[1]), float(part[2] or part[1])) for part in parts if part]
    return [(min(pair), max(pair)) for pair in ends]


def _key(level: str) -> str | float:
    try:
        return float(level)
    except ValueError:
        return level.casefold()
