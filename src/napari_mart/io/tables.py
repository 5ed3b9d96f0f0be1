"""The one place that reads and writes tables of numbers as text."""

import contextlib
import csv
import dataclasses
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array
from .._errors import InputError, warn
from ._layout import Hints, find_layout, named_column, without_index, without_remarks
from ._numerals import (
    ANGLE_UNIT,
    find_decimal_mark,
    is_missing,
    is_number,
    plain_floats,
    to_float,
    unit_of,
)
from ._reading import existing, reading
from ._rows import Line, Row, Text, holds_data, read_rows
from ._totals import totals_row
from .atomic import PathLike, atomic_stream

# What other alphabets come out as, if they are read in Windows' Western encoding.
_GARBLED = re.compile(r"[À-ÿ]{4}|\ufffd|\w[‚ƒ„†‡ˆ‰‹¡-¯±¸¹»-¿×÷]\w")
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
        The heading of the row labels, or of a vector.
    unit : str
        The unit of angle that follows the numbers, if one does.
    notes : tuple of (int, str)
        Comments and titles, with their lines.
    left_out : tuple of str
        What else the file holds, in words.
    """

    values: Array
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    corner: str = ""
    unit: str = ""
    notes: tuple[Line, ...] = ()
    left_out: tuple[str, ...] = ()

    @property
    def transposed(self) -> "Table":
        """The table with its rows as columns."""
        labels = {"row_labels": self.column_labels, "column_labels": self.row_labels}
        return dataclasses.replace(self, values=self.values.T, **labels)  # type: ignore[arg-type]

    def without_row(self, index: int, what: str) -> "Table":
        """Return the table less one row, which held `what`."""
        labels = self.row_labels and (*self.row_labels[:index], *self.row_labels[index + 1 :])
        values, left_out = np.delete(self.values, index, axis=0), (*self.left_out, what)
        return dataclasses.replace(self, values=values, row_labels=labels, left_out=left_out)


def read_table(
    path: PathLike, *, missing: float | None = None, hints: Hints | None = None
) -> Table:
    """Read a table, with or without a title, a header and row labels.

    Empty and NaN cells take the value `missing`; by default they are refused.
    """
    path, hints = existing(path), hints or Hints(offered=("header", "labels", "totals"))
    table, body = _parse(path, read_rows(path, maybe_one_column=False), hints, missing)
    return _without_totals(path, table, body, hints)


def read_vector(path: PathLike, *, heading: str | None = None, hints: Hints | None = None) -> Table:
    """Read one row or one column of numbers. Their labels, if any, are the `row_labels`.

    `heading` is a regular expression that picks the column from a wider table.
    """
    path, hints = existing(path), hints or Hints()
    rows, comments, delimiter = read_rows(path, maybe_one_column=True)
    if _is_one_column(path, rows, delimiter):
        rows, delimiter = [Row(row.line, [delimiter.join(row.cells)]) for row in rows], " "
    if heading is not None:
        rows = named_column(rows, heading)
    table, body = _parse(path, Text(rows, comments, delimiter), Hints(), None)
    if len(table.values) == 1 < table.values.shape[1]:
        table = table.transposed
    first = table.values[:, 0]
    if table.values.shape[1] == 2 and table.row_labels is None:
        with np.errstate(all="ignore"):
            if np.all(first % 1 == 0) if heading is None else _counts_up(first):
                labels = tuple(row.cells[0] for row in body)
                table = dataclasses.replace(table, values=table.values[:, 1:], row_labels=labels)
    if table.values.shape[1] != 1:
        raise body[0].error(path, "is not one number. Keep only the column that is meant.")
    name = (table.column_labels or [""])[-1]
    table = _without_totals(path, dataclasses.replace(table, column_labels=None), body, hints)
    return dataclasses.replace(table, values=table.values[:, 0], corner=name)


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
        risky = any(isinstance(c, str) and re.search(r"^(%|//)|[#;|\t]", c) for c in cells)
        (quoted if risky else plain).writerow(cells)
    with atomic_stream(path, overwrite=overwrite) as stream:
        # Without the mark, Excel takes UTF-8 for the local encoding.
        stream.write(text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _parse(path: Path, text: Text, hints: Hints, missing: float | None) -> tuple[Table, list[Row]]:
    """Return the table, and the rows that its values came from."""
    rows, remarks = without_remarks(without_index(text.rows))
    with reading(path, "a table"):
        titles, header, body, labelled = find_layout(path, rows, text.comments, hints)
    header, labels = [*map(_unescape, header)], [_unescape(row.cells[0]) for row in body]
    if not labelled:
        labels = _labels_at_right(text.rows, header, body) if remarks else []
        remarks -= bool(labels)
    if garbled := next(filter(_GARBLED.search, header + labels), None):
        warn(f"{path} has labels such as {garbled[:40]!r}. If that is garbled, save it as UTF-8.")
    table = Table(
        _to_array(path, body, labelled, text.delimiter, hints, missing),
        row_labels=tuple(labels) or None,
        column_labels=tuple(header[labelled:]) or None,
        corner=header[0] if header and labelled else "",
        unit=unit_of(body[-1].cells[-1]),
        notes=tuple(sorted([*text.comments, *((row.line, " ".join(row.cells)) for row in titles)])),
        left_out=(f"{remarks} column(s) of text",) * bool(remarks),
    )
    return table, body


def _labels_at_right(rows: list[Row], header: list[str], body: list[Row]) -> list[str]:
    """Return the words after the numbers, if they name a list's entries or a square's rows."""
    width = len(body[0].cells)
    after = {row.line: row.cells[width] for row in rows if len(row.cells) > width}
    words = [_unescape(after.get(row.line, "")) for row in body]
    distinct = all(words) and len(set(words)) == len(words)
    return words if distinct and (width == 1 or set(words) == set(header)) else []


def _to_array(
    path: Path, rows: list[Row], labelled: bool, delimiter: str, hints: Hints, missing: float | None
) -> Array:
    cells = ((row.line, cell) for row in rows for cell in row.cells[labelled:])
    mark = find_decimal_mark(path, cells, doubt_points=delimiter == ";")

    def convert(row: Row, column: int) -> float:
        cell, place = row.cells[column], f"{path}, line {row.line}"
        if is_missing(cell):
            if missing is None:
                raise InputError(f"{place}: a value is empty or NaN. Fill it in.")
            return missing
        with contextlib.suppress(ValueError):
            return to_float(cell, mark)
        why = f"does not use the table's decimal mark {mark!r}" if is_number(cell) else ""
        may_be_label = not column and "labels" in hints.offered and hints.labels is None
        raise InputError(
            f"{place}: {cell[:40]!r} {why or 'is not a number'}. Correct or remove it."
            + " If this column holds labels, give labels=True." * may_be_label
        )

    values = np.empty((len(rows), len(rows[0].cells) - labelled))
    for into, row in zip(values, rows, strict=True):
        into[:] = plain_floats(row.cells[labelled:], mark) or [
            convert(row, column) for column in range(labelled, len(row.cells))
        ]
    return values


def _without_totals(path: Path, table: Table, body: list[Row], hints: Hints) -> Table:
    """Leave out a row and a column of totals if the user has said so, and else refuse them."""
    for side in ("row", "column") if hints.totals is not False else ():
        if (index := totals_row(table.values, table.row_labels)) is not None:
            name = repr(table.row_labels[index]) if table.row_labels else index + 1
            if not hints.totals:
                line = body[min(index, len(body) - 1) if side == "row" else 0].line
                way = "Give totals=True to leave totals out, or totals=False if it is data."
                raise InputError(
                    f"{path}, line {line}: the {side} {name} holds totals, it seems. "
                    + (way if "totals" in hints.offered else "Remove it.")
                )
            table = table.without_row(index, f"the {side} {name}, as totals")
        table = table.transposed
    return table


def _is_one_column(path: Path, rows: list[Row], delimiter: str) -> bool:
    """Tell whether lines such as ``22,5`` or ``1 200`` are one number each, or else refuse them."""
    shape = {
        ",": rf"[-+−]?\d+,\d+(e[-+]?\d+)?\s*{ANGLE_UNIT}?",
        " ": r"[-+−]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?",
    }.get(delimiter)
    data = [row for row in rows if holds_data(row.cells)]
    parted = {row.line: delimiter.join(row.cells) for row in data if len(row.cells) > 1}
    if not shape or len(data) < 2 or not parted or (delimiter == "," and len(parted) < len(data)):
        return False
    if not all(re.fullmatch(shape, text, re.IGNORECASE) for text in parted.values()):
        return False
    start = rows.index(data[0])
    if start and len(rows[start - 1].cells) == 2:  # a header names both columns
        return False
    # No label is negative, and no number of its own starts with a zero.
    if any(re.match(r"[-−]|\d+[, ]0\d", text) for text in parted.values()):
        return True
    line, text = next(iter(parted.items()))
    raise InputError(
        f"{path}, line {line}: {text!r} could be one number or two. Write one with a decimal point "
        "and no separator of thousands, or add a header that names both columns."
    )


def _counts_up(column: Array) -> bool:
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _unescape(label: str) -> str:
    return label[1:] if label.startswith("'") and _FORMULA.match(label) else label
