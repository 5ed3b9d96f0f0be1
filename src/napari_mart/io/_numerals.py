"""Numbers as people type them: decimal commas, grouped thousands, a unit of angle."""

import re
from collections.abc import Iterable

from .._errors import InputError

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none"})
ANGLE_UNIT = r"(?:°|º|deg(?:rees?)?|rad(?:ians?)?)"

_SPELLING = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})
_SPELLING |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
_UNIT = re.compile(rf"\s*{ANGLE_UNIT}$", re.IGNORECASE)
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?|[-+]?inf(?:inity)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


def _bare(cell: str) -> str:
    return _UNIT.sub("", cell.translate(_SPELLING))


def decimal_marks(cell: str) -> list[str]:
    """Return the decimal marks under which `cell` is a number: none, one or both."""
    bare = _bare(cell)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare)]


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number in any spelling."""
    return bool(decimal_marks(cell))


def has_angle_unit(cell: str) -> bool:
    """Tell whether `cell` is a number followed by degrees or radians."""
    return is_number(cell) and _UNIT.search(cell) is not None


def is_missing(cell: str) -> bool:
    """Tell whether `cell` is empty, or a word for that."""
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    """Tell whether `cell` is neither a number nor a gap."""
    return not (is_missing(cell) or is_number(cell))


def to_float(cell: str, mark: str) -> float:
    """Convert `cell`, whose decimal mark is `mark`. Raises `ValueError` if it is no number."""
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    bare = _bare(cell)
    if not _PATTERNS[mark].fullmatch(bare):
        raise ValueError(cell)
    return float(re.sub(rf"(?![{mark}])[., '’]", "", bare).replace(",", "."))


def find_decimal_mark(cells: Iterable[tuple[str, str]], *, doubt_points: bool) -> str:
    """Return the decimal mark of a table, from the first of its (place, cell) pairs that shows it.

    ``1,234`` alone does not show it. Nor does ``1.234`` if `doubt_points`, which is for files
    with semicolons, since those come from places where it means 1234.
    """
    doubtful = None
    for place, cell in cells:
        if "," in cell or "." in cell:
            marks = decimal_marks(cell)
            if len(marks) == 1:
                return marks[0]
            if marks and doubtful is None and ("," in cell or doubt_points):
                doubtful = place, cell
    if doubtful is None:
        return "."
    place, cell = doubtful
    raise InputError(
        f"{place}: {cell!r} could be {to_float(cell, '.'):g} or {to_float(cell, ','):g}. Save the "
        "table with commas between columns, decimal points and no thousands separators."
    )
