"""The ``KEY=VALUE`` settings of the command line."""

from collections.abc import Iterable
from typing import Any

from crowdlib._errors import InputError


def split_setting(text: str) -> tuple[str, str]:
    """The dotted key of a setting, and its value as typed."""
    key, _, value = text.partition("=")
    if not key.strip() or not value.strip():
        raise InputError(f"{text!r} is not KEY=VALUE. Write, for example, numerics.cell_size=0.25")
    return key.strip(), value.strip()


def parse_value(text: str) -> Any:
    """A number, None for ``none``, a list or mapping in YAML's brackets, or else the text."""
    from crowdlib._scenario.values import NUMBER
    from crowdlib._scenario.yaml_text import Document

    text = text.strip()
    if NUMBER.fullmatch(text):
        return int(text) if text.isdecimal() else float(text)
    if text.lower() in ("none", "null"):
        return None
    return Document(text, repr(text)).content if text.startswith(("[", "{")) else text


def parse_settings(texts: Iterable[str]) -> dict[str, Any]:
    """The changes for ``Scenario.replace``."""
    changes = {}
    for key, value in map(split_setting, texts):
        if key in changes:
            raise InputError(f"{key} is set twice. Remove one of the settings.")
        changes[key] = parse_value(value)
    return changes
