"""The Reconstruct panel."""

from typing import Any

import napari
from napari.utils.notifications import show_info
from qtpy.QtCore import Qt
from qtpy.QtOpenGLWidgets import QOpenGLWidget
from qtpy.QtWidgets import QApplication, QFrame, QMainWindow, QScrollArea, QWidget

from .._plugin.commands import EXTRAS, OUTCOME, SOURCE, TRANSPORT
from .._plugin.explore import Explore
from .._plugin.measure import Measure
from .._plugin.workbench import Workbench
from .controls import Slider, column, plain_label, single_shot
from .dock import Dock, outermost
from .plots import Plots
from .sheet import Fold

_HUSH = 200  # ms, for which the buttons stay as they are after a slider has moved


class Panel(Dock):
    """Reconstruct a phantom or a scan from a few views."""

    WIDTH = 380
    HELP = """
### Explore: what can a few views tell?
1. Press **Run**, then drag **Views**, **Range** and **Noise**, or type **Angles**.
2. The slider under the pictures goes through the iterates, and its ▶ plays them.
3. **Keep** holds a run with its curves, to compare the next with.
4. Set **Refine** to *auto* for the best picture. A *Solid* object is scanned with a cone.

### Measure: from a scan to a volume
1. Drop a scan on the viewer, or press **Scan…**. **Chords…** and **Matrices…** open tables.
2. Give **Angles** if the file has none, and read the box above **Run**.
3. Choose the **Views** and a **Slice**, and nudge the **Centre** until edges are sharp.
4. Faults that were found are ticked under **Repairs**, and drawn on the sinogram.
5. Press **Run stack**, then **Show in 3-D** and **Save volume…**.

Each control has a tooltip. The panel refills its own layers, and never changes the values of
yours. Each tab and each scan keeps its own settings and pictures.
"""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, Workbench)
        self.model.clipboard = QApplication.clipboard().setText
        self._desk: object = None
        self._hush = single_shot(self, self.refresh)
        self.summary = plain_label()
        tabs, source = dict([*SOURCE.items()][:1]), dict([*SOURCE.items()][1:])
        self._pages = {kind: self.sheet(kind.CONTROLS) for kind in (Explore, Measure)}
        sheets = self.sheet(source), self.summary, *self._pages.values(), self.sheet(EXTRAS)
        layout = column(controls := QWidget(), *sheets)
        layout.setContentsMargins(0, 2, 2, 0)
        layout.addStretch()
        self.scroller = QScrollArea()
        self.scroller.setWidgetResizable(True)
        self.scroller.setFrameShape(QFrame.Shape.NoFrame)
        self.scroller.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroller.setWidget(controls)
        for fold in controls.findChildren(Fold):  # queued, so that it has its new height by then
            fold.heading.clicked.connect(self._scroll_to_fold, Qt.ConnectionType.QueuedConnection)
        below = self.messages.box, self.sheet(TRANSPORT), self.messages, self.sheet(OUTCOME)
        layout = column(self, self.sheet(tabs), self.scroller, *below)
        layout.setContentsMargins(6, 2, 6, 4)
        layout.setStretchFactor(self.scroller, 1)
        self.control("run").setStyleSheet("font-weight: bold;")

    @property
    def plots(self) -> Plots | None:
        """The dock of plots, if it is open."""
        return next(
            (w for w in self.viewer.window.dock_widgets.values() if isinstance(w, Plots)), None
        )

    def use(self, name: str, value: Any) -> None:
        widget = self.control(name)
        if name == "plots":
            self._show_plots()
            return
        if isinstance(widget, Slider) and not isinstance(value, str):
            widget.readout.setText(f"{value:g}")
            if not self._hush.isActive():
                self._hush.start(_HUSH)
        else:
            self._hush.stop()
        super().use(name, value)

    def refresh(self) -> None:
        if self._hush.isActive() and self.model.running:
            return
        desk = self.model.desk
        if desk is not self._desk:
            self._desk = desk
            for kind, page in self._pages.items():
                page.drop_typing()
                page.setVisible(isinstance(desk, kind))
        self.summary.setText(desk.summary)
        self.summary.setVisible(bool(desk.summary))
        super().refresh()

    def _scroll_to_fold(self) -> None:
        fold = self.sender().parent()
        top = fold.mapTo(self.scroller.widget(), fold.rect().topLeft()).y()
        for y in (top + fold.height(), top):
            self.scroller.ensureVisible(0, y, 0, 0)

    def _show_plots(self) -> None:
        dock, _ = self.viewer.window.add_plugin_dock_widget("napari-mart", "Plots")
        dock.show()

    def _opened(self) -> None:
        # napari frees a layer's buffers in whichever OpenGL context happens to be current. If that
        # is not the canvas's own, the next drawing can crash.
        if (canvas := _canvas_of(outermost(self))) and not canvas.property("guarded"):
            canvas.setProperty("guarded", True)
            for emitter in (
                self.viewer.layers.events.removing,
                self.viewer.layers.events.begin_batch,
            ):
                emitter.connect(lambda: canvas.makeCurrent())
        super()._opened()

    def _place(self) -> None:
        if self.parent() is not None and not self.parent().property("placed"):
            self._show_plots()
        super()._place()

    def _came_to_front(self, in_front: bool) -> None:
        super()._came_to_front(in_front)
        if (plots := self.plots) is not None:  # which would take the room of the dock in front
            plots.parent().setVisible(in_front)

    def _closed(self, window_stays: bool) -> None:
        self._hush.stop()
        if window_stays and self.model.running:
            show_info("Closing the panel has stopped its run. Open it again to continue.")
        self.model.close(tidy=window_stays)
        if window_stays and self.plots is not None:
            self.viewer.window.remove_dock_widget(self.plots)


def _canvas_of(window: QWidget) -> Any:
    middle = window.centralWidget() if isinstance(window, QMainWindow) else None
    return middle and middle.findChild(QOpenGLWidget)
