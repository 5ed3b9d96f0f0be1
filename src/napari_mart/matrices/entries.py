"""One view of a dense or a sparse matrix: its stored entries, row after row."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array, finite_array, real_array
from .._errors import InputError
from .._memory import require_memory
from .labels import bare, labels_of
from .margins import SIDES, Side


@dataclasses.dataclass(frozen=True, eq=False)
class Entries:
    """Compressed rows, which for a dense matrix need no `indices`.

    The arrays may be the user's own, so nothing writes to them.

    Attributes
    ----------
    shape : tuple of int
    values, indptr, indices : array
    kind : type or None
        The class of the user's sparse matrix.
    sides : (Side, Side)
        How to name an entry in an error.
    """

    shape: tuple[int, int]
    values: Array
    indptr: Array
    indices: Array | None = None
    kind: Any = None
    sides: tuple[Side, Side] = SIDES

    @classmethod
    def of(cls, name: str, matrix: Any, *, allow_complex: bool = False) -> Self:
        """View `matrix` in single or double precision, with no copy if it is that already."""
        sparse = scipy.sparse.issparse(matrix)
        array = matrix if sparse else _numbers(name, bare(matrix), allow_complex)
        if array.ndim != 2 or 0 in array.shape:
            raise InputError(
                f"{name} must be a matrix with rows and columns, but has shape {array.shape}."
            )
        require_room(name, array.shape, array.size, array.dtype.itemsize)  # as stored
        if not sparse:
            rows, columns = (SIDES[k]._replace(labels=labels_of(matrix, k)) for k in (0, 1))
            indptr = np.arange(len(array) + 1) * array.shape[1]
            return cls(array.shape, array.ravel(), indptr, sides=(rows, columns))
        csr = scipy.sparse.csr_array(matrix)
        values = _numbers(name, csr.data, allow_complex)
        csr = scipy.sparse.csr_array((values, csr.indices, csr.indptr), csr.shape)
        # An entry stored in several parts does no harm to a sum, unless they cancel.
        if (allow_complex or values.min(initial=0) < 0) and not csr.has_canonical_format:
            csr = csr.copy()
            csr.sum_duplicates()
        return cls(csr.shape, csr.data, csr.indptr, csr.indices, type(matrix))

    def with_values(self, values: Array) -> Self:
        """Return other values in the same places."""
        return dataclasses.replace(self, values=values)

    def rows(self) -> Array:
        """Return the row of each entry."""
        return rows_of(self.indptr)

    def columns(self) -> Array:
        """Return the column of each entry."""
        if self.indices is None:
            return np.tile(np.arange(self.shape[1], dtype=np.int32), self.shape[0])
        return self.indices

    def matrix(self, values: Array) -> Any:
        """View `values` in these places as a dense or a CSR array."""
        if self.indices is None:
            return values.reshape(self.shape)
        return scipy.sparse.csr_array((values, self.indices, self.indptr), self.shape)

    def for_user(self, values: Array) -> Any:
        """Return `values` as the kind of matrix that the user gave, sharing nothing with it."""
        if self.indices is None:
            return values.reshape(self.shape)
        layout = self.indices.copy(), self.indptr.copy()
        return self.kind(scipy.sparse.csr_array((values, *layout), self.shape))

    def refuse(self, name: str, bad: Array, what: str, remedy: str) -> None:
        """Raise an error that locates the `bad` entries, if there are any."""
        if bad.any():
            first = [int(bad.argmax())]
            row, column = self.rows()[first], self.columns()[first]
            raise InputError(
                f"{name} has {bad.sum()} {what} value(s), the first in "
                f"{self.sides[0].name(row)}, {self.sides[1].name(column)}. {remedy}"
            )

    def require_finite(self, name: str) -> None:
        """Refuse NaN and infinity."""
        self.refuse(name, ~np.isfinite(self.values), "NaN, infinite or masked", "Replace them.")


@dataclasses.dataclass(frozen=True, eq=False)
class Seed:
    """The matrix to scale, u. It may be held as logarithms, which do not underflow.

    Attributes
    ----------
    entries : Entries
    logarithmic : bool
    lowest, highest : float
        The logarithms of the smallest and the largest positive entry.
    total : float
        Σu.
    full : bool
        Whether every entry is positive.
    """

    entries: Entries
    logarithmic: bool
    lowest: float
    highest: float
    total: float
    full: bool

    @classmethod
    def from_values(cls, name: str, entries: Entries) -> Self:
        """Check that `entries` are finite and not negative."""
        values = entries.values
        low, high = float(values.min(initial=math.inf)), float(values.max(initial=0))
        if not (low >= 0 and high < math.inf):
            entries.require_finite(name)
            entries.refuse(name, values < 0, "negative", "Only entries ≥ 0 can be scaled to sums.")
        full = low > 0 and entries.indices is None
        low = low or float(values.min(initial=math.inf, where=values > 0))
        with np.errstate(over="ignore"):
            total = float(values.sum(dtype=np.float64))
        return cls(entries, False, math.log(low), math.log(high or 1), total, full)

    @classmethod
    def from_logs(cls, entries: Entries) -> Self:
        """Take `entries` as logarithms, with −∞ for an entry that is absent."""
        logs = entries.values
        present = logs > -math.inf
        low, high = logs.min(initial=math.inf, where=present), logs.max(initial=-math.inf)
        with np.errstate(over="ignore"):
            total = float(np.exp(logs).sum())
        full = bool(present.all()) and entries.indices is None
        return cls(entries, True, float(low), float(high), total, full)

    @property
    def spread(self) -> float:
        """The logarithm of the ratio of the largest to the smallest positive entry."""
        return self.highest - self.lowest

    @property
    def underflowed(self) -> bool:
        """Whether it looks as if its zeros were too small for floating point."""
        if self.full or self.logarithmic or self.entries.indices is not None:
            return False
        return not math.log(np.finfo(self.entries.values.dtype).tiny) / 4 < self.lowest < math.inf

    def logs(self, which: Array | slice = slice(None)) -> Array:
        """Return the logarithms of the entries, in a new array."""
        values = self.entries.values[which]
        if self.logarithmic:
            return values.copy()
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(values, dtype=np.float64))

    def present(self) -> Array:
        """Tell which entries are positive."""
        return self.entries.values > (-math.inf if self.logarithmic else 0)


def rows_of(indptr: Array) -> Array:
    """Return the row of each entry of compressed rows."""
    return np.repeat(np.arange(len(indptr) - 1, dtype=np.int32), np.diff(indptr))


def blocks(indptr: Array, size: int = 2**17) -> Iterator[tuple[slice, Array]]:
    """Yield the entries of compressed rows so many at a time, each time with their rows."""
    for first in range(0, indptr[-1], size):
        places = np.arange(first, min(first + size, indptr[-1]), dtype=indptr.dtype)
        yield slice(first, first + size), np.searchsorted(indptr, places, "right") - 1


def _numbers(name: str, values: Any, allow_complex: bool) -> Array:
    try:
        is_complex = allow_complex and np.iscomplexobj(values)
    except ValueError:  # ragged rows, which `real_array` reports
        is_complex = False
    if not is_complex:
        return real_array(name, values)
    array = np.asanyarray(values)
    return finite_array(name, array.real) + np.complex64(1j) * finite_array(name, array.imag)


def require_room(name: str, shape: tuple[int, ...], entries: int, itemsize: int) -> None:
    """Refuse a matrix, unless there is room to work on its `entries`, rows and columns."""
    require_memory(
        3 * entries * itemsize + 100 * sum(shape),
        f"Working on {name}, of shape {shape},",
        "Merge rows and columns, drop empty ones, or pass a sparse matrix if most entries are 0.",
    )
