"""A small copy of a scan, against which a prior can be tried many times."""

import numpy as np

from .._arguments import Array
from ..geometry.base import Geometry
from ..measured.bins import FEWEST_BINS
from ..measured.profiles import SIGMAS, spread
from .data_term import DataTerm


def can_place(geometry: Geometry) -> bool:
    """Tell whether the data shows where things lie. Single rays can only tell a mirror image."""
    return geometry.has_profiles and min(*geometry.view_sizes, *geometry.shape) >= FEWEST_BINS


class Trial:
    """The scan on a grid of at most `side` pixels, and from at most so many `views` of profiles."""

    def __init__(self, data: DataTerm, side: int = 64, views: int = 8) -> None:
        geometry = data.geometry
        self.factor = max(max(geometry.shape) / side, 1.0)
        if can_place(geometry) and geometry.n_views > views:
            order = np.argsort(geometry.directions())
            data = data.without(np.delete(order, spread(len(order), views)))
        data = data.coarsened(self.factor)
        rays = data.rays.select(known := data.weights > 0)
        self.operator, self.support, self.gain = rays.operator, rays.support, rays.gain
        scale = float(abs(data.sums).max(initial=0)) or 1.0
        self.data, self.noise = data.sums[known] / scale, float(np.median(data.noise)) / scale
        self.weights = data.weights[known] * scale

    @property
    def is_blank(self) -> bool:
        """Whether noise could explain all of the data."""
        return bool(self.data.sum() <= SIGMAS * self.noise * np.sqrt(self.data.size))

    def project(self, image: Array) -> Array:
        """Return the ray sums of an `image` on the trial's grid."""
        return np.asarray(self.operator.forward((image * self.support).ravel()) / self.gain)
