"""Compiled passes for the area-weighted model, which work out each weight as they need it.

A square pixel's shadow on the detector is a trapezoid. Its area within a bin is the weight.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import inlined, kernel
from ..solvers.elementary import exp
from ..solvers.steps import Rows, block_steps, rescale


class Beam(NamedTuple):
    """A rotating beam, with lengths in pixels."""

    cos: Array
    sin: Array
    n_bins: int
    center: float
    zoom: float
    """Bins per pixel, at the axis."""
    divergence: float
    """One over the distance to the source; 0 for parallel rays."""
    left: float
    """x of the first column."""
    top: float
    """y of the first row."""
    gain: float
    """What a pixel of value 1 at the axis adds to a view."""


class Shadows(NamedTuple):
    """Room for the shadows of one row of pixels."""

    first: Array
    """The first bin that each pixel may touch, on a detector padded by len(weights) each side."""
    weights: Array
    """(bins a pixel can touch, pixels), in multiples of the gain."""
    trapezoids: Array
    """The offset from the first bin, the wide and the narrow side's shadow, and the area."""


@inlined
def share_below(position: float, wide: float, narrow: float) -> float:
    """Return the share of a trapezoid, the convolution of two boxes, within `position` of its end."""
    rise, fall = min(max(position, 0.0), narrow), min(max(position - wide, 0.0), narrow)
    flat = min(max(position, narrow), wide + narrow) - narrow
    return ((rise - fall) * (rise + fall) + 2 * narrow * flat) / (2 * narrow * wide)


@kernel
def room(width: int, reach: int) -> Shadows:
    """Allocate `Shadows` for rows of `width` pixels that touch up to `reach` bins."""
    return Shadows(np.empty(width, np.uint32), np.empty((reach, width)), np.empty((5, width)))


@kernel
def cast(beam: Beam, view: int, row: int, start: int, count: int, shadows: Shadows) -> None:
    """Fill `shadows` for `count` pixels of `row`, from column `start` on."""
    cos, sin, y, reach = beam.cos[view], beam.sin[view], beam.top - row, len(shadows.weights)
    first, trapezoids = shadows.first, shadows.trapezoids
    offset, wide, narrow, area, below = (
        trapezoids[0],
        trapezoids[1],
        trapezoids[2],
        trapezoids[3],
        trapezoids[4],
    )
    for j in range(count):
        x = beam.left + start + np.int32(j)
        growth = 1 / (1 + (y * cos - x * sin) * beam.divergence)
        position = (x * cos + y * sin) * growth
        tilt = position * beam.divergence
        by_x, by_y = abs(cos + tilt * sin) * growth, abs(sin - tilt * cos) * growth
        wide[j], narrow[j] = beam.zoom * max(by_x, by_y), max(beam.zoom * min(by_x, by_y), 1e-12)
        area[j] = growth * math.sqrt(1 + tilt * tilt)
        end = beam.center + 0.5 + beam.zoom * (position - (by_x + by_y) / 2)
        offset[j], below[j] = end - np.floor(end), 0.0
        first[j] = np.int32(min(max(np.floor(end) + reach, 0.0), beam.n_bins + reach))
    for k in range(reach):
        weights = shadows.weights[k]
        for j in range(count):
            share = share_below(k + 1 - offset[j], wide[j], narrow[j])
            weights[j] = area[j] * (share - below[j]) if share - below[j] > 1e-9 else 0.0
            below[j] = share


@kernel
def scatter(shadows: Shadows, line: Array, power: int, bins: Array) -> None:
    """Add the pixels of `line` to `bins`, which has a row for each row of weights."""
    first = shadows.first
    for k in range(len(shadows.weights)):
        weights, out = shadows.weights[k], bins[k, k:]
        for j in range(len(line)):
            out[first[j]] += line[j] * weights[j] * (weights[j] if power == 2 else 1.0)


@kernel
def gather(shadows: Shadows, bins: Array, line: Array) -> None:
    """Add to each pixel of `line` the weighted sum of its `bins`."""
    first = shadows.first
    for k in range(len(shadows.weights)):
        weights, values = shadows.weights[k], bins[k:]
        for j in range(len(line)):
            line[j] += weights[j] * values[first[j]]


@kernel
def forward(image: Array, beam: Beam, spans: Array, reach: int, power: int) -> Array:
    """Return the (views, bins) sums of `image` by the weights, or by their squares."""
    shadows, sinogram = room(image.shape[1], reach), np.empty((len(beam.cos), beam.n_bins))
    for view in range(len(beam.cos)):
        bins = np.zeros((reach, beam.n_bins + 2 * reach))
        for row in range(len(image)):
            start, stop = spans[row, 0], spans[row, 1]
            cast(beam, view, row, start, stop - start, shadows)
            scatter(shadows, image[row, start:stop], power, bins)
        sinogram[view] = bins.sum(axis=0)[reach:-reach] * beam.gain**power
    return sinogram


@kernel
def add_adjoint(image: Array, beam: Beam, spans: Array, reach: int, sinogram: Array) -> None:
    """Add the back-projection of `sinogram` to `image`."""
    shadows, bins = room(image.shape[1], reach), np.zeros(beam.n_bins + 2 * reach)
    for view in range(len(beam.cos)):
        bins[reach:-reach] = sinogram[view] * beam.gain
        for row in range(len(image)):
            start, stop = spans[row, 0], spans[row, 1]
            cast(beam, view, row, start, stop - start, shadows)
            gather(shadows, bins, image[row, start:stop])


@kernel
def sweep(
    image: Array,
    beam: Beam,
    spans: Array,
    reach: int,
    order: Array,
    starts: Array,
    slots: Array,
    peak: float,
    rows: Rows,
) -> float:
    """Take a MART step on each view in `order`, all its rays at once, and return Σx."""
    shadows, scratch = room(image.shape[1], reach), np.empty(image.shape[1])
    bounded = rows.upper < math.inf
    for view in order:
        bins = np.zeros((2, reach, beam.n_bins + 2 * reach))
        for row in range(len(image)):
            start, stop = spans[row, 0], spans[row, 1]
            line = image[row, start:stop]
            cast(beam, view, row, start, stop - start, shadows)
            scatter(shadows, line, 1, bins[0])
            if bounded:
                scatter(shadows, line * (1 - line / rows.upper), 1, bins[1])
        live = slots[starts[view] : starts[view + 1]] + reach
        steps = bins[0].sum(axis=0)[live] * beam.gain
        curvature = bins[1].sum(axis=0)[live] * beam.gain if bounded else steps.copy()
        block_steps(rows, starts[view], steps, curvature, peak * beam.gain)
        padded = np.zeros(beam.n_bins + 2 * reach)
        padded[live] = steps / peak
        for row in range(len(image)):
            start, stop = spans[row, 0], spans[row, 1]
            line, exponent = image[row, start:stop], scratch[: stop - start]
            exponent[:] = 0
            cast(beam, view, row, start, stop - start, shadows)
            gather(shadows, padded, exponent)
            for j in range(len(line)):
                factor = exp(exponent[j])
                value = rescale(line[j], factor, rows.upper) if bounded else line[j] * factor
                line[j] = 0 if value < rows.floor else value
    return float(image.sum())
