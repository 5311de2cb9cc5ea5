"""List and draw the layers of a bare floor plan, so that a user can choose among them."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import shapely
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from crowdlib._files.writing import replacing
from crowdlib._floor_plans.drawings import Drawing, Layer
from crowdlib._floor_plans.layers import read_drawing
from crowdlib._floor_plans.levels import level_names, with_levels
from crowdlib._floor_plans.roles import role_of
from crowdlib._floor_plans.shapes import pieces
from crowdlib._floor_plans.units import METRES, reach
from crowdlib.plot._style import COLOURS, use_style

_MOST_DRAWN = 36


def survey(file: Path, picture: Path) -> dict[str, Any]:
    """Draw each layer by itself, and give its facts in the file's own units."""
    drawing = read_drawing(file)
    metres = METRES.get(drawing.units or "m", 1)
    use_style()
    figure = _draw(drawing)
    with replacing(picture) as draft:
        figure.savefig(draft, dpi=160)
    plt.close(figure)
    return {
        "units": drawing.units,
        "reference_system": drawing.reference_system or None,
        "layers": {name: _facts(name, layer, metres) for name, layer in drawing.layers.items()},
        "picture": str(picture),
    }


def _facts(name: str, layer: Layer, metres: float) -> dict[str, Any]:
    parts = [part for shape in layer.shapes for part in pieces(shape)]
    areas = sum(isinstance(part, shapely.Polygon) for part in parts)
    west, south, east, north = shapely.total_bounds(parts) if parts else (0, 0, 0, 0)
    return {
        "areas": areas,
        "lines": sum(isinstance(part, shapely.LineString) for part in parts),
        "texts": sum(mark.text is not None for mark in layer.marks),
        "size": [float(east - west), float(north - south)],
        "bounds": [float(edge) for edge in (west, south, east, north)] if parts else None,
        "levels": level_names(with_levels(layer.marks, metres)),
        "skipped": dict(layer.skipped),
        "fault": layer.fault and layer.fault.why,
        "hidden": layer.hidden,
        "usual_for": role_of(name),
    }


def survey_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """A heading and a phrase for each layer."""
    rows = [("Units", facts["reference_system"] or facts["units"] or "none declared")]
    for name, layer in facts["layers"].items():
        counts = {kind: layer[kind] for kind in ("areas", "lines", "texts") if layer[kind]}
        words = [f"{n} {kind[:-1] if n == 1 else kind}" for kind, n in counts.items()]
        where = reach([shapely.box(*layer["bounds"])]) if layer["bounds"] else ""
        remarks = {
            "{:.6g} × {:.6g}".format(*layer["size"]): any(layer["size"]),
            where: where,
            f"levels {', '.join(layer['levels'])}": layer["levels"],
            f"not read: {', '.join(layer['skipped'])}": layer["skipped"],
            f"cannot be used: {layer['fault']}": layer["fault"],
            "frozen or off": layer["hidden"],
            f"taken for {layer['usual_for']}": layer["usual_for"],
        }
        phrases = [", ".join(words), *(text for text, holds in remarks.items() if holds)]
        rows.append((f"Layer {name}", "; ".join(filter(None, phrases))))
    advice = "Name the layers in a scenario, as in walkable: {file: ..., walls: ...}"
    return [*rows, ("Picture", facts["picture"]), ("Next", advice)]


def _draw(drawing: Drawing) -> Figure:
    strokes = {
        name: [
            shapely.get_coordinates(line)
            for shape in layer.shapes
            for part in pieces(shape)
            for line in pieces(part.boundary if isinstance(part, shapely.Polygon) else part)
        ]
        for name, layer in drawing.layers.items()
        if layer.shapes
    }
    shown = sorted(sorted(strokes, key=lambda name: -len(strokes[name]))[:_MOST_DRAWN])
    everything = [line for own in strokes.values() for line in own]
    columns = 1 if len(shown) < 2 else 2 if len(shown) < 9 else 3
    rows = max(-(-len(shown) // columns), 1)
    west, south, east, north = shapely.total_bounds(drawing.shapes) if shown else (0, 0, 1, 1)
    shape = min(max((north - south) / ((east - west) or 1), 0.2), 1.5)
    size = 3.2 * max(columns, 2), rows * (3.2 * max(2 / columns, 1) * shape + 0.35)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False)
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, name in zip(axes.flat, shown, strict=False):
        ax.add_collection(LineCollection(everything, color="0.85", linewidth=0.5))
        ax.add_collection(LineCollection(strokes[name], color=COLOURS["gradient"], linewidth=1))
        ax.autoscale()
        ax.set_aspect("equal")
        ax.set_title(name + " (hidden)" * drawing.layers[name].hidden, parse_math=False)
    if len(shown) < len(strokes):
        figure.suptitle(f"The {len(shown)} fullest of {len(strokes)} layers")
    return figure
