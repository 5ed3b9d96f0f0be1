import threading

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from napari.utils.notifications import notification_manager
from qtpy.QtGui import QOpenGLContext
from qtpy.QtOpenGLWidgets import QOpenGLWidget

import napari_mart as nm
from napari_mart._plugin import measure, runs, script

ANGLES, CENTER, SLICES = np.arange(0, 180, 5.0), 34.25, 6


@pytest.fixture(scope="module")
def sinograms():
    """Views of an object that grows denser from slice to slice, about an axis off the middle."""
    geometry = nm.ParallelBeam(ANGLES, n_bins=72, shape=64, center=CENTER)
    one = nm.simulate("blobs", geometry, noise=0.003, rng=0).sinogram
    return one[:, None] * np.linspace(1, 2, SLICES)[:, None] / one.max()


@pytest.fixture
def exchange_file(tmp_path, sinograms):
    with h5py.File(path := tmp_path / "it's a scan.h5", "w") as file:
        file["exchange/data"] = 10 + 5000 * np.exp(-sinograms)
        file["exchange/data_white"] = np.full((2, SLICES, 72), 5010.0)
        file["exchange/data_dark"] = np.full((2, SLICES, 72), 10.0)
        file["exchange/theta"] = ANGLES
    return path


@pytest.fixture
def gate(monkeypatch):
    """Holds a stack back after its second slice, until it is set."""
    go_on = threading.Event()

    def slow(block, step=runs.Block.step):
        if block.index < 2 or go_on.wait(0.01):
            step(block)

    monkeypatch.setattr(runs.Block, "step", slow)
    monkeypatch.setattr(runs.Link, "ready", True)
    return go_on


@pytest.mark.usefixtures("window")
def test_drop_preview_nudge_run_the_stack_and_save(user, exchange_file, sinograms, tmp_path):
    user.draw(True)
    user.drop(exchange_file)
    assert user.sees("Reconstruction")
    user.viewer.dims.set_current_step(-3, 0)  # the preview follows the scan's own slider
    user.wait()
    assert user.sees("Reconstruction")
    user.draw(False)
    assert user.control("slice").readout.text() == "0"
    found = user.control("center").value()
    assert abs(found - CENTER) < 0.1
    assert "0 to 175" in user.control("angles").placeholderText()
    assert not user.warned

    user.type("views", 6)
    user.type("slice", 1)
    assert user.viewer.dims.current_step[-3] == 1
    counted = nm.Scan(sinograms, nm.ParallelBeam(ANGLES, n_bins=72), open_beam=np.ones(72))
    expected = nm.reconstruct(counted, views=6, center=found).image
    np.testing.assert_allclose(user.data(), expected[1], atol=1e-6)
    user.check_script()

    user.type("center", found + 6)
    assert "In this panel: Centre" in user.warned
    user.press("find")
    assert user.control("center").value() == found
    assert not user.warned

    user.type("pixel_size", "0.5")
    user.type("unit", "mm")
    user.press("run_stack")
    volume = user.viewer.layers["Volume"]
    np.testing.assert_allclose(volume.data, 2 * expected, atol=1e-6)
    assert tuple(volume.scale) == (0.5, 0.5, 0.5)
    assert {str(layer.units[-1]) for layer in user.viewer.layers} == {"millimeter"}
    assert user.viewer.dims.nsteps[0] == SLICES
    user.check_script("Volume")

    user.choose_file("save", tmp_path / "volume")
    assert user.dialogs == [str(tmp_path / "it_s_a_scan_mart.tif")]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "volume.tif"), np.float32(volume.data))
    user.choose_file("save", tmp_path / "volume")
    assert "exists" in user.warned
    user.choose_file("save", exchange_file)
    assert "would replace the input" in user.warned
    assert nm.read_scan(exchange_file).sinogram.shape == sinograms.shape
    volume.save(str(tmp_path / "volume.h5"), plugin="napari-mart")
    np.testing.assert_array_equal(nm.load(tmp_path / "volume.h5").image, volume.data)
    user.choose_file("open:scan", "")
    assert user.dialogs[-1] == str(tmp_path)

    user.type("slice", 4)
    assert user.control("save").text() == "Save volume…"
    user.type("views", 9)  # a preview of other settings does not cost the volume
    assert user.control("save").text() == "Save image…"
    np.testing.assert_allclose(user.data("Volume, MART, 6 views"), 2 * expected, atol=1e-6)
    user.viewer.layers["Reconstruction"].save(str(tmp_path / "slice.mrc"), plugin="napari-mart")
    np.testing.assert_allclose(mrcfile.read(tmp_path / "slice.mrc").squeeze(), user.data(), 1e-6)


def test_a_stack_stops_with_its_finished_slices_and_continues(user, exchange_file, gate):
    user.press("live")
    user.drop(exchange_file)
    user.type("slices", "1:6")
    user.press("run_stack", wait=False)
    user.until(lambda: user.panel.messages.progress.value() == 40)
    user.until(lambda: user.frame and user.frame.count == 2)
    user.press("stop")
    assert "Stopped after 2 of 5 slices" in user.told
    assert len(user.data("Volume")) == 2
    gate.set()
    user.check_script("Volume")
    user.press("continue")
    assert len(user.data("Volume")) == 5
    assert user.viewer.layers["Volume"].translate[0] == 1
    user.check_script("Volume")


def test_a_volume_that_is_renamed_during_its_stack_gets_all_slices(user, exchange_file, gate):
    user.drop(exchange_file)
    user.press("run_stack", wait=False)
    user.until(lambda: "Volume" in user.names)
    user.viewer.layers["Volume"].name = "mine"
    user.qtbot.wait(20)
    gate.set()
    user.wait()
    assert f"all {SLICES} slices" in user.told
    assert len(mine := user.data("mine")) == SLICES
    user.press("live")
    user.type("views", 6)
    user.press("run_stack")
    assert user.data("mine") is mine
    assert not np.array_equal(user.data("Volume"), mine)


def test_run_stack_waits_for_a_scan_that_is_being_read_again(user, exchange_file, monkeypatch):
    user.drop(exchange_file)
    go_on, look = threading.Event(), measure.origin_of
    monkeypatch.setattr(measure, "origin_of", lambda *given: go_on.wait(60) and look(*given))
    user.type("binning", 2, wait=False)
    user.press("run_stack", wait=False)
    assert "The run starts after that" in user.told
    go_on.set()
    user.wait()
    assert user.data("Volume").shape == (SLICES // 2, 36, 36)


def test_the_preview_catches_up_with_a_slider_that_is_dragged(user, exchange_file):
    user.drop(exchange_file)
    user.start_endless_run()
    user.press("live", wait=False)
    for index in (2, 1, 0):
        user.viewer.dims.set_current_step(-3, index)
        user.qtbot.wait(10)
    user.until(lambda: user.frame.run.task.recipe.scan.keywords["slices"] == 0)
    user.press("stop")


def test_a_mistake_in_reading_costs_no_other_setting(user, exchange_file):
    user.drop(exchange_file)
    for name, value in {"center": 34.5, "views": 6, "slice": 1}.items():
        user.type(name, value)
    image = user.data()
    for name, text, words in [
        ("background", "0.0o1", "background must be"),
        ("angles", "0,15 30,45", "one angle or two"),
        ("angles", "9 " * 200 + "x", "does not exist"),
        ("angles", "0\tfirst\n5\tsecond", "not one column"),
    ]:
        user.type(name, text, paste=True)
        assert words in user.warned
        user.type(name, "")
        np.testing.assert_array_equal(user.data(), image)
        assert "Converged" in user.told


def test_what_is_set_and_pressed_while_a_file_opens_counts(user, exchange_file, monkeypatch):
    go_on, read = threading.Event(), measure.read
    monkeypatch.setattr(measure, "read", lambda *given: go_on.wait(60) and read(*given))
    user.press("live")
    user.press("tab")
    user.model.set("open:scan", exchange_file)
    user.type("noise", 0.25, wait=False)
    user.press("run", wait=False)
    go_on.set()
    user.wait()
    assert user.frame.result.settings["noise"] == pytest.approx(0.25)


@pytest.mark.parametrize("in_front", [True, False])
def test_deleting_a_scan_leaves_its_volume(user, sinograms, exchange_file, in_front):
    layer = user.add(sinograms, name="mine")
    user.press("tab")
    user.pick("scan", "mine")
    user.type("angles", "0:175")
    user.press("run_stack")
    volume = user.data("Volume")
    if not in_front:
        user.press("tab")
    user.viewer.layers.remove(layer)
    user.wait()
    [left] = user.viewer.layers
    assert left.data is volume
    user.drop(exchange_file)
    assert not left.visible


@pytest.mark.usefixtures("window")
def test_a_second_scan_starts_afresh_and_the_first_can_come_back(user, exchange_file, tmp_path):
    user.drop(exchange_file)
    user.type("unit", "mm")
    user.type("center", 33)
    user.pick("prior", "Phantom: blobs")
    user.press("keep")
    user.press("run_stack")
    volume = user.data("Volume")

    second = nm.simulate("holes", angles := np.arange(0, 180, 20), size=48).sinogram
    np.savez(tmp_path / "second.npz", sinogram=second, angles=angles)
    user.press("live")
    canvas, contexts = user.window.centralWidget().findChild(QOpenGLWidget), []

    def note_the_context():
        contexts.append(QOpenGLContext.currentContext())

    canvas.doneCurrent()
    user.viewer.layers.events.removed.connect(note_the_context)
    user.choose_file("open:scan", tmp_path / "second.npz")
    user.viewer.layers.events.removed.disconnect(note_the_context)
    assert set(contexts) == {canvas.context()}  # or freeing their buffers can crash napari
    assert [layer.name for layer in user.viewer.layers if layer.visible] == ["second"]
    assert len(user.names) == 2  # with the run that was kept
    assert not any(map(user.offered, ("save", "copy", "keep", "continue", "run_stack")))
    assert not user.plots.charts["residual"].plot.listDataItems()
    assert (user.control("unit").text(), user.control("prior").currentText()) == ("", "uniform")
    user.draw(True)
    user.press("run")
    assert user.sees("Reconstruction")
    user.draw(False)
    assert str(user.viewer.layers["Reconstruction"].units[-1]) == "pixel"
    np.testing.assert_array_equal(user.data(), nm.reconstruct(second, angles, center=23.5).image)

    user.pick("scan", "it's a scan")
    assert user.data("Volume") is volume
    assert user.control("center").value() == 33
    assert "second" not in user.names
    assert all(layer.visible for layer in user.viewer.layers)


@pytest.mark.usefixtures("window")
def test_the_scan_outlasts_a_change_of_tab_and_of_dock(user, exchange_file):
    user.drop(exchange_file)
    user.type("views", 6)
    image, told, grid = user.data(), user.told, user.viewer.canvas.grid
    user.press("tab")
    assert (user.names, grid.enabled) == ([], False)
    assert not user.offered("save")
    user.press("run")
    user.press("tab")
    assert user.told == told
    assert "Phantom" not in user.names

    user.press("run_stack", wait=False)
    user.panel.parent().destroyOnClose()  # what the dock's × calls
    user.wait()
    assert "stopped its run" in notification_manager.records[-1].message
    assert not grid.enabled
    assert not user.viewer.window.dock_widgets
    assert sum(layer.visible for layer in user.viewer.layers) == 1
    user.open("Reconstruct")
    assert user.control("scan").currentText() == "it's a scan"
    user.press("run")
    np.testing.assert_array_equal(user.data(), image)
    assert grid.enabled
    user.viewer.layers.clear()
    assert not grid.enabled
    user.wait()
    assert user.names == []
    assert "Drop a scan" in user.told


def test_a_stack_has_one_support_and_a_prior_for_each_slice(user, exchange_file):
    viewer = user.viewer
    user.press("live")
    user.drop(exchange_file)
    marks = np.zeros((SLICES, 72, 72), np.uint8)
    marks[0, 4:36, 4:68] = marks[4, 36:68, 4:68] = 1
    viewer.add_labels(marks, name="marks")
    user.wait()
    user.pick("support", "marks")
    user.press("run_stack")
    np.testing.assert_array_equal(user.frame.result.support, marks.any(axis=0))

    user.press("live")
    viewer.dims.set_current_step(0, 1)
    user.wait()
    assert user.control("save").text() == "Save volume…"

    volume = viewer.layers["Volume"]
    volume.name = "earlier"
    user.wait()
    user.pick("prior", "earlier")
    np.testing.assert_array_equal(user.frame.result.prior, volume.data[1])
    volume.data = volume.data[1:]
    user.wait()
    assert "has 5 slices and the scan has 6" in user.warned


def test_a_tiff_without_angles_asks_for_them_and_a_warning_names_its_remedy(
    user, sinograms, tmp_path
):
    tifffile.imwrite(tmp_path / "scan.tif", np.float32(sinograms[:, 0] + 0.15))
    np.savetxt(tmp_path / "angles.txt", ANGLES[:-1])
    user.press("tab")
    user.choose_file("open:scan", tmp_path / "scan.tif")
    assert "no angles for its 36 views" in user.warned
    assert user.names == ["scan"]
    user.choose_file("file:angles", tmp_path / "angles.txt")
    assert "35 angles" in user.warned
    user.type("angles", "Angle (deg)\n" + "\n".join(f"{one:.999f}" for one in ANGLES), paste=True)
    np.testing.assert_array_equal(user.frame.result.geometry.angles, ANGLES)
    assert "'levels': the views have a background" in user.warned
    user.press("repair")
    assert "Reading → Background" in user.warned
    user.type("background", "auto")
    assert not user.warned
    np.testing.assert_allclose(user.data("Sinogram"), sinograms[:, 0], atol=0.02)
    user.type("angle_range", "10, 61, 120")
    assert user.frame.result.geometry.angles.tolist() == [10, 60, 120]
    user.check_script()


def test_a_file_that_cannot_be_read_as_it_is_waits_for_its_settings(user, sinograms, tmp_path):
    np.savez(tmp_path / "two.npz", one=sinograms[:, 0], other=sinograms[:, 1], angles=ANGLES)
    user.press("tab")
    user.choose_file("open:scan", tmp_path / "two.npz")
    assert "Reading → Data set" in user.warned
    user.type("dataset", "other")
    np.testing.assert_array_equal(user.data("Sinogram"), sinograms[:, 1])
    assert user.control("scan").count() == 1


def test_every_count_of_views_works_on_a_full_turn_and_outlasts_binning(user, tmp_path):
    angles = np.arange(0, 360, 30)
    np.save(tmp_path / "turn.npy", sinogram := nm.simulate("blobs", angles, size=32).sinogram)
    user.press("tab")
    user.choose_file("open:scan", tmp_path / "turn.npy")
    user.type("angles", "0:+30")
    user.type("views", 4)
    assert len(user.data("Sinogram")) == 4
    user.type("views", 8)  # of 6 directions
    np.testing.assert_allclose(user.data("Sinogram"), sinogram[[0, 2, 3, 5, 6, 8, 9, 11]])
    user.type("binning", 2)
    assert user.data("Sinogram").shape == (8, 16)
    user.type("crop", "2:30")
    layer = user.viewer.layers["turn"]
    layer.scale = 3 * layer.scale
    user.wait()
    assert user.frame.result.geometry.bin_size == pytest.approx(6)


@pytest.mark.parametrize("has_a_file", [False, True])
def test_a_layers_scale_is_the_size_of_its_bins_and_slices(user, sinograms, tmp_path, has_a_file):
    np.save(path := tmp_path / "mine.npy", sinograms)
    [layer] = user.viewer.open(path) if has_a_file else [user.add(sinograms, name="mine")]
    layer.scale, layer.units = (1, 3, 0.25), ("mm",) * 3
    user.press("tab")
    user.pick("scan", "mine")
    user.type("angles", "0:175")
    user.press("run_stack")
    volume = user.viewer.layers["Volume"]
    assert (*volume.scale, str(volume.units[-1])) == (3, 0.25, 0.25, "millimeter")
    totals = 0.25 * sinograms.sum(axis=2).mean(axis=0)
    np.testing.assert_allclose(volume.data.sum(axis=(1, 2)) * 0.25**2, totals, 0.02)
    layer.scale = 1, 3, 0.5
    user.wait()
    assert user.frame.result.geometry.pixel_size == 0.5


def test_a_layer_with_no_file_in_a_fan_beam(user, monkeypatch, tmp_path):
    lengths = {"source_to_axis": 200, "axis_to_detector": 100}
    scan = nm.simulate("blobs", nm.FanBeam(np.arange(0, 360, 40), n_bins=64, **lengths))
    user.add(scan.sinogram, name="fan")
    user.press("tab")
    user.pick("scan", "fan")
    user.type("angles", "0:+40")
    user.pick("beam", "fan")
    assert "Beam and sizes → Source" in user.warned
    for name, length in lengths.items():
        user.type(name, length)
    assert np.linalg.norm(user.data() - scan.truth) < 0.2 * np.linalg.norm(scan.truth)
    monkeypatch.setattr(script, "EMBEDDED_BYTES", 100)
    monkeypatch.setattr(script.tempfile, "tempdir", str(tmp_path))
    assert "np.load(" in user.check_script()
    assert str(tmp_path) in user.told


@pytest.mark.parametrize("source", ["file", "layer"])
def test_a_measured_cone_is_solved_as_one_volume(user, tmp_path, source):
    lengths = {"source_to_axis": 64, "axis_to_detector": 64, "bin_size": 2}
    cone = nm.ConeBeam(np.arange(0, 360, 40), detector_shape=(24, 32), **lengths)
    scan = nm.simulate("plume", cone)
    user.press("live")
    user.press("tab")
    if source == "file":
        np.save(tmp_path / "cone.npy", scan.sinogram)
        user.choose_file("open:scan", tmp_path / "cone.npy")
    else:
        user.add(scan.sinogram, name="cone")
        user.pick("scan", "cone")
    user.pick("beam", "cone")
    for name, value in {**lengths, "angles": "0:+40"}.items():
        user.type(name, value)
    assert not any(map(user.offered, ("live", "run_stack", "slice")))
    user.press("run")
    assert np.linalg.norm(user.data() - scan.truth) < 0.25 * np.linalg.norm(scan.truth)
    assert user.offered("in_3d")
    user.check_script()
    if source == "file":
        user.choose_file("save", tmp_path / "cone.h5")
        user.drop(tmp_path / "cone.h5")
        user.press("run")
        assert "0.0% from the saved image" in user.told


@pytest.mark.parametrize("suffix", [".st", ".ali", ".mrcs", ".rec", ".hdf"])
def test_more_kinds_of_file_can_be_dropped(newcomer, sinograms, exchange_file, suffix):
    path = exchange_file.with_suffix(suffix)
    if suffix == ".hdf":
        exchange_file.rename(path)
    else:
        mrcfile.write(path, np.float32(sinograms))
    # For HDF5 napari asks which reader to take, of those that claim the suffix.
    [layer] = newcomer.viewer.open(path, plugin="napari-mart" if suffix == ".hdf" else None)
    np.testing.assert_allclose(layer.data[2], sinograms[:, 2], atol=1e-6)


def test_the_sample_scan_needs_no_settings(user):
    user.press("tab")
    user.viewer.open_sample("napari-mart", "scan")
    user.wait()
    assert abs(user.control("center").value() - 66.25) < 0.1
    assert "Converged" in user.told
    assert "Only Run stack can repair a tilt" in user.told
    assert not user.warned


@pytest.mark.filterwarnings("ignore:.*Repair :napari_mart.DataWarning")
def test_the_tooth_from_eight_views(user, shared):
    user.press("live")
    user.drop(path := shared / "data/tooth/tooth.h5")
    center = user.control("center").value()
    assert abs(center - 295.5) < 1
    user.type("views", 8)
    user.press("run")
    expected = nm.reconstruct(nm.read_scan(path, slices=1), views=8, center=center)
    np.testing.assert_array_equal(user.data(), expected.image)
