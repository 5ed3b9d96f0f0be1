"""Whatever goes wrong, the panel says so plainly and goes on working."""

import numpy as np
import pytest
from napari.layers import Layer
from qtpy.QtTest import QTest

import napari_mart as nm
from napari_mart._plugin import runs
from napari_mart._plugin.writer import write_layer


def check_still_works(user):
    user.press("reset")
    user.pick("object", "Phantom: blobs")
    assert "Converged" in user.told
    assert not user.warned
    assert not user.offered("stop")


def next_picture(user):
    frame = user.frame
    user.until(lambda: user.frame is not frame)


def test_deleting_and_renaming_in_mid_run(user):
    layers, values = user.viewer.layers, nm.phantoms.load("blobs", 64)
    mine = user.add(values.copy(), name="Reconstruction")
    user.pick("object", "Reconstruction")
    user.start_endless_run()
    run = user.frame.run
    assert not user.offered("run")

    mine.name = "<b>mine"
    layers.remove("Error")
    next_picture(user)
    assert user.control("object").currentText() == "<b>mine"
    assert "“Error” was deleted" in user.warned
    layers["Reconstruction [1]"].name = "keep"
    layers.remove(mine)
    next_picture(user)
    assert "“<b>mine” was deleted" in user.warned
    assert user.frame.run is run
    assert user.names == ["Sinogram", "keep"]

    user.press("stop")
    kept = user.frame.result.image
    copy = Layer.create(*layers["Sinogram"].as_layer_data_tuple())  # with its name and metadata
    sinogram = copy.data
    layers.remove("Sinogram")
    layers.append(copy)
    user.wait()
    assert not user.offered("save")
    check_still_works(user)
    assert len(user.names) == 6
    assert copy.data is sinogram
    np.testing.assert_array_equal(user.data("keep"), kept)
    np.testing.assert_array_equal(mine.data, values)


def test_unusable_layers_and_settings(user):
    for name, values, words in [
        ("rgb", np.ones((40, 40, 3), np.uint8), "“rgb” is a colour image"),
        ("zeros", np.zeros((40, 40)), "“zeros” is empty"),
        ("nan", np.where(np.eye(40), np.nan, 1), "NaN"),
    ]:
        user.add(values, name=name)
        user.pick("object", name)
        assert words in user.warned
    assert user.names == ["rgb", "zeros", "nan"]
    user.press("tab")
    assert "Drop a scan" in user.told
    assert not user.warned
    assert not user.offered("run")
    user.pick("scan", "rgb")
    assert "colour image" in user.warned
    user.press("tab")

    user.viewer.add_shapes(name="nothing")
    user.wait()
    user.pick("support", "nothing")
    assert "“nothing” covers no pixel" in user.warned
    user.press("reset")
    user.type("omega", "2.5")
    user.press("plot:profile")
    assert "omega" in user.warned
    assert "Converged" not in user.told
    check_still_works(user)


def test_a_negative_image_and_its_mirrored_twin(user):
    values = -nm.phantoms.load("blobs", 32)
    for name, scale in (("dark", (1, 1)), ("mirrored", (-2, 2))):
        user.add(values, name=name, scale=scale)
        user.pick("object", name)
        assert "negative contrast" in user.warned
        assert tuple(user.viewer.layers["Error"].scale) == scale
        assert user.viewer.scene.camera.zoom > 0


def test_an_error_in_the_solver(user, monkeypatch):
    def failing(self):
        raise RuntimeError("the kernel broke")

    with monkeypatch.context() as patch:
        patch.setattr(runs.Block, "step", failing)
        user.press("run")
    assert "the kernel broke" in user.warned
    assert "Traceback" not in user.told
    assert not user.offered("continue")
    check_still_works(user)


def test_saving_replaces_neither_the_angles_nor_the_prior(user, tmp_path):
    scan = nm.simulate("holes", angles := np.arange(6) * 30.0, size=32)
    for name, values in {"scan": scan.sinogram, "angles": angles, "prior": scan.truth}.items():
        np.save(tmp_path / name, values)
    user.viewer.open(tmp_path / "prior.npy")
    user.press("tab")
    user.choose_file("open:scan", tmp_path / "scan.npy")
    user.choose_file("file:angles", tmp_path / "angles.npy")
    user.pick("prior", "prior")
    for name, values in {"angles": angles, "prior": scan.truth}.items():
        user.choose_file("save", tmp_path / f"{name}.npy", "NumPy array (*.npy)")
        assert "would replace the input" in user.warned
        np.testing.assert_array_equal(np.load(tmp_path / f"{name}.npy"), values)
    (tmp_path / "link.mrc").symlink_to(tmp_path / "scan.npy")
    data, attributes, _ = user.viewer.layers["Reconstruction"].as_layer_data_tuple()
    with pytest.raises(nm.InputError, match="would replace the input"):
        write_layer(str(tmp_path / "link.mrc"), data, attributes)


def test_the_widgets_show_the_model_after_random_clicks_that_wait_for_nothing(user, tmp_path):
    rng, angles = np.random.default_rng(0), np.arange(9) * 20
    sinograms = nm.simulate("casting", angles, size=16).sinogram
    np.savez(tmp_path / "scan.npz", sinogram=sinograms, angles=angles)
    user.press("tab")
    user.choose_file("open:scan", tmp_path / "scan.npz")
    names = "tab run run_stack step continue stop live reset method:mart method:newton-cg repair"
    for _ in range(8):
        for name in rng.choice([*names.split(), "views", "views"], 5):
            if user.offered(name):
                how = user.type if name == "views" else user.press
                how(name, *[rng.integers(3, 12)] * (name == "views"), wait=False)
                QTest.qWait(int(rng.choice([0, 10])))
        user.wait()
        user.until(lambda: not user.panel._hush.isActive())
        controls, report = user.model.controls(), user.model.report()
        for name in [*names.split()[1:], "keep", "save"]:
            widget, control = user.control(name), controls[name]
            assert user.offered(name) == (control.enabled and control.visible)
            assert widget.isChecked() == bool(widget.isCheckable() and control.value)
        assert user.control("views").readout.text() == str(controls["views"].value)
        assert user.told.startswith(f"{report.score}\n{report.status}")
        for picture in user.model.desk.pictures:
            np.testing.assert_array_equal(user.data(picture.name), picture.data)
