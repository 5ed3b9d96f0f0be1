"""Split a text file into rows of cells, whatever its encoding and delimiter."""

import codecs
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError, listing
from .._memory import require_memory
from ._numerals import ANGLE_UNIT, is_number, is_text
from ._reading import reading
from .guard import note

# A tab may indent a comment, or stand for the empty corner of a header.
_COMMENT = re.compile(r"(?: *|\s*+(?!.*\t))(#(?!N/A|[A-Z/0]+[!?]|(?<= #)\d)|%|//)")
_PHRASE = re.compile(r"%|#(\d|$| of )")  # as in "% over 65", "#1" and "# of cars"
_END_COMMENT = re.compile(r"(?<=[\d°])\s+#\s")
_DETACHED_UNIT = re.compile(
    rf"(?<=\d) (?={ANGLE_UNIT}(\s|$))|(?<=[^\W\d]) (?=[(\[]({ANGLE_UNIT}|.?m|px)[)\]])"
)
_SAMPLE = 60  # lines that choose the delimiter
_PER_BYTE, _PER_CELL, _PER_LINE = 8, 100, 500  # bytes of memory, as benchmarks/ measure them

Line = tuple[int, str]


class Row(NamedTuple):
    """The cells of one row, and the number of the line it ends on."""

    line: int
    cells: list[str]

    def error(self, path: Path, complaint: str) -> InputError:
        """Return an error that shows this row, and goes on with the `complaint`."""
        shown = listing((repr(cell[:40]) for cell in self.cells), 4)
        return InputError(f"{path}, line {self.line}: {shown} {complaint}")


class Text(NamedTuple):
    """The rows that hold anything, and the comments."""

    rows: list[Row]
    comments: list[Line]
    delimiter: str


def read_text(path: Path) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows' Western encoding."""
    with reading(path, "text"):
        with path.open("rb") as file:
            start = file.read(2**18)  # which stands for all
        cells, lines = (len(re.findall(mark, start)) for mark in (rb"[,;\t| ]+", rb"[\r\n]+"))
        require_memory(
            path.stat().st_size
            * (_PER_BYTE + (_PER_CELL * cells + _PER_LINE * lines) / (len(start) or 1)),
            f"Reading {path} as text",
            "Save large arrays as .npy, and sparse matrices as .mtx.",
        )
        raw = path.read_bytes()
        note([path])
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


def read_rows(path: Path, *, maybe_one_column: bool) -> Text:
    """Split a file. With `maybe_one_column`, commas may be the decimal marks of a single column."""
    lines, comments = [], []
    for number, line in enumerate(re.split(r"\r\n|\r|\n", read_text(path).rstrip("\x1a")), 1):
        if _COMMENT.match(line):
            comments.append((number, line))
        elif line.strip() and not re.fullmatch(r'"?sep=."?|""', line):
            lines.append((number, _without_end_comment(line)))
    with reading(path, "a table"):
        if not any(re.search(r"\d", text) for _, text in lines[1:]):  # all labels may start so
            lines, comments = _with_phrases(lines, comments)
        delimiter = _choose_delimiter(path, lines[-_SAMPLE:], maybe_one_column)
        rows = _without_empty_margins(list(split(lines, delimiter)))
        if hidden := set(_rows_among(path, comments, rows, delimiter)):
            rows = _without_empty_margins(list(split(sorted([*lines, *hidden]), delimiter)))
        return Text(rows, [one for one in comments if one not in hidden], delimiter)


def holds_data(cells: list[str]) -> bool:
    """Tell whether a row is numbers, perhaps with gaps and after a label."""
    return not any(map(is_text, cells[1:_SAMPLE])) and any(map(is_number, cells))


def split(lines: list[Line], delimiter: str) -> Iterator[Row]:
    """Yield the rows of these `lines` that hold anything. A space stands for any white space."""
    texts = (text for _, text in lines)
    if delimiter == " ":
        texts = (_DETACHED_UNIT.sub("", text.replace("\t", " ").strip()) for text in texts)
    if not any('"' in text for _, text in lines):  # which is quicker, and takes cells of any length
        for (line, _), text in zip(lines, texts, strict=True):
            cells = [cell.strip() for cell in text.split(delimiter) if cell or delimiter != " "]
            if any(cells):
                yield Row(line, cells)
        return
    reader = csv.reader((f"{text}\n" for text in texts), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(lines[reader.line_num - 1][0], cells)


def _without_end_comment(line: str) -> str:
    if "#" not in line:
        return line
    comment = _END_COMMENT.search(line, max(map(line.rfind, ',;\t"')) + 1)
    return line[: comment.start()] if comment else line


def _with_phrases(lines: list[Line], comments: list[Line]) -> tuple[list[Line], list[Line]]:
    """Move the comments that read like a label and its numbers to the `lines`."""
    moved = {one for one in comments if _PHRASE.match(one[1]) and re.search(r"[,;\t]-?\d", one[1])}
    return sorted([*lines, *moved]), [one for one in comments if one not in moved]


def _rows_among(
    path: Path, comments: list[Line], rows: list[Row], delimiter: str
) -> Iterator[Line]:
    """Yield the lines that start like comments, but are rows of a table with labels."""
    if not (rows and (width := len(rows[-1].cells)) > 1 and is_text(rows[-1].cells[0])):
        return
    first = next(row for row in rows if len(row.cells) == width)
    top = 0 if holds_data(first.cells) else first.line  # what lies above a header is a comment
    for line in comments:
        (row,) = _without_empty_margins(list(split([line], delimiter)))
        phrase = len(row.cells) == width and _PHRASE.match(row.cells[0])
        # Where spaces part the cells, many a sentence above the table would fit.
        sentence = len(row.cells) >= width and row.line > first.line
        fits = sentence if delimiter == " " else len(row.cells) == width
        if (phrase or fits) and row.line > top and holds_data(["", *row.cells[1 - width :]]):
            if not phrase:
                raise row.error(
                    path, "could be a comment or a row. Put its label in quotes, or remove it."
                )
            yield line


def _choose_delimiter(path: Path, lines: list[Line], maybe_one_column: bool) -> str:
    """Return the delimiter that gives the most rows of numbers of one width."""

    def reading_by(delimiter: str) -> tuple[list[Row], int]:
        """Return those rows, and how many others are as wide, as a header would be."""
        try:
            rows = list(split(lines, delimiter))
        except csv.Error:  # a wide row is one long cell to the wrong delimiter
            return [], 0
        data = [row for row in rows if holds_data(_without_last_words(row.cells))]
        if delimiter != "," and not maybe_one_column:
            data = [row for row in data if len(row.cells) > 1 or "," not in row.cells[0]]
        ((width, count),) = Counter(len(row.cells) for row in data).most_common(1) or [(0, 0)]
        others = sum(len(row.cells) == width for row in rows) - count
        return [row for row in data if len(row.cells) == width], others

    last = [text for _, text in lines if re.search(r"\d", text)][-2:]
    present = [mark for mark in "\t;|," if any(mark in text for text in last)]
    readings = {mark: reading_by(mark) for mark in (*present, " ", ",")}
    # Spaces may make one more row of numbers out of a header, such as "Zone 7".
    best = max(
        readings, key=lambda mark: len(readings[mark][0]) + (mark == "\t") * bool(readings[mark][0])
    )
    (by_commas, heads_commas), (by_spaces, heads_spaces) = readings[","], readings[" "]
    if best != "," or not 0 < len(by_spaces) == len(by_commas) or not _make_a_table(by_spaces):
        return best
    if heads_commas == heads_spaces:
        raise by_commas[-1].error(
            path,
            "could be parted by commas, or by spaces with decimal commas. Part the cells by tabs "
            "or semicolons.",
        )
    return "," if heads_commas > heads_spaces else " "


def _without_last_words(cells: list[str]) -> list[str]:
    words = itertools.takewhile(lambda cell: cell[:2].isalpha(), reversed(cells))
    return cells[: len(cells) - len(list(words))]


def _make_a_table(rows: list[Row]) -> bool:
    """Tell whether rows that were split at their spaces have whole cells, and distinct labels."""
    labels = [row.cells[0] for row in rows if is_text(row.cells[0])]
    whole = all(len(row.cells) > 1 and row.cells[-2][-1:] != "," for row in rows)
    return whole and len({one for one in labels if "," not in one or " " in one}) == len(labels)


def _without_empty_margins(rows: list[Row]) -> list[Row]:
    """Drop the columns, left and right of a table, that are empty in every row."""
    first = min((_blanks(row.cells) for row in rows), default=0)
    last = max((len(row.cells) - _blanks(row.cells[::-1]) for row in rows), default=0)
    return [Row(row.line, row.cells[first:last]) for row in rows]


def _blanks(cells: list[str]) -> int:
    return next(index for index, cell in enumerate(cells) if cell)
