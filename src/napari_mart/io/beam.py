"""The geometry of a scan, from what its file states and what the user adds."""

from typing import Any

from .._arguments import Array, number
from .._errors import InputError
from ..geometry.fan import FanBeam
from ..geometry.parallel import ParallelBeam
from ..geometry.rotating import RotatingBeam
from .formats.contents import Contents
from .options import ScanOptions
from .units import length_ratio


def make_geometry(
    contents: Contents, options: ScanOptions, angles: Array, columns: Array
) -> RotatingBeam:
    """Return the geometry of the detector `columns` that are kept, after binning."""
    binning, n_bins = options.binning, len(columns) // options.binning
    source = _length("source_to_axis", contents, options)
    detector = _length("axis_to_detector", contents, options)
    if (source is None) != (detector is None):
        raise InputError("A fan beam needs both source_to_axis and axis_to_detector.")
    magnification = 1.0 if source is None or detector is None else 1 + detector / source
    bin_size = _length("bin_size", contents, options)
    # In a fan, pixel_size beside a known bin size sets the image's grid and not the detector's.
    if options.pixel_size and not options.bin_size and (source is None or bin_size is None):
        bin_size = options.pixel_size * magnification
    if source is not None and bin_size is None:
        raise InputError("A fan beam needs bin_size too, in the same unit as its distances.")
    bin_size = bin_size or 1.0
    pixel_size = options.pixel_size or bin_size / magnification
    covered = min(contents.image_size or len(columns), len(columns)) * bin_size / magnification
    size = max(1, round(covered / (pixel_size * binning)))
    common: dict[str, Any] = {
        "n_bins": n_bins,
        "shape": (size, size),
        "center": find_stated_center(contents, options, columns),
        "pixel_size": pixel_size * binning,
        "bin_size": bin_size * binning,
        "unit": options.unit or contents.unit,
    }
    if source is None or detector is None:
        return ParallelBeam(angles, **common)
    return FanBeam(angles, source_to_axis=source, axis_to_detector=detector, **common)


def find_stated_center(contents: Contents, options: ScanOptions, columns: Array) -> float | None:
    """Return the rotation axis in the bins of the scan as read, if anyone has stated it."""
    if isinstance(options.center, float):
        return options.center
    if options.center == "auto" or contents.center is None:
        return None
    center = number("The file's center", contents.center)
    return float((center - columns[0] + 0.5) / options.binning - 0.5)


def _length(name: str, contents: Contents, options: ScanOptions) -> float | None:
    """Return the user's length, or else the file's, converted to the user's unit."""
    given: float | None = getattr(options, name)
    if given is not None or (stated := getattr(contents, name)) is None:
        return given
    ratio = 1.0
    if options.unit and contents.unit and options.unit != contents.unit:
        ratio = length_ratio(contents.unit, options.unit) or 0.0
    if not ratio and not options.pixel_size:
        raise InputError(
            f"The file's lengths are in {contents.unit}, which cannot be converted to "
            f"{options.unit!r}. Give pixel_size too, or another unit."
        )
    return number(f"The file's {name}", stated) * ratio
