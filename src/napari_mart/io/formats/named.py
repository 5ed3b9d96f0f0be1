"""Make sense of arrays that are named like the keywords of `read_scan`."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..units import Angles, angle_unit, length_unit
from .contents import (
    ANGLE_NAMES,
    DARK_NAME,
    FLAT_NAME,
    Contents,
    Wanted,
    choose_array,
    is_field,
    join_fields,
    last_word,
)
from .stored import Stored, read_whole


def named_arrays(format: str, path: Path, arrays: Mapping[str, Stored], wanted: Wanted) -> Contents:
    """Take the main array, and the others from its own group or else from the top."""
    real = {name: one.shape for name, one in arrays.items() if one.dtype.kind in "biuf"}
    # A struct's settings are no rival to the array beside it.
    top = max((math.prod(shape) for name, shape in real.items() if "/" not in name), default=0)
    real = {name: one for name, one in real.items() if "/" not in name or math.prod(one) > top}
    every = {name: one.shape for name, one in arrays.items()}
    has_image = any(len(shape) > 1 for shape in real.values()) and wanted.dataset is None
    main = choose_array(path, real if has_image else every, wanted)
    beside = {
        last_word(name): one
        for group in ("", main.rpartition("/")[0])
        for name, one in arrays.items()
        if name.rpartition("/")[0] == group and name != main and one.dtype.kind != "O"
    }

    def whole(name: str) -> Any:
        return read_whole(beside[name], path) if name in beside else None

    def scalar(name: str) -> Any:
        return whole(name).item() if name in beside and {*beside[name].shape} <= {1} else None

    def field(pattern: re.Pattern[str]) -> Stored | None:
        found = {name: one for name, one in beside.items() if pattern.fullmatch(name)}
        return None if is_field(main) else join_fields(arrays[main], found)

    angles = (Angles(whole(name), angle_unit(name)) for name in ANGLE_NAMES if name in beside)
    return Contents(
        format,
        arrays[main],
        angles=next(angles, None),
        flats=field(FLAT_NAME),
        darks=field(DARK_NAME),
        center=scalar("center"),
        bin_size=scalar("bin_size") or scalar("pixel_size"),
        unit=length_unit(scalar("unit")),
        source_to_axis=scalar("source_to_axis"),
        axis_to_detector=scalar("axis_to_detector"),
        truth=whole("truth"),
        taken=f"the array {main!r}" * (len(arrays) > 1),
    )
