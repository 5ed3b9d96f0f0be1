"""Noise that shows only between views.

Roughness along the detector reveals white noise. Real views also differ smoothly, by drift, damage,
scatter or diffraction. An image that is made to fit that comes out as speckle, and slowly.
"""

import math

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..measured.bins import fill_gaps, typical_signal
from ..solvers.driver import Run, Stopping
from ..solvers.methods import check_options, start
from .data_term import DataTerm
from .entropy import entropy_fit, on_all_rays

PATIENCE = 24
"""Sweeps within which views that agree have been fitted to about their noise."""

# Fitted on two electron tilt series and a neutron scan.
_USUAL_MISFIT = 0.9  # deviations, from 12 views. Close views share their errors, so more need less.
_MOST_BLUR, _FULL_BLUR = 0.5, 0.06  # in bins, from this share of the signal on


def rough_image(data: DataTerm, sweeps: int) -> Array:
    """Return the default image of the `data`, or what so many `sweeps` have made of it."""
    return rough_solution(data, sweeps)[0]


def rough_solution(data: DataTerm, sweeps: int) -> tuple[Array, Array]:
    """Return the `rough_image`, and the dual of each ray."""
    options = check_options("mart", None, strict=False)
    fit = entropy_fit(data, None, None, False, options, np.dtype(np.float32))
    solver = start(fit.problem, options, None)
    Run(solver, Stopping(fit.tol, sweeps, "current"), advice=None).finish()
    return solver.x.reshape(data.geometry.shape), on_all_rays(fit, solver.dual)


def disagreement(data: DataTerm) -> float:
    """Return the noise to add to each bin's, so that the fit misses by its usual share of it.

    It is judged on area weights, since what digital lines get wrong is no fault of the data.
    """
    data = data.with_area_weights()
    misfit = data.misfit(data.operator.forward(rough_image(data, PATIENCE).ravel()))
    typical = np.mean(data.deviation[np.isfinite(data.bins)] ** -2.0) ** -0.5
    usual = _USUAL_MISFIT * min(12 / data.geometry.n_views, 1) ** 0.3
    return float(typical * math.sqrt(max(misfit**2 - 1, 0)) / usual)


def softened(data: DataTerm, extra: float) -> DataTerm:
    """Return the term with this `extra` noise, and without the finest detail, which goes first."""
    blur = min(extra / (typical_signal(data.bins) or 1) / _FULL_BLUR, 1) * _MOST_BLUR
    views = scipy.ndimage.gaussian_filter1d(fill_gaps(data.geometry.as_data(data.bins))[0], blur)
    return data.remeasured(np.where(np.isnan(data.bins), np.nan, views.ravel()), extra)
