"""Any margins of a table, some of them noisy or free, as a problem for the general solvers."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._arguments import Array, narrowed
from .._errors import InfeasibleError, Notice, listing, release
from ..operators.pooled import Pool, Pooled, strided
from ..solvers.base import DualSolver, Options
from ..solvers.driver import DeadEnd, Progress, Run, Solver, Stopping
from ..solvers.methods import start
from ..solvers.newton import NewtonCG
from ..solvers.problem import Problem, inner, norm, power_of_two
from ..solvers.result import Result
from .margins import ROUNDING, USE_NOISE, Side, overlooked

_NEWTON_STEPS = 300


class Cells(NamedTuple):
    """Where a table's values lie: all over its `shape`, or at these `places` along each axis."""

    shape: tuple[int, ...]
    sides: Sequence[Side]
    places: Sequence[Array] | None = None

    def pool(self, axes: Sequence[int]) -> Pool:
        """Return the view that keeps these `axes`, which are in order, and sums over the others."""
        sizes = [size if axis in axes else 1 for axis, size in enumerate(self.shape)]
        strides = [math.prod(sizes[k + 1 :]) * (k in axes) for k in range(len(sizes))]
        shares = scipy.sparse.eye_array(math.prod(sizes), format="csr")
        if self.places is not None:
            nodes = sum(map(np.multiply, self.places, np.array(strides)))
            return Pool(np.zeros(1, np.int64), np.asarray(nodes), shares)
        # A run takes in the last axes, for as long as they are all summed over, or it is short.
        cut = len(sizes) - 1
        while cut and (math.prod(self.shape[cut:]) < 8 or not any(strides[cut - 1 :])):
            cut -= 1
        runs, cells = (strided(self.shape[part], strides[part]) for part in np.s_[:cut, cut:])
        return Pool(runs, cells, shares)

    def name(self, axes: Sequence[int], sums: Array) -> str:
        """Name some `sums` of the margin that keeps these `axes`, as in ``zone A × age 30``."""
        if len(axes) < 2:
            return self.sides[axes[0]].name(sums) if axes else "the total"
        places = np.transpose(np.unravel_index(sums, [self.shape[axis] for axis in axes]))
        sides = [self.sides[axis] for axis in axes]
        return listing((" × ".join(map(Side.name, sides, one[:, None])) for one in places), 4)


class Margin(NamedTuple):
    """The sums over all but some `axes`, which are in order. A sum of NaN is free."""

    name: str
    axes: tuple[int, ...]
    sums: Array
    noise: Array


def fit_margins(
    seed: Array, cells: Cells, margins: Sequence[Margin], stopping: Stopping, omega: Any = None
) -> Result:
    """Fit the flat `seed`. The result's `x` is flat too, and its `dual` is 0 for a free sum."""
    table = _Table(cells, margins)
    table.require_agreement(stopping.tol)
    known, unit = table.known, power_of_two(np.nanmax(table.sums, initial=0))
    # So that noise does not depend on the seed's own units, it starts from the margins' total.
    whole = [k for k, one in enumerate(margins) if not np.isnan(one.sums).any()]
    totals = [float((margins[k].sums / unit).sum()) for k in whole]
    peak = power_of_two(seed.max(initial=0)) if any(totals) else unit
    prior = np.divide(seed, peak, dtype=np.float64)
    prior *= (factor := float(np.mean(totals) / (prior.sum() or 1)) if any(totals) else 1.0)
    operator = Pooled([cells.pool(one.axes) for one in margins]).select(known)
    problem = Problem(
        operator, table.sums[known] / unit, prior, table.noise[known] / unit, unit=unit
    )
    solver = _Fit(problem, table, omega, stopping.tol)
    result = Run(solver, stopping).finish()

    dual = np.zeros(len(known))
    dual[known] = result.dual
    if whole:
        dual[table.owners == whole[0]] += math.log(factor) + math.log(unit) - math.log(peak)
    missed = _misses(problem, solver.method.sums(), table, stopping.tol) if result.converged else []
    x = narrowed(result.x, seed.dtype)
    return dataclasses.replace(result, x=x, dual=dual, warnings=result.warnings + release(missed))


def _misses(problem: Problem, sums: Array, table: "_Table", tol: float) -> list[Notice]:
    """Warn of `sums` that are far from their targets, although the fit has converged."""
    target, exact = problem.target, problem.slack == 0
    said = overlooked(np.where(exact, target, sums), sums, tol, table.name)
    far = ~exact & (abs(sums - target) > np.maximum(10 * problem.slack, 0.05 * target))
    if far.any():
        message = (
            f"The sum of {table.name(np.flatnonzero(far))} misses by over ten times its noise."
        )
        said.append(Notice(f"{message} Check it against the other sums and the table's zeros."))
    return said


class _Table:
    """All the margins' sums in one row, and the words for those that are in conflict."""

    def __init__(self, cells: Cells, margins: Sequence[Margin]) -> None:
        self._cells, self._margins = cells, margins
        self.sums = np.concatenate([one.sums for one in margins], axis=None)
        self.noise = np.concatenate([one.noise for one in margins], axis=None)
        self.owners = np.repeat(np.arange(len(margins)), [one.sums.size for one in margins])
        self.known = ~np.isnan(self.sums)

    def name(self, rows: Array) -> str:
        """Name some `rows`, which count only the sums that are not free."""
        parts, chosen = [], np.isin(np.arange(len(self.known)), np.flatnonzero(self.known)[rows])
        for k, margin in enumerate(self._margins):
            if len(own := np.flatnonzero(chosen[self.owners == k])):
                parts.append(f"{self._cells.name(margin.axes, own)} in {margin.name}")
        return ", and ".join(parts)

    def conflict(self, message: str, rows: Array) -> InfeasibleError:
        """Return the error whose `message` has a place for the names of these `rows`."""
        return InfeasibleError(message.format(self.name(rows)), np.flatnonzero(self.known)[rows])

    def require_agreement(self, tol: float) -> None:
        """Refuse two margins that have other exact sums along the axes that they share."""
        for (i, one), (k, other) in itertools.combinations(enumerate(self._margins), 2):
            shared = [axis for axis in one.axes if axis in other.axes]
            first, second = (
                np.where(margin.noise == 0, margin.sums, np.nan)
                .sum(tuple(np.flatnonzero(~np.isin(margin.axes, shared))))
                .ravel()
                for margin in (one, other)
            )
            gaps = np.nan_to_num(abs(first - second))
            allowed = max(tol or ROUNDING, 1e-12) * np.fmax(first, second)
            if len(bad := np.flatnonzero(gaps > allowed)):
                bad = bad[np.argsort(-gaps[bad], kind="stable")]
                raise InfeasibleError(
                    f"The sums are in conflict: {one.name} and {other.name} disagree on "
                    f"{self._cells.name(shared, bad)}{', most on the first' * (len(bad) > 1)}, "
                    f"with {first[bad[0]]:.12g} against {second[bad[0]]:.12g}. {USE_NOISE}",
                    np.flatnonzero(self._over(i, shared, bad) | self._over(k, shared, bad)),
                )

    def _over(self, place: int, shared: Sequence[int], bad: Array) -> Array:
        """Mark the sums of the margin at this `place` that add up to the `bad` ones."""
        margin, marks = self._margins[place], self.owners == place
        shape = np.where(np.isin(margin.axes, shared), margin.sums.shape, 1).astype(int)
        own = np.isin(np.arange(shape.prod()), bad).reshape(shape)
        marks[marks.copy()] = np.broadcast_to(own, margin.sums.shape).ravel()
        return np.asarray(marks)


class _LightlyDamped(NewtonCG):
    """Margins that disagree by far more than their noise need long steps that leave x as it is."""

    damping = 1e-5


class _Fit(Solver):
    """MART, and Newton's method once that stalls, as it does on noise or at a forced zero."""

    def __init__(self, problem: Problem, table: _Table, omega: Any, tol: float) -> None:
        self.method: DualSolver = start(problem, Options("mart", omega, strict=False))
        self._table, self._tol, self._steps = table, tol, 0
        needy = (problem.slack == 0) & (problem.target > 0)
        if len(empty := np.flatnonzero(needy & (self.method.sums() == 0))):
            raise table.conflict(
                "The sum of {} is positive, but every cell there is zero, or lies in a sum of "
                "zero. Set it to 0 or NaN, or allow a cell.",
                empty,
            )

    def advance(self) -> Progress:
        if self.method.options.method == "mart":
            return self.method.advance()
        if self._steps == _NEWTON_STEPS:
            raise DeadEnd
        before, self._steps = self.method.dual, self._steps + 1
        progress = self.method.advance()
        self.inner_iterations = self.method.inner_iterations
        self._require_solution(self.method.dual - before)
        return progress

    def measure(self) -> Progress:
        return self.method.measure()

    def rewind(self) -> None:
        self.method.rewind()

    def solution(self) -> tuple[Array, Array]:
        self.method.sums()  # which are kept, while x itself is handed over
        self.method.spent = True
        return self.method.solution()

    def settings(self) -> dict[str, Any]:
        return self.method.settings()

    def rescue(self) -> bool:
        sweeps = self.method
        self.method = _LightlyDamped(
            sweeps.problem, Options("newton-cg", strict=False), sweeps.dual
        )
        self.method.closed = sweeps.closed
        return True

    def _require_solution(self, step: Array) -> None:
        """Raise an error if a `step` of the dual proves that there is none (Farkas).

        A solution has b·step = x·Aᵀstep, which the largest entry of Aᵀstep bounds.
        """
        problem = self.method.problem
        step = np.where((problem.slack == 0) & (problem.target > 0), step, 0)
        rise = problem.operator.adjoint(step).max(initial=0, where=problem.prior > 0)
        excess = inner(problem.target, step) - rise * problem.target.sum()
        if excess > max(self._tol, 1e-12) * norm(problem.target) * norm(step):
            order = np.argsort(-abs(step))
            message = (
                f"The sums are in conflict: no table meets them all, least of all {{}}. {USE_NOISE}"
            )
            raise self._table.conflict(message, order[abs(step[order]) > 0.3 * abs(step).max()])
