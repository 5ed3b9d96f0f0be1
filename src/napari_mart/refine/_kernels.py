"""The inner loops of the penalties, on flat float32 images of any number of axes.

In the plane of two axes, a pixel and its three neighbours further along them make a cell. Its
slopes are the two components of the gradient at its centre and its twist, without which a
chessboard would count as flat. Its weights are a symmetric matrix on the gradient, stored as
(xx, xy, yy), and a factor on the twist. They are 0 for a cell that would wrap around the image's
edge. `strides` holds each plane's steps to the next pixel down and to the right.
"""

import numpy as np

from .._arguments import Array
from .._compile import kernel

_HALF, _ONE = np.float32(0.5), np.float32(1)
_CHUNK = 1024  # cells at a time, which stay in the cache. One output a loop lets it vectorise.


@kernel
def slopes(image: Array, weights: Array, strides: Array) -> Array:
    """Return the three weighted slopes of every cell, as (planes, 3, pixels)."""
    out = np.empty((len(strides), 3, len(image)), np.float32)
    for plane, (down, right) in enumerate(strides):
        cells = len(image) - down - right
        out[plane, :, cells:] = 0
        for k in range(0, cells, _CHUNK):
            a, b, c, d = image[k:], image[k + right :], image[k + down :], image[k + down + right :]
            count, twist = min(_CHUNK, cells - k), weights[plane, 3, k:]
            for row in range(2):
                by_x, by_y, slope = (
                    weights[plane, row, k:],
                    weights[plane, row + 1, k:],
                    out[plane, row, k:],
                )
                for j in range(count):
                    falling, rising = d[j] - a[j], b[j] - c[j]
                    slope[j] = _HALF * (by_x[j] * (falling + rising) + by_y[j] * (falling - rising))
            slope = out[plane, 2, k:]
            for j in range(count):
                slope[j] = _HALF * twist[j] * (a[j] + d[j] - b[j] - c[j])
    return out


@kernel
def slopes_adjoint(field: Array, weights: Array, strides: Array) -> Array:
    """Apply the transpose of `slopes`."""
    out = np.zeros(field.shape[2], np.float32)
    falling, rising, twist = (
        np.empty(_CHUNK, np.float32),
        np.empty(_CHUNK, np.float32),
        np.empty(_CHUNK, np.float32),
    )
    for plane, (down, right) in enumerate(strides):
        cells = len(out) - down - right
        for k in range(0, cells, _CHUNK):
            xx, xy, yy = weights[plane, 0, k:], weights[plane, 1, k:], weights[plane, 2, k:]
            x, y, count = field[plane, 0, k:], field[plane, 1, k:], min(_CHUNK, cells - k)
            for j in range(count):
                falling[j] = (xx[j] + xy[j]) * x[j] + (xy[j] + yy[j]) * y[j]
            for j in range(count):
                rising[j] = (xx[j] - xy[j]) * x[j] + (xy[j] - yy[j]) * y[j]
            x, xx = field[plane, 2, k:], weights[plane, 3, k:]
            for j in range(count):
                twist[j] = xx[j] * x[j]
            _add(out[k:], count, falling, -_HALF, twist, _HALF)
            _add(out[k + right :], count, rising, _HALF, twist, -_HALF)
            _add(out[k + down :], count, rising, -_HALF, twist, -_HALF)
            _add(out[k + down + right :], count, falling, _HALF, twist, _HALF)
    return out


@kernel
def _add(out: Array, count: int, a: Array, by_a: np.float32, b: Array, by_b: np.float32) -> None:
    for j in range(count):
        out[j] += by_a * a[j] + by_b * b[j]


@kernel
def step_within_ball(field: Array, direction: Array, length: float) -> None:
    """Add `length`·`direction` to `field`, and shorten each cell's three values to at most 1."""
    values, steps = field.ravel(), direction.ravel()
    for j in range(len(values)):
        values[j] += np.float32(length) * steps[j]
    for plane in range(len(field)):
        a, b, c = field[plane, 0], field[plane, 1], field[plane, 2]
        for j in range(len(a)):
            scale = _ONE / np.sqrt(max(a[j] * a[j] + b[j] * b[j] + c[j] * c[j], _ONE))
            a[j], b[j], c[j] = a[j] * scale, b[j] * scale, c[j] * scale


@kernel
def shrink_and_clip(image: Array, shrinkage: Array, low: Array, high: Array) -> None:
    """Move each pixel towards 0 by its `shrinkage`, and then into its limits."""
    for j in range(len(image)):
        value = image[j] - min(max(image[j], -shrinkage[j]), shrinkage[j])
        image[j] = min(max(value, low[j]), high[j])
