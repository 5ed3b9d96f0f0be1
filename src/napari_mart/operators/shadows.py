"""The matrix of any cameras: a voxel goes to the pixels that its shadow falls on."""

import contextlib
import copy
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.steps import Rows
from . import _column_kernels as columns
from . import _voxel_kernels as voxels
from ._transpose import transpose
from ._voxel_kernels import RESCALE, SMEAR, SQUARES, SUM
from .by_view import ViewByView
from .lens import Lens, derivatives, rays_at

_SPARSE = 0.12  # of the voxels in the tiles, below which it is quicker to visit each by itself
_OUTLINE = 33  # lines of voxels along each axis, at whose ends the shadows are measured
_COVERED = 0.98  # of a voxel's shadow, which must fall on empty pixels to rule it out


class Shadows(ViewByView):
    """The `matrices` take (slice, row, column, 1) to w·(bin, row, 1), with w > 0."""

    def __init__(
        self, matrices: Array, detector: tuple[int, ...], spacing: Array, support: Array
    ) -> None:
        super().__init__(support, np.ones((len(matrices), math.prod(detector)), bool))
        self._runs = _runs_of(support)
        outline = _outline(self._runs, support.shape)
        self._lenses = [Lens.of(matrix, detector, spacing, outline) for matrix in matrices]
        self._peaks = np.array([lens.peak for lens in self._lenses])
        slopes = np.array([derivatives(matrix, outline) for matrix in matrices])
        self._order = _far_apart(rays_at(slopes[:, 0], spacing))
        zooms = abs(slopes[:, :, 1, 0])
        plain = not any(lens.swept for lens in self._lenses)
        self._plain = plain and columns.FINEST < zooms.min() <= zooms.max() < 1 / columns.FINEST
        self._divide()

    @property
    def worth_storing(self) -> bool:
        return self._kernel is voxels.visit or len(self._support) < 24

    def without_dark(self, dark: Array) -> tuple[Self, Array]:
        own = copy.copy(self)
        own._support, seen = self._support.copy(), np.empty(self._support.shape, np.float32)
        for view in self._seen():
            if (empty := self._as_bins(dark[self._rows(view)], view)).any():
                seen.fill(0)
                with own._laid_out(seen, to_change=True) as image:
                    own._smear_band(image, view, empty - _COVERED, 0, own._bands)
                own._support &= seen <= 0
                own._runs = _runs_of(own._support)
                own._divide()
        return own, own._support

    def _divide(self) -> None:
        """Choose the kernel, and the parts of the volume that it visits."""
        self._kernel: Callable[..., None] = voxels.visit
        self._parts = self._runs
        if self._plain:
            tiles = columns.tiles_of(self._support)
            size = np.diff(tiles[:, 1:3]).ravel() @ np.diff(tiles[:, 3:]).ravel()
            if np.diff(self._runs[:, 2:]).sum() > _SPARSE * size:
                self._kernel, self._parts = columns.visit, tiles
        self._bands = len(self._parts)

    @contextlib.contextmanager
    def _laid_out(self, x: Array, *, to_change: bool) -> Iterator[Array]:
        x = np.require(x, requirements="W")  # or else the kernels would be compiled again
        if self._kernel is voxels.visit:
            yield x.reshape(self._support.shape)
            return
        # A copy with its columns contiguous. To fetch them for each view would take a third longer.
        planes = x.reshape(len(self._support), -1)
        upright = np.empty(planes.shape[::-1], x.dtype)
        transpose(planes, 0, 0, upright, 0, 0, *planes.shape)
        yield upright.reshape(*self._support.shape[1:], -1)
        if to_change:
            transpose(upright, 0, 0, planes, 0, 0, *upright.shape)

    def _visit(
        self, task: int, image: Array, view: int, bins: Array, *band: int, rows: Rows | None = None
    ) -> None:
        limits = (math.inf, 0.0) if rows is None else (float(rows.upper), rows.floor)
        self._kernel(task, image, self._parts[slice(*band)], self._lenses[view], bins, *limits)

    def _sum_band(self, image: Array, view: int, squared: bool, top: int, bottom: int) -> Array:
        bins = np.empty(self._kept.shape[1])
        self._visit(SQUARES if squared else SUM, image, view, bins, top, bottom)
        return bins

    def _smear_band(self, image: Array, view: int, bins: Array, top: int, bottom: int) -> None:
        self._visit(SMEAR, image, view, bins, top, bottom)

    def _rescale_band(
        self, image: Array, view: int, bins: Array, rows: Rows, top: int, bottom: int
    ) -> None:
        self._visit(RESCALE, image, view, bins, top, bottom, rows=rows)

    def _view_matrix(self, view: int) -> Any:
        lens, free = self._lenses[view], np.flatnonzero(self._support)
        shadows = voxels.room(np.empty((0, 0, 0)), lens, len(free))
        shadows.places[:] = np.unravel_index(free, self._support.shape)
        voxels.cast(lens, shadows, len(free))
        (pixels, lines), (width, height) = lens.reach, lens.sizes
        bins = np.add.outer(np.arange(height) * lens.strides[1], np.arange(width) * lens.strides[0])
        padded = np.pad(bins + lens.origin, [(lines,), (pixels,)], constant_values=-1).ravel()
        rows = padded[shadows.first[:, None] + np.arange(pixels)[:, None]]
        real = (rows >= 0) & (shadows.weights > 0)
        places = rows[real], np.broadcast_to(free, real.shape)[real]
        return scipy.sparse.csr_array((shadows.weights[real], places), (bins.size, self.shape[1]))


def _runs_of(support: Array) -> Array:
    """Return each run of free voxels along a row as (slice, row, first column, end)."""
    runs = []
    for z, plane in enumerate(support):
        y, x = np.nonzero(np.diff(plane, prepend=False, append=False))
        runs.append(np.array([np.full(len(y) // 2, z), y[::2], x[::2], x[1::2]], np.int32).T)
    return np.ascontiguousarray(np.concatenate(runs))


def _outline(runs: Array, shape: tuple[int, ...]) -> Array:
    """Return the volume's middle, and the corners of some boxes that hold all `runs` closely."""
    step = -(-np.array(shape[:2]) // _OUTLINE)
    box, first, last = tuple((runs[:, :2] // step).T), *np.full((2, _OUTLINE, _OUTLINE), -1)
    first += shape[2] + 1
    np.minimum.at(first, box, runs[:, 2])
    np.maximum.at(last, box, runs[:, 3] - 1)
    boxes = np.argwhere(last >= 0)
    corners = [
        np.c_[np.minimum(boxes * step + (step - 1) * far, np.array(shape[:2]) - 1), x[last >= 0]]
        for far in np.ndindex(2, 2)
        for x in (first, last)
    ]
    return np.vstack([(np.array(shape) - 1) / 2, *corners])


def _far_apart(rays: Array) -> Array:
    """Order the views so that each has `rays` unlike those of the few before it."""
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    order, likeness = [0], np.zeros(len(rays))
    while len(order) < len(rays):
        likeness = 0.7 * likeness + (rays @ rays[order[-1]]) ** 8
        likeness[order[-1]] = np.inf
        order.append(int(likeness.round(6).argmin()))
    return np.array(order)
