"""Compiled filters between a view's slots and its bins.

A view has a run of slots for each phase. The slot m of every phase shares the same few bins, from
``first[m]`` on, so that the sum over phases is contiguous.
"""

from typing import NamedTuple

from .._arguments import Array
from .._compile import kernel, large_kernel, unsigned
from ._line_kernels import Shifts, sum_lines

UNROLL = 4
"""The numbers of phases, and of a slot's bins, are multiples of this."""


class Filters(NamedTuple):
    """The area weights of the slots that fall on the detector."""

    weights: Array
    """(views, phases, reach, slots)."""
    first: Array
    """(views, slots): the first bin, on a detector that is padded by the reach."""
    windows: Array
    """(views, 2): the first of these slots in each run, and their number."""


class Response(NamedTuple):
    """All that a kernel needs for y ← keep·y + gain·(Ax − b) and then Aᵀy, in float32."""

    shifts: Shifts
    filters: Filters
    rays: Array
    """(views, 5, bins): room for Ax, and then y, keep, gain and b."""
    slots: Array
    """(2, views, slots), for the way there and the way back."""
    strips: Array
    """Room for each thread, as is the next."""
    rooms: Array


@large_kernel
def to_bins(slots: Array, filters: Filters, first: int, bins: Array, work: Array) -> None:
    """Overwrite the `bins` of some views, from the `first` on, with what their `slots` hold."""
    run = unsigned(slots.shape[1] // filters.weights.shape[1])
    for v in range(slots.shape[0]):
        weights, starts = filters.weights[first + v], filters.first[first + v]
        low, count = filters.windows[first + v]
        for i in range(bins.shape[1]):
            bins[v, i] = 0
        for r in range(weights.shape[1]):
            for m in range(count):
                work[0, m] = 0
            for p in range(0, weights.shape[0], UNROLL):
                for m in range(count):
                    total = work[0, m]
                    for q in range(UNROLL):
                        total += weights[p + q, r, m] * slots[v, unsigned(p + q) * run + low + m]
                    work[0, m] = total
            for m in range(count):
                bins[v, starts[m] + unsigned(r)] += work[0, m]


@large_kernel
def to_slots(slots: Array, filters: Filters, first: int, bins: Array, work: Array) -> None:
    """Apply the transpose. Slots that miss the detector are left as they are."""
    run = unsigned(slots.shape[1] // filters.weights.shape[1])
    for v in range(slots.shape[0]):
        weights, starts = filters.weights[first + v], filters.first[first + v]
        low, count = filters.windows[first + v]
        for r in range(0, weights.shape[1], UNROLL):
            for q in range(UNROLL):
                for m in range(count):
                    work[q, m] = bins[v, starts[m] + unsigned(r + q)]
            for p in range(weights.shape[0]):
                start = unsigned(p) * run + low
                for m in range(count):
                    total = slots[v, start + m] if r else slots.dtype.type(0)
                    for q in range(UNROLL):
                        total += weights[p, r + q, m] * work[q, m]
                    slots[v, start + m] = total


@kernel
def respond(image: Array, response: Response, thread: int, first: int, last: int) -> None:
    """Take the views `first` to `last` from the `image` to their y, and back to their slots."""
    shifts, filters, rays, slots, strips, rooms = response
    sum_lines(image, shifts, slots[0], strips[thread], first, last)
    for k in range(first, last):
        to_bins(slots[0, k : k + 1], filters, k, rays[k, :1], rooms[thread])
        for i in range(rays.shape[2]):
            missed = rays[k, 0, i] - rays[k, 4, i]
            rays[k, 1, i] = rays[k, 2, i] * rays[k, 1, i] + rays[k, 3, i] * missed
        to_slots(slots[1, k : k + 1], filters, k, rays[k, 1:2], rooms[thread])
