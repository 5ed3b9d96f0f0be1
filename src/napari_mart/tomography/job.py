"""From what the user passed to a checked job: data, geometry and rays, shared by all slices."""

import dataclasses
import math
import os
from typing import Any

import numpy as np

from .._arguments import Array, number, real_array
from .._errors import InputError, warn
from .._memory import require_memory
from ..geometry.base import Geometry, image_shape
from ..geometry.projection import beam_for
from ..geometry.rays import Rays
from ..geometry.rotating import RotatingBeam, check_angles, check_layout
from ..geometry.scan import Scan
from ..geometry.views import choose_views, is_count, view_indices
from ..solvers.methods import TOLERANT_METHODS
from .center import find_center
from .checks.data import check_data
from .noise import estimate_noise, typical_signal
from .prior import check_priors
from .settings import Settings, is_auto

_IMAGES_PER_SLICE = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One call of `reconstruct`, checked and ready to solve.

    Attributes
    ----------
    settings : Settings
    geometry : Geometry
        Of the views used, with the centre resolved.
    rays : Rays
    views : array of int
        Which of the user's views these are.
    data : array
        Slices first, with NaN where a bin is missing.
    stacked : bool
        Whether the user passed a stack.
    noise : array or None
        Standard deviations in the shape of `data`, unless they are to be estimated.
    prior : array or None
        One image for all slices, or one each.
    signal : float
        The level of a typical bin in a stack. A slice far below it shows little but noise.
    suspect : bool
        Whether a check has warned already. One cause should give one warning.
    """

    settings: Settings
    geometry: Geometry
    rays: Rays
    views: Array
    data: Array
    stacked: bool
    noise: Array | None
    prior: Array | None
    signal: float
    suspect: bool

    def __len__(self) -> int:
        return len(self.data)

    def detached(self) -> "Job":
        """Return the job with its own copy of the data, which the user may change meanwhile."""
        noise = None if self.noise is None else self.noise.copy()
        return dataclasses.replace(self, data=self.data.copy(), noise=noise)

    def prior_of(self, index: int) -> Array | None:
        """Return the prior of one slice."""
        return self.prior if self.prior is None or self.prior.ndim == 2 else self.prior[index]


def prepare(
    sinogram: Any, angles_or_geometry: Any, settings: Settings, *, sample: bool = False
) -> Job:
    """Check the data against its geometry and the settings, and trace the rays.

    A `sample` stands for a stack that will be solved, and its gaps counted, a slice at a time.
    """
    sinogram, geometry, find = resolve_geometry(sinogram, angles_or_geometry, settings)
    views = _choose(geometry, settings)
    _check_memory(sinogram[:, 0] if sample else sinogram, geometry, len(views), settings)
    data, stacked = geometry.as_slices(sinogram)
    noise = _given_noise(settings, geometry, data)
    if not np.isfinite(data).any():
        raise InputError(
            "Every bin is NaN, infinite or masked. Check the flats, darks and logarithm."
        )

    if find:  # from all views, unless the user has ruled some out
        only_thinned = is_count(settings.views) and settings.angle_range is None
        trusted = slice(None) if only_thinned else views
        of_trusted = geometry.select(np.arange(geometry.n_views)[trusted])
        geometry = geometry.replace(center=find_center(data[:, trusted].swapaxes(0, 1), of_trusted))
    if not np.array_equal(views, np.arange(geometry.n_views)):
        data = geometry.take_views(data, views)
        noise = None if noise is None else geometry.take_views(noise, views)
        geometry = geometry.select(views)

    data, missing = mark_missing(data, noise)
    if not sample:
        warn_of_missing(missing, data.size)
    prior = None
    if settings.prior is not None:
        prior = check_priors(settings.prior, geometry.shape, len(data) if stacked else None)
    rays = geometry.rays(settings.model, settings.support)
    if len(data) == 1 and not sample:  # otherwise the threads take a slice each
        rays = dataclasses.replace(rays, operator=rays.operator.threaded(settings.threads))
    suspect = _looks_wrong(data, geometry, views, settings)
    signal = typical_signal(data[:: 1 + len(data) // 64]) if stacked else 0.0
    return Job(settings, geometry, rays, views, data, stacked, noise, prior, signal, suspect)


def resolve_geometry(sinogram: Any, given: Any, settings: Settings) -> tuple[Any, Geometry, bool]:
    """Return the data with views first, its geometry, and whether the centre is yet to be found.

    The data itself is not read, so it may be lazy.
    """
    find = is_auto(settings.center)
    if isinstance(sinogram, Scan):
        if given is not None or settings.convention:
            raise InputError("A scan holds its own geometry. Pass it alone, or pass scan.sinogram.")
        find |= settings.center is None and not sinogram.center_known
        sinogram, given = sinogram.sinogram, sinogram.geometry
    elif isinstance(sinogram, str | os.PathLike):
        raise InputError("That is a file name. Read the file first, with read_scan(path).")
    elif given is None:
        raise InputError("Give the angles in degrees, or a geometry, after the sinogram.")

    rotating = isinstance(given, RotatingBeam) or not isinstance(given, Geometry)
    if rotating and not hasattr(sinogram, "shape"):
        sinogram = real_array("The sinogram", sinogram)
    if settings.convention and rotating:
        sinogram = sinogram.T
    shape = None if settings.shape is None else image_shape(settings.shape)
    if isinstance(given, Geometry):
        geometry = given if shape is None else given.replace(shape=shape)
        geometry = beam_for(geometry, 0, geometry.shape, settings.convention)
    else:
        check_layout(sinogram.shape, len(check_angles(given)))
        n_bins = sinogram.shape[-1]
        geometry = beam_for(given, n_bins, shape or (n_bins, n_bins), settings.convention)

    if settings.center is not None and not rotating:
        raise InputError(f"A {type(geometry).__name__} has no rotation axis. Leave center unset.")
    if settings.center is not None and not find:
        geometry = geometry.replace(center=settings.center)
    return sinogram, geometry, find


def _choose(geometry: Geometry, settings: Settings) -> Array:
    if isinstance(geometry, RotatingBeam):
        return choose_views(geometry.angles, settings.views, settings.angle_range)
    if settings.angle_range is not None or is_count(settings.views):
        raise InputError(
            f"A {type(geometry).__name__} has no angles. Give views as a list of indices."
        )
    everything = np.arange(geometry.n_views)
    return everything if settings.views is None else view_indices(settings.views, len(everything))


def _check_memory(sinogram: Any, geometry: Geometry, views: int, settings: Settings) -> None:
    values = math.prod(getattr(sinogram, "shape", ()))
    slices, pixels = max(values // int(geometry.view_sizes.sum()), 1), math.prod(geometry.shape)
    itemsize = 4 if getattr(sinogram, "dtype", None) == np.float32 else 8
    images = _IMAGES_PER_SLICE * min(slices, settings.threads) + slices
    need = itemsize * (values + images * pixels)
    remedy = (
        "Bin the data, take fewer slices, or stream them with "
        "`napari-mart reconstruct FILE -o volume.zarr`."
    )
    if not isinstance(geometry, RotatingBeam):
        need, remedy = need + geometry.matrix_bytes(), "Choose a smaller shape."
    elif settings.method not in TOLERANT_METHODS:
        need += geometry.matrix_bytes() * views // geometry.n_views
        remedy = "Use method 'mart' or 'newton-cg', which store no matrix, or bin the data."
    job = f"Reconstructing {slices} slice(s) of {geometry.shape[0]} × {geometry.shape[1]}"
    require_memory(need, job, remedy)


def _given_noise(settings: Settings, geometry: Geometry, data: Array) -> Array | None:
    noise: Any = settings.noise
    if is_auto(noise):
        return None
    if np.isscalar(noise) or getattr(noise, "ndim", None) == 0:
        return np.broadcast_to(number("noise", noise, least=0), data.shape)
    try:
        if isinstance(geometry, RotatingBeam):
            noise = np.transpose(noise) if settings.convention else np.asanyarray(noise)
            if noise.ndim < 3:
                noise = np.broadcast_to(noise, data.shape[1:])
        values = np.broadcast_to(geometry.as_slices(noise)[0], data.shape)
    except ValueError:
        raise InputError(
            "noise must be one standard deviation, or one for each bin of the data."
        ) from None
    return check_deviations(values)


def check_deviations(noise: Array) -> Array:
    """Return `noise`, unless some of it is negative."""
    if (noise < 0).any():
        raise InputError("noise is a standard deviation, so it must not be negative.")
    return noise


def mark_missing(data: Array, noise: Array | None) -> tuple[Array, int]:
    """Return the data with NaN in each bin that cannot be used, and how many those are."""
    known = np.isfinite(data) if noise is None else np.isfinite(data) & np.isfinite(noise)
    if known.all():
        return data, 0
    return np.where(known, data, np.nan), known.size - int(known.sum())


def warn_of_missing(missing: int, bins: int) -> None:
    """Say how many of the `bins` were left out, if any."""
    if missing:
        warn(f"{missing} of {bins} bins are NaN, infinite or masked, and were left out.")


def _looks_wrong(data: Array, geometry: Geometry, views: Array, settings: Settings) -> bool:
    if not isinstance(geometry, RotatingBeam):
        return False
    noise = estimate_noise(data[len(data) // 2])
    sinogram = data[0] if len(data) == 1 else data.swapaxes(0, 1)
    return check_data(
        sinogram, geometry, noise, own_support=settings.support is not None, views=views
    )
