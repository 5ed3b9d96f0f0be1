"""Single lines of sight: the chords of a bolometer or a soft X-ray camera."""

import dataclasses
import itertools
import math
from typing import Any, ClassVar, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array
from .._errors import InputError, listing
from .base import frozen_array, image_extent
from .grid import checked_shape
from .views import number_directions, view_indices
from .window import Window


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class Lines(Window):
    """Line segments across a rectangle or a box. Each measures its integral times its weight.

    The data is one value a line, or (frames, lines). Each line counts as a view.

    Parameters
    ----------
    starts, ends : (lines, 2) or (lines, 3) array
        The (x, y) or (x, y, z) of each line's ends. y falls with the row, and z rises with the
        slice. Only the part within `extent` counts.
    extent : ((x0, x1), (y0, y1)) or ((x0, x1), (y0, y1), (z0, z1))
        The outer edges of the image.
    shape : (rows, columns) or (slices, rows, columns)
        The size of the image.
    weights : (lines,) array, optional
        Each line's sensitivity, such as its étendue.
    unit : str, optional
        The name of the length, such as "mm".

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> chord = nm.Lines([(0, 0)], [(3, 4)], extent=((0, 3), (0, 4)), shape=(8, 6))
    >>> nm.project(np.ones((8, 6)), chord).round(9)
    array([5.])
    """

    starts: Array
    ends: Array
    extent: tuple[tuple[float, float], tuple[float, float]]
    shape: tuple[int, ...]
    weights: Array
    unit: str | None

    series: ClassVar[bool] = True
    has_profiles: ClassVar[bool] = False
    bin_name: ClassVar[str] = "line"

    def __init__(
        self,
        starts: ArrayLike,
        ends: ArrayLike,
        *,
        extent: ArrayLike,
        shape: tuple[int, ...] | int,
        weights: ArrayLike | None = None,
        unit: str | None = None,
    ) -> None:
        first, last = frozen_array("starts", starts), frozen_array("ends", ends)
        if first.shape[1:] not in ((2,), (3,)) or first.shape != last.shape or not len(first):
            raise InputError(
                "starts and ends must both be (lines, 2) or (lines, 3), but are "
                f"{first.shape} and {last.shape}."
            )
        if (points := np.flatnonzero((first == last).all(axis=1))).size:
            raise InputError(
                f"Line(s) {listing(points)} start where they end. Give two points on each line."
            )
        factors = frozen_array("weights", np.ones(len(first)) if weights is None else weights)
        if factors.shape != (len(first),) or (factors <= 0).any():
            raise InputError(
                f"weights must be one positive number for each of the {len(first)} lines. "
                "To leave a line out, set its data to NaN."
            )
        self._set(
            starts=first,
            ends=last,
            extent=image_extent(extent, first.shape[1]),
            shape=checked_shape(shape, first.shape[1]),
            weights=factors,
            unit=unit,
        )

    @property
    def view_sizes(self) -> Array:
        return np.ones(len(self.starts), int)

    @property
    def sensitivity(self) -> Array:
        return np.asarray(self.weights / self.weights.max())

    def select(self, views: ArrayLike) -> Self:
        index = view_indices(views, self.n_views)
        return self.replace(
            starts=self.starts[index], ends=self.ends[index], weights=self.weights[index]
        )

    def directions(self) -> Array:
        steps = self.ends - self.starts
        if len(self.shape) == 2:
            return number_directions(np.degrees(np.arctan2(*steps.T)))
        steps = steps / np.linalg.norm(steps, axis=1, keepdims=True)
        axes = np.einsum("ni,nj->nij", steps, steps).reshape(-1, 9)  # the same for opposite lines
        return np.unique(axes.round(4) + 0, axis=0, return_inverse=True)[1].ravel()

    def matrix_bytes(self) -> int:
        return 48 * self.n_views * sum(self.shape)

    def build_matrix(self) -> Any:
        first, last = np.transpose(self.grid.limits)
        # In pixel coordinates the edges of the pixels are the whole numbers.
        starts, ends = (
            (points[:, ::-1] - first) / ((last - first) / self.shape)
            for points in (self.starts, self.ends)
        )
        lengths = np.linalg.norm(self.ends - self.starts, axis=1) * self.weights
        rows = [
            self._crossings(start, end) * length
            for start, end, length in zip(starts, ends, lengths, strict=True)
        ]
        return scipy.sparse.vstack(rows, format="csr")

    def _crossings(self, start: Array, end: Array) -> Any:
        """Return the share of one line that lies in each pixel, as a sparse row."""
        step = end - start
        cuts = [
            (np.arange(self.shape[axis] + 1) - start[axis]) / step[axis]
            for axis in range(len(step))
            if step[axis]
        ]
        along = np.unique(np.clip(np.concatenate([[0, 1], *cuts]), 0, 1))
        middles = start + np.outer((along[:-1] + along[1:]) / 2, step)
        # A line that runs along an edge belongs equally to the pixels on all sides.
        nudges = np.array(list(itertools.product([-1e-9, 1e-9], repeat=len(step))))
        pixels = np.floor(np.concatenate(middles + nudges[:, None])).astype(int)
        shares = np.tile(np.diff(along) / len(nudges), len(nudges))
        inside = ((pixels >= 0) & (pixels < self.shape)).all(axis=1) & (shares > 1e-14)
        columns = np.ravel_multi_index(tuple(pixels[inside].T), self.shape)
        entries = shares[inside], (np.zeros_like(columns), columns)
        return scipy.sparse.csr_array(entries, shape=(1, math.prod(self.shape)))
