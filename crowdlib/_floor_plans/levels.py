"""Tell the storeys of a drawing apart, and keep those that are wanted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from crowdlib._errors import InputError
from crowdlib._floor_plans.drawings import Mark

_STOREY = 2.0  # m; flat shapes that differ less in height are on one level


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
    found = level_names(marks)
    listed = ", ".join(found)
    if not wanted:
        if len({mark.levels for mark in marks if len(mark.levels) == 1}) > 1:
            raise InputError(
                f"it has shapes on the levels {listed}, and a scenario has one floor. Choose with "
                f"level: {found[0]}, or merge them with level: [{listed}]."
            )
        return marks
    keys = set(map(_key, wanted))
    return [mark for mark in marks if not mark.levels or keys & set(map(_key, mark.levels))]


def _key(level: str) -> str | float:
    try:
        return float(level)
    except ValueError:
        return level.casefold()
