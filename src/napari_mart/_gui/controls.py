"""Small controls and their layout, on top of magicgui."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import napari
from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Widget
from napari.layers import Labels, Layer
from qtpy.QtCore import QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QComboBox, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from .outputs import is_output
from .runner import explain

_LABEL_WIDTH = 90


class Form(QObject):
    """A group of controls that says when the user has changed one."""

    changed = Signal()
    failed = Signal(str)

    @contextlib.contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn an error into a message in the panel."""
        try:
            yield
        except Exception as error:
            self.failed.emit(explain(error))

    def watch(self, *controls: Any, then: Callable[[], None] | None = None) -> None:
        """Emit `changed`, or call `then`, after each edit of one of the `controls`."""
        for control in controls:
            if isinstance(control, Entry):
                control.on_edit(then or self.changed.emit)
            else:
                control.changed.connect(lambda *_: (then or self.changed.emit)())


class Entry(LineEdit):
    """A setting that may be left empty. The library checks what is typed, and words the error."""

    def __init__(self, placeholder: str, tooltip: str, *, numeric: bool = True) -> None:
        super().__init__(tooltip=tooltip)
        self.native.setPlaceholderText(placeholder)
        self._numeric = numeric

    @property
    def setting(self) -> float | int | str | None:
        """The number or the word in the box, or None if it is empty or does not apply."""
        text = self.value.strip() if self.enabled else ""
        for kind in (int, float) if self._numeric else ():
            try:
                return kind(text)
            except ValueError:
                continue
        return text or None

    def on_edit(self, callback: Callable[[], None]) -> None:
        """Call back when the user has finished typing something new."""

        def finished() -> None:
            if self.native.isModified():
                self.native.setModified(False)
                callback()

        self.native.editingFinished.connect(finished)


class LayerChoice(QObject):
    """A list of the user's layers, after some `fixed` entries, which follows the viewer."""

    changed = Signal()  # another choice, or new contents in the chosen layer
    noticed = Signal(str)

    def __init__(
        self,
        viewer: napari.Viewer,
        fixed: dict[str, Any],
        kinds: tuple[type[Layer], ...],
        tooltip: str,
    ) -> None:
        super().__init__()
        self._viewer, self._fixed, self._kinds = viewer, fixed, kinds
        self._watched: list[Any] = []
        self._name: str | None = None  # of the chosen layer, when it was last listed
        self._entries: dict[str, Any] = {}
        self.value: Any = next(iter(fixed.values()))
        self.box = _narrow(ComboBox(choices=lambda _: list(self._entries), tooltip=tooltip))
        self.box.native.activated.connect(self._picked)
        self.refresh()

    def choose(self, value: Any) -> None:
        """Choose a layer, or the value of a fixed entry."""
        self._hold(value)
        self._name = None
        self.refresh()
        self.changed.emit()

    def refresh(self) -> None:
        """List the layers as they are now. Losing the chosen one starts no run."""
        layers = [one for one in self._viewer.layers if isinstance(one, self._kinds)]
        if isinstance(self.value, Layer) and self.value not in layers:
            self._hold(next(iter(self._fixed.values())))
            self.noticed.emit(f"“{self.box.value}” was deleted. A run under way has its own copy.")
        elif isinstance(self.value, Layer) and self._name not in (None, self.value.name):
            self.noticed.emit(f"“{self._name}” is now “{self.value.name}”, and is still in use.")
        self._name = getattr(self.value, "name", None)
        own = {one.name: one for one in layers if one is self.value or not is_output(one)}
        self._entries = self._fixed | {
            name + " (layer)" * (name in self._fixed): one for name, one in own.items()
        }
        self.box.reset_choices()
        self.box.value = next(name for name, one in self._entries.items() if one == self.value)

    def _picked(self) -> None:
        self.choose(self._entries[self.box.value])

    def _hold(self, value: Any) -> None:
        for emitter in self._watched:
            emitter.disconnect(self._edited)
        # A brush stroke emits labels_update, and an undo only set_data.
        names = ["data"] if isinstance(value, Layer) else []
        if isinstance(value, Labels):
            names += ["labels_update", "paint", "set_data"]
        self.value, self._watched = value, [getattr(value.events, name) for name in names]
        for emitter in self._watched:
            emitter.connect(self._edited)

    def _edited(self) -> None:
        self.changed.emit()


class Fold(QWidget):
    """Controls that are put away under a heading."""

    unfolded = Signal()

    def __init__(self, title: str, tooltip: str, rows: Iterable[Widget]) -> None:
        super().__init__()
        self._title, self._content = title, column(*rows)
        self.heading = QToolButton()
        self.heading.setCheckable(True)
        self.heading.setToolTip(tooltip)
        self.heading.setStyleSheet("QToolButton { background: transparent; padding: 2px 0; }")
        self.heading.toggled.connect(self._unfold)
        stack(self, self.heading, self._content.native)
        self._unfold(False)

    def _unfold(self, unfolded: bool) -> None:
        self.heading.setText(f"{'▾' if unfolded else '▸'} {self._title}")
        self._content.native.setVisible(unfolded)
        if unfolded:
            self.unfolded.emit()


def choice(entries: dict[str, Any], tooltip: str) -> ComboBox:
    """Return a list of values by name."""
    return _narrow(ComboBox(choices=list(entries.items()), tooltip=tooltip))


def _narrow(box: ComboBox) -> ComboBox:
    """Keep the longest entry from setting the panel's width."""
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    return box


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """Return a button that calls `action`."""
    made = PushButton(text=text, tooltip=tooltip)
    made.native.clicked.connect(lambda: action())
    return made


def row(label: str, *controls: Any) -> Container[Any]:
    """Return `controls` in a line, after a label that lines up with all others."""
    widgets = list(controls)
    for control in controls:  # magicgui leaves a slider's number without
        control.native.setToolTip(control.tooltip)
    if label:
        widgets.insert(0, Label(value=label, tooltip=controls[0].tooltip))
        widgets[0].native.setFixedWidth(_LABEL_WIDTH)
    return _container(widgets, "horizontal")


def column(*rows: Widget) -> Container[Any]:
    """Return `rows`, one above the other."""
    return _container(rows, "vertical")


def stack(parent: QWidget, *widgets: QWidget) -> QVBoxLayout:
    """Lay Qt's own `widgets` out in `parent`, one above the other."""
    layout = QVBoxLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def plain_label(text: str = "") -> Label:
    """Return a label that wraps, and never takes a layer's name for markup."""
    label = Label(value=text)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def _container(widgets: Iterable[Widget], layout: str) -> Container[Any]:
    container = Container(widgets=list(widgets), layout=layout, labels=False)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def single_shot(parent: QObject, action: Callable[[], None]) -> QTimer:
    """Return a timer that calls `action` once for each time it is started."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
