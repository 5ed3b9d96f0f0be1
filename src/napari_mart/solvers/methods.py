"""The ten methods by name, and what each one allows."""

from .._arguments import Array, choice, integer
from .._errors import InputError
from .base import DualSolver, Options
from .newton import NewtonCG, NewtonSOR
from .operator import Operator
from .problem import Problem
from .relaxation import check_omega
from .sweeps import RowByRow, Simultaneous

_SOLVERS: dict[str, type[DualSolver]] = {
    "mart": RowByRow,
    "residual": RowByRow,
    "bregman": RowByRow,
    "sor-newton": RowByRow,
    "smart": Simultaneous,
    "jacobi-residual": Simultaneous,
    "jacobi-bregman": Simultaneous,
    "jacobi-newton": Simultaneous,
    "newton-cg": NewtonCG,
    "newton-sor": NewtonSOR,
}

METHODS = tuple(_SOLVERS)
"""The names that ``method=`` takes."""

TOLERANT_METHODS = ("mart", "newton-cg")
"""The methods that take noise and an upper bound, and need no stored matrix."""


def check_options(
    method: str, omega: object, inner_steps: object = None, *, strict: bool = True
) -> Options:
    """Check a method's name and settings against each other."""
    choice("method", method, METHODS)
    # In equation (2.8b) ω has the units of 1/b, so no limit holds for all problems.
    checked = check_omega(omega, below=None if method.endswith("residual") else 2.0)
    if method == "newton-cg" and checked not in (None, "auto", 1.0):
        raise InputError("newton-cg finds its own step length. Leave omega unset.")
    if inner_steps is None:
        return Options(method, checked, None, strict)
    if not method.startswith("newton"):
        raise InputError(f"inner_steps belongs to newton-cg and newton-sor, not to {method}.")
    return Options(method, checked, integer("inner_steps", inner_steps), strict)


def require_tolerant(method: str, request: str) -> None:
    """Refuse a `request` that only the tolerant methods can serve."""
    if method not in TOLERANT_METHODS:
        raise InputError(
            f"{method} solves the exact problem and does not take {request}. "
            "Leave it out, or use method 'mart' or 'newton-cg'."
        )


def check_operator(method: str, operator: Operator) -> None:
    """Refuse a matrix that `method` cannot run on."""
    if method != "newton-cg" and not operator.has_entries:
        raise InputError(
            f"{method} needs the entries of A, and an operator gives only its products. "
            'Use method="newton-cg", or pass a matrix.'
        )
    if method in ("mart", "smart") and not operator.non_negative:
        raise InputError(
            f"{method} needs A ≥ 0, but A has negative entries. "
            'Use method="newton-cg", or "bregman" for the exact problem.'
        )


def start(problem: Problem, options: Options, dual: Array | None = None) -> DualSolver:
    """Set up the solver that `options` names."""
    return _SOLVERS[options.method](problem, options, dual)
