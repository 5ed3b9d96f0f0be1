"""Area weights that are applied a view at a time, with a pass over the image for each."""

import contextlib
import copy
import functools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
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
    """A matrix whose rows are the bins of (views, bins) that are `kept`.

    Neighbouring rays share pixels, so a sweep steps all rays of a view at once. That reaches the
    same solution as going row by row, by other iterates.
    """

    _order: Array  # of the views in a sweep
    _peaks: Array  # the most that a pixel adds to each view, in multiples of the gain
    _bands: int  # how many parts of the image there are, for threads to share
    _gain, _threads = 1.0, 1

    def __init__(self, support: Array, kept: Array) -> None:
        self._support = support
        self._keep(kept)

    @abstractmethod
    def _sum_band(self, image: Array, view: int, squared: bool, top: int, bottom: int) -> Array:
        """Return the bins that some parts give, by the weights or their squares, at gain 1."""

    @abstractmethod
    def _smear_band(self, image: Array, view: int, bins: Array, top: int, bottom: int) -> None:
        """Add the back-projection of `bins` to some parts."""

    @abstractmethod
    def _rescale_band(
        self, image: Array, view: int, bins: Array, rows: Rows, top: int, bottom: int
    ) -> None:
        """Multiply some parts by its exponential."""

    @abstractmethod
    def _view_matrix(self, view: int) -> Any:
        """Build the weights of all bins of a `view`."""

    @contextlib.contextmanager
    def _laid_out(self, x: Array, *, to_change: bool) -> Iterator[Array]:
        """Lend a flat image in the form that the passes take."""
        yield x.reshape(self._support.shape)

    def forward(self, x: Array) -> Array:
        return self._sums(x, squared=False)

    def diagonal(self, x: Array) -> Array:
        return self._sums(x, squared=True)

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        x = np.zeros(self.shape[1], dtype)

        def smear(top: int, bottom: int) -> None:
            for view in self._seen():
                bins = self._as_bins(y[self._rows(view)] * self._gain, view)
                self._smear_band(image, view, bins, top, bottom)

        with self._laid_out(x, to_change=True) as image:
            in_bands(smear, self._bands, self._threads)
        return x

    def sweep(self, x: Array, rows: Rows) -> float:
        with self._laid_out(x, to_change=True) as image:
            self._sweep(image, rows)
        return float(x.sum())

    def _sweep(self, image: Array, rows: Rows) -> None:
        gain = self._gain

        def in_view(work: Callable[..., Any], *arguments: Any) -> list[Any]:
            return in_bands(functools.partial(work, *arguments), self._bands, self._threads)

        def ray_sums(values: Array, view: int) -> Array:
            bins = functools.reduce(np.add, in_view(self._sum_band, values, view, False))
            return np.asarray(bins[self._kept[view]] * gain)

        for view in self._seen():
            steps, peak = ray_sums(image, view), self._peaks[view]
            bounded = rows.upper < math.inf
            curvature = (
                ray_sums((1 - image / rows.upper) * image, view) if bounded else steps.copy()
            )
            block_steps(rows, self._starts[view], steps, curvature, peak * gain)
            in_view(self._rescale_band, image, view, self._as_bins(steps / peak, view), rows)

    def threaded(self, threads: int) -> Self:
        shared = copy.copy(self)
        shared._threads = max(min(threads, self.shape[1] // _PIXELS_PER_THREAD), 1)
        return shared

    def select(self, keep: Array) -> Self:
        chosen, kept = copy.copy(self), self._kept.copy()
        kept[self._kept] = keep
        chosen._keep(kept)
        return chosen

    def matrix(self) -> Any:
        blocks = []
        for view, kept in enumerate(self._kept):
            checkpoint()
            blocks.append(self._view_matrix(view)[np.flatnonzero(kept)])
        return scipy.sparse.vstack(blocks, format="csr") * self._gain

    def _keep(self, kept: Array) -> None:
        self._kept, self._starts = kept, np.append(0, np.count_nonzero(kept, axis=1).cumsum())
        self.shape = int(self._starts[-1]), self._support.size

    def _rows(self, view: int) -> slice:
        return slice(self._starts[view], self._starts[view + 1])

    def _as_bins(self, values: Array, view: int) -> Array:
        """Return the `values` of a view's rows, with a 0 for each of its other bins."""
        bins = np.zeros(self._kept.shape[1])
        bins[self._kept[view]] = values
        return bins

    def _seen(self) -> list[int]:
        """Return the views that have a row, in the order of a sweep."""
        return list(self._order[np.diff(self._starts)[self._order] > 0])

    def _sums(self, x: Array, squared: bool) -> Array:
        sums = np.empty(self.shape[0])

        def add_up(view: int) -> None:
            bins = self._sum_band(image, view, squared, 0, self._bands)
            sums[self._rows(view)] = bins[self._kept[view]] * self._gain ** (1 + squared)

        with self._laid_out(np.ascontiguousarray(x), to_change=False) as image:
            in_parallel(add_up, self._seen(), self._threads)
        return sums


class BeamByView(ViewByView):
    """The matrix of a parallel or fan beam. The parts of its image are the rows."""

    def __init__(self, beam: Beam, support: Array, kept: Array) -> None:
        super().__init__(support, kept)
        self.beam, self._spans, self._bands = beam, spans(support), len(support)
        self._order, self._gain = sweep_order(beam, np.ones(len(kept), bool)), beam.gain

        # Near the source a pixel's shadow is larger, and more so off the central ray.
        y = beam.top - np.arange(len(support))
        x = abs(beam.left + self._spans - [0, 1]).max(axis=1)
        radius = np.hypot(x, y).max(where=support.any(axis=1), initial=0) * beam.divergence
        self._peaks = np.full(len(kept), 1 / (1 - radius))
