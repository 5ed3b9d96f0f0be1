"""Compiled passes along digital lines.

In a view, the pixel (line, j) lies on the ray in slot ``j + shifts[line]``. Summing or rescaling a
view is therefore one contiguous loop for each line of the image, with no index table.
"""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import kernel
from ..solvers.steps import Rows, block_steps, exponentiate, rescale


class Group(NamedTuple):
    """The views that cross the image's rows, or those that cross its columns."""

    views: Array
    """In the order of a sweep."""
    shifts: Array
    """(views, lines)."""
    spans: Array
    """The start and stop of the free pixels in each line."""


class Layout(NamedTuple):
    """Where the rows of A lie among the views' slots."""

    starts: Array
    """The first row of each view, and the end of the last."""
    slots: Array
    """The slot of each row."""
    width: int
    """The number of slots in a view."""


@kernel
def forward(image: Array, group: Group, layout: Layout, sums: Array) -> None:
    """Write the group's entries of Ax to `sums`."""
    slots = np.empty(layout.width, image.dtype)
    for k, view in enumerate(group.views):
        slots[:] = 0
        for i in range(len(image)):
            start, stop = group.spans[i, 0], group.spans[i, 1]
            line, total = image[i, start:stop], slots[start + group.shifts[k, i] :]
            for j in range(len(line)):
                total[j] += line[j]
        for row in range(layout.starts[view], layout.starts[view + 1]):
            sums[row] = slots[layout.slots[row]]


@kernel
def add_adjoint(image: Array, group: Group, layout: Layout, values: Array) -> None:
    """Add the group's share of Aᵀy to `image`."""
    slots = np.zeros((len(group.views), layout.width), image.dtype)
    for k, view in enumerate(group.views):
        for row in range(layout.starts[view], layout.starts[view + 1]):
            slots[k, layout.slots[row]] = values[row]
    for i in range(len(image)):
        start, stop = group.spans[i, 0], group.spans[i, 1]
        line = image[i, start:stop]
        for k in range(len(group.views)):
            smear = slots[k, start + group.shifts[k, i] :]
            for j in range(len(line)):
                line[j] += smear[j]


@kernel
def rescale_and_sum(
    image: Array, group: Group, k: int, factors: Array, sums: Array, rows: Rows
) -> None:
    """Apply the `factors` of the view before the k-th, and sum the k-th, in one pass.

    `sums` gets the ray sums in its first row, and under a bound the curvature in its second.
    """
    before, now = group.shifts[max(k - 1, 0)], group.shifts[min(k, len(group.views) - 1)]
    real = image.dtype.type
    zero, floor, upper = real(0), real(rows.floor), real(rows.upper)
    sums[:] = 0
    for i in range(len(image)):
        start, stop = group.spans[i, 0], group.spans[i, 1]
        line, factor = image[i, start:stop], factors[start + before[i] :]
        total, curvature = sums[0, start + now[i] :], sums[1, start + now[i] :]
        if upper == math.inf:
            for j in range(len(line)):
                value = line[j] * factor[j]
                line[j] = value = zero if value < floor else value
                total[j] += value
        else:
            for j in range(len(line)):
                value = rescale(line[j], factor[j], upper)
                line[j] = value = zero if value < floor else value
                total[j] += value
                curvature[j] += value * ((upper - value) / upper)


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
    sums = np.empty((2, layout.width), image.dtype)
    for k, view in enumerate(group.views):
        rescale_and_sum(image, group, k, factors, sums, rows)
        step_view(view, layout, sums, factors, rows)
    rescale_and_sum(image, group, len(group.views), factors, sums, rows)
    return float(sums[0].astype(np.float64).sum())
