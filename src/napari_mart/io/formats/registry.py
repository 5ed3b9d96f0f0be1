"""Choose the reader for a file."""

import functools
import importlib
import math
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError
from .._reading import existing, reading
from ..atomic import PathLike
from . import folder
from .contents import Contents, Wanted

LONGEST_AXIS = 2**22


class _Format(NamedTuple):
    module: str  # loaded on demand, since each brings its field's library with it
    title: str
    suffixes: str
    named: bool = True  # whether it can hold several arrays
    frames: bool = False  # whether a folder of such files is a scan. The first that it has counts.


_FORMATS = (
    _Format("hdf5", "HDF5", ".h5 .hdf5 .hdf .nx .nxs .tdf"),
    _Format("tiff", "TIFF", ".tif .tiff", frames=True),
    _Format("fits", "FITS", ".fits .fit .fts", frames=True),
    _Format("microscopes", "a microscope's image", ".dm3 .dm4 .ser .emd", frames=True),
    _Format("microscopes", "a microscope's image", ".emi .hspy .rpl .unf"),
    _Format("mrc", "MRC", ".mrc .mrcs .st .ali .preali .rec", named=False, frames=True),
    _Format("npy", "NumPy data", ".npy", named=False),
    _Format("npy", "NumPy data", ".npz"),
    _Format("matlab", "MATLAB data", ".mat"),
    _Format("text", "a table", ".csv .tsv .txt .dat", named=False),
)
_BY_SUFFIX = {suffix: one for one in _FORMATS for suffix in one.suffixes.split()}


def open_file(path: PathLike, wanted: Wanted | None = None) -> Contents:
    """Find the main array of a file or a folder."""
    path, wanted = existing(path).absolute(), wanted or Wanted()
    if path.is_dir():
        return _open_folder(path, wanted)
    if (format := _BY_SUFFIX.get(path.suffix.lower())) is None:
        known = " ".join(_BY_SUFFIX)
        raise InputError(f"Cannot read {path}: expected a folder of images, or one of {known}.")
    if wanted.dataset is not None and not format.named:
        raise InputError(f"{path} holds a single array, so dataset= does not apply.")
    reader = importlib.import_module(f"{__package__}.{format.module}")
    with reading(path, format.title):
        contents: Contents = reader.read(path, wanted)
    shape, dtype = contents.data.shape, contents.data.dtype
    if dtype.kind not in "biuf" or 0 in shape:
        raise InputError(f"{path} holds {dtype} of shape {shape}, where real numbers are needed.")
    if max(shape, default=0) > LONGEST_AXIS:
        raise InputError(
            f"{path} states an array of shape {shape}, which would take "
            f"{math.prod(shape) * dtype.itemsize / 2**30:,.1f} GiB of memory. No axis may be "
            f"longer than {LONGEST_AXIS:,}: check that the file is whole, and holds a scan."
        )
    return contents


def _open_folder(path: Path, wanted: Wanted) -> Contents:
    with reading(path, "a folder"):
        files = [file for file in path.iterdir() if file.name[0] != "." and file.is_file()]
    formats = [one for one in _FORMATS if one.frames]
    for format in formats:
        if own := [file for file in files if file.suffix.lower() in format.suffixes.split()]:
            return folder.read(path, own, functools.partial(open_file, wanted=wanted))
    known = " ".join(one.suffixes for one in formats)
    raise InputError(f"The folder {path} holds no file of a view, which is one of {known}.")
