"""Telling whether two runs would make the same volume, so that one may finish the other's."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import __version__
from .._arguments import Array
from ..geometry.cone import ConeBeam
from ..io.source import ScanSource
from ..repairs.request import Wanted
from ..tomography.plan import Plan, Source
from ..tomography.settings import Settings, is_auto

# These leave the volume as it is, or show in the geometry, the views and the rays.
_NOT_SETTINGS = ("workers", "progress", "center", "shape", "convention", "angle_range", "resume")
_LATER = ("prior_scale", "repair", "couple")  # left out if "auto", as the first stores lack them
_ROUNDING = 1e-6  # machines differ in the last bit of a float32 logarithm


def describe(
    source: ScanSource,
    plan: Plan,
    own: Source,
    given: Settings,
    thickness: int,
    cone: ConeBeam | None = None,
) -> dict[str, Any]:
    """Return, as JSON values, all that decides the volume apart from the data itself.

    The `plan` of a `cone` is that of its rows.
    """
    names = [field.name for field in dataclasses.fields(Settings)]
    settings = {name: getattr(given, name) for name in names if name not in _NOT_SETTINGS}
    if not is_auto(given.repair):
        settings["repair"] = (
            "auto" if given.repair is True else sorted(Wanted.of(given.repair).names)
        )
    for name in _LATER:
        if is_auto(settings[name]):
            del settings[name]
    arrays = {name: value for name, value in settings.items() if np.ndim(value) > 1} | own
    if "prior" in own:
        arrays["prior"] = np.maximum(own["prior"], 0)
    if cone and given.resume is not None:
        arrays["resume"] = given.resume.x[None]
    for name in {"dual", "image"} & plan.shared.keys():
        arrays[name] = np.broadcast_to(plan.shared[name], (plan.n_blocks, plan.shared[name].size))
    identity = {
        "napari_mart_version": __version__,
        "slices": cone.shape[0] if cone else source.shape[1],
        "slab_thickness": thickness,
        "slice_spacing": cone.pixel_size if cone else source.slice_spacing,
        "dtype": plan.dtype.name,
        **(cone or plan.geometry).to_dict(),
        **settings,
        **{name: _digest(values) for name, values in arrays.items()},
        "views": source.views[plan.views],
        "model": plan.rays.model,
        **({"coupled": True} if plan.coupled else {}),
        **({"learned": True} if plan.learnable and given.refine == "auto" else {}),
    }
    return dict(json.loads(json.dumps(identity, default=lambda value: value.tolist())))


def differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """Name what differs between two descriptions."""

    def same(name: str) -> bool:
        if name == "center":  # it may have been found, on another machine
            return math.isclose(first[name], second[name], abs_tol=1e-4)
        return bool(first.get(name) == second.get(name))

    return [name for name in first | second if name != "napari_mart_version" and not same(name)]


def signature(sinogram: Array) -> tuple[float, float]:
    """Return a randomly weighted sum of a slice's data, and its norm.

    Unlike a hash, these can be compared up to rounding. Unlike the file's name and date, they
    survive a copy, and they cover flats, linked files and every option of the reader.
    """
    values = np.where(np.isfinite(sinogram), sinogram, 0).astype(np.float64).ravel()
    return float((values * _weights(len(values))).sum()), math.sqrt((values * values).sum())


def same_signature(first: Sequence[float], second: Sequence[float]) -> bool:
    """Tell whether two signatures agree up to rounding."""
    return bool(np.allclose(first, second, rtol=0, atol=_ROUNDING * first[1]))


@functools.lru_cache(maxsize=1)
def _weights(count: int) -> Array:
    """Return random signs, from the one generator whose stream NumPy never changes."""
    return np.where(np.random.RandomState(0).random_sample(count) < 0.5, -1.0, 1.0)


def _digest(values: Any) -> str:
    digest = hashlib.sha256(str(np.shape(values)).encode())
    for part in values:
        digest.update(np.ascontiguousarray(part, "<f8").tobytes())
    return f"sha256:{digest.hexdigest()}"
