"""An image's slopes in every plane of two axes, weighted by the way its contours run."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._arguments import Array
from .._threads import in_bands
from ._slope_kernels import Cells, add_tensors
from .blur import blur


class Slopes:
    """The operator W∇ on images whose `free` pixels are given. Its norm is at most 2.

    W starts out favouring no direction. A line of pixels counts as a plane of two equal rows.
    """

    def __init__(self, free: Array, threads: int = 1) -> None:
        long, self.threads = [size for size in free.shape if size > 1], threads
        self._sizes = sizes = (1,) * (2 - len(long)) + tuple(long)
        planes = list(itertools.combinations(range(len(sizes)), 2))
        steps = [math.prod(sizes[axis + 1 :]) * (size > 1) for axis, size in enumerate(sizes)]
        strides = np.array([(steps[down], steps[right]) for down, right in planes], np.uint64)
        kinds = np.array([_kinds(free.reshape(sizes), plane).ravel() for plane in planes])
        even = np.array([1, 0, 1, 0.5], np.float32) / np.float32(len(planes) ** 0.5)
        weights = (kinds == 2)[:, None] * even[:, None]
        self.cells = Cells(strides, weights, kinds, int(strides.sum(axis=1).max()))

    def field(self) -> Array:
        """Return three zeros for every cell."""
        planes, pixels = self.cells.kinds.shape
        return np.zeros((planes, 3, pixels), np.float32)

    def run(self, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Call ``kernel(*arguments, start, stop)`` for bands of the flat image."""
        return in_bands(
            functools.partial(kernel, *arguments), self.cells.kinds.shape[1], self.threads
        )

    def tensors(self, images: Iterable[Array], reach: float, room: Array | None = None) -> Array:
        """Return the structure tensors that the `images` share, averaged over `reach` pixels."""
        tensors = self.field() if room is None else room
        tensors.fill(0)
        for image in images:
            self.run(add_tensors, tensors, self.cells, image.ravel())
        blur(tensors.reshape(-1, *self._sizes), reach, self.threads, batch_axes=1)
        return tensors


def _kinds(free: Array, plane: tuple[int, int]) -> Array:
    """Mark where roughness counts. A support says nothing of the values by its border."""
    inside = np.ones(free.shape, bool)
    for axis in plane:
        np.moveaxis(inside, axis, 0)[max(free.shape[axis] - 1, 1) :] = False
    whole = ~_at_any_corner(~free, plane) & inside
    # A pixel in no whole cell would cost nothing, and soak up the misfit as a hot spot.
    lone = free & ~_at_any_corner(whole, plane, backwards=True)
    return np.add(inside, whole | (_at_any_corner(lone, plane) & inside), dtype=np.uint8)


def _at_any_corner(marked: Array, plane: tuple[int, int], backwards: bool = False) -> Array:
    """Mark the cells that have a `marked` corner, or `backwards` the corners of marked cells."""
    marked = marked.copy()
    for axis in plane:
        lines = marked.swapaxes(0, axis)[:: -1 if backwards else 1]
        lines[:-1] |= lines[1:]
    return marked
