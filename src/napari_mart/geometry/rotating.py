"""What parallel and fan beams share: a flat detector that turns about an axis."""

import functools
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, number, real_array
from .._errors import InputError
from .base import Geometry, frozen_array
from .beam import Beam
from .strips import Strips
from .views import view_indices


class RotatingBeam(Geometry):
    """A geometry whose data is a sinogram of (views, bins)."""

    angles: Array
    n_bins: int
    center: float
    pixel_size: float
    bin_size: float

    @abstractmethod
    def beam(self) -> Beam:
        """Describe the views for the kernels."""

    @property
    def view_sizes(self) -> Array:
        return np.full(len(self.angles), self.n_bins)

    @property
    def pixel_spacing(self) -> tuple[float, float]:
        return self.pixel_size, self.pixel_size

    def select(self, views: ArrayLike) -> Self:
        return self.replace(angles=self.angles[view_indices(views, self.n_views)])

    def refined(self, factor: int) -> Self:
        rows, columns = self.shape
        return self.replace(
            shape=(rows * factor, columns * factor), pixel_size=self.pixel_size / factor
        )

    def as_slices(self, data: Any) -> tuple[Array, bool]:
        sinogram = real_array("The sinogram", data)
        check_layout(sinogram.shape, self.n_views, self.n_bins)
        return (
            (np.moveaxis(sinogram, 1, 0), True) if sinogram.ndim == 3 else (sinogram[None], False)
        )

    def as_data(self, bins: Array) -> Array:
        return bins.reshape(self.n_views, self.n_bins)

    def as_stack(self, slices: Array) -> Array:
        return slices.reshape(-1, self.n_views, self.n_bins).swapaxes(0, 1)

    def take_views(self, slices: Array, views: Array) -> Array:
        return slices[:, views]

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
            "For n even views, use numpy.linspace(0, 180, n, endpoint=False)."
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
