"""Profiles in a text table: one a row, or one a column under headings that are angles."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arguments import Array
from .._numerals import has_angle_unit, to_float
from ..angles import ANGLE_HEADING
from ..tables import read_table
from ..units import to_degrees
from .contents import Contents, Loaded

_POSITION_HEADING = r"(bin|pixel|channel|position|x|s)\b"


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a table. Empty cells are bins that were not measured."""
    table = read_table(path, missing=np.nan)
    values, rows, columns = table.values, table.row_labels, table.column_labels
    first_heading = table.corner if rows else columns[0] if columns else ""
    if columns and all(map(has_angle_unit, columns[0 if rows else 1 :])):
        if not rows and not has_angle_unit(columns[0]):
            values, columns = values[:, 1:], columns[1:]  # the bins' positions
        return Contents("text", Loaded(values.T), angles=_angles(columns, ""))
    if re.search(ANGLE_HEADING, first_heading, re.IGNORECASE):
        if rows:
            return Contents("text", Loaded(values), angles=_angles(rows, first_heading))
        angles = to_degrees(values[:, 0], [first_heading])
        return Contents("text", Loaded(values[:, 1:]), angles=angles)
    if re.match(_POSITION_HEADING, first_heading, re.IGNORECASE) and (
        rows or not re.search(r"\d", first_heading)
    ):
        return Contents("text", Loaded((values if rows else values[:, 1:]).T))
    return Contents("text", Loaded(values))


def _angles(labels: Sequence[str], heading: str) -> Array:
    values = [to_float(label, "," if "," in label else ".") for label in labels]
    return to_degrees(np.array(values), [heading, labels[0]])
