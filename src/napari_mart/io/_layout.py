"""Tell a table's titles, header and row labels from its numbers.

The danger is to drop a faulty first row as if it were a title, so text above the numbers is
skipped only if it does not look like them.
"""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listing
from ._numerals import has_angle_unit, is_missing, is_number, is_text
from ._rows import Row, holds_data

_LABEL_HEADING = re.compile(
    r"(zone|taz|origin|from|o|label|name|id|index|row|view|unnamed)s?(\b|_).*", re.IGNORECASE
)
_TOTAL = re.compile(r"(grand |row |column )?(total|sum)s?", re.IGNORECASE)


class Layout(NamedTuple):
    """The parts of a table. `header` is as wide as the rows of `body`, or empty."""

    titles: list[Row]
    header: list[str]
    body: list[Row]
    labelled: bool


def find_layout(path: Path, rows: list[Row]) -> Layout:
    """Divide `rows` into the parts of a table, or name the line that does not fit."""
    titles, body = _split_at_numbers(path, rows)
    if _heads_numbered_columns(body):
        header = body.pop(0).cells
    else:
        header = _take_header(path, titles, body)
    labelled = _has_row_labels(header, body)
    for row in reversed(titles):
        first, *rest = cells = [cell for cell in row.cells if cell]
        short_row = labelled and rest and all(map(is_number, rest)) and first[-1] not in ":="
        as_wide = len(cells) == len(body[0].cells) > 2 and any(map(is_number, rest))
        if short_row or as_wide or _mostly_numbers(cells):
            raise _faulty(path, row)
    if labelled and _TOTAL.fullmatch(body[-1].cells[0]) and len(body) > 1:
        raise InputError(f"{path}, line {body[-1].line}: this row holds totals. Remove it.")
    if len(header) > 3 and _TOTAL.fullmatch(header[-1]):
        raise InputError(f"{path}: the last column, {header[-1]!r}, holds totals. Remove it.")
    return Layout(titles, header, body, labelled)


def named_column(rows: list[Row], heading: str) -> list[Row]:
    """Keep only the column whose heading matches, if there is exactly one."""
    for start, (row, below) in enumerate(itertools.pairwise(rows)):
        named = [i for i, cell in enumerate(row.cells) if re.search(heading, cell, re.IGNORECASE)]
        even = all(len(other.cells) == len(row.cells) for other in rows[start:])
        if len(named) == 1 and even and is_number(below.cells[named[0]]):
            return [*rows[:start], *(Row(r.line, [r.cells[named[0]]]) for r in rows[start:])]
    return rows


def _split_at_numbers(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split rows into those above the numbers and the rest, which must be equally wide."""
    data = [row for row in rows if holds_data(row.cells)]
    if not data:
        where = f" Line {rows[-1].line} holds {listing(rows[-1].cells)}." if rows else ""
        raise InputError(f"{path} has no row of only numbers, or a label and numbers.{where}")
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    start = rows.index(next(row for row in data if len(row.cells) == width))
    for row in rows[start:]:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: found {len(row.cells)} cell(s), "
                f"{listing(row.cells, 4)}, where the table has {width}. Correct or remove the line."
            )
    return rows[:start], rows[start:]


def _heads_numbered_columns(body: list[Row]) -> bool:
    """Tell whether the first row of numbers is a header, of numbered zones or of angles."""
    (corner, *names), labels = body[0].cells, [row.cells[0] for row in body[1:]]
    if not (names and labels):
        return False
    if all(map(has_angle_unit, names)) and not has_angle_unit(body[1].cells[-1]):
        return True
    if is_number(corner) or len(set(names)) < len(names):
        return False
    if sorted(names) == sorted(labels):
        return True
    if not corner:
        return all(name.isdigit() for name in names)
    return len(names) > 1 and not _is_spoilt(corner) and all(map(is_number, labels))


def _take_header(path: Path, titles: list[Row], body: list[Row]) -> list[str]:
    """Remove the header from `titles` and return its cells, if there is one."""
    if not titles:
        return []
    cells, labels = titles[-1].cells, [row.cells[0] for row in body]
    width = len(body[0].cells)
    if width == 1:
        # After a heading, a word and a number are more likely a spoilt value than a title.
        text = " ".join(cells)
        after_heading = len(titles) > 1 and re.fullmatch(r"\S+ -?[\d.,]+", text)
        if after_heading or (_is_spoilt(text) and len(cells) == 1 and " " not in text):
            raise _faulty(path, titles[-1])
        return titles.pop().cells if len(cells) == 1 else []
    if len(cells) == width - 1 and (
        cells == labels or (width > 2 and is_text(labels[0]) and all(map(is_text, cells)))
    ):
        return ["", *titles.pop().cells]  # R leaves the corner out
    if len(cells) != width or not all(cells[1:]):
        return []
    numbered = not cells[0] or _LABEL_HEADING.fullmatch(cells[0]) or set(cells[1:]) == set(labels)
    if is_number(cells[0]) or not (numbered or all(map(is_text, cells[1:]))):
        raise _faulty(path, titles[-1])
    if len(titles) > 1 and len(above := titles[-2].cells) == width and all(above[1:]):
        if any(map(_is_spoilt, cells[1:])):
            raise _faulty(path, titles[-1])
        if all(re.fullmatch(r"-?|[\[(].*[\])]", cell) for cell in cells[1:]):
            return titles.pop(-2).cells  # the row below it holds units
    return titles.pop().cells


def _has_row_labels(header: list[str], body: list[Row]) -> bool:
    labels = [row.cells[0] for row in body]
    if len(body[0].cells) == 1:
        return False
    if header and (
        not header[0]
        or sorted(header[1:]) == sorted(labels)
        or (all(map(is_number, header[1:])) and not is_number(header[0]))
        or (_LABEL_HEADING.fullmatch(header[0]) and not _LABEL_HEADING.fullmatch(header[1]))
    ):
        return True
    # A stray word among numbers is a slip, which conversion then reports.
    return sum(map(is_text, labels)) > sum(map(is_number, labels))


def _is_spoilt(cell: str) -> bool:
    """Tell whether `cell` may have been meant as a number."""
    return bool(cell) and (is_missing(cell) or bool(re.search(r"^#|^\W*\d|\s-?[\d.,]+$", cell)))


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > len(cells) / 2 or (
        is_number(cells[0]) and sum(map(is_text, cells)) < 2
    )


def _faulty(path: Path, row: Row) -> InputError:
    return InputError(
        f"{path}, line {row.line}: {listing(row.cells, 4)} is neither a header nor a full row of "
        "numbers. Correct the line, or start it with # to make it a comment."
    )
