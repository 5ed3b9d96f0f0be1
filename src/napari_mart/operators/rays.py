"""The rows of A, and how measured bins map onto them."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from .._arguments import Array, is_constant
from ..solvers.operator import RayOperator

PLACES = 4096
"""Enough to keep the ray sums of an object within 0.2% of those by exact area weights."""


@dataclasses.dataclass(frozen=True, eq=False)
class Rays:
    """A geometry's rays under one model."""

    model: str
    operator: RayOperator  # A. Outside the support x must be 0, and the adjoint has no meaning.
    resampler: Any  # a sparse matrix that takes flat bins to ray sums
    views: Array  # of each ray
    support: Array  # the free pixels
    gain: float  # the most that a pixel of value 1 adds to one view's ray sums
    lengths: Array = dataclasses.field(default_factory=lambda: np.empty(0))  # see `seeing`
    plain: bool = False  # whether each ray is one bin

    def seeing(self, dtype: Any) -> Self:
        """Return the rays that cross a free pixel, with their sums of the support as `lengths`."""
        free = self.support.ravel().astype(dtype)
        lengths = self.operator.forward(free)
        if not self.operator.non_negative:  # entries may cancel, so take at least the row's norm
            lengths = np.maximum(abs(lengths), np.sqrt(self.operator.diagonal(free)))
        return dataclasses.replace(self, lengths=lengths).select(lengths > 0)

    def quickened(self, places: int = PLACES) -> Self:
        """Return the same rays, with pixels moved to the nearest of so many `places` across."""
        return dataclasses.replace(self, operator=self.operator.quickened(places))

    def select(self, keep: Array) -> Self:
        """Return the rays where `keep` is true."""
        if keep.all():
            return self
        return dataclasses.replace(
            self,
            operator=self.operator.select(keep),
            resampler=self.resampler[np.flatnonzero(keep)],
            views=self.views[keep],
            lengths=self.lengths[keep],
        )

    @functools.cached_property
    def widths(self) -> Array:
        """The ray sums of bins that all read 1."""
        return self.of(np.broadcast_to(1.0, self.resampler.shape[1]))

    def of(self, bins: Array) -> Array:
        """Return the ray sums of flat `bins` without gaps, which may be the very same array."""
        if not self.plain:
            return np.asarray(self.resampler @ bins, np.float64)
        rays = self.resampler.shape[0]
        if rays == len(bins) or is_constant(bins):
            return np.asarray(bins[:rays], np.float64)
        return np.asarray(bins[self.resampler.indices], np.float64)

    @functools.cached_property
    def unseen(self) -> Array:
        """Which bins fall on no ray."""
        shares = self.resampler
        unseen = np.ones(shares.shape[1], bool)
        unseen[shares.indices[shares.data != 0]] = False
        return unseen

    def mean_pixel(self, sums: Array) -> float:
        """Return the mean free pixel that the ray `sums` imply. Noise cannot bring it to 0."""
        size = abs(sums).sum()
        total = max(sums.sum(), size / 10) if self.operator.non_negative else size
        return float(total / (self.lengths.sum(dtype=float) or 1))

    @functools.cached_property
    def complete_views(self) -> Array:
        """The first and the end row of each view that sees every free pixel in full."""
        totals = np.bincount(self.views, self.lengths)
        whole = self.gain * np.count_nonzero(self.support)
        complete = np.flatnonzero(abs(totals - whole) < 1e-12 * whole)
        return np.searchsorted(self.views, complete[:, None] + [0, 1])

    def resample(self, bins: Array) -> Array:
        """Return the ray sums of flat `bins`. A ray is NaN if most of it is missing."""
        known = np.isfinite(bins)
        if known.all():
            return self.of(bins)
        if self.plain:
            return self.of(np.where(known, bins, np.nan))
        share = self.resampler @ known / self.widths
        return np.asarray(
            self.resampler @ np.where(known, bins, 0) / np.where(share > 0.5, share, np.nan)
        )

    def matrix(self) -> Any:
        """Build A, with empty columns outside the support."""
        matrix = self.operator.matrix()
        matrix.data *= self.support.ravel()[matrix.indices]
        matrix.eliminate_zeros()
        matrix.sort_indices()
        return matrix
