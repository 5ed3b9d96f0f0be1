"""The area-weighted model: a ray is the strip that falls on one bin."""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.operator import RayOperator
from ..solvers.steps import Rows
from . import _strip_kernels as kernels
from ._strip_kernels import Beam
from .scanlines import spans, sweep_order


class Strips(RayOperator):
    """The area-weighted matrix of a parallel or fan beam, applied without building it.

    Neighbouring strips share pixels, so a sweep steps all rays of a view at once. That reaches the
    same solution as going row by row, by other iterates.
    """

    def __init__(self, beam: Beam, support: Array) -> None:
        self.beam, self._spans, self._image_shape = beam, spans(support), support.shape
        self._order = sweep_order(beam, np.ones(len(beam.cos), bool))
        self._keep(np.arange(len(beam.cos) * beam.n_bins))

        # Near the source a pixel's shadow is larger, and more so off the central ray.
        y = beam.top - np.arange(len(support))
        x = abs(beam.left + self._spans - [0, 1]).max(axis=1)
        radius = np.hypot(x, y).max(where=support.any(axis=1), initial=0) * beam.divergence
        self._peak = 1 / (1 - radius)
        self._reach = math.ceil(beam.zoom * math.sqrt(2) * self._peak * (1 + 1e-9)) + 1

    def _keep(self, bins: Array) -> None:
        self._bins = bins
        self._starts = np.searchsorted(bins, np.arange(len(self.beam.cos) + 1) * self.beam.n_bins)
        self._slots = bins % self.beam.n_bins
        self.shape = len(bins), math.prod(self._image_shape)

    def forward(self, x: Array, power: int = 1) -> Array:
        image = np.ascontiguousarray(x).reshape(self._image_shape)
        return kernels.forward(image, self.beam, self._spans, self._reach, power).ravel()[
            self._bins
        ]

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        sinogram = np.zeros((len(self.beam.cos), self.beam.n_bins))
        sinogram.ravel()[self._bins] = y
        image = np.zeros(self._image_shape, dtype)
        kernels.add_adjoint(image, self.beam, self._spans, self._reach, sinogram)
        return image.ravel()

    def diagonal(self, x: Array) -> Array:
        return self.forward(x, power=2)

    def sweep(self, x: Array, rows: Rows) -> float:
        return kernels.sweep(
            x.reshape(self._image_shape), self.beam, self._spans, self._reach,
            self._order, self._starts, self._slots, self._peak, rows,
        )  # fmt: skip

    def select(self, keep: Array) -> Self:
        chosen = copy.copy(self)
        chosen._keep(self._bins[keep])
        return chosen

    def matrix(self) -> Any:
        blocks = [self._view_matrix(view) for view in range(len(self.beam.cos))]
        return scipy.sparse.vstack(blocks, format="csr")[self._bins] * self.beam.gain

    def _view_matrix(self, view: int) -> Any:
        (height, width), reach = self._image_shape, self._reach
        shadows = kernels.room(width, reach)
        first, weights = np.zeros((height, width, 1), int), np.zeros((height, width, reach))
        for row, (start, stop) in enumerate(self._spans):
            kernels.cast(self.beam, view, row, start, stop - start, shadows)
            first[row, start:stop, 0] = shadows.first[: stop - start]
            weights[row, start:stop] = shadows.weights[:, : stop - start].T
        entries = (
            weights.ravel(),
            (first + np.arange(reach)).ravel(),
            np.arange(first.size + 1) * reach,
        )
        padded = scipy.sparse.csc_array(entries, shape=(self.beam.n_bins + 2 * reach, first.size))
        return padded.tocsr()[reach:-reach]
