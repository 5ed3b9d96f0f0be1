"""Compiled passes over a table. `indices` is None for a dense one, whose loops then vectorise."""

import math

import numpy as np

from .._arguments import Array
from .._compile import inlined, kernel
from ..solvers.elementary import exp
from ..solvers.steps import relax

REACH = 100.0
"""The longest step, and the drift of a dual that calls for a fresh working matrix."""

_NEGLIGIBLE = -5 * REACH
"""A logarithm so low that the drift of a row and of a column cannot make the entry count."""


@inlined
def _step(target: float, total: float, omega: float, guarded: bool) -> float:
    """Equation (2.8a), cut short so that even a sum that has underflowed gives a finite step."""
    if target == 0:
        return 0.0
    step = min(max(math.log(target / total), -REACH), REACH)
    return min(max(relax(step, omega, guarded), -REACH), REACH)


@kernel
def row_pass(
    values: Array, indptr: Array, indices: Array | None, target: Array,
    drift: Array, sums: Array, omega: float, guarded: bool,
) -> None:  # fmt: skip
    """Sum each row, step it, and add it to the columns while it is still in the cache.

    This updates the rows' `drift`. It fills `sums`, which must be zero, with the row sums before
    these steps and then the column sums after them.
    """
    height = len(indptr) - 1
    column_sums, column_scale = sums[height:], np.empty(len(sums) - height)
    for j in range(len(column_scale)):
        column_scale[j] = exp(drift[height + j])
    for i in range(height):
        row, total = values[indptr[i] : indptr[i + 1]], 0.0
        for k in range(len(row)):
            total += row[k] * column_scale[k if indices is None else indices[indptr[i] + k]]
        sums[i] = total * math.exp(drift[i])
        drift[i] += _step(target[i], sums[i], omega, guarded)
        scale = math.exp(drift[i])
        for k in range(len(row)):
            column_sums[k if indices is None else indices[indptr[i] + k]] += row[k] * scale
    for j in range(len(column_scale)):
        column_sums[j] *= column_scale[j]


@kernel
def column_pass(target: Array, drift: Array, sums: Array, omega: float, guarded: bool) -> None:
    """Step the columns, and update their `drift` and `sums` in place."""
    for j in range(len(sums)):
        before = drift[j]
        drift[j] += _step(target[j], sums[j], omega, guarded)
        sums[j] *= math.exp(drift[j] - before)


@kernel
def multiply(values: Array, indptr: Array, indices: Array | None, scale: Array, out: Array) -> None:
    """Multiply each entry by the `scale` of its row and of its column."""
    height = len(indptr) - 1
    column_scale = scale[height:]
    for i in range(height):
        row, result = values[indptr[i] : indptr[i + 1]], out[indptr[i] : indptr[i + 1]]
        for k in range(len(row)):
            j = k if indices is None else indices[indptr[i] + k]
            result[k] = row[k] * scale[i] * column_scale[j]


@kernel
def exponentiate(
    logs: Array, indptr: Array, indices: Array | None, dual: Array, groups: Array, level: bool
) -> None:
    """Turn `logs` into the entries of x, which are 0 unless row and column share a group.

    With `level`, first set the `dual` of each row so that its largest entry is 1.
    """
    height = len(indptr) - 1
    column_dual, column_groups = dual[height:], groups[height:]
    for i in range(height):
        row, peak = logs[indptr[i] : indptr[i + 1]], -math.inf
        for k in range(len(row)):
            j = k if indices is None else indices[indptr[i] + k]
            row[k] = row[k] + column_dual[j] if groups[i] == column_groups[j] else -math.inf
            peak = max(peak, row[k])
        if level and peak > -math.inf:
            dual[i] = -peak
        shift = dual[i]
        for k in range(len(row)):
            row[k] = exp(row[k] + shift) if row[k] + shift > _NEGLIGIBLE else 0.0
