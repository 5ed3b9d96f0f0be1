"""Each repair finds the fault that was put in by hand, and leaves look-alikes alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart._errors import collect_warnings
from napari_mart.repairs import diagnosis

SIZE, ANGLES = 64, np.arange(12) * 15 + 4.0
PARALLEL = nm.ParallelBeam(ANGLES, n_bins=SIZE + 16, shape=SIZE + 16)
FAN = nm.FanBeam(2 * ANGLES, n_bins=SIZE + 16, source_to_axis=300, axis_to_detector=50)
Y, X = np.mgrid[: SIZE + 16, : SIZE + 16] - (SIZE + 15) / 2
both_beams = pytest.mark.parametrize("geometry", [PARALLEL, FAN], ids=["parallel", "fan"])


def padded(name):
    return np.pad(nm.phantoms.load(name, SIZE), 8)


def measured(image, geometry=PARALLEL, noise=0.005):
    return nm.simulate(
        padded(image) if isinstance(image, str) else image, geometry, noise=noise, rng=0
    )


def solve(data, geometry=PARALLEL, **options):
    with collect_warnings():
        return nm.reconstruct(data, geometry, **options)


def error(result, truth):
    return np.linalg.norm(result.image - truth) / np.linalg.norm(truth)


def assert_restored(result, scan, name, within=1.1):
    """It is named once, gives the clean scan's picture, and explains the faulty data."""
    (message,) = result.warnings
    assert [*result.repairs] == [name]
    assert f"Repair {name!r}" in message
    assert "repair=False" in message
    assert error(result, scan.truth) < within * error(nm.reconstruct(scan), scan.truth)
    kept = ~result.repairs.get("outliers", np.zeros(result.sinogram.shape, bool))
    assert np.std((result.fitted - result.sinogram)[kept]) < 0.02 * scan.sinogram.max()


@both_beams
def test_wild_bins_and_stuck_pixels_are_left_out(geometry):
    scan = measured("after", geometry)
    data, peak = scan.sinogram.copy(), scan.sinogram.max()
    data[2, 30] += 1e6 * peak
    data[5, 44:46] += peak
    data[9, 0] -= peak / 2
    data[:, 25], data[:, 52] = 0, 2 * peak
    result = solve(data, geometry)
    assert_array_equal(result.repairs["outliers"], data != scan.sinogram)
    assert_array_equal(result.sinogram, data)
    assert "4 wild bin(s), in view(s) 2, 5, 9, and the stuck pixel(s) 25, 52" in result.warnings[0]
    assert_restored(result, scan, "outliers")


@pytest.mark.parametrize(
    "places",
    [np.s_[3, 1], np.s_[3, -2], np.s_[3, 40:43:2], np.s_[:, 40:43:2], np.s_[[0, 1, 3], [2, 4, 13]]],
    ids=["second", "last but one", "two apart", "stuck two apart", "on the rim"],
)
def test_outliers_in_awkward_places(places):
    data = measured("shepp-logan").sinogram
    wrong = np.zeros(data.shape, bool)
    wrong[places] = True
    result = solve(np.where(wrong, 0.9 * data.max(), data))
    assert [*result.repairs] == ["outliers"]
    assert_array_equal(result.repairs["outliers"], wrong)


def test_a_pixel_that_is_lost_in_half_of_the_views_is_not_trusted_in_the_others():
    data = measured("holes").sinogram.copy()
    data[:8, 30] = np.nan
    data[8, 30] *= 0.3
    assert solve(data).repairs["outliers"][8:, 30].all()


@pytest.mark.parametrize("feature", ["wire", "wire on the axis", "foil", "wall"])
@both_beams
def test_thin_things_are_no_faults(feature, geometry):
    image = 0.1 * (np.hypot(X, Y) < 30)
    if feature == "foil":  # which one view sees edge on
        geometry = geometry.replace(angles=geometry.angles - geometry.angles[0])
        image[20:60, 40] = 1
    elif feature == "wall":
        image += 2 * (abs(np.hypot(X, Y) - 20) < 0.5)
    else:
        image[(39, 39) if "axis" in feature else (25, 51)] = 8
    assert not solve(measured(image, geometry).sinogram, geometry).repairs


@both_beams
def test_stripes_are_subtracted(geometry):
    scan = measured("after", geometry)
    offsets = np.random.default_rng(1).normal(0, 0.03 * scan.sinogram.max(), geometry.n_bins)
    plain, refined = (solve(scan.sinogram + offsets, geometry, refine=r) for r in (None, "edges"))
    assert_restored(plain, scan, "stripes", 1.2)
    left = [np.std(one.repairs["stripes"] - offsets) / offsets.std() for one in (plain, refined)]
    assert left[1] < 0.9 * left[0] < 0.55


@both_beams
def test_gains_and_backgrounds_are_found(geometry):
    scan, rng = measured("after", geometry), np.random.default_rng(2)
    logs, background = rng.normal(0, 0.1, 12), rng.uniform(0, 0.06, 12) * scan.sinogram.max()
    gain = np.exp(logs - logs.mean())
    result = solve(scan.sinogram * gain[:, None] + background[:, None], geometry)
    assert_allclose(result.repairs["levels"]["gain"], gain, atol=0.015)
    assert_allclose(result.repairs["levels"]["background"], background, atol=0.1 * background.max())
    assert np.prod(result.repairs["levels"]["gain"]) == pytest.approx(1)
    assert_restored(result, scan, "levels")


def jittered(geometry, image, offset=0.0):
    """Return a scan whose views each have their own centre, and their shifts."""
    radians = np.radians(geometry.angles)
    harmless = np.stack([radians * 0 + 1, np.cos(radians), np.sin(radians)], axis=1)
    shifts = np.random.default_rng(3).normal(0, 1.5, len(radians))
    shifts -= harmless @ np.linalg.lstsq(harmless, shifts)[0]
    centers = geometry.center + offset + shifts
    views = [geometry.select([v]).replace(center=center) for v, center in enumerate(centers)]
    data = np.vstack([measured(image, one, noise=0).sinogram for one in views])
    return np.random.default_rng(0).normal(data, 0.005 * data.max()), shifts


@both_beams
def test_shifts_are_found(geometry):
    data, shifts = jittered(geometry, "after")
    result = solve(data, geometry)
    assert_allclose(result.repairs["shifts"], shifts, atol=0.15)
    assert_restored(result, measured("after", geometry), "shifts")


def test_shifts_leave_a_given_centre_and_improve_a_found_one():
    data, shifts = jittered(PARALLEL, "after", offset=2)
    kept, found = solve(data, center=PARALLEL.center), solve(data, center="auto")
    assert kept.geometry.center == PARALLEL.center
    assert "the data suggests 41.5" in kept.warnings[0]
    assert found.geometry.center == pytest.approx(41.5, abs=0.1)
    assert len(found.warnings) == 1
    assert_allclose(kept.repairs["shifts"], shifts, atol=0.2)


def test_a_wild_bin_does_not_move_the_centre():
    data = measured("beads").sinogram.copy()
    data[0, 2] = 5 * data.max()
    assert solve(data, center="auto").geometry.center == pytest.approx(PARALLEL.center, abs=0.1)


def test_an_object_wider_than_the_detector_is_aligned_too():
    narrow = nm.ParallelBeam(ANGLES, n_bins=44, shape=SIZE + 16)
    data, shifts = jittered(narrow, "after")
    assert_allclose(solve(data, narrow, support="all").repairs["shifts"], shifts, atol=0.4)


@pytest.mark.parametrize(
    ("name", "geometry"), [("holes", PARALLEL), ("holes", FAN), ("after", PARALLEL)]
)
def test_hardening_is_straightened(name, geometry):
    clean = measured(name, geometry, noise=0).sinogram
    noise = np.random.default_rng(4).normal(0, 0.002 * clean.max(), clean.shape)
    result = solve(clean.max() * np.log1p(1.5 * clean / clean.max()) / 1.5 + noise, geometry)
    assert [*result.repairs] == ["hardening"]
    curve = result.repairs["hardening"]
    truly = np.expm1(1.5 * curve["measured"] / clean.max())
    assert_allclose(curve["sound"] / curve["sound"][-1], truly / truly[-1], atol=0.03)
    assert np.std(result.fitted - result.sinogram) < 0.02 * clean.max()


@pytest.mark.parametrize("name", nm.phantoms.names())
def test_sound_scans_are_taken_exactly_as_they_are(name):
    for noise in (0, 0.01, 0.05):
        result = nm.reconstruct(scan := measured(name, noise=noise))
        assert result.repairs == {}
        assert_array_equal(result.image, nm.reconstruct(scan, repair=False).image)


def test_names_force_their_repairs_and_no_others():
    data = measured("after").sinogram.copy()
    data[2, 30] *= 5
    assert [*solve(data, repair="shifts").repairs] == ["shifts"]
    assert {*solve(data, repair=["outliers", "stripes", "levels"]).repairs} == {
        "outliers",
        "stripes",
        "levels",
    }
    assert solve(data, repair=False).repairs == solve(data, noise=0, max_iter=2).repairs == {}


@pytest.mark.parametrize("repair", ["rings", ["auto", "tilt"], 3])
def test_an_unknown_repair_is_refused_with_the_choices(repair):
    with pytest.raises(nm.InputError, match=r"'outliers'|REPAIRS"):
        solve(np.ones((12, 80)), repair=repair)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_all_faults_at_once_at_any_scale(scale):
    faults = ["outliers", "stripes", "levels", "shifts"]
    scan = nm.simulate(padded("holes"), PARALLEL, noise=0.005, faults=faults, rng=0)
    result = solve(np.float32(scale * scan.sinogram))
    assert {*result.repairs} == {*faults}
    assert len(result.warnings) == 4
    assert error(result, scale * scan.truth) < 1.2 * error(
        nm.reconstruct(measured("holes")), scan.truth
    )


def test_a_dense_skin_is_not_hardening():
    radius = np.hypot(X - 3, Y + 2)
    image = (radius < 28) * (1 + 0.5 * (radius > 23))
    assert not solve(measured(image, noise=0.002).sinogram).repairs


def test_no_curve_is_sought_before_gross_gains_are_divided_out(monkeypatch):
    judged = []
    monkeypatch.setattr(diagnosis, "hardening_of", lambda data, image: judged.append(data.bins))
    solve(nm.simulate(padded("holes"), PARALLEL, noise=0.005, faults="levels", rng=0).sinogram)
    (totals,) = np.reshape(judged, (-1, 12, SIZE + 16)).sum(axis=2)
    assert totals.std() < 0.01 * totals.mean()


def test_a_prior_is_placed_on_data_that_is_no_longer_hardened():
    solid = np.clip(28.5 - np.hypot(X, Y), 0, 1)
    drilled = solid * (np.hypot(X - 12, Y) > 7) * (np.hypot(X - 5, Y + 15) > 6)
    scan = nm.simulate(drilled, PARALLEL, noise=0.002, faults="hardening", rng=0)
    result = solve(scan.sinogram, prior=np.roll(solid, 2, axis=0))
    assert {*result.repairs} == {"hardening", "prior"}
    assert len(result.warnings) == 2
    assert_allclose(result.repairs["prior"]["shift"], [-2, 0], atol=0.15)


@pytest.mark.parametrize("value", [0, 0.3], ids=["dark", "frozen"])
def test_a_block_of_dead_pixels_is_left_out(value):
    scan = measured("after")
    data = scan.sinogram.copy()
    data[:, 30:36] = value * data.max()
    result = solve(data)
    assert_array_equal(result.repairs["outliers"], data != scan.sinogram)
    assert_restored(result, scan, "outliers", 1.3)


def test_backgrounds_as_high_as_the_object_are_found():
    scan = measured("after")
    background = np.random.default_rng(5).uniform(0, scan.sinogram.max(), 12)
    result = solve(scan.sinogram + background[:, None])
    assert_allclose(
        result.repairs["levels"]["background"], background, atol=0.01 * background.max()
    )
    assert_restored(result, scan, "levels")


def test_a_background_below_zero_is_not_taken_for_noise():
    scan = measured("after")
    assert_restored(solve(scan.sinogram - 0.4 * scan.sinogram.max()), scan, "levels")


def test_very_high_backgrounds_are_not_taken_for_a_transpose():
    scan = nm.simulate(padded("after"), np.arange(20) * 9, noise=0.005, rng=0)
    background = 10 * scan.sinogram.max() * (1 + np.hanning(20))
    (message,) = solve(scan.sinogram + background[:, None], scan.geometry).warnings
    assert "totals differ" in message


def test_a_resumed_run_makes_the_same_repair():
    scan = nm.simulate(padded("holes"), PARALLEL, noise=0.002, faults="hardening", rng=0)
    first = solve(scan.sinogram)
    again = solve(scan.sinogram, resume=first, tol=0, max_iter=10)
    assert [*again.repairs] == [*first.repairs] == ["hardening"]
    assert error(again, first.image) < 0.05


def test_a_forced_repair_that_cannot_be_made_is_named():
    with pytest.warns(nm.DataWarning, match="No repair was made of tilt"):
        assert nm.reconstruct(measured("after"), repair="tilt").repairs == {}


@pytest.mark.parametrize("shape", [(12, 80), (2, 4), (1, 80)])
@pytest.mark.parametrize("value", [0, 1, -1])
def test_forced_repairs_bear_data_that_shows_nothing(shape, value):
    result = solve(np.full(shape, value), ANGLES[: shape[0]], repair=nm.REPAIRS)
    assert np.isfinite(result.image).all()
