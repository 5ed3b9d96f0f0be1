"""A small matrix held for the speed of its products, which a refinement takes by the thousand."""

from typing import Any

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel
from ..solvers.operator import Operator


class Stored(Operator):
    """A sparse matrix in float32, in multiples of its largest entry, and both ways round."""

    def __init__(self, matrix: Any) -> None:
        self.shape, self._peak = matrix.shape, float(abs(matrix.data).max(initial=0)) or 1.0
        rows = (matrix.tocsr() / self._peak).astype(np.float32)
        self._rows, self._columns = (
            (csr.indptr.astype(np.uint32), csr.indices.astype(np.uint32), csr.data)
            for csr in (rows, rows.T.tocsr())
        )

    def forward(self, x: Array) -> Array:
        return _product(*self._rows, x.astype(np.float32, copy=False)) * np.float64(self._peak)

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        return np.asarray(_product(*self._columns, (y * self._peak).astype(np.float32)), dtype)

    def diagonal(self, x: Array) -> Array:
        starts, columns, values = self._rows
        squares = _product(starts, columns, values**2, x.astype(np.float32, copy=False))
        return squares * np.float64(self._peak**2)


@allocating_kernel
def _product(starts: Array, columns: Array, values: Array, x: Array) -> Array:
    """Multiply `x` by a matrix in compressed rows. Unsigned indices let the sums vectorise."""
    out = np.empty(len(starts) - 1, np.float32)
    for row in range(len(out)):
        total = np.float32(0)
        for entry in range(starts[row], starts[row + 1]):
            total += values[entry] * x[columns[entry]]
        out[row] = total
    return out
