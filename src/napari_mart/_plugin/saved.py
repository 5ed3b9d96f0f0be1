"""A saved result as the origin of a new run, with the settings that made it."""

from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn
from ..solvers.methods import TOLERANT_METHODS
from ..tomography.result import Reconstruction
from ..tomography.settings import REFINEMENTS
from .origins import Origin, Slices
from .recipe import Part, Pixels, Recipe, call

SAVED = "as saved"
"""What stands in a control for an array that the result holds."""

_USUAL_LIMITS = (100, 200, 2000)


class SavedOrigin(Origin):
    """The data and the geometry, of any kind, that were saved with a result."""

    def __init__(self, path: str, result: Reconstruction) -> None:
        self._path, self.result = Path(path), result
        self.geometry = geometry = result.geometry
        if len(geometry.shape) not in (2, 3):
            raise InputError(
                f"The panel solves images of two or three axes, and this is {geometry.shape}."
            )
        if self.solid and result.slices is not None:
            raise InputError("The panel solves one volume at a time, and this is a series.")
        self.n_views, self.n_slices = geometry.n_views, len(result.slices or [result])
        self.summary = (
            f"{self.n_views} {'chords' if geometry.series else 'views'}, from a saved result"
        )
        self.slice_spacing, self.center = geometry.pixel_spacing[0], geometry.center
        if (refine := _shared(result, "refine")) not in REFINEMENTS:
            warn(f"It was refined by the function {refine!r}, which the panel cannot run again.")

    def recipe(self, slices: Slices, choice: dict[str, Any]) -> Recipe:
        if isinstance(slices, slice) and slices != slice(0, self.n_slices):
            raise InputError("A saved result runs as a whole. Leave Slices empty.")
        saved = call("nm.load", str(self._path))
        one = ("slices", slices) if self.result.slices and isinstance(slices, int) else ()
        scan = call("nm.Scan", Part(saved, (*one, "sinogram")), Part(saved, ("geometry",)))
        return Recipe(scan, choice)

    def part(self, slices: int | slice) -> Reconstruction:
        """Return one of the result's `slices`, or all."""
        own = self.result.slices
        return own[slices] if own and isinstance(slices, int) else self.result

    def array(self, name: str, slices: int | slice) -> Pixels | float | list[Any]:
        """Return the noise, the prior or the support that these `slices` had."""
        result = self.part(slices)
        values = _noise(result) if name == "noise" else getattr(result, name)
        if values is None:
            raise InputError(f"This slice failed, and has no {name}. Choose another.")
        if isinstance(values, list):  # a beam's profiles
            return [one.tolist() for one in values]
        return Pixels(name, self._path.name, values) if np.ndim(values) else float(values)


def saved_values(result: Reconstruction) -> dict[str, Any]:
    """Return the values of the controls that give a `result` again."""

    def text(name: str, *usual: object) -> str:
        return "" if (value := _shared(result, name)) in (None, *usual) else repr(value)

    method, refine = _shared(result, "method") or "mart", _shared(result, "refine")
    if refine is None and any(one.settings.get("refine") for one in result.slices or ()):
        refine = "auto"
    # A level for each bin came from the counts, which the result does not hold.
    found_again = all(
        one.settings.get("noise_estimated") and np.isscalar(one.settings["noise"])
        for one in result.slices or [result]
        if one.settings
    )
    values = {
        "method:mart": False,
        f"method:{method}": True,
        "refine": refine if refine in REFINEMENTS else None,
        "prior": None if result.prior is None else SAVED,
        "support": None if (result.support == result.geometry.default_support()).all() else SAVED,
        "repair": False,
        "noise": "" if found_again or method not in TOLERANT_METHODS else text("noise") or SAVED,
        "omega": text("omega", 1.0),
        "upper": text("upper"),
        "strength": text("strength", *[1.0] * (refine == "learned")),
        "prior_scale": "" if result.prior is None else text("prior_scale"),
        "tol": text("tol"),
        "max_iter": text("max_iter", *_USUAL_LIMITS),
        "model": "auto" if refine else _shared(result, "model") or "auto",
        "couple": _shared(result, "couple") if result.slices else None,
    }
    return values | {f"repair:{name}": True for name in result.repairs}


def _shared(result: Reconstruction, name: str) -> Any:
    """Return a setting if it is one word or number for all slices."""
    value = result.settings.get(name)
    return value if isinstance(value, str | int | float) else None


def _noise(result: Reconstruction) -> Any:
    """Return the noise level of each bin of a stack, or as one slice has it."""
    if result.slices is None:
        return result.settings.get("noise")
    geometry = result.geometry
    levels = [
        np.broadcast_to(one.settings.get("noise", np.nan), np.shape(one.sinogram)).ravel()
        for one in result.slices
    ]
    return geometry.as_stack(np.array(levels))
