"""Flats and darks: which of their frames are of use, and the mean of those."""

import dataclasses

import numpy as np

from .._arguments import Array
from .._errors import listing, warn
from ..measured.profiles import spread
from .formats.stored import Part
from .frames import VIEWS, Frames

_WITNESSES = 5  # flats or darks that each is held against
_BRIGHTER, _WILD = 0.05, 12  # a zinger is both: by this share, and by so many typical deviations
_MOST_INTEGRAL = 20  # which no line integral or transmission exceeds


def without_blanks(
    flats: Frames, darks: Frames | None, rows: Array, columns: Array
) -> Frames | None:
    """Leave out flats with no beam, as when the shutter stayed shut or they were never filled."""
    if flats.axes == (VIEWS,):  # a level that was stated
        return flats
    row = rows[len(rows) // 2 :][:1]
    frames = flats.take(np.arange(flats.shape[VIEWS]), row, columns)
    dark = mean_frame(darks, row, columns)
    levels = np.nan_to_num(frames - (0 if dark is None else dark)).mean(axis=(1, 2))
    if not np.any(frames) and not np.any(mean_frame(flats, rows, columns)):
        warn("The flats are all 0, so they were not used. Give flats= if there are real ones.")
        return None
    blank = levels < 0.1 * levels.max()
    if not blank.any() or blank.all() or flats.axes[0] != VIEWS:
        return flats
    warn(f"The flat(s) {listing(np.flatnonzero(blank))} show no beam, and were left out.")
    return dataclasses.replace(flats, stored=Part(flats.stored, np.flatnonzero(~blank)))


def is_normalised(sample: Array, flats: Frames, rows: Array, columns: Array) -> bool:
    """Tell data that was divided by its `flats` before it was saved beside them."""
    finite = sample[np.isfinite(sample)]
    if not np.any(finite % 1) or (highest := np.quantile(finite, 0.99)) > _MOST_INTEGRAL:
        return False
    return bool(median(flats.take(np.zeros(1, int), rows, columns).ravel()) > 50 * max(highest, 1))


def mean_frame(frames: Frames | None, rows: Array, columns: Array) -> Array | None:
    """Average flats or darks, one frame at a time, without the zingers in any."""
    if frames is None:
        return None
    total, count = np.zeros((2, 1, len(rows), len(columns)))
    usual = frames.take(spread(frames.shape[0], _WITNESSES), rows, columns)
    usual.sort(axis=0)
    usual = usual[(len(usual) - 1) // 2].copy()  # of two the lower, since zingers are bright
    for index in np.arange(frames.shape[0])[:, None]:
        frame = frames.take(index, rows, columns)
        sound = np.isfinite(frame) & ~_zingers(frame[0], usual)
        total += np.where(sound, frame, 0)
        count += sound
    return np.asarray(total / np.where(count, count, np.nan))


def _zingers(frame: Array, usual: Array) -> Array:
    """Find the few pixels of a row that are far brighter than in other frames.

    The median of all frames would do too, but keeps a quarter more of their noise.
    """
    with np.errstate(invalid="ignore"):
        excess = frame - usual
    found: Array = excess > _BRIGHTER * abs(usual)
    rows = np.flatnonzero(found.any(axis=1))
    excess = excess[rows] - median(excess[rows])[:, None]  # the beam may have changed
    # A frame is itself the usual one in some pixels, which say nothing of the noise.
    noise = np.nan_to_num(median(np.where(excess == 0, np.nan, abs(excess))))
    noise = np.where((excess == 0).mean(axis=1) > 0.75, 0, noise)
    wild = found[rows] & (excess > np.maximum(_WILD * noise[:, None], _BRIGHTER * abs(usual[rows])))
    found[rows] = wild & (wild.sum(axis=1, keepdims=True) <= max(4, frame.shape[1] // 20))
    return found


def median(values: Array) -> Array:
    """Return the median of the finite values along the last axis; NaN, silently, if none is."""
    finite = np.isfinite(values)
    if not values.shape[-1]:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(np.where(finite, values, np.nan))
    count = finite.sum(axis=-1, keepdims=True)
    low, high = (np.take_along_axis(ordered, i, -1) for i in ((count - 1) // 2, count // 2))
    return np.asarray((low / 2 + high / 2)[..., 0])
