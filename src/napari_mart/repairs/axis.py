"""Views that ride up and down the axis, and an axis that leans.

No ray leaves its slice, so every view must show the same total in each row. And the rows' centres
of mass must all circle about one upright line. Neither takes an image.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from ..geometry.rotating import RotatingBeam
from ..measured.bins import bridged, fill_gaps
from ..measured.profiles import SIGMAS
from .request import Wanted

FEWEST_ROWS = 12
_COLUMNS = 48  # that each view is reduced to
_FLOOR = 0.001  # of the largest total of a row: what counts as agreement even without noise
_LEAST_MOVE = 0.15  # rows or bins
_LEFT = 0.3  # the share of the excess misfit that a true cause may leave


class _Misfit(NamedTuple):
    """How far views are from agreeing, as one vector in standard deviations."""

    values: Array
    spare: int  # what noise alone would make their sum of squares

    @property
    def excess(self) -> float:
        return float(self.values @ self.values) - self.spare


class Rows:
    """The `parts` of (rows, views, bins) at some `heights`, reduced to a few columns."""

    def __init__(
        self, parts: Iterable[Array], heights: Array, geometry: RotatingBeam, noise: float
    ) -> None:
        bins = np.arange(geometry.n_bins) - geometry.center
        starts = np.arange(0, geometry.n_bins, -(-geometry.n_bins // _COLUMNS))
        sums = np.concatenate([np.add.reduceat(_filled(part), starts, 2) for part in parts])
        blank = np.flatnonzero(~sums.any(axis=(1, 2)))  # and dead, if they lie between live rows
        live = np.flatnonzero(sums.any(axis=(1, 2)))
        sums[blank[(live.min(initial=len(sums)) < blank) & (blank < live.max(initial=0))]] = np.nan
        self._live = np.isfinite(sums).all(axis=(1, 2))
        sums = np.moveaxis(bridged(np.moveaxis(sums, 0, -1)), -1, 0)
        largest = abs(sums.sum(axis=2)).max() or 1.0
        self._sums = sums / largest
        self._arms = np.add.reduceat(bins, starts) / np.diff(starts, append=len(bins))
        self._heights, self._step = heights, np.ptp(heights) / (len(heights) - 1)
        self._error = math.hypot(noise * len(bins) ** 0.5 / largest, _FLOOR)
        self._lever = float(np.sqrt(np.mean(bins**2)))
        radians = np.radians(geometry.angles)
        circling = np.stack([np.cos(radians), np.sin(radians)], axis=1)
        still = 1 - circling @ np.linalg.lstsq(circling, np.ones(len(radians)))[0]
        self._still = still / max(float(np.linalg.norm(still)), 1e-6)

    def disagree(self) -> bool:
        """Tell whether the rows, as they are, are further from agreeing than noise explains."""
        misfit, slope = self._misfit(self._sums, self._live)[0], 1e-3
        shear = slope * self._arms * np.gradient(self._sums, self._step, axis=0)
        lever = self._misfit(self._sums - shear, self._live, slope)[0].values - misfit.values
        leans = (lever @ misfit.values) ** 2 > 9 * (lever @ lever)
        return leans or misfit.excess > SIGMAS * math.sqrt(2 * misfit.spare) + 0.3 * misfit.spare

    def align(self, wanted: Wanted) -> tuple[Array, float]:
        """Return each view's rise and the tilt in degrees. What is not clearly needed is 0."""
        names, forced = wanted
        count, views = self._sums.shape[:2]
        rises, slope = self._fit("shifts" in names, "tilt" in names)
        if not forced:
            reach = abs(rises).max() + abs(slope * self._lever)
            inside = self._inside(reach)

            def excess(rises: Array, slope: float) -> float:
                return self._misfit(self._moved(rises, slope), inside, slope)[0].excess

            left, chance = excess(rises, slope), SIGMAS**2 + 3 * views

            def needed(move: float, left: float, without: float, opposite: float) -> bool:
                # A move evens out the offsets of single rows, but so does the opposite one.
                before = min(without, 1.3 * opposite)
                return move > _LEAST_MOVE and before - left > chance and left < _LEFT * before

            level, upright = self._fit(False, "tilt" in names), self._fit("shifts" in names, False)
            lean = abs(slope) * max(self._lever, count / 4)
            # As many rises as views can fit the noise, which must earn them nothing.
            shifts = needed(rises.std(), max(left, 0), excess(*level), excess(-rises, slope))
            tilt = needed(lean, left, excess(*upright), excess(rises, -slope))
            rises, slope = self._fit(shifts, tilt)
        return rises, math.degrees(math.atan(slope))

    def _fit(self, shifts: bool, tilt: bool) -> tuple[Array, float]:
        """Take Gauss-Newton steps, from blurred rows to sharp ones."""
        rises, slope, blur = np.zeros(self._sums.shape[1]), 0.0, len(self._sums) / 16
        for step in range(12 if shifts or tilt else 0):
            inside = self._inside(abs(rises).max() + abs(slope * self._lever))
            (misfit, more), *nudged = (
                self._misfit(_blurred(self._moved(rises, s), blur / 1.6**step), inside, s, shifts)
                for s in [slope, slope + 1e-3][: 1 + tilt]
            )
            if tilt:
                lever = (nudged[0][0].values - misfit.values) / 1e-3
                slope -= np.clip(lever @ misfit.values / (lever @ lever or 1), -0.05, 0.05)
            rises = rises + np.clip(more - more.mean(), -2 * blur, 2 * blur)
            rises -= rises.mean()
        return rises, float(slope)

    def _inside(self, reach: float) -> Array:
        """Mark the rows that every view has seen, but at least half of all."""
        margin = min(reach, len(self._sums) / 4)
        return np.asarray(self._live & (abs(self._heights) <= self._heights.max() - margin))

    def _moved(self, rises: Array, slope: float) -> Array:
        """Shear the columns, which for totals along a row is as good as turning the view."""
        count = len(self._sums)
        places = (
            np.arange(count)[:, None, None] + (rises[:, None] - slope * self._arms) / self._step
        )
        nearest = np.rint(places)
        off = places - nearest
        shares = (0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2  # which blur all alike
        rows = (np.clip(nearest + by, 0, count - 1).astype(int) for by in (-1, 0, 1))
        moved = sum(
            s * np.take_along_axis(self._sums, r, 0) for s, r in zip(shares, rows, strict=True)
        )
        return np.asarray(moved)

    def _misfit(
        self, sums: Array, inside: Array, slope: float = 0.0, shifts: bool = False
    ) -> tuple[_Misfit, Array]:
        """Return what no gain, background or sideways shift explains, and each view's rise."""
        totals, moments = sums.sum(axis=2), sums @ self._arms
        usual = totals.mean(axis=1)
        columns = [usual, np.ones_like(usual), -np.gradient(usual) * shifts]
        design = np.stack(columns, axis=1)[inside]
        fit = np.linalg.lstsq(design, totals[inside], rcond=1e-6)[0]
        gains = fit[0] if fit[0].min() > 0.3 else np.ones_like(fit[0])
        lean = ((moments / gains - slope * self._heights[:, None] * usual[:, None]) @ self._still)[
            inside
        ] / self._lever
        lean -= design[:, :2] @ np.linalg.lstsq(design[:, :2], lean, rcond=1e-6)[0]
        values = np.concatenate([(totals[inside] - design @ fit).ravel(), lean]) / self._error
        return _Misfit(values, (len(design) - 2) * len(gains)), fit[2] / gains


def _filled(rows: Array) -> Array:
    """Bridge gaps. A view that a row lacks gets the others' mean, which has the right total."""
    if not (lacking := np.isnan(rows).all(axis=2, keepdims=True)).any():
        return bridged(rows)
    rows = fill_gaps(rows)[0]
    mean = rows.sum(axis=1, keepdims=True) / np.maximum((~lacking).sum(axis=1, keepdims=True), 1)
    return np.where(lacking, mean, rows)


def _blurred(sums: Array, rows: float) -> Array:
    """Blur along the axis: at least enough that interpolating leaves the noise as it is."""
    return np.asarray(scipy.ndimage.gaussian_filter1d(sums, max(rows, 0.8), 0, mode="nearest"))
