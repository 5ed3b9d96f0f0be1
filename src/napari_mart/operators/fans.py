"""A fan's strips without working out each pixel's shadow.

Each pixel is shared between the two nearest of a few nodes a bin, in one of a few layers of depth.
A sparse filter with the exact weights of a pixel at each node then takes the nodes to the bins.
"""

import math
from typing import Any, Self

import numpy as np
import scipy.sparse

from .._arguments import Array
from ..solvers.steps import Rows
from . import _fan_kernels as kernels
from ._fan_kernels import Nodes, View
from ._strip_kernels import shares
from .beam import Beam
from .by_view import BeamByView
from .scanlines import MOST_TABLES


class Fans(BeamByView):
    """The area-weighted matrix of a fan beam, up to a slight blur."""

    _nodes: Nodes
    _filters: list[Any]  # (bins, nodes) for each view

    @classmethod
    def if_quicker(cls, beam: Beam, support: Array, kept: Array, places: int) -> Self | None:
        """Return the matrix of the `kept` bins, unless its filters would outweigh the image."""
        fans, size = (
            cls(beam, support, kept),
            min(min(support.shape) * min(beam.zoom, 1), beam.n_bins),
        )
        most = float(fans._peaks[0])  # of a shadow's growth
        least = 1 / (2 - 1 / most)
        layers = math.ceil((most - least) * places / size + 1e-9)
        per_bin = math.ceil(math.sqrt(2 * places / size) / min(max(beam.zoom, 1), 2))
        reach = math.ceil(beam.zoom * math.sqrt(2) * most + 1)
        length = (beam.n_bins + 2 * reach) * per_bin + 2
        entries = layers * length * reach
        if 2 * entries > support.size or 8 * entries * len(beam.cos) > MOST_TABLES:
            return None
        per_growth = layers / max(most - least, 1e-6)
        fans._nodes = Nodes(per_bin, reach, length, layers, least, per_growth)
        fans._filters = [fans._filter(view) for view in range(len(beam.cos))]
        return fans

    def _filter(self, view: int) -> Any:
        """Return the weights of a pixel at each node, less the factor of its growth."""
        beam, (per_bin, reach, length, layers, least, per_growth) = self.beam, self._nodes
        centre = np.arange(length) / per_bin - reach
        tilt = (centre - beam.center - 0.5) / beam.zoom * beam.divergence
        growth = least + (np.arange(layers)[:, None] + 0.5) / per_growth
        cos, sin = beam.cos[view], beam.sin[view]
        by_x, by_y = (
            abs(side) * growth * beam.zoom for side in (cos + tilt * sin, sin - tilt * cos)
        )
        start = centre - (by_x + by_y) / 2
        bins = np.floor(start)[..., None] + np.arange(reach)
        weights = shares((bins - start[..., None]).reshape(-1, reach), by_x.ravel(), by_y.ravel())
        weights = weights.reshape(bins.shape) * np.hypot(1, tilt)[:, None]
        real = (weights > 0) & (bins >= 0) & (bins < beam.n_bins)
        places = (
            bins[real].astype(np.int32),
            np.nonzero(real.reshape(-1, reach))[0].astype(np.int32),
        )
        entries = weights[real].astype(np.float32), places
        return scipy.sparse.csr_array(entries, shape=(beam.n_bins, layers * length))

    def _sum_band(self, image: Array, view: int, squared: bool, top: int, bottom: int) -> Array:
        weights = self._filters[view]
        sums = np.zeros(weights.shape[1], image.dtype)
        kernels.sum_view(image, self._view(view, image.dtype), sums, squared, top, bottom)
        return np.asarray((weights.power(2) if squared else weights) @ sums, np.float64)

    def _smear_band(self, image: Array, view: int, bins: Array, top: int, bottom: int) -> None:
        values = bins.astype(image.dtype) @ self._filters[view]
        kernels.smear_view(image, self._view(view, image.dtype), values, top, bottom)

    def _rescale_band(
        self, image: Array, view: int, bins: Array, rows: Rows, top: int, bottom: int
    ) -> None:
        values = bins.astype(image.dtype) @ self._filters[view]
        kernels.rescale_view(image, self._view(view, image.dtype), values, rows, top, bottom)

    def _view(self, view: int, dtype: Any) -> View:
        width = self._support.shape[1]
        room = np.empty(width, np.uint32), np.empty((3, width), dtype)
        return View(self.beam, self._nodes, view, self._spans, *room)

    def _view_matrix(self, view: int) -> Any:
        weights, placed = self._filters[view], self._view(view, np.float64)
        nodes, parts = np.zeros((*self._support.shape, 1), int), np.zeros((*self._support.shape, 2))
        for row in range(len(nodes)):
            start, stop = kernels.place(placed, row)
            nodes[row, start:stop, 0] = placed.first[: stop - start]
            parts[row, start:stop] = placed.parts[:2, : stop - start].T
        entries = parts.ravel(), (nodes + np.arange(2)).ravel(), 2 * np.arange(nodes.size + 1)
        return weights @ scipy.sparse.csc_array(entries, (weights.shape[1], nodes.size))
