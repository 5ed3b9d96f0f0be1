"""The refinement's problem on one grid of pixels."""

import dataclasses
import functools
import math
from collections.abc import Generator
from typing import Any, Self, TypeAlias, TypeVar

import numpy as np

from ..._arguments import Array
from ...solvers.operator import Operator
from ...solvers.problem import inner, norm
from ._kernels import product

Value = TypeVar("Value")
Work: TypeAlias = Generator[None, None, Value]
"""A computation that pauses often, so that it can be watched and stopped, and returns a value."""

TINY = np.float32(1e-12)


class Stored(Operator):
    """A sparse matrix in float32, held both ways round for the sake of speed."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.shape = matrix.tocsr().astype(np.float32), matrix.shape
        self._rows, self._columns = (
            (csr.indptr.astype(np.uint32), csr.indices.astype(np.uint32), csr.data)
            for csr in (self.matrix, self.matrix.T.tocsr())
        )

    def forward(self, x: Array) -> Array:
        return product(*self._rows, x)

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        return product(*self._columns, y).astype(dtype, copy=False)

    def diagonal(self, x: Array) -> Array:
        starts, columns, values = self._rows
        return product(starts, columns, values**2, x)


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """Ray sums in units of their noise, and float32 images in units of the object's brightness.

    The unknown is the change from the prior, which is the image itself if there is no prior.

    Attributes
    ----------
    operator : Operator
    weights : array
        What each of the operator's rows is multiplied by: 0 for one that is missing or left out.
    sums : array
        The data, weighted likewise.
    prior_sums : array
        The prior's share of them, taken on the finest grid, so that binning does not blur it.
    views : array of int
        The view of each row.
    free : array of bool
    prior : array
        Zeros if there is none.
    start : array
        A first guess at the change.
    extent : float
        The width of the object in pixels: the root of the area that it fills.
    binning : int
        How many of the user's pixels lie along one of these.
    blind : array or None
        A unit vector of ray sums that the fit ignores.
    """

    operator: Operator
    weights: Array
    sums: Array
    prior_sums: Array
    views: Array
    free: Array
    prior: Array
    start: Array
    extent: float
    binning: int = 1
    blind: Array | None = None

    @functools.cached_property
    def has_prior(self) -> bool:
        """Whether the unknown is a change."""
        return bool(self.prior.any())

    @functools.cached_property
    def target(self) -> Array:
        """The ray sums of the change."""
        return self._seen(self.sums - self.prior_sums)

    @functools.cached_property
    def cells(self) -> Array:
        """Where roughness counts. A support says nothing about the values next to its border."""
        whole = _corners(self.free).all(axis=0)
        # A pixel in no whole cell would cost nothing, and soak up the misfit as a hot spot.
        lone = self.free & ~_corners(np.pad(whole, 1)).any(axis=0)
        return np.asarray(whole | _corners(lone).any(axis=0))

    @functools.cached_property
    def pull(self) -> float:
        """The standard deviation of the force that noise puts on a typical pixel."""
        squares = self.operator.diagonal(self.free.ravel().astype(np.float32))
        return math.sqrt(inner(squares, self.weights**2) / self.free.sum()) or 1.0

    def project(self, image: Array) -> Array:
        """Return the weighted ray sums of `image`."""
        return self.weights * self.operator.forward(image.ravel()).astype(np.float32, copy=False)

    def backproject(self, sums: Array) -> Array:
        """Apply the transpose of `project`."""
        image = self.operator.adjoint(self.weights * sums, np.float32)
        return np.asarray(image.reshape(self.free.shape) * self.free)

    def residual(self, change: Array) -> Array:
        """Return by how many standard deviations `change` misses each ray sum."""
        return np.asarray(self._seen(self.project(change)) - self.target)

    def force(self, residual: Array) -> Array:
        """Return the gradient of half the squared `residual`."""
        return self.backproject(self._seen(residual))

    def misfit(self, change: Array) -> float:
        """Return the root mean square of the residual."""
        return norm(self.residual(change)) / math.sqrt(int((self.weights > 0).sum()) or 1)

    def limits(self, upper: float) -> tuple[Array, Array]:
        """Return the least and the greatest change of each pixel."""
        return -self.prior, np.where(self.free, np.float32(min(upper, 1e15)) - self.prior, 0)

    def without(self, rows: Array) -> Self:
        """Return the problem with no trace of the `rows`, not even in its first guess."""
        rest = dataclasses.replace(
            self,
            weights=self.weights * ~rows,
            sums=self.sums * ~rows,
            prior_sums=self.prior_sums * ~rows,
        )
        flat = rest.backproject(rest.project(self.free.astype(np.float32)))
        return dataclasses.replace(rest, start=rest.backproject(rest.target) / (flat + TINY))

    def with_prior_times(self, factor: float) -> Self:
        """Return the problem with a brighter prior, and the same image as its first guess."""
        return dataclasses.replace(
            self,
            prior=self.prior * factor,
            prior_sums=self.prior_sums * factor,
            start=self.start + self.prior * (1 - factor),
        )

    def _seen(self, sums: Array) -> Array:
        return sums if self.blind is None else sums - self.blind * inner(self.blind, sums)


def _corners(mask: Array) -> Array:
    """Return the four pixels of each block of 2 × 2."""
    return np.stack([mask[1:, 1:], mask[1:, :-1], mask[:-1, 1:], mask[:-1, :-1]])
