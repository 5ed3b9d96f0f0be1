"""Chords and transfer matrices from tables, and saved results of any geometry."""

import numpy as np
import pytest
from scipy.special import ndtr

import napari_mart as nm

ENDS = np.linspace(-0.9, 0.9, 7)
STARTS = np.array([(-1, y) for y in ENDS] + [(x, -2) for x in ENDS])
LINES = nm.Lines(STARTS, -STARTS, extent=((-1, 1), (-2, 2)), shape=(12, 6))


@pytest.fixture(scope="module")
def signals():
    return nm.simulate("blobs", LINES).sinogram * [[1], [1.2], [1.1]]


def test_chords_from_a_table_are_drawn_and_solved(user, signals, tmp_path):
    table = np.hstack([STARTS, -STARTS])
    np.savetxt(tmp_path / "chords.csv", table, delimiter=",", header="x0,y0,x1,y1", comments="")
    np.savetxt(tmp_path / "signals.txt", signals.T)
    user.press("tab")
    user.choose_file("open:chords", tmp_path / "chords.csv")
    assert "signals of these 14 chords" in user.warned
    drawn = user.data("Chords").any(axis=2)
    x, y = 0.4 * STARTS.T  # a point on each chord
    assert (
        drawn[
            ((2 - y) / 4 * len(drawn)).astype(int), ((x + 1) / 2 * drawn.shape[1]).astype(int)
        ].mean()
        > 0.9
    )
    assert drawn.mean() < 0.2

    user.type("shape", 12)
    user.choose_file("file:data", tmp_path / "signals.txt")
    assert user.control("slice").readout.text() == "1"  # the brightest
    assert "hot spots" in user.warned
    np.testing.assert_array_equal(user.data(), nm.reconstruct(signals[1], LINES).image)
    np.testing.assert_allclose(user.viewer.layers["Reconstruction"].scale[-2:], 1 / 3)
    user.press("run_stack")
    np.testing.assert_array_equal(user.data("Volume"), nm.reconstruct(signals, LINES).image)
    user.check_script("Volume")
    user.choose_file("save", tmp_path / "chords.csv.h5")
    assert nm.load(tmp_path / "chords.csv.h5").geometry == LINES


def test_a_beam_from_two_tables_lies_as_it_does_in_phase_space(user, tmp_path):
    moments = np.array([[4.0, 1.5], [1.5, 1.0]])  # an emittance of √1.75, and a diverging beam
    rows, edges = np.array([[1, -4], [1, -2], [1, -1], [1, 0], [1, 2]]), np.linspace(-18, 18, 181)
    widths = np.sqrt(np.einsum("vi,ij,vj->v", rows, moments, rows))
    profiles = np.diff(ndtr(edges[:, None] / widths), axis=0)
    np.savetxt(tmp_path / "optics.csv", rows, "%d", ",", header="R11,R12", comments="")
    np.savetxt(tmp_path / "wires.txt", np.column_stack([edges[1:] - 0.1, profiles]))
    user.press("tab")
    user.choose_file("open:matrices", tmp_path / "optics.csv")
    user.choose_file("file:data", tmp_path / "wires.txt")
    assert user.frame.result.twiss.emittance == pytest.approx(1.75**0.5, 0.02)
    assert "ε\xa01.3" in user.told
    layer, image = user.viewer.layers["Reconstruction"], user.data()
    down, right = layer.affine.linear_matrix[-2:, -2:] @ np.indices(image.shape).reshape(2, -1)
    shown = np.cov(right, -down, aweights=image.ravel())
    assert shown[0, 1] / np.sqrt(shown[0, 0] * shown[1, 1]) == pytest.approx(0.75, abs=0.02)
    user.check_script()
    user.pick("prior", "Phantom: beam")
    assert "needs a fixed grid" in user.warned


def test_reopened_chords_keep_their_noise_prior_and_support(user, signals, tmp_path):
    radius = np.hypot(*LINES.pixel_centers())
    stated = {"noise": 0.3 * signals.max(), "prior": np.exp(-radius), "support": radius < 1.8}
    (saved := nm.reconstruct(signals, LINES, **stated)).save(tmp_path / "chords.h5")
    plain = nm.reconstruct(signals[1], LINES, support=stated["support"], prior=stated["prior"])
    assert np.linalg.norm(plain.image - saved.image[1]) > 0.05 * np.linalg.norm(plain.image)
    np.testing.assert_array_equal(user.drop(tmp_path / "chords.h5").data, saved.image)
    assert float(user.control("noise").text()) == pytest.approx(stated["noise"])
    assert np.linalg.norm(user.data() - saved.image[1]) < 0.02 * np.linalg.norm(saved.image[1])
    user.press("run_stack")
    np.testing.assert_allclose(user.data("Volume"), saved.image, 1e-6)
    assert "0.0% from the saved image" in user.told
    user.check_script("Volume")
    user.type("noise", "")
    assert "0.0%" not in user.told
    user.press("reset")
    assert user.control("prior").currentText() == "as saved"


@pytest.mark.filterwarnings(
    "ignore::napari_mart.DataWarning", "ignore::napari_mart.ConvergenceWarning"
)
@pytest.mark.parametrize(
    "stated",
    [
        {"method": "newton-cg", "upper": 0.8, "model": "strip", "center": 24.123},
        {"method": "smart", "omega": 0.1, "max_iter": 7},
        {"noise": np.linspace(0.1, 3, 48) * np.ones((8, 1)), "repair": ["levels"]},
        {"refine": "edges", "strength": 0.3},
    ],
)
def test_a_reopened_result_runs_to_the_same_image(user, tmp_path, stated):
    scan = nm.simulate("holes", np.arange(8) * 22.5, size=48, noise=0.01, rng=0)
    (saved := nm.reconstruct(scan, **stated)).save(tmp_path / "saved.h5")
    user.drop(tmp_path / "saved.h5")
    assert np.linalg.norm(user.data() - saved.image) < 0.005 * np.linalg.norm(saved.image)


def test_a_result_of_three_axes_opens_as_a_volume(user, tmp_path):
    truth = np.arange(1.0, 25).reshape(2, 3, 4)
    geometry = nm.SystemMatrix(np.eye(truth.size), shape=truth.shape)
    nm.reconstruct(truth.ravel(), geometry, noise=0).save(tmp_path / "solid.h5")
    np.testing.assert_allclose(user.drop(tmp_path / "solid.h5").data, truth)
    user.press("run")
    np.testing.assert_allclose(user.data(), truth)
