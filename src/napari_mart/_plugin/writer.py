"""Save an image layer as a whole result, or as MRC. napari itself writes TIFF and NPY."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from ..io.guard import check_not_input, protecting
from ..io.images import write_image
from ..tomography.storage import save
from .notes import ITERATION, KEY


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write one layer. napari's dialog has already asked about replacing a file."""
    name, notes = attributes["name"], attributes["metadata"].get(KEY, {})
    result = notes.get("result")
    if result is not None and attributes["axis_labels"][0] == ITERATION:
        data = result.image  # the iterate on display
    scale = [float(step) for step in attributes["scale"]][-data.ndim :]
    with protecting(notes.get("inputs", ())):
        check_not_input(Path(path))
    if Path(path).suffix.lower() == ".mrc":
        if attributes["rgb"] or attributes["multiscale"] or data.ndim > 3:
            raise InputError(f"MRC holds one grey image or stack, which “{name}” is not.")
        write_image(
            path,
            np.asarray(data),
            pixel_size=(scale[-2], scale[-1]),
            slice_spacing=scale[0],
            unit=str(attributes["units"][-1]),
            overwrite=True,
        )
        return [path]
    if result is None or not np.array_equal(result.image, data, equal_nan=True):
        raise InputError(
            f"“{name}” is not a reconstruction as the panel made it, so there is no result to "
            "save as .h5. Save it as .tif or .mrc."
        )
    save(result, path, overwrite=True)
    return [path]
