"""A data term and a prior as the problem that the solvers take."""

from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import InputError, warn
from ..operators.rays import Rays
from ..solvers.base import Options
from ..solvers.methods import TOLERANT_METHODS
from ..solvers.operator import Operator
from ..solvers.problem import Problem, norm
from ..solvers.sparse import SparseOperator
from .data_term import DataTerm
from .prior import scale_prior

_EXACT_TOL = {"float32": 1e-5, "float64": 1e-6}
_FLOOR = 0.1  # of the mean pixel: the tolerant fit lifts a prior, whose zeros could never change
_HEADROOM = 0.95  # a pixel that starts at the upper bound could never leave it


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
) -> EntropyFit:
    """Set up the `exact` problem or the tolerant fit, to be solved in `dtype`."""
    neutral = None if exact or prior is not None else data.geometry.neutral_prior(data.bins)
    # A ray that is dropped keeps a dual of 0 between neighbours that do not, and leaves a streak.
    given, data = data, data.bridged()
    rows, unit = data.weights > 0, data.unit
    if not rows.any():
        raise InputError("No ray through the image has data. Check the NaN bins and the support.")
    rays, sums = data.rays.select(rows), data.sums[rows]
    leaning, stated = neutral if prior is None else prior, prior_scale and prior_scale / unit
    scale, start = scale_prior(leaning, sums, data.weights[rows], rays, dtype, stated)
    floor = None
    if prior is not None and not exact:
        if rays.model != "strip":  # a sharp prior would expose what digital lines get wrong
            strips = data.geometry.projector(rays.support)
            accurate = data.rays.resample(strips.forward(start.ravel()))
            data = data.replace(explained=accurate - data.operator.forward(start.ravel()))
            sums = data.sums[rows]
        floor = _FLOOR * rays.mean_pixel(sums) * unit
        np.maximum(start, floor / unit, out=start, where=rays.support)
    bound = data.bound(upper, dtype)
    if upper is not None:
        np.minimum(start, _HEADROOM * bound, out=start)

    operator: Operator = rays.operator
    if options.method not in TOLERANT_METHODS:
        operator = SparseOperator(rays.matrix(), stretch=options.omega in (None, "auto"))
    weights: Any = 1.0
    if exact:
        sums = _without_negatives(sums) if operator.non_negative else sums
        slack, tol = np.zeros(len(sums)), _EXACT_TOL[dtype.name]
    else:
        slack, weights = _slack(data, rays), data.weights[rows]
        tol = min(0.3 * norm(rays.widths) / (norm(sums * weights) or 1e-9), 0.05)
    partitions = rays.complete_views
    problem = Problem(operator, sums, start.ravel(), slack, bound, unit, partitions, weights)
    return EntropyFit(given, data, rows, problem, tol, prior, scale * unit, floor)


def on_all_rays(fit: EntropyFit, values: Array) -> Array:
    """Return the `values` of the problem's rows with a 0 for each ray that has no data."""
    spread = np.zeros(len(fit.rows))
    spread[fit.rows] = values
    return spread


def _slack(data: DataTerm, rays: Rays) -> Array:
    """Return the ε of the tolerant fit.

    It is a bin's variance over the typical deviation, so bins are weighted as in least squares and
    the fit is independent of the units. It grows with the number of views, which would otherwise
    outweigh the entropy and let the noise through. The power was fitted on the phantoms.
    """
    typical = np.mean((data.geometry.sensitivity / data.deviation) ** 2) ** -0.5
    views = rays.lengths.sum() / (rays.gain * np.count_nonzero(rays.support))
    variances = rays.resampler @ (data.deviation**2 / typical)
    return np.asarray(variances * rays.gain * (max(views, 3) / 12) ** 0.75)


def _without_negatives(sums: Array) -> Array:
    if (count := (sums < -1e-6 * abs(sums).max()).sum()) > 0:
        warn(
            f"{count} ray sums are negative, which the exact problem cannot meet, so they were set "
            "to 0. The tolerant fit, noise='auto' with 'mart' or 'newton-cg', takes them as noise.",
            cause="negative sums",
        )
    return np.maximum(sums, 0)
