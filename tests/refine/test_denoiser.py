"""A user's own denoiser as the refinement."""

import functools

import numpy as np
import pytest
import scipy.ndimage
from skimage.restoration import denoise_tv_chambolle

import napari_mart as nm

ANGLES = np.arange(8) * 22.5


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("holes", ANGLES, size=48, noise=0.01, rng=0)


@pytest.mark.parametrize("scale", [1, 10, 0.1])
def test_total_variation_gains_with_a_strength_from_left_out_views(scan, scale):
    def denoise(image, sigma):
        return denoise_tv_chambolle(image, scale * sigma)

    result = nm.reconstruct(scan, refine=denoise)
    assert result.converged
    assert error(result.image, scan.truth) < 0.6 * error(nm.reconstruct(scan).image, scan.truth)
    assert 1 / 4 < result.settings["strength"] * scale < 4
    assert 0 < result.validation_error < 0.2
    assert result.spread.shape == result.image.shape


def test_it_sees_the_users_grid_at_a_brightness_near_one_and_may_spoil_it():
    scan, seen = nm.simulate("holes", ANGLES, size=100), []

    def denoise(image, sigma):
        seen.append((image.shape, np.quantile(image, 0.7), sigma))
        clean, image[:] = scipy.ndimage.gaussian_filter(image, 1), np.nan
        return clean

    result = nm.reconstruct(scan.sinogram * 1e6, ANGLES, refine=denoise, strength=1)
    shapes, levels, sigmas = zip(*seen, strict=True)
    assert set(shapes) == {(100, 100)}
    assert 0.7 < min(levels) <= max(levels) < 1.5
    assert 0 < min(sigmas) <= max(sigmas) < 0.3
    assert error(result.image / 1e6, scan.truth) < 0.25


def test_prior_bound_and_support():
    scan, before = nm.simulate("after", ANGLES[::2], size=48), nm.phantoms.load("before", 48)
    given = {"prior": 7 * before, "support": scan.truth + before > 0, "upper": scan.truth.max()}
    image = nm.reconstruct(scan, refine=denoise_tv_chambolle, strength=1, **given).image
    assert error(image, scan.truth) < 0.8 * error(nm.reconstruct(scan, **given).image, scan.truth)
    assert image.max() <= given["upper"]
    assert not image[~given["support"]].any()


def test_a_median_does_not_run_away():
    scan = nm.simulate("blobs", np.arange(6) * 30 + 5, size=48, noise=0.01, rng=0)
    result = nm.reconstruct(
        scan, refine=lambda image, _: scipy.ndimage.median_filter(image, 3), strength=0.1
    )
    assert error(result.image, scan.truth) < 0.3


def test_a_stack_saves_with_the_denoisers_name_and_resumes(scan, tmp_path):
    stack = np.stack([scan.sinogram, 2 * scan.sinogram], axis=1)
    denoise = functools.partial(denoise_tv_chambolle, eps=1e-4)
    result = nm.reconstruct(stack, ANGLES, refine=denoise, strength=1)
    assert result.settings["refine"] is denoise
    result.save(tmp_path / "result.h5")
    loaded = nm.load(tmp_path / "result.h5")
    assert (
        loaded.settings["refine"] == loaded.slices[1].settings["refine"] == "denoise_tv_chambolle"
    )
    again = nm.reconstruct(stack, ANGLES, refine=denoise, strength=1, resume=loaded)
    assert again.iterations < result.iterations / 2
    assert error(again.image, result.image) < 0.03


@pytest.mark.parametrize(
    ("denoise", "message"),
    [
        (lambda image, sigma: None, "What the denoiser returns must be an array"),
        (lambda image, sigma: image * np.nan, "What the denoiser returns has .* NaN"),
        (lambda image, sigma: image[1:], r"returned \(47, 48\)"),
        (lambda image: image, r"denoise\(image, sigma\)"),
        (scipy.ndimage.median_filter, r"denoise\(image, sigma\)"),
        (lambda image, sigma: image * 1e30, "overflowed"),
        ("tv", r"'learned', 'auto', not 'tv'"),
    ],
)
def test_bad_denoisers(scan, denoise, message):
    with pytest.raises(nm.InputError, match=message):
        nm.reconstruct(scan, refine=denoise, strength=1)


def test_a_sigma_that_is_taken_for_a_width_in_pixels_is_noticed(scan):
    with pytest.warns(nm.DataWarning, match="changes nothing at sigma=0.07"):
        result = nm.reconstruct(scan, refine=scipy.ndimage.gaussian_filter, strength=1)
    assert "the image's last change is" in result.reason
