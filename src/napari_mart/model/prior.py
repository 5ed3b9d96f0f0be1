"""Checking a prior, and bringing it to the scale of the data."""

from typing import Any

import numpy as np
import scipy.ndimage

from .._arguments import Array, finite_array
from .._errors import InputError, warn
from ..operators.rays import Rays

_SLIGHTLY_NEGATIVE = 0.25  # of the positive mass
_RUN = 5  # rays. Single ones agree by chance, wherever two profiles cross.
_MOST_RAYS = 1000
_FACTORS = np.geomspace(1 / 2.5, 2.5, 91)
_FEW, _MANY = 0.12, 0.4  # shares of the rays that agree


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


def scale_prior(
    prior: Array | None, sums: Array, weights: Array, rays: Rays, dtype: Any, given: float | None
) -> tuple[float, Array]:
    """Return the factor that fits `prior`, or an image of ones, to the ray `sums`, and the product.

    Unless it is `given`, it is the median of the rays' ratios, weighted by mass, which a local
    change does not bias. A change on most rays does, and then those that it left alone decide.
    """
    if prior is None:
        level = given or rays.mean_pixel(sums)
        return level, rays.support * dtype.type(level)
    peak = float(prior.max(where=rays.support, initial=0))
    image = np.asarray(prior * rays.support / np.float64(peak or 1), dtype, order="C")
    expected = rays.operator.forward(image.ravel())
    seen = expected != 0
    if not seen.any():
        if sums.any():
            raise InputError("The prior is zero wherever the rays go. Add mass, or leave it out.")
        return given or 0.0, image * 0
    total = float(abs(sums).sum() / abs(expected).sum())
    if given is not None:
        if total and not 1e-9 < given * peak / total < 1e9:
            raise InputError(
                f"prior_scale makes the prior {given * peak / total:.1g} times as bright as the "
                "data allow. Check its units, or leave it at 'auto'."
            )
        return given, image * (given * peak)
    ratios = sums[seen] / expected[seen]
    median = np.quantile(ratios, 0.5, weights=abs(expected[seen]), method="inverted_cdf")
    factor = float(max(median, total / 10))
    weighted = weights * sums, weights * expected * factor
    if (usual := agreement(*weighted, np.ones(1))[1]) < _MANY:
        other, share = agreement(*weighted)
        factor *= other if share > max(1.5 * usual, _FEW) else 1
    return factor / peak, image * factor


def agreement(sums: Array, expected: Array, factors: Array = _FACTORS) -> tuple[float, float]:
    """Return the factor on `expected` at which most runs of rays meet the `sums`, and their share.

    Both are in standard deviations. Rays count by their mass and by the slope of the profile, since
    those that graze an object are the likeliest to have missed what changed within it.
    """
    step = len(sums) // _MOST_RAYS + 1
    products = np.array([sums * sums, sums * expected, expected * expected], np.float64)
    own, both, other = scipy.ndimage.uniform_filter1d(products, _RUN)[:, ::step]
    slopes = scipy.ndimage.gaussian_filter1d(expected, 1, order=1)
    votes, tried = abs(sums.clip(0) * slopes)[::step], factors[:, None]
    votes = (
        votes
        / (votes.sum() or 1)
        * np.exp((tried * (both - tried * other / 2) - own / 2).clip(-50, 0))
    )
    best = votes[votes.sum(axis=1).argmax()]
    return float(best @ both / (best @ other or 1)), float(best.sum())
