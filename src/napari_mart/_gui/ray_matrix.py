"""The Ray matrix widget."""

import math
from typing import Any

import napari
import numpy as np
import pyqtgraph
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QWidget

from .._arguments import Array
from .._plugin.desk import COLOURS
from .._plugin.lesson import WHITE, Lesson
from .charts import Chart, Legend, Picture
from .controls import column, line
from .dock import Dock

_MEASURED, _LIT, _CURRENT = COLOURS[:3]
_LIT_RGB = np.array(pyqtgraph.mkColor(_LIT).getRgb()[:3])
_MOST_NUMBERED = 8  # pixels across, up to which each shows its value


class Pixels(Picture):
    """A small image, with the pixels that are lit framed, and their values if there is room."""

    def __init__(self, caption: str, tip: str) -> None:
        super().__init__(caption, tip)
        self.frames = self.plot.plot(pen=pyqtgraph.mkPen(_LIT, width=2), connect="finite")
        self._numbers: list[Any] = []

    def display(self, values: Array, lit: Array) -> None:
        """Show the `values`, and frame the flat pixels that are `lit`."""
        self.show_values(values, (0, WHITE))
        rows, columns = (one[:, None] for one in np.divmod(lit, len(values)))
        down, across = np.array([[0, 0, 1, 1, 0, np.nan], [0, 1, 1, 0, 0, np.nan]]) * 0.9 + 0.05
        self.frames.setData((columns + across).ravel(), (rows + down).ravel())
        count = values.size if len(values) <= _MOST_NUMBERED else 0
        while len(self._numbers) > count:
            self.plot.removeItem(self._numbers.pop())
        while len(self._numbers) < count:
            self._numbers.append(pyqtgraph.TextItem(anchor=(0.5, 0.5)))
            self.plot.addItem(self._numbers[-1])
        for number, ((row, place), value) in zip(
            self._numbers, np.ndenumerate(values), strict=False
        ):
            text = f"{round(value, 1 if len(values) < 7 and value < 10 else 0):g}"
            number.setText(text, "black" if value > WHITE / 2 else "white")
            number.setPos(place + 0.5, row + 0.5)


class RayMatrix(Dock):
    """See the zero-one matrix of a tiny scan, and step MART through its rays."""

    WIDTH = 860
    HELP = """
### The ray matrix
A scan is a set of equations **Ax = b**. Each row of **A** is a ray, with a 1 for each pixel that
it crosses, and **b** holds the measured sums.

1. Click a row of **A** to light its ray. ↑ and ↓ go to the next.
2. Click a pixel to light its column: one ray of each view.
3. **Step a ray** multiplies the ray's pixels by (measured sum / current sum) to the power ω.
4. **Sweep** goes through all rays. Each sweep shrinks what is left by the *convergence factor*.
5. Where the *rank* is below the number of pixels, many images fit. MART ends at the one of
   greatest entropy. Add **Angles**, and watch the rank rise.
6. Tick **Paint** to draw your own object.
"""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, Lesson)
        self.object = Pixels("Object", "Click a pixel to light its column, or paint on it.")
        self.estimate = Pixels("MART's estimate", "Click a pixel to light its column.")
        self.matrix = Picture("A: a row a ray, a column a pixel", "Click a row.", axes=True)
        self.sums = Chart("Ray sums b", "Each ray's sum in the object, and in the estimate.")
        self.bars = pyqtgraph.BarGraphItem(x0=0, y=[0], height=0.8, width=[0], pen=None)
        self.dots = pyqtgraph.ScatterPlotItem(pen=None, brush=_CURRENT)
        self.ones = pyqtgraph.ScatterPlotItem(pen=None, brush=_LIT, symbol="s", size=5)
        self._lay_out()
        self.object.plot.touched.connect(lambda x, y: self._touch(x, y, may_paint=True))
        self.estimate.plot.touched.connect(lambda x, y: self._touch(x, y, may_paint=False))
        for chart in (self.matrix, self.sums):
            chart.plot.touched.connect(lambda _, y: self.model.pick_ray(math.floor(y)))
            chart.plot.installEventFilter(self)

    def _lay_out(self) -> None:
        self.matrix.plot.addItem(self.ones)  # those that are lit, even where A is fine
        self.sums.plot.addItem(self.bars)
        self.sums.plot.addItem(self.dots)
        self.sums.plot.invertY()
        self.sums.plot.hideAxis("left")
        legend = Legend()
        legend.name([("measured sum", _MEASURED), ("current sum", _CURRENT), ("picked", _LIT)])
        column(images := QWidget(), self.object, self.estimate)
        layout = line(charts := QWidget(), images, self.matrix, self.sums)
        for index, share in enumerate((7, 12, 3)):
            layout.setStretch(index, share)
        controls, first = [*Lesson.CONTROLS.items()], [*Lesson.CONTROLS].index("ray")
        settings, buttons = self.sheet(dict(controls[:first])), self.sheet(dict(controls[first:]))
        layout = column(self, settings, charts, legend, self.messages.box, buttons, self.messages)
        layout.setStretchFactor(charts, 1)
        layout.setContentsMargins(6, 4, 6, 4)

    def refresh(self) -> None:
        super().refresh()
        lesson = self.model
        rays, pixels = np.zeros(len(lesson.matrix), bool), np.empty(0, int)
        if lesson.pixel is not None:
            rays, pixels = lesson.lit, np.array([lesson.pixel])
        elif lesson.ray is not None:
            rays[lesson.ray], pixels = True, np.flatnonzero(lesson.lit)
        self.object.display(lesson.object, pixels)
        self.estimate.display(lesson.estimate, pixels)
        self.matrix.show_values(_coloured(lesson))
        lit = np.meshgrid(pixels + 0.5, np.flatnonzero(rays) + 0.5)
        self.ones.setData(*(one.ravel() for one in lit))
        first = np.flatnonzero(np.diff(lesson.views, prepend=-1))
        middles = (first + np.append(first[1:], len(rays))) / 2
        self.matrix.mark("left", zip(middles, (f"{a:g}°" for a in lesson.angles), strict=True))
        places, current = np.arange(len(rays)) + 0.5, lesson.current
        brushes = [pyqtgraph.mkBrush(colour) for colour in (_MEASURED, _LIT)]
        self.bars.setOpts(y=places, width=lesson.sums, brushes=[brushes[int(lit)] for lit in rays])
        self.dots.setData(current, places, size=float(np.clip(400 / len(rays), 3, 9)))
        reach = 1.08 * max(lesson.sums.max(), current.max(), 1)
        self.sums.plot.setRange(xRange=(0, reach), yRange=(0, len(rays)), padding=0)

    def eventFilter(self, watched: object, event: Any) -> bool:
        """Go through the rows with the arrow keys."""
        keys = {Qt.Key.Key_Up: -1, Qt.Key.Key_Down: 1}
        if event.type() != QEvent.Type.KeyPress or event.key() not in keys:
            return False
        self.model.pick_ray(0 if self.model.ray is None else self.model.ray + keys[event.key()])
        return True

    def _touch(self, x: float, y: float, *, may_paint: bool) -> None:
        if min(x, y) >= 0 and max(x, y) < len(self.model.object):
            self.model.touch(int(y), int(x), may_paint=may_paint)


def _coloured(lesson: Lesson) -> Array:
    """Return A with a band for each view, and the row or the column that is picked in colour."""
    grey = np.where(lesson.matrix, 235, np.where(lesson.views % 2, 52, 24)[:, None])
    picture = np.repeat(grey[..., None], 3, axis=2)
    if lesson.ray is not None or lesson.pixel is not None:
        part = np.s_[lesson.ray] if lesson.pixel is None else np.s_[:, lesson.pixel]
        picture[part] = _LIT_RGB * np.where(lesson.lit, 1.1, 0.45)[:, None]
    return picture.astype(np.uint8)
