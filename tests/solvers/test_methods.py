"""One suite for all ten methods."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator
from scipy.special import kl_div

import napari_mart as nm

every_method = pytest.mark.parametrize("method", nm.METHODS)
SIGNED_METHODS = [method for method in nm.METHODS if "mart" not in method]


def feasible(seed, rows=4, columns=9, shift=0.0):
    rng = np.random.default_rng(seed)
    A = (rng.random((rows, columns)) - shift) * (rng.random((rows, columns)) < 0.6)
    A[:, :rows] += np.eye(rows)
    return A, A @ rng.uniform(0.5, 2, columns), rng.uniform(0.5, 2, columns)


def margins(size):
    """The row sums and then the column sums of a square table."""
    return np.vstack([np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))])


def assert_optimal(result, A, b, prior):
    """The Kuhn-Tucker conditions (2.1), which are sufficient."""
    assert result.converged
    assert np.linalg.norm(A @ result.x - b) <= 1e-9 * np.linalg.norm(b)
    exponent = np.log(result.x / prior)
    assert_allclose(A.T @ np.linalg.lstsq(A.T, exponent)[0], exponent, atol=1e-9)
    assert_allclose(A.T @ result.dual, exponent, atol=1e-9)


@every_method
def test_golden_ratio(method):
    phi = (5**0.5 - 1) / 2
    result = nm.solve([[1, 1, 0], [0, 1, 1]], [1, 1], method=method, tol=1e-10)
    assert_allclose(result.x, [phi, phi**2, phi])


@every_method
def test_the_papers_literal_objective_is_a_prior_of_one_over_e(method):
    result = nm.solve([[1, 2]], [3], prior=np.full(2, 1 / np.e), method=method, tol=1e-10)
    assert_allclose(result.x, [0.656547, 1.171726], atol=1e-6)


@every_method
@given(seed=st.integers(0, 10**6), rows=st.integers(1, 5), size=st.sampled_from([0.01, 1, 30]))
def test_random_problems(method, seed, rows, size):
    A, b, prior = feasible(seed, rows)
    A, b = A * size, b * size
    assert_optimal(nm.solve(A, b, prior=prior, method=method, tol=1e-9), A, b, prior)


@pytest.mark.parametrize("method", SIGNED_METHODS)
@given(seed=st.integers(0, 10**6))
def test_random_problems_of_any_sign(method, seed):
    A, b, prior = feasible(seed, shift=0.5)
    sparse = scipy.sparse.coo_matrix(A)
    assert_optimal(nm.solve(sparse, b, prior=prior, method=method, tol=1e-9), A, b, prior)


@every_method
@given(seed=st.integers(0, 10**6))
def test_tuned_omega_converges_from_a_far_start(method, seed):
    A, b, prior = feasible(seed)
    prior = prior**6
    assert_optimal(nm.solve(A, b, prior=prior, method=method, omega="auto", tol=1e-9), A, b, prior)


@every_method
def test_agrees_with_a_general_optimiser(method):
    A, b, prior = feasible(1)
    peer = scipy.optimize.minimize(
        lambda x: kl_div(x, prior).sum(),
        prior,
        jac=lambda x: np.log(x / prior),
        constraints=scipy.optimize.LinearConstraint(A, b, b),
        bounds=[(1e-9, None)] * len(prior),
        tol=1e-15,
    )
    result = nm.solve(A, b, prior=prior, method=method, tol=1e-10)
    assert_allclose(result.x, peer.x, atol=1e-6)
    assert result.history["entropy"][-1] == pytest.approx(-peer.fun)


def step_of(method, row, target, x):
    """λ as the paper defines it, in equations (2.8) and (2.9)."""
    if "mart" in method:
        return np.log(target / (row @ x))
    if "residual" in method:
        return target - row @ x
    if "newton" in method:
        return (target - row @ x) / (row**2 @ x)
    return scipy.optimize.brentq(lambda t: row @ (x * np.exp(row * t)) - target, -9, 9, xtol=1e-15)


@pytest.mark.parametrize("method", nm.METHODS[:8])
def test_one_sweep_follows_the_paper(method):
    A, b, prior = feasible(2)
    A, b, x, omega = A / 2, b / 2, prior.copy(), 0.3
    for row, target in zip(A, b, strict=True):
        seen = prior if method.startswith(("jacobi", "smart")) else x
        x = x * np.exp(omega * step_of(method, row, target, seen) * row)
    result = nm.solve(A, b, prior=prior, method=method, omega=omega, tol=0, max_iter=1)
    assert_allclose(result.x, x, rtol=1e-12)


def test_mart_and_bregman_coincide_on_zero_one_rows():
    b, prior = [1, 2, 3, 2, 2, 2], np.arange(1.0, 10)
    mart, bregman = (
        nm.solve(margins(3), b, prior=prior, method=method, omega=1.4, tol=0, max_iter=3).x
        for method in ("mart", "bregman")
    )
    assert_allclose(mart, bregman, rtol=1e-13)


@pytest.mark.parametrize(("omega", "sweeps"), [(1, 2586), (1.9, 138)])
def test_sweeps_on_the_papers_matrix_c(omega, sweeps):
    C = np.array([[1e2, 1e2, 0], [1e2, 1e4, 1], [0, 1, 1e2]]).ravel()
    run = {"prior": C, "criterion": "current"}
    assert nm.solve(margins(3), np.ones(6), omega=omega, **run).iterations == sweeps
    assert nm.solve(margins(3), np.ones(6), omega="auto", **run).iterations < 250


def test_tuning_gives_up_an_omega_that_is_slower():
    rng = np.random.default_rng(0)
    A = rng.random((6, 15))  # far from two blocks: the formula of Remark 5 runs away here
    b = A @ rng.random(15)
    plain, tuned = (nm.solve(A, b, method="bregman", omega=o, tol=1e-9) for o in (1, "auto"))
    assert tuned.iterations < 1.5 * plain.iterations


@every_method
def test_resume_continues_the_run(method):
    A, b, prior = feasible(3)
    run = {"prior": prior, "method": method, "tol": 0}
    halfway = nm.solve(A, b, max_iter=2, **run)
    assert not halfway.converged
    resumed = nm.solve(A, b, max_iter=2, resume=halfway, **run)
    assert_allclose(resumed.x, nm.solve(A, b, max_iter=4, **run).x, rtol=1e-9)


def test_row_orders():
    A, b, prior = feasible(4)
    order, once = [2, 0, 3, 1], {"prior": prior, "tol": 0, "max_iter": 1}
    assert_allclose(nm.solve(A, b, order=order, **once).x, nm.solve(A[order], b[order], **once).x)
    first, again = (nm.solve(A, b, prior=prior, order="random", tol=1e-9) for _ in range(2))
    assert_array_equal(first.x, again.x)
    assert_optimal(first, A, b, prior)
    assert first.history["residual"][2] != nm.solve(A, b, prior=prior).history["residual"][2]


def test_newton_cg_needs_products_only():
    A, b, prior = feasible(5, shift=0.5)
    result = nm.solve(aslinearoperator(A), b, prior=prior, method="newton-cg", tol=1e-9)
    assert_optimal(result, A, b, prior)
    assert result.inner_iterations >= result.iterations


@pytest.mark.parametrize("method", ["mart", "newton-cg"])
def test_the_tolerant_fit_minimises_its_objective(method):
    A, b, prior = feasible(6)
    A, b = np.vstack([A, A[0], np.zeros(9)]), np.append(b, [-0.3, 1])  # three ways to be infeasible
    noise = np.linspace(0.1, 0.5, len(b))
    peer = scipy.optimize.minimize(
        lambda x: kl_div(x, prior).sum() + ((A @ x - b) ** 2 / noise).sum() / 2,
        prior,
        jac=lambda x: np.log(x / prior) + A.T @ ((A @ x - b) / noise),
        bounds=[(1e-12, None)] * 9,
        tol=1e-15,
    )
    result = nm.solve(A, b, prior=prior, noise=noise, method=method, tol=1e-10)
    assert_allclose(result.x, peer.x, atol=1e-6)
    assert_allclose(A @ result.x + noise * result.dual, b, atol=1e-8)


@every_method
def test_inputs_stay_as_they_are(method):
    A, b, prior = feasible(7)
    sparse = scipy.sparse.csr_array(A)
    for array in (sparse.data, sparse.indices, b, prior):
        array.flags.writeable = False
    assert nm.solve(sparse, b, prior=prior, method=method, max_iter=5000.0).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "art"}, "one of 'mart', 'residual'"),
        ({"omega": 2.5}, "0 < omega < 2"),
        ({"omega": "fast"}, "0 < omega < 2"),
        ({"omega": 1.5, "method": "newton-cg"}, "own step length"),
        ({"max_iter": 2.5}, "whole number"),
        ({"tol": -1}, "at least 0"),
        ({"b": [1, 2, 3]}, "A's 2 rows"),
        ({"b": [1, np.nan]}, "index 1"),
        ({"prior": [1, -1]}, "negative"),
        ({"A": [[1, -1], [0, 1]]}, "needs A ≥ 0"),
        ({"A": [[1j, 1], [0, 1]]}, "real numbers"),
        ({"A": [1, 1]}, "must be a matrix"),
        ({"A": aslinearoperator(np.eye(2))}, "needs the entries"),
        ({"noise": 0.1, "method": "smart"}, "does not take noise"),
        ({"order": [0, 0]}, "every row"),
        ({"inner_steps": 3}, "belongs to newton"),
        ({"resume": np.zeros(2)}, "earlier result"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(nm.InputError, match=message):
        nm.solve(**{"A": np.eye(2), "b": [1, 2]} | change)
