"""An instrument and its data, from text tables: chords, and the transfer matrices of a beam."""

import contextlib
import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, listing, warn
from ._layout import Hints
from ._numerals import as_numbers
from ._reading import existing
from .atomic import PathLike
from .formats.npy import read_array
from .tables import Table, read_table, read_vector
from .units import length_ratio, length_unit

_END_NAMES = (
    ("x0", "y0", "x1", "y1"),
    ("x1", "y1", "x2", "y2"),
    ("r0", "z0", "r1", "z1"),
    ("r1", "z1", "r2", "z2"),
    ("xstart", "ystart", "xend", "yend"),
    ("startx", "starty", "endx", "endy"),
)
_ROW_NAMES = (("r11", "r12"), ("m11", "m12"))
_WEIGHT, _SIGNAL = "weights?|[eé]tendues?", "signals?|data|values?|brightness"
_TIME = "t|time|frames?"
_UNIT = re.compile(r"\s*(?:[(\[]\s*(.*?)\s*[)\]]|[_/ ]\s*([cmµμun]?m|[mµμun]?s))\s*$")
_ENDS_ADVICE = "Head the columns of its end points x0, y0, x1, y1."
_ROWS_ADVICE = "Give one view a row, with the columns R11 and R12."


class Chords(NamedTuple):
    """Lines of sight, and the `signals` of one frame if their table has those too."""

    starts: Array
    ends: Array
    weights: Array | None
    signals: Array | None
    unit: str | None


def read_chords(path: PathLike) -> Chords:
    """Read one chord a row. Without a header the columns are x0, y0, x1, y1, and any weight."""
    table = _columns(path := existing(path))
    if table.column_labels is None:
        values = table.values
        if values.shape[1] not in (4, 5):
            raise InputError(f"{path} has {values.shape[1]} columns, and no header. {_ENDS_ADVICE}")
        weights = values[:, 4] if values.shape[1] == 5 else None
        return Chords(values[:, :2], values[:, 2:4], weights, None, None)
    names, units = _headings(table)
    ends = _named(path, table, _END_NAMES, _ENDS_ADVICE)
    if {"x0", "z0"} <= set(names) or {"x1", "z1"} <= set(names):
        raise InputError(f"{path} has points in three dimensions. Give those to nm.Lines.")
    if len(stated := {length_unit(units[column]) for column in ends} - {None}) > 1:
        raise InputError(f"The end points in {path} mix units. Give them all in one.")
    weight, signal = (_column(names, pattern) for pattern in (_WEIGHT, _SIGNAL))
    steps = np.diff(table.values, axis=0)
    counts = ((steps <= 1) & (steps % 1 == 0)).all(axis=0)  # the chords, or the cameras
    others = set(np.flatnonzero(~counts)) - {*ends, weight, signal}
    if unused := [table.column_labels[column] for column in sorted(others)]:
        warn(
            f"The column(s) {listing(map(repr, unused))} of {path} are not used. A chord's "
            "sensitivity is headed 'weight', and its data 'signal'."
        )
    weights, signals = (None if at is None else table.values[:, at] for at in (weight, signal))
    points = table.values[:, ends]
    return Chords(points[:, :2], points[:, 2:], weights, signals, stated.pop() if stated else None)


def read_signals(path: PathLike, n_chords: int) -> Array:
    """Return (frames, chords), from a list or a table that has the chords along either side."""
    if (path := existing(path)).suffix.lower() == ".npy":
        values, by_rows = np.atleast_2d(real_array("The signals", read_array(path))), False
    else:
        values, by_rows = _signals_in(path, n_chords)
    if values.ndim != 2 or n_chords not in values.shape[by_rows:]:
        raise InputError(
            f"{path} holds {' × '.join(map(str, values.shape))} values, but there are {n_chords} "
            "chords. Give one column a chord, and head any column of times 'time'."
        )
    if values.shape[0] == values.shape[1] > 1 and not by_rows:
        warn(f"{path} is square, so each row was taken as a frame. If it is a chord, transpose it.")
    return values if values.shape[1] == n_chords else values.T


def read_transfer_matrices(path: PathLike) -> Array:
    """Return each view's (1, 2) row for x. Without a header a row is R11, R12, and any R21, R22."""
    table = _columns(path := existing(path))
    if table.column_labels is not None:
        return table.values[:, None, _named(path, table, _ROW_NAMES, _ROWS_ADVICE)]
    if (width := table.values.shape[1]) not in (2, 4):
        raise InputError(f"{path} has {width} columns, and no header. {_ROWS_ADVICE}")
    return table.values[:, None, :2]


def read_profiles(path: PathLike, n_views: int) -> tuple[Array, Array, str | None]:
    """Return (views, bins), the bins' edges and their unit, from a table that has the positions.

    These are the first column, beside one column a view, or else the header, above one row a view.
    """
    table = read_table(path := existing(path), missing=np.nan, hints=Hints())
    if len(table.values) == n_views and as_numbers(table.column_labels) is not None:
        table = table.transposed
    elif len(table.values) == n_views + 1 != _with_labels_as_column(table).values.shape[1]:
        table = Table(table.values.T, column_labels=table.row_labels)
    table = _with_labels_as_column(table)
    if table.values.shape[1] != n_views + 1:
        raise InputError(
            f"{path} has {table.values.shape[1]} columns, but there are {n_views} transfer "
            "matrices. Give the positions first, and then one column a view."
        )
    positions, steps = table.values[:, 0], np.diff(table.values[:, 0])
    if not len(steps) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"The first column of {path} must be positions that rise or fall.")
    order = np.argsort(positions)
    padded = np.pad(positions[order], 1, "reflect", reflect_type="odd")
    unit = length_unit(_headings(table)[1][0]) if table.column_labels else None
    known = unit if length_ratio(unit, "m") else None
    return table.values[order, 1:].T, (padded[1:] + padded[:-1]) / 2, known


def _signals_in(path: Path, n_chords: int) -> tuple[Array, bool]:
    """Return the values of a list or a table, and whether its rows are known to be frames."""
    with contextlib.suppress(InputError):
        listed = read_vector(path, heading=_SIGNAL).values
        if len(listed) == n_chords:
            return listed[None], True
    table = read_table(path, missing=np.nan, hints=Hints(label_heading=_any(_TIME)))
    return table.values, bool(re.fullmatch(_any(_TIME), table.corner, re.IGNORECASE))


def _columns(path: Path) -> Table:
    """Read a table whose first column is data if it has a name that we know."""
    known = "|".join(name for names in (*_END_NAMES, *_ROW_NAMES) for name in names)
    table = read_table(path, hints=Hints())
    taken_for_labels = re.fullmatch(_any(known), table.corner.replace("_", ""), re.IGNORECASE)
    return _with_labels_as_column(table) if taken_for_labels else table


def _with_labels_as_column(table: Table) -> Table:
    if (first := as_numbers(table.row_labels)) is None:
        return table
    values = np.column_stack([first, table.values])
    return Table(values, column_labels=table.column_labels and (table.corner, *table.column_labels))


def _headings(table: Table) -> tuple[list[str], list[str | None]]:
    """Return the columns' names, as bare as can be, and any unit that each one states."""
    names, units = [], []
    for written in table.column_labels or ():
        heading = unicodedata.normalize("NFKC", written)
        unit = _UNIT.search(heading)
        names.append(re.sub(r"[\W_]", "", heading[: unit.start() if unit else None]).lower())
        units.append(unit and (unit[1] or unit[2]))
    return names, units


def _named(path: Path, table: Table, sets: tuple[tuple[str, ...], ...], advice: str) -> list[int]:
    """Return the columns of the first of the `sets` of names that a table has."""
    names = _headings(table)[0]
    for wanted in sets:
        if all(names.count(name) == 1 for name in wanted):
            return [names.index(name) for name in wanted]
    raise InputError(
        f"{path} has the columns {listing(map(repr, table.column_labels or ()))}. {advice}"
    )


def _column(names: list[str], pattern: str) -> int | None:
    return next((k for k, name in enumerate(names) if re.fullmatch(pattern, name)), None)


def _any(names: str) -> str:
    """Return a pattern for a heading that is one of the `names`, perhaps with a unit."""
    return rf"(?:{names})(?![^\W_]).*"
