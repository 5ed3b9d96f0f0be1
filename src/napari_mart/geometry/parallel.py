"""Parallel rays: synchrotrons, neutron and electron beams."""

import dataclasses
import math
from typing import ClassVar, Self

from numpy.typing import ArrayLike

from .._arguments import Array, integer, number
from .._errors import InputError
from .base import image_shape
from .beam import Beam
from .digital_lines import trace_digital_lines
from .rays import Rays
from .rotating import RotatingBeam, check_angles, directions


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class ParallelBeam(RotatingBeam):
    """Parallel rays onto a detector that turns about the centre of the image.

    A pixel has x = column − (W − 1)/2 and y = (H − 1)/2 − row. At angle θ it falls on bin
    ``center + (x cos θ + y sin θ)·pixel_size/bin_size``, so 0° sums each column.

    Parameters
    ----------
    angles : array
        Degrees, one a view, in any order.
    n_bins : int, optional
        The default covers the image's diagonal.
    shape : (rows, columns), optional
        The default is (n_bins, n_bins).
    center : float, optional
        The bin under the rotation axis. The default is the middle, (n_bins − 1)/2.
    pixel_size, bin_size : float
        Lengths. A bin is as wide as a pixel by default.
    unit : str, optional
        The name of the length, such as "mm".
    axis_offset : (float, float)
        How many rows below and columns right of the image's centre the axis lies.

    Examples
    --------
    >>> ParallelBeam([0, 60, 120], n_bins=64)
    <ParallelBeam: 3 views of 64 bins, center 31.5, image 64 × 64>
    """

    angles: Array
    n_bins: int
    shape: tuple[int, int]
    center: float
    pixel_size: float
    bin_size: float
    unit: str | None
    axis_offset: tuple[float, float]

    models: ClassVar[tuple[str, ...]] = ("zero-one", "strip")

    def __init__(
        self,
        angles: ArrayLike,
        *,
        n_bins: int | None = None,
        shape: tuple[int, int] | int | None = None,
        center: float | None = None,
        pixel_size: float = 1.0,
        bin_size: float | None = None,
        unit: str | None = None,
        axis_offset: tuple[float, float] = (0.0, 0.0),
    ) -> None:
        if n_bins is None and shape is None:
            raise InputError("Give the detector's n_bins, the image's shape, or both.")
        pixel_size = number("pixel_size", pixel_size, above=0)
        bin_size = pixel_size if bin_size is None else number("bin_size", bin_size, above=0)
        shape = image_shape(integer("n_bins", n_bins) if shape is None else shape)
        if n_bins is None:
            n_bins = math.ceil(math.hypot(*shape) * pixel_size / bin_size)
            n_bins += (n_bins - shape[1]) % 2  # so that bins line up with columns at 0°
        down, right = (number("axis_offset", offset) for offset in axis_offset)
        self._set(
            angles=check_angles(angles),
            n_bins=integer("n_bins", n_bins),
            shape=shape,
            center=center,
            pixel_size=pixel_size,
            bin_size=bin_size,
            unit=unit,
            axis_offset=(down, right),
        )
        self._check_center()

    def beam(self) -> Beam:
        (rows, columns), (down, right) = self.shape, self.axis_offset
        zoom = self.pixel_size / self.bin_size
        return Beam(
            *directions(self.angles), self.n_bins, self.center, zoom, divergence=0.0,
            left=-(columns - 1) / 2 - right, top=(rows - 1) / 2 + down, gain=self.pixel_size * zoom,
        )  # fmt: skip

    def refined(self, factor: int) -> Self:
        offset = tuple(factor * pixels for pixels in self.axis_offset)
        return super().refined(factor).replace(axis_offset=offset)

    def trace(self, model: str, support: Array) -> Rays:
        if model == "zero-one":
            seen = self.default_support()
            overhanging = support is not seen and bool((support > seen).any())
            return trace_digital_lines(self.beam(), support, overhanging)
        return super().trace(model, support)


def skimage_beam(
    angles: ArrayLike, n_bins: int, shape: tuple[int, int], center: float | None = None
) -> ParallelBeam:
    """Return the geometry of ``skimage.transform.radon``, whose axis is at index n // 2."""
    down, right = (size // 2 - (size - 1) / 2 for size in shape)
    center = n_bins // 2 if center is None else center
    return ParallelBeam(
        angles, n_bins=n_bins, shape=shape, center=center, axis_offset=(down, right)
    )
