"""Numbers as people type them: decimal commas, grouped thousands, a unit of angle."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from .._arguments import Array
from .._errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", *"-–—"})
ANGLE_UNIT = r"(?:°|º|deg(?:rees?)?|m?rad(?:ians?)?)"

_SPELLING = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_SPELLING |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_PLAIN = str.maketrans(",d", ".e")
_PLAIN_ROWS = {mark: re.compile(rf"[-+{mark}0-9eE]*") for mark in ".,"}
_UNIT = re.compile(rf"{ANGLE_UNIT}$", re.IGNORECASE)
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:(?:e[-+]?|d[-+])\d+)?|[-+]?inf(?:inity)?",  # d is Fortran's e
        re.IGNORECASE | re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def _bare(cell: str) -> str:
    return _UNIT.sub("", cell.translate(_SPELLING)).rstrip()


def decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks under which `cell` is a number: none, one or both."""
    bare = _bare(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare)]


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number in any spelling."""
    return bool(_PATTERNS["."].fullmatch(cell) or decimal_marks(cell))


def unit_of(cell: str) -> str:
    """Return the unit of angle that `cell` ends in, or nothing."""
    return unit[0] if (unit := _UNIT.search(cell)) else ""


def has_angle_unit(cell: str) -> bool:
    """Tell whether `cell` is a number followed by degrees or radians."""
    return is_number(cell) and bool(unit_of(cell))


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is empty, or a word for that."""
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    """Tell whether `cell` is neither a number nor a gap."""
    return not (is_missing(cell) or is_number(cell))


def to_float(cell: str, mark: str) -> float:
    """Convert `cell`, whose decimal mark is `mark`. Raises `ValueError` if it is no number."""
    bare = _bare(cell)
    if not _PATTERNS[mark].fullmatch(bare):
        raise ValueError(cell)
    return float(re.sub(rf"(?![{mark}])[., '’]", "", bare).lower().translate(_PLAIN))


def as_numbers(labels: Sequence[str] | None) -> Array | None:
    """Return the numbers that these `labels` are, or None unless all of them are."""
    if not labels or not all(map(is_number, labels)):
        return None
    mark = "," if any("," in label for label in labels) else "."
    try:
        return np.array([to_float(label, mark) for label in labels])
    except ValueError:
        return None


def plain_floats(cells: list[str], mark: str) -> list[float] | None:
    """Convert a row at once, if all its `cells` are spelt as a program would."""
    if _PLAIN_ROWS[mark].fullmatch("".join(cells)):
        with contextlib.suppress(ValueError):
            return [float(cell.replace(",", ".")) for cell in cells]
    return None


def find_decimal_mark(path: Path, cells: Iterable[tuple[int, str]], *, doubt_points: bool) -> str:
    """Return the decimal mark of a table, from the first of its (line, cell) pairs that shows it.

    ``1,234`` alone does not show it. Nor does ``1.234`` if `doubt_points`, which is for files
    with semicolons, since those come from places where it means 1234.
    """
    doubtful = None
    for line, cell in cells:
        if "," in cell or "." in cell:
            marks = decimal_marks(cell)
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and ("," in cell or doubt_points):
                doubtful = line, cell
    if doubtful is None:
        return "."
    line, cell = doubtful
    raise InputError(
        f"{path}, line {line}: {cell!r} could be {to_float(cell, '.'):g} or "
        f"{to_float(cell, ','):g}. Save the table with no separator of thousands, with "
        "decimal points, and with commas or tabs between the columns."
    )
