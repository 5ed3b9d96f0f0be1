"""Checking what the user passed against the geometry, and giving it a batch axis."""

import contextlib
import os
from typing import Any

import numpy as np

from .._arguments import Array, is_lazy, number, real_array, real_or_lazy
from .._errors import InputError
from ..geometry.base import Geometry
from ..geometry.parallel import geometry_or_beam
from ..geometry.rotating import check_angles, check_layout
from ..geometry.scan import Scan
from ..measured.profiles import spread
from ..model.data_term import usable
from ..model.prior import check_prior_values
from ..operators.rays import Rays
from ..refine.refinement import fingerprint
from .plan import Source
from .settings import Settings, is_auto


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
    elif hasattr(given, "matvec") or hasattr(given, "nnz"):
        raise InputError("That is a matrix. Make it a geometry, with SystemMatrix(A, shape=…).")

    if isinstance(given, Geometry):
        geometry = given if settings.shape is None else given.replace(shape=settings.shape)
        if settings.convention:
            geometry, sinogram = geometry.for_skimage(), _array(sinogram).T
    else:
        sinogram = _array(sinogram).T if settings.convention else _array(sinogram)
        check_layout(sinogram.shape, len(check_angles(given)))
        geometry = geometry_or_beam(given, sinogram.shape[-1], settings.shape)
        geometry = geometry.for_skimage() if settings.convention else geometry

    if geometry.detector_axes == 2 and settings.refine and not settings.couple:
        raise InputError("A volume is always refined in three dimensions. Leave couple unset.")
    if settings.center is not None and geometry.center is None:
        raise InputError(f"A {type(geometry).__name__} has no rotation axis. Leave center unset.")
    if settings.center is not None and not find:
        geometry = geometry.replace(center=settings.center)
    return sinogram, geometry, find


def _array(sinogram: Any) -> Any:
    return sinogram if hasattr(sinogram, "shape") else real_array("The sinogram", sinogram)


def stated_noise(settings: Settings, geometry: Geometry, views: Array, count: int) -> Any:
    """Return the standard deviations in the `views`, for all blocks or for each of the `count`."""
    noise: Any = settings.noise
    if isinstance(noise, str):
        return None
    if np.isscalar(noise) or getattr(noise, "ndim", None) == 0:
        return np.full(1, number("noise", np.asarray(noise)[()], least=0))
    try:
        noise = np.transpose(noise) if settings.convention else noise
        with contextlib.suppress(ValueError):  # one value a bin of the detector, or a view, will do
            one = np.shape(geometry.as_data(geometry.view_of_bin))
            noise = np.broadcast_to(real_or_lazy("noise", noise), one)
        noise = geometry.as_slices(noise)[0]
    except ValueError:
        noise = ()
    if len(noise) not in (1, count):
        raise InputError("noise must be one standard deviation, or one for each bin of the data.")
    if not is_lazy(noise):
        usable(noise, noise)
    return geometry.take_views(noise, views)


def stated_prior(settings: Settings, geometry: Geometry, slices: int | None) -> Any:
    """Return the prior, for all blocks or for each of the `slices`."""
    if settings.prior is None:
        return None
    prior, shape = real_or_lazy("The prior", settings.prior), geometry.shape
    if prior.shape not in (shape, (slices, *shape)):
        either = f" or {(slices, *shape)}" if slices else ""
        raise InputError(
            f"The prior has shape {prior.shape}, but the image is {shape}{either}. "
            "If it is an earlier scan's data, reconstruct that first. Both images need the same "
            "slices, binning, crop and shape."
        )
    priors = geometry.grid.as_batch("The prior", prior)[0]
    check_prior_values(priors[spread(len(priors))] if is_lazy(prior) else prior)
    return priors


def resumed(earlier: Any, rays: Rays, count: int) -> Source:
    """Return where ``resume=`` starts the blocks: at its duals, or else at its refined image."""
    if earlier is None:
        return {}
    name, what, size = "dual", "rays", len(rays.views)
    if earlier.dual is None:
        name, what, size = "image", "pixels", rays.support.size
    values = np.atleast_2d(earlier.x if earlier.dual is None else earlier.dual)
    if values.shape not in ((1, size), (count, size)):
        raise InputError(
            f"The result to resume has {len(values)} slice(s) of {values.shape[1]} {what}, but "
            f"this job has {count} of {size}. "
            "Keep its views, centre, shape, support and model, or start afresh."
        )
    if name == "dual":
        return {name: np.nan_to_num(values)}
    made = [fingerprint(one.settings) for one in getattr(earlier, "slices", None) or [earlier]]
    return {name: np.nan_to_num(values), "fingerprint": np.array(made)}
