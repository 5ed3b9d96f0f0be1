"""Units of length and angle, as files spell them."""

import re
from collections.abc import Iterable

import numpy as np

from .._arguments import Array

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
_SPELLINGS = {
    "m": r"met(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "um": r"[µμ]m|\\u00b5m|microns?|micromet(er|re)s?",
    "nm": r"nanomet(er|re)s?",
    "angstrom": r"a|å|\\u00c5|[aå]ngstr(o|ö|oe)ms?",
}


def length_unit(name: str | None) -> str | None:
    """Return the usual spelling of a unit of length, or None if it only says "pixels"."""
    if name is None or re.fullmatch(r"pixels?|px|", name.strip().lower()):
        return None
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(f"{unit}|{spellings}", name.strip().lower()):
            return unit
    return name.strip()


def length_ratio(unit: str | None, other: str | None) -> float | None:
    """Return how many of `other` make one `unit`, or None if either is not a known length."""
    first, second = (_METRES.get(length_unit(name) or "") for name in (unit, other))
    return first / second if first and second else None


def to_degrees(angles: Array, notes: Iterable[str]) -> Array:
    """Convert `angles` if the text around them says radians, and does not also say degrees."""
    text = " ".join(notes).lower()
    radians = re.search(r"(?<![a-z])(m|milli)?rad(ian)?s?(?![a-z])", text)
    degrees = re.search(r"(?<![a-z])deg(ree)?s?(?![a-z])|°(?!\s?[cf]\b)", text)
    angles = np.asarray(angles, dtype=np.float64)
    if degrees or not radians:
        return angles
    return np.asarray(np.degrees(angles / 1000 if radians[1] else angles))
