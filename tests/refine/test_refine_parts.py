"""The pieces of refinement, against closed forms and SciPy."""

import dataclasses

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import napari_mart as nm
from napari_mart.tomography.fit import set_up
from napari_mart.tomography.job import prepare
from napari_mart.tomography.refine import _kernels, pyramid
from napari_mart.tomography.refine.contours import blur, even_weights, find_contours
from napari_mart.tomography.refine.level import Stored
from napari_mart.tomography.refine.smooth import Smooth
from napari_mart.tomography.settings import Settings


def finish(work):
    while True:
        try:
            next(work)
        except StopIteration as end:
            return end.value


def levels_of(scan, **settings):
    fit = set_up(prepare(scan, None, Settings(**settings)), 0)
    finest, _ = pyramid.finest_level(fit, scan.truth)
    return finish(pyramid.build_pyramid(fit, finest))


@pytest.mark.parametrize("shape", [(2, 2), (5, 19), (34, 7)])
def test_slopes_pass_a_dot_test(shape):
    rng, cells = np.random.default_rng(0), np.subtract(shape, 1)
    image, field, weights = (rng.random(s, np.float32) for s in (shape, (3, *cells), (4, *cells)))
    assert np.vdot(_kernels.slopes(image, weights), field) == pytest.approx(
        np.vdot(image, _kernels.slopes_adjoint(field, weights)), abs=1e-4
    )


def test_slopes_of_a_plane():
    rows, columns = np.indices((4, 5), np.float32)
    found = _kernels.slopes(2 * columns - 3 * rows, even_weights(np.ones((3, 4), bool)))
    np.testing.assert_allclose(found.reshape(3, -1).T, [[2, -3, 0]] * 12)


@pytest.mark.parametrize("degrees", [0, 30, 100])
def test_weights_act_across_and_along_contours(degrees):
    rows, columns = np.indices((12, 12), np.float32)
    cos, sin = float(np.cos(np.radians(degrees))), float(np.sin(np.radians(degrees)))
    ramp, turned = cos * columns + sin * rows, cos * rows - sin * columns
    ones = np.ones((11, 11), np.float32)
    weights = find_contours([ramp], 1).weights(0.25 * ones, 1, ones)
    for image, expected in [(ramp, 0.25), (turned, 1)]:
        size = np.linalg.norm(_kernels.slopes(image, weights), axis=0)
        np.testing.assert_allclose(size, expected, atol=1e-4)


@pytest.mark.parametrize("sigma", [2, 9.5])
def test_blur_has_its_width(sigma):
    offsets = np.arange(-50, 51)
    assert np.sqrt(blur(1.0 * (offsets == 0), sigma) @ offsets**2) == pytest.approx(sigma, rel=0.03)


def test_stored_matrix():
    rng = np.random.default_rng(0)
    dense = rng.random((7, 40)) * (rng.random((7, 40)) > 0.5)
    stored, x, y = Stored(scipy.sparse.csr_array(dense)), *(rng.random(n, "f4") for n in (40, 7))
    np.testing.assert_allclose(stored.forward(x), dense @ x, rtol=1e-5)
    np.testing.assert_allclose(stored.adjoint(y), y @ dense, rtol=1e-5)
    np.testing.assert_allclose(stored.diagonal(x), dense**2 @ x, rtol=1e-5)


@pytest.mark.parametrize(("most_entries", "binnings"), [(1e7, [4, 2, 1]), (1, [4, 1])])
def test_coarse_levels_explain_the_same_data(monkeypatch, most_entries, binnings):
    monkeypatch.setattr(pyramid, "_MOST_ENTRIES", most_entries)
    scan = nm.simulate("blobs", np.arange(15) * 12, size=211, noise=0.02, rng=0)
    scan.sinogram[2, 90:97] = scan.sinogram[9] = np.nan
    with pytest.warns(nm.DataWarning, match="left out"):
        levels = levels_of(scan)
    assert [level.binning for level in levels] == binnings
    for level in levels:  # whose first guess is the truth
        assert 0.8 < level.misfit(level.start) < 1.1
    enlarged = pyramid.enlarge(levels[0].start, levels[0], levels[-1])
    assert abs(enlarged - levels[-1].start).max() < 0.06 * enlarged.max()


def test_a_left_out_view_leaves_no_trace():
    (level,) = levels_of(nm.simulate("blobs", [0, 45, 90, 135], size=32))
    rows = level.views == 1
    other = dataclasses.replace(
        level, sums=level.sums * (1 + np.float32(rows)), start=level.start + 1
    )
    first, second = (
        finish(Smooth(one.without(rows), 1, np.inf).settle()) for one in (level, other)
    )
    np.testing.assert_array_equal(first, second)


def test_smooth_steps_reach_the_minimum_that_scipy_finds():
    scan = nm.simulate("blobs", [0, 45, 90, 135], size=16, noise=0.02, rng=0)
    (level,) = levels_of(scan)
    descent = Smooth(level, 1, np.inf)
    descent.reweight()
    finish(descent.steps(3000))

    units = np.eye(256, dtype=np.float32).reshape(-1, 16, 16)
    rays = np.array([level.project(unit) for unit in units], float).T
    slopes = np.array([_kernels.slopes(unit, descent.weights).ravel() for unit in units], float).T
    laplacian = slopes.T @ slopes
    penalty = descent._weight * (laplacian @ laplacian + descent._tension * laplacian)
    penalty += descent._weight * np.diag(descent._anchor.ravel())

    def objective(root):
        missed, force = rays @ root**2 - level.sums, penalty @ root
        return (missed @ missed + root @ force) / 2, 2 * root * (missed @ rays) + force

    free = level.free.ravel()
    bounds = [(0, None if one else 0) for one in free]
    best = scipy.optimize.minimize(objective, free / 2, jac=True, bounds=bounds, tol=1e-12).x
    np.testing.assert_allclose(descent.change.ravel(), best**2, atol=0.01)
