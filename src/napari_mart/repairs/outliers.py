"""Wild bins and stuck detector pixels.

A spike is only a suspect. A wire or a bead makes one too, but then the other views show it where
their rays cross. A foil or a crack makes one in a single view, but leaves that view's total right.
"""

import itertools
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .._compile import kernel
from ..geometry.rotating import RotatingBeam
from ..measured.bins import bridged, median, typical_signal
from ..measured.profiles import spread

_WIDEST = 3  # bins
_SIGMAS = 7
_NEARBY = 12  # bins on each side, from which the noise at a spike is judged
_BOLD = 0.07  # of the views' peak, and twice that for a run of several bins
_FLOOR = 0.002  # of that peak: the least noise that a spike is held against
_WARY, _LENIENT = 2.0, 0.6  # how many times the bends beside it a spike must clear
_STUCK = 0.4  # of the views: a pixel that fails in so many is not trusted in the others
_WITNESSES = 24  # views that are asked about a spike
_MOST_BINS, _MOST_MASS = 0.04, 0.1  # beyond which spikes are the object, or its noise


class _Spikes(NamedTuple):
    """Runs of bins that stand out from the line through their neighbours."""

    view: Array
    first: Array
    width: Array
    height: Array  # of the run's mean above that line
    base: Array  # the line's own
    bold: Array  # whether it is too large for a detail of the object, even if it comes only once

    def select(self, keep: Array) -> "_Spikes":
        return _Spikes(*(field[keep] for field in self))

    def mask(self, shape: tuple[int, ...]) -> Array:
        marked = np.zeros(shape, bool)
        for step in range(_WIDEST):
            within = step < self.width
            marked[self.view[within], self.first[within] + step] = True
        return marked


def find_outliers(
    views: Array,
    noise: Array,
    geometry: RotatingBeam,
    across: Array | None,
    beside: Array | None,
    found: Array | None,
) -> Array | None:
    """Mark the bins that no object explains, besides any `found` already, or return None.

    The `views` may be known to be shifted `across`. If they are shifted along the axis, they do not
    show the same slice, and the rows `beside` them must tell what is real.
    """
    given = views if found is None else np.where(found, np.nan, views)
    # A detector that is known to make spikes needs less proof of one on the object's edge.
    prone = found is not None and np.count_nonzero(found.sum(axis=0) == 1) >= 2
    views = bridged(given)
    spikes = _spikes(views, noise, median(views.max(axis=1)), _LENIENT if prone else _WARY)
    stuck = _frozen(views, noise) | _blocks(views, noise)
    count, missing = len(views), np.isnan(given)
    if spikes is None:
        return np.tile(stuck, (count, 1)) if (stuck > missing).any() else None
    across = np.zeros(count) if across is None else across
    spikes = spikes.select(~_seen_elsewhere(spikes, views, geometry, across) & ~stuck[spikes.first])
    failures = spikes.mask(views.shape).sum(axis=0)
    lost = (missing[:, 1:-1] > missing[:, :-2] | missing[:, 2:]).sum(axis=0)  # in this pixel alone
    stuck |= (failures > 0) & is_stuck(failures + np.pad(lost, 1), count)
    spikes = spikes.select(~stuck[spikes.first] & spikes.bold)
    if beside is not None:
        near = np.nan_to_num(beside[:, spikes.view]) * np.sign(spikes.height)[:, None]
        bumps = scipy.ndimage.white_tophat(near, (1, 1, 2 * _WIDEST - 1)).max(axis=0)
        shown = bumps[np.arange(len(bumps)), spikes.first + spikes.width // 2]
        spikes = spikes.select(shown < 0.2 * abs(spikes.height))

    masses = np.bincount(spikes.view, spikes.height * spikes.width, count)
    totals = views.sum(axis=1) - masses
    gaps = totals - median(totals)
    scatter = max(1.5 * median(abs(gaps)), np.mean(noise) * views.shape[1] ** 0.5)
    needed = (abs(gaps) > 3 * scatter) & (abs(gaps + masses) < 2 * scatter)
    wild = spikes.select(~needed[spikes.view]).mask(views.shape)
    if wild.mean() > _MOST_BINS or median(masses) > _MOST_MASS * abs(median(totals)):
        wild[:] = False
    return marked if ((marked := wild | stuck) > missing).any() else None


def is_stuck(failures: Array, n_views: int) -> Array:
    """Tell for each pixel whether so many `failures` make it useless in all views."""
    return failures >= max(_STUCK * n_views, 3)


def _spikes(views: Array, noise: Array, peak: float, caution: float) -> _Spikes | None:
    """Find the runs that stand out by far more than the bins beside them leave a straight line."""
    padded = np.concatenate([views[:, 3:0:-1], views, views[:, -2:-5:-1]], axis=1)
    widths, clearances = np.zeros(views.shape, np.int64), np.zeros(views.shape)
    if not _mark(padded, noise, _FLOOR * peak, caution, widths, clearances):
        return None
    steps, bends = abs(np.diff(views)), abs(np.diff(padded[:, 2:-2], 2))
    least = steps.min(where=steps > 0, initial=np.inf) / 2  # sparse counts show no other noise
    # The object's own bends are those that lie beside no run.
    runs = scipy.ndimage.maximum_filter1d(widths > 0, _WIDEST + 2, origin=1)
    own, found = np.where(runs, 0, bends), []
    peak = min(peak, 2 * typical_signal(np.where(runs, 0, views))) or peak
    for view, first in np.argwhere(widths):
        width, clearance = widths[view, first], clearances[view, first]
        if clearance > _SIGMAS * max(0.6 * median(_near(bends[view], first, _NEARBY)), least):
            run = padded[view, first + 2 : first + 4 + width]
            base, busy = (run[0] + run[-1]) / 2, _near(own[view], first, _NEARBY // 2).max()
            height = run[1:-1].mean() - base
            bold = abs(height) > max(_BOLD * min(width, 2) * peak, caution * busy)
            if min(first, views.shape[1] - first - width) < 2:  # where one flank is only a mirror
                bold &= abs(height) > 2 * abs(base)
            found.append((view, first, width, height, base, bold))
    return _Spikes(*map(np.array, zip(*found, strict=True))) if found else None


def _frozen(views: Array, noise: Array) -> Array:
    """Mark the few pixels in a row that read one value in all views, unlike those beside them."""
    frozen = (views == views[0]).all(axis=0) & (len(views) > 2)
    if frozen.any():
        frozen &= ~scipy.ndimage.binary_opening(frozen, np.ones(_WIDEST + 1), border_value=1)
    if not frozen.any():
        return np.asarray(frozen)
    gaps = abs(views - bridged(np.where(frozen, np.nan, views)))
    clear = gaps > _SIGMAS * np.maximum(noise, _FLOOR * median(views.max(axis=1)))
    return np.asarray(clear.mean(axis=0) >= _STUCK)


def _blocks(views: Array, noise: Array) -> Array:
    """Mark the wider runs of pixels that read far too little, or one value, in most views."""
    cliffs = np.zeros(views.shape[1], np.int64)
    _count_cliffs(views, noise, cliffs)
    edges, marked = (
        np.flatnonzero(abs(cliffs) >= max(len(views) / 2, 3)),
        np.zeros(len(cliffs), bool),
    )
    for start, stop in itertools.pairwise(edges):
        inside, rim = views[:, start:stop], np.minimum(views[:, start - 1], views[:, stop])
        dark = cliffs[start] < 0 < cliffs[stop] and median(inside) < median(rim) / 2
        if stop - start < views.shape[1] / 4 and (dark or np.ptp(inside) == 0 < np.ptp(rim)):
            marked[start:stop] = True
    return marked


@kernel
def _count_cliffs(views: Array, noise: Array, cliffs: Array) -> None:
    """Count the views that step up to each bin, less those that step down, with no slope beside."""
    for view in range(views.shape[0]):
        for k in range(2, views.shape[1] - 1):
            step = views[view, k] - views[view, k - 1]
            before, after = (
                views[view, k - 1] - views[view, k - 2],
                views[view, k + 1] - views[view, k],
            )
            if abs(step) > _SIGMAS * noise[view, k] + 2 * max(abs(before), abs(after)):
                cliffs[k] += 1 if step > 0 else -1


def _near(values: Array, place: int, reach: int) -> Array:
    return values[max(place - reach, 0) : place + reach + 1]


@kernel
def _mark(
    padded: Array, noise: Array, floor: float, caution: float, widths: Array, clearances: Array
) -> bool:
    """Note the width of the run that starts at each bin, and by how much it clears its flanks."""
    marked = False
    for view in range(widths.shape[0]):
        for first in range(widths.shape[1]):
            row, start, sigma = padded[view], first + 3, max(noise[view, first], floor)
            before = row[start - 1]
            if abs(before - 2 * row[start] + row[start + 1]) <= _SIGMAS * sigma:
                continue
            for width in range(1, min(_WIDEST, widths.shape[1] - first) + 1):
                stop, low, high = start + width, np.inf, -np.inf
                for value in row[start:stop]:
                    low, high = min(low, value), max(high, value)
                after, left, right = row[stop], np.inf, np.inf
                slope = (after - before) / (width + 1)
                for step in (1, 2):  # one bin of a flank may be a spike too, or this one's mirror
                    left = min(left, abs(row[start - 1 - step] - before + step * slope))
                    right = min(right, abs(row[stop + step] - after - step * slope))
                clearance = max(low - max(before, after), min(before, after) - high)
                clearance -= caution * max(max(left, right) - 2 * sigma, 0.0)
                if clearance > _SIGMAS * sigma:
                    widths[view, first], clearances[view, first], marked = width, clearance, True
    return marked


def _seen_elsewhere(spikes: _Spikes, views: Array, geometry: RotatingBeam, across: Array) -> Array:
    """Tell for each spike whether most other views have one on some point of its ray."""
    asked = spread(len(views), _WITNESSES)
    bumps = {
        sign: scipy.ndimage.maximum_filter1d(
            scipy.ndimage.white_tophat(sign * views[asked], (1, 2 * _WIDEST - 1)), 3
        )
        for sign in (1, -1)
    }
    seen = np.zeros(len(spikes.view), bool)
    for k, (view, first, width, height, base, _) in enumerate(zip(*spikes, strict=True)):
        if height < -base / 2 or not (others := np.flatnonzero(asked != view)).size:
            continue  # no pore takes away half of the path
        places = geometry.crossings(view, first + (width - 1) / 2 - across[view]) + across[:, None]
        places = np.rint(places[asked[others]])
        shown = bumps[np.sign(height)][
            others[:, None], places.clip(0, views.shape[1] - 1).astype(int)
        ]
        seen[k] = np.sort(shown, axis=0)[len(others) // 4].max() > 0.25 * abs(height)
        # A thin wall about the axis has no such point, but shows on the other side as well.
        mirror = round(2 * geometry.center - first - (width - 1) / 2)
        if height > 0 and 0 <= mirror < views.shape[1] and abs(mirror - first) > 2 * _WIDEST:
            seen[k] |= np.sort(bumps[1][:, mirror])[len(asked) // 4] > 0.3 * height
    return seen
