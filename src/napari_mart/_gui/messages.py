"""What a widget has to say: its score and status, and a box for warnings and errors."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPlainTextEdit, QProgressBar, QWidget

from .._plugin.form import Report
from .controls import column, plain_label

_MOST_LINES = 7
_WARNING, _ERROR = "#e3a617", "#e5484d"


class Messages(QWidget):
    """Shows a `Report`, with room for so many `lines` of status. The `box` is placed apart."""

    def __init__(self, lines: int) -> None:
        super().__init__()
        self.score, self.status = plain_label(), plain_label()
        self.box, self.progress = QPlainTextEdit(), QProgressBar()
        self.score.setStyleSheet("font-weight: bold;")
        self.box.setReadOnly(True)
        self.progress.setRange(0, 100)
        self.progress.setTextVisible(False)
        self.progress.setFixedHeight(5)
        self.progress.setStyleSheet("QProgressBar { border: none; min-height: 5px; }")
        # A steady height keeps the buttons from moving under the pointer.
        policy = self.progress.sizePolicy()
        policy.setRetainSizeWhenHidden(True)
        self.progress.setSizePolicy(policy)
        self.status.setMinimumHeight(lines * self.fontMetrics().lineSpacing() + 4)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        column(self, self.progress, self.score, self.status).setSpacing(0)

    @property
    def text(self) -> str:
        """All that is being said."""
        return "\n".join([self.score.text(), self.status.text(), self.box.toPlainText()])

    def display(self, report: Report) -> None:
        """Say what the `report` does."""
        self.status.setText(report.status)
        self.score.setText(report.score)
        self.score.setVisible(bool(report.score))
        self.progress.setVisible(report.progress is not None)
        self.progress.setValue(round(100 * (report.progress or 0)))
        text = "\n\n".join(filter(None, [report.problem, *report.notes]))
        self.box.setVisible(bool(text))
        if text == self.box.toPlainText():  # leave it where the user has scrolled to
            return
        colour = _ERROR if report.problem else _WARNING
        self.box.setPlainText(text)
        self.box.setStyleSheet(f"QPlainTextEdit {{ border-left: 4px solid {colour}; }}")
        metrics, width = self.box.fontMetrics(), max(self.width() - 50, 100)
        lines = sum(metrics.horizontalAdvance(line) // width + 1 for line in text.split("\n"))
        self.box.setFixedHeight(min(lines, _MOST_LINES) * metrics.lineSpacing() + 18)
