"""What all widgets share: a model that outlives them, the event loop, and a place in the window."""

import contextlib
import threading
import weakref
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import napari
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, QSize, Qt, Signal
from qtpy.QtWidgets import QDialog, QDockWidget, QSizePolicy, QTextBrowser, QWidget

from .._plugin.form import Control, Model
from .charts import Chart
from .controls import column, single_shot
from .messages import Messages
from .sheet import Sheet

Made = TypeVar("Made", bound=Model)

_PULSE = 250  # ms between two looks at a run's progress

_models: weakref.WeakValueDictionary[tuple[int, type], Any] = weakref.WeakValueDictionary()


class Loop(QObject):
    """Qt's event loop, for a model."""

    pause = 0.15
    _posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)

    def post(self, call: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # the application is gone
            self._posted.emit(call)

    def spawn(self, work: Callable[[], object]) -> None:
        threading.Thread(target=work, daemon=True).start()

    def _call(self, call: Callable[[], object]) -> None:
        call()


def model_of(viewer: napari.Viewer, kind: type[Made]) -> Made:
    """Return the viewer's model of this `kind`. It lasts, so a closed dock forgets nothing."""
    if (model := _models.get((id(viewer), kind))) is None:
        model = _models[id(viewer), kind] = kind(viewer, Loop())
    return model


class Dock(QWidget):
    """Displays a `model`, in a dock that is so wide while it is in front."""

    WIDTH: ClassVar[int]
    HELP: ClassVar[str]

    def __init__(self, viewer: napari.Viewer, kind: type[Model], lines: int = 2) -> None:
        super().__init__()
        # napari's proxy wraps each layer anew, and we tell layers apart by identity.
        self.viewer: napari.Viewer = getattr(viewer, "__wrapped__", viewer)
        self.model: Any = model_of(self.viewer, kind)
        self.messages, self.sheets = Messages(lines), list[Sheet]()
        self._attached = False
        self._pulse, self._placing = single_shot(self, self.refresh), single_shot(self, self._place)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        # Until a new dock has become a tab it lies under the others, and would stretch the window.
        self.setMinimumSize(370, 200)

    def sheet(self, controls: dict[str, Control]) -> Sheet:
        """Return the widgets of some of the model's `controls`."""
        self.sheets.append(sheet := Sheet(controls, self.use))
        return sheet

    def control(self, name: str) -> Any:
        """Return the widget of the control of this `name` that is on offer."""
        widgets = [
            one.widgets[name] for one in self.sheets if name in one.widgets and not one.isHidden()
        ]
        return widgets[0]

    def use(self, name: str, value: Any) -> None:
        """Pass on what the user has done."""
        if name == "help":
            self._help()
        else:
            self.model.set(name, value)

    def refresh(self) -> None:
        """Show the model as it is now."""
        controls, report = self.model.controls(), self.model.report()
        for sheet in self.sheets:
            if not sheet.isHidden():
                sheet.display(controls)
        self.messages.display(report)
        if report.progress is not None:  # whose reports can be seconds apart
            self._pulse.start(_PULSE)

    def sizeHint(self) -> QSize:
        return QSize(self.WIDTH, 600)

    def event(self, event: QEvent) -> bool:
        """Follow the dock as it comes and goes. napari would leave its work running."""
        kind = event.type()
        if kind == QEvent.Type.Show:
            self._attach(True)
            self._placing.start(0)
        elif kind == QEvent.Type.ParentChange and self.parent() is None:
            self._attach(False)
        elif kind == QEvent.Type.Hide and not outermost(self).isVisible():
            self._attach(False, window_stays=False)
        return bool(super().event(event))

    def _attach(self, attached: bool, *, window_stays: bool = True) -> None:
        if attached == self._attached:
            return
        self._attached, theme = attached, self.viewer.events.theme
        if attached:
            self.model.listeners.append(self.refresh)
            theme.connect(self._follow_theme)
            self._follow_theme()
            self._opened()
            self.refresh()
        else:
            self.model.listeners.remove(self.refresh)
            theme.disconnect(self._follow_theme)
            self._pulse.stop()
            self._closed(window_stays)

    def _opened(self) -> None:
        self.model.open()

    def _closed(self, window_stays: bool) -> None:
        self.model.close()

    def _follow_theme(self) -> None:
        for chart in self.findChildren(Chart):
            chart.set_ink(get_theme(self.viewer.theme).text.as_hex())

    def _place(self) -> None:
        """Share one place with the plugin's other docks, as tabs: the screen has room for one."""
        dock, window = self.parent(), outermost(self)
        if not isinstance(dock, QDockWidget) or dock.isFloating():
            return
        if not dock.property("placed"):
            dock.setProperty("placed", True)
            area = window.dockWidgetArea(dock)
            for other in window.findChildren(QDockWidget):
                ours = other is not dock and isinstance(other.widget(), Dock)
                if ours and not other.isFloating() and window.dockWidgetArea(other) == area:
                    window.tabifyDockWidget(other, dock)
                    dock.raise_()
                    break
            dock.visibilityChanged.connect(self._came_to_front)
            self._came_to_front(True)

    def _came_to_front(self, in_front: bool) -> None:
        if in_front and isinstance(dock := self.parent(), QDockWidget):
            outermost(self).resizeDocks([dock], [self.WIDTH], Qt.Orientation.Horizontal)

    def _help(self) -> None:
        if (dialog := self.findChild(QDialog, "help")) is None:
            dialog, text = QDialog(self), QTextBrowser()
            dialog.setObjectName("help")
            dialog.setWindowTitle("Help")
            text.setMarkdown(self.HELP)
            column(dialog, text)
            dialog.resize(560, 520)
        dialog.show()
        dialog.raise_()


def outermost(widget: QWidget) -> Any:
    """Return the main window, even of a dock that floats."""
    return widget if widget.parent() is None else outermost(widget.parent())
