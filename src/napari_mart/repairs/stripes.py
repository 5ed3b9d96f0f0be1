"""Detector pixels with offsets of their own, which draw rings.

What gives them away is fine detail that stays in its bin while the object turns. A rim about the
axis stays too, but it shows on both sides of the centre, and not in the air.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..measured.bins import median, typical_signal

_FEWEST_VIEWS, _LEAST_SPAN = 4, 30
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / math.sqrt(70)  # which keeps the size of noise
_FAINT = 0.002  # of the signal: weaker stripes do no harm
_SIGMAS = 8  # by which a lone stripe must stand out


class Stripes(NamedTuple):
    """Each bin's offset, and the standard deviation that it is expected to have."""

    offsets: Array
    sizes: Array


def find_stripes(views: Array, geometry: RotatingBeam, forced: bool = False) -> Stripes | None:
    """Return the stripes of gap-free `views`, or None unless there clearly are any."""
    count, n_bins = views.shape
    if count < _FEWEST_VIEWS or np.ptp(geometry.angles) < _LEAST_SPAN:
        return None
    # Opposite ends of a tilt series see a flat sample alike, so they form one group.
    detail = scipy.ndimage.correlate1d(views, _FOURTH_DIFFERENCE)[:, 2:-2]
    order, start, stop = np.argsort(geometry.angles), count // 4, count // 4 + count // 2
    middle = _medians(detail[order[start:stop]])
    ends = _medians(detail[np.concatenate([order[:start], order[stop:]])])
    common, chance = (middle + ends) / 2, 1.48 * median(abs(middle - ends)) / 2
    size, clear = 1.48 * median(sizes := abs(common)), chance * math.exp(9 / math.sqrt(n_bins))
    lone = np.zeros(len(common), bool)
    for place in np.flatnonzero(sizes > _SIGMAS * size) if count >= 2 * _FEWEST_VIEWS else ():
        opposite = round(2 * geometry.center - place - 4)
        rim = sizes[max(opposite - 3, 0) : max(opposite + 4, 0)]
        if rim.size and rim.max() < 0.3 * sizes[place]:  # what has no opposite may be a rim too
            scatter = 1.85 * median(abs(detail[:, place] - common[place])) / math.sqrt(count)
            least = sizes[place] - abs(middle[place] - ends[place]) / 2
            lone[place] = least > _SIGMAS * max(size, scatter)
    if not (forced or size > clear or lone.any()) or not (faint := _FAINT * typical_signal(views)):
        return None

    # Stripes are as strong where there is no object, and differ between the centre's two sides.
    places = np.arange(2, n_bins - 2)
    uneven = median(abs(common - np.interp(2 * geometry.center - places, places, common)))
    quietest = np.quantile(scipy.ndimage.uniform_filter1d(sizes, 9), 0.08)
    air = sizes[np.r_[:5, -5:0]].mean()
    size = min(size, 2.5 * quietest, 5 * air, 1.3 * uneven)
    lone &= sizes > 3 * faint
    if not (forced or (size > max(clear, faint) and air > 1.3 * chance) or lone.any()):
        return None
    usual = max(size**2 - chance**2, (chance / 3) ** 2, (faint / 10) ** 2)
    variances = usual + np.pad(lone * common**2, 2)
    offsets = _offsets(views, geometry.center, variances, chance**2 * count + usual / 30)
    return Stripes(offsets, np.sqrt(variances))


def spreading(places: Array, size: int) -> Any:
    """Return the matrix that interpolates `size` values at these flat `places`."""
    places = np.clip(places, 0, size - 1 - 1e-9)
    below, rows = places.astype(int), np.arange(len(places))
    entries = (
        np.r_[below + 1 - places, places - below],
        (np.r_[rows, rows], np.r_[below, below + 1]),
    )
    return scipy.sparse.csr_array(entries, shape=(len(places), size))


def _medians(rows: Array) -> Array:
    ordered = np.sort(rows, axis=0)
    return np.asarray((ordered[len(rows) // 2] + ordered[(len(rows) - 1) // 2]) / 2)


def _offsets(views: Array, center: float, variances: Array, noise_variance: float) -> Array:
    """Return the offsets, of these `variances`, that leave the `views` with few bends.

    Where the views bend alike on both sides of the `center`, by more than stripes would by chance,
    that is put down to a rim.
    """
    from scipy.sparse.linalg import spsolve

    n_bins = views.shape[1]
    bend = scipy.sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n_bins - 2, n_bins))
    radii = abs(np.arange(1, n_bins - 1) - center)
    rims = spreading(radii - radii.min(), math.ceil(np.ptp(radii)) + 2)
    design, bends = scipy.sparse.hstack([bend, rims]).tocsr(), np.diff(views, 2)

    sides = np.maximum(rims.sum(axis=0), 1)
    by_chance = rims.T @ (bend**2 @ variances) / sides**2
    power = scipy.ndimage.uniform_filter1d((rims.T @ _medians(bends) / sides) ** 2, 3)
    rim_variances = np.maximum(power - 3 * by_chance, 0) + 0.05 * variances.min()
    prior = scipy.sparse.diags_array(1 / np.concatenate([variances, rim_variances]))

    left = bends - _medians(bends)
    for _ in range(3):
        weights = 1 / np.maximum(scipy.ndimage.uniform_filter1d(left**2, 3), 6 * noise_variance)
        normal = design.T @ (design * weights.sum(axis=0)[:, None]) + prior
        solved = spsolve(normal.tocsc(), design.T @ (weights * bends).sum(axis=0))
        left = bends - design @ solved
    return np.asarray(solved[:n_bins])
