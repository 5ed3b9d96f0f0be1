"""The shapes that solid phantoms are sums of. Each knows its voxels and its exact line integrals.

Lengths are in radii of the volume's inscribed cylinder, and along z in half its height.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from ..geometry.pinholes import Pinholes
from ..operators.lens import lines_of_sight

_SAMPLES = 3  # along each side of a pixel, and of a voxel's face


@dataclass(frozen=True)
class Solid:
    """An ellipsoidal shape about (x, y, z), turned anticlockwise about z by `angle` degrees."""

    value: float
    center: tuple[float, float, float]
    radii: tuple[float, float, float]
    angle: float = 0.0

    reach = 1.0  # in radii

    def up_to(self, miss: Array, along: Array | float) -> Array:
        """Integrate the unit shape along a line that passes its centre at a squared `miss`.

        The integral runs from the nearest point, by a distance `along`.
        """
        raise NotImplementedError

    def frame(self, shape: tuple[int, ...]) -> Array:
        """Return the 3 × 4 matrix from (slice, row, column, 1) to where the radii are all 1."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        step = 2 / min(shape[1:])
        to_xyz = np.array([[0, 0, step], [0, -step, 0], [2 / shape[0], 0, 0]])
        origin = -to_xyz @ (np.array(shape) - 1) / 2 - self.center
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        return np.asarray(turn @ np.c_[to_xyz, origin] / np.reshape(self.radii, (3, 1)))

    def box(self, frame: Array) -> Array:
        """Return the least and the greatest (slice, row, column) that it reaches."""
        back = np.linalg.inv(frame[:, :3])
        half = self.reach * np.linalg.norm(back, axis=1)
        return np.asarray(-back @ frame[:, 3] + np.outer([-1, 1], half))


class Ellipsoid(Solid):
    """`value` inside an ellipsoid with the semi-axes `radii`."""

    def up_to(self, miss: Array, along: Array | float) -> Array:
        half = np.sqrt(np.maximum(1 - miss, 0))
        return np.asarray(np.clip(along, -half, half))


class Blob(Solid):
    """A Gaussian with the peak `value` and the standard deviations `radii`."""

    reach = 5.0

    def up_to(self, miss: Array, along: Array | float) -> Array:
        from scipy.special import erf

        height = np.exp(-np.minimum(miss, 64) / 2) * (miss < self.reach**2)
        return np.asarray(height * math.sqrt(math.pi / 2) * erf(along / math.sqrt(2)))


def cloud(count: int, radius: float, value: tuple[float, float], spread: float) -> list[Solid]:
    """Return Gaussian particles within a `spread` of the axis and of the middle plane.

    They are placed by the stream of the one generator that NumPy never changes.
    """
    area, turn, height, share = np.random.RandomState(count).random_sample((4, count))
    places = spread * np.sqrt(area) * np.exp(2j * np.pi * turn)
    values = value[0] + share * (value[1] - value[0])
    return [
        Blob(peak, (place.real, place.imag, spread * (2 * z - 1)), (radius,) * 3)
        for peak, place, z in zip(values, places, height, strict=True)
    ]


def draw_solids(solids: Iterable[Solid], shape: tuple[int, ...]) -> Array:
    """Return the mean of their sum over each voxel. Along x that is exact."""
    volume = np.zeros(shape)
    for solid in solids:
        frame = solid.frame(shape)
        window = _window(solid.box(frame), shape)
        z, y, x = np.ogrid[window]
        edges, pace = np.append(x, window[2].stop) - 0.5, float(np.linalg.norm(frame[:, 2]))
        for up, down in _within_a_square():
            start = frame[:, 0] * (z + up) + frame[:, 1] * (y + down) + frame[:, 3]
            miss, past = _approach(start, frame[:, 2] / pace)
            sums = solid.up_to(miss[..., None], past[..., None] + pace * edges)
            volume[window] += np.diff(sums) * (solid.value / pace / _SAMPLES**2)
    return volume


def project_solids(solids: Iterable[Solid], geometry: Pinholes) -> Array:
    """Return the mean line integral of their sum over each pixel, as (views, rows, bins)."""
    views, spacing = np.zeros((geometry.n_views, *geometry.detector_shape)), geometry.grid.spacing
    for solid in solids:
        frame = solid.frame(geometry.shape)
        corners = np.array(list(itertools.product(*solid.box(frame).T, [1])))
        for view, matrix in zip(views, geometry.voxel_matrices, strict=True):
            seen = corners @ matrix.T
            window = _window(seen[:, 1::-1] / np.maximum(seen[:, 2:], 1e-9), view.shape)
            (rows, bins), (ups, sides) = np.ogrid[window], _within_a_square().T[..., None, None]
            start, way = lines_of_sight(matrix, bins + sides, rows + ups)
            length, way = np.linalg.norm(way * spacing, axis=-1), way @ frame[:, :3].T
            pace = np.linalg.norm(way, axis=-1)
            miss, _ = _approach(start @ frame[:, :3].T + frame[:, 3], way / pace[..., None])
            view[window] += np.mean(2 * solid.value * solid.up_to(miss, np.inf) * length / pace, 0)
    return views


def _approach(start: Array, way: Array) -> tuple[Array, Array]:
    """Return the square of how near lines come to 0, and how far past that point they `start`."""
    past = np.vecdot(start, way)
    return np.vecdot(start, start) - past**2, past


def _window(points: Array, shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Return the part of an array that holds the `points`."""
    low, high = np.rint([points.min(axis=0), points.max(axis=0) + 1]).clip(0, shape).astype(int)
    return tuple(map(slice, low, high))


def _within_a_square() -> Array:
    return np.asarray((np.indices((_SAMPLES,) * 2).reshape(2, -1).T + 0.5) / _SAMPLES - 0.5)
