import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import napari_mart as nm
from napari_mart.paper import MATRICES, transportation_constraints

C = MATRICES["C"]
both_forms = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])


def dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def known_problem(seed, shape=(7, 5), density=0.7):
    """A matrix, the sums of a scaled copy, and that copy, which is the only solution."""
    rng = np.random.default_rng(seed)
    M = rng.uniform(0.1, 1, shape) * (rng.random(shape) < density)
    x = rng.lognormal(size=(shape[0], 1)) * M * rng.lognormal(size=shape[1])
    return M, {"row_sums": x.sum(axis=1), "col_sums": x.sum(axis=0)}, x


@both_forms
@given(seed=st.integers(0, 10**6), shape=st.tuples(st.integers(1, 9), st.integers(1, 9)))
def test_a_known_scaling_is_recovered(form, seed, shape):
    M, sums, x = known_problem(seed, shape)
    result = nm.scale_matrix(form(M), **sums, tol=1e-11)
    assert result.converged
    assert_allclose(dense(result.x), x, rtol=1e-6)
    assert_allclose(result.row_scale[:, None] * M * result.col_scale, dense(result.x), rtol=1e-12)


def test_the_limit_of_c():
    a, b = 0.090865782667, 0.000952531687
    limit = [[0.909134217333, a, 0], [a, 0.908181685646, b], [0, b, 0.999047468313]]
    assert_allclose(nm.scale_matrix(C, tol=1e-13).x, limit, atol=1e-11)


@pytest.mark.parametrize(("omega", "sweeps"), [(1, 2586), (1.9, 138)])
def test_the_sweeps_of_table_2(omega, sweeps):
    assert nm.scale_matrix(C, omega=omega, criterion="current").iterations == sweeps


@both_forms
@pytest.mark.parametrize("criterion", ["residual", "current"])
def test_the_iterates_are_those_of_solve(form, criterion):
    M, sums, _ = known_problem(0, density=1)
    options = {"omega": 1.3, "tol": 0, "max_iter": 6, "criterion": criterion}
    A, b = transportation_constraints(*M.shape), np.concatenate([*sums.values()])
    ours = nm.scale_matrix(form(M), **sums, **options)
    general = nm.solve(A, b, prior=M.ravel(), **options)
    assert_allclose(dense(ours.x).ravel(), general.x)
    assert_allclose(ours.history["residual"], general.history["residual"])
    assert_allclose(M.ravel() * np.exp(A.T @ ours.dual), general.x)
    assert_allclose(ours.history["entropy"][-1], -scipy.special.kl_div(dense(ours.x), M).sum())


def steep_kernel(points=300):
    rng = np.random.default_rng(0)
    return cdist(rng.random((points, 2)), rng.random((points, 2)))


def test_tuning_comes_near_the_optimal_omega():
    kernel = np.exp(-steep_kernel() / 0.01)
    tuned, plain = (nm.scale_matrix(kernel, omega=omega, tol=1e-8) for omega in ("auto", 1))
    best = nm.optimal_omega(transportation_constraints(*kernel.shape), tuned.x)
    assert tuned.settings["omega"] == pytest.approx(best, abs=0.03)
    assert 10 * tuned.iterations < plain.iterations


def test_agreement_with_pot():
    ot = pytest.importorskip("ot")
    cost, sums = steep_kernel(50), np.full(50, 0.02)
    ours = nm.scale_matrix(np.exp(-cost / 0.05), row_sums=sums, col_sums=sums, tol=1e-12)
    assert_allclose(ours.x, ot.sinkhorn(sums, sums, cost, 0.05, stopThr=1e-13), rtol=1e-8)


@both_forms
@pytest.mark.parametrize("size", [1e-300, 1e-30, 1, 1e30, 1e300])
@pytest.mark.parametrize("total", [1e-300, 1e-30, 1e15, 1e300])
def test_any_magnitude(form, size, total):
    M, sums, x = known_problem(1)
    sums = {name: value * total for name, value in sums.items()}
    result = nm.scale_matrix(form(M * size), **sums, tol=1e-10)
    assert_allclose(dense(result.x) / total, x, rtol=1e-7)
    assert np.isfinite(result.history["entropy"]).all()


def test_rows_and_columns_of_wildly_different_size():
    M, sums, x = known_problem(2)
    M = M * np.logspace(-150, 150, 7)[:, None] * np.logspace(150, -150, 5)
    assert_allclose(nm.scale_matrix(M, **sums, tol=1e-10).x, x, rtol=1e-7)


@pytest.mark.parametrize("tiny", [1e-30, 1e-300, 1e-320])
def test_a_tiny_entry_that_must_grow(tiny):
    sums = {"row_sums": [1, 1.001], "col_sums": [1.001, 1]}
    result = nm.scale_matrix([[1, tiny], [tiny, 1]], **sums, tol=1e-9)
    assert_allclose(result.x, [[1, 0], [0.001, 1]], atol=1e-8)


def test_a_kernel_that_underflows_keeps_its_zeros():
    points = np.linspace(0, 1, 40)
    kernel = np.exp(-((points[:, None] - points) ** 2) / 1e-3)
    result = nm.scale_matrix(kernel, row_sums=1 + points, col_sums=2 - points)
    assert (kernel == 0).any()
    assert not result.x[kernel == 0].any()
    assert_allclose(result.x.sum(axis=0), 2 - points, atol=2e-5)


@both_forms
def test_zero_targets_give_exact_zeros(form):
    result = nm.scale_matrix(form(np.ones((3, 3))), row_sums=[2, 0, 2], col_sums=[0, 1, 3])
    assert_allclose(dense(result.x), [[0, 0.5, 1.5], [0, 0, 0], [0, 0.5, 1.5]], atol=0)
    assert result.row_scale[1] == result.col_scale[0] == 0
    assert not dense(nm.scale_matrix(form(np.eye(2)), row_sums=0, col_sums=0).x).any()


@pytest.mark.parametrize("name", ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("family", ["array", "matrix"])
def test_sparse_keeps_its_class(name, family):
    M = getattr(scipy.sparse, f"{name}_{family}")(C)
    x = nm.scale_matrix(M).x
    assert type(x) is type(M)
    assert_allclose(x.toarray(), nm.scale_matrix(C).x, atol=1e-9)


def test_repeated_unsorted_and_stored_zero_entries_are_left_as_they_are():
    parts = [1.0, 3, -2, 0, 1], [1, 0, 0, 0, 1], [0, 3, 5]
    M = scipy.sparse.csr_array(parts)
    result = nm.scale_matrix(M)
    assert_allclose(result.x.toarray(), np.eye(2))
    for array, original in zip((M.data, M.indices, M.indptr), parts, strict=True):
        assert_array_equal(array, original)


def test_the_result_shares_nothing_with_the_input():
    M = scipy.sparse.eye_array(3, format="csr")
    x = nm.scale_matrix(M).x
    assert not np.shares_memory(x.indices, M.indices)
    assert not np.shares_memory(x.data, M.data)


@pytest.mark.parametrize("dtype", ["u2", "f2", ">f8", "f4"])
def test_any_array_type(dtype):
    M = np.asfortranarray(C, dtype)
    M.flags.writeable = False
    x = nm.scale_matrix(M).x
    assert x.dtype == (np.float32 if dtype == "f4" else np.float64)
    assert_allclose(x, nm.scale_matrix(C).x, atol=1e-6)


def test_a_side_left_out_shares_the_total():
    x = nm.scale_matrix(np.arange(1, 7).reshape(2, 3), row_sums=[1, 5]).x
    assert_allclose(x.sum(axis=0), 2, rtol=1e-5)


def test_a_run_that_is_cut_short_says_so():
    with pytest.warns(nm.ConvergenceWarning, match="omega='auto'"):
        result = nm.scale_matrix(C, omega=1, max_iter=100)
    assert not result.converged


@both_forms
def test_small_sums_that_the_residual_hides_are_named(form):
    M, sums = form([[1, 0, 0], [0, 1, 1], [0, 1e-2, 1]]), [1e7, 1, 1]
    with pytest.warns(nm.DataWarning, match="rows 1, 2 is more than 1% off"):
        assert nm.scale_matrix(M, row_sums=sums, col_sums=sums).warnings
    x = nm.scale_matrix(M, row_sums=sums, col_sums=sums, tol=1e-13).x
    assert_allclose(dense(x)[1:, 1:], np.array([[10, 1], [1, 10]]) / 11, atol=1e-5)


def test_a_tolerance_below_rounding_ends_soon():
    M, sums, _ = known_problem(3, (40, 40))
    with pytest.warns(nm.ConvergenceWarning):
        assert nm.scale_matrix(M, **sums, tol=1e-20).iterations < 1000


def test_a_reckless_omega_leaves_finite_numbers():
    M = np.exp(20 * np.random.default_rng(0).standard_normal((9, 9)))
    with pytest.warns(nm.ConvergenceWarning):
        result = nm.scale_matrix(M, omega=1.999, max_iter=300)
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(
    ("M", "options", "message"),
    [
        ([[1, -1], [1, 1]], {}, "negative.*row 0, column 1"),
        (scipy.sparse.csr_array([[1, 0], [np.nan, 1]]), {}, "NaN.*row 1, column 0"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 4), {}, "masked"),
        ([[1j, 1], [1, 1]], {}, "real numbers"),
        ([1, 2], {}, "must be a matrix"),
        (np.ones((2, 3)), {}, "cannot be doubly stochastic"),
        (np.ones((2, 3)), {"row_sums": [1, 1, 1]}, "each of the 2 rows"),
        (C, {"col_sums": [1, -1, 3]}, "negative.*column 1"),
        (C, {"omega": 2.5}, "0 < omega < 2"),
        (C, {"criterion": "x"}, "'residual', 'current'"),
    ],
)
def test_bad_input(M, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.scale_matrix(M, **options)


@pytest.mark.filterwarnings("ignore:The scales have run away")
def test_a_sparse_matrix_with_forced_zeros_needs_under_four_times_its_memory():
    size = 30_000
    M = scipy.sparse.random_array((size, size), density=9 / size, rng=0, format="csr")
    M += scipy.sparse.eye_array(size, format="csr")
    nm.scale_matrix(scipy.sparse.csr_array([[1.0, 1], [0, 1]]))  # compiling takes memory too
    tracemalloc.start()
    result = nm.scale_matrix(M, tol=1e-8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.settings["forced_zeros"] > 0
    assert peak < 4 * (M.data.nbytes + M.indices.nbytes + M.indptr.nbytes)
