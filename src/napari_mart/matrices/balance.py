"""Balance a square matrix by a diagonal similarity (§6)."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from .._arguments import Array, number
from .._errors import InputError, Notice, release
from ..solvers.driver import DeadEnd, Progress, Run, Solver, Stopping
from ..solvers.relaxation import Relaxation, check_omega
from ..solvers.result import Result
from ._balancing_kernels import Lines, sweep
from ._graph_kernels import longest_paths
from .entries import Entries
from .sinkhorn import PATIENCE, ROUNDING, midrange

_LN2 = math.log(2)


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BalancingResult(Result):
    """A `Result` whose `x` is D⁻¹ V D.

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
    V : (n, n) array or sparse array
        Real or complex. A sparse matrix keeps its format.
    p : float
        The norm, at least 1. It leaves the diagonal out.
    omega : float or "auto"
        The relaxation, between 0 and 2. At 1 this is Osborne's method; "auto" tunes it.
    power_of_two : bool
        Round D to powers of two, so that no digit of V changes. The norms then agree within a
        factor of 2, and `converged` refers to the D before rounding.
    tol : float
        Stop once every row's norm is this close to its column's, relative to the smaller.
    max_iter : int, optional
        The default is 1,000,000 sweeps.

    Returns
    -------
    BalancingResult
        With `x` and `scale`.

    Examples
    --------
    >>> balance_matrix([[1, -100], [0.01, 2]]).x.round(6)
    array([[ 1., -1.],
           [ 1.,  2.]])
    """
    p = number("p", p, least=1)
    stopping = Stopping(tol, 1_000_000 if max_iter is None else max_iter, "confirmed")
    entries = Entries.of("V", V, allow_complex=True)
    if entries.shape[0] != entries.shape[1]:
        raise InputError(f"Only a square matrix can be balanced, not one of shape {entries.shape}.")
    entries.require_finite("V")
    solver = _Osborne(entries, p, check_omega(omega), bool(power_of_two))
    advice = "Raise max_iter" + ("." if solver.relaxation.tuned else ", or use omega='auto'.")
    result = Run(solver, stopping, advice).finish()

    exponents = -result.dual / (p * _LN2)
    with np.errstate(over="ignore"):
        scale = np.exp2(np.rint(exponents) if power_of_two else exponents)
    if abs(exponents).max() > 1022:
        message = (
            "scale is beyond the range of floating point. x is right, and dual is −p·ln(scale)."
        )
        result.warnings.extend(release([Notice(message)]))
    if power_of_two and solver.underflows:
        message = f"{solver.underflows} of the entries became too small to keep their digits."
        result.warnings.extend(release([Notice(message)]))
    return BalancingResult(**vars(result), scale=scale)


class _Osborne(Solver):
    """The nonlinear SOR method (2.9) on equations (6.1), within each strong component."""

    def __init__(self, entries: Entries, p: float, omega: float | str | None, round_: bool) -> None:
        self.entries, self.p, self._round = entries, p, round_
        self.relaxation = Relaxation(omega)
        self.underflows = 0
        """How many entries of the last solution were too small to keep all their digits."""
        rows, columns = entries.rows(), entries.columns()
        keep = (rows != columns) & (entries.values != 0)
        rows, columns, logs = rows[keep], columns[keep], _log_magnitude(entries.values[keep])
        links = scipy.sparse.csr_array((keep[keep], (rows, columns)), entries.shape)
        self._count, self._labels = connected_components(links, connection="strong")
        within = self._labels[rows] == self._labels[columns]
        self._between = rows[~within], columns[~within]
        self._within = scipy.sparse.coo_array(
            (logs[within], (rows[within], columns[within])), entries.shape
        )
        forms = self._within.tocsr(), self._within.tocsc()
        self._rows, self._columns = (Lines(form.indptr, form.indices, form.data) for form in forms)
        self._log_scale, self._sweeps_at_rounding = np.zeros(entries.shape[0]), 0
        self._rounding = ROUNDING * max(1, abs(logs).max(initial=0) / 10)
        self._prior_total = self._sweep(self._log_scale, 0.0)[1]

    def advance(self) -> Progress:
        if self._sweeps_at_rounding > PATIENCE:
            raise DeadEnd
        progress = self._progress(self.relaxation.omega)
        self.relaxation.observe(progress.residual)
        self._sweeps_at_rounding += progress.residual < self._rounding
        return progress

    def measure(self) -> Progress:
        return self._progress(0.0)

    def rewind(self) -> None:
        """Do nothing: every step lowers the norm, so none overflows."""

    def solution(self) -> tuple[Any, Array]:
        exponents = self._powers_of_two() if self._round else self._log_scale / _LN2
        # Lower whole components until no entry that leads to another one has grown.
        rows, columns = self._between
        growth, labels = exponents[columns] - exponents[rows], self._labels
        exponents -= longest_paths(self._count, labels[rows], labels[columns], growth)[labels]
        exponents -= round(midrange(exponents))
        before, after = self.entries.values, _similar(self.entries, exponents)
        tiny = np.finfo(after.dtype).tiny
        self.underflows = int(np.count_nonzero(abs(after) < np.minimum(abs(before), tiny)))
        return self.entries.for_user(after), -self.p * _LN2 * exponents

    def settings(self) -> dict[str, Any]:
        return {
            "method": "bregman",
            "omega": self.relaxation.omega,
            "p": self.p,
            "power_of_two": self._round,
            "components": self._count,
        }

    def _sweep(self, log_scale: Array, omega: float, grain: float = 0.0) -> tuple[float, float]:
        return sweep(self._rows, self._columns, log_scale, self.p, omega, grain)

    def _progress(self, omega: float) -> Progress:
        gap, total = self._sweep(self._log_scale, omega)
        entropy = min(total, 1e300) - min(self._prior_total, 1e300)  # as b = 0, Σ x ln(x/u) is 0
        return Progress(math.expm1(min(gap, 700)), entropy)

    def _powers_of_two(self) -> Array:
        """Round the scales, or leave them at 1 if that is better, and go on in whole steps."""
        rounded = np.rint(self._log_scale / _LN2) * _LN2
        log_scale = min(np.zeros_like(rounded), rounded, key=self._log_norm)
        while self._sweep(log_scale, 1.0, _LN2)[0] > _LN2 * (1 + 1e-6):
            pass
        return np.asarray(np.rint(log_scale / _LN2))

    def _log_norm(self, log_scale: Array) -> float:
        logs = self._within.data + log_scale[self._within.col] - log_scale[self._within.row]
        return float(logsumexp(self.p * logs)) if len(logs) else 0.0


def _log_magnitude(values: Array) -> Array:
    """Return ln|v|, also where a complex |v| would overflow."""
    if np.iscomplexobj(values):
        return np.asarray(np.log(values, dtype=np.complex128).real)
    return np.asarray(np.log(abs(values), dtype=np.float64))


def _similar(entries: Entries, exponents: Array) -> Array:
    """Return the entries of D⁻¹VD for D = 2^exponents, with no overflow on the way."""
    shift = exponents[entries.columns()] - exponents[entries.rows()]
    whole = np.where(shift > 0, np.floor(shift), np.ceil(shift))
    parts = entries.values[:, None].view(entries.values.real.dtype)  # real, and imaginary if any
    with np.errstate(over="ignore"):
        parts = np.ldexp(parts.astype(np.float64), whole.astype(np.int32)[:, None])
        parts = (parts * np.exp2(shift - whole)[:, None]).astype(entries.values.real.dtype)
    if not np.isfinite(parts).all():
        raise InputError("The balanced matrix has an entry that overflows. Divide V by a constant.")
    return np.asarray(parts.view(entries.values.dtype).ravel())
