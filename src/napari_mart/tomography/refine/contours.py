"""Which way an image's contours run, and weights that smooth along them more than across."""

import math
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from ..._arguments import Array
from .level import TINY

_WIDEST_GAUSSIAN = 5


class Contours(NamedTuple):
    """The structure tensor of each cell: the local mean of the gradient times its transpose.

    Attributes
    ----------
    across, along : array
        Its eigenvalues, the mean squared slopes across and along the contour.
    cos, sin : array
        Of twice the angle of the contour's normal.
    steepness : array
        The cell's own squared slope.
    """

    across: Array
    along: Array
    cos: Array
    sin: Array
    steepness: Array

    def weights(self, across: Array, along: Array | float, twist: Array) -> Array:
        """Return the weights that scale the slopes `across` and `along` the contours."""
        mean, half = (across + along) / 2, (across - along) / 2
        return np.stack([mean + half * self.cos, half * self.sin, mean - half * self.cos, twist])


def find_contours(image: Array, reach: float) -> Contours:
    """Return the contours of `image`, averaged over about `reach` pixels."""
    falling, rising = image[1:, 1:] - image[:-1, :-1], image[:-1, 1:] - image[1:, :-1]
    right, down = (falling + rising) / 2, (falling - rising) / 2
    xx, xy, yy = (blur(term, reach) for term in (right * right, right * down, down * down))
    mean, half = (xx + yy) / 2, (xx - yy) / 2
    radius = np.sqrt(half * half + xy * xy) + TINY
    return Contours(
        across=np.maximum(mean + radius, 0),
        along=np.maximum(mean - radius, 0),
        cos=half / radius,
        sin=xy / radius,
        steepness=right * right + down * down,
    )


def even_weights(cells: Array) -> Array:
    """Return weights that favour no direction."""
    return np.asarray(np.array([1, 0, 1, 0.5], np.float32)[:, None, None] * cells)


def blur(image: Array, sigma: float) -> Array:
    """Blur by a Gaussian, or by three boxes where that is quicker."""
    if sigma <= _WIDEST_GAUSSIAN:
        return np.asarray(scipy.ndimage.gaussian_filter(image, sigma, truncate=3))
    for _ in range(3):
        image = scipy.ndimage.uniform_filter(image, 2 * math.floor(sigma) + 1)
    return image
