"""Parallel rays as shifted lines: each line of the image is added to a view's slots as a whole."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._threads import in_bands
from ..solvers.operator import RayOperator, aligned_empty
from ..solvers.steps import Rows
from . import _line_kernels as kernels
from ._line_kernels import STRIP, Shifts
from ._transpose import TILE, transpose, transpose_in_place
from .beam import Beam
from .scanlines import spans, sweep_order

# On fewer pixels a thread, handing over the work takes longer than doing it.
_PIXELS_PER_PRODUCT, _PIXELS_PER_SWEEP = 2**15, 2**20


class Slants(NamedTuple):
    """The views in the order of a sweep, with lengths in pixels along the detector.

    The pixel (line, j) lies at ``origin + along·(j + slope·line)``.
    """

    views: Array
    upright: Array  # whether the lines are rows. At 45° they are.
    origin: Array
    along: Array
    slope: Array

    @classmethod
    def of(cls, beam: Beam) -> Self:
        """Work them out for a parallel `beam`."""
        upright = abs(beam.cos) >= abs(beam.sin) - 1e-12
        views = np.append(sweep_order(beam, upright), sweep_order(beam, ~upright))
        cos, sin, upright = beam.cos[views], beam.sin[views], upright[views]
        along, across = np.where(upright, (cos, -sin), (-sin, cos))
        return cls(views, upright, beam.left * cos + beam.top * sin, along, across / along)

    def lines(self, shape: tuple[int, ...]) -> Array:
        """Return the index of each view's lines. The last one repeats, up to the longer side."""
        return np.asarray(np.minimum(np.arange(max(shape)), self.counts(shape)[:, None] - 1))

    def counts(self, shape: tuple[int, ...]) -> Array:
        """Return how many lines each view has."""
        return np.where(self.upright, shape[0], shape[1])

    def shifts(self, offsets: Array, support: Array) -> Shifts:
        """Gather what the kernels need, given each line's first slot."""
        limits = np.zeros((2, max(support.shape), 2), np.uint64)
        limits[0, : support.shape[0]], limits[1, : support.shape[1]] = map(
            spans, (support, support.T)
        )
        groups = np.array([0, self.upright.sum(), len(self.views)])
        return Shifts(self.views, groups, offsets.astype(np.uint64), limits)


class ShiftedLines(RayOperator):
    """A matrix that sums lines into `width` slots a view, and then makes rays of the slots.

    A sweep takes the views that cross rows first, and then the others on the transposed image.
    """

    def __init__(self, shifts: Shifts, width: int, image_shape: tuple[int, ...], rows: int) -> None:
        self._shifts, self._width, self._image_shape = shifts, width, image_shape
        self.shape = rows, math.prod(image_shape)
        self._threads = self._sweep_threads = 1

    @abstractmethod
    def _to_rays(self, slots: Array) -> Array:
        """Return the ray sums, given each view's `slots`."""

    @abstractmethod
    def _to_slots(self, y: Array, dtype: Any) -> Array:
        """Apply the transpose."""

    @abstractmethod
    def _step_view(self, k: int, sums: Array, factors: Array, rows: Rows) -> None:
        """Step the k-th view, given its slots' `sums`, and set the `factors` on the image."""

    def forward(self, x: Array) -> Array:
        return self._to_rays(self._sum(x))

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        image = aligned_empty(self._image_shape, dtype)
        smear = functools.partial(self._with_strip, kernels.smear_lines, image)
        in_bands(functools.partial(smear, self._to_slots(y, dtype)), len(image), self._threads)
        return image.ravel()

    def sweep(self, x: Array, rows: Rows) -> float:
        image, (first, middle, last) = x.reshape(self._image_shape), self._shifts.groups
        if first < middle:
            total = self._sweep_group(image, 0, rows)
        if middle < last:
            turned = self._turn(image)
            total = self._sweep_group(turned, 1, rows)
            self._turn(turned, image)
        return total

    def threaded(self, threads: int) -> Self:
        shared = copy.copy(self)
        shared._threads, shared._sweep_threads = (
            max(min(threads, self.shape[1] // least), 1)
            for least in (_PIXELS_PER_PRODUCT, _PIXELS_PER_SWEEP)
        )
        return shared

    def _sum(self, x: Array) -> Array:
        """Return each view's slots."""
        image = np.require(x, requirements=["C", "W"]).reshape(self._image_shape)
        slots = aligned_empty((len(self._shifts.views), self._width), x.dtype)
        add = functools.partial(self._with_strip, kernels.sum_lines, image, slots)
        in_bands(add, len(slots), self._threads)
        return slots

    def _with_strip(
        self, kernel: Callable[..., None], image: Array, slots: Array, *band: int
    ) -> None:
        kernel(image, self._shifts, slots, aligned_empty((STRIP, len(image)), image.dtype), *band)

    def _sweep_group(self, image: Array, group: int, rows: Rows) -> float:
        """Step each view of a `group`, and return the new sum of the `image`."""
        (first, end), offsets = self._shifts.groups[group : group + 2], self._shifts.offsets
        factors, bounded = np.ones(self._width, image.dtype), rows.upper < math.inf

        def rescale_and_sum(top: int, bottom: int) -> Array:
            band, sums = slice(top, bottom), np.zeros((1 + bounded, self._width), image.dtype)
            lines = image[band], self._shifts.spans[group, band], before[band], now[band]
            if bounded:
                kernels.rescale_and_sum_bounded(*lines, factors, sums, rows.floor, rows.upper)
            else:
                kernels.rescale_and_sum(*lines, factors, sums, rows.floor)
            return sums

        for k in range(first, end + 1):
            before, now = offsets[max(k - 1, first)], offsets[min(k, end - 1)]
            parts = in_bands(rescale_and_sum, len(image), self._sweep_threads)
            sums: Array = functools.reduce(np.add, parts)
            if k < end:
                self._step_view(k, sums, factors, rows)
        return float(sums[0].sum())

    def _turn(self, image: Array, target: Array | None = None) -> Array:
        """Transpose `image`, which may be overwritten."""
        (height, width), threads = image.shape, self._sweep_threads
        if threads == 1 and height == width:
            transpose_in_place(image, np.empty((TILE, TILE), image.dtype))
            return image
        turned = aligned_empty((width, height), image.dtype) if target is None else target
        in_bands(lambda a, b: transpose(image, 0, a, turned, a, 0, height, b - a), width, threads)
        return turned

    def _slot_matrix(self) -> Any:
        """Build the zero-one matrix that takes the image to the slots of all views."""
        pixels, blocks = np.arange(self.shape[1]).reshape(self._image_shape), []
        for k, offsets in enumerate(self._shifts.offsets.astype(np.int64)):
            index = pixels if k < self._shifts.groups[1] else pixels.T
            slot = np.arange(index.shape[1]) + offsets[: len(index), None]
            entries = np.ones(index.size), (slot.ravel(), index.ravel())
            blocks.append(scipy.sparse.csr_array(entries, shape=(self._width, index.size)))
        return scipy.sparse.vstack(blocks, format="csr")
