"""A rotating beam as the kernels see it."""

from typing import Any, NamedTuple

import numpy as np

from .._arguments import Array


class Beam(NamedTuple):
    """The views of a parallel or fan beam, with lengths in pixels."""

    cos: Array
    sin: Array
    n_bins: int
    center: float
    zoom: float  # bins per pixel, at the axis
    divergence: float  # one over the distance to the source; 0 for parallel rays
    left: float  # x of the first column
    top: float  # y of the first row
    gain: float  # what a pixel of value 1 at the axis adds to a view

    def ray_at(self, place: Any) -> tuple[Any, Any]:
        """Return the slant in radians of the ray to a `place` in bins, and its offset in pixels."""
        across = (place - self.center) / self.zoom
        slant = np.arctan(across * self.divergence)
        return slant, across * np.cos(slant)
