"""Split a text file into rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from ._numerals import ANGLE_UNIT, is_number, is_text
from ._reading import reading

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|sep=.$)")
_END_COMMENT = re.compile(r"(?<=[\d°])\s+#\s[^,;\t\"]*$")
_DETACHED_UNIT = re.compile(rf"(?<=\d) (?={ANGLE_UNIT}(\s|$))")
_SAMPLE = 60  # lines that choose the delimiter


class Row(NamedTuple):
    """The cells of one row, and the number of the line it ends on."""

    line: int
    cells: list[str]


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows' Western encoding."""
    with reading(path, "text"):
        raw = path.read_bytes()
        if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return raw.decode("utf-32")
        if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return raw.decode("utf-16")
        for zeros, encoding in ((raw[1::2], "utf-16-le"), (raw[::2], "utf-16-be")):
            if zeros.count(0) > 0.9 * len(zeros) and raw.count(0) <= len(zeros):
                return raw.decode(encoding)
    if b"\0" in raw:
        raise InputError(f"{path} is not a text file. Save a spreadsheet as CSV first.")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def read_rows(path: Path, *, maybe_one_column: bool) -> tuple[list[Row], list[str], str]:
    """Return the rows that hold anything, the comments, and the delimiter.

    With `maybe_one_column`, commas may be the decimal marks of a single column.
    """
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path).rstrip("\x1a")), 1):
        if _COMMENT.match(line):
            comments.append(line.strip())
        elif line.strip():
            lines.append((number, _END_COMMENT.sub("", line) if "#" in line else line))
    with reading(path, "a table"):
        delimiter = _choose_delimiter(lines[-_SAMPLE:], maybe_one_column)
        return _without_empty_margins(list(_split(lines, delimiter))), comments, delimiter


def holds_data(cells: list[str]) -> bool:
    """Tell whether a row is numbers, perhaps with gaps and after a label."""
    some = cells[:_SAMPLE]
    return not any(map(is_text, some[1:])) and any(map(is_number, cells))


def _split(lines: list[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    texts = (text for _, text in lines)
    if delimiter == " ":
        texts = (_DETACHED_UNIT.sub("", text).replace("\t", " ").strip() for text in texts)
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(lines[reader.line_num - 1][0], cells)


def _choose_delimiter(lines: list[tuple[int, str]], maybe_one_column: bool) -> str:
    """Return the delimiter that gives the most rows of numbers of one width."""

    def score(delimiter: str) -> int:
        rows = [row.cells for row in _split(lines, delimiter) if holds_data(row.cells)]
        if delimiter != "," and not maybe_one_column:
            rows = [cells for cells in rows if len(cells) > 1 or "," not in cells[0]]
        return max(Counter(map(len, rows)).values(), default=0)

    present = [mark for mark in "\t;|," if any(mark in text for _, text in lines[-2:])]
    return max([*present, " ", ","], key=score)


def _without_empty_margins(rows: list[Row]) -> list[Row]:
    """Drop the columns, left and right of a table, that are empty in every row."""
    filled = [[index for index, cell in enumerate(row.cells) if cell] for row in rows]
    first = min((indices[0] for indices in filled), default=0)
    last = max((indices[-1] for indices in filled), default=0)
    return [Row(row.line, row.cells[first : last + 1]) for row in rows]
