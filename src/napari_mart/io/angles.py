"""Angles from a list, a range or a file."""

import os
import re
from pathlib import Path

import numpy as np

from .._arguments import Array, finite_array
from .._errors import InputError
from ._reading import existing, reading
from ._rows import read_text
from .tables import read_vector
from .units import to_degrees

ANGLE_HEADING = r"angle|theta|tilt|θ|\bdeg|\brad\b"

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_RANGE = re.compile(rf"([-+]?{_NUMBER}):(\+?)(-?{_NUMBER})")


def resolve_angles(angles: object, n_views: int) -> Array:
    """Return angles given as values, as ``FIRST:LAST`` or ``FIRST:+STEP``, or as a file."""
    if match := as_range(angles):
        first, second = float(match[1]), float(match[3])
        if match[2]:
            return first + second * np.arange(n_views)
        return np.linspace(first, second, n_views)
    if isinstance(angles, str) and re.fullmatch(r"[-+\d.:, ]*:[-+\d.:, ]*", angles):
        raise InputError(f"A range of angles is FIRST:LAST or FIRST:+STEP, not {angles!r}.")
    if isinstance(angles, str | os.PathLike):
        angles = read_angles(existing(angles))
    values = np.atleast_1d(np.squeeze(finite_array("angles", angles)))
    if values.ndim != 1:
        raise InputError(f"angles must be a list, not an array of shape {values.shape}.")
    return values.astype(np.float64)


def as_range(angles: object) -> re.Match[str] | None:
    """Match ``FIRST:LAST`` or ``FIRST:+STEP``, which fit any number of views."""
    return _RANGE.fullmatch(angles.replace(" ", "")) if isinstance(angles, str) else None


def read_angles(path: Path) -> Array:
    """Read a list of angles from text, a SerialEM .mdoc or .npy, in degrees if it has a unit."""
    if path.suffix.lower() == ".npy":
        with reading(path, "NPY"):
            return np.asarray(np.load(path, allow_pickle=False))
    if path.suffix.lower() == ".mdoc":
        return _mdoc_angles(path)
    table = read_vector(path, heading=ANGLE_HEADING)
    return to_degrees(table.values, table.notes)


def angle_file_beside(path: Path) -> Path | None:
    """Find the tilt list of a stack. A .tlt comes first, since it holds the refined angles."""
    return _first_beside(path, (".tlt", ".rawtlt", ".mdoc"))


def tilt_axis_beside(path: Path) -> float | None:
    """Return the tilt axis's angle from the vertical, if a SerialEM .mdoc beside `path` has it."""
    mdoc = _first_beside(path, (".mdoc",))
    match = mdoc and re.search(rf"Tilt ?axis ?angle\s*=\s*(-?{_NUMBER})", read_text(mdoc), re.I)
    return float(match[1]) if match else None


def _first_beside(path: Path, suffixes: tuple[str, ...]) -> Path | None:
    names = (stem + suffix for suffix in suffixes for stem in (path.stem, path.name))
    return next((path.parent / name for name in names if (path.parent / name).is_file()), None)


def _mdoc_angles(path: Path) -> Array:
    _, *parts = re.split(r"\[\s*ZValue\s*=\s*(\d+)\s*\]", read_text(path))
    angles = {}
    for index, section in zip(parts[::2], parts[1::2], strict=True):
        match = re.search(rf"^\s*TiltAngle\s*=\s*([-+]?{_NUMBER})\s*$", section, re.MULTILINE)
        if match is None:
            raise InputError(f"{path}: the section [ZValue = {index}] has no TiltAngle.")
        angles[int(index)] = float(match[1])
    return np.array([angles[index] for index in sorted(angles)])
