"""Profiles in a text table: one a row, or one a column under headings that are angles."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arguments import Array
from ..._errors import warn
from .._numerals import has_angle_unit, is_number, to_float
from ..angles import ANGLE_HEADING
from ..tables import Table, read_table
from ..units import to_degrees
from .contents import Contents, Loaded

_POSITION_HEADING = re.compile(r"(bin|pixel|channel|position|x|s)\b\D*", re.IGNORECASE)


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a table. Empty cells are bins that were not measured."""
    table = _with_header(read_table(path, missing=np.nan))
    profiles, angles = _in_columns(table) or _in_rows(table)
    first = profiles[:, 0]
    if angles is None and len(first) > 2 and np.ptp(first) >= 20 and _rises_evenly(first):
        warn(
            f"The first column of {path} runs evenly from {first[0]:g} to {first[-1]:g}, but was "
            "taken as data. If it holds angles or positions, head it 'angle' or 'position'."
        )
    return Contents("text", Loaded(profiles), angles=angles)


def _with_header(table: Table) -> Table:
    """Find the header that `numpy.savetxt` puts in a comment, or pandas writes as 0, 1, 2 …."""
    if table.column_labels or table.row_labels:
        return table
    first, width = table.values[0], table.values.shape[1]
    if width >= 8 and len(table.values) > 1 and np.array_equal(first, np.arange(width)):
        return dataclasses.replace(table, values=table.values[1:])
    for note in reversed(table.notes):
        for delimiter in (r"\s*[,;\t]\s*", r"\s+(?![(\[])"):
            cells = re.split(delimiter, note.lstrip("# "))
            # The count alone could be chance, in a sentence that mentions angles.
            numbered = all(re.search(r"\d", cell) for cell in cells[1:])
            if len(cells) == width > 2 and numbered:
                return dataclasses.replace(table, column_labels=tuple(cells))
    return table


def _in_columns(table: Table) -> tuple[Array, Array | None] | None:
    """Return the profiles and their angles, if the headings show that each is a column."""
    values, headings = table.values, table.column_labels or ("",)
    positions = _POSITION_HEADING.fullmatch(table.corner if table.row_labels else headings[0])
    if not (positions or has_angle_unit(headings[-1])):
        return None
    if not table.row_labels and not has_angle_unit(headings[0]):
        values, headings = values[:, 1:], headings[1:]
    return values.T, _angles(headings, "") if all(map(has_angle_unit, headings)) else None


def _in_rows(table: Table) -> tuple[Array, Array | None]:
    """Return the profiles, and their angles if one column is headed as such."""
    labels, headings = table.row_labels, table.column_labels or ()
    if labels and _names_angles(table.corner) and all(map(is_number, labels)):
        return table.values, _angles(labels, table.corner)
    named = [index for index, heading in enumerate(headings) if _names_angles(heading)]
    if len(named) != 1:
        return table.values, None
    angles = to_degrees(table.values[:, named[0]], [headings[named[0]]])
    return np.delete(table.values, named, axis=1), angles


def _names_angles(heading: str) -> bool:
    return re.search(ANGLE_HEADING, heading, re.IGNORECASE) is not None


def _rises_evenly(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.ptp(steps) < 0.05 * steps.min())


def _angles(labels: Sequence[str], heading: str) -> Array:
    values = [to_float(label, "," if "," in label else ".") for label in labels]
    return to_degrees(np.array(values), [heading, labels[0]])
