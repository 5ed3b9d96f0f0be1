"""Take values from the user's layers, as copies, so that a run never sees them change."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Layer, Shapes

from .. import phantoms
from .._arguments import Array
from .._errors import InputError
from .notes import files_of, is_film, notes_of
from .placement import Placement
from .recipe import Call, Pixels, call

_SMOOTHLY = {"order": 1, "mode": "nearest", "output": float}


def values_of(layer: Any) -> Any:
    """Return a layer's array at full resolution, which may be lazy."""
    if getattr(layer, "rgb", False):
        raise InputError(
            f"“{layer.name}” is a colour image. Right-click it, choose Split RGB, and use one "
            "channel."
        )
    if is_film(layer) and "result" in notes_of(layer):  # a copy of the panel's own
        return notes_of(layer)["result"].image
    return layer.data[0] if layer.multiscale else layer.data


def plane_of(layer: Layer, viewer: ViewerModel) -> Array:
    """Return a copy of a layer's image, or of the slice of it that is on display."""
    values = values_of(layer)
    position = np.round(layer.world_to_data(viewer.dims.point)[-values.ndim : -2])
    index = np.clip(position, 0, np.subtract(values.shape[:-2], 1)).astype(int)
    return np.array(values[tuple(index)])


def image_input(variable: str, layer: Layer, image: Array) -> Call | Pixels:
    """Describe an `image` from `layer`: by name if it is still a sample, or else by its values."""
    if not image.any():
        raise InputError(f"“{layer.name}” is empty. Paint on it, or choose another {variable}.")
    name = notes_of(layer).get("phantom")
    if name and image.ndim == 2 and np.array_equal(image, phantoms.load(name, len(image))):
        return call("nm.phantoms.load", name, size=len(image))
    return Pixels(variable, layer.name, image, files_of(layer))


def support_input(
    layer: Layer, place: Placement, viewer: ViewerModel, *, all_planes: bool
) -> Pixels:
    """Return the pixels of `place` that a Labels or Shapes layer covers.

    A stack has one support, so it takes what is marked in any of `all_planes`. So does a volume,
    unless the layer has its shape. Otherwise the plane on display counts.
    """
    whole, place = place.shape, place.plane
    if isinstance(layer, Shapes):
        outlines = [_to_pixels(layer, vertices, place) for vertices in layer.data]
        shapes = Shapes(outlines, shape_type=layer.shape_type) if outlines else Shapes()
        mask = shapes.to_labels(place.shape) > 0
    elif len(whole) == 3 and values_of(layer).shape == whole:
        mask = np.asarray(values_of(layer)) != 0
    else:
        if all_planes or len(whole) == 3:
            mask = np.asarray(np.any(values_of(layer), axis=tuple(range(layer.ndim - 2))))
        else:
            mask = plane_of(layer, viewer) != 0
        if mask.shape != place.shape:  # as napari's own button makes it, to span all layers
            mask = resampled(mask, layer, place)
    if not mask.any():
        raise InputError(
            f"“{layer.name}” covers no pixel of the image. Mark where the object may be, or "
            "choose another support."
        )
    return Pixels("support", layer.name, np.broadcast_to(mask, whole), files_of(layer))


def _to_pixels(layer: Layer, points: Array, place: Placement) -> Array:
    return place.to_pixels(np.array([layer.data_to_world(point)[-2:] for point in points]))


def resampled(plane: Array, layer: Layer, place: Placement) -> Array:
    """Return a `plane` of a `layer` on the pixels of `place`, where the viewer shows it."""
    from scipy.ndimage import affine_transform

    corners = np.pad([[0, 0], [1, 0], [0, 1]], ((0, 0), (layer.ndim - 2, 0)))
    origin, *steps = _to_pixels(layer, corners, place)
    to_layer = np.linalg.inv(np.transpose(steps - origin))
    how = {"order": 0, "mode": "grid-constant"} if plane.dtype == bool else _SMOOTHLY
    return np.asarray(affine_transform(plane, to_layer, -to_layer @ origin, place.shape, **how))
