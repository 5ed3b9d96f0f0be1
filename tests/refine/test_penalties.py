"""Each penalty's steps against a general optimiser, and the levels that they work on."""

import numpy as np
import pytest
import scipy.optimize

import napari_mart as nm
from napari_mart.model.data_term import data_term
from napari_mart.refine._slope_kernels import fill_slopes
from napari_mart.refine.choose import EDGES, SMOOTH, without
from napari_mart.refine.denoiser import Denoiser
from napari_mart.refine.descent import Choice, settle
from napari_mart.refine.pyramid import enlarged, finest_level, pyramid

SIZE = 12
UNITS = np.eye(SIZE**2, dtype=np.float32).reshape(-1, SIZE, SIZE)


def level_of(scan, prior=None):
    """Return the finest level, with the truth as its first guess."""
    geometry, bins = scan.geometry, np.hstack(scan.sinogram)
    data = data_term(geometry, geometry.rays(), bins, geometry.noise_by_bin(bins))
    return finest_level(data, None if prior is None else prior / data.unit, scan.truth / data.unit)


def small(name, prior=None):
    """Return a level, and its weighted matrix and the ray sums of the change, built afresh."""
    scan = nm.simulate(name, [5, 50, 95, 140], size=SIZE, noise=0.02, rng=0)
    level = level_of(scan, prior)
    A = nm.ray_matrix(scan.geometry, model="strip").toarray() / level.data.deviation[:, None]
    b = scan.sinogram.ravel() / level.data.unit / level.data.deviation
    return level, A, b - A @ level.prior.ravel()


def run(penalty, level, upper=np.inf, steps=4000):
    penalty = penalty.started(level, 1, upper, None)
    penalty.adapt()
    while steps:
        steps -= penalty.step(steps)
    return penalty


def slopes_of(penalty, image):
    field = penalty._slopes.field()
    fill_slopes(field, penalty._slopes.cells, image.ravel(), 0, image.size)
    return field[0]


def minimise(objective, start, low, high):
    bounds = scipy.optimize.Bounds(np.ravel(low), np.ravel(high))
    options = {"maxiter": 10**4, "maxfun": 10**5}
    return scipy.optimize.minimize(
        objective, np.ravel(start), jac=True, bounds=bounds, tol=1e-14, options=options
    )


@pytest.mark.parametrize("changed", [False, True])
def test_edges_steps_reach_the_minimum_that_scipy_finds(changed):
    level, A, b = small("after", nm.phantoms.load("before", SIZE) if changed else None)
    edges = run(EDGES, level, upper=0.8)
    slopes = np.array([slopes_of(edges, unit) for unit in UNITS], float)
    haze = edges._state.shrinkage / edges._state.step

    def objective(change, rounding):
        missed, field = A @ change - b, np.tensordot(change, slopes, 1)
        sizes = np.sqrt((field**2).sum(axis=0) + rounding**2)
        absolute = np.hypot(change, rounding)
        gradient = np.tensordot(slopes, field / sizes, 2) + haze * change / absolute
        value = missed @ missed / 2 + edges._weight * (sizes.sum() + haze @ absolute)
        return value, missed @ A + edges._weight * gradient

    best = np.zeros(SIZE**2)
    for rounding in (1e-1, 1e-2, 1e-3, 1e-4):  # of the kinks, which the optimiser cannot take
        best = minimise(lambda x, r=rounding: objective(x, r), best, *edges.limits).x
    ours, theirs = (objective(np.float64(x.ravel()), 1e-30)[0] for x in (edges.change, best))
    assert ours == pytest.approx(theirs, rel=1e-3)
    np.testing.assert_allclose(edges.change.ravel(), best, atol=0.01 * level.brightness)
    assert level.data.value(edges.change) + edges.value(edges.change) == pytest.approx(ours, 1e-4)


def test_smooth_steps_reach_the_minimum_that_scipy_finds():
    level, A, b = small("blobs")
    smooth, A = run(SMOOTH, level), A * level.brightness
    slopes = np.array([slopes_of(smooth, unit).ravel() for unit in UNITS], float).T
    laplacian = slopes.T @ slopes
    state = smooth._state
    penalty = laplacian @ laplacian + state.tension * laplacian + np.diag(state.anchor)

    def objective(root):
        missed, force = A @ root**2 - b, state.weight * penalty @ root
        return (missed @ missed + root @ force) / 2, 2 * root * (missed @ A) + force

    free = level.data.rays.support
    best = minimise(objective, free / 2, 0, 9.0 * free)
    np.testing.assert_allclose(smooth.change.ravel() / level.brightness, best.x**2, atol=0.01)
    value = level.data.value(smooth.change) + smooth.value(smooth.change)
    assert value == pytest.approx(best.fun, rel=0.01)


def test_a_denoiser_that_shrinks_gives_ridge_regression():
    level, A, b = small("blobs")
    denoiser = Denoiser(lambda image, sigma: image / 1.05).started(level, 1, np.inf, None)
    for step in range(5000):
        if step % 10 == 0:
            denoiser.adapt()
        denoiser.step(1)
    # At rest it removes (x + leak · removed)/21, and the spring turns that into a force.
    ridge, free = denoiser._spring / (21 - 0.85), level.data.rays.support.ravel()
    stacked = np.vstack([A[:, free], np.sqrt(ridge) * np.eye(free.sum())])
    best = scipy.optimize.nnls(stacked, np.append(b, np.zeros(free.sum())))[0]
    np.testing.assert_allclose(denoiser.change.ravel()[free], best, atol=1e-3 * best.max())


def test_coarse_levels_explain_the_same_data():
    scan = nm.simulate("blobs", np.arange(15) * 12, size=211, noise=0.02, rng=0)
    scan.sinogram[2, 90:97] = scan.sinogram[9] = np.nan
    levels = pyramid(level_of(scan))
    assert [level.binning for level in levels] == [4, 2, 1]
    for level in levels:
        rays = np.count_nonzero(level.data.weights)
        assert 0.7 < np.sqrt(2 * level.data.value(level.start) / rays) < 1.1
    image = enlarged(levels[0].start, levels[0], levels[-1])
    assert abs(image - levels[-1].start).max() < 0.06 * image.max()


def test_a_left_out_view_leaves_no_trace():
    level = level_of(nm.simulate("blobs", [0, 45, 90, 135], size=32))
    doubled = level.data.bins * (1 + (level.data.geometry.view_of_bin == 1))
    other = level._replace(data=level.data.replace(bins=doubled), start=level.start + 1)
    first, second = (settle(without(one, [1]), Choice(SMOOTH)) for one in (level, other))
    np.testing.assert_array_equal(first, second)
