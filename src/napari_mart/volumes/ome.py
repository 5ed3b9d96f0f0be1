"""The metadata of an OME-Zarr 0.5 image, as in https://ngff.openmicroscopy.org/0.5/."""

from collections.abc import Sequence
from typing import Any

from ..io.units import length_unit

AXES = ("z", "y", "x")
LEVEL = "0"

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


def metadata(name: str, spacing: Sequence[float], unit: str | None, peak: float) -> dict[str, Any]:
    """Describe a grey volume of one resolution. A unit that OME does not list is left out."""
    known = _UNITS.get(length_unit(unit) or "")
    axes = [{"name": axis, "type": "space"} | ({"unit": known} if known else {}) for axis in AXES]
    level = {"path": LEVEL, "coordinateTransformations": [{"type": "scale", "scale": spacing}]}
    # Without a window a viewer guesses the contrast from a few slices, which may be air.
    window = {"min": 0.0, "max": peak or 1.0, "start": 0.0, "end": peak or 1.0}
    return {
        "version": "0.5",
        "multiscales": [{"name": name, "axes": axes, "datasets": [level]}],
        "omero": {
            "channels": [{"label": "reconstruction", "color": "FFFFFF", "window": window}],
            "rdefs": {"model": "greyscale"},
        },
    }
