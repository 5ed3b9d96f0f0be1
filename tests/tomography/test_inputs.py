"""Shapes, types, gaps and settings as people hand them in."""

import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm

ANGLES = np.linspace(3, 183, 8, endpoint=False)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("blobs", ANGLES, size=48)


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.uint8), lambda a: a.astype(np.uint16), lambda a: a.astype(np.float16),
        lambda a: a.astype(">f8"), lambda a: read_only(a.copy()), np.asfortranarray,
        np.ma.masked_array, dask.array.from_array, np.ndarray.tolist,
    ],
)  # fmt: skip
def test_any_kind_of_array_gives_the_same_image(scan, convert):
    counts = np.round(scan.sinogram * 250 / scan.sinogram.max())
    image = nm.reconstruct(convert(counts), ANGLES.tolist()).image
    assert image.dtype == np.float64
    assert_array_equal(image, nm.reconstruct(counts, ANGLES).image)


@pytest.mark.parametrize("method", ["mart", "newton-cg"])
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8"])
@pytest.mark.parametrize("size", [1e-20, 1, 1e20])
def test_any_magnitude_gives_the_same_image(scan, method, dtype, size):
    image = nm.reconstruct((scan.sinogram * size).astype(dtype), ANGLES, method=method).image
    assert image.dtype == np.dtype(dtype).newbyteorder("=")
    assert_allclose(image / size, nm.reconstruct(scan, method=method).image, atol=2e-3)


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "newton-cg"}, {"noise": 0}, {"prior": np.ones((16, 16))}, {"upper": 1}],
)
def test_zeros_give_zeros(settings):
    result = nm.reconstruct(np.zeros((8, 16)), ANGLES, **settings)
    assert result.converged
    assert_array_equal(result.image, 0)


def test_angles_in_any_order_and_turn(scan):
    angles = np.append(ANGLES, [ANGLES[0] + 180, ANGLES[1]]) + 360 * np.array(
        [0, -1, 2, 0, 0, 1, 0, 0, 0, 0]
    )
    angles = np.random.default_rng(0).permutation(angles)
    image = nm.reconstruct(nm.simulate("blobs", angles, size=48)).image
    assert error(image, nm.reconstruct(scan).image) < 0.05


@pytest.mark.parametrize("shape", [(48, 48), (47, 47), (40, 53)])
def test_no_half_pixel_shift_and_no_lost_mass(shape):
    grid = np.indices(shape)
    truth = np.exp(-((grid[0] - 17) ** 2 + (grid[1] - 28) ** 2) / 40)
    geometry = nm.ParallelBeam(ANGLES, shape=shape)
    image = nm.reconstruct(nm.project(truth, geometry), geometry).image
    core = image * (truth > 0.01)
    assert_allclose((grid * core).sum(axis=(1, 2)) / core.sum(), [17, 28], atol=0.05)
    assert image.sum() == pytest.approx(truth.sum(), rel=0.03)


@pytest.mark.filterwarnings("ignore:The views have a constant background")
def test_negative_noise_is_not_clipped_into_a_bias():
    noisy = nm.simulate("beads", ANGLES, size=128, noise=0.05, rng=0)
    fitted, clipped = (
        nm.reconstruct(sinogram, ANGLES, noise=0.05 * noisy.sinogram.max()).image[noisy.truth == 0]
        for sinogram in (noisy.sinogram, np.maximum(noisy.sinogram, 0))
    )
    assert np.median(fitted) < 0.7 * np.median(clipped)


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_coarsely_quantised_air_converges():
    steps = np.random.default_rng(0).normal(size=(8, 12)).round().repeat(8, axis=1)
    assert nm.reconstruct(steps.astype(np.float32), ANGLES).converged


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
@pytest.mark.parametrize("model", ["zero-one", "strip"])
def test_views_that_contradict_each_other_never_overflow(model):
    steps = np.random.default_rng(0).normal(size=(8, 32)).astype(np.float32)
    result = nm.reconstruct(steps, ANGLES, model=model, noise=1e-4, tol=0, max_iter=400)
    assert result.iterations == 400
    assert result.image.max() < 100


@pytest.mark.parametrize("model", ["zero-one", "strip"])
@pytest.mark.parametrize("gap", [np.nan, np.inf, "masked", "masked rows"])
def test_missing_bins_are_left_out(scan, model, gap):
    missing = np.zeros(scan.sinogram.shape, bool)
    missing[2, 20:25] = missing[5, 30] = True
    masked = np.ma.masked_array(np.where(missing, 1e6, scan.sinogram), missing)
    forms = {"masked": masked, "masked rows": list(masked)}
    sinogram = forms[gap] if gap in forms else masked.filled(gap)
    with pytest.warns(nm.DataWarning, match="6 of 384 bins") as caught:
        result = nm.reconstruct(sinogram, ANGLES, model=model)
    assert error(result.image, nm.reconstruct(scan, model=model).image) < 0.04
    assert result.warnings == [str(caught[0].message)]
    assert caught[0].filename == __file__


def test_a_dead_detector_column_leaves_no_streaks(scan):
    sinogram = np.where(np.arange(48) == 30, np.nan, scan.sinogram)
    with pytest.warns(nm.DataWarning, match="8 of 384 bins"):
        result = nm.reconstruct(sinogram, ANGLES)
    assert error(result.image, nm.reconstruct(scan).image) < 0.03
    assert np.isnan(result.sinogram[:, 30]).all()


def test_a_dead_view_is_left_out(scan):
    sinogram = scan.sinogram * (np.arange(8) != 3)[:, None]
    with pytest.warns(nm.DataWarning, match="1 dead view.*: 3"):
        result = nm.reconstruct(sinogram, ANGLES)
    assert error(result.image, scan.truth) < 0.2
    assert np.isnan(result.view_misfit).tolist() == [view == 3 for view in range(8)]


def test_slight_negatives_in_a_prior_are_floored(scan):
    with pytest.warns(nm.DataWarning, match="floored"):
        result = nm.reconstruct(scan, prior=scan.truth - 0.01 * scan.truth.max())
    assert error(result.image, scan.truth) < 0.05


def test_a_bound_that_is_too_low(scan):
    with pytest.warns(nm.DataWarning, match="upper=0.1 is too low"):
        nm.reconstruct(scan, upper=0.1, tol=0, max_iter=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sinogram": np.ones((16, 8))}, 'transpose it, or pass convention="skimage"'),
        ({"sinogram": np.ones((7, 16))}, "7 views, but there are 8 angles"),
        ({"sinogram": np.ones(16)}, r"\(views, bins\)"),
        ({"sinogram": np.full((8, 16), np.nan)}, "Every bin"),
        ({"sinogram": np.ones((8, 16), complex)}, "real numbers"),
        ({"sinogram": "scan.h5"}, "read_scan"),
        ({"sinogram": np.broadcast_to(np.uint16(1), (8, 10**5, 4096))}, "GiB.*zarr"),
        ({"angles_or_geometry": None}, "Give the angles"),
        ({"angles_or_geometry": nm.ParallelBeam(ANGLES, n_bins=9)}, "16 bins"),
        ({"shape": 10**6}, "GiB"),
        ({"center": 40}, "off the detector"),
        ({"center": "middle"}, "number or 'auto'"),
        ({"prior": np.ones((8, 8))}, r"\(8, 8\), but the image is \(16, 16\)"),
        ({"prior": -np.ones((16, 16))}, "negative"),
        ({"prior": np.full((16, 16), np.nan)}, "NaN"),
        ({"prior": np.zeros((16, 16))}, "prior is zero"),
        ({"support": np.zeros((16, 16), bool)}, "The support is empty"),
        ({"support": np.full((16, 16), 0.5)}, "true or false"),
        ({"noise": -1}, "at least 0"),
        ({"noise": np.ones(5)}, "one for each bin"),
        ({"omega": 2.5}, "0 < omega < 2"),
        ({"method": "sirt"}, "one of 'mart'"),
        ({"method": "smart", "upper": 1}, "does not take upper"),
        ({"method": "bregman", "noise": 0.1}, "does not take noise"),
        ({"model": "joseph"}, "'zero-one', 'strip'"),
        ({"resume": nm.solve([[1]], [1])}, "start afresh"),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_bad_input(change, message):
    with pytest.raises(nm.InputError, match=message):
        nm.reconstruct(**{"sinogram": np.ones((8, 16)), "angles_or_geometry": ANGLES} | change)


def test_a_misspelt_keyword_is_named_with_the_right_one():
    with pytest.raises(TypeError, match=r"reconstruct.*'centre'. Did you mean 'center'"):
        nm.reconstruct(np.ones((2, 4)), [0, 90], centre=1.5)


def test_a_prior_that_is_not_yet_an_image_is_told_how_to_become_one(tmp_path):
    scan = nm.simulate("blobs", [0, 60, 120], size=16)
    for prior in (nm.reconstruct(scan), scan, "before.tif", tmp_path):
        with pytest.raises(nm.InputError, match=r"earlier result's \.image"):
            nm.reconstruct(scan, prior=prior)
    with pytest.raises(nm.InputError, match="earlier scan's data, reconstruct that first"):
        nm.reconstruct(scan, prior=scan.sinogram)
