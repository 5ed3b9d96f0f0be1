"""MRC stacks, as electron microscopes and IMOD write them."""

import dataclasses
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..._arguments import Array
from ..._errors import InputError
from .._reading import reading
from .contents import Contents, gather

_IMOD_STAMP = 1146047817


@dataclasses.dataclass(frozen=True)
class _Mapped:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int

    def take(self, indices: Sequence[Array]) -> Array:
        with reading(self.path, "MRC"):
            return gather(np.memmap(self.path, self.dtype, "r", self.offset, self.shape), indices)


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a stack. Its rows keep the order they have in the file."""
    # Microscopes leave out stamps that the standard asks for, and nothing depends on those.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header, size = file.header, float(file.voxel_size.x)
    shape = mrcfile.utils.data_shape_from_header(header)
    data = _Mapped(path, shape, _dtype(header), header.nbytes + int(header.nsymbt))
    needed = data.offset + int(np.prod(shape, dtype=np.int64)) * data.dtype.itemsize
    if path.stat().st_size < needed:
        raise InputError(
            f"{path} is truncated: its header promises {shape} values, which take {needed} bytes, "
            f"but the file has {path.stat().st_size}."
        )
    if not np.isfinite(size) or size <= 0 or size == 1:  # what writers put for "unknown"
        return Contents("MRC", data)
    return Contents("MRC", data, bin_size=float(f"{size:.7g}"), unit="angstrom")


def _dtype(header: Any) -> np.dtype[Any]:
    """Return the type of the data. IMOD's bytes are unsigned, unless its flag says otherwise."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=152)
    if header.mode == 0 and stamp == _IMOD_STAMP and not flags & 1:
        return np.dtype(np.uint8)
    dtype: np.dtype[Any] = mrcfile.utils.data_dtype_from_header(header)
    return dtype
