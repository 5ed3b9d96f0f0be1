"""The asymptotic rate of each method (§3), and the ω that makes it fastest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, number
from .._errors import InputError
from . import _sparse_kernels as kernels
from .driver import checkpoint
from .methods import check_options
from .newton import DEFAULT_SOR_SWEEPS
from .relaxation import best_omega
from .solve import stored_matrix
from .sparse import SparseOperator

_DENSE_ROWS = 400
_HIGHEST_OMEGA = 1.9999


def convergence_factor(
    A: Any,
    x: ArrayLike,
    *,
    method: str = "mart",
    omega: float = 1.0,
    inner_steps: int | None = None,
) -> float:
    """Return σ, the factor by which one iteration shrinks the error near the solution.

    This is the spectral radius of equation (3.8) in [1]_, for `solve` with the same `method`,
    `omega` and `inner_steps`, and the rows in cyclic order. At 1 or more it does not converge.

    Parameters
    ----------
    A : (m, n) array or sparse array
        Beyond 400 rows σ is estimated from at most 300 sweeps, and no other matrix is formed.
    x : (n,) array
        The solution. A table or an image is read row by row.
    method : str
        One of `METHODS`. ``newton-cg`` converges faster than linearly, and gives 0.
    omega : float
        The relaxation ω.
    inner_steps : int, optional
        SOR sweeps in a step of ``newton-sor`` (5).

    Returns
    -------
    float
        σ.

    References
    ----------
    .. [1] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> round(nm.convergence_factor([[1, 1, 0], [0, 1, 1]], [1, 1, 1]), 6)
    0.25
    """
    omega = number("omega", omega)
    options = check_options(method, omega, inner_steps)
    linearised = _Linearised(A, x, method)
    if method == "newton-cg":
        return 0.0
    sweeps = (options.inner_steps or DEFAULT_SOR_SWEEPS) if method == "newton-sor" else 1
    return linearised.factor(omega) ** sweeps


def optimal_omega(A: Any, x: ArrayLike, *, method: str = "mart") -> float:
    """Return the ω that minimises `convergence_factor`, among those that `solve` accepts.

    It is in closed form for the simultaneous methods and for two blocks (Remark 5 in [1]_),
    and is searched for otherwise. Far from the solution, so large an ω may overflow.

    Parameters
    ----------
    A : (m, n) array or sparse array
        The constraints, as for `solve`.
    x : (n,) array
        The solution. A table or an image is read row by row.
    method : str
        One of `METHODS`.

    Returns
    -------
    float
        ω.

    References
    ----------
    .. [1] Tommy Elfving, "On some methods for entropy maximization and matrix scaling" (1980).

    Examples
    --------
    >>> import napari_mart as nm
    >>> round(nm.optimal_omega([[1, 1, 0], [0, 1, 1]], [1, 1, 1]), 4)
    1.0718
    """
    check_options(method, None)
    linearised = _Linearised(A, x, method)
    if method == "newton-cg" or len(linearised.weights) == 0:
        return 1.0
    highest = math.inf if method.endswith("residual") else _HIGHEST_OMEGA
    factor, unit = linearised.factor, 1 / float(linearised.weights.max())
    if linearised.simultaneous:
        # σ = max |1 − ωλ| over the eigenvalues λ of Σ ωᵢPᵢ. The largest is at least 1 / unit.
        largest = (factor(4 * unit) + 1) / (4 * unit)
        smallest = (1 - factor(1 / largest)) * largest
        return min(2 / max(smallest + largest, largest * 2 / _HIGHEST_OMEGA), highest)
    if linearised.two_cyclic:
        return min(unit * min(best_omega(min(factor(unit), 1)), _HIGHEST_OMEGA), highest)
    limit = min(_HIGHEST_OMEGA * unit, highest)
    while limit < highest and factor(limit) < 1 - 1e-6:  # (3.9) is sufficient, but not necessary
        limit = min(1.25 * limit, highest)
    return _minimise(factor, limit)


class _Linearised:
    """A method near the solution: projections Pᵢ on the rows of Â, each relaxed by ω·weightᵢ."""

    def __init__(self, A: Any, x: ArrayLike, method: str) -> None:
        stored = SparseOperator(stored_matrix(A), stretch=False)
        solution = _solution(x, stored.shape[1])
        if method in ("mart", "smart") and not stored.non_negative:
            raise InputError(f"{method} needs A ≥ 0. Use method 'bregman' or 'newton-cg'.")
        # Rows that peak at 1 can be squared without overflow.
        peak, matrix = stored.csr.peak, stored.matrix()
        matrix.data /= np.repeat(peak, np.diff(matrix.indptr))
        squares = matrix.power(2) @ solution
        live = np.flatnonzero(squares > 0)
        matrix, peak, squares = matrix[live], peak[live], squares[live]

        self.weights = np.ones(len(live))  # ωᵢ / ω in Lemma 3
        if method in ("mart", "smart"):
            self.weights = squares / (matrix @ solution) * peak / stored.csr.divisor[live]
        elif method.endswith("residual"):
            self.weights = squares * peak * peak
        self._rows = SparseOperator(matrix * np.sqrt(solution) / np.sqrt(squares)[:, None])
        self._ones = np.ones(len(solution))
        self.simultaneous = method == "smart" or method.startswith("jacobi")
        self.two_cyclic = (
            not self.simultaneous
            and kernels.count_blocks(self._rows.csr, len(solution)) == 2
            and bool(np.ptp(self.weights) <= 1e-12 * self.weights.max())
        )
        self._range = _range_of(self._rows.matrix()) if len(live) <= _DENSE_ROWS else None

    def factor(self, omega: float) -> float:
        """Return the spectral radius of one iteration on the residuals that can occur."""
        checkpoint()
        if len(self.weights) == 0:
            return 0.0
        if self._range is not None:
            images = np.array([self._iterate(vector, omega) for vector in self._range])
            return float(abs(np.linalg.eigvals(images @ self._range.T)).max())
        if self.two_cyclic:  # beyond ω_opt all eigenvalues lie on a circle, and none stands out
            weight = float(self.weights[0])
            return _young(self._estimate(1 / weight), omega * weight)
        return self._estimate(omega)

    def _estimate(self, omega: float) -> float:
        start = self._rows.forward(np.random.default_rng(0).standard_normal(len(self._ones)))
        return _arnoldi(lambda residual: self._iterate(residual, omega), start)

    def _iterate(self, residual: Array, omega: float) -> Array:
        """Take one linear Jacobi or SOR step on equation (3.5), and return the new residual."""
        rows = self._rows
        if self.simultaneous:
            steps = omega * self.weights * residual
        else:
            diagonal = 1 / self.weights
            steps = kernels.sor(rows.csr, rows.order(), self._ones, residual, diagonal, omega, 1)
        return np.asarray(residual - rows.forward(rows.adjoint(steps)))


def _solution(x: ArrayLike, length: int) -> Array:
    solution = finite_array("x", x).astype(np.float64).ravel()
    if len(solution) != length:
        raise InputError(
            f"x must have one value for each of A's {length} columns, but has {len(solution)}."
        )
    if (solution < 0).any():
        raise InputError(f"x must not be negative, but is at index {np.argmin(solution)}.")
    return solution


def _range_of(matrix: Any) -> Array:
    """Return an orthonormal basis of the range of `matrix`, as rows."""
    values, vectors = np.linalg.eigh((matrix @ matrix.T).toarray())
    return np.ascontiguousarray(vectors.T[values > 1e-13 * values.max(initial=0)])


def _young(plain_factor: float, omega: float) -> float:
    """Return the factor of SOR on a two-cyclic matrix, given the one at ω = 1."""
    discriminant = omega**2 * plain_factor - 4 * (omega - 1)
    if discriminant <= 0:
        return omega - 1
    return ((omega * math.sqrt(plain_factor) + math.sqrt(discriminant)) / 2) ** 2


def _arnoldi(iterate: Callable[[Array], Array], start: Array) -> float:
    """Estimate the spectral radius of `iterate`, excluding +1.

    Rounding keeps bringing back the eigenvalue 1 of redundant rows, and ARPACK converges to it.
    Here an estimate counts only as far as its error bound sets it apart from 1.
    """
    most = min(300, max(30, 30_000_000 // len(start)))
    basis, hessenberg = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
    basis[0], best = start / np.linalg.norm(start), (math.inf, 1.0)
    for size in range(1, most + 1):
        vector = iterate(basis[size - 1])
        for _ in range(2):  # the second pass restores orthogonality
            overlap = basis[:size] @ vector
            vector -= overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = rest = float(np.linalg.norm(vector))
        exhausted = rest < 1e-12
        if exhausted or size % (10 if size < 100 else 50) == 0:
            values, vectors = np.linalg.eig(hessenberg[:size, :size])
            top = np.argmax(np.where(abs(values - 1) > 1e-11, abs(values), -1))
            doubt = rest * abs(vectors[-1, top]) / max(abs(values[top] - 1), 1e-11)
            best = min(best, (doubt, float(abs(values[top]))))
            if exhausted or doubt < 1e-6:
                break
        basis[size] = vector / rest
    return best[1]


def _minimise(factor: Callable[[float], float], limit: float) -> float:
    """Find the lowest of the dips that σ(ω) may have between 0 and `limit`."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(0, limit, 13)
    best = 1 + int(np.argmin([factor(omega) for omega in grid[1:-1]]))
    bounds, options = (grid[best - 1], grid[best + 1]), {"xatol": 1e-5 * limit}
    found = minimize_scalar(factor, bounds=bounds, method="bounded", options=options)
    return float(found.x if found.fun <= factor(grid[best]) else grid[best])
