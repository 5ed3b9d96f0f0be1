"""What the penalties' kernels are made of, on flat float32 images of any number of axes.

In the plane of two axes, a pixel and its three neighbours further along them make a cell. Its
slopes are the two components of the gradient at its centre and its twist, without which a
chessboard would count as flat. A field holds the three of every cell, as (planes, 3, pixels).
"""

from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import kernel, signed, unsigned

ZERO, HALF, ONE = np.float32(0), np.float32(0.5), np.float32(1)
CHUNK = 1024
"""How many cells or pixels to take through all loops of a step, so that they stay in the cache."""


class Cells(NamedTuple):
    """The cells of an image."""

    strides: Array
    """Each plane's steps to the next pixel down and to the right."""
    weights: Array
    """(planes, 4, pixels): a matrix (xx, xy, yy) on the gradient, and a factor on the twist."""
    kinds: Array
    """(planes, pixels): 0 if a cell wraps around the image's edge, 2 if it counts, or else 1."""
    overlap: int
    """How far a cell reaches in the flat image."""


@kernel
def whole(cells: Cells, plane: int, start: int, stop: int) -> Any:
    """Return the range of those cells from `start` to `stop` whose corners all exist."""
    end = cells.weights.shape[2] - signed(cells.strides[plane, 0] + cells.strides[plane, 1])
    return range(unsigned(max(start, 0)), unsigned(max(min(stop, end), 0)))


@kernel
def plain_slopes(image: Array, k: int, down: int, right: int) -> tuple[Any, Any, Any]:
    """Return the slopes of the cell k, without weights."""
    a, b, c, d = image[k], image[k + right], image[k + down], image[k + down + right]
    return HALF * ((d - a) + (b - c)), HALF * ((d - a) - (b - c)), HALF * ((a - b) + (d - c))


@kernel
def slopes(image: Array, weights: Array, k: int, down: int, right: int) -> tuple[Any, Any, Any]:
    """Return the slopes of the cell k under its plane's `weights`."""
    x, y, twist = plain_slopes(image, k, down, right)
    xx, xy, yy = weights[0, k], weights[1, k], weights[2, k]
    return xx * x + xy * y, xy * x + yy * y, weights[3, k] * twist


@kernel
def fill_slopes(field: Array, cells: Cells, image: Array, start: int, stop: int) -> None:
    """Write the slopes of the cells from `start` to `stop` to `field`."""
    for plane in range(field.shape[0]):
        out, weights, (down, right) = field[plane], cells.weights[plane], cells.strides[plane]
        for k in whole(cells, plane, start, stop):
            out[0, k], out[1, k], out[2, k] = slopes(image, weights, k, down, right)


@kernel
def add_adjoint(image: Array, cells: Cells, field: Array, start: int, stop: int) -> None:
    """Apply the transpose to the pixels from `start` to `stop`, which needs no later cell."""
    for plane in range(field.shape[0]):
        values, weights, (down, right) = field[plane], cells.weights[plane], cells.strides[plane]
        for corner in range(4):
            step = signed(right) * (corner % 2) + signed(down) * (corner // 2)
            by_x, by_y = np.float32(corner % 2) - HALF, np.float32(corner // 2) - HALF
            by_twist = (by_x + by_x) * by_y
            for k in whole(cells, plane, start - step, stop - step):
                x, y = values[0, k], values[1, k]
                xx, xy, yy = weights[0, k], weights[1, k], weights[2, k]
                gradient = by_x * (xx * x + xy * y) + by_y * (xy * x + yy * y)
                image[k + unsigned(step)] += gradient + by_twist * weights[3, k] * values[2, k]


@kernel
def add_tensors(tensors: Array, cells: Cells, image: Array, start: int, stop: int) -> None:
    """Add each cell's gradient times its transpose to the field of `tensors`, as (xx, xy, yy)."""
    for plane in range(tensors.shape[0]):
        out, kinds, (down, right) = tensors[plane], cells.kinds[plane], cells.strides[plane]
        for k in whole(cells, plane, start, stop):
            x, y, _ = plain_slopes(image, k, down, right)
            x, y = (x, y) if kinds[k] else (ZERO, ZERO)
            out[0, k], out[1, k], out[2, k] = (
                out[0, k] + x * x,
                out[1, k] + x * y,
                out[2, k] + y * y,
            )


@kernel
def contour(tensors: Array, k: int) -> tuple[Any, Any, Any, Any]:
    """Return the mean squared slopes across and along the contour at the cell k, and its turn.

    That is the cosine and the sine of twice the angle of the contour's normal.
    """
    xx, xy, yy = tensors[0, k], tensors[1, k], tensors[2, k]
    mean, half = HALF * (xx + yy), HALF * (xx - yy)
    radius = np.sqrt(half * half + xy * xy) + np.float32(1e-12)
    per_radius = ONE / radius
    return mean + radius, max(mean - radius, ZERO), half * per_radius, xy * per_radius


@kernel
def weigh(
    cells: Cells, plane: int, k: int, cos: Any, sin: Any, across: Any, along: Any, twist: Any
) -> None:
    """Set the factors on a cell's slopes `across` and `along` a `contour`, and on its `twist`."""
    share = ONE / np.sqrt(np.float32(cells.kinds.shape[0])) if cells.kinds[plane, k] == 2 else ZERO
    mean, half, weights = (
        share * HALF * (across + along),
        share * HALF * (across - along),
        cells.weights,
    )
    weights[plane, 0, k], weights[plane, 1, k] = mean + half * cos, half * sin
    weights[plane, 2, k], weights[plane, 3, k] = mean - half * cos, share * twist
