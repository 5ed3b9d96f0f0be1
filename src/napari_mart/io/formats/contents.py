"""What a reader is asked for, and what it finds in a file."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..._arguments import Array
from ..._errors import InputError, listing
from .._layout import Hints
from ..units import Angles, length_ratio, length_unit
from .series import DARK_WORDS, FLAT_WORDS
from .stored import Joined, Stored

SCAN_NAMES = ("sinogram", "sino", "projections", "data", "img_tomo")
IMAGE_NAMES = ("image", "prior", "support")
ANGLE_NAMES = tuple(
    name + unit
    for name in ("angles", "theta", "rotation_angle", "angle")
    for unit in ("", "_deg", "_degrees", "_rad", "_radians")
)
_FIELD = r"(?:data_|img_)?(?:{})(?:_?(?:frames?|images?|pre|post|before|after|\d+))*"
FLAT_NAME = re.compile(_FIELD.format(f"{FLAT_WORDS}|bkg"))
DARK_NAME = re.compile(_FIELD.format(DARK_WORDS))


class Wanted(NamedTuple):
    """The array that is named `dataset`, or else one with a `usual` name."""

    dataset: str | None = None
    usual: Sequence[str] = SCAN_NAMES
    hints: Hints = Hints()  # for a table


@dataclasses.dataclass(frozen=True)
class Contents:
    """A file's main array, and whatever the file says about it. None is "not stated"."""

    format: str
    data: Stored
    axes: str | None = None
    angles: Angles | None = None
    flats: Stored | None = None
    darks: Stored | None = None
    kind: str | None = None
    center: float | None = None
    bin_size: float | None = None
    row_size: float | None = None
    unit: str | None = None
    at_axis: bool = False  # whether those sizes are as magnified, so at the object
    source_to_axis: float | None = None
    axis_to_detector: float | None = None
    diverges: bool = True  # whether those mean fans unasked. A synchrotron states them too.
    tilt_axis: float | None = None  # in degrees from the vertical
    image_size: int | None = None
    truth: Array | None = None
    names: tuple[str, ...] = ()  # of the views, if each is a file
    gap: str | None = None  # where their numbering skips some
    taken: str = ""  # which part of the file was taken as what, if that was a choice

    def sized(self, across: tuple[float, Any] | None, up: tuple[float, Any] | None) -> "Contents":
        """Add a pixel's width and height, each with its unit, as far as they make sense."""
        (width, unit), (height, other) = across or (0, None), up or (0, None)
        if not (0 < width < math.inf and (unit := length_unit(unit))):
            return self
        height *= 1 if length_unit(other) in (unit, None) else length_ratio(other, unit) or 0
        row_size = float(f"{height:.7g}") if 0 < height < math.inf else None
        return dataclasses.replace(
            self, bin_size=float(f"{width:.7g}"), row_size=row_size, unit=unit
        )


def choose_array(path: Path, shapes: Mapping[str, tuple[int, ...]], wanted: Wanted) -> str:
    """Return the array that was asked for, or the image with a usual name, or the only one."""
    images = [name for name, shape in shapes.items() if sum(length > 1 for length in shape) > 1]
    held = listing(f"{name} {shapes[name]}" for name in images) or "no array of 2 or 3 dimensions"
    if wanted.dataset is not None:
        if wanted.dataset not in shapes:
            raise InputError(f"{path} has no data set {wanted.dataset!r}. It holds {held}.")
        return wanted.dataset
    groups = (
        [name for name in among if last_word(name) == word]
        for among in (images, [name for name in shapes if len(shapes[name]) > 1])
        for word in wanted.usual
    )
    others = [name for name in images if not is_field(name)]
    found = next(filter(None, groups), others or images)
    if len(found) != 1:
        advice = " Name the one to read with dataset=." if found else ""
        raise InputError(f"{path} holds {held}.{advice}")
    return found[0]


def is_field(name: str) -> bool:
    """Tell whether an array is named as flats or darks are."""
    return any(pattern.fullmatch(last_word(name)) for pattern in (FLAT_NAME, DARK_NAME))


def join_fields(data: Stored, fields: Mapping[str, Stored]) -> Stored | None:
    """Join the flats, or the darks, that were taken before and after the `data`."""
    # In grating interferometry, a dark field for each view is a scan of its own.
    parts = [one for name, one in fields.items() if one.shape != data.shape or "field" not in name]
    alike = len(data.shape) == 3 and all(one.shape[-2:] == data.shape[1:] for one in parts)
    return Joined(tuple(parts)) if len(parts) > 1 and alike else next(iter(parts), None)


def last_word(name: str) -> str:
    """Return an array's own name, without those of its groups."""
    return name.rpartition("/")[2].lower()


def missing_extra(path: Path, package: str) -> InputError:
    """Return the error for a file that needs a `package` of the optional extra."""
    return InputError(
        f"Reading {path} needs {package}, which the extra napari-mart[formats] adds. In a clone, "
        "run: pip install '.[formats]'"
    )
