"""The problem that every method solves, and the functions that define its solution."""

import dataclasses
import functools
import math

import numpy as np

from .._arguments import Array
from ._entropy_kernels import bounded_divergence, exponent_to_primal
from .operator import Operator, aligned_empty


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Minimise KL(x, u) + Σ (Ax − b)² / 2ε, or KL(x, u) subject to Ax = b where ε is 0.

    The solution is x = u·exp(Aᵀβ) with Ax + εβ = b. Under an upper bound c the divergence gains
    KL(c − x, c − u), and exp(Aᵀβ) multiplies the odds x / (c − x) instead.

    `partitions` holds the start and stop of blocks of rows whose sums are the same row, as when
    each covers every free column once.
    """

    operator: Operator  # A
    target: Array  # b
    prior: Array  # u, in the precision to solve in. Its zeros stay zero.
    slack: Array  # ε, one a row
    upper: float = math.inf  # c
    unit: float = 1.0  # b, u, ε and c are all in multiples of this, so that they lie near 1
    partitions: Array | None = None
    weights: Array | float = 1.0  # of each row in the residual. They do not change the solution.

    @functools.cached_property
    def floor(self) -> float:
        """The least value of a free entry of x: negligible, but well clear of denormal numbers."""
        return float(np.finfo(self.prior.dtype).tiny ** 0.75)

    def relative(self, gap: Array, x: Array) -> float:
        """Return the size of a residual against that of the problem at `x`."""
        return norm(gap * self.weights) / self.size(x)

    def size(self, x: Array) -> float:
        """Return the size of b, or of the terms of Ax if b is 0."""
        return self._size or math.sqrt(self.operator.diagonal(x.astype(np.float64) ** 2).sum()) or 1

    @functools.cached_property
    def _size(self) -> float:
        return norm(self.target * self.weights)

    @functools.cached_property
    def prior_total(self) -> float:
        """Σu."""
        return float(self.prior.sum())

    def primal(self, dual: Array) -> Array:
        """Return the x that belongs to `dual`, equation (2.4)."""
        if not dual.any():
            return np.positive(self.prior, out=aligned_empty(self.prior.shape, self.prior.dtype))
        x = self.operator.adjoint(dual, self.prior.dtype)
        exponent_to_primal(x, self.prior, self.upper, self.floor)
        return x

    def curvature(self, x: Array) -> Array:
        """Return the derivative of x by its exponent: the X of Newton's matrix AXAᵀ."""
        return x if self.upper == math.inf else (1 - x / self.upper) * x

    def entropy(self, x: Array, sums: Array, dual: Array) -> float:
        """Return −KL(x, u) in the user's units, given `sums` = Ax."""
        if self.upper == math.inf:
            return self.entropy_from_total(float(x.sum()), inner(dual, sums))
        return self.bounded_entropy(x)

    def bounded_entropy(self, x: Array) -> float:
        """Return the entropy under the upper bound, which takes a pass over x."""
        return -bounded_divergence(x, self.prior, self.upper) * self.unit

    def entropy_from_total(self, total: float, product: float) -> float:
        """Return −KL(x, u) with no pass over x, since Σ x ln(x/u) is the `product` β·Ax."""
        return (total - self.prior_total - product) * self.unit


def inner(a: Array, b: Array) -> float:
    """Return a·b without BLAS, whose own threads would compete with ours."""
    return float(np.einsum("i,i", a, b))


def norm(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(inner(vector, vector))


def power_of_two(value: float) -> float:
    """Return a power of two near `value`: dividing by it changes no digit."""
    return math.ldexp(1.0, math.frexp(value)[1] - 1) if 0 < value < math.inf else 1.0
