import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.paper import transportation_constraints

both_forms = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])


@pytest.mark.parametrize("size", [2, 8, 100])
@pytest.mark.parametrize("omega", ["auto", 1])
def test_a_triangle_scales_to_the_identity(size, omega):
    M = np.triu(np.ones((size, size)))
    result = nm.scale_matrix(M, omega=omega)
    assert result.converged
    assert_allclose(result.x, np.eye(size), rtol=1e-6)
    assert result.settings["forced_zeros"] == size * (size - 1) // 2
    assert np.isfinite([result.row_scale, result.col_scale]).all()


def test_a_run_that_ends_as_the_zeros_are_found_returns_a_scaled_table():
    with pytest.warns(nm.ConvergenceWarning):
        result = nm.scale_matrix([[5, 5], [0, 5]], row_sums=3, col_sums=3, omega=1, max_iter=64)
    assert_allclose(result.x, 3 * np.eye(2))


def test_the_scales_alone_suppress_the_forced_zeros():
    M = np.triu(np.ones((8, 8)))
    result = nm.scale_matrix(M)
    assert_allclose(result.row_scale[:, None] * M * result.col_scale, result.x, atol=1e-12)


@pytest.mark.parametrize("unit", [1, 1e12, 1e-12])
def test_sums_that_are_tight_only_up_to_rounding(unit):
    sums = {"row_sums": np.array([0.1, 0.2, 0.7]) * unit, "col_sums": np.array([0.3, 0.7]) * unit}
    result = nm.scale_matrix([[1, 0], [1, 0], [1, 1]], **sums, tol=1e-12)
    assert_allclose(result.x / unit, [[0.1, 0], [0.2, 0], [0, 0.7]])


def test_a_tiny_target_is_not_taken_for_a_forced_zero():
    M = [[1, 1], [0, 1], [0, 1]]
    x = nm.scale_matrix(M, row_sums=[1, 1, 1e-20], col_sums=[1, 1]).x
    assert_allclose(x, [[1, 0], [0, 1], [0, 1e-20]], rtol=1e-5)


@both_forms
def test_a_conflict_names_its_rows(form):
    with pytest.raises(nm.InfeasibleError, match=r"rows 1, 2 must hold 2 .* column 0") as caught:
        nm.scale_matrix(form([[1, 1, 1], [1, 0, 0], [1, 0, 0]]))
    assert caught.value.rows == [1, 2, 3]


def test_the_shorter_side_of_a_conflict_is_named():
    M = np.ones((50, 50))
    M[1:, :2] = 0
    with pytest.raises(nm.InfeasibleError, match=r"columns 0, 1 must hold 2 .* row 0,") as caught:
        nm.scale_matrix(M)
    assert caught.value.rows == [0, 50, 51]


@both_forms
def test_an_empty_row_with_a_target(form):
    with pytest.raises(nm.InfeasibleError, match="row 1 is positive") as caught:
        nm.scale_matrix(form([[1, 1], [0, 0]]))
    assert caught.value.rows == [1]
    with pytest.raises(nm.InfeasibleError, match="zero target of column 0") as caught:
        nm.scale_matrix(form([[1, 1], [1, 0]]), col_sums=[0, 2])
    assert caught.value.rows == [1, 2]


def test_totals_that_differ():
    with pytest.raises(nm.InfeasibleError, match=r"is 100, .* is 101\."):
        nm.scale_matrix(np.ones((2, 2)), row_sums=[50, 50], col_sums=[50, 51])


def test_a_gap_of_rounding_size_is_absorbed_and_reported_only_beyond_tol():
    sums = {"row_sums": [1, 2], "col_sums": [2, 1 + 1e-7]}
    assert nm.scale_matrix([[1, 2], [3, 4]], **sums).converged
    with pytest.warns(nm.DataWarning, match="scaled to their mean"):
        result = nm.scale_matrix([[1, 2], [3, 4]], **sums, tol=1e-12)
    assert result.converged
    assert len(result.warnings) == 1


@settings(max_examples=60)
@given(seed=st.integers(0, 10**6))
def test_agreement_with_linear_programming(seed):
    """Small whole sums on a thin pattern are often tight, or in conflict."""
    from scipy.optimize import linprog

    rng = np.random.default_rng(seed)
    m, n = rng.integers(2, 6, 2)
    M = rng.uniform(0.5, 2, (m, n)) * (rng.random((m, n)) < 0.65)
    table = (rng.random((m, n)) < np.where(M > 0, 0.5, 0.15)) / 3
    sums = {"row_sums": table.sum(axis=1), "col_sums": table.sum(axis=0), "tol": 1e-10}
    A, b = transportation_constraints(m, n), np.append(sums["row_sums"], sums["col_sums"])
    bounds = [(0, None if entry else 0) for entry in M.ravel()]

    def largest(entry, rows=slice(None)):
        return linprog(-np.eye(m * n)[entry], A_eq=A[rows], b_eq=b[rows], bounds=bounds)

    if largest(0).success:
        possible = [-largest(entry).fun > 1e-9 for entry in range(m * n)]
        x = nm.scale_matrix(M, **sums).x.ravel()
        assert_array_equal(x > 0, possible)
        assert_allclose(A @ x, b, atol=1e-9)
    else:
        with pytest.raises(nm.InfeasibleError) as caught:
            nm.scale_matrix(M, **sums)
        assert largest(0, caught.value.rows).status == 2  # the named ones conflict by themselves
