"""How noisy the data is, and how closely the tolerant fit should therefore follow it."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..geometry.base import Geometry
from ..geometry.rays import Rays
from ..geometry.rotating import RotatingBeam
from ..solvers.problem import norm

_FEWEST_BINS = 8
_DEVIATION_PER_NEGATIVE = math.sqrt(2 * math.pi)  # of the mean negative part of Gaussian noise
_DEVIATION_PER_MEDIAN = 1.4826 / math.sqrt(6)  # of the second differences of Gaussian noise


def estimate_noise(profiles: Array) -> float:
    """Estimate the standard deviation of white noise from roughness along the last axis.

    The median ignores the few bins where the object has an edge. It misses noise that is coarsely
    quantised or smooth, but whatever lies below 0 is noise too, and sets a lower limit.
    """
    if profiles.shape[-1] < _FEWEST_BINS:
        return 0.0
    roughness = abs(np.diff(profiles, 2))
    roughness = roughness[np.isfinite(roughness)]
    if roughness.size == 0:
        return 0.0
    below_zero = -profiles.sum(where=profiles < 0, dtype=np.float64) / profiles.size
    return float(
        max(np.median(roughness) * _DEVIATION_PER_MEDIAN, below_zero * _DEVIATION_PER_NEGATIVE)
    )


def noise_by_bin(bins: Array, geometry: Geometry) -> Array:
    """Estimate the standard deviation of each of a slice's flat `bins`."""
    if isinstance(geometry, RotatingBeam):  # one detector took all views
        return np.full(len(bins), estimate_noise(geometry.as_data(bins)))
    sizes = geometry.view_sizes
    if sizes.max() < _FEWEST_BINS:
        return np.zeros(len(bins))
    return np.repeat([estimate_noise(view) for view in np.split(bins, sizes.cumsum()[:-1])], sizes)


def typical_signal(bins: Array) -> float:
    """Return the level of the bins that carry the mass, however many empty ones lie beside them."""
    signal = abs(bins[np.isfinite(bins)]).astype(np.float64)
    peak = float(signal.max(initial=0))
    if peak == 0:
        return 0.0
    signal /= peak
    return peak * math.sqrt((signal * signal * signal).sum() / signal.sum())


class Leeway(NamedTuple):
    """How closely to fit each ray."""

    slack: Array
    """ε."""
    weights: Array | float
    """How much each ray counts in the residual."""
    tol: float
    """The relative residual below which the image no longer changes visibly."""


def leeway(bins: Array, noise: Array, sums: Array, rays: Rays, geometry: Geometry) -> Leeway:
    """Set up the tolerant fit of flat `bins`, whose ray sums are `sums`.

    ε is a bin's variance over the typical deviation, so bins are weighted as in least squares and
    the fit is independent of the units. It grows with the number of views, which would otherwise
    outweigh the entropy and let the noise through. The power was fitted on the phantoms.
    """
    sensitivity = geometry.sensitivity
    model_error = geometry.model_error * typical_signal(bins / sensitivity) * sensitivity
    uncertainty = np.hypot(noise, model_error + (0 if np.any(model_error) else geometry.gain))
    typical = np.mean((sensitivity / uncertainty) ** 2) ** -0.5  # the precise bins set it
    views = rays.lengths.sum() / (rays.gain * np.count_nonzero(rays.support))
    slack = rays.resampler @ (uncertainty**2 / typical) * rays.gain * (max(views, 3) / 12) ** 0.75

    weights = rays.widths / (rays.resampler @ uncertainty)
    return Leeway(
        slack, weights, min(0.3 * norm(rays.widths) / (norm(sums * weights) or 1e-9), 0.05)
    )


def hopeless(bins: Array, noise: Array) -> Array:
    """Mark the bins whose noise dwarfs both that of the others and the whole signal.

    That is how users switch off an outlier, which should then not set the scale of anything.
    """
    precise = noise <= 10 * np.median(noise)
    signal = np.nanmax(abs(bins), where=precise, initial=0)
    return np.asarray(~precise & (noise > 10 * signal) & (signal > 0))
