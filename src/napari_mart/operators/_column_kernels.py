"""The same passes for a lens whose z edge leads along the rows, as on a circular orbit.

A column of voxels then has one shadow across. It is resampled to the detector's rows, and those go
to a few bins by whole vectors.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel, large_kernel, unsigned
from ._resample import MARGIN, resample
from ._strip_kernels import apportion
from ._voxel_kernels import SMEAR, SQUARES, exchange, take_up
from .lens import Lens

_TILE = 128  # columns
FINEST = 1 / 12
"""The least height of a voxel's shadow in rows, and one over the greatest."""


class _Room(NamedTuple):
    """What the columns of one tile work with."""

    detector: Array  # (padded bins, rows)
    shapes: Array  # each one's first bin, lowest row, rows a voxel, and three terms of its gain
    weights: Array  # (bins, columns)
    trapezoids: Array
    lines: Array  # to resample from, after a margin, and to


@allocating_kernel
def visit(
    task: int, image: Array, tiles: Array, lens: Lens, bins: Array, upper: float, floor: float
) -> None:
    """Do a `task` for one view, on `tiles` of (row, first column, end, first slice, end).

    The `image` is (rows, columns, slices).
    """
    real, pixels = image.dtype, lens.reach[0]
    length = max(image.shape[2], lens.sizes[1]) + 3 * MARGIN
    room = _Room(
        np.zeros((lens.sizes[0] + 2 * pixels, lens.sizes[1]), real),
        np.empty((6, _TILE), real),
        np.empty((pixels, _TILE), real),
        np.empty((5, _TILE), real),
        np.zeros((2, length), real),
    )
    if task >= SMEAR:
        exchange(bins, room.detector, lens, 0, True)
    for tile in range(len(tiles)):
        y, x, count = tiles[tile, 0], tiles[tile, 1], tiles[tile, 2] - tiles[tile, 1]
        z, height = tiles[tile, 3], tiles[tile, 4] - tiles[tile, 3]
        _cast(lens, room, z, y, x, count)
        if task < SMEAR:
            _project(room, image[y, x : x + count], z, height, task == SQUARES)
        else:
            _backproject(room, image[y, x : x + count], z, height, task, upper, floor)
    if task < SMEAR:
        exchange(bins, room.detector, lens, 0, False)


def tiles_of(support: Array) -> Array:
    """Return tiles that cover the `support`."""
    found = []
    for y, plane in enumerate(support.swapaxes(0, 1)):
        xs, zs = (np.flatnonzero(plane.any(axis)) for axis in (0, 1))
        if len(xs):
            cuts = np.linspace(xs[0], xs[-1] + 1, 2 + (xs[-1] - xs[0]) // _TILE).astype(int)
            found += [(y, *cut, zs[0], zs[-1] + 1) for cut in itertools.pairwise(cuts)]
    return np.array(found, np.int64).reshape(-1, 5)


@large_kernel
def _cast(lens: Lens, room: _Room, z: int, y: int, x: int, count: int) -> None:
    u, v, w, lengths = lens.matrix[0], lens.matrix[1], lens.matrix[2], lens.lengths
    shapes, trapezoids, pixels = room.shapes, room.trapezoids, lens.reach[0]
    for j in range(count):
        near = 1 / (w[1] * y + w[2] * (x + j) + w[3])
        across = (u[1] * y + u[2] * (x + j) + u[3]) * near
        along, zoom = (v[0] * z + v[1] * y + v[2] * (x + j) + v[3]) * near, v[0] * near
        by_y, by_x = (u[1] - across * w[1]) * near, (u[2] - across * w[2]) * near
        wide, narrow = max(abs(by_y), abs(by_x)), max(min(abs(by_y), abs(by_x)), 1e-12)
        start = across + 0.5 + pixels - (wide + narrow) / 2
        trapezoids[0, j], trapezoids[1, j] = np.floor(start) - start, wide
        trapezoids[2, j], trapezoids[3, j] = narrow, 0.5 / (wide * narrow)
        shapes[0, j] = min(max(np.floor(start), 0), lens.sizes[0] + pixels)
        shapes[1, j], shapes[2, j] = along + 0.5 - zoom / 2, zoom
        rise = (by_x * w[1] - by_y * w[2]) * near * lengths[0]
        shapes[3, j] = (by_y * v[2] - by_x * v[1]) * near * lengths[0] + along * rise
        shapes[4, j] = zoom * rise
        shapes[5, j] = ((by_x * lengths[1]) ** 2 + (by_y * lengths[2]) ** 2) * zoom**2
    apportion(trapezoids, room.weights, count)


@large_kernel
def _project(room: _Room, block: Array, z: int, height: int, squared: bool) -> None:
    real, source, target = block.dtype.type, room.lines[0], room.lines[1]
    for j in range(len(block)):
        low, rows, start, zoom = _shadow(room, j, height)
        level, climb, steeper = _gain(room, j, 0, real(1))
        for k in range(height if rows > 0 else 0):
            square = level + (climb + steeper * real(np.int32(k))) ** 2
            source[MARGIN + k] = block[j, unsigned(z + k)] * (
                square if squared else np.sqrt(square)
            )
        resample(source, height, target, rows, -start / zoom, real(1) / zoom, squared)
        for pixel in range(len(room.weights)):
            line, weight = room.detector[int(room.shapes[0, j]) + pixel], room.weights[pixel, j]
            weight *= weight if squared else real(1)
            for i in range(rows if weight > 0 else 0):
                line[unsigned(low + i)] += weight * target[i]


@large_kernel
def _backproject(
    room: _Room, block: Array, z: int, height: int, task: int, upper: float, floor: float
) -> None:
    real, source, target = block.dtype.type, room.lines[0], room.lines[1]
    for j in range(len(block)):
        low, rows, start, zoom = _shadow(room, j, height)
        for i in range(rows):
            source[MARGIN + i] = 0
        for pixel in range(len(room.weights)):
            line, weight = room.detector[int(room.shapes[0, j]) + pixel], room.weights[pixel, j]
            for i in range(rows if weight > 0 else 0):
                source[MARGIN + i] += weight * line[unsigned(low + i)]
        bottom = max(math.floor(-start / zoom), 0)
        seen = min(math.ceil((rows - start) / zoom), height) - bottom if rows > 0 else 0
        resample(source, rows, target, seen, start + real(bottom) * zoom, zoom, False)
        level, climb, steeper = _gain(room, j, bottom, real(1) / zoom)
        for k in range(seen):
            target[k] *= np.sqrt(level + (climb + steeper * real(np.int32(k))) ** 2)
        take_up(task, block[j, z + bottom : z + bottom + seen], target, upper, floor)


@kernel
def _shadow(room: _Room, j: int, height: int) -> tuple[int, int, Any, Any]:
    """Return a column's first row and count of rows, where it starts from that, and its zoom."""
    start, zoom = room.shapes[1, j], room.shapes[2, j]
    low = max(math.floor(start), 0)
    rows = max(min(math.ceil(start + zoom * height), room.detector.shape[1]) - low, 0)
    return low, rows, start - room.shapes.dtype.type(low), zoom


@kernel
def _gain(room: _Room, j: int, first: int, scale: Any) -> tuple[Any, Any, Any]:
    """Return a, b and c, with which the voxel k from the `first` adds `scale`·√(a + (b + ck)²)."""
    climb, steeper, level = room.shapes[3, j], room.shapes[4, j], room.shapes[5, j]
    climb += steeper * room.shapes.dtype.type(first)
    return level * scale * scale, climb * scale, steeper * scale
