"""Compiled passes over a table. `indices` is None for a dense one, whose loops then vectorise."""

import math

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel
from ..solvers.elementary import exp
from ..solvers.steps import relax

REACH = 100.0
"""The longest step, and the drift of a dual that calls for a fresh working matrix."""

_NEGLIGIBLE = -5 * REACH
"""A logarithm so low that the drift of a row and of a column cannot make the entry count."""


@kernel
def _step(target: float, total: float, omega: float, guarded: bool) -> float:
    """Equation (2.8a), cut short so that even a sum that has underflowed gives a finite step."""
    if target == 0:
        return 0.0
    plain = min(max(math.log(target / total), -REACH), REACH)
    return min(max(relax(plain, omega, guarded), -REACH), REACH)


@allocating_kernel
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
    factors, last = np.empty(4), height - 1
    # Four rows at a time keep the memory busy, and are still in the cache for their second use.
    for i in range(0, height, 4):
        a, b = table[i], table[min(i + 1, last)]
        c, d = table[min(i + 2, last)], table[min(i + 3, last)]
        p = q = r = s = 0.0
        for j in range(width):
            p += a[j] * column_scale[j]
            q += b[j] * column_scale[j]
            r += c[j] * column_scale[j]
            s += d[j] * column_scale[j]
        for k, total in enumerate((p, q, r, s)):
            factors[k] = 0
            if i + k < height:
                sums[i + k] = total * scale[i + k]
                drift[i + k] += _step(target[i + k], sums[i + k], omega, guarded)
                factors[k] = math.exp(drift[i + k])
        p, q, r, s = factors[0], factors[1], factors[2], factors[3]
        for j in range(width):
            column_sums[j] += a[j] * p + b[j] * q + c[j] * r + d[j] * s
    for j in range(width):
        column_sums[j] *= column_scale[j]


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
