"""The live plots: convergence, with earlier runs for comparison, and one view's profile."""

import html
from typing import Any

import numpy as np
import pyqtgraph
from magicgui.widgets import CheckBox, Slider
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QHBoxLayout, QLabel, QSizePolicy, QTabWidget, QWidget

from .controls import row, single_shot, stack
from .pictures import Profile
from .recipe import Recipe
from .runs import Frame

# Each can be told from the others, and from the background, in the dark and the light theme.
_COLOURS = ("#3d8fe6", "#e67e22", "#27a567", "#c45ec9", "#d9534f")
_LEAST_RESIDUAL = 1e-17  # a logarithmic axis has no 0
_DELAY = 200  # ms. The pictures come first, and dragging a slider need not redraw the plots.


class Plots(QTabWidget):
    """Both plots, in tabs. It emits `changed` when it wants another view, or its rays."""

    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.convergence, self.profile = ConvergencePlot(), ProfilePlot()
        self.addTab(self.convergence, "Convergence")
        self.addTab(self.profile, "Profile")
        self.setTabToolTip(0, "Residual and entropy, with the earlier runs on the same data.")
        self.setTabToolTip(1, "One view, as measured and as the image gives it.")
        self.setFixedHeight(178)
        self._timer = single_shot(self, self.convergence.draw)
        self.currentChanged.connect(self.changed)
        self.profile.view.changed.connect(lambda: self.changed.emit())
        self.profile.rays.changed.connect(lambda: self.changed.emit())

    @property
    def view(self) -> int | None:
        """The view whose profile or rays are in sight."""
        wanted = self.currentWidget() is self.profile or self.profile.rays.value
        return self.profile.view.value if wanted else None

    def show_frame(self, frame: Frame) -> None:
        """Take in a run's report."""
        if frame.result is None or frame.result.image.ndim > 2:
            return
        self.convergence.record(frame.run.recipe, frame.result.history, frame.is_latest)
        self.profile.draw(frame.gallery.profile, frame.result.geometry.n_views)
        if not self._timer.isActive():
            self._timer.start(_DELAY)

    def set_ink(self, colour: str) -> None:
        """Draw the axes in the theme's `colour` of text."""
        for plot in (*self.convergence.plots.values(), self.profile.plot):
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(colour)
                plot.getAxis(side).setTextPen(colour)


class ConvergencePlot(QWidget):
    """Residual and entropy by iteration, of the latest runs on one scan."""

    def __init__(self) -> None:
        super().__init__()
        self.histories: dict[str, dict[str, Any]] = {}
        self._scan: object = None
        self.plots = {name: _plot() for name in ("residual", "entropy")}
        for name, plot in self.plots.items():  # so that 5 Newton steps show beside 500 sweeps
            plot.setLogMode(x=True, y=name == "residual")
        self._curves = {
            name: [
                plot.plot(pen=pyqtgraph.mkPen(colour, width=2), antialias=True)
                for colour in _COLOURS
            ]
            for name, plot in self.plots.items()
        }
        self.legend = _legend()
        pair = QHBoxLayout()
        for name, plot in self.plots.items():
            stack(
                half := QWidget(), _caption(f"{name.capitalize()} by iteration"), plot
            ).setSpacing(0)
            pair.addWidget(half)
        stack(self, self.legend).insertLayout(0, pair, 1)
        self._mark_decades()

    def record(self, recipe: Recipe, history: dict[str, Any], is_latest: bool) -> None:
        """Keep a run's `history`. Runs on other data are dropped, since they do not compare."""
        if recipe.scan is not self._scan and recipe.scan != self._scan:
            self.histories.clear()
        self._scan = recipe.scan
        if is_latest:
            self.histories[_label(recipe.settings)] = history
        if len(self.histories) > len(_COLOURS):
            del self.histories[next(iter(self.histories))]

    def draw(self) -> None:
        """Bring the curves up to date."""
        for name, curves in self._curves.items():
            rows = [history[name] for history in self.histories.values()]
            for index, curve in enumerate(curves):
                values = rows[index] if index < len(rows) else np.empty(0)
                if name == "residual":
                    values = np.maximum(values, _LEAST_RESIDUAL)
                symbol = "o" if len(values) == 1 else None
                curve.setData(np.arange(1, len(values) + 1), values, symbol=symbol, symbolSize=5)
        self._mark_decades()
        self.legend.setText(_key(list(self.histories)))

    def _mark_decades(self) -> None:
        """Label a few powers of ten. pyqtgraph's own labels run into each other on a small plot."""
        residuals = np.concatenate([[0.1], *(one["residual"] for one in self.histories.values())])
        powers = np.log10(np.maximum(residuals, _LEAST_RESIDUAL))
        low, high = int(np.floor(powers.min())), int(max(np.ceil(powers.max()), 0))
        ticks = [(power, f"{10.0**power:g}") for power in range(high, low - 1, (low - high) // 4)]
        self.plots["residual"].setYRange(low, high, padding=0.1)
        self.plots["residual"].getAxis("left").setTicks([ticks])
        longest = max([10, *(len(one["residual"]) for one in self.histories.values())])
        for plot in self.plots.values():
            plot.setXRange(0, np.log10(longest), padding=0.1)
            plot.getAxis("bottom").setTicks([[(power, str(10**power)) for power in range(4)]])


class ProfilePlot(QWidget):
    """The measured and the fitted bins of one view."""

    def __init__(self) -> None:
        super().__init__()
        self.view = Slider(value=0, min=0, max=0, tooltip="Which of the views used to look into.")
        self.rays = CheckBox(text="Rays", tooltip="Draw some of this view's rays over the image.")
        self.plot, self.legend = _plot(), _legend()
        self.legend.setText("Press Run to see a view as measured and as fitted.")
        self.measured = self.plot.plot(pen=pyqtgraph.mkPen(_COLOURS[0], width=4))
        self.fitted = self.plot.plot(pen=pyqtgraph.mkPen(_COLOURS[1], width=2))
        self._row = row("View", self.view, self.rays)
        stack(self, self._row.native, self.plot, self.legend).setContentsMargins(4, 4, 4, 0)

    def draw(self, profile: Profile | None, n_views: int) -> None:
        """Show `profile`, which is of one of `n_views`."""
        self.view.max = n_views - 1
        if profile is not None:
            self.measured.setData(profile.measured, connect="finite")
            self.fitted.setData(profile.fitted)
            self.legend.setText(f"{_key(['measured', 'fitted'])} &nbsp; {profile.title}")


def _label(settings: dict[str, Any]) -> str:
    """Name a run by what sets it apart, as in "mart, ω 1.5, prior"."""
    words = [settings["method"]]
    for name, value in settings.items():
        if name in ("prior", "support"):
            words.append(name)
        elif name in ("refine", "model"):
            words.append(value)
        elif isinstance(value, list):
            words.append(f"{name} {len(value)}")
        elif name not in ("method", "center"):
            words.append(f"{'ω' if name == 'omega' else name} {value}")
    return ", ".join(words)


def _key(labels: list[str]) -> str:
    return " &nbsp; ".join(
        f'<span style="color: {colour}">■</span>&nbsp;{html.escape(label).replace(" ", "&nbsp;")}'
        for colour, label in zip(_COLOURS, labels, strict=False)
    )


def _plot() -> Any:
    plot = pyqtgraph.PlotWidget(background=None, enableMenu=False)
    plot.setStyleSheet("background: transparent; padding: 0;")
    plot.setMouseEnabled(False, False)
    plot.hideButtons()
    plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)
    for side in ("left", "bottom"):
        plot.getAxis(side).setStyle(
            maxTickLevel=0, maxTextLevel=0, tickLength=3, hideOverlappingLabels=True
        )
    return plot


def _caption(text: str) -> QLabel:
    label = QLabel(text)
    label.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return label


def _legend() -> QLabel:
    label = _caption("")
    label.setTextFormat(Qt.TextFormat.RichText)
    label.setWordWrap(True)
    return label
