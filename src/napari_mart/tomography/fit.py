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
from ..solvers.operator import Operator
from ..solvers.problem import Problem, power_of_two
from ..solvers.sparse import SparseOperator
from .checks.data import dead_views
from .checks.prior import check_prior
from .checks.rays import check_bound, check_flips, check_unseen_bins
from .job import Job
from .noise import Leeway, hopeless, leeway, noise_by_bin, typical_signal
from .prior import FLOOR, mean_pixel, model_error, scale_prior
from .settings import Settings

_EXACT_TOL = {"float32": 1e-5, "float64": 1e-6}
_FAINT = 0.3  # of the stack's signal: such a slice is not worth a warning of its own
_NARROW_GAP = 4  # bins, or 1% of the detector if that is more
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
    tol : float
        The residual to stop at, unless the user names one.
    suspect : bool
        Whether further checks should keep quiet, as when one has warned already.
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
    tol: float
    suspect: bool

    @property
    def given_prior(self) -> Array | None:
        """The slice's prior, as the user gave it."""
        return self.job.prior_of(self.index)


def set_up(job: Job, index: int) -> Fit:
    """Build the problem of one slice."""
    geometry, settings, dtype = job.geometry, job.settings, job.data.dtype
    bins, noise = _usable_bins(job, index)
    sums = job.rays.resample(_bridged(bins, geometry))
    measured = np.isfinite(sums)
    if not measured.any():
        raise InputError("No ray through the image has data. Check the NaN bins and the support.")
    rays = job.rays.select(measured)
    unit = power_of_two(mean_pixel(sums[measured], rays))
    bins, noise, sums = bins / unit, noise / unit, sums[measured] / unit
    upper = math.inf if settings.upper is None else _round_down(settings.upper / unit, dtype)

    prior = job.prior_of(index)
    suspect = (
        job.suspect
        or (job.stacked and typical_signal(bins) * unit < _FAINT * job.signal)
        or check_unseen_bins(bins, noise, job.rays)
        or check_bound(sums, noise, rays, upper, unit)
        or (index == len(job) // 2 and _prior_looks_wrong(prior, bins, noise, rays, geometry))
    )
    neutral = None if settings.exact or prior is not None else geometry.neutral_prior(bins)
    scale, start = scale_prior(neutral if prior is None else prior, sums, rays, dtype)
    floor = None
    if prior is not None and not settings.exact:
        sums = sums + model_error(start, rays, geometry)
        floor = FLOOR * mean_pixel(sums, rays) * unit
        np.maximum(start, floor / unit, out=start, where=rays.support)
    if upper < math.inf:
        np.minimum(start, _HEADROOM * upper, out=start)

    if settings.exact:
        sums, room = (
            _without_negatives(sums),
            Leeway(np.zeros(len(sums)), 1.0, _EXACT_TOL[dtype.name]),
        )
    else:
        room = leeway(bins, noise, sums, rays, geometry)
    problem = Problem(
        _operator(rays, settings), sums, start.ravel(), room.slack, upper, unit,
        partitions=rays.complete_views(), weights=room.weights,
    )  # fmt: skip
    return Fit(
        job, index, bins, noise, measured, rays, scale * unit, floor, problem, room.tol, suspect
    )


def _operator(rays: Rays, settings: Settings) -> Operator:
    if settings.method in TOLERANT_METHODS:
        return rays.operator
    return SparseOperator(rays.matrix(), stretch=settings.omega in (None, "auto"))


def _prior_looks_wrong(
    prior: Array | None, bins: Array, noise: Array, rays: Rays, geometry: Geometry
) -> bool:
    if prior is None:
        return False
    if isinstance(geometry, RotatingBeam):
        return check_prior(prior, geometry.as_data(bins), geometry, float(np.median(noise)))
    return check_flips(prior, rays.resample(bins), rays)


def _usable_bins(job: Job, index: int) -> tuple[Array, Array]:
    """Return the slice's flat bins, calibrated and without dead views, and their noise."""
    bins = job.data[index].astype(np.float64, order="C")
    if isinstance(job.geometry, RotatingBeam) and (dead := dead_views(bins)).any():
        warn(f"{dead.sum()} dead view(s) were left out: {listing(job.views[dead])}.")
        bins[dead] = np.nan
    gains = job.geometry.calibration(bins.ravel())
    bins = bins.ravel() * gains
    if job.noise is None:
        return bins, noise_by_bin(bins, job.geometry)
    noise = job.noise[index].ravel().astype(np.float64) * gains
    known = np.isfinite(noise)
    noise[~known] = noise.max(where=known, initial=0)
    return np.where(hopeless(bins, noise), np.nan, bins), noise


def _bridged(bins: Array, geometry: Geometry) -> Array:
    """Interpolate across narrow gaps within a view.

    A ray that is simply dropped keeps a dual of 0 between neighbours that do not, and so leaves a
    streak across the image.
    """
    gaps, known = np.flatnonzero(np.isnan(bins)), np.flatnonzero(~np.isnan(bins))
    if len(gaps) == 0 or len(known) < 2:
        return bins
    place, view = np.searchsorted(known, gaps).clip(1, len(known) - 1), geometry.view_of_bin
    left, right = known[place - 1], known[place]
    widest = np.maximum(geometry.view_sizes[view[gaps]] // 100, _NARROW_GAP)
    narrow = (
        (left < gaps) & (gaps < right) & (view[left] == view[right]) & (right - left <= widest + 1)
    )
    bridged = bins.copy()
    bridged[gaps[narrow]] = np.interp(gaps[narrow], known, bins[known])
    return bridged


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
