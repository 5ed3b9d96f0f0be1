"""Copies to paint on. napari has a brush only for Labels, so a grey level becomes a label."""

import functools
from collections.abc import Callable
from typing import Any

import napari
import numpy as np
from napari.layers import Labels
from napari.utils.colormaps import DirectLabelColormap

from .._arguments import Array
from .controls import Form, LayerChoice, button
from .placement import Placement
from .runner import Runner

_WHITE = 100

Template = Callable[[], tuple[Array, Placement]]


class PaintButton(Form):
    """Hands over the brush for the layer chosen in `layers`, or for a new copy of `template`."""

    def __init__(
        self, viewer: napari.Viewer, layers: LayerChoice, role: str, template: Template
    ) -> None:
        super().__init__()
        self._viewer, self._layers, self._role, self._template = viewer, layers, role, template
        self.button = button("Paint", f"Paint on the {role}. An image is copied first.", self._ask)
        self.runner = Runner(self)
        self.runner.reported.connect(self._add)
        self.runner.failed.connect(self.failed)
        self.runner.busy_changed.connect(self.button.native.setDisabled)

    def _ask(self) -> None:
        if isinstance(self._layers.value, Labels):
            self._take_brush(self._layers.value)
            return
        with self.reporting():
            # In the background, since napari compiles for seconds at its first such colour map.
            make = functools.partial(_paintable, self._role, *self._template())
            self.runner.start(lambda link: link.report(make()))

    def _add(self, layer: Labels) -> None:
        # The object takes the grid's first cell, where the phantom was.
        self._viewer.layers.insert(0 if self._role == "object" else len(self._viewer.layers), layer)
        self._layers.choose(layer)
        self._take_brush(layer)

    def _take_brush(self, layer: Labels) -> None:
        self._viewer.layers.selection.active = layer
        layer.mode = "paint"


def _paintable(role: str, image: Array, place: Placement) -> Labels:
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
