"""Newton's method on the dual, equation (2.13), with CG or SOR for the linear system."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._arguments import Array
from . import _sparse_kernels as kernels
from ._entropy_kernels import beyond_linear
from .base import DualSolver
from .driver import DeadEnd, Progress, checkpoint
from .problem import inner
from .relaxation import Relaxation

DEFAULT_SOR_SWEEPS = 5
_CG_TOLERANCE = 0.01
_LONGEST_STEP = 5.0  # in the exponent of any entry of x that counts
_ARMIJO = 1e-4


class _Newton(DualSolver):
    """A Newton step, shortened until the dual gains."""

    inner_iterations: int = 0

    @abstractmethod
    def direction(self, curvature: Array, gap: Array) -> Array:
        """Solve (A·diag(curvature)·Aᵀ + ε) λ = gap, roughly."""

    def advance(self) -> Progress:
        gap = self.gap()
        step = self.direction(self.problem.curvature(self.x), gap)
        length = self._line_search(step, inner(step, gap))
        self.depart()
        self.restart(self.dual + length * step)
        progress = self.measure()
        self.relaxation.observe(progress.residual)
        return progress

    def _line_search(self, step: Array, slope: float) -> float:
        """Halve the step until the dual gains a share of what its `slope` promises (Armijo)."""
        problem, x = self.problem, self.x
        if not 0 < slope < math.inf:
            raise DeadEnd
        exponent = problem.operator.adjoint(step, x.dtype)
        least = problem.upper * float(np.finfo(x.dtype).eps)
        rise = float(exponent.max(initial=0, where=x > 1e-9 * x.max()))
        length = _LONGEST_STEP / max(rise, _LONGEST_STEP)
        stiffness = inner(problem.slack * step, step)
        for _ in range(60):
            shortfall = beyond_linear(x, exponent, length, problem.upper, least)
            shortfall += length**2 * stiffness / 2
            if shortfall <= (1 - _ARMIJO) * length * slope:
                return length
            length /= 2
        raise DeadEnd


class NewtonCG(_Newton):
    """``newton-cg``: conjugate gradients with a diagonal preconditioner. It needs products only."""

    damping = 0.01

    def direction(self, curvature: Array, gap: Array) -> Array:
        problem, operator = self.problem, self.problem.operator
        diagonal = operator.diagonal(curvature)
        # Redundant rows make AXAᵀ singular. The shift fades as the residual does.
        damping = max(self.damping * min(problem.relative(gap, self.x), 1), 1e-12)
        shift = problem.slack + damping * diagonal
        live = diagonal + shift > 0
        preconditioner = np.divide(1, diagonal + shift, out=np.zeros_like(gap), where=live)

        def product(vector: Array) -> Array:
            checkpoint()
            self.inner_iterations += 1
            change = operator.adjoint(vector, curvature.dtype)
            change *= curvature
            return np.asarray(operator.forward(change) + shift * vector)

        shape = (len(gap), len(gap))
        step, _ = cg(
            LinearOperator(shape, product, dtype=np.float64),
            gap * live,
            rtol=_CG_TOLERANCE,
            maxiter=self.options.inner_steps or 200,
            M=LinearOperator(shape, lambda vector: preconditioner * vector, dtype=np.float64),
        )
        return np.asarray(step)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"omega": None}


class NewtonSOR(_Newton):
    """``newton-sor``: a fixed number of SOR sweeps, to which ω belongs."""

    def prepare(self) -> None:
        self._sweeps = self.options.inner_steps or DEFAULT_SOR_SWEEPS
        self.relaxation = Relaxation(self.options.omega, sweeps=self._sweeps)

    def direction(self, curvature: Array, gap: Array) -> Array:
        self.inner_iterations += self._sweeps
        matrix, omega = self.stored, self.relaxation.omega
        diagonal = matrix.diagonal(curvature)
        return kernels.sor(
            matrix.csr, matrix.order(), curvature, gap, diagonal, omega, self._sweeps
        )

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"inner_steps": self._sweeps}
