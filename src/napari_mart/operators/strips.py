"""The area-weighted model: a ray is the strip that falls on one bin."""

import copy
import functools
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._threads import in_bands
from ..solvers.driver import checkpoint
from ..solvers.operator import RayOperator
from ..solvers.steps import Rows, block_steps
from . import _strip_kernels as kernels
from .beam import Beam
from .phases import Phases, count_phases, table_bytes
from .scanlines import spans, sweep_order

_PIXELS_PER_THREAD = 2**16  # on fewer, handing over the work takes longer than doing it
_MOST_TABLES = 2**27  # bytes


class Strips(RayOperator):
    """The area-weighted matrix of a parallel or fan beam, applied without building it.

    Neighbouring strips share pixels, so a sweep steps all rays of a view at once. That reaches the
    same solution as going row by row, by other iterates.
    """

    def __init__(self, beam: Beam, support: Array) -> None:
        self.beam, self._spans, self._image_shape = beam, spans(support), support.shape
        self._support = support
        self._order = sweep_order(beam, np.ones(len(beam.cos), bool))
        self._keep(np.arange(len(beam.cos) * beam.n_bins))

        # Near the source a pixel's shadow is larger, and more so off the central ray.
        y = beam.top - np.arange(len(support))
        x = abs(beam.left + self._spans - [0, 1]).max(axis=1)
        radius = np.hypot(x, y).max(where=support.any(axis=1), initial=0) * beam.divergence
        self._peak = 1 / (1 - radius)
        widest = beam.zoom * math.sqrt(2) * self._peak * (1 + 1e-6)
        self._reach = math.ceil((widest + 1) / kernels.UNROLL) * kernels.UNROLL
        self._threads = 1

    def _keep(self, bins: Array) -> None:
        self._bins = bins
        self._starts = np.searchsorted(bins, np.arange(len(self.beam.cos) + 1) * self.beam.n_bins)
        self._slots = np.split(bins % self.beam.n_bins, self._starts[1:-1])
        self.shape = len(bins), math.prod(self._image_shape)

    def forward(self, x: Array) -> Array:
        return self._sums(x, squared=False) * self.beam.gain

    def diagonal(self, x: Array) -> Array:
        return self._sums(x, squared=True) * self.beam.gain**2

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        image = np.zeros(self._image_shape, dtype)
        for view, values in enumerate(np.split(y * self.beam.gain, self._starts[1:-1])):
            self._run(kernels.smear_view, image, view, self._on_detector(view, values))
        return image.ravel()

    def sweep(self, x: Array, rows: Rows) -> float:
        image, gain = x.reshape(self._image_shape), self.beam.gain
        for view in self._order:
            steps = self._view_sums(image, view) * gain
            curvature = steps.copy()
            if rows.upper < math.inf:
                curvature = self._view_sums(image * (1 - image / rows.upper), view) * gain
            block_steps(rows, self._starts[view], steps, curvature, self._peak * gain)
            self._run(
                kernels.rescale_view, image, view, self._on_detector(view, steps / self._peak), rows
            )
        return float(x.sum())

    def _sums(self, x: Array, squared: bool) -> Array:
        image = np.ascontiguousarray(x).reshape(self._image_shape)
        return np.concatenate(
            [self._view_sums(image, view, squared) for view in range(len(self._order))]
        )

    def _view_sums(self, image: Array, view: int, squared: bool = False) -> Array:
        bins: Array = sum(self._run(kernels.sum_view, image, view, squared), np.zeros(1))
        return np.asarray(bins[self._slots[view]])

    def _on_detector(self, view: int, values: Array) -> Array:
        bins = np.zeros(self.beam.n_bins)
        bins[self._slots[view]] = values
        return bins

    def _run(self, kernel: Callable[..., Any], image: Array, view: int, *rest: Any) -> list[Any]:
        if len(self._slots[view]) == 0:
            return []
        work = functools.partial(kernel, image, self.beam, self._reach, self._spans, view, *rest)
        return in_bands(work, len(image), self._threads)

    def threaded(self, threads: int) -> Self:
        shared = copy.copy(self)
        shared._threads = max(min(threads, self.shape[1] // _PIXELS_PER_THREAD), 1)
        return shared

    def quickened(self, places: int) -> RayOperator:
        phases = count_phases(self._image_shape, places)
        if self.beam.divergence or table_bytes(self.beam, self._image_shape, phases) > _MOST_TABLES:
            return self
        return Phases(self.beam, self._support, self._bins, phases)

    def select(self, keep: Array) -> Self:
        chosen = copy.copy(self)
        chosen._keep(self._bins[keep])
        return chosen

    def matrix(self) -> Any:
        blocks = [self._view_matrix(view) for view in range(len(self.beam.cos))]
        return scipy.sparse.vstack(blocks, format="csr")[self._bins] * self.beam.gain

    def _view_matrix(self, view: int) -> Any:
        checkpoint()
        (height, width), reach = self._image_shape, self._reach
        shadows, padded_bins = (
            kernels.room(np.empty((1, width)), self.beam, reach),
            self.beam.n_bins + 2 * reach,
        )
        first, weights = np.zeros((height, width, 1), int), np.zeros((height, width, reach))
        for row, (start, stop) in enumerate(self._spans):
            kernels.cast(self.beam, view, row, start, stop, shadows)
            first[row, start:stop, 0] = shadows.first[: stop - start] % padded_bins
            weights[row, start:stop] = shadows.weights[:, : stop - start].T
        entries = (
            weights.ravel(),
            (first + np.arange(reach)).ravel(),
            np.arange(first.size + 1) * reach,
        )
        padded = scipy.sparse.csc_array(entries, shape=(padded_bins, first.size))
        return padded.tocsr()[reach:-reach]
