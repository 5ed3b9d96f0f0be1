"""The numerical results of Elfving (1980), section 7, computed afresh beside the printed ones."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from . import phantoms
from ._arguments import Array
from .solvers.relaxation import best_omega
from .solvers.result import Result
from .solvers.solve import solve
from .solvers.theory import convergence_factor, optimal_omega

MATRICES = {
    "A": np.array([[1e4, 1e2, 1e2], [1e2, 1, 1], [1e2, 1, 1]]),
    "C": np.array([[1e2, 1e2, 0], [1e2, 1e4, 1], [0, 1, 1e2]]),
}

_TITLE_3 = (
    "Table 3. Two reconstructions. The paper's model and picture come from another report,\n"
    "so ours are stand-ins: a model of the same size, and the Shepp-Logan phantom for b2"
)


class Pair(NamedTuple):
    """A value as the paper prints it, and as it is computed here."""

    printed: str
    ours: float


Table = dict[str, dict[str, Pair]]
"""Pairs by row and column."""


def transportation_constraints(height: int, width: int) -> Any:
    """Return the A of equation (5.1): the row sums of a table, then its column sums."""
    rows = scipy.sparse.kron(scipy.sparse.eye_array(height), np.ones((1, width)))
    columns = scipy.sparse.kron(np.ones((1, height)), scipy.sparse.eye_array(width))
    return scipy.sparse.csr_array(scipy.sparse.vstack([rows, columns]))


def table_1() -> Table:
    """Follow the current residual while C is scaled at ω = 1, and estimate σ and ω_opt from it."""
    printed = {
        30: ("0.207",),
        60: ("0.179", "0.9951", "1.87"),
        90: ("0.156", "0.9955", "1.87"),
        120: ("0.137", "0.9958", "1.88"),
        150: ("0.122", "0.9961", "1.88"),
        180: ("0.109", "0.9963", "1.89"),
    }
    run = _scale("C", transportation_constraints(3, 3), tol=0, max_iter=180)
    residual, table = dict(enumerate(run.history["residual"], start=1)), {}
    for sweep, values in printed.items():
        ours = [100 * residual[sweep]]
        if sweep > 30:
            factor = (residual[sweep] / residual[sweep - 30]) ** (1 / 30)
            ours += [factor, best_omega(factor)]
        table[f"sweep {sweep}"] = _row(("100·‖s‖/‖b‖", "σ", "ω"), values, ours)
    return table


def table_2() -> Table:
    """Count the sweeps that scale A and C, with all sums and without the third row's ("ns")."""
    printed = {
        "A": ("2", "2", "1"),
        "A ns": ("33", "17", "1.27"),
        "C": ("2584", "138", "1.90"),
        "C ns": ("7833", "294", "1.94"),
    }
    everything, table = transportation_constraints(3, 3), {}
    for problem, values in printed.items():
        name = problem[0]
        A = everything[[0, 1, 3, 4, 5]] if problem.endswith("ns") else everything
        best = optimal_omega(A, _scale(name, everything, omega="auto", tol=1e-13).x)
        sweeps = [_scale(name, A, omega=omega).iterations for omega in (1.0, round(best, 2))]
        columns = "sweeps at ω = 1", "sweeps at ω_opt", "ω_opt"
        table[problem] = _row(columns, values, [*sweeps, best])
    return table


def picture_model() -> tuple[Any, Array, Array]:
    """Build a stand-in for the model of Table 3, with its 63 rays in three views and 333 pixels.

    Returns
    -------
    A : sparse array
    inside : (21, 21) array of bool
        The pixels that are the columns of A.
    ends : array
        The last row of each view.
    """
    i, j = np.mgrid[-10:11, -10:11]
    inside = i**2 + j**2 <= 104
    i, across = i[inside], j[inside] * np.sqrt(3) / 2
    # Halves are rounded up. Rounding them to even gives ragged rays, and σ = 0.999.
    labels = i, np.floor(i / 2 + across + 0.5), np.floor(-i / 2 + across + 0.5)
    views = [np.unique(label)[:, None] == label for label in labels]
    ends = np.cumsum([len(view) for view in views]) - 1
    return scipy.sparse.csr_array(np.vstack(views), dtype=np.float64), inside, ends


def table_3() -> Table:
    """Compare MART with Newton's method on a random picture (b1) and on a phantom (b2)."""
    A, inside, _ = picture_model()
    problems = {
        "b1": (_random_picture(), ("7", "5", "19")),
        "b2": (phantoms.load("shepp-logan", size=len(inside))[inside], ("10", "16", "85")),
    }
    table = {}
    for name, (picture, values) in problems.items():
        mart = solve(A, A @ picture, omega=1.0, criterion="current")
        newton = solve(A, A @ picture, method="newton-cg")
        ours = mart.iterations, newton.iterations, newton.inner_iterations or 0
        table[name] = _row(("MART sweeps", "Newton steps", "CG iterations"), values, ours)
    return table


def redundant_rays() -> Table:
    """Give MART's convergence factor for b1, with all rays and without two redundant ones."""
    A, _, ends = picture_model()
    x = solve(A, A @ _random_picture(), tol=1e-12).x
    fewer = A[np.delete(np.arange(A.shape[0]), ends[1:])]
    return {
        "all rays": {"σ": Pair("0.07", convergence_factor(A, x))},
        "two dropped": {"σ": Pair("0.99", convergence_factor(fewer, x))},
    }


def report() -> str:
    """Lay out all tables as text."""
    sections = {
        "Table 1. Scaling C with MART at ω = 1": table_1(),
        "Table 2. Scaling A and C; ns leaves out the third row sum": table_2(),
        _TITLE_3: table_3(),
        "MART's convergence factor on b1, and without two redundant rays": redundant_rays(),
    }
    source = "T. Elfving, On some methods for entropy maximization and matrix scaling (1980)"
    return "\n\n".join(
        [source, *(f"{title}\n\n{_lay_out(table)}" for title, table in sections.items())]
    )


def _scale(
    name: str, A: Any, *, omega: float | str = 1.0, tol: float = 1e-6, max_iter: int | None = None
) -> Result:
    b, prior = np.ones(A.shape[0]), MATRICES[name].ravel()
    return solve(A, b, prior=prior, omega=omega, tol=tol, max_iter=max_iter, criterion="current")


def _random_picture() -> Array:
    return np.random.default_rng(0).random(333)


def _row(columns: Sequence[str], printed: Iterable[str], ours: Iterable[float]) -> dict[str, Pair]:
    return dict(zip(columns, map(Pair, printed, ours), strict=False))


def _lay_out(table: Table) -> str:
    columns = max(table.values(), key=len)
    lines = [
        " " * 12 + "".join(f"{column:>20}" for column in columns),
        " " * 12 + f"{'paper':>10}{'ours':>10}" * len(columns),
    ]
    for name, row in table.items():
        cells = (
            f"{printed:>10}{ours:>10{'d' if isinstance(ours, int) else '.6f'}}"
            for printed, ours in row.values()
        )
        lines.append(f"{name:<12}" + "".join(cells))
    return "\n".join(lines)
