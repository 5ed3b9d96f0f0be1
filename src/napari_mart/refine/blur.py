"""A blur whose cost hardly grows with its width.

It is a cascade of five-point filters whose points lie 1, 2, 4, … pixels apart, as in the "à trous"
wavelet transform. The result is close to a Gaussian, and has its variance exactly.
"""

import functools
import math

import numpy as np

from .._arguments import Array
from .._compile import kernel, unsigned
from .._threads import in_bands
from ..solvers.driver import checkpoint

_COLUMNS = 32  # that are blurred side by side


def blur(images: Array, sigma: float, threads: int = 1, *, batch_axes: int = 0) -> Array:
    """Blur float32 `images` by `sigma` pixels, mirrored at their edges. A batch is overwritten."""
    checkpoint()
    blurred, (spacings, taps) = images if batch_axes else images.copy(), _cascade(sigma)
    for axis, size in enumerate(images.shape[batch_axes:], batch_axes):
        if size > 1:
            lines = blurred.reshape(math.prod(images.shape[:axis]), size, -1)
            count = len(lines) * -(-lines.shape[2] // _COLUMNS)
            in_bands(functools.partial(_blur_lines, lines, spacings, taps), count, threads)
    return blurred


@functools.lru_cache(maxsize=64)
def _cascade(sigma: float) -> tuple[Array, Array]:
    """Return each filter's spacing, and its weights at the centre and one and two steps away."""
    spacings: list[int] = []
    taps, left = [], sigma**2
    while left > 1e-9 * sigma**2:
        spacings.append(spacing := min(2 ** len(spacings), math.ceil(left**0.5)))
        side = min(left / spacing**2, 1) / 4  # the filter is (side, 1 − 2·side, side), twice
        taps.append(((1 - 2 * side) ** 2 + 2 * side**2, 2 * side * (1 - 2 * side), side**2))
        left -= spacing**2
    return np.array(spacings, np.int64), np.array(taps, np.float32).reshape(-1, 3)


def _blur_lines(lines: Array, spacings: Array, taps: Array, first: int, last: int) -> None:
    (_, size, columns), margin = lines.shape, 2 * int(spacings.sum())
    room = np.empty((2, (size + 2 * margin) * min(columns, _COLUMNS)), np.float32)
    _filter(
        lines.ravel(), _mirrored(size, margin), size, columns, spacings, taps, room, first, last
    )


@functools.lru_cache(maxsize=64)
def _mirrored(size: int, margin: int) -> Array:
    return np.pad(np.arange(size), margin, mode="symmetric")


@kernel
def _filter(
    values: Array,
    mirrored: Array,
    size: int,
    columns: int,
    spacings: Array,
    taps: Array,
    room: Array,
    first: int,
    last: int,
) -> None:
    """Filter flat (…, `size`, `columns`) `values` along the middle axis, in blocks of columns."""
    blocks, margin = -(-columns // _COLUMNS), (mirrored.shape[0] - size) // 2
    for block in range(first, last):
        left = block % blocks * _COLUMNS
        corner, width = block // blocks * size * columns + left, min(_COLUMNS, columns - left)
        rows = size if width == columns else 1  # how many lie end to end
        for i in range(margin):
            for row in (i, margin + size + i):
                _copy(values, corner + mirrored[row] * columns, room[0], row * width, width)
        for i in range(0, size, rows):
            _copy(values, corner + i * columns, room[0], (margin + i) * width, rows * width)
        start, stop = 0, mirrored.shape[0] * width
        for k in range(spacings.shape[0]):
            step = spacings[k] * width
            start, stop, source, target = (
                start + 2 * step,
                stop - 2 * step,
                room[k % 2],
                room[1 - k % 2],
            )
            near, far, (centre, by_near, by_far) = unsigned(step), unsigned(2 * step), taps[k]
            for j in range(unsigned(start), unsigned(stop)):
                around = by_near * (source[j - near] + source[j + near])
                target[j] = (
                    centre * source[j] + around + by_far * (source[j - far] + source[j + far])
                )
        for i in range(0, size, rows):
            done = room[spacings.shape[0] % 2]
            _copy(done, (margin + i) * width, values, corner + i * columns, rows * width)


@kernel
def _copy(source: Array, start: int, target: Array, at: int, count: int) -> None:
    for j in range(count):
        target[unsigned(at + j)] = source[unsigned(start + j)]
