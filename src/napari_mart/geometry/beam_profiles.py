"""What one profile or screen shows of a beam: its gaps, ends, noise, centre and width."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..measured.bins import FEWEST_BINS, estimate_noise, fill_gaps, is_noise

_WINDOW = 3.5  # standard deviations; further out a profile adds more noise than beam
_CLEAR, _FAINTEST = 6, 1e-4  # of the noise and of the peak, below which nothing counts as beam
_BACKGROUND = 0.002  # of the peak, from which it shows in the emittance


class Spot(NamedTuple):
    """What one view shows of the beam."""

    centre: Array
    whitening: Array  # the matrix that makes it round, and of unit width
    reach: float  # how many of those widths out it still rises above the noise
    error: float  # of the centre, in those widths
    width_error: float  # of the variance, likewise


def clipped(views: Sequence[Array]) -> Array:
    """Mark the `views` that cut the beam off, or that have a background."""
    high, level, chance = np.transpose([_ends(filled(view), np.isfinite(view)) for view in views])
    shared = abs(level.mean()) > max(_BACKGROUND, 3 * np.linalg.norm(chance) / len(chance))
    return np.asarray((high > 0.1) | (abs(level) > np.maximum(_BACKGROUND, 4 * chance)) | shared)


def filled(view: Array) -> Array:
    """Bridge each gap along the axis on which it is narrowest. Beyond the data there is no beam."""
    filled, narrowest = np.nan_to_num(view, nan=0, posinf=0, neginf=0), np.inf
    for axis in range(view.ndim):
        bridged, distances = fill_gaps(view.swapaxes(axis, -1))
        widths = distances.sum(axis=0).swapaxes(axis, -1)
        filled = np.where(widths < narrowest, bridged.swapaxes(axis, -1), filled)
        narrowest = np.minimum(widths, narrowest)
    return filled


def _ends(view: Array, known: Array) -> tuple[float, float, float]:
    """Return, in peaks, the highest end of a `view`, the level that all have, and its error."""
    ends, levels, chance = [], [], 0.0
    for axis in range(view.ndim):
        others = tuple(other for other in range(view.ndim) if other != axis)
        line = view.sum(others)[known.any(others)]
        if line.max(initial=0) <= 0:
            return 0, 0, 0
        line, count = line / line.max(), max(len(line) // 16, min(len(line) // 8, 3), 1)
        for inwards in (line, line[::-1]):  # A beam's own tail still falls, and a background not.
            ends.append(end := inwards[:count].mean())
            fall = inwards[: 2 * count][-count:].mean() - end
            levels.append(end - np.clip(fall, 0, max(end, 0)))
        chance = max(chance, estimate_noise(line, order=4, signed=True) / count**0.5)
    return max(ends), np.median([0, min(levels), max(levels)]), chance


def noise_of(profile: Array) -> Array:
    """Estimate each bin's: the detector's own, and that of counting, which grows with the beam."""
    floor = estimate_noise(profile)
    level = scipy.ndimage.gaussian_filter(np.nan_to_num(profile), 1).clip(0)
    bright = np.where(level > 0.05 * level.max(), level, np.nan)
    if np.isfinite(bright).sum() < 30:
        return np.full(profile.shape, floor)
    # High differences, so that the beam's own curvature does not count.
    counting = estimate_noise(profile / np.sqrt(bright), order=6, signed=True) ** 2
    excess = counting - 2 * floor**2 / np.nanmedian(bright)
    return np.asarray(np.sqrt(floor**2 + max(excess, 0) * level))


def centres_of(edges: Sequence[Array]) -> Array:
    """Return each coordinate of the middle of each bin, flat."""
    places = np.meshgrid(*((one[1:] + one[:-1]) / 2 for one in edges), indexing="ij")
    return np.reshape(places, (len(edges), -1))


def spot_of(edges: Sequence[Array], profile: Array) -> Spot:
    """Take the moments within a window that follows them, and holds all that is clearly beam."""
    points, values = centres_of(edges), profile.ravel() / profile.max()
    least = np.diag([np.diff(one).min() ** 2 / 12 for one in edges])
    # A camera has hot pixels, which are no beam.
    sound = (
        profile if profile.ndim == 1 else scipy.ndimage.median_filter(profile, 3, mode="constant")
    )
    smooth = scipy.ndimage.gaussian_filter(sound, 1.5, mode="constant")
    noise = noise_of(profile).ravel() / profile.max()
    threshold = max(_CLEAR * 0.47**profile.ndim * noise.min(), _FAINTEST)  # as smoothing leaves it
    bright = smooth.ravel() > threshold * profile.max()
    weights = np.where(values > 0.2, values, 0)
    whitening = np.zeros_like(least)
    for _ in range(8):
        middle = points @ weights / weights.sum()
        apart = points - middle[:, None]
        covariance = (apart * weights) @ apart.T / weights.sum()
        if whitening.any() and np.linalg.eigvalsh(covariance)[0] <= 0:
            break
        coarse = np.linalg.eigvalsh(covariance - 2 * least)[0] <= 0  # or else Sheppard's correction
        covariance += least if coarse else -least
        centre, whitening = middle, np.linalg.inv(np.linalg.cholesky(covariance))
        distance = np.linalg.norm(whitening @ apart, axis=0)
        window = bright | (distance < _WINDOW + (profile.ndim - 1) / 2)
        if (values @ window) > 0:
            weights = values * window
    # Besides noise, the width of the bins and what the window leaves out make them unsure.
    error, width_error = (
        np.linalg.norm(noise * distance**k * window) / weights.sum() for k in (1, 2)
    )
    coarseness = np.linalg.norm(whitening @ np.sqrt(least), 2)
    error += coarseness**2 / 2 + np.linalg.norm(whitening @ apart @ values) / values.sum() / 2
    reach = distance.max(where=bright & (values > threshold), initial=2)
    spot = Spot(centre, whitening, float(reach), float(error), float(width_error + coarseness**2))
    return _sharpened(spot, edges[0], values, noise) if profile.ndim == 1 else spot


def _sharpened(spot: Spot, edges: Array, profile: Array, noise: Array) -> Spot:
    """Return a wire's best Gaussian, if only noise is left of it. That errs half as much."""
    from scipy.optimize import least_squares
    from scipy.special import ndtr

    places, shares = (edges - spot.centre) * spot.whitening[0], profile / profile.sum()
    if np.count_nonzero(abs(places) < 3) < FEWEST_BINS:
        return spot
    fit = least_squares(lambda a: a[0] * np.diff(ndtr(a[2] * places - a[1])) - shares, [1, 0, 1])
    if not (is_noise(fit.fun * profile.sum() / (noise + _FAINTEST)) and 0.7 < fit.x[2] < 1.4):
        return spot
    whitening = spot.whitening * fit.x[2]
    return spot._replace(centre=spot.centre + fit.x[1] / whitening[0], whitening=whitening)
