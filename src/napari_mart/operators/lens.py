"""A camera as the kernels see it, and what its matrix says of voxels."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ._strip_kernels import UNROLL

MOST_SHEAR = 2.0
_SLIGHT_SWEEP = 1.0  # pixels
_ROUNDING = 1e-7


class Lens(NamedTuple):
    """One view of a volume.

    One of a voxel's edges leads: its shadow runs most nearly *along* one axis of the detector. The
    voxel's shadow is a trapezoid along that axis times a trapezoid *across*, which is sheared to
    follow the leading edge. Such shadows tile the detector, so there is no moiré at any size.
    """

    matrix: Array  # takes (slice, row, column, 1) to w·(across, along, 1), with w > 0
    edges: Array  # its first three columns, with that of the leading edge first
    lengths: Array  # of the edges, in that order
    swept: float  # 1, or 0 if z leads along the rows, and the other edges add too little to count
    sizes: tuple[int, int]  # of the detector, across and along
    strides: tuple[int, int]  # likewise, in its flat bins. The leading edge points along.
    origin: int  # the flat bin that they count from
    reach: tuple[int, int]  # the most pixels that a shadow touches
    peak: float  # the most that a voxel of value 1 adds to the view

    @classmethod
    def of(cls, matrix: Array, detector: tuple[int, ...], spacing: Array, outline: Array) -> "Lens":
        """Describe a `matrix` to (bin, row) for the voxels within some points, the `outline`.

        The first of those is the middle of the volume.
        """
        slopes = derivatives(matrix, outline)
        middle = abs(slopes[0])
        lean = abs(matrix[0, 0]) + abs(matrix[2, 0]) * max(detector)
        upright = lean < _ROUNDING * middle[1, 0] and middle[1, 0] > 0.5 * middle[1].max()
        surest = (slopes * np.sign(slopes[0])).min(axis=0)  # no voxel should be seen along its lead
        along, lead = (1, 0) if upright else divmod(int(surest.argmax()), 3)
        axes, order = [1 - along, along], np.roll(np.arange(3), -lead)
        by_across, by_along = slopes[:, axes][..., order].swapaxes(0, 1)
        shear = by_across[:, :1] * by_along[:, :1] / (by_along[:, :1] ** 2 + 1e-24)
        shear = shear.clip(-MOST_SHEAR, MOST_SHEAR)
        width = abs(by_across - shear * by_along)[:, 1:].sum(axis=1).max()
        sweep = np.hypot(*by_along[:, 1:].T)
        swept = not (upright and sweep.mean() <= _SLIGHT_SWEEP)
        height = (abs(by_along[:, 0]) + swept * sweep).max()
        sizes, strides = np.array([detector[::-1], (1, detector[1])])[:, axes].tolist()
        matrix, origin = matrix[[*axes, 2]], 0
        matrix[[0, 2], 0] *= not upright
        if by_along[0, 0] < 0:
            matrix[1] = (sizes[1] - 1) * matrix[2] - matrix[1]
            origin, strides[1] = (sizes[1] - 1) * strides[1], -strides[1]
        return cls(
            matrix, np.ascontiguousarray(matrix[:, order]), spacing[order], float(swept),
            tuple(sizes), tuple(strides), origin,
            (math.ceil((width + 1.001) / UNROLL) * UNROLL, math.ceil(height + 1.001)),
            float(gains(slopes, spacing).max()),
        )  # fmt: skip


def derivatives(matrix: Array, points: Array) -> Array:
    """Return how the (bin, row) of each of the `points` changes with its three indices."""
    seen = points @ matrix[:, :3].T + matrix[:, 3]
    places, depths = seen[:, :2, None] / seen[:, 2:, None], seen[:, 2:, None]
    return np.asarray((matrix[:2, :3] - places * matrix[2, :3]) / depths)


def rays_at(slopes: Array, spacing: Array) -> Array:
    """Return the direction of the ray through each voxel, as long as what it adds to the view."""
    return np.asarray(np.cross(slopes[:, 0], slopes[:, 1]) * spacing)


def gains(slopes: Array, spacing: Array) -> Array:
    """Return what each voxel of value 1 adds to the view: its volume, over a pixel's beam there."""
    return np.asarray(np.linalg.norm(rays_at(slopes, spacing), axis=1))


def lines_of_sight(matrix: Array, bins: Array, rows: Array) -> tuple[Array, Array]:
    """Return a point on the ray of each pixel, and its direction, along a last axis of indices."""
    first, second = (matrix[k] - at[..., None] * matrix[2] for k, at in enumerate((bins, rows)))
    way = np.cross(first[..., :3], second[..., :3])
    moment = first[..., 3:] * second[..., :3] - second[..., 3:] * first[..., :3]
    return np.cross(way, moment) / np.vecdot(way, way)[..., None], way
