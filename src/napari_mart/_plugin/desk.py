"""One object or scan with all that belongs to it, so that nothing can pass over to another."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from .. import phantoms
from .._arguments import Array
from .._errors import InputError
from ..geometry.lines import Lines
from ..repairs.request import REPAIRS
from ..solvers.methods import TOLERANT_METHODS
from .fitting import NAMES, NUMBERS
from .form import Changes, Form
from .inputs import image_input, plane_of, resampled, support_input, values_of
from .pictures import Picture
from .placement import Placement
from .recipe import call, given, snapshot
from .runs import Frame, ImageRun, Run, StackRun, Task
from .tasks import explain

# Each can be told from the others, and from the background, in the dark and the light theme.
COLOURS = ("#3d8fe6", "#e67e22", "#27a567", "#c45ec9", "#d9534f", "#12a5c4", "#a89a1e", "#8f7ae5")

Lister = Callable[[dict[str, Any], tuple[type[Layer], ...]], dict[str, Any]]
"""Adds the user's layers of some kinds to the fixed options of a choice."""


class Curves(NamedTuple):
    """How a run converged."""

    label: str
    colour: str
    values: dict[str, Array]
    key: tuple[int, int] = (-1, 0)  # the run's number, and the iteration or slice that was kept


class StackPart(NamedTuple):
    """The slices that a run takes, and how many the scan has."""

    slices: int | slice
    total: int


class Desk(Form, ABC):
    """The settings, the run, its latest `frame`, and the runs that were `kept`."""

    reading = False
    """Whether its data has yet to be looked at, so that nothing can run."""

    def __init__(self, viewer: ViewerModel, with_layers: Lister) -> None:
        self._viewer, self._with_layers = viewer, with_layers
        super().__init__()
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
        self.frame: Frame | None = None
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

    @property
    @abstractmethod
    def solid(self) -> bool:
        """Whether one image is a volume."""

    @abstractmethod
    def place(self) -> Placement:
        """Return where one image lies."""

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

    @property
    def method(self) -> str:
        """The solver's name."""
        return self.ticked("method")[0]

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

    def put(self, name: str, value: Any) -> None:
        if name.startswith("repair"):  # the ticks on display become the user's own
            shown = self._repairs() if name != "repair" else ()
            self.values |= {f"repair:{one}": one in shown for one in REPAIRS} | {"repair": False}
        super().put(name, value)

    def changes(self) -> Changes:
        tolerant, made = self.method in TOLERANT_METHODS, self._repairs()
        result = self.frame and self.frame.result
        priors = {"uniform": None} | phantom_options(3 if self.solid else 2)
        changes: Changes = {name: {"enabled": False} for name in self._moot()}
        changes |= {
            "prior": {"options": self._with_layers(priors, (Image, Labels))},
            "support": {
                "options": self._with_layers({**self.CONTROLS["support"].options}, (Labels, Shapes))
            },
            **{
                f"paint:{role}": {"enabled": not self.solid}
                for role in ("object", "prior", "support")
            },
        }
        changes["refine"] = {} if tolerant else {"enabled": False, "value": None}
        if result and self.method != "newton-cg" and result.settings.get("method") == self.method:
            changes["omega"] = {"text": f"safe value: {np.mean(result.settings['omega']):.3g}"}
        for name in REPAIRS:
            shown = name in made or not self.values["repair"]
            changes[f"repair:{name}"] = {"value": name in made, "visible": shown}
        return changes

    def _repairs(self) -> list[str]:
        """Return those that are asked for, or else those that were found."""
        if not self.values["repair"]:
            return self.ticked("repair")
        frame = self.frame
        found = frame and frame.result and "repair" not in frame.run.task.recipe.settings
        return [*frame.result.repairs] if frame and frame.result and found else []

    def _moot(self) -> set[str]:
        """Return the settings that do not apply beside the others."""
        tolerant = self.method in TOLERANT_METHODS
        refine = self.values["refine"] if tolerant else None
        applies = {
            "noise": tolerant,
            "upper": tolerant,
            "refine": tolerant,
            "omega": self.method != "newton-cg",
            "strength": refine not in (None, "auto"),
            "couple": refine is not None and not self.solid,
            "prior_scale": self.values["prior"] is not None,
        }
        return {name for name, does in applies.items() if not does}

    def _settings(self, part: StackPart | None = None) -> dict[str, Any]:
        """Return keywords of `reconstruct`, for a single image or for a `part` of a stack."""
        values, support = self.values, self.values["support"]
        if isinstance(support, Layer):
            support = support_input(support, self.place(), self._viewer, all_planes=bool(part))
        settings = {
            "method": self.method,
            "refine": values["refine"],
            "prior": self._prior(part),
            "support": support,
            "repair": None if values["repair"] else self.ticked("repair") or False,
            "model": None if values["model"] == "auto" else values["model"],
            "couple": values["couple"] if part and isinstance(part.slices, slice) else None,
        } | {name: self.setting(name) for name in NUMBERS}
        moot = self._moot()
        return given({name: value for name, value in settings.items() if name not in moot})

    def _prior(self, part: StackPart | None) -> Any:
        prior = self.values["prior"]
        if not isinstance(prior, Layer):
            named = prior in phantom_options(2 + self.solid).values()
            return call("nm.phantoms.load", prior, size=self.place().shape[0]) if named else prior
        values, place = values_of(prior), self.place()
        if self.solid:
            return image_input("prior", prior, snapshot(np.asarray(values)))
        if part is None or values.ndim != 3:
            image = plane_of(prior, self._viewer)
            if image.shape != place.shape and Placement.of_layer(prior).covers_the_same(place):
                image = resampled(image, prior, place)
            return image_input("prior", prior, image)
        if len(values) != part.total:  # nothing tells which of the scan's slices these are
            raise InputError(
                f"“{prior.name}” has {len(values)} slices and the scan has {part.total}. A prior "
                "must be one image, or have one for each slice."
            )
        return image_input("prior", prior, snapshot(np.asarray(values[part.slices])))


@functools.cache
def phantom_options(ndim: int) -> dict[str, str]:
    """Return the phantoms of so many axes as a list shows them, with the best known first."""
    names = sorted(phantoms.names(ndim), key=lambda name: name != "shepp-logan")
    return {f"{'Phantom' if ndim == 2 else 'Solid'}: {name}": name for name in names}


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
