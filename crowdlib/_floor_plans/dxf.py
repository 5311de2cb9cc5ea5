"""Read a DXF drawing with ezdxf: blocks are unpacked and curves become short lines."""

import io
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from shapely import Geometry, LineString, Point, Polygon

from crowdlib._errors import InputError, import_extra
from crowdlib._files.text import plain_lines, read_bytes, unicode_encoding
from crowdlib._floor_plans.drawings import Drawing
from crowdlib._floor_plans.shapes import MAX_DEPTH

MAX_ENTITIES = 200_000  # counted with every block unpacked
_FLATNESS = 2e-4  # the most that a chord strays from its curve, over the size of the entity
_CURVES = {"LINE", "LWPOLYLINE", "POLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "SOLID"}
_UNITS = {0: None, 1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 10: "yd", 14: "dm", 21: "us-ft"}


def read_dxf(file: Path) -> Drawing:
    """The model space of a DXF file, seen from above."""
    ezdxf = import_extra("ezdxf", "cad")
    data = read_bytes(file)
    try:
        return _drawing(data)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (ezdxf.DXFError, ValueError, LookupError, ArithmeticError, StopIteration) as error:
        reason = " ".join(str(error).split()).rstrip(".")[:200] or "it ends early"
        raise InputError(f"{file} is not readable DXF ({reason}). Export it again.") from None


def _document(data: bytes) -> Any:
    # The strict reader: ezdxf's recovering one would read a damaged number as another number.
    import ezdxf
    from ezdxf.document import Drawing as Document
    from ezdxf.lldxf.tagger import binary_tags_loader
    from ezdxf.tools.codepage import toencoding

    if data.startswith(b"AutoCAD Binary DXF"):
        return Document.load(binary_tags_loader(data))
    try:
        text = data.decode(unicode_encoding(data))
    except UnicodeDecodeError:
        declared = re.search(rb"ANSI_\d+", data, re.IGNORECASE)
        text = data.decode(toencoding(declared[0].decode() if declared else ""), errors="replace")
    text = "\n".join(line.rstrip() for line in plain_lines(text).lstrip().split("\n"))
    return ezdxf.read(io.StringIO(ezdxf.decode_dxf_unicode(text)))


@lru_cache(maxsize=1)  # a scenario reads several layers of the same file
def _drawing(data: bytes) -> Drawing:
    from ezdxf.math import Matrix44

    document = _document(data)
    if _count(document.modelspace(), {}, 0) > MAX_ENTITIES:
        raise InputError(
            f"more than {MAX_ENTITIES:,} entities, with blocks unpacked. "
            "Export only the layers that the run needs."
        )
    code = document.header.get("$INSUNITS", 0)
    drawing = Drawing(units=_UNITS.get(code, f"unit code {code}"), outlines_only=True)
    _add(drawing, document.modelspace(), "0", Matrix44())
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
                known[entity.dxf.name] = _count(entity.block() or (), known, depth + 1)
            total += entity.mcount * (known[entity.dxf.name] + 1)
    return total


def _add(drawing: Drawing, entities: Iterable[Any], block_layer: str, to_world: Any) -> None:
    from ezdxf import decode_dxf_unicode

    for entity in entities:
        kind = entity.dxftype()
        own = decode_dxf_unicode(entity.dxf.layer) if entity.dxf.is_supported("layer") else "0"
        name = block_layer if own == "0" else own  # layer 0 takes the layer of its block
        name = next((known for known in drawing.layers if known.lower() == name.lower()), name)
        layer = drawing.layer(name)
        if entity.dxf.is_supported("invisible") and entity.dxf.invisible:
            layer.skipped[f"invisible {kind}"] += 1
        elif kind == "INSERT" and not len(entity.block() or ()):
            layer.skipped["empty or external block"] += 1
        elif kind == "INSERT":
            # Not ezdxf's virtual_entities, which misplaces a turned block inside a stretched one.
            for copy in entity.multi_insert() if entity.mcount > 1 else [entity]:
                _add(drawing, entity.block(), name, copy.matrix44() * to_world)
        elif kind in ("TEXT", "MTEXT"):
            text = " ".join(decode_dxf_unicode(entity.plain_text()).split())
            anchor = to_world.transform(entity.ocs().to_wcs(entity.dxf.insert))
            layer.labels.append((text, Point(anchor.x, anchor.y)))
        elif kind in _CURVES and (shape := _flatten(entity, to_world)) is not None:
            layer.shapes.append(shape)
        else:
            layer.skipped[kind] += 1


def _flatten(entity: Any, to_world: Any) -> Geometry | None:
    from ezdxf.path import make_path

    if entity.dxftype() == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh):
        return None
    path = make_path(entity).transform(to_world)
    if not len(path):
        return None
    size = path.bbox().size.magnitude
    if not size < 1e12:
        raise InputError(f"a {entity.dxftype()} has a coordinate that is NaN or infinite.")
    vertices = path.flattening(_FLATNESS * size) if size else [path.start] * 2
    points = [(vertex.x, vertex.y) for vertex in vertices]
    # Not path.is_closed, whose relative tolerance is millimetres at survey coordinates.
    if (path.start - path.end).magnitude <= 1e-9 * size and len(points) > 3:
        return Polygon(points[:-1])
    return LineString(points)
