"""Compiled filters between a view's slots and its bins.

A view has a run of slots for each phase. The slot m of every phase shares the same few bins, from
``first[m]`` on, so that the sum over phases is contiguous.
"""

from typing import NamedTuple

from .._arguments import Array
from .._compile import kernel, unsigned
from ._line_kernels import Shifts, sum_lines
from ._strip_kernels import area_below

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


@kernel
def fill_weights(weights: Array, gaps: Array, phases: Array, sides: Array) -> None:
    """Work out the `weights` of a shadow that starts ``gaps + phases`` into its first bin."""
    for k in range(weights.shape[0]):
        wide, narrow = sides[k, 0], sides[k, 1]
        for p in range(weights.shape[1]):
            for r in range(weights.shape[2]):
                for m in range(weights.shape[3]):
                    edge = r - gaps[k, m] - phases[k, p]
                    below = area_below(max(edge, 0.0), wide, narrow)
                    share = (area_below(max(edge + 1, 0.0), wide, narrow) - below) / (
                        2 * wide * narrow
                    )
                    weights[k, p, r, m] = share if share > 1e-9 else 0.0


@kernel
def to_bins(slots: Array, filters: Filters, k: int, bins: Array, work: Array) -> None:
    """Overwrite the `bins` of the k-th view with what its `slots` hold."""
    weights, low, count = filters.weights, filters.windows[k, 0], filters.windows[k, 1]
    run = unsigned(slots.shape[0] // weights.shape[1])
    for i in range(bins.shape[0]):
        bins[i] = 0
    for r in range(weights.shape[2]):
        for m in range(count):
            work[0, m] = 0
        for p in range(0, weights.shape[1], UNROLL):
            for m in range(count):
                total = work[0, m]
                for q in range(UNROLL):
                    total += weights[k, p + q, r, m] * slots[unsigned(p + q) * run + low + m]
                work[0, m] = total
        for m in range(count):
            bins[filters.first[k, m] + unsigned(r)] += work[0, m]


@kernel
def to_slots(slots: Array, filters: Filters, k: int, bins: Array, work: Array) -> None:
    """Apply the transpose. Slots that miss the detector are left as they are."""
    weights, low, count = filters.weights, filters.windows[k, 0], filters.windows[k, 1]
    run = unsigned(slots.shape[0] // weights.shape[1])
    for r in range(0, weights.shape[2], UNROLL):
        for q in range(UNROLL):
            for m in range(count):
                work[q, m] = bins[filters.first[k, m] + unsigned(r + q)]
        for p in range(weights.shape[1]):
            start = unsigned(p) * run + low
            for m in range(count):
                total = slots[start + m] if r else slots.dtype.type(0)
                for q in range(UNROLL):
                    total += weights[k, p, r + q, m] * work[q, m]
                slots[start + m] = total


@kernel
def respond(image: Array, response: Response, thread: int, first: int, last: int) -> None:
    """Take the views `first` to `last` from the `image` to their y, and back to their slots."""
    shifts, filters, rays, slots, strips, rooms = response
    sum_lines(image, shifts, slots[0], strips[thread], first, last)
    for k in range(first, last):
        to_bins(slots[0, k], filters, k, rays[k, 0], rooms[thread])
        for i in range(rays.shape[2]):
            missed = rays[k, 0, i] - rays[k, 4, i]
            rays[k, 1, i] = rays[k, 2, i] * rays[k, 1, i] + rays[k, 3, i] * missed
        to_slots(slots[1, k], filters, k, rays[k, 1], rooms[thread])
