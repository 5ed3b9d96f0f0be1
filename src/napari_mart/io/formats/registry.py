"""Choose the reader for a file."""

import importlib
from collections.abc import Sequence

from ..._errors import InputError
from .._reading import existing, reading
from ..atomic import PathLike
from .contents import SCAN_NAMES, Contents

# Modules load on demand, since each brings its field's library with it.
_READERS = {
    "hdf5": ("HDF5", ".h5 .hdf5 .hdf .nx .nxs"),
    "mrc": ("MRC", ".mrc .mrcs .st .ali .rec"),
    "tiff": ("TIFF", ".tif .tiff"),
    "npy": ("NumPy data", ".npy .npz"),
    "matlab": ("MATLAB data", ".mat"),
    "text": ("a table", ".csv .tsv .txt .dat"),
}
_NAMED_ARRAYS = (*_READERS["hdf5"][1].split(), ".npz", ".mat")


def open_file(
    path: PathLike, dataset: str | None = None, usual: Sequence[str] = SCAN_NAMES
) -> Contents:
    """Find the main array of a file: the one named `dataset`, or else one with a `usual` name."""
    path = existing(path).absolute()
    suffix = ".tif" if path.is_dir() else path.suffix.lower()
    module = next((name for name, (_, ends) in _READERS.items() if suffix in ends.split()), None)
    if module is None:
        known = " ".join(ends for _, ends in _READERS.values())
        raise InputError(f"Cannot read {path}: expected a folder of TIFF files, or one of {known}.")
    if dataset is not None and suffix not in _NAMED_ARRAYS:
        raise InputError(f"{path} holds a single array, so dataset={dataset!r} does not apply.")
    reader = importlib.import_module(f"{__package__}.{module}")
    with reading(path, _READERS[module][0]):
        contents: Contents = reader.read(path, dataset, usual)
    if contents.data.dtype.kind not in "biuf" or 0 in contents.data.shape:
        raise InputError(
            f"{path} holds {contents.data.dtype} of shape {contents.data.shape}, "
            "where real numbers are needed."
        )
    return contents
