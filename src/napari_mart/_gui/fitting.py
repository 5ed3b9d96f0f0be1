"""The controls that both tabs share: how to fit, and what else to show."""

from typing import Any, NamedTuple

import napari
import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels, Layer, Shapes
from qtpy.QtWidgets import QWidget

from .. import phantoms
from .._arguments import Array
from .._errors import InputError
from ..solvers.methods import METHODS, TOLERANT_METHODS
from ..tomography.settings import MODELS, REFINEMENTS
from .controls import Entry, Fold, Form, LayerChoice, choice, column, row
from .explore import phantom_entries
from .inputs import image_input, plane_of, support_input, values_of
from .painting import PaintButton, Template
from .pictures import CHANGE, FBP, SPREAD
from .placement import Placement
from .recipe import call, given

_NUMBERS = {
    "omega": ("ω", "safe value", "The relaxation: below 2, or auto to tune it during the run."),
    "noise": ("Noise level", "auto", "The data's standard deviation. 0 demands an exact fit."),
    "upper": ("Upper bound", "none", "The highest value that a pixel can have."),
    "strength": ("Strength", "auto", "How strongly smooth or edges acts."),
    "tol": ("Tolerance", "auto", "The relative residual to stop at."),
    "max_iter": ("Iterations", "auto", "The most iterations to take."),
}
_EXTRAS = {
    CHANGE: "The reconstruction minus the prior.",
    SPREAD: "The error that each pixel is expected to have. It needs a refinement.",
    FBP: "The classical method on the same views, for comparison.",
}


class StackPart(NamedTuple):
    """The slices that a run takes, and how many the scan has."""

    slices: int | slice
    total: int


class FitForm(Form):
    """The solver, the prior and the support. `template` gives a picture to start painting from."""

    def __init__(self, viewer: napari.Viewer, template: Template) -> None:
        super().__init__()
        self._viewer, self._template = viewer, template
        self.method = choice(
            {name: name for name in METHODS},
            "mart and newton-cg allow for noise. The others solve the exact problem.",
        )
        self.refine = choice(
            {f"refine: {name or 'none'}": name for name in REFINEMENTS},
            "None is pure maximum entropy. The others favour smooth objects or sharp edges.",
        )
        self.model = choice(
            {name: name for name in MODELS}, "zero-one rays are fastest; strip weighs by area."
        )
        self.prior = LayerChoice(
            viewer,
            {"uniform": None} | phantom_entries(),
            (Image, Labels),
            "What the image should resemble where the views say nothing.",
        )
        self.support = LayerChoice(
            viewer,
            {"auto": None, "all pixels": "all"},
            (Labels, Shapes),
            "Where the object may be: a Labels or Shapes layer. auto is what every view sees.",
        )
        self.paint_prior = PaintButton(viewer, self.prior, "prior", self._prior_template)
        self.paint_support = PaintButton(viewer, self.support, "support", template)
        self.entries = {name: Entry(*texts) for name, (_, *texts) in _NUMBERS.items()}
        self._common = column(
            row("Solver", self.method, self.refine),
            row("Prior", self.prior.box, self.paint_prior.button),
            row("Support", self.support.box, self.paint_support.button),
        )
        self.common: QWidget = self._common.native
        rows = [row(label, self.entries[name]) for name, (label, *_) in _NUMBERS.items()]
        self.repair = CheckBox(
            value=True, text="Repair faults", tooltip="Undo the faults that the data clearly show."
        )
        rows += [row("Ray model", self.model), row("", self.repair)]
        self.folds = [Fold("ω, noise level and limits", "The solver's other settings.", rows)]
        self.watch(self.method, self.refine, then=self._adapt)
        self.watch(self.model, self.repair, self.prior, self.support, *self.entries.values())
        self._adapt()

    def settings(self, place: Placement, part: StackPart | None) -> dict[str, Any]:
        """Return keywords of `reconstruct`, for a single image or for a `part` of a stack."""
        support = self.support.value
        if isinstance(support, Layer):
            support = support_input(support, place, self._viewer, all_planes=part is not None)
        settings = {
            "method": self.method.value,
            "refine": self.refine.value if self.refine.enabled else None,
            "prior": self._prior(place, part),
            "support": support,
            "repair": None if self.repair.value else False,
            "model": None if self.model.value == "auto" else self.model.value,
        }
        return given(settings | {name: entry.setting for name, entry in self.entries.items()})

    def _prior(self, place: Placement, part: StackPart | None) -> Any:
        prior = self.prior.value
        if not isinstance(prior, Layer):
            return prior and call("nm.phantoms.load", prior, size=place.shape[0])
        if part is None or prior.ndim != 3:
            return image_input("prior", prior, plane_of(prior, self._viewer))
        values = values_of(prior)
        if len(values) != part.total:  # nothing tells which of the scan's slices these are
            raise InputError(
                f"“{prior.name}” has {len(values)} slices and the scan has {part.total}. A prior "
                "must be one image, or have one for each slice."
            )
        return image_input("prior", prior, np.array(values[part.slices]))

    def _adapt(self) -> None:
        tolerant = self.method.value in TOLERANT_METHODS
        self.refine.enabled = self.entries["noise"].enabled = tolerant
        self.entries["upper"].enabled = tolerant
        self.entries["omega"].enabled = self.method.value != "newton-cg"
        self.entries["strength"].enabled = tolerant and self.refine.value not in (None, "auto")
        self.changed.emit()

    def _prior_template(self) -> tuple[Array, Placement]:
        prior = self.prior.value
        if isinstance(prior, Layer):
            return plane_of(prior, self._viewer), Placement.of_layer(prior)
        image, place = self._template()
        return (image if prior is None else phantoms.load(prior, len(image))), place


class ExtrasForm(Form):
    """The pictures that are made on request."""

    def __init__(self) -> None:
        super().__init__()
        self.boxes = {name: CheckBox(text=name, tooltip=tip) for name, tip in _EXTRAS.items()}
        self.folds = [Fold("More pictures", ", ".join(_EXTRAS) + ".", self.boxes.values())]
        self.watch(*self.boxes.values())

    def wanted(self) -> frozenset[str]:
        """Return the names of those that are ticked."""
        return frozenset(name for name, box in self.boxes.items() if box.value)
