"""Tell a table's titles, header and row labels from its numbers.

The danger is to drop a faulty first row as if it were a title, so text above the numbers is
skipped only if it does not look like them. Numbers that could be names or data are refused.
"""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from .._errors import InputError
from ._numbering import Pattern, numbering, of_a_series
from ._numerals import has_angle_unit, is_missing, is_number, is_text
from ._rows import Line, Row, holds_data, split

# Not "No", "From" or "View" alone, which head data as well.
_LABEL_HEADING = re.compile(
    r"(zone|taz|origin|label|name|id|index|unnamed)s?(\b|_).*|from\W*to|o\W+d|nr\.?|no\.|#", re.I
)
_PEERS = 3  # the rows or columns that a numbering is held against


class Hints(NamedTuple):
    """What the user has settled about a table. None leaves it to the evidence."""

    header: bool | None = None  # whether its first row holds headings, even if they are numbers
    labels: bool | None = None  # the same for its first column
    totals: bool | None = None  # whether it has totals, which are then left out
    offered: tuple[str, ...] = ()  # those of the three that the user can give
    label_heading: str = r"(?!)"  # a further pattern for the heading of the labels


class Layout(NamedTuple):
    """The parts of a table. `header` is as wide as the rows of `body`, or empty."""

    titles: list[Row]
    header: list[str]
    body: list[Row]
    labelled: bool


def find_layout(path: Path, rows: list[Row], comments: list[Line], hints: Hints) -> Layout:
    """Divide `rows` into the parts of a table, or name the line that does not fit."""
    titles, body = _split_at_numbers(path, rows)
    if hints.header is not False and _heads_numbered_columns(body):
        header = body.pop(0).cells
    else:
        header = _take_header(path, titles, body, hints) or _commented(comments, body[0], hints)
    if not header and len(body) > 1 and _first_row_names(path, body, hints):
        header = body.pop(0).cells
    labelled = len(body[0].cells) > 1 and _has_row_labels(path, header, body, hints)
    count = len(body[0].cells) - 1
    for row in reversed(titles):
        first, *rest = cells = [cell for cell in row.cells if cell]
        if labelled and not header and len(rest) > count and all(map(is_number, rest[-count:])):
            raise row.error(
                path,
                "could be a title, or a row whose label has spaces. Put the label in quotes, or "
                "start a title with #.",
            )
        short_row = labelled and rest and all(map(is_number, rest)) and first[-1] not in ":="
        as_wide = len(cells) == len(body[0].cells) > 2 and any(map(is_number, rest))
        if short_row or as_wide or _mostly_numbers(cells):
            raise _faulty(path, row, hints)
    return Layout(titles, header, body, labelled)


def named_column(rows: list[Row], heading: str) -> list[Row]:
    """Keep only the column whose heading matches, if there is exactly one."""
    alike = itertools.takewhile(lambda row: len(row.cells) == len(rows[-1].cells), rows[::-1])
    for start in range(len(rows) - len(list(alike)), len(rows) - 1):
        cells, below = rows[start].cells, rows[start + 1].cells
        named = [i for i, cell in enumerate(cells) if re.search(heading, cell, re.IGNORECASE)]
        if len(named) == 1 and is_number(below[named[0]]):
            return [*rows[:start], *(Row(r.line, [r.cells[named[0]]]) for r in rows[start:])]
    return rows


def without_index(rows: list[Row]) -> list[Row]:
    """Drop the unnamed running numbers that pandas and R write before a column of labels."""
    if len(rows) < 2 or rows[0].cells[0] or min(len(row.cells) for row in rows) < 3:
        return rows
    if all(row.cells[0].isdigit() and is_text(row.cells[1]) for row in rows[1:]):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def without_remarks(rows: list[Row]) -> tuple[list[Row], int]:
    """Drop the columns of words at the right of a table, and return how many there were."""
    width = full = max((len(row.cells) for row in rows[-_PEERS:]), default=0)
    data = [row.cells for row in rows if any(map(is_number, row.cells[: width - 1][:_PEERS]))]
    while width > 1 and len(data) > 1:
        last = [cells[width - 1] for cells in data if len(cells) >= width]
        words = (re.match(r"[^\W\d]{2}", cell) or not cell for cell in last)
        if not all(words) or any(map(is_number, last)) or not any(map(is_text, last[-len(data) :])):
            break
        if not all(any(map(is_number, cells[: width - 1])) for cells in data):
            break
        width -= 1
    kept = (Row(row.line, row.cells[:width]) if len(row.cells) <= full else row for row in rows)
    return [row for row in kept if any(row.cells)] if width < full else rows, full - width


def _split_at_numbers(path: Path, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Split rows into those above the numbers and the rest, which must be equally wide."""
    data = [row for row in rows if holds_data(row.cells)]
    if not rows:
        raise InputError(f"{path} holds no table, only comments or blank lines.")
    if not data:
        raise rows[-1].error(
            path,
            "is not numbers, or one label and numbers, and nor is any other row. Remove units, % "
            "signs and further columns of text, and put quotes round labels that hold the "
            "separator.",
        )
    width = Counter(len(row.cells) for row in reversed(data)).most_common(1)[0][0]
    start = rows.index(next(row for row in data if len(row.cells) == width))
    for row in rows[start:]:
        if len(row.cells) != width:
            raise row.error(
                path,
                f"is {len(row.cells)} cell(s), where the table has {width}. Correct or remove the "
                "line, and put quotes round a label that holds the separator.",
            )
    return rows[:start], rows[start:]


def _heads_numbered_columns(body: list[Row]) -> bool:
    """Tell whether the first row of numbers is plainly a header, of numbered zones or of angles."""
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
        hollow = all(is_missing(row.cells[i]) for i, row in enumerate(body[: len(names) + 1]))
        return all(map(is_text, labels)) or (all(map(str.isdigit, names)) and not hollow)
    if _LABEL_HEADING.fullmatch(corner) and corner.isalpha() and len(corner) > 2:
        return not _LABEL_HEADING.fullmatch(labels[0])
    return len(names) > 1 and not _is_spoilt(corner) and all(map(is_number, labels))


def _take_header(path: Path, titles: list[Row], body: list[Row], hints: Hints) -> list[str]:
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
            raise _faulty(path, titles[-1], hints)
        return titles.pop().cells if len(cells) == 1 else []
    named = is_text(labels[0]) or numbering(labels, []) >= Pattern.COUNTING
    worded = named and all(map(is_text, cells))
    if len(cells) == width - 1 and (cells == labels or (width > 2 and (worded or hints.header))):
        return ["", *titles.pop().cells]  # R leaves the corner out
    if len(cells) != width or not all(cells[1:]):
        above = titles[-2].cells[1:] if len(titles) > 1 and len(cells) == width else []
        if len(above) == width - 1 and all(map(is_text, above)):
            raise titles[-1].error(path, "has no numbers, below a header. Fill it in or remove it.")
        return []
    units = all(re.fullmatch(r"-|[\[(].*[\])]", cell) for cell in cells[1:])
    numbered = not cells[0] or _LABEL_HEADING.fullmatch(cells[0]) or set(cells[1:]) == set(labels)
    if not hints.header and (
        is_number(cells[0]) or not (numbered or units or all(map(is_text, cells[1:])))
    ):
        raise _faulty(path, titles[-1], hints)
    if len(titles) > 1 and len(above := titles[-2].cells) == width and all(above[1:]):
        if units:
            del titles[-2:]
            return [f"{a} {b.strip('-')}".strip() for a, b in zip(above, cells, strict=True)]
        if any(map(_is_spoilt, cells[1:])) and not hints.header:
            raise _faulty(path, titles[-1], hints)
    return titles.pop().cells


def _commented(comments: list[Line], first: Row, hints: Hints) -> list[str]:
    """Find the header that `numpy.savetxt` puts in a comment, or whose corner is a # or a %."""
    above = [text.strip() for line, text in comments if line < first.line][-_PEERS:]
    for text, delimiter in itertools.product(reversed(above), ",;\t "):
        bare = text if text[1:2] == delimiter != " " else text.lstrip("#%/ ")
        cells = next(split([(0, bare)], delimiter), first._replace(cells=[])).cells
        if len(cells) != len(first.cells) or len(cells) < 2:
            continue
        corner, *names = cells
        worded = all(is_text(name) or has_angle_unit(name) for name in names)
        # The count alone could be chance, in a sentence.
        series = len(names) > 1 and all(re.search(r"\d", name) for name in names[1:])
        labelled = delimiter != " " and (corner in "#%" or is_text(first.cells[0]))
        if (worded and (series or labelled)) or (series and _heads_labels(corner, hints)):
            return cells
    return []


def _heads_labels(heading: str, hints: Hints) -> bool:
    return bool(re.fullmatch(f"{_LABEL_HEADING.pattern}|{hints.label_heading}", heading, re.I))


def _first_row_names(path: Path, body: list[Row], hints: Hints) -> bool:
    """Tell whether the first row of numbers is a header, by how they run."""
    if hints.header is not None or "header" not in hints.offered:
        return bool(hints.header)
    top, left = body[0].cells, [row.cells[0] for row in body]
    cornered = not is_number(top[0])
    names, peers = top[cornered:], [row.cells[cornered:] for row in body[1 : 1 + _PEERS]]
    pattern = numbering(names, peers)
    if cornered and of_a_series(top[0], left[1]):
        return False
    from_zero = pattern == Pattern.COUNTING and names[0] == "0"
    if pattern == Pattern.NAMES or (from_zero and len(names) >= 8):  # as pandas writes them
        return True
    if pattern == Pattern.ALMOST_NAMES:
        doubtful = True
    elif cornered:
        small = all(len(cell) < 3 for peer in peers for cell in peer)  # as in a textbook
        doubtful = bool(pattern) and (len(names) > 2 or (names[0] in ("0", "1") and not small))
    else:
        zones = len(top) > 2 and top[1:] == left[1:] and all(map(str.isdigit, top))
        rising = zones and all(int(a) < int(b) for a, b in itertools.pairwise(top[1:]))
        doubtful = rising or from_zero or (pattern == Pattern.COUNTING and len(names) > 4)
    if doubtful and not _is_between_zones(body):
        raise _two_ways(path, body[0], "could be headings, like zone numbers", "header")
    return False


def _has_row_labels(path: Path, header: list[str], body: list[Row], hints: Hints) -> bool:
    if hints.labels is not None:
        return hints.labels
    labels = [row.cells[0] for row in body]
    if header and (
        not header[0]
        or sorted(header[1:]) == sorted(labels)
        or (all(map(is_number, header[1:])) and not is_number(header[0]))
        or (_heads_labels(header[0], hints) and not of_a_series(*header[:2]))
    ):
        return True
    # A stray word among numbers is a slip, which conversion then reports.
    if sum(map(is_text, labels)) > sum(map(is_number, labels)):
        return True
    if "labels" not in hints.offered or (header and of_a_series(*header[:2])):
        return False
    columns = range(1, min(len(body[0].cells), 1 + _PEERS))
    pattern = numbering(labels, [[row.cells[index] for row in body] for index in columns])
    if not pattern or _is_between_zones(body):
        return False
    counts = pattern == Pattern.COUNTING
    if header and (pattern == Pattern.NAMES or (counts and len(labels) > 2)):
        return True
    if header or pattern > Pattern.COUNTING or (counts and len(labels) > 3):
        column = Row(body[0].line, labels)
        raise _two_ways(path, column, "down the first column could be labels", "labels")
    return False


def _is_between_zones(body: list[Row]) -> bool:
    """Tell a square that is symmetric or has no diagonal, whose first row may count up by right."""
    rows = [tuple(row.cells) for row in body]
    if len(rows) != len(rows[0]):
        return False
    hollow = len(rows) > 2 and all(row[index] == "0" for index, row in enumerate(rows))
    return hollow or rows == list(zip(*rows, strict=True))


def _is_spoilt(cell: str) -> bool:
    """Tell whether `cell` may have been meant as a number."""
    return bool(cell) and (is_missing(cell) or bool(re.search(r"^#|^\W*\d|\s-?[\d.,]+$", cell)))


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > len(cells) / 2 or (
        is_number(cells[0]) and sum(map(is_text, cells)) < 2
    )


def _two_ways(path: Path, row: Row, doubt: str, keyword: str) -> InputError:
    return row.error(path, f"{doubt}, or data. Say which with {keyword}=True or {keyword}=False.")


def _faulty(path: Path, row: Row, hints: Hints) -> InputError:
    way = " If it is the header, give header=True." if "header" in hints.offered else ""
    return row.error(
        path,
        "is neither a header nor a full row of numbers. Correct the line, or start it with # to "
        f"make it a comment.{way * (not hints.header)}",
    )
