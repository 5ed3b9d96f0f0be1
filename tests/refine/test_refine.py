"""Refinement by the penalties, as a user meets it."""

import csv
import warnings

import numpy as np
import pytest
from scipy.stats import spearmanr

import napari_mart as nm

pytestmark = pytest.mark.usefixtures("unlearned")

SUITED = [("blobs", "smooth"), ("holes", "edges")]


def simulate(name, views=8, size=48, noise=0.005):
    return nm.simulate(name, np.arange(views) * 180 / views + 7, size=size, noise=noise, rng=0)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


@pytest.fixture(scope="module", params=SUITED, ids=lambda pair: pair[0])
def case(request, unlearned):
    name, refine = request.param
    scan = simulate(name)
    return scan, refine, nm.reconstruct(scan, refine="auto")


def test_auto_takes_the_suited_penalty_and_beats_pure_entropy(case):
    scan, refine, auto = case
    assert auto.converged
    assert auto.settings["refine"] == refine
    assert error(auto.image, scan.truth) < 0.7 * error(nm.reconstruct(scan).image, scan.truth)
    assert auto.image.min() >= 0


def test_the_choice_can_be_passed_back(case):
    scan, _, auto = case
    again = nm.reconstruct(scan, **{k: auto.settings[k] for k in ("refine", "strength", "upper")})
    assert error(again.image, auto.image) < 0.02
    assert again.spread is None
    assert again.validation_error is None


def test_spread_and_misfits_describe_the_image(case):
    scan, _, auto = case
    assert spearmanr(auto.spread.ravel(), abs(auto.image - scan.truth).ravel()).statistic > 0.5
    missed = np.linalg.norm(auto.fitted - scan.sinogram, axis=1)
    sizes = np.linalg.norm(scan.sinogram, axis=1)
    np.testing.assert_allclose(auto.view_misfit, missed / sizes, rtol=1e-3)
    assert auto.view_misfit.mean() < auto.validation_error < 0.2


def test_method_and_resume_reach_the_same_image(case):
    scan, refine, _ = case
    first = nm.reconstruct(scan, refine=refine, strength=1)
    for other in ({"method": "newton-cg"}, {"resume": first}, {"model": "strip"}):
        image = nm.reconstruct(scan, refine=refine, strength=1, **other).image
        assert error(image, first.image) < 0.02


@pytest.mark.parametrize("factor", [1e-20, 3e15])
def test_units_do_not_matter(case, factor):
    scan, refine, _ = case
    geometry = nm.ParallelBeam(scan.angles, n_bins=48, pixel_size=1e-3)
    data = (scan.sinogram * factor * 1e-3).astype(np.float32)
    image = nm.reconstruct(data, geometry, refine=refine, strength=1).image
    assert image.dtype == np.float32
    assert error(image / factor, nm.reconstruct(scan, refine=refine, strength=1).image) < 0.01


@pytest.mark.filterwarnings("ignore:The refined image misses")
def test_strength_trades_the_fit_for_evenness(case):
    scan, refine, _ = case
    weak, strong = (nm.reconstruct(scan, refine=refine, strength=s) for s in (0.3, 30))
    assert strong.view_misfit.mean() > 1.2 * weak.view_misfit.mean()
    assert (np.diff(strong.image, 2) ** 2).sum() < (np.diff(weak.image, 2) ** 2).sum()


def test_bound_and_support_hold(case):
    scan, refine, _ = case
    support, upper = scan.truth > 1e-4, 0.97 * scan.truth.max()
    image = nm.reconstruct(scan, refine=refine, strength=1, support=support, upper=upper).image
    assert image.max() <= upper
    assert not image[~support].any()
    assert error(image, scan.truth) < 0.1


def test_bad_bins_count_for_nothing_once_marked(case):
    scan, refine, auto = case
    data, noise = scan.sinogram.copy(), np.full(scan.sinogram.shape, 0.005 * scan.sinogram.max())
    data[3, 20:23] += np.array([0.3, -0.6, 0.3]) * data.max()
    noise[3, 20:23] *= 1000
    data[5, 10:14] = np.nan
    with pytest.warns(nm.DataWarning, match="left out"):
        result = nm.reconstruct(data, scan.angles, noise=noise, refine=refine, strength=1)
    assert error(result.image, scan.truth) < 1.4 * error(auto.image, scan.truth)


@pytest.mark.parametrize("upper", [None, 1.0])
def test_a_change_stays_where_it_is(upper):
    scan, before = simulate("after", views=6, size=64), nm.phantoms.load("before", size=64)
    result = nm.reconstruct(scan, prior=40 * before, refine="auto", upper=upper)
    assert result.settings["prior_scale"] == pytest.approx(1 / 40, rel=0.01)
    assert error(result.image - before, scan.truth - before) < 0.3
    assert np.median(abs(result.image - before)[before > 0]) < 0.002


def test_a_smooth_change_to_a_sharp_prior():
    before = nm.phantoms.load("shepp-logan", size=64)
    change = 0.3 * nm.phantoms.load("blobs", size=64)
    scan = nm.simulate(before + change, np.arange(6) * 30, noise=0.002, rng=0)
    result = nm.reconstruct(scan, prior=before, refine="smooth", strength=1)
    assert error(result.image - before, change) < 0.25


@pytest.mark.parametrize(("name", "refine"), SUITED)
def test_a_strength_suits_other_sizes(name, refine):
    for size in (64, 201):
        scan = simulate(name, size=size, noise=0.01)
        assert error(nm.reconstruct(scan, refine=refine, strength=1).image, scan.truth) < 0.08


def test_a_bound_is_found_for_one_material_alone():
    holes = nm.reconstruct(simulate("holes", views=5, size=64), refine="auto")
    assert holes.settings["upper"] == pytest.approx(1, abs=0.05)
    assert holes.image.max() <= holes.settings["upper"]
    assert (
        nm.reconstruct(simulate("shepp-logan", views=12), refine="auto").settings["upper"] is None
    )


def test_edges_that_four_views_cannot_place_are_not_invented():
    scan = simulate("shepp-logan", views=4, size=64)
    auto = nm.reconstruct(scan, refine="auto")
    assert auto.settings["refine"] == "smooth"
    assert error(auto.image, scan.truth) < error(nm.reconstruct(scan).image, scan.truth)


def test_four_views_do_place_a_few_beads():
    scan = simulate("beads", views=4, size=128)
    auto = nm.reconstruct(scan, refine="auto")
    assert error(auto.image, scan.truth) < 0.5 * error(nm.reconstruct(scan).image, scan.truth)


def test_a_strength_that_overrules_the_data_is_warned_of():
    with pytest.warns(nm.DataWarning, match="Lower the strength"):
        nm.reconstruct(simulate("blobs", size=32), refine="edges", strength=1000)


def fan():
    return nm.FanBeam(
        np.arange(8) * 22.5, n_bins=48, source_to_axis=150, axis_to_detector=50, bin_size=1.5
    )


def phase_space():
    turns = np.radians(np.arange(9) * 20 + 5)
    matrices = [[[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]] for t in turns]
    edges = [np.linspace(-1.4, 1.4, 50 + 5 * view) for view in range(9)]
    return nm.PhaseSpace(matrices, edges, extent=((-1, 1), (-1, 1)), shape=(100, 110))


def lines():
    starts, ends = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 120))) * 1.2
    starts, ends = (np.c_[points.real, points.imag] for points in (starts, ends))
    return nm.Lines(starts, ends, extent=((-1, 1), (-1, 1)), shape=(24, 24))


@pytest.mark.parametrize("geometry", [fan, phase_space, lines])
def test_every_geometry_gains(geometry):
    scan = nm.simulate("blobs", geometry(), noise=0.01, rng=0)
    plain, auto = (nm.reconstruct(scan, refine=refine) for refine in (None, "auto"))
    assert auto.settings["refine"] == "smooth"
    assert error(auto.image, scan.truth) < 0.8 * error(plain.image, scan.truth)


def test_chords_that_disagree_do_not_empty_the_image():
    scan = nm.simulate("blobs", lines(), rng=0)
    data = scan.sinogram * np.random.default_rng(0).choice([0, 1, 4], 120)
    with warnings.catch_warnings(action="ignore", category=nm.DataWarning):
        result = nm.reconstruct(data, scan.geometry, refine="smooth", strength=1)
    assert np.linalg.norm(result.fitted - data) < 0.7 * np.linalg.norm(data)


def test_too_few_views_are_said_to_be():
    scan = simulate("blobs", views=2)
    with pytest.warns(nm.DataWarning, match="too few views to validate"):
        result = nm.reconstruct(scan, refine="auto")
    assert (result.spread, result.validation_error) == (None, None)
    assert result.settings["refine"] == "smooth"
    assert error(result.image, scan.truth) < 1.05 * error(nm.reconstruct(scan).image, scan.truth)


def test_limits_apply_to_the_refinement():
    scan = simulate("holes")
    with pytest.warns(nm.ConvergenceWarning, match="max_iter"):
        short = nm.reconstruct(scan, refine="edges", strength=1, max_iter=2)
    assert (short.converged, short.iterations) == (False, 2)
    assert nm.reconstruct(scan, refine="edges", strength=1, tol=0, max_iter=30).iterations == 30
    tight = nm.reconstruct(scan, refine="edges", strength=1, tol=1e-4)
    assert tight.converged
    assert tight.history["residual"][-1] < 1e-4


def test_iterate_yields_each_iteration_once_and_ends_on_the_result():
    scan = simulate("blobs", views=4, size=24)
    states = [(s, s.image.copy()) for s in nm.iterate(scan, refine="smooth", strength=1)]
    assert [state.iterations for state, _ in states] == list(range(1, len(states) + 1))
    assert all(np.array_equal(state.image, copy) for state, copy in states)
    assert [state.converged for state, _ in states] == [False] * (len(states) - 1) + [True]
    expected = nm.reconstruct(scan, refine="smooth", strength=1)
    np.testing.assert_array_equal(states[-1][0].image, expected.image)


def test_the_fields_are_those_of_the_refined_image(case):
    scan, _, auto = case
    assert (auto.settings["model"], auto.settings["prior_floor"], auto.dual) == (
        "strip",
        None,
        None,
    )
    objective = auto.history["objective"]
    assert len(objective) == len(auto.history["entropy"]) == auto.iterations
    assert 0 < objective[-1] < min(objective[0], 1.001 * objective.min())
    assert nm.reconstruct(scan, resume=auto).converged  # pure entropy starts afresh


@pytest.mark.parametrize("size", [48, 100])
def test_a_refinement_goes_on_from_its_saved_image(case, size, tmp_path):
    name, refine = next(pair for pair in SUITED if pair[1] == case[1])
    scan, given = simulate(name, size=size), {"refine": refine, "strength": 1}
    whole = nm.reconstruct(scan, tol=5e-4, **given)
    nm.reconstruct(scan, tol=0, max_iter=whole.iterations - 2, **given).save(tmp_path / "part.h5")
    rest = nm.reconstruct(scan, resume=nm.load(tmp_path / "part.h5"), **given)
    assert rest.iterations <= 5
    assert rest.history["objective"][0] == pytest.approx(whole.history["objective"][-1], rel=0.02)
    assert error(rest.image, whole.image) < 0.01


@pytest.mark.parametrize("before", [("smooth", 1), ("edges", 8)])
def test_an_image_of_another_penalty_or_strength_is_not_resumed(before):
    scan, given = simulate("holes", size=32), {"refine": "edges", "strength": 1}
    other = nm.reconstruct(scan, refine=before[0], strength=before[1])
    resumed = nm.reconstruct(scan, resume=other, method="newton-cg", **given)
    afresh = nm.reconstruct(scan, method="newton-cg", **given)
    np.testing.assert_array_equal(resumed.image, afresh.image)
    assert resumed.inner_iterations > 0


def test_an_image_of_other_data_is_not_resumed(case):
    _, refine, auto = case
    other, given = simulate("shepp-logan"), {"refine": refine, "strength": 1}
    resumed = nm.reconstruct(other, resume=auto, **given)
    np.testing.assert_array_equal(resumed.image, nm.reconstruct(other, **given).image)
    with pytest.raises(nm.InputError, match="2304 pixels, but this job has 1 of 1024"):
        nm.reconstruct(simulate("blobs", size=32), resume=auto, **given)


@pytest.mark.parametrize("name", ["cell-4", "change-6", "holes-4"])
@pytest.mark.filterwarnings("ignore:.*Repair :napari_mart.DataWarning")
def test_reference_cases_beat_the_best_tuned_peer(shared, name):
    case = np.load(shared / "quality" / f"{name}.npz")
    with (shared / "quality" / "peers.csv").open() as file:
        peers = {row[0]: row[1:] for row in csv.reader(file)}[name]
    given = {"center": float(case["center"]), "prior": case.get("prior")}
    image = nm.reconstruct(case["sinogram"], case["angles"], refine="auto", **given).image
    assert error(image, case["truth"]) < min(map(float, peers))


def test_smooth_goes_on_past_its_slow_start_as_far_as_max_iter_allows():
    scan, run = simulate("blobs", size=90), {"refine": "smooth", "strength": 1, "tol": 0.1}
    whole, short = nm.reconstruct(scan, **run), nm.reconstruct(scan, max_iter=4, **run)
    assert [(one.converged, one.iterations) for one in (whole, short)] == [(True, 11), (True, 4)]
    with pytest.warns(nm.ConvergenceWarning, match="max_iter"):
        nm.reconstruct(scan, max_iter=1, **run)
