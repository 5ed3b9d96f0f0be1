"""Scale a matrix to given row and column sums (§5)."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, choice
from .._errors import release
from ..solvers.driver import Run, Stopping
from ..solvers.relaxation import check_omega
from ..solvers.result import Result
from .entries import Entries, Seed
from .margins import SIDES, Margins
from .sinkhorn import Sinkhorn

MAX_SWEEPS = 100_000


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalingResult(Result):
    """A `Result` whose `x` is diag(row_scale) · M · diag(col_scale).

    Attributes
    ----------
    row_scale, col_scale : array
        0 where the target is 0. `dual` holds their logarithms, rows first, which stay exact where
        a scale is beyond the range of floating point.
    """

    row_scale: Array
    col_scale: Array


def scale_matrix(
    M: Any,
    *,
    row_sums: ArrayLike | None = None,
    col_sums: ArrayLike | None = None,
    omega: float | str | None = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    criterion: str = "residual",
) -> ScalingResult:
    """Multiply the rows and columns of a matrix so that they have given sums.

    Of all tables with these sums, the result is the closest to `M` in entropy. The method is MART,
    which here is Sinkhorn's, with over-relaxation.

    Parameters
    ----------
    M : (m, n) array or sparse array
        Not negative. Its zeros stay zero, and a sparse matrix keeps its format.
    row_sums, col_sums : array or float, optional
        With neither, all sums are 1. With only one, the other side shares the total equally.
    omega : float or "auto"
        The relaxation, between 0 and 2. At 1 this is the plain method; "auto" tunes it.
    tol : float
        The relative residual to stop at. At 0 the run takes exactly `max_iter` sweeps.
    max_iter : int, optional
        The default is 100,000 sweeps.
    criterion : {"residual", "current"}
        Stop on ‖b − Ax‖/‖b‖, or on each sum's error just before its own step, as the paper does.

    Returns
    -------
    ScalingResult
        With `x`, `row_scale` and `col_scale`.

    Raises
    ------
    InfeasibleError
        If the totals differ, or the zeros of `M` rule the sums out. Its ``rows`` are the
        constraints in conflict, numbered rows first and then columns.

    Examples
    --------
    >>> scale_matrix([[1, 2], [2, 16]]).x.round(4)
    array([[0.6667, 0.3333],
           [0.3333, 0.6667]])
    """
    stopping = stopping_rule(tol, max_iter, criterion)
    seed = Seed.from_values("M", Entries.of("M", M))
    margins = Margins.checked((row_sums, col_sums), seed.entries.shape, SIDES, stopping.tol)
    return scale_seed(seed, margins, omega, stopping)


def stopping_rule(tol: float, max_iter: int | None, criterion: str = "residual") -> Stopping:
    """Check when a scaling is to stop."""
    choice("criterion", criterion, ("residual", "current"))
    return Stopping(tol, MAX_SWEEPS if max_iter is None else max_iter, criterion)


def scale_seed(
    seed: Seed, margins: Margins, omega: float | str | None, stopping: Stopping
) -> ScalingResult:
    """Scale inputs that have been checked."""
    solver = Sinkhorn(seed, margins, check_omega(omega))
    advice = "Raise max_iter" + ("." if solver.tuned else ", or use omega='auto'.")
    result = Run(solver, stopping, advice).finish()
    with np.errstate(over="ignore"):
        row_scale, col_scale = margins.split(np.exp(result.dual))
    forced = len(solver.forced)
    note = f" The sums force {forced} of the positive entries to 0." if forced else ""
    overlooked = release(margins.overlooked(solver.sums)) if result.converged else []
    fields: dict[str, Any] = vars(result) | {
        "reason": result.reason + note,
        "settings": result.settings | {"criterion": stopping.criterion},
        "warnings": [*margins.warnings, *result.warnings, *overlooked],
    }
    return ScalingResult(**fields, row_scale=row_scale, col_scale=col_scale)
