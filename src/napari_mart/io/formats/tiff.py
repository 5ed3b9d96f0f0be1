"""TIFF stacks, with what ImageJ and OME say of them."""

import dataclasses
import itertools
import math
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ..._arguments import Array
from ..._errors import InputError, listing, warn
from .._reading import reading
from ..guard import note
from ..units import length_unit
from .contents import Contents, Wanted, choose_array
from .series import DARK, FLAT
from .stored import Calibrated, Joined, Mapped, Stored, gather, require_room_for_array

_NO_FUNCTION, _LAST_POLYNOMIAL = 20, 3  # ImageJ's calibrations: 0 is a straight line, 3 a quartic


@dataclasses.dataclass(frozen=True)
class _Pages:
    """Pages of one file, which hold one image each or else are read all at once."""

    path: Path
    pages: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def take(self, indices: Sequence[Array]) -> Array:
        with reading(self.path, "TIFF"), tifffile.TiffFile(self.path) as file:
            if len(self.shape) != 3 or len(self.pages) != self.shape[0]:
                require_room_for_array(self.path, self.shape, self.dtype.itemsize)
                return gather(file.asarray(key=self.pages).reshape(self.shape), indices)
            require_room_for_array(self.path, self.shape[1:], self.dtype.itemsize)
            pages = (file.pages[self.pages[index]].asarray() for index in indices[0])
            return np.stack([gather(page.reshape(self.shape[1:]), indices[1:]) for page in pages])


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a file. The `wanted` data set is the name of one of several OME images."""
    with tifffile.TiffFile(path) as file:
        _check_complete(path, file)
        views, flats, darks = _sort_series(path, file, wanted)
        data, flat, dark = (_stack(path, file, parts) for parts in (views, flats, darks))
        assert data is not None
        taken = f"the image {views[0].name!r}" * (len(file.series) > len(views) and file.is_ome)
        contents = Contents("TIFF", data, flats=flat, darks=dark, taken=taken)
        return contents.sized(*(_pixel_size(file, views[0], axis) for axis in range(2)))


def _sort_series(path: Path, file: tifffile.TiffFile, wanted: Wanted) -> list[list[Any]]:
    """Return the series of views, flats and darks. A stack may be written a few pages at a time."""
    series = {one.name or f"Image{i}": one for i, one in enumerate(file.series)}
    if len(series) < len(file.series):
        series = {f"{one.name}{i}": one for i, one in enumerate(file.series)}
    flats, darks = ([name for name in series if word.search(name.lower())] for word in (FLAT, DARK))
    views = [name for name in series if name not in flats + darks]
    usual = [name for name in series if name.lower() in wanted.usual]
    if wanted.dataset is not None or usual:
        views = [choose_array(path, {name: one.shape for name, one in series.items()}, wanted)]
    if not views or views[0] in flats + darks:
        views, flats, darks = views or [*series], [], []
    frame = series[views[0]].shape[-2:]  # of which a thumbnail has another
    odd = [series[name].shape for name in views if series[name].shape[-2:] != frame]
    if large := [shape for shape in odd if 2 * math.prod(shape[-2:]) > math.prod(frame)]:
        warn(f"{path} also holds {listing(large)}, which was left out: its first view is {frame}.")
    views, flats, darks = (
        [name for name in names if series[name].shape[-2:] == frame]
        for names in (views, flats, darks)
    )
    if file.is_ome and len(views) > 1 and any(series[name].ndim > 2 for name in views):
        warn(
            f"{path} holds several images, {listing(map(repr, views))}, which were all taken as "
            "views. If only one is, name it with dataset=."
        )
    return [[series[name] for name in names] for names in (views, flats, darks)]


def _stack(path: Path, file: tifffile.TiffFile, series: list[Any]) -> Stored | None:
    parts = [part for one in series for part in _parts(path, file, one)]
    if not parts:
        return None
    if len(parts) > 1 and any(len(part.shape) > 3 for part in parts):
        raise InputError(f"{path} holds images of more than 3 axes. Save one channel of it.")
    stack = parts[0] if len(parts) == 1 else Joined(tuple(parts))
    notes = file.imagej_metadata or {}
    if (function := notes.get("cf", _NO_FUNCTION)) == _NO_FUNCTION:
        return stack
    if function not in range(_LAST_POLYNOMIAL + 1):
        warn(f"{path} is read without its ImageJ calibration. To apply that, save it as 32-bit.")
        return stack
    return Calibrated(stack, tuple(float(notes.get(f"c{i}", 0)) for i in range(function + 2)))


def _parts(path: Path, file: tifffile.TiffFile, series: Any) -> list[Stored]:
    """Return a series in the order of its planes, which OME may spread over several files."""
    if series.axes.endswith("S"):
        raise InputError(f"{path} is a colour image. Save one channel of it, as grey values.")
    shape, dtype = series.shape, series.dtype.newbyteorder(file.byteorder)
    if len(shape) > 3:
        shape = (*(length for length in shape[:-2] if length > 1), *shape[-2:])
    if not series.is_multifile and series.dataoffset is not None:
        return [Mapped(path, shape, dtype, series.dataoffset)]
    if lost := sum(page is None for page in series):
        named = dict.fromkeys(re.findall(r'FileName="(.+?)"', file.ome_metadata or ""))
        absent = listing(name for name in named if not (path.parent / name).exists())
        raise InputError(
            f"{path} lacks {lost} of the {len(series)} planes that its metadata lists"
            + (f": {absent} is absent." if absent else ". Copy or export it again.")
        )
    planes = [(Path(page.parent.filehandle.path), page.index) for page in series]
    runs = [(one, [i for _, i in run]) for one, run in itertools.groupby(planes, lambda p: p[0])]
    note(path.parent / one.name for one, _ in runs)
    if len(runs) == 1 or len(shape) > 3:
        return [_Pages(runs[0][0], tuple(runs[0][1]), shape, dtype)]
    return [_Pages(one, tuple(run), (len(run), *shape[-2:]), dtype) for one, run in runs]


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


def _pixel_size(file: tifffile.TiffFile, series: Any, axis: int) -> tuple[float, Any] | None:
    """Return a pixel's width for `axis` 0, or its height for 1, with the unit."""
    if file.is_ome and series.kind == "ome":
        images = ElementTree.fromstring(file.ome_metadata or "").findall("{*}Image/{*}Pixels")
        pixels, name = images[file.series.index(series)], f"PhysicalSize{'XY'[axis]}"
        if name in pixels.attrib:
            return float(pixels.attrib[name]), pixels.get(f"{name}Unit", "um")
    page, notes = file.pages.first, file.imagej_metadata or {}
    unit = length_unit(notes.get(("unit", "yunit")[axis], notes.get("unit")))
    if unit is None and page.resolutionunit == tifffile.RESUNIT.CENTIMETER:
        unit = "cm"
    if unit in (None, "inch") or not page.resolution[axis]:  # dots an inch are a printer's setting
        return None
    return 1 / page.resolution[axis], unit
