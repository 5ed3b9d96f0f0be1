"""One slice of a job as an entropy problem, in units that bring its pixels near 1."""

import dataclasses
import math

import numpy as np

from .._arguments import Array
from .._errors import InputError, listing, warn
from ..geometry.base import Geometry
from ..geometry.rays import Rays
from ..geometry.rotating import RotatingBeam
from ..solvers.methods import TOLERANT_METHODS
from ..solvers.problem import Problem, power_of_two
from ..solvers.sparse import SparseOperator
from . import prior as priors
from .checks.data import dead_views
from .checks.prior import check_prior
from .checks.rays import check_bound, check_unseen_bins
from .job import Job
from .noise import estimate_noise, slack, typical_signal

_HEADROOM = 0.95  # a pixel that starts at the upper bound could never leave it


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """What is fitted for one slice. Values are in multiples of ``problem.unit``.

    Attributes
    ----------
    job : Job
    index : int
        Which slice this is.
    bins : array
        The flat data, with NaN where a bin is missing.
    noise : array
        Each bin's standard deviation.
    measured : array of bool
        Which of the job's rays have data.
    rays : Rays
        Those rays: the rows of the problem.
    prior_scale : float
        The factor from the user's prior, or from an image of ones, to the user's data.
    prior_floor : float or None
        The level that the prior was lifted to, in the units of the image.
    problem : Problem
    suspect : bool
        Whether a check has warned already.
    """

    job: Job
    index: int
    bins: Array
    noise: Array
    measured: Array
    rays: Rays
    prior_scale: float
    prior_floor: float | None
    problem: Problem
    suspect: bool

    @property
    def given_prior(self) -> Array | None:
        """This slice's prior, as the user gave it."""
        return _prior_of(self.job, self.index)


def set_up(job: Job, index: int) -> Fit:
    """Build the problem of one slice."""
    geometry, settings, dtype = job.geometry, job.settings, job.data.dtype
    bins, gains = _usable_bins(job, index)
    sums = job.rays.resample(bins)
    measured = np.isfinite(sums)
    if not measured.any():
        raise InputError("No ray through the image has data. Check the NaN bins and the support.")
    rays, sums = job.rays.select(measured), sums[measured]
    level = float(max(sums.sum(), abs(sums).sum() / 10) / rays.lengths.sum())
    unit = power_of_two(level)
    bins, sums, level = bins / unit, sums / unit, level / unit

    noise = (
        _estimate(bins, geometry) if job.noise is None else job.noise[index].ravel() * gains / unit
    )
    noise = np.where(np.isfinite(noise), noise, np.nanmedian(noise))
    upper = math.inf if settings.upper is None else _round_down(settings.upper / unit, dtype)
    suspect = (
        job.suspect
        or check_unseen_bins(bins, noise, job.rays)
        or check_bound(sums, noise, rays, upper, unit)
    )

    image, floor = _prior_of(job, index), None
    if image is None:
        scale, start = level, rays.support * dtype.type(level)
    else:
        if not suspect and isinstance(geometry, RotatingBeam):
            suspect = check_prior(image, geometry.as_data(bins), geometry, float(np.median(noise)))
        scale, start = _scaled_prior(image, rays, sums, dtype)
        if not settings.exact:
            sums = sums + _model_error(start, rays, geometry)
            floor = priors.FLOOR * level
            start = np.maximum(start, dtype.type(floor)) * rays.support
    if upper < math.inf:
        np.minimum(start, _HEADROOM * upper, out=start)

    if settings.exact:
        sums, epsilon = _without_negatives(sums), np.zeros(len(sums))
    else:
        epsilon = (
            rays.resampler @ slack(noise, geometry.model_error * typical_signal(bins)) * rays.gain
        )
    operator = (
        rays.operator
        if settings.method in TOLERANT_METHODS
        else SparseOperator(rays.matrix(), stretch=settings.omega in (None, "auto"))
    )
    problem = Problem(operator, sums, start.ravel(), epsilon, upper, unit)
    return Fit(
        job,
        index,
        bins,
        noise,
        measured,
        rays,
        scale * unit,
        floor and floor * unit,
        problem,
        suspect,
    )


def _prior_of(job: Job, index: int) -> Array | None:
    return job.prior if job.prior is None or job.prior.ndim == 2 else job.prior[index]


def _usable_bins(job: Job, index: int) -> tuple[Array, Array | float]:
    """Return the slice's flat bins, calibrated and without dead views, and the factors applied."""
    bins = job.data[index].astype(np.float64, order="C")
    if isinstance(job.geometry, RotatingBeam) and (dead := dead_views(bins)).any():
        warn(
            f"{dead.sum()} dead view(s) showed nothing and were left out: {listing(job.views[dead])}."
        )
        bins[dead] = np.nan
    gains = job.geometry.calibration(bins.ravel())
    return bins.ravel() * gains, gains


def _estimate(bins: Array, geometry: Geometry) -> Array:
    if isinstance(geometry, RotatingBeam):  # one detector took all views
        return np.full(len(bins), estimate_noise(geometry.as_data(bins)))
    sizes = geometry.view_sizes
    if sizes.max() == 1:
        return np.zeros(len(bins))
    return np.repeat(
        [estimate_noise(view) for view in np.split(bins, np.cumsum(sizes)[:-1])], sizes
    )


def _scaled_prior(image: Array, rays: Rays, sums: Array, dtype: np.dtype) -> tuple[float, Array]:
    """Return the factor that fits the prior to the data, and the prior times it."""
    peak = float(image.max(where=rays.support, initial=0))
    start = np.asarray(image * rays.support / np.float64(peak or 1), dtype)
    expected = rays.operator.forward(start.ravel())
    if not expected.any():
        if sums.any():
            raise InputError(
                "The prior is zero wherever the rays go. Give it some mass, or leave it out."
            )
        return 0.0, start
    factor = max(priors.fit_scale(expected, sums), abs(sums).sum() / expected.sum() / 10)
    return factor / peak, start * dtype.type(factor)


def _model_error(image: Array, rays: Rays, geometry: Geometry) -> Array | float:
    """Return what the rays' model gets wrong about `image`, which a sharp prior would expose."""
    if rays.model == "strip":
        return 0.0
    accurate = geometry.projector(rays.support).forward(image.ravel())
    return np.asarray(rays.operator.forward(image.ravel()) - rays.resample(accurate))


def _without_negatives(sums: Array) -> Array:
    if (count := (sums < -1e-6 * abs(sums).max()).sum()) > 0:
        warn(
            f"{count} ray sums are negative, which the exact problem cannot meet, so they were set "
            "to 0. The tolerant fit, noise='auto' with 'mart' or 'newton-cg', treats them as noise."
        )
    return np.maximum(sums, 0)


def _round_down(value: float, dtype: np.dtype) -> float:
    rounded = dtype.type(min(value, 1e15))
    return float(rounded if float(rounded) <= value else np.nextafter(rounded, dtype.type(0)))
