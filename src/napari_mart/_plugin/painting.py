"""Copies to paint on. napari has a brush only for Labels, so a grey level becomes a label."""

from typing import Any

import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap

from .._arguments import Array
from .placement import Placement

_WHITE = 100


def paintable(role: str, image: Array, place: Placement) -> Labels:
    """Return `image` in greys from 0 to 100, or for a support the pixels that are above 0."""
    image = np.clip(np.nan_to_num(image.astype(float), posinf=0), 0, None)
    levels = np.round(_WHITE * image / (image.max() or 1)).astype(np.uint8)
    colours: Any = {level: (level / _WHITE,) * 3 + (1,) for level in range(_WHITE + 1)}
    colours[None], brightest = "white", _WHITE
    if role == "support":
        colours, brightest = {0: "black", None: "#4f9fe0"}, 1
    layer = Labels(
        np.minimum(levels, brightest),
        name=f"Painted {role}",
        opacity=1,
        colormap=DirectLabelColormap(color_dict=colours),
        **place.keywords(),
    )
    layer.selected_label, layer.brush_size = brightest, max(len(image) // 16, 1)
    layer.name_overlay.visible = True
    return layer
