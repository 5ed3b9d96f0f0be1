"""Matrices and their sums in files: labelled text tables, Matrix Market and NPY."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .._arguments import Array
from .._errors import InputError, warn
from .._memory import require_memory
from ..io._layout import Hints
from ..io._reading import existing
from ..io.atomic import atomic_stream, check_output
from ..io.formats.npy import read_array
from ..io.tables import Table, read_table, read_vector, write_table
from .entries import Entries
from .labels import matched
from .margins import Side
from .market import read_market

_TEXT = (".csv", ".tsv", ".txt")
SUFFIXES = (*_TEXT, ".mtx", ".npy")


def read_matrix(path: Path, hints: Hints) -> Table:
    """Read a matrix, which stays sparse if its file is."""
    if not _is_text(path):
        values = _read_array(path)
        if values.ndim != 2:
            raise InputError(f"{path} must hold a matrix, but has shape {values.shape}.")
        return Table(values)
    table = read_table(path, missing=np.nan, hints=hints)
    empty = np.isnan(table.values)
    if empty.any():
        row, column = np.argwhere(empty)[:1].T
        rows, columns = _sides(table)
        warn(
            f"{path} has {empty.sum()} empty or NaN cell(s), the first in {rows.name(row)}, "
            f"{columns.name(column)}. They count as 0."
        )
    return dataclasses.replace(table, values=np.where(empty, 0, table.values))


def entries_of(path: Path, table: Table, *, allow_complex: bool = False) -> Entries:
    """View the matrix from `path`, with errors that name an entry as the file does."""
    entries = Entries.of(str(path), table.values, allow_complex=allow_complex)
    return dataclasses.replace(entries, sides=_sides(table))


def _sides(table: Table) -> tuple[Side, Side]:
    """Name rows and columns by their labels, or else count them from 1 as files do."""
    height, width = table.values.shape
    return (
        Side("row", "--row-sums", table.row_labels or range(1, height + 1)),
        Side("column", "--col-sums", table.column_labels or range(1, width + 1)),
    )


def read_sums(path: Path, labels: Sequence[str] | None, noun: str, totals: bool | None) -> Array:
    """Read sums, in the order of the matrix's `labels` if both have labels."""
    if not _is_text(path):
        values = _read_array(path)
        return np.atleast_1d(
            np.squeeze(values.toarray() if scipy.sparse.issparse(values) else values)
        )
    sums = read_vector(path, hints=Hints(totals=totals, offered=("totals",)))
    if sums.row_labels is None:
        return sums.values
    if labels is not None:
        return sums.values[matched(labels, sums.row_labels, f"the matrix's {noun}s", str(path))]
    numbers = [int(label) for label in sums.row_labels if label.isdecimal()]
    if sorted(numbers) in ([*range(len(sums.values))], [*range(1, len(sums.values) + 1)]):
        return sums.values[np.argsort(numbers)]
    warn(f"{path} has labels but the matrix's {noun}s have none, so the sums are taken in order.")
    return sums.values


def write_matrix(path: Path, table: Table, *, overwrite: bool) -> None:
    """Write a matrix in the format that the suffix names. Only text keeps the labels."""
    values, suffix = table.values, path.suffix.lower()
    if suffix != ".mtx" and scipy.sparse.issparse(values):
        values = values.toarray()  # type: ignore[attr-defined]
    if suffix in _TEXT:
        write_table(
            path, values, row_labels=table.row_labels, column_labels=table.column_labels,
            corner=table.corner, overwrite=overwrite,
        )  # fmt: skip
        return
    with atomic_stream(path, overwrite=overwrite) as file:
        if suffix == ".npy":
            np.save(file, values, allow_pickle=False)
        else:
            scipy.io.mmwrite(file, values, symmetry="general")


def checked_output(path: Path, values: Any, *, overwrite: bool) -> Path:
    """Refuse, before a long run, an output that cannot take a matrix like `values`."""
    path = check_output(path, overwrite=overwrite, suffixes=SUFFIXES)
    suffix = path.suffix.lower()
    if suffix in _TEXT and np.iscomplexobj(values):
        raise InputError(f"Cannot write complex numbers to {path}. Use .mtx or .npy.")
    if (
        suffix != ".mtx"
        and scipy.sparse.issparse(values)
        and np.prod(values.shape, dtype=float) > 1e8
    ):
        raise InputError(
            f"A sparse matrix of shape {values.shape} would fill {path} with zeros. Use .mtx."
        )
    if suffix != ".mtx":
        each = 80 if suffix in _TEXT else 16 * scipy.sparse.issparse(values)
        require_memory(each * np.prod(values.shape, dtype=float), f"Writing {path}", "Use .mtx.")
    return path


def _is_text(path: Path) -> bool:
    return not path.name.lower().endswith((".npy", ".mtx", ".mtx.gz"))


def _read_array(path: Path) -> Any:
    path = existing(path)
    return read_array(path) if path.suffix.lower() == ".npy" else read_market(path)
