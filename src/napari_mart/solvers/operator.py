"""What a solver may ask of the matrix A. A geometry implements this, and touches no solver."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from .._arguments import Array
from .._errors import InputError
from .steps import Rows

_CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """Allocate an array that starts on a cache line, which makes sweeps over it a fifth faster."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return np.asarray(memory[start : start + size].view(dtype).reshape(shape))


class Operator(ABC):
    """A matrix that can be multiplied by. It never changes, so threads may share one.

    Vectors over rows are float64. Vectors over columns are float32 or float64.
    """

    shape: tuple[int, int]
    non_negative = True
    has_entries = True
    """Whether more is known of it than its products."""

    @property
    def worth_storing(self) -> bool:
        """Whether a small stored copy would multiply faster."""
        return self.has_entries

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """Return Ax."""

    @abstractmethod
    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        """Return Aᵀy."""

    @abstractmethod
    def diagonal(self, x: Array) -> Array:
        """Return the diagonal of A·diag(x)·Aᵀ."""

    def signs(self, free: Array) -> tuple[Array, Array] | None:
        """Tell which rows have a positive and which a negative entry where `free` is 1."""
        positive = self.forward(free) > 0
        return positive, np.zeros_like(positive)

    def threaded(self, threads: int) -> Self:
        """Return the same matrix, allowed to use up to this many `threads` where that pays."""
        return self


class RayOperator(Operator):
    """A matrix whose rows can be summed and rescaled, which is all that MART needs."""

    @abstractmethod
    def sweep(self, x: Array, rows: Rows) -> float:
        """Take one MART step for every row, in place, and return the new sum of `x`."""

    @abstractmethod
    def select(self, keep: Array) -> Self:
        """Return the matrix of the rows where `keep` is true."""

    @abstractmethod
    def matrix(self) -> Any:
        """Build the matrix as a ``scipy.sparse.csr_array``."""

    def quickened(self, places: int) -> "RayOperator":
        """Return a quicker matrix, if there is one that tells so many `places` across apart."""
        return self

    def without_dark(self, dark: Array) -> "tuple[RayOperator, Array | bool]":
        """Return a matrix that skips what `dark` rows rule out, if that pays, and what is left."""
        return self, True


class OpaqueOperator(Operator):
    """A SciPy ``LinearOperator``, of which only the products are known."""

    has_entries = False
    _PROBES = 16

    def __init__(self, linear_operator: Any) -> None:
        self.products = linear_operator
        self.shape = linear_operator.shape

    def forward(self, x: Array) -> Array:
        return np.asarray(self.products.matvec(x), np.float64)

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        try:
            return np.array(self.products.rmatvec(y), dtype)
        except NotImplementedError:
            raise InputError("The LinearOperator needs rmatvec, its product with Aᵀ.") from None

    def diagonal(self, x: Array) -> Array:
        """Estimate the diagonal from random probes, which is enough for a preconditioner."""
        rng, root = np.random.default_rng(0), np.sqrt(x)
        probes = (self.forward(root * rng.standard_normal(len(x))) for _ in range(self._PROBES))
        return np.asarray(sum(probe**2 for probe in probes) / self._PROBES)

    def signs(self, free: Array) -> None:
        return None
