"""The dock of plots: how the present run and those that were kept converge, and one profile."""

import napari
import numpy as np
import pyqtgraph
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QDockWidget, QWidget

from .._plugin.commands import PLOTS
from .._plugin.desk import Curves
from .._plugin.workbench import Workbench
from .charts import Chart, Legend
from .controls import column, line, single_shot
from .dock import Dock

_LEAST_RESIDUAL = 1e-17  # a logarithmic axis has no 0
_DELAY = 120  # ms. The pictures come first, and dragging a slider need not redraw the plots.
_HEIGHT = 200
_MEASURED = "#8c939c"
_CAPTIONS = {
    "error": "Error (%) by iteration",
    "residual": "Residual by iteration",
    "entropy": "Entropy by iteration",
    "profile": "Profile",
}


class Plots(Dock):
    """Plot the runs of the Reconstruct panel."""

    WIDTH = 600

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, Workbench)
        self.charts = {
            name: Chart(text, PLOTS[f"plot:{name}"].tip) for name, text in _CAPTIONS.items()
        }
        self.legend, self._drawing = Legend(), single_shot(self, self.draw)
        self._cursors = [
            pyqtgraph.InfiniteLine(pen=pyqtgraph.mkPen(_MEASURED, dash=[3, 3])) for _ in range(3)
        ]
        for cursor, chart in zip(self._cursors, self.charts.values(), strict=False):
            chart.plot.addItem(cursor, ignoreBounds=True)
        line(charts := QWidget(), *self.charts.values())
        layout = column(self, self.sheet(PLOTS))
        layout.addWidget(charts, 1)
        layout.addWidget(self.legend)
        layout.setContentsMargins(4, 2, 4, 2)
        self.setMinimumSize(100, 130)

    def refresh(self) -> None:
        if not self._drawing.isActive():
            self._drawing.start(_DELAY)

    def draw(self) -> None:
        """Bring the curves up to date."""
        controls, desk = self.model.controls(), self.model.desk
        self.sheets[0].display(controls)
        for name, chart in self.charts.items():
            chart.setVisible(controls[f"plot:{name}"].value and controls[f"plot:{name}"].visible)
        curves, frame = desk.curves(), desk.frame
        for cursor in self._cursors:  # at the iterate on display
            cursor.setVisible(bool(frame and frame.iterates and frame.count < frame.total))
            cursor.setValue(np.log10(1 + (frame.count if frame else 0)))
        for name in ("error", "residual", "entropy"):
            self._draw_by_iteration(name, curves)
        profile, chart = frame and frame.gallery.profile, self.charts["profile"]
        pair = (
            [(_MEASURED, profile.measured), (curves[-1].colour, profile.fitted)] if profile else []
        )
        chart.draw(
            [(colour, np.arange(len(values)), values) for colour, values in pair], widths=[5]
        )
        chart.caption.setText(f"Profile: {profile.title}" if profile else "Profile")
        measured = [("measured", _MEASURED)] if profile and not chart.isHidden() else []
        self.legend.name([*((one.label, one.colour) for one in curves), *measured])
        if not curves:
            self.legend.setText("The curves of a run appear here. Keep holds them for comparison.")

    def _draw_by_iteration(self, name: str, runs: list[Curves]) -> None:
        """Draw on a logarithmic count, so that 5 Newton steps show beside 500 sweeps."""
        chart, curves = self.charts[name], []
        for run in runs:
            values = run.values.get(name, np.empty(0)) * (100 if name == "error" else 1)
            if name == "residual":
                values = np.log10(np.maximum(values, _LEAST_RESIDUAL))
            curves.append((run.colour, np.log10(1 + np.arange(len(values))), values))
        chart.draw(curves)
        longest = max([11, *(len(x) for _, x, _ in curves)])
        counts = [0, 1, 3, 10, 30] if longest < 100 else [0, *10 ** np.arange(6)]
        chart.mark("bottom", [(np.log10(1 + count), str(count)) for count in counts])
        chart.plot.setXRange(0, np.log10(longest), padding=0.08)
        shown = np.concatenate([[], *(y for *_, y in curves)])
        shown = shown[np.isfinite(shown)]
        if name == "error":
            chart.plot.setYRange(0, shown.max(initial=1), padding=0.1)
        elif name == "residual":
            low, high = int(np.floor(shown.min(initial=-1))), int(np.ceil(shown.max(initial=0)))
            chart.plot.setYRange(low, high, padding=0.1)
            chart.mark(
                "left", [(k, f"{10.0**k:g}") for k in range(high, low - 1, (low - high) // 4)]
            )

    def sizeHint(self) -> QSize:
        return QSize(self.WIDTH, _HEIGHT)

    def _opened(self) -> None:
        """Leave the work to the panel."""

    def _closed(self, window_stays: bool) -> None:
        self._drawing.stop()

    def _place(self) -> None:
        """Go under the canvas, where there is room beside the panel."""
        dock = self.parent()
        if isinstance(dock, QDockWidget) and not dock.property("placed"):
            dock.setProperty("placed", True)
            window = dock.parent()
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            window.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
            window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
            window.resizeDocks([dock], [_HEIGHT], Qt.Orientation.Vertical)
