"""Newton's step (2.13) for balancing, where its matrix is the Laplacian of a weighted graph."""

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, cg, splu

from .._arguments import Array
from .._memory import fits
from ..solvers.driver import checkpoint
from ._balancing_kernels import Lines, growth, weigh

_SHIFT = 1 + 1e-12  # on the diagonal, since a common factor on the scales changes nothing
_FIRST_CG_STEPS, _MOST_CG_STEPS = 60, 3000
_MOST_OPERATIONS = 2e10  # in a factorisation


class Newton:
    """Steps on the graph whose `rows` hold ln|V|, and whose nodes lie in these `components`.

    A well-connected graph takes few conjugate gradients, but would fill a factorisation. With a
    chain or a mesh it is the other way round. So it is factorised once the gradients have failed.
    """

    def __init__(self, rows: Lines, components: Array, p: float) -> None:
        self._rows, self._components, self._p = rows, components, p
        self._easy = True
        self.steps = self.cg_steps = 0

    def step(self, log_scale: Array) -> None:
        """Improve `log_scale` in place."""
        rows, self.steps = self._rows, self.steps + 1
        if self.steps == 1:
            self._level(log_scale)
        weights = self._weights(log_scale)
        step = self._solved(weights, weights)
        cost = functools.cache(lambda length: growth(rows, weights, step, length))
        # Far from the solution a step falls short, since the norm is a sum of exponentials.
        length, factor = 1.0, 2.0 if cost(2.0) < cost(1.0) < 0 else 0.5
        for _ in range(40):
            if cost(length) <= 0 and not cost(length * factor) < cost(length):
                log_scale += length / self._p * step
                return
            length *= factor

    def _level(self, log_scale: Array) -> None:
        """Go to the least squares of the entries' logarithms, if that is better.

        It is the answer wherever the magnitudes can be made symmetric, however uneven they are.
        """
        rows = self._rows
        level = self._solved(np.ones_like(rows.logs), rows.logs)
        if growth(rows, self._weights(log_scale), level - log_scale, self._p) < 0:
            log_scale[:] = level

    def _weights(self, log_scale: Array) -> Array:
        weights, peaks = np.empty_like(self._rows.logs), np.full_like(log_scale, -np.inf)
        weigh(self._rows, log_scale, self._p, self._components, peaks, weights)
        return weights

    def _graph(self, values: Array) -> Any:
        rows, size = self._rows, len(self._components)
        return scipy.sparse.csr_array((values, rows.indices, rows.indptr), (size, size))

    def _solved(self, weights: Array, flows: Array) -> Array:
        """Return what the Laplacian of the edges' `weights` takes to the nodes' net `flows`."""
        graph, ones = self._graph(weights), np.ones(len(self._components))
        gap = self._graph(flows) @ ones - ones @ self._graph(flows)
        degree = graph @ ones + ones @ graph
        inverse = np.divide(1, degree, out=0 * degree, where=degree > 1e-290)
        if self._easy or not self._affordable:
            most = _FIRST_CG_STEPS if self._easy else _MOST_CG_STEPS
            step, failed = self._iterated(graph, gap, degree, inverse, most)
            self._easy &= not failed
            if not (failed and self._affordable):
                return step
        walk = scipy.sparse.diags_array(inverse) @ (graph + graph.T)
        system = (_SHIFT * scipy.sparse.eye_array(len(gap)) - walk).tocsc()
        factors = splu(system, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        return np.asarray(factors.solve(gap * inverse))

    def _iterated(
        self, graph: Any, gap: Array, degree: Array, inverse: Array, most: int
    ) -> tuple[Array, int]:
        def product(vector: Array) -> Array:
            checkpoint()
            self.cg_steps += 1
            return np.asarray(_SHIFT * degree * vector - graph @ vector - vector @ graph)

        system, scaling = (
            LinearOperator(graph.shape, one, dtype=np.float64) for one in (product, inverse.__mul__)
        )
        step, failed = cg(system, gap, rtol=1e-3, maxiter=most, M=scaling)
        return step, failed

    @functools.cached_property
    def _affordable(self) -> bool:
        """Whether the graph can be laid out in a band that is narrow enough to factorise."""
        graph, size = self._graph(np.ones(len(self._rows.logs), bool)), len(self._components)
        graph = graph + graph.T + scipy.sparse.eye_array(size, dtype=bool)
        place = np.argsort(reverse_cuthill_mckee(graph, True)).astype(np.int32)
        widths = place - np.minimum.reduceat(place[graph.indices], graph.indptr[:-1]) * 1.0
        need = 24 * widths.sum() + 60 * graph.nnz + 400 * size
        return bool(np.square(widths).sum() < _MOST_OPERATIONS and fits(need))
