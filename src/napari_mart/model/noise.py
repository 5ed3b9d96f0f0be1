"""Each bin's standard deviation: as stated, from counting statistics, or from roughness."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .._errors import InputError
from ..geometry.base import Geometry
from ..measured.bins import estimate_noise, fill_gaps, picture_noise

_SMOOTHING = 2  # bins. Weights from each bin's own count would favour those that read low.
_STARVED = 12  # times the usual noise
_DEEPEST = 40  # attenuation, beyond which a bin has no weight to speak of


class Noise(NamedTuple):
    """What is known of the noise in one image's data."""

    stated: Array | None = None
    emitted: bool = False  # whether the bins are counts
    open_beam: Array | None = None  # if they are the logarithms of counts: those without an object
    level: float | None = None  # if it was estimated for a whole volume

    @property
    def is_estimated(self) -> bool:
        """Whether its level is left to the data."""
        return self.stated is None and not self.emitted

    def of(self, geometry: Geometry, bins: Array) -> Array:
        """Return the standard deviations of these `bins`, in their shape."""
        if self.stated is not None:
            stated = np.broadcast_to(np.asarray(self.stated, np.float64), bins.shape)
            return stated if bins.ndim > 2 else stated.copy()
        if self.emitted:
            return _emitted(geometry, bins.ravel()).reshape(bins.shape)
        if self.open_beam is not None:
            shape = _transmitted(bins, self.open_beam)
            return shape * (self.level or estimate_noise(bins, relative=shape))
        if self.level is not None:
            return np.full(bins.shape, self.level)
        gains = geometry.calibration(flat := bins.ravel())
        noise = geometry.noise_by_bin(flat * gains) / gains if np.ndim(gains) else None
        return np.reshape(geometry.noise_by_bin(flat) if noise is None else noise, bins.shape)

    def level_of(self, trios: Array) -> float:
        """Estimate the `level` of a volume from (views, rows, their neighbours, bins)."""
        if self.open_beam is None:
            return picture_noise(trios)
        rows = trios[:, :, trios.shape[2] // 2]
        return estimate_noise(rows, relative=_transmitted(rows, self.open_beam))


def check_counts(bins: Array) -> None:
    """Refuse emitted counts that cannot be such."""
    if bins.sum(where=bins < 0) < -0.1 * np.nansum(abs(bins)):
        raise InputError(
            "noise='poisson' takes the data as counts, but many bins are negative. Pass the counts "
            "before any background is subtracted, or use noise='auto'."
        )


def is_starved(bins: Array, noise: Array) -> bool:
    """Tell whether some of the highest `bins` are far less sure than the rest, as behind metal."""
    if not noise.max() > _STARVED * noise.min():
        return False
    high = bins > 0.7 * np.nanmax(bins, initial=0)
    return bool(high.any() and np.median(noise[high]) > _STARVED * np.median(noise[bins > 0]))


def _emitted(geometry: Geometry, counts: Array) -> Array:
    counts = fill_gaps(counts, geometry.view_sizes)[0]
    if geometry.has_profiles:
        views = np.split(counts, np.cumsum(geometry.view_sizes)[:-1])
        counts = np.concatenate([scipy.ndimage.gaussian_filter1d(v, _SMOOTHING) for v in views])
    return np.asarray(np.sqrt(counts.clip(0) + 1))  # a bin that counted none may have expected one


def _transmitted(views: Array, open_beam: Array) -> Array:
    """Take only the proportions from the counts, since a detector's units are seldom photons."""
    depths = np.clip(np.nan_to_num(views, nan=0), 0, _DEEPEST)
    inner, before, after = depths[..., 1:-1], depths[..., :-2], depths[..., 2:]
    depths[..., 1:-1] = np.maximum(inner, np.minimum(before, after))
    shape = np.exp(depths / 2) / np.sqrt(open_beam)
    return np.asarray(np.where(np.isnan(views), shape.max(), shape))
