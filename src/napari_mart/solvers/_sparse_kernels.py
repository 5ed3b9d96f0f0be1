"""Compiled sweeps over the rows of a stored matrix."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel
from .elementary import exp
from .steps import Rows, held, mart_step, relax, rescale

MART, RESIDUAL, BREGMAN, NEWTON = range(4)


class Csr(NamedTuple):
    """A matrix in compressed rows, with what the steps need to know of each row."""

    indptr: Array
    indices: Array
    data: Array
    peak: Array
    """The largest magnitude in each row."""
    divisor: Array
    """What MART divides each row by."""
    level: Array
    """Whether a row's entries are all equal, as in a zero-one matrix (§4)."""


class Rule(NamedTuple):
    """How a row's step λ is chosen."""

    kind: int
    weight: float = 1.0
    """The factor on b − a·x in equation (2.8b)."""
    cautious: bool = False
    """Whether steps that could pass the root of equation (2.9) are cut short."""


@kernel
def _exact_step(values: Array, columns: Array, x: Array, target: float, peak: float) -> float:
    """Solve equation (2.9) by Newton's method on the logarithm of its two sides."""
    step, low, high = 0.0, -math.inf, math.inf
    for _ in range(100):
        up, down, up_slope, down_slope = max(-target, 0.0), max(target, 0.0), 0.0, 0.0
        for k in range(len(values)):
            term = values[k] * x[columns[k]] * exp(values[k] * step)
            if values[k] > 0:
                up, up_slope = up + term, up_slope + values[k] * term
            else:
                down, down_slope = down - term, down_slope + values[k] * term
        if up == 0 or down == 0:
            break
        gap = math.log(up) - math.log(down)
        low, high = (low, step) if gap > 0 else (step, high)
        change = min(max(-gap / (up_slope / up + down_slope / down), -50 / peak), 50 / peak)
        if not abs(change) * peak > 1e-8:  # the error after this step is its square
            return step + change
        step = step + change if low < step + change < high else (low + high) / 2
    return step


@kernel
def _row_step(matrix: Csr, i: int, x: Array, rows: Rows, rule: Rule) -> float:
    """Return the relaxed step of row `i`, and record its residual."""
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    values, columns, peak = matrix.data[span], matrix.indices[span], matrix.peak[i]
    total = curvature = 0.0
    for k in range(len(values)):
        value = x[columns[k]]
        total += values[k] * value
        curvature += (
            values[k] * value * (1 - value / rows.upper if rule.kind == MART else values[k])
        )
    aim = rows.target[i] - rows.slack[i] * rows.dual[i]
    rows.residual[i] = gap = aim - total
    if peak == 0:
        return gap / rows.slack[i] if rows.slack[i] > 0 else 0.0
    if rule.kind == MART:
        divisor, bounded = matrix.divisor[i], rows.upper < math.inf
        step = mart_step(aim, total, curvature, rows.slack[i] / divisor, bounded) / divisor
    elif curvature == 0:
        return 0.0
    elif rule.kind == BREGMAN and matrix.level[i]:
        step = mart_step(abs(aim), abs(total), abs(total), 0.0, False) / values[0]
    elif rule.kind == BREGMAN:
        step = _exact_step(values, columns, x, aim, peak)
    else:
        step = gap * rule.weight if rule.kind == RESIDUAL else gap / curvature
        if rule.cautious:
            reach = math.log1p(peak * abs(gap) / curvature) / peak
            step = min(max(step, -reach), reach)
    return float(relax(step * peak, rows.omega, rows.guarded) / peak)


@allocating_kernel
def sweep(matrix: Csr, order: Array, x: Array, rows: Rows, rule: Rule) -> float:
    """Step the rows one after another, equation (2.7), and return the new sum of `x`."""
    bounded = rows.upper < math.inf
    for i in order:
        step = _row_step(matrix, i, x, rows, rule)
        rows.dual[i] += step
        start, factor = matrix.indptr[i], 1.0
        for k in range(start, matrix.indptr[i + 1]):
            if k == start or not matrix.level[i]:
                factor = math.exp(matrix.data[k] * step)
            j = matrix.indices[k]
            value = rescale(x[j], factor, rows.upper) if bounded else x[j] * factor
            x[j] = held(value, x[j], rows.floor)
    return float(x.sum())


@allocating_kernel
def all_steps(matrix: Csr, x: Array, rows: Rows, rule: Rule) -> Array:
    """Return every row's step from the same `x`, for the simultaneous methods."""
    steps = np.empty(len(rows.dual))
    for i in range(len(steps)):
        steps[i] = _row_step(matrix, i, x, rows, rule)
    return steps


@allocating_kernel
def sor(
    matrix: Csr, order: Array, x: Array, gap: Array, diagonal: Array, omega: float, sweeps: int
) -> Array:
    """Run linear SOR from 0 on A·diag(x)·Aᵀ λ = gap, equation (2.13), without forming it."""
    steps, exponent = np.zeros(len(gap)), np.zeros(len(x))
    for _ in range(sweeps):
        for i in order:
            entries = range(matrix.indptr[i], matrix.indptr[i + 1])
            rest = gap[i]
            for k in entries:
                rest -= matrix.data[k] * x[matrix.indices[k]] * exponent[matrix.indices[k]]
            change = omega * rest / diagonal[i] if diagonal[i] > 0 else 0.0
            steps[i] += change
            for k in entries:
                exponent[matrix.indices[k]] += matrix.data[k] * change
    return steps


@allocating_kernel
def count_blocks(matrix: Csr, width: int) -> int:
    """Count the runs of consecutive rows within which no column occurs twice."""
    seen_in, count = np.zeros(width, np.int64), 1
    for i in range(len(matrix.peak)):
        columns = matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]]
        count += (seen_in[columns] == count).any()
        seen_in[columns] = count
    return count
