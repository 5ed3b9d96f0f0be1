"""Compiled passes along the lines of an image.

In a view, the pixel (line, j) falls in slot ``j + offsets[line]``. Summing or rescaling a view is
therefore one contiguous loop for each line of the image, with no index table. The lines are rows,
or for the other views columns, which are transposed first.
"""

from typing import NamedTuple

from .._arguments import Array
from .._compile import kernel, large_kernel, signed, unsigned
from ..solvers.elementary import exp
from ..solvers.steps import Rows, held, rescale, step_row
from ._transpose import transpose, transpose_in_place

STRIP = 64
"""How many columns are transposed at a time."""


class Shifts(NamedTuple):
    """Where each line falls in each view. Unsigned indices need no check."""

    views: Array
    """In the order of a sweep, which the kernels count by."""
    groups: Array
    """Where in that order the views across rows start, and those across columns, and the end."""
    offsets: Array
    """(views, lines)."""
    spans: Array
    """(groups, lines, 2): the start and stop of the free pixels in each line."""


class Layout(NamedTuple):
    """Where the rows of A lie among the views' slots, if each row is one slot."""

    starts: Array
    """The first row of each view, and the end of the last."""
    slots: Array
    """The slot of each row."""


class Room(NamedTuple):
    """Where a `sweep` works."""

    factors: Array
    sums: Array
    work: Array
    tile: Array


@large_kernel
def sum_lines(
    image: Array, shifts: Shifts, slots: Array, strip: Array, first: int, last: int
) -> None:
    """Overwrite the `slots` of the views `first` to `last` with their sums of the `image`."""
    for k in range(first, last):
        for slot in range(slots.shape[1]):
            slots[k, slot] = 0
    for group in range(2):
        start, stop = max(first, shifts.groups[group]), min(last, shifts.groups[group + 1])
        count = image.shape[group] if start < stop else 0
        for top in range(0, count, STRIP):
            bottom, lines, base = min(top + STRIP, count), image, 0
            if group == 1:
                transpose(image, 0, top, strip, 0, 0, image.shape[0], bottom - top)
                lines, base = strip, top
            for k in range(start, stop):
                for i in range(top, bottom):
                    offset, line = shifts.offsets[k, i], unsigned(i - base)
                    for j in range(shifts.spans[group, i, 0], shifts.spans[group, i, 1]):
                        slots[k, j + offset] += lines[line, j]


@large_kernel
def smear_lines(
    image: Array, shifts: Shifts, slots: Array, strip: Array, top: int, bottom: int
) -> None:
    """Overwrite the rows `top` to `bottom` with the sum of the `slots` that each pixel falls in."""
    width = image.shape[1]
    for left in range(0, width, STRIP):
        right = min(left + STRIP, width)
        for i in range(left, right):
            for j in range(unsigned(top), unsigned(bottom)):
                strip[i - left, j] = 0
            _smear_line(strip, i - left, shifts, 1, i, slots, top, bottom)
        transpose(strip, 0, top, image, top, left, right - left, bottom - top)
    for i in range(top, bottom):
        _smear_line(image, i, shifts, 0, i, slots, 0, width)


@kernel
def _smear_line(
    lines: Array, line: int, shifts: Shifts, group: int, i: int, slots: Array, start: int, stop: int
) -> None:
    """Add four views at a time, which halves the traffic. The last one fills up with weight 0."""
    start = max(start, signed(shifts.spans[group, i, 0]))
    stop = min(stop, signed(shifts.spans[group, i, 1]))
    last, real, offsets = shifts.groups[group + 1] - 1, lines.dtype.type, shifts.offsets
    for a in range(shifts.groups[group], last + 1, 4):
        b, c, d = min(a + 1, last), min(a + 2, last), min(a + 3, last)
        at_a, at_b, at_c, at_d = offsets[a, i], offsets[b, i], offsets[c, i], offsets[d, i]
        by_b, by_c, by_d = real(b - a), real(c - b), real(d - c)
        for j in range(unsigned(start), unsigned(stop)):
            pair = slots[a, j + at_a] + by_b * slots[b, j + at_b]
            lines[line, j] += pair + (by_c * slots[c, j + at_c] + by_d * slots[d, j + at_d])


@kernel
def rescale_and_sum(
    image: Array, spans: Array, before: Array, now: Array, factors: Array, sums: Array, floor: float
) -> None:
    """Apply the `factors` of the view `before`, and add up the view `now`, in one pass."""
    least = image.dtype.type(floor)
    for i in range(image.shape[0]):
        old, new = before[i], now[i]
        for j in range(spans[i, 0], spans[i, 1]):
            image[i, j] = value = held(image[i, j] * factors[j + old], image[i, j], least)
            sums[0, j + new] += value


@kernel
def rescale_and_sum_bounded(
    image: Array,
    spans: Array,
    before: Array,
    now: Array,
    factors: Array,
    sums: Array,
    floor: float,
    bound: float,
) -> None:
    """Do the same under a `bound`, and add up the curvature too."""
    real = image.dtype.type
    least, upper, per_upper = real(floor), real(bound), real(1 / bound)
    for i in range(image.shape[0]):
        old, new = before[i], now[i]
        for j in range(spans[i, 0], spans[i, 1]):
            value = rescale(image[i, j], factors[j + old], upper)
            image[i, j] = value = held(value, image[i, j], least)
            sums[0, j + new] += value
            sums[1, j + new] += value * (upper - value) * per_upper


@kernel
def step_view(
    view: int, layout: Layout, sums: Array, factors: Array, rows: Rows, work: Array
) -> None:
    """Step the rays of `view`, set the `factors` that bring the image along, and clear the `sums`.

    The rays are gathered in `work` first, so that their steps vectorise.
    """
    first, second = unsigned(layout.starts[view]), sums.shape[0] - 1
    count = unsigned(layout.starts[view + 1]) - first
    for i in range(count):
        slot = layout.slots[first + i]
        work[0, i], work[1, i] = sums[0, slot], sums[second, slot]
    for i in range(count):
        work[0, i] = exp(step_row(rows, first + i, work[0, i], work[1, i], 1.0))
    for slot in range(factors.shape[0]):
        factors[slot], sums[0, slot] = 1, 0
    for i in range(count):
        factors[layout.slots[first + i]] = work[0, i]


@kernel
def sweep(
    image: Array, shifts: Shifts, groups: tuple[int, int], layout: Layout, rows: Rows, room: Room
) -> float:
    """Take a MART step on each view of a range of `groups`, and return the new sum of the `image`.

    For both groups in one call it must be square, since it is transposed after each.
    """
    factors, sums, work, tile = room
    total = 0.0
    for group in range(groups[0], groups[1]):
        first, last = shifts.groups[group], shifts.groups[group + 1] - 1
        for slot in range(factors.shape[0]):
            factors[slot], sums[0, slot] = 1, 0
        for k in range(first, last + 2 * (first <= last)):
            before, now = shifts.offsets[max(k - 1, first)], shifts.offsets[min(k, last)]
            rescale_and_sum(image, shifts.spans[group], before, now, factors, sums, rows.floor)
            if k <= last:
                step_view(shifts.views[k], layout, sums, factors, rows, work)
        if groups[1] - groups[0] == 2:
            transpose_in_place(image, tile)
    for slot in range(factors.shape[0]):
        total += sums[0, slot]
    return total
