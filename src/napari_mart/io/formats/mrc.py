"""MRC stacks, as electron microscopes and IMOD write them."""

import dataclasses
import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ..._arguments import Array
from ..angles import tilt_axis_in
from ..units import Angles
from .contents import Contents, Wanted
from .stored import Calibrated, Mapped, Stored, frame_count

_IMOD_STAMP = 1146047817
_SERIALEM_SIZES = (2, 6, 4, 2, 2, 4, 2, 4, 2, 4, 2)  # the bytes that each of its flags stands for
_FEI_FIELDS = ("Alpha tilt", "Tilt axis angle", "Pixel size X")
_AGARD_FIELDS = (0, 10, 11)  # the same, among the 32 numbers of FEI's earlier header


def read(path: Path, wanted: Wanted) -> Contents:
    """Open a stack. Its rows keep the order they have in the file."""
    # Microscopes leave out stamps that the standard asks for, and nothing depends on those.
    with (
        warnings.catch_warnings(action="ignore", category=RuntimeWarning),
        mrcfile.open(path, permissive=True, header_only=True) as file,
    ):
        header, voxel = file.header, file.voxel_size
        extended = b"" if file.extended_header is None else file.extended_header.tobytes()
    data = _data(path, header)
    tilts, axis, metres = _extended(header, extended, frame_count(data))
    labels = b"\n".join(header.label[: header.nlabl]).decode("latin-1")
    aligned = "transformed" in labels  # by IMOD's newstack, which has turned the axis upright
    contents = Contents("MRC", data, tilt_axis=None if aligned else tilt_axis_in(labels) or axis)
    if tilts is not None and np.all(abs(tilts) <= 360) and (tilts.size == 1 or np.ptp(tilts)):
        contents = dataclasses.replace(contents, angles=Angles(tilts, "degrees"))
    if voxel.x > 0 and (voxel.x != 1 or voxel.y not in (0, 1)):  # writers put 1 for "unknown"
        return contents.sized((float(voxel.x), "angstrom"), (float(voxel.y), "angstrom"))
    return contents.sized((metres * 1e10, "angstrom"), None) if 1e-13 < metres < 1e-3 else contents


def _data(path: Path, header: Any) -> Stored:
    """Return the stack. Bytes were unsigned before the standard of 2014, and are so to IMOD."""
    shape = mrcfile.utils.data_shape_from_header(header)
    dtype = mrcfile.utils.data_dtype_from_header(header)
    data = Mapped(path, shape, dtype, header.nbytes + int(header.nsymbt))
    if header.mode != 0:
        return data
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, count=2, offset=152)
    if stamp == _IMOD_STAMP and flags & 1:  # it has saved them less 128
        return Calibrated(data, (128, 1))
    signed = header.dmin < 0 or (header.nversion >= 20140 and header.dmax < 128)
    return (
        data if signed and stamp != _IMOD_STAMP else dataclasses.replace(data, dtype=np.dtype("u1"))
    )


def _extended(header: Any, raw: bytes, count: int) -> tuple[Array | None, float | None, float]:
    """Return each view's tilt, the tilt axis and the pixel in metres, from an extended header."""
    order, kind = header.mode.dtype.byteorder, header.exttyp.item()

    def column(dtype: str, offset: int, stride: int) -> Array | None:
        if stride <= offset or len(raw) < count * stride:
            return None
        return np.ndarray(count, order + dtype, raw, offset, (stride,)).astype(np.float64)

    integers, reals = np.frombuffer(header.tobytes(), order + "i2", count=2, offset=128).tolist()
    flagged = sum(size for bit, size in enumerate(_SERIALEM_SIZES) if reals >> bit & 1)
    if kind in (b"FEI1", b"FEI2") and raw:
        fields = mrcfile.dtypes.get_ext_header_dtype(b"FEI1", order).fields
        stride = int(np.frombuffer(raw, order + "i4", count=1)[0])
        tilts, *rest = (column("f8", fields[name][1], stride) for name in _FEI_FIELDS)
    elif kind != b"AGAR" and integers == flagged:  # bytes a section, and what is in them
        hundredths = column("i2", 0, integers) if reals & 1 else None
        return None if hundredths is None else hundredths / 100, None, 0
    else:
        tilts, *rest = (
            column("f4", 4 * (integers + i), 4 * (integers + reals)) for i in _AGARD_FIELDS
        )
    axis, metres = (0.0 if one is None else float(one[0]) for one in rest)
    return tilts, axis or None, metres
