"""Matching rows by their labels, as pandas, xarray and files have them. Neither is imported."""

import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, listing, warn

Labels: TypeAlias = Sequence[Any] | None
"""Those along one axis. A range is the numbering that pandas gives where there are none."""


def is_a(values: object, library: str, kind: str) -> bool:
    """Tell whether `values` is of this `kind`, which takes a `library` that is loaded."""
    return isinstance(values, getattr(sys.modules.get(library), kind, ()))


def indexes(values: Any) -> list[Any]:
    """Return the pandas index along each axis, or None for an axis without. An array gives []."""
    if is_a(values, "xarray", "DataArray"):
        return [values.indexes.get(dim) for dim in values.dims]
    return values.axes if _is_pandas(values) else []


def names_of(values: Any) -> list[Hashable]:
    """Return what each axis is called."""
    xarray = is_a(values, "xarray", "DataArray")
    return list(values.dims) if xarray else [index.name for index in indexes(values)]


def labels_of(values: Any, axis: int) -> Labels:
    """Return the labels along an `axis`, if `values` has both."""
    if isinstance(values, Mapping):
        return None if axis else list(values)
    if axis >= len(found := indexes(values)) or (index := found[axis]) is None:
        return None
    numbered = is_a(index, "pandas", "RangeIndex") and (index.start, index.step) == (0, 1)
    return range(len(index)) if numbered else listed(index)


def listed(index: Any) -> list[Any]:
    """Return the labels of a pandas `index`, with None for one that is missing."""
    whole = index.nlevels > 1 or not index.hasnans
    return list(index.tolist() if whole else np.where(index.isna(), None, index.astype(object)))


def bare(values: Any) -> Any:
    """Return what NumPy can read, with NaN where pandas has a missing value."""
    if _is_pandas(values) and values.to_numpy().dtype == object:
        return values.astype(object).to_numpy(na_value=np.nan)
    return list(values.values()) if isinstance(values, Mapping) else values


def labelled_like(template: Any, x: Any) -> Any:
    """Return `x` with the labels of the `template`, or None if that has none or `x` is sparse."""
    if not isinstance(x, np.ndarray):
        return None
    if is_a(template, "xarray", "DataArray"):
        return template.copy(data=x)
    if not _is_pandas(template):
        return None
    more = {"columns": template.columns} if template.ndim == 2 else {"name": template.name}
    return type(template)(x, index=template.index, **more)


def check_pair(table: Any, sums: Sequence[Any], names: Sequence[str]) -> None:
    """Warn if a `table`'s row and column `sums`, of these `names`, seem not to belong to it."""
    axes, (first, second) = names_of(table), (labels_of(one, 0) for one in sums)
    if len({*axes} - {None}) == 2 and [names_of(one) for one in sums] == [axes[1:], axes[:1]]:
        warn(f"{names[0]} are by {axes[1]!r}, but the rows by {axes[0]!r}. Swap the two sums.")
    elif not axes and (order := twins(first, second)) is not None and _is_shuffle(order):
        warn(
            f"{names[0]} and {names[1]} have their labels in different orders, and the table has "
            "none, so each was taken in its own order. Give the table labels, or sort the sums."
        )


def aligned(
    name: str, values: Any, wanted: Sequence[Labels], places: Sequence[str], strict: bool = False
) -> Array:
    """Return `values` as an array in the order of the labels `wanted` in those `places`.

    Unless that is `strict`, labels that have nothing to do with these go by position.
    """
    array = real_array(name, bare(values))
    for axis, (labels, here) in enumerate(zip(wanted, places, strict=True)):
        if labels is None or (found := labels_of(values, axis)) is None or found == labels:
            continue
        ours, theirs = ({*map(_loosely, one)} for one in (labels, found))
        numbered = isinstance(labels, range) or isinstance(found, range)
        if strict or ours == theirs or not (numbered or ours.isdisjoint(theirs)):
            array = array.take(matched(labels, found, here, name), axis)
        elif not isinstance(found, range):
            warn(
                f"The labels of {name}, {listing(map(repr, found), 3)}, are not those of {here}, "
                f"{listing(map(repr, labels), 3)}. So the values were taken in their order. "
                "If that is meant, pass them as a plain array."
            )
    return array


def matched(wanted: Sequence[Any], found: Sequence[Any], here: str, there: str) -> Array:
    """Return the place of each `wanted` label among those `found`."""
    if list(wanted) == list(found):
        return np.arange(len(found))
    key, faults = _key_for(wanted, found), []
    for labels, others, where in ((wanted, found, here), (found, wanted, there)):
        counts, known = Counter(map(key, labels)), set(map(key, others))
        if twice := [label for label in dict.fromkeys(labels) if counts[key(label)] > 1]:
            faults.append(f"More than once in {where}: {listing(map(repr, twice))}.")
        if odd := [label for label in labels if key(label) not in known]:
            faults.append(f"Only in {where}: {listing(map(repr, odd))}.")
    if faults:
        raise InputError(f"The labels do not match. {' '.join(faults)} Correct them.")
    place = {key(label): i for i, label in enumerate(found)}
    return np.array([place[key(label)] for label in wanted])


def twins(rows: Labels, columns: Labels) -> Array | None:
    """Return the column with each row's label, or −1. None means that only places can pair them."""
    if not (rows and columns) or list(rows) == list(columns):
        return None
    key = _key_for(rows, columns)
    place = {key(label): i for i, label in enumerate(columns)}
    found = np.array([place.get(key(label), -1) for label in rows])
    numbered = isinstance(rows, range) or isinstance(columns, range)
    return found if (found.min() if numbered else found.max()) >= 0 else None


def _is_shuffle(order: Array) -> bool:
    return bool(order.min() >= 0 and (np.diff(order) < 0).any())


def _is_pandas(values: object) -> bool:
    return is_a(values, "pandas", "DataFrame") or is_a(values, "pandas", "Series")


def _key_for(first: Sequence[Any], second: Sequence[Any]) -> Callable[[Any], Hashable]:
    return (lambda label: label) if {*first} == {*second} else _loosely


def _loosely(label: Any) -> Hashable:
    """Ignore case, how an accent is encoded, and whether a number was read as text."""
    if isinstance(label, tuple):
        return tuple(map(_loosely, label))
    text = str(int(label) if isinstance(label, float) and label.is_integer() else label)
    return unicodedata.normalize("NFC", text).casefold()
