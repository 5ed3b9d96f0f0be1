"""Compiled passes for the area-weighted model, which work out each weight as they need it.

A square pixel's shadow on the detector is a trapezoid. Its area within a bin is the weight.
The kernels compute in the precision of the image.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel
from ..solvers.elementary import exp, exp32
from ..solvers.steps import Rows, held, rescale
from .beam import Beam

UNROLL = 3
"""How many bins of a pixel are handled at a time. A pixel's reach is a multiple of this."""

_COPIES = 4
"""Neighbouring pixels add to different copies of the detector, so that none waits for another."""


class Shadows(NamedTuple):
    """Room for the shadows of one row of pixels."""

    first: Array
    """The first bin of each pixel, in `detector`."""
    weights: Array
    """(reach, pixels), in multiples of the beam's gain."""
    trapezoids: Array
    """Each pixel's distance to its next bin edge, two sides, scale, and area so far."""
    detector: Array
    """Copies of the detector end to end, each padded by the reach on both sides."""


@kernel
def area_below(position: Any, wide: Any, narrow: Any) -> Any:
    """Return the area within `position` ≥ 0 of the end of a trapezoid of area 2·wide·narrow.

    The trapezoid is the convolution of two boxes, the shadows of a pixel's sides.
    """
    rise, fall = min(position, narrow), min(max(position, wide) - wide, narrow)
    flat = min(max(position, narrow), wide + narrow) - narrow
    return (rise - fall) * (rise + fall) + (narrow + narrow) * flat


def shares(edges: Array, by_x: Array, by_y: Array) -> Array:
    """Return the share of each shadow in the bins that start `edges` (shadows, bins) into it.

    `by_x` and `by_y` are the shadows of each pixel's sides.
    """
    weights, sides = np.array(edges, np.float64, order="C"), np.maximum([by_x, by_y], 1e-12)
    _fill_shares(weights, sides.max(axis=0), sides.min(axis=0))
    return weights


@kernel
def _fill_shares(weights: Array, wide: Array, narrow: Array) -> None:
    for i in range(weights.shape[0]):
        for k in range(weights.shape[1]):
            low, high = max(weights[i, k], 0.0), max(weights[i, k] + 1, 0.0)
            area = area_below(high, wide[i], narrow[i]) - area_below(low, wide[i], narrow[i])
            share = area / (2 * wide[i] * narrow[i])
            weights[i, k] = share if share > 1e-9 else 0.0


@allocating_kernel
def room(image: Array, beam: Beam, reach: int) -> Shadows:
    """Allocate `Shadows` for the rows of `image`."""
    width, real = image.shape[1], image.dtype
    detector = np.zeros(_COPIES * (beam.n_bins + 2 * reach), real)
    return Shadows(
        np.empty(width, np.uint32),
        np.empty((reach, width), real),
        np.empty((5, width), real),
        detector,
    )


@kernel
def cast(beam: Beam, view: int, row: int, start: int, stop: int, shadows: Shadows) -> None:
    """Fill `shadows` for the pixels from `start` to `stop` of `row`."""
    first, weights, trapezoids = shadows.first, shadows.weights, shadows.trapezoids
    edge, wide, narrow = trapezoids[0], trapezoids[1], trapezoids[2]
    scale, below = trapezoids[3], trapezoids[4]
    real, reach = weights.dtype.type, len(weights)
    zero, half, one = real(0), real(0.5), real(1)
    cos, sin = real(beam.cos[view]), real(beam.sin[view])
    left, y = real(beam.left + start), real(beam.top - row)
    zoom, divergence = real(beam.zoom), real(beam.divergence)
    axis, last = real(beam.center + 0.5 + reach), real(beam.n_bins + reach)
    if divergence == 0:  # all shadows have one shape
        by_x, by_y = abs(cos) * zoom, abs(sin) * zoom
        most, least = max(by_x, by_y), max(min(by_x, by_y), real(1e-12))
        for j in range(stop - start):
            wide[j], narrow[j], scale[j] = most, least, half / (most * least)
            position = (left + real(np.int32(j))) * cos + y * sin
            below[j] = axis + zoom * position - half * (by_x + by_y)
    else:
        for j in range(stop - start):
            x = left + real(np.int32(j))
            growth = one / (one + (y * cos - x * sin) * divergence)
            position = (x * cos + y * sin) * growth
            tilt = position * divergence
            by_x = abs(cos + tilt * sin) * growth * zoom
            by_y = abs(sin - tilt * cos) * growth * zoom
            wide[j], narrow[j] = max(by_x, by_y), max(min(by_x, by_y), real(1e-12))
            scale[j] = half * growth * math.sqrt(one + tilt * tilt) / (wide[j] * narrow[j])
            below[j] = axis + zoom * position - half * (by_x + by_y)
    for j in range(stop - start):
        whole = np.floor(below[j])
        edge[j] = whole - below[j]
        first[j] = np.int32(min(max(whole, zero), last)) + j % _COPIES * (beam.n_bins + 2 * reach)
    apportion(trapezoids, weights, stop - start)


@kernel
def apportion(trapezoids: Array, weights: Array, count: int) -> None:
    """Share out so many `trapezoids`, laid out as in `Shadows`, among the bins of `weights`."""
    edge, wide, narrow = trapezoids[0], trapezoids[1], trapezoids[2]
    scale, below = trapezoids[3], trapezoids[4]
    real, reach = weights.dtype.type, len(weights)
    zero, speck = real(0), real(max(8 * np.finfo(real).eps, 1e-9))
    for j in range(count):
        below[j] = zero
    for k in range(reach - 1):
        weight, further = weights[k], real(k + 1)
        for j in range(count):
            area = area_below(edge[j] + further, wide[j], narrow[j]) * scale[j]
            weight[j] = area - below[j] if area - below[j] > speck else zero
            below[j] = area
    weight = weights[reach - 1]
    for j in range(count):  # the last bin takes the rest
        rest = (narrow[j] + narrow[j]) * wide[j] * scale[j] - below[j]
        weight[j] = rest if rest > speck else zero


@kernel
def _scatter(shadows: Shadows, line: Array) -> None:
    first, weights, detector = shadows.first, shadows.weights, shadows.detector
    for k in range(0, len(weights), UNROLL):
        bins = detector[k:], detector[k + 1 :], detector[k + 2 :]
        for j in range(len(line)):
            at, value = first[j], line[j]
            for i in range(UNROLL):
                bins[i][at] += value * weights[np.uint64(k + i), j]


@kernel
def _gather(shadows: Shadows, line: Array) -> None:
    first, weights, detector = shadows.first, shadows.weights, shadows.detector
    for k in range(0, len(weights), UNROLL):
        bins = detector[k:], detector[k + 1 :], detector[k + 2 :]
        for j in range(len(line)):
            at, value = first[j], line[j]
            for i in range(UNROLL):
                value += bins[i][at] * weights[np.uint64(k + i), j]
            line[j] = value


@kernel
def _load(shadows: Shadows, bins: Array) -> None:
    """Write `bins` to every copy of the detector."""
    reach = len(shadows.weights)
    for start in range(reach, len(shadows.detector), len(bins) + 2 * reach):
        for i in range(len(bins)):
            shadows.detector[start + i] = bins[i]


@allocating_kernel
def _unload(shadows: Shadows, n_bins: int) -> Array:
    """Add up the copies of the detector."""
    reach, bins = len(shadows.weights), np.zeros(n_bins)
    for start in range(reach, len(shadows.detector), n_bins + 2 * reach):
        for i in range(n_bins):
            bins[i] += shadows.detector[start + i]
    return bins


@allocating_kernel
def sum_view(
    image: Array,
    beam: Beam,
    reach: int,
    spans: Array,
    view: int,
    squared: bool,
    top: int,
    bottom: int,
) -> Array:
    """Return the bins that the rows `top` to `bottom` give, by the weights or by their squares."""
    shadows = room(image, beam, reach)
    for row in range(top, bottom):
        start, stop = spans[row, 0], spans[row, 1]
        cast(beam, view, row, start, stop, shadows)
        if squared:
            for weights in shadows.weights:
                for j in range(stop - start):
                    weights[j] *= weights[j]
        _scatter(shadows, image[row, start:stop])
    return _unload(shadows, beam.n_bins)


@allocating_kernel
def smear_view(
    image: Array,
    beam: Beam,
    reach: int,
    spans: Array,
    view: int,
    bins: Array,
    top: int,
    bottom: int,
) -> None:
    """Add the back-projection of `bins` to the rows `top` to `bottom`."""
    shadows = room(image, beam, reach)
    _load(shadows, bins)
    for row in range(top, bottom):
        start, stop = spans[row, 0], spans[row, 1]
        cast(beam, view, row, start, stop, shadows)
        _gather(shadows, image[row, start:stop])


@allocating_kernel
def rescale_view(
    image: Array,
    beam: Beam,
    reach: int,
    spans: Array,
    view: int,
    bins: Array,
    rows: Rows,
    top: int,
    bottom: int,
) -> None:
    """Multiply the rows `top` to `bottom` by the exponential of the back-projection of `bins`."""
    shadows, scratch = room(image, beam, reach), np.empty(image.shape[1], image.dtype)
    _load(shadows, bins)
    for row in range(top, bottom):
        start, stop = spans[row, 0], spans[row, 1]
        line, exponent = image[row, start:stop], scratch[: stop - start]
        exponent[:] = 0
        cast(beam, view, row, start, stop, shadows)
        _gather(shadows, exponent)
        rescale_line(line, exponent, rows.upper, rows.floor)


@kernel
def rescale_line(line: Array, exponent: Array, upper: float, floor: float) -> None:
    """Multiply a `line` of pixels, or under a bound their odds, by e to the `exponent`."""
    least = line.dtype.type(floor)
    if upper == math.inf and line.itemsize == 4:
        for j in range(len(line)):
            line[j] = held(line[j] * exp32(np.float32(exponent[j])), line[j], least)
    elif upper == math.inf:
        for j in range(len(line)):
            value = line[j] * exp(np.float64(exponent[j]))
            line[j] = held(value, np.float64(line[j]), floor)
    else:
        for j in range(len(line)):
            value = rescale(np.float64(line[j]), exp(np.float64(exponent[j])), upper)
            line[j] = held(value, np.float64(line[j]), floor)
