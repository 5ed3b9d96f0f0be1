"""``napari-mart scale`` and ``napari-mart balance``."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from .._errors import listing

if TYPE_CHECKING:
    from ..io.tables import Table
    from ..solvers.result import Result

_Output = Annotated[Path, Parameter(name=["--output", "-o"])]
_Either = Annotated[bool | None, Parameter(negative_bool="no-", negative=None)]


def scale(
    matrix: Path,
    /,
    *,
    output: _Output,
    row_sums: Path | None = None,
    col_sums: Path | None = None,
    noise: float = 0,
    omega: str = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    header: _Either = None,
    labels: _Either = None,
    totals: _Either = None,
    overwrite: bool = False,
) -> int:
    """Scale a matrix to given row and column sums, or to be doubly stochastic.

    Parameters
    ----------
    matrix
        A text table with or without labels, a Matrix Market file (.mtx) or an .npy file.
    output
        A .csv, .tsv, .txt, .mtx or .npy file. Text keeps the labels.
    row_sums
        A file with a sum for each row. Labelled sums may come in any order.
    col_sums
        The same for the columns. If only one is given, the other side shares the total equally.
    noise
        How far each sum may miss, in its own units, if the sums disagree.
    omega
        The relaxation: auto, or a number between 0 and 2.
    tol
        The relative residual to stop at.
    max_iter
        The most sweeps to take; 100,000 by default.
    header
        Whether a text table's first row holds headings, even if they are numbers.
    labels
        The same for its first column.
    totals
        Whether a row or a column that adds up the others holds totals, which are left out.
    overwrite
        Replace the output if it exists.
    """
    from ..matrices import files
    from ..matrices.entries import Seed
    from ..matrices.margins import Margins
    from ..matrices.scale import scale_seed, stopping_rule

    stopping = stopping_rule(tol, max_iter)
    table = _read(matrix, header, labels, totals)
    entries = files.entries_of(matrix, table)
    seed = Seed.from_values(str(matrix), entries)
    sums = (
        row_sums and files.read_sums(row_sums, table.row_labels, "row", totals),
        col_sums and files.read_sums(col_sums, table.column_labels, "column", totals),
    )
    output = files.checked_output(output, table.values, overwrite=overwrite)
    margins = Margins.checked(sums, entries.shape, entries.sides, stopping.tol, noise)
    result = scale_seed(seed, margins, _omega(omega), stopping)
    files.write_matrix(output, dataclasses.replace(table, values=result.x), overwrite=overwrite)
    if (row_sums is None) != (col_sums is None):
        side = entries.sides[col_sums is None]
        print(f"With no {side.argument}, every {side.noun} gets an equal share of the total.")
    return _report(result, output)


def balance(
    matrix: Path,
    /,
    *,
    output: _Output,
    p: Annotated[float, Parameter(name=["--p", "-p"])] = 2,
    method: str = "auto",
    omega: str = "1",
    power_of_two: bool = False,
    tol: float = 1e-6,
    max_iter: int | None = None,
    header: _Either = None,
    labels: _Either = None,
    totals: _Either = None,
    overwrite: bool = False,
) -> int:
    """Balance a square matrix by a diagonal similarity, which keeps its eigenvalues.

    Parameters
    ----------
    matrix
        A text table with or without labels, a Matrix Market file (.mtx) or an .npy file.
    output
        A .csv, .tsv, .txt, .mtx or .npy file. Text keeps the labels.
    p
        The norm in which each row is to equal its column, at least 1.
    method
        osborne, newton, or auto, which changes over once Osborne's sweeps crawl.
    omega
        The relaxation: auto, or a number between 0 and 2.
    power_of_two
        Scale by powers of two only, so that no digit changes.
    tol
        How far the norms may differ, relatively.
    max_iter
        The most sweeps to take; 1,000,000 by default.
    header
        Whether a text table's first row holds headings, even if they are numbers.
    labels
        The same for its first column.
    totals
        Whether a row or a column that adds up the others holds totals, which are left out.
    overwrite
        Replace the output if it exists.
    """
    from ..matrices import files
    from ..matrices.balance import balance_entries

    table = _read(matrix, header, labels, totals)
    output = files.checked_output(output, table.values, overwrite=overwrite)
    entries = files.entries_of(matrix, table, allow_complex=True)
    names = table.row_labels, table.column_labels
    result = balance_entries(
        str(matrix), entries, names, p, method, _omega(omega), power_of_two, tol, max_iter
    )
    files.write_matrix(output, dataclasses.replace(table, values=result.x), overwrite=overwrite)
    return _report(result, output)


def _read(matrix: Path, header: bool | None, labels: bool | None, totals: bool | None) -> "Table":
    """Read a matrix, and say what it was taken to be."""
    from ..io._layout import Hints
    from ..matrices.files import read_matrix

    table = read_matrix(matrix, Hints(header, labels, totals, ("header", "labels", "totals")))
    parts = [f"Read {matrix} as {' × '.join(map(str, table.values.shape))}"]
    for noun, names in (("rows", table.row_labels), ("columns", table.column_labels)):
        parts.append(f"{noun} {listing(map(repr, names), 3) if names else 'without labels'}")
    print("; ".join([*parts, *(f"left out {what}" for what in table.left_out)]) + ".", flush=True)
    return table


def _report(result: "Result", output: Path) -> int:
    if result.converged:  # otherwise a warning has said why not
        print(result.reason)
    print(f"Wrote {output}.")
    return 0 if result.converged else 1


def _omega(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
