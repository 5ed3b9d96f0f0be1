import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import napari_mart as nm
from napari_mart.paper import MATRICES, picture_model, transportation_constraints
from napari_mart.solvers import theory

LINEAR = [method for method in nm.METHODS if method != "newton-cg"]
TABLE = transportation_constraints(3, 3)


def weighted_problem(size=1.0):
    """Overlapping rows with entries up to 3·size, one of them redundant, and a solution."""
    rng = np.random.default_rng(1)
    A = rng.uniform(0.2, 1, (6, 12)) * (rng.random((6, 12)) < 0.7) * rng.uniform(0.3, 3, (6, 1))
    A = np.vstack([A, A[0] + A[1]]) * size
    return A, np.exp(A.T @ rng.normal(0, 0.05 / size, 7)) * 5


def measured_factor(A, x, **options):
    """Fit the decay of the residual over the second half of a run."""
    start = x * np.exp(A.T @ np.random.default_rng(0).normal(0, 0.05 / A.max(), len(A)))
    residual = nm.solve(A, A @ x, prior=start, tol=1e-13, **options).history["residual"]
    late = np.log(residual[len(residual) // 2 :])
    return np.exp(np.polyfit(np.arange(len(late)), late, 1)[0])


@pytest.mark.parametrize("share", [0.4, 0.8])
@pytest.mark.parametrize("size", [0.2, 1.0])
@pytest.mark.parametrize("method", LINEAR)
def test_the_rate_of_a_run_is_the_predicted_one(method, size, share):
    A, x = weighted_problem(size)
    options = {"method": method, "omega": share * nm.optimal_omega(A, x, method=method)}
    predicted, measured = nm.convergence_factor(A, x, **options), measured_factor(A, x, **options)
    assert measured == pytest.approx(predicted, rel=0.05)
    assert np.log(measured) == pytest.approx(np.log(predicted), rel=0.1)  # the sweeps needed


@pytest.mark.parametrize("method", LINEAR)
def test_no_omega_beats_the_optimal_one(method):
    A, x = weighted_problem()
    best = nm.optimal_omega(A, x, method=method)
    others = [omega for omega in best * np.linspace(0.1, 1.5, 40) if omega < 2]
    lowest = min(nm.convergence_factor(A, x, method=method, omega=omega) for omega in others)
    assert nm.convergence_factor(A, x, method=method, omega=best) <= lowest + 1e-4


def test_lemma_3_by_the_product_of_projections():
    A, x = weighted_problem()
    A = A / A.max(axis=1, keepdims=True).clip(min=1)
    rows, product = A * np.sqrt(x), np.eye(len(x))
    for row, total in zip(rows, A @ x, strict=True):
        product -= 1.3 / total * np.outer(row, row @ product)
    expected = abs(np.linalg.eigvals(product @ np.linalg.pinv(rows) @ rows)).max()
    assert nm.convergence_factor(A, x, omega=1.3) == pytest.approx(expected)


def test_the_newton_methods():
    A, x = weighted_problem()
    sigma = nm.convergence_factor(A, x, method="bregman")
    assert nm.convergence_factor(A, x, method="sor-newton") == pytest.approx(sigma)
    assert nm.convergence_factor(A, x, method="newton-sor", inner_steps=3) == pytest.approx(
        sigma**3
    )
    assert nm.convergence_factor(A, x, method="newton-cg") == 0


@pytest.fixture
def table():
    """A scaled table, and cos Ψ as the second singular value of it (Lemma 4)."""
    x = nm.scale_matrix(MATRICES["C"], tol=1e-13).x
    return x, np.linalg.svd(x, compute_uv=False)[1]


def test_lemma_5_for_mart(table):
    x, cosine = table
    best = nm.optimal_omega(TABLE, x)
    assert nm.convergence_factor(TABLE, x) == pytest.approx(cosine**2)
    assert cosine**2 == pytest.approx(0.99715196)
    assert best == pytest.approx(2 / (1 + np.sqrt(1 - cosine**2)))
    assert nm.convergence_factor(TABLE, x, omega=best) == pytest.approx(best - 1, abs=1e-6)


def test_lemma_5_for_smart_is_misprinted(table):
    x, cosine = table
    assert nm.convergence_factor(TABLE, x, method="smart") == pytest.approx(1)
    with pytest.warns(nm.ConvergenceWarning):  # the total swings between two values
        nm.solve(TABLE, np.ones(6), method="smart", omega=1, max_iter=50)
    best = nm.optimal_omega(TABLE, x, method="smart")
    assert best == pytest.approx(2 / (3 - cosine))
    sigma = nm.convergence_factor(TABLE, x, method="smart", omega=best)
    assert sigma == pytest.approx((1 + cosine) / (3 - cosine))


@pytest.mark.parametrize(("dropped", "sigma"), [([], 0), ([3], 3 / 4), ([9], 5 / 6)])
def test_lemma_6(dropped, sigma):
    A = transportation_constraints(4, 6)[np.delete(np.arange(10), dropped)]
    assert nm.convergence_factor(A, np.ones(24)) == pytest.approx(sigma, abs=1e-12)


@pytest.mark.parametrize("problem", ["three views", "two views", "weights"])
@pytest.mark.parametrize(
    ("method", "omega"),
    [("mart", 1.0), ("mart", 1.6), ("bregman", 0.5), ("smart", 0.3), ("smart", 1.5)],
)
def test_the_matrix_free_estimate_agrees_with_all_eigenvalues(problem, method, omega, monkeypatch):
    rng = np.random.default_rng(0)
    A = {
        "three views": picture_model()[0],
        "two views": transportation_constraints(60, 40),
        "weights": scipy.sparse.random_array((350, 200), density=0.05, rng=rng),
    }[problem]
    x = rng.lognormal(size=A.shape[1])
    exact = nm.convergence_factor(A, x, method=method, omega=omega)
    monkeypatch.setattr(theory, "_DENSE_ROWS", 0)
    assert nm.convergence_factor(A, x, method=method, omega=omega) == pytest.approx(exact, rel=1e-4)


def test_a_large_table_against_its_singular_values():
    points = np.random.default_rng(0).random((2, 400))
    x = nm.scale_matrix(np.exp(-abs(points[0][:, None] - points[1]) / 0.05), tol=1e-11).x
    sigma = nm.convergence_factor(transportation_constraints(400, 400), x)
    assert_allclose(sigma, np.linalg.svd(x, compute_uv=False)[1] ** 2, rtol=1e-8)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_units_empty_rows_and_zeros_of_x_do_not_matter(size):
    A, x = weighted_problem()
    padded = np.pad(A, (0, 1), constant_values=0)
    padded[-1, -1] = 1
    sigma = nm.convergence_factor(padded * size, np.append(x * size, 0), method="bregman")
    assert sigma == pytest.approx(nm.convergence_factor(A, x, method="bregman"))
    assert nm.convergence_factor(A, 0 * x) == 0


@pytest.mark.parametrize(
    ("A", "x", "options", "message"),
    [
        ([[1, 1]], [1], {}, "2 columns"),
        ([[1, 1]], [1, -1], {}, "negative"),
        ([[1, -1]], [1, 1], {}, "A ≥ 0"),
        ([[1, 1]], [1, 1], {"omega": 2.5}, "omega < 2"),
        ([[1, 1]], [1, 1], {"omega": "auto"}, "finite number"),
        ([[1, 1]], [1, 1], {"method": "art"}, "'mart'"),
    ],
)
def test_bad_input(A, x, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.convergence_factor(A, x, **options)
