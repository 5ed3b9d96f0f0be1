"""The metadata of an OME-Zarr 0.5 image, as in https://ngff.openmicroscopy.org/0.5/."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..io.units import length_unit

AXES = ("z", "y", "x")
LEVEL = "0"

_LARGE, _THIN = 256, 32  # a level with a side so long gets a coarser one, but keeps so thin a side

_UNITS = {
    "m": "meter",
    "cm": "centimeter",
    "mm": "millimeter",
    "um": "micrometer",
    "nm": "nanometer",
    "pm": "picometer",
    "angstrom": "angstrom",
    "inch": "inch",
}


def pyramid(shape: Sequence[int]) -> list[tuple[int, ...]]:
    """Return how many voxels along each axis go into one of each level, the finest first."""
    factors = [(1,) * len(shape)]
    while max(sizes := [-(-n // f) for n, f in zip(shape, factors[-1], strict=True)]) >= _LARGE:
        factors.append(
            tuple(f * (1 + (n >= _THIN)) for n, f in zip(sizes, factors[-1], strict=True))
        )
    return factors


def metadata(
    name: str,
    spacing: Sequence[float],
    unit: str | None,
    peak: float,
    factors: Sequence[Sequence[int]],
) -> dict[str, Any]:
    """Describe a grey volume, with a level for each of the `factors`.

    A unit that OME does not list is left out.
    """
    known = _UNITS.get(length_unit(unit) or "")
    axes = [{"name": axis, "type": "space"} | ({"unit": known} if known else {}) for axis in AXES]
    levels = []
    for path, factor in enumerate(factors):
        moves = [{"type": "scale", "scale": np.multiply(spacing, factor).tolist()}]
        if path:  # a voxel's centre is the mean of those that it holds
            shift = np.multiply(spacing, np.subtract(factor, 1) / 2)
            moves.append({"type": "translation", "translation": shift.tolist()})
        levels.append({"path": str(path), "coordinateTransformations": moves})
    # Without a window a viewer guesses the contrast from a few slices, which may be air.
    window = {"min": 0.0, "max": peak or 1.0, "start": 0.0, "end": peak or 1.0}
    return {
        "version": "0.5",
        "multiscales": [{"name": name, "axes": axes, "datasets": levels}],
        "omero": {
            "channels": [{"label": "reconstruction", "color": "FFFFFF", "window": window}],
            "rdefs": {"model": "greyscale"},
        },
    }
