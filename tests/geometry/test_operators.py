"""Every compiled operator against its own stored matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.operators import by_view, shifted
from napari_mart.tomography.storage import geometry_from_dict

ANGLES = [0, 20, 45, 70, 90, 110, 135, 170, 200, -60]
WINDOW = {"extent": ((-1, 1), (-2, 2)), "shape": (12, 17)}
GEOMETRIES = {
    "even": nm.ParallelBeam(ANGLES, n_bins=40),
    "odd": nm.ParallelBeam(ANGLES, n_bins=35, center=15.3),
    "tiny": nm.ParallelBeam(ANGLES, shape=(3, 5)),
    "wide": nm.ParallelBeam(ANGLES, shape=(19, 37), pixel_size=0.5, bin_size=0.2),
    "steep only": nm.ParallelBeam([80, 100], n_bins=9, shape=(33, 20), bin_size=3),
    "fan": nm.FanBeam(ANGLES, n_bins=40, source_to_axis=30, axis_to_detector=20, bin_size=1.3),
    "phase space": nm.PhaseSpace(
        [[[1, 0], [0, 1]], [[-1, 0.7], [0, -1]], [[0, 2], [-0.5, 0]]],
        [np.linspace(-1, 1, 9), np.linspace(-3, 3, 50), [-5, -1, 0, 0.5, 5]],
        **WINDOW,
    ),
    "lines": nm.Lines([(-1, -2), (0, -3), (-2, 1)], [(1, 2), (0, 3), (2, 0.5)], **WINDOW),
}
CASES = [(name, model) for name, geometry in GEOMETRIES.items() for model in geometry.models]


@pytest.mark.parametrize(("name", "model"), CASES)
@pytest.mark.parametrize("support", [None, "all"])
def test_products_match_the_matrix_and_pass_the_dot_test(name, model, support):
    rng = np.random.default_rng(0)
    rays = GEOMETRIES[name].rays(model, support)
    rays = rays.select(np.arange(len(rays.views)) % 7 != 2)
    A, free = rays.matrix(), rays.support.ravel()
    x, y = rng.random(A.shape[1]) * free, rng.normal(size=A.shape[0])
    forward, adjoint = rays.operator.forward(x), rays.operator.adjoint(y)
    assert forward @ y == pytest.approx(x @ adjoint, rel=1e-11)
    assert_allclose(forward, A @ x, atol=1e-11)
    assert_allclose(adjoint[free], (A.T @ y)[free], atol=1e-11)
    assert_allclose(rays.operator.diagonal(x), A.power(2) @ x, atol=1e-11)
    assert_allclose(rays.operator.forward(x.astype(np.float32)), forward, atol=1e-4 * forward.max())


@pytest.mark.parametrize(("name", "model"), CASES)
def test_the_matrix_has_no_empty_row_and_fits_its_ray_sums(name, model):
    geometry = GEOMETRIES[name]
    A = nm.ray_matrix(geometry, model=model)
    assert (A.sum(axis=1) > 0).all()
    sums = nm.ray_sums(nm.project(np.ones(geometry.shape), geometry), geometry, model=model)
    assert sums.shape == (A.shape[0],)


@pytest.mark.parametrize("name", ["even", "odd", "tiny", "wide", "steep only"])
def test_each_free_pixel_lies_on_one_digital_line_a_view(name):
    geometry = GEOMETRIES[name]
    A = nm.ray_matrix(geometry)
    assert_array_equal(A.data, 1)
    assert_array_equal(A.sum(axis=0), geometry.n_views * geometry.default_support().ravel())


@pytest.mark.parametrize("name", ["even", "odd", "wide"])
@pytest.mark.parametrize("omega", [1.0, 1.5])
def test_the_kernels_give_the_iterates_of_solve(name, omega):
    geometry = GEOMETRIES[name]
    support = geometry.default_support()
    prior = np.random.default_rng(0).uniform(0.5, 2, geometry.shape) * support
    image = np.full(geometry.shape, 0.001)
    image[8:17, 12:23] = 1
    sinogram = nm.project(image, geometry)
    rays = geometry.rays()
    visited = rays.operator._shifts.views
    order = np.concatenate([np.flatnonzero(rays.views == view) for view in visited])
    A, b, run = nm.ray_matrix(geometry), nm.ray_sums(sinogram, geometry), {"omega": omega, "tol": 0}
    for state in nm.iterate(sinogram, geometry, prior=prior, noise=0, max_iter=3, **run):
        start = prior.ravel() * state.settings["prior_scale"]
        peer = nm.solve(A, b, prior=start, order=order, max_iter=state.iterations, **run)
        assert_allclose(state.x, peer.x, rtol=1e-10)
        assert_allclose(state.dual, peer.dual, atol=1e-9)


@pytest.mark.parametrize("model", ["zero-one", "strip"])
@pytest.mark.parametrize("settings", [{}, {"upper": 1.1}, {"method": "newton-cg"}])
def test_threads_share_one_slice_without_changing_it(monkeypatch, model, settings):
    monkeypatch.setattr(shifted, "_PIXELS_PER_PRODUCT", 1)
    monkeypatch.setattr(shifted, "_PIXELS_PER_SWEEP", 1)
    monkeypatch.setattr(by_view, "_PIXELS_PER_THREAD", 1)
    scan = nm.simulate("holes", ANGLES, size=50)
    run = {"model": model, "tol": 0, "max_iter": 2} | settings
    one, three = (nm.reconstruct(scan, workers=workers, **run).image for workers in (1, 3))
    assert_allclose(three, one, atol=1e-4)


@pytest.mark.parametrize("name", GEOMETRIES)
def test_a_geometry_is_rebuilt_from_its_description(name):
    geometry = GEOMETRIES[name]
    assert geometry_from_dict(geometry.to_dict()) == geometry
    assert geometry.select([1, 0]) != geometry
