"""Make sense of arrays that are named like the keywords of `read_scan`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..units import Angles, angle_unit, length_unit
from .contents import ANGLE_NAMES, DARK_NAMES, FLAT_NAMES, Contents, Wanted, choose_array, last_word
from .stored import Stored, read_whole


def named_arrays(format: str, path: Path, arrays: Mapping[str, Stored], wanted: Wanted) -> Contents:
    """Take the main array, and the others from its own group or else from the top."""
    real = {name: one.shape for name, one in arrays.items() if one.dtype.kind in "biuf"}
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

    angles = (
        Angles(whole(name), angle_unit(name))
        for word in ANGLE_NAMES
        for name in beside
        if re.fullmatch(rf"{word}(_deg(rees)?|_rad(ians)?)?", name)
    )
    raw = last_word(main) not in FLAT_NAMES + DARK_NAMES
    return Contents(
        format,
        arrays[main],
        angles=next(angles, None),
        flats=next((beside[name] for name in FLAT_NAMES if raw and name in beside), None),
        darks=next((beside[name] for name in DARK_NAMES if raw and name in beside), None),
        center=scalar("center"),
        bin_size=scalar("bin_size") or scalar("pixel_size"),
        unit=length_unit(scalar("unit")),
        source_to_axis=scalar("source_to_axis"),
        axis_to_detector=scalar("axis_to_detector"),
        truth=whole("truth"),
        taken=f"the array {main!r}" * (len(arrays) > 1),
    )
