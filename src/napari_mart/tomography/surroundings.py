"""What lies above and below a part of a cone's volume.

A cone's rays climb through many slices, so they cross more than any slab, and more than the whole
volume if the object is taller. A coarse image of all that they cross tells which share of each ray
sum belongs to the part. With the true shares, the part's solution is that of the whole.
"""

from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .._errors import collect_warnings
from ..geometry.cone import ConeBeam
from ..geometry.grid import coarse_sizes, enlarge, interpolate
from ..measured.bins import bridged, typical_signal
from ..measured.profiles import spread
from ..model.data_term import DataTerm
from ..model.disagreement import PATIENCE, rough_image
from ..operators.rays import Rays
from ..solvers.driver import checkpoint
from .panel import Panel

_HAZE = 1e-3  # of the mean voxel, which is added so that every ray has its shares
_GOES_ON = 0.05  # of the signal, at the end of the volume in every view
_PILED = 1.15  # the mass of the last layer, against that of the next few
_VOXELS_AT_ONCE = 2**23
_GLANCE, _ENOUGH = 32, 48  # voxels across


def open_ends(cone: ConeBeam, panel: Panel) -> tuple[bool, bool]:
    """Tell whether the object goes on below the volume, and above it.

    If it does, it shows in every view there, and a volume without it piles up its mass at the end.
    """
    n_rows, rises = cone.detector_shape[0], np.multiply(cone.extent[2], cone.magnification)
    ends = np.rint(cone.center_row + rises / cone.row_size).clip(0, n_rows - 1).astype(int)
    with collect_warnings():
        rows = [next(panel.rows(range(row, row + 1))) for row in (*ends, *spread(n_rows))]
    signal = typical_signal(np.array([row.views for row in rows]))

    def shows(views: Array, noise: Array) -> bool:
        views = bridged(views)
        band = max(views.shape[1] // 16, 1)
        means = np.add.reduceat(views, np.arange(0, views.shape[1], band), axis=1) / band
        least = max(_GOES_ON * signal, 3 * np.nanmedian(noise) / band**0.5)
        return bool(np.quantile(means.max(axis=1), 0.25) > least)

    if not any(shown := [shows(row.views, row.noise) for row in rows[:2]]):
        return False, False
    layers = max(
        round(cone.shape[0] * min(_GLANCE / max(cone.shape[1:]), 1)), min(cone.shape[0], 8)
    )
    data = panel.binned(cone, cone.shape[0] / layers)
    masses = rough_image(data, PATIENCE).sum(axis=(1, 2))
    lost = data.geometry.as_data(np.where(data.rays.unseen, data.bins, 0)).mean(axis=(0, 2))

    def goes_on(masses: Array, lost: float) -> bool:
        piled = len(masses) > 1 and masses[0] > _PILED * masses[1:4].mean()
        return bool(piled or lost * data.unit > _GOES_ON * signal)

    return shown[0] and goes_on(masses, lost[0]), shown[1] and goes_on(masses[::-1], lost[-1])


def surroundings_of(cone: ConeBeam, panel: Panel, support: Array | None) -> "Surroundings | None":
    """Return those of a whole volume, if the object goes on beyond it."""
    if not any(ends := open_ends(cone, panel)):
        return None
    factor = max(max(cone.shape[1:]) / _ENOUGH, 1)
    image = rough_image(coarse_term(cone, panel, factor, ends), PATIENCE)
    return Surroundings.of(cone, image, factor, ends, support)


def coarse_term(cone: ConeBeam, panel: Panel, factor: float, ends: tuple[bool, bool]) -> DataTerm:
    """Return the data on a coarse volume, which is as tall as the rays go at its open `ends`."""
    tall = cone.heightened() if any(ends) else cone
    count, half = coarse_sizes(tall.shape, factor)[0], cone.shape[0] / 2 + factor / 2
    heights = (np.arange(count) - (count - 1) / 2) * factor
    return panel.binned(tall, factor, (ends[0] | (heights > -half)) & (ends[1] | (heights < half)))


class Surroundings(NamedTuple):
    """A coarse `image` about the middle of a `cone`'s volume, with voxels `factor` times wider."""

    cone: ConeBeam
    image: Array
    factor: float
    support: Array | str | None  # as the user gave it
    totals: Array  # its views, on the cone's own detector

    @classmethod
    def of(
        cls,
        cone: ConeBeam,
        image: Array,
        factor: float,
        ends: tuple[bool, bool],
        support: Array | str | None,
    ) -> "Surroundings":
        """Project a solution of the `coarse_term`, slab by slab."""
        image = image + np.float32(_HAZE * (image.mean() or 1))
        totals = np.zeros((cone.n_views, *cone.detector_shape), np.float32)
        own = cls(cone, image, factor, support, totals)
        count, more = cone.shape[0], (cone.heightened().shape[0] - cone.shape[0]) // 2
        everything = range(-more * ends[0], count + more * ends[1])
        step = max(_VOXELS_AT_ONCE // own.plane.size, 4)
        for start in range(0, len(everything), step):
            checkpoint()
            geometry, rows = cone.part(slices := everything[start : start + step], own.plane)
            free = own.free(slices)
            sums = geometry.projector(free).forward(own._inside(slices, free))
            totals[:, rows.start : rows.stop] += geometry.as_data(sums)
        return own

    @property
    def plane(self) -> Array:
        """The voxels of a slice that may be free."""
        seen = self.cone.rows.default_support()
        return seen if self.support is None else np.ones_like(seen)

    def free(self, slices: range) -> Array:
        """Return those of these `slices` that are, which may lie beyond the volume."""
        if self.support is None:
            return np.asarray(self.cone.seen(slices) & self.plane)
        if isinstance(self.support, str):
            return np.ones((len(slices), *self.cone.shape[1:]), bool)
        return np.asarray(self.support.take(slices, axis=0, mode="clip"))

    def shares(self, slices: range, rows: range, rays: Rays) -> Array:
        """Return the share of each bin of the `rows` that lies in `slices` with these `rays`."""
        own = rays.resampler.T @ rays.operator.forward(self._inside(slices, rays.support))
        totals = np.maximum(self.totals[:, rows.start : rows.stop].ravel(), own)
        return np.asarray(own / np.where(own > 0, totals, 1))

    def _inside(self, slices: range, support: Array) -> Array:
        """Return the flat image on the cone's own voxels in these `slices`."""
        places = (np.array(slices) - (self.cone.shape[0] - 1) / 2) / self.factor
        inside = np.empty(support.shape, np.float32)
        for layer, place, free in zip(inside, places, support, strict=True):
            cut = interpolate(self.image, np.array([place + (len(self.image) - 1) / 2]), 0)[0]
            layer[:] = enlarge(cut, self.factor, free.shape) * free
        return inside.ravel()
