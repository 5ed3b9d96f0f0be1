"""Taking a result away: as a script, or as a file."""

from collections.abc import Callable
from pathlib import Path

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from .._errors import InputError
from ..io.guard import check_not_input, protecting
from ..tomography.storage import SUFFIXES, save
from .controls import Form, button, row
from .runner import Link, Runner
from .runs import Frame, StackRun
from .script import Script

_FORMATS = {
    "TIFF image (*.tif)": ".tif",
    "Whole result, with data and settings (*.h5)": ".h5",
    "MRC image (*.mrc)": ".mrc",
    "NumPy array (*.npy)": ".npy",
}


class ExportForm(Form):
    """The two buttons. They act on the frame that `shown` returns."""

    done = Signal(object)

    def __init__(self, shown: Callable[[], Frame | None]) -> None:
        super().__init__()
        self._shown = shown
        self.copy = button("Copy as script", "Copy Python that gives this very result.", self._copy)
        self.save = button("Save…", "Save the image, or the whole result as .h5.", self._save)
        self._row = row("", self.copy, self.save)
        self.common: QWidget = self._row.native
        self.runner = Runner(self)
        self.runner.reported.connect(self.done)
        self.runner.failed.connect(self.failed)
        self.adapt()

    def adapt(self) -> None:
        """Offer the buttons if there is a result, and say what would be saved."""
        frame = self._shown()
        ready = frame is not None and frame.result is not None and (frame.count or frame.is_final)
        self.copy.enabled = self.save.enabled = bool(ready)
        stacked = frame is not None and isinstance(frame.run, StackRun)
        self.save.text = "Save volume…" if stacked else "Save image…"

    def _copy(self) -> None:
        frame, clipboard = self._shown(), QApplication.clipboard()
        assert frame is not None
        assert clipboard is not None
        with self.reporting():
            script = script_of(frame)
            clipboard.setText(script.text)
            files = "".join(f" It reads {path}: keep that with it." for path in script.files)
            self.done.emit(f"The script is on the clipboard.{files}")

    def _save(self) -> None:
        frame = self._shown()
        name, chosen = QFileDialog.getSaveFileName(self.common, "Save", "", ";;".join(_FORMATS))
        if not name or frame is None or (result := frame.result) is None:
            return
        # The dialog has asked about replacing the name as typed, and about no other.
        asked = Path(name).suffix.lower() in SUFFIXES
        path = Path(name if asked else name + _FORMATS.get(chosen, ".tif"))
        spacing = frame.run.placement.scale[0] if result.image.ndim == 3 else None

        def write(link: Link) -> None:
            with protecting(frame.run.inputs):
                check_not_input(path)
            if path.exists() and not asked:
                raise InputError(f"{path} exists. To replace it, choose it in the dialog.")
            save(result, path, overwrite=asked, slice_spacing=spacing)
            link.report(f"Saved {path}.")

        self.done.emit(f"Saving {path.name}…")
        self.runner.start(write)


def script_of(frame: Frame) -> Script:
    """Return the script that ends where `frame` does."""
    if frame.is_final:
        return Script(frame.run.recipe)
    if isinstance(frame.run, StackRun):
        return Script(frame.run.recipe, slices=frame.count)
    return Script(frame.run.recipe, steps=frame.count)
