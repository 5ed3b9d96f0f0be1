"""Scans that were set up or described wrongly get the true cause, and their look-alikes do not."""

import dataclasses

import numpy as np
import pytest
from scipy import ndimage

import napari_mart as nm
from napari_mart._errors import collect_warnings
from napari_mart.measured.faults import check_data
from napari_mart.measured.fill import has_fill

HALF, FULL = np.arange(12) * 15.0, np.arange(12) * 30.0
TILTS = np.linspace(-60, 60, 15)
SLAB = {"shape": (12, 200), "support": "all", "center": 31.5}


def heard(function, *arguments, **options):
    with collect_warnings() as caught:
        function(*arguments, **options)
    return [str(warning) for warning in caught]


def said(*arguments, **options):
    return heard(nm.reconstruct, *arguments, tol=0, max_iter=1, **options)


def fan(angles):
    return nm.FanBeam(angles, n_bins=112, shape=96, source_to_axis=180, axis_to_detector=90)


@pytest.fixture
def saved(tmp_path):
    def save(values):
        np.save(tmp_path / "scan.npy", values)
        return tmp_path / "scan.npy"

    return save


@pytest.mark.parametrize("name", ["shepp-logan", "holes", "blobs"])
@pytest.mark.parametrize("angles", [HALF, FULL])
def test_a_fan_that_turns_the_other_way(name, angles):
    sinogram = nm.simulate(name, fan(angles), noise=0.002, rng=0).sinogram
    (message,) = heard(check_data, sinogram, fan(-angles))
    assert "angles negated" in message


@pytest.mark.parametrize("name", ["shepp-logan", "holes", "blobs"])
@pytest.mark.parametrize(
    ("true", "given", "words"),
    [
        (FULL, HALF, "better over 360°"),
        (FULL, np.linspace(0, 180, 12), "better over 360°"),
        (HALF, FULL, "better over 180°"),
        (FULL * 4.3, np.radians(FULL * 4.3), "better if their angles are radians"),
    ],
)
def test_angles_of_the_wrong_span(name, true, given, words):
    sinogram = nm.simulate(name, true, size=96, noise=0.005, rng=0).sinogram
    (message,) = said(sinogram, given)
    assert words in message


@pytest.mark.parametrize("geometry", [HALF, fan(HALF), fan(FULL)])
def test_other_faults_are_not_blamed_on_the_angles(geometry):
    rng = np.random.default_rng(0)
    for name in ("shepp-logan", "holes", "blobs"):
        scan = nm.simulate(name, geometry, size=96, noise=0.003, rng=rng)
        clean = scan.sinogram / scan.sinogram.max()
        for faulty in (
            np.array([ndimage.shift(view, rng.normal(0, 1.5)) for view in clean]),
            clean * rng.normal(1, 0.05, (12, 1)),
            clean + (rng.random(clean.shape) < 0.004),
            clean + rng.normal(0, 0.02, clean.shape[1]),
            1 - np.exp(-clean),
        ):
            assert "far better" not in str(heard(check_data, faulty, scan.geometry))


@pytest.mark.parametrize("name", ["holes", "beads"])
def test_an_axis_half_a_bin_off_is_named_and_kept(name):
    scan = nm.simulate(name, nm.ParallelBeam(HALF, n_bins=96, center=48), noise=0.005, rng=0)
    with pytest.warns(nm.DataWarning, match=r"suggests 48\.[01]"):
        assert nm.reconstruct(scan, center=47.5).settings["center"] == 47.5
    assert not said(scan, center=47.8)


def test_a_hot_pixel_is_no_wrong_centre():
    scan = nm.simulate("blobs", HALF, size=96, noise=0.003, rng=0)
    scan.sinogram[:, 70] += 0.5 * scan.sinogram.max()
    assert not heard(check_data, scan.sinogram, scan.geometry)


@pytest.mark.parametrize("angles", [HALF, np.arange(16) * 111.246, np.arange(9) * 137.508])
def test_radians_given_to_project_and_simulate(angles):
    image = np.pad(np.ones((4, 4)), 4)
    for function in (nm.project, nm.simulate):
        (message,) = heard(function, image, np.radians(angles))
        assert "radians" in message
        assert not heard(function, image, angles)
    assert not heard(nm.project, image, np.arange(16) * 2.4)


@pytest.mark.parametrize("count", [90, 45])
def test_a_full_turn_with_the_axis_near_the_edge(count, saved):
    angles = np.arange(count) * 360 / count
    scan = nm.simulate("holes", nm.ParallelBeam(angles, n_bins=48, shape=72, center=8.3))
    path, roomy = saved(scan.sinogram), {"shape": 72, "support": "all", "max_iter": 1, "tol": 0}
    for result in (
        nm.reconstruct(scan.sinogram, angles, views=16, center="auto", **roomy),
        nm.reconstruct(nm.read_scan(path, angles, views=16), **roomy),
    ):
        assert np.diff(result.geometry.angles, append=360).max() < 45
        assert result.geometry.center == pytest.approx(8.3, abs=0.3)
    for views in (15, range(count // 2)):
        (message,) = said(scan, views=views)
        assert "suggests" not in message


@pytest.mark.parametrize(("angles", "radius"), [(HALF, 4), (FULL, 2), (np.arange(5) * 72, 2)])
def test_a_part_that_only_some_views_see(angles, radius):
    y, x = np.mgrid[:96, :96] - 47.5
    image = 1.0 * (np.hypot(x, y) < 22) + (np.hypot(x - 41, y) < radius)
    scan = nm.simulate(image, nm.ParallelBeam(angles, n_bins=96, center=28), noise=0.003, rng=0)
    scan.sinogram[:, :3] = np.minimum(scan.sinogram[:, :3], 4)  # too faint there to look wide
    (message,) = said(scan)
    assert "only some views" in message
    assert not said(scan, support="all")


def test_the_advised_shape_and_support_end_the_warning():
    square = nm.project(1 + nm.phantoms.load("blobs", 48), nm.ParallelBeam(HALF, n_bins=48))
    assert "wider" in said(square, HALF, support="all")[0]
    assert not said(square, HALF, shape=48, support="all")
    blobs = nm.simulate("blobs", nm.ParallelBeam(HALF, n_bins=80, shape=64)).sinogram
    raised = blobs + 0.06 * blobs.max()
    assert "larger shape" in said(raised, HALF)[0]
    assert not said(raised, HALF, shape=120, support="all")


def test_counts_that_show_no_open_beam(saved):
    pores = nm.simulate("blobs", HALF, size=64).sinogram
    path = saved(np.random.default_rng(0).poisson(2e4 * np.exp(pores / pores.max() - 1.5)))
    (message,) = heard(nm.read_scan, path, HALF)
    assert "kind=" in message
    assert "flats=" in message
    assert not heard(nm.read_scan, saved(np.round(5 + 50 * pores)), HALF)


def test_a_faint_slice_goes_by_its_file(saved):
    angles = np.arange(36) * 5.0
    bright = nm.simulate("blobs", nm.ParallelBeam(angles, n_bins=72, shape=64, center=38.2))
    vignetting = 0.02 * bright.sinogram.max() * np.linspace(1, 0, 72) ** 2
    stack = np.stack([0.03 * bright.sinogram + vignetting, *[bright.sinogram] * 3], axis=1)
    path = saved(stack)
    scan = nm.read_scan(path, angles, slices=0, views=6)
    result = nm.reconstruct(scan)
    assert result.settings["center"] == nm.find_center(scan) == pytest.approx(38.2, abs=0.2)
    assert not scan.center_known
    assert "suggests 38" in said(scan, center=30)[0]
    assert said(dataclasses.replace(scan))  # which may have been changed
    path.unlink()
    assert said(scan)


def test_a_bright_slice_keeps_its_own_centre_on_a_leaning_axis(saved):
    beams = [nm.ParallelBeam(HALF, n_bins=72, shape=60, center=c) for c in (33, 35, 37, 39)]
    path = saved(np.stack([nm.simulate("blobs", beam).sinogram for beam in beams], axis=1))
    assert nm.find_center(nm.read_scan(path, HALF, slices=0)) == pytest.approx(33, abs=0.1)


def tilt_series():
    rng = np.random.default_rng(0)
    slab = 0.03 * (1 + 3 * ndimage.gaussian_filter(rng.random((12, 200)), 2))
    sinogram = nm.project(slab, nm.ParallelBeam(TILTS, n_bins=64, shape=slab.shape))
    return rng.normal(sinogram[:, None], 0.01, (15, 3, 64))


def aligned(stack, value):
    stack, shifts = stack.copy(), np.random.default_rng(1).integers(-6, 7, (15, 2))
    for view, (down, right) in zip(stack, shifts, strict=True):
        by, constant = (down // 5, right), view.mean() if value == "mean" else value
        view[:] = ndimage.shift(view, by, order=0, cval=constant)
    return stack


@pytest.mark.parametrize("value", [0, "mean"])
def test_fill_is_left_out(value, saved):
    stack = tilt_series()
    counts = aligned(1e4 * np.exp(-stack), value)
    flats = 1e4 + np.arange(64.0) % 2
    for scan in (
        nm.Scan(aligned(stack, value), nm.ParallelBeam(TILTS, n_bins=64)),
        nm.read_scan(saved(counts), TILTS, flats=np.tile(flats, (3, 1))),
    ):
        with pytest.warns(nm.DataWarning, match="alignment has filled") as caught:
            result = nm.reconstruct(scan, **SLAB)
        assert len(caught) == 1
        assert np.isnan(result.sinogram[np.isnan(aligned(stack, np.nan))]).all()
        assert np.isnan(result.sinogram).mean() < 0.35


def test_fill_is_not_taken_for_the_open_beam(saved):
    stack = nm.simulate("blobs", TILTS, size=64, noise=0.003, rng=0).sinogram[:, None] / 20
    counts = 1e4 * np.exp(-np.repeat(stack, 3, axis=1))
    read = nm.read_scan(saved(aligned(counts, 0)), TILTS).sinogram
    assert np.nanmax(abs(read - aligned(np.repeat(stack, 3, axis=1), np.nan))) < 0.03


def test_rows_of_fill_alone_are_left_out(saved):
    stack, flats = tilt_series(), np.random.default_rng(0).normal(1e4, 300, (3, 64))
    counts = flats * np.exp(-stack)
    counts[7, 0] = counts.mean()
    assert np.isnan(nm.read_scan(saved(counts), TILTS, flats=flats).sinogram[7, 0]).all()
    stack[7, 0] = stack[:, 0].mean()
    (message,) = said(stack, TILTS, **SLAB)
    assert "left out: 7" in message


def test_a_slice_that_is_all_fill_is_empty():
    stack = aligned(tilt_series(), 0)
    stack[:, 0] = 0
    with pytest.warns(nm.DataWarning, match="alignment has filled"):
        assert not nm.reconstruct(stack, TILTS, **SLAB).image[0].any()


def test_true_zeros_are_no_fill():
    rng, box = np.random.default_rng(0), np.pad(np.ones((40, 50)), ((12, 12), (7, 7)))
    plate = np.pad(np.ones((2, 50)), ((31, 31), (7, 7)))
    for image in (box, plate, nm.phantoms.load("holes", 64), nm.phantoms.load("shepp-logan", 64)):
        for angles in ([0, 90, 180, 270], HALF, TILTS):
            clean = nm.project(image, nm.ParallelBeam(angles, n_bins=64))
            noisy = rng.normal(clean, 0.01 * clean.max())
            for sinogram in (clean, noisy * (clean > 0), rng.poisson(clean), np.exp(-clean / 50)):
                assert not has_fill(sinogram[None].astype(float))
    bar = nm.ParallelBeam([0, 180, 90, 270, 0], n_bins=64, shape=(40, 40), center=19.5)
    assert not has_fill(nm.project(np.ones((40, 40)), bar)[None])
