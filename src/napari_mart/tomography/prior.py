"""Checking a prior, and bringing it to the scale of the data."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array
from .._errors import InputError, warn
from ..geometry.base import Geometry
from ..geometry.rays import Rays

FLOOR = 0.1
"""The tolerant fit lifts a prior to this share of its mean, since its zeros could never change."""

_SLIGHTLY_NEGATIVE = 0.25  # of the positive mass


def check_priors(prior: ArrayLike, shape: tuple[int, int], slices: int | None) -> Array:
    """Return a non-negative image, or one for each of the `slices` of a stack."""
    images = finite_array("The prior", prior)
    if images.shape not in (shape, (slices, *shape)):
        either = f" or {(slices, *shape)}" if slices else ""
        raise InputError(
            f"The prior has shape {images.shape}, but the image is {shape}{either}. "
            "Resize the prior, or set shape to match it."
        )
    if images.min() < 0:
        negative, positive = -images.sum(where=images < 0), images.sum(where=images > 0)
        if negative > _SLIGHTLY_NEGATIVE * positive or -images.min() > images.max() / 2:
            raise InputError(
                f"The prior has large negative values, down to {images.min():.3g} against a peak "
                f"of {images.max():.3g}. Remove its offset, or clip it at 0."
            )
        warn(
            f"The prior had {(images < 0).sum()} slightly negative pixels, which were floored at 0."
        )
    return np.maximum(images, 0)


def mean_pixel(sums: Array, rays: Rays) -> float:
    """Return the mean free pixel that the ray `sums` imply. Noise cannot bring it to 0."""
    return float(max(sums.sum(), abs(sums).sum() / 10) / rays.lengths.sum())


def scale_prior(prior: Array | None, sums: Array, rays: Rays, dtype: Any) -> tuple[float, Array]:
    """Return the factor that fits `prior`, or an image of ones, to the ray `sums`, and the product.

    The factor is the median of the rays' ratios, weighted by mass, so that a local change does not
    bias it.
    """
    if prior is None:
        level = mean_pixel(sums, rays)
        return level, rays.support * dtype.type(level)
    peak = float(prior.max(where=rays.support, initial=0))
    image = np.asarray(prior * rays.support / np.float64(peak or 1), dtype, order="C")
    expected = rays.operator.forward(image.ravel())
    seen = expected > 0
    if not seen.any():
        if sums.any():
            raise InputError("The prior is zero wherever the rays go. Add mass, or leave it out.")
        return 0.0, image * 0
    ratios = sums[seen] / expected[seen]
    median = np.quantile(ratios, 0.5, weights=expected[seen], method="inverted_cdf")
    factor = float(max(median, abs(sums).sum() / expected.sum() / 10))
    return factor / peak, image * factor


def model_error(image: Array, rays: Rays, geometry: Geometry) -> Array | float:
    """Return what digital lines get wrong about `image`, which a sharp prior would expose."""
    if rays.model == "strip":
        return 0.0
    accurate = geometry.projector(rays.support).forward(image.ravel())
    return np.asarray(rays.operator.forward(image.ravel()) - rays.resample(accurate))
