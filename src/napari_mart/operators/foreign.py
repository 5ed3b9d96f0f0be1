"""A user's own operator, of which only the products are known."""

import dataclasses
import threading
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._arguments import Array, finite_array
from .._errors import InputError
from ..solvers.operator import OpaqueOperator, RayOperator
from ..solvers.steps import Rows

_LOCK = threading.RLock()  # an operator may keep buffers of its own, which threads cannot share
_SAMPLED_COLUMNS = 48
_ROUNDING = 10  # epsilons of the largest value: what a product through an FFT leaves in place of 0
_MISMATCH = 0.3  # the projectors of other packages are often only roughly each other's transposes


class Foreign(OpaqueOperator, RayOperator):
    """A ``LinearOperator`` as the rays of a geometry."""

    @classmethod
    def of(cls, A: Any) -> Self:
        """Wrap anything with ``matvec`` and ``rmatvec``, if they are each other's transposes."""
        (rows, columns), rng = A.shape, np.random.default_rng(0)
        products = partial(_product, A, "matvec", rows), partial(_product, A, "rmatvec", columns)
        operator = cls(LinearOperator((rows, columns), *products, dtype=np.float64))
        y = operator.forward(x := rng.standard_normal(columns))
        if abs(y @ y - (back := x @ operator.adjoint(y))) > _MISMATCH * (y @ y):
            raise InputError(
                f"A.rmatvec is not the transpose of A.matvec: for y = Ax, y·y is {y @ y:.3g} but "
                f"x·Aᵀy is {back:.3g}. Check its scale, and the order of its axes."
            )
        # Single columns show a negative entry in many rows, and speckled images one in a few.
        speckled = (
            operator.forward(rng.random(columns) ** 8).min() for _ in range(_SAMPLED_COLUMNS)
        )
        operator.non_negative = bool(min(operator.typical_columns.min(), *speckled) >= 0)
        return operator

    def sweep(self, x: Array, rows: Rows) -> float:
        raise NotImplementedError("check_operator keeps MART from an operator without entries")

    def select(self, keep: Array) -> Self:
        rows = scipy.sparse.eye_array(self.shape[0], format="csr")[np.flatnonzero(keep)]
        chosen = type(self)(aslinearoperator(rows) @ self.products)
        chosen.non_negative = self.non_negative
        return chosen

    def seen(self) -> Array:
        """Mark the columns that are not empty."""
        probes = np.random.default_rng(0).standard_normal((4, self.shape[0]))
        return np.asarray(np.any([self.adjoint(probe) for probe in probes], axis=0))

    @cached_property
    def typical_columns(self) -> Any:
        """A few columns that stand for all."""
        columns = np.random.default_rng(0).permutation(self.shape[1])
        return self._columns(columns[np.argsort(~self.seen()[columns])][:_SAMPLED_COLUMNS])

    def matrix(self) -> Any:
        return self._columns(np.arange(self.shape[1]))

    def _columns(self, columns: Array) -> Any:
        found = (self.forward(np.arange(self.shape[1]) == j) for j in columns)
        return scipy.sparse.vstack([scipy.sparse.csr_array(one[None]) for one in found]).T.tocsr()


@dataclasses.dataclass(frozen=True)
class Absent:
    """What a saved result holds in place of an operator, which is code."""

    shape: tuple[int, int]

    def matvec(self, vector: Array) -> Array:
        raise InputError(
            "An operator is not saved with its result. Build its SystemMatrix again, and pass that "
            "in place of result.geometry."
        )

    rmatvec = matvec


def _product(A: Any, name: str, length: int, vector: Array) -> Array:
    """Call one of the operator's two methods, and check and clean what it returns."""
    with _LOCK:
        values = getattr(A, name)(np.array(vector, np.float64).ravel())
        values = finite_array(f"What A.{name} returns", values).flatten()
    if values.size != length:
        raise InputError(f"A.{name} returns {values.size} values, but A's shape has {length}.")
    least = _ROUNDING * np.finfo(values.dtype).eps * abs(values).max()
    return np.where(abs(values) > least, values, np.float64(0))
