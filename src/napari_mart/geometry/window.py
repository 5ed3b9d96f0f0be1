"""What phase space and chords share: a rectangle of pixels, and a matrix small enough to store."""

import functools
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from .._arguments import Array
from ..solvers.operator import RayOperator
from ..solvers.sparse import SparseOperator
from .base import Geometry


class Window(Geometry):
    """A geometry over ``extent = ((left, right), (bottom, top))``, with row 0 on top."""

    extent: tuple[tuple[float, float], tuple[float, float]]

    @abstractmethod
    def build_matrix(self) -> Any:
        """Return the weights of all bins and pixels."""

    @property
    def pixel_spacing(self) -> tuple[float, float]:
        (left, right), (bottom, top) = self.extent
        return (top - bottom) / self.shape[0], (right - left) / self.shape[1]

    def pixel_centers(self) -> tuple[Array, Array]:
        """Return the horizontal and the vertical coordinate of each pixel, as two images."""
        (left, _), (_, top) = self.extent
        height, width = self.pixel_spacing
        rows, columns = np.indices(self.shape) + 0.5
        return left + columns * width, top - rows * height

    def refined(self, factor: int) -> Self:
        return self.replace(shape=(self.shape[0] * factor, self.shape[1] * factor))

    def projector(self, support: Array) -> RayOperator:
        return self._operator

    @property
    def gain(self) -> float:
        return float(self._operator.csr.peak.max()) or 1.0

    @functools.cached_property
    def _operator(self) -> SparseOperator:
        return SparseOperator(self.build_matrix())

    def __repr__(self) -> str:
        rows, columns = self.shape
        return f"<{type(self).__name__}: {self.n_views} views, image {rows} × {columns}>"
