"""Checking a prior, and bringing it to the scale of the data."""

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array
from .._errors import InputError, warn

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
                f"of {images.max():.3g}. It must be non-negative: remove its offset, or clip it at 0."
            )
        warn(
            f"The prior had {(images < 0).sum()} slightly negative pixels, which were floored at 0."
        )
        images = np.maximum(images, 0)
    return images


def fit_scale(expected: Array, measured: Array) -> float:
    """Return the factor that takes the prior's ray sums to the `measured` ones.

    It is the median of their ratios, weighted by mass, so that a local change does not bias it.
    """
    seen = expected > 0
    ratios = measured[seen] / expected[seen]
    return float(np.quantile(ratios, 0.5, weights=expected[seen], method="inverted_cdf"))
