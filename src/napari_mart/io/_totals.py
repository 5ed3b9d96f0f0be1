"""Find a table's row or column of totals, by its name or by adding up."""

import re
from collections.abc import Sequence

import numpy as np

from .._arguments import Array
from ._numbering import of_a_series

_NAME = re.compile(r"(grand |row |column )?(total|sum)s?|all", re.IGNORECASE)  # "All" is pandas's
_ROUNDING = 0.011  # three thirds may be printed as 99%


def totals_row(values: Array, labels: Sequence[str] | None) -> int | None:
    """Return the index of the first or the last row, if it holds the totals of the others."""
    if len(values) > 1 and labels and _NAME.fullmatch(labels[-1]):
        return len(values) - 1
    for index, neighbour in ((len(values) - 1, -2), (0, 1)) if len(values) > 2 else ():
        # Small tables of small numbers add up by chance, so it takes a name that stands out too.
        named = labels is not None and not of_a_series(labels[index], labels[neighbour])
        parts = values[1:] if index == 0 else values[:-1]
        if (named or (labels is None and len(parts) > 3)) and _add_up(parts, values[index]):
            says_so = labels is not None and re.search("total|sum", labels[index], re.IGNORECASE)
            if says_so or len(parts) > 2 or not _in_proportion(*parts[[0, -1]]):
                return index
    return None


def _in_proportion(first: Array, second: Array) -> bool:
    """Tell rows like those of a textbook's table with the sums 10, 20 and 30."""
    with np.errstate(all="ignore"):
        return bool(np.allclose(first * second.sum(), second * first.sum(), atol=0))


def _add_up(parts: Array, totals: Array) -> bool:
    stated = np.isfinite(totals)
    with np.errstate(all="ignore"):
        agree = np.isclose(np.nansum(parts, axis=0), totals, rtol=_ROUNDING, atol=0)
        telling = stated & ((abs(parts) > 2 * _ROUNDING * abs(totals)).sum(axis=0) != 1)
    return bool(agree[stated].all() and np.count_nonzero(totals[telling]) > 1)
