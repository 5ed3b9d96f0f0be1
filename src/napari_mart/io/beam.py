"""The geometry of a scan, from what its file states and what the user adds."""

import dataclasses
import math
from typing import Any

import numpy as np

from .._arguments import Array, number
from .._errors import InputError, warn
from ..geometry.cone import ConeBeam
from ..geometry.fan import FanBeam
from ..geometry.parallel import ParallelBeam
from ..geometry.rotating import RotatingBeam
from .formats.contents import Contents
from .options import ScanOptions
from .units import length_ratio

_STEEP = 4  # degrees
_MAGNIFIED = 1.1


def make_geometry(
    contents: Contents, options: ScanOptions, angles: Array, columns: Array
) -> RotatingBeam:
    """Return the geometry of the detector `columns` that are kept, after binning."""
    binning, n_bins = options.binning, len(columns) // options.binning
    stated = contents
    if options.beam == "auto" and not contents.diverges:
        stated = dataclasses.replace(contents, source_to_axis=None, axis_to_detector=None)
    source = _length("source_to_axis", stated, options)
    detector = _length("axis_to_detector", stated, options)
    if (source is None) != (detector is None) or (source is None and options.beam != "auto"):
        raise InputError(
            f"A {'cone' if options.beam == 'cone' else 'fan'} beam needs both source_to_axis and "
            "axis_to_detector."
        )
    magnification = 1.0 if source is None or detector is None else 1 + detector / source
    bin_size = _length("bin_size", contents, options)
    if bin_size and contents.at_axis and not options.bin_size:
        bin_size *= magnification
    # In a fan, pixel_size beside a known bin size sets the image's grid and not the detector's.
    if options.pixel_size and not options.bin_size and (source is None or bin_size is None):
        bin_size = options.pixel_size * magnification
    if source is not None and bin_size is None:
        raise InputError("A fan or a cone needs bin_size too, in the same unit as its distances.")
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


def make_cone(fan: Any, rises: Array, row_size: float) -> ConeBeam:
    """Return the cone of rows that are such a `fan`, and lie at these `rises` above the source."""
    steps = np.diff(rises) if len(rises) > 1 else np.array([row_size])
    if steps.min() <= 0 or np.ptp(steps) > 1e-6 * steps.max():
        raise InputError("The rows of a cone must rise in even steps. Give slices as START:STOP.")
    step, lengths = float(steps[0]), fan.to_dict()
    slices = max(round(len(rises) * step / fan.magnification / fan.pixel_size), 1)
    middle = float(rises.mean()) / fan.magnification
    return ConeBeam(
        **{name: lengths[name] for name in lengths.keys() - {"kind", "n_bins", "shape"}},
        detector_shape=(len(rises), fan.n_bins),
        row_size=step,
        shape=(slices, fan.shape[0], fan.shape[1]),
        center_row=-rises[0] / step,
        elevation=round(middle / fan.pixel_size, 9) * fan.pixel_size,
    )


def check_cone_angle(contents: Contents, options: ScanOptions, beam: Any, rows: float) -> None:
    """Warn if rays are taken for flatter than they are, so many of the file's `rows` off centre."""
    if options.beam != "auto":
        return
    if isinstance(beam, FanBeam):
        slope = beam.bin_size / options.binning / (beam.source_to_axis + beam.axis_to_detector)
    elif contents.source_to_axis and contents.axis_to_detector and contents.bin_size:
        zoom = 1 + contents.axis_to_detector / contents.source_to_axis
        slope = contents.bin_size / contents.source_to_axis / (1 if contents.at_axis else zoom)
        if zoom > _MAGNIFIED and not (options.pixel_size or contents.at_axis):
            warn(
                f"The file's distances magnify the object {zoom:.3g} times, but its rays are taken "
                'as parallel, so its lengths are those on the detector. Give beam="cone" '
                'or beam="fan". If the rays are as good as parallel, give pixel_size.'
            )
            return
    else:
        return
    if (angle := math.degrees(math.atan(rows * slope * row_ratio(contents)))) > _STEEP:
        warn(
            f"The rays of the outermost row rise by {angle:.1f}°, but each row is taken as a flat "
            'slice, which smears small features there. Give beam="cone", with any '
            'center_row. If the rows really are separate fans, give beam="fan".'
        )


def row_ratio(contents: Contents) -> float:
    """Return the height of a detector pixel over its width."""
    return contents.row_size / contents.bin_size if contents.row_size and contents.bin_size else 1.0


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
