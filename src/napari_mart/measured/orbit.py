"""The path of the object's centre of mass over the detector.

In a parallel beam it is ``center + x cos θ + y sin θ`` whatever the object, so three directions
give the rotation axis, and any more show whether the views agree.
"""

from dataclasses import dataclass

import numpy as np

from .._arguments import Array, real_array
from .._errors import InputError, warn
from .angles import angles_warning
from .profiles import Profiles, Rotation

_OPPOSED = 2.0  # degrees by which two views may miss being opposite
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


def fit_orbit(profiles: Profiles, geometry: Rotation) -> Orbit | None:
    """Fit the orbit, or return None if some view shows no object."""
    values, window = _object(profiles)
    masses = values.sum(axis=1)
    if masses.min() <= 0:
        return None
    bins = np.arange(profiles.n_bins, dtype=np.float64)
    centroids = values @ bins / masses
    arms = (bins - centroids[:, None]) ** 2
    variances = np.maximum(np.einsum("ij,ij->i", values, arms) / masses, 1 / 12)
    width = float(np.sqrt(variances.mean()))
    noise = np.sqrt(np.einsum("ij,ij->i", profiles.variance * window, arms)) / masses
    # Beam hardening and the like move the centroids about as much as they change the totals.
    bias = 0.01 + 0.5 * width * min(masses.std() / masses.mean(), 0.05)

    angles = np.radians(geometry.angles[profiles.views])
    design = np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=1)
    trust = 1 / np.hypot(noise, bias)
    inverse = np.linalg.pinv(design * trust[:, None], rtol=1e-9) * trust
    if (distance := geometry.source_distance) < np.inf:
        centroids = centroids + _perspective(angles, inverse @ centroids, variances) / distance
        bias += width * (width / distance) ** 2  # the order that is left
    fit = inverse @ centroids
    residuals = centroids - design @ fit

    weights = inverse[0]
    if np.abs(weights @ design - [1, 0, 0]).max() > 1e-6:
        error = np.inf
    else:
        seen = np.sqrt(residuals @ residuals / max(len(angles) - 3, 1))
        random = np.linalg.norm(weights * np.maximum(noise, seen))
        # A smooth bias hides in the fit, and a wedge magnifies it by its negative weights.
        error = 2 * random - bias * weights[weights < 0].sum()
    scatter = np.hypot(noise * profiles.roughness / profiles.noise, bias)
    return Orbit(float(fit[0]), float(error), centroids, scatter, residuals, width)


def find_axis(sinogram: Array, geometry: Rotation) -> float:
    """Return the centre of a sinogram or stack, and warn if the views do not settle it."""
    profiles = Profiles.of(sinogram)
    if profiles is None:
        if not any(np.isfinite(real_array("The sinogram", view)).any() for view in sinogram):
            raise InputError("Every bin of the sinogram is NaN, infinite or masked.")
        return geometry.center  # an empty image is the same about any axis
    center, error = locate_center(profiles, geometry)
    if error <= max(1.5, geometry.n_bins / 150):
        return center
    if profiles.cut_off.any():
        reason = "the object leaves the detector and no opposite views match"
    else:
        reason = "the views are too few, too noisy or span too narrow an angle"
    if abs(center - geometry.center) <= 1.5 * error:
        center = geometry.center
        doubt = f"The centre cannot be found, as {reason}, so it is taken to be {center:g}."
    else:
        doubt = f"The centre found, {center:.1f}, may be off by {error:.1f} bins, as {reason}."
    warn(angles_warning(profiles, geometry) or f"{doubt} Give center= if you know it.")
    return center


def locate_center(profiles: Profiles, geometry: Rotation) -> tuple[float, float]:
    """Return the best estimate of the centre and a likely bound on its error, perhaps infinite."""
    cut = profiles.cut_off
    if cut.any() and (mirrored := _mirror_center(profiles, geometry)) is not None:
        return mirrored, 0.5
    estimates = [(geometry.center, np.inf)]
    if not cut.all() and (orbit := fit_orbit(profiles.select(~cut), geometry)):
        estimates.append((orbit.center, orbit.error))
    if cut.any() and (orbit := fit_orbit(profiles, geometry)):
        # A disc cut where its chord is e times the diameter loses about 0.3 e³ of its mass.
        totals = profiles.values.sum(axis=1)
        lost = np.ptp(totals) / np.abs(totals).max() + 0.3 * profiles.ends.max() ** 3
        estimates.append((orbit.center, orbit.error + 2 * lost * orbit.width))
    on_detector = [pair for pair in estimates if -0.5 < pair[0] < geometry.n_bins - 0.5]
    return min(on_detector, key=lambda pair: pair[1])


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


def _mirror_center(profiles: Profiles, geometry: Rotation) -> float | None:
    """Return the bin about which opposite views mirror each other, if there is a clear one."""
    angles = geometry.angles[profiles.views]
    miss = np.abs((angles[:, None] - angles) % 360 - 180)
    paired = np.flatnonzero(miss.min(axis=1) <= min(miss.min() + 0.5, _OPPOSED))
    if paired.size == 0:
        return None
    paired = paired[:: -(-paired.size // 32)]
    front, back = profiles.values[paired], profiles.values[miss[paired].argmin(axis=1)]

    # Entry k of a convolution pairs bin i with bin k − i, which is a mirror at k/2.
    def convolve(first: Array, second: Array) -> Array:
        return np.asarray(sum(np.convolve(a, b) for a, b in zip(first, second, strict=True)))

    ones = np.ones_like(front)
    count = convolve(ones, ones)
    squares = convolve(front**2 + back**2, ones)
    spread = squares - convolve(front + back, ones) ** 2 / (2 * count)
    mismatch = (squares - 2 * convolve(front, back)) / np.maximum(spread, 1e-12)
    mismatch[(count < count.max() / 8) | (spread < 0.02 * spread.max())] = np.inf
    best = int(mismatch.argmin())
    if not 0 < best < mismatch.size - 1 or mismatch[best] > 0.3:
        return None
    before, at, after = mismatch[best - 1 : best + 2]
    if not np.isfinite(before + after) or before + after <= 2 * at:
        return None
    return float(best + (before - after) / (2 * (before + after - 2 * at))) / 2
