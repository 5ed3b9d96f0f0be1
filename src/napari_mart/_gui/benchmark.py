"""The Benchmark widget."""

from typing import Any

import napari
import numpy as np
import pyqtgraph
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem, QWidget

from .._plugin.contest import Contest, Entry
from .._plugin.stage import DIFFERENCE
from .charts import Chart, Legend, Picture
from .controls import column, line
from .dock import Dock

_COLUMNS = {  # each one's field, its format and its width
    "Object": ("phantom", "{}", 84),
    "Noise": ("noise", "{:.1%}", 50),
    "Views": ("views", "{}", 50),
    "Method": ("method", "{}", 92),
    "Error": ("error", "{:.1%}", 56),
    "SSIM": ("ssim", "{:.2f}", 46),
    "Seconds": ("seconds", "{:.3f}", 62),
}


class Cell(QTableWidgetItem):
    """Shows a `value` of the entry at this `index`, and sorts by the value and not by its text."""

    def __init__(self, index: int, value: Any, form: str) -> None:
        failed = isinstance(value, float) and np.isnan(value)
        super().__init__("failed" if failed else form.format(value))
        self.index, self._key = index, np.inf if failed else value
        if not isinstance(value, str):
            self.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)

    def __lt__(self, other: "Cell") -> bool:
        return bool(self._key < other._key)


class Benchmark(Dock):
    """Compare methods over objects, views and noise."""

    WIDTH = 860
    HELP = """
### Which method, and how many views?
1. Tick **Phantoms**, or choose a layer that is like your sample.
2. Type the **Views** and the **Noise** to try, tick **Methods**, and press **Run**.
3. Click a heading to sort the table. Click a row for its pictures, and for the curves of its
   object and noise.
4. **Export CSV…** saves the table.

The views are parallel, and spread over 180°. *Error* is ‖image − truth‖/‖truth‖ over the inscribed
disc, and *SSIM* the structural similarity. In the picture of the error, red is too bright and blue
too dark.
"""

    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer, Contest, lines=1)
        self._entries: list[Entry] | None = None
        self._drawn: object = None
        self.table = table = QTableWidget(0, len(_COLUMNS))
        table.setHorizontalHeaderLabels([*_COLUMNS])
        table.setToolTip("Click a heading to sort, and a row to see its pictures.")
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().lineSpacing() + 6)
        widths = [width for *_, width in _COLUMNS.values()]
        for place, width in enumerate(widths):
            table.setColumnWidth(place, width)
        table.setFixedWidth(sum(widths) + 20)
        table.horizontalHeader().setStretchLastSection(True)
        table.horizontalHeader().setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        table.itemSelectionChanged.connect(self._picked)
        self.chart, self.legend = Chart(""), Legend()
        self.pictures = {name: Picture(name) for name in ("Truth", "Picture", "Error")}
        colours = pyqtgraph.ColorMap(None, DIFFERENCE)
        self.pictures["Error"].image.setLookupTable(colours.getLookupTable())
        self._lay_out()

    def _lay_out(self) -> None:
        line(pictures := QWidget(), *self.pictures.values())
        column(right := QWidget(), self.chart, self.legend).setStretch(0, 1)
        line(results := QWidget(), self.table, right).setStretch(1, 1)
        settings = self.sheet(Contest.CONTROLS), self.messages, self.messages.box
        layout = column(self, *settings, results, pictures)
        layout.setStretchFactor(results, 3)
        layout.setStretchFactor(pictures, 2)
        layout.setContentsMargins(6, 4, 6, 4)

    def refresh(self) -> None:
        super().refresh()
        entries, picked = self.model.entries, self.model.picked
        if (state := (id(entries), len(entries), id(picked))) != self._drawn:
            self._drawn = state
            self._fill_table()
            self._draw()

    def _draw(self) -> None:
        picked, curves = self.model.picked, self.model.curves()
        self.chart.draw(
            [(colour, views, 100 * errors) for _, colour, views, errors in curves], dots=True
        )
        self.legend.name((label, colour) for label, colour, *_ in curves)
        counts = sorted({count for *_, views, _ in curves for count in views})
        self.chart.mark("bottom", [(count, f"{count:g}") for count in counts])
        worst = np.nanmax([0.01, *(error for *_, errors in curves for error in errors)])
        self.chart.plot.setYRange(0, 100 * worst, padding=0.05)
        caption = "Error (%) by views"
        if picked is None:
            for name, picture in self.pictures.items():
                picture.show_values(None)
                picture.caption.setText(name)
        else:
            score, white = picked.score, float(picked.truth.max())
            caption += f"\n{score.phantom}, {score.noise:.1%} noise"
            self.pictures["Truth"].show_values(picked.truth, (0, white))
            self.pictures["Picture"].show_values(picked.image, (0, white))
            self.pictures["Error"].caption.setText(f"Error, within ±{white / 2:.2g}")
            self.pictures["Picture"].caption.setText(f"{score.method}, {score.views} views")
            self.pictures["Error"].show_values(picked.image - picked.truth, (-white / 2, white / 2))
        self.chart.caption.setText(caption)

    def _fill_table(self) -> None:
        table, entries = self.table, self.model.entries
        table.blockSignals(True)
        if entries is not self._entries:
            self._entries = entries
            table.setRowCount(0)
        if len(entries) > table.rowCount():
            table.setSortingEnabled(False)  # or a row would move while it is being filled
            for index in range(table.rowCount(), len(entries)):
                table.insertRow(index)
                for place, (field, form, _) in enumerate(_COLUMNS.values()):
                    table.setItem(
                        index, place, Cell(index, getattr(entries[index].score, field), form)
                    )
                if entries[index] is self.model.picked:
                    table.selectRow(index)
            table.setSortingEnabled(True)
        table.blockSignals(False)

    def _picked(self) -> None:
        if cells := self.table.selectedItems():
            self.model.pick(cells[0].index)
