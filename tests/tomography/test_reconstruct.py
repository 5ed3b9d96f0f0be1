import csv
import inspect

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div

import napari_mart as nm
from napari_mart.model.data_term import data_term
from napari_mart.model.entropy import entropy_fit
from napari_mart.solvers.base import Options

ANGLES = np.linspace(3, 183, 8, endpoint=False)
both_solvers = pytest.mark.parametrize("method", ["mart", "newton-cg"])


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("blobs", ANGLES, size=64, noise=0.005, rng=0)


@both_solvers
@pytest.mark.parametrize("model", ["zero-one", "strip"])
def test_the_defaults_find_the_phantom(scan, method, model):
    result = nm.reconstruct(scan, method=method, model=model)
    assert result.converged
    assert error(result.image, scan.truth) < 0.15
    assert result.image.sum() == pytest.approx(scan.truth.sum(), rel=0.02)
    assert result.history["residual"][-1] < result.settings["tol"]
    assert result.settings["noise"] == pytest.approx(0.005 * scan.sinogram.max(), rel=0.6)
    assert error(result.fitted, scan.sinogram) < 0.04
    assert (result.view_misfit < 0.04).all()
    assert (result.spread, result.validation_error, result.slices) == (None, None, None)


@pytest.mark.parametrize("method", nm.METHODS)
def test_consistent_data_gives_the_optimum_of_a_general_optimiser(method):
    geometry = nm.ParallelBeam([0, 45, 90], n_bins=3, shape=4, bin_size=2)
    sinogram = nm.project(np.random.default_rng(0).uniform(1, 2, (4, 4)), geometry)
    A, b = nm.ray_matrix(geometry, model="strip"), nm.ray_sums(sinogram, geometry, model="strip")
    dual = scipy.optimize.root(lambda y: A @ np.exp(A.T @ y) - b, 0 * b, method="lm", tol=1e-14).x
    result = nm.reconstruct(
        sinogram, geometry, model="strip", method=method, noise=0, tol=1e-9, max_iter=20000
    )
    assert_allclose(result.x, np.exp(A.T @ dual), atol=1e-6)


def test_mart_and_newton_agree_with_scipy_on_digital_lines():
    A = nm.ray_matrix(nm.ParallelBeam([0, 30, 75, 120], n_bins=16))
    free = A.sum(axis=0) > 0
    A = A[:, free]
    b = A @ (nm.phantoms.load("blobs", size=16).ravel()[free] + 0.1)
    dual = scipy.optimize.root(lambda y: A @ np.exp(A.T @ y) - b, 0 * b, method="lm", tol=1e-14).x
    for method in ("mart", "newton-cg"):
        assert_allclose(nm.solve(A, b, method=method, tol=1e-10).x, np.exp(A.T @ dual), atol=1e-6)


@both_solvers
@pytest.mark.parametrize("model", ["zero-one", "strip"])
@pytest.mark.parametrize("upper", [None, 1.0])
def test_the_tolerant_fit_minimises_its_objective(method, model, upper):
    small = nm.simulate("holes", [10, 60, 125], size=16, noise=0.02, rng=0)
    chosen = {"model": model, "upper": upper, "noise": 0.3}
    rays, bins = small.geometry.rays(model), small.sinogram.ravel()
    data = data_term(small.geometry, rays, bins, np.full(len(bins), 0.3))
    problem, free = (
        entropy_fit(data, None, upper, False, Options(), bins.dtype).problem,
        rays.support.ravel(),
    )
    A, u, c = rays.matrix()[:, free], problem.prior[free], problem.upper

    def objective(x):
        misfit = A @ x - problem.target
        value = kl_div(x, u).sum() + (misfit**2 / problem.slack).sum() / 2
        gradient = np.log(x / u) + A.T @ (misfit / problem.slack)
        if upper:
            return value + kl_div(c - x, c - u).sum(), gradient - np.log((c - x) / (c - u))
        return value, gradient

    peer = scipy.optimize.minimize(
        objective, u, jac=True, bounds=[(1e-10, c - 1e-10)] * len(u), tol=1e-15
    )
    result = nm.reconstruct(small, method=method, tol=1e-9, max_iter=10**5, **chosen)
    assert_allclose(result.x[free], peer.x * problem.unit, atol=2e-4)


@both_solvers
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_bound_sharpens_a_solid_object(method, dtype):
    holes = nm.simulate("holes", ANGLES, size=96)
    sinogram = holes.sinogram.astype(dtype) * 0.3
    free, bounded = (
        nm.reconstruct(sinogram, ANGLES, method=method, upper=upper) for upper in (None, 0.3)
    )
    assert bounded.converged
    assert float(bounded.image.max()) <= 0.3
    assert error(bounded.image, 0.3 * holes.truth) < 0.7 * error(free.image, 0.3 * holes.truth)


def test_a_prior_halves_the_error_in_any_units():
    after, before = (
        nm.simulate("after", ANGLES[:6] * 4 / 3, size=96),
        nm.phantoms.load("before", size=96),
    )
    informed = nm.reconstruct(after, prior=before)
    assert error(informed.image, after.truth) < 0.5 * error(
        nm.reconstruct(after).image, after.truth
    )
    assert informed.settings["prior_floor"] > 0
    assert_allclose(nm.reconstruct(after, prior=before * 1e7).image, informed.image, atol=1e-6)


@both_solvers
def test_resume_reaches_the_same_image(scan, method):
    whole = nm.reconstruct(scan, method=method, tol=1e-7, max_iter=10**4)
    resumed = nm.reconstruct(
        scan, method=method, tol=1e-7, max_iter=10**4, resume=nm.reconstruct(scan)
    )
    assert_allclose(resumed.image, whole.image, atol=1e-4)
    assert nm.reconstruct(scan, method=method, resume=whole).iterations == 1


@both_solvers
def test_iterate_ends_where_reconstruct_does(scan, method):
    states = [(state, state.image.copy()) for state in nm.iterate(scan, method=method)]
    assert [state.iterations for state, _ in states] == list(range(1, len(states) + 1))
    assert [state.converged for state, _ in states] == [False] * (len(states) - 1) + [True]
    for state, as_handed_out in states:
        assert_array_equal(state.image, as_handed_out)
    assert_array_equal(states[-1][1], nm.reconstruct(scan, method=method).image)


def test_the_entropy_is_that_of_the_image(scan):
    result = nm.reconstruct(scan)
    divergence = kl_div(result.image[result.support], result.settings["prior_scale"]).sum()
    assert result.history["entropy"][-1] == pytest.approx(-divergence)


def test_resolved_settings_reproduce_the_result(scan):
    first = nm.reconstruct(scan.sinogram, ANGLES, center="auto", views=4)
    keywords = {
        k: v for k, v in first.settings.items() if k in inspect.signature(nm.reconstruct).parameters
    }
    assert_allclose(nm.reconstruct(scan.sinogram, ANGLES, **keywords).image, first.image)


@both_solvers
def test_the_exact_problem_on_noisy_data_does_not_claim_success(scan, method):
    with pytest.warns(nm.DataWarning, match="negative"), pytest.warns(nm.ConvergenceWarning):
        result = nm.reconstruct(scan, noise=0, method=method, max_iter=80)
    assert not result.converged
    assert result.image.sum() == pytest.approx(scan.truth.sum(), rel=0.2)


@pytest.mark.parametrize("bad", [[3], [0, 2, 3, 5, 6]])
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_noise_for_each_bin_discounts_bad_views(scan, bad):
    noise = np.full(scan.sinogram.shape, 0.005 * scan.sinogram.max())
    noise[bad] *= 100
    sinogram = scan.sinogram + (noise > noise.min()) * np.random.default_rng(0).normal(0, noise)
    told = nm.reconstruct(sinogram, ANGLES, noise=noise)
    without = nm.reconstruct(scan, views=np.delete(np.arange(8), bad))
    assert error(told.image, scan.truth) < 1.3 * error(without.image, scan.truth)


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_a_huge_noise_switches_an_outlier_off(scan):
    sinogram, noise = scan.sinogram.copy(), np.full(scan.sinogram.shape, 0.1)
    sinogram[2, 30], noise[2, 30] = 100 * sinogram.max(), 1e9
    clean = nm.reconstruct(scan, noise=0.1).image
    assert error(nm.reconstruct(sinogram, ANGLES, noise=noise).image, clean) < 0.02


@both_solvers
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_resuming_from_duals_that_ran_away(scan, method):
    runaway = nm.reconstruct(scan, noise=0, tol=0, max_iter=500)
    resumed = nm.reconstruct(scan, method=method, resume=runaway)
    assert resumed.converged
    assert error(resumed.image, nm.reconstruct(scan).image) < 0.03


def test_a_run_does_not_follow_later_changes_to_its_inputs(scan):
    sinogram, prior = scan.sinogram.copy(), scan.truth.copy()
    states = nm.iterate(sinogram, ANGLES, prior=prior)
    sinogram[:] = prior[:] = 0
    assert_array_equal([*states][-1].image, nm.reconstruct(scan, prior=scan.truth).image)


def test_support(scan):
    inside = scan.truth > 1e-3 * scan.truth.max()
    assert not nm.reconstruct(scan, support=inside).image[~inside].any()
    assert nm.reconstruct(scan).image[0, 0] == 0 < nm.reconstruct(scan, support="all").image[0, 0]
    with pytest.warns(nm.DataWarning, match="miss the support"):
        nm.reconstruct(scan, support=inside & (np.arange(64) < 30))


def test_lengths_set_the_units_of_the_image(scan):
    in_metres = nm.ParallelBeam(ANGLES, n_bins=64, pixel_size=1e-9, unit="m")
    for model in ("zero-one", "strip"):
        image = nm.reconstruct(scan.sinogram, in_metres, model=model).image
        assert_allclose(image * 1e-9, nm.reconstruct(scan, model=model).image, atol=1e-6)


@pytest.mark.parametrize("pixel_size", [2**-10, 2**7])
@pytest.mark.parametrize("fault", ["noise", "disagreement"])
def test_the_unit_of_length_decides_neither_the_noise_nor_a_warning(fault, pixel_size):
    scan = nm.simulate("holes", ANGLES, size=64, noise=0.08 if fault == "noise" else 0.005, rng=0)
    data = scan.sinogram
    if fault == "disagreement":
        waves = np.sin(np.arange(64) / 4 + np.random.default_rng(0).uniform(0, 7, (len(data), 1)))
        data = data * (1 + 0.2 * waves)
    plain = nm.reconstruct(data, scan.geometry)
    scaled = nm.reconstruct(data, nm.ParallelBeam(ANGLES, n_bins=64, pixel_size=pixel_size))
    assert scaled.warnings == plain.warnings == []
    assert scaled.settings["noise"] == pytest.approx(plain.settings["noise"])
    assert_allclose(scaled.image * pixel_size, plain.image, atol=1e-6)


@both_solvers
@pytest.mark.filterwarnings("ignore:.*Repair :napari_mart.DataWarning")
def test_the_reference_cases(shared, method):
    ratios = []
    with (shared / "quality" / "peers.csv").open() as table:
        for peer in csv.DictReader(table):
            case = np.load(shared / "quality" / f"{peer['case']}.npz")
            result = nm.reconstruct(
                case["sinogram"],
                case["angles"],
                center=case["center"],
                prior=case.get("prior"),
                method=method,
            )
            assert result.converged
            size = len(result.image)
            disc = np.hypot(*np.indices((size, size)) - (size - 1) / 2) <= size / 2
            ratios.append(
                error(result.image[disc], case["truth"][disc]) / float(peer["sirt_tuned"])
            )
    assert np.exp(np.log(ratios).mean()) < 1.15
