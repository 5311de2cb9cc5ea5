"""Read and write the YAML of a scenario.

Only YAML's structure is used. Every value stays text until the schema reads it, so no tag can
run code, an exit may be called ``no``, and ``1e-3`` and ``010`` mean what they seem to.
"""

import re
from typing import Any

import yaml
from shapely import Geometry

from crowdlib._errors import InputError
from crowdlib._floor_plans.shapes import MAX_DEPTH, to_wkt
from crowdlib._models.penalties import Penalty
from crowdlib._models.sector import SensorySector
from crowdlib._models.speed_laws import SpeedLaw
from crowdlib._models.tables import Row
from crowdlib._scenario.laws import as_keys
from crowdlib._scenario.values import KeyPath, fold

MAX_VALUES = 100_000  # counted with every alias written out
MAX_CHARACTERS = 50_000_000
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_BaseDumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|map|seq)|!")


class Document:
    """The ``content`` of a YAML text as dicts, lists and strings, and the line of each key."""

    def __init__(self, text: str, origin: str) -> None:
        self._origin = origin
        self._lines: dict[tuple[str, ...], int] = {}
        self._values = self._characters = 0
        try:
            self._screen(text)
            root = yaml.compose(text, _Loader)
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{origin}: {reason}. Save the file as plain text.") from None
        if root is None:
            raise InputError(f"{origin} is empty. `crowdlib examples` gives a starting point.")
        self.content = self._read(root, ())

    def where(self, path: KeyPath) -> str:
        """The start of a message about a key: the file, and the line of it or of its parent."""
        keys = tuple(map(fold, path))
        while keys and keys not in self._lines:
            keys = keys[:-1]
        return f"{self._origin}, line {self._lines[keys]}: " if keys else f"{self._origin}: "

    def _error(self, item: Any, message: str) -> InputError:
        return InputError(f"{self._origin}, line {item.start_mark.line + 1}: {message}")

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> InputError:
        line = error.problem_mark.line if error.problem_mark else 0
        mend = "Check the indentation, brackets and quotes here and on the line before."
        if "\t" in "".join(text.split("\n")[line : line + 1]):
            mend = "Indent with spaces, not tabs."
        reason = " ".join(filter(None, [error.context, error.problem]))
        return InputError(f"{self._origin}, line {line + 1}: not valid YAML ({reason}). {mend}")

    def _screen(self, text: str) -> None:
        """Refuse tags and deep nesting before anything recursive sees them."""
        depth = 0
        for count, event in enumerate(yaml.parse(text, _Loader)):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            self._check_size(event, depth, count // 3)
            if (tag := getattr(event, "tag", None)) and not _STANDARD_TAG.fullmatch(tag):
                raise self._error(event, f"the tag {tag} is not allowed. Write a plain value.")

    def _check_size(self, item: Any, depth: int, values: int) -> None:
        if depth > MAX_DEPTH:
            raise self._error(
                item, f"nested more than {MAX_DEPTH} deep. Check brackets and aliases."
            )
        if values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            raise self._error(
                item,
                f"more than {MAX_VALUES:,} values or {MAX_CHARACTERS:,} characters, with aliases "
                "written out. Move the shapes to a floor-plan file.",
            )

    def _read(self, node: yaml.Node, path: tuple[str, ...]) -> Any:
        self._values += 1
        self._check_size(node, len(path), self._values)
        self._lines.setdefault(path, node.start_mark.line + 1)
        if isinstance(node, yaml.MappingNode):
            return self._read_mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            self._check_commas(node, node.value)
            return [self._read(item, (*path, str(i))) for i, item in enumerate(node.value)]
        self._characters += len(node.value)
        return None if node.tag.endswith(":null") else node.value

    def _read_mapping(self, node: yaml.MappingNode, path: tuple[str, ...]) -> dict[str, Any]:
        self._check_commas(node, [value for _, value in node.value])
        merged: dict[str, Any] = {}
        content: dict[str, Any] = {}
        lines: dict[str, int] = {}
        previous = ""
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self._error(key, "a key must be a word, not a list or a mapping.")
            if node.flow_style and value.value == "" and key.value[:1].isdigit():
                raise self._error(
                    key,
                    f"inside braces a comma ends the value, so a decimal comma splits "
                    f"{previous},{key.value}. Write {previous}.{key.value}.",
                )
            if key.value in lines:
                message = f"{key.value!r} is repeated from line {lines[key.value]}."
                raise self._error(key, f"the key {message} Remove or rename one of them.")
            lines[key.value] = key.start_mark.line + 1
            self._lines[*path, fold(key.value)] = lines[key.value]
            item = self._read(value, (*path, fold(key.value)))
            if key.tag.endswith(":merge"):
                for shared in item if isinstance(item, list) else [item]:
                    if not isinstance(shared, dict):
                        raise self._error(key, "<< must be followed by the alias of a mapping.")
                    merged = shared | merged
            else:
                content[key.value] = item
            previous = item if isinstance(item, str) else ""
        return merged | content

    def _check_commas(self, node: yaml.CollectionNode, items: list[yaml.Node]) -> None:
        for item in items:
            cut = isinstance(item, yaml.ScalarNode) and item.value.count("(") > item.value.count(
                ")"
            )
            if node.flow_style and cut and not getattr(item, "style", None):
                raise self._error(item, "inside braces or brackets, put WKT in double quotes.")


class _Dumper(_BaseDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


_Dumper.add_multi_representer(Geometry, lambda dumper, shape: dumper.represent_str(to_wkt(shape)))
_Dumper.add_representer(Row, lambda dumper, row: dumper.represent_str(_spaced(row)))
for _kind in SpeedLaw, Penalty, SensorySector:
    _Dumper.add_multi_representer(_kind, lambda dumper, law: dumper.represent_dict(as_keys(law)))


def _spaced(row: Row) -> str:
    return " ".join(repr(number).removesuffix(".0") for number in row)


def write(content: dict[str, Any]) -> str:
    """YAML for dicts, lists, numbers, text, shapes and laws, in their given order."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=2**30)
