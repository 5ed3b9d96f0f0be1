"""NumPy's .npy and .npz. Nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._arguments import Array
from ..._errors import InputError
from .._reading import reading
from .contents import Contents, Wanted
from .named import named_arrays
from .stored import Loaded, Mapped, check_length, require_room_for_array


def read(path: Path, wanted: Wanted) -> Contents:
    """Open an array, or an archive of named arrays."""
    if path.suffix.lower() == ".npy":
        return Contents("NPY", _mapped(path))
    with zipfile.ZipFile(path) as archive:
        members = [one for one in archive.infolist() if one.filename.endswith(".npy")]
        arrays = {one.filename[:-4]: Loaded(_member(path, archive, one)) for one in members}
    return named_arrays("NPZ", path, arrays, wanted)


def read_array(path: Path) -> Array:
    """Read all of an .npy file."""
    with reading(path, "NPY"):
        stored = _mapped(path)
        require_room_for_array(path, stored.shape, stored.dtype.itemsize)
        return np.asarray(np.load(path, allow_pickle=False))


def _mapped(path: Path) -> Mapped:
    with path.open("rb") as file:
        shape, fortran, dtype = _header(file)
        if dtype.hasobject:
            raise InputError(f"{path} holds pickled objects. Save an array of numbers instead.")
        return Mapped(path, shape, dtype, file.tell(), "F" if fortran else "C")


def _member(path: Path, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as file:
        shape, _, dtype = _header(file)
        if dtype.hasobject:  # which is refused only if it is the one to be read
            return np.broadcast_to(np.array(None), shape)
        check_length(path, shape, dtype, member.file_size - file.tell())
        require_room_for_array(path, shape, dtype.itemsize)
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)
