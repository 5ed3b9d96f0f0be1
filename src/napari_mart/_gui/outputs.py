"""The layers that the panel fills. It touches no others."""

import dataclasses
import itertools
import weakref
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.layers import Image, Layer
from napari.utils.colormaps import Colormap

from .pictures import RECONSTRUCTION, VOLUME, Picture
from .placement import Placement
from .runs import Frame

KEY = "napari_mart"
"""Our entry in a layer's metadata."""

_MARGINS = (70, 16)  # screen pixels; the first leaves room for the name
_DIFFERENCE = Colormap(["#8fd3ff", "#1f6fd0", "black", "#d0451f", "#ffd08f"], name="blue-black-red")


@dataclasses.dataclass
class _Record:
    """The name that the panel gave a layer, and what it last put there."""

    name: str
    picture: str
    placement: Placement
    limits: tuple[float, float]


# Not in the metadata, which napari hands on to a layer's copies.
_records: weakref.WeakKeyDictionary[Layer, _Record] = weakref.WeakKeyDictionary()


def notes_of(layer: Layer) -> dict[str, Any]:
    """Return what the plugin has noted in a layer's metadata."""
    notes = layer.metadata.get(KEY)
    return notes if isinstance(notes, dict) else {}


def files_of(layer: Layer) -> frozenset[Path]:
    """Return the files that `layer` was read or reconstructed from."""
    own = [Path(layer.source.path)] if layer.source.path else []
    return frozenset([*own, *notes_of(layer).get("inputs", ())])


def is_output(layer: Layer) -> bool:
    """Tell whether the panel may change `layer`. Renaming or copying one makes it the user's."""
    return layer in _records and _records[layer].name == layer.name


def let_go(layer: Layer) -> bool:
    """Never change `layer` again, and tell whether it was the panel's until now."""
    return _records.pop(layer, None) is not None


class Outputs:
    """Keeps one layer for each picture of the latest frame."""

    def __init__(self, viewer: napari.Viewer) -> None:
        self._viewer = viewer
        self._run: object = None
        self._shown: set[str] = set()
        self._cells = (1, 1)

    def show(self, frame: Frame) -> None:
        """Bring the layers up to date. One that was deleted stays away until the next run."""
        layers = {_records[one].picture: one for one in self._viewer.layers if is_output(one)}
        pictures = {picture.name: picture for picture in frame.gallery.pictures}
        deleted = self._shown - set(layers) if frame.run is self._run else set()
        self._run, self._shown = frame.run, set(pictures)
        stale = set() if VOLUME in pictures else set(layers) - set(pictures) - {VOLUME}
        new = [name for name in pictures if name not in layers and name not in deleted]
        moved = [self._update(layers[name], pictures[name]) for name in pictures if name in layers]
        if stale or new:
            layers |= self._replace([layers[name] for name in stale], [pictures[n] for n in new])
        shown = {name: layers[name] for name in pictures if name in layers}
        if shown and (any(moved) or VOLUME in shown):  # once for all that `_update` held back
            last = [*shown.values()][-1]
            last.events.data(value=last.data)
        cells, self._cells = self._cells, self._viewer.canvas.grid.actual_shape(self._viewer.layers)
        if shown and (new or any(moved) or cells != self._cells):
            self._look_at(frame.run.placement)
        for name, layer in shown.items():
            whole = {"result": frame.result} if name in (RECONSTRUCTION, VOLUME) else {}
            notes = {"settings": frame.result and frame.result.settings, "inputs": frame.run.inputs}
            layer.metadata[KEY] = notes | whole
        if VOLUME in shown:  # follow the slices as they come, and end in the middle
            index = frame.count - 1 if frame.result is None else frame.count // 2
            self._viewer.dims.set_point(-3, shown[VOLUME].data_to_world((index, 0, 0))[0])

    def _look_at(self, place: Placement) -> None:
        """Fill each cell with the image. napari's own reset would fit all other layers in too."""
        camera, cell = (
            self._viewer.scene.camera,
            self._viewer.canvas.viewbox_size(self._viewer.layers),
        )
        camera.center = tuple(place.middle)
        camera.zoom = min(np.maximum(np.subtract(cell, _MARGINS), 20) / abs(place.size))

    def _replace(self, stale: list[Layer], pictures: list[Picture]) -> dict[str, Layer]:
        layers, active = self._viewer.layers, self._viewer.layers.selection.active
        with layers.batched_update():  # napari would lay out the grid anew for each
            for layer in stale:
                let_go(layer)  # or it would seem that the user deleted it
                layers.remove(layer)
            added = {picture.name: self._add(picture) for picture in pictures}
            self._viewer.canvas.grid.enabled |= len(pictures) > 1 or VOLUME in added
        if active is not None and active in layers and active.mode != "pan_zoom":
            layers.selection.active = active  # someone is painting on it
        elif RECONSTRUCTION in added:
            layers.selection.active = added[RECONSTRUCTION]
        return added

    def _add(self, picture: Picture) -> Layer:
        layer = Image(
            picture.data,
            name=picture.name,
            rgb=picture.data.ndim > len(picture.placement.shape),
            colormap=_DIFFERENCE if picture.colormap == "difference" else picture.colormap,
            contrast_limits=picture.limits,
            **picture.placement.keywords(),
        )
        layer.name_overlay.visible = True
        taken = {one.name for one in self._viewer.layers}
        numbered = (f"{picture.name} [{count}]" for count in itertools.count(1))
        layer.name = next(n for n in itertools.chain([picture.name], numbered) if n not in taken)
        _records[layer] = _Record(layer.name, picture.name, picture.placement, picture.limits)
        self._viewer.add_layer(layer)
        return layer

    def _update(self, layer: Layer, picture: Picture) -> bool:
        """Put `picture` into `layer`, and tell whether it now covers another area."""
        record = _records[layer]
        before, after = record.placement, picture.placement
        # At each of these events napari works out all layers' extents anew, which takes as long
        # as a small reconstruction. It redraws the layer without them.
        events = layer.events
        with events.data.blocker(), events.scale.blocker(), events.translate.blocker():
            for name, value in after.keywords().items():
                if value != before.keywords()[name]:
                    setattr(layer, name, value)
            if not _same_image(layer.data, picture.data):
                layer.data = picture.data
        record.placement = after
        _follow_contrast(layer, picture.limits)
        return not before.covers_the_same(after)


def _same_image(old: Any, new: Any) -> bool:
    return old is new or (old.ndim == 2 and np.array_equal(old, new))


def _follow_contrast(layer: Any, limits: tuple[float, float]) -> None:
    """Move to the new `limits`, unless the user has set others that still suit the values."""
    record = _records[layer]
    old_span, new_span = np.ptp(record.limits), np.ptp(limits)
    untouched = np.allclose(layer.contrast_limits, record.limits, atol=0)
    leeway = 1.05 if untouched else 3
    if not old_span / leeway < new_span < old_span * leeway:
        layer.contrast_limits_range = (limits[0] - new_span / 2, limits[1] + new_span)
        layer.contrast_limits = record.limits = limits
