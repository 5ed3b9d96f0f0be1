"""Passes over a matrix to balance, on logarithms so that no entry and no power p can overflow."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel
from ..solvers.elementary import exp


class Lines(NamedTuple):
    """The rows, or the columns, of ln|V| in compressed form."""

    indptr: Array
    indices: Array
    logs: Array


@kernel
def _log_norm(lines: Lines, i: int, log_scale: Array, sign: float, p: float, work: Array) -> float:
    """Return the logarithm of a line's p-norm in D⁻¹VD. `sign` is 1 for rows, −1 for columns."""
    start, count, peak = lines.indptr[i], lines.indptr[i + 1] - lines.indptr[i], -math.inf
    for k in range(count):
        work[k] = lines.logs[start + k] + sign * log_scale[lines.indices[start + k]]
        peak = max(peak, work[k])
    total = 0.0
    for k in range(count):
        total += exp(p * (work[k] - peak))
    return float(peak + math.log(total) / p - sign * log_scale[i])


@allocating_kernel
def sweep(
    rows: Lines, columns: Lines, log_scale: Array, p: float, omega: float, grain: float
) -> tuple[float, float]:
    """Step each row with its column, by whole multiples of `grain` unless that is 0.

    Returns
    -------
    gap : float
        The largest |ln(row norm / column norm)|, each taken just before its own step.
    total : float
        The sum of the row norms to the power p, taken likewise.
    """
    work, gap, total = np.empty(len(log_scale)), 0.0, 0.0
    for i in range(len(log_scale)):
        if rows.indptr[i] == rows.indptr[i + 1]:
            continue
        row = _log_norm(rows, i, log_scale, 1.0, p, work)
        column = _log_norm(columns, i, log_scale, -1.0, p, work)
        gap, total = max(gap, abs(row - column)), total + exp(p * row)
        step = omega * (row - column) / 2  # equation (2.9), with β = −p ln d
        if grain:
            step = grain * np.rint(step / grain * (1 - 1e-9))  # a tie must not go to and fro
        log_scale[i] += step
    return gap, total


@kernel
def weigh(
    rows: Lines, log_scale: Array, p: float, components: Array, peaks: Array, weights: Array
) -> None:
    """Fill `weights` with the p-th powers of D⁻¹VD, each over the peak of its component."""
    for i in range(len(log_scale)):
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            weights[k] = p * (rows.logs[k] + log_scale[rows.indices[k]] - log_scale[i])
            peaks[components[i]] = max(peaks[components[i]], weights[k])
    for i in range(len(log_scale)):
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            weights[k] = math.exp(max(weights[k] - peaks[components[i]], -700.0))


@kernel
def growth(rows: Lines, weights: Array, step: Array, length: float) -> float:
    """Return what a `step` in p·ln D adds to the sum of the `weights`, however little that is."""
    total = 0.0
    for i in range(len(step)):
        for k in range(rows.indptr[i], rows.indptr[i + 1]):
            total += weights[k] * math.expm1(length * (step[rows.indices[k]] - step[i]))
    return total
