"""A stored matrix as an operator. Every method runs on this one."""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from . import _sparse_kernels as kernels
from ._sparse_kernels import MART, Csr, Rule
from .operator import RayOperator
from .steps import Rows


class SparseOperator(RayOperator):
    """A dense or sparse matrix of any sign, held in compressed rows.

    Parameters
    ----------
    matrix : array or sparse array
    order : callable, optional
        Gives the rows to visit in the next sweep. The default is top to bottom.
    stretch : bool
        MART needs entries up to 1, so it divides larger rows by their peak. With `stretch` it
        does the same to rows that peak below ½, which would otherwise converge slowly.
    """

    def __init__(
        self, matrix: Any, *, order: Callable[[], Array] | None = None, stretch: bool = True
    ) -> None:
        self._matrix = csr = scipy.sparse.csr_array(matrix, dtype=np.float64, copy=True)
        csr.sum_duplicates()
        csr.eliminate_zeros()
        self.shape = csr.shape
        self.order = order or functools.partial(np.arange, csr.shape[0])
        self._stretch, self._cyclic = stretch, order is None

        filled = np.diff(csr.indptr) > 0
        low, high = np.zeros((2, csr.shape[0]))
        low[filled] = np.minimum.reduceat(csr.data, csr.indptr[:-1][filled])
        high[filled] = np.maximum.reduceat(csr.data, csr.indptr[:-1][filled])
        peak = np.maximum(high, -low)
        divisor = np.where((peak > 1) | (stretch & filled & (peak < 0.5)), peak, 1.0)
        self.csr = Csr(csr.indptr, csr.indices, csr.data, peak, divisor, low == high)
        self.non_negative = bool((low >= 0).all())

    def forward(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x)

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        return np.asarray(self._transpose @ y, dtype)

    def diagonal(self, x: Array) -> Array:
        return np.asarray(self._squares @ x)

    def signs(self, free: Array) -> tuple[Array, Array] | None:
        if self.non_negative:
            return super().signs(free)
        return (self._matrix > 0) @ free > 0, (self._matrix < 0) @ free > 0

    def sweep(self, x: Array, rows: Rows, rule: Rule | None = None) -> float:
        return kernels.sweep(self.csr, self.order(), x, rows, rule or Rule(MART))

    def select(self, keep: Array) -> Self:
        return type(self)(self._matrix[np.flatnonzero(keep)], stretch=self._stretch)

    def matrix(self) -> Any:
        return self._matrix.copy()

    def seen(self) -> Array:
        """Mark the columns that are not empty."""
        return np.bincount(self.csr.indices, minlength=self.shape[1]) > 0

    @property
    def typical_columns(self) -> Any:
        """All of them, uncopied."""
        return self._matrix

    @functools.cached_property
    def blocks(self) -> int | None:
        """How many zero-one blocks (§4) a cyclic sweep passes through, or None.

        Within a block no two rows share a column. A row's entries may be any one constant.
        """
        if not (self._cyclic and self.csr.level.all()):
            return None
        return kernels.count_blocks(self.csr, self.shape[1])

    @functools.cached_property
    def _transpose(self) -> Any:
        return self._matrix.T

    @functools.cached_property
    def _squares(self) -> Any:
        return self._matrix.power(2)
