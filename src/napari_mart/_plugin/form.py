"""Controls and messages as plain data, and the base of the models that widgets display."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, NamedTuple

from napari.components import ViewerModel

from .._errors import InputError
from .tasks import Loop, Runner, explain

Changes = dict[str, dict[str, Any]]
"""For some controls by name, the fields in which they now differ from their declaration."""


class Control(NamedTuple):
    """Something that a user can set or press.

    One with a `title` begins a row, unless it stands `beside` the one before, as all others do.
    Ticks and radio buttons that belong together are named ``group:member``.
    """

    kind: str  # slider, spin, entry, choice, tabs, tick, radio, button, open or save
    tip: str
    title: str | None = None
    value: Any = None  # of a button that asks for a file, where its dialog starts
    text: str = ""  # on a button or beside a tick, or greyed in an entry that is empty
    options: Mapping[str, Any] = {}  # a choice's values by name, or a dialog's suffixes
    limits: tuple[float, float, float] = (0, 0, 1)  # the least, the most and the step
    fold: str = ""  # the heading that it is put away under
    beside: bool = False
    colour: str = ""
    enabled: bool = True
    visible: bool = True


def slider(title: str, value: float, limits: tuple[float, float, float], tip: str) -> Control:
    """Declare a number that can be dragged or typed."""
    return Control("slider", tip, title, value, limits=limits)


def entry(title: str, empty: str, tip: str, value: str = "") -> Control:
    """Declare a line of text, and what it means if it is left `empty`."""
    return Control("entry", tip, title, value, empty)


def choice(title: str, options: Mapping[str, Any], tip: str) -> Control:
    """Declare a list, of which the first is chosen."""
    return Control("choice", tip, title, next(iter(options.values())), options=options)


def tick(text: str, tip: str, value: bool = False, title: str | None = None) -> Control:
    """Declare a tick box."""
    return Control("tick", tip, title, value, text)


def button(text: str, tip: str, title: str | None = None, kind: str = "button") -> Control:
    """Declare a button. One of the `kind` open or save asks for a file."""
    return Control(kind, tip, title, text=text)


HELP = button("Help", "What to do here, in short.")


def beside(control: Control) -> Control:
    """Put a `control` and its title into the row of the one before."""
    return control._replace(beside=True)


def folded(heading: str, controls: dict[str, Control]) -> dict[str, Control]:
    """Put some `controls` away under a `heading`."""
    return {name: control._replace(fold=heading) for name, control in controls.items()}


def in_rows(
    group: str, members: dict[str, Control], width: int, title: str = ""
) -> dict[str, Control]:
    """Name the `members` of a `group`, and set so many in a row."""
    return {
        f"{group}:{name}": control._replace(
            title=None if k % width else " " if k and title else title
        )
        for k, (name, control) in enumerate(members.items())
    }


def by_name(fixed: Mapping[str, Any], named: Iterable[Any]) -> dict[str, Any]:
    """Return the `fixed` options of a choice, and then some things that have a name."""
    options = dict(fixed)
    for one in named:
        name = one.name
        while name in options:
            name += " "
        options[name] = one
    return options


class Form:
    """The `values` of some controls."""

    CONTROLS: ClassVar[dict[str, Control]] = {}

    def __init__(self) -> None:
        self.values = self.defaults()

    def defaults(self) -> dict[str, Any]:
        """Return the values to begin with."""
        return {name: control.value for name, control in self.CONTROLS.items()}

    def changes(self) -> Changes:
        """Return what the present state makes of the controls."""
        return {}

    def controls(self) -> dict[str, Control]:
        """Return all controls as they are to be shown."""
        changes = self.changes()
        return {
            name: control._replace(**{"value": self.values[name]} | changes.get(name, {}))
            for name, control in self.CONTROLS.items()
        }

    def put(self, name: str, value: Any) -> None:
        """Take a value from the user."""
        if (kind := self.CONTROLS[name].kind) in ("slider", "spin"):
            value = _within(self.controls()[name], value)
        elif kind == "radio":
            group = name.partition(":")[0]
            self.values |= {f"{group}:{member}": False for member in self.ticked(group)}
        self.values[name] = value

    def ticked(self, group: str) -> list[str]:
        """Return the members of a `group` that are."""
        named = (name.partition(":") for name, value in self.values.items() if value is True)
        return [member for own, _, member in named if own == group]

    def setting(self, name: str) -> float | str | None:
        """Return the number or the word in an entry, or None if it is empty."""
        text: str = self.values[name].strip()
        for kind in (int, float):
            try:
                return kind(text)
            except ValueError:
                continue
        return text or None


def _within(control: Control, value: Any) -> float:
    """Return a `value` that may have been typed. One that is out of range is never bent to fit."""
    least, most, step = control.limits
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except ValueError:
        number = float("nan")
    if not least <= number <= most or (step == 1 and number % 1):
        kind = "whole number" if step == 1 else "number"
        raise InputError(
            f"{control.title} takes a {kind} from {least:g} to {most:g}, not {value!r}. It has "
            "kept its value."
        )
    return int(number) if step == 1 else number


class Report(NamedTuple):
    """All that a widget has to say."""

    status: str = ""
    score: str = ""
    notes: tuple[str, ...] = ()
    problem: str = ""
    progress: float | None = None  # the share that is done, while work is under way


class Model(Form, ABC):
    """All that one widget knows. The widget calls `set`, and shows `controls` and `report`."""

    def __init__(self, viewer: ViewerModel, loop: Loop) -> None:
        super().__init__()
        self.viewer = viewer
        for change in ("inserted", "removed", "renamed"):
            # napari holds a method weakly. This way the model lives as long as the viewer.
            getattr(viewer.layers.events, change).connect(lambda: self._layers_changed())
        self.listeners: list[Callable[[], None]] = []
        self.is_open = False
        self._loop, self._worker = loop, Runner(loop)
        self._problem = self._notice = ""  # about what the user did last

    @property
    def idle(self) -> bool:
        """Whether nothing is under way, or about to be."""
        return not self._worker.busy

    @abstractmethod
    def report(self) -> Report:
        """Return what there is to say now."""

    @abstractmethod
    def _take(self, name: str, value: Any) -> None:
        """Act on a control."""

    def _layers_changed(self) -> None:
        """Note that the viewer's list of layers has."""

    def set(self, name: str, value: Any = True) -> None:
        """Set or press a control. One that is no longer on offer does nothing."""
        control = self.controls().get(name)
        if control and control.enabled and control.visible:
            self._problem = self._notice = ""
            try:
                self._take(name, value)
            except Exception as error:
                self._problem = explain(error)
        self.publish()

    def _complain(self, problem: str) -> None:
        """Show the state at the end of a task, with its `problem` if it had one."""
        self._problem = problem or self._problem
        self.publish()

    def publish(self) -> None:
        """Have the present state shown."""
        for listener in [*self.listeners]:
            listener()

    def open(self) -> None:
        """Begin, or go on, as a widget appears."""
        self.is_open = True

    def close(self) -> None:
        """End any work, as the widget goes. Nothing is forgotten."""
        self.is_open = False
        self._worker.stop()
