"""Whole volumes through `reconstruct`."""

import csv
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.benchmarking.baselines import fdk


def cone(size=32, views=9, **more):
    lengths = {"source_to_axis": 2 * size, "axis_to_detector": size, "pixel_size": 1}
    angles = 5 + np.arange(views) * 360 / views
    return nm.ConeBeam(angles, **{"detector_shape": (size, size)} | lengths | more)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("casting", cone(), noise=0.01, rng=0)


@pytest.fixture(scope="module")
def result(scan):
    return nm.reconstruct(scan)


@pytest.mark.parametrize("name", nm.phantoms.names(ndim=3))
def test_a_solid_phantoms_closed_form_is_the_projection_of_its_drawing(name):
    geometry = cone(24, 2, tilt=5, shape=(120, 144, 144), pixel_size=1 / 6, bin_size=1.5)
    scan = nm.simulate(name, geometry)
    assert error(nm.project(scan.truth, geometry), scan.sinogram) < (
        0.05 if name == "particles" else 0.01
    )
    assert scan.truth.min() == 0
    assert 0.7 < scan.truth.max() < 1.7


def test_phantoms_keep_to_their_number_of_axes():
    assert not {*nm.phantoms.names()} & {*nm.phantoms.names(ndim=3)}
    assert nm.phantoms.load("plume", 12).shape == (12, 12, 12)
    assert nm.simulate("plume", [0, 60], size=12).sinogram.shape == (2, 12, 12)
    with pytest.raises(nm.InputError, match=r"is flat\. Take one of casting"):
        nm.simulate("holes", cone())


def test_fdk_recovers_a_density_from_many_views():
    scan = nm.simulate("casting", cone(views=60, pixel_size=0.8, source_to_axis=90))
    volume = fdk(scan.sinogram, scan.geometry)
    assert error(volume, scan.truth) < 0.16
    assert np.median(volume[abs(scan.truth - 0.6) < 1e-6]) == pytest.approx(0.6, rel=0.02)


def test_the_default_beats_fdk_and_rows_as_fans(scan, result):
    steep = nm.simulate("casting", cone(source_to_axis=36), noise=0.01, rng=0)
    fans = nm.reconstruct(steep.sinogram, steep.geometry.rows, repair=False).image
    assert result.converged
    assert result.repairs == {}
    assert error(nm.reconstruct(steep).image, scan.truth) < 0.8 * error(fans, scan.truth)
    assert error(result.image, scan.truth) < 0.5 * error(fdk(scan.sinogram, cone()), scan.truth)


@pytest.mark.parametrize("upper", [None, 0.7])
def test_both_solvers_reach_the_solution_of_the_stored_matrix(upper):
    scan = nm.simulate("casting", geometry := cone(12, 5), noise=0.01, rng=0)
    stated = {"noise": 0.2, "upper": upper, "tol": 1e-6, "repair": False}
    mart, newton = (nm.reconstruct(scan, method=m, **stated) for m in ("mart", "newton-cg"))
    assert error(mart.image, newton.image) < 1e-3
    A, free = nm.ray_matrix(geometry), mart.support.ravel()
    odds = (mart.x / (1 - mart.x / (upper or np.inf)))[free]
    assert np.ptp(np.log(odds) - (mart.dual @ A)[free]) < 1e-6
    assert mart.x.max() <= (upper or np.inf)


def test_the_exact_problem_is_met():
    geometry = cone(10, 3)
    truth = np.random.default_rng(0).uniform(1, 2, geometry.shape) * geometry.default_support()
    result = nm.reconstruct(
        views := nm.project(truth, geometry), geometry, noise=0, method="newton-cg"
    )
    assert error(result.fitted, views) < 1e-5


def test_a_prior_and_a_support_help(scan, result):
    plain = error(result.image, scan.truth)
    assert error(nm.reconstruct(scan, prior=7 * scan.truth).image, scan.truth) < 0.6 * plain
    within = nm.reconstruct(scan, support=scan.truth > 0).image
    assert error(within, scan.truth) < plain
    assert not within[scan.truth == 0].any()


def test_iterates_frames_and_files_agree_with_one_call(scan, result, tmp_path):
    states = list(nm.iterate(scan))
    assert_array_equal(states[-1].image, result.image)
    assert error(states[0].image, scan.truth) > 1.5 * error(result.image, scan.truth)
    frames = nm.reconstruct(np.array([scan.sinogram, 2 * scan.sinogram]), scan.geometry)
    assert error(frames.image[1], 2 * result.image) < 1e-3
    assert frames.fitted.shape == frames.sinogram.shape == (2, 9, 32, 32)
    result.save(tmp_path / "volume.h5")
    loaded = nm.load(tmp_path / "volume.h5")
    assert loaded.geometry == result.geometry
    assert_array_equal(loaded.fitted, result.fitted)


def test_the_plot_has_three_cuts(result):
    shown = [axes.images[0].get_array() for axes in result.plot().axes if axes.images]
    for cut, expected in zip(shown, (np.s_[16], np.s_[:, 16], np.s_[..., 16]), strict=False):
        assert_array_equal(cut, result.image[expected])
    assert len(shown) == 4


@pytest.mark.parametrize(
    ("name", "penalty"), [("casting", "edges"), ("plume", "smooth"), ("particles", "smooth")]
)
def test_a_refinement_suits_the_solid(name, penalty):
    scan = nm.simulate(
        name, cone(*((60, 5) if name == "particles" else (40, 7))), noise=0.01, rng=1
    )
    plain, refined = (nm.reconstruct(scan, refine=refine) for refine in (None, "auto"))
    assert refined.settings["refine"] == penalty
    assert error(refined.image, scan.truth) < 0.85 * error(plain.image, scan.truth)
    assert refined.spread.shape == scan.truth.shape


def test_an_object_that_is_taller_than_the_volume_piles_up_nowhere():
    tall = nm.simulate("casting", cone(shape=(120, 32, 32)), noise=0.01, rng=0)
    for slices in (32, 10):
        volume = nm.reconstruct(tall.sinogram, cone(shape=(slices, 32, 32))).image
        truth = tall.truth[60 - slices // 2 : 60 + slices // 2]
        assert_allclose(volume.sum(axis=(1, 2)), truth.sum(axis=(1, 2)), rtol=0.3)
        assert error(volume, truth) < 0.2


def test_one_that_ends_with_the_volume_loses_nothing():
    truth = np.array([nm.phantoms.load("holes", 32)] * 32)
    volume = nm.reconstruct(nm.project(truth, cone()), cone()).image
    assert_allclose(volume.sum(axis=(1, 2)), truth.sum(axis=(1, 2)), rtol=0.1)


def test_the_centre_is_found():
    views = nm.simulate("casting", cone(48, 7, center=25.2), noise=0.01, rng=0).sinogram
    assert nm.find_center(views, cone(48, 7)) == pytest.approx(25.2, abs=0.1)
    assert nm.reconstruct(views, cone(48, 7), center="auto").geometry.center == pytest.approx(
        25.2, abs=0.1
    )
    with pytest.warns(nm.DataWarning, match=r"data suggests 25\.2"):
        nm.reconstruct(views, cone(48, 7))


@pytest.mark.parametrize(
    ("fault", "repair"),
    [("stuck", "outliers"), *((name, name) for name in ("stripes", "levels", "shifts", "tilt"))],
)
def test_a_cones_faults_are_repaired(fault, repair):
    clean, faulty = (
        nm.simulate("casting", cone(44, 7), noise=0.01, faults=faults, rng=0)
        for faults in (None, fault)
    )
    with pytest.warns(nm.DataWarning, match=f"Repair '{repair}'"):
        result = nm.reconstruct(faulty)
    assert [*result.repairs] == [repair]
    assert error(result.image, clean.truth) < 1.15 * error(nm.reconstruct(clean).image, clean.truth)
    kept = ~result.repairs.get("outliers", np.zeros(faulty.sinogram.shape, bool))
    assert error(result.fitted[kept], faulty.sinogram[kept]) < 0.06
    if fault == "tilt":
        assert result.repairs["tilt"] == pytest.approx(5, abs=0.3)


def test_the_levels_of_an_object_off_the_middle_plane_are_repaired():
    geometry = cone(44, 7)
    volume = np.pad(nm.phantoms.load("casting", 44)[::3], [(26, 3), (0, 0), (0, 0)])
    gains = np.exp([0.2, -0.1, 0, 0.1, -0.2, 0.15, -0.15])
    views = nm.simulate(volume, geometry, noise=0.005, rng=0).sinogram * gains[:, None, None]
    with pytest.warns(nm.DataWarning, match="Repair 'levels'"):
        assert_allclose(nm.reconstruct(views, geometry).repairs["levels"]["gain"], gains, rtol=0.02)


def test_a_default_solve_takes_six_volumes_at_most():
    views = nm.simulate("casting", geometry := cone(96, 12), noise=0.01, rng=0).sinogram
    nm.reconstruct(views := views.astype(np.float32), geometry)
    tracemalloc.start()
    size, peak = nm.reconstruct(views, geometry).image.nbytes, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6 * size


@pytest.mark.parametrize(
    ("size", "refine", "advice"), [(20_000, None, "--beam cone -o"), (3000, "auto", "out refine")]
)
def test_a_job_too_large_is_refused_before_its_data_is_touched(size, refine, advice):
    views = np.broadcast_to(np.float32(1), (9, size, size))
    with pytest.raises(nm.InputError, match=f"GiB.*{advice}"):
        nm.reconstruct(views, cone(size), refine=refine)


@pytest.mark.parametrize("name", ["cone-9", "cone-15", "plate-12", "particles-4"])
def test_the_reference_solids(shared, name):
    rows = csv.DictReader((shared / "solids" / "peers.csv").read_text().splitlines())
    sirt = next(float(row["sirt_tuned"]) for row in rows if row["case"] == name)
    case = np.load(shared / "solids" / f"{name}.npz")
    views, truth = case["sinogram"], case["truth"].astype(float)
    cameras = nm.Cameras(case["matrices"], detector_shape=views.shape[1:], shape=truth.shape)
    volume = nm.reconstruct(views, cameras).image
    assert error(volume, truth) < 1.1 * sirt
    assert np.vdot(volume, truth) > 0.88 * np.linalg.norm(volume) * np.linalg.norm(truth)


def test_slices_that_no_view_sees_stay_empty(scan):
    volume = nm.reconstruct(scan, shape=(64, 32, 32)).image
    assert not volume[:8].any()
    assert volume.sum() == pytest.approx(scan.truth.sum(), rel=0.05)


def test_a_dead_view_and_bins_without_a_finite_noise_are_left_out(scan, result):
    views, noise = scan.sinogram.copy(), np.full(scan.sinogram.shape, 0.15)
    views[2], views[5, 10:20], noise[5, 10:20] = 0, 99, np.inf
    with pytest.warns(nm.DataWarning) as said:
        volume = nm.reconstruct(views, scan.geometry, noise=noise).image
    assert [str(one.message)[:12] for one in said] == ["320 of 9216 ", "1 dead view("]
    assert error(volume, scan.truth) < 1.4 * error(result.image, scan.truth)


def test_each_frame_has_its_own_surroundings(scan):
    tall = nm.simulate("casting", cone(shape=(120, 32, 32)), noise=0.01, rng=0).sinogram
    frames = nm.reconstruct(np.array([tall, scan.sinogram]), cone()).image
    assert error(frames[0], nm.reconstruct(tall, cone()).image) < 0.02
