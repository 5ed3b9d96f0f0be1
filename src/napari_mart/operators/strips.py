"""The area-weighted model: a ray is the strip that falls on one bin."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.operator import RayOperator
from ..solvers.steps import Rows
from . import _strip_kernels as kernels
from .beam import Beam
from .by_view import BeamByView
from .fans import Fans
from .phases import Phases


class Strips(BeamByView):
    """The exact area-weighted matrix of a parallel or fan beam, applied without building it."""

    def __init__(self, beam: Beam, support: Array) -> None:
        super().__init__(beam, support, np.ones((len(beam.cos), beam.n_bins), bool))
        widest = beam.zoom * math.sqrt(2) * self._peaks[0] * (1 + 1e-6)
        self._reach = math.ceil((widest + 1) / kernels.UNROLL) * kernels.UNROLL

    def quickened(self, places: int) -> RayOperator:
        kind = Fans if self.beam.divergence else Phases
        return kind.if_quicker(self.beam, self._support, self._kept, places) or self

    def _sum_band(self, image: Array, view: int, squared: bool, top: int, bottom: int) -> Array:
        return kernels.sum_view(image, *self._view(view), squared, top, bottom)

    def _smear_band(self, image: Array, view: int, bins: Array, top: int, bottom: int) -> None:
        kernels.smear_view(image, *self._view(view), bins, top, bottom)

    def _rescale_band(
        self, image: Array, view: int, bins: Array, rows: Rows, top: int, bottom: int
    ) -> None:
        kernels.rescale_view(image, *self._view(view), bins, rows, top, bottom)

    def _view(self, view: int) -> tuple[Beam, int, Array, int]:
        return self.beam, self._reach, self._spans, view

    def _view_matrix(self, view: int) -> Any:
        (height, width), reach = self._support.shape, self._reach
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
