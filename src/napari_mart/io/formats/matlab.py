"""MATLAB files: the layout of the Helsinki Tomography Challenge, or plain named arrays."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._arguments import Array
from ..._errors import InputError
from ..units import Angles, length_unit
from . import hdf5_files
from .contents import Contents, Wanted
from .named import named_arrays
from .stored import Loaded, Stored, read_whole, require_room_for_array

# The challenge's 560 bins are reconstructed on 512² pixels, and scored on that grid.
_CHALLENGE_IMAGE_SIZE = {560: 512}
_SMALL = 2**16  # values, which are read at once


@dataclasses.dataclass(frozen=True)
class _Reversed:
    """An array as MATLAB shows it, whose axes HDF5 lists the other way round."""

    stored: Stored

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape[::-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.stored.dtype

    def take(self, indices: Sequence[Array]) -> Array:
        return self.stored.take(indices[::-1]).T


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a file of any version. A field of a struct is named ``struct/field``."""
    is_hdf5 = scipy.io.matlab.matfile_version(str(path))[0] > 1
    arrays = dict(_version_7_3(path) if is_hdf5 else _earlier(path))
    dataset = wanted.dataset and wanted.dataset.replace(".", "/")
    if inside := {name: one for name, one in arrays.items() if name.startswith(f"{dataset}/")}:
        arrays, dataset = inside, None
    for name in arrays:
        if name.endswith("/parameters/distanceSourceOrigin"):
            scan = name.rsplit("/", 2)[0]
            if dataset in (None, f"{scan}/sinogram"):
                return _helsinki(path, scan, arrays)
    contents = named_arrays("MATLAB", path, arrays, wanted._replace(dataset=dataset))
    shape, count = contents.data.shape, contents.angles and contents.angles.values.size
    # MATLAB users stack images along the last axis, as its own functions do.
    if len(shape) == 3 and shape[0] != count == shape[2]:
        return dataclasses.replace(contents, axes="slices,bins,views")
    return contents


def _earlier(path: Path) -> Iterator[tuple[str, Stored]]:
    for _, shape, kind in scipy.io.whosmat(path):
        if kind != "sparse":
            require_room_for_array(path, shape, {"double": 8, "single": 4}.get(kind, 2))
    return _fields(scipy.io.loadmat(path, simplify_cells=True), "")


def _fields(struct: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Stored]]:
    """Yield a struct's arrays and text, at any depth. Cells and sparse matrices hold no scan."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif name[0] != "_" and isinstance(value, np.ndarray | np.generic | str | int | float):
            yield prefix + name, Loaded(np.asarray(value))


def _version_7_3(path: Path) -> Iterator[tuple[str, Stored]]:
    with hdf5_files.open_hdf5(path) as file:
        for name, node in hdf5_files.arrays(file, ""):
            if (
                name.startswith("#")
                or node.dtype.kind not in "biuf"
                or "MATLAB_empty" in node.attrs
            ):
                continue
            stored = _Reversed(hdf5_files.stored(file, name))
            if hdf5_files.text(node.attrs.get("MATLAB_class")) == "char":
                yield name, Loaded(np.array("".join(map(chr, read_whole(stored, path).flat))))
            elif math.prod(node.shape) < _SMALL or 1 in node.shape:
                yield name, Loaded(read_whole(stored, path).squeeze())
            else:
                yield name, stored


def _helsinki(path: Path, scan: str, arrays: Mapping[str, Stored]) -> Contents:
    def field(name: str) -> Any:
        if f"{scan}/{name}" not in arrays:
            raise InputError(f"{path}: the structure {scan} lacks the field {name!r}.")
        return read_whole(arrays[f"{scan}/{name}"], path)

    sinogram, unit = np.atleast_2d(field("sinogram")), "parameters/distanceUnit"
    source_to_axis = float(field("parameters/distanceSourceOrigin"))
    return Contents(
        "Helsinki MATLAB",
        Loaded(sinogram),
        angles=Angles(field("parameters/angles"), "degrees"),
        kind="line-integrals",
        center=(sinogram.shape[-1] - 1) / 2,
        bin_size=float(field("parameters/pixelSizePost")),
        unit=length_unit(str(field(unit))) if f"{scan}/{unit}" in arrays else "mm",
        source_to_axis=source_to_axis,
        axis_to_detector=float(field("parameters/distanceSourceDetector")) - source_to_axis,
        image_size=_CHALLENGE_IMAGE_SIZE.get(sinogram.shape[-1]),
    )
