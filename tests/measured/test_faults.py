"""Each fault gives one warning through `reconstruct`, and correct data gives none."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

import napari_mart as nm
from napari_mart._errors import collect_warnings
from napari_mart.measured.faults import check_data
from napari_mart.measured.profiles import dead_views

ANGLES = np.arange(8) * 22.5
SCAN = nm.simulate("after", nm.ParallelBeam(ANGLES, n_bins=80, shape=64), noise=0.005, rng=0)
CLEAN, PEAK = SCAN.sinogram, SCAN.sinogram.max()
THIRD = (np.arange(8) == 3)[:, None]


def said(*arguments, **options):
    with collect_warnings() as caught:
        nm.reconstruct(*arguments, tol=0, max_iter=1, **options)
    return [str(warning) for warning in caught]


def slab():
    image = 1 + (np.random.default_rng(0).random((12, 240)) < 0.05)
    geometry = nm.ParallelBeam(np.linspace(-60, 60, 9), n_bins=64, shape=image.shape)
    return nm.project(image, geometry), geometry.angles


def drifting(shifts):
    return np.array([ndimage.shift(view, by) for view, by in zip(CLEAN, shifts, strict=True)])


FAULTS = {
    "radians": (CLEAN, np.radians(ANGLES), "radians"),
    "rounded radians": (CLEAN, np.radians(ANGLES).round(2), "radians"),
    "one step too far": (CLEAN, np.linspace(0, 180, 8), "the step is 22.5°"),
    "wrong centre": (np.roll(CLEAN, 4, axis=1), ANGLES, "suggests 43.5"),
    "wide object": (CLEAN[:, 22:-22], ANGLES, "looks wider than the detector"),
    "tilted slab": (*slab(), "tilted slab"),
    "jitter": (drifting([0, 1, -1, 4, 0, -1, 1, 0]), ANGLES, "drift sideways: view 3"),
    "steady drift": (drifting(np.arange(8.0)), ANGLES, "drift"),
    "negative contrast": (-CLEAN, ANGLES, "negative contrast"),
    "transmission": (np.exp(-CLEAN / PEAK), ANGLES, "logarithm"),
    "counts": ((6e4 * np.exp(-0.2 * CLEAN / PEAK)).astype(np.uint16), ANGLES, "logarithm"),
    "background": (CLEAN + 3, ANGLES, "constant background: their ends read 3"),
    "negative background": (CLEAN - 3, ANGLES, "constant background"),
    "one bright view": (CLEAN * (1 + 0.2 * THIRD), ANGLES, "view 3 (at 67.5°) has 20% more"),
    "one raised view": (CLEAN + 5 * THIRD, ANGLES, "totals differ: view 3"),
    "fading beam": (CLEAN * np.linspace(1, 0.75, 8)[:, None], ANGLES, "totals differ"),
    "blank view": (CLEAN * ~THIRD, ANGLES, "1 dead view"),
    "stuck view": (np.where(THIRD, 5 * PEAK, CLEAN), ANGLES, "1 dead view"),
    "masked view": (np.where(THIRD & (np.arange(80) > 25), np.nan, CLEAN), ANGLES, "54 of 640"),
}


MENDED = {
    "jitter": "'shifts': the views drift sideways by up to 3.1 bins (view 3)",
    "background": "'levels': the views have a background",
    "negative background": "'levels': the views have a background",
    "one bright view": "'levels': the views' totals differ, and view 3 is 20% brighter",
    "one raised view": "the highest in view 3",
    "fading beam": "'levels': the views' totals differ",
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("stacked", "repair"), [(False, False), (False, "auto"), (True, "auto")])
def test_one_fault_gives_one_warning(fault, stacked, repair):
    sinogram, angles, words = FAULTS[fault]
    if repair and fault == "steady drift":  # most of which is a change of centre
        shifts, center = sorted(said(sinogram, angles))
        assert "'shifts'" in shifts
        assert "steady sideways drift" in center
        return
    words = MENDED.get(fault, words) if repair else words
    if stacked:
        sinogram, words = np.stack([sinogram] * 2, axis=1), words.replace("54 of 640", "108 of")
    (message,) = said(sinogram, angles, repair=repair)
    assert words in message


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_faults_are_found_at_any_scale(scale):
    (message,) = said(np.float32(scale * np.roll(CLEAN, 4, axis=1)), ANGLES)
    assert "suggests 43.5" in message


def test_a_view_is_named_by_the_users_number():
    (message,) = said(CLEAN * (1 + 0.2 * THIRD), ANGLES, views=[1, 3, 5, 6, 7])
    assert "view 3 is 20% brighter" in message


def test_a_dead_view_in_one_slice_is_no_fault_of_the_stack():
    (message,) = said(np.stack([CLEAN, CLEAN * ~THIRD], axis=1), ANGLES)
    assert "dead view" in message


def test_the_remedies_work():
    assert not said(np.roll(CLEAN, 4, axis=1), ANGLES, center=43.5)
    assert not said(np.roll(CLEAN, 4, axis=1), ANGLES, center="auto")
    assert not said(CLEAN[:, 22:-22], ANGLES, shape=(64, 64), support="all")
    assert not said(*slab(), shape=(12, 240), support="all")


@pytest.mark.parametrize("name", nm.phantoms.names())
def test_no_false_alarm_on_phantoms(name):
    grid = itertools.product([12, 33, 128], [1, 2, 4, 30], [5, 60, 180, 360], [0, 0.02, 0.1])
    for seed, (size, views, span, noise) in enumerate(grid):
        angles = np.linspace(0, span, views, endpoint=False)
        fan = nm.FanBeam(
            angles, n_bins=size + size // 8, source_to_axis=2 * size, axis_to_detector=9, shape=size
        )
        for geometry in (angles, fan):
            scan = nm.simulate(name, geometry, size=size, noise=noise, rng=seed)
            assert not check_data(scan.sinogram, scan.geometry)
            assert not dead_views(scan.sinogram).any()


def test_no_false_alarm_on_a_disc_that_fills_the_detector():
    x = np.arange(64) - 31.5
    assert not said(np.tile(2 * np.sqrt(32**2 - x**2), (8, 1)), ANGLES)


def test_no_false_alarm_on_an_image_that_is_filled_to_its_corners():
    image = 1 + nm.phantoms.load("blobs", 48)
    assert not said(nm.project(image, [0, 90]), [0, 90])
    for part in (image, image[:20]):
        covering = nm.ParallelBeam([400, -33, 0, 180, 45, 45, 90], shape=part.shape)
        assert not said(nm.project(part, covering), covering)


def test_no_false_alarm_on_emission_counts():
    beads = nm.simulate("beads", ANGLES, size=128).sinogram
    assert not said(np.random.default_rng(0).poisson(10 * beads), ANGLES)


def test_no_false_alarm_on_empty_slices():
    assert not said(np.zeros((8, 64)), ANGLES)
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(size=(8, 64))
        assert not said(noise, ANGLES)
        assert not check_data(np.round(noise / 4), SCAN.geometry.replace(n_bins=64))


def test_no_false_alarm_on_the_quality_cases(shared):
    for path in sorted((shared / "quality").glob("*.npz")):
        with np.load(path) as case:
            options = {"center": case["center"], "prior": case.get("prior")}
            options["repair"] = not path.name.startswith("cell")  # whose views really drift
            assert not said(case["sinogram"], case["angles"], **options), path.name


@pytest.mark.parametrize(
    ("path", "angles", "center"),
    [
        ("tooth/tooth.h5", None, 295.5),
        ("hl60/phase.tif", "hl60/angles.txt", 69.8),
        ("neutron/sinogram_360_neutron_image.tif", np.linspace(0, 360, 459), 244.9),
        ("savu-mrc/projections.mrc", np.linspace(0, 180, 91), 85.75),
        ("htc2022/htc2022_ta_full.mat", None, 279.5),
    ],
)
def test_real_scans_from_sixteen_views_give_their_centre_and_no_alarm(shared, path, angles, center):
    angles = shared / "data" / angles if isinstance(angles, str) else angles
    with collect_warnings():
        scan = nm.read_scan(shared / "data" / path, angles=angles, views=16)
    found = nm.find_center(scan)
    assert found == pytest.approx(center, abs=1)
    assert not check_data(scan.sinogram, scan.geometry.replace(center=found))


@pytest.mark.parametrize("name", nm.phantoms.names())
@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_transpose_that_the_shape_does_not_show(name, noise):
    scan = nm.simulate(name, np.linspace(0, 180, 64), size=64, noise=noise, rng=0)
    with pytest.warns(nm.DataWarning, match=r"\(bins, views\).*skimage"):
        check_data(scan.sinogram.T, scan.geometry)


def test_angles_that_were_never_recorded():
    scan = nm.simulate("holes", np.arange(12) * 15, size=64)
    with pytest.warns(nm.DataWarning, match="All 12 views have the angle 0°"):
        check_data(scan.sinogram, nm.ParallelBeam(np.zeros(12), n_bins=64))


@pytest.mark.parametrize("name", ["shepp-logan", "beads", "holes", "beam"])
@pytest.mark.parametrize("span", [180, 360])
def test_a_scan_that_does_end_on_its_first_direction_is_no_fault(name, span):
    geometry = nm.ParallelBeam(np.linspace(0, span, 8), n_bins=80, shape=64, center=42.3)
    assert said(nm.simulate(name, geometry, noise=0.02, rng=0)) == []
