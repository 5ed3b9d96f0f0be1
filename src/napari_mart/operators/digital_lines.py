"""The zero-one model: a ray takes one pixel from each row, or from each column if it is flatter.

Rays therefore lie max(|cos θ|, |sin θ|) pixels apart, and all hold equally many pixels per unit
of length. Giving each pixel to the bin under its centre would not, and streaks badly near 45°.
"""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.steps import Rows
from . import _line_kernels as kernels
from ._line_kernels import Layout, Room, Shifts
from ._transpose import TILE
from .beam import Beam
from .rays import Rays
from .shifted import ShiftedLines, Slants


class DigitalLines(ShiftedLines):
    """The zero-one matrix, applied without building it. Each ray is one slot."""

    def __init__(self, shifts: Shifts, image_shape: tuple[int, ...], layout: Layout) -> None:
        super().__init__(shifts, sum(image_shape), image_shape, len(layout.slots))
        self._keep(layout)

    def _keep(self, layout: Layout) -> None:
        places = np.repeat(np.argsort(self._shifts.views), np.diff(layout.starts))
        self._layout, self._rows = layout, places * self._width + layout.slots
        self.shape = len(places), self.shape[1]

    def diagonal(self, x: Array) -> Array:
        return self.forward(x)

    def select(self, keep: Array) -> Self:
        chosen, (starts, slots) = copy.copy(self), self._layout
        chosen._keep(Layout(np.append(0, np.cumsum(keep))[starts], slots[keep]))
        return chosen

    def matrix(self) -> Any:
        return self._slot_matrix()[self._rows]

    def _to_rays(self, slots: Array) -> Array:
        return slots.take(self._rows).astype(np.float64)

    def _to_slots(self, y: Array, dtype: Any) -> Array:
        slots = np.zeros((len(self._shifts.views), self._width), dtype)
        slots.put(self._rows, y)
        return slots

    def _step_view(self, k: int, sums: Array, factors: Array, rows: Rows) -> None:
        work = np.empty((2, self._width))
        kernels.step_view(self._shifts.views[k], self._layout, sums, factors, rows, work)

    def sweep(self, x: Array, rows: Rows) -> float:
        # One call keeps the threads of a stack from waiting for each other's turn in Python.
        (height, width), (_, middle, last) = self._image_shape, self._shifts.groups.tolist()
        if height == width and middle < last and self._is_plain(rows):
            return self._sweep_groups(x.reshape(height, width), (0, 2), rows)
        return super().sweep(x, rows)

    def _sweep_group(self, image: Array, group: int, rows: Rows) -> float:
        if self._is_plain(rows):
            return self._sweep_groups(image, (group, group + 1), rows)
        return super()._sweep_group(image, group, rows)

    def _is_plain(self, rows: Rows) -> bool:
        return rows.upper == math.inf and self._sweep_threads == 1

    def _sweep_groups(self, image: Array, groups: tuple[int, int], rows: Rows) -> float:
        slots, tile = np.empty((2, self._width), image.dtype), np.empty((TILE, TILE), image.dtype)
        room = Room(slots[0], slots[1:], np.empty((2, self._width)), tile)
        return kernels.sweep(image, self._shifts, groups, self._layout, rows, room)


def trace_digital_lines(beam: Beam, support: Array, overhanging: bool) -> Rays:
    """Lay digital lines over the `support`, in the order of the detector's bins.

    If the support is `overhanging` the detector, a ray that does so too may miss real mass, and is
    left out.
    """
    slants, width = Slants.of(beam), sum(support.shape)
    # Shifts count from a whole line. From the image's centre, ties at 45° would make the rays
    # jitter at even sizes.
    middle = slants.counts(support.shape) // 2
    lines = slants.lines(support.shape) - middle[:, None]
    offsets = np.floor(slants.slope[:, None] * lines + 0.5 + 1e-9)
    lowest, by_view = offsets.min(axis=1), np.argsort(slants.views)
    first_slot = (slants.origin + slants.along * (lowest + middle * slants.slope))[by_view]
    along = slants.along[by_view]

    slots = np.where(along[:, None] > 0, np.arange(width), np.arange(width)[::-1])
    centres = beam.center + 0.5 + beam.zoom * (first_slot[:, None] + along[:, None] * slots)
    half = beam.zoom * abs(along[:, None]) / 2
    low, high = centres - half, centres + half  # bin k covers k to k + 1
    if overhanging:
        measured = (low > -0.01) & (high < beam.n_bins + 0.01)
    else:
        measured = (high > 1e-9) & (low < beam.n_bins - 1e-9)

    views = np.nonzero(measured)[0]
    layout = Layout(
        np.append(0, np.cumsum(measured.sum(axis=1))), slots[measured].astype(np.uint32)
    )
    operator = DigitalLines(
        slants.shifts(offsets - lowest[:, None], support), support.shape, layout
    )
    resampler = _overlaps(low[measured], high[measured], views, beam)
    return Rays("zero-one", operator, resampler, views, support, 1.0)


def _overlaps(low: Array, high: Array, views: Array, beam: Beam) -> Any:
    """Return the share of each bin's mass that lies in each ray, so that no mass is lost."""
    reach = int(np.ceil(beam.zoom)) + 1
    bins = np.floor(low) + np.arange(reach)[:, None]
    shares = np.minimum(high, bins + 1) - np.maximum(low, bins)
    shares *= ((shares > 1e-9) & (bins >= 0) & (bins < beam.n_bins)) / beam.gain
    columns = (np.clip(bins, 0, beam.n_bins - 1) + beam.n_bins * views).astype(np.int64)
    entries = shares.T.ravel(), columns.T.ravel(), np.arange(len(low) + 1) * reach
    return scipy.sparse.csr_array(entries, shape=(len(low), beam.n_bins * len(beam.cos)))
