"""What a reader finds in a file."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._arguments import Array
from ..._errors import InputError, listing

SCAN_NAMES = ("sinogram", "sino", "projections", "data")
IMAGE_NAMES = ("image", "prior", "support")
ANGLE_NAMES = ("angles", "theta", "rotation_angle", "angle")


class Stored(Protocol):
    """An array in a file. It holds no open file, so that it can be sent to another process."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def take(self, indices: Sequence[Array]) -> Array:
        """Read the given indices along each axis."""


@dataclasses.dataclass(frozen=True)
class Loaded:
    """An array that is in memory already."""

    array: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def take(self, indices: Sequence[Array]) -> Array:
        return gather(self.array, indices)


@dataclasses.dataclass(frozen=True)
class Part:
    """Some frames of a stored array, along its first axis."""

    whole: Stored
    frames: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.frames), *self.whole.shape[1:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def take(self, indices: Sequence[Array]) -> Array:
        return self.whole.take([self.frames[indices[0]], *indices[1:]])


@dataclasses.dataclass(frozen=True)
class Contents:
    """A file's main array, and whatever the file says about it. None is "not stated"."""

    format: str
    data: Stored
    axes: str | None = None
    angles: Array | None = None
    flats: Stored | None = None
    darks: Stored | None = None
    kind: str | None = None
    center: float | None = None
    bin_size: float | None = None
    unit: str | None = None
    source_to_axis: float | None = None
    axis_to_detector: float | None = None
    diverges: bool = True  # whether those mean fans unasked. A synchrotron states them too.
    row_size: float | None = None
    image_size: int | None = None
    truth: Array | None = None
    linked: tuple[Path, ...] = ()  # the other files that hold its pixels
    gap: str | None = None  # where the numbering of a folder's files skips some


def gather(array: Any, indices: Sequence[Array]) -> Array:
    """Index each axis of `array` by plain slices alone, which every library reads fast."""
    result = np.empty([len(index) for index in indices], array.dtype.newbyteorder("="))
    for runs in itertools.product(*map(_runs, indices)):
        target, source = zip(*runs, strict=True)
        result[target] = array[source]
    return result


def read_whole(stored: Stored) -> Array:
    """Read all of a stored array."""
    return stored.take([np.arange(length) for length in stored.shape])


def choose_array(
    path: Path, shapes: Mapping[str, tuple[int, ...]], dataset: str | None, usual: Sequence[str]
) -> str:
    """Return the array that was asked for, or the one with a usual name, or the only image."""
    images = [name for name, shape in shapes.items() if sum(length > 1 for length in shape) > 1]
    held = listing(f"{name} {shapes[name]}" for name in images) or "no array of 2 or 3 dimensions"
    if dataset is not None:
        if dataset not in shapes:
            raise InputError(f"{path} has no data set {dataset!r}. It holds {held}.")
        return dataset
    by_name = ([name for name in shapes if name.lower().split("/")[-1] == end] for end in usual)
    found = next(filter(None, by_name), images)
    if len(found) != 1:
        advice = " Name the one to read with dataset=." if found else ""
        raise InputError(f"{path} holds {held}.{advice}")
    return found[0]


def _runs(index: Array) -> list[tuple[slice, slice]]:
    """Pair the place of each run of consecutive numbers in `index` with the numbers it covers."""
    ends = [0, *(np.flatnonzero(np.diff(index) != 1) + 1).tolist(), len(index)]
    return [
        (slice(start, stop), slice(int(index[start]), int(index[start]) + stop - start))
        for start, stop in itertools.pairwise(ends)
        if stop > start
    ]
