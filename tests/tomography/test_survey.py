"""A stack chooses its refinement once."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_mart as nm
from napari_mart.tomography import survey

pytestmark = pytest.mark.usefixtures("unlearned")

ANGLES, SIZE = np.arange(6) * 30 + 7, 32
BEAM = nm.ParallelBeam(ANGLES, n_bins=SIZE)


def scanned(images):
    clean = nm.project(np.array(images), BEAM)
    return np.random.default_rng(0).normal(clean, 0.005 * np.median(clean.max(axis=(0, 2))))


@pytest.fixture(scope="module")
def holes():
    return nm.phantoms.load("holes", SIZE)


@pytest.fixture(scope="module")
def stack(holes):
    """One material, in slices that would each find a bound of their own."""
    return scanned([np.rot90(holes, turn) for turn in range(5)] + [0 * holes])


@pytest.fixture(scope="module")
def result(stack, unlearned):
    return nm.reconstruct(stack, BEAM, refine="auto")


def test_all_slices_share_one_choice_and_keep_their_own_spread(stack, result, holes):
    alone = [nm.reconstruct(stack[:, i], BEAM, refine="auto") for i in (0, 1)]
    assert alone[0].settings["upper"] != alone[1].settings["upper"]
    assert result.settings["refine"] == "edges"
    assert isinstance(result.settings["strength"], float)
    assert result.settings["upper"] == pytest.approx(alone[0].settings["upper"], rel=0.05)
    for ours, own in zip(result.slices, alone, strict=False):
        assert abs(ours.image - own.image).max() < 0.1 * holes.max()
        assert ours.validation_error == pytest.approx(own.validation_error, rel=0.2)
        assert np.corrcoef(ours.spread.ravel(), own.spread.ravel())[0, 1] > 0.9


def test_every_route_makes_the_same_choice(stack, result, tmp_path):
    da, zarr = pytest.importorskip("dask.array"), pytest.importorskip("zarr")
    from napari_mart.cli import main

    lazy = nm.reconstruct(da.from_array(stack, (-1, 1, -1)), BEAM, refine="auto")
    assert_array_equal(lazy.image[4].compute(), result.image[4])
    *_, last = nm.iterate(stack, BEAM, refine="auto")
    assert_array_equal(last.image, result.image)
    np.save(scan := tmp_path / "scan.npy", stack)
    store = tmp_path / "volume.zarr"
    flags = f"--angles 7:+30 --center 15.5 --refine auto --plot {tmp_path / 'plot.png'}".split()
    assert main(["reconstruct", str(scan), "-o", str(store), *flags]) == 0
    assert_array_equal(zarr.open_array(store / "0", mode="r")[...], result.image)


def test_a_lazy_stack_chooses_nothing_before_it_is_computed(stack):
    da, calls = pytest.importorskip("dask.array"), []
    nm.reconstruct(da.from_array(stack), BEAM, refine=lambda image, sigma: calls.append(sigma))
    assert not calls


def test_a_denser_inclusion_outside_the_sample_is_not_cut_off(holes, monkeypatch):
    monkeypatch.setattr(survey, "JURORS", 1)
    dense = holes.copy()
    dense[np.hypot(*(np.indices(holes.shape) - 15)) < 2.5] = 2 * holes.max()
    data = scanned([dense, holes, holes, holes])
    together = nm.reconstruct(data, BEAM, refine="auto", couple=True)
    assert together.settings["upper"] is None
    assert together.image[0].max() > 1.5 * holes.max()
    result = nm.reconstruct(data, BEAM, refine="auto", couple=False)
    first, *others = result.settings["upper"]
    assert first is None
    assert len(set(others)) == 1
    assert result.image[0].max() > 1.7 * holes.max()


def test_empty_slices_have_no_say(holes):
    sinograms = scanned([holes] * 2).repeat([1, 11], axis=1)
    sinograms[:, 1:] = np.random.default_rng(1).normal(0, 0.1, (6, 11, SIZE))
    result = nm.reconstruct(sinograms, BEAM, refine="auto", tol=0, max_iter=1)
    alone = nm.reconstruct(sinograms[:, 0], BEAM, refine="auto", tol=0, max_iter=1)
    assert result.settings["upper"] == pytest.approx(alone.settings["upper"])


def test_an_object_that_the_sample_missed_chooses_for_itself(holes, monkeypatch):
    monkeypatch.setattr(
        "napari_mart.tomography.planning.spread", lambda count: np.arange(count)[:1]
    )
    blobs = nm.phantoms.load("blobs", SIZE)
    sinograms = scanned([blobs, holes]) * np.array([[0.05], [1]])
    result = nm.reconstruct(sinograms, BEAM, refine="auto")
    assert result.settings["refine"] == ["smooth", "edges"]


def test_slices_that_are_judged_on_different_grids():
    beam, radius = nm.ParallelBeam(ANGLES, n_bins=100), np.hypot(*(np.indices((100, 100)) - 50))
    data = nm.project(np.array([radius < 5, radius < 10], float), beam)
    result = nm.reconstruct(data, beam, refine="auto", noise=0.1)
    assert result.image.sum(axis=(1, 2)) == pytest.approx([69, 305], rel=0.03)


def test_a_denoiser_that_fails_fails_the_slices(stack):
    with pytest.raises(nm.InputError, match=r"Every slice failed.*ZeroDivisionError"):
        nm.reconstruct(stack[:, :2], BEAM, refine=lambda image, sigma: 1 / 0)


def test_a_faint_inclusion_survives_among_the_slices_that_choose():
    beam, (y, x) = nm.ParallelBeam(np.arange(10) * 18, n_bins=64), np.indices((64, 64))
    images, spot = (
        np.array([1.0 * (np.hypot(y - 31.5, x - 31.5) < 25)] * 6),
        np.hypot(y - 25, x - 28) < 3,
    )
    images[1::3, spot] = 1.5
    data = np.random.default_rng(0).normal(nm.project(images, beam), 1)
    result = nm.reconstruct(data, beam, refine="auto", couple=False)
    assert (result.image[1::3, spot].mean(axis=1) > 1.25).all()


def test_a_faint_frame_of_a_series_chooses_for_itself():
    rng = np.random.default_rng(1)
    ends = 1.5 * np.exp(
        1j * (rng.uniform(0, 6.28, 60) + np.array([[0], [3.14]]) + rng.normal(0, 0.3, (2, 60)))
    )
    lines = nm.Lines(*np.stack([ends.real, ends.imag], -1), extent=((-1, 1), (-1, 1)), shape=16)
    plume = np.exp(-6 * np.square(lines.grid.centers()).sum(axis=0))
    data = rng.normal(nm.project(plume * np.array([0.01, 5, 10])[:, None, None], lines), 0.002)
    run = {"refine": "auto", "noise": 0.002}
    series, alone = nm.reconstruct(data, lines, **run), nm.reconstruct(data[0], lines, **run)
    assert series.settings["strength"][0] != series.settings["strength"][1]
    assert_array_equal(series.image[0], alone.image)
