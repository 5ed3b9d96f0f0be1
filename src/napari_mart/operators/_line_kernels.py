"""Compiled passes along digital lines.

In a view, the pixel (line, j) lies on the ray in slot ``j + shifts[line]``. Summing or rescaling a
view is therefore one contiguous loop for each line of the image, with no index table.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import kernel
from ..solvers.steps import Rows, block_steps, exponentiate, held, rescale


class Group(NamedTuple):
    """The views that cross the image's rows, or those that cross its columns."""

    views: Array
    """In the order of a sweep."""
    shifts: Array
    """(views, lines)."""
    spans: Array
    """The start and stop of the free pixels in each line. Unsigned indices need no check."""


class Layout(NamedTuple):
    """Where the rows of A lie among the views' slots."""

    starts: Array
    """The first row of each view, and the end of the last."""
    slots: Array
    """The slot of each row."""
    width: int
    """The number of slots in a view."""


@kernel
def forward(image: Array, group: Group, layout: Layout, top: int, bottom: int) -> Array:
    """Return what the lines `top` to `bottom` add to the group's entries of Ax."""
    sums, slots = np.zeros(len(layout.slots)), np.empty(layout.width, image.dtype)
    for k, view in enumerate(group.views):
        slots[:] = 0
        for i in range(top, bottom):
            shift = np.uint64(group.shifts[k, i])
            for j in range(group.spans[i, 0], group.spans[i, 1]):
                slots[j + shift] += image[i, j]
        for row in range(layout.starts[view], layout.starts[view + 1]):
            sums[row] = slots[layout.slots[row]]
    return sums


@kernel
def add_adjoint(
    image: Array, group: Group, layout: Layout, values: Array, top: int, bottom: int
) -> None:
    """Add the group's share of Aᵀy to the lines `top` to `bottom`."""
    slots = np.zeros((len(group.views), layout.width), image.dtype)
    for k, view in enumerate(group.views):
        for row in range(layout.starts[view], layout.starts[view + 1]):
            slots[k, layout.slots[row]] = values[row]
    for i in range(top, bottom):
        for k in range(len(group.views)):
            shift = np.uint64(group.shifts[k, i])
            for j in range(group.spans[i, 0], group.spans[i, 1]):
                image[i, j] += slots[k, j + shift]


@kernel
def rescale_and_sum(
    image: Array, group: Group, k: int, factors: Array, rows: Rows, top: int, bottom: int
) -> Array:
    """Apply the `factors` of the view before the k-th, and sum the k-th, in one pass.

    Returns the ray sums, and under a bound their curvature, of the lines `top` to `bottom`.
    """
    before, now = group.shifts[max(k - 1, 0)], group.shifts[min(k, len(group.views) - 1)]
    real, spans = image.dtype.type, group.spans
    one, floor, upper = real(1), real(rows.floor), real(rows.upper)
    sums, per_upper = np.zeros((2, len(factors)), image.dtype), one / upper
    for i in range(top, bottom):
        old, new = np.uint64(before[i]), np.uint64(now[i])
        if upper == math.inf:
            for j in range(spans[i, 0], spans[i, 1]):
                value = image[i, j] * factors[j + old]
                image[i, j] = value = held(value, image[i, j], floor)
                sums[0, j + new] += value
        else:
            for j in range(spans[i, 0], spans[i, 1]):
                value = rescale(image[i, j], factors[j + old], upper)
                image[i, j] = value = held(value, image[i, j], floor)
                sums[0, j + new] += value
                sums[1, j + new] += value * (upper - value) * per_upper
    return sums


@kernel
def step_view(view: int, layout: Layout, sums: Array, factors: Array, rows: Rows) -> None:
    """Step the rays of `view`, and set the `factors` that bring the image along."""
    slots = layout.slots[layout.starts[view] : layout.starts[view + 1]]
    steps = np.empty(len(slots))
    curvature = np.empty(len(slots))
    second = 0 if rows.upper == math.inf else 1
    for i, slot in enumerate(slots):
        steps[i], curvature[i] = sums[0, slot], sums[second, slot]
    block_steps(rows, layout.starts[view], steps, curvature, 1.0)
    exponentiate(steps)
    factors[:] = 1
    for i, slot in enumerate(slots):
        factors[slot] = steps[i]


@kernel
def sweep(image: Array, group: Group, layout: Layout, rows: Rows) -> float:
    """Take a MART step on each view of the group, and return the new sum of `image`."""
    factors = np.ones(layout.width, image.dtype)
    for k, view in enumerate(group.views):
        sums = rescale_and_sum(image, group, k, factors, rows, 0, len(image))
        step_view(view, layout, sums, factors, rows)
    sums = rescale_and_sum(image, group, len(group.views), factors, rows, 0, len(image))
    return float(sums[0].sum())
