"""The one place that reads and writes tables of numbers as text."""

import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array
from .._errors import InputError, listing
from ._layout import find_layout, named_column
from ._numerals import (
    ANGLE_UNIT,
    find_decimal_mark,
    is_missing,
    is_number,
    to_float,
)
from ._reading import existing
from ._rows import Row, holds_data, read_rows
from .atomic import PathLike, atomic_write

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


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
    if heading is not None:
        rows = named_column(rows, heading)
    table = _parse(path, rows, comments, delimiter, missing=None)
    labels, notes = table.row_labels, (*table.notes, *(table.column_labels or ())[-1:])
    if table.values.shape[1] == 1:
        return Table(table.values[:, 0], labels, notes=notes)
    if len(table.values) == 1:
        return Table(table.values[0], table.column_labels, notes=(*notes, *(labels or ())))
    first, body = table.values[:, 0], rows[-len(table.values) :]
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
    with atomic_write(path, overwrite=overwrite) as stream:
        # Without the mark, Excel takes UTF-8 for the local encoding.
        stream.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _parse(
    path: Path, rows: list[Row], comments: list[str], delimiter: str, *, missing: float | None
) -> Table:
    titles, header, body, labelled = find_layout(path, rows)
    numbers = [Row(row.line, row.cells[labelled:]) for row in body]
    unit = re.search(rf"{ANGLE_UNIT}$", numbers[-1].cells[-1], re.IGNORECASE)
    return Table(
        _to_array(path, numbers, delimiter, missing),
        row_labels=tuple(_unescape(row.cells[0]) for row in body) if labelled else None,
        column_labels=tuple(map(_unescape, header[labelled:])) if header else None,
        corner=_unescape(header[0]) if header and labelled else "",
        notes=(*comments, *(" ".join(row.cells) for row in titles), *([unit[0]] if unit else [])),
    )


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
