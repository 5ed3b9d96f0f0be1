"""The manifest, and what it contributes."""

import gc
import subprocess
import sys
import weakref
from importlib.metadata import metadata

import h5py
import mrcfile
import numpy as np
import pytest
from napari.layers import Image
from napari.layers._source import layer_source
from npe2 import PluginManifest
from npe2.manifest.utils import import_python_name
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractButton, QAbstractSlider, QComboBox, QLineEdit, QMenu, QScrollBar

import napari_mart as nm
from napari_mart._errors import collect_warnings
from napari_mart._gui import demo
from napari_mart._plugin import readers
from napari_mart._plugin.origins import origin_of
from napari_mart._plugin.placement import Placement
from napari_mart._plugin.recipe import Pixels
from napari_mart._plugin.writer import write_layer
from napari_mart.io.source import ScanSource


@pytest.fixture(scope="module")
def manifest():
    return PluginManifest.from_distribution("napari-mart")


def entries(menu):
    menu.aboutToShow.emit()
    for action in menu.actions():
        yield from entries(action.menu()) if action.menu() else [action.text()]


def test_the_manifest_is_valid_and_the_hub_finds_its_metadata(manifest):
    manifest.validate_imports()
    about = metadata("napari-mart")
    assert "Framework :: napari" in about.get_all("Classifier")
    assert all(about[field] for field in ("Summary", "Author", "License-Expression"))


def test_finding_the_plugin_and_its_models_load_no_qt():
    code = (
        "import sys, npe2; npe2.PluginManifest.from_distribution('napari-mart'); "
        "from napari_mart._plugin import contest, lesson, workbench; "
        "sys.exit('qtpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.usefixtures("window")
def test_the_entries_are_in_the_menus(user):
    menus = {
        menu.title().replace("&", ""): menu for menu in user.panel.window().findChildren(QMenu)
    }
    names = {text.removesuffix(" (MART tomography)") for text in entries(menus["Plugins"])}
    assert {"Reconstruct", "Plots", "Ray matrix", "Benchmark"} <= names
    assert any("Reconstruct" in text for text in entries(menus["Layers"]))
    assert {"Shepp-Logan head", "Simulated scan"} <= set(entries(menus["File"]))


def test_every_phantom_is_a_sample(manifest):
    layers = [
        layer for sample in manifest.contributions.sample_data for layer in opened(manifest, sample)
    ]
    assert {keywords["name"] for _, keywords, _ in layers} >= set(nm.phantoms.names())


def opened(manifest, sample):
    [command] = [one for one in manifest.contributions.commands if one.id == sample.command]
    return import_python_name(command.python_name)()


def test_tiffs_are_left_to_napari(manifest):
    [reader], [writer] = manifest.contributions.readers, manifest.contributions.writers
    claimed = " ".join(reader.filename_patterns + writer.filename_extensions)
    assert "tif" not in claimed
    assert "npy" not in claimed


def test_a_large_scan_is_read_a_view_at_a_time(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "large.h5", "w") as file:  # 54 GB, of which one view is written
        data = file.create_dataset("data", (1500, 3000, 3000), "f4", chunks=(1, 100, 3000))
        data[7, :100] = 0.5
    sizes, read = [], ScanSource.line_integrals

    def counted(*arguments, **keywords):
        sizes.append((values := read(*arguments, **keywords)).size)
        return values

    monkeypatch.setattr(ScanSource, "line_integrals", counted)
    [(data, keywords, _)] = readers.read(str(tmp_path / "large.h5"))
    assert Image(data, **keywords).data.shape == (1500, 3000, 3000)
    assert data[7, 50, 50].compute() == 0.5
    assert sum(sizes) <= 5 * 3000**2


@pytest.mark.parametrize("shape", [(8, 16), (8, 3, 16)])
@pytest.mark.parametrize("reader", ["ours", "napari's"])
def test_a_layer_that_no_longer_matches_its_file_gives_a_warning(tmp_path, reader, shape):
    np.save(path := str(tmp_path / "scan.npy"), np.random.default_rng(0).random(shape))
    [(data, keywords, _)] = readers.read(path) if reader == "ours" else [(np.load(path), {}, "")]
    with layer_source(path=path):
        layer = Image(data, **keywords)
    for changed in (False, True):
        with collect_warnings() as said:
            origin_of(layer, {})
        assert any("was changed" in str(notice) for notice in said) == changed
        layer.data = 2 * layer.data


@pytest.mark.parametrize(
    ("unit", "shown"), [("µm", "micrometer"), ("s", "pixel"), ("m**1", "pixel")]
)
def test_only_the_plain_name_of_a_length_becomes_a_layers_unit(unit, shown):
    assert Placement.of_geometry(nm.ParallelBeam([0], n_bins=4, unit=unit)).unit == shown


def test_the_writer_keeps_the_scale_and_refuses_what_is_no_result(tmp_path):
    values = np.arange(24, dtype=np.float32).reshape(2, 3, 4)
    data, attributes, _ = Image(
        values, scale=(3, 2, 2), units="nm", rgb=False
    ).as_layer_data_tuple()
    write_layer(str(tmp_path / "a.mrc"), data, attributes)
    with mrcfile.open(tmp_path / "a.mrc") as file:
        np.testing.assert_array_equal(file.data, values)
        assert file.voxel_size.tolist() == (20, 20, 30)
    with pytest.raises(nm.InputError, match="not a reconstruction"):
        write_layer(str(tmp_path / "a.h5"), data, attributes)


@pytest.mark.usefixtures("window")
def test_all_widgets_together_fit_a_small_screen_and_explain_each_control(user):
    def check(widget):
        user.qtbot.wait(30)
        assert (user.window.width(), user.window.height()) == (1366, 768)
        needed = widget.layout().minimumSize()
        assert needed.width() <= widget.width()
        assert needed.height() <= widget.height() - 70 * (widget is not plots)  # for a task bar
        for control in widget.findChildren(
            (QAbstractButton, QAbstractSlider, QComboBox, QLineEdit)
        ):
            owner = control
            while not owner.toolTip() and owner is not widget:
                owner = owner.parent()
            is_chrome = isinstance(control, QScrollBar) or not control.isVisibleTo(widget)
            assert owner.toolTip() or is_chrome, control

    panel, plots = user.panel, user.plots
    user.type("angles", "A long mistake. " * 9)
    check(panel)
    check(plots)
    user.viewer.open_sample("napari-mart", "scan")
    user.wait()
    for name in ("repair", "method:smart", "bin_size"):
        user.reach(name)
    check(panel)
    assert panel.scroller.widget().minimumSizeHint().width() <= panel.scroller.viewport().width()
    before = user.plots.charts["residual"].height()
    user.window.resizeDocks([plots.parent()], [400], Qt.Orientation.Vertical)
    user.until(lambda: plots.charts["residual"].height() > before + 150 > 250)
    for name in ("Ray matrix", "Benchmark"):
        check(user.open(name))
        assert not plots.isVisible()
    panel.parent().raise_()
    user.until(plots.isVisible)


def test_large_arrays_are_compared_by_their_values():
    values = np.ones((2100, 2100), np.float32)
    before, same = (Pixels("object", "mine", one) for one in (values, values.copy()))
    values[900:910, 900:940] = 2
    assert before == same != Pixels("object", "mine", values)


def test_layers_that_come_and_go_while_the_panel_is_closed_are_freed(user):
    user.viewer.window.remove_dock_widget(user.panel)
    layers = [weakref.ref(user.viewer.add_image(np.ones((4, 4)))) for _ in range(3)]
    user.viewer.layers.clear()
    gc.collect()
    assert layers[1]() is None


@pytest.mark.usefixtures("window")
def test_the_demo_runs_a_phantom_in_a_panel_that_has_only_just_opened(newcomer, monkeypatch):
    monkeypatch.setattr(demo.napari, "Viewer", lambda **_: newcomer.viewer)
    monkeypatch.setattr(demo.napari, "run", lambda: newcomer.open("Reconstruct"))
    demo.launch()
    assert "Converged" in newcomer.told
