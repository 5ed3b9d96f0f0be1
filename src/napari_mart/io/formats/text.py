"""Profiles in a text table: one a row, or one a column under headings that are angles."""

import dataclasses
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._arguments import Array
from ..._errors import InputError, warn
from .._numbering import of_a_series
from .._numerals import as_numbers, has_angle_unit
from ..angles import ANGLE_HEADING
from ..tables import Table, read_table
from ..units import Angles, angle_unit, stated_angle_unit
from .contents import Contents, Wanted
from .stored import Loaded

_POSITION = r"(bin|pixel|channel|pos|(\w+[ _])?position|[xysu])(?![a-z\d])\D*"
_EVEN = 0.05  # of a step, by which printed positions may be off


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a table. Empty cells are bins that were not measured."""
    hints = wanted.hints._replace(
        label_heading=rf"{_POSITION}|views?|(?=.{{,40}}({ANGLE_HEADING}))\D*"
    )
    table = read_table(path, missing=np.nan, hints=hints)
    headings = table.column_labels or ("",)
    first = table.corner if table.row_labels else headings[0]
    in_columns = has_angle_unit(headings[-1]) or re.fullmatch(_POSITION, first, re.IGNORECASE)
    if in_columns and not table.row_labels and not has_angle_unit(first):
        labels = tuple(map(repr, table.values[:, 0].tolist()))
        table = Table(table.values[:, 1:], labels, headings[1:], first, notes=table.notes)
    table, angles = _in_columns(table) if in_columns else _in_rows(table)
    table = _without_strays(table)
    if angles and table.values.shape[1] < 4 and 2 * len(set(angles.values)) < len(angles.values):
        raise InputError(
            f"{path} seems to list one bin a line. Pivot it, so that each angle has one row."
        )
    if angles is None and not (in_columns or table.row_labels) and wanted.hints.labels is None:
        _warn_of_even_column(path, table.values[:, 0])
    if angles and not angles.unit:
        angles = angles._replace(unit=stated_angle_unit([text for _, text in table.notes]))
    parts = [f"one view a {'column' if in_columns else 'row'}"]
    parts += [f"{table.corner!r} as labels"] * bool(table.corner)
    parts += [f"without {what}" for what in table.left_out]
    positions = _positions(table.column_labels or ())
    if positions is not None and np.any(np.diff(positions) < 0):
        parts.append("with the bins put in rising order")
    profiles = _by_position(path, table.values, positions)
    return Contents("text", Loaded(profiles), angles=angles, taken=", ".join(parts))


def _in_columns(table: Table) -> tuple[Table, Angles | None]:
    """Return one profile a row, and the angles if the headings have their unit."""
    headings = table.column_labels or ("",)
    angles = as_numbers(headings) if all(map(has_angle_unit, headings)) else None
    return table.transposed, None if angles is None else Angles(angles, angle_unit(headings[0]))


def _in_rows(table: Table) -> tuple[Table, Angles | None]:
    """Return the profiles, and their angles if one column is headed as such."""
    labels, headings = as_numbers(table.row_labels), table.column_labels or ()
    unit = angle_unit((table.row_labels or [""])[0])
    if labels is not None and (_names_angles(table.corner) or unit):
        return table, Angles(labels, unit or angle_unit(table.corner))
    named = [index for index, heading in enumerate(headings) if _names_angles(heading)]
    if len(named) != 1:
        return table, None
    index = named[0]
    angles = Angles(table.values[:, index], angle_unit(headings[index]))
    # Bins lie on one side of the angles. A few columns on the other say more about the view.
    bins = slice(index + 1, None) if 2 * index < len(headings) else slice(index)
    others = [name for name in headings if name not in (*headings[bins], headings[index])]
    left_out = (*table.left_out, *(f"the column {name!r}" for name in others))
    return dataclasses.replace(
        table, values=table.values[:, bins], column_labels=headings[bins], left_out=left_out
    ), angles


def _without_strays(table: Table) -> Table:
    """Leave out a few columns, such as a charge, that are not named like the numbered bins."""
    names = table.column_labels or ("",)
    alike = [of_a_series(name, names[len(names) // 2]) for name in names]
    if all(alike) or sum(alike) < 0.75 * len(names):
        return table
    strays = (f"the column {name!r}" for name, ok in zip(names, alike, strict=True) if not ok)
    return dataclasses.replace(
        table,
        values=table.values[:, alike],
        column_labels=tuple(itertools.compress(names, alike)),
        left_out=(*table.left_out, *strays),
    )


def _by_position(path: Path, profiles: Array, positions: Array | None) -> Array:
    """Return the `profiles` on bins that rise in even steps."""
    if positions is None or len(positions) < 2:
        return profiles
    order = np.argsort(positions)
    positions, profiles = positions[order], profiles[:, order]
    if not np.all(np.isfinite(positions)) or not (steps := np.diff(positions)).all():
        raise InputError(f"{path} gives a position twice, or one that is no number. Correct that.")
    if np.ptp(steps) <= 2 * _EVEN * steps.mean():
        return profiles
    count = min(round(np.ptp(positions) / np.median(steps)), 4 * len(steps)) + 1
    even = np.linspace(positions[0], positions[-1], count)
    warn(
        f"The positions in {path} are uneven, so the profiles were interpolated onto {count} bins, "
        f"{even[1] - even[0]:.4g} apart."
    )
    return np.array([np.interp(even, positions, profile) for profile in profiles])


def _warn_of_even_column(path: Path, first: Array) -> None:
    steps = np.diff(first)
    if len(first) > 2 and np.ptp(first) >= 20 and np.ptp(steps) < _EVEN * abs(steps).min():
        warn(
            f"The first column of {path} runs evenly from {first[0]:g} to {first[-1]:g}, but was "
            "taken as data. If it holds angles or positions, head it 'angle' or 'position' "
            "in a full header, or give labels=True."
        )


def _names_angles(heading: str) -> bool:
    return re.search(ANGLE_HEADING, heading, re.IGNORECASE) is not None


def _positions(names: Sequence[str]) -> Array | None:
    """Return the numbers that the bins' `names` are, or end in after one word, as b0 and b1 do."""
    words = {name.rstrip("0123456789") for name in names}
    word = words.pop() if len(words) == 1 else ""
    return as_numbers([name.removeprefix(word) for name in names] if word[:1].isalpha() else names)
