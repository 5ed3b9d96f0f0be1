"""The operators of the tolerant fit and the refinement, against exact area weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_mart as nm
from napari_mart.operators import phases
from napari_mart.operators.fans import Fans
from napari_mart.operators.phases import Phases
from napari_mart.operators.strips import Strips

ANGLES = [0, 0.2, 20, 45, 63.43, 70, 90, 110, 135, 170, 200, -60]
FAN = {"source_to_axis": 900, "axis_to_detector": 300}
GEOMETRIES = {
    "even": nm.ParallelBeam(ANGLES, n_bins=100),
    "off centre": nm.ParallelBeam(ANGLES, n_bins=135, center=55.3, axis_offset=(2, -3.5)),
    "tiny": nm.ParallelBeam(ANGLES, shape=(3, 5)),
    "one row": nm.ParallelBeam(ANGLES, shape=(1, 70)),
    "fine bins": nm.ParallelBeam(ANGLES, shape=(90, 137), pixel_size=0.5, bin_size=0.2),
    "steep only": nm.ParallelBeam([80, 100], n_bins=29, shape=(133, 120), bin_size=3),
    "fan": nm.FanBeam(ANGLES[2:8], n_bins=300, shape=(290, 303), center=140.2, **FAN),
}


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("support", [None, "all"])
def test_products_match_the_matrix_and_pass_the_dot_test(name, support):
    rng, exact = np.random.default_rng(0), GEOMETRIES[name].rays("strip", support)
    keep = np.arange(len(exact.views)) % 7 != 2
    operator = exact.quickened().operator.select(keep)
    assert isinstance(operator, Fans if name == "fan" else Phases)
    A, free = operator.matrix(), exact.support.ravel()
    x, y = rng.random(A.shape[1]) * free, rng.normal(size=A.shape[0])
    forward, adjoint = operator.forward(x), operator.adjoint(y)
    assert forward @ y == pytest.approx(x @ adjoint, rel=1e-11)
    assert_allclose(forward, A @ x, atol=1e-10)
    assert_allclose(adjoint[free], (A.T @ y)[free], atol=1e-10)
    assert distance(forward, exact.operator.forward(x)[keep]) < 4e-3
    assert distance(operator.diagonal(x), exact.operator.diagonal(x)[keep]) < 0.01
    assert distance(operator.forward(np.float32(x)), forward) < 1e-4


@pytest.mark.parametrize("size", [65, 100, 128, 257, 512, 1100])
def test_phases_stay_within_a_fifth_of_a_percent_at_any_size(size):
    geometry = nm.ParallelBeam(np.arange(16) * 11.25 + 1, n_bins=size)
    operator = geometry.rays("strip").quickened().operator
    for name in ("shepp-logan", "beads"):
        image = nm.phantoms.load(name, size) * geometry.default_support()
        assert distance(operator.forward(image.ravel()), nm.project(image, geometry).ravel()) < 2e-3


def test_each_line_of_a_small_image_has_a_phase_of_its_own():
    rays = nm.ParallelBeam(ANGLES, shape=(64, 41)).rays("strip")
    assert abs(rays.quickened().matrix() - rays.matrix()).max() < 1e-6


@pytest.mark.parametrize("name", ["off centre", "fan"])
@pytest.mark.parametrize("settings", [{}, {"upper": 1.05}, {"method": "newton-cg"}], ids=str)
def test_the_tolerant_fit_is_that_of_exact_weights(name, settings, monkeypatch):
    scan = nm.simulate("holes", GEOMETRIES[name].replace(center=None), noise=0.01, rng=0)
    run = {"model": "strip", "tol": 1e-3} | settings
    quick = nm.reconstruct(scan, **run)
    monkeypatch.setattr(Strips, "quickened", lambda self, places: self)
    assert 0 < distance(quick.image, nm.reconstruct(scan, **run).image) < 0.01


def test_the_exact_problem_keeps_exact_weights():
    geometry = nm.ParallelBeam([10, 70, 130], n_bins=100)
    sinogram = nm.project(1.0 * geometry.default_support(), geometry)
    result = nm.reconstruct(sinogram, geometry, model="strip", noise=0, tol=1e-10)
    assert_allclose(result.image, geometry.default_support(), atol=1e-8)


def test_exact_weights_serve_where_filters_would_not_pay(monkeypatch):
    assert isinstance(nm.FanBeam(ANGLES, n_bins=40, **FAN).rays().quickened().operator, Strips)
    monkeypatch.setattr(phases, "MOST_TABLES", 1000)
    assert isinstance(GEOMETRIES["even"].rays("strip").quickened().operator, Strips)
