"""Read and write images and volumes."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from .._arguments import Array
from .._errors import InputError
from ._reading import existing, reading
from .atomic import PathLike, atomic_stream, check_output
from .formats.contents import IMAGE_NAMES, Wanted
from .formats.registry import open_file
from .formats.stored import read_whole
from .units import length_ratio, length_unit


def read_image(path: PathLike, *, dataset: str | None = None) -> Array:
    """Read a prior or a support, as (rows, columns) or (slices, rows, columns).

    Takes every format of `read_scan`, a saved result, and grey PNG. Values are not rescaled.
    """
    path = existing(path)
    if path.suffix.lower() == ".png":
        return _read_png(path)
    image = read_whole(open_file(path, Wanted(dataset, IMAGE_NAMES)).data, path)
    if image.ndim not in (2, 3):
        raise InputError(f"{path} holds an array of shape {image.shape}, which is not an image.")
    return image[0] if image.ndim == 3 and len(image) == 1 else image


def write_image(
    path: PathLike,
    image: Array,
    *,
    pixel_size: float | tuple[float, ...] = 1.0,
    slice_spacing: float | None = None,
    unit: str | None = None,
    overwrite: bool = False,
) -> None:
    """Write an image or a stack as TIFF, MRC or NPY, by the name's suffix.

    TIFF and MRC hold float32 and the voxel size; NPY holds the array exactly. `pixel_size` is
    one number, or the height and the width.
    """
    path = check_output(path, overwrite=overwrite, suffixes=IMAGE_SUFFIXES)
    if image.ndim not in (2, 3) and path.suffix.lower() != ".npy":
        raise InputError(f"{path.suffix} holds 2 or 3 axes, not {image.ndim}. Write .npy or .h5.")
    height, width = np.broadcast_to(pixel_size, 2)
    voxel = np.array([width, height, slice_spacing or width], dtype=float)
    with atomic_stream(path, overwrite=overwrite) as stream:
        _WRITERS[path.suffix.lower()](stream, image, voxel, length_unit(unit))


def _read_png(path: Path) -> Array:
    import skimage.io

    with reading(path, "PNG"):
        image: Array = skimage.io.imread(path)
    if image.ndim == 3 and image.shape[2] > 2 and np.ptp(image[..., :3], axis=2).any():
        raise InputError(f"{path} is a colour image. Save it as grey values.")
    return image if image.ndim == 2 else image[..., 0]


def _single(image: Array) -> Array:
    """Return `image` as float32, which is the widest type that ImageJ and MRC know."""
    peak = max(np.fmax.reduce(image, axis=None), -np.fmin.reduce(image, axis=None))
    if peak > 1e38 or 0 < peak < 1e-34:
        raise InputError(f"Values around {peak:.3g} do not fit float32. Write .npy or .h5 instead.")
    return np.asarray(image, dtype=np.float32)


def _write_tiff(stream: IO[bytes], image: Array, voxel: Array, unit: str | None) -> None:
    import tifffile

    # TIFF holds pixels per unit as a ratio of 32-bit integers, too few for nanometres in metres.
    if voxel.min() < 1e-9 and (ratio := length_ratio(unit, "nm")):
        voxel, unit = voxel * ratio, "nm"
    tifffile.imwrite(
        stream,
        iter(_single(image).reshape(-1, *image.shape[-2:])),  # or it would copy all at once
        shape=image.shape,
        dtype=np.float32,
        imagej=True,
        resolution=tuple(1 / voxel[:2]) if np.all(abs(np.log10(voxel)) <= 9) else None,
        truncate=math.prod(image.shape) * 4 > 2**32 - 2**25,  # ImageJ's way past 4 GB
        metadata={
            "axes": "ZYX"[-image.ndim :],
            "unit": (unit or "pixel").encode("unicode_escape").decode(),
            "spacing": float(voxel[2]),
        },
    )


def _write_mrc(stream: IO[bytes], image: Array, voxel: Array, unit: str | None) -> None:
    from mrcfile.mrcinterpreter import MrcInterpreter

    file = MrcInterpreter()  # set up as its documentation says, for a stream that is only written
    file._create_default_attributes()
    file._iostream = stream
    with file, warnings.catch_warnings(action="ignore"):
        file.set_data(_single(image))  # it would warn of a failed slice's NaN a second time
        if ratio := length_ratio(unit, "angstrom"):  # MRC knows no other unit
            file.voxel_size = tuple(voxel * ratio)


def _write_npy(stream: IO[bytes], image: Array, voxel: Array, unit: str | None) -> None:
    np.save(stream, image, allow_pickle=False)


_WRITERS: dict[str, Callable[[IO[bytes], Array, Array, str | None], None]] = {
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
    ".mrc": _write_mrc,
    ".npy": _write_npy,
}
IMAGE_SUFFIXES = tuple(_WRITERS)
