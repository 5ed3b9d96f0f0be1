import threading

import numpy as np
import pytest
from napari.layers._layer_actions import _duplicate_layer
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QDialog, QTextBrowser
from skimage.metrics import structural_similarity

import napari_mart as nm
from napari_mart._plugin import runs
from napari_mart.refine import refinement

FOUR = ["Phantom", "Sinogram", "Reconstruction", "Error"]


def scan_of(phantom, views=16, span=180, noise=0.005, size=64, **more):
    angles = np.arange(views) * (span / views)
    return nm.simulate(phantom, angles, size=size, noise=noise, rng=0, **more)


def curves(user, name):
    """Return the colour and the values of each curve that is drawn."""
    items = user.plots.charts[name].plot.listDataItems()
    return [(item.opts["pen"].color().name(), item.yData) for item in items]


@pytest.mark.usefixtures("window")
def test_run_gives_a_good_picture_and_the_sliders_change_it(user):
    assert user.names == []
    user.draw(True)
    user.pick("size", "256 × 256")
    assert user.sees("Reconstruction")
    truth, image = user.data("Phantom"), user.data()
    assert user.names == FOUR
    assert all(layer.name_overlay.visible for layer in user.viewer.layers)
    assert [layer.name for layer in user.viewer.layers if layer.colorbar.visible] == ["Error"]
    np.testing.assert_array_equal(truth, nm.phantoms.load("shepp-logan"))
    np.testing.assert_array_equal(user.data("Error"), image - truth)
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    assert error < 0.25
    assert f"Error {error:.1%}" in user.told
    shown = float(user.panel.messages.score.text().split()[-1])
    assert abs(shown - structural_similarity(image, truth, data_range=truth.max())) < 0.1
    assert "Converged" in user.told
    assert not user.warned

    user.pick("size", "64 × 64")
    assert user.sees("Reconstruction")
    user.draw(False)
    np.testing.assert_allclose(user.viewer.dims.range[-1][:2], (1.5, 253.5))
    user.type("views", 7)
    QTest.keyClick(user.reach("views").slider, Qt.Key.Key_Left)
    user.type("added", 2)
    scan = scan_of("shepp-logan", views=6, noise=0.02)
    np.testing.assert_array_equal(user.data("Sinogram"), scan.sinogram)
    np.testing.assert_array_equal(user.data(), nm.reconstruct(scan).image)
    for layer in user.viewer.layers:
        assert layer.metadata["napari_mart"]["settings"]["views"] == list(range(6))
        np.testing.assert_allclose(layer.scale[-2:] * layer.data.shape[-2:], 256)
    user.pick("beam", "fan")
    assert "FanBeam" in user.check_script()

    user.press("live")
    before = user.data()
    user.type("views", 12)
    np.testing.assert_array_equal(user.data(), before)
    assert "settings have changed" in user.told
    assert "Converged" not in user.told

    user.press("reset")
    np.testing.assert_array_equal(user.data(), nm.reconstruct(scan_of("shepp-logan")).image)
    assert user.control("views").readout.text() == "16"
    user.press("help")
    assert "Keep" in user.panel.findChild(QDialog).findChild(QTextBrowser).toPlainText()


@pytest.mark.usefixtures("window")
def test_what_is_typed_is_what_is_scanned(user):
    for span in (90, 135):
        user.type("span", span)
        assert user.frame.result.geometry.angles[1] == span / 16
    user.type("span", 400)
    assert "from 1 to 360, not '400'" in user.warned
    assert user.control("span").readout.text() == "135"

    user.type("angles", "0, 20, 75,110")
    scan = nm.simulate("shepp-logan", [0, 20, 75, 110], size=64, noise=0.005, rng=0)
    np.testing.assert_array_equal(user.data("Sinogram"), scan.sinogram)
    assert not user.offered("views")
    user.type("angles", "-30\r\n22,5\r\n60\r\n", paste=True)  # a spreadsheet's column
    assert user.frame.result.geometry.angles.tolist() == [-30, 22.5, 60]
    user.type("angles", "0, ninety")
    assert "Angles must be degrees" in user.warned
    assert not user.offered("run")


@pytest.mark.usefixtures("window")
def test_the_iterates_play_on_an_axis_from_the_uniform_start(user):
    scan, dims = scan_of("shepp-logan"), user.viewer.dims
    states = list(nm.iterate(scan))
    user.press("step")
    user.press("step")
    np.testing.assert_array_equal(user.data(), states[1].image)
    user.press("continue")
    assert not user.offered("continue")
    film = user.viewer.layers["Reconstruction"].data
    np.testing.assert_array_equal(film[1:], [state.image for state in states])
    assert len(np.unique(film[0][states[0].support])) == 1
    assert abs(film[0].sum() / scan.truth.sum() - 1) < 0.01
    assert (dims.axis_labels[0], dims.current_step[0]) == ("iteration", len(states))
    errors = np.linalg.norm(film - scan.truth, axis=(1, 2)) / np.linalg.norm(scan.truth)
    np.testing.assert_allclose(curves(user, "error")[0][1], 100 * errors)

    dims.set_current_step(0, 3)
    user.wait()
    assert f"Error {errors[3]:.1%}" in user.told
    np.testing.assert_array_equal(user.data("Error"), states[2].image - scan.truth)
    user.check_script()
    _duplicate_layer(user.viewer.layers)
    user.viewer.layers["Reconstruction"].name = "third"
    user.wait()
    np.testing.assert_array_equal(user.data("Reconstruction copy"), states[2].image, strict=True)
    np.testing.assert_array_equal(user.data("third"), states[2].image, strict=True)


def test_kept_runs_have_colours_that_stay_their_own(user):
    scan, layers = scan_of("shepp-logan"), user.viewer.layers
    user.press("run")
    [(first, _)] = curves(user, "residual")
    user.press("keep")
    assert not user.offered("keep")
    user.type("omega", "0.5")
    assert "MART with ω = 0.5" in user.told
    user.press("keep")
    user.press("method:newton-cg")
    colours, values = zip(*curves(user, "residual"), strict=True)
    assert colours[0] == first
    assert len(set(colours)) == 3
    slow = nm.reconstruct(scan, omega=0.5)
    np.testing.assert_allclose(10 ** values[1][1:], slow.history["residual"])
    np.testing.assert_array_equal(user.data("MART, 16 views, ω 0.5"), slow.image)

    layers.remove("MART, 16 views")
    layers["MART, 16 views, ω 0.5"].name = "<i>slow"
    user.type("views", 5)
    assert [colour for colour, _ in curves(user, "residual")] == [*colours[1:]]
    assert "&lt;i&gt;slow" in user.plots.legend.text()


def test_what_was_kept_or_painted_fits_a_phantom_of_another_size(user):
    user.press("paint:support")
    user.press("keep")
    user.pick("prior", "MART, 16 views")
    coarse = user.frame.result
    user.pick("size", "128 × 128")
    fine = user.frame.result
    np.testing.assert_array_equal(fine.support, np.kron(coarse.support, np.ones((2, 2), bool)))
    assert np.corrcoef(fine.prior[::2, ::2].ravel(), coarse.prior.ravel())[0, 1] > 0.95


def test_two_solvers_are_in_sight_and_eight_are_folded_away(user):
    radios = {name: user.control(f"method:{name}") for name in nm.METHODS}
    assert [name for name in radios if radios[name].isVisible()] == ["mart", "newton-cg"]
    assert len({radio.toolTip() for radio in radios.values()}) == 10
    user.type("max_iter", 3)
    user.press("method:residual")
    user.press("method:residual")
    assert [name for name in radios if radios[name].isChecked()] == ["residual"]
    used = user.frame.result.settings
    assert used["method"] == "residual"
    assert f"ω = {used['omega']:.3g}" in user.told
    assert used["omega"] != 1
    assert not user.offered("refine")


def test_stop_keeps_the_last_iterate_and_iterates_stay_within_their_budget(user, monkeypatch):
    monkeypatch.setattr(runs, "MEMORY_BUDGET", 400_000)
    user.start_endless_run()
    user.until(lambda: user.frame.count > 30)
    user.press("stop")
    stopped = user.frame
    assert f"Stopped after iteration {stopped.count}" in user.told
    assert 100_000 < user.viewer.layers["Reconstruction"].data.nbytes <= 400_000
    expected = nm.reconstruct(scan_of("shepp-logan"), tol=0, max_iter=stopped.count)
    np.testing.assert_array_equal(user.data(), expected.image)
    user.viewer.dims.set_current_step(0, 0)
    user.wait()
    assert "Iterate 0 of" in user.told


def test_a_sample_brings_its_prior_and_more_pictures_come_on_request(user):
    user.press("live")
    user.type("views", 6)
    before, after = user.viewer.open_sample("napari-mart", "before-and-after")
    user.wait()
    user.press("live")
    scan = scan_of(after.data, views=6)
    result = nm.reconstruct(scan, prior=before.data)
    assert user.names == ["before", "after", "Sinogram", "Reconstruction", "Error"]
    np.testing.assert_array_equal(user.data(), result.image)
    assert "unpack" not in user.check_script()

    for name in ("Change from prior", "Spread", "Filtered back-projection"):
        user.press(f"extra:{name}")
    user.press("plot:profile")
    user.press("rays")
    change = user.data("Change from prior")
    assert np.corrcoef(change.ravel(), (after.data - before.data).ravel())[0, 1] > 0.7
    back_projection = user.data("Filtered back-projection")
    assert np.corrcoef(back_projection.ravel(), after.data.ravel())[0, 1] > 0.5
    assert "Spread" not in user.names
    assert "refinement" in user.warned

    user.type("view", 3)  # 90°, at which the rays run along the rows
    (_, measured), (_, fitted) = curves(user, "profile")
    np.testing.assert_allclose(measured, scan.sinogram[3])
    np.testing.assert_allclose(fitted, result.image.sum(axis=1)[::-1], atol=1e-6)
    coloured = (np.ptp(user.data("Rays"), axis=2) > 50)[64:192, 64:192]
    assert coloured.any()
    assert (coloured == coloured[:, :1]).all()


def test_a_refinement_shows_its_progress_its_spread_and_its_estimated_error(user, monkeypatch):
    said, advance = [], runs.Block.step

    def step(block):
        advance(block)
        said.append(user.model.running.standing())

    user.press("live")
    user.pick("object", "Phantom: holes")
    user.pick("refine", "edges")
    user.type("upper", 1)
    user.press("extra:Spread")
    go_on, decide = threading.Event(), refinement.decide
    monkeypatch.setattr(refinement, "decide", lambda *given: go_on.wait(60) and decide(*given))
    user.press("step", wait=False)
    user.until(lambda: "choosing the refinement" in user.told)
    assert user.panel.messages.progress.isVisible()
    go_on.set()
    user.wait()
    assert user.frame.count == 1
    user.check_script()
    with monkeypatch.context() as patch:
        patch.setattr(runs.Block, "step", step)
        user.press("continue")
    assert said[0][1].startswith("refining")
    assert 0 < said[0][0] < said[-1][0] == 1
    expected = nm.reconstruct(scan_of("holes"), refine="edges", upper=1)
    np.testing.assert_array_equal(user.data(), expected.image)
    np.testing.assert_array_equal(user.data("Spread"), expected.spread)
    misfit = np.sqrt(np.mean(expected.view_misfit**2))
    assert 10 ** curves(user, "residual")[0][1][-1] == pytest.approx(misfit)
    assert f"Estimated error {expected.estimated_error:.1%}" in user.told


@pytest.mark.filterwarnings("ignore::napari_mart.DataWarning")
def test_each_repair_has_a_tick_box_and_is_drawn_on_the_sinogram(user):
    assert not any(user.control(f"repair:{name}").isVisible() for name in nm.REPAIRS)
    user.pick("faults", "stuck")
    scan = scan_of("shepp-logan", faults="stuck")
    found = nm.reconstruct(scan).repairs["outliers"]
    assert [name for name in nm.REPAIRS if user.offered(f"repair:{name}")] == ["outliers"]
    assert user.control("repair:outliers").isChecked()
    np.testing.assert_array_equal(np.ptp(user.data("Repairs"), axis=2) > 0, found)
    assert "repair=" not in user.warned

    user.press("repair:outliers")
    assert "Repairs" not in user.names
    np.testing.assert_array_equal(user.data(), nm.reconstruct(scan, repair=False).image)
    user.press("repair:levels")
    assert "repair=['levels']" in user.check_script()
    user.press("repair")
    np.testing.assert_array_equal(user.data(), nm.reconstruct(scan).image)


@pytest.mark.usefixtures("window")
def test_a_solid_is_scanned_with_a_cone_and_can_have_the_whole_canvas(user):
    viewer = user.viewer
    assert not user.offered("in_3d")
    user.pick("object", "Solid: casting")
    truth, volume = nm.phantoms.load("casting", 32), user.data()
    assert np.linalg.norm(volume - truth) < 0.2 * np.linalg.norm(truth)
    assert "ConeBeam" in user.check_script()
    assert viewer.dims.axis_labels[:2] == ("iteration", "slice")
    assert (viewer.dims.nsteps[1], viewer.dims.current_step[1]) == (32, 16)

    user.press("in_3d")
    assert [layer.name for layer in viewer.layers if layer.visible] == ["Reconstruction"]
    assert (viewer.dims.ndisplay, viewer.canvas.grid.enabled) == (3, False)
    viewer.dims.ndisplay = 2
    user.wait()
    assert not user.control("in_3d").isChecked()
    assert all(layer.visible for layer in viewer.layers)
    assert viewer.canvas.grid.enabled
    user.pick("beam", "fan")
    assert user.data().shape == (64, 64)


def test_painting_on_object_prior_and_support_updates_the_picture(user):
    layers = user.viewer.layers
    user.press("paint:object")
    painted = layers["Painted object"]
    assert layers.selection.active is painted
    assert painted.mode == "paint"
    untouched = user.data()
    painted.paint((45, 32), 100)
    user.wait()
    assert untouched[45, 32] < 40 < 70 < user.data()[45, 32]
    painted.undo()
    user.wait()
    np.testing.assert_array_equal(user.data(), untouched)

    user.press("paint:prior")
    with_prior = user.data()
    layers["Painted prior"].paint((45, 32), 100)
    user.wait()
    expected = nm.reconstruct(scan_of(painted.data), prior=user.data("Painted prior"))
    assert not np.allclose(expected.image, with_prior)
    np.testing.assert_allclose(user.data(), expected.image, atol=1e-6)

    user.press("paint:support")
    layers["Painted support"].paint((45, 32), 0)
    user.wait()
    assert user.data()[45, 32] == 0
    painted.name = 'it\'s "mine"\nraise SystemExit'
    user.press("run")
    assert repr(painted.name) in user.check_script()


def test_any_image_with_its_scale_and_a_support_of_shapes_or_labels(user):
    viewer = user.viewer
    image = np.zeros((2, 40, 60), np.uint8)
    image[0, :10, :20] = 200  # in a corner, which the usual detector would miss
    layer = user.add(image, name="mine", scale=(1, 0.5, 0.5), translate=(0, 10, 20))
    viewer.dims.set_current_step(0, 0)
    user.pick("object", "mine")
    assert not user.warned
    assert abs(user.data()[:10, :20].mean() - 200) < 20
    assert user.data("Sinogram")[0].max() == pytest.approx(200 * 10 * 0.5, 0.02)
    film = viewer.layers["Reconstruction"]
    assert (*film.scale[-2:], *film.translate[-2:]) == (0.5, 0.5, 10, 20)

    viewer.add_shapes([[[9, 19], [16, 32]]], shape_type="rectangle", name="box")
    user.wait()
    user.pick("support", "box")
    assert user.data()[:10, :20].all()
    assert not user.data()[14:].any()
    assert not user.data()[:, 26:].any()
    user.check_script()

    world = np.zeros((50, 70), int)
    world[9:17, 19:33] = 3
    viewer.add_labels(world, name="coarse")
    user.wait()
    user.pick("support", "coarse")
    assert user.frame.result.support[:12, :24].all()
    assert user.frame.result.support.sum() <= 14 * 26

    layer.scale = 1, 1, 0.5
    user.wait()
    assert "1 × 0.5" in user.warned
    viewer.dims.set_current_step(-3, 1)
    user.wait()
    assert "“mine” is empty" in user.warned
