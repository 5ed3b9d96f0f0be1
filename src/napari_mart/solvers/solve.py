"""The general problem: any matrix, any method."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from .._arguments import Array, choice, finite_array, narrowed, random_generator
from .._errors import InputError
from .._memory import require_memory
from .base import Options
from .driver import Run, Stopping
from .methods import check_operator, check_options, require_tolerant, start
from .operator import OpaqueOperator, Operator
from .problem import Problem, power_of_two
from .result import Result
from .sparse import SparseOperator


def solve(
    A: Any,
    b: ArrayLike,
    *,
    prior: ArrayLike | None = None,
    method: str = "mart",
    omega: float | str | None = None,
    tol: float = 1e-6,
    max_iter: int | None = None,
    noise: ArrayLike = 0,
    order: str | ArrayLike = "cyclic",
    criterion: str = "residual",
    resume: Result | None = None,
    inner_steps: int | None = None,
    rng: int | np.random.Generator | None = 0,
) -> Result:
    """Find the x ≥ 0 with Ax = b that is closest in entropy to a prior.

    This minimises Σ x ln(x/u) − x + u, whose solution is x = u·exp(Aᵀβ).

    Parameters
    ----------
    A : (m, n) array or sparse array
        ``mart`` and ``smart`` need A ≥ 0. ``newton-cg`` also takes a ``LinearOperator``.
    b : (m,) array
        The sum that each row must have.
    prior : (n,) array, optional
        u, used as it is. Its zeros stay zero. The default is all ones.
    method : str
        One of `METHODS`.
    omega : float or "auto", optional
        The relaxation ω. The default is safe for the method; "auto" tunes it during the run.
    tol : float
        The relative residual to stop at. At 0 the run takes exactly `max_iter` iterations.
    max_iter : int, optional
        The default is 100,000 sweeps, or 500 steps of ``newton-cg``.
    noise : float or (m,) array
        How far each row may miss, in the units of b. This is the ε of the tolerant fit, which adds
        Σ (Ax − b)² / 2ε to the objective. For ``mart`` and ``newton-cg``.
    order : "cyclic", "random" or (m,) array of int
        The order of the rows in a sweep. "random" shuffles them for each sweep.
    criterion : {"residual", "current"}
        Stop on ‖b − Ax‖/‖b‖, or on each row's residual just before its own step, as the paper does.
    resume : Result, optional
        Start from the duals of an earlier result.
    inner_steps : int, optional
        SOR sweeps in a step of ``newton-sor`` (5), or the most CG iterations in one of
        ``newton-cg`` (200).
    rng : int or Generator
        The seed of the random order.

    Returns
    -------
    Result
        With the solution in ``x``, and β in ``dual``.

    Raises
    ------
    InfeasibleError
        If no x meets the constraints. Its ``rows`` are those in conflict.

    Notes
    -----
    The ten methods are those that [1]_ surveys. Among them are MART [2]_, which Lent [3]_ proved to
    converge to this solution, Bregman's method [4]_, and Newton's method with conjugate gradients
    [5]_.

    References
    ----------
    .. [1] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).
    .. [2] R. Gordon, R. Bender and G. T. Herman, "Algebraic reconstruction techniques (ART) for
       three-dimensional electron microscopy and x-ray photography", J. Theoret. Biol. 29, 471–481
       (1970).
    .. [3] A. Lent, "Maximum entropy and multiplicative ART", in Image Analysis and Evaluation, SPSE
       Conference Proceedings, 249–257 (1976).
    .. [4] L. M. Bregman, "The relaxation method of finding the common point of convex sets and its
       application to the solution of problems in convex programming", USSR Comput. Math. and Math.
       Phys. 7, 200–217 (1967).
    .. [5] J. Eriksson, "Solution of large sparse maximum entropy problems with linear equality
       constraints", Math. Programming 18, 146–154 (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.solve([[1, 1, 0], [0, 1, 1]], [1, 1]).x.round(4)
    array([0.618, 0.382, 0.618])
    """
    options = check_options(method, omega, inner_steps)
    choice("criterion", criterion, ("residual", "current"))
    default_limit = 500 if method == "newton-cg" else 100_000
    stopping = Stopping(tol, default_limit if max_iter is None else max_iter, criterion)
    operator = _operator(A, options, order, rng)
    check_operator(method, operator)
    m, n = operator.shape
    target = _vector("b", b, m, "row", signed=True)
    start_values = np.ones(n) if prior is None else _vector("prior", prior, n, "column")
    slack = _vector("noise", np.full(m, noise) if np.ndim(noise) == 0 else noise, m, "row")
    if slack.any():
        require_tolerant(method, "noise")

    unit = power_of_two(float(abs(target).max() or start_values.max()))
    target_in_units, prior_in_units, slack_in_units = (
        vector.astype(np.float64) / unit for vector in (target, start_values, slack)
    )
    problem = Problem(operator, target_in_units, prior_in_units, slack_in_units, unit=unit)
    result = Run(start(problem, options, earlier_dual(resume, m)), stopping).finish()
    given = copy.deepcopy({"noise": noise, "order": order, "criterion": criterion})
    x = narrowed(result.x, target.dtype)
    return dataclasses.replace(result, x=x, settings=result.settings | given)


def earlier_dual(resume: object, rows: int) -> Array | None:
    """Return the duals to start from, if `resume` is a result with as many `rows`."""
    if resume is None:
        return None
    if not isinstance(resume, Result):
        raise InputError(f"resume must be an earlier result, not {type(resume).__name__}.")
    if resume.dual is None:  # a refined image has none
        return None
    if np.shape(resume.dual) != (rows,):
        raise InputError(
            f"The result to resume has duals of shape {np.shape(resume.dual)}, but this problem "
            f"has {rows} constraints. Resume a run on the same constraints, or start afresh."
        )
    return np.asarray(resume.dual)


def stored_matrix(A: Any) -> Any:
    """Check a dense or sparse A, and return it in compressed rows."""
    matrix = A if scipy.sparse.issparse(A) else finite_array("A", A)
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"A must be a matrix with rows and columns, but has shape {matrix.shape}.")
    entries = matrix.size if scipy.sparse.issparse(matrix) else int(np.count_nonzero(matrix))
    require_memory(
        40 * entries + 100 * sum(matrix.shape),
        f"Solving with A, of shape {matrix.shape},",
        "Use a smaller matrix, or an operator in a SystemMatrix.",
    )
    if matrix.dtype.kind in "biu":  # or entries given twice could wrap around as they are summed
        matrix = matrix * 1.0
    matrix = scipy.sparse.csr_array(matrix)
    finite_array("A's stored values", matrix.data)
    return matrix


def _operator(A: Any, options: Options, order: Any, rng: Any) -> Operator:
    if isinstance(A, LinearOperator):
        return OpaqueOperator(A)
    matrix = stored_matrix(A)
    visit = _row_order(order, matrix.shape[0], rng)
    return SparseOperator(matrix, order=visit, stretch=options.omega in (None, "auto"))


def _row_order(order: Any, rows: int, rng: Any) -> Callable[[], Array] | None:
    if isinstance(order, str):
        choice("order", order, ("cyclic", "random"))
        generator = random_generator(rng)
        return None if order == "cyclic" else lambda: generator.permutation(rows)
    given = finite_array("order", order)
    if given.ndim != 1 or not np.array_equal(np.unique(given), np.arange(rows)):
        raise InputError(f"order must list every row from 0 to {rows - 1}, and no other.")
    fixed = given.astype(np.int64)
    return lambda: fixed


def _vector(name: str, values: object, length: int, kind: str, *, signed: bool = False) -> Array:
    vector = finite_array(name, values)
    if vector.shape != (length,):
        raise InputError(
            f"{name} must have one value for each of A's {length} {kind}s, "
            f"but has shape {vector.shape}."
        )
    if not signed and (vector < 0).any():
        raise InputError(f"{name} must not be negative, but is at index {np.argmin(vector)}.")
    return vector
