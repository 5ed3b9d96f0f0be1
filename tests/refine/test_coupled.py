"""Refinement across the slices of a stack."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.refine import coupled
from napari_mart.tomography import planning

ANGLES = np.arange(6) * 30 + 4
EDGES = {"refine": "edges", "strength": 1.0}


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return nm.simulate("casting", ANGLES, size=40, noise=0.02, rng=0)


@pytest.fixture(scope="module")
def together(scan):
    assert coupled.coupled_thickness(40, 40**2) == 20
    return nm.reconstruct(scan, couple=True, **EDGES)


def test_coupling_lowers_the_error_and_a_given_strength_leaves_it_off(scan, together):
    apart = nm.reconstruct(scan, **EDGES)
    assert (apart.settings["couple"], together.settings["couple"]) == (False, True)
    assert error(together.image, scan.truth) < 0.9 * error(apart.image, scan.truth)
    assert all(one.converged for one in together.slices)


def test_no_seam_shows(scan, together, monkeypatch):
    monkeypatch.setattr(planning, "coupled_thickness", lambda count, pixels: count)
    whole = nm.reconstruct(scan, couple=True, **EDGES).image
    steps = [np.linalg.norm(volume[20] - volume[19]) for volume in (together.image, whole)]
    assert steps[0] < 1.3 * steps[1]
    assert error(together.image[19:21], whole[19:21]) < 0.015


def test_left_out_views_choose_it_for_neighbours_alone(scan):
    result = nm.reconstruct(scan.sinogram[:, 14:22], ANGLES, refine="auto")
    assert result.settings["couple"] is True
    assert 0 < result.slices[3].validation_error < 0.2
    assert result.spread.shape == result.image.shape
    image = nm.phantoms.load("holes", 40)
    strangers = np.array([np.rot90(one, k) for k in range(4) for one in (image, image.T)])
    unrelated = nm.simulate(strangers, np.arange(12) * 15, noise=0.02, rng=0)
    assert nm.reconstruct(unrelated, refine="auto").settings["couple"] is False


def test_every_runner_gives_the_same_volume(scan, together, tmp_path):
    da, zarr = pytest.importorskip("dask.array"), pytest.importorskip("zarr")
    assert_array_equal(nm.reconstruct(scan, couple=True, workers=1, **EDGES).image, together.image)
    lazy = nm.reconstruct(da.from_array(scan.sinogram, (6, 7, 40)), ANGLES, couple=True, **EDGES)
    assert_array_equal(lazy.image[15:25].compute(), together.image[15:25])
    *_, last = nm.iterate(scan, couple=True, **EDGES)
    assert_array_equal(last.image, together.image)
    np.save(tmp_path / "scan.npy", scan.sinogram)
    flags = ["--angles=4:+30", "--center=19.5", "--refine=edges", "--strength=1", "--couple=true"]
    assert (
        main(["reconstruct", str(tmp_path / "scan.npy"), "-o", str(tmp_path / "v.zarr"), *flags])
        == 0
    )
    assert_array_equal(zarr.open_array(tmp_path / "v.zarr" / "0")[...], together.image)


def test_a_slice_without_data_fails_alone(scan):
    data = scan.sinogram[:, 14:22].copy()
    data[:, 3] = np.nan
    with pytest.warns(nm.DataWarning) as said:
        volume = nm.reconstruct(data, ANGLES, couple=True, **EDGES).image
    assert any("Slice 3: The slice failed" in str(one.message) for one in said)
    assert np.isnan(volume[3]).all()
    assert error(np.delete(volume, 3, 0), np.delete(scan.truth[14:22], 3, 0)) < 0.12


def test_slices_keep_their_own_units_and_priors(scan):
    truth = scan.truth[14:20] * np.array([1, 1, 1, 9, 9, 9])[:, None, None] * 1e-12
    data = nm.simulate(truth, ANGLES, noise=0.002, rng=0)
    result = nm.reconstruct(data, prior=scan.truth[14:20], couple=True, **EDGES)
    assert max(map(error, result.image, truth)) < 0.05


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"couple": True}, "belongs to a refinement"),
        ({"couple": 2, "refine": "auto"}, "True, False"),
    ],
)
def test_bad_requests(scan, keywords, message):
    with pytest.raises(nm.InputError, match=message):
        nm.reconstruct(scan, **keywords)
