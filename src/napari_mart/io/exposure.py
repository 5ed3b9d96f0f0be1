"""Tell counts from line integrals, and turn the first into the second."""

import dataclasses
from typing import Any

import numpy as np

from .._arguments import Array
from .._errors import warn
from .fields import mean_frame, median
from .frames import Frames

KINDS = ("counts", "transmission", "line-integrals")

_MARGIN = 0.04  # of the detector's width, on each side


@dataclasses.dataclass(frozen=True)
class Levels:
    """Typical values in a sample of a file, which is the same whatever is read later."""

    ends: tuple[float, float]  # at the left and right ends of the detector
    edge: float  # at both together
    slope: float  # how much they change over the width of an end
    lowest: float
    highest: float
    whole: bool  # whether all are whole numbers
    edge_error: float  # the standard error of `edge`
    end_error: float  # that of one end of one row

    @classmethod
    def of(cls, sample: Array) -> "Levels":
        """Measure a sample of shape (views, rows, bins)."""
        width, sample = _margin(sample), np.where(np.isfinite(sample), sample, np.nan)
        inwards = _inwards(sample)
        left, right = inwards[..., :width]
        # An object may come close to the ends, so one that is level within itself will do.
        slope = min(_step(inwards, step) * width / step for step in (width, max(1, width // 2)))
        # A median of three hides single hot or dead pixels.
        smooth = median(np.stack([np.roll(sample, shift, -1) for shift in (-1, 0, 1)], -1))
        smooth = smooth.reshape(len(sample), -1)
        # Second differences ignore a slope. The median of their size is 1.65 σ.
        bends = np.abs(np.diff(inwards[..., : width + 2], 2))
        noise = np.nan_to_num(median(bends.ravel())) / 1.65
        return cls(
            ends=(float(median(left.ravel())), float(median(right.ravel()))),
            edge=float(median(np.ravel([left, right]))),
            slope=slope,
            lowest=float(median(np.fmin.reduce(smooth, axis=1))),
            highest=float(median(np.fmax.reduce(smooth, axis=1))),
            whole=not np.any(sample % 1 > 0),
            edge_error=float(1.25 * noise / np.sqrt(2 * left.size)),
            end_error=float(1.25 * noise / np.sqrt(width)),
        )

    @property
    def edges_are_level(self) -> bool:
        """Whether the ends look like open beam, and not like the flanks of an object."""
        return self.slope <= 0.03 * (self.highest - self.lowest) + 5 * self.edge_error

    @property
    def could_be_counts(self) -> bool:
        """Whether these may be the counts behind an object that covers the whole detector."""
        # Level edges that are far below the peak are the background of an emitting object.
        covered = self.lowest > (0.25 if self.edges_are_level else 0.02) * self.highest
        return covered and (self.whole or self.highest > 100)


def guess_kind(levels: Levels) -> str:
    """Return what a file without flats holds: an object darkens counts, and raises integrals."""
    dip, rise = levels.edge - levels.lowest, levels.highest - levels.edge
    if not (levels.edge > 0 and levels.lowest > -0.2 * levels.edge):
        return "line-integrals"
    if dip > 1.5 * rise:
        return "transmission" if levels.edge < 1.5 else "counts"
    if rise < 1.5 * dip and levels.edge > rise:
        doubt = (
            f"The edges of the views ({levels.edge:.4g}) are neither their darkest part "
            f"({levels.lowest:.4g}) nor their brightest ({levels.highest:.4g})"
        )
    elif levels.could_be_counts:
        doubt = (
            f"The views read from {levels.lowest:.4g} to {levels.highest:.4g}, like counts, but "
            "their edges show neither open beam nor empty space"
        )
    else:
        return "line-integrals"
    warn(
        f"{doubt}, so it is unclear what the file holds. It was taken as line integrals. Say "
        "which with kind='counts', 'transmission' or 'line-integrals', and for counts "
        "give flats= a file or the level of the open beam."
    )
    return "line-integrals"


def find_open_beam(kind: str, levels: Levels) -> Levels | None:
    """Return `levels` if the open beam is to be taken from the edges, or None if it is 1."""
    if kind == "transmission" and (abs(levels.edge - 1) < 0.005 or not levels.edges_are_level):
        return None
    if not levels.edges_are_level:
        warn(
            "There are no flats, and the object seems to reach the edges of the detector, where "
            f"the open beam was taken to be {levels.edge:.4g}. Give flats= a file, or "
            "the counts of the open beam."
        )
    return levels


@dataclasses.dataclass(frozen=True)
class Exposure:
    """How to turn a file's counts or transmission into line integrals."""

    flats: Frames | None
    darks: Frames | None
    open_beam: Levels | None

    def fields(self, rows: Array, columns: Array) -> tuple[Array | None, Array | None]:
        """Return the mean flat less the mean dark, and the mean dark."""
        flat, dark = (mean_frame(frames, rows, columns) for frames in (self.flats, self.darks))
        return (flat if flat is None or dark is None else flat - dark), dark

    def attenuation(self, block: Array, flat: Array | None, dark: Array | None) -> Array:
        """Apply the Beer-Lambert law, with NaN wherever nothing was counted."""
        signal = block if dark is None else block - dark
        if flat is None:
            flat = np.ones(1) if self.open_beam is None else _open_beam(signal, self.open_beam)
        else:  # a row that lacks the detector's own pattern was filled in, not measured
            signal = np.where(_is_constant(block) & ~_is_constant(flat), np.nan, signal)
        with np.errstate(all="ignore"):
            return np.where((signal > 0) & (flat > 0), np.log(flat / signal), np.nan)


def stored_offset(dtype: np.dtype[Any], levels: Levels, *, counts: bool) -> float:
    """Return what was added to unsigned values to fit them into a signed `dtype`, if anything.

    If they may be `counts`, those are never negative. Line integrals are about 0 beside an object.
    """
    if dtype.kind != "i" or dtype.itemsize > 2 or not levels.lowest < 0:
        return 0
    least = np.iinfo(dtype).min
    dip, rise = levels.edge - levels.lowest, levels.highest - levels.edge
    shadowed = dip > 1.5 * rise and dip > -least / 50
    # Once a dark has been subtracted, noise takes counts a little below 0 too.
    far_below = levels.lowest < -0.2 * levels.edge and abs(levels.edge) > 0.05 * dip
    return float(least) if (counts and shadowed and far_below) or levels.edge < least / 2 else 0


def edge_background(block: Array) -> Array:
    """Return, for each row, the straight line through the levels at its two ends."""
    left, right = (median(end)[..., None] for end in _ends(block))
    left, right = np.where(np.isnan(left), right, left), np.where(np.isnan(right), left, right)
    n_bins, width = block.shape[-1], _margin(block)
    along = (np.arange(n_bins) - (width - 1) / 2) / max(n_bins - width, 1)
    return np.asarray(np.nan_to_num(left + (right - left) * along))


def _open_beam(signal: Array, levels: Levels) -> Array:
    """Follow the beam's strength from row to row and view to view.

    It has changed only as far as both ends say so, since one alone may be in a shadow, and beyond
    their noise, which would otherwise become an offset of the whole row.
    """
    changes = [
        median(end) / usual if usual > 0 else np.full(signal.shape[:-1], np.nan)
        for end, usual in zip(_ends(signal), levels.ends, strict=True)
    ]
    change = median(np.stack([*changes, np.ones(signal.shape[:-1])], axis=-1)) - 1
    beam = np.fmax(*levels.ends)
    with np.errstate(all="ignore"):
        change *= np.fmax(1 - (1.5 * levels.end_error / (beam * change)) ** 2, 0)
    return np.asarray(beam * (1 + change[..., None]))


def _is_constant(rows: Array) -> Array:
    return np.asarray((rows == rows[..., :1]).all(axis=-1, keepdims=True))


def _step(inwards: Array, width: int) -> float:
    """Return how much the outer `width` bins of both ends differ from the next as many."""
    outer, inner = (median(inwards[..., start : start + width].ravel()) for start in (0, width))
    return float(abs(outer - inner))


def _margin(block: Array) -> int:
    return max(1, round(_MARGIN * block.shape[-1]))


def _ends(block: Array) -> Array:
    """Return the outermost bins that were measured, at the left and at the right."""
    return _inwards(block, _margin(block))


def _inwards(block: Array, count: int | None = None) -> Array:
    """Return the first `count` bins of each row from either end, starting at its first finite."""
    steps, last = np.arange(count or block.shape[-1]), block.shape[-1] - 1
    return np.stack(
        [
            np.take_along_axis(
                rows, np.minimum(np.isfinite(rows).argmax(-1)[..., None] + steps, last), -1
            )
            for rows in (block, block[..., ::-1])
        ]
    )
