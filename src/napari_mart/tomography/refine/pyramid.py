"""One slice's problem on ever coarser grids.

Coarse grids settle the large features cheaply, keep the edge penalty out of poor local minima, and
are where candidates are compared.
"""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse

from ..._arguments import Array
from ...geometry.base import Geometry
from ...solvers.problem import norm
from ..fit import Fit
from ..noise import typical_signal
from .level import Level, Stored, Work

REFERENCE_SIDE = 128
"""The size of image at which lengths in pixels are stated."""

_MODEL_ERROR = 0.004  # of a typical bin: what pixels cannot represent at the reference size
_MOST_ROUGHNESS = 0.01  # likewise. Any more is likelier to be the object's own detail.
_DEVIATION_PER_MEDIAN = 1.4826 / math.sqrt(70)  # of the fourth differences of Gaussian noise
_COARSEST_SIDE = 84
_LEAST_EXTENT = 6  # pixels across the object, below which it has no shape left to judge
_MOST_ENTRIES = 10_000_000  # of a stored matrix
_FEW_ENTRIES = 1_000_000  # below which storing the user's own grid is quick, and pays


def finest_level(fit: Fit, entropy_image: Array) -> tuple[Level, float]:
    """Return the problem on the user's grid, and the value that is 1 there, in the fit's units."""
    geometry, free = fit.job.geometry, fit.rays.support
    image = entropy_image.astype(np.float64) / fit.problem.unit
    brightness, extent = _brightness_and_extent(image, free)
    projector = geometry.projector(free)
    operator = Stored(projector.matrix()) if _entries(geometry, free) < _FEW_ENTRIES else projector

    deviation = np.hypot(fit.noise, _model_error(fit) or geometry.gain)
    usable = np.isfinite(fit.bins) & (operator.forward(free.ravel().astype(np.float32)) > 0)
    weights = np.where(usable, brightness / deviation, 0).astype(np.float32)

    prior = np.zeros(free.shape, np.float32)
    if fit.given_prior is not None:
        scale = np.float64(fit.prior_scale / fit.problem.unit / brightness)
        prior[free] = fit.given_prior[free] * scale
    level = Level(
        operator=operator,
        weights=weights,
        sums=np.where(usable, fit.bins / deviation, 0).astype(np.float32),
        prior_sums=weights * operator.forward(prior.ravel()).astype(np.float32),
        views=geometry.view_of_bin,
        free=free,
        prior=prior,
        start=(image / brightness).astype(np.float32) - prior,
        extent=extent,
    )
    return level, brightness


def build_pyramid(fit: Fit, finest: Level) -> Work[list[Level]]:
    """Return the levels, coarsest first. Those too large to store are skipped."""
    geometry, binnings = fit.job.geometry, [1]
    while _can_halve(finest, binnings[-1]):
        binnings.append(2 * binnings[-1])
    entries = _entries(geometry, finest.free)
    binnings = [n for n in binnings[1:] if entries / n**2 < _MOST_ENTRIES or n == binnings[-1]]
    if not binnings:
        return [finest]

    rays, pixels = _ray_bins(finest, binnings[0]), _pixel_bins(finest, binnings[0])
    weighted = (rays @ scipy.sparse.diags_array(finest.weights)).tocsc()
    blocks = []
    # A few views at a time, since the whole matrix may not fit in memory.
    for views in np.array_split(
        np.arange(geometry.n_views), min(math.ceil(entries / 1e6), geometry.n_views)
    ):
        part: Any = geometry.select(views).projector(finest.free)
        block = weighted[:, np.isin(finest.views, views)].tocsr() @ (part.matrix() @ pixels)
        blocks.append(block[np.flatnonzero(np.isin(_first(rays, finest.views), views))])
        yield
    matrix = scipy.sparse.vstack(blocks)
    levels = [_binned(finest, binnings[0], matrix), finest]
    for _ in binnings[1:]:
        yield
        matrix = _ray_bins(levels[0], 2) @ matrix @ _pixel_bins(levels[0], 2)
        levels.insert(0, _binned(levels[0], 2, matrix))
    return levels


def enlarge(image: Array, source: Level, level: Level) -> Array:
    """Interpolate an `image` on the grid of `source` onto that of a finer `level`."""
    for axis, size in enumerate(level.free.shape):
        position = (np.arange(size) + 0.5) * level.binning / source.binning - 0.5
        before = np.floor(position).astype(int)
        share = np.expand_dims(position - before, 1 - axis).astype(np.float32)
        first, second = (image.take(before + step, axis, mode="clip") for step in (0, 1))
        image = first + share * (second - first)
    return np.ascontiguousarray(image * level.free)


def side(image: Array) -> float:
    """Return the side of a square with as many pixels."""
    return math.sqrt(image.size)


def _entries(geometry: Geometry, free: Array) -> float:
    """Estimate the size of the area-weighted matrix."""
    return 2.5 * int(free.sum()) * geometry.n_views


def _model_error(fit: Fit) -> float:
    """Return how far from the data even the best image on this grid is expected to be."""
    # Larger grids have more bins, over which real detectors' errors do not average out.
    zoom, signal = side(fit.rays.support) / REFERENCE_SIDE, typical_signal(fit.bins)
    least = _MODEL_ERROR * max(math.sqrt(zoom), 1) * signal
    # Profiles are often rougher within the object than in the air, where most noise is judged.
    views, differences = fit.job.geometry.view_of_bin, np.diff(fit.bins, 4)
    inside = (views[4:] == views[:-4]) & (fit.bins[2:-2] > 0.05 * signal) & np.isfinite(differences)
    if not inside.any():
        return least
    roughness = float(np.median(abs(differences[inside]))) * _DEVIATION_PER_MEDIAN
    excess = max(roughness**2 - float(np.median(fit.noise[2:-2][inside])) ** 2, 0)
    return math.hypot(least, min(math.sqrt(excess), _MOST_ROUGHNESS * signal))


def _brightness_and_extent(image: Array, free: Array) -> tuple[float, float]:
    """Return the height and the width of a flat square with the image's sum and sum of squares."""
    image = scipy.ndimage.uniform_filter(image, max(round(side(image) / REFERENCE_SIDE), 1))
    total, size = float(image.sum()), norm(image.ravel())
    return (size**2 / total, total / size) if size > 0 else (1.0, math.sqrt(free.sum()))


def _can_halve(finest: Level, binning: int) -> bool:
    width = side(finest.free) / binning
    if width <= _COARSEST_SIDE or min(finest.free.shape) < 16 * binning:
        return False
    return width > 2 * _COARSEST_SIDE or finest.extent / binning >= 2 * _LEAST_EXTENT


def _ray_bins(level: Level, factor: int) -> Any:
    """Return the matrix that adds up neighbouring rays of a view, and keeps their noise at 1."""
    used = np.flatnonzero(level.weights)
    views = level.views[used]
    place = (used - np.searchsorted(level.views, views)) // factor
    _, group, sizes = np.unique(
        views * len(level.views) + place, return_inverse=True, return_counts=True
    )
    entries = (sizes[group] ** -0.5).astype(np.float32), (group, used)
    return scipy.sparse.csr_array(entries, shape=(len(sizes), len(level.views)))


def _pixel_bins(level: Level, factor: int) -> Any:
    """Return the matrix that copies each coarse pixel to the free pixels within it."""
    shape = _binned_shape(level, factor)
    rows, columns = np.nonzero(level.free)
    coarse = np.ravel_multi_index((rows // factor, columns // factor), shape)
    entries = np.ones(len(coarse), np.float32), (np.flatnonzero(level.free), coarse)
    return scipy.sparse.csr_array(entries, shape=(level.free.size, math.prod(shape)))


def _binned_shape(level: Level, factor: int) -> tuple[int, ...]:
    return tuple(math.ceil(size / factor) for size in level.free.shape)


def _first(rays: Any, values: Array) -> Array:
    """Return the value of the first ray in each bin."""
    return np.asarray(values[rays.indices[rays.indptr[:-1]]])


def _binned(level: Level, factor: int, matrix: Any) -> Level:
    rays, pixels = _ray_bins(level, factor), _pixel_bins(level, factor)
    counts = pixels.sum(axis=0).reshape(_binned_shape(level, factor))

    def mean(image: Array) -> Array:
        return np.asarray((image.ravel() @ pixels).reshape(counts.shape) / np.maximum(counts, 1))

    return dataclasses.replace(
        level,
        operator=Stored(matrix),
        weights=np.ones(rays.shape[0], np.float32),
        sums=rays @ level.sums,
        prior_sums=rays @ level.prior_sums,
        views=_first(rays, level.views),
        free=counts > 0,
        prior=mean(level.prior),
        start=mean(level.start),
        extent=level.extent / factor,
        binning=level.binning * factor,
    )
