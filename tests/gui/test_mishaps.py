"""Whatever goes wrong, the panel says so plainly and goes on working."""

import numpy as np
import pytest
from napari.layers import Layer
from napari.utils.notifications import notification_manager

import napari_mart as nm
from napari_mart._gui import runs
from napari_mart._gui.demo import open_panel
from napari_mart._gui.writer import write_layer


def check_still_works(user):
    panel = user.panel
    panel.transport.live.value = False
    for entry in panel.fit.entries.values():
        entry.value = ""
    user.pick(panel.explore.object, "Phantom: blobs")
    user.press(panel.transport.run)
    assert "Converged" in user.told
    assert not panel.messages.box.isVisible()
    assert not panel.transport.stop.enabled


def next_picture(user):
    frame = user.panel.session.frame
    user.until(lambda: user.panel.session.frame is not frame)


def test_deleting_renaming_and_pressing_run_in_mid_run(user):
    panel, layers = user.panel, user.viewer.layers
    panel.transport.live.value = False
    values = nm.phantoms.load("blobs", 64)
    mine = user.viewer.add_image(values.copy(), name="Reconstruction")
    user.pick(panel.explore.object, "Reconstruction")
    user.start_endless_run()
    run = panel.session.frame.run

    user.press(panel.transport.run, wait=False)
    assert "under way already" in user.told
    mine.name = "<b>mine"
    assert "is now “<b>mine”" in user.told
    assert panel.explore.object.box.value == "<b>mine"
    layers.remove("Error")
    assert "“Error” was deleted" in user.told
    layers["Reconstruction [1]"].name = "keep"
    kept = user.data("keep").copy()
    assert "“keep” now stays as it is" in user.told
    layers.remove(mine)
    next_picture(user)
    assert "“<b>mine” was deleted" in user.told
    assert panel.session.frame.run is run
    assert user.names == ["Sinogram", "keep"]

    user.press(panel.transport.stop)
    copy = Layer.create(*layers["Sinogram"].as_layer_data_tuple())  # with its name and metadata
    sinogram = copy.data
    layers.remove("Sinogram")
    layers.append(copy)
    check_still_works(user)
    assert set(user.names) == {
        "Error",
        "Phantom",
        "Reconstruction",
        "Sinogram [1]",
        "Sinogram",
        "keep",
    }
    assert copy.data is sinogram
    np.testing.assert_array_equal(user.data("keep"), kept)
    np.testing.assert_array_equal(mine.data, values)


def test_closing_the_dock_ends_the_run_and_a_new_panel_takes_over_its_layers(user):
    user.start_endless_run()
    closed, names = user.panel, user.names
    closed.parent().destroyOnClose()  # what the dock's × calls
    assert "stopped its run" in notification_manager.records[-1].message
    last = user.data()
    user.wait()
    assert user.data() is last

    user.panel = open_panel(user.viewer)
    user.until(user.panel.isVisible)
    assert user.panel is not closed
    check_still_works(user)
    assert user.names == names


def test_unusable_layers_and_settings(user):
    panel = user.panel
    for name, values, words in [
        ("rgb", np.ones((40, 40, 3), np.uint8), "“rgb” is a colour image"),
        ("zeros", np.zeros((40, 40)), "“zeros” is empty"),
        ("nan", np.where(np.eye(40), np.nan, 1), "NaN"),
    ]:
        user.viewer.add_image(values, name=name)
        user.pick(panel.explore.object, name)
        assert words in user.told
    assert user.names == ["rgb", "zeros", "nan"]
    panel.tabs.setCurrentIndex(1)
    user.press(panel.transport.run)
    assert "Drop a scan" in user.told
    user.pick(panel.measure.scan, "rgb")
    assert "colour image" in user.told
    panel.tabs.setCurrentIndex(0)

    user.viewer.add_shapes(name="nothing")
    panel.fit.support.choose(user.viewer.layers["nothing"])
    user.pick(panel.explore.object, "Phantom: beads")
    assert "“nothing” covers no pixel" in user.told
    panel.fit.support.choose(None)
    user.type(panel.fit.entries["omega"], "2.5")
    panel.plots.setCurrentIndex(1)  # asks the run that failed for a profile
    user.wait()
    assert "omega" in panel.messages.box.toPlainText()
    check_still_works(user)


def test_a_negative_image_and_its_mirrored_twin(user):
    values = -nm.phantoms.load("blobs", 32)
    for name, scale in (("dark", (1, 1)), ("mirrored", (-2, 2))):
        user.viewer.add_image(values, name=name, scale=scale)
        user.pick(user.panel.explore.object, name)
        assert "negative contrast" in user.told
        assert tuple(user.viewer.layers["Error"].scale) == scale
        assert user.viewer.scene.camera.zoom > 0


def test_an_error_in_the_solver(user, monkeypatch):
    def failing(self):
        raise RuntimeError("the kernel broke")

    with monkeypatch.context() as patch:
        patch.setattr(runs.Block, "result", failing)
        user.press(user.panel.transport.run)
    assert "the kernel broke" in user.told
    assert "Traceback" not in user.told
    assert not user.panel.transport.resume.enabled
    check_still_works(user)


def test_saving_replaces_neither_the_angles_nor_the_prior(user, tmp_path):
    scan = nm.simulate("holes", angles := np.arange(6) * 30.0, size=32)
    for name, values in {"scan": scan.sinogram, "angles": angles, "prior": scan.truth}.items():
        np.save(tmp_path / name, values)
    (prior,) = user.viewer.open(tmp_path / "prior.npy")
    user.panel.tabs.setCurrentIndex(1)
    user.choose_file(user.panel.measure.open, tmp_path / "scan.npy")
    user.choose_file(user.panel.measure.angle_file, tmp_path / "angles.npy")
    user.panel.fit.prior.choose(prior)
    user.wait()
    user.press(user.panel.transport.run)
    for name, values in {"angles": angles, "prior": scan.truth}.items():
        user.choose_file(user.panel.export.save, tmp_path / f"{name}.npy")
        assert "would replace the input" in user.told
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), values)
    (tmp_path / "link.mrc").symlink_to(tmp_path / "scan.npy")
    data, attributes, _ = user.viewer.layers["Reconstruction"].as_layer_data_tuple()
    with pytest.raises(nm.InputError, match="would replace the input"):
        write_layer(str(tmp_path / "link.mrc"), data, attributes)
