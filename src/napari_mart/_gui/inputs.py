"""Take values from the user's layers, as copies, so that a run never sees them change."""

from typing import Any

import napari
import numpy as np
from napari.layers import Layer, Shapes

from .. import phantoms
from .._arguments import Array
from .._errors import InputError
from .outputs import files_of, notes_of
from .placement import Placement
from .recipe import Call, Pixels, call


def values_of(layer: Any) -> Any:
    """Return a layer's array at full resolution, which may be lazy."""
    if getattr(layer, "rgb", False):
        raise InputError(
            f"“{layer.name}” is a colour image. Right-click it, choose Split RGB, and use one "
            "channel."
        )
    return layer.data[0] if layer.multiscale else layer.data


def plane_of(layer: Layer, viewer: napari.Viewer) -> Array:
    """Return a copy of a layer's image, or of the slice of it that is on display."""
    values = values_of(layer)
    position = np.round(layer.world_to_data(viewer.dims.point)[:-2])
    index = np.clip(position, 0, np.subtract(values.shape[:-2], 1)).astype(int)
    return np.array(values[tuple(index)])


def image_input(variable: str, layer: Layer, image: Array) -> Call | Pixels:
    """Describe an `image` from `layer`: by name if it is still a sample, or else by its values."""
    if not image.any():
        raise InputError(f"“{layer.name}” is empty. Paint on it, or choose another {variable}.")
    name = notes_of(layer).get("phantom")
    if name and np.array_equal(image, phantoms.load(name, len(image))):
        return call("nm.phantoms.load", name, size=len(image))
    return Pixels(variable, layer.name, image, files_of(layer))


def support_input(
    layer: Layer, place: Placement, viewer: napari.Viewer, *, all_planes: bool
) -> Pixels:
    """Return the pixels of `place` that a Labels or Shapes layer covers.

    A stack has one support, so it takes what is marked in any of `all_planes`. Otherwise the
    plane on display counts.
    """
    if isinstance(layer, Shapes):
        outlines = [_to_pixels(layer, vertices, place) for vertices in layer.data]
        shapes = Shapes(outlines, shape_type=layer.shape_type) if outlines else Shapes()
        mask = shapes.to_labels(place.shape) > 0
    else:
        if all_planes:
            mask = np.asarray(np.any(values_of(layer), axis=tuple(range(layer.ndim - 2))))
        else:
            mask = plane_of(layer, viewer) != 0
        if mask.shape != place.shape:  # as napari's own button makes it, to span all layers
            mask = _resampled(mask, layer, place)
    if not mask.any():
        raise InputError(
            f"“{layer.name}” covers no pixel of the image. Mark where the object may be, or "
            "choose another support."
        )
    return Pixels("support", layer.name, mask, files_of(layer))


def _to_pixels(layer: Layer, points: Array, place: Placement) -> Array:
    world = np.array([layer.data_to_world(point)[-2:] for point in points])
    return np.asarray((world - place.translate) / place.scale)


def _resampled(mask: Array, layer: Layer, place: Placement) -> Array:
    from scipy.ndimage import affine_transform

    corners = np.pad([[0, 0], [1, 0], [0, 1]], ((0, 0), (layer.ndim - 2, 0)))
    origin, *steps = _to_pixels(layer, corners, place)
    to_layer = np.linalg.inv(np.transpose(steps - origin))
    return np.asarray(
        affine_transform(
            mask, to_layer, -to_layer @ origin, place.shape, order=0, mode="grid-constant"
        )
    )
