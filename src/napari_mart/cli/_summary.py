"""The lines that the commands print about scans and results."""

from typing import Any, cast

import numpy as np

from .._arguments import Array
from ..geometry.fan import FanBeam
from ..geometry.rotating import RotatingBeam
from ..io.source import ScanSource
from ..tomography.result import Reconstruction
from ._spelling import as_flags

_SHAPE = "{} views × {} slice(s) × {} bins"


def show(label: str, text: object) -> None:
    """Print one line of a summary."""
    print(f"{label:<9}{text}", flush=True)


def show_source(source: ScanSource) -> None:
    """Print what a file holds, and how it is being read."""
    stored = source.frames.stored.dtype.name
    show(
        "file",
        f"{source.path.name}: {source.format}, {_SHAPE.format(*source.frames.shape)}, {stored}",
    )
    if source.taken:
        show("taking", source.taken)
    show("kind", _kind(source))
    if source.all_angles is not None:
        show("angles", f"{_angles(source.all_angles)}, {source.angles_from}")
    if source.shape != source.frames.shape:
        show("using", _SHAPE.format(*source.shape))
    if source.geometry is not None:
        show("beam", _beam(source.geometry, source.options.beam))


def show_center(source: ScanSource, center: float, convention: str | None = None) -> None:
    """Print the rotation axis, and where it came from."""
    if isinstance(source.options.center, float):
        origin = "as given"
    elif convention and source.options.center is None:
        origin = f"by the convention of {convention}"
    else:
        origin = "from the file's geometry" if source.center_known else "automatic"
    show("centre", f"{center:.2f}, {origin}")


def show_result(result: Reconstruction) -> None:
    """Print the outcome of a reconstruction."""
    settings, unit = result.settings, result.geometry.unit
    per = f" per {unit}" if unit else ""
    size = " × ".join(map(str, result.image.shape))
    show("image", f"{size}, values up to {np.nanmax(result.image):.3g}{per}")
    show_method(settings["method"], settings)
    if result.repairs:
        show("repairs", ", ".join(result.repairs))
    if (error := result.estimated_error) is not None:
        spread = np.nanmax(cast(Array, result.spread))
        show("error", f"about {error:.1%}, by estimate, with a spread of up to {spread:.2g}{per}")
    if result.validation_error is not None:
        show("trust", f"left-out views are predicted within {result.validation_error:.1%}")
    show("result", as_flags(result.reason))


def show_method(method: str, settings: dict[str, Any]) -> None:
    """Print how the data was fitted."""
    chosen = (
        f"{key} {_brief(settings[key])}"
        for key in ("model", "noise", "refine", "strength", "upper", "outline")
        if settings.get(key) is not None
    )
    show(
        "method",
        ", ".join([method, *chosen, *["across slices"] * (settings.get("couple") is True)]),
    )


def _brief(value: object) -> str:
    if isinstance(value, list | np.ndarray):
        return "varies"
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _kind(source: ScanSource) -> str:
    if (exposure := source.exposure) is None:
        return source.kind
    fields = {"flat(s)": exposure.flats, "dark(s)": exposure.darks}
    used = [f"{frames.shape[0]} {name}" for name, frames in fields.items() if frames is not None]
    if exposure.open_beam is not None:
        used.append(f"the open beam at the edges ({max(exposure.open_beam.ends):.5g})")
    return f"{source.kind}, turned into line integrals" + (
        " with " + " and ".join(used) if used else ""
    )


def _angles(angles: Array) -> str:
    if len(angles) == 1:
        return f"{angles[0]:g}°"
    steps = np.diff(angles)
    if np.ptp(steps) <= 0.01 * abs(steps.mean()):
        return f"{angles[0]:g}° to {angles[-1]:g}°, step {steps.mean():.6g}°"
    return f"{angles.min():g}° to {angles.max():g}°, in uneven steps"


def _beam(geometry: RotatingBeam, asked: str) -> str:
    unit = f" {geometry.unit}" if geometry.unit else ""
    pixels = f"pixel size {geometry.pixel_spacing[1]:.6g}{unit}"
    if isinstance(geometry, FanBeam):
        kind = "cone" if asked == "cone" else "fan"
        return (
            f"{kind}, source to axis {geometry.source_to_axis:g}{unit}, "
            f"axis to detector {geometry.axis_to_detector:g}{unit}, {pixels}"
        )
    return f"parallel, {pixels}"
