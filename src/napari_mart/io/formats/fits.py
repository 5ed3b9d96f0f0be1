"""FITS, in which neutron imaging stores its frames."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array
from .._reading import reading
from ..units import length_ratio
from .contents import Contents, Wanted, missing_extra
from .named import named_arrays
from .stored import Joined, Stored, check_length, gather


@dataclasses.dataclass(frozen=True)
class _Image:
    """One of a file's images, with its BZERO and BSCALE applied, and its rows as stored."""

    path: Path
    index: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        with _opened(self.path) as units:
            # Whole rows lie in one piece, and are far quicker to read than parts of them.
            whole = [*indices[:-1], np.arange(self.shape[-1])]
            return gather(units[self.index].section, whole, self.dtype)[..., indices[-1]]


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a file. Its images go by their EXTNAME, and several without any are a stack."""
    with _opened(path) as units:
        found = [(i, one) for i, one in enumerate(units) if one.is_image and one.shape]
        images: dict[str, Stored] = {}
        for index, unit in found:
            name = unit.name.lower()
            images[f"{name}{index}" if name in images or not name else name] = _image(
                path, units, index
            )
        unnamed = {unit.name for _, unit in found} <= {"", "PRIMARY"}
        frames = {one.shape for one in images.values()}
        if unnamed and len(images) > 1 and [len(shape) for shape in frames] == [2]:
            images = {"data": Joined(tuple(images.values()))}
        dataset = wanted.dataset and wanted.dataset.lower()
        contents = named_arrays("FITS", path, images, wanted._replace(dataset=dataset))
        header = units[getattr(contents.data, "index", found[0][0])].header
    sizes = ((header.get(f"CDELT{axis}"), str(header.get(f"CUNIT{axis}"))) for axis in (1, 2))
    return contents.sized(*((abs(a), b) if a and length_ratio(b, "m") else None for a, b in sizes))


def _image(path: Path, units: Any, index: int) -> _Image:
    unit = units[index]
    if not hasattr(unit, "compressed_data"):
        stored = np.dtype(f"V{abs(unit.header['BITPIX']) // 8}")
        check_length(path, unit.shape, stored, path.stat().st_size - unit.fileinfo()["datLoc"])
    corner = unit.section[(slice(0, 1),) * len(unit.shape)]
    return _Image(path, index, unit.shape, corner.dtype)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        from astropy.io import fits
        from astropy.utils.exceptions import AstropyWarning
    except ImportError:
        raise missing_extra(path, "astropy") from None
    # Cameras bend the standard in ways that do not touch the pixels.
    with (
        reading(path, "FITS"),
        warnings.catch_warnings(action="ignore", category=AstropyWarning),
        fits.open(path, memmap=False) as units,
    ):
        yield units
