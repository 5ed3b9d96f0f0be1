"""What phase space and chords share: a rectangle of pixels, and a matrix small enough to store."""

import functools
from abc import abstractmethod
from typing import Any, Self

from .._arguments import Array
from ..solvers.sparse import SparseOperator
from .grid import Grid, box_grid
from .system_matrix import MatrixGeometry


class Window(MatrixGeometry):
    """A geometry over an `extent` in x, y and perhaps z, with row 0 on top."""

    extent: tuple[tuple[float, float], tuple[float, float]]

    @abstractmethod
    def build_matrix(self) -> Any:
        """Return the weights of all bins and pixels."""

    @functools.cached_property
    def _operator(self) -> SparseOperator:  # type: ignore[override]
        return SparseOperator(self.build_matrix())

    @property
    def grid(self) -> Grid:
        return box_grid(self.shape, self.extent)

    def pixel_centers(self) -> tuple[Array, ...]:
        """Return the horizontal, the vertical and any third coordinate of each pixel, as images."""
        return tuple(self.grid.centers()[::-1])

    def refined(self, factor: int) -> Self:
        return self.replace(shape=tuple(size * factor for size in self.shape))
