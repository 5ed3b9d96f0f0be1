import numpy as np
from skimage.metrics import structural_similarity

import napari_mart as nm
from napari_mart._gui import runs

FOUR = ["Phantom", "Sinogram", "Reconstruction", "Error"]


def scan_of(phantom, views=16, span=180, noise=0.005, size=64):
    angles = np.arange(views) * (span / views)
    return nm.simulate(phantom, angles, size=size, noise=noise, rng=0)


def test_run_gives_a_good_picture_and_the_sliders_change_it(user):
    panel = user.panel
    assert user.names == []
    user.draw(True)
    panel.explore.size.value = 256
    user.press(panel.transport.run)
    assert user.sees("Reconstruction")
    truth, image = user.data("Phantom"), user.data()
    assert user.names == FOUR
    assert user.viewer.canvas.grid.enabled
    assert all(layer.name_overlay.visible for layer in user.viewer.layers)
    np.testing.assert_array_equal(truth, nm.phantoms.load("shepp-logan"))
    np.testing.assert_array_equal(user.data("Error"), image - truth)
    error = np.linalg.norm(image - truth) / np.linalg.norm(truth)
    assert error < 0.25
    assert f"Error {error:.1%}" in user.told
    shown = float(panel.messages.score.value.split()[-1])
    assert abs(shown - structural_similarity(image, truth, data_range=truth.max())) < 0.1
    assert "Converged" in user.told
    assert not panel.messages.box.isVisible()

    user.set(panel.explore.views, 6)
    user.set(panel.explore.span, 120)
    user.set(panel.explore.noise, 2)
    scan = scan_of("shepp-logan", views=6, span=120, noise=0.02, size=256)
    assert user.names == FOUR
    np.testing.assert_array_equal(user.data("Sinogram"), scan.sinogram)
    np.testing.assert_array_equal(user.data(), nm.reconstruct(scan).image)
    for layer in user.viewer.layers:
        assert layer.metadata["napari_mart"]["settings"]["views"] == list(range(6))
        np.testing.assert_allclose(layer.scale * layer.data.shape, 256)
    np.testing.assert_allclose(user.viewer.dims.range[0][:2], (0, 255))
    user.check_script()

    user.pick(panel.explore.size, "64 × 64")
    assert user.sees("Reconstruction")
    user.draw(False)
    np.testing.assert_allclose(user.viewer.dims.range[0][:2], (0, 63))
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], 31.5)
    user.pick(panel.explore.beam, "fan")
    user.set(panel.explore.span, 360)
    assert "FanBeam" in user.check_script()
    assert not panel.messages.box.isVisible()

    user.press(panel.transport.live)
    before = user.data()
    user.set(panel.explore.views, 12)
    assert user.data() is before


def test_step_continue_look_back_and_compare_solvers(user):
    panel = user.panel
    states = list(nm.iterate(scan_of("shepp-logan")))
    user.press(panel.transport.step)
    user.press(panel.transport.step)
    np.testing.assert_array_equal(user.data(), states[1].image)
    user.check_script()
    user.press(panel.transport.resume)
    np.testing.assert_array_equal(user.data(), states[-1].image)
    assert not panel.transport.resume.enabled
    user.set(panel.transport.iterate, 3)
    np.testing.assert_array_equal(user.data(), states[3].image)
    user.check_script()

    user.type(panel.fit.entries["omega"], "0.5")
    user.pick(panel.fit.method, "newton-cg")
    plot = panel.plots.convergence
    assert list(plot.histories) == ["mart", "mart, ω 0.5", "newton-cg"]
    user.until(lambda: "newton-cg" in plot.legend.text())
    first_curve = plot.plots["residual"].listDataItems()[0]
    np.testing.assert_array_equal(first_curve.yData, states[-1].history["residual"])
    user.set(panel.explore.views, 5)
    assert list(plot.histories) == ["newton-cg"]


def test_stop_keeps_the_last_iterate_and_iterates_stay_within_their_budget(user, monkeypatch):
    panel = user.panel
    monkeypatch.setattr(runs, "MEMORY_BUDGET", 400_000)
    panel.transport.live.value = False
    user.start_endless_run()
    user.until(lambda: panel.session.frame.count > 30)
    user.press(panel.transport.stop)
    stopped = panel.session.frame
    assert f"Stopped after iteration {stopped.count}" in user.told
    assert 200_000 / 2 < stopped.kept * user.data().nbytes <= 400_000
    expected = nm.reconstruct(scan_of("shepp-logan"), tol=0, max_iter=stopped.count)
    np.testing.assert_array_equal(user.data(), expected.image)
    user.check_script()
    user.set(panel.transport.iterate, 0)
    assert panel.session.frame.count == 1


def test_a_sample_brings_its_prior_and_more_pictures_come_on_request(user):
    panel = user.panel
    panel.explore.views.value = 6
    panel.session.stop()  # or Live would start on the default phantom
    before, after = user.viewer.open_sample("napari-mart", "before-and-after")
    user.wait()
    scan = scan_of(after.data, views=6)
    result = nm.reconstruct(scan, prior=before.data)
    assert user.names == ["before", "after", "Sinogram", "Reconstruction", "Error"]
    np.testing.assert_array_equal(user.data(), result.image)
    assert "unpack" not in user.check_script()

    for box in panel.extras.boxes.values():
        user.press(box, wait=False)
    panel.plots.setCurrentIndex(1)
    user.press(panel.plots.profile.rays)
    change = user.data("Change from prior")
    assert np.corrcoef(change.ravel(), (after.data - before.data).ravel())[0, 1] > 0.7
    back_projection = user.data("Filtered back-projection")
    assert np.corrcoef(back_projection.ravel(), after.data.ravel())[0, 1] > 0.5
    assert "Spread" not in user.names
    assert "refinement" in user.told

    user.set(panel.plots.profile.view, 3)  # 90°, at which the rays run along the rows
    np.testing.assert_allclose(panel.plots.profile.measured.yData, scan.sinogram[3])
    np.testing.assert_allclose(
        panel.plots.profile.fitted.yData, result.image.sum(axis=1)[::-1], atol=1e-6
    )
    coloured = (np.ptp(user.data("Rays"), axis=2) > 50)[64:192, 64:192]
    assert coloured.any()
    assert user.viewer.layers["Rays"].contrast_limits == [0, 255]
    assert (coloured == coloured[:, :1]).all()


def test_a_refinement_with_a_bound_gives_a_spread(user):
    panel = user.panel
    panel.transport.live.value = False
    user.pick(panel.explore.object, "Phantom: holes")
    user.pick(panel.fit.refine, "refine: edges")
    user.type(panel.fit.entries["upper"], "1")
    user.press(panel.extras.boxes["Spread"])
    user.press(panel.transport.step)
    assert panel.session.frame.count == 1
    user.check_script()
    user.press(panel.transport.resume)
    expected = nm.reconstruct(scan_of("holes"), refine="edges", upper=1)
    np.testing.assert_array_equal(user.data(), expected.image)
    np.testing.assert_array_equal(user.data("Spread"), expected.spread)


def test_painting_on_object_prior_and_support_updates_the_picture(user):
    panel, layers = user.panel, user.viewer.layers
    panel.explore.size.value = 128
    panel.session.stop()
    user.press(panel.explore.paint.button)
    painted = layers["Painted object"]
    assert layers.selection.active is painted
    assert painted.mode == "paint"
    untouched = user.data()
    painted.paint((90, 64), 100)
    user.wait()
    assert untouched[90, 64] < 40 < 70 < user.data()[90, 64]
    painted.undo()
    user.wait()
    np.testing.assert_array_equal(user.data(), untouched)

    user.press(panel.fit.paint_prior.button)
    with_prior = user.data()
    layers["Painted prior"].paint((90, 64), 100)
    user.wait()
    expected = nm.reconstruct(scan_of(painted.data), prior=user.data("Painted prior"))
    assert not np.array_equal(expected.image, with_prior)
    np.testing.assert_array_equal(user.data(), expected.image)

    user.press(panel.fit.paint_support.button)
    layers["Painted support"].paint((90, 64), 0)
    user.wait()
    assert user.data()[90, 64] == 0
    painted.name = 'it\'s "mine"\nraise SystemExit'
    user.press(panel.transport.run)
    assert repr(painted.name) in user.check_script()


def test_any_image_with_its_scale_and_a_support_of_shapes_or_labels(user):
    panel, viewer = user.panel, user.viewer
    image = np.zeros((2, 40, 60), np.uint8)
    image[0, :10, :20] = 200  # in a corner, which the usual detector would miss
    place = {"scale": (0.5, 0.5), "translate": (10, 20)}
    viewer.add_image(image, name="mine", scale=(1, 0.5, 0.5), translate=(0, 10, 20))
    viewer.dims.set_current_step(0, 0)
    user.pick(panel.explore.object, "mine")
    assert not panel.messages.box.isVisible()
    assert abs(user.data()[:10, :20].mean() - 200) < 20
    for name, value in place.items():
        assert tuple(getattr(viewer.layers["Reconstruction"], name)) == value

    viewer.add_shapes([[[9, 19], [16, 32]]], shape_type="rectangle", name="box")
    user.pick(panel.fit.support, "box")
    assert user.data()[:10, :20].all()
    assert not user.data()[14:].any()
    assert not user.data()[:, 26:].any()
    user.check_script()

    world = np.zeros((50, 70), int)
    world[9:17, 19:33] = 3
    viewer.add_labels(world, name="coarse")
    user.pick(panel.fit.support, "coarse")
    support = panel.session.frame.result.support
    assert support[:12, :24].all()
    assert support.sum() <= 14 * 26
