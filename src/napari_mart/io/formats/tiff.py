"""TIFF stacks, and folders with one TIFF file a view."""

import dataclasses
import math
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._arguments import Array
from ..._errors import InputError, listing, warn
from .._reading import reading
from ..units import length_unit
from .contents import Contents, gather

# A hyphen is a minus in "tilt_-60.5", but not in "view-3".
_NUMBER = re.compile(r"((?:(?<![a-z\d])-)?\d+(?:\.\d+)?)")
_FLAT = re.compile(r"(?<![a-z])(flat(field)?s?|whites?|open.?beam|ob)(?![a-z])")
_DARK = re.compile(r"(?<![a-z])dark(field)?s?(?![a-z])")


@dataclasses.dataclass(frozen=True)
class _File:
    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int | None  # where the pixels start, if they lie uncompressed in one block

    def take(self, indices: Sequence[Array]) -> Array:
        with reading(self.path, "TIFF"):
            if self.offset is not None:
                array = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
                return gather(array, indices)
            with tifffile.TiffFile(self.path) as file:
                if len(self.shape) != 3 or len(file.pages) != self.shape[0]:
                    pixels = np.concatenate([part.asarray() for part in _parts(file)], axis=None)
                    return gather(pixels.reshape(self.shape), indices)
                pages = (file.pages[int(i)].asarray().reshape(self.shape[1:]) for i in indices[0])
                return np.stack([gather(page, indices[1:]) for page in pages])


@dataclasses.dataclass(frozen=True)
class _Folder:
    paths: tuple[Path, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        return np.stack([self._frame(self.paths[i], indices[1:]) for i in indices[0]])

    def _frame(self, path: Path, indices: Sequence[Array]) -> Array:
        frame = _open(path).data
        if frame.shape != self.shape[1:]:
            raise InputError(
                f"{path} has shape {frame.shape}, but {self.paths[0].name} has {self.shape[1:]}. "
                "Move the files that are not views out of the folder."
            )
        return frame.take(indices)


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a stack, or a folder in natural order, with any flats and darks that it names."""
    if not path.is_dir():
        return _open(path)
    files = [file for file in path.iterdir() if re.fullmatch(r"[^.].*\.tiff?", file.name, re.I)]
    if not files:
        raise InputError(f"The folder {path} holds no .tif or .tiff file.")
    files.sort(key=_natural_order)
    flats, darks = ([f for f in files if word.search(f.stem.lower())] for word in (_FLAT, _DARK))
    views = [file for file in files if file not in {*flats, *darks}]
    if not views:
        views, flats, darks = files, [], []
    series = {_NUMBER.sub("", file.stem.lower()): file.name for file in reversed(views)}
    if len(series) > 1:
        warn(
            f"The files in {path} are named in {len(series)} ways, such as "
            f"{listing(sorted(series.values()), 3)}. All were taken as views, in natural order. "
            "Move out any that are not."
        )
    first = _open(views[0])
    return dataclasses.replace(
        first,
        format="TIFF folder",
        data=first.data if len(views) == 1 and len(first.data.shape) == 3 else _folder(views),
        flats=_folder(flats) if flats else None,
        darks=_folder(darks) if darks else None,
        linked=tuple(files),
        gap=_gap(views, files),
    )


def _gap(views: list[Path], files: list[Path]) -> str | None:
    """Say where the numbering of the views skips a number that no flat or dark has either."""
    numbers = {file: float((_NUMBER.findall(file.stem.lower()) or ["nan"])[-1]) for file in files}
    counted = np.array([numbers[file] for file in views])
    steps = np.diff(counted)
    if not len(steps) or np.median(steps) != 1:
        return None
    shared_counter = len(set(numbers.values())) == len(files)
    for index in np.flatnonzero(steps > 1):
        if not (shared_counter and counted[index] + 1 in numbers.values()):
            return f"from {views[index].name} to {views[index + 1].name}"
    return None


def _natural_order(path: Path) -> list[str | float]:
    parts = _NUMBER.split(path.stem.lower())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def _folder(paths: list[Path]) -> _Folder:
    first = _open(paths[0]).data
    return _Folder(tuple(paths), (len(paths), *first.shape), first.dtype)


def _open(path: Path) -> Contents:
    with reading(path, "TIFF"), tifffile.TiffFile(path) as file:
        _check_complete(path, file)
        series = file.series[0]
        shape, offset = series.shape, series.dataoffset
        if series.axes.endswith("S"):
            raise InputError(f"{path} is a colour image. Save one channel of it, as grey values.")
        if len(parts := _parts(file)) > 1:
            shape, offset = (sum(math.prod(part.shape[:-2]) for part in parts), *shape[-2:]), None
        if len(shape) > 3:
            shape = (*(length for length in shape[:-2] if length > 1), *shape[-2:])
        data = _File(path, shape, series.dtype.newbyteorder(file.byteorder), offset)
        size, unit = _pixel_size(file)
        return Contents("TIFF", data, bin_size=size, unit=unit)


def _parts(file: tifffile.TiffFile) -> list[tifffile.TiffPageSeries]:
    """Return the pieces of a stack that was written a few pages at a time, but no thumbnail."""
    return [part for part in file.series if part.shape[-2:] == file.series[0].shape[-2:]]


def _check_complete(path: Path, file: tifffile.TiffFile) -> None:
    """Refuse a file that was cut short, of which tifffile would give just the first pages."""
    last = file.pages[-1]
    end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)))
    images = (file.imagej_metadata or {}).get("images", 1) if len(file.pages) == 1 else 1
    end += (images - 1) * sum(last.databytecounts)  # ImageJ lists one page for a large stack
    file.filehandle.seek(file.pages.next_page_offset or 0)
    (next_page,) = struct.unpack(file.tiff.offsetformat, file.filehandle.read(file.tiff.offsetsize))
    if next_page or end > file.filehandle.size:
        raise InputError(f"{path} is truncated: it breaks off at page {len(file.pages)}.")


def _pixel_size(file: tifffile.TiffFile) -> tuple[float | None, str | None]:
    if file.ome_metadata and (size := re.search(r'PhysicalSizeX="(.+?)"', file.ome_metadata)):
        stated = re.search(r'PhysicalSizeXUnit="(.+?)"', file.ome_metadata)
        return float(size[1]), length_unit(stated[1] if stated else "um")
    page = file.pages.first
    unit = length_unit((file.imagej_metadata or {}).get("unit"))
    if unit is None and page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = "cm"
    if unit in (None, "inch") or not page.resolution[0]:  # dots an inch are a printer's setting
        return None, None
    return float(f"{1 / page.resolution[0]:.7g}"), unit
