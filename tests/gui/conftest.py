"""One real napari window for all tests, since opening one takes longer than most of them."""

import gc
import sys

import pytest

if sys.platform != "linux":
    pytest.importorskip("napari")

import napari
import numpy as np
from napari.settings import get_settings
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QDockWidget, QFileDialog, QScrollArea

from napari_mart._gui import explore
from napari_mart._gui.controls import Fold
from napari_mart._gui.demo import open_panel

PATIENCE = 300_000  # ms. A cold machine compiles the kernels first.


class User:
    """Works the panel with mouse and keyboard."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.panel = open_panel(viewer)
        self._main_window = self.panel.window()
        self.draw(False)
        self.until(self.panel.isVisible)

    def draw(self, drawing):
        """Turn napari's canvas and layer controls on or off. With no GPU they take most time."""
        events = self.viewer.layers.events
        self._main_window.setUpdatesEnabled(drawing)
        self._main_window.findChild(QDockWidget, "layer controls").setVisible(drawing)
        if drawing:
            events.end_batch.unblock()
            events.end_batch()
        elif not events.end_batch.blocked():  # napari lays out no scene within a batch
            events.begin_batch()
            events.end_batch.block()

    def sees(self, name):
        """Tell whether a grey layer's cell of the canvas shows its values, the right way up."""
        layers, screen = self.viewer.layers, self.viewer.screenshot(flash=False)[..., 0]
        layer, grid = layers[name], self.viewer.canvas.grid
        cell = np.divide(screen.shape, grid.actual_shape(layers))
        middle = cell * np.add(grid.position(layers.index(layer), layers), 0.5)
        pixels = (
            np.indices(layer.data.shape).reshape(2, -1).T - np.subtract(layer.data.shape, 1) / 2
        )
        places = middle + pixels * layer.scale * self.viewer.scene.camera.zoom
        shown = screen[tuple(places.astype(int).T)]
        return np.corrcoef(shown, layer.data.ravel())[0, 1] > 0.8

    @property
    def told(self):
        return self.panel.messages.text

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    def data(self, name="Reconstruction"):
        return self.viewer.layers[name].data

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def wait(self):
        self.until(lambda: self.panel.session.idle)

    def reach(self, control):
        """Unfold what hides a control, and return it, if it can be used."""
        widget = control.native
        for fold in self.panel.findChildren(Fold):
            if fold.isAncestorOf(widget):
                fold.heading.setChecked(True)
        self.panel.findChild(QScrollArea).ensureWidgetVisible(widget)
        assert widget.isVisible()
        assert widget.isEnabled()
        return widget

    def press(self, button, wait=True):
        self.reach(button).click()
        if wait:
            self.wait()

    def set(self, control, value):
        self.reach(control)
        control.value = value
        self.wait()

    def pick(self, control, text):
        box = self.reach(getattr(control, "box", control))
        index = box.findText(text)
        assert index >= 0
        box.setCurrentIndex(index)
        box.activated.emit(index)
        self.wait()

    def type(self, entry, text):
        box = self.reach(entry)
        box.selectAll()
        self.qtbot.keyClick(box, Qt.Key.Key_Delete)
        self.qtbot.keyClicks(box, text)
        self.qtbot.keyClick(box, Qt.Key.Key_Return)
        self.wait()

    def choose_file(self, button, path, kind=""):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), kind))
        self.press(button)

    def drop(self, path):
        [layer] = self.viewer.open(path, plugin="napari-mart")
        self.wait()
        return layer

    def start_endless_run(self):
        """Start a run that only Stop ends, and return once it has shown a picture."""
        panel, earlier = self.panel, self.panel.session.frame
        panel.transport.live.value = False
        self.type(panel.fit.entries["tol"], "0")
        self.type(panel.fit.entries["max_iter"], "100000000")
        self.press(panel.transport.run, wait=False)
        self.until(lambda: panel.session.frame is not earlier)

    def script(self):
        self.press(self.panel.export.copy)
        return QApplication.clipboard().text()

    def check_script(self, name="Reconstruction"):
        """Run the copied script, which must give the layer's values to the last bit."""
        exec(script := self.script(), variables := {})
        np.testing.assert_array_equal(variables["image"], self.data(name), strict=True)
        return script


@pytest.fixture(scope="session")
def window(qapp):
    settings = get_settings()
    settings._config_path = None  # leave the developer's own preferences as they are
    settings.reset()
    settings.experimental.colormap_backend = "pure_python"  # Numba's would compile at each start
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    gc.freeze()  # napari collects garbage whenever layers come or go
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def user(window, qtbot, monkeypatch):
    """Someone at a new panel, with small phantoms, in a window that does not draw until asked."""
    monkeypatch.setattr(explore, "_FIRST_SIZE", 64)
    user = User(window, qtbot, monkeypatch)
    yield user
    user.draw(False)
    user.panel.session.stop(abandon=True)
    user.wait()
    for panel in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(panel)
        panel.deleteLater()
    window.layers.selection.clear()  # or napari shows each layer's controls as it drops the last
    window.layers.clear()
    window.canvas.grid.enabled = False
