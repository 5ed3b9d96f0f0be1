"""The state that all ten methods share: a dual vector, and the x that belongs to it."""

import dataclasses
from typing import Any

import numpy as np

from .._arguments import Array
from . import presolve
from .driver import Progress, Solver
from .problem import Problem
from .relaxation import Relaxation
from .sparse import SparseOperator
from .steps import Rows

CLOSED = -1e30
"""The dual of a row that forces its entries of x to zero: −∞, but safe to multiply by 0."""


@dataclasses.dataclass(frozen=True)
class Options:
    """How to run a method."""

    method: str = "mart"
    omega: float | str | None = None
    inner_steps: int | None = None
    strict: bool = True  # whether constraints in conflict raise an error, or just never converge


class DualSolver(Solver):
    """A method of the form β += ωλ, equation (2.3), started from `dual` or from x = u."""

    relaxation: Relaxation

    def __init__(self, problem: Problem, options: Options, dual: Array | None = None) -> None:
        self.options = options
        self.problem, self.closed = presolve.close_zero_rows(problem, options.strict)
        self._checkpoint = np.zeros(len(problem.target))
        self.restart(self._checkpoint)
        if dual is not None:
            self._resume(np.where(abs(dual) < -CLOSED, dual, 0))
        self.prepare()

    def _resume(self, dual: Array) -> None:
        """Move to `dual`, unless it suits so different a problem that it is a far worse start."""
        with np.errstate(all="ignore"):
            afresh = self.measure().residual
            self.restart(dual)
            if not self.measure().residual <= 3 * afresh:
                self.rewind()

    def prepare(self) -> None:
        """Set up what the method needs besides its start."""
        self.relaxation = Relaxation(self.options.omega)

    def restart(self, dual: Array) -> None:
        """Move to `dual`, and compute x afresh."""
        self.dual = np.array(dual, np.float64)
        self.x = self.problem.primal(self.dual)
        self._sums: Array | None = None

    def depart(self) -> None:
        """Remember the present iterate, before a step changes it."""
        self._checkpoint, self._sums = self.dual.copy(), None

    def sums(self) -> Array:
        """Return Ax."""
        if self._sums is None:
            self._sums = self.problem.operator.forward(self.x)
        return self._sums

    def gap(self) -> Array:
        """Return b − Ax − εβ."""
        gap = self.problem.target - self.sums()
        gap -= self.problem.slack * self.dual
        return np.asarray(gap)

    def rows(self, omega: float, guarded: bool) -> Rows:
        """Gather what a kernel needs."""
        problem, residual = self.problem, np.empty_like(self.dual)
        return Rows(
            problem.target, problem.slack, self.dual, residual,
            omega, guarded, problem.upper, problem.floor,
        )  # fmt: skip

    @property
    def stored(self) -> SparseOperator:
        """The operator, for the methods that need a stored matrix."""
        assert isinstance(self.problem.operator, SparseOperator)
        return self.problem.operator

    def measure(self) -> Progress:
        residual = self.problem.relative(self.gap(), self.x)
        return Progress(residual, self.problem.entropy(self.x, self.sums(), self.dual))

    def rewind(self) -> None:
        self.restart(self._checkpoint)

    def solution(self) -> tuple[Array, Array]:
        x = np.multiply(self.x, self.problem.unit, out=self.x if self.spent else None)
        dual, closed = self.dual if self.spent else self.dual.copy(), np.flatnonzero(self.closed)
        dual[closed] = self.closed[closed] * CLOSED
        return x, dual

    def settings(self) -> dict[str, Any]:
        return {"method": self.options.method, "omega": self.relaxation.omega}

    def rescue(self) -> bool:
        if not self.options.strict:
            return False
        forced = presolve.forced_zeros(self.problem)
        if not forced.any():
            return False
        prior = np.where(forced, 0, self.problem.prior)
        self.problem = dataclasses.replace(self.problem, prior=prior)
        self.restart(np.zeros_like(self.dual))
        self.prepare()
        return True
