"""The data term and what it is built from, against dense matrices and NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import napari_mart as nm
from napari_mart.measured.bins import estimate_noise, fill_gaps
from napari_mart.model.data_term import data_term
from napari_mart.operators.stored import Stored


@pytest.mark.parametrize("signed", [False, True])
def test_value_force_and_bounds_are_those_of_weighted_least_squares(signed):
    rng = np.random.default_rng(0)
    A, b, noise = rng.random((12, 6)) - signed / 2, 500 * rng.random(12), rng.uniform(5, 9, 12)
    geometry = nm.SystemMatrix(A, shape=(2, 3), view_sizes=[4, 4, 4])
    data = data_term(geometry, geometry.rays(), b, noise).without([1])
    kept, image = np.r_[:4, 8:12], rng.random((2, 3))
    weighted = (A / data.deviation[:, None])[kept]
    residual = weighted @ image.ravel() - (b / data.unit / data.deviation)[kept]
    assert data.value(image) == pytest.approx(residual @ residual / 2)
    assert_allclose(data.force(data.residual(image)).ravel(), residual @ weighted, rtol=1e-5)
    for bound, matrix in [
        (data.stiffness(np.ones((2, 3))).ravel(), weighted.T @ weighted),
        (data.crowding[kept], weighted @ weighted.T),
    ]:
        assert 0.7 < np.linalg.eigvalsh(matrix / np.sqrt(np.outer(bound, bound))).max() < 1.001


@pytest.mark.parametrize("scale", [1e-30, 1])
def test_stored_matrix(scale):
    rng = np.random.default_rng(0)
    dense = rng.random((7, 40)) * (rng.random((7, 40)) > 0.5) * scale
    stored, x, y = (
        Stored(scipy.sparse.csr_array(dense)),
        rng.random(40, "f4"),
        rng.random(7) / scale,
    )
    assert_allclose(stored.forward(x), dense @ x, rtol=1e-5)
    assert_allclose(stored.adjoint(y), y @ dense, rtol=1e-5)
    assert_allclose(stored.diagonal(x), dense**2 @ x, rtol=1e-5)


def test_gaps_are_filled_within_their_own_view():
    nan, inf = np.nan, np.inf
    filled, distances = fill_gaps(np.array([nan, 1, nan, nan, 4, nan, nan, nan, 7]), [6, 2, 1])
    assert_allclose(filled, [1, 1, 2, 3, 4, 4, 0, 0, 7])
    assert_allclose(distances[0], [inf, 0, 1, 2, 0, 1, inf, inf, 0])
    assert_allclose(distances[1], [1, 0, 2, 1, 0, inf, inf, inf, 0])


@pytest.mark.parametrize("order", [2, 4])
def test_white_noise_is_told_from_a_step_and_a_signed_wave(order):
    x = np.linspace(0, 9, 4000)
    profile = 5 * np.sin(x) + (x > 4) + np.random.default_rng(0).normal(0, 0.1, x.size)
    assert estimate_noise(profile, order=order, signed=True) == pytest.approx(0.1, rel=0.06)
