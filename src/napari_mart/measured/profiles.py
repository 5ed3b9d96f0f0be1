"""One gap-free slice that stands for a sinogram or stack, and what its two ends show."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .._arguments import Array, real_array
from .bins import bends, estimate_noise, fill_gaps, is_noisy, median

_MOST_SLICES = 16
SIGMAS = 5.0  # how many standard deviations make a finding; thousands of bins get the chance


class Rotation(Protocol):
    """What the checks need to know of a detector that turns about an axis."""

    angles: Array
    center: float
    n_bins: int

    @property
    def source_distance(self) -> float:
        """From the axis, in bins as they measure lengths there: infinite for parallel rays."""

    @property
    def overhangs(self) -> bool:
        """Whether the image is wider than what the detector sees of it."""


def off_centre(geometry: Rotation) -> bool:
    """Tell whether the detector reaches clearly further on one side of the axis."""
    return abs(geometry.center - (geometry.n_bins - 1) / 2) > 0.05 * geometry.n_bins


def spread(length: int, most: int = _MOST_SLICES) -> Array:
    """Return up to `most` evenly spread indices: by default, the slices that stand for a stack."""
    return np.unique(((np.arange(most) + 0.5) * length / most).astype(int))


def row_trios(n_rows: int) -> Array:
    """Return evenly spread rows, each between its neighbours, or alone if it has no two."""
    if n_rows < 3:
        return spread(n_rows)[:, None]
    return np.asarray(spread(n_rows - 2)[:, None] + np.arange(3))


def _filled(sinogram: Array) -> tuple[Array, Array]:
    """Interpolate missing bins. Also return how far each can be off, from 0 to 1 of the peak."""
    values, distances = fill_gaps(sinogram)
    nearest = np.minimum(*distances)
    return values, np.clip((nearest - 0.8) / 6, 0, 1) if nearest.any() else nearest


def _roughness(values: Array) -> float:
    """Return the most that the noise can be. A mean notices even what only the object has."""
    sizes = bends(values[:: 1 + len(values) // 64])
    return float(sizes.mean()) * (np.pi / 2) ** 0.5 if sizes.size else 0.0


def _is_noise(values: Array) -> bool:
    """Whether values with a peak of 1 scatter about 0, with no likeness between neighbours."""
    power, chance = np.vdot(values, values) / values.size, SIGMAS / values.size**0.5
    return bool(
        abs(values.sum()) < values.size * chance * power**0.5
        and values.min() < 0
        and np.mean(values[:, 1:] * values[:, :-1]) < max(chance, 0.3) * power
    )


def dead_views(sinogram: Array) -> Array:
    """Mark the views of a slice that are blank or stuck at one value, while others show an object.

    A view with no valid bin is missing rather than dead, and is not marked.
    """
    return _dead_views(*_filled(sinogram))


def blank_views(views: Array) -> Array:
    """Do as `dead_views` for (views, rows, bins), where an object may miss any one row."""
    known = np.isfinite(views)
    return dead_views(views.sum(axis=1, where=known) / np.where(known.any(1), known.sum(1), np.nan))


def _dead_views(values: Array, doubt: Array) -> Array:
    dead = np.zeros(len(values), dtype=bool)
    present = np.flatnonzero(doubt.mean(axis=1) < 0.25)
    if present.size > 1 and values.any():
        dead[present] = _dead(values[present] / np.abs(values).max())
    return dead


def _dead(values: Array) -> Array:
    totals, spans = values.sum(axis=1), np.ptp(values, axis=1)
    flat: Array = spans <= 1e-3 * np.sort(spans)[len(spans) // 2]
    if not flat.any() and np.abs(totals).min() > 0.2 * np.abs(totals).max():
        return flat
    if flat.all():
        return ~flat
    usual = median(totals[~flat])
    stray = SIGMAS * _roughness(values[~flat]) * np.sqrt(values.shape[1])
    if abs(usual) <= 2 * stray:
        return np.zeros_like(flat)
    # Without noise, a flat view with the usual total is a uniform object that fills the detector.
    stuck = flat & ((np.abs(totals - usual) > 0.25 * abs(usual)) | is_noisy(values[~flat]))
    blank = np.abs(totals) < min(0.01 * abs(usual) + stray, 0.2 * abs(usual))
    return np.asarray(stuck | (blank & (spans < 0.5 * median(spans[~flat]))))


@dataclass(frozen=True)
class Profiles:
    """The live views of a slice, or of the mean of a stack's slices, scaled to a peak of 1."""

    values: Array
    variance: Array  # of each bin, from noise and from the filling of gaps
    noise: float
    roughness: float  # the most that the noise can be
    views: Array  # where these views stand in the sinogram
    numbers: Array  # what the user calls them
    scale: float
    margins: Array | None = None  # how many bins are missing at each view's two ends, if any are

    @classmethod
    def of(cls, sinogram: Array) -> "Profiles | None":
        """Summarise a sinogram or stack, or return None if it holds only noise."""
        values, doubt = _mean_slice(sinogram)
        views = np.flatnonzero(doubt.min(axis=1) < 1)
        values, doubt = values[views], doubt[views]
        scale = float(np.abs(values).max(initial=0))
        if scale == 0 or values.shape[1] < 8:
            return None
        values /= scale
        if _is_noise(values):
            return None
        roughness, sample = _roughness(values), values[:: 1 + values.size // 4096]
        # Coarse steps give an estimate of 0, and a fault can pass for noise.
        likely = max(1.5 * estimate_noise(sample), roughness / 2)
        noise = max(min(likely, roughness), 1e-6)
        variance, margins = noise**2 + doubt**2, None
        if doubt[:, :: doubt.shape[1] - 1].any():
            margins = np.stack([doubt.argmin(axis=1), doubt[:, ::-1].argmin(axis=1)], axis=1)
        return cls(values, variance, noise, max(noise, roughness), views, views, scale, margins)

    def select(self, keep: Array) -> "Profiles":
        """Return the views that a mask marks."""
        per_view = ("values", "variance", "views", "numbers")
        margins = None if self.margins is None else self.margins[keep]
        kept = {name: getattr(self, name)[keep] for name in per_view}
        return replace(self, margins=margins, **kept)

    @property
    def n_bins(self) -> int:
        return int(self.values.shape[1])

    @property
    def band(self) -> int:
        """How many bins make up an end of the detector."""
        return max(1, self.n_bins // 50)

    def _bands(self, values: Array, depth: int) -> Array:
        """Average the band that lies `depth` bands in from either measured end, as (views, 2)."""
        steps = np.arange(depth * self.band, (depth + 1) * self.band)
        if self.margins is None:
            return np.asarray(values[:, [steps, ~steps]].sum(axis=2) / self.band)
        steps = np.minimum(self.margins[..., None] + steps, self.n_bins - 1)
        steps[:, 1] = ~steps[:, 1]
        return np.asarray(values[np.arange(len(values))[:, None, None], steps].mean(axis=2))

    @cached_property
    def ends(self) -> Array:
        """What each view reads at its two ends."""
        return self._bands(self.values, 0)

    @cached_property
    def shoulders(self) -> Array:
        """What each view reads just inside its two ends."""
        return self._bands(self.values, 1)

    @cached_property
    def end_noise(self) -> Array:
        """The standard deviation of `ends`."""
        return np.sqrt(self._bands(self.variance, 0) / self.band)

    @cached_property
    def level(self) -> float:
        """What the ends usually read."""
        return median(self.ends)

    @cached_property
    def inverted(self) -> bool:
        """Whether the object is darker than its surroundings."""
        rise, dip = self.values.max() - self.level, self.level - self.values.min()
        clear = (SIGMAS + 1) * self.noise
        return bool(dip > max(2 * (rise - clear / 2), clear) and self.values.mean() < self.level)

    @cached_property
    def contrast(self) -> float:
        """How far the object stands out from the ends."""
        return float(np.abs(self.values - self.level).max())

    @cached_property
    def flat_ends(self) -> bool:
        """Whether every view starts and ends on one plateau, as it does in air."""
        noise = self.noise / np.sqrt(self.band)
        slope = abs(np.mean(self.shoulders - self.ends)) - 5 * noise / np.sqrt(self.ends.size)
        scatter = median(np.abs(self.ends - self.level)) - 1.5 * noise
        steps = np.abs(self.ends[:, 0] - self.ends[:, 1]) - SIGMAS * self.end_noise.sum(axis=1)
        return bool(
            slope <= min(0.015 * self.contrast, 0.2 * abs(self.level))
            and scatter <= 0.02 * self.contrast
            and steps.max() <= 0.1 * self.contrast
        )

    @cached_property
    def levelled(self) -> "Profiles":
        """The views, each less the mean of its two ends."""
        return replace(self, values=self.values - self.ends.mean(axis=1, keepdims=True))

    @cached_property
    def has_own_levels(self) -> bool:
        """Whether the views start and end on plateaus, as in air, but not all on the same."""
        if np.ptp(self.ends) < 0.1 or self.flat_ends or self.levelled.inverted:
            return False
        slack = 0.03 * self.levelled.contrast + SIGMAS * self.end_noise
        return bool((np.abs([*self.levelled.ends, *self.levelled.shoulders]) < slack.max()).all())

    @cached_property
    def cut_off(self) -> Array:
        """Which views lose part of the object beyond the detector."""
        if self.ends.max() <= 0.1 or self.flat_ends or self.inverted:
            return np.zeros(len(self.values), dtype=bool)
        # A chord's square falls linearly to a round edge, so an object that just fits gives 0.
        ends = np.maximum(self.ends - SIGMAS * self.end_noise, 0)
        rim = np.minimum(ends**2, 1.5 * ends**2 - 0.5 * self.shoulders**2)
        cut: Array = rim.max(axis=1) > 0.1**2
        totals = self.values.sum(axis=1)
        loss = float(np.ptp(totals) / np.abs(totals).max())
        if self.n_bins < 32:  # one coarse bin can hold a whole wall, so only lost mass is evidence
            return cut & (loss > 0.05)
        # With equal totals the object merely touches the edge, unless it is cut all the way round.
        return cut & (loss > 0.02 or max(map(median, rim.T)) > 0.3**2)


def _mean_slice(sinogram: Array) -> tuple[Array, Array]:
    """Return the mean of evenly spaced slices, and its doubt.

    A view that one of them lacks is lacking in the mean, which a doubt of 1 marks.
    """
    stack = sinogram[:, None] if sinogram.ndim == 2 else sinogram
    n_views, n_slices, n_bins = stack.shape
    if n_slices == 1 and np.isfinite(only := real_array("The sinogram", stack[:, 0])).all():
        values, doubts = only.astype(np.float64), np.zeros(only.shape)
        doubts[_dead_views(values, doubts)] = 1
        return values, doubts
    total, doubts = np.zeros((2, n_views, n_bins))
    lacking, count = np.zeros(n_views, dtype=bool), 0
    for index in spread(n_slices):
        values, doubt = _filled(real_array("The sinogram", stack[:, int(index)]))
        gaps = doubt.sum(axis=1)
        unusable = (gaps == n_bins) | (gaps > 2 * median(gaps) + 4) | _dead_views(values, doubt)
        if n_slices == 1 or unusable.mean() <= 0.5:
            total += values
            doubts += doubt
            lacking |= unusable
            count += 1
    doubts /= max(count, 1)
    doubts[lacking] = 1
    return total / max(count, 1), doubts
