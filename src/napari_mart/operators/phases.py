"""Parallel strips at nearly the speed of digital lines.

Each line of the image is shifted to the nearest of K phases within a pixel, and added to that
phase's slots. A short filter with exact area weights then takes the slots to the bins. No pixel
is moved by more than about 1/2K, and no mass is lost.
"""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.operator import aligned_empty
from ..solvers.steps import Rows, block_steps, exponentiate
from . import _phase_kernels as kernels
from ._line_kernels import STRIP
from ._phase_kernels import UNROLL, Filters, Response
from ._strip_kernels import shares
from .beam import Beam
from .scanlines import MOST_TABLES, VECTOR
from .shifted import ShiftedLines, Slants

_WIDEST = 256  # pixels, beyond which the phases get no fewer: the image's own error does not fall


class Phases(ShiftedLines):
    """The area-weighted matrix of a parallel beam, up to where each pixel lies.

    Its rows are the given flat `bins`.
    """

    worth_storing = False

    def __init__(self, beam: Beam, support: Array, bins: Array, phases: int) -> None:
        slants, reach = Slants.of(beam), _reach(beam)
        whole, phase, fractions = _place_lines(slants, support.shape, phases)
        run = _multiple(sum(support.shape) + VECTOR, VECTOR)
        shifts = slants.shifts(phase * run + whole - whole.min(axis=1, keepdims=True), support)
        super().__init__(shifts, phases * run, support.shape, len(bins))

        # On the padded detector, the shadow of slot m starts at starts[m] + moves[phase].
        step = beam.zoom * slants.along[:, None]
        sides = abs(step * np.c_[np.ones(len(step)), slants.slope])
        moves = step * fractions
        least = moves.min(axis=1, keepdims=True)
        origin = beam.center + 0.5 + reach + beam.zoom * slants.origin - sides.sum(axis=1) / 2
        starts = origin[:, None] + least + step * (np.arange(run) + whole.min(axis=1)[:, None])
        near = (starts > 0) & (starts < beam.n_bins + reach) & (np.arange(run) < run - VECTOR)
        low, count = near.argmax(axis=1), -(-near.sum(axis=1) // VECTOR) * VECTOR
        window = np.minimum(low[:, None] + np.arange(count.max()), run - 1)
        starts = np.take_along_axis(starts, window, axis=1)
        first = np.floor(starts).clip(0, beam.n_bins + reach)
        weights = aligned_empty((len(low), phases, reach, count.max()), np.float32)
        for k, gaps in enumerate(starts - first):
            edges = np.arange(reach)[:, None] - gaps - (moves - least)[k, :, None, None]
            weights[k] = shares(edges.reshape(1, -1), *sides[k, :, None]).reshape(edges.shape)
        self._filters = Filters(
            weights, first.astype(np.uint32), np.c_[low, count].astype(np.uint64)
        )

        self._gain, self._padded = beam.gain, beam.n_bins + 2 * reach
        self._keep(np.argsort(slants.views)[bins // beam.n_bins], bins % beam.n_bins + reach)

    @classmethod
    def if_quicker(cls, beam: Beam, support: Array, kept: Array, places: int) -> Self | None:
        """Return the matrix that tells so many `places` apart, unless its filters are too large."""
        wanted = places / min(*support.shape, _WIDEST)
        phases = _multiple(min(wanted, max(support.shape)), UNROLL)
        most = 4 * len(beam.cos) * phases * _reach(beam) * sum(support.shape)
        return cls(beam, support, np.flatnonzero(kept), phases) if most <= MOST_TABLES else None

    def _keep(self, places: Array, bins: Array) -> None:
        """Take as rows these padded `bins`, of the views at these `places` in a sweep."""
        views, self._rows = self._shifts.views, (places, bins)
        self._starts = np.searchsorted(views[places], np.arange(len(views) + 1))
        self.shape = len(bins), self.shape[1]

    def diagonal(self, x: Array) -> Array:
        squares = self._filters._replace(weights=self._filters.weights**2)
        return self._to_rays(self._sum(x), squares) * self._gain

    def select(self, keep: Array) -> Self:
        chosen = copy.copy(self)
        chosen._keep(*(index[keep] for index in self._rows))
        return chosen

    def matrix(self) -> Any:
        (weights, first, windows), blocks = self._filters, []
        for k, (low, count) in enumerate(windows.astype(int)):
            phase, reach, slot = np.indices(weights[k, :, :, :count].shape).reshape(3, -1)
            place = first[k, slot] + reach, phase * (self._width // weights.shape[1]) + low + slot
            entries = weights[k, phase, reach, slot].astype(np.float64), place
            blocks.append(scipy.sparse.csr_array(entries, shape=(self._padded, self._width)))
        rows = self._rows[0] * self._padded + self._rows[1]
        return scipy.sparse.block_diag(blocks, "csr")[rows] @ self._slot_matrix() * self._gain

    def response(self, keep: Array | float, gain: Array, target: Array, threads: int) -> Response:
        """Lay out the `Response` to these values for each row, starting at y = 0."""
        views, (places, bins) = len(self._shifts.views), self._rows
        rays = np.zeros((views, 5, self._padded))
        for kind, values in enumerate((keep, gain * self._gain**2, target / self._gain), 2):
            rays[places, kind, bins] = values
        slots = aligned_empty((2, views, self._width), np.float32)
        slots.fill(0)
        strips = aligned_empty((threads, STRIP, self._image_shape[0]), np.float32)
        rooms = aligned_empty((threads, *self._work(np.float32).shape), np.float32)
        return Response(self._shifts, self._filters, rays, slots, strips, rooms)

    def _to_rays(self, slots: Array, filters: Filters | None = None) -> Array:
        bins = np.empty((len(slots), self._padded))
        kernels.to_bins(slots, filters or self._filters, 0, bins, self._work(slots.dtype))
        return np.asarray(bins[self._rows] * self._gain)

    def _to_slots(self, y: Array, dtype: Any) -> Array:
        bins = np.zeros((len(self._shifts.views), self._padded))
        bins[self._rows], slots = y * self._gain, np.zeros((len(bins), self._width), dtype)
        kernels.to_slots(slots, self._filters, 0, bins, self._work(dtype))
        return slots

    def _step_view(self, k: int, sums: Array, factors: Array, rows: Rows) -> None:
        first, end = self._starts[self._shifts.views[k] :][:2]
        bins, work = np.empty((len(sums), 1, self._padded)), self._work(sums.dtype)
        for slots, detector in zip(sums[:, None], bins, strict=True):
            kernels.to_bins(slots, self._filters, k, detector, work)
        kept = self._rows[1][first:end]
        steps, curvature = bins[0, 0, kept] * self._gain, bins[-1, 0, kept] * self._gain
        block_steps(rows, first, steps, curvature, self._gain)
        bins[0], factors[:] = 0, 0
        bins[0, 0, kept] = steps
        kernels.to_slots(factors[None], self._filters, k, bins[0], work)
        exponentiate(factors)

    def _work(self, dtype: Any) -> Array:
        return np.empty((UNROLL, self._filters.first.shape[1]), dtype)


def _place_lines(slants: Slants, shape: tuple[int, ...], phases: int) -> tuple[Array, Array, Array]:
    """Return each line's whole shift and its phase, and the fraction that each phase stands for.

    That is the mean of its lines' own, which is exact for slopes such as 0, 1/2 and 1.
    """
    exact = slants.slope[:, None] * slants.lines(shape)
    whole, phase = np.divmod(np.rint(exact * phases).astype(np.int64), phases)
    if phases >= max(shape):  # each line can have its own
        phase = slants.lines(shape)
    real = np.arange(max(shape)) < slants.counts(shape)[:, None]
    places = (phase + phases * np.arange(len(phase))[:, None])[real]
    totals, counts = (
        np.bincount(places, values, len(phase) * phases) for values in ((exact - whole)[real], None)
    )
    return whole, phase, (totals / np.maximum(counts, 1)).reshape(-1, phases)


def _reach(beam: Beam) -> int:
    """Return how many bins the slot m can touch, in all its phases."""
    return _multiple(beam.zoom * math.sqrt(5) + 1, UNROLL)


def _multiple(least: float, of: int) -> int:
    return math.ceil(least / of) * of
