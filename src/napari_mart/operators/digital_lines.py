"""The zero-one model: a ray takes one pixel from each row, or from each column if it is flatter.

Rays therefore lie max(|cos θ|, |sin θ|) pixels apart, and all hold equally many pixels per unit
of length. Giving each pixel to the bin under its centre would not, and streaks badly near 45°.
"""

import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.operator import RayOperator, aligned_empty
from ..solvers.steps import Rows
from . import _line_kernels as kernels
from ._line_kernels import Group, Layout
from ._transpose import transpose, transpose_in_place
from .beam import Beam
from .rays import Rays
from .scanlines import in_bands, spans, sweep_order

_PIXELS_PER_THREAD = 2**20  # on fewer, handing over the work takes longer than doing it


class DigitalLines(RayOperator):
    """The zero-one matrix, applied without building it.

    A sweep takes the views that cross rows first, and then the others on the transposed image.
    """

    def __init__(self, by_rows: Group, by_columns: Group, layout: Layout, threads: int = 1) -> None:
        self._by_rows, self._by_columns, self._layout = by_rows, by_columns, layout
        self._image_shape = len(by_rows.spans), len(by_columns.spans)
        self.shape = len(layout.slots), len(by_rows.spans) * len(by_columns.spans)
        self._threads = max(min(threads, self.shape[1] // _PIXELS_PER_THREAD), 1)

    def forward(self, x: Array) -> Array:
        image, sums = np.ascontiguousarray(x).reshape(self._image_shape), np.zeros(self.shape[0])
        for group, lines in ((self._by_rows, image), (self._by_columns, self._transposed(image))):
            for part in self._run(kernels.forward, lines, group, self._layout):
                sums += part
        return sums

    def adjoint(self, y: Array, dtype: Any = np.float64) -> Array:
        turned = aligned_empty(self._image_shape[::-1], dtype)
        turned.fill(0)
        self._run(kernels.add_adjoint, turned, self._by_columns, self._layout, y)
        image = self._turn(turned)
        self._run(kernels.add_adjoint, image, self._by_rows, self._layout, y)
        return image.ravel()

    def diagonal(self, x: Array) -> Array:
        return self.forward(x)

    def sweep(self, x: Array, rows: Rows) -> float:
        image = x.reshape(self._image_shape)
        if len(self._by_rows.views):
            total = self._sweep_group(image, self._by_rows, rows)
        if len(self._by_columns.views):
            turned = self._turn(image)
            total = self._sweep_group(turned, self._by_columns, rows)
            self._turn(turned, image)
        return total

    def _sweep_group(self, image: Array, group: Group, rows: Rows) -> float:
        if self._threads == 1:
            return kernels.sweep(image, group, self._layout, rows)
        factors = np.ones(self._layout.width, image.dtype)
        for k in range(len(group.views) + 1):
            sums = np.sum(
                self._run(kernels.rescale_and_sum, image, group, k, factors, rows), axis=0
            )
            if k < len(group.views):
                kernels.step_view(group.views[k], self._layout, sums, factors, rows)
        return float(sums[0].sum())

    def _turn(self, image: Array, target: Array | None = None) -> Array:
        """Transpose `image`, which may be overwritten."""
        if self._threads == 1 and image.shape[0] == image.shape[1]:
            transpose_in_place(image)
            return image
        return self._transposed(image, target)

    def _transposed(self, image: Array, target: Array | None = None) -> Array:
        turned = aligned_empty(image.shape[::-1], image.dtype) if target is None else target
        in_bands(functools.partial(transpose, image, turned), len(turned), self._threads)
        return turned

    def _run(self, kernel: Callable[..., Any], image: Array, *rest: Any) -> list[Any]:
        return in_bands(functools.partial(kernel, image, *rest), len(image), self._threads)

    def threaded(self, threads: int) -> Self:
        return type(self)(self._by_rows, self._by_columns, self._layout, threads)

    def select(self, keep: Array) -> Self:
        starts = np.append(0, np.cumsum(keep))[self._layout.starts]
        layout = self._layout._replace(starts=starts, slots=self._layout.slots[keep])
        return type(self)(self._by_rows, self._by_columns, layout, self._threads)

    def matrix(self) -> Any:
        starts, slots, width = self._layout
        pixels = np.arange(self.shape[1]).reshape(self._image_shape)
        blocks = {}
        for group, index in ((self._by_rows, pixels), (self._by_columns, pixels.T)):
            for view, shifts in zip(group.views, group.shifts, strict=True):
                slot = np.arange(index.shape[1]) + shifts[:, None]
                entries = np.ones(index.size), (slot.ravel(), index.ravel())
                every_slot = scipy.sparse.csr_array(entries, shape=(width, index.size))
                blocks[view] = every_slot[slots[starts[view] : starts[view + 1]]]
        return scipy.sparse.vstack([blocks[view] for view in sorted(blocks)], format="csr")


def crosses_rows(beam: Beam) -> Array:
    """Tell which views take one pixel from each row. At 45° they do."""
    return np.asarray(abs(beam.cos) >= abs(beam.sin) - 1e-12)


def trace_digital_lines(beam: Beam, support: Array, overhanging: bool) -> Rays:
    """Lay digital lines over the `support`, in the order of the detector's bins.

    If the support is `overhanging` the detector, a ray that does so too may miss real mass, and is
    left out.
    """
    upright, width = crosses_rows(beam), sum(support.shape)
    # On the detector a pixel lies at along·j + across·line, plus where pixel (0, 0) lies.
    along = np.where(upright, beam.cos, -beam.sin)
    across = np.where(upright, -beam.sin, beam.cos)
    first_slot = beam.left * beam.cos + beam.top * beam.sin
    groups = []
    for chosen, mask in ((upright, support), (~upright, support.T)):
        views = sweep_order(beam, chosen)
        slope = across[views] / along[views]
        # Shifts count from a whole line. From the image's centre, ties at 45° would make the
        # rays jitter at even sizes.
        middle = len(mask) // 2
        shifts = np.floor(np.outer(slope, np.arange(len(mask)) - middle) + 0.5 + 1e-9)
        lowest = shifts.min(axis=1)
        first_slot[views] += along[views] * (lowest + middle * slope)
        groups.append(
            Group(views, (shifts - lowest[:, None]).astype(np.int64), spans(mask).astype(np.uint64))
        )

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
        np.append(0, np.cumsum(measured.sum(axis=1))), slots[measured].astype(np.uint32), width
    )
    resampler = _overlaps(low[measured], high[measured], views, beam)
    return Rays(
        "zero-one", DigitalLines(groups[0], groups[1], layout), resampler, views, support, 1.0
    )


def _overlaps(low: Array, high: Array, views: Array, beam: Beam) -> Any:
    """Return the share of each bin's mass that lies in each ray, so that no mass is lost."""
    reach = int(np.ceil(beam.zoom)) + 1
    bins = np.floor(low) + np.arange(reach)[:, None]
    shares = np.minimum(high, bins + 1) - np.maximum(low, bins)
    shares *= ((shares > 1e-9) & (bins >= 0) & (bins < beam.n_bins)) / beam.gain
    columns = (np.clip(bins, 0, beam.n_bins - 1) + beam.n_bins * views).astype(np.int64)
    entries = shares.T.ravel(), columns.T.ravel(), np.arange(len(low) + 1) * reach
    return scipy.sparse.csr_array(entries, shape=(len(low), beam.n_bins * len(beam.cos)))
