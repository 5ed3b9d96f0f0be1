"""Pixels in any number of dimensions, and taking an image to coarser and finer ones."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._arguments import Array, integer
from .._errors import InputError


@dataclasses.dataclass(frozen=True)
class Grid:
    """The pixels of one image. Several images lie along a batch axis, which comes before these."""

    shape: tuple[int, ...]
    axes: tuple[str, ...]  # the name of the coordinate along each axis
    limits: tuple[tuple[float, float], ...]  # its value outside the first and the last pixel
    isotropic: bool = True  # whether all the coordinates are in one unit

    @property
    def spacing(self) -> tuple[float, ...]:
        """The size of a pixel along each axis."""
        return tuple(abs(b - a) / n for (a, b), n in zip(self.limits, self.shape, strict=True))

    def centers(self) -> list[Array]:
        """Return each coordinate of the pixels' centres, as an image."""
        places = zip(self.limits, self.shape, np.indices(self.shape) + 0.5, strict=True)
        return [first + index * ((last - first) / n) for (first, last), n, index in places]

    def as_batch(self, name: str, images: Any) -> tuple[Any, bool]:
        """Return one image or several with a batch axis, and whether they came with one."""
        if images.shape != self.shape and (images.shape[1:] != self.shape or not len(images)):
            raise InputError(f"{name} is {images.shape}, but the geometry's shape is {self.shape}.")
        return (images[None], False) if images.shape == self.shape else (images, True)


def box_grid(shape: tuple[int, ...], extent: Sequence[tuple[float, float]]) -> Grid:
    """Return the grid within the limits of x, y and perhaps z. Row 0 lies at the top of y."""
    across, (bottom, top), *height = extent
    return Grid(shape, ("z", "y", "x")[-len(shape) :], (*height, (top, bottom), across))


def checked_shape(shape: Any, ndim: int | None = 2) -> tuple[Any, ...]:
    """Check a `shape` of `ndim` axes, or of any number. One number serves for all of them."""
    sizes = (shape,) * (ndim or 1) if np.ndim(shape) == 0 else tuple(shape)
    if len(sizes) != (ndim or max(len(sizes), 1)):
        names = {2: "(rows, columns)", 3: "(slices, rows, columns)"}
        wanted = names.get(ndim or 0, "one size for each axis")
        raise InputError(f"shape must be {wanted}, not {shape!r}.")
    return tuple(integer("Each size in shape", size) for size in sizes)


def side(image: Array) -> float:
    """Return the side of a square with as many pixels as the widest plane, or a line's length."""
    return float(math.prod(sorted(image.shape)[-2:]) ** (1 / min(dimensions(image), 2)))


def dimensions(image: Array) -> int:
    """Count the axes along which there is more than one pixel."""
    return max(sum(size > 1 for size in image.shape), 1)


def coarse_sizes(sizes: Sequence[int] | Array, factor: float) -> Array:
    """Return how many samples, `factor` times wider, cover each of the `sizes`."""
    return np.ceil(np.divide(sizes, factor) - 1e-9).astype(int)


def overlaps(sizes: Sequence[int] | Array, factor: float) -> Any:
    """Return the share of each sample that lies in each coarse one, as a sparse (coarse, fine).

    The samples come in runs of these `sizes`. Each run is covered about its middle.
    """
    counts = coarse_sizes(sizes, factor)
    run = np.repeat(np.arange(len(counts)), counts)
    size, count = np.asarray(sizes)[run], counts[run]
    place = np.arange(len(run)) - np.cumsum(counts)[run] + count
    low = (place - count / 2) * factor + size / 2
    fine = np.floor(low) + np.arange(math.ceil(factor) + 1)[:, None]
    shares = np.minimum(low + factor, fine + 1) - np.maximum(low, fine)
    real = (shares > 1e-9) & (fine >= 0) & (fine < size)
    columns = (fine + np.cumsum(sizes)[run] - size)[real].astype(int)
    entries = shares[real], (np.nonzero(real)[1], columns)
    return scipy.sparse.csr_array(entries, shape=(len(run), int(np.sum(sizes))))


def shrink(image: Array, factor: float) -> Array:
    """Average `image` over pixels `factor` times wider."""
    dtype = np.result_type(image, np.float32)
    for axis, size in enumerate(image.shape):
        rows = _averages(size, factor)
        lines = np.moveaxis(image, axis, 0)
        image = np.moveaxis((rows @ lines.reshape(size, -1)).reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(image, dtype)


@functools.lru_cache(maxsize=16)
def _averages(size: int, factor: float) -> Any:
    return overlaps([size], factor) / min(factor, size)


def enlarge(image: Array, factor: float, shape: tuple[int, ...], batch_axes: int = 0) -> Array:
    """Interpolate `image` onto a `shape` of pixels that are `factor` times narrower."""
    for axis, size in enumerate(shape[batch_axes:], batch_axes):
        position = (np.arange(size) - (size - 1) / 2) / factor + (image.shape[axis] - 1) / 2
        image = interpolate(image, position, axis)
    return image


def interpolate(image: Array, position: Array, axis: int) -> Array:
    """Sample `image` linearly along one `axis`. Beyond its ends it goes on as it is there."""
    before = np.floor(position).astype(int)
    share = (position - before).astype(image.dtype).reshape(-1, *[1] * (image.ndim - axis - 1))
    first, second = (image.take(before + step, axis, mode="clip") for step in (0, 1))
    return np.asarray(first + share * (second - first))
