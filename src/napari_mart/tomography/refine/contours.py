"""Which way an image's contours run, and weights that smooth along them more than across."""

import math
from collections.abc import Sequence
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

    def roundness(self, flat: float) -> Array:
        """Return 0 where contours are parallel, and 1 where they are not, or slopes are `flat`."""
        return (flat**2 + self.along) / (flat**2 + self.across)

    def weights(self, across: Array, along: Array | float, twist: Array) -> Array:
        """Return the weights that scale the slopes `across` and `along` the contours."""
        mean, half = (across + along) / 2, (across - along) / 2
        return np.stack([mean + half * self.cos, half * self.sin, mean - half * self.cos, twist])


def find_contours(images: Sequence[Array], reach: float) -> Contours:
    """Return the contours that the `images` share, averaged over about `reach` pixels."""
    terms = np.zeros((3, *np.subtract(images[0].shape, 1)), np.float32)
    for image in images:
        falling, rising = image[1:, 1:] - image[:-1, :-1], image[:-1, 1:] - image[1:, :-1]
        right, down = (falling + rising) / 2, (falling - rising) / 2
        terms += right * right, right * down, down * down
    xx, xy, yy = (blur(term, reach) for term in terms)
    mean, half = (xx + yy) / 2, (xx - yy) / 2
    radius = np.sqrt(half * half + xy * xy) + TINY
    return Contours(
        across=np.maximum(mean + radius, 0),
        along=np.maximum(mean - radius, 0),
        cos=half / radius,
        sin=xy / radius,
        steepness=terms[0] + terms[2],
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
