"""The buttons that drive a run, and what the panel has to say about it."""

import re

from magicgui.widgets import CheckBox, Label, ProgressBar, Slider
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QPlainTextEdit, QSlider, QWidget

from .controls import button, column, plain_label, row, stack
from .reading import CHOICES, READING
from .runs import Frame, SliceRun, StackRun
from .session import Session

_MOST_LINES = 5
_COLOURS = {"warning": "#e3a617", "error": "#e5484d"}
_CONTROLS = {
    "center": "Centre or Find",
    "angles": "Angles",
    "support": "Support",
    "noise": "Noise level",
    "repair": "Repair faults",
    "kind": "Reading → Kind",
    "invert": "Reading → Invert",
} | {name: f"Reading → {label}" for name, (label, *_) in (*READING.items(), *CHOICES.items())}


class Transport(QWidget):
    """Run, Step, Continue and Stop, and the slider over the iterates."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.run = button("Run", "Reconstruct one image with these settings.", session.run)
        self.run_stack = button("Run stack", "Reconstruct all slices.", session.run_stack)
        self.step = button("Step", "Take one iteration.", session.step)
        self.resume = button("Continue", "Go on from where the run stopped.", session.resume)
        self.stop = button("Stop", "End the run, and keep what it has reached.", session.stop)
        self.live = CheckBox(
            value=True, text="Live", tooltip="Run again whenever a setting or a layer changes."
        )
        self.iterate = Slider(min=0, max=0, readout=False, tooltip="Look back at the iterates.")
        self.count = Label(value="")
        self.progress = ProgressBar(min=0, max=1, tooltip="The slices that are done.")
        self._iterates = row("Iteration", self.iterate, self.count)
        self._slices = row("Slices", self.progress)
        buttons = row("", self.run, self.run_stack, self.step, self.resume, self.stop, self.live)
        self._rows = column(buttons, self._iterates, self._slices)
        self._slices.visible = False
        self.run.native.setStyleSheet("font-weight: bold;")
        self.count.native.setMinimumWidth(70)
        self.progress.native.setFormat("%v of %m")
        stack(self, self._rows.native)
        self.iterate.changed.connect(lambda index: session.look_back(index))

    def show_frame(self, frame: Frame) -> None:
        """Show how far a run has come."""
        stacked = isinstance(frame.run, StackRun)
        self._iterates.visible, self._slices.visible = not stacked, stacked
        if stacked:
            self.progress.max, self.progress.value = frame.total, frame.count
        else:
            self.count.value = f"{frame.count} of {frame.total}"
            if frame.is_latest and not self.iterate.native.findChild(QSlider).isSliderDown():
                with self.iterate.changed.blocked():
                    self.iterate.max = self.iterate.value = frame.kept - 1

    def show_state(self, run: SliceRun | StackRun | None, running: bool) -> None:
        """Offer what can be done now."""
        self.stop.enabled = running
        self.step.enabled = not running
        self.resume.enabled = not running and run is not None and not run.finished
        self.iterate.enabled = not running and isinstance(run, SliceRun)


class Messages(QWidget):
    """The score and one sentence on the run. The `box` for warnings and errors is placed apart."""

    def __init__(self) -> None:
        super().__init__()
        self.score, self.status = plain_label(), plain_label()
        self.score.native.setStyleSheet("font-weight: bold;")
        self.score.tooltip = "The relative error and the structural similarity to the object."
        self.box = QPlainTextEdit()
        self.box.setReadOnly(True)
        # A steady height keeps the buttons above from moving under the pointer.
        self.status.native.setMinimumHeight(2 * self.fontMetrics().lineSpacing() + 6)
        self.status.native.setAlignment(Qt.AlignmentFlag.AlignTop)
        stack(self, self.score.native, self.status.native).setSpacing(0)
        self.say("", score="", notes=())

    @property
    def text(self) -> str:
        """All that is being said."""
        return "\n".join([self.score.value, self.status.value, self.box.toPlainText()])

    def say(
        self, status: str, *, score: str | None = None, notes: tuple[str, ...] | None = None
    ) -> None:
        """Show a `status`, and replace the `score` and the `notes` if they are given."""
        self.status.value = status
        if score is not None:
            self.score.value, self.score.visible = score, bool(score)
        if notes is not None:
            self._fill(notes, "warning")

    def complain(self, message: str, notes: tuple[str, ...] = ()) -> None:
        """Show why something could not be done."""
        self.status.value = ""
        self._fill((message, *notes), "error")

    def _fill(self, notes: tuple[str, ...], kind: str) -> None:
        text, self.complaining = "\n\n".join(map(_with_controls, notes)), kind == "error"
        self.box.setVisible(bool(text))
        if text == self.box.toPlainText():  # leave it where the user has scrolled to
            return
        self.box.setPlainText(text)
        self.box.setStyleSheet(f"QPlainTextEdit {{ border-left: 4px solid {_COLOURS[kind]}; }}")
        metrics, width = self.box.fontMetrics(), max(self.width() - 50, 100)
        lines = sum(metrics.horizontalAdvance(line) // width + 1 for line in text.split("\n"))
        self.box.setFixedHeight(min(lines, _MOST_LINES) * metrics.lineSpacing() + 18)


def _with_controls(note: str) -> str:
    """Say which controls stand for the keywords in a message of the library."""
    named = dict.fromkeys(re.findall(r"(\w+)=", note))
    controls = [_CONTROLS[keyword] for keyword in named if keyword in _CONTROLS]
    return f"{note} In this panel: {', '.join(controls)}." if controls else note
