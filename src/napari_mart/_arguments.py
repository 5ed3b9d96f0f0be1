"""Turn what users pass into plain numbers and arrays, or say what is wrong with it."""

import math
import numbers
import sys
from collections.abc import Callable, Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import InputError
from ._memory import require_memory

Array: TypeAlias = NDArray[Any]


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    limits = {"above": above, "at least": least, "below": below}
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = _as_float(value)
        if (
            math.isfinite(result)
            and (above is None or result > above)
            and (least is None or result >= least)
            and (below is None or result < below)
        ):
            return result
    wanted = " and ".join(
        f"{word} {limit:g}" for word, limit in limits.items() if limit is not None
    )
    raise InputError(f"{name} must be a finite number {wanted}".rstrip() + f", not {value!r}.")


def integer(name: str, value: object, *, least: int = 1) -> int:
    """Return `value` as an int. A float such as ``50.0`` counts."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        result = _as_float(value)
        if result.is_integer() and result >= least:
            return int(result)
    raise InputError(f"{name} must be a whole number, at least {least}, not {value!r}.")


def _as_float(value: numbers.Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.inf


def choice(name: str, value: object, choices: Collection[str | None]) -> None:
    """Check that `value` is one of `choices`."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def real_array(name: str, values: Any) -> Array:
    """Return `values` as native float32 if they are float32, else float64, with NaN where masked.

    The result may share memory with `values`, so callers never write to it.
    """
    if is_lazy(values) and not math.isnan(values.size):
        _require_room(name, values, values.dtype.itemsize)
    try:
        loaded = values.compute() if hasattr(values, "dask") else values
        array = np.ma.asanyarray(loaded) if _holds_masks(loaded) else np.asanyarray(loaded)
        if array.dtype.kind not in "biufO" or values is None:
            raise TypeError(f"it holds {'None' if values is None else array.dtype}")
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        if array.dtype != (dtype := np.dtype(np.float32 if single else np.float64)):
            _require_room(name, array, dtype.itemsize)
        array = array.astype(dtype, copy=False)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers, but {error}.") from None
    return np.asarray(np.ma.filled(array, np.nan))


def narrowed(x: Array, dtype: Any) -> Array:
    """Return a non-negative `x` in the user's `dtype`, unless it would overflow that."""
    return x.astype(dtype, copy=False) if x.max(initial=0) < np.finfo(dtype).max else x


def is_lazy(value: object) -> bool:
    """Tell whether `value` is a Dask array, without importing Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def real_or_lazy(name: str, values: Any) -> Any:
    """Return `values` as `real_array` does, but leave a Dask array of known shape unread."""
    return values if is_lazy(values) and not math.isnan(values.size) else real_array(name, values)


def finite_array(name: str, values: object) -> Array:
    """Return `values` as `real_array` does, refusing NaN and infinity."""
    array = real_array(name, values)
    _require_room(name, array, 2)
    bad = ~np.isfinite(array)
    if bad.any():
        index = ", ".join(map(str, np.argwhere(np.atleast_1d(bad))[0]))
        raise InputError(
            f"{name} has {bad.sum()} NaN, infinite or masked value(s), the first at index {index}. "
            "Replace or remove them."
        )
    return array


def random_generator(rng: Any) -> np.random.Generator:
    """Return the generator that `rng` is, or seeds."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a whole number ≥ 0 or a Generator, not {rng!r}.") from None


def _require_room(name: str, array: Any, itemsize: int) -> None:
    require_memory(array.size * itemsize, f"{name}, of shape {array.shape},", "Pass a part of it.")


def _holds_masks(values: object) -> bool:
    return isinstance(values, list | tuple) and any(map(np.ma.isMaskedArray, values))


def is_constant(values: Array) -> bool:
    """Tell whether `values` repeats one number in no memory, as a volume's noise does."""
    return values.size > 1 and not any(values.strides)


def elementwise(function: Callable[..., Array], *vectors: Array) -> Array:
    """Apply a `function` to each element, and only once if all the `vectors` are constant."""
    if all(map(is_constant, vectors)):
        return np.broadcast_to(function(*(one[:1] for one in vectors)), len(vectors[0]))
    return function(*vectors)
