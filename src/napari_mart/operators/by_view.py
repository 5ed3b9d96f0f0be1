"""Area weights that are applied a view at a time, with a pass over the image for each."""

import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._threads import in_bands, in_parallel
from ..solvers.driver import checkpoint
from ..solvers.operator import RayOperator
from ..solvers.steps import Rows, block_steps
from .beam import Beam
from .scanlines import spans, sweep_order

_PIXELS_PER_THREAD = 2**16  # on fewer, handing over the work takes longer than doing it


class ViewByView(RayOperator):
    """The matrix of a parallel or fan beam, whose rows are the given flat `bins`.

    Neighbouring strips share pixels, so a sweep steps all rays of a view at once. That reaches the
    same solution as going row by row, by other iterates.
    """

    def __init__(self, beam: Beam, support: Array, bins: Array) -> None:
        self.beam, self._spans, self._support = beam, spans(support), support
        self._order, self._threads = sweep_order(beam, np.ones(len(beam.cos), bool)), 1
        self._keep(bins)

        # Near the source a pixel's shadow is larger, and more so off the central ray.
        y = beam.top - np.arange(len(support))
        x = abs(beam.left + self._spans - [0, 1]).max(axis=1)
        radius = np.hypot(x, y).max(where=support.any(axis=1), initial=0) * beam.divergence
        self._peak = 1 / (1 - radius)

    @abstractmethod
    def _sum_band(self, image: Array, view: int, squared: bool, top: int, bottom: int) -> Array:
        """Return the bins that some rows give, by the weights or their squares, at a gain of 1."""

    @abstractmethod
    def _smear_band(self, image: Array, view: int, bins: Array, top: int, bottom: int) -> None:
        """Add the back-projection of `bins` to some rows."""

    @abstractmethod
    def _rescale_band(
        self, image: Array, view: int, bins: Array, rows: Rows, top: int, bottom: int
    ) -> None:
        """Multiply some rows by its exponential."""

    @abstractmethod
    def _view_matrix(self, view: int) -> Any:
        """Build the weights of all bins of a `view`."""

    def forward(self, x: Array) -> Array:
        return self._sums(x, squared=False) * self.beam.gain

    def diagonal(self, x: Array) -> Array:
        return self._sums(x, squared=True) * self.beam.gain**2

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        image, bins = np.zeros(self._support.shape, dtype), np.zeros(self._detector)
        bins.flat[self._bins] = y * self.beam.gain

        def smear(top: int, bottom: int) -> None:
            for view in self._seen():
                self._smear_band(image, view, bins[view], top, bottom)

        in_bands(smear, len(image), self._threads)
        return image.ravel()

    def sweep(self, x: Array, rows: Rows) -> float:
        image, gain = x.reshape(self._support.shape), self.beam.gain

        def in_view(work: Callable[..., Any], *arguments: Any) -> list[Any]:
            return in_bands(functools.partial(work, *arguments), len(image), self._threads)

        def ray_sums(values: Array, view: int) -> Array:
            bins = np.sum(in_view(self._sum_band, values, view, False), axis=0)
            return np.asarray(bins[self._slots[view]] * gain)

        for view in self._seen():
            steps, bins = ray_sums(image, view), np.zeros(self.beam.n_bins)
            bounded = rows.upper < math.inf
            curvature = (
                ray_sums(image * (1 - image / rows.upper), view) if bounded else steps.copy()
            )
            block_steps(rows, self._starts[view], steps, curvature, self._peak * gain)
            bins[self._slots[view]] = steps / self._peak
            in_view(self._rescale_band, image, view, bins, rows)
        return float(x.sum())

    def threaded(self, threads: int) -> Self:
        shared = copy.copy(self)
        shared._threads = max(min(threads, self.shape[1] // _PIXELS_PER_THREAD), 1)
        return shared

    def select(self, keep: Array) -> Self:
        chosen = copy.copy(self)
        chosen._keep(self._bins[keep])
        return chosen

    def matrix(self) -> Any:
        blocks = []
        for view in range(len(self.beam.cos)):
            checkpoint()
            blocks.append(self._view_matrix(view))
        return scipy.sparse.vstack(blocks, format="csr")[self._bins] * self.beam.gain

    def _keep(self, bins: Array) -> None:
        self._bins, self._detector = bins, (len(self.beam.cos), self.beam.n_bins)
        self._starts = np.searchsorted(bins, np.arange(len(self.beam.cos) + 1) * self.beam.n_bins)
        self._slots = np.split(bins % self.beam.n_bins, self._starts[1:-1])
        self.shape = len(bins), self._support.size

    def _seen(self) -> list[int]:
        """Return the views that have a row, in the order of a sweep."""
        return [view for view in self._order.tolist() if len(self._slots[view])]

    def _sums(self, x: Array, squared: bool) -> Array:
        image, bins = np.ascontiguousarray(x).reshape(self._support.shape), np.zeros(self._detector)

        def add_up(view: int) -> None:
            bins[view] = self._sum_band(image, view, squared, 0, len(image))

        in_parallel(add_up, self._seen(), self._threads)
        return bins.take(self._bins)
