"""See any stored array as (views, slices, bins), and choose parts of it."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError
from .formats.stored import Stored

VIEWS, SLICES, BINS = range(3)
_AXIS_NAMES = (
    "views view angles angle theta θ v t",
    "slices slice rows row y s",
    "bins bin columns column x b",
)


@dataclasses.dataclass(frozen=True)
class Frames:
    """A stored array, and what each of its axes is. An axis that it lacks has length 1."""

    stored: Stored
    axes: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        lengths = dict(zip(self.axes, self.stored.shape, strict=True))
        return lengths.get(VIEWS, 1), lengths.get(SLICES, 1), lengths.get(BINS, 1)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that `take` returns."""
        return real_array("data", np.empty(0, self.stored.dtype)).dtype

    def take(self, views: Array, rows: Array, columns: Array) -> Array:
        """Read a new array of floats, of shape (views, rows, columns)."""
        indices = (views, rows, columns)
        block = self.stored.take([indices[axis] for axis in self.axes])
        block = block.transpose(np.argsort(self.axes))
        block = np.expand_dims(block, [axis for axis in range(3) if axis not in self.axes])
        shape = tuple(map(len, indices))
        return np.array(np.broadcast_to(block, shape), self.dtype, order="C")


def parse_axes(axes: str | Sequence[str | int] | None, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return what each axis of an array is, from names such as ``"slices,views,bins"``."""
    usual = {1: (BINS,), 2: (VIEWS, BINS), 3: (VIEWS, SLICES, BINS)}[len(shape)]
    if axes is None:
        return usual
    names = re.split(r"[,:\s]+", axes.strip()) if isinstance(axes, str) else np.ravel(axes).tolist()
    if len(names) == 1:
        names = list(str(names[0]))
    if all(str(name).isdigit() for name in names):  # a permutation, as for numpy.transpose
        if sorted(map(int, names)) == list(range(len(shape))):
            return tuple(usual[place] for place in np.argsort([int(name) for name in names]))
    else:
        known = {word: axis for axis, words in enumerate(_AXIS_NAMES) for word in words.split()}
        found = tuple(known.get(str(name).lower(), -1) for name in names)
        if tuple(sorted(found)) == usual:
            return found
    example = "slices,views,bins" if len(shape) == 3 else "bins,views"
    raise InputError(
        f"axes must name each axis of the file's {shape} array once, as in {example!r}, "
        f"not {axes!r}."
    )


def parse_slice(text: str) -> slice | None:
    """Return the Python slice that `text` spells, if it spells one."""
    if not re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}", text := text.replace(" ", "")):
        return None
    return slice(*(int(part) if part else None for part in text.split(":")))


def pick(name: str, wanted: object, length: int) -> Array:
    """Return the indices that an index, a list of them, or a slice picks out of `length`."""
    key: Any = parse_slice(wanted) if isinstance(wanted, str) else wanted
    try:
        if wanted is None or isinstance(key, slice):
            picked = np.arange(length)[key or slice(None)]
        else:
            picked = np.arange(length)[np.atleast_1d(np.asarray(key))]
    except (IndexError, TypeError, ValueError):
        picked = np.arange(0)
    if picked.ndim != 1 or not picked.size:
        raise InputError(
            f"{name} must pick from 0 to {length - 1}, by an index, a list or a slice, "
            f"but it is {_spell(wanted)}."
        )
    return np.asarray(picked)


def _spell(key: object) -> str:
    if not isinstance(key, slice):
        return repr(key)
    parts = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
    return ":".join("" if part is None else str(part) for part in parts)
