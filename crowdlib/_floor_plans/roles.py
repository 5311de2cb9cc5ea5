"""The layers that a scenario's keys take when they name none."""

import re

# Written without JuPedSim's "jps-".
_USUAL_LAYERS = {
    "walkable": ("walkablearea", "walkable"),
    "obstacles": ("obstacles",),
    "exits": ("exits",),
    "start": ("distributions", "start"),
    "inflows": ("entrances", "inflows"),
}


def role_of(layer: str) -> str | None:
    """The scenario key that a layer's name points to, if any."""
    word = re.sub(r"[-_\s]", "", layer.lower()).removeprefix("jps")
    return next((role for role, words in _USUAL_LAYERS.items() if word in words), None)


def is_for(layer: str, role: str) -> bool:
    """Whether a key takes this layer. The words below are too common to keep it from other keys."""
    is_own_name = role in ("lines", "zones", "sources") and layer.strip().lower() == role
    return is_own_name or role_of(layer) == role


def holds_doors(layer: str) -> bool:
    """Whether a layer's name says that it holds the doors between rooms."""
    return re.fullmatch(r"(.*[-_\s])?doors?", layer.strip().lower()) is not None
