"""Compiled passes over a table. `indices` is None for a dense one, whose loops then vectorise."""

import math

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
    plain = min(max(math.log(target / total), -REACH), REACH)
    return min(max(relax(plain, omega, guarded), -REACH), REACH)


@kernel
def dense_row_pass(
    table: Array,
    target: Array,
    drift: Array,
    scale: Array,
    sums: Array,
    omega: float,
    guarded: bool,
) -> None:
    """Do what a product, `step` and a transposed product would, in one pass over the `table`.

    This updates the rows' `drift`, and fills `sums` with the row sums before their steps and then
    the column sums after them. `scale` is exp(drift).
    """
    height, width = table.shape
    column_sums, column_scale = sums[height:], scale[height:]
    last, factor = table[0], 0.0
    for i in range(height):
        row, total = table[i], 0.0
        for j in range(width):  # the last row is in the cache, and fills the wait for this one
            total += row[j] * column_scale[j]
            column_sums[j] += last[j] * factor
        sums[i] = total * scale[i]
        drift[i] += _step(target[i], sums[i], omega, guarded)
        last, factor = row, math.exp(drift[i])
    for j in range(width):
        column_sums[j] = (column_sums[j] + last[j] * factor) * column_scale[j]


@kernel
def step(target: Array, drift: Array, sums: Array, omega: float, guarded: bool) -> None:
    """Step all rows, or all columns, by updating their `drift`."""
    for i in range(len(sums)):
        drift[i] += _step(target[i], sums[i], omega, guarded)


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
