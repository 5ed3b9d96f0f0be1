"""One object or scan with all that belongs to it, so that nothing can pass over to another."""

from abc import abstractmethod
from pathlib import Path
from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Layer

from .. import phantoms
from .._arguments import Array
from .._errors import InputError
from ..geometry.lines import Lines
from .fitter import Fitter, Lister, phantom_options
from .fitting import NAMES, NUMBERS
from .inputs import plane_of
from .pictures import Picture
from .placement import Placement
from .runs import Frame, ImageRun, Run, StackRun, Task
from .tasks import explain

# Each can be told from the others, and from the background, in the dark and the light theme.
COLOURS = ("#3d8fe6", "#e67e22", "#27a567", "#c45ec9", "#d9534f", "#12a5c4", "#a89a1e", "#8f7ae5")


class Curves(NamedTuple):
    """How a run converged."""

    label: str
    colour: str
    values: dict[str, Array]
    key: tuple[int, int] = (-1, 0)  # the run's number, and the iteration or slice that was kept


class Desk(Fitter):
    """The settings, the run, its latest `frame`, and the runs that were `kept`."""

    reading = False
    """Whether its data has yet to be looked at, so that nothing can run."""

    def __init__(self, viewer: ViewerModel, with_layers: Lister) -> None:
        super().__init__(viewer, with_layers)
        self.clear()
        self.belongings: set[Layer] = set()  # the user's layers that it has had to do with
        self.turn = object()  # is another for each press that has given a frame
        self.queued = ""  # the button to act on as soon as that is possible, or "live"
        self.failure = ""  # of the last run
        self.kept: dict[Layer, Curves] = {}
        self.colour = COLOURS[0]
        self._tasks: dict[type[Run], Task | str] = {}

    def clear(self) -> None:
        """Do without the run and its frame, and any that is still on its way."""
        self.run: Run | None = None
        self.frame = None
        self.era = object()

    def reset(self) -> None:
        """Go back to the settings that it began with."""
        self.values = self.defaults()

    def verdict(self) -> str:
        """Say what else is known of the picture on display."""
        return ""

    @property
    @abstractmethod
    def name(self) -> str:
        """What to call its files."""

    @property
    @abstractmethod
    def hint(self) -> str:
        """What to say before the first run."""

    @abstractmethod
    def _describe(self, stack: bool) -> Task:
        """Return the task that the controls ask for."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What there is to say about the data, whatever the run."""
        return ()

    @property
    def summary(self) -> str:
        """What the data is, if the controls do not show that."""
        return ""

    @property
    def folder(self) -> Path | None:
        """Where its data came from."""
        return None

    @property
    def inputs(self) -> list[Layer]:
        """The user's layers that it reads."""
        return [value for value in self.values.values() if isinstance(value, Layer)]

    @property
    def pictures(self) -> list[Picture]:
        """What it shows."""
        return self.frame.gallery.pictures if self.frame else []

    def task(self, kind: type[Run] = ImageRun) -> Task | str:
        """Return what a run of this `kind` would do now, or why there can be none."""
        if kind not in self._tasks:
            try:
                self._tasks[kind] = self._describe(kind is StackRun)
            except Exception as error:
                self._tasks[kind] = explain(error)
        return self._tasks[kind]

    def reconsider(self) -> bool:
        """Read the controls and the layers again, and tell whether they ask for something else."""
        before, self._tasks = self._tasks.get(ImageRun), {}
        self.belongings.update(self.inputs)
        if changed := before != self.task():
            self.failure = ""
        return changed

    def is_current(self, run: Run | None) -> bool:
        """Tell whether `run` is what the controls ask for."""
        return run is not None and run.task == self.task(type(run))

    def forget(self, layer: Layer) -> bool:
        """Do without a `layer` that was deleted, and tell whether it was read."""
        self.kept.pop(layer, None)
        self.belongings.discard(layer)
        names = [name for name, value in self.values.items() if value is layer]
        self.values |= {name: self.defaults()[name] for name in names}
        return bool(names)

    def keep(self, layer: Layer, frame: Frame) -> None:
        """Hold on to the curves and the colour of a `frame`, whose picture is now this `layer`."""
        self.kept[layer] = Curves("", self.colour, frame.curves, (frame.run.number, frame.count))
        self.belongings.add(layer)
        taken = [one.colour for one in self.kept.values()]
        self.colour = min(COLOURS, key=taken.count)

    def curves(self) -> list[Curves]:
        """Return those of the runs that were kept, and of the present one unless it is of them."""
        curves = [one._replace(label=layer.name) for layer, one in self.kept.items()]
        if (frame := self.frame) and frame.curves and not self.is_kept:
            curves.append(
                Curves("now: " * bool(curves) + label_of(frame), self.colour, frame.curves)
            )
        return curves

    @property
    def is_kept(self) -> bool:
        """Whether the picture on display has been kept."""
        key = self.frame and (self.frame.run.number, self.frame.count)
        return any(one.key == key for one in self.kept.values())

    @property
    def has_a_volume_to_lose(self) -> bool:
        """Whether the picture is one that took long to make, and has not been kept."""
        frame = self.frame
        return bool(frame and frame.result and frame.is_volume and not self.is_kept)

    def reworded(self, warning: str) -> str:
        """Return a run's `warning` in the light of what is known here."""
        return warning

    def template(self, role: str) -> tuple[Array, Placement]:
        """Return the picture that painting on the object, the prior or the support starts from."""
        chosen = self.values[role]
        if isinstance(chosen, Image):
            return plane_of(chosen, self._viewer), Placement.of_layer(chosen)
        place = self.place()
        if chosen in phantom_options(2).values():
            return phantoms.load(chosen, place.shape[0]), place
        return self._likeness(place), place

    def _likeness(self, place: Placement) -> Array:
        """Return the best picture of the object that there is."""
        result = self.frame and self.frame.result
        if not result or result.image.shape != place.shape:
            raise InputError("Press Run first. Painting starts from the slice's preview.")
        return result.image


def label_of(frame: Frame) -> str:
    """Name a run by what sets it apart, as in "MART, 8 views, ω 1.5, prior"."""
    settings = frame.run.task.recipe.settings
    words = [NAMES.get(settings["method"], settings["method"])]
    if frame.result is not None:
        geometry = frame.result.geometry
        words.append(f"{geometry.n_views} {'chords' if isinstance(geometry, Lines) else 'views'}")
    if isinstance(frame.run, StackRun):
        words.insert(0, "Volume")
    for name, value in settings.items():
        if name in ("refine", "model"):
            words.append(value)
        elif name == "repair":
            words.append("+".join(value) if value else "no repairs")
        elif name in NUMBERS and isinstance(value, float | int):
            words.append(f"{'ω' if name == 'omega' else name} {value:.3g}")
        elif name == "prior":
            words.append(name)
    return ", ".join(words)
