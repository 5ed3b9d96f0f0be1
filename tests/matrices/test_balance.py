import tracemalloc

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import connected_components

import napari_mart as nm


def off_diagonal(matrix):
    return matrix - np.diag(np.diag(matrix))


def norm(matrix, p=2):
    return np.linalg.norm(off_diagonal(matrix).ravel(), p)


def assert_components_balanced(matrix, p=2, rtol=1e-6):
    labels = connected_components(matrix != 0, connection="strong")[1]
    within = off_diagonal(matrix) * (labels[:, None] == labels)
    assert_allclose(np.linalg.norm(within, p, axis=0), np.linalg.norm(within, p, axis=1), rtol)


def disguised(decades, dtype=float):
    """A matrix with symmetric magnitudes, which is balanced in every norm, and a similar one."""
    rng = np.random.default_rng(0)
    size, phase = rng.uniform(1, 2, (6, 6)), rng.random((6, 6))
    phase = np.exp(7j * phase) if dtype is complex else np.sign(phase - 0.5)
    balanced, scale = (size + size.T) * phase, np.logspace(-decades, decades, 6)
    return balanced, scale[:, None] * balanced / scale


@pytest.mark.parametrize("p", [1, 2, 3.5, 200])
@pytest.mark.parametrize("decades", [1, 150])
@pytest.mark.parametrize("dtype", [float, complex])
def test_a_disguised_matrix_is_recovered(p, decades, dtype):
    balanced, V = disguised(decades, dtype)
    original = V.copy()
    result = nm.balance_matrix(V, p=p, omega=1.0 if p < 9 else "auto", tol=1e-11)
    assert_allclose(result.x, balanced, rtol=1e-7 if p < 9 else 0.1)
    assert_allclose(V * result.scale / result.scale[:, None], result.x, rtol=1e-11)
    assert_array_equal(np.diag(result.x), np.diag(V))
    assert_array_equal(V, original)


@pytest.mark.parametrize("omega", [1.0, 1.4])
def test_lemma_7_the_iterates_are_bregmans(omega):
    V, (i, j) = disguised(1)[1], np.nonzero(1 - np.eye(6))
    E, options = np.eye(6)[:, i] - np.eye(6)[:, j], {"omega": omega, "tol": 0, "max_iter": 3}
    general = nm.solve(E, np.zeros(6), prior=abs(V[i, j]) ** 3, method="bregman", **options)
    ours = nm.balance_matrix(V, p=3, **options)
    assert_allclose(abs(ours.x[i, j]) ** 3, general.x)
    assert_allclose(E.T @ ours.dual, E.T @ general.dual)


@given(seed=st.integers(0, 10**6), p=st.sampled_from([1, 2]), power_of_two=st.booleans())
def test_any_pattern_is_balanced_by_component_and_the_norm_never_grows(seed, p, power_of_two):
    rng = np.random.default_rng(seed)
    V = rng.standard_normal((9, 9)) * 10 ** rng.uniform(-1, 1, (9, 9)) * (rng.random((9, 9)) < 0.2)
    result = nm.balance_matrix(V, p=p, power_of_two=power_of_two)
    assert_components_balanced(result.x, p, 1.0001 if power_of_two else 1e-6)
    assert norm(result.x, p) <= norm(V, p) * (1 + 1e-12)
    assert_allclose(V * result.scale / result.scale[:, None], result.x)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_powers_of_two_change_no_digit(dtype):
    V = disguised(5)[1].astype(dtype)
    result = nm.balance_matrix(V, power_of_two=True)
    assert result.x.dtype == dtype
    assert (np.frexp(result.scale)[0] == 0.5).all()
    assert_array_equal(result.x * result.scale[:, None] / result.scale, V)


@pytest.mark.parametrize("V", [[[3]], np.zeros((3, 3)), np.eye(3), np.triu(np.ones((4, 4)))])
def test_a_matrix_with_no_cycle_is_left_alone(V):
    result = nm.balance_matrix(V)
    assert result.converged
    assert_array_equal(result.x, V)
    assert_array_equal(nm.balance_matrix(scipy.sparse.csr_array(V)).x.toarray(), V)


def test_scales_beyond_floating_point_are_reported():
    V = 1e200 * np.eye(6, k=1) + 1e-200 * np.eye(6, k=-1)
    with pytest.warns(nm.DataWarning, match="beyond the range"):
        assert_allclose(nm.balance_matrix(V, tol=1e-9).x, V > 0, rtol=1e-7)


def test_powers_of_two_report_an_entry_that_underflows():
    V = [[0, 1e300, 1e-300], [1e-300, 0, 1], [0, 1, 0]]
    with pytest.warns(nm.DataWarning, match="1 of the entries became too small"):
        assert nm.balance_matrix(V, power_of_two=True).x[0, 2] == 0


def test_runs_that_cannot_finish_say_so():
    V = disguised(3)[1]
    with pytest.warns(nm.ConvergenceWarning):
        assert not nm.balance_matrix(V, max_iter=2).converged
    with pytest.warns(nm.ConvergenceWarning):
        assert (
            nm.balance_matrix(np.random.default_rng(0).random((30, 30)), tol=1e-20).iterations
            < 1000
        )


@pytest.mark.parametrize("name", ["west0067", "olm500", "west0479"])
def test_real_matrices_end_at_least_as_small_as_lapack_leaves_them(shared, name):
    V = scipy.io.mmread(shared / "data" / "matrices" / f"{name}.mtx")
    result = nm.balance_matrix(V)
    assert result.converged
    assert type(result.x) is type(V)
    assert_components_balanced(result.x.toarray())
    assert norm(result.x.toarray()) <= norm(scipy.linalg.matrix_balance(V.toarray())[0])


@pytest.mark.parametrize(
    ("V", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        ([[1, np.inf], [1, 1]], {}, "row 0, column 1"),
        ([[1, 1j], [np.nan, 1]], {}, "NaN"),
        ([[1, 2], [3]], {}, "array of real numbers"),
        (np.eye(2), {"p": 0.5}, "at least 1"),
        (np.eye(2), {"omega": 2}, "omega < 2"),
    ],
)
def test_bad_input(V, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.balance_matrix(V, **options)


def chain(size, decades):
    rng = np.random.default_rng(0)
    bands = 10 ** rng.uniform(-decades, decades, (2, size - 1))
    return scipy.sparse.diags_array(bands, offsets=(-1, 1)).tocsr(), np.sqrt(bands.prod(axis=0))


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("decades", "p"), [(0.3, 2), (2, 1), (1, 4), (15, 2)])
def test_newton_makes_a_chain_symmetric(method, decades, p):
    V, means = chain(500, decades)
    result = nm.balance_matrix(V, method=method, p=p, tol=1e-9)
    assert (result.settings["method"], result.converged) == ("newton", True)
    assert result.settings["newton_steps"] <= result.iterations < 50
    assert_allclose([result.x.diagonal(k) for k in (-1, 1)], [means, means], rtol=1e-4)


@pytest.mark.parametrize("most", [0, 1e10], ids=["gradients", "factorised"])
def test_newton_on_a_mesh_and_a_faint_component(most, monkeypatch):
    monkeypatch.setattr("napari_mart.matrices.laplacian._MOST_OPERATIONS", most)
    mesh = scipy.sparse.kronsum(*[chain(30, 0)[0]] * 2).tocsr()
    mesh.data = np.random.default_rng(0).lognormal(size=mesh.nnz)
    V = scipy.sparse.block_diag([1e90 * mesh, 1e-90 * chain(200, 0.3)[0]])
    result = nm.balance_matrix(V)
    assert result.iterations < 50
    assert_components_balanced(result.x.toarray(), rtol=2e-6)


def test_auto_keeps_to_sweeps_that_are_quick_or_asked_for():
    quick = nm.balance_matrix(disguised(3)[1])
    assert_array_equal(quick.x, nm.balance_matrix(disguised(3)[1], method="osborne").x)
    for options in ({"tol": 0, "max_iter": 99}, {"omega": 1.5}, {"method": "osborne"}):
        assert nm.balance_matrix(chain(40, 1)[0], **options).settings["method"] == "osborne"


@pytest.mark.parametrize(("dense", "method"), [(True, "auto"), (False, "auto"), (False, "newton")])
def test_memory_stays_under_four_times_the_matrix(dense, method):
    rng = np.random.default_rng(0)
    V = (
        rng.random((1500, 1500))
        if dense
        else scipy.sparse.random_array((10**5,) * 2, density=2e-4, format="csr", rng=rng)
    )
    nm.balance_matrix(V[:9, :9], method=method)
    tracemalloc.start()
    nm.balance_matrix(V, method=method)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * (V.nbytes if dense else 12 * V.nnz)
