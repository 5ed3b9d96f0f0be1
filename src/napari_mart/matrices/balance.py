"""Balance a square matrix by a diagonal similarity (§6)."""

import dataclasses
from typing import Any

import numpy as np

from .._arguments import Array, choice, number
from .._errors import InputError, Notice, release
from ..solvers.driver import Run, Stopping
from ..solvers.relaxation import check_omega
from .entries import Entries, blocks
from .labels import Labels, labelled_like, matched, twins
from .osborne import Osborne
from .scale import TableResult


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BalancingResult(TableResult):
    """A `TableResult` whose `x` is D⁻¹ V D.

    Attributes
    ----------
    scale : array
        The diagonal of D. `dual` is −p·ln(scale), as in Lemma 7.
    """

    scale: Array


def balance_matrix(
    V: Any,
    *,
    p: float = 2,
    method: str = "auto",
    omega: float | str | None = 1.0,
    power_of_two: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> BalancingResult:
    """Find the diagonal D for which each row of D⁻¹ V D has the norm of its column.

    This keeps the eigenvalues and minimises the p-norm of the entries off the diagonal. A reducible
    matrix has no such D. Each of its strong components is balanced, and no entry between two of
    them grows.

    Parameters
    ----------
    V : (n, n) array, sparse array, DataFrame or DataArray
        Real or complex. A sparse matrix keeps its format. Rows and columns are paired by label.
    p : float
        The norm, at least 1. It leaves the diagonal out.
    method : {"auto", "osborne", "newton"}
        "auto" starts with Osborne's sweeps, and changes over once they crawl, unless `tol` is 0 or
        `omega` is another number than 1.
    omega : float or "auto"
        The relaxation, between 0 and 2. At 1 this is Osborne's method; "auto" tunes it.
    power_of_two : bool
        Round D to powers of two, so that no digit of V changes. The norms then agree within a
        factor of 2, and `converged` refers to the D before rounding.
    tol : float
        Stop once every row's norm is this close to its column's, relative to the smaller.
    max_iter : int, optional
        The default is 1,000,000 sweeps. A Newton step counts with the sweep that follows it.

    Returns
    -------
    BalancingResult
        With `x` and `scale`, and the labelled `table`.

    Notes
    -----
    The sweeps are Osborne's [1]_. Parlett and Reinsch [2]_ took them to any p-norm and to powers of
    two. Section 6 of [3]_ shows that they solve a maximum-entropy problem.

    References
    ----------
    .. [1] E. E. Osborne, "On pre-conditioning of matrices",
       J. ACM 7, 338–345 (1960).
    .. [2] B. N. Parlett and C. Reinsch, "Balancing a matrix for calculation of eigenvalues and
       eigenvectors", Numer. Math. 13, 293–304 (1969).
    .. [3] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> nm.balance_matrix([[1, -100], [0.01, 2]]).x.round(6)
    array([[ 1., -1.],
           [ 1.,  2.]])
    """
    entries = Entries.of("V", V, allow_complex=True)
    labels = entries.sides[0].labels, entries.sides[1].labels
    result = balance_entries("V", entries, labels, p, method, omega, power_of_two, tol, max_iter)
    return dataclasses.replace(result, table=labelled_like(V, result.x))


def balance_entries(
    name: str,
    entries: Entries,
    labels: tuple[Labels, Labels],
    p: float,
    method: str,
    omega: Any,
    power_of_two: bool,
    tol: float,
    max_iter: int | None,
) -> BalancingResult:
    """Do as `balance_matrix` for the `entries` of this `name`, with row and column `labels`."""
    p, omega = number("p", p, least=1), check_omega(omega)
    choice("method", method, ("auto", "osborne", "newton"))
    stopping = Stopping(tol, 1_000_000 if max_iter is None else max_iter, "confirmed")
    if entries.shape[0] != entries.shape[1]:
        raise InputError(f"Only a square matrix can be balanced, not one of shape {entries.shape}.")
    entries.require_finite(name)
    if method == "auto" and (stopping.tol == 0 or omega not in (None, "auto", 1)):
        method = "osborne"
    order = None
    if twins(*labels) is not None:
        order = matched(labels[0] or (), labels[1] or (), "the rows", "the columns")
        entries = entries.with_values(entries.matrix(entries.values)[:, order].ravel())
    advice = "Raise max_iter" + (", or use method='newton'." if method == "osborne" else ".")
    solver = Osborne(entries, p, method, omega, bool(power_of_two), stopping.tol)
    result = Run(solver, stopping, advice).finish()
    del solver  # which holds two copies of the matrix

    exponents, said = result.x, []
    with np.errstate(over="ignore"):
        scale = np.exp2(exponents)
    if abs(exponents).max() > 1022:
        said += [
            "scale is beyond the range of floating point. x is right, and dual is −p·ln(scale)."
        ]
    values, columns, underflows = np.empty_like(entries.values), entries.columns(), 0
    for part, rows in blocks(entries.indptr):
        before = entries.values[part]
        values[part] = after = _similar(before, exponents[columns[part]] - exponents[rows])
        underflows += int(np.sum(abs(after) < abs(before).clip(0, np.finfo(after.dtype).tiny)))
    if power_of_two and underflows:
        said += [f"{underflows} of the entries became too small to keep their digits."]
    x = entries.for_user(values)
    fields: dict[str, Any] = vars(result) | {
        "x": x if order is None else x[:, np.argsort(order)],
        "warnings": result.warnings + release(map(Notice, said)),
    }
    return BalancingResult(**fields, scale=scale)


def _similar(values: Array, shift: Array) -> Array:
    """Return the `values` times 2^shift, with no overflow on the way."""
    whole = np.where(shift > 0, np.floor(shift), np.ceil(shift))
    parts = values[:, None].view(values.real.dtype)  # real, and imaginary if any
    with np.errstate(over="ignore"):
        parts = np.ldexp(parts.astype(np.float64), whole.astype(np.int32)[:, None])
        parts = (parts * np.exp2(shift - whole)[:, None]).astype(values.real.dtype)
    if not np.isfinite(parts).all():
        raise InputError("The balanced matrix has an entry that overflows. Divide V by a constant.")
    return np.asarray(parts.view(values.dtype).ravel())
