"""MART on the row and column sums of a table (§5), known as Sinkhorn's method, RAS or IPF."""

import math
import sys
from collections import deque
from typing import Any

import numpy as np

from .._arguments import Array
from ..solvers.base import CLOSED
from ..solvers.driver import DeadEnd, Progress, Run, Solver, Stopping
from ..solvers.problem import inner, norm
from . import _scaling_kernels as kernels
from ._graph_kernels import longest_paths
from ._scaling_kernels import REACH
from .entries import Seed
from .feasibility import find_groups, require_entries
from .margins import Margins
from .tuning import PERIOD, AngleTuner

ROUNDING, PATIENCE = 1e-13, 500
"""A run gives up after so many sweeps at a residual that is so near the rounding of its sums."""

_GENTLE, _STEEP = 30.0, 200.0
"""Ranges of logarithms within which sweeps always, and mostly, find their way unaided."""

_TRIAL_SWEEPS, _STAGE_SWEEPS = 300, 2000


class Sinkhorn(Solver):
    """Sweeps on the two scale vectors, with one pass over a dense matrix each.

    The dual is `_origin + _drift`. The working matrix is x at `_origin`, at first the user's own
    array, and is built afresh from logarithms whenever the drift grows. So nothing overflows, and
    an entry that has underflowed comes back when it matters.
    """

    def __init__(self, seed: Seed, margins: Margins, omega: float | str | None) -> None:
        require_entries(seed, margins)
        self.seed, self.margins, self.tuned = seed, margins, omega == "auto"
        self.omega = omega if isinstance(omega, float) else 1.0
        self.forced = np.empty(0, np.int64)
        """The places, among the seed's entries, of those found to be 0 in every solution."""
        self.sums = np.zeros(len(margins.target))
        """The row and column sums after the last sweep, in the margins' unit."""
        self._size = norm(margins.target) or 1.0
        self._tuner, self._rescued, self._power = AngleTuner(), False, 1.0
        self._sweeps = self._sweeps_at_rounding = 0
        self._recent = deque([1.0], maxlen=10)
        self._group(np.zeros(len(margins.target), np.int32))
        self._origin, self._drift = (np.zeros(len(margins.target)) for _ in range(2))
        log_unit = math.log(margins.unit)
        moderate = seed.lowest > -_STEEP and max(seed.highest, abs(log_unit)) < REACH / 2
        if moderate and not seed.logarithmic and margins.target.all():
            self._values, self._drift[: margins.height] = seed.entries.values, -log_unit
            self._table = seed.entries.matrix(self._values)
            self._look_ahead()
        else:
            self._start(self._origin)

    def advance(self) -> Progress:
        if self._sweeps_at_rounding > PATIENCE:
            raise DeadEnd
        if abs(self._drift).max() > REACH:
            self._rebuild(self._origin + self._drift)
        current = norm(self._target - self._sums) / self._size
        self._recent.append(current)
        self._sweeps += 1
        self._sweeps_at_rounding += current < ROUNDING

        rows, columns = slice(self.margins.height), slice(self.margins.height, None)
        self._checkpoint, self._drift, before = self._drift, self._stepped, self._sums
        target, drift = self._target[columns], self._drift[columns]
        kernels.step(target, drift, before[columns], self.omega, self.tuned)
        sums = before * np.exp(self._drift - self._checkpoint)  # each just after its own step
        self._look_ahead()
        if self.tuned and self._sweeps % PERIOD == 0:
            self.omega = self._tuner.choose(
                (sums[rows], self._sums[rows]), (before[columns], sums[columns])
            )
        sums[rows] = self._sums[rows]
        self.sums, self._progress = sums, self._assess(sums)
        return Progress(current, self._progress.entropy)

    def measure(self) -> Progress:
        return self._progress

    def rewind(self) -> None:
        self._drift = self._checkpoint
        self._look_ahead()

    def solution(self) -> tuple[Any, Array]:
        dual, entries, unit = self._dual(), self.seed.entries, self.margins.unit
        x = np.empty(len(self._values), entries.values.dtype if 1e-30 < unit < 1e30 else np.float64)
        with np.errstate(over="ignore"):
            kernels.multiply(self._values, entries.indptr, entries.indices, np.exp(self._drift), x)
            if unit != 1:
                x *= unit
        if not self.tuned:  # a fixed ω may be on its way to an overflow
            np.fmin(x, np.finfo(x.dtype).max, out=x)
        return entries.for_user(x), dual

    def settings(self) -> dict[str, Any]:
        return {"method": "mart", "omega": self.omega, "forced_zeros": len(self.forced)}

    def rescue(self) -> bool:
        if self._rescued or self._sweeps_at_rounding:
            return False
        self._rescued = True
        pruned = not self.seed.full and self._remove_forced_zeros()
        flat = np.ptp(self._recent) < 1e-3 * min(self._recent)
        steep = self.tuned and self.seed.spread > (_GENTLE if flat else _STEEP)
        if steep:
            self._anneal()
        if pruned or steep:
            self.advance()  # the run may end here, and a fresh start is no table to hand out
        return pruned or steep

    def _group(self, groups: Array) -> None:
        """Keep only the entries whose row and column share a group, and both have a target."""
        self._target = self.margins.agreed(groups)
        rows, columns = self.margins.split(self._target)
        self._groups = groups.copy()
        self._groups[: len(rows)][rows == 0], self._groups[len(rows) :][columns == 0] = -1, -2

    def _start(self, dual: Array) -> None:
        """Start afresh from the columns' part of `dual`."""
        if self.tuned:
            self.omega, self._tuner = 1.0, AngleTuner()
        self._sweeps_at_rounding = 0
        self._rebuild(dual, level=True)

    def _rebuild(self, dual: Array, *, level: bool = False) -> None:
        entries = self.seed.entries
        self._origin, self._drift, self._values = dual, np.zeros_like(dual), self.seed.logs()
        self._values *= self._power
        kernels.exponentiate(
            self._values, entries.indptr, entries.indices, dual, self._groups, level
        )
        self._table = entries.matrix(self._values)
        self._look_ahead()

    def _look_ahead(self) -> None:
        """Take the first half of the next sweep aside. On the way it gives the true row sums."""
        table, scale = self._table, np.exp(self._drift)
        target, sums, stepped = self._target, np.zeros(len(scale)), self._drift.copy()
        if isinstance(table, np.ndarray):
            kernels.dense_row_pass(table, target, stepped, scale, sums, self.omega, self.tuned)
        else:
            rows, columns = slice(table.shape[0]), slice(table.shape[0], None)
            sums[rows] = (table @ scale[columns]) * scale[rows]
            kernels.step(target, stepped, sums[rows], self.omega, self.tuned)
            sums[columns] = (np.exp(stepped[rows]) @ table) * scale[columns]
        self._sums, self._stepped = sums, stepped

    def _assess(self, sums: Array) -> Progress:
        unit, total = self.margins.unit, float(sums[: self.margins.height].sum())
        # Σ x ln(x/u) is β·Ax.
        gain = inner(self._origin, sums) + inner(self._drift, sums) + total * math.log(unit)
        entropy = max(-sys.float_info.max, (total - gain) * unit - self.seed.total)
        return Progress(norm(self.margins.target - sums) / self._size, min(entropy, 0.0))

    def _remove_forced_zeros(self) -> bool:
        self._group(find_groups(self.seed, self.margins))
        entries, (rows, columns) = self.seed.entries, self.margins.split(self._groups)
        tails, heads = rows[entries.rows()], columns[entries.columns()]
        between = (tails != heads) & (tails >= 0) & (heads >= 0)
        self.forced = np.flatnonzero(between & self.seed.present())
        del tails, heads, between  # together as large as the matrix
        if len(self.forced):
            self._start(self._origin + self._drift)
        return len(self.forced) > 0

    def _anneal(self) -> None:
        """Scale a root of the seed, then ever higher powers of it, each from the last one's dual.

        A sweep moves a dual by about the residual, so a steep seed alone could take millions.
        """
        for _ in range(20):
            self._power /= 8
            self._start(np.zeros_like(self._origin))
            if self._stage(_TRIAL_SWEEPS) or self._power * self.seed.spread < _GENTLE:
                break
        log_target = np.log(self._target, out=np.zeros_like(self._target), where=self._target > 0)
        while self._power < 1:
            self._power *= 2
            # Apart from the targets' own share, the dual grows with the power.
            potential = self._origin + self._drift - log_target
            potential -= np.median(potential[self.margins.height :])
            self._start(2 * potential + log_target)
            if self._power < 1:
                self._stage(_STAGE_SWEEPS)

    def _stage(self, sweeps: int) -> bool:
        run = Run(self, Stopping(max(self.margins.tol, 1e-8), sweeps), advice=None)
        while not run.ended:
            run.step()
            self.inner_iterations = (self.inner_iterations or 0) + 1
        return run.converged

    def _dual(self) -> Array:
        """Return the dual in the user's units, with rows and columns of like size."""
        dual, live = self._origin + self._drift, self._groups >= 0
        if not live.any():
            return np.full_like(dual, CLOSED)
        if len(self.forced):
            self._suppress_forced_zeros(dual)
        rows, columns = self.margins.split(dual)
        rows += math.log(self.margins.unit)
        live_rows, live_columns = self.margins.split(live)
        shift = (midrange(rows[live_rows]) - midrange(columns[live_columns])) / 2
        rows -= shift
        columns += shift
        return np.where(live, dual, CLOSED)

    def _suppress_forced_zeros(self, dual: Array) -> None:
        """Move the groups apart until the scales alone make the entries between them negligible."""
        entries, groups, height = self.seed.entries, self._groups, self.margins.height
        rows, columns = entries.rows()[self.forced], height + entries.columns()[self.forced]
        excess = self.seed.logs(self.forced) + dual[rows] + dual[columns] + _GENTLE
        lift = longest_paths(groups.max() + 1, groups[rows], groups[columns], excess)
        lift *= min(1, 6 * REACH / (lift.max() or 1))  # the scales must stay finite
        dual[:height] += lift[groups[:height]]
        dual[height:] -= lift[groups[height:]]


def midrange(values: Array) -> float:
    """Return the middle of the range of `values`."""
    return float(values.max() / 2 + values.min() / 2)
