"""Arrays in files, of which any part can be read without the rest."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np

from ..._arguments import Array
from ..._errors import InputError
from ..._memory import require_memory
from .._reading import reading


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
class Mapped:
    """An array that lies uncompressed in one block of a file."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int
    order: Literal["C", "F"] = "C"

    def __post_init__(self) -> None:
        check_length(self.path, self.shape, self.dtype, self.path.stat().st_size - self.offset)

    def take(self, indices: Sequence[Array]) -> Array:
        """Map a few frames at a time, since a limit on the address space counts all of a map."""
        axis = 0 if self.order == "C" else -1
        frame = math.prod(np.delete(self.shape, axis).tolist()) * self.dtype.itemsize
        result = np.empty([len(index) for index in indices], self.dtype.newbyteorder("="))
        shape, step, own = list(self.shape), max(2**26 // max(frame, 1), 1), list(indices)
        with reading(self.path, "an array"):
            for first in np.unique(indices[axis] // step * step).tolist():
                within = (first <= indices[axis]) & (indices[axis] < first + step)
                shape[axis], own[axis] = min(step, self.shape[axis] - first), indices[axis][within]
                own[axis] = own[axis] - first
                start = self.offset + first * frame
                part = np.memmap(self.path, self.dtype, "r", start, tuple(shape), self.order)
                result[(within, ...) if axis == 0 else (..., within)] = gather(part, own)
        return result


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
class Joined:
    """Frames, and stacks of frames, one after another."""

    parts: tuple[Stored, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return (sum(map(frame_count, self.parts)), *self.parts[0].shape[-2:])

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(*{part.dtype for part in self.parts})

    def take(self, indices: Sequence[Array]) -> Array:
        starts = np.cumsum([0, *map(frame_count, self.parts)])
        owners = np.searchsorted(starts, indices[0], side="right") - 1
        blocks = []
        for run in np.split(np.arange(len(owners)), np.flatnonzero(np.diff(owners)) + 1):
            part, frames = self.parts[owners[run[0]]], indices[0][run] - starts[owners[run[0]]]
            block = part.take([frames, *indices[1:]][-len(part.shape) :])
            blocks.append(np.broadcast_to(block, (len(run), *block.shape[-2:])))
        return np.concatenate(blocks)


@dataclasses.dataclass(frozen=True)
class Calibrated:
    """A polynomial of what is stored, with the constant term first."""

    raw: Stored
    coefficients: tuple[float, ...]
    dtype: np.dtype[Any] = dataclasses.field(default=np.dtype(np.float64), init=False)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.raw.shape

    def take(self, indices: Sequence[Array]) -> Array:
        return np.polyval(self.coefficients[::-1], self.raw.take(indices).astype(self.dtype))


def frame_count(stored: Stored) -> int:
    """Return how many images a frame or a stack is."""
    return math.prod(stored.shape[:-2])


def gather(array: Any, indices: Sequence[Array], dtype: np.dtype[Any] | None = None) -> Array:
    """Index each axis of `array` by plain slices alone, which every library reads fast."""
    native = (array.dtype if dtype is None else dtype).newbyteorder("=")
    result = np.empty([len(index) for index in indices], native)
    for runs in itertools.product(*map(_runs, indices)):
        target, source = zip(*runs, strict=True)
        result[target] = array[source]
    return result


def read_whole(stored: Stored, path: Path) -> Array:
    """Read all of an array from the file at `path`."""
    if isinstance(stored, Loaded):
        return stored.array
    require_room_for_array(path, stored.shape, stored.dtype.itemsize)
    return stored.take([np.arange(length) for length in stored.shape])


def require_room_for_array(path: Path, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array that is read whole, unless there is room for it and a copy."""
    require_memory(
        2 * math.prod(shape) * itemsize,
        f"Reading {' × '.join(map(str, shape))} values from {path}",
        "Save a smaller part, or save a scan as HDF5, TIFF or .npy, which are read in pieces.",
    )


def check_length(path: Path, shape: Sequence[int], dtype: np.dtype[Any], length: int) -> None:
    """Refuse a header that promises more than the `length` in bytes that follows it."""
    if (needed := math.prod(shape) * dtype.itemsize) > length or min(shape, default=0) < 0:
        raise InputError(
            f"{path} is truncated: its header promises {tuple(shape)} values, which take "
            f"{needed:,} bytes, but {max(length, 0):,} follow. Copy or export it again."
        )


def _runs(index: Array) -> list[tuple[slice, slice]]:
    """Pair the place of each run of consecutive numbers in `index` with the numbers it covers."""
    ends = [0, *(np.flatnonzero(np.diff(index) != 1) + 1).tolist(), len(index)]
    return [
        (slice(start, stop), slice(int(index[start]), int(index[start]) + stop - start))
        for start, stop in itertools.pairwise(ends)
        if stop > start
    ]
