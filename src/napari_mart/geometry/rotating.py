"""What parallel and fan beams share: a flat detector that turns about an axis."""

import functools
import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, number, real_or_lazy
from .._errors import InputError
from ..measured.axis import find_axis
from ..measured.bins import estimate_noise
from ..measured.faults import check_data
from ..measured.fill import has_fill
from ..measured.profiles import dead_views, off_centre
from ..measured.symptoms import Symptoms
from ..operators.beam import Beam
from ..operators.strips import Strips
from .base import Geometry, frozen_array
from .grid import Grid, coarse_sizes, overlaps
from .views import choose_views, number_directions, view_indices


class RotatingBeam(Geometry):
    """A geometry whose data is a sinogram of (views, bins)."""

    angles: Array
    n_bins: int
    center: float
    pixel_size: float
    bin_size: float

    matrix_free: ClassVar[bool] = True

    @abstractmethod
    def beam(self) -> Beam:
        """Describe the views for the kernels."""

    @property
    def view_sizes(self) -> Array:
        return np.full(len(self.angles), self.n_bins)

    @property
    def grid(self) -> Grid:
        top, right = (size * self.pixel_size / 2 for size in self.shape)
        return Grid(self.shape, ("y", "x"), ((top, -top), (-right, right)))

    @property
    def pixel_spacing(self) -> tuple[float, float]:
        return self.pixel_size, self.pixel_size

    @functools.cached_property
    def source_distance(self) -> float:
        """From the axis, in bins as they measure lengths there."""
        beam = self.beam()
        return beam.zoom / beam.divergence if beam.divergence else math.inf

    @property
    def overhangs(self) -> bool:
        """Whether the image is wider than what the detector sees of it."""
        return max(self.shape) * self.beam().zoom > 1.05 * self.n_bins

    def directions(self) -> Array:
        return number_directions(self.angles)

    def choose_views(self, views: Any, angle_range: Any) -> Array:
        return choose_views(self.angles, views, angle_range, both_sides=off_centre(self))

    def select(self, views: ArrayLike) -> Self:
        return self.replace(angles=self.angles[view_indices(views, self.n_views)])

    def refined(self, factor: int) -> Self:
        shape = tuple(size * factor for size in self.shape)
        return self.replace(shape=shape, **self._with_pixels_of(1 / factor))

    def coarsened(self, factor: float) -> tuple[Geometry, Any]:
        n_bins, *shape = coarse_sizes([self.n_bins, *self.shape], factor).tolist()
        # Not checked anew: whole coarse pixels may come nearer to a source than a user's may.
        coarse = object.__new__(type(self))
        coarse._set(**self.to_dict() | self._with_pixels_of(factor))
        center = (self.center - (self.n_bins - 1) / 2) / factor + (n_bins - 1) / 2
        coarse._set(
            shape=tuple(shape), n_bins=n_bins, bin_size=self.bin_size * factor, center=center
        )
        return coarse, overlaps(self.view_sizes, factor) / factor

    def _with_pixels_of(self, width: float) -> dict[str, Any]:
        """Return the arguments that change if pixels become `width` times as wide."""
        return {"pixel_size": self.pixel_size * width}

    def as_slices(self, data: Any) -> tuple[Any, bool]:
        sinogram = real_or_lazy("The sinogram", data)
        check_layout(sinogram.shape, self.n_views, self.n_bins)
        return (sinogram.swapaxes(0, 1), True) if sinogram.ndim == 3 else (sinogram[None], False)

    def as_data(self, bins: Array) -> Array:
        return bins.reshape(self.n_views, self.n_bins)

    def as_stack(self, slices: Array) -> Array:
        return slices.reshape(-1, self.n_views, self.n_bins).swapaxes(0, 1)

    def take_views(self, slices: Any, views: Array) -> Any:
        return slices[:, views]

    def find_center(self, slices: Array) -> float:
        return find_axis(slices.swapaxes(0, 1), self)

    def looks_wrong(self, slices: Array, **known: Any) -> Symptoms:
        return check_data(slices.swapaxes(0, 1), self, **known)

    def has_fill(self, slices: Array) -> bool:
        return has_fill(slices)

    def dead_views(self, bins: Array) -> Array:
        return dead_views(self.as_data(bins))

    def noise_by_bin(self, bins: Array) -> Array:
        return np.full(len(bins), estimate_noise(self.as_data(bins)))  # one detector took all views

    def default_support(self) -> Array:
        """Return the pixels whose centre falls on the detector in every view."""
        return self._seen_by_all

    @functools.cached_property
    def _seen_by_all(self) -> Array:
        beam = self.beam()
        cos, sin = np.tile(beam.cos, 2)[:, None], np.tile(beam.sin, 2)[:, None]
        # Each end of the detector bounds a half-plane, side·t ≤ reach·(1 + depth·divergence).
        side = np.repeat([-1.0, 1.0], self.n_views)[:, None]
        reach = np.where(side < 0, self.center + 0.5, self.n_bins - 0.5 - self.center) / beam.zoom
        along_x = side * cos + reach * beam.divergence * sin
        along_y = side * sin - reach * beam.divergence * cos
        room = reach + 1e-9 - along_y * (beam.top - np.arange(self.shape[0]))
        limit = room / np.where(abs(along_x) < 1e-30, 1e-30, along_x) - beam.left
        first = np.ceil(limit[along_x[:, 0] <= -1e-30].max(axis=0, initial=0))
        last = np.floor(limit[along_x[:, 0] > -1e-30].min(axis=0, initial=self.shape[1]))
        columns = np.arange(self.shape[1], dtype=np.float32)
        first, last = (np.clip(end, -1, 2**24).astype(np.float32)[:, None] for end in (first, last))
        seen: Array = (first <= columns) & (columns <= last)
        seen.flags.writeable = False
        return seen

    def crossings(self, view: int, place: float) -> Array:
        """Return the bins, (views, points), that see the points along one ray of a `view`."""
        beam = self.beam()
        depth = (np.arange(self.n_bins + 1) - self.n_bins / 2) / beam.zoom
        side = (place - self.center) / beam.zoom * (1 + depth * beam.divergence)
        turn = np.radians(self.angles - self.angles[view])[:, None]
        cos, sin = np.cos(turn), np.sin(turn)
        side, depth = side * cos + depth * sin, depth * cos - side * sin
        return np.asarray(self.center + beam.zoom * side / (1 + depth * beam.divergence))

    def projector(self, support: Array) -> Strips:
        return Strips(self.beam(), support)

    @property
    def gain(self) -> float:
        return self.beam().gain

    def _check_center(self) -> None:
        middle = (self.n_bins - 1) / 2
        center = middle if self.center is None else number("center", self.center)
        if not -0.5 < center < self.n_bins - 0.5:
            raise InputError(
                f"center={center:g} is off the detector, whose bins are 0 to {self.n_bins - 1}. "
                f"Give the rotation axis as a bin (the middle is {middle:g}), or center='auto'."
            )
        self._set(center=center)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.n_views} views of {self.n_bins} bins, "
            f"center {self.center:g}, image {self.shape[0]} × {self.shape[1]}>"
        )


def check_angles(angles: object) -> Array:
    """Return `angles` as a read-only vector."""
    values = frozen_array("angles", angles)
    if values.size == 0 or values.size != max(values.shape, default=0):
        raise InputError(
            f"angles must list one angle in degrees for each view, but has shape {values.shape}. "
            "For n even views, use numpy.linspace(0, 180, n, endpoint=False). "
            "A matrix goes in SystemMatrix(A, shape=…)."
        )
    return values.ravel()


def check_layout(shape: tuple[int, ...], views: int, bins: int | None = None) -> None:
    """Check that a sinogram of `shape` has as many `views` and `bins` as its geometry."""
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(
            f"A sinogram is (views, bins), or (views, slices, bins), but this one is {shape}."
        )
    if shape[0] != views:
        advice = "Give one angle a view."
        if shape[-1] == views:
            advice = 'It looks like (bins, views): transpose it, or pass convention="skimage".'
        elif views in shape:
            advice = "It looks like (slices, views, bins): transpose it with swapaxes(0, 1)."
        raise InputError(
            f"The sinogram of shape {shape} has {shape[0]} views, but there are {views} angles. "
            f"{advice}"
        )
    if bins is not None and shape[-1] != bins:
        raise InputError(
            f"The sinogram has {shape[-1]} bins, but the geometry has {bins}. "
            f"Set n_bins={shape[-1]}."
        )


def directions(angles: Array) -> tuple[Array, Array]:
    """Return the cosines and sines of `angles` in degrees, exact at multiples of 90°."""
    radians = np.radians(angles % 360)
    cos, sin = np.cos(radians), np.sin(radians)
    return np.where(abs(cos) < 1e-15, 0, cos), np.where(abs(sin) < 1e-15, 0, sin)
