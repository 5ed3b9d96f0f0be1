"""The keywords of `read_scan`, checked once."""

import dataclasses
from typing import Any

from .._arguments import choice, integer, number
from .._errors import InputError
from .exposure import KINDS
from .units import ANGLE_UNITS, angle_unit


@dataclasses.dataclass(frozen=True, kw_only=True)
class ScanOptions:
    """How to read a file. `read_scan` documents each field."""

    angles: Any = None
    kind: str = "auto"
    slices: Any = None
    views: Any = None
    angle_range: Any = None
    flats: Any = None
    darks: Any = None
    dataset: str | None = None
    axes: Any = None
    tilt_axis: str | None = None
    binning: int = 1
    crop: Any = None
    invert: bool = False
    background: float | str | None = None
    beam_hardening: float | None = None
    center: float | str | None = None
    pixel_size: float | None = None
    bin_size: float | None = None
    unit: str | None = None
    source_to_axis: float | None = None
    axis_to_detector: float | None = None
    beam: str = "auto"
    center_row: float | None = None
    angle_unit: str | None = None
    header: bool | None = None
    labels: bool | None = None

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("auto", *KINDS))
        choice("beam", self.beam, ("auto", "fan", "cone"))
        self._check_number("center_row")
        if isinstance(self.angle_unit, str):  # so that "rad" will do
            object.__setattr__(self, "angle_unit", angle_unit(self.angle_unit) or self.angle_unit)
        choice("angle_unit", self.angle_unit, (None, *ANGLE_UNITS))
        for name in ("header", "labels"):
            if getattr(self, name) not in (None, True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}.")
        choice("tilt_axis", self.tilt_axis, (None, "vertical", "horizontal"))
        object.__setattr__(self, "binning", integer("binning", self.binning))
        for name in ("beam_hardening", "pixel_size", "bin_size", "source_to_axis"):
            self._check_number(name, above=0)
        self._check_number("axis_to_detector", least=0)
        for name, words in (("background", ("auto", "edges")), ("center", ("auto",))):
            if not isinstance(value := getattr(self, name), str):
                self._check_number(name)
            elif value not in words:
                raise InputError(f"{name} must be a number or 'auto', not {value!r}.")
        if self.kind == "line-integrals" and not (self.flats is None and self.darks is None):
            raise InputError("flats and darks apply to counts, but kind is 'line-integrals'.")

    def _check_number(self, name: str, **limits: float) -> None:
        if (value := getattr(self, name)) is not None:
            object.__setattr__(self, name, number(name, value, **limits))
