"""The path of the object's centre of mass over the detector.

In a parallel beam it is ``center + x cos θ + y sin θ`` whatever the object, so three directions
give the rotation axis, and any more show whether the views agree.
"""

from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .profiles import Profiles, Rotation

_FAINT = 0.03  # of the contrast: stripes and uneven illumination stay below this


@dataclass(frozen=True)
class Orbit:
    """A fit to the views' centres of mass. All lengths are in bins."""

    center: float
    error: float  # a likely bound on the error of `center`; infinite if the views leave it open
    centroids: Array
    scatter: Array  # how far each centroid can be off for ordinary reasons
    residuals: Array
    width: float  # the object's standard deviation along the detector
    variances: Array  # its square in each view
    masses: Array  # each view's total, without background
    shares: Array  # of that total, in each bin
    doubts: Array  # the variance of each share
    bias: float  # the part of `scatter` that is not noise
    seen_error: float  # `error` by the residuals alone: fine detail in the object passes for noise


def fit_orbit(profiles: Profiles, geometry: Rotation) -> Orbit | None:
    """Fit the orbit, or return None if some view shows no object."""
    values, window = _object(profiles)
    masses = values.sum(axis=1)
    if masses.min() <= 0:
        return None
    bins = np.arange(profiles.n_bins, dtype=np.float64)
    shares, doubts = values / masses[:, None], profiles.variance * window / masses[:, None] ** 2
    centroids = shares @ bins
    arms = (bins - centroids[:, None]) ** 2
    variances = np.maximum(np.vecdot(shares, arms), 1 / 12)
    width = float(np.sqrt(variances.mean()))
    noise = np.sqrt(np.vecdot(doubts, arms))
    # Beam hardening and the like move the centroids about as much as they change the totals.
    bias = 0.01 + 0.5 * width * min(masses.std() / masses.mean(), 0.05)

    angles = np.radians(geometry.angles[profiles.views])
    design = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)]).T
    trust = 1 / np.hypot(noise, bias)
    inverse = np.linalg.pinv(design * trust[:, None], rtol=1e-9) * trust
    if (distance := geometry.source_distance) < np.inf:
        centroids = centroids + _perspective(angles, inverse @ centroids, variances) / distance
        bias += width * (width / distance) ** 2  # the order that is left
    fit = inverse @ centroids
    residuals = centroids - design @ fit

    weights = inverse[0]
    if np.abs(weights @ design - [1, 0, 0]).max() > 1e-6:
        error = seen_error = np.inf
    else:
        seen = np.sqrt(residuals @ residuals / max(len(angles) - 3, 1))
        random = np.linalg.norm(weights * np.maximum(noise, seen))
        # A smooth bias hides in the fit, and a wedge magnifies it by its negative weights.
        hidden = -bias * weights[weights < 0].sum()
        error, seen_error = 2 * random + hidden, 2 * seen * (weights @ weights) ** 0.5 + hidden
    scatter = np.hypot(noise * profiles.roughness / profiles.noise, bias)
    return Orbit(
        float(fit[0]), float(error), centroids, scatter, residuals, width,
        variances, masses, shares, doubts, float(bias), float(seen_error),
    )  # fmt: skip


def _object(profiles: Profiles) -> tuple[Array, Array]:
    """Return the views without their background, and the window that holds the object in each.

    Faint parts within the window are kept: a threshold on each bin would bias the centroids.
    """
    values = profiles.values
    if profiles.inverted:
        values = profiles.level - values
    elif profiles.flat_ends or profiles.level < 0:
        values = values - profiles.level
    band, n_bins = profiles.band, profiles.n_bins
    coarse = values[:, : n_bins // band * band].reshape(len(values), -1, band).sum(axis=2) / band
    peak = max(coarse.max(), 1e-12)
    noise = 4 * profiles.noise / np.sqrt(band) / peak
    # An uneven background shows at the ends, or as a dip below its level.
    uneven = max(min(1.2 * coarse[:, [0, -1]].max(), 0.15 * peak), -coarse.min())
    strong = coarse > max(_FAINT * peak, noise * peak, uneven)
    margin = 2 * band + n_bins * max(noise - _FAINT, 0)  # noise hides an object's tails
    first = band * strong.argmax(axis=1) - margin
    last = band * (strong.shape[1] - strong[:, ::-1].argmax(axis=1)) + margin
    bins = np.arange(n_bins)
    window = (bins >= first[:, None]) & (bins < last[:, None])
    return values * window, window


def _perspective(angles: Array, fit: Array, variances: Array) -> Array:
    """Return what a fan takes from each centroid, times the distance to the source.

    To first order that is 2 cov(t, d) + mean(t) mean(d), with t across the beam and d along it.
    Since d = dt/dθ, the first term is the slope of the views' variance.
    """
    cos, sin = np.cos(2 * angles), np.sin(2 * angles)
    design = np.stack([np.ones_like(angles), cos, sin], axis=1)
    _, a, b = np.linalg.lstsq(design, variances, rcond=1e-3)[0]
    _, x, y = fit
    return np.asarray(2 * (b * cos - a * sin) + x * y * cos + (y**2 - x**2) / 2 * sin)
