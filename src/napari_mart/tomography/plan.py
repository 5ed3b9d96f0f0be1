"""From what the user passed to a plan, which all blocks share, and a source of what each has.

The centre, the rays and the checks of a stack are settled once, from a sample of its slices. After
that each block can be solved on its own, in any process.
"""

import contextlib
import dataclasses
import math
import os
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arguments import Array, is_lazy, number, real_array, real_or_lazy
from .._errors import InputError
from .._memory import require_memory
from ..geometry.base import Geometry
from ..geometry.parallel import geometry_or_beam
from ..geometry.rotating import check_angles, check_layout
from ..geometry.scan import Scan
from ..geometry.views import is_count
from ..measured.bins import typical_signal
from ..measured.profiles import spread
from ..model.data_term import usable
from ..model.prior import check_prior_values, floored
from ..operators.rays import Rays
from ..refine.choose import Verdict
from ..refine.refinement import fingerprint
from ..solvers.methods import TOLERANT_METHODS, check_operator
from .settings import Settings, is_auto

_IMAGES_PER_SLICE = 6

Source: TypeAlias = dict[str, Any]
"""The inputs that differ from block to block, as arrays with the batch axis first, perhaps lazy.

Besides the ``data`` they can be ``noise``, ``prior``, and what `_resumed` returns.
"""


class Plan(NamedTuple):
    """What all blocks of one call share. It can be pickled, and holds none of their data."""

    settings: Settings  # without the arrays that are in `shared` or in the source
    resolved: dict[str, Any]  # those of a result's settings that are known by now
    geometry: Geometry  # of the views used, with the centre resolved
    rays: Rays
    views: Array  # which of the user's views these are
    n_blocks: int
    stacked: bool  # whether the user's data has a batch axis
    dtype: Any
    shared: dict[str, Any]  # the inputs that all blocks have in common, named as in a `Source`
    signal: float  # of a typical bin in a stack. A slice far below it shows little but noise.
    suspect: bool  # whether a check has warned already. One cause should give one warning.
    chained: bool  # whether each block starts from the duals of the one before
    threads: int  # how many blocks may run at once
    sample: tuple[Source, ...] = ()  # a few blocks' inputs, while the stack has a choice to make
    verdict: Verdict | None = None  # that choice, which `with_choice` makes


def make_plan(
    sinogram: Any, given: Any, settings: Settings, count: int | None = None
) -> tuple[Plan, Source]:
    """Check the data against its geometry and the settings, and trace the rays.

    With a `count`, the `sinogram` holds only the `spread` sample of so many slices, and the caller
    supplies the source's data.
    """
    sinogram, geometry, find = resolve_geometry(sinogram, given, settings)
    views = geometry.choose_views(settings.views, settings.angle_range)
    _check_memory(sinogram[:, 0] if count else sinogram, geometry, len(views), settings)
    data, stacked = geometry.as_slices(sinogram)
    data, in_memory = real_array("The sinogram", data), count is None
    if not np.isfinite(data).any():
        raise InputError("Every bin is NaN, infinite or masked. Check flats, darks and logarithm.")
    count = count or len(data)
    sample = data[spread(count)] if in_memory else data
    noise = _noise(settings, geometry, views, count)

    if find:  # from all views, unless the user has ruled some out
        only_thinned = is_count(settings.views) and settings.angle_range is None
        trusted = np.arange(geometry.n_views) if only_thinned else views
        center = geometry.select(trusted).find_center(geometry.take_views(sample, trusted))
        geometry = geometry.replace(center=center)
    if not np.array_equal(views, np.arange(geometry.n_views)):
        data, sample = geometry.take_views(data, views), geometry.take_views(sample, views)
        geometry = geometry.select(views)

    prior = _prior(settings, geometry, count if stacked else None)
    rays = geometry.rays(settings.model, settings.support)
    check_operator(settings.method, rays.operator)
    rays = rays if settings.exact else rays.quickened()
    # Otherwise the threads take a block each, or share only what comes out alike for any number.
    if count == 1 and not settings.refine:
        rays = dataclasses.replace(rays, operator=rays.operator.threaded(settings.threads))
    if noise is not None:
        sample = usable(sample, noise[spread(len(noise))])
    suspect = geometry.looks_wrong(sample, views, settings.support is not None)

    inputs = {"noise": noise, "prior": prior} | _resumed(settings, rays, count)
    source = {name: values for name, values in inputs.items() if values is not None}
    shared = {name: np.array(source.pop(name)[0]) for name in [*source] if len(source[name]) == 1}
    if "prior" in shared:
        shared["prior"] = floored(shared["prior"])
    model = "strip" if settings.refine else rays.model
    resolved = {"center": geometry.center, "shape": geometry.shape, "views": views.tolist()}
    # Only a frame that converges has duals to pass on, and a refinement gains nothing from them.
    afresh = settings.resume is not None or settings.refine is not None or settings.tol == 0
    chained = geometry.series and count > 1 and not afresh
    if source or shared:
        stated = settings.noise if noise is None else float(not settings.exact)
        settings = dataclasses.replace(settings, noise=stated, prior=None, resume=None)
    plan = Plan(
        settings, resolved | {"model": model}, geometry, rays, views, count, stacked, data.dtype,
        shared, typical_signal(sample) if stacked else 0.0, suspect, chained,
        1 if chained else min(settings.threads, count),
    )  # fmt: skip
    if count > 1 and settings.refine and is_auto(settings.strength):
        own = {
            name: np.asarray(source[name][spread(count)]) for name in {"noise", "prior"} & {*source}
        }
        own["data"] = sample
        inputs_of = (
            dict(zip(own, values, strict=True)) for values in zip(*own.values(), strict=True)
        )
        plan = plan._replace(sample=tuple(inputs_of))
    return plan, source | ({"data": data} if in_memory else {})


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

    if settings.center is not None and geometry.center is None:
        raise InputError(f"A {type(geometry).__name__} has no rotation axis. Leave center unset.")
    if settings.center is not None and not find:
        geometry = geometry.replace(center=settings.center)
    return sinogram, geometry, find


def _array(sinogram: Any) -> Any:
    return sinogram if hasattr(sinogram, "shape") else real_array("The sinogram", sinogram)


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
    if not geometry.matrix_free:
        need, remedy = need + geometry.matrix_bytes(), "Choose a smaller shape."
    elif settings.method not in TOLERANT_METHODS:
        need += geometry.matrix_bytes() * views // geometry.n_views
        remedy = "Use method 'mart' or 'newton-cg', which store no matrix, or bin the data."
    job = f"Reconstructing {slices} slice(s) of {' × '.join(map(str, geometry.shape))}"
    require_memory(need, job, remedy)


def _noise(settings: Settings, geometry: Geometry, views: Array, count: int) -> Any:
    """Return the standard deviations in the `views`, for all blocks or for each of the `count`."""
    noise: Any = settings.noise
    if is_auto(noise):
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


def _prior(settings: Settings, geometry: Geometry, slices: int | None) -> Any:
    """Return the prior, for all blocks or for each of the `slices`."""
    if settings.prior is None:
        return None
    prior, shape = real_or_lazy("The prior", settings.prior), geometry.shape
    if prior.shape not in (shape, (slices, *shape)):
        either = f" or {(slices, *shape)}" if slices else ""
        raise InputError(
            f"The prior has shape {prior.shape}, but the image is {shape}{either}. "
            "Resize the prior, or set shape to match it."
        )
    priors = geometry.grid.as_batch("The prior", prior)[0]
    check_prior_values(priors[spread(len(priors))] if is_lazy(prior) else prior)
    return priors


def _resumed(settings: Settings, rays: Rays, count: int) -> Source:
    """Return where ``resume=`` starts the blocks: at its duals, or else at its refined image."""
    if (earlier := settings.resume) is None:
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
