"""Someone who works the widgets with mouse and keyboard.

A test that asks for `window` runs in a real napari window, of which all share one. The others
spare the canvas, which takes most of the time: their widgets are docked in a plain window.
"""

import gc
import sys
from typing import Any

import pytest

if sys.platform != "linux":
    pytest.importorskip("napari")

import napari
import numpy as np
from napari.components import ViewerModel
from napari.plugins import _initialize_plugins as initialize_plugins
from napari.settings import get_settings
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QDockWidget, QFileDialog, QMainWindow, QScrollArea

from napari_mart._gui import benchmark, dock, panel, plots, ray_matrix
from napari_mart._gui.sheet import Fold
from napari_mart._plugin import explore
from napari_mart._plugin.notes import is_film

PATIENCE = 300_000  # ms. A cold machine compiles the kernels first.
LEFT = Qt.MouseButton.LeftButton


class PlainWindow(QMainWindow):
    WIDGETS = {  # noqa: RUF012
        "Reconstruct": panel.Panel,
        "Plots": plots.Plots,
        "Ray matrix": ray_matrix.RayMatrix,
        "Benchmark": benchmark.Benchmark,
    }

    def __init__(self, viewer):
        super().__init__()
        self.viewer, self.dock_widgets, self._qt_window = viewer, {}, self
        self.resize(1366, 768)
        self.show()

    def add_plugin_dock_widget(self, _, name):
        self.dock_widgets[name] = widget = self.WIDGETS[name](self.viewer)
        (frame := QDockWidget()).setWidget(widget)
        self.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, frame)
        return frame, widget

    def remove_dock_widget(self, widget):
        self.dock_widgets = {k: one for k, one in self.dock_widgets.items() if one is not widget}
        widget.setParent(None)


class PlainViewer(ViewerModel):
    window: Any = None


class User:
    """Works the widget in front with mouse and keyboard."""

    def __init__(self, viewer, qtbot, monkeypatch):
        self.viewer, self.qtbot, self._monkeypatch = viewer, qtbot, monkeypatch
        self.window, self.dialogs = viewer.window._qt_window, []

    def open(self, name):
        _, self.panel = self.viewer.window.add_plugin_dock_widget("napari-mart", name)
        self.model = self.panel.model
        self.until(lambda: self.panel.parent().property("placed"))
        self.wait()
        return self.panel

    def draw(self, drawing):
        """Turn napari's canvas and layer controls on or off. With no GPU they take most time."""
        events = self.viewer.layers.events
        self.window.setUpdatesEnabled(drawing)
        if isinstance(self.window, PlainWindow):
            return
        self.window.findChild(QDockWidget, "layer controls").setVisible(drawing)
        if drawing:
            events.end_batch.unblock()
            events.end_batch()
        elif not events.end_batch.blocked():  # napari lays out no scene within a batch
            events.begin_batch()
            events.end_batch.block()

    def sees(self, name):
        """Tell whether a grey layer's cell of the canvas shows its values, the right way up."""
        self.qtbot.wait(50)
        layers, screen = self.viewer.layers, self.viewer.screenshot(flash=False)[..., 0]
        layer, grid, values = layers[name], self.viewer.canvas.grid, self.data(name)
        if values.ndim == 3:
            values = values[round(layer.world_to_data(self.viewer.dims.point)[-3])]
        cell = np.divide(screen.shape, grid.actual_shape(layers))
        middle = cell * np.add(grid.position(layers.index(layer), layers), 0.5)
        pixels = np.indices(values.shape).reshape(2, -1).T - np.subtract(values.shape, 1) / 2
        places = middle + pixels * layer.scale[-2:] * self.viewer.scene.camera.zoom
        return np.corrcoef(screen[tuple(places.astype(int).T)], values.ravel())[0, 1] > 0.8

    @property
    def told(self):
        return self.panel.messages.text

    @property
    def warned(self):
        box = self.panel.messages.box
        return box.toPlainText() if box.isVisible() else ""

    @property
    def names(self):
        return [layer.name for layer in self.viewer.layers]

    @property
    def frame(self):
        return self.model.desk.frame

    @property
    def plots(self):
        self.panel.plots.draw()
        return self.panel.plots

    def data(self, name="Reconstruction"):
        """Return a layer's values, or of a film the iterate at which the viewer's slider stands."""
        layer = self.viewer.layers[name]
        if not is_film(layer):
            return layer.data
        image = layer.data[self.viewer.dims.current_step[-layer.ndim]]
        return image.reshape(image.shape[-len(self.frame.result.geometry.shape) :])

    def until(self, condition):
        self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE)

    def wait(self):
        self.until(lambda: self.model.idle)

    def control(self, name):
        plotted = name.startswith("plot:") or name in ("rays", "view")
        return (self.plots if plotted and hasattr(self.panel, "plots") else self.panel).control(
            name
        )

    def offered(self, name):
        return self.control(name).isVisible() and self.control(name).isEnabled()

    def reach(self, name):
        """Unfold what hides a control, and return it, if it can be used."""
        widget = self.control(name)
        for fold in self.panel.findChildren(Fold):
            if fold.isAncestorOf(widget) and not fold.heading.isChecked():
                QTest.mouseClick(fold.heading, LEFT)
        QApplication.processEvents()
        if scroller := self.panel.findChild(QScrollArea):
            scroller.ensureWidgetVisible(widget)
        assert widget.isVisible()
        assert widget.isEnabled()
        return widget

    def press(self, name, wait=True):
        widget = self.reach(name)
        place = QPoint(8, widget.height() // 2)
        if name == "tab":
            place = widget.tabRect(1 - widget.currentIndex()).center()
        QTest.mouseClick(widget, LEFT, pos=place)
        if wait:
            self.wait()

    def pick(self, name, text):
        """Open a list, and choose from it with the arrow keys."""
        box = self.reach(name)
        wanted = box.findText(text)
        assert wanted >= 0
        box.showPopup()
        for key in [Qt.Key.Key_Home, *[Qt.Key.Key_Down] * wanted, Qt.Key.Key_Return]:
            QTest.keyClick(box.view(), key)
        self.wait()

    def type(self, name, text, *, paste=False, wait=True):
        """Replace what an entry, a spin box or the number of a slider holds."""
        box = self.reach(name)
        box = getattr(box, "readout", box)
        QTest.keyClick(box, Qt.Key.Key_A, Qt.KeyboardModifier.ControlModifier)
        QTest.keyClick(box, Qt.Key.Key_Delete)
        if paste:
            QApplication.clipboard().setText(text)
            QTest.keyClick(box, Qt.Key.Key_V, Qt.KeyboardModifier.ControlModifier)
        else:
            QTest.keyClicks(box, str(text))
        QTest.keyClick(box, Qt.Key.Key_Return)
        if wait:
            self.wait()

    def click_at(self, chart, x, y):
        """Click on a plot, at a place in its own coordinates."""
        QApplication.processEvents()
        chart.grab()  # which lays it out, even in a window that does not draw
        place = chart.plot.mapFromScene(chart.plot.getViewBox().mapViewToScene(QPointF(x, y)))
        QTest.mouseClick(chart.plot.viewport(), LEFT, pos=place)

    def choose_file(self, name, path, kind=""):
        def dialog(_, __, start, *___):
            self.dialogs.append(start)
            return str(path), kind

        for method in ("getOpenFileName", "getSaveFileName"):
            self._monkeypatch.setattr(QFileDialog, method, dialog)
        self.press(name)

    def drop(self, path):
        [layer] = self.viewer.open(path, plugin="napari-mart")
        self.wait()
        return layer

    def add(self, values, **keywords):
        layer = self.viewer.add_image(values, **keywords)
        self.wait()
        return layer

    def start_endless_run(self):
        """Start a run that only Stop ends, and return once it has shown a picture."""
        earlier = self.frame
        if self.control("live").isChecked():
            self.press("live")
        self.type("tol", "0")
        self.type("max_iter", "100000000")
        self.press("run", wait=False)
        self.until(lambda: self.frame is not earlier and self.frame.count)

    def check_script(self, name="Reconstruction"):
        """Run the copied script, which must give the layer's values to the last bit."""
        self.press("copy")
        exec(script := QApplication.clipboard().text(), variables := {})
        np.testing.assert_array_equal(variables["image"], self.data(name), strict=True)
        return script


@pytest.fixture(scope="session", autouse=True)
def _settings():
    settings = get_settings()
    settings._config_path = None  # leave the developer's own preferences as they are
    settings.reset()
    settings.experimental.colormap_backend = "pure_python"  # Numba's would compile at each start
    initialize_plugins()


@pytest.fixture(scope="session")
def window(qapp):
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    gc.freeze()  # napari collects garbage whenever layers come or go
    yield viewer
    gc.unfreeze()
    viewer.close()


@pytest.fixture
def newcomer(request, qtbot, monkeypatch):
    """Someone at an empty viewer, with small phantoms, which does not draw until asked."""
    monkeypatch.setitem(explore.FIRST_SIZES, 2, 64)
    monkeypatch.setitem(explore.FIRST_SIZES, 3, 32)
    if "window" in request.fixturenames:
        viewer = request.getfixturevalue("window")
    else:
        viewer = PlainViewer()
        viewer.window = PlainWindow(viewer)
        qtbot.addWidget(viewer.window)
    user = User(viewer, qtbot, monkeypatch)
    user.draw(False)
    yield user
    user.draw(False)
    while docked := [*viewer.window.dock_widgets.values()]:
        viewer.window.remove_dock_widget(docked[0])
        docked[0].deleteLater()
    user.until(lambda: all(model.idle for model in dock._models.values()))
    viewer.layers.selection.clear()  # or napari shows each layer's controls as it drops the last
    viewer.layers.clear()
    dock._models.clear()


@pytest.fixture
def user(newcomer):
    """The same, with the Reconstruct panel open."""
    newcomer.open("Reconstruct")
    return newcomer
