"""A volume's repairs are fitted once, and come out alike by every road."""

import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart._errors import collect_warnings
from napari_mart.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")

ANGLES, SIZE = np.arange(8) * 22.5 + 3, 40
BALLS = [(-8, 6, -3, 4), (-2, -7, 4, 5), (5, 2, 7, 3), (9, -4, -6, 4), (1, 8, 1, 2.5)]  # z, x, y, r


def views_of_balls(tilt=0, across=0, along=0):
    """Return the closed-form chords, as a detector sees them that is turned and shifted."""
    rows, bins = np.mgrid[:SIZE, :SIZE] - (SIZE - 1) / 2
    rows, bins = rows - np.reshape(along, (-1, 1, 1)), bins - np.reshape(across, (-1, 1, 1))
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    height, side = rows * cos + bins * sin, bins * cos - rows * sin
    turn = np.radians(ANGLES)[:, None, None]
    data = np.random.default_rng(0).normal(0, 0.05, (len(ANGLES), SIZE, SIZE))
    for z, x, y, radius in BALLS:
        squares = (height - z) ** 2 + (side - x * np.cos(turn) - y * np.sin(turn)) ** 2
        data += 10 * np.exp(-2 * squares / radius**2)
    return data.astype(np.float32)


@pytest.fixture(scope="module")
def wobble():
    across, along = np.random.default_rng(1).normal(0, 1, (2, len(ANGLES)))
    harmless = np.stack([ANGLES * 0 + 1, np.cos(np.radians(ANGLES)), np.sin(np.radians(ANGLES))], 1)
    across -= harmless @ np.linalg.lstsq(harmless, across)[0]
    return np.stack([across, along - along.mean()], axis=1)


@pytest.fixture(scope="module")
def data(wobble):
    views = views_of_balls(4, *wobble.T)
    views[3, 17, 30] = 50
    return views


@pytest.fixture(scope="module")
def result(data):
    with collect_warnings():
        return nm.reconstruct(data, ANGLES)


def test_tilt_and_wobble_are_found_and_undone(data, result, wobble):
    assert {*result.repairs} == {"outliers", "shifts", "tilt"}
    assert len(result.warnings) == 3
    assert result.repairs["tilt"] == pytest.approx(4, abs=0.15)
    assert_allclose(result.repairs["shifts"], wobble, atol=0.1)
    assert np.argwhere(result.repairs["outliers"]).tolist() == [[3, 17, 30]]
    upright = nm.reconstruct(views_of_balls(), ANGLES)
    assert upright.repairs == {}
    assert np.linalg.norm(result.image - upright.image) < 0.08 * np.linalg.norm(upright.image)
    assert_array_equal(result.sinogram, data)
    assert np.std((result.fitted - data)[~result.repairs["outliers"]]) < 0.15


def test_a_leaning_rod_shows_its_tilt_and_keeps_its_ends():
    rod = nm.simulate(np.array([nm.phantoms.load("blobs", SIZE)] * 24), ANGLES, faults={"tilt": -3})
    result = nm.reconstruct(rod)
    assert result.repairs == {"tilt": pytest.approx(-3, abs=0.2)}
    assert_allclose(result.image.sum(axis=(1, 2)), rod.truth.sum(axis=(1, 2)), rtol=0.02)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_a_tilt_is_found_in_any_units(scale):
    repairs = nm.reconstruct(scale * views_of_balls(4), ANGLES).repairs
    assert repairs == {"tilt": pytest.approx(4, abs=0.15)}


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_dead_row_does_not_hide_a_tilt(value):
    views = views_of_balls(4)
    views[:, 18] = value
    assert nm.reconstruct(views, ANGLES).repairs["tilt"] == pytest.approx(4, abs=0.3)


def test_a_bin_of_infinite_noise_does_not_reach_the_slices_beside_it():
    views, noise = views_of_balls(4), np.full((len(ANGLES), SIZE, SIZE), 0.05)
    noise[2, 20, 5:15] = np.inf
    first = nm.reconstruct(views, ANGLES, noise=noise)
    views[2, 20, 5:15] = 1000
    assert_array_equal(nm.reconstruct(views, ANGLES, noise=noise).image, first.image)


def test_levels_and_hardening_are_fitted_once():
    volume = nm.phantoms.load("holes", 64) * np.linspace(0.6, 1, 3)[:, None, None]
    for fault in ("levels", "hardening"):
        result = nm.reconstruct(nm.simulate(volume, np.arange(12) * 15, faults=fault, rng=0))
        assert [*result.repairs] == [fault]
        assert len(result.warnings) == 1
        assert all(str(one.repairs) == str(result.repairs) for one in result.slices)


def test_dask_and_iterate_give_the_same(data, result):
    lazy = nm.reconstruct(da.from_array(data, (8, 7, SIZE)), ANGLES)
    assert lazy.repairs["tilt"] == result.repairs["tilt"]
    assert_array_equal(lazy.image[15:19].compute(), result.image[15:19])
    assert_array_equal(lazy.compute().repairs["outliers"], result.repairs["outliers"])
    assert_array_equal(lazy.fitted.compute(), result.fitted)
    *_, last = nm.iterate(data, ANGLES)
    assert_array_equal(last.image, result.image)


def test_the_commands_name_the_repairs_and_stream_the_same(data, result, tmp_path, capsys):
    np.savez(path := tmp_path / "scan.npz", data=data, angles=ANGLES, center=(SIZE - 1) / 2)
    assert main(["info", str(path)]) == 0
    assert "shifts, tilt" in capsys.readouterr().out
    store = tmp_path / "v.zarr"
    assert main(["reconstruct", str(path), "-o", str(store)]) == 0
    assert "Repair 'tilt'" in capsys.readouterr().err
    assert_allclose(zarr.open(store)["0"][:], result.image, atol=1e-5)
    flags = ["--repair", "false", "-o", str(saved := tmp_path / "plain.h5")]
    main(["reconstruct", str(path), "--slices", "20", *flags])
    assert nm.load(saved).repairs == {}


def test_repairs_are_saved_and_drawn(result, tmp_path):
    faults = ["stuck", "stripes", "levels", "hardening"]
    scan = nm.simulate("holes", np.arange(16) * 11.25, size=96, noise=0.003, faults=faults, rng=1)
    for name, one in {"stack": result, "slice": nm.reconstruct(scan, repair=nm.REPAIRS)}.items():
        one.save(tmp_path / f"{name}.h5")
        loaded = nm.load(tmp_path / f"{name}.h5")
        np.testing.assert_equal(loaded.repairs, one.repairs)
        assert_array_equal(loaded.fitted, one.fitted)
        drawn = {axes.get_title() for axes in loaded.plot().axes}
        assert drawn >= {f"Repaired: {name}" for name in one.repairs}


def test_rows_with_offsets_of_their_own_show_no_tilt_and_no_drift():
    radii, rng = np.linspace(21, 15, 48)[:, None], np.random.default_rng(0)
    pillar = 0.024 * np.sqrt((radii**2 - (np.arange(64) - 31.5) ** 2).clip(0))
    data = rng.normal(pillar + rng.normal(0, 0.01, (18, 48, 1)), 0.02)
    assert not {"tilt", "shifts"} & {*nm.reconstruct(data, np.arange(18) * 10).repairs}
