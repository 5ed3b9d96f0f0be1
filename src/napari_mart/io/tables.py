"""The one place that reads and writes tables of numbers as text."""

import csv
import dataclasses
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array
from .._errors import InputError, listing
from ._numerals import (
    ANGLE_UNIT,
    find_decimal_mark,
    has_angle_unit,
    is_missing,
    is_number,
    is_text,
    to_float,
)
from ._reading import existing
from ._rows import Row, holds_data, read_rows
from .atomic import PathLike, atomic_write

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_LABEL_HEADING = re.compile(
    r"(zone|taz|origin|from|o|label|name|id|index|row|view|unnamed)s?(\b|_).*", re.IGNORECASE
)


@dataclasses.dataclass(frozen=True)
class Table:
    """Numbers from a text file, with the text around them.

    Attributes
    ----------
    values : ndarray
        float64; two-dimensional from `read_table`, one-dimensional from `read_vector`.
    row_labels, column_labels : tuple of str or None
        As they were typed: ``007`` stays ``007``.
    corner : str
        The heading of the row labels.
    notes : tuple of str
        Comments, titles, and the unit of angle that follows the numbers, if one does.
    """

    values: Array
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    corner: str = ""
    notes: tuple[str, ...] = ()


def read_table(path: PathLike, *, missing: float | None = None) -> Table:
    """Read a table, with or without a title, a header and row labels.

    Empty and NaN cells take the value `missing`; by default they are refused.
    """
    path = existing(path)
    return _parse(path, *read_rows(path, maybe_one_column=False), missing=missing)


def read_vector(path: PathLike, *, heading: str | None = None) -> Table:
    """Read one row or one column of numbers. Their labels, if any, are the `row_labels`.

    `heading` is a regular expression that picks the column from a wider table.
    """
    path = existing(path)
    rows, comments, delimiter = read_rows(path, maybe_one_column=True)
    if delimiter == "," and _has_decimal_commas(path, rows):
        rows, delimiter = [Row(row.line, [",".join(row.cells)]) for row in rows], " "
    head, body = _split_off_head(path, rows)
    names = head[-1].cells if head and len(head[-1].cells) == len(body[0].cells) else []
    named = [i for i, name in enumerate(names) if heading and re.search(heading, name, re.I)]
    if len(named) == 1 and len(body) > 1:
        rows = [*head[:-1], *(Row(row.line, [row.cells[named[0]]]) for row in (head[-1], *body))]
    table = _parse(path, rows, comments, delimiter, missing=None)
    labels, notes = table.row_labels, (*table.notes, *(table.column_labels or ())[-1:])
    if table.values.shape[1] == 1:
        return Table(table.values[:, 0], labels, notes=notes)
    if len(table.values) == 1:
        return Table(table.values[0], table.column_labels, notes=(*notes, *(labels or ())))
    first = table.values[:, 0]
    numbered = np.all(first % 1 == 0) if heading is None else _counts_up(first)
    if table.values.shape[1] == 2 and labels is None and numbered:
        return Table(table.values[:, 1], tuple(row.cells[0] for row in body), notes=notes)
    raise InputError(
        f"{path}, line {body[0].line}: expected one number on each line, but found "
        f"{listing(body[0].cells)}. Keep only the column that is meant."
    )


def write_table(
    path: PathLike,
    values: ArrayLike,
    *,
    row_labels: Sequence[str] | None = None,
    column_labels: Sequence[str] | None = None,
    corner: str = "",
    overwrite: bool = False,
) -> None:
    """Write a matrix, or a vector as a column, so that `read_table` gives it back exactly."""
    array = np.asarray(values)
    rows = array.reshape(len(array), -1).tolist()
    if row_labels is not None:
        rows = [[label, *row] for label, row in zip(row_labels, rows, strict=True)]
    if column_labels is not None:
        rows.insert(0, [*([] if row_labels is None else [corner]), *column_labels])
    write_rows(path, rows, overwrite=overwrite)


def write_rows(
    path: PathLike, rows: Iterable[Iterable[object]], *, overwrite: bool = False
) -> None:
    """Write rows of text and numbers as CSV, or with tabs if the name ends in ``.tsv``."""
    text = io.StringIO()
    delimiter = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    plain = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    quoted = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [f"'{c}" if isinstance(c, str) and _FORMULA.match(c) else c for c in row]
        # Unquoted, such a label would start a comment, or split where semicolons delimit.
        risky = any(isinstance(c, str) and re.search(r"^(%|//)|[#;\t]", c) for c in cells)
        (quoted if risky else plain).writerow(cells)
    with atomic_write(path, overwrite=overwrite) as draft:
        # Without the mark, Excel takes UTF-8 for the local encoding.
        draft.write_text(text.getvalue(), "utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _parse(
    path: Path, rows: list[Row], comments: list[str], delimiter: str, *, missing: float | None
) -> Table:
    head, body = _split_off_head(path, rows)
    header = _take_header(head, body)
    labelled = _has_row_labels(header, body)
    for row in head:
        _check_title(path, row, labelled)
    if labelled and re.fullmatch(r"(grand )?totals?|sum", body[-1].cells[0], re.IGNORECASE):
        raise InputError(f"{path}, line {body[-1].line}: this row holds totals. Remove it.")
    numbers = [Row(row.line, row.cells[labelled:]) for row in body]
    unit = re.search(rf"{ANGLE_UNIT}$", numbers[-1].cells[-1], re.IGNORECASE)
    return Table(
        _to_array(path, numbers, delimiter, missing),
        row_labels=tuple(_unescape(row.cells[0]) for row in body) if labelled else None,
        column_labels=tuple(map(_unescape, header[labelled:])) if header else None,
        corner=_unescape(header[0]) if header and labelled else "",
        notes=(*comments, *(" ".join(row.cells) for row in head), *([unit[0]] if unit else [])),
    )


def _split_off_head(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split rows into those above the numbers and the rest, which must be equally wide."""
    data = [row for row in rows if holds_data(row.cells)]
    if not data:
        where = f" Line {rows[-1].line} holds {listing(rows[-1].cells, 4)}." if rows else ""
        raise InputError(f"{path} has no row of numbers.{where}")
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    start = rows.index(next(row for row in data if len(row.cells) == width))
    for row in rows[start:]:
        if len(row.cells) != width:
            raise InputError(
                f"{path}, line {row.line}: found {len(row.cells)} cell(s), "
                f"{listing(row.cells, 4)}, where the table has {width}. Correct or remove the line."
            )
    return rows[:start], rows[start:]


def _take_header(head: list[Row], body: list[Row]) -> list[str]:
    """Remove the header from whichever list holds it, and return its cells, if there is one."""
    corner, *names = body[0].cells
    labels = [row.cells[0] for row in body[1:]]
    if head:
        cells = head[-1].cells
        mostly_text = sum(map(is_text, cells)) > sum(map(is_number, cells))
        if len(cells) == len(names) + 1 and all(cells[1:]) and not _is_mistyped(cells):
            if mostly_text or not cells[0] or sorted(cells[1:]) == sorted([corner, *labels]):
                return head.pop().cells
        elif len(cells) == len(names) > 1 and (
            (mostly_text and is_text(corner)) or cells == [corner, *labels]
        ):
            return ["", *head.pop().cells]  # R leaves the corner out
    if (
        labels
        and names
        and all(map(has_angle_unit, names))
        and not has_angle_unit(body[1].cells[-1])
    ):
        return body.pop(0).cells
    # Numbered zones make a header that looks like data, but for its corner.
    if labels and names and not is_number(corner) and corner.lower() != "nan":
        heads_labels = not corner or (len(names) > 1 and all(map(is_number, labels)))
        if sorted(names) == sorted(labels) or (heads_labels and len(set(names)) == len(names)):
            return body.pop(0).cells
    return []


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


def _check_title(path: Path, row: Row, labelled: bool) -> None:
    """Refuse to skip, as a title, what may be a faulty first row of numbers."""
    first, *rest = cells = [cell for cell in row.cells if cell]
    short_row = labelled and rest and all(map(is_number, rest)) and not first.endswith((":", "="))
    if short_row or _is_mistyped(cells) or sum(map(is_number, cells)) > len(cells) / 2:
        raise InputError(
            f"{path}, line {row.line}: {listing(cells, 4)} is neither a header nor a full row of "
            "numbers. Correct the line, or start it with # to make it a comment."
        )


def _is_mistyped(cells: list[str]) -> bool:
    return is_number(cells[0]) or (len(cells) == 1 and bool(re.fullmatch(r"-?\d\S*", cells[0])))


def _to_array(path: Path, rows: list[Row], delimiter: str, missing: float | None) -> Array:
    cells = ((f"{path}, line {row.line}", cell) for row in rows for cell in row.cells)
    mark = find_decimal_mark(cells, doubt_points=delimiter == ";")

    def convert(cell: str, line: int) -> float:
        if is_missing(cell):
            if missing is None:
                raise InputError(f"{path}, line {line}: a value is empty or NaN. Fill it in.")
            return missing
        try:
            return to_float(cell, mark)
        except ValueError:
            why = f"does not use the table's decimal mark {mark!r}" if is_number(cell) else ""
            raise InputError(
                f"{path}, line {line}: {cell!r} {why or 'is not a number'}. Correct or remove it."
            ) from None

    return np.array([[convert(cell, row.line) for cell in row.cells] for row in rows])


def _has_decimal_commas(path: Path, rows: list[Row]) -> bool:
    """Tell whether lines such as ``22,5`` are one number each, or say that they may be two."""
    pairs = [row for row in rows if holds_data(row.cells)]
    shape = re.compile(rf"[-+−]?\d+,\d+(e[-+]?\d+)?\s*{ANGLE_UNIT}?", re.IGNORECASE)
    if len(pairs) < 2 or not all(shape.fullmatch(",".join(row.cells)) for row in pairs):
        return False
    start = rows.index(pairs[0])
    if start and len(rows[start - 1].cells) == 2:
        return False
    if any(re.match(r"[-−]|\d+,0\d", ",".join(row.cells)) for row in pairs):
        return True
    raise InputError(
        f"{path}, line {pairs[0].line}: {','.join(pairs[0].cells)!r} could be one number or two. "
        "Use decimal points for one, or add a header that names both columns."
    )


def _counts_up(column: Array) -> bool:
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _unescape(label: str) -> str:
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label
