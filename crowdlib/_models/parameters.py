"""What speed laws, penalties and the sector have in common as the values of a scenario."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any, Self


class Parameters:
    """The base of a dataclass whose ``dict()`` holds its keys in a scenario."""

    def __iter__(self: Any) -> Iterator[tuple[str, Any]]:
        if hasattr(self, "law"):
            yield "law", self.law
        for field in fields(self):
            yield field.name, getattr(self, field.name)

    def build(self) -> Self:
        """Return this law or penalty unchanged, for programs that build it from a scenario.

        New code needs no such call: ``scenario.model.speed`` and ``.penalty`` are ready to use.
        """
        return self
