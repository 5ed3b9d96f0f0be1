"""The learned picture and its estimated error, on objects that no training has shown it."""

import warnings

import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm
from napari_mart.cli import main
from napari_mart.refine import trained
from napari_mart.refine.evidence import Drafts, Evidence
from napari_mart.refine.network import Belief
from napari_mart.tomography.execute import blocks_of
from napari_mart.tomography.planning import make_plan, plan_rows
from napari_mart.tomography.settings import Settings

LEARNED = {"refine": "learned", "strength": 1}


def simulate(name, views=8, size=48, noise=0.01, span=180):
    return nm.simulate(name, np.arange(views) * span / views + 7, size=size, noise=noise, rng=0)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module")
def scan():
    return simulate("holes")


@pytest.fixture(scope="module")
def auto(scan):
    return nm.reconstruct(scan, refine="auto")


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (5, 2), (7, 13)])
@pytest.mark.parametrize(("name", "side"), [("down1.in", 3), ("fold1", 1)])
def test_a_layer_is_scipys_correlation(name, side, rows, columns):
    with np.load(trained.WEIGHTS) as stored:
        weights, bias = (stored[key].astype(float) for key in (name, f"{name}.bias"))
    weights, rng = weights.reshape(len(bias), side, side, -1), np.random.default_rng(0)
    x, shift = rng.normal(size=(rows, columns, weights.shape[-1])), rng.normal(size=len(bias))
    padded = np.pad(x, [(side // 2,) * 2] * 2 + [(0, 0)])
    sums = np.dstack([scipy.signal.correlate(padded, one, "valid") for one in weights]) + bias
    for given, expected in ((None, sums), (shift, np.maximum(sums + shift, (sums + shift) / 8))):
        found = trained._layer(name, x[None], len(bias), side, given, threads=1)
        assert_allclose(found[0], expected, atol=1e-4)


def test_the_fit_to_the_data_is_the_gaussian_posterior_mean(monkeypatch):
    monkeypatch.setattr("napari_mart.refine.evidence._STEPS", 200)
    (block,) = blocks_of(*make_plan(simulate("holes", 4, 24), None, Settings(**LEARNED)))
    (level,), rng = block.pyramid(), np.random.default_rng(0)
    evidence = Evidence(Drafts(level, np.array([level.start] * 3), np.inf, 1), level, level.start)
    free, data = level.data.rays.support, level.data
    mean, variance = rng.random((2, 24, 24), np.float32) * free / 5
    fitted = evidence.fitted(Belief(mean, np.sqrt(variance) / 2))
    A = data.rays.matrix().toarray() * data.weights[:, None] * level.brightness
    gain = (variance.ravel() * A).T @ np.linalg.inv(variance.ravel() * A @ A.T + np.eye(len(A)))
    expected = mean.ravel() + gain @ (data.weights * data.sums - A @ mean.ravel())
    assert error(fitted.ravel(), expected) < 1e-3


@pytest.mark.parametrize(
    ("name", "views", "size", "span", "most"),
    [
        ("holes", 4, 48, 180, 0.9),
        ("holes", 8, 100, 180, 0.4),
        ("blobs", 6, 64, 180, 0.8),
        ("shepp-logan", 4, 64, 180, 1),
        ("shepp-logan", 24, 72, 180, 0.7),
        ("beads", 6, 90, 180, 0.7),
        ("holes", 12, 64, 60, 0.8),
    ],
)
def test_it_beats_entropy_and_knows_its_error(name, views, size, span, most):
    scan = simulate(name, views, size, span=span)
    result, truth = nm.reconstruct(scan, refine="auto"), scan.truth
    assert (result.settings["refine"], result.converged) == ("learned", True)
    assert (ours := error(result.image, truth)) < most * error(nm.reconstruct(scan).image, truth)
    assert 0.5 < result.estimated_error / ours < 2
    assert np.mean((abs(result.image - truth) < 2 * result.spread)[truth > 0.05]) > 0.8


@pytest.mark.parametrize("kind", ["penalty", "prior", "denoiser"])
def test_other_refinements_estimate_their_error_too(kind):
    scan = simulate("after", 6, 48)
    given = {
        "penalty": {"refine": "edges"},
        "prior": {"refine": "auto", "prior": nm.phantoms.load("before", 48)},
        "denoiser": {"refine": lambda image, sigma: scipy.signal.medfilt2d(image)},
    }[kind]
    result = nm.reconstruct(scan, **given)
    assert 0.5 < result.estimated_error / error(result.image, scan.truth) < 2


def test_the_choice_can_be_passed_back_and_resumed(scan, auto):
    choice = {name: auto.settings[name] for name in ("refine", "strength", "upper")}
    again = nm.reconstruct(scan, resume=auto, **choice)
    assert_array_equal(again.image, auto.image)
    assert (again.estimated_error, again.validation_error) == (auto.estimated_error, None)
    assert auto.view_misfit.mean() < auto.validation_error < 0.2


def test_the_data_overrule_a_network_that_is_wrong(scan, monkeypatch):
    believed = trained.believed

    def dimmed(*given):
        return (belief := believed(*given))._replace(mean=belief.mean / 2)

    monkeypatch.setattr(trained, "believed", dimmed)
    assert error(nm.reconstruct(scan, **LEARNED).image, scan.truth) < 0.1


def test_units_do_not_matter(scan, auto):
    data = (scan.sinogram * 3e-20).astype(np.float32)
    result = nm.reconstruct(data, nm.ParallelBeam(scan.angles, n_bins=48, pixel_size=3), **LEARNED)
    assert (result.image.dtype, result.spread.dtype) == (np.float32, np.float32)
    assert error(result.image * 1e20, auto.image) < 0.01
    assert error(result.spread * 1e20, auto.spread) < 0.05
    assert result.estimated_error == pytest.approx(auto.estimated_error, rel=0.05)


def test_what_is_known_holds_and_helps_a_wedge():
    scan = simulate("holes", 10, 64, span=40)
    outline = scipy.ndimage.binary_fill_holes(scan.truth > 0)
    free, known = (
        nm.reconstruct(scan, **LEARNED, **k) for k in ({}, {"support": outline, "upper": 1})
    )
    assert known.image.max() <= 1
    assert not known.image[~outline].any()
    assert not known.spread[~outline].any()
    assert error(known.image, scan.truth) < error(free.image, scan.truth)
    assert known.estimated_error < free.estimated_error


@pytest.mark.filterwarnings("ignore:The refined image misses")
def test_strength_trades_the_fit_for_evenness(scan, auto):
    strong = nm.reconstruct(scan, refine="learned", strength=10)
    assert strong.view_misfit.mean() > 1.2 * auto.view_misfit.mean()
    assert nm.reconstruct(scan, refine="learned", strength=0.1).estimated_error is None


def test_a_fan_and_an_oblong_image_do_as_well(auto, scan):
    fan = nm.FanBeam(scan.angles, n_bins=60, source_to_axis=150, axis_to_detector=0, shape=(48, 54))
    other = nm.simulate("holes", fan, noise=0.01, rng=0)
    assert error(nm.reconstruct(other, **LEARNED).image, other.truth) < 1.5 * error(
        auto.image, scan.truth
    )


def test_tiles_and_threads_leave_no_trace(monkeypatch):
    scan = simulate("holes", size=200)
    whole = nm.reconstruct(scan, workers=1, **LEARNED).image
    monkeypatch.setattr("napari_mart.refine.pyramid._PIXELS_PER_THREAD", 1000)
    assert_array_equal(nm.reconstruct(scan, workers=2, **LEARNED).image, whole)
    monkeypatch.setattr(trained, "_TILE", 112)
    assert 0 < error(nm.reconstruct(scan, **LEARNED).image, whole) < 0.005


def test_the_picture_is_held_after_its_rounds(scan, auto):
    states = list(nm.iterate(scan, tol=0, max_iter=9, **LEARNED))
    assert error(states[0].image, states[-1].image) > 0.003
    assert_array_equal(states[-2].image, states[-1].image)
    assert_array_equal(states[-1].image, auto.image)


@pytest.mark.parametrize("couple", [False, True])
def test_a_stack_with_a_blank_slice_and_a_lost_one(couple):
    scan = nm.simulate("casting", np.arange(8) * 22.5, size=32, noise=0.01, rng=0)
    data, truth = scan.sinogram[:, 12:18] * 1e-3, scan.truth[12:18] * 1e-3
    data[:, 0], data[:, 5] = 0, np.nan
    with pytest.warns(nm.DataWarning):
        result = nm.reconstruct(data, scan.angles, refine="auto", couple=couple)
    assert not result.image[0].any()
    assert np.isnan(result.image[5]).all()
    assert 0.5 < result.estimated_error / error(result.image[1:5], truth[1:5]) < 2
    own = [one.estimated_error for one in result.slices]
    assert min(own[1:5]) < result.estimated_error < max(own[1:5])
    assert (own[0], own[5]) == (0, None)


def test_a_store_goes_on_as_it_was_begun(tmp_path, monkeypatch):
    zarr = pytest.importorskip("zarr")
    from napari_mart.volumes import slabs

    scan = nm.simulate("casting", np.arange(6) * 30, size=24, noise=0.01, rng=0)
    np.save(tmp_path / "scan.npy", data := scan.sinogram[:, 10:14])
    flags = ["--angles=0:+30", "--center=11.5", "--refine=auto", "--couple=false", "--workers=1"]

    def streamed(name):
        code = main(["reconstruct", str(tmp_path / "scan.npy"), "-o", str(tmp_path / name), *flags])
        return code, zarr.open_array(tmp_path / name / "0")[...]

    def stopped(*arguments):
        raise KeyboardInterrupt

    given = {"refine": "auto", "couple": False}
    assert_array_equal(streamed("new.zarr")[1], nm.reconstruct(data, scan.angles, **given).image)
    with monkeypatch.context() as before_the_network:
        before_the_network.setattr("napari_mart.tomography.planning.can_learn", lambda _: False)
        expected = nm.reconstruct(data, scan.angles, **given).image
        before_the_network.setattr(slabs.Worker, "write", stopped)
        assert streamed("old.zarr")[0] == 130
    assert_array_equal(streamed("old.zarr")[1], expected)


def test_the_estimate_is_shown_and_saved(scan, auto, tmp_path, capsys):
    figure = f"about {auto.estimated_error:.1%}"
    assert any(figure in axes.get_title() for axes in auto.plot().axes)
    np.save(tmp_path / "scan.npy", scan.sinogram)
    flags = ["--angles=7:+22.5", "--center=23.5", "--refine=auto", "-o", str(tmp_path / "r.h5")]
    assert main(["reconstruct", str(tmp_path / "scan.npy"), *flags]) == 0
    assert figure in capsys.readouterr().out
    assert nm.load(tmp_path / "r.h5").estimated_error == pytest.approx(auto.estimated_error)
    assert nm.reconstruct(scan).estimated_error is None


def test_what_it_was_not_trained_for_is_refused_or_left_to_the_penalties():
    for scan in (simulate("blobs", size=20), simulate("blobs", views=2)):
        with pytest.raises(nm.InputError, match="at least 3 directions, and 24 pixels"):
            nm.reconstruct(scan, refine="learned")
        with warnings.catch_warnings(action="ignore", category=nm.DataWarning):
            assert nm.reconstruct(scan, refine="auto").settings["refine"] != "learned"
    cone = nm.ConeBeam([0, 60, 120], detector_shape=(24, 24), source_to_axis=90, axis_to_detector=0)
    with pytest.raises(nm.InputError, match="parallel or fan beam"):
        plan_rows(nm.Scan(np.ones((3, 24, 24)), cone), Settings(**LEARNED))
    (scan := simulate("blobs")).sinogram[2:] = np.nan
    with pytest.warns(nm.DataWarning) as said:
        assert nm.reconstruct(scan, refine="auto").settings["refine"] != "learned"
    assert any("too few views" in str(one.message) for one in said)
    with pytest.warns(nm.DataWarning, match="cannot take a prior"):
        result = nm.reconstruct(simulate("after"), prior=nm.phantoms.load("before", 48), **LEARNED)
    assert result.settings["refine"] == "edges"


@pytest.mark.parametrize(("folder", "name"), [("field", "shell-8"), ("quality", "holes-4")])
def test_reference_cases_beat_the_best_tuned_peer(shared, folder, name):
    case, rows = (
        np.load(shared / folder / f"{name}.npz"),
        (shared / folder / "peers.csv").read_text(),
    )
    peers = next(row for row in rows.splitlines() if row.startswith(name)).split(",")[1:]
    image = nm.reconstruct(case["sinogram"], case["angles"], **LEARNED).image
    assert error(image, case["truth"]) < 0.9 * min(map(float, peers))
