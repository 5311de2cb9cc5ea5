"""Change one key, named by a dotted path, in a scenario held as plain dicts and lists."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from crowdlib._errors import InputError, suggest
from crowdlib._models.tables import Row
from crowdlib._scenario.laws import PENALTIES, SPEED_LAWS, as_keys, parameters, speed_law
from crowdlib._scenario.shape_keys import FileShape, as_path, names_a_file
from crowdlib._scenario.values import Part, fold, name

_LISTS = ("start", "inflows", "closures", "zones")
_NAMED = ["exits"], ["lines"], ["crowds"]  # the paths below which come the reader's own names
_RIVALS = {
    ("start", "people"): "density",
    ("start", "density"): "people",
    ("inflows", "line"): "area",
    ("inflows", "area"): "line",
}


def _is_unset(value: object) -> bool:
    return value is None or (isinstance(value, tuple | dict) and not value)


def plain(value: Any) -> Any:
    """A copy made of dicts and lists, without the keys that are unset."""
    if isinstance(value, Part):
        return {key: plain(item) for key, item in value if not _is_unset(item)}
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
    if walked not in _NAMED:
        return fold(head), tail
    rest = name(rest)
    for known in sorted(node, key=len, reverse=True):
        if f"{rest}.".startswith(f"{name(known)}."):
            return known, rest[len(name(known)) + 1 :]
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
        if value is None and parents in _NAMED and key not in node:
            raise InputError(f"{parents[0]}: nothing is named {key!r}. {suggest(key, node)}")
        if value is None and (isinstance(node, list) or parents in _NAMED):
            del node[key]
            continue
        if parents in (["model", "speed"], ["model", "penalty"]) and key == "law":
            laws = SPEED_LAWS if parents[1] == "speed" else PENALTIES  # the default comes first
            stale = set(node) - {"law", *parameters(laws, value or next(iter(laws)))}
        elif (*parents[2:3], key) in _RIVALS and value is not None:
            stale = {_RIVALS[parents[2], key]}
        for old in stale:
            if (*parents, old) not in asked:
                node.pop(old, None)
        node[key] = plain(value)


def retyped(
    content: Any, changes: Mapping[str, Any]
) -> tuple[Any, dict[str, Any], list[tuple[str, Any]]]:
    """A file's keys with changes typed in, the changes that wait, and the doors not in the keys."""
    if not changes or not isinstance(content, dict):
        return content, {}, []
    keys = _regular(content, ())
    now: dict[str, Any] = {}
    later: dict[str, Any] = {}
    keys["model"] = keys.get("model") or {}
    with suppress(ValueError, AttributeError):  # a faulty law has no defaults to hand on
        keys["model"]["speed"] = speed_law(keys["model"].get("speed") or {})
    doors = _doors(keys)
    for path, given in changes.items():
        value = _from_here(given, path.rpartition(".")[2])
        follows = any(path.startswith(f"{earlier}.") for earlier in later)
        (later if follows or _waits(keys, path) else now)[path] = value
    change(keys, now)
    doors += [("exits", {path: later[path]}) for path in later if fold(path).startswith("exits")]
    return keys, later, [door for door in doors if door not in _doors(keys)]


def _waits(keys: dict[str, Any], path: str) -> bool:
    """Whether a path names what is known only once read: an obstacle, or a drawn exit or line."""
    first, _, rest = fold(path).partition(".")
    if first in ("exits", "lines") and isinstance(keys.get(first), dict):
        return names_a_file(keys[first]) and rest not in ("", *FileShape.model_fields)
    return first == "obstacles" and "." not in rest


def _doors(keys: dict[str, Any]) -> list[tuple[str, Any]]:
    """The exits and entrances with their roles, each in a form that ``exits`` could take."""
    exits = _entries(keys.get("exits"))
    # A layer is not copied, so a change to how it is read leaves no old door behind.
    each = [exits] if names_a_file(exits) else [{"door": door} for door in exits.values()]
    found = [("exits", door) for door in each]
    for crowd in _entries(keys.get("crowds")).values():
        inflows = _entries(crowd).get("inflows") or []
        found += [("inflows", {"door": _entries(inflow).get("line")}) for inflow in inflows]
    return found


def _entries(value: Any) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _regular(value: Any, path: tuple[str, ...]) -> Any:
    """A copy with the keys folded, and with a list wherever one item stands for a list."""
    if isinstance(value, list):
        return [_regular(item, (*path, "item")) for item in value]
    last = path[-1] if path else ""
    if value is None or (last in ("penalty", "sensing", "exits") and fold(value) == "none"):
        return None
    if (len(path) != 2 and last in (*_LISTS, "obstacles")) or (len(path), last) == (3, "exits"):
        return _regular([value], path)
    if not isinstance(value, dict):
        return value
    spell = str if [*path] in _NAMED else fold
    return {spell(key): _regular(item, (*path, fold(key))) for key, item in value.items()}


def _from_here(value: Any, key: str) -> Any:
    """A file in a change is found from the working folder, and not from the scenario's."""
    if isinstance(value, dict):
        return {own: _from_here(item, own) for own, item in value.items()}
    if isinstance(value, list):
        return [_from_here(item, "") for item in value]
    return as_path(value).expanduser().absolute() if names_a_file({key: value}) else value
