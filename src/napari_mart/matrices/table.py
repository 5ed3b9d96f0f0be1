"""Fit a table with any number of axes to any of its margins."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, collect_warnings, listing, release
from .._memory import require_memory
from ..solvers.driver import Stopping
from .fitting import Cells, Margin, fit_margins
from .labels import (
    aligned,
    bare,
    indexes,
    is_a,
    labelled_like,
    labels_of,
    listed,
    matched,
    names_of,
)
from .margins import Side
from .scale import MAX_SWEEPS, TableResult


def fit_table(
    seed: Any, margins: Any, *, noise: Any = 0, tol: float = 1e-6, max_iter: int | None = None
) -> TableResult:
    """Find the table with given margins that is closest in entropy to a seed.

    This is iterative proportional fitting, or raking. Labels are matched in any order.

    Parameters
    ----------
    seed : array, xarray.DataArray, pandas.DataFrame or pandas.Series
        Not negative. Its zeros stay zero. A Series has a level of its index for each axis. It may
        lack cells, or repeat them, as a survey's weights do.
    margins : dict or list
        A dict maps the axes that are kept, by number or name, to their sums. A list holds
        DataArrays or Series, whose own names say which axes they keep. NaN leaves a sum free.
    noise : float, dict or list
        How far each sum may miss, in its own units, as in `solve`. A dict or a list has an entry
        for each margin, which is a number or is laid out like that margin.
    tol : float
        The relative residual to stop at. At 0 the run takes exactly `max_iter` sweeps.
    max_iter : int, optional
        The default is 100,000 sweeps.

    Returns
    -------
    TableResult
        With the array in `x`, and with the seed's labels in `table`.

    Raises
    ------
    InfeasibleError
        If no table meets the margins. Its ``rows`` number the sums, margin after margin, each with
        its axes and labels in the seed's order. So does the result's `dual`.

    Notes
    -----
    The table is scaled to one margin after another, as in [1]_.

    References
    ----------
    .. [1] W. E. Deming and F. F. Stephan, "On a least squares adjustment of a sampled frequency
       table when the expected marginal totals are known", Ann. Math. Statist. 11, 427–444 (1940).

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> nm.fit_table(np.ones((2, 2, 2)), {0: [4, 12], (1, 2): [[8, 4], [2, 2]]}).x[1]
    array([[6. , 3. ],
           [1.5, 1.5]])
    """
    stopping = Stopping(tol, MAX_SWEEPS if max_iter is None else max_iter, "confirmed")
    values = real_array("seed", bare(seed))
    if values.ndim == 0 or values.size == 0:
        raise InputError(f"seed must be a table with cells, but has shape {values.shape}.")
    require_memory(40 * values.size, f"Fitting a table of shape {values.shape}", "Merge classes.")
    names, cells = _layout(seed, values.shape)
    if not 0 <= values.min() <= values.max() < math.inf:
        bad = np.flatnonzero(~((values >= 0) & (values < math.inf)))
        axes = range(len(names))
        first = cells.name(axes, cells.pool(axes).places()[bad[:1]])
        raise InputError(
            f"seed has {len(bad)} negative, NaN or infinite value(s), the first at {first}. "
            "Replace them: a cell of 0 stays empty."
        )
    with collect_warnings() as said:
        checked = [_margin(cells, names, *one) for one in _paired(margins, noise)]
        result = fit_margins(values.ravel(), cells, checked, stopping)
    x = result.x.reshape(values.shape)
    result = dataclasses.replace(result, x=x, warnings=release(said))
    return TableResult(**vars(result), table=labelled_like(seed, x))


def _layout(table: Any, shape: tuple[int, ...]) -> tuple[list[Hashable], Cells]:
    """Return the names of a `table`'s axes, and where its values lie along them."""
    names, places = names_of(table) or [None] * len(shape), None
    labels = [labels_of(table, axis) for axis in range(len(shape))]
    if is_a(table, "pandas", "Series"):
        names, levels = table.index.names, range(table.index.nlevels)
        found = [table.index.get_level_values(k).factorize(use_na_sentinel=False) for k in levels]
        places, labels = [one[0] for one in found], [listed(one[1]) for one in found]
        shape = tuple(len(one[1]) for one in found)
    nouns = [f"axis {axis} at" if name is None else str(name) for axis, name in enumerate(names)]
    sides = [Side(noun, "", own, plural=False) for noun, own in zip(nouns, labels, strict=True)]
    return list(names), Cells(shape, sides, places)


def _paired(margins: Any, noise: Any) -> list[tuple[Hashable, Any, Any, Any]]:
    """Return each margin's key, its axes if the key gives them, its sums and its noise."""
    keyed = isinstance(margins, Mapping)
    if not (keyed or isinstance(margins, list | tuple)) or not len(margins):
        raise InputError(
            "margins must be a dict from axes to sums, as in {0: by_zone, (1, 2): by_age_and_sex}, "
            "or a list of labelled sums."
        )
    sums = dict(margins if keyed else enumerate(margins))
    if not isinstance(noise, Mapping | list | tuple):
        noise = dict.fromkeys(sums, noise)
    noise = dict(noise if isinstance(noise, Mapping) else enumerate(noise))
    if noise.keys() != sums.keys():
        raise InputError(
            f"noise must be one number, or have an entry for each margin: {listing(sums)}."
        )
    return [(key, key if keyed else None, one, noise[key]) for key, one in sums.items()]


def _margin(cells: Cells, names: list[Hashable], key: Any, kept: Any, *given: Any) -> Margin:
    """Check the sums and the noise that are `given` under a `key`."""
    name = f"margins[{key!r}]"
    if kept is None:
        if not indexes(given[0]) and np.ndim(given[0]):
            raise InputError(
                f"{name} has no labels to say which axes it keeps. Pass a dict from axes to sums."
            )
        kept = tuple(_layout(given[0], np.shape(given[0]))[0])
    axes = [_axis(one, names, name) for one in (kept if isinstance(kept, tuple) else [kept])]
    if len({*axes}) < len(axes):
        raise InputError(f"{name} keeps an axis twice. Name each once.")
    sums, noise = (
        _values(label, one, cells, names, axes)
        for label, one in zip((name, f"The noise of {name}"), given, strict=True)
    )
    if np.isnan(noise[~np.isnan(sums)]).any():
        raise InputError(
            f"The noise of {name} must not be NaN. To leave a sum free, make that NaN."
        )
    return Margin(name, tuple(sorted(axes)), sums, noise)


def _axis(kept: Any, names: list[Hashable], margin: str) -> int:
    if kept is not None and kept in names:
        return names.index(kept)
    if isinstance(kept, int | np.integer) and -len(names) <= kept < len(names):
        return int(kept) % len(names)
    axes = listing(k if name is None else repr(name) for k, name in enumerate(names))
    what = "an axis without a name" if kept is None else f"the axis {kept!r}"
    raise InputError(
        f"{margin} keeps {what}, but the seed's are {axes}. Rename it, or pass a dict from axes "
        "to sums."
    )


def _values(name: str, given: Any, cells: Cells, names: list[Hashable], axes: list[int]) -> Array:
    """Return what is `given` along some `axes`, with those and their labels in the seed's order."""
    own = _layout(given, np.shape(given))[0] if indexes(given) else []
    if len(own) == len(axes) and None not in own and {*own} == {names[axis] for axis in axes}:
        axes = [names.index(one) for one in own]
    elif odd := {*own} & {*names} - {None, *(names[axis] for axis in axes)}:
        raise InputError(f"{name} is by {listing(map(repr, odd))}. Correct its key, or its name.")
    shape, sides = tuple(cells.shape[k] for k in axes), [cells.sides[k] for k in axes]
    require_memory(100 * math.prod(shape), f"{name}, of shape {shape},", "Keep fewer axes.")
    places = [f"the seed's {side.noun.removesuffix(' at')}" for side in sides]
    if is_a(given, "pandas", "Series") and 1 < len(axes) == len(own):
        values = _filled(name, given, cells, axes, places)
    else:
        if cells.places is not None and not indexes(given) and np.ndim(given):
            raise InputError(f"{name} has no labels, but the seed is a Series. Pass a Series.")
        wanted = [side.labels for side in sides]
        values = aligned(name, given, wanted, places, strict=cells.places is not None)
    if values.shape not in ((), shape):
        raise InputError(f"{name} must have shape {shape}, but has {values.shape}.")
    values = np.broadcast_to(values.astype(np.float64), shape).transpose(np.argsort(axes))
    if len(bad := np.flatnonzero((values < 0) | np.isinf(values))):
        where = cells.name(sorted(axes), bad)
        raise InputError(f"{name} must not be negative or infinite, but is for {where}.")
    return values


def _filled(name: str, given: Any, cells: Cells, axes: list[int], places: Sequence[str]) -> Array:
    """Return a Series with a level for each of some `axes` as an array, in the seed's labels."""
    own, sums = _layout(given, given.shape)[1], real_array(name, bare(given))
    orders = [
        matched(cells.sides[axis].labels or range(cells.shape[axis]), side.labels or (), here, name)
        for axis, side, here in zip(axes, own.sides, places, strict=True)
    ]
    flat = np.ravel_multi_index(tuple(own.places or ()), own.shape)
    values, counts = np.full(own.shape, np.nan), np.bincount(flat, minlength=math.prod(own.shape))
    values.ravel()[flat] = sums
    values, counts = (one.reshape(own.shape)[np.ix_(*orders)] for one in (values, counts))
    needed = np.full(counts.shape, cells.places is None)
    if cells.places is not None:
        needed[tuple(cells.places[axis] for axis in axes)] = True
    for bad, what in ((counts > 1, "more than one sum"), (needed & (counts == 0), "no sum")):
        if bad.any():
            where = cells.name(axes, np.flatnonzero(bad))
            raise InputError(f"{name} has {what} for {where}. Give one, or NaN to leave it free.")
    return np.asarray(values)
