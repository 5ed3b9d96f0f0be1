"""How much memory a reconstruction takes, and what to do if there is less."""

import math
from typing import Any

import numpy as np

from .._memory import available_memory, fits, require_memory
from ..geometry.base import Geometry
from ..refine.coupled import HALO
from ..solvers.methods import TOLERANT_METHODS
from .plan import Plan
from .settings import Settings

# At the peak of a solve, as benchmarks/ measure it: images, and float64 copies of the data.
_IMAGES, _COPIES = 6, 16
_VOLUMES = {"mart": 4.5, "newton-cg": 7}
_REFINED_VOLUMES, _REFINED_COPIES = 56, 50  # of which the first are float32
_REFINED_PIXEL, _REFINED_BIN = 140, 1200  # bytes in a slice, with the folds of its validation
_NETWORK_PIXEL, _NETWORK_PIXELS = 170, 512**2  # bytes more for a learned one, which goes by tiles
_KEPT_VOLUMES = 12  # in float32, of what each slice of a slab keeps for itself

_STREAM = "stream them with `napari-mart reconstruct FILE -o volume.zarr`"


def volume_bytes(voxels: int, bins: int, itemsize: int, settings: Settings) -> float:
    """Estimate what it takes to solve for so many `voxels` at once."""
    volumes = _VOLUMES.get(settings.method, 7) + 2 * (settings.upper is not None)
    volumes += 3 * (settings.prior is not None)
    need = itemsize * volumes * voxels + 8 * _COPIES * bins
    return need + bool(settings.refine) * (
        4 * _REFINED_VOLUMES * voxels + 8 * _REFINED_COPIES * bins
    )


def check_memory(sinogram: Any, geometry: Geometry, views: int, settings: Settings) -> None:
    """Refuse a job that cannot fit, given anything with the shape and the type of its data."""
    values, bins = math.prod(getattr(sinogram, "shape", ())), int(geometry.view_sizes.sum())
    slices, pixels = max(values // bins, 1), math.prod(geometry.shape)
    itemsize = 4 if getattr(sinogram, "dtype", None) == np.float32 else 8
    size, at_once = " × ".join(map(str, geometry.shape)), min(slices, settings.threads)
    doing = "Refining" if settings.refine else "Reconstructing"
    used = bins * views // geometry.n_views
    job = f"{doing} {slices} slice(s) of {size}"
    need: float = itemsize * (values + (_IMAGES * at_once + slices) * pixels)
    ways = ["Bin the data", *["take fewer slices", _STREAM] * (slices > 1)]
    ways += ["choose a smaller shape=", *["leave out refine="] * bool(settings.refine)]
    remedy = f"{', '.join(ways[:-1])}, or {ways[-1]}."
    if settings.refine:
        need += at_once * (_REFINED_PIXEL * pixels + _REFINED_BIN * used)
        learned = settings.refine in ("auto", "learned")
        need += learned * at_once * _NETWORK_PIXEL * min(pixels, _NETWORK_PIXELS)
    if geometry.detector_axes == 2:
        each = volume_bytes(pixels, used, itemsize, settings)
        need = each * at_once + itemsize * (values + (slices > 1) * slices * pixels)
        job = f"{doing} {slices} volume(s) of {size}"
        ways = ["Choose a smaller shape", "bin the data"]
        ways += ["pass it as float32"] * (itemsize == 8) + ["leave out refine="] * bool(
            settings.refine
        )
        slabs = (
            ", or solve it in slabs with `napari-mart reconstruct FILE --beam cone -o volume.zarr`"
        )
        remedy = f"{', '.join(ways)}{slabs * bool(geometry.rows)}."
    if not geometry.matrix_free:
        need, remedy = need + geometry.matrix_bytes(), "Choose a smaller shape."
    elif settings.method not in TOLERANT_METHODS:
        need += geometry.matrix_bytes() * views // geometry.n_views
        remedy = "Use method='mart' or 'newton-cg', which store no matrix, or bin the data."
    require_memory(need, job, remedy)


def coupling_fits(plan: Plan, *, required: bool = False) -> bool:
    """Tell whether one of the plan's slabs can be refined. If that is `required`, it must be."""
    if required:
        job = f"Refining {min(plan.slab + 2 * HALO, plan.n_blocks)} slices together"
        require_memory(_slab_bytes(plan), job, "Bin the data, or pass couple=False.")
    return fits(_slab_bytes(plan))


def in_slabs(plan: Plan) -> Plan:
    """Return the `plan` with no more threads than there are coupled slabs, and room for them."""
    if not plan.coupled:
        return plan
    most = min(-(-plan.n_blocks // plan.slab), int(available_memory() // _slab_bytes(plan)))
    return plan._replace(threads=max(min(plan.threads, most), 1))


def _slab_bytes(plan: Plan) -> float:
    slices, geometry = min(plan.slab + 2 * HALO, plan.n_blocks), plan.geometry
    sizes = slices * math.prod(geometry.shape), slices * int(geometry.view_sizes.sum())
    return volume_bytes(*sizes, plan.dtype.itemsize, plan.settings) + 4 * _KEPT_VOLUMES * sizes[0]
