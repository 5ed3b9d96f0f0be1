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


def faulty(faults, phantom="holes"):
    """Return a scan's data with these faults, and without."""
    scans = (
        nm.simulate(phantom, np.arange(30) * 6, size=64, noise=0.01, faults=one, rng=5)
        for one in (faults, None)
    )
    return (scan.sinogram for scan in scans)


def test_faults_have_their_sizes_and_leave_the_noise_as_it_is():
    data, clean = faulty({"outliers": 0.01})
    assert np.count_nonzero(abs(data - clean) > 1e-9) == 20
    data, clean = faulty({"stuck": 2})
    assert np.count_nonzero(np.ptp(data, axis=0) == 0) == 2
    data, clean = faulty({"stripes": 0.05})
    assert np.ptp(data - clean, axis=0).max() < 1e-9
    assert np.std(data - clean) == pytest.approx(0.05 * clean.max(), rel=0.25)
    data, clean = faulty({"hardening": 0.2})
    assert data.max() == pytest.approx(0.8 * clean.max(), rel=0.02)
    data, clean = faulty({"shifts": 1})
    assert np.std((data - clean) @ np.arange(64) / clean.sum(axis=1)) == pytest.approx(1, rel=0.3)
    data, clean = faulty({"levels": 0.1})
    assert np.std(data.sum(axis=1) / clean.sum(axis=1)) == pytest.approx(0.11, rel=0.3)


def test_the_fault_of_a_prior_moves_the_object():
    moved = nm.simulate("holes", [0], size=64, faults={"prior": 2}, rng=0).truth
    before, after = (
        np.indices(one.shape).reshape(2, -1) @ one.ravel() / one.sum()
        for one in (nm.phantoms.load("holes", 64), moved)
    )
    assert np.linalg.norm(after - before) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("faults", "words"), [("rings", "'stripes'"), ("tilt", "volume"), ({"levels": -1}, "at least")]
)
def test_a_fault_that_cannot_be_is_refused(faults, words):
    with pytest.raises(nm.InputError, match=words):
        nm.simulate("holes", [0, 90], size=16, faults=faults)
