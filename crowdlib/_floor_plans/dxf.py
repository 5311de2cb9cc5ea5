"""Read a DXF drawing as CAD shows it: its layers, and its blocks unpacked."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import shapely
from shapely import Polygon

from crowdlib._errors import InputError, import_extra
from crowdlib._files.text import decode, read_bytes
from crowdlib._floor_plans.drawings import Drawing, Fault, Mark
from crowdlib._floor_plans.entities import decoded, marks_of
from crowdlib._floor_plans.roles import role_of
from crowdlib._floor_plans.shapes import MAX_DEPTH, pieces

MAX_ENTITIES = 200_000  # counted with every block unpacked
_UNITS = {0: None, 1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 10: "yd", 14: "dm", 21: "us-ft"}
_TOO_MANY = (
    f"the drawing has more than {MAX_ENTITIES:,} entities, with blocks unpacked. "
    "Export only what the run needs."
)
_Found = tuple[str, Mark | Fault | str]


def read_dxf(file: Path) -> Drawing:
    """The model space of a DXF file, seen from above."""
    ezdxf = import_extra("ezdxf", "cad")
    data = read_bytes(file)
    try:
        return _drawing(file, data)
    except (ezdxf.DXFError, ValueError, LookupError, ArithmeticError, StopIteration) as error:
        reason = _reason(error) or "it ends early"
        raise InputError(f"{file} is not readable DXF ({reason}). Export it again.") from None


def _reason(error: Exception) -> str:
    return " ".join(str(error).split()).rstrip(".")[:200]


def _document(file: Path, data: bytes) -> Any:
    # The strict reader: ezdxf's recovering one would read a damaged number as another number.
    import ezdxf

    if data.startswith(b"AutoCAD Binary DXF"):
        return ezdxf.readfile(file)
    declared = re.search(rb"ANSI_(874|932|936|949|950|125[0-8])", data, re.IGNORECASE)
    text, _ = decode(data, f"cp{int(declared[1]) if declared else 1252}")
    return ezdxf.read(io.StringIO("\n".join(line.rstrip() for line in text.lstrip().split("\n"))))


@lru_cache(maxsize=1)  # a scenario reads several layers of the same file
def _drawing(file: Path, data: bytes) -> Drawing:
    document = _document(file, data)
    # Engineering and architectural notation, 3 and 4, are in inches.
    code = document.header.get("$INSUNITS", 0) or int(document.header.get("$LUNITS") in (3, 4))
    drawing = Drawing(units=_UNITS.get(code, f"unit code {code}"), outlines_only=True)
    reader = _Reader(document, drawing)
    for name, item in reader.read_space(document.modelspace()):
        layer = drawing.layer(name)
        layer.hidden = name.lower() in reader.hidden
        if isinstance(item, str):
            layer.skipped[item] += 1
        elif isinstance(item, Fault):
            layer.fault = layer.fault or item
        else:
            layer.marks.append(item)
    return drawing


def _count(entities: Iterable[Any], known: dict[str, int], depth: int) -> int:
    if depth > MAX_DEPTH:
        raise InputError(
            f"blocks are nested more than {MAX_DEPTH} deep, or in a loop. Explode them."
        )
    total = 0
    for entity in entities:
        total += 1
        if entity.dxftype() == "INSERT":
            if entity.dxf.name not in known:
                known[entity.dxf.name] = _count(_block_of(entity) or (), known, depth + 1)
            total += entity.mcount * (known[entity.dxf.name] + 1)
    return total


class _Reader:
    """Gives each mark, or the kind of each thing that is skipped, with the name of its layer."""

    def __init__(self, document: Any, drawing: Drawing) -> None:
        self._drawing = drawing
        self._spellings: dict[str, str] = {}
        self._blocks_left_out: set[str] = set()
        table = {decoded(layer.dxf.name).lower(): layer for layer in document.layers}
        self._frozen = {name for name, layer in table.items() if layer.is_frozen()}
        self.hidden = self._frozen | {name for name, layer in table.items() if layer.is_off()}

    def read_space(self, space: Any) -> Iterator[_Found]:
        """All that fits within the limits. The fullest layers are the first to be left out."""
        from ezdxf.math import Matrix44

        known: dict[str, int] = {}
        sizes, totals = {}, Counter[str]()
        for entity in space:
            try:
                sizes[entity] = _count([entity], known, 0)
                totals[self._layer_of(entity, "0")] += sizes[entity]
            except InputError as error:
                yield from self._left_out(entity, str(error))
        excess = totals.total() - MAX_ENTITIES
        for entity in sorted(sizes, key=lambda e: (-totals[self._layer_of(e, "0")], -sizes[e])):
            if excess > 0:
                excess -= sizes.pop(entity)
                yield from self._left_out(entity, _TOO_MANY)
        yield from self._read(sizes, "0", Matrix44())

    def _left_out(self, entity: Any, why: str, block_layer: str = "0") -> Iterator[_Found]:
        """The fault, for the layer of an entity and for each on which its blocks draw."""
        layer = self._layer_of(entity, block_layer)
        yield layer, Fault(why)
        waiting = [] if layer.lower() in self._frozen else [entity]
        while waiting:
            part = waiting.pop()
            yield self._layer_of(part, layer), Fault(why)
            if part.dxftype() == "INSERT" and part.dxf.name not in self._blocks_left_out:
                self._blocks_left_out.add(part.dxf.name)
                waiting += _block_of(part) or ()

    def _read(self, entities: Iterable[Any], block_layer: str, to_world: Any) -> Iterator[_Found]:
        for entity in entities:
            kind, layer = entity.dxftype(), self._layer_of(entity, block_layer)
            if kind == "ATTDEF":  # a form for a block's attribute, and not its value
                continue
            try:
                if entity.dxf.is_supported("invisible") and entity.dxf.invisible:
                    yield layer, f"invisible {kind}"
                elif kind == "INSERT":
                    for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                        yield from self._block(copy, _block_of(entity), layer, to_world)
                else:
                    yield from ((layer, item) for item in marks_of(entity, to_world) or [kind])
            except Exception as error:  # ezdxf fails in many ways on an entity that is malformed
                why = (
                    f"the {kind} with the handle {entity.dxf.handle} cannot be read "
                    f"({_reason(error) or 'it is incomplete'}). Draw it again, or delete it."
                )
                yield from self._left_out(entity, why, block_layer)

    def _layer_of(self, entity: Any, block_layer: str) -> str:
        own = decoded(entity.dxf.layer) if entity.dxf.is_supported("layer") else "0"
        return block_layer if own == "0" else self._spellings.setdefault(own.lower(), own)

    def _block(self, insert: Any, block: Any, layer: str, to_world: Any) -> list[_Found]:
        if block is not None and (block.block.is_xref or block.block.is_xref_overlay):
            if layer.lower() not in self._frozen:
                self._drawing.attachments.append(decoded(block.block.dxf.xref_path or block.name))
            return []
        if not len(block or ()):
            return [(layer, "empty or external block")]
        # Not ezdxf's virtual_entities, which misplaces a turned block inside a stretched one.
        placing = insert.matrix44() * to_world
        found = _clipped(list(self._read(block, layer, placing)), insert, placing)
        drawn = [
            (name, mark)
            for name, mark in found
            if isinstance(mark, Mark) and mark.text is None and name.lower() not in self.hidden
        ]
        faults = [
            (name, item)
            for name, item in found
            if isinstance(item, Fault) and name.lower() not in self.hidden
        ]
        parts: list[_Found] = [*drawn, *faults]
        homes = {name for name, _ in parts}
        if layer != "0" and layer not in homes and len(homes) == 1 and not role_of(*homes):
            found += [(layer, part) for _, part in parts]  # one symbol, placed on this layer
        elif layer != "0":
            others = sorted(name for name in homes - {layer} if not role_of(name))
            found += [(layer, f"block part on layer {name}") for name in others]
        if attribute := _name_of(insert):
            (label,) = marks_of(attribute, to_world)
            own = [mark for name, mark in drawn if name == layer or role_of(name) == "exits"]
            if own:  # it names the block, wherever it is written
                label = replace(label, shape=max(own, key=lambda m: m.shape.length).shape.centroid)
            found += [(name, label) for name in {layer, *filter(role_of, homes)}]
        if layer.lower() in self._frozen:  # that hides the block's parts on other layers too
            return [(name, item) for name, item in found if name == layer]
        return found


def _block_of(insert: Any) -> Any:
    return insert.block() if insert.dxf.name else None


def _name_of(insert: Any) -> Any:
    """The attribute that names a block: the first whose tag says so, or else the first."""
    written = [attribute for attribute in insert.attribs if attribute.dxf.text.strip()]
    for tags in "name", "mark|label|tag|number|^id|id$|no$|nr$", "":
        for attribute in written:
            if re.search(tags, attribute.dxf.tag, re.IGNORECASE):
                return attribute
    return None


def _clipped(found: list[_Found], insert: Any, placing: Any) -> list[_Found]:
    """What shows of a block that has a clipping boundary."""
    from ezdxf.xclip import XClip

    clip = XClip(insert)
    if not (clip.has_clipping_path and clip.is_clipping_enabled):
        return found
    path = clip.get_block_clipping_path()
    corners = path.inner_polygon() if path.is_inverted_clip else path.vertices
    ring = shapely.box(*corners[0], *corners[1]).exterior.coords if len(corners) == 2 else corners
    window = Polygon([point.vec2 for point in placing.transform_vertices(map(tuple, ring))])
    cut = shapely.difference if path.is_inverted_clip else shapely.intersection
    shown: list[_Found] = []
    for name, item in found:
        if not isinstance(item, Mark):
            shown.append((name, item))
            continue
        parts = pieces(cut(shapely.make_valid(item.shape), shapely.make_valid(window)))
        whole = shapely.get_dimensions(item.shape)
        shown += [
            (name, replace(item, shape=p)) for p in parts if shapely.get_dimensions(p) == whole
        ]
    return shown
