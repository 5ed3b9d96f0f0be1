"""Small plots and pictures in the viewer's theme, on top of pyqtgraph."""

import html
import itertools
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyqtgraph
from qtpy.QtCore import QEvent, Qt, Signal
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from .._arguments import Array
from .controls import column


class Canvas(pyqtgraph.PlotWidget):
    """A plot that tells where the left button is pressed or dragged, in its own coordinates."""

    touched = Signal(float, float)

    def mousePressEvent(self, event: QEvent) -> None:
        self._touch(event)

    def mouseDoubleClickEvent(self, event: QEvent) -> None:
        self._touch(event)

    def mouseMoveEvent(self, event: QEvent) -> None:
        self._touch(event)

    def mouseReleaseEvent(self, event: QEvent) -> None:
        event.accept()

    def _touch(self, event: Any) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            point = self.getViewBox().mapSceneToView(self.mapToScene(event.pos()))
            self.touched.emit(point.x(), point.y())


class Chart(QWidget):
    """A `plot` under a `caption`."""

    def __init__(self, caption: str, tip: str = "") -> None:
        super().__init__()
        self.caption = QLabel(caption)
        self.caption.setTextFormat(Qt.TextFormat.PlainText)
        self.caption.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.caption.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.plot = plot = Canvas(background=None, enableMenu=False)
        plot.setStyleSheet("background: transparent; padding: 0;")
        plot.setMouseEnabled(False, False)
        plot.hideButtons()
        plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        for side in ("left", "bottom"):
            plot.getAxis(side).setStyle(maxTickLevel=0, maxTextLevel=0, tickLength=3)
            plot.getAxis(side).enableAutoSIPrefix(False)
        self.setToolTip(tip)
        self._curves: list[Any] = []
        layout = column(self, self.caption)
        layout.addWidget(plot, 1)
        layout.setSpacing(0)

    def set_ink(self, colour: str) -> None:
        """Draw the axes in the theme's `colour` of text."""
        for side in ("left", "bottom"):
            self.plot.getAxis(side).setPen(colour)
            self.plot.getAxis(side).setTextPen(colour)

    def draw(
        self,
        curves: list[tuple[str, Array, Array]],
        *,
        dots: bool = False,
        widths: Iterable[int] = (),
    ) -> None:
        """Show these `curves`, each as its colour, x and y."""
        while len(self._curves) > len(curves):
            self.plot.removeItem(self._curves.pop())
        while len(self._curves) < len(curves):
            self._curves.append(self.plot.plot(antialias=True, connect="finite"))
        sizes = itertools.chain(widths, itertools.repeat(2))
        for item, (colour, x, y) in zip(self._curves, curves, strict=True):
            marks = dots or np.isfinite(y).sum() == 1
            look = {"symbolSize": 6, "symbolBrush": colour, "symbolPen": None}
            pen = pyqtgraph.mkPen(colour, width=next(sizes))
            item.setData(x, y, pen=pen, symbol="o" if marks else None, **look)

    def mark(self, side: str, ticks: Iterable[tuple[float, str]]) -> None:
        """Label one axis. pyqtgraph's own labels run into each other on a small plot."""
        self.plot.getAxis(side).setTicks([list(ticks)])


class Picture(Chart):
    """An `image` with row 0 on top. Its pixels are squares, unless it has `axes`."""

    def __init__(self, caption: str, tip: str = "", *, axes: bool = False) -> None:
        super().__init__(caption, tip)
        self.image = pyqtgraph.ImageItem(axisOrder="row-major", autoDownsample=axes)
        self.plot.addItem(self.image)
        self.plot.invertY()
        self.plot.setAspectLocked(not axes)
        for side in () if axes else ("left", "bottom"):
            self.plot.hideAxis(side)

    def show_values(self, values: Array | None, limits: tuple[float, float] = (0, 255)) -> None:
        """Show grey or coloured `values` between these `limits`, or nothing."""
        if values is None:
            self.image.clear()
            return
        self.image.setImage(np.nan_to_num(values), levels=limits)
        self.plot.setRange(xRange=(0, values.shape[1]), yRange=(0, len(values)), padding=0)


class Legend(QLabel):
    """Names beside their colours."""

    def __init__(self) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.setWordWrap(True)

    def name(self, entries: Iterable[tuple[str, str]]) -> None:
        """Show each of the `entries`, as a label and a colour."""
        unbroken = ((html.escape(text).replace(" ", "&nbsp;"), ink) for text, ink in entries)
        marked = (f'<span style="color: {ink}">■</span>&nbsp;{text}' for text, ink in unbroken)
        self.setText(" &nbsp; ".join(marked))
