"""Views of a large array that first pool its cells into a few nodes: margins, and screens."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._compile import kernel, unsigned
from .._memory import require_memory
from ..solvers.operator import RayOperator
from ..solvers.steps import Rows, block_steps, held, rescale


class Pool(NamedTuple):
    """One view. The cells lie in runs, and cell j of run i goes to node ``outer[i] + inner[j]``."""

    outer: Array
    inner: Array
    shares: Any  # a sparse (rows, nodes), in which no column adds up to more than 1

    @property
    def parted(self) -> bool:
        """Whether a run has several nodes. A loop over one that has not can be vectorised."""
        return bool(self.inner.any())

    def places(self) -> Array:
        """Return the node of each cell."""
        return np.add.outer(self.outer, self.inner).ravel()

    def nodes(self, x: Array) -> Array:
        """Return what each node gets of `x`."""
        nodes = np.zeros(self.shares.shape[1])
        _gather(x, self.outer, self.inner, self.parted, nodes)
        return nodes


def strided(shape: Sequence[int], strides: Sequence[float]) -> Array:
    """Return index · `strides` for each cell of an array of this `shape`, flat."""
    return np.ravel(sum(map(np.multiply, np.indices(shape, sparse=True), strides)))


class Pooled(RayOperator):
    """The rows of some `pools`, one after the other."""

    def __init__(self, pools: Sequence[Pool]) -> None:
        self._pools = pools
        self._starts = np.cumsum([0, *(pool.shares.shape[0] for pool in pools)])
        self.shape = int(self._starts[-1]), len(pools[0].outer) * len(pools[0].inner)

    def forward(self, x: Array) -> Array:
        return np.concatenate([pool.shares @ pool.nodes(x) for pool in self._pools])

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        x = np.zeros(self.shape[1], dtype)
        for pool, own in self._parts(y):
            _add(x, pool.outer, pool.inner, own @ pool.shares)
        return x

    def diagonal(self, x: Array) -> Array:
        return np.concatenate([pool.shares.power(2) @ pool.nodes(x) for pool in self._pools])

    def sweep(self, x: Array, rows: Rows) -> float:
        for first, pool in zip(self._starts, self._pools, strict=False):
            steps = curvature = pool.shares @ pool.nodes(x)
            if rows.upper < math.inf:
                curvature = pool.shares @ pool.nodes((1 - x / rows.upper) * x)
            block_steps(rows, first, steps, curvature, 1.0)
            factors = np.exp(steps @ pool.shares)
            _multiply(x, pool.outer, pool.inner, pool.parted, factors, rows.upper, rows.floor)
        return float(x.sum())

    def select(self, keep: Array) -> Self:
        parts = self._parts(keep)
        return type(self)([one._replace(shares=one.shares[np.flatnonzero(k)]) for one, k in parts])

    def matrix(self) -> Any:
        each = sum(pool.shares.nnz / pool.shares.shape[1] for pool in self._pools)
        require_memory(64 * each * self.shape[1], "This matrix", "mart and newton-cg need none.")
        blocks = [one.shares[:, one.places()] for one in self._pools]
        return scipy.sparse.vstack(blocks, format="csr")

    def _parts(self, values: Array) -> Iterator[tuple[Pool, Array]]:
        return zip(self._pools, np.split(values, self._starts[1:-1]), strict=True)


@kernel
def _gather(x: Array, outer: Array, inner: Array, parted: bool, nodes: Array) -> None:
    for i in range(len(outer)):
        first, total = i * len(inner), 0.0
        if parted:
            for j in range(len(inner)):
                nodes[unsigned(outer[i] + inner[j])] += x[unsigned(first + j)]
        else:
            for j in range(len(inner)):
                total += x[unsigned(first + j)]
            nodes[unsigned(outer[i])] += total


@kernel
def _add(x: Array, outer: Array, inner: Array, nodes: Array) -> None:
    for i in range(len(outer)):
        for j in range(len(inner)):
            x[unsigned(i * len(inner) + j)] += nodes[unsigned(outer[i] + inner[j])]


@kernel
def _multiply(
    x: Array, outer: Array, inner: Array, parted: bool, factors: Array, upper: float, floor: float
) -> None:
    for i in range(len(outer)):
        run, own = x[i * len(inner) : (i + 1) * len(inner)], factors[outer[i] :]
        if parted or upper < math.inf:
            for j in range(len(run)):
                factor = own[unsigned(inner[j])]
                value = rescale(run[j], factor, upper) if upper < math.inf else run[j] * factor
                run[j] = held(value, run[j], floor)
        else:
            factor = own[0]
            for j in range(len(run)):
                run[j] = held(run[j] * factor, run[j], floor)
