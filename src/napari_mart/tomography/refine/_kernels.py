"""The inner loops of refinement, all in float32.

A cell is a block of 2 × 2 pixels. Its slopes are the two components of the gradient at its centre
and its twist, without which a chessboard would count as flat. Its weights are a symmetric matrix
on the gradient, stored as (xx, xy, yy), and a factor on the twist.
"""

import numpy as np

from ..._arguments import Array
from ..._compile import kernel

_HALF, _ONE = np.float32(0.5), np.float32(1)


@kernel
def slopes(image: Array, weights: Array) -> Array:
    """Return the three weighted slopes of every cell."""
    _, rows, columns = weights.shape
    out = np.empty((3, rows, columns), np.float32)
    for i in range(rows):
        for j in range(columns):
            a, b, c, d = image[i, j], image[i, j + 1], image[i + 1, j], image[i + 1, j + 1]
            right, down = _HALF * (b + d - a - c), _HALF * (c + d - a - b)
            out[0, i, j] = weights[0, i, j] * right + weights[1, i, j] * down
            out[1, i, j] = weights[1, i, j] * right + weights[2, i, j] * down
            out[2, i, j] = weights[3, i, j] * _HALF * (a + d - b - c)
    return out


@kernel
def slopes_adjoint(field: Array, weights: Array) -> Array:
    """Apply the transpose of `slopes`."""
    _, rows, columns = weights.shape
    out = np.zeros((rows + 1, columns + 1), np.float32)
    right = np.zeros(columns + 2, np.float32)
    down, twist = right.copy(), right.copy()
    for i in range(rows):
        # One output a loop, or they do not vectorise.
        for j in range(columns):
            right[j + 1] = weights[0, i, j] * field[0, i, j] + weights[1, i, j] * field[1, i, j]
        for j in range(columns):
            down[j + 1] = weights[1, i, j] * field[0, i, j] + weights[2, i, j] * field[1, i, j]
        for j in range(columns):
            twist[j + 1] = weights[3, i, j] * field[2, i, j]
        for j in range(columns + 1):
            vertical = down[j] + down[j + 1] + twist[j] - twist[j + 1]
            out[i, j] += _HALF * (right[j] - right[j + 1] - vertical)
        for j in range(columns + 1):
            vertical = down[j] + down[j + 1] + twist[j] - twist[j + 1]
            out[i + 1, j] = _HALF * (right[j] - right[j + 1] + vertical)
    return out


@kernel
def step_within_ball(field: Array, direction: Array, length: float) -> None:
    """Add `length`·`direction` to `field`, and shorten each cell's three values to at most 1."""
    a, b, c = field[0].ravel(), field[1].ravel(), field[2].ravel()
    for axis, values in enumerate((a, b, c)):
        steps = direction[axis].ravel()
        for j in range(len(a)):
            values[j] += np.float32(length) * steps[j]
    for j in range(len(a)):
        scale = _ONE / np.sqrt(max(a[j] * a[j] + b[j] * b[j] + c[j] * c[j], _ONE))
        a[j], b[j], c[j] = a[j] * scale, b[j] * scale, c[j] * scale


@kernel
def shrink_and_clip(image: Array, shrinkage: Array, low: Array, high: Array) -> None:
    """Move each pixel towards 0 by its `shrinkage`, and then into its limits."""
    for i in range(image.shape[0]):
        for j in range(image.shape[1]):
            value = image[i, j] - min(max(image[i, j], -shrinkage[i, j]), shrinkage[i, j])
            image[i, j] = min(max(value, low[i, j]), high[i, j])


@kernel
def product(starts: Array, columns: Array, values: Array, x: Array) -> Array:
    """Multiply `x` by a matrix in compressed rows. Unsigned indices let the sums vectorise."""
    out = np.empty(len(starts) - 1, np.float32)
    for row in range(len(out)):
        total = np.float32(0)
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        out[row] = total
    return out
