"""Scale a matrix to given row and column sums (§5)."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, choice
from .._errors import InfeasibleError, InputError, Notice, collect_warnings, release
from ..solvers.driver import Run, Stopping
from ..solvers.relaxation import check_omega
from ..solvers.result import Result
from .entries import Entries, Seed
from .fitting import Cells, Margin, fit_margins
from .labels import check_pair, labelled_like
from .margins import Margins, overlooked
from .sinkhorn import Sinkhorn

MAX_SWEEPS = 100_000

_VERY_SPARSE, _RUNAWAY = 0.1, math.log(1e8)  # a share of the entries, and a ratio of scales


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TableResult(Result):
    """A `Result` whose `x` is a table.

    Attributes
    ----------
    table : DataFrame, Series, DataArray or None
        `x` with the input's labels, if it had any.
    """

    table: Any = None


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalingResult(TableResult):
    """A `TableResult` whose `x` is diag(row_scale) · M · diag(col_scale).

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
    row_sums: ArrayLike | None = None,
    col_sums: ArrayLike | None = None,
    *,
    noise: Any = 0,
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
    M : (m, n) array, sparse array, DataFrame or DataArray
        Not negative. Its zeros stay zero, and a sparse matrix keeps its format.
    row_sums, col_sums : array or float, optional
        With neither, all sums are 1. With only one, the other side shares the total equally.
        Labels are matched in any order. NaN leaves a sum free.
    noise : float or pair
        How far each sum may miss, in its own units, as in `solve`. A pair is for the rows and for
        the columns, each as a number or with one for each sum.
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
        With `x`, `row_scale` and `col_scale`, and the labelled `table`.

    Raises
    ------
    InfeasibleError
        If the totals differ, or the zeros of `M` rule the sums out. Its ``rows`` are the
        constraints in conflict, numbered rows first and then columns.

    Notes
    -----
    Rows and columns are scaled in turn, as in [1]_. The best relaxation is that of Lemma 5 in [2]_.

    References
    ----------
    .. [1] R. Sinkhorn, "Diagonal equivalence to matrices with prescribed row and column sums",
       Amer. Math. Monthly 74, 402–405 (1967).
    .. [2] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.scale_matrix([[1, 2], [2, 16]]).x.round(4)
    array([[0.6667, 0.3333],
           [0.3333, 0.6667]])
    """
    stopping = stopping_rule(tol, max_iter, criterion)
    seed = Seed.from_values("M", Entries.of("M", M))
    entries = seed.entries
    with collect_warnings() as said:
        check_pair(M, (row_sums, col_sums), ("row_sums", "col_sums"))
        margins = Margins.checked(
            (row_sums, col_sums), entries.shape, entries.sides, stopping.tol, noise
        )
        result = scale_seed(seed, margins, omega, stopping)
    return dataclasses.replace(result, table=labelled_like(M, result.x), warnings=release(said))


def stopping_rule(tol: float, max_iter: int | None, criterion: str = "residual") -> Stopping:
    """Check when a scaling is to stop."""
    choice("criterion", criterion, ("residual", "current"))
    return Stopping(tol, MAX_SWEEPS if max_iter is None else max_iter, criterion)


def scale_seed(
    seed: Seed, margins: Margins, omega: float | str | None, stopping: Stopping
) -> ScalingResult:
    """Scale inputs that have been checked."""
    try:
        result = (_exactly if margins.exact else _loosely)(
            seed, margins, check_omega(omega), stopping
        )
    except InfeasibleError as error:
        if not seed.underflowed:
            raise
        raise InfeasibleError(
            f"{error} If the zeros are from exp(-beta * cost), it has underflowed: "
            "distribute_trips(cost=, beta=) takes any beta.",
            error.rows,
        ) from None
    with np.errstate(over="ignore"):
        row_scale, col_scale = margins.split(np.exp(result.dual))
    fields: dict[str, Any] = vars(result) | {
        "settings": {"forced_zeros": None} | result.settings | {"criterion": stopping.criterion},
        "warnings": [*margins.warnings, *result.warnings],
    }
    return ScalingResult(**fields, row_scale=row_scale, col_scale=col_scale)


def _exactly(seed: Seed, margins: Margins, omega: Any, stopping: Stopping) -> Result:
    solver = Sinkhorn(seed, margins, omega)
    advice = "Raise max_iter" + ("." if solver.tuned else ", or use omega='auto'.")
    result = Run(solver, stopping, advice).finish()
    forced = len(solver.forced)
    note = f" The sums force {forced} of the positive entries to 0." if forced else ""
    said = _runaway(seed, margins, result.dual, note)
    if result.converged:
        said += overlooked(margins.target, solver.sums, margins.tol, margins.name)
    return dataclasses.replace(
        result, reason=result.reason + note, warnings=result.warnings + release(said)
    )


def _loosely(seed: Seed, margins: Margins, omega: Any, stopping: Stopping) -> Result:
    """Fit sums of which some have noise, or are free."""
    entries, values = seed.entries, seed.entries.values
    if seed.logarithmic:
        if max(seed.spread, seed.highest, -seed.lowest) > 600:
            raise InputError(
                "With noise or a free sum, beta × cost must stay within 600. Lower beta, or check "
                "any mean_cost, and use ∞ where there is no way."
            )
        values = np.exp(values)
    places = None if entries.indices is None else (entries.rows(), entries.columns())
    parts = (
        margins.sides,
        margins.split(margins.target * margins.unit),
        margins.split(margins.noise),
    )
    both = [
        Margin(side.argument, (axis,), sums, noise)
        for axis, (side, sums, noise) in enumerate(zip(*parts, strict=True))
    ]
    result = fit_margins(values, Cells(entries.shape, margins.sides, places), both, stopping, omega)
    return dataclasses.replace(result, x=entries.for_user(result.x))


def _runaway(seed: Seed, margins: Margins, dual: Array, note: str) -> list[Notice]:
    """Warn if a very sparse matrix has scales that its entries and its sums do not explain."""
    live, size = margins.target > 0, math.prod(seed.entries.shape)
    if seed.full or not live.any() or np.count_nonzero(seed.present()) > _VERY_SPARSE * size:
        return []
    logs = dual - np.log(margins.target, where=live, out=np.zeros_like(dual))
    span = max(np.ptp(one[own]) for one, own in zip(*map(margins.split, (logs, live)), strict=True))
    if span < seed.spread + np.ptp(np.log(margins.target[live])) + _RUNAWAY:
        return []
    message = (
        f"The scales have run away, over {span / math.log(10):.0f} powers of ten: the matrix is so "
        f"sparse that the sums can be met only by all but emptying some entries.{note} Drop or "
        "merge the rows and columns that have few entries, or give noise=."
    )
    return [Notice(message)]
