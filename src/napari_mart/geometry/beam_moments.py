"""The centres and widths of a beam's profiles, and the Gaussian that has the same."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..measured.bins import FEWEST_BINS, estimate_noise, is_noise
from .monitors import Monitor

_WINDOW = 3.5  # standard deviations; further out a profile adds more noise than beam
_CLEAR, _FAINTEST = 6, 1e-4  # of the noise and of the peak, below which nothing counts as beam
_WIDTH_ERROR, _DOUBTFUL = 0.01, 0.25  # shares of a measured variance, and of one that follows


class Spot(NamedTuple):
    """What one view shows of the beam."""

    centre: Array
    whitening: Array  # the matrix that makes it round, and of unit width
    reach: float  # how many of those widths out it still rises above the noise
    error: float  # of the centre, in those widths


class Gaussian(NamedTuple):
    """The beam that some `spots` imply. A view without beam has none."""

    spots: dict[int, Spot]
    mean: Array
    root: Array  # the covariance is root @ root.T, and it is lower triangular
    is_sure: bool  # whether the views fix every combination of its second moments


def gaussian_of(monitors: Sequence[Monitor], profiles: Sequence[Array]) -> Gaussian | None:
    """Fit the `profiles`, or return None if some coordinate shows in none of them."""
    views = enumerate(zip(monitors, profiles, strict=True))
    spots = {k: _spot(one.edges, profile) for k, (one, profile) in views if profile.sum() > 0}
    if not spots:
        return None
    rows = [spot.whitening @ monitors[k].rows for k, spot in spots.items()]
    sizes = np.linalg.norm(stacked := np.vstack(rows), axis=0)  # x and x′ may differ by decades
    if not sizes.all() or np.linalg.matrix_rank(stacked / sizes, 1e-7) < len(sizes):
        return None
    root, doubt = _widest(rows, np.linalg.inv(np.linalg.qr(stacked / sizes, "r") * sizes))
    centres = np.concatenate([spot.whitening @ spot.centre for spot in spots.values()])
    mean = root @ np.linalg.lstsq(stacked @ root, centres)[0]
    return Gaussian(spots, mean, root, doubt < _DOUBTFUL)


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


def _widest(rows: Sequence[Array], root: Array) -> tuple[Array, float]:
    """Return the root of the covariance that each of the `rows` takes to 1, and its worst error.

    What they leave open goes to the largest determinant, which is the largest entropy. That also
    keeps the covariance positive where noisy widths would not. These are Newton's steps from a
    first `root`, each in the coordinates that make the present beam round.
    """
    unit = np.eye(len(root))
    for _ in range(200):
        seen = [one @ root for one in rows]
        design = np.vstack([np.kron(one, one) for one in seen]) / _WIDTH_ERROR
        aims = np.concatenate([np.eye(len(one)) - one @ one.T for one in seen], axis=None)
        hessian = design.T @ design + np.eye(unit.size)
        step = np.linalg.solve(hessian, design.T @ aims / _WIDTH_ERROR + unit.ravel())
        step = step.reshape(unit.shape)
        root = root @ np.linalg.cholesky(unit + step / max(-2 * np.linalg.eigvalsh(step)[0], 1))
        if abs(step).max() < 1e-6:
            break
    symmetric = np.eye(unit.size).reshape(unit.shape * 2)
    symmetric = (symmetric + symmetric.swapaxes(0, 1)).reshape(hessian.shape) / 2
    doubt = math.sqrt(np.linalg.eigvalsh(symmetric @ np.linalg.inv(hessian) @ symmetric)[-1])
    lower = np.transpose(np.linalg.qr(root.T, "r"))
    return lower * np.sign(lower.diagonal()), doubt


def _spot(edges: Sequence[Array], profile: Array) -> Spot:
    """Take the moments within a window that follows them, and holds all that is clearly beam."""
    places = np.meshgrid(*((one[1:] + one[:-1]) / 2 for one in edges), indexing="ij")
    points, values = np.reshape(places, (len(edges), -1)), profile.ravel() / profile.max()
    least = np.diag([np.diff(one).min() ** 2 / 12 for one in edges])
    smooth = scipy.ndimage.median_filter(profile, 3, mode="constant")  # against hot bins
    smooth = scipy.ndimage.gaussian_filter(smooth, 1.5, mode="constant")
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
        centre, whitening = (
            middle,
            np.linalg.inv(np.linalg.cholesky(covariance + least * (1 if coarse else -1))),
        )
        distance = np.linalg.norm(whitening @ apart, axis=0)
        window = bright | (distance < _WINDOW + (profile.ndim - 1) / 2)
        if (values @ window) > 0:
            weights = values * window
    error = np.linalg.norm(noise * distance * window) / weights.sum()
    reach = distance.max(where=bright & (values > threshold), initial=2)
    spot = Spot(centre, whitening, float(reach), float(error))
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
