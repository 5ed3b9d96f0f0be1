"""The methods that step row by row, equation (2.7), or all rows at once, equation (2.5)."""

import math
from typing import Any

import numpy as np

from . import _sparse_kernels as kernels
from ._entropy_kernels import level_partitions, tally
from ._sparse_kernels import MART, RESIDUAL, Rule
from .base import DualSolver
from .driver import Progress
from .operator import RayOperator
from .relaxation import Relaxation
from .sparse import SparseOperator

_RULES = {
    "mart": MART, "smart": MART,
    "residual": RESIDUAL, "jacobi-residual": RESIDUAL,
    "bregman": kernels.BREGMAN, "jacobi-bregman": kernels.BREGMAN,
    "sor-newton": kernels.NEWTON, "jacobi-newton": kernels.NEWTON,
}  # fmt: skip

_REFRESH = 64
"""Sweeps between two computations of x from the dual. They undo rounding and the floor."""


class _Sweeps(DualSolver):
    """What both families share. Unless the user gave ω, it multiplies a step that is safe."""

    _safe = 1.0

    def rule(self) -> Rule:
        """Return the rule for the next sweep."""
        kind, cautious = _RULES[self.options.method], not self.relaxation.given
        if kind != RESIDUAL:
            return Rule(kind, 1.0, cautious)
        if not cautious:
            return Rule(kind, self.problem.unit, False)
        weight = 1 / (self.stored.diagonal(self.x).max() or 1)  # Lemma 3: then every ωᵢ ≤ 1
        self._safe = weight / self.problem.unit
        return Rule(kind, weight, True)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"omega": float(self.relaxation.omega * self._safe)}


class RowByRow(_Sweeps):
    """``mart``, ``residual``, ``bregman`` and ``sor-newton``."""

    _count = 0

    def prepare(self) -> None:
        operator, omega = self.problem.operator, self.options.omega
        tuned_on_matrix = omega == "auto" and isinstance(operator, SparseOperator)
        self.relaxation = Relaxation(omega, two_blocks=tuned_on_matrix and self.stored.blocks == 2)
        weights = np.asarray(self.problem.weights, np.float64)
        self._weights = weights if weights.ndim else np.full(len(self.dual), weights)
        self._levelled = bool(self.problem.slack.all())

    def advance(self) -> Progress:
        problem, relaxation = self.problem, self.relaxation
        self._count += 1
        if self._count % _REFRESH == 0:
            self.restart(self.dual)
        self.depart()
        rows = self.rows(relaxation.omega, relaxation.tuned)
        if self.options.method == "mart":
            assert isinstance(problem.operator, RayOperator)
            total = problem.operator.sweep(self.x, rows)
        else:
            total = self.stored.sweep(self.x, rows, self.rule())
        if self._levelled and problem.partitions is not None:
            level_partitions(problem.partitions, problem.target, problem.slack, self.dual)

        missed, product = tally(rows, self._weights)
        relaxation.observe(residual := missed / problem.size(self.x))
        if problem.upper < math.inf:
            return Progress(residual, problem.bounded_entropy(self.x))
        return Progress(residual, problem.entropy_from_total(total, product))


class Simultaneous(_Sweeps):
    """``smart``, ``jacobi-residual``, ``jacobi-bregman`` and ``jacobi-newton``."""

    def prepare(self) -> None:
        self.relaxation = Relaxation(self.options.omega, simultaneous=True)
        # Where at most r rows meet in a column, 1/r of each step is an average of steps that
        # gain, so it gains too. With r zero-one blocks that is half the limit of §4.
        csr = self.stored.csr
        shares = csr.data / np.repeat(csr.divisor, np.diff(csr.indptr))
        overlap = np.bincount(csr.indices, shares if self.options.method == "smart" else None)
        self._share = 1.0 if self.relaxation.given else 1 / overlap.max(initial=1)

    def advance(self) -> Progress:
        rows = self.rows(self.relaxation.omega, self.relaxation.tuned)
        steps = kernels.all_steps(self.stored.csr, self.x, rows, self.rule())
        self.depart()
        self.restart(self.dual + self._share * steps)
        progress = self.measure()
        self.relaxation.observe(progress.residual)
        return progress

    def settings(self) -> dict[str, Any]:
        settings = super().settings()
        return settings | {"omega": float(settings["omega"] * self._share)}
