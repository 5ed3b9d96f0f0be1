"""Pictures with marks in colour: rays and chords over an image, and repairs over a sinogram.

napari's grid gives each layer a cell of its own, so a layer of marks would not lie on top.
"""

import math
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from scipy.ndimage import maximum_filter1d
from skimage.draw import line_aa

from .._arguments import Array
from ..geometry.lines import Lines
from ..tomography.result import Reconstruction

REPAIR_COLOURS = {
    "outliers": "#e5484d", "stripes": "#12a5c4", "levels": "#d99a00", "shifts": "#27a567",
    "tilt": "#c45ec9", "hardening": "#e6722b", "prior": "#7d8cf0",
}  # fmt: skip

_RAY_COLOUR = "#ff9919"
_RAYS_DRAWN = 16
_CHORD_PIXELS = 256  # across the picture, about as many as its cell has on the screen
_REACH = 0.1  # of the detector's width, for the largest shift or change of level


def with_rays(result: Reconstruction, view: int, white: float) -> Array:
    """Return the image under a few of one view's rays."""
    geometry = result.geometry.select([view])
    bins = int(geometry.view_sizes[0])
    pitch = max(bins // _RAYS_DRAWN, 1)
    width = 1 + bins // 160  # a thinner one could fall between the screen's pixels
    comb = (np.arange(bins) + pitch // 2) % pitch < width
    rays = geometry.projector(result.support).adjoint(comb.astype(np.float32))
    cover = 0.9 * rays.reshape(geometry.shape) / (rays.max() or 1)
    return _marked(result.image, white, {_RAY_COLOUR: cover})


def with_chords(image: Array, chords: Lines, white: float) -> Array:
    """Return the `image`, enlarged, under all `chords`."""
    factor = math.ceil(_CHORD_PIXELS / max(image.shape))
    fine = image.repeat(factor, 0).repeat(factor, 1)
    cover, (first, last) = np.zeros(fine.shape), np.transpose(chords.grid.limits)
    starts, ends = (
        (points[:, ::-1] - first) / (last - first) for points in (chords.starts, chords.ends)
    )
    for start, step in zip(starts, ends - starts, strict=True):
        with np.errstate(all="ignore"):  # a camera can be far outside
            enters, leaves = np.sort([-start / step, (1 - start) / step], axis=0)
        span = max(np.nanmax(enters), 0), min(np.nanmin(leaves), 1)
        if span[0] < span[1]:
            places = (start + np.outer(span, step)) * fine.shape
            *pixels, shares = line_aa(*places.astype(int).ravel())
            rows, columns = np.clip(pixels, 0, np.subtract(fine.shape, 1)[:, None])
            cover[rows, columns] = np.maximum(cover[rows, columns], 0.7 * shares)
    return _marked(fine, white, {_RAY_COLOUR: cover})


def with_repairs(views: Array, repairs: dict[str, Any], center: float, white: float) -> Array:
    """Return ([slices,] views, bins) with each of the `repairs` in its colour.

    Outliers are marked where they lie, stripes and hardening tint what they changed, a bar at the
    left gives each view's levels, and a line the axis: as it leans, and as it shifts, magnified.
    """
    bins = np.arange(views.shape[-1])
    width, reach = 1 + len(bins) // 100, _REACH * len(bins)
    covers: dict[str, Any] = {}
    if curve := repairs.get("hardening"):
        sound = np.interp(np.nan_to_num(views), curve["measured"], curve["sound"])
        covers["hardening"] = 0.6 * _relative(sound - np.nan_to_num(views))
    if "stripes" in repairs:
        covers["stripes"] = (
            maximum_filter1d(_relative(repairs["stripes"]), width)[..., None, :] ** 2
        )
    if levels := repairs.get("levels"):
        change = abs(levels["gain"] - 1) + abs(levels["background"]) / white
        covers["levels"] = bins < 2 * reach * _relative(change)[:, None]
    if "tilt" in repairs and views.ndim == 3:
        heights = np.arange(len(views))[:, None, None] - (len(views) - 1) / 2
        covers["tilt"] = (
            abs(bins - center - heights * math.tan(math.radians(repairs["tilt"]))) < width
        )
    if "shifts" in repairs:
        shifts = np.reshape(repairs["shifts"], (views.shape[-2], -1))[:, :1]
        covers["shifts"] = abs(bins - center - reach * np.sign(shifts) * _relative(shifts)) < width
    if "outliers" in repairs:
        covers["outliers"] = maximum_filter1d(repairs["outliers"].swapaxes(0, -2), width)
    return _marked(views, white, {REPAIR_COLOURS[name]: one for name, one in covers.items()})


def _relative(values: Array) -> Array:
    sizes = np.nan_to_num(abs(values))
    return np.asarray(sizes / (sizes.max() or 1), np.float32)


def _marked(values: Array, white: float, covers: dict[str, Array]) -> Array:
    """Return `values` in grey, under each colour as far as its cover says."""
    picture = np.clip(np.nan_to_num(values) / (white or 1), 0, 1).astype(np.float32)[..., None]
    for colour, cover in covers.items():
        share = np.asarray(cover, np.float32)[..., None]
        picture = picture * (1 - share) + share * np.array(to_rgb(colour), np.float32)
    return np.asarray(255 * np.broadcast_to(picture, (*values.shape, 3)), np.uint8)
