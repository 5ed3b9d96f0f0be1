"""The problem that every method solves, and the functions that define its solution."""

import dataclasses
import functools
import math

import numpy as np
import scipy.special

from .._arguments import Array
from .operator import Operator, aligned_empty


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Minimise KL(x, u) + Σ (Ax − b)² / 2ε, or KL(x, u) subject to Ax = b where ε is 0.

    The solution is x = u·exp(Aᵀβ) with Ax + εβ = b. Under an upper bound c the divergence gains
    KL(c − x, c − u), and exp(Aᵀβ) multiplies the odds x / (c − x) instead.

    Attributes
    ----------
    operator : Operator
        A.
    target : array
        b.
    prior : array
        u, in the precision to solve in. Its zeros stay zero.
    slack : array
        ε, one a row.
    upper : float
        c, or infinity.
    unit : float
        b, u, ε and c are all in multiples of this, so that they lie near 1.
    """

    operator: Operator
    target: Array
    prior: Array
    slack: Array
    upper: float = math.inf
    unit: float = 1.0

    @functools.cached_property
    def floor(self) -> float:
        """The least value of a free entry of x: negligible, but well clear of denormal numbers."""
        return float(np.finfo(self.prior.dtype).tiny ** 0.75)

    @functools.cached_property
    def size(self) -> float:
        """What residuals are measured against: ‖b‖, or the size of Au's terms if b is 0."""
        return (
            norm(self.target)
            or norm(np.sqrt(self.operator.diagonal(self.prior.astype(np.float64) ** 2)))
            or 1.0
        )

    @functools.cached_property
    def prior_total(self) -> float:
        """Σu."""
        return float(self.prior.sum())

    def primal(self, dual: Array) -> Array:
        """Return the x that belongs to `dual`, equation (2.4)."""
        if not dual.any():
            return np.positive(self.prior, out=aligned_empty(self.prior.shape, self.prior.dtype))
        x = self.operator.adjoint(dual, self.prior.dtype)
        limit = math.log(np.finfo(x.dtype).max) - 1
        np.exp(np.clip(x, -limit, limit, out=x), out=x)
        with np.errstate(over="ignore", invalid="ignore"):
            x *= self.prior
            if self.upper < math.inf:
                x = np.fmin(x / (x + (self.upper - self.prior)), 1) * self.upper
        return np.maximum(x, self.floor, out=x, where=self.prior > 0)

    def curvature(self, x: Array) -> Array:
        """Return the derivative of x by its exponent: the X of Newton's matrix AXAᵀ."""
        return x if self.upper == math.inf else x * (1 - x / self.upper)

    def entropy(self, x: Array, sums: Array, dual: Array) -> float:
        """Return −KL(x, u) in the user's units, given `sums` = Ax."""
        if self.upper == math.inf:
            return self.entropy_from_total(float(x.sum()), sums, dual)
        room, prior_room = np.maximum(self.upper - x, 0), self.upper - self.prior
        divergence = scipy.special.kl_div(x, self.prior) + scipy.special.kl_div(room, prior_room)
        return -float(divergence.sum()) * self.unit

    def entropy_from_total(self, total: float, sums: Array, dual: Array) -> float:
        """Return −KL(x, u) with no pass over x, since Σ x ln(x/u) = β·Ax."""
        return (total - self.prior_total - inner(dual, sums)) * self.unit


def inner(a: Array, b: Array) -> float:
    """Return a·b without BLAS, whose own threads would compete with ours."""
    return float(np.einsum("i,i", a, b))


def norm(vector: Array) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(inner(vector, vector))


def power_of_two(value: float) -> float:
    """Return a power of two near `value`: dividing by it changes no digit."""
    return math.ldexp(1.0, math.frexp(value)[1] - 1) if 0 < value < math.inf else 1.0
