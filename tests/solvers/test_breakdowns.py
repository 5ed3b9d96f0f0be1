"""Where the plain methods break, each must give the right answer or name the rows in conflict."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm

every_method = pytest.mark.parametrize("method", nm.METHODS)


def margins(size):
    return np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])


@every_method
def test_zero_targets_and_zero_priors_give_exact_zeros(method):
    A, prior = np.array([[1, 1, 0, 0], [0, 1, 1, 1]]), np.array([1, 1, 0, 1])
    result = nm.solve(A, [0, 2], prior=prior, method=method, tol=1e-10)
    assert_allclose(result.x, [0, 0, 0, 2])
    assert_allclose(prior * np.exp(A.T @ result.dual), result.x)
    reopened = nm.solve(A, [2, 2], prior=prior, method=method, resume=result, tol=1e-10)
    assert_allclose(reopened.x, [1, 1, 0, 1])


def test_zeros_spread_through_rows_of_both_signs():
    result = nm.solve([[1, 0, 0], [1, -1, 0], [1, 1, 1]], [0, 0, 3], method="bregman")
    assert_allclose(result.x, [0, 0, 3])


def test_all_targets_zero():
    assert_array_equal(nm.solve(margins(2), np.zeros(4)).x, 0)
    assert_allclose(nm.solve([[1, -1]], [0], prior=[1, 4], method="bregman").x, [2, 2])


@every_method
def test_a_solution_on_the_boundary(method):
    result = nm.solve(margins(2), np.ones(4), prior=[1, 1, 0, 1], method=method)
    assert result.converged
    assert result.iterations < 100
    assert_allclose(result.x, [1, 0, 0, 1], atol=2e-6)


@every_method
@pytest.mark.parametrize(
    ("A", "b", "prior", "conflicts"),
    [
        ([[1, 1], [1, 0], [0, 1]], [0, 1, 0], None, [[0, 1]]),
        ([[1, 1], [0, 1]], [1, -1], None, [[1]]),
        ([[1, 1], [0, 0]], [1, 1], None, [[1]]),
        (margins(3), np.ones(6), [1, 1, 1, 1, 0, 0, 1, 0, 0], [[0, 4, 5], [1, 2, 3]]),
        (margins(2), [50, 50, 50, 51], None, [[0, 1, 2, 3]]),
    ],
)
def test_conflicts_are_named(method, A, b, prior, conflicts):
    with pytest.raises(nm.InfeasibleError) as caught:
        nm.solve(A, b, prior=prior, method=method)
    assert caught.value.rows in conflicts
    assert pickle.loads(pickle.dumps(caught.value)).rows == caught.value.rows


@every_method
@pytest.mark.parametrize("size", [1e-30, 1e30])
@pytest.mark.parametrize("scaled_prior", [False, True])
def test_extreme_values(method, size, scaled_prior):
    prior = np.full(4, size if scaled_prior else 1.0)
    result = nm.solve(margins(2), np.array([1, 3, 2, 2]) * size, prior=prior, method=method)
    assert result.converged
    assert_allclose(result.x / size, [0.5, 0.5, 1.5, 1.5], rtol=1e-4)


def test_a_given_omega_that_overflows_keeps_the_last_finite_iterate():
    with pytest.warns(nm.ConvergenceWarning, match="overflow"):
        result = nm.solve(margins(2), [900, 900, 900, 900], method="residual", omega=1)
    assert not result.converged
    assert np.isfinite(result.x).all()
    assert result.warnings == [result.reason]


@every_method
def test_max_iter_is_never_success(method):
    C = np.array([[1e2, 1e2, 0], [1e2, 1e4, 1], [0, 1, 1e2]]).ravel()
    with pytest.warns(nm.ConvergenceWarning, match="max_iter"):
        result = nm.solve(margins(3), np.ones(6), prior=C, method=method, max_iter=3)
    assert (result.converged, result.iterations) == (False, 3)
    residual = np.linalg.norm(margins(3) @ result.x - 1) / 6**0.5
    assert result.history["residual"][-1] == pytest.approx(residual)


@pytest.mark.parametrize("method", ["mart", "newton-cg"])
def test_a_tolerance_below_rounding_ends_honestly(method):
    rng = np.random.default_rng(0)
    A = rng.random((30, 200))
    with pytest.warns(nm.ConvergenceWarning):
        result = nm.solve(A, A @ rng.random(200), method=method, tol=1e-30, max_iter=2000)
    assert result.history["residual"][-1] < 1e-12


@pytest.mark.parametrize("method", ["bregman", "sor-newton", "residual", "newton-cg"])
def test_with_zero_targets_the_residual_is_judged_by_the_present_x(method):
    result = nm.solve([[1, -1]], [0], prior=[1e8, 1e-8], method=method)
    assert_allclose(result.x, 1, rtol=1e-5)


def test_a_tiny_entry_is_no_conflict():
    with pytest.warns(nm.ConvergenceWarning):
        result = nm.solve([[1, 1e-9], [1, 0]], [2, 1], max_iter=200)
    assert result.iterations == 200


def test_a_row_that_is_all_but_switched_off():
    assert_allclose(nm.solve([[1, 1], [1, 0]], [2, 5], noise=[0, 1e17], max_iter=9).x, 1)


def test_small_types_do_not_wrap_or_overflow():
    twice = scipy.sparse.coo_array((np.uint8([200, 200]), ([0, 0], [0, 0])))
    assert_allclose(nm.solve(twice, [800]).x, 2)
    assert_allclose(nm.solve([[1e-10]], np.float32([1e30])).x, 1e40, rtol=1e-6)
