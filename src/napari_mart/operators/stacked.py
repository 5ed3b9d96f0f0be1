"""One slice's matrix, applied to each slice of a slab."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from .._arguments import Array
from .._threads import in_bands
from ..solvers.operator import Operator


class Stacked(Operator):
    """So many copies of a matrix along the diagonal."""

    def __init__(self, one: Operator, count: int) -> None:
        self._one, self._count, self._threads = one.threaded(1), count, 1
        self.shape = one.shape[0] * count, one.shape[1] * count
        self.non_negative = one.non_negative

    def forward(self, x: Array) -> Array:
        return self._each(self._one.forward, x, np.empty(self.shape[0]))

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        image = np.empty(self.shape[1], dtype)
        return self._each(lambda sums: self._one.adjoint(sums, dtype), y, image)

    def diagonal(self, x: Array) -> Array:
        return self._each(self._one.diagonal, x, np.empty(self.shape[0]))

    def threaded(self, threads: int) -> Self:
        shared = copy.copy(self)
        shared._threads = min(threads, self._count)
        return shared

    def _each(self, product: Callable[[Array], Array], vector: Array, out: Array) -> Array:
        parts, places = vector.reshape(self._count, -1), out.reshape(self._count, -1)

        def multiply(start: int, stop: int) -> None:
            for index in range(start, stop):
                places[index] = product(parts[index])

        in_bands(multiply, self._count, self._threads)
        return out
