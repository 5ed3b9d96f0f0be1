"""A data term and a prior as the problem that the solvers take."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array, elementwise
from .._errors import InputError, warn
from ..geometry.base import Geometry
from ..measured.bins import is_noise
from ..operators.rays import Rays
from ..solvers.base import Options
from ..solvers.methods import TOLERANT_METHODS
from ..solvers.operator import Operator
from ..solvers.problem import Problem, norm
from ..solvers.sparse import SparseOperator
from .data_term import DataTerm
from .noise import Noise
from .prior import scale_prior

TOLERATED, LOOSEST = 0.3, 0.05
"""The residual at which a tolerant fit ends: in deviations, and at most this share of the data."""

_EXACT_TOL = {"float32": 1e-5, "float64": 1e-6}
_FLOOR = 0.1  # of the mean pixel: the tolerant fit lifts a prior, whose zeros could never change
_HEADROOM = 0.95  # a pixel that starts at the upper bound could never leave it
_VOXEL_BLUR = 1 / 8  # a variance: 1/12 for each voxel's shadow, and up to as much for its mean
_NOTHING_LEFT = 5  # on ε, if a beam is its Gaussian but for noise, which would fill its tails
_MOSTLY_DARK = 0.3  # of the rays, from which it pays to look for pixels that they rule out


class EntropyFit(NamedTuple):
    """What pure maximum entropy solves for one image."""

    measured: DataTerm  # as it came
    data: DataTerm  # as it is fitted
    rows: Array  # which of its rays have data, and are the rows of the problem
    problem: Problem
    tol: float  # the residual below which the image no longer changes visibly
    prior: Array | None  # as it is placed
    prior_scale: float  # the factor from that, or from an image of ones, to the user's data
    prior_floor: float | None  # the level that the prior was lifted to, in the user's units


def entropy_fit(
    data: DataTerm,
    prior: Any,
    upper: float | None,
    exact: bool,
    options: Options,
    dtype: Any,
    prior_scale: float | None = None,
    noise: Noise | None = None,
) -> EntropyFit:
    """Set up the `exact` problem or the tolerant fit, to be solved in `dtype`.

    A volume's fit is adapted to voxels, unless what is known of the `noise` was stated.
    """
    neutral = None if exact else data.geometry.neutral_prior(data.bins)
    # A ray that is dropped keeps a dual of 0 between neighbours that do not, and leaves a streak.
    given, data = data, data.bridged()
    adapted = not exact and noise is not None and noise.stated is None and data.geometry.shadow > 0
    if adapted:
        data = data.replace(bins=as_voxels_show(data.geometry.as_data(data.bins), data.geometry))
    rows, unit = data.weights > 0, data.unit
    if not rows.any():
        raise InputError("No ray through the image has data. Check the NaN bins and the support.")
    kept: Any = slice(None) if rows.all() else rows  # which copies nothing
    rays, sums = data.rays.select(rows), data.sums[kept]
    leaning, stated = neutral if prior is None else prior, prior_scale and prior_scale / unit
    scale, start = scale_prior(leaning, sums, data.weights[kept], rays, dtype, stated)
    floor = None
    if prior is not None and not exact:
        if rays.model != "strip":  # a sharp prior would expose what digital lines get wrong
            strips = data.geometry.projector(rays.support)
            accurate = data.rays.resample(strips.forward(start.ravel()))
            data = data.replace(explained=accurate - data.operator.forward(start.ravel()))
            sums = data.sums[kept]
        floor = _FLOOR * rays.mean_pixel(sums) * unit
        # Where the neutral prior is dark, an even floor would be a haze.
        fading = 1 if neutral is None else np.minimum(neutral / neutral.mean(), 1)
        np.maximum(start, fading * floor / unit, out=start, where=rays.support)
    bound = data.bound(upper, dtype)
    if upper is not None:
        np.minimum(start, _HEADROOM * bound, out=start)

    operator: Operator = rays.operator
    if (exact or (adapted and noise and noise.is_estimated)) and np.mean(sums == 0) > _MOSTLY_DARK:
        operator, free = rays.operator.without_dark(sums == 0)
        start *= free
    if options.method not in TOLERANT_METHODS:
        operator = SparseOperator(rays.matrix(), stretch=options.omega in (None, "auto"))
    weights: Any = 1.0
    if exact:
        sums = _without_negatives(sums) if operator.non_negative else sums
        slack, tol = np.zeros(len(sums)), _EXACT_TOL[dtype.name]
    else:
        slack, weights = _slack(data, rays, adapted and prior is None)[kept], data.weights[kept]
        own = prior is None and neutral is not None and noise and noise.is_estimated
        if own and is_noise(weights * (sums - operator.forward(start.ravel()))):
            slack = _NOTHING_LEFT * slack
        widths = rays.widths if data.shares is None else data.owned[kept] ** 0.5
        tol = min(TOLERATED * norm(widths) / (norm(sums * weights) or 1e-9), LOOSEST)
    partitions = rays.complete_views
    problem = Problem(operator, sums, start.ravel(), slack, bound, unit, partitions, weights)
    return EntropyFit(given, data, rows, problem, tol, prior, scale * unit, floor)


def on_all_rays(fit: EntropyFit, values: Array) -> Array:
    """Return the `values` of the problem's rows with a 0 for each ray that has no data."""
    if len(values) == len(fit.rows):
        return values
    spread = np.zeros(len(fit.rows))
    spread[fit.rows] = values
    return spread


def _slack(data: DataTerm, rays: Rays, for_voxels: bool) -> Array:
    """Return the ε of the tolerant fit.

    It is a bin's variance over the typical deviation, so bins are weighted as in least squares and
    the fit is independent of the units.
    """
    typical = np.mean((data.geometry.sensitivity / data.deviation) ** 2) ** -0.5
    views = rays.lengths.sum() / (rays.gain * np.count_nonzero(rays.support))
    variances = data.rays.of(elementwise(np.square, data.deviation)) * data.owned
    variances *= rays.gain * slack_factor(views, for_voxels) / typical
    return variances


def slack_factor(views: float, for_voxels: bool) -> float:
    """Return ε for a deviation and a gain of 1. Its powers were fitted on the phantoms.

    It grows with the number of `views`, which would otherwise outweigh the entropy and let the
    noise through. Data that was blurred `for_voxels` has less of it to keep out.
    """
    share = max(views, 3) / 12
    return float(share**0.75 * (min(share, 1) ** 1.25 / 2 if for_voxels else 1))


def as_voxels_show(views: Array, geometry: Geometry) -> Array:
    """Blur (views, rows, bins) as the projection of a sharp object's voxel means is blurred.

    An image that had to fit the views as they are would be sharpened into speckle.
    """
    variance, blurred = _VOXEL_BLUR * geometry.shadow**2, views.copy()
    passes = math.ceil(2 * variance)
    taps = np.array([0, 1, 0]) + np.array([0.5, -1, 0.5]) * variance / passes
    for view, given in zip(blurred, views, strict=True):
        for axis in (0, 1) * passes:
            view[...] = scipy.ndimage.correlate1d(view, taps, axis, mode="nearest")
        np.copyto(view, given, where=np.isnan(view))
    return blurred.ravel()


def _without_negatives(sums: Array) -> Array:
    if (count := (sums < -1e-6 * abs(sums).max()).sum()) > 0:
        warn(
            f"{count} ray sums are negative, which the exact problem cannot meet, so they were set "
            "to 0. The tolerant fit, noise='auto' with 'mart' or 'newton-cg', takes them as noise.",
            cause="negative sums",
        )
    return np.maximum(sums, 0)
