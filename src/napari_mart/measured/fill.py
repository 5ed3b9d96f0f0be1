"""Notice and leave out the constant with which alignment fills the edges of shifted views.

Fill is a run of one exact value at an end of a row. So is the empty space around an object that was
simulated or masked, but that meets a rising flank, and leaves every view with the same total.
"""

import numpy as np

from .._arguments import Array
from .bins import median
from .profiles import SIGMAS

FILL = "the constant with which alignment has filled the views' edges"

_BESIDE = 9  # bins next to a run that show what it meets
_FEWEST_VIEWS = 3  # a box has upright flanks in two
_STEADY = 0.12  # by which beam hardening or a fan can spread the totals of a whole object


def has_fill(slices: Array) -> bool:
    """Tell whether a sample of (slices, views, bins) comes from a series with filled edges."""
    _, n_views, n_bins = slices.shape
    if n_bins < 3 * _BESIDE:
        return False
    ends = slices[..., :: n_bins - 1]
    if not (ends == slices[..., 1 :: n_bins - 3]).any():
        return False
    lengths = _runs(slices)
    if not (runs := (lengths > 1) & (lengths <= n_bins - _BESIDE)).any():
        return False
    with np.errstate(invalid="ignore"):
        totals = np.nansum(slices - ends[..., :1].astype(np.float64), axis=(0, 2))
        change, size = totals.max() - totals.min(), abs(totals).max()
    # Runs on both sides may be an outline, unless they stay in place while the object turns.
    margins = lengths.min(axis=1)
    frame = n_views > 4 and (margins == margins[:, :1]).all()
    outline = not frame and (ends[..., 0] == ends[..., 1])[runs.any(axis=0)].mean() > 2 / 3
    if outline and (change <= 0.01 * size or margins.sum(axis=0).max() > n_bins / 3):
        return False

    rows = np.stack([slices, slices[..., ::-1]])[runs].astype(np.float64)
    beside = np.take_along_axis(rows, lengths[runs][:, None] + np.arange(_BESIDE), axis=1)
    known = np.isfinite(beside + rows[:, :1]).all(axis=1)
    if len(np.unique(np.nonzero(runs)[2][known])) < _FEWEST_VIEWS:
        return False
    beside, rows = beside[known] - rows[known, :1], rows[known]
    noise = median(abs(np.diff(beside[:, 1:], 2))) / 1.65
    steady = change <= _STEADY * size + SIGMAS * noise * slices[:, 0].size ** 0.5
    if steady and not _is_measured(beside):
        return False
    # Shifts send the run from end to end at random, and an object that turns does so slowly.
    lone = (margins > 1)[:, (margins > 1).sum(axis=0) == 1]
    likely = np.count_nonzero(np.diff(lone[0])) > 3 or (frame and not steady)
    cliff = _meet_a_cliff(beside, noise, likely=bool(likely), wary=outline and steady)
    return cliff or _interrupt_noise(beside, rows)


def without_fill(data: Array) -> Array:
    """Return rows with NaN for the run at either end, and for the bin that may be blended with it.

    Fill that is one bin wide cannot be told from data, so each end loses at least two bins.
    """
    left, right = (np.where(length, length + 1, 0)[..., None] for length in _runs(data))
    bins = np.arange(data.shape[-1])
    return np.where((bins < left) | (bins[::-1] < right), np.nan, data)


def _runs(data: Array) -> Array:
    """Count the equal bins at the left and the right end of each row: none if it ends in NaN."""
    differs = np.array([data != data[..., :1], (data != data[..., -1:])[..., ::-1]])
    return np.asarray(np.where(differs.any(axis=-1), differs.argmax(axis=-1), data.shape[-1]))


def _is_measured(beside: Array) -> bool:
    """Whether the data bends to and fro by more than rounding, as noise makes it."""
    bends = np.diff(beside, 2) / abs(beside).max()
    return bool(np.mean(bends[:, 1:] * bends[:, :-1] < -1e-10) > 0.2)


def _meet_a_cliff(beside: Array, noise: float, *, likely: bool, wary: bool) -> bool:
    """Whether the data next to the runs is at once on another level, where a flank would rise.

    How level it must be depends on what else speaks for fill, or against it.
    """
    beside = beside * np.sign(beside.sum(axis=1, keepdims=True))
    steps, usual = abs(np.diff(beside)), np.median(beside, axis=0)
    height, doubt = usual[1], 3 * noise / len(beside) ** 0.5
    coarse = np.mean(steps == 0) > 0.2 and _is_measured(beside)  # which makes cliffs by chance
    if height <= max(2.5 * noise, 4 * steps[steps > 0].min() if coarse else 0):
        return False
    # An outline cuts through its first bin. So does a shift, unless it is by whole bins.
    whole = np.mean(steps[:, 0] < 0.1 * beside[:, 1] + min(2.5 * noise, 0.15 * height)) > 0.75
    if whole and not wary and np.ptp(usual[:3]) < 0.2 * height:
        return True
    if likely and not wary:
        falls = usual[1:].min() < 0.8 * height - doubt  # as it does inside a shell
        return bool(np.ptp(usual[1:4]) < 0.25 * height + doubt and not falls)
    return bool(np.ptp(usual[1:]) < 0.06 * height)


def _interrupt_noise(beside: Array, rows: Array) -> bool:
    """Whether most runs lie amid the values of noisy data, as a mean does.

    Zero is left alone, since it pads empty space rightly, and so are the ends of a clipped range.
    """
    steps, value = np.diff(beside), rows[:, 0]
    zigzags = (steps[:, 1:] * steps[:, :-1] < 0).sum(axis=1)
    if np.mean(steps == 0) > 0.2 or zigzags.mean() < 2.5:  # coarse steps make runs by chance
        return False
    amid = (np.nanmin(rows, axis=1) < value) & (value < np.nanmax(rows, axis=1))
    return bool(np.mean(amid & (value != 0) & (rows[:, 2] == value)) > 0.6)
