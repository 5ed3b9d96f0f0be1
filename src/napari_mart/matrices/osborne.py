"""The solver that balances a matrix: Osborne's sweeps, with Newton's steps where they crawl."""

import math
from typing import Any

import numpy as np
import scipy.sparse
from scipy.special import logsumexp

from .._arguments import Array
from ..solvers.driver import DeadEnd, Progress, Solver
from ..solvers.relaxation import Relaxation
from ._balancing_kernels import Lines, sweep
from ._graph_kernels import longest_paths
from .entries import Entries, blocks, rows_of
from .feasibility import strong_components
from .laplacian import Newton
from .sinkhorn import PATIENCE, ROUNDING, midrange

_LN2 = math.log(2)

_FIRST_LOOK, _CRAWL = 16, 100  # sweeps before their rate is judged, and the most yet to be taken
_MOST_STEPS = 100  # of Newton's. Entries that need more are too uneven for its line search.


class Osborne(Solver):
    """The nonlinear SOR method (2.9) on equations (6.1), within each strong component.

    Its solution is log₂ D. If there is a `tol` to reach, and the sweeps crawl, or the `method` is
    "newton", a Newton step precedes each.
    """

    def __init__(
        self, entries: Entries, p: float, method: str, omega: Any, round_: bool, tol: float
    ) -> None:
        self.p, self._round, self._tol = p, round_, tol
        self.relaxation = Relaxation(omega)
        links = _links(entries)
        self._count, self._labels = strong_components(links.indices, links.indptr)
        apart = self._labels[rows := rows_of(links.indptr)] != self._labels[links.indices]
        self._between = rows[apart], links.indices[apart]
        links.data[apart] = 0
        del rows, apart
        links.eliminate_zeros()
        links.data = _log_magnitude(links.data)
        self._rows, self._columns = (
            Lines(form.indptr, form.indices, form.data) for form in (links, links.tocsc())
        )
        self._log_scale, self._sweeps_at_rounding = np.zeros(entries.shape[0]), 0
        steepest = max(links.data.max(initial=0), -links.data.min(initial=0))
        self._rounding = ROUNDING * max(1, steepest / 10)
        self._prior_total = self._sweep(self._log_scale, 0.0)[1]
        self._newton, self._method = Newton(self._rows, self._labels, p), method
        self._sweeps, self._earlier = 0, math.inf  # the residual after half as many

    def advance(self) -> Progress:
        if self._sweeps_at_rounding > PATIENCE:
            raise DeadEnd
        newton, self._sweeps = self._newton, self._sweeps + 1
        if self._method == "newton" and newton.steps < _MOST_STEPS and not self._sweeps_at_rounding:
            newton.step(self._log_scale)
            self.inner_iterations = newton.cg_steps
        progress = self._progress(self.relaxation.omega)
        self.relaxation.observe(progress.residual)
        self._sweeps_at_rounding += progress.residual < self._rounding
        if self._method == "auto" and self._sweeps.bit_count() == 1:
            self._judge(math.log1p(progress.residual))
        return progress

    def measure(self) -> Progress:
        return self._progress(0.0)

    def rewind(self) -> None:
        """Do nothing: every step lowers the norm, so none overflows."""

    def solution(self) -> tuple[Array, Array]:
        exponents = self._powers_of_two() if self._round else self._log_scale / _LN2
        # Lower whole components until no entry that leads to another one has grown.
        (rows, columns), labels = self._between, self._labels
        if exponents.any():
            growth = exponents[columns] - exponents[rows]
            exponents -= longest_paths(self._count, labels[rows], labels[columns], growth)[labels]
        exponents -= round(midrange(exponents))
        return exponents, -self.p * _LN2 * exponents

    def settings(self) -> dict[str, Any]:
        return {
            "method": "newton" if self._newton.steps else "osborne",
            "newton_steps": self._newton.steps,
            "omega": self.relaxation.omega,
            "p": self.p,
            "power_of_two": self._round,
            "components": self._count,
        }

    def _judge(self, gap: float) -> None:
        """Change over to Newton's method, if the `gap` falls too slowly."""
        fall, self._earlier = gap / (self._earlier or 1), gap
        if self._sweeps >= _FIRST_LOOK and gap * fall ** (2 * _CRAWL / self._sweeps) > self._tol:
            self._method, self.relaxation = "newton", Relaxation(None)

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
        rows, total = self._rows, -math.inf
        for part, own in blocks(rows.indptr):
            logs = rows.logs[part] + log_scale[rows.indices[part]] - log_scale[own]
            total = np.logaddexp(total, logsumexp(self.p * logs))
        return float(total)


def _links(entries: Entries) -> Any:
    """Return a copy of the entries that are off the diagonal and not 0, in compressed rows."""
    kind = np.int32 if len(entries.values) < 2**31 else np.int64
    parts = entries.values.copy(), entries.columns().astype(kind), entries.indptr.astype(kind)
    links = scipy.sparse.csr_array(parts, entries.shape)
    links.data[links.indices == entries.rows()] = 0
    links.eliminate_zeros()
    return links


def _log_magnitude(values: Array) -> Array:
    """Return ln|v|, also where a complex |v| would overflow. The `values` may be overwritten."""
    if np.iscomplexobj(values):
        return np.log(values, dtype=np.complex128).real.copy()
    values = np.abs(values, out=values).astype(np.float64, copy=False)
    return np.asarray(np.log(values, out=values))
