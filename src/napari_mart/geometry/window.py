"""What phase space and chords share: a rectangle of pixels, and a matrix small enough to store."""

import functools
from abc import abstractmethod
from typing import Any, Self

from .._arguments import Array
from ..solvers.sparse import SparseOperator
from .grid import Grid
from .system_matrix import MatrixGeometry


class Window(MatrixGeometry):
    """A geometry over ``extent = ((left, right), (bottom, top))``, with row 0 on top."""

    extent: tuple[tuple[float, float], tuple[float, float]]

    @abstractmethod
    def build_matrix(self) -> Any:
        """Return the weights of all bins and pixels."""

    @functools.cached_property
    def _operator(self) -> SparseOperator:  # type: ignore[override]
        return SparseOperator(self.build_matrix())

    @property
    def grid(self) -> Grid:
        across, (bottom, top) = self.extent
        return Grid(self.shape, ("y", "x"), ((top, bottom), across))

    def pixel_centers(self) -> tuple[Array, Array]:
        """Return the horizontal and the vertical coordinate of each pixel, as two images."""
        vertical, horizontal = self.grid.centers()
        return horizontal, vertical

    def refined(self, factor: int) -> Self:
        return self.replace(shape=tuple(size * factor for size in self.shape))
