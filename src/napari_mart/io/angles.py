"""Angles from a list, a range or a file."""

import contextlib
import os
import re
from pathlib import Path

import numpy as np

from .._arguments import Array, finite_array
from .._errors import InputError
from ._numerals import ANGLE_UNIT, is_number, to_float, unit_of
from ._reading import existing
from ._rows import read_text
from .formats.npy import read_array
from .tables import read_vector
from .units import Angles, angle_unit, angle_units_in, stated_angle_unit, without_quantities

ANGLE_HEADING = r"angle|theta|tilt|θ|\bdeg|\brad\b"

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_RANGE = re.compile(rf"([-+]?{_NUMBER}):(\+?)(-?{_NUMBER})")
_STAGES = re.compile(r"_(pre)?ali$")  # eTomo's names for a stack as it is aligned


def resolve_angles(angles: object, n_views: int, unit: str | None = None) -> Angles:
    """Take values, ``FIRST:LAST``, ``FIRST:+STEP`` or a file. A `unit` overrides the file's."""
    if match := as_range(angles):
        first, second = finite_array("angles", [float(match[1]), float(match[3])])
        steps = first + second * np.arange(n_views)
        return Angles(steps if match[2] else np.linspace(first, second, n_views), unit)
    if isinstance(angles, str) and ":" in angles and re.fullmatch(r"[-+\d.:, ]*", angles):
        raise InputError(f"A range of angles is FIRST:LAST or FIRST:+STEP, not {angles!r}.")
    if isinstance(angles, str | os.PathLike):
        angles = _read_angles(existing(angles), unit)
    if isinstance(angles, Angles):
        unit, angles = unit or angles.unit, angles.values
    values = np.atleast_1d(np.squeeze(finite_array("angles", angles)))
    if values.ndim != 1:
        raise InputError(f"angles must be a list, not an array of shape {values.shape}.")
    return Angles(values.astype(np.float64), unit)


def as_list(text: str) -> Angles | None:
    """Read numbers as they are typed or pasted, or return None if `text` is something else.

    A comma is a decimal mark where semicolons, tabs or lines part the numbers, as in a spreadsheet.
    Lines of words may come first, and give the unit.
    """
    heading = re.match(r"(?:\s*[^\d\s[(+\-−.].*\n)*", text := text.replace("\r", "\n"))
    notes, text = (heading[0].split("\n"), text[heading.end() :]) if heading else ([], text)
    text = re.sub(rf"(?<=\d) +(?={ANGLE_UNIT})", "", text.strip().strip("[]()").strip(), flags=re.I)
    parts = re.split(r"[;\s]+", text.rstrip(";"))
    commas = [part.count(",") for part in parts]
    decimal = len(parts) > 1 and max(commas) == 1 and not re.search(r",(\D|$)|\.", text)
    if decimal and not re.search(r"[;\t\r\n]", text) and all(map(is_number, parts)):
        raise InputError(
            f"{parts[commas.index(1)]!r} could be one angle or two. Part the angles with commas "
            "alone, and use decimal points."
        )
    cells = parts if decimal else re.split(r"\s*,\s*|[;\s]+", text.rstrip(",;"))
    try:
        values = [to_float(cell, "," if decimal else ".") for cell in cells]
    except ValueError:
        return None
    if len(units := {angle_unit(unit_of(cell)) for cell in cells} - {None}) > 1:
        raise InputError("The angles mix units. Give them all in degrees.")
    return Angles(
        finite_array("angles", values), units.pop() if units else stated_angle_unit(notes)
    )


def as_range(angles: object) -> re.Match[str] | None:
    """Match ``FIRST:LAST`` or ``FIRST:+STEP``, which fit any number of views."""
    return _RANGE.fullmatch(angles.replace(" ", "")) if isinstance(angles, str) else None


def angle_file_beside(path: Path) -> Path | None:
    """Find the tilt list of a stack. A .tlt comes first, since it holds the refined angles."""
    series = _STAGES.sub("", path.stem)
    names = [
        f"{stem}{end}" for end in (".tlt", ".rawtlt") for stem in (path.stem, path.name, series)
    ]
    return _first_beside(path, names) or _mdoc_beside(path)


def angles_as_taken(path: Path) -> Array | None:
    """Return the tilts in a SerialEM .mdoc beside `path`, if there is a sound one."""
    with contextlib.suppress(InputError):
        return _mdoc_angles(mdoc) if (mdoc := _mdoc_beside(path)) else None
    return None


def tilt_axis_beside(path: Path, angles: object) -> float | None:
    """Return the tilt axis's angle from the vertical, if the stack's SerialEM .mdoc has it."""
    named = isinstance(angles, str | os.PathLike) and os.fspath(angles).lower().endswith(".mdoc")
    mdoc = existing(str(angles)) if named else _mdoc_beside(path)
    upright = path.suffix.lower() == ".ali" or path.stem.endswith("_ali")  # as alignment leaves it
    return None if mdoc is None or upright else tilt_axis_in(read_text(mdoc))


def tilt_axis_in(text: str) -> float | None:
    """Return the tilt axis's angle from the vertical, if `text` states it as SerialEM does."""
    match = re.search(rf"Tilt ?axis ?(?:rotation )?angle\s*=\s*(-?{_NUMBER})", text, re.IGNORECASE)
    return float(match[1]) if match else None


def _mdoc_beside(path: Path) -> Path | None:
    return _first_beside(path, [f"{path.stem}.mdoc", f"{path.name}.mdoc"])


def _first_beside(path: Path, names: list[str]) -> Path | None:
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def _read_angles(path: Path, unit: str | None) -> Angles:
    """Read a list from text, a SerialEM .mdoc or .npy."""
    if path.suffix.lower() == ".npy":
        return Angles(read_array(path))
    if path.suffix.lower() == ".mdoc":
        return Angles(_mdoc_angles(path), "degrees")
    table = read_vector(path, heading=ANGLE_HEADING)
    notes = [text for _, text in table.notes]
    unit = unit or angle_unit(table.unit) or angle_unit(table.corner) or stated_angle_unit(notes)
    if unit is None and not 2.02 * np.pi < np.ptp(table.values) <= 720:
        for line, text in table.notes:
            if angle_units_in(without_quantities(text)) - {"degrees"}:
                raise InputError(
                    f"{path}, line {line}: {text[:60]!r} mentions radians, but does not give the "
                    "unit of the angles. Say which with angle_unit='degrees', 'radians' or "
                    "'milliradians', or head the list 'angle (deg)' or 'angle (rad)'."
                )
    return Angles(table.values, unit)


def _mdoc_angles(path: Path) -> Array:
    _, *parts = re.split(r"\[\s*ZValue\s*=\s*(\d{1,9})\s*\]", read_text(path))
    angles = {}
    for index, section in zip(parts[::2], parts[1::2], strict=True):
        match = re.search(rf"^[ \t]*TiltAngle\s*=\s*([-+]?{_NUMBER})\s*$", section, re.MULTILINE)
        if match is None:
            raise InputError(f"{path}: the section [ZValue = {index}] has no TiltAngle.")
        angles[int(index)] = float(match[1])
    return np.array([angles[index] for index in sorted(angles)])
