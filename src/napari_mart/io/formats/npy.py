"""NumPy's .npy and .npz. Pickled objects are refused."""

import dataclasses
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array
from .._reading import reading
from ..units import length_unit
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

    return Contents(
        format,
        Loaded(arrays[choose_array(path, shapes, dataset, usual)]),
        angles=next((arrays[name] for name in ANGLE_NAMES if name in arrays), None),
        flats=Loaded(arrays["flats"]) if "flats" in arrays else None,
        darks=Loaded(arrays["darks"]) if "darks" in arrays else None,
        center=scalar("center"),
        bin_size=scalar("bin_size") or scalar("pixel_size"),
        unit=length_unit(scalar("unit")),
        source_to_axis=scalar("source_to_axis"),
        axis_to_detector=scalar("axis_to_detector"),
        truth=arrays.get("truth"),
    )
