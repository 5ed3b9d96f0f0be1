"""The Explore tab: a known object, and the scan to simulate of it."""

import math
from typing import Any

import napari
import numpy as np
from magicgui.widgets import FloatSlider, Slider
from napari.layers import Image, Labels, Layer
from qtpy.QtWidgets import QWidget

from .. import phantoms
from .._arguments import Array
from ..benchmarking.metrics import inscribed_disc
from .controls import Fold, Form, LayerChoice, choice, column, row
from .inputs import image_input, plane_of
from .painting import PaintButton
from .placement import Placement
from .recipe import Call, Recipe, call

_FIRST_PHANTOM, _FIRST_SIZE = "shepp-logan", 256
_SIZES = (64, 128, 256, 512, 1024, 2048)


def phantom_entries() -> dict[str, str]:
    """Return the phantoms as a list shows them."""
    names = sorted(phantoms.names(), key=lambda name: name != _FIRST_PHANTOM)
    return {f"Phantom: {name}": name for name in names}


class ExploreForm(Form):
    """The object, the views, their range and the noise."""

    hint = "Press Run, or drag a slider."
    warnings: tuple[str, ...] = ()

    def __init__(self, viewer: napari.Viewer) -> None:
        super().__init__()
        self._viewer = viewer
        self.object = LayerChoice(
            viewer, phantom_entries(), (Image, Labels), "What is scanned: a phantom, or any layer."
        )
        self.paint = PaintButton(viewer, self.object, "object", self.template)
        self.views = Slider(value=16, min=1, max=90, tooltip="How many projections are taken.")
        self.span = Slider(
            value=180, min=10, max=180, tooltip="The degrees over which the views are spread."
        )
        self.noise = FloatSlider(
            value=0.5,
            min=0,
            max=10,
            step=0.1,
            tooltip="Gaussian noise, in % of the sinogram's peak.",
        )
        self.size = choice({f"{n} × {n}": n for n in _SIZES}, "The pixels of a phantom.")
        self.size.value = _FIRST_SIZE
        self.beam = choice(
            {"parallel": False, "fan": True}, "Parallel rays, or a fan from a point source."
        )
        self.distance = FloatSlider(
            value=2, min=1, max=10, step=0.1, tooltip="From source to axis, in widths of the image."
        )
        self._common = column(
            row("Object", self.object.box, self.paint.button),
            row("Views", self.views),
            row("Range (°)", self.span),
            row("Noise (%)", self.noise),
        )
        rows = [row("Size", self.size), row("Beam", self.beam), row("Source", self.distance)]
        self.common: QWidget = self._common.native
        self.folds = [Fold("Size and beam", "The phantom's size; parallel or fan beam.", rows)]
        self.watch(self.object, self.beam, then=self._adapt)
        self.watch(self.views, self.span, self.noise, self.size, self.distance)
        self._adapt()

    def plan(self) -> tuple[Recipe, Placement]:
        """Describe the simulated scan, and where its image lies."""
        chosen, place = self.object.value, self.placement()
        corners = False
        if isinstance(chosen, Layer):
            image = self.image()
            chosen = image_input("object", chosen, image)
            corners = bool(image[~inscribed_disc(image.shape)].any())
        scan = call(
            "nm.simulate",
            chosen,
            self._beam(place.shape, corners),
            size=place.shape[0] if isinstance(chosen, str) else None,
            noise=round(self.noise.value / 100, 6),
            rng=0,
        )
        return Recipe(scan, {"support": "all"} if corners else {}), place

    def image(self) -> Array:
        """Return the object as it is now."""
        if isinstance(self.object.value, Layer):
            return plane_of(self.object.value, self._viewer)
        return phantoms.load(self.object.value, self.size.value)

    def template(self) -> tuple[Array, Placement]:
        """Return the picture that painting starts from."""
        return self.image(), self.placement()

    def placement(self) -> Placement:
        """Return where the object lies."""
        if isinstance(self.object.value, Layer):
            return Placement.of_layer(self.object.value)
        return Placement((self.size.value,) * 2)

    def _beam(self, shape: tuple[int, ...], corners: bool) -> Call:
        """Describe a beam that covers the image's disc, or its `corners` too."""
        angles = call("np.linspace", 0, self.span.value, self.views.value, endpoint=False)
        if not self.beam.value:
            return call("nm.ParallelBeam", angles, shape=shape) if corners else angles
        radius = (math.hypot(*shape) if corners else max(shape)) / 2
        distance = round(self.distance.value * max(shape))
        n_bins = int(np.ceil(2 * radius / math.sqrt(1 - (radius / distance) ** 2)))
        lengths: dict[str, Any] = {"source_to_axis": distance, "axis_to_detector": distance}
        return call("nm.FanBeam", angles, n_bins=n_bins, **lengths, pixel_size=1, shape=shape)

    def _adapt(self) -> None:
        self.size.enabled = not isinstance(self.object.value, Layer)
        self.distance.enabled = self.beam.value
        self.span.max = 360 if self.beam.value else 180  # opposite parallel views are the same
        self.changed.emit()
