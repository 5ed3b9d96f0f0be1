"""One image's problem on ever coarser grids.

Coarse grids settle the large features cheaply, keep the edge penalty out of poor local minima, and
are where candidates are compared.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.ndimage

from .._arguments import Array
from .._memory import fits
from .._threads import cores
from ..geometry.grid import dimensions, enlarge, shrink, side
from ..measured.bins import estimate_noise, typical_signal
from ..model.data_term import DataTerm, deviation
from ..operators.stored import Stored
from ..solvers.driver import checkpoint
from ..solvers.problem import inner, norm

REFERENCE_SIDE = 128
"""The size of image at which lengths in pixels are stated."""

_MODEL_ERROR = 0.004  # of a typical bin: what pixels cannot represent at the reference size
_MOST_ROUGHNESS = 0.01  # likewise. Any more is likelier to be the object's own detail.
_COARSEST, _COARSEST_VOLUME = 84**2, 36**3  # pixels
_GRAINY = 0.6  # the likeness of voxels that lie two apart, below which they are particles
_LEAST_EXTENT = 6  # pixels across the object, below which it has no shape left to judge
_MOST_STORED = 10**8  # bytes that it may take to build a level's matrix
_PIXELS_PER_THREAD = 2**15  # on fewer, handing over the work takes longer than doing it


class Level(NamedTuple):
    """The problem on one grid, with float32 images in the data term's unit.

    The unknown is the change from the prior, which is the image itself if there is no prior.
    """

    data: DataTerm  # the prior's share is taken on the finest grid, so that binning cannot blur it
    prior: Array  # zeros if there is none
    start: Array  # a first guess at the change
    brightness: float  # the height of a flat square with the image's sum and sum of squares
    extent: float  # the width of that square in pixels
    binning: int = 1  # how many of the user's pixels lie along one of these
    resumed: bool = False  # whether a descent here goes on from an earlier one
    workers: int = 1
    parts: "tuple[Level, ...]" = ()  # the slices along its first axis, which no level merges
    grainy: bool = False  # whether it is a cloud of particles. The extent is then that of one.

    @property
    def stacked(self) -> bool:
        """Whether it is made of slices."""
        return bool(self.parts)

    @property
    def slices(self) -> "tuple[Level, ...]":
        """Its parts, or else itself."""
        return self.parts or (self,)

    def parted(self, image: Array) -> list[Array]:
        """Return what each of the `slices` has of an `image`, in its own unit."""
        if not self.parts:
            return [image]
        layers = zip(image, self.parts, strict=True)
        return [layer * np.float32(self.data.unit / part.data.unit) for layer, part in layers]

    @property
    def threads(self) -> int:
        """How many of the `workers` are worth sharing a step among."""
        return max(min(self.workers, cores(), self.start.size // _PIXELS_PER_THREAD), 1)


def finest_level(data: DataTerm, prior: Array | None, image: Array, workers: int = 1) -> Level:
    """Return the problem on the user's grid, with area weights and this `image` to start from."""
    data = data.with_area_weights()
    free = data.rays.support
    change_from = np.asarray(free * (0 if prior is None else prior), np.float32)
    explained: Any = 0.0
    if prior is not None:  # by exact weights, since a small change would show the least error
        explained = data.rays.resampler @ data.geometry.projector(free).forward(change_from.ravel())
    data = data.replace(
        deviation=deviation(data.geometry, data.bins, data.noise, _model_error(data)),
        explained=explained,
    )
    width = max(round(side(image) / REFERENCE_SIDE), 1)
    blurred = scipy.ndimage.uniform_filter(image.astype(np.float64), width)
    brightness, area = _height_and_area(blurred, free)
    if dimensions(image) > 2:  # so that a slab has the extent of the volume that it is cut from
        thin = tuple(np.argsort(image.shape, kind="stable")[:-2])
        area = _height_and_area(blurred.sum(axis=thin), free.any(axis=thin))[1]
    grain = _grain(image) if data.geometry.detector_axes == 2 and prior is None else None
    return Level(
        _fastest(data, workers), change_from, (image - change_from).astype(np.float32), brightness,
        grain or area ** (1 / min(dimensions(image), 2)), workers=workers, grainy=bool(grain),
    )  # fmt: skip


def _height_and_area(image: Array, free: Any) -> tuple[float, float]:
    """Return those of a flat patch with the `image`'s sum and sum of squares."""
    total, size = float(image.sum()), norm(image.ravel())
    return (size**2 / total, (total / size) ** 2) if size > 0 else (1.0, free.sum())


def _grain(image: Array) -> float | None:
    """Return the extent of one particle, if the `image` is made of such."""
    flat, size = image.ravel(), norm(image.ravel()) ** 2
    steps = [2 * math.prod(image.shape[axis + 1 :]) for axis in range(image.ndim)]
    # Particles are drawn out along the rays, so take the axis along which they are shortest.
    likeness = min((inner(flat[step:], flat[:-step]) for step in steps[1:]), default=size)
    if not 0 < likeness < _GRAINY * size:
        return None
    return 2 * math.sqrt(math.pi / math.log(size / likeness))  # as of a Gaussian


def pyramid(finest: Level) -> list[Level]:
    """Return the levels, coarsest first."""
    levels = [finest]
    while _can_halve(levels[0]):
        checkpoint()
        factor = 2 * levels[0].binning
        coarse = finest._replace(
            data=_fastest(finest.data.coarsened(factor), finest.workers),
            prior=shrink(finest.prior, factor),
            start=shrink(finest.start, factor),
        )
        levels.insert(0, coarse._replace(extent=finest.extent / factor, binning=factor))
    return levels


def enlarged(image: Array, source: Level, level: Level) -> Array:
    """Interpolate an `image` on the grid of `source` onto that of a finer `level`."""
    fine = enlarge(image, source.binning / level.binning, level.start.shape, level.stacked)
    return np.ascontiguousarray(fine * level.data.rays.support)


def with_prior_times(level: Level, factor: float) -> Level:
    """Return the problem with a brighter prior, and the same image as its first guess."""
    return level._replace(
        data=level.data.replace(explained=level.data.explained * factor),
        prior=level.prior * factor,
        start=level.start + level.prior * (1 - factor),
    )


def _fastest(data: DataTerm, workers: int) -> DataTerm:
    """Return the term with its quickest operator, for products by the thousand."""
    if data.operator.worth_storing:
        need = data.geometry.matrix_bytes()  # of which each fold and each thread has a copy
        if need < _MOST_STORED and fits(4 * cores() * need):
            return data.replace(operator=Stored(data.rays.matrix()))
    return data.replace(operator=data.operator.threaded(workers))


def _model_error(data: DataTerm) -> float:
    """Return how far from the data even the best image is expected to be, against a typical bin."""
    # Larger grids have more bins, over which real detectors' errors do not average out.
    least = _MODEL_ERROR * max(math.sqrt(side(data.rays.support) / REFERENCE_SIDE), 1)
    # Profiles are often rougher within the object than in the air, where most noise is judged.
    inside = data.bins > 0.05 * (signal := typical_signal(data.bins))
    if not (data.geometry.has_profiles and inside.any()):
        return least
    roughness = estimate_noise(np.where(inside, data.bins, np.nan), order=4)
    excess = max(roughness**2 - float(np.median(data.noise[inside])) ** 2, 0)
    return math.hypot(least, min(math.sqrt(excess) / signal, _MOST_ROUGHNESS))


def _can_halve(level: Level) -> bool:
    if dimensions(level.start) > 2:
        return level.start.size > _COARSEST_VOLUME and side(level.start) >= 16
    if level.start.size <= _COARSEST or min(n for n in level.start.shape if n > 1) < 16:
        return False
    return level.start.size > 4 * _COARSEST or level.extent >= 2 * _LEAST_EXTENT
