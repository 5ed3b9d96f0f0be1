"""Solving a stack that is never in memory as a whole.

What all slices share, the centre, the rays and the checks of the data, is settled once from a
sample of them. After that each slice can be solved on its own, in any process.
"""

import dataclasses
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array, finite_array, real_array
from .._errors import InputError, collect_warnings, warn
from ..geometry.base import Geometry
from .checks.profiles import sample_slices
from .job import Job, check_deviations, mark_missing, prepare, warn_of_missing
from .prior import check_priors
from .result import Reconstruction
from .settings import Settings
from .slice_run import earlier_duals
from .stack import Slice, report_warnings

_SLAB_SLICES = 16
_SLAB_BYTES = 2**26


class Remarks(NamedTuple):
    """What there is to say about a slice: its warnings, and how many of its bins were missing."""

    warnings: Sequence[Warning]
    missing: int


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """What all slices of a stack share. It can be pickled, and holds no data."""

    job: Job

    def solve(
        self, sinogram: Any, *, noise: Any = None, prior: Any = None, dual: Array | None = None
    ) -> tuple[Reconstruction, Remarks]:
        """Solve one `sinogram` of the job's views. The keywords are this slice's own."""
        job = self.job
        if noise is not None:
            job = dataclasses.replace(job, noise=check_deviations(real_array("noise", noise))[None])
        with collect_warnings() as said:
            if prior is not None:
                job = dataclasses.replace(job, prior=_floored(prior))
        data, missing = mark_missing(real_array("The sinogram", sinogram)[None], job.noise)
        one = Slice(dataclasses.replace(job, data=data), 0, dual)
        one.warnings += said
        one.finish()
        return one.result(), Remarks(one.warnings, missing)

    def report(self, remarks: Sequence[Remarks], first: int = 0) -> None:
        """Warn about the slices from index `first` on, as for a stack in memory."""
        bins = len(remarks) * int(self.job.geometry.view_sizes.sum())
        warn_of_missing(sum(one.missing for one in remarks), bins)
        report_warnings([[]] * first + [list(one.warnings) for one in remarks], stacked=True)


def is_lazy(value: object) -> bool:
    """Tell whether `value` is a Dask array, without importing Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))


def slab_thickness(n_slices: int, bytes_per_slice: int) -> int:
    """Return how many slices to handle at a time: few enough to fit, and to share out."""
    return max(1, min(_SLAB_SLICES, n_slices // _SLAB_SLICES, _SLAB_BYTES // bytes_per_slice))


def make_plan(
    sample: Array, n_slices: int, geometry: Geometry, settings: Settings, *, find_center: bool
) -> tuple[Plan, dict[str, Any]]:
    """Check a stack by its `sample_slices`, given as (views, slices, bins).

    Returns
    -------
    Plan
    dict
        Those keywords of `Plan.solve` that differ from slice to slice, as arrays with slices
        first. They stay lazy if they were.
    """
    shared = {field.name: getattr(settings, field.name) for field in dataclasses.fields(Settings)}
    shared |= {"center": "auto" if find_center else None, "convention": None, "resume": None}
    own: dict[str, Any] = {}
    shared["noise"], own["noise"] = _split_noise(settings, (len(sample), n_slices, sample.shape[2]))
    shared["prior"], own["prior"] = _split_prior(settings.prior, (n_slices, *geometry.shape))

    job = prepare(sample, geometry, Settings(**shared), sample=True)
    if own["noise"] is not None:
        own["noise"] = own["noise"][job.views].swapaxes(0, 1)
    own["dual"] = earlier_duals(  # which goes by the number of slices alone
        dataclasses.replace(job, settings=settings, data=np.empty((n_slices, 0)))
    )
    noise = None if job.noise is None else job.noise[:1].copy()
    plan = Plan(dataclasses.replace(job, data=job.data[:0].copy(), noise=noise))
    return plan, {name: values for name, values in own.items() if values is not None}


def _split_noise(settings: Settings, shape: tuple[int, int, int]) -> tuple[Any, Any]:
    """Return the noise of all slices, and that of each one if they differ. Views come first."""
    noise: Any = settings.noise
    if np.isscalar(noise):
        return noise, None
    noise = noise if is_lazy(noise) else real_array("noise", noise)
    noise = noise.T if settings.convention else noise
    if noise.ndim != 3 or noise.shape[1] == 1:
        return real_array("noise", noise), None
    if noise.shape != shape:
        raise InputError(
            f"noise must be one standard deviation, or one for each bin, but it has shape "
            f"{noise.shape} and the data {shape}."
        )
    if not is_lazy(noise):
        check_deviations(noise)
    # The shared number only tells the exact problem from the tolerant fit.
    return float(bool(noise[:, 0].any()) or bool(noise.any())), noise


def _split_prior(prior: Any, shape: tuple[int, ...]) -> tuple[Any, Any]:
    """Return the prior of all slices, or that of each one."""
    if prior is None or np.ndim(prior) == 2:
        return None if prior is None else real_array("The prior", prior), None
    n_slices, rows, columns = shape
    if not is_lazy(prior):
        return None, check_priors(prior, (rows, columns), n_slices)
    if prior.shape != shape:
        raise InputError(
            f"The prior has shape {prior.shape}, but the image is {shape[1:]} or {shape}. "
            "Resize the prior, or set shape to match it."
        )
    sample = prior[sample_slices(n_slices)]
    with collect_warnings():  # each slice reports its own negative pixels
        check_priors(sample, (rows, columns), len(sample))
    return None, prior


def _floored(prior: Any) -> Array:
    """Floor one slice's prior. Alone it may be mostly negative, where it shows only air."""
    image = finite_array("The prior", prior)
    if count := (image < 0).sum():
        warn(f"The prior had {count} negative pixels, which were floored at 0.")
    return np.maximum(image, 0) if count else image
