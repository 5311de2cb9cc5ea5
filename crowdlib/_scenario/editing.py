"""Change one key, named by a dotted path, in a scenario held as plain dicts and lists."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from crowdlib._errors import InputError, suggest
from crowdlib._models.tables import Row
from crowdlib._scenario.laws import PENALTIES, SPEED_LAWS, as_keys, parameters
from crowdlib._scenario.shape_keys import FileShape, names_a_file
from crowdlib._scenario.values import Part, fold, name

_LISTS = ("start", "inflows", "closures")
_RIVALS = {"people": "density", "density": "people"}


def plain(value: Any) -> Any:
    """A copy made of dicts and lists, without the keys that are unset."""
    if isinstance(value, Part):
        return {key: plain(item) for key, item in value if item is not None and item != ()}
    if isinstance(value, Row):
        return value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value


def _next_key(node: Any, walked: list[Any], rest: str) -> tuple[Any, str]:
    """Split a path into its first key and what follows. Names may hold dots themselves."""
    head, _, tail = rest.partition(".")
    here = ".".join(map(str, walked))
    if isinstance(node, list):
        if not head.isdecimal() or int(head) > len(node):
            raise InputError(
                f"{here} is a list of {len(node)}, so a position from 0 must follow it "
                f"({len(node)} adds an item), not {head!r}."
            )
        return int(head), tail
    if not isinstance(node, dict):
        raise InputError(f"{here} is a single value with no key {head!r}. Set {here} itself.")
    if walked not in (["exits"], ["crowds"]):
        return fold(head), tail
    rest = name(rest)
    for known in sorted(node, key=len, reverse=True):
        if rest == known or rest.startswith(known + "."):
            return known, rest[len(known) + 1 :]
    if tail:
        raise InputError(f"{here}: nothing is named {head!r}. {suggest(head, node)}")
    return rest, ""


def _locate(keys: dict[str, Any], path: object) -> tuple[Any, list[Any]]:
    """The dict or list that holds a path's last key, made if need be, and the path's keys."""
    if not isinstance(path, str) or "" in path.split("."):
        raise InputError(f"{path!r} is not a key path. Write, for example, 'numerics.cell_size'.")
    node: Any = keys
    walked: list[Any] = []
    while True:
        key, path = _next_key(node, walked, path)
        walked.append(key)
        if isinstance(node, list) and key == len(node):
            node.append(None)
        if not path:
            return node, walked
        if (node[key] if isinstance(node, list) else node.get(key)) is None:
            node[key] = [] if key in (*_LISTS, "obstacles", "exits") else {}
        node[key] = as_keys(node[key]) or node[key]
        node = node[key]


def change(keys: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """Apply the changes, and drop the old keys that they make meaningless."""
    asked: set[tuple[Any, ...]] = set()
    for path, value in changes.items():
        node, walked = _locate(keys, path)
        *parents, key = walked
        asked.add(tuple(walked))
        stale: set[str] = set()
        if walked == ["model", "penalty", "law"] and fold(value) == "none":
            del keys["model"]["penalty"]
            continue
        if value is None and parents in (["exits"], ["crowds"]) and key not in node:
            raise InputError(f"{parents[0]}: nothing is named {key!r}. {suggest(key, node)}")
        if value is None and (isinstance(node, list) or parents in (["exits"], ["crowds"])):
            del node[key]
            continue
        if parents in (["model", "speed"], ["model", "penalty"]) and key == "law":
            laws = SPEED_LAWS if parents[1] == "speed" else PENALTIES  # the default comes first
            stale = set(node) - {"law", *parameters(laws, value or next(iter(laws)))}
        elif key in _RIVALS and parents[2:3] == ["start"] and value is not None:
            stale = {_RIVALS[key]}
        for old in stale:
            if (*parents, old) not in asked:
                node.pop(old, None)
        node[key] = plain(value)


def retyped(content: Any, changes: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A file's keys with changes made as if by hand, and the changes that must wait.

    Those are the ones to a single exit of a floor plan, which has no name until it is read.
    """
    if not isinstance(content, dict):
        return content, {}
    keys, now, later = _regular(content, ()), {}, {}
    in_a_file = isinstance(keys.get("exits"), dict) and names_a_file(keys["exits"])
    for path, value in changes.items():
        first, _, rest = path.partition(".")
        if (
            in_a_file
            and fold(first) == "exits"
            and rest
            and fold(rest) not in FileShape.model_fields
        ):
            later[path] = value
        else:
            now[path] = _from_here(value, fold(path.rpartition(".")[2]))
    change(keys, now)
    return keys, later


def _regular(value: Any, path: tuple[str, ...]) -> Any:
    """A copy with the keys folded, and with a list wherever one item stands for a list."""
    if isinstance(value, list):
        return [_regular(item, (*path, "item")) for item in value]
    if (
        value is not None
        and len(path) != 2
        and path[-1:] in [(key,) for key in (*_LISTS, "obstacles")]
    ):
        return _regular([value], path)
    if not isinstance(value, dict):
        return value
    spell = str if path in (("exits",), ("crowds",)) else fold
    return {spell(key): _regular(item, (*path, fold(key))) for key, item in value.items()}


def _from_here(value: Any, key: str) -> Any:
    """A file in a change is found from the working folder, and not from the scenario's."""
    if isinstance(value, dict):
        return {own: _from_here(item, fold(own)) for own, item in value.items()}
    if isinstance(value, list):
        return [_from_here(item, "") for item in value]
    return (
        Path(value).expanduser().absolute() if key == "file" and isinstance(value, str) else value
    )
