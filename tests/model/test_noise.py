"""Noise that differs from bin to bin, or shows only between views."""

import numpy as np
import pytest
from scipy import ndimage

import napari_mart as nm

ANGLES = np.arange(16) * 11.25 + 2


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("refine", [None, "edges"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_noise_for_each_bin_keeps_the_mass(noise, refine):
    scan = nm.simulate("beads", ANGLES[::2], size=96, noise=noise, rng=0)
    result = nm.reconstruct(scan, noise=0.1 * abs(scan.sinogram), refine=refine)
    assert result.image.sum() == pytest.approx(scan.truth.sum(), rel=0.06)


def test_one_precise_view_keeps_its_weight():
    scan, noise = nm.simulate("after", ANGLES[::2], size=64), np.full((8, 64), 2.0)
    noise[3] = 0.02
    data = np.random.default_rng(0).normal(scan.sinogram, noise)
    misfit = np.std(nm.reconstruct(data, scan.angles, noise=noise).fitted - data, axis=1)
    assert misfit[3] < 0.3 * np.median(misfit)


def test_few_emitted_counts_beat_mlem_at_its_best_stop():
    scan = nm.simulate("blobs", ANGLES, size=128)
    counts = np.random.default_rng(0).poisson((factor := 12 / scan.sinogram.max()) * scan.sinogram)
    matrix = nm.ray_matrix(scan.geometry, model="strip")
    sums, x, best = nm.ray_sums(counts, scan.geometry, model="strip"), np.ones(128**2), np.inf
    for _ in range(30):
        x *= matrix.T @ (sums / (matrix @ x + 1e-12)) / (matrix.sum(axis=0) + 1e-12)
        best = min(best, error(x, factor * scan.truth.ravel()))
    result = nm.reconstruct(counts, ANGLES, noise="poisson", refine="auto")
    assert error(result.image, factor * scan.truth) < 0.8 * best
    assert result.settings["noise"].max() == pytest.approx(13**0.5, rel=0.2)
    with pytest.raises(nm.InputError, match="many bins are negative"):
        nm.reconstruct(counts - 3, ANGLES, noise="poisson")


@pytest.mark.filterwarnings("ignore:.*bins are NaN", "ignore:The centre cannot be found")
def test_a_scan_weights_each_bin_by_its_counts(tmp_path):
    truth, beam = 0.04 * nm.phantoms.load("holes", 64), np.linspace(1e4, 4e4, 64)
    truth[20:24, 30:34] = truth[40:44, 22:26] = 2.5
    line_integrals = nm.simulate(truth, ANGLES).sinogram
    counts = np.random.default_rng(0).poisson(beam * np.exp(-line_integrals))
    np.savez(tmp_path / "metal.npz", data=counts, flats=beam, angles=ANGLES)
    with pytest.warns(nm.DataWarning, match="next to nothing"):
        result = nm.reconstruct(nm.read_scan(tmp_path / "metal.npz"), refine="auto")
    beside = ~ndimage.binary_dilation(truth > 1, iterations=3)
    assert (result.repairs, result.settings["refine"]) == ({}, "edges")
    assert error(result.image[beside], truth[beside]) < 0.12
    bright = counts > 100
    in_photons = result.settings["noise"][bright] * np.sqrt(counts[bright])
    assert 0.8 < np.quantile(in_photons, 0.05) < np.quantile(in_photons, 0.9) < 3


@pytest.fixture(scope="module")
def restless():
    """A scan whose views each see another smooth distortion, with very little white noise."""
    scan, rng = nm.simulate("after", ANGLES, size=64), np.random.default_rng(0)
    ripples = ndimage.gaussian_filter1d(rng.normal(size=(16, 64)), 1.5)
    return scan, scan.sinogram * (1 + 0.4 * ripples)


def test_views_that_disagree_raise_the_noise(restless):
    scan, data = restless
    with pytest.warns(nm.DataWarning, match="views disagree with each other"):
        result = nm.reconstruct(data, ANGLES, repair=False)
    with pytest.warns(nm.DataWarning, match="still misses the data"):
        close = nm.reconstruct(data, ANGLES, repair=False, noise=0.002 * data.max())
    assert result.iterations < close.iterations / 3
    assert error(result.image, scan.truth) < 0.7 * error(close.image, scan.truth)


def test_a_refined_misfit_far_above_the_stated_noise_is_not_passed_over(restless):
    with pytest.warns(nm.DataWarning, match="still misses the data"):
        nm.reconstruct(restless[1], ANGLES, repair=False, noise=1e-3, refine="edges", strength=1)
