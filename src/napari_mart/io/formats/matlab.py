"""MATLAB files: the layout of the Helsinki Tomography Challenge, or plain named arrays."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..._errors import InputError
from ..units import length_unit
from .contents import Contents, Loaded
from .npy import named_arrays

# The challenge's 560 bins are reconstructed on 512² pixels, and scored on that grid.
_CHALLENGE_IMAGE_SIZE = {560: 512}


def read(path: Path, dataset: str | None, usual: Sequence[str]) -> Contents:
    """Open a file saved with MATLAB's ``-v7`` or earlier."""
    if scipy.io.matlab.matfile_version(str(path))[0] > 1:
        raise InputError(f"{path} is a MATLAB 7.3 file. Save it again with the option '-v7'.")
    variables = scipy.io.loadmat(path, simplify_cells=True)
    for name, value in variables.items():
        if isinstance(value, dict) and "parameters" in value and dataset in (None, name):
            return _helsinki(path, name, value)
    arrays = {name: np.asarray(value) for name, value in variables.items() if name[0] != "_"}
    return named_arrays("MATLAB", path, arrays, dataset, usual)


def _helsinki(path: Path, name: str, scan: dict[str, Any]) -> Contents:
    parameters = scan["parameters"]
    try:
        sinogram = np.atleast_2d(scan["sinogram"])
        source_to_axis = float(parameters["distanceSourceOrigin"])
        return Contents(
            "Helsinki MATLAB",
            Loaded(sinogram),
            angles=np.asarray(parameters["angles"]),
            kind="line-integrals",
            center=(sinogram.shape[-1] - 1) / 2,
            bin_size=float(parameters["pixelSizePost"]),
            unit=length_unit(parameters.get("distanceUnit", "mm")),
            source_to_axis=source_to_axis,
            axis_to_detector=float(parameters["distanceSourceDetector"]) - source_to_axis,
            image_size=_CHALLENGE_IMAGE_SIZE.get(sinogram.shape[-1]),
        )
    except KeyError as field:
        raise InputError(f"{path}: the structure {name} lacks the field {field}.") from None
