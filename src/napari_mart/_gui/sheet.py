"""Controls in rows and folds, as a model declares them."""

import functools
import html
from collections.abc import Callable, Mapping
from typing import Any

from qtpy.QtWidgets import QLabel, QToolButton, QWidget

from .._plugin.form import Control
from .controls import WIDGETS, Entry, column, line

_TITLE_WIDTH = 76


class Fold(QWidget):
    """Rows that are put away under a heading, which counts those that the user has set."""

    def __init__(self, title: str) -> None:
        super().__init__()
        self._title, self._changed = title, 0
        self.heading, self.content = QToolButton(), QWidget()
        self.heading.setCheckable(True)
        self.heading.setToolTip("Show or hide these settings.")
        self.heading.setStyleSheet("QToolButton { background: transparent; padding: 0; }")
        self.heading.toggled.connect(lambda: self.display(self._changed))
        column(self.content)
        column(self, self.heading, self.content)

    def display(self, changed: int) -> None:
        """Show the heading, for so many settings that have `changed`."""
        self._changed, unfolded = changed, self.heading.isChecked()
        count = f"  ({changed} set)" if changed else ""
        self.heading.setText(f"{'▾' if unfolded else '▸'} {self._title}{count}")
        self.content.setVisible(unfolded)


class Sheet(QWidget):
    """Some controls in rows and folds, as they are declared."""

    def __init__(self, controls: Mapping[str, Control], send: Callable[[str, Any], None]) -> None:
        super().__init__()
        self.widgets: dict[str, Any] = {}
        self.folds: dict[str, Fold] = {}
        self._declared, self._send = controls, send
        self._shown: dict[str, Control] = {}
        self._titles: dict[str, QLabel] = {}
        self._rows: list[tuple[QWidget, list[str]]] = []
        column(self)
        for name, control in controls.items():
            begins = not self._rows or (control.title is not None and not control.beside)
            row, names = self._begin_row(control.fold) if begins else self._rows[-1]
            self.widgets[name] = WIDGETS[control.kind](control, functools.partial(self._use, name))
            self.widgets[name].setObjectName(name)
            parts = [self.widgets[name]]
            if control.title:
                self._titles[name] = title = QLabel()
                title.setFixedWidth(_TITLE_WIDTH) if begins else title.setIndent(8)
                parts.insert(0, title)
            for part in parts:
                part.setToolTip(f"<p>{html.escape(control.tip)}</p>")  # as markup, so that it wraps
                row.layout().addWidget(part)
            names.append(name)

    def display(self, controls: Mapping[str, Control]) -> None:
        """Show the `controls`. Any that are not among them are hidden."""
        new = {
            name: controls.get(name, one._replace(visible=False))
            for name, one in self._declared.items()
        }
        changed = [name for name, control in new.items() if control != self._shown.get(name)]
        self._shown = new
        for name in changed:
            widget, control = self.widgets[name], new[name]
            widget.blockSignals(True)
            widget.setEnabled(control.enabled)
            widget.setVisible(control.visible)
            if control.visible:
                widget.display(control)
            widget.blockSignals(False)
            if title := self._titles.get(name):
                title.setText(control.title)
                title.setVisible(control.visible or not control.beside)
        for row, names in self._rows if changed else ():
            row.setVisible(any(new[name].visible for name in names))
        for heading, fold in self.folds.items() if changed else ():
            own = {name: one for name, one in new.items() if one.fold == heading and one.visible}
            fold.setVisible(bool(own))
            fold.display(sum(_is_set(one, self._declared[name]) for name, one in own.items()))

    def drop_typing(self) -> None:
        """Forget what is half typed, since it was meant for another scan."""
        self._shown = {}
        for entry in self.findChildren(Entry):
            entry.setModified(False)

    def _use(self, name: str, value: Any) -> None:
        self._shown.pop(name, None)  # so that it shows the model's value again, if that stays
        self._send(name, value)

    def _begin_row(self, fold: str) -> tuple[QWidget, list[str]]:
        if fold and fold not in self.folds:
            self.folds[fold] = Fold(fold)
            self.layout().addWidget(self.folds[fold])
        line(row := QWidget())
        (self.folds[fold].content if fold else self).layout().addWidget(row)
        self._rows.append((row, []))
        return self._rows[-1]


def _is_set(control: Control, declared: Control) -> bool:
    return control.enabled and control.value != declared.value
