import threading

import h5py
import numpy as np
import pytest
import tifffile

import napari_mart as nm
from napari_mart._gui import runs, script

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


def test_drop_preview_nudge_run_the_stack_and_save(user, exchange_file, sinograms, tmp_path):
    panel, measure = user.panel, user.panel.measure
    user.draw(True)
    user.drop(exchange_file)
    assert user.sees("Reconstruction")
    user.draw(False)
    assert panel.journey is measure
    assert abs(measure.center.value - CENTER) < 0.1
    assert "0 to 175" in measure.angles.native.placeholderText()
    assert not panel.messages.box.isVisible()

    user.set(measure.views, 6)
    user.set(measure.slice, 1)
    counted = nm.Scan(sinograms, nm.ParallelBeam(ANGLES, n_bins=72), open_beam=np.ones(72))
    expected = nm.reconstruct(counted, views=6, center=measure.center.value).image
    np.testing.assert_allclose(user.data(), expected[1], atol=1e-6)
    user.check_script()

    found = measure.center.value
    user.set(measure.center, found + 6)
    assert "Centre or Find" in panel.messages.box.toPlainText()
    user.press(measure.find)
    assert measure.center.value == found
    assert not panel.messages.box.isVisible()

    user.type(measure.reading.entries["pixel_size"], "0.5")
    user.type(measure.reading.entries["unit"], "mm")
    user.press(panel.transport.run_stack)
    volume = user.viewer.layers["Volume"]
    np.testing.assert_allclose(volume.data, 2 * expected, atol=1e-6)
    assert tuple(volume.scale) == (0.5, 0.5, 0.5)
    assert str(volume.units[-1]) == "millimeter"
    assert panel.transport.progress.value == SLICES
    user.check_script("Volume")

    user.choose_file(panel.export.save, tmp_path / "volume")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "volume.tif"), np.float32(volume.data))
    user.choose_file(panel.export.save, tmp_path / "volume")
    assert "exists" in user.told
    user.choose_file(panel.export.save, exchange_file)
    assert "would replace the input" in user.told
    assert nm.read_scan(exchange_file).sinogram.shape == sinograms.shape
    user.choose_file(panel.export.save, tmp_path / "volume.npy")
    assert not panel.messages.box.isVisible()
    volume.save(str(tmp_path / "volume.h5"), plugin="napari-mart")
    np.testing.assert_array_equal(nm.load(tmp_path / "volume.h5").image, volume.data)


def test_a_stack_stops_with_its_finished_slices_and_continues(user, exchange_file, monkeypatch):
    panel, go_on = user.panel, threading.Event()

    def slow(block, step=runs.Block.step):
        if block.index < 2 or go_on.wait(0.01):
            step(block)

    monkeypatch.setattr(runs.Block, "step", slow)
    monkeypatch.setattr(runs.Link, "ready", True)
    panel.transport.live.value = False
    user.drop(exchange_file)
    user.type(panel.measure.slices, "1:6")
    user.press(panel.transport.run_stack, wait=False)
    user.until(lambda: panel.transport.progress.value == 2)
    user.press(panel.transport.stop)
    assert "Stopped after slice 2" in user.told
    assert len(user.data("Volume")) == 2
    go_on.set()
    user.check_script("Volume")
    user.press(panel.transport.resume)
    assert len(user.data("Volume")) == 5
    assert user.viewer.layers["Volume"].translate[0] == 1
    assert user.viewer.dims.range[0].stop == 5
    user.check_script("Volume")


def test_a_stack_has_one_support_and_a_prior_for_each_slice(user, exchange_file):
    panel, viewer = user.panel, user.viewer
    panel.transport.live.value = False
    user.drop(exchange_file)
    marks = np.zeros((SLICES, 72, 72), np.uint8)
    marks[0, 4:36, 4:68] = marks[4, 36:68, 4:68] = 1
    panel.fit.support.choose(viewer.add_labels(marks))
    user.press(panel.transport.run_stack)
    np.testing.assert_array_equal(panel.session.frame.result.support, marks.any(axis=0))

    user.press(panel.transport.live)
    viewer.dims.set_current_step(0, 1)
    user.wait()
    assert panel.export.save.text == "Save volume…"

    volume = viewer.layers["Volume"]
    volume.name = "earlier"
    user.pick(panel.fit.prior, "earlier")
    prior = panel.session.frame.result.prior
    np.testing.assert_array_equal(prior, volume.data[panel.measure.slice.value])
    volume.data = volume.data[1:]
    user.wait()
    assert "has 5 slices and the scan has 6" in user.told


def test_a_tiff_without_angles_asks_for_them_and_a_warning_names_its_remedy(
    user, sinograms, tmp_path
):
    panel, measure = user.panel, user.panel.measure
    tifffile.imwrite(tmp_path / "scan.tif", np.float32(sinograms[:, 0] + 0.15))
    np.savetxt(tmp_path / "angles.txt", ANGLES[:-1])
    panel.tabs.setCurrentIndex(1)
    user.choose_file(measure.open, tmp_path / "scan.tif")
    assert "no angles for its 36 views" in user.told
    assert user.names == ["scan"]
    user.choose_file(measure.angle_file, tmp_path / "angles.txt")
    assert "35 angles" in user.told
    user.type(measure.angles, "0:175")
    assert "'levels': the views have a background" in panel.messages.box.toPlainText()
    user.set(panel.fit.repair, False)
    assert "Reading → Background" in panel.messages.box.toPlainText()
    user.type(measure.reading.entries["background"], "auto")
    assert not panel.messages.box.isVisible()
    np.testing.assert_allclose(user.data("Sinogram"), sinograms[:, 0], atol=0.02)
    user.check_script()


def test_every_count_of_views_works_on_a_full_turn_and_outlasts_binning(user, tmp_path):
    measure, angles = user.panel.measure, np.arange(0, 360, 30)
    np.save(tmp_path / "turn.npy", sinogram := nm.simulate("blobs", angles, size=32).sinogram)
    user.panel.tabs.setCurrentIndex(1)
    user.choose_file(measure.open, tmp_path / "turn.npy")
    user.type(measure.angles, "0:+30")
    user.set(measure.views, 4)
    assert len(user.data("Sinogram")) == 4
    user.set(measure.views, 8)  # of 6 directions
    np.testing.assert_allclose(user.data("Sinogram"), sinogram[[0, 2, 3, 5, 6, 8, 9, 11]])
    user.set(measure.reading.binning, 2)
    assert user.data("Sinogram").shape == (8, 16)


def test_a_layer_with_no_file_in_a_fan_beam(user, monkeypatch, tmp_path):
    panel, reading = user.panel, user.panel.measure.reading
    lengths = {"source_to_axis": 200, "axis_to_detector": 100}
    scan = nm.simulate("blobs", nm.FanBeam(np.arange(0, 360, 40), n_bins=64, **lengths))
    user.viewer.add_image(scan.sinogram, name="fan")
    panel.tabs.setCurrentIndex(1)
    user.pick(panel.measure.scan, "fan")
    user.pick(reading.beam, "fan")
    assert "distances" in user.told
    for name, length in lengths.items():
        user.type(reading.entries[name], str(length))
    user.type(panel.measure.angles, "0:+40")
    assert np.linalg.norm(user.data() - scan.truth) < 0.2 * np.linalg.norm(scan.truth)
    monkeypatch.setattr(script, "EMBEDDED_BYTES", 100)
    monkeypatch.setattr(script.tempfile, "tempdir", str(tmp_path))
    assert "np.load(" in user.check_script()
    assert str(tmp_path) in user.told


def test_another_geometry_arrives_with_a_saved_result(user, tmp_path):
    ends = np.linspace(-0.9, 0.9, 7)
    starts = [(-1, y) for y in ends] + [(x, -1) for x in ends]
    lines = nm.Lines(starts, -np.array(starts), extent=((-1, 1), (-2, 2)), shape=(12, 10))
    data = nm.simulate("blobs", lines).sinogram
    saved = nm.reconstruct([data, 1.1 * data], lines)
    saved.save(tmp_path / "chords.h5")
    layer = user.drop(tmp_path / "chords.h5")
    np.testing.assert_array_equal(layer.data, saved.image)
    np.testing.assert_allclose(user.viewer.layers["Reconstruction"].scale, (4 / 12, 2 / 10))
    user.panel.plots.setCurrentIndex(1)
    user.wait()
    np.testing.assert_allclose(user.panel.plots.profile.measured.yData, 1.1 * data)
    user.check_script()
    user.press(user.panel.transport.run_stack)
    np.testing.assert_array_equal(user.data("Volume"), saved.image)
    user.type(user.panel.measure.reading.entries["background"], "0.1")
    assert "background cannot apply" in user.told


def test_a_result_of_three_axes_opens_as_a_volume(user, tmp_path):
    truth = np.arange(1.0, 25).reshape(2, 3, 4)
    geometry = nm.SystemMatrix(np.eye(truth.size), shape=truth.shape)
    nm.reconstruct(truth.ravel(), geometry, noise=0).save(tmp_path / "solid.h5")
    np.testing.assert_allclose(user.drop(tmp_path / "solid.h5").data, truth)
    assert "images of two axes" in user.told


def test_the_sample_scan_needs_no_settings(user):
    user.viewer.open_sample("napari-mart", "scan")
    user.wait()
    assert abs(user.panel.measure.center.value - 66.25) < 0.1
    assert "Converged" in user.told
    assert not user.panel.messages.box.isVisible()


@pytest.mark.filterwarnings("ignore:.*Repair :napari_mart.DataWarning")
def test_the_tooth_from_eight_views(user, shared):
    user.panel.transport.live.value = False
    user.drop(path := shared / "data/tooth/tooth.h5")
    center = user.panel.measure.center.value
    assert abs(center - 295.5) < 1
    user.set(user.panel.measure.views, 8)
    user.press(user.panel.transport.run)
    expected = nm.reconstruct(nm.read_scan(path, slices=1), views=8, center=center)
    np.testing.assert_array_equal(user.data(), expected.image)
