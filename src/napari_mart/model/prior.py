"""Checking a prior, and bringing it to the scale of the data."""

from typing import Any

import numpy as np

from .._arguments import Array, finite_array
from .._errors import InputError, warn
from ..operators.rays import Rays

_SLIGHTLY_NEGATIVE = 0.25  # of the positive mass


def check_prior_values(images: Array) -> None:
    """Refuse a prior, of one image or several, that is far from non-negative."""
    if (images := finite_array("The prior", images)).min() < 0:
        negative, positive = -images.sum(where=images < 0), images.sum(where=images > 0)
        if negative > _SLIGHTLY_NEGATIVE * positive or -images.min() > images.max() / 2:
            raise InputError(
                f"The prior has large negative values, down to {images.min():.3g} against a peak "
                f"of {images.max():.3g}. Remove its offset, or clip it at 0."
            )


def floored(prior: Any) -> Array:
    """Return a non-negative copy. One slice's prior may be mostly negative, where it is all air."""
    image = finite_array("The prior", prior)
    if count := (image < 0).sum():
        message = f"The prior had {count} slightly negative pixels, which were floored at 0."
        warn(message, cause="negative prior")
    return np.maximum(image, 0)


def scale_prior(prior: Array | None, sums: Array, rays: Rays, dtype: Any) -> tuple[float, Array]:
    """Return the factor that fits `prior`, or an image of ones, to the ray `sums`, and the product.

    The factor is the median of the rays' ratios, weighted by mass, so that a local change does not
    bias it.
    """
    if prior is None:
        level = rays.mean_pixel(sums)
        return level, rays.support * dtype.type(level)
    peak = float(prior.max(where=rays.support, initial=0))
    image = np.asarray(prior * rays.support / np.float64(peak or 1), dtype, order="C")
    expected = rays.operator.forward(image.ravel())
    seen = expected != 0
    if not seen.any():
        if sums.any():
            raise InputError("The prior is zero wherever the rays go. Add mass, or leave it out.")
        return 0.0, image * 0
    ratios = sums[seen] / expected[seen]
    median = np.quantile(ratios, 0.5, weights=abs(expected[seen]), method="inverted_cdf")
    factor = float(max(median, abs(sums).sum() / abs(expected).sum() / 10))
    return factor / peak, image * factor
