"""A user's own matrix or operator as the geometry."""

import pickle
import types

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import napari_mart as nm

BEAMS = {
    "parallel": nm.ParallelBeam(np.arange(7) * 180 / 7 + 3, n_bins=40, pixel_size=0.01),
    "fan": nm.FanBeam(np.arange(7) * 360 / 7, n_bins=40, source_to_axis=99, axis_to_detector=30),
}


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def as_matrix(beam, wrap=lambda A: A, **keywords):
    return nm.SystemMatrix(wrap(nm.ray_matrix(beam, model="strip")), shape=beam.shape, **keywords)


@pytest.mark.parametrize("name", BEAMS)
@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize(
    ("keywords", "limit"),
    [
        ({}, 0.02),
        ({"tol": 1e-5, "upper": 1.1, "prior": np.ones((40, 1)) * np.linspace(1, 2, 40)}, 0.005),
        ({"refine": "edges", "strength": 1}, 0.01),
    ],
    ids=["default", "stated", "refined"],
)
def test_a_geometrys_matrix_gives_its_picture(name, grouped, keywords, limit):
    scan = nm.simulate("holes", BEAMS[name], noise=0.01, rng=0)
    matrix = as_matrix(scan.geometry, view_sizes=[40] * 7 if grouped else None)
    own = nm.reconstruct(scan, model="strip", **keywords)
    result = nm.reconstruct(scan.sinogram.ravel(), matrix, **keywords)
    assert error(result.image, own.image) < limit
    assert result.settings["noise"] == pytest.approx(own.settings["noise"], rel=0.1)
    assert_array_equal(result.support, own.support)


@pytest.mark.parametrize("wrap", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
def test_it_is_coarsened_and_validated_like_the_geometry(wrap):
    scan = nm.simulate("holes", np.arange(5) * 36, size=91, noise=0.01, rng=0)
    matrix = as_matrix(scan.geometry, wrap, view_sizes=[91] * 5)
    own = nm.reconstruct(scan, refine="edges")
    result = nm.reconstruct(scan.sinogram.ravel(), matrix, refine="edges", method="newton-cg")
    assert result.validation_error == pytest.approx(own.validation_error, rel=0.25)
    assert error(result.image, scan.truth) < 1.2 * error(own.image, scan.truth)


def test_rows_in_no_order_are_no_profiles():
    scan = nm.simulate("holes", BEAMS["parallel"])
    order = np.random.default_rng(0).permutation(280)
    shuffled = as_matrix(scan.geometry, lambda A: A[order], view_sizes=[40] * 7)
    data = np.where(np.arange(280) % 9 == 4, np.nan, scan.sinogram.ravel()[order])
    with pytest.warns(nm.DataWarning, match="31 of 280"):
        result = nm.reconstruct(data, shuffled)
    assert result.settings["noise"] < 1e-6  # their roughness is not noise
    assert np.nanmax(abs(result.fitted - data)) < 0.1 * np.nanmax(data)  # nor are gaps bridged


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.coo_matrix, aslinearoperator])
def test_entries_of_both_signs_give_the_optimum_of_a_general_optimiser(wrap):
    rng = np.random.default_rng(0)
    A, prior = rng.normal(size=(9, 24)), rng.uniform(1, 2, (2, 3, 4))
    b = A @ rng.uniform(1, 2, 24)
    geometry = nm.SystemMatrix(wrap(A), shape=prior.shape)
    result = nm.reconstruct(b, geometry, prior=prior, method="newton-cg", noise=0, tol=1e-10)
    u = prior.ravel() * result.settings["prior_scale"]
    dual = scipy.optimize.root(lambda y: A @ (u * np.exp(y @ A)) - b, 0 * b, tol=1e-12).x
    assert_allclose(result.x, u * np.exp(dual @ A), rtol=1e-6)


def test_compressed_sensing_with_entries_of_both_signs():
    truth, A = nm.phantoms.load("holes", 20), np.random.default_rng(0).normal(size=(200, 400))
    geometry, given = nm.SystemMatrix(A, shape=truth.shape), {"method": "newton-cg", "strength": 1}
    edges, smooth = (
        nm.reconstruct(A @ truth.ravel(), geometry, refine=refine, **given)
        for refine in ("edges", "smooth")
    )
    assert error(edges.image, truth) < 0.15
    assert error(smooth.image, truth) < 0.4


def test_a_pylops_operator_deblurs_and_its_result_loads_without_it(tmp_path):
    pylops = pytest.importorskip("pylops")
    truth, kernel = nm.phantoms.load("holes", 32), np.outer(*[np.hanning(7)] * 2) / 9
    blur = pylops.signalprocessing.Convolve2D(truth.shape, kernel, offset=(3, 3))
    geometry = nm.SystemMatrix(blur, shape=truth.shape)
    data = nm.simulate(truth, geometry, noise=0.005, rng=0).sinogram
    with pytest.raises(nm.InputError, match='method="newton-cg"'):
        nm.reconstruct(data, geometry)
    given = {"method": "newton-cg", "refine": "edges", "strength": 1}
    result = nm.reconstruct([data, data / 2], geometry, **given)
    assert error(result.image[0], truth) < 0.3 * error(data, truth.ravel())

    result.save(tmp_path / "once.h5")
    nm.load(tmp_path / "once.h5").save(tmp_path / "twice.h5")
    loaded = nm.load(tmp_path / "twice.h5")
    assert_array_equal(loaded.image, result.image)
    assert_allclose(loaded.slices[1].fitted, blur @ result.x[1], atol=1e-12)
    assert loaded.plot().axes
    assert (
        error(nm.reconstruct(loaded.sinogram, geometry, resume=loaded, **given).x, result.x) < 0.02
    )
    with pytest.raises(nm.InputError, match="not saved with its result"):
        nm.reconstruct(loaded.sinogram, loaded.geometry, **given)


@pytest.mark.parametrize("shape", [(12,), (6, 7, 8), (3, 4, 5, 4)])
@pytest.mark.parametrize("frames", [(), (2,)])
def test_any_number_of_axes_with_a_prior(shape, frames, tmp_path):
    """The sums over each axis's planes fit a product of factors, as in a contingency table."""
    rng, indices = np.random.default_rng(0), np.indices(shape).reshape(len(shape), -1)
    A = np.vstack([np.arange(n)[:, None] == index for n, index in zip(shape, indices, strict=True)])
    geometry, prior = nm.SystemMatrix(A, shape=shape, view_sizes=shape), rng.uniform(1, 2, shape)
    truth = np.broadcast_to(
        prior * np.exp(rng.normal(0, 0.2, len(A)) @ A).reshape(shape), frames + shape
    )
    result = nm.reconstruct(nm.project(truth, geometry), geometry, prior=prior, noise=0)
    assert_allclose(result.image, truth, rtol=1e-4)

    result.save(tmp_path / "result.h5")
    result.save(tmp_path / "image.npy")
    loaded = nm.load(tmp_path / "result.h5")
    assert loaded.geometry == geometry != geometry.replace(A=2 * A)
    for name in ("image", "x", "prior", "fitted", "dual"):
        assert_array_equal(getattr(loaded, name), getattr(result, name), strict=True)
    assert_array_equal((loaded.slices or [loaded])[0].prior, prior)
    assert loaded.plot().axes
    if result.image.ndim not in (2, 3):
        with pytest.raises(nm.InputError, match=r"Write \.npy or \.h5"):
            result.save(tmp_path / "image.tif")


@pytest.mark.parametrize("wrap", [lambda A: A, aslinearoperator], ids=["matrix", "operator"])
def test_views_and_a_noise_for_each_row(wrap):
    scan = nm.simulate("blobs", BEAMS["parallel"])
    matrix = as_matrix(scan.geometry, wrap, view_sizes=[40] * 7)
    noise = np.linspace(0.01, 0.03, 280) * scan.sinogram.max()
    given = {"views": [5, 0, 3], "method": "newton-cg", "tol": 1e-6}
    result = nm.reconstruct(scan.sinogram.ravel(), matrix, noise=noise, **given)
    given["support"] = result.support
    own = nm.reconstruct(scan, model="strip", noise=noise.reshape(7, 40), **given)
    assert error(result.image, own.image) < 1e-3


def test_the_matrix_is_copied():
    A = scipy.sparse.csr_array([[1.0, 1.0]])
    geometry = nm.SystemMatrix(A, shape=2)
    A.data[:] = 5
    assert nm.project([1, 2], geometry) == [3]


def operator(**changes):
    parts = {"shape": (2, 4), "matvec": lambda x: x[:2], "rmatvec": lambda y: np.append(y, [0, 0])}
    return types.SimpleNamespace(**{k: v for k, v in (parts | changes).items() if v is not None})


@pytest.mark.parametrize(
    ("A", "keywords", "message"),
    [
        (np.ones((4, 2)), {}, "4 pixels, but A has 2 columns. Transpose"),
        (np.ones(4), {}, "rows and columns"),
        (np.full((2, 4), np.nan), {}, "NaN"),
        (np.ones((2, 4), complex), {}, "real numbers"),
        (np.zeros((2, 4)), {}, "The support is empty"),
        (np.ones((3, 4)), {}, r"3 rows is \(3,\) or \(frames, 3\)"),
        (np.ones((2, 4)), {"view_sizes": [1, 2]}, "2 in all"),
        (np.ones((2, 4)), {"shape": ()}, "one size for each axis"),
        (operator(dims=(1, 4)), {}, r"takes images of \(1, 4\)"),
        (operator(rmatvec=None), {}, "matvec and rmatvec"),
        (operator(rmatvec=lambda y: np.append(2 * y, [0, 0])), {}, "not the transpose"),
        (operator(matvec=lambda x: x), {}, "returns 4 values"),
        (operator(matvec=lambda x: 1j * x[:2]), {}, "real numbers"),
    ],
)
def test_bad_input(A, keywords, message):
    with pytest.raises(nm.InputError, match=message):
        nm.reconstruct(
            [1, 2], nm.SystemMatrix(A, **{"shape": (2, 2)} | keywords), method="newton-cg"
        )


def test_mart_names_newton_for_negative_entries():
    with pytest.raises(nm.InputError, match=r'negative entries.*method="newton-cg"'):
        nm.reconstruct([1], nm.SystemMatrix([[1, -1]], shape=2))


def test_a_bare_matrix_is_pointed_to_it():
    for A in (np.ones((2, 4)), scipy.sparse.eye_array(2, 4), operator()):
        with pytest.raises(nm.InputError, match="SystemMatrix"):
            nm.reconstruct([1, 2], A)


@pytest.mark.parametrize("spoil", [np.negative, lambda data: data - data.mean()])
def test_negative_data_is_not_taken_for_noise(spoil):
    scan = nm.simulate("holes", BEAMS["parallel"], noise=0.01, rng=0)
    with pytest.warns(nm.DataWarning, match="negative beyond their noise") as said:
        result = nm.reconstruct(spoil(scan.sinogram.ravel()), as_matrix(scan.geometry))
    assert len(said) == 1
    assert result.settings["noise"] < 0.05 * scan.sinogram.max()


def test_noise_that_takes_bins_below_zero_is_no_fault():
    scan = nm.simulate("beads", BEAMS["parallel"], noise=0.2, rng=0)
    assert np.mean(scan.sinogram < 0) > 0.1
    assert not nm.reconstruct(scan.sinogram.ravel(), as_matrix(scan.geometry)).warnings


def test_pixels_that_are_missed_within_the_image_are_named_or_filled_in():
    truth = 1 + np.add.outer(np.arange(16), np.arange(16)) / 30
    seen = np.ones(truth.shape, bool)
    seen[7] = False
    geometry = nm.SystemMatrix(np.eye(truth.size)[seen.ravel()], shape=truth.shape)
    with pytest.warns(nm.DataWarning, match='16 pixels .* support="all"'):
        assert not nm.reconstruct(truth[seen], geometry).image[7].any()
    filled = nm.reconstruct(truth[seen], geometry, support="all", refine="smooth", strength=1)
    assert_allclose(filled.image[7, 2:-2], truth[7, 2:-2], rtol=0.05)


def test_an_operator_keeps_a_few_rows_of_both_signs():
    beam = nm.ray_matrix(BEAMS["parallel"], model="strip", support="all")
    difference = scipy.sparse.csr_array(([1.0, -1.0], ([0, 0], [820, 821])), shape=(1, 1600))
    A, truth = scipy.sparse.vstack([beam, difference]), np.ones(1600)
    truth[821] = 2
    geometry = nm.SystemMatrix(aslinearoperator(A), shape=(40, 40))
    result = nm.reconstruct(A @ truth, geometry, method="newton-cg", noise=1e-3)
    assert result.fitted[-1] == pytest.approx(-1, abs=0.05)


def test_an_operator_keeps_faint_pixels_and_its_result_can_be_pickled():
    weights = np.geomspace(1, 1e-7, 64)
    geometry = nm.SystemMatrix(aslinearoperator(scipy.sparse.diags_array(weights)), shape=(8, 8))
    result = nm.reconstruct(weights, geometry, method="newton-cg", noise=weights / 100)
    assert_allclose(pickle.loads(pickle.dumps(result)).image, 1, rtol=0.02)
