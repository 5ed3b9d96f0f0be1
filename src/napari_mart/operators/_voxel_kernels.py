"""Compiled passes over a list of voxels, for any camera. They work in the volume's precision."""

import math
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._compile import allocating_kernel, kernel, large_kernel, unsigned
from ._strip_kernels import UNROLL, apportion, rescale_line
from .lens import MOST_SHEAR, Lens

SUM, SQUARES, SMEAR, RESCALE = range(4)
"""The tasks of a pass. The first two fill the bins, and the others change the volume."""

CHUNK = 256  # voxels


class Shadows(NamedTuple):
    """Room for the shadows of a chunk of voxels, which lie along the last axis."""

    places: Array  # slice, row and column
    first: Array  # (lines,) the first pixel in each line across the padded detector
    weights: Array  # (lines, pixels)
    heights: Array  # (lines,) each line's share
    shapes: Array  # where the first line starts, the shear, the gain, and the two sides across
    trapezoids: Array  # for `apportion`


@allocating_kernel
def room(image: Array, lens: Lens, count: int) -> Shadows:
    """Allocate `Shadows` for so many voxels of `image`."""
    real, (pixels, lines) = image.dtype, lens.reach
    return Shadows(
        np.empty((3, count), real),
        np.empty((lines, count), np.uint32),
        np.empty((lines, pixels, count), real),
        np.empty((lines, count), real),
        np.empty((5, count), real),
        np.empty((5, count), real),
    )


@large_kernel
def cast(lens: Lens, shadows: Shadows, count: int) -> None:
    """Fill in the `shadows` of so many voxels, given their places."""
    places, first, weights, heights, shapes, trapezoids = shadows
    real, (pixels, lines) = weights.dtype.type, lens.reach
    zero, half, one, tiny, most = real(0), real(0.5), real(1), real(1e-12), real(MOST_SHEAR)
    (u0, u1, u2, u3), (v0, v1, v2, v3), (w0, w1, w2, w3) = (
        _four(lens.matrix[0], real), _four(lens.matrix[1], real), _four(lens.matrix[2], real),
    )  # fmt: skip
    (ua, ub, uc), (va, vb, vc), (wa, wb, wc), (a, b, c) = (
        _three(lens.edges[0], real), _three(lens.edges[1], real), _three(lens.edges[2], real),
        _three(lens.lengths, real),
    )  # fmt: skip
    swept, stride = real(lens.swept), np.int32(lens.sizes[0] + 2 * pixels)
    last_pixel, last_line = real(lens.sizes[0] + pixels), real(lens.sizes[1] + lines)
    for j in range(count):  # in several loops, since one with many arrays would not vectorise
        z, y, x = places[0, j], places[1, j], places[2, j]
        near = one / (w0 * z + w1 * y + w2 * x + w3)
        places[0, j] = (u0 * z + u1 * y + u2 * x + u3) * near
        places[1, j], places[2, j] = (v0 * z + v1 * y + v2 * x + v3) * near, near
    for j in range(count):
        u, v, near = places[0, j], places[1, j], places[2, j]
        across = (ua - u * wa) * near, (ub - u * wb) * near, (uc - u * wc) * near
        along = (va - v * wa) * near, (vb - v * wb) * near, (vc - v * wc) * near
        ray = (
            a * (across[1] * along[2] - across[2] * along[1]),
            b * (across[2] * along[0] - across[0] * along[2]),
            c * (across[0] * along[1] - across[1] * along[0]),
        )
        shear = min(max(across[0] * along[0] / (along[0] ** 2 + tiny * tiny), -most), most)
        sides = abs(across[1] - shear * along[1]), abs(across[2] - shear * along[2])
        shapes[1, j], shapes[2, j] = shear, math.sqrt(ray[0] ** 2 + ray[1] ** 2 + ray[2] ** 2)
        shapes[3, j], shapes[4, j] = (
            max(sides[0], sides[1], tiny),
            max(min(sides[0], sides[1]), tiny),
        )
    for j in range(count):
        v, near = places[1, j], places[2, j]
        lead = abs(va - v * wa) * near
        sweep = swept * math.sqrt((vb - v * wb) ** 2 + (vc - v * wc) ** 2) * near
        wide, narrow = max(lead, sweep, tiny), max(min(lead, sweep), tiny)
        start = v + half - half * (wide + narrow)
        trapezoids[0, j], places[2, j] = np.floor(start) - start, np.floor(start)
        trapezoids[1, j], trapezoids[2, j], trapezoids[3, j] = wide, narrow, half / (wide * narrow)
    apportion(trapezoids, heights, count)
    for j in range(count):
        wide, narrow = shapes[3, j], shapes[4, j]
        trapezoids[1, j], trapezoids[2, j], trapezoids[3, j] = wide, narrow, half / (wide * narrow)
    for j in range(count):
        centre = places[0, j] + shapes[1, j] * (places[2, j] - places[1, j])
        shapes[0, j] = centre + half + real(pixels) - half * (shapes[3, j] + shapes[4, j])
    for line in range(lines):
        for j in range(count):
            start = shapes[0, j] + real(line) * shapes[1, j]
            top = min(max(places[2, j] + real(lines), zero), last_line) + real(line)
            trapezoids[0, j] = np.floor(start) - start
            pixel = min(max(np.floor(start), zero), last_pixel)
            first[line, j] = np.int32(top) * stride + np.int32(pixel)
        apportion(trapezoids, weights[line], count)
        for pixel in range(pixels):
            for j in range(count):
                weights[line, pixel, j] *= heights[line, j] * shapes[2, j]


@kernel
def _three(values: Array, real: type) -> tuple[float, float, float]:
    return real(values[0]), real(values[1]), real(values[2])


@kernel
def _four(values: Array, real: type) -> tuple[float, float, float, float]:
    return real(values[0]), real(values[1]), real(values[2]), real(values[3])


@allocating_kernel
def visit(
    task: int, image: Array, runs: Array, lens: Lens, bins: Array, upper: float, floor: float
) -> None:
    """Do a `task` for one view, on the `runs` of (slice, row, first column, end)."""
    shadows, (pixels, lines) = room(image, lens, CHUNK), lens.reach
    detector = np.zeros((lens.sizes[1] + 2 * lines, lens.sizes[0] + 2 * pixels), image.dtype)
    flat, where = image.reshape(image.size), np.empty(CHUNK, np.uint64)
    values, count = np.empty((2, CHUNK), image.dtype), 0
    if task >= SMEAR:
        exchange(bins, detector, lens, 1, True)
    padded = detector.reshape(detector.size)
    for run in range(len(runs)):
        z, y, column, end = runs[run, 0], runs[run, 1], runs[run, 2], runs[run, 3]
        line = (z * image.shape[1] + y) * image.shape[2]
        for x in range(column, end):
            j, at = unsigned(count), unsigned(line + x)
            shadows.places[0, j], shadows.places[1, j], shadows.places[2, j] = z, y, x
            where[j], values[0, j] = at, flat[at]
            count += (flat[at] != 0) | (task == SMEAR)  # a zero neither adds nor changes
            if count == CHUNK:
                _work(task, lens, shadows, padded, flat, where, values, count, upper, floor)
                count = 0
    _work(task, lens, shadows, padded, flat, where, values, count, upper, floor)
    if task < SMEAR:
        exchange(bins, detector, lens, 1, False)


@large_kernel
def exchange(bins: Array, padded: Array, lens: Lens, outer: int, load: bool) -> None:
    """Copy flat `bins` to the middle of a `padded` detector, or unless it is to `load`, back.

    Its first axis is the lens's `outer` one.
    """
    height, width = lens.sizes[outer], lens.sizes[1 - outer]
    down, right = lens.strides[outer], lens.strides[1 - outer]
    top, left = (padded.shape[0] - height) // 2, (padded.shape[1] - width) // 2
    for i in range(height):
        line = padded[top + i]
        for j in range(width):
            at = unsigned(lens.origin + i * down + j * right)
            if load:
                line[unsigned(left + j)] = bins[at]
            else:
                bins[at] = line[unsigned(left + j)]


@large_kernel
def _work(
    task: int,
    lens: Lens,
    shadows: Shadows,
    detector: Array,
    flat: Array,
    where: Array,
    values: Array,
    count: int,
    upper: float,
    floor: float,
) -> None:
    cast(lens, shadows, count)
    first, weights, (pixels, lines) = shadows.first, shadows.weights, lens.reach
    own, seen = values[0, :count], values[1, :count]
    if task == SQUARES:
        for line in range(lines):
            for pixel in range(pixels):
                for j in range(count):
                    weights[line, pixel, j] *= weights[line, pixel, j]
    if task < SMEAR:
        for pixel in range(0, pixels, UNROLL):
            for j in range(count):  # all lines at once, since neighbours wait for each other
                for line in range(lines):
                    at = unsigned(first[line, j] + pixel)
                    for i in range(UNROLL):
                        weight = weights[line, unsigned(pixel + i), j]
                        detector[at + unsigned(i)] += own[j] * weight
        return
    for j in range(count):
        seen[j] = 0
    for line in range(lines):
        for pixel in range(0, pixels, UNROLL):
            for j in range(count):
                at, total = unsigned(first[line, j] + pixel), seen[j]
                for i in range(UNROLL):
                    total += detector[at + unsigned(i)] * weights[line, unsigned(pixel + i), j]
                seen[j] = total
    take_up(task, own, seen, upper, floor)
    for j in range(count):
        flat[where[j]] = own[j]


@kernel
def take_up(task: int, voxels: Array, seen: Array, upper: float, floor: float) -> None:
    """Change the `voxels` by the back-projection that they have `seen`."""
    if task == RESCALE:
        rescale_line(voxels, seen, upper, floor)
    else:
        for j in range(len(voxels)):
            voxels[j] += seen[j]
