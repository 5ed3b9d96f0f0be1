"""Units of length and angle, as files spell them."""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arguments import Array

ANGLE_UNITS = {"degrees": 1.0, "radians": 180 / np.pi, "milliradians": 0.18 / np.pi}

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "angstrom": 1e-10, "pm": 1e-12}
_SPELLINGS = {
    "m": r"met(er|re)s?",
    "cm": r"centimet(er|re)s?",
    "mm": r"millimet(er|re)s?",
    "um": r"[µμ]m|\\u00b5m|microns?|micromet(er|re)s?",
    "nm": r"nanomet(er|re)s?",
    "angstrom": r"a|å|\\u00c5|[aå]ngstr(o|ö|oe)ms?",
}
_ANGLE = (
    r"(?<![a-z])(?<![a-z]-)(?:deg(?:ree)?s?|(?:m|milli)?rad(?:ian)?s?)(?![a-z])|[°º](?! ?[cf]\b)"
)
_QUANTITY = re.compile(rf"\d ?(?:{_ANGLE})|(?:{_ANGLE})[])]? ?(?:[:=]|is|was|about)? ?[-+.]?\d")
_SUBJECT = r"(?:angle|theta|tilt|θ|phi|omega|unit|value|rotation|position)s?"
_OPTICS = r"vergence|collection|acceptance|aperture|scattering|bragg|semi|cone|fan\b"
# A whole clause, so that "Rad-icon detector" and "convergence angle (mrad)" say nothing.
_STATEMENT = re.compile(
    rf"(?!.*(?:{_OPTICS}))\W*+(?:(?:[^\W_]++[\W_]++){{0,4}}{_SUBJECT}[\W_]++"
    rf"(?:(?:\w++\W++){{0,6}}in\W++|(?:are|is|converted to)\W++)?|in\W++)?(?:{_ANGLE})\W*"
)


class Angles(NamedTuple):
    """Angles as they were stated, in one of the `ANGLE_UNITS`. Without a unit they are degrees."""

    values: Array
    unit: str | None = None

    @property
    def degrees(self) -> Array:
        return np.asarray(self.values, np.float64) * ANGLE_UNITS[self.unit or "degrees"]


def length_unit(name: str | None) -> str | None:
    """Return the usual spelling of a unit of length, or None if it only says "pixels"."""
    if name is None or re.fullmatch(r"pixels?|px|", (name := html.unescape(name).strip()).lower()):
        return None
    for unit, spellings in _SPELLINGS.items():
        if re.fullmatch(f"{unit}|{spellings}", name.lower()):
            return unit
    return name


def length_ratio(unit: str | None, other: str | None) -> float | None:
    """Return how many of `other` make one `unit`, or None if either is not a known length."""
    first, second = (_METRES.get(length_unit(name) or "") for name in (unit, other))
    return first / second if first and second else None


def angle_unit(heading: str) -> str | None:
    """Return the one unit of angle that a heading, a name or an attribute holds."""
    units = angle_units_in(heading)
    return units.pop() if len(units) == 1 else None


def angle_units_in(text: str) -> set[str]:
    """Return every unit of angle that `text` mentions."""
    words = re.findall(_ANGLE, text.lower())
    return {{"r": "radians", "m": "milliradians"}.get(word[0], "degrees") for word in words}


def stated_angle_unit(comments: Sequence[str]) -> str | None:
    """Return the one unit that comments give the angles, as "theta in radians" does."""
    clauses = (part for one in comments for part in re.split(r"[,;]|\. ", without_quantities(one)))
    return angle_unit(" ".join(filter(_STATEMENT.fullmatch, clauses)))


def without_quantities(comment: str) -> str:
    """Remove such words as "21 mrad", whose unit is that of their own number."""
    return _QUANTITY.sub("", comment.lower())
