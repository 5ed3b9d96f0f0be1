"""Compiled passes between an image and the nodes of one view of a fan."""

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import kernel, unsigned
from ..solvers.steps import Rows
from ._strip_kernels import rescale_line
from .beam import Beam


class Nodes(NamedTuple):
    """Evenly spaced places on the detector, in layers by how much a shadow has grown."""

    per_bin: int
    reach: int  # the most bins that a shadow touches, and how many lie before the first node
    length: int  # of a layer
    layers: int
    least: float  # the growth at which the first layer starts
    per_growth: float  # layers


class View(NamedTuple):
    """One view, and room for where the pixels of one row fall in it."""

    beam: Beam
    nodes: Nodes
    number: int
    spans: Array
    first: Array  # of each pixel's two nodes
    parts: Array  # what each of the two gets, and a spare row


@kernel
def place(view: View, row: int) -> tuple[int, int]:
    """Fill in the nodes of the free pixels in a `row`, and return their start and stop."""
    beam, nodes, number, spans, first, parts = view
    start, stop = spans[row, 0], spans[row, 1]
    real = parts.dtype.type
    zero, one, cos, sin = real(0), real(1), real(beam.cos[number]), real(beam.sin[number])
    left, y, divergence = real(beam.left + start), real(beam.top - row), real(beam.divergence)
    axis, zoom = (
        real((beam.center + 0.5 + nodes.reach) * nodes.per_bin),
        real(beam.zoom * nodes.per_bin),
    )
    last, deepest = real(nodes.length - 2), real(nodes.layers - 1)
    least, per_growth, length = real(nodes.least), real(nodes.per_growth), np.int32(nodes.length)
    for j in range(stop - start):
        x = left + real(np.int32(j))
        growth = one / (one + (y * cos - x * sin) * divergence)
        position = min(max(axis + zoom * (x * cos + y * sin) * growth, zero), last)
        layer, node = min(max((growth - least) * per_growth, zero), deepest), np.floor(position)
        first[j] = np.int32(layer) * length + np.int32(node)
        further = growth * (position - node)
        parts[0, j], parts[1, j] = growth - further, further
    return start, stop


@kernel
def sum_view(image: Array, view: View, sums: Array, squared: bool, top: int, bottom: int) -> None:
    """Add the rows `top` to `bottom` to the nodes' `sums`."""
    first, parts = view.first, view.parts
    for row in range(top, bottom):
        start, stop = place(view, row)
        line = image[row, start:stop]
        for j in range(stop - start):
            value = line[j] * (parts[0, j] + parts[1, j]) if squared else line[j]
            parts[0, j], parts[1, j] = parts[0, j] * value, parts[1, j] * value
        for j in range(stop - start):
            sums[first[j]] += parts[0, j]
            sums[first[j] + unsigned(1)] += parts[1, j]


@kernel
def smear_view(image: Array, view: View, values: Array, top: int, bottom: int) -> None:
    """Add the back-projection of the nodes' `values` to the rows `top` to `bottom`."""
    for row in range(top, bottom):
        start, stop = place(view, row)
        _gather(view, values, image[row, start:stop])


@kernel
def rescale_view(
    image: Array, view: View, values: Array, rows: Rows, top: int, bottom: int
) -> None:
    """Multiply the rows `top` to `bottom` by its exponential."""
    for row in range(top, bottom):
        start, stop = place(view, row)
        exponent = view.parts[2, : stop - start]
        for j in range(stop - start):
            exponent[j] = 0
        _gather(view, values, exponent)
        rescale_line(image[row, start:stop], exponent, rows.upper, rows.floor)


@kernel
def _gather(view: View, values: Array, line: Array) -> None:
    first, parts = view.first, view.parts
    for j in range(line.shape[0]):
        line[j] += values[first[j]] * parts[0, j] + values[first[j] + unsigned(1)] * parts[1, j]
