"""NumPy's .npy and .npz. Pickled objects are refused."""

import dataclasses
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array
from .._reading import reading
from ..units import length_unit, to_degrees
from .contents import ANGLE_NAMES, Contents, Loaded, choose_array, gather


@dataclasses.dataclass(frozen=True)
class _Mapped:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        with reading(self.path, "NumPy data"):
            return gather(np.lib.format.open_memmap(self.path, mode="r"), indices)


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open an array, or an archive of named arrays."""
    if path.suffix.lower() == ".npy":
        array = np.lib.format.open_memmap(path, mode="r")
        return Contents("NPY", _Mapped(path, array.shape, array.dtype))
    with zipfile.ZipFile(path) as archive:
        arrays = {}
        for name in filter(lambda name: name.endswith(".npy"), archive.namelist()):
            with archive.open(name) as member:
                arrays[name[:-4]] = np.lib.format.read_array(member, allow_pickle=False)
    return named_arrays("NPZ", path, arrays, dataset, usual)


def named_arrays(
    format: str, path: Path, arrays: dict[str, Array], dataset: str | None, usual: Sequence[str]
) -> Contents:
    """Make sense of arrays that are named like the keywords of `read_scan`."""
    shapes = {name: array.shape for name, array in arrays.items()}

    def scalar(name: str) -> Any:
        return arrays[name].item() if name in arrays and arrays[name].size == 1 else None

    def frames(*names: str) -> Loaded | None:
        return next((Loaded(arrays[name]) for name in names if name in arrays), None)

    angles = (
        to_degrees(values, [name])
        for word in ANGLE_NAMES
        for name, values in arrays.items()
        if re.fullmatch(rf"{word}(_deg(rees)?|_rad(ians)?)?", name, re.IGNORECASE)
    )
    return Contents(
        format,
        Loaded(arrays[choose_array(path, shapes, dataset, usual)]),
        angles=next(angles, None),
        flats=frames("flats", "flat", "white", "data_white"),
        darks=frames("darks", "dark", "data_dark"),
        center=scalar("center"),
        bin_size=scalar("bin_size") or scalar("pixel_size"),
        unit=length_unit(scalar("unit")),
        source_to_axis=scalar("source_to_axis"),
        axis_to_detector=scalar("axis_to_detector"),
        truth=arrays.get("truth"),
    )
