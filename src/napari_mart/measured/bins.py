"""The noise, the signal and the gaps in a detector's bins."""

import math

import numpy as np

from .._arguments import Array

FEWEST_BINS = 8
"""A shorter view is no profile: its neighbours say nothing about a bin."""

_DEVIATION_PER_NEGATIVE = math.sqrt(2 * math.pi)  # of the mean negative part of Gaussian noise
_DEVIATION_PER_MEDIAN = 1.4826  # of the sizes of Gaussian noise


def median(values: Array) -> float:
    """Return the median of finite values, several times faster than `numpy.median`."""
    ordered = np.sort(values, axis=None)
    return float(ordered[ordered.size // 2] + ordered[(ordered.size - 1) // 2]) / 2


def bends(profiles: Array, order: int = 2) -> Array:
    """Return the sizes of differences along the last axis, scaled so that noise keeps its own."""
    sizes = abs(np.diff(profiles, order)) * math.comb(2 * order, order) ** -0.5
    return np.asarray(sizes[np.isfinite(sizes)])


def estimate_noise(
    profiles: Array, *, order: int = 2, signed: bool = False, relative: Array | None = None
) -> float:
    """Estimate the standard deviation of white noise from roughness along the last axis.

    The median ignores the few bins where the object has an edge, and a higher `order` of
    differences ignores more of its curvature. That misses noise that is coarsely quantised or
    smooth, but unless the data is `signed`, what lies below 0 is noise too, and sets a lower limit.
    If the noise of each bin is known to be `relative` to that of the others, return the factor.
    """
    if profiles.shape[-1] < FEWEST_BINS:
        return 0.0
    if not signed and (air := _sunken_air(profiles)):
        profiles = profiles - air
    if relative is not None:
        sizes = bends(np.diff(profiles, 2) / relative[..., 1:-1], 0) / math.sqrt(6)
        rough = median(sizes) * _DEVIATION_PER_MEDIAN if sizes.size else 0.0
        return max(rough, estimate_noise(profiles.clip(None, 0) / relative))
    if (sizes := bends(profiles, order)).size == 0:
        return 0.0
    below_zero = 0 if signed else -profiles.sum(where=profiles < 0, dtype=float) / profiles.size
    return float(max(median(sizes) * _DEVIATION_PER_MEDIAN, below_zero * _DEVIATION_PER_NEGATIVE))


def _sunken_air(profiles: Array) -> float:
    """Return the level of the ends, if it lies too far below 0 to be noise, as after dim flats."""
    ends = profiles[..., [0, 1, -2, -1]]
    if not (ends := ends[np.isfinite(ends)]).size or (level := median(ends)) >= 0:
        return 0.0
    return level if ends.size > 8 and -level > 4 * median(abs(ends - level)) else 0.0


def picture_noise(trios: Array) -> float:
    """Do as `estimate_noise` for (…, neighbouring rows, bins), where an object bends both ways."""
    if trios.shape[-2] < 3:
        return estimate_noise(trios)
    rough = estimate_noise(np.diff(trios, 2, axis=-2) / math.sqrt(6), signed=True)
    # Rows that were copied or interpolated from each other do not show the noise.
    return max(rough, estimate_noise(trios) / 2, estimate_noise(trios.clip(None, 0)))


def is_noisy(profiles: Array) -> bool:
    """Tell whether several profiles mostly zigzag from bin to bin, as no object's own would."""
    steps = np.diff(profiles)
    return len(profiles) > 2 and median((steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)) > max(
        profiles.shape[1] / 4, FEWEST_BINS
    )


def is_noise(residual: Array) -> bool:
    """Tell whether a flat `residual`, in deviations, is as small and as rough as noise would be."""
    alike, size = np.mean(residual[1:] * residual[:-1]), np.mean(np.square(residual))
    return bool(size < 2 and alike < size * max(2.5 / math.sqrt(len(residual)), 0.15))


def typical_signal(bins: Array) -> float:
    """Return the level of the bins that carry the mass, however many empty ones lie beside them."""
    signal = abs(bins[np.isfinite(bins)]).astype(np.float64)
    peak = float(signal.max(initial=0))
    if peak == 0:
        return 0.0
    signal /= peak
    return peak * math.sqrt((signal * signal * signal).sum() / signal.sum())


def fill_gaps(bins: Array, view_sizes: Array | None = None) -> tuple[Array, Array]:
    """Interpolate missing bins within each view: each row, or each run of `view_sizes` flat bins.

    Returns
    -------
    filled : array
        A view with no known bin is 0.
    distances : array
        Two for each bin, on a first axis: to the known bins before and after it in its view.
        They are 0 for a known bin, and infinite where there is none.
    """
    filled, distances = np.array(bins, np.float64, order="C").ravel(), np.zeros((2, bins.size))
    if (gaps := np.flatnonzero(~np.isfinite(filled))).size:
        sizes = [bins.shape[-1]] * (bins.size // bins.shape[-1])
        edges = np.cumsum([0, *(sizes if view_sizes is None else view_sizes)])
        view = np.searchsorted(edges, gaps, "right") - 1
        known = np.concatenate([[-1], np.flatnonzero(np.isfinite(filled)), [bins.size]])
        beside = known[np.searchsorted(known, gaps) - np.array([[1], [0]])]
        within = (edges[view] <= beside) & (beside < edges[view + 1])
        distances[:, gaps] = np.where(within, abs(beside - gaps), np.inf)
        values = np.where(within, filled.take(beside, mode="clip"), 0)
        shares = 1 / distances[:, gaps]
        filled[gaps] = (shares * values).sum(axis=0) / np.maximum(shares.sum(axis=0), 1e-300)
    return filled.reshape(bins.shape), distances.reshape(2, *bins.shape)


def bridged(views: Array) -> Array:
    """Return the `views` with their gaps filled, and at little cost if they have none."""
    return fill_gaps(views)[0] if np.isnan(views).any() else views
