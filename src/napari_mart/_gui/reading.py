"""The keywords of `read_scan`, as controls."""

from typing import Any

from magicgui.widgets import CheckBox, SpinBox, Widget

from ..geometry.base import Geometry
from ..geometry.fan import FanBeam
from ..io.exposure import KINDS
from ..io.units import ANGLE_UNITS
from .controls import Entry, Fold, Form, choice, row
from .recipe import given

READING = {
    "background": ("Background", "none", "background: a level to subtract, or auto."),
    "beam_hardening": ("Hardening", "none", "beam_hardening: an exponent, such as 1.15."),
    "crop": ("Crop", "START:STOP", "crop: the detector columns to keep."),
    "flats": ("Flats", "the file's", "flats: a file of the open beam, or its level."),
    "darks": ("Darks", "the file's", "darks: a file taken without beam, or its level."),
    "axes": ("Axes", "views,slices,bins", "axes: their order in the file."),
    "dataset": ("Data set", "auto", "dataset: which array of the file to read."),
}
_EITHER = {"auto": None, "yes": True, "no": False}
CHOICES: dict[str, tuple[str, dict[str, Any], str]] = {
    "tilt_axis": (
        "Tilt axis",
        {"auto": None, "vertical": "vertical", "horizontal": "horizontal"},
        "tilt_axis: how the rotation axis lies in each view.",
    ),
    "angle_unit": (
        "Angle unit",
        {"auto": None} | {unit: unit for unit in ANGLE_UNITS},
        "angle_unit: that of the angles, whatever a file says.",
    ),
    "header": ("Header", _EITHER, "header: whether a table's first row holds headings."),
    "labels": ("Labels", _EITHER, "labels: whether a table's first column holds labels."),
}
_BEAM = {
    "source_to_axis": ("Source", "distance to the axis", "From the source to the rotation axis."),
    "axis_to_detector": ("Detector", "distance from the axis", "From the axis to the detector."),
    "bin_size": ("Bin size", "auto", "The width of a detector pixel."),
    "pixel_size": ("Pixel size", "auto", "The width of an image pixel."),
    "unit": ("Unit", "such as mm", "The unit of these lengths."),
}
_TEXT = ("crop", "axes", "dataset", "unit")
_FAN = ("source_to_axis", "axis_to_detector")


class ReadingForm(Form):
    """How a file is read, and the beam that made it. What is left empty comes from the file.

    The rows of `selection` head the second fold.
    """

    def __init__(self, *selection: Widget) -> None:
        super().__init__()
        self.kind = choice({kind: kind for kind in ("auto", *KINDS)}, "kind: what the file holds.")
        self.binning = SpinBox(value=1, min=1, max=32, tooltip="binning: bins averaged into one.")
        self.binning.native.setKeyboardTracking(False)
        self.invert = CheckBox(text="Invert", tooltip="invert: for an object of negative contrast.")
        self.choices = {name: choice(items, tip) for name, (_, items, tip) in CHOICES.items()}
        self.beam = choice(
            {"parallel": False, "fan": True}, "Parallel rays, or a fan from a point source."
        )
        self.entries = {
            name: Entry(placeholder, tooltip, numeric=name not in _TEXT)
            for name, (_, placeholder, tooltip) in (READING | _BEAM).items()
        }
        reading, beam = (
            [row(label, self.entries[name]) for name, (label, *_) in table.items()]
            for table in (READING, _BEAM)
        )
        first = [*selection, row("Kind", self.kind), row("Binning", self.binning, self.invert)]
        self.folds = [
            Fold(
                "Beam and sizes", "Parallel or fan beam; lengths.", [row("Beam", self.beam), *beam]
            ),
            Fold(
                "Reading",
                "Which part of the scan is read, and how its values become line integrals.",
                [
                    *first,
                    *reading,
                    *(row(CHOICES[name][0], box) for name, box in self.choices.items()),
                ],
            ),
        ]
        self.watch(
            self.kind, self.binning, self.invert, *self.choices.values(), *self.entries.values()
        )
        self.watch(self.beam, then=self._adapt)
        self._adapt()

    def options(self) -> dict[str, Any]:
        """Return the keywords that differ from their defaults."""
        options = {name: entry.setting for name, entry in self.entries.items()}
        options |= {name: box.value for name, box in self.choices.items()}
        return given(
            options
            | {
                "kind": None if self.kind.value == "auto" else self.kind.value,
                "binning": None if self.binning.value == 1 else self.binning.value,
                "invert": self.invert.value or None,
            }
        )

    @property
    def lacks_distances(self) -> bool:
        """Whether the user has chosen a fan, and has yet to say where source and detector are."""
        missing = any(self.entries[name].setting is None for name in _FAN)
        return bool(self.beam.value and self.beam.enabled and missing)

    def reset(self, options: dict[str, Any]) -> None:
        """Show the `options` that another scan was opened with."""
        self.blockSignals(True)
        self.kind.value = options.get("kind", "auto")
        for name, box in self.choices.items():
            box.value = options.get(name)
        self.binning.value, self.invert.value = options.get("binning", 1), "invert" in options
        self.beam.value, self.beam.enabled = "source_to_axis" in options, True
        for name, entry in self.entries.items():
            entry.value = str(options.get(name, ""))
        self.blockSignals(False)
        self.describe(None)

    def describe(self, geometry: Geometry | None) -> None:
        """Show what the file states, greyed, in the boxes that are empty."""
        if isinstance(geometry, FanBeam) and self.entries["source_to_axis"].setting is None:
            self.blockSignals(True)
            self.beam.value, self.beam.enabled = True, False
            self.blockSignals(False)
        for name, (_, placeholder, _) in _BEAM.items():
            value = getattr(geometry, name, None)
            if isinstance(value, float):  # the boxes take sizes before binning
                value = f"{value / (1 if name in _FAN else self.binning.value):.6g}"
            self.entries[name].native.setPlaceholderText(value or placeholder)

    def _adapt(self) -> None:
        for name in _FAN:
            self.entries[name].enabled = self.beam.value
        self.changed.emit()
