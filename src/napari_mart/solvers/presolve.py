"""Reduce an exact problem until it has a positive solution, as the remark to Lemma 1 assumes."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse

from .._arguments import Array
from .._errors import InfeasibleError, listing
from .problem import Problem
from .sparse import SparseOperator

_LARGEST_PROGRAMME = 500_000  # stored entries
_SMALLEST_ENTRY = 1e-8
_PROGRAMME = {
    "time_limit": 20,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


def close_zero_rows(problem: Problem, strict: bool) -> tuple[Problem, Array]:
    """Fix at 0 whatever lies in a row of one sign whose target is 0.

    Returns
    -------
    problem : Problem
        With those entries of the prior set to 0.
    closed : array
        The sign of each such row, and 0 for the others.

    Raises
    ------
    InfeasibleError
        If `strict`, and a row has no entry left that could reach its target.
    """
    operator, target, prior = problem.operator, problem.target, problem.prior
    exact, closed = problem.slack == 0, np.zeros(len(target), np.int8)
    doubtful = exact if strict else exact & (target == 0)
    while doubtful.any() and (signs := operator.signs(np.sign(prior))) is not None:
        positive, negative = signs
        hopeless = exact & np.where(target > 0, ~positive, (target < 0) & ~negative)
        if strict and hopeless.any():
            raise _unreachable(problem, np.flatnonzero(hopeless), closed)
        closing = np.where(exact & (target == 0), 1.0 * positive - 1.0 * negative, 0)
        if not closing.any():
            break
        prior = np.where(operator.adjoint(closing, prior.dtype) > 0, 0, prior)
        closed += closing.astype(np.int8)
    return problem if prior is problem.prior else dataclasses.replace(problem, prior=prior), closed


def _unreachable(problem: Problem, rows: Array, closed: Array) -> InfeasibleError:
    assert isinstance(problem.operator, SparseOperator)
    pattern = abs(problem.operator.matrix())
    touched = (pattern[rows].sum(axis=0) > 0) & (problem.prior > 0)
    causes = np.flatnonzero((closed != 0) & (pattern @ touched > 0))
    because = f" The zero targets of row(s) {listing(causes)} empty it." if len(causes) else ""
    return InfeasibleError(
        f"Row(s) {listing(rows)} cannot be met by any x ≥ 0: no entry of the target's sign lies "
        f"where x may be positive.{because} Correct b or the prior, or give a noise level.",
        np.union1d(rows, causes),
    )


def forced_zeros(problem: Problem) -> Array:
    """Find the entries that are 0 in every solution, by linear programming.

    A combination y of the rows with Aᵀy ≤ 0 is a certificate (Farkas): if b·y > 0 there is no
    solution, and if b·y = 0 then x must vanish wherever Aᵀy < 0. Problems that are not stored, too
    large or too badly scaled for this report nothing.

    Raises
    ------
    InfeasibleError
        If the constraints conflict.
    """
    from scipy.optimize import linprog

    operator, forced = problem.operator, np.zeros(len(problem.prior), bool)
    rows, free = np.flatnonzero(problem.slack == 0), np.flatnonzero(problem.prior > 0)
    if not isinstance(operator, SparseOperator) or len(operator.csr.data) > _LARGEST_PROGRAMME:
        return forced
    if len(rows) == 0 or len(free) == 0 or problem.upper < math.inf:
        return forced
    # The programme takes tiny entries for 0, so bring every row and column to a peak of 1.
    matrix = operator.matrix()[rows][:, free]
    scale = _inverse_peaks(matrix)
    columns = (matrix * scale[:, None]).T.tocsr()
    columns = (columns * _inverse_peaks(columns)[:, None]).tocsr()
    if columns.nnz and abs(columns.data).min() < _SMALLEST_ENTRY:
        return forced
    target = problem.target[rows] * scale
    target /= abs(target).max() or 1
    n, m = columns.shape

    # The certificate of least 1-norm names few rows. It is y⁺ − y⁻, with b·y ≥ 1.
    system = scipy.sparse.vstack([columns, -target[None]])
    limits = np.append(np.zeros(n), -1.0)
    conflict = linprog(
        np.ones(2 * m), scipy.sparse.hstack([system, -system]), limits, options=_PROGRAMME
    )
    if conflict.success and conflict.fun < 1e9:  # a longer one shows only rounding in b
        weight = abs(conflict.x[:m] - conflict.x[m:])
        culprits = rows[weight > 1e-9 * weight.max()]
        raise InfeasibleError(
            f"Rows {listing(culprits)} are in conflict: no x ≥ 0 meets them all. "
            "Correct b or the prior, or give a noise level.",
            culprits,
        )

    # Maximise Σt with Aᵀy + t ≤ 0, 0 ≤ t ≤ 1 and b·y ≥ 0. Every forced entry reaches t = 1.
    system = scipy.sparse.hstack([system, scipy.sparse.eye_array(n + 1, n)])
    bounds = [(None, None)] * m + [(0, 1)] * n
    cost = np.append(np.zeros(m), -np.ones(n))
    boundary = linprog(cost, system, np.zeros(n + 1), bounds=bounds, options=_PROGRAMME)
    if boundary.success:
        forced[free] = boundary.x[m:] > 0.5
    return forced


def _inverse_peaks(matrix: Any) -> Array:
    peaks = abs(matrix).max(axis=1).toarray()
    return np.asarray(1 / np.where(peaks > 0, peaks, 1))
