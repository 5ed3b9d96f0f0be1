"""Tables of any axes, and sums that are noisy or free, against closed forms and a built A."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm


def margin(table, axes):
    return np.einsum(table, range(table.ndim), axes)


def matrix(shape, kept):
    cells = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.hstack([[margin(cell, axes).ravel() for cell in cells] for axes in kept]).T


def test_a_chain_of_margins_has_a_closed_form():
    truth = np.random.default_rng(0).random((3, 9, 4))
    first, second = truth.sum(2), truth.sum(0)
    result = nm.fit_table(np.ones(truth.shape, np.float32), {(1, 0): first.T, (1, -1): second})
    assert_allclose(result.x, first[..., None] * second / second.sum(1)[:, None], rtol=1e-6)
    assert (result.converged, result.x.dtype, result.table) == (True, np.float32, None)


@pytest.mark.filterwarnings("ignore:.*ten times its noise")
@given(seed=st.integers(0, 10**6), noise=st.sampled_from([0, 1e-6, 0.01, 1]))
def test_the_conditions_of_the_optimum(seed, noise):
    rng = np.random.default_rng(seed)
    shape = tuple(rng.permutation([1, 2, 3, 9]))
    prior, truth = rng.lognormal(size=(2, *shape)) * (rng.random(shape) < 0.9)
    kept = list({tuple(np.flatnonzero(rng.random(4) < 0.5).tolist()) for _ in range(3)})
    margins = {axes: margin(truth, axes) * rng.normal(1, 0.02 * bool(noise)) for axes in kept}
    A, b = matrix(shape, kept), np.concatenate(list(margins.values()), axis=None)
    result = nm.fit_table(1e-30 * prior, margins, noise=noise, tol=1e-9)
    assert result.converged
    scaled = prior.ravel() * b.sum() / len(kept) / prior.sum()
    x, live = result.x.ravel(), result.x.ravel() > 1e-100
    assert_allclose(
        np.log(x[live] / (1e-30 * prior.ravel()[live])), (result.dual @ A)[live], atol=1e-6
    )
    pull = noise * np.log(x[live] / scaled[live]) + ((A @ x - b) @ A)[live]
    assert abs(pull).max() < 1e-7 * b.max()


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csc_array])
def test_totals_that_differ(kind):
    M, rows, columns = kind([[1.0, 2, 0], [3, 4, 5]]), [40, 60], [30, 41, 30]
    with pytest.raises(nm.InfeasibleError, match="noise="):
        nm.scale_matrix(M, rows, columns)
    both = nm.scale_matrix(M, rows, columns, noise=1e-4, tol=1e-9)
    assert type(both.x) is type(M)
    assert_allclose(both.x.sum(axis=1), [40.2, 60.2], atol=1e-3)  # each of five takes a fifth
    one = nm.scale_matrix(M, rows, columns, noise=(0, [1e-4, 1e-4, 0]), tol=1e-9)
    assert_allclose(one.x.sum(axis=0), [29.5, 40.5, 30], atol=1e-3)
    assert_allclose(one.x.sum(axis=1), rows)
    with pytest.warns(nm.DataWarning, match="rows 0, 1 in row_sums.* ten times its noise"):
        nm.scale_matrix(M, [40, 160], columns, noise=1)
    soft = nm.scale_matrix(M, rows, columns, noise=2)
    assert abs(soft.x - soft.row_scale[:, None] * M * soft.col_scale).max() < 1e-9


def test_free_sums():
    M = np.array([[1.0, 2], [3, 4]])
    assert_allclose(nm.scale_matrix(M, [6, 21], np.nan).x, [[2, 4], [9, 12]])
    result = nm.scale_matrix(M, [10, np.nan], [np.nan, 8], tol=1e-10)
    expected = nm.solve([[1, 1, 0, 0], [0, 1, 0, 1]], [10, 8], prior=M.ravel(), tol=1e-10).x
    assert_allclose(result.x.ravel(), expected)
    assert result.row_scale[1] == result.col_scale[0] == 1
    assert_array_equal(nm.scale_matrix(M, np.nan, np.nan).x, M)
    with pytest.raises(nm.InputError, match="Give col_sums"):
        nm.scale_matrix(M, [10, np.nan])


def test_trips_whose_totals_differ():
    options = {"cost": [[1, 3], [3, 1]], "mean_cost": 1.6}
    result = nm.distribute_trips([60, 40], [51, 51], noise=(0, 1e-3), **options)
    assert_allclose(result.x, [[40, 20], [10, 30]], atol=0.01)
    with pytest.raises(nm.InputError, match="Lower beta"):
        nm.distribute_trips([60, 40], [51, 51], noise=1, cost=options["cost"], beta=1e3)


def test_forced_zeros_and_zero_sums():
    result = nm.fit_table([[1, 1, 1], [0, 1, 1]], {0: [1, 1], 1: [1, 1, 0]})
    assert_allclose(result.x, np.eye(2, 3), atol=1e-5)
    assert result.iterations < 200
    assert not result.x[:, 2].any()
    assert result.dual[-1] < -1e3


def test_conflicts_that_no_pair_of_margins_shows():
    same = np.eye(2) * 9 + 1  # a = b and b = c, mostly, so that a ≠ c cannot be
    with pytest.raises(nm.InfeasibleError, match=r"no table meets .* in margins\[\(0, 2\)\]"):
        nm.fit_table(np.ones((2, 2, 2)), {(0, 1): same, (1, 2): same, (0, 2): same[::-1]})
    seed = np.ones((9, 9))
    seed[0, 1:] = 0
    with pytest.raises(nm.InfeasibleError) as error:
        nm.fit_table(seed, {0: [5, *[3] * 8], 1: [1, *[3.5] * 8]})
    assert error.value.rows == [0, 9]
    with pytest.raises(nm.InfeasibleError, match=r"axis 1 at 1 in margins\[1\] is positive"):
        nm.fit_table([[1, 0], [1, 1]], {0: [2, 0], 1: [1, 1]})


def test_a_kernel_that_has_underflowed():
    cost = np.abs(np.subtract.outer(range(6), range(6)))
    with pytest.raises(nm.InfeasibleError, match=r"distribute_trips\(cost=, beta=\)"):
        nm.scale_matrix(np.exp(-300 * cost), [9, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 9])
    with pytest.raises(nm.InfeasibleError) as error:
        nm.scale_matrix(cost < 3, [9, 1, 1, 1, 1, 1], [1, 1, 1, 1, 1, 9])
    assert "underflow" not in str(error.value)


def test_scales_that_run_away():
    chain = scipy.sparse.diags_array([1.0, 1, 1], offsets=(-1, 0, 1), shape=(60, 60))
    assert nm.scale_matrix(chain * np.logspace(-9, 9, 60)).warnings == []
    with pytest.warns(nm.DataWarning, match="scales have run away"):
        assert nm.scale_matrix(chain, np.linspace(1, 1.06, 60), np.linspace(1.06, 1, 60)).converged


@pytest.mark.parametrize(
    ("seed", "margins", "options", "message"),
    [
        ([[1, -1]], {0: 1}, {}, "axis 0 at 0 × axis 1 at 1"),
        ([], {0: 1}, {}, "with cells"),
        ([[1, 1]], {}, {}, "must be a dict"),
        ([[1, 1]], {2: 1}, {}, "the seed's are 0, 1"),
        ([[1, 1]], {(1, -1): 1}, {}, "twice"),
        ([[1, 1]], {1: [1, 2, 3]}, {}, r"shape \(2,\)"),
        ([[1, 1]], {1: [1, 2]}, {"noise": -1}, "noise .* negative"),
        ([[1, 1]], {1: [1, 2]}, {"noise": np.nan}, "noise .* NaN"),
        ([[1, 1]], {1: [1, 2]}, {"noise": {0: 1}}, "an entry for each margin"),
    ],
)
def test_bad_input(seed, margins, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.fit_table(seed, margins, **options)
