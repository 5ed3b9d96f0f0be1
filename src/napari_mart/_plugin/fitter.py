"""From the controls that both tabs share to the keywords of `reconstruct`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes

from .. import phantoms
from .._errors import InputError
from ..repairs.request import REPAIRS
from ..solvers.methods import TOLERANT_METHODS
from .fitting import NUMBERS
from .form import Changes, Form
from .inputs import image_input, plane_of, resampled, support_input, values_of
from .placement import Placement
from .recipe import call, given, snapshot
from .runs import Frame

Lister = Callable[[dict[str, Any], tuple[type[Layer], ...]], dict[str, Any]]
"""Adds the user's layers of some kinds to the fixed options of a choice."""


class StackPart(NamedTuple):
    """The slices that a run takes, and how many the scan has."""

    slices: int | slice
    total: int


class Fitter(Form, ABC):
    """The solver, the prior, the support and the repairs, and the last `frame` that they gave."""

    frame: Frame | None

    def __init__(self, viewer: ViewerModel, with_layers: Lister) -> None:
        self._viewer, self._with_layers = viewer, with_layers
        super().__init__()

    @property
    @abstractmethod
    def solid(self) -> bool:
        """Whether one image is a volume."""

    @abstractmethod
    def place(self) -> Placement:
        """Return where one image lies."""

    @property
    def method(self) -> str:
        """The solver's name."""
        return self.ticked("method")[0]

    def put(self, name: str, value: Any) -> None:
        if name.startswith("repair"):  # the ticks on display become the user's own
            shown = self._repairs() if name != "repair" else ()
            self.values |= {f"repair:{one}": one in shown for one in REPAIRS} | {"repair": False}
        super().put(name, value)

    def changes(self) -> Changes:
        tolerant, made = self.method in TOLERANT_METHODS, self._repairs()
        frame = self.frame
        used = frame.result.settings.get("method") if frame and frame.result else None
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
        if frame and used == self.method != "newton-cg":
            changes["omega"] = {"text": f"safe value: {frame.omega:.3g}"}
        for name in REPAIRS:
            shown = name in made or not self.values["repair"]
            changes[f"repair:{name}"] = {"value": name in made, "visible": shown}
        return changes

    def _repairs(self) -> list[str]:
        """Return those that are asked for, or else those that were found."""
        if not self.values["repair"]:
            return self.ticked("repair")
        frame = self.frame
        if frame and frame.result and "repair" not in frame.run.task.recipe.settings:
            return [*frame.result.repairs]
        return []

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


def phantom_options(ndim: int) -> dict[str, str]:
    """Return the phantoms of so many axes as a list shows them, with the best known first."""
    names = sorted(phantoms.names(ndim), key=lambda name: name != "shepp-logan")
    return {f"{'Phantom' if ndim == 2 else 'Solid'}: {name}": name for name in names}
