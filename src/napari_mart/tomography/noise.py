"""How noisy the data is, and how closely the tolerant fit should therefore follow it."""

import math

import numpy as np

from .._arguments import Array

_DEVIATION_PER_MEDIAN = 1.4826 / math.sqrt(6)  # of the second differences of Gaussian noise


def estimate_noise(profiles: Array) -> float:
    """Estimate the standard deviation of white noise from roughness along the last axis.

    The median ignores the few bins where the object has an edge.
    """
    if profiles.shape[-1] < 8:
        return 0.0
    roughness = abs(np.diff(profiles, 2))
    roughness = roughness[np.isfinite(roughness)]
    return float(np.median(roughness)) * _DEVIATION_PER_MEDIAN if roughness.size else 0.0


def typical_signal(bins: Array) -> float:
    """Return the level of the bins that carry the mass, however many empty ones lie beside them."""
    signal = abs(bins[np.isfinite(bins)]).astype(np.float64)
    peak = float(signal.max(initial=0))
    if peak == 0:
        return 0.0
    signal /= peak
    return peak * math.sqrt((signal * signal * signal).sum() / signal.sum())


def slack(noise: Array, model_error: float) -> Array:
    """Return ε for each bin: its variance, over the typical standard deviation.

    So bins are weighted as in least squares, and the whole fit is independent of the units.
    `model_error` stands for what a grid of pixels cannot represent even in clean data.
    """
    variance = noise**2 + model_error**2
    return variance / math.sqrt(np.median(variance)) if model_error > 0 else variance
