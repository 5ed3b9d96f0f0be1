"""What the plugin notes in a layer's metadata."""

from pathlib import Path
from typing import Any

from napari.layers import Layer

KEY = "napari_mart"
"""Our entry there."""

ITERATION = "iteration"
"""The label of the axis along which a run's iterates play."""


def notes_of(layer: Layer) -> dict[str, Any]:
    """Return what the plugin has noted."""
    notes = layer.metadata.get(KEY)
    return notes if isinstance(notes, dict) else {}


def files_of(layer: Layer) -> frozenset[Path]:
    """Return the files that `layer` was read or reconstructed from."""
    own = [Path(layer.source.path)] if layer.source.path else []
    return frozenset([*own, *notes_of(layer).get("inputs", ())])


def is_film(layer: Layer) -> bool:
    """Tell whether `layer` holds iterates."""
    return bool(layer.axis_labels[0] == ITERATION)


def shows_a_scan(layer: Any) -> bool:
    """Tell whether the plugin made `layer` to show a scan, and so may move it and put it away."""
    return isinstance(layer, Layer) and "options" in notes_of(layer) and not layer.source.parent


def is_picture(layer: Layer) -> bool:
    """Tell whether `layer` is something that the panel has made, and so no scan."""
    return "inputs" in notes_of(layer) and not {"scan", "saved"} & notes_of(layer).keys()
