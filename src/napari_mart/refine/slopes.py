"""An image's slopes in every plane of two axes, weighted by the way its contours run."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..solvers.driver import checkpoint
from . import _kernels

_WIDEST_GAUSSIAN = 5


class Contours(NamedTuple):
    """The structure tensor of each cell: the local mean of the gradient times its transpose."""

    across: Array  # its eigenvalues, the mean squared slopes across and along the contour
    along: Array
    cos: Array  # of twice the angle of the contour's normal
    sin: Array
    steepness: Array  # the cell's own squared slope


class Slopes:
    """The operator W∇ on images whose `free` pixels are given. Its norm is at most 2.

    W starts out favouring no direction. A line of pixels counts as a plane of two equal rows.
    """

    def __init__(self, free: Array) -> None:
        self._shape, long = free.shape, [size for size in free.shape if size > 1]
        self._sizes = sizes = (1,) * (2 - len(long)) + tuple(long)
        self._planes = list(itertools.combinations(range(len(sizes)), 2))
        steps = [math.prod(sizes[axis + 1 :]) * (size > 1) for axis, size in enumerate(sizes)]
        self._strides = np.array([(steps[down], steps[right]) for down, right in self._planes])
        self.cells = np.array([self._cells(free.reshape(sizes), plane) for plane in self._planes])
        self._set_weights(1, 0, 1, 0.5)

    def of(self, image: Array) -> Array:
        """Return the three weighted slopes of every cell."""
        return _kernels.slopes(image.ravel(), self.weights, self._strides)

    def adjoint(self, field: Array) -> Array:
        """Apply the transpose."""
        return _kernels.slopes_adjoint(field, self.weights, self._strides).reshape(self._shape)

    def contours(self, images: Sequence[Array], reach: float) -> Contours:
        """Return the contours that the `images` share, averaged over about `reach` pixels."""
        terms = np.zeros((3, *self.cells.shape), np.float32)
        for image, (index, plane) in itertools.product(images, enumerate(self._planes)):
            a, b, c, d = _corners(image.reshape(self._sizes), plane)
            right, down = (d - a + (b - c)) / 2, (d - a - (b - c)) / 2
            terms[:, index] += right * right, right * down, down * down
        xx, xy, yy = (np.array([blur(one, reach) for one in term]) for term in terms)
        mean, half = (xx + yy) / 2, (xx - yy) / 2
        radius = np.sqrt(half * half + xy * xy) + np.float32(1e-12)
        across, along = np.maximum(mean + radius, 0), np.maximum(mean - radius, 0)
        return Contours(across, along, half / radius, xy / radius, terms[0] + terms[2])

    def weigh(self, contours: Contours, across: Array, along: Array | float, twist: Array) -> None:
        """Scale the slopes `across` and `along` the contours, and the `twist`, by these factors."""
        mean, half = (across + along) / 2, (across - along) / 2
        self._set_weights(
            mean + half * contours.cos, half * contours.sin, mean - half * contours.cos, twist
        )

    def _set_weights(self, *weights: Array | float) -> None:
        cells = self.cells * np.float32(len(self._planes) ** -0.5)
        self.weights = np.stack([cells * one for one in weights], 1).reshape(len(cells), 4, -1)

    def _cells(self, free: Array, plane: tuple[int, int]) -> Array:
        """Mark where roughness counts. A support says nothing of the values by its border."""
        inside = np.ones(free.shape, bool)
        for axis in plane:
            np.moveaxis(inside, axis, 0)[max(free.shape[axis] - 1, 1) :] = False
        whole = np.all(_corners(free, plane), axis=0) & inside
        # A pixel in no whole cell would cost nothing, and soak up the misfit as a hot spot.
        lone = free & ~np.any(_corners(whole, plane, step=-1), axis=0)
        return np.asarray(whole | (np.any(_corners(lone, plane), axis=0) & inside))


def _corners(image: Array, plane: tuple[int, int], step: int = 1) -> list[Array]:
    """Return the image, and its neighbours to the right, below and both, held at the edge."""
    down, right = (np.arange(image.shape[axis]) + step for axis in plane)
    below = image.take(down, plane[0], mode="clip")
    return [
        image,
        image.take(right, plane[1], mode="clip"),
        below,
        below.take(right, plane[1], mode="clip"),
    ]


def blur(image: Array, sigma: float) -> Array:
    """Blur by a Gaussian, or by three boxes where that is quicker."""
    checkpoint()
    if sigma <= _WIDEST_GAUSSIAN:
        return np.asarray(scipy.ndimage.gaussian_filter(image, sigma, truncate=3))
    for _ in range(3):
        image = scipy.ndimage.uniform_filter(image, 2 * math.floor(sigma) + 1)
    return image
