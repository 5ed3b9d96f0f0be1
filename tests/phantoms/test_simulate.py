import numpy as np
import pytest
from skimage.transform import radon

import napari_mart as nm

ANGLES = [0, 20, 45, 90, 133, 250]
FAN = {"source_to_axis": 100, "axis_to_detector": 60, "bin_size": 0.9, "pixel_size": 0.7}
WINDOW = {"extent": ((-1, 1), (-2, 2)), "shape": (128, 128)}


def distance(values, reference):
    return np.linalg.norm(np.subtract(values, reference)) / np.linalg.norm(reference)


@pytest.mark.parametrize("name", nm.phantoms.names())
@pytest.mark.filterwarnings("ignore:Radon transform")  # a Gaussian is nowhere exactly 0
def test_analytic_views_match_scikit_images_radon(name):
    scan = nm.simulate(name, ANGLES, size=129)
    assert np.array_equal(scan.truth, nm.phantoms.load(name, size=129))
    assert distance(scan.sinogram, radon(scan.truth, ANGLES, circle=True).T) < 0.04
    assert scan.sinogram.sum(axis=1) == pytest.approx(scan.truth.sum(), rel=2e-3)


@pytest.mark.parametrize(
    "geometry",
    [
        nm.ParallelBeam(ANGLES, n_bins=90, shape=(64, 80), center=40.3, pixel_size=2, bin_size=1.7),
        nm.ParallelBeam(ANGLES, n_bins=70, shape=(64, 64), axis_offset=(0.5, 2)),
        nm.PhaseSpace([[[1, d], [0, 1]] for d in (-1, 0.3, 2)], np.linspace(-4, 4, 50), **WINDOW),
        nm.Lines([(-2, 0.1), (0.3, -3), (-2, -2)], [(2, 0.7), (-0.4, 3), (2, 1)], **WINDOW),
        nm.FanBeam(ANGLES, n_bins=100, shape=(64, 64), center=47, **FAN),
    ],
)
@pytest.mark.parametrize("as_image", [False, True])
def test_data_is_near_the_solvers_model_but_not_from_it(geometry, as_image):
    scan = nm.simulate("blobs", geometry)
    if as_image:
        scan = nm.simulate(scan.truth, geometry)
    assert scan.truth.shape == geometry.shape
    assert 1e-5 < distance(scan.sinogram, nm.project(scan.truth, geometry)) < 0.01


def test_an_image_keeps_its_mass_and_is_left_alone():
    image = nm.phantoms.load("holes", size=32) - nm.phantoms.load("before", size=32)
    image.flags.writeable = False
    scan = nm.simulate(image, ANGLES)
    assert scan.sinogram.sum(axis=1) == pytest.approx(image.sum())
    assert not np.shares_memory(scan.truth, image)


def test_an_image_that_fills_its_corners_is_reported():
    with pytest.warns(nm.DataWarning, match="misses"):
        nm.simulate(np.ones((16, 16)), ANGLES)


def test_gaussian_noise_is_a_seeded_fraction_of_the_peak():
    clean = nm.simulate("holes", ANGLES).sinogram
    noisy = nm.simulate("holes", ANGLES, noise=0.02, rng=1).sinogram
    assert np.std(noisy - clean) == pytest.approx(0.02 * clean.max(), rel=0.05)
    assert np.array_equal(noisy, nm.simulate("holes", ANGLES, noise=0.02, rng=1).sinogram)
    assert not np.array_equal(noisy, nm.simulate("holes", ANGLES, noise=0.02, rng=2).sinogram)


def test_poisson_noise_has_the_variance_of_the_counts():
    clean = nm.simulate("holes", ANGLES).sinogram
    noisy = nm.simulate("holes", ANGLES, photons=1e4, rng=0).sinogram
    attenuation = 2 / clean.max()
    expected = 1 / np.sqrt(1e4 * np.exp(-attenuation * clean)) / attenuation
    assert np.std((noisy - clean) / expected) == pytest.approx(1, rel=0.05)
    assert np.isfinite(nm.simulate("holes", ANGLES, photons=1, rng=0).sinogram).all()


@pytest.mark.parametrize(
    ("phantom", "options", "message"),
    [
        ("nothing", {}, "one of"),
        ("beads", {"noise": -1}, "noise"),
        ("beads", {"photons": 0}, "photons"),
        ("beads", {"rng": "seed"}, "rng"),
        (np.ones((4, 4, 3)), {}, "channel"),
        (np.full((4, 4), np.nan), {}, "NaN"),
    ],
)
def test_bad_input(phantom, options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.simulate(phantom, ANGLES, **options)
