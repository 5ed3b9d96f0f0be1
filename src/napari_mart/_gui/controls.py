"""Qt's widgets for a model's controls. Each shows a `Control`, and passes on what the user does."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QRadioButton,
    QSizePolicy,
    QSlider,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from .._plugin.form import Control

Send = Callable[[Any], None]


class Entry(QLineEdit):
    """A line of text, which counts once the user has finished typing something new."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self._send = send
        self.setMaxLength(2**24)  # Qt would cut a long list short, in silence
        self.editingFinished.connect(self._finished)

    def display(self, control: Control) -> None:
        self.setPlaceholderText(control.text)
        if not self.isModified() and self.text() != control.value:
            self.setText(control.value)

    def _finished(self) -> None:
        if self.isModified():
            self.setModified(False)
            self._send(self.text())


class Readout(Entry):
    """The number beside a slider. Nothing is clamped while one types, so 90 stays 90."""

    def focusInEvent(self, event: QEvent) -> None:
        """Select the number, so that typing replaces it."""
        super().focusInEvent(event)
        QTimer.singleShot(0, self._select)

    def _select(self) -> None:
        if not self.isModified():
            self.selectAll()


class Slider(QWidget):
    """A number to drag or to type."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self.slider, self.readout = QSlider(Qt.Orientation.Horizontal), Readout(control, send)
        self.readout.setFixedWidth(48)
        self.readout.setAlignment(Qt.AlignmentFlag.AlignRight)
        self.slider.setMinimumWidth(50)
        step = control.limits[2]
        self.slider.valueChanged.connect(lambda ticks: send(round(ticks * step, 6)))
        line(self, self.slider, self.readout)

    def display(self, control: Control) -> None:
        least, most, step = control.limits
        self.slider.blockSignals(True)
        self.slider.setRange(round(least / step), round(most / step))
        self.slider.setValue(round(control.value / step))
        self.slider.blockSignals(False)
        self.readout.display(control._replace(value=f"{control.value:g}"))


class Spin(QDoubleSpinBox):
    """A number to nudge."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self.setKeyboardTracking(False)
        self.setDecimals(0 if control.limits[2] == 1 else 2)
        self.setRange(*control.limits[:2])
        self.setSingleStep(control.limits[2])
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.valueChanged.connect(send)

    def display(self, control: Control) -> None:
        if control.value is not None and round(control.value, 2) != self.value():
            self.setValue(control.value)


class Choice(QComboBox):
    """A list of values by name. Its longest name does not set the panel's width."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self._options: Mapping[str, Any] = {}
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.currentIndexChanged.connect(lambda index: send([*self._options.values()][index]))

    def display(self, control: Control) -> None:
        if [*control.options] != [*self._options]:
            self.clear()
            self.addItems([*control.options])
        self._options, values = control.options, [*control.options.values()]
        self.setCurrentIndex(values.index(control.value) if control.value in values else -1)


class Tabs(QTabBar):
    """A choice between pages."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self.setDrawBase(False)
        self.setStyleSheet("QTabBar::tab { height: 18px; }")
        for name in control.options:
            self.addTab(name)
        self.currentChanged.connect(lambda index: send([*control.options.values()][index]))

    def display(self, control: Control) -> None:
        self.setCurrentIndex([*control.options.values()].index(control.value))


class Tick(QCheckBox):
    """A tick box, with a swatch if it has a colour."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__(control.text)
        if control.colour:
            (swatch := QPixmap(10, 10)).fill(QColor(control.colour))
            self.setIcon(QIcon(swatch))
            self.setIconSize(QSize(10, 10))
        self.toggled.connect(send)

    def display(self, control: Control) -> None:
        self.setChecked(control.value)


class Radio(QRadioButton):
    """One of a group, which the model keeps exclusive."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__(control.text)
        self.setAutoExclusive(False)
        self.toggled.connect(lambda: send(True))

    def display(self, control: Control) -> None:
        self.setChecked(control.value)


class Button(QPushButton):
    """A button, which may ask for a file first."""

    def __init__(self, control: Control, send: Send) -> None:
        super().__init__()
        self._control, self._send = control, send
        self.clicked.connect(self._pressed)

    def display(self, control: Control) -> None:
        self._control = control
        self.setText(control.text)

    def _pressed(self) -> None:
        control = self._control
        title, start = control.tip.partition(",")[0].rstrip("."), str(control.value or "")
        if control.kind == "button":
            self._send(True)
        elif control.kind == "open":
            if name := QFileDialog.getOpenFileName(self, title, start)[0]:
                self._send(name)
        else:
            name, chosen = QFileDialog.getSaveFileName(
                self, title, start, ";;".join(control.options)
            )
            if name:
                self._send(
                    (name, control.options.get(chosen, next(iter(control.options.values()))))
                )


WIDGETS: dict[str, Any] = {
    "entry": Entry, "slider": Slider, "spin": Spin, "choice": Choice, "tabs": Tabs, "tick": Tick,
    "radio": Radio, "button": Button, "open": Button, "save": Button,
}  # fmt: skip


def column(parent: QWidget, *widgets: QWidget) -> QVBoxLayout:
    """Lay `widgets` out in `parent`, one above the other."""
    return _lay_out(QVBoxLayout(parent), widgets, 3)


def line(parent: QWidget, *widgets: QWidget) -> QHBoxLayout:
    """Lay `widgets` out in `parent`, side by side."""
    return _lay_out(QHBoxLayout(parent), widgets, 4)


def _lay_out(layout: Any, widgets: Iterable[QWidget], spacing: int) -> Any:
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(spacing)
    for widget in widgets:
        layout.addWidget(widget)
    return layout


def plain_label() -> QLabel:
    """Return a label that wraps, and never takes a layer's name for markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return label


def single_shot(parent: QWidget, action: Callable[[], None]) -> QTimer:
    """Return a timer that calls `action` once for each time it is started."""
    timer = QTimer(parent)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer
